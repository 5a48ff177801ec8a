"""What raises the whole passband for a moment: a crash, a wide packet, or a train of pulses."""

from typing import NamedTuple

import numpy as np

from ..dsp.profiles import low_quantile, mean, quantiles, runs, widened
from ..dsp.structure import ENOUGH_SAMPLES, rhythm_of, structure_of
from ..frozen import replace
from ..noise.model import SURGE_RISE, NoiseModel
from ..spectra.hann import NOISE_BINS
from .component import Component, Shape

_LEAST_CRASH_RISE = 3.0
"""A lower surge is not worth a row, and is left to the search for bursts."""
_LONGEST_CRASH_S = 0.6
"""Noise that lasts longer is a change of gain."""
_MOST_SURGES = 24
"""In a frame. It bounds the work."""
_LEAST_PULSES = 8
"""In a frame. Fewer show no rhythm."""
_PEAK_RISE = 30.0
"""A bin that rises so many times as far as the whole passband holds a narrower signal."""
_TOWERING_RISE = 300.0
"""A patch that rises so many times as far as the passband is a signal. Static reaches a third."""
_CLICK_SHARE = 1 / 6
"""Of the passband, the least that the core of a click takes."""
_BRIEF_SHARE = 0.12
"""Of a frame. A click is shorter."""
_RAGGED_SHARE = 0.04
"""Of the passband, the least that the core of a swell in restless noise takes."""
_FILLING_SHARE = 0.5
"""Of the passband, the least that the core of a longer burst of restless noise takes."""
_LASTING_SHARE = 0.7
"""The share of a frame that no crash outlasts."""
_LEAST_PROMINENCE = 5.0
"""The peaks of a crash's spectrum reach this."""
_RIPPLE_RISE, _RIPPLE_PROMINENCE = 2.0, 1.5
"""A band that stands less far over the floor and over what lies beside it may be a ripple."""
_SURE_SNR = 150.0
"""Energy over the noise density. Restless noise is not Gaussian, and its clicks reach this."""
_OTHERS_RISE = 4.0
"""A patch's cells hold a stronger signal if they have so many times its power and the noise's."""
_BUZZ_HZ = (100, 120)
"""Sparks and dimmers fire at each peak of the mains."""
_MAINS_ERROR = 0.005
"""The mains keep their frequency to within this share."""


class Surges(NamedTuple):
    components: list[Component]
    hit: np.ndarray
    """True for the blocks in which they raise the passband."""


def find_surges(noise: NoiseModel) -> Surges:
    """A surge without structure is a crash. The others are bursts, or one band for a train."""
    frame, rise = noise.frame, noise.rise
    quiet = max(1.0, low_quantile(noise.gain, 0.1))
    raised = rise > SURGE_RISE * quiet
    if not raised.any():
        return Surges([], raised)
    spans = [range(*span) for span in runs(raised).tolist()]
    if len(spans) >= _LEAST_PULSES and (period := rhythm_of(np.log(np.maximum(rise, quiet)))):
        found = _train(noise, rise, raised, quiet, 1 / (period * frame.hop_s))
    else:
        spans.sort(key=lambda blocks: -float(rise[blocks].sum()))
        found = [each for span in spans[:_MOST_SURGES] for each in _surge(noise, rise, span, quiet)]
    hit = np.zeros(frame.blocks, bool)
    for surge in found:
        hit[frame.blocks_inside(surge.start_s, surge.end_s)] = True
    return Surges(found, widened(hit & raised, 1))


def judged(noise: NoiseModel, patch: Component) -> Component:
    """The patch, as a crash or as doubtful if it may be noise and shows no structure."""
    if (
        patch.fills_passband
        or patch.shape in ("narrow", "crash")
        or not _may_be_noise(noise, patch)
    ):
        return patch
    if has_structure(noise, patch):
        return patch
    is_brief = patch.duration_s < _LASTING_SHARE * noise.frame.duration_s
    return replace(patch, shape="crash") if is_brief else replace(patch, doubtful=True)


def _may_be_noise(noise: NoiseModel, patch: Component) -> bool:
    """A crash may raise only a part of the passband. It is then wide, or has others beside it."""
    frame, share = noise.frame, patch.core_hz / noise.bandwidth_hz
    is_click = patch.duration_s < _BRIEF_SHARE * min(1, frame.duration_s)
    if _towers(noise, patch):
        return False
    if not noise.restless_frames:
        is_low = patch.power < _RIPPLE_RISE * patch.noise_density * patch.core_hz
        is_ripple = patch.shape == "band" and is_low and patch.prominence < _RIPPLE_PROMINENCE
        return is_ripple or (is_click and share > _CLICK_SHARE)
    is_wide = share > (_RAGGED_SHARE if is_click or patch.shape != "burst" else _FILLING_SHARE)
    is_faint = (
        patch.energy < _SURE_SNR * patch.noise_density or patch.duration_s < 2.5 * frame.hop_s
    )
    is_a_faint_click = is_click and is_faint and not patch.is_tone(frame.bin_hz)
    return is_wide or is_a_faint_click or patch.prominence < _LEAST_PROMINENCE


def _towers(noise: NoiseModel, patch: Component) -> bool:
    """True if it rises much further than the whole passband does in its time, as no crash can."""
    blocks = noise.frame.blocks_within(patch.start_s, patch.end_s)
    rise = mean(noise.rise[max(0, blocks.start) : max(1, blocks.stop)])
    density = max(patch.noise_density, float(noise.frame.density(noise.typical_floor)))
    return patch.power > _TOWERING_RISE * rise * density * max(patch.core_hz, noise.frame.bin_hz)


def has_structure(noise: NoiseModel, patch: Component) -> bool:
    """True if the patch's samples show structure, and no far stronger signal in them causes it."""
    frame = noise.frame
    blocks = frame.blocks_within(patch.start_s, patch.end_s)
    columns = frame.columns_within(patch.low_hz, patch.high_hz, margin=1)
    samples = frame.excerpt(blocks, columns, ENOUGH_SAMPLES)
    own = patch.power + float(noise.detection_floor[columns].sum()) / NOISE_BINS
    is_own = np.vdot(samples, samples).real < _OTHERS_RISE * own * len(samples)
    return bool(is_own and structure_of(samples))


def is_a_peak(noise: NoiseModel, patch: Component, surges: Surges) -> bool:
    """True if it is only a peak of a surge's ragged spectrum: within its time, and not far over."""
    frame = noise.frame
    blocks = frame.blocks_inside(patch.start_s, patch.end_s)
    hit = surges.hit[blocks.start : blocks.stop].astype(np.float32)
    if not hit.any():
        return False
    columns = frame.columns_within(patch.low_hz, patch.high_hz)
    excess = frame.band_power(blocks, columns) - noise.background[columns].sum()
    if excess @ hit <= 0.8 * excess.sum():
        return False
    # A filter rings at its edges, so the stop band is judged by the passband's noise.
    floor = max(mean(noise.floor[columns]), noise.typical_floor)
    top = mean(np.sort(hit @ frame.power(blocks, columns))[-3:])
    return top < _PEAK_RISE * floor * float(hit @ noise.rise[blocks.start : blocks.stop])


def _surge(noise: NoiseModel, rise: np.ndarray, blocks: range, quiet: float) -> list[Component]:
    frame, columns = noise.frame, _passband(noise)
    power, floor = frame.mean_spectrum(blocks, columns), noise.detection_floor[columns]
    ceiling = _PEAK_RISE * float(rise[blocks].mean()) * floor
    excess, others = power - quiet * floor - noise.steady[columns], power > ceiling
    # A signal that is steady, or on just before or after it, is no part of it.
    is_steady = noise.steady[columns] > ceiling / _PEAK_RISE
    excess[is_steady & others] = 0
    for first in (blocks.start - 8, blocks.stop + 1):
        if others.any() and frame.first_block <= first <= frame.blocks - 7:
            excess[frame.mean_spectrum(range(first, first + 7), columns) > ceiling / 3] = 0
    if excess @ others > excess.sum() / 2:  # It is the splatter of a narrower burst.
        return []
    start_s, end_s = (
        min(max(frame.time_s(block - 0.5), frame.start_s), frame.end_s)
        for block in (blocks.start, blocks.stop)
    )
    others |= is_steady
    around = range(max(0, blocks.start - 1), min(frame.blocks, blocks.stop + 1))
    if rise[blocks].max() < _LEAST_CRASH_RISE * quiet:
        return []
    if structure_of(frame.excerpt(around, columns, ENOUGH_SAMPLES, ~widened(others, 1))):
        return _component("burst", noise, (start_s, end_s), columns, excess)
    is_brief = end_s - start_s < min(_LONGEST_CRASH_S, _LASTING_SHARE * frame.duration_s)
    if is_brief:
        return _component("crash", noise, (start_s, end_s), columns, excess * ~others)
    return []


def _train(
    noise: NoiseModel, rise: np.ndarray, raised: np.ndarray, quiet: float, rate_hz: float
) -> list[Component]:
    frame, columns = noise.frame, _passband(noise)
    floor = noise.detection_floor[columns]
    excess = frame.mean_power[columns] - min(quiet, low_quantile(noise.gain, 0.1)) * floor
    others, pulsed = (
        excess > _PEAK_RISE * float(rise.mean()) * floor,
        excess - noise.steady[columns],
    )
    if pulsed @ others > pulsed.sum() / 2:  # It is the splatter of a narrower train.
        return []
    is_buzz = any(
        abs(rate_hz * beats / hz - 1) < _MAINS_ERROR for hz in _BUZZ_HZ for beats in (1, 2, 3, 4)
    )
    first_s, last_s = frame.time_s(np.flatnonzero(raised)[[0, -1]])
    start_s = frame.start_s if first_s - frame.start_s < 2 / rate_hz else first_s
    end_s = frame.end_s if frame.end_s - last_s < 2 / rate_hz else last_s
    shape = "crash" if is_buzz else "band"
    found = _component(shape, noise, (start_s, end_s), columns, excess * ~others)
    return [replace(each, spacing_hz=rate_hz) for each in found]


def _passband(noise: NoiseModel) -> slice:
    inside = np.flatnonzero(noise.passband)
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _component(
    shape: Shape, noise: NoiseModel, span_s: tuple[float, float], columns: slice, excess: np.ndarray
) -> list[Component]:
    if excess.sum() <= 0:
        return []
    low, high = (0, len(excess) - 1) if shape == "crash" else quantiles(excess, (0.002, 0.998))
    low, high = max(0, round(low)), round(high) + 1
    found = Component.of_columns(shape, noise, span_s, columns.start + low, excess[low:high])
    return [replace(found, slack_s=2 * noise.frame.hop_s, fills_passband=True)]
