"""Gates too long to hold in memory: a narrow spectrogram follows each promising frequency."""

import math

import numpy as np

from .carriers import settled_lines
from .fourier import fast_length, fft
from .kernel import NOISE_BINS, leakage
from .linesearch import find_lines
from .plan import MIN_BLOCKS
from .signal import Signal
from .spectrogram import Spectrogram
from .tone import phasor
from .transform import ROW_BLOCKS

_BINS = 16
_TRUSTED_BINS = 4.0
_MOST_WATCHED = 1200
_SCOUTS = 600
_SCOUTING_FROM_S = 4.0


class Zoom:
    """The narrow spectrograms lie side by side, and are searched like any other."""

    def __init__(
        self, first: Spectrogram, gate_s: float, carriers: list[Signal], floor: np.ndarray
    ) -> None:
        self._start_s = first.start_s
        self._wide_bin_hz = first.bin_hz
        self.bin_hz = min(16.0, first.bin_hz / 8, 96 / gate_s)
        wanted_hz = [c.offset_hz for c in sorted(carriers, key=lambda carrier: -carrier.power)]
        if gate_s >= _SCOUTING_FROM_S:
            wanted_hz += _scout(first, floor).tolist()
        # Strongest first, so that no strong zone lies beside a weak one.
        cells = np.rint(np.array(wanted_hz) / (self.bin_hz * _TRUSTED_BINS / 2))
        kept = np.sort(np.unique(cells, return_index=True)[1])[:_MOST_WATCHED]
        self._watched_hz = np.array(wanted_hz)[kept]
        blocks = math.floor(2 * gate_s * self.bin_hz) - 1
        self._spectra = np.zeros((max(blocks, 0), len(kept), _BINS), np.complex64)
        self._densities = np.zeros(len(kept))
        self._frames = 0

    def add(self, frame: Spectrogram, floor: np.ndarray) -> None:
        if not len(self._watched_hz):
            return
        elapsed_s = frame.time_s(np.arange(frame.blocks)) - self._start_s
        series = frame.probe(range(frame.blocks), self._watched_hz).astype(np.complex64)
        series *= phasor(-self._watched_hz, 0 * self._watched_hz, elapsed_s)
        hops = elapsed_s * 2 * self.bin_hz
        for block in range(max(0, int(hops[0]) - 1), min(len(self._spectra), int(hops[-1]) + 1)):
            inside = np.flatnonzero(abs(hops - block - 1) < 1)
            turns = (hops[inside] - block - 1) / 2
            taper = (1 + np.cos(2 * np.pi * turns)) * frame.hop_s * self.bin_hz
            bins = np.exp(-2j * np.pi * np.outer(turns, np.arange(_BINS) - _BINS // 2))
            self._spectra[block] += series[:, inside] @ (taper[:, None] * bins).astype(np.complex64)
        columns = np.rint(frame.column(self._watched_hz)).astype(int) % frame.size
        self._densities += frame.density(floor[columns])
        self._frames += 1

    def lines(self, end_s: float, false_alarms: float, strong: list[Signal]) -> list[Signal]:
        """The carriers over the whole gate. `strong` are those whose leakage is to be ignored."""
        blocks = min(len(self._spectra), math.floor(2 * (end_s - self._start_s) * self.bin_hz) - 1)
        if blocks < 2 * MIN_BLOCKS or not len(self._watched_hz):
            return []
        spectra = self._spectra[:blocks].reshape(blocks, -1)
        first_s = self._start_s + 0.5 / self.bin_hz
        rows = np.add.reduceat(np.square(np.abs(spectra)), np.arange(0, blocks, ROW_BLOCKS))
        clipped = np.zeros(len(rows), bool)
        frame = Spectrogram(spectra, rows, self.bin_hz, first_s, self._start_s, end_s, clipped)
        power = frame.mean_power
        floor = np.repeat(self._densities / self._frames * NOISE_BINS * self.bin_hz, _BINS)
        # Scouts are the luckiest noise of the first frame, so a line among them must show more.
        threshold = math.log(400 * spectra.size / false_alarms)
        found, _ = settled_lines(
            find_lines(frame, power, floor, None, threshold, 1e-9 * float(power.max()), True),
            floor,
            floor,
        )

        kept = []
        side_by_side_hz = np.array([line.offset_hz for line in found])
        powers = np.array([line.power for line in found])
        strong_hz, strong_power = (
            np.array([[s.offset_hz, s.power] for s in strong]).reshape(-1, 2).T
        )
        for line in found:
            zone = int(frame.column(line.offset_hz) + 0.5) // _BINS % len(self._watched_hz)
            zone_hz = float(frame.offset_hz(zone * _BINS + _BINS // 2))
            apart = abs(side_by_side_hz - line.offset_hz) / self.bin_hz
            leaked = float((powers * leakage(apart))[apart > 2 * _TRUSTED_BINS].sum())
            shift_hz = line.offset_hz - zone_hz
            line.offset_hz = float(self._watched_hz[zone] + shift_hz)
            apart_hz = abs(strong_hz - line.offset_hz)
            far = apart_hz > _TRUSTED_BINS * self.bin_hz
            aliased = 3 * leakage(apart_hz / self._wide_bin_hz - 1) * (apart_hz > self._wide_bin_hz)
            leaked += float(
                strong_power @ np.maximum(leakage(apart_hz / self.bin_hz) * far, aliased)
            )
            nearest = int(abs(self._watched_hz - line.offset_hz).argmin())
            if (
                nearest == zone
                and abs(shift_hz) < _TRUSTED_BINS * self.bin_hz
                and line.power > leaked
            ):
                turns = zone_hz * (first_s - frame.middle_s)
                turns += self._watched_hz[zone] * (frame.middle_s - self._start_s)
                line.phase_rad = float(
                    np.angle(np.exp(1j * ((line.phase_rad or 0) + 2 * np.pi * (turns % 1))))
                )
                kept.append(line)
        return kept


def _scout(frame: Spectrogram, floor: np.ndarray) -> np.ndarray:
    """The offsets in the quiet parts of a frame that look most like a carrier."""
    length = 2 * fast_length(frame.blocks * 3 // 4)
    steps = np.arange(-length // 4, length // 4)
    scores, offsets_hz = [], []
    for first in range(frame.first_column, frame.size, 256):
        values = np.ascontiguousarray(frame.spectra[:, first : first + 256].T)
        columns = first + np.arange(len(values))
        values[(columns - frame.size // 2) % 2 == 1, 1::2] *= -1
        power = np.square(np.abs(fft(values, length)[:, steps]))
        level = power.mean(1) / frame.blocks
        quiet = level < 3 * floor[columns]
        scores.append(quiet * power.max(1) / np.maximum(level, floor[columns]))
        offsets_hz.append(frame.offset_hz(columns + 2 * steps[power.argmax(1)] / length))
    score = np.concatenate(scores)
    best = np.argsort(-score)[:_SCOUTS]
    return np.concatenate(offsets_hz)[best[score[best] > 0]]
