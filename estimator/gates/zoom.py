"""A long gate's own resolution: a narrow spectrogram follows each promising frequency.

The gate's first frames are held whole. A coherent search of those picks the frequencies that are
too faint for one frame, and the carriers that the frames did find are added.
"""

import math

import numpy as np

from ..detect.carriers import settled_lines
from ..detect.lines import LineQuery, find_lines
from ..dsp.cfar import exponential_limit
from ..dsp.fourier import fast_length, fft
from ..dsp.mixing import phasor
from ..frozen import replace
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.hann import NOISE_BINS, leakage
from ..spectra.plan import MIN_BLOCKS, Plan
from ..spectra.spectrogram import Spectrogram

_BINS = 16  # In each narrow spectrogram...
_TRUSTED_BINS = 4.0  # ...of which so many on either side are free of its neighbours.
_MOST_WATCHED = 1200  # This and the next bound the memory.
_SCOUTS = 600
_CHANNELS, _CHANNEL_HZ, _MOST_BESIDE = 60, 25.0, 4
_HELD_CELLS = 5_200_000  # 42 MB: ten seconds at 250 kS/s.
_PROMISING = 0.5  # Of the energy that the held frames would show of a line at the threshold.
_QUIET = 3.0  # Over the floor. A stronger column holds a signal that the frames have found.
_CLEAR = 0.9  # Of the time without bursts, against the clearest columns.


class Zoom:
    """The narrow spectrograms lie side by side, and are searched like any other."""

    def __init__(self, plan: Plan, known: list[Signal]) -> None:
        self._gate_s = plan.frame_s * plan.frames_per_gate
        self._threshold = exponential_limit(
            plan.false_alarms_per_gate / 2, 2 * plan.rate_hz * self._gate_s
        )
        self._carriers = [signal for signal in known if signal.kind == "carrier"]
        self._held: list[Spectrogram] = []
        self._floor = self._clear = np.zeros(plan.fft_size)
        self._frames = 0
        self._spectra: np.ndarray | None = None

    def add(self, noise: NoiseModel, clear: np.ndarray, signals: list[Signal]) -> None:
        frame = noise.frame
        if frame.size != len(self._floor):  # An input too short for the planned blocks.
            return
        self._floor = self._floor + noise.detection_floor * noise.gain.mean()
        self._clear = self._clear + (clear if len(clear) == frame.size else 1)
        self._frames += 1
        if self._spectra is not None:
            self._follow(frame)
            return
        self._carriers += [signal for signal in signals if signal.kind == "carrier"]
        if (len(self._held) + 2) * frame.spectra.size <= _HELD_CELLS:
            self._held.append(replace(frame, spectra=frame.spectra.copy(), previous=None))
        else:
            self._choose([*self._held, frame])

    def _choose(self, frames: list[Spectrogram]) -> None:
        first, self._held = frames[0], []
        self._first, self._start_s = (
            replace(first, spectra=first.spectra[:0].copy(), previous=None),
            first.start_s,
        )
        self.bin_hz = min(16.0, first.bin_hz / 8, 96 / self._gate_s)
        wanted_hz = [
            c.offset_hz for c in sorted(self._carriers, key=lambda carrier: -carrier.power)
        ]
        # Stations that share a channel lie some hertz apart, under the strongest one's fading.
        step_hz = 1.5 * _TRUSTED_BINS * self.bin_hz
        steps = range(1, 1 + min(_MOST_BESIDE, round(_CHANNEL_HZ / step_hz)))
        wanted_hz += [
            hz + side * n * step_hz
            for hz in wanted_hz[:_CHANNELS]
            for n in steps
            for side in (-1, 1)
        ]
        least = _PROMISING * self._threshold * (frames[-1].end_s - first.start_s) / self._gate_s
        if first.spectra.size <= _HELD_CELLS:
            wanted_hz += _scout(frames, self._floor / self._frames, least).tolist()
        # Strongest first, so that no strong zone lies beside a weak one.
        cells = np.rint(np.array(wanted_hz) / (self.bin_hz * _TRUSTED_BINS / 2))
        kept = np.sort(np.unique(cells, return_index=True)[1])[:_MOST_WATCHED]
        self._watched_hz = np.array(wanted_hz)[kept]
        blocks = math.floor(2 * self._gate_s * self.bin_hz) - 1
        self._spectra = np.zeros((max(blocks, 0), len(kept), _BINS), np.complex64)
        for frame in frames:
            self._follow(frame)

    def _follow(self, frame: Spectrogram) -> None:
        if self._spectra is None or not len(self._watched_hz):
            return
        elapsed_s = frame.time_s(np.arange(frame.blocks)) - self._start_s
        series = frame.probe(range(frame.blocks), self._watched_hz).astype(np.complex64)
        series *= phasor(np.outer(-self._watched_hz, elapsed_s))
        hops = elapsed_s * 2 * self.bin_hz
        for block in range(max(0, int(hops[0]) - 1), min(len(self._spectra), int(hops[-1]) + 1)):
            inside = np.flatnonzero(abs(hops - block - 1) < 1)
            turns = (hops[inside] - block - 1) / 2
            taper = (1 + np.cos(2 * np.pi * turns)) * frame.hop_s * self.bin_hz
            bins = np.exp(-2j * np.pi * np.outer(turns, np.arange(_BINS) - _BINS // 2))
            self._spectra[block] += series[:, inside] @ (taper[:, None] * bins).astype(np.complex64)

    def lines(self, end_s: float, strong: list[Signal]) -> list[Signal]:
        """The carriers over the whole gate. `strong` are those whose leakage is to be ignored."""
        if self._held:
            self._choose(self._held)
        if self._spectra is None or not len(self._watched_hz):
            return []
        blocks = min(len(self._spectra), math.floor(2 * (end_s - self._start_s) * self.bin_hz) - 1)
        if blocks < 2 * MIN_BLOCKS:
            return []
        first_s, wide = self._start_s + 0.5 / self.bin_hz, self._first
        frame = Spectrogram.of(
            self._spectra[:blocks].reshape(blocks, -1), self.bin_hz, first_s, self._start_s, end_s
        )
        columns = np.rint(wide.column(self._watched_hz)).astype(int) % wide.size
        densities = wide.density(self._floor[columns] / self._frames)
        floor = np.repeat(densities * NOISE_BINS * self.bin_hz, _BINS).astype(np.float32)
        power = frame.mean_power
        query = LineQuery(self._threshold, np.full(frame.size, 1e-9 * power.max()), everywhere=True)
        found = settled_lines(find_lines(frame, power, floor, query), floor, floor)
        # Bursts were not blanked here, so where they were the frames' own readings are the better.
        clear = self._clear[columns] > _CLEAR * np.quantile(self._clear, 0.9)

        kept = []
        side_by_side_hz = np.array([line.offset_hz for line in found])
        powers = np.array([line.power for line in found])
        strong_hz, strong_power = (
            np.array([[s.offset_hz, s.power] for s in strong]).reshape(-1, 2).T
        )
        for line in found:
            zone = int(frame.column(line.offset_hz) + 0.5) // _BINS % len(self._watched_hz)
            zone_hz = frame.offset_hz(zone * _BINS + _BINS // 2)
            apart = abs(side_by_side_hz - line.offset_hz) / self.bin_hz
            leaked = float((powers * leakage(apart))[apart > 2 * _TRUSTED_BINS].sum())
            shift_hz = line.offset_hz - zone_hz
            offset_hz = float(self._watched_hz[zone] + shift_hz)
            # The band's two ends are neighbours.
            rate_hz = wide.size * wide.bin_hz
            apart_hz = abs((strong_hz - offset_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
            far = apart_hz > _TRUSTED_BINS * self.bin_hz
            aliased = 3 * leakage(apart_hz / wide.bin_hz - 1) * (apart_hz > wide.bin_hz)
            leaked += float(
                strong_power @ np.maximum(leakage(apart_hz / self.bin_hz) * far, aliased)
            )
            nearest = int(abs(self._watched_hz - offset_hz).argmin())
            if (
                nearest == zone
                and abs(offset_hz) <= rate_hz / 2
                and clear[zone]
                and abs(shift_hz) < _TRUSTED_BINS * self.bin_hz
                and line.power > leaked
            ):
                turns = zone_hz * (first_s - frame.middle_s)
                turns += self._watched_hz[zone] * (frame.middle_s - self._start_s)
                phase_rad = math.remainder((line.phase_rad or 0) + math.tau * (turns % 1), math.tau)
                kept.append(replace(line, offset_hz=offset_hz, phase_rad=phase_rad))
        return kept


def _scout(frames: list[Spectrogram], floor: np.ndarray, least: float) -> np.ndarray:
    """The offsets in the quiet columns that look most like a carrier, with at least this SNR."""
    frame, blocks = frames[0], sum(frame.blocks for frame in frames)
    length = 2 * fast_length(blocks * 3 // 4)
    steps = np.arange(-length // 4, length // 4)
    scores, offsets_hz, stride = [], [], max(1, 100_000 // blocks)
    for first in range(frame.first_column, frame.size, stride):
        values = np.hstack([each.spectra[:, first : first + stride].T for each in frames])
        columns = first + np.arange(len(values))
        values[(columns - frame.size // 2) % 2 == 1, 1::2] *= -1
        power = np.square(np.abs(fft(values, length)[:, steps]))
        level = power.mean(1) + 1e-36
        scores.append((level < _QUIET * blocks * floor[columns]) * power.max(1) / level)
        offsets_hz.append(frame.offset_hz(columns + 2 * steps[power.argmax(1)] / length))
    score = np.concatenate(scores)
    best = np.argsort(-score)[:_SCOUTS]
    return np.concatenate(offsets_hz)[best[score[best] > least]]
