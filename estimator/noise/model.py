"""The noise model: what a frame would hold without signals, as gain(t) × floor(f)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..dsp.profiles import low_quantile, mean, runs, smooth, widened
from ..dsp.structure import ENOUGH_SAMPLES, Structure, structure_of, without_lines
from ..spectra.hann import NOISE_BINS
from ..spectra.spectrogram import Spectrogram
from ..spectra.transform import ROW_BLOCKS
from .floor import HUMP_RISE, STOPBAND_DB, level_beside, noise_floor, passband_of
from .gain import block_gain
from .level import STRETCH_ROWS, steady_level

FEW_BLOCKS = 32
"""A frame with fewer cannot tell what is steady, and takes that from the frame before."""
LINEAR_POWER = 0.03
"""17 dB under full scale. More power may move an AGC, or make products."""
SURGE_RISE = 2.0
"""The whole passband has surged if it rises by this factor."""

_DYNAMIC_RANGE = 1e-7
"""Of the strongest bin. Receivers make weaker bands themselves."""
_LINE_RANGE = 1e-9
"""The same for lines, which stand out further."""
_CLIFF_RISE = 10.0
"""Of the floor, within five bins."""
_PUMPED_RANGE = 2.0
"""A gain that ranges more widely within a frame changes the noise's shape too."""
_OVERLOAD_STEP = 10.0
"""The whole band's power during a packet that overloads, over that in the silence around it."""
_SIGNAL_RISE = 3.0
"""A bin whose steady level is so many times the floor holds a steady signal."""
_QUIET_RANGE = 2.0
"""Rows whose whole power is within this factor of the least, or of the floor's, hold no burst."""
_LEAST_SAMPLES = 700
"""Independent ones. In fewer, a weak station passes for the structure of the whole hump."""
_SHORTEST_LOOK_S = 0.05
"""Over two frames of LTE or 5G. Without traffic, their only structure is that those repeat."""
_CREEP = 1.2
"""How much a part of the floor may rise in a frame: 10 dB in 13 frames."""
_SINKING = 1.5
"""How much it may fall in a frame where the level does not. Else noise would stand over it."""
_FREE_SHARE = 0.3
"""Of the passband. So much is taken to gain no signal from one frame to the next."""
_RESTLESS_FRAMES = 8
"""Static comes in spells, and an AGC is pumped again and again."""
_FILLED_FRAMES = 2
"""For how long a passband counts as one signal after it last showed structure."""


class Filler(NamedTuple):
    """A signal that fills the passband. The floor has followed it, since it is noise to others."""

    floor: np.ndarray
    """The true floor under it."""
    frames_left: int
    """For how many more frames it is believed without showing its structure again."""


@dataclass(frozen=True)
class NoiseModel:
    """Powers are per bin, in the units of the spectrogram."""

    frame: Spectrogram
    floor: np.ndarray
    gain: np.ndarray
    """Each block's noise over `floor`."""
    level: np.ndarray
    """The floor and the steady signals together."""
    quiet_blocks: int
    """How many blocks `floor` and `level` were learned from."""
    rounding_power: float
    filler: Filler | None = None
    was_restless_frames: int = 0
    """What is left of the last frame's `restless_frames`."""

    @cached_property
    def passband(self) -> np.ndarray:
        return passband_of(self.frame, self.floor)

    @cached_property
    def row_gain(self) -> np.ndarray:
        return self.frame.in_rows(self.gain)

    @cached_property
    def is_pumped(self) -> bool:
        """True if the gain moves so much that the floor's shape is in doubt."""
        return low_quantile(self.gain, 0.95) > _PUMPED_RANGE * low_quantile(self.gain, 0.05)

    @cached_property
    def rise(self) -> np.ndarray:
        """For each block, the gain, or how far each quarter of the passband is over its level.

        The second shows a crash with a ragged spectrum, and in a passband of few cells.
        """
        frame = self.frame
        cells = np.flatnonzero(frame.at_cells(self.passband))
        if len(cells) < 4:
            return self.gain
        cells = cells[:: 1 + len(cells) // 64]
        cells = cells[: len(cells) // 4 * 4]
        ratio = frame.cell_power[:, cells] / frame.in_cells(self.background)[cells]
        quarters, count = np.sort(ratio.reshape(frame.blocks, 4, -1)), len(cells) // 4
        # With few cells to a quarter, noise scatters more, which the divisor allows for.
        return np.maximum(self.gain, quarters[:, :, (count - 1) // 2].min(1) / (1 + 2 / count**2))

    @cached_property
    def restless_frames(self) -> int:
        """For how many more frames the noise is in doubt, since it has surged or been pumped."""
        is_restless = self.is_pumped or self.rise.max() > SURGE_RISE * max(1, self.gain.min())
        return _RESTLESS_FRAMES if is_restless else self.was_restless_frames

    @cached_property
    def detection_floor(self) -> np.ndarray:
        """What a signal must rise over: the floor, but not a cliff's face or a stop band."""
        rounding = self.rounding_power * NOISE_BINS / self.frame.size
        least = max(self._stop_band, _DYNAMIC_RANGE * self._strongest, rounding, 1e-30)
        # The sliver of noise that a bin holds on a cliff swings as a narrow signal would.
        top, foot = maximum_filter1d(self.floor, 5), minimum_filter1d(self.floor, 5)
        return np.maximum(np.where(top > _CLIFF_RISE * foot, top, self.floor), np.float32(least))

    @cached_property
    def varying(self) -> np.ndarray:
        """The part of `detection_floor` that moves with the gain."""
        return np.where(self.passband, self.detection_floor, np.float32(0))

    @cached_property
    def fixed(self) -> np.ndarray:
        """The rest of `detection_floor`."""
        return self.detection_floor - self.varying

    @cached_property
    def steady(self) -> np.ndarray:
        """The steady signals alone."""
        return np.maximum(self.level - self.detection_floor, np.float32(0))

    @cached_property
    def background(self) -> np.ndarray:
        """What a burst must rise over: `detection_floor` and the steady signals."""
        return self.detection_floor + self.steady

    @cached_property
    def typical_floor(self) -> float:
        """The median of the passband's."""
        return low_quantile(self.floor[self.passband][:: self.frame.cell_bins], 0.5)

    @cached_property
    def bandwidth_hz(self) -> float:
        """The passband's noise bandwidth."""
        floor = self.floor[self.passband]
        return float(floor.sum() / floor.max()) * self.frame.bin_hz

    @property
    def true_floor(self) -> np.ndarray:
        """The receiver's noise alone, also under a signal that fills the passband."""
        return self.filler.floor if self.filler else self.floor

    def density(self, columns: slice) -> float:
        """The noise power per hertz in these columns."""
        return mean(self.detection_floor[columns]) / (NOISE_BINS * self.frame.bin_hz)

    @cached_property
    def spur_power(self) -> float:
        """The power under which a line is the receiver's own making."""
        # Without noise to dither it, rounding to integers makes lines of its own.
        undithered = float(self.floor.sum()) / NOISE_BINS < 2 * self.rounding_power
        return max(_LINE_RANGE * self._strongest, undithered * self.rounding_power / 8)

    def least_line(self, threshold: float) -> np.ndarray:
        """For each bin, `spur_power`, or more in a stop band."""
        stopped = self._stop_band * threshold * 2 / (NOISE_BINS * self.frame.blocks)
        return np.where(self.passband, self.spur_power, max(self.spur_power, stopped))

    @cached_property
    def _strongest(self) -> float:
        return float(self.frame.mean_power.max())

    @property
    def _stop_band(self) -> float:
        return self.typical_floor * 10 ** (-STOPBAND_DB / 10)


def model_noise(frame: Spectrogram, before: NoiseModel | None, rounding_power: float) -> NoiseModel:
    """`before` is the last frame's model."""
    if before and before.frame.size != frame.size:
        before = None
    if before and frame.blocks < FEW_BLOCKS:
        floor, level, blocks = before.floor, before.level, before.quiet_blocks
        gain = _gain(frame, floor, level, absolute=True)
        return NoiseModel(frame, floor, gain, level, blocks, rounding_power)

    rows, gain = _linear_rows(frame), np.ones(frame.blocks, np.float32)
    level = steady_level(frame, frame.in_rows(gain), rows)
    floor = noise_floor(frame, level, len(rows) * ROW_BLOCKS)
    gain = _gain(frame, floor, level, absolute=False)
    if gain.max() > _PUMPED_RANGE * gain.min():
        rows = _quietest_rows(frame, frame.in_rows(gain), rows)
        gain /= np.float32(low_quantile(frame.in_rows(gain)[rows], 0.5))
        level = steady_level(frame, frame.in_rows(gain), rows)
        floor = noise_floor(frame, level, len(rows) * ROW_BLOCKS)
        gain = _gain(frame, floor, level, absolute=True)

    filler = _filler(frame, floor, before)
    if before and not filler:
        floor = _held(floor, level, before)
    blocks, restless = len(rows) * ROW_BLOCKS, max(0, before.restless_frames - 1) if before else 0
    return NoiseModel(frame, floor, gain, level, blocks, rounding_power, filler, restless)


def _gain(frame: Spectrogram, floor: np.ndarray, level: np.ndarray, absolute: bool) -> np.ndarray:
    """Each block's power over the floor, in the cells that hold no steady signal.

    Unless the floor is trusted as `absolute`, it is the power over the frame's usual.
    """
    free = frame.at_cells(passband_of(frame, floor))
    free = free & (frame.in_cells(level) <= _SIGNAL_RISE * frame.at_cells(floor))
    least = _DYNAMIC_RANGE * float(frame.mean_power.max()) + 1e-30
    return block_gain(frame, frame.in_cells(floor if absolute else level), free, least, absolute)


def _linear_rows(frame: Spectrogram) -> np.ndarray:
    """The whole rows, less those with an overload or a squelch's zeros, if enough are left."""
    total = frame.in_rows(frame.block_totals)[: max(1, frame.blocks // ROW_BLOCKS)]
    rows = np.arange(len(total))
    if frame.constant.any():
        live = rows[frame.in_rows(widened(frame.constant, 1).astype(np.float32))[rows] == 0]
        # If all that is left is loud, the zeros are the silences of a signal without noise.
        is_noise = len(live) >= STRETCH_ROWS and total[live].min() < total.max() / 100
        rows = live if is_noise else rows
    linear = rows[total[rows] < max(LINEAR_POWER, _OVERLOAD_STEP * float(total[rows].min()))]
    return linear if len(linear) >= STRETCH_ROWS else rows


def _quietest_rows(frame: Spectrogram, row_gain: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of `rows` that have the usual gain of the weaker ones, where nothing moves it."""
    by_power = rows[np.argsort(frame.in_rows(frame.block_totals)[rows])]
    usual = low_quantile(row_gain[by_power[: max(STRETCH_ROWS, len(rows) * 2 // 5)]], 0.5)
    departure = abs(np.log(row_gain[rows] / usual))
    limit = max(math.log(_PUMPED_RANGE) / 2, np.sort(departure)[:STRETCH_ROWS].max())
    return rows[departure <= limit]


def _filler(frame: Spectrogram, hump: np.ndarray, before: NoiseModel | None) -> Filler | None:
    structure, earlier = _structure_of_hump(frame, hump), before and before.filler
    if structure is None:
        is_believed = earlier and earlier.frames_left
        return (
            earlier._replace(frames_left=earlier.frames_left - 1)
            if earlier and is_believed
            else None
        )
    # Fading may hide a cyclic prefix for a while. The other kinds of structure are plain.
    frames = _FILLED_FRAMES if structure == "repeats" else 0
    known = before and before.true_floor
    if known is not None and hump.sum() > HUMP_RISE * known.sum():
        return Filler(np.minimum(hump, known * np.float32(_CREEP)), frames)
    beside = level_beside(hump[frame.first_column :])
    if frame.real:  # What lies beside an audio passband is its stop band, and says nothing.
        beside = max(beside, float(hump.max()) * 10 ** (-STOPBAND_DB / 10))
    return Filler(np.minimum(hump, np.float32(beside)), frames)


def _structure_of_hump(frame: Spectrogram, floor: np.ndarray) -> Structure | None:
    """What structure the floor's hump has, if there is one, while nothing else is on."""
    first = frame.first_column
    top = low_quantile(floor[first :: frame.cell_bins], 0.95)
    foot = low_quantile(floor[first :: frame.cell_bins], 1 / 30)
    if top < HUMP_RISE * foot:
        return None
    hump = first + np.flatnonzero(floor[first:] > max(top / 100, foot + (top - foot) / 10))
    columns = slice(hump[0], hump[-1] + 1)
    total = smooth(frame.in_rows(frame.block_totals), STRETCH_ROWS)
    least = max(float(total.min()), float(floor.sum()) / NOISE_BINS)
    quiet = runs(total <= _QUIET_RANGE * least) * ROW_BLOCKS
    start, stop = quiet[np.diff(quiet).argmax()].tolist()
    wanted = max(round(_SHORTEST_LOOK_S / frame.hop_s), 8, 2 * ENOUGH_SAMPLES // len(hump))
    count = min(stop, frame.blocks, start + wanted) - start
    blocks = range(start, start + count)
    # What stands over the hump is another signal, whose structure must not count.
    power = frame.mean_spectrum(blocks, columns)
    own = power < (2 + 8 / math.sqrt(count)) * floor[columns]
    samples = (count - 1) * own.sum() / 2  # Blocks overlap by half.
    if own.mean() < 0.5 or samples < _LEAST_SAMPLES or power @ own < power.sum() / 3:
        return None
    return structure_of(without_lines(frame.baseband(blocks, columns, own).samples))


def _held(floor: np.ndarray, level: np.ndarray, before: NoiseModel) -> np.ndarray:
    """The floor, kept near the last frame's: no part of it outruns the rest of the passband.

    So it neither climbs onto a signal, nor takes a hump that was noise a moment ago for one.
    """
    was = before.true_floor
    rise, change = (
        low_quantile((now / was)[before.passband][::3], _FREE_SHARE) for now in (floor, level)
    )
    lowest = np.minimum(level, was * np.float32(min(1.0, change) / _SINKING))
    return np.minimum(np.maximum(floor, lowest), was * np.float32(_CREEP * max(1.0, rise)))
