"""Finds the spectral lines that a modulated signal grows when it is squared.

Frequencies are in cycles a sample, and phases in cycles.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import gammainccinv

from ..compiled import FloatRows, kernel
from ..dsp.fourier import fast_length, power_spectrum, shifted
from ..dsp.mixing import mixed, phasor
from ..dsp.profiles import interpolated, mean
from .packets import block_sums, moving_mean, unwrapped

_FALSE_ALARMS = 1e-3
"""For each search. A line only suggests a lock, which must then open the eye."""
_FLOOR_BINS, _FLOOR_CELLS = 16, 64
"""The least that a median is taken over: in frequency, and in all."""
_LOBE_BINS = 4
"""Two sidelobes of a padded transform."""
_SEGMENTS = (4, 32)
_SHORTEST_SEGMENT = 30
"""In symbols. A line just shows in so many."""
_POINTS_PER_SEGMENT = 8
_TRACKING_SNR = 30.0
"""In the loop's bandwidth. Cycle slips are then rare."""
_CLOCK_POINTS = 64
_CLOCK_PULL = 0.01
"""How far a symbol rate may be from the one expected, as a share of it."""


class Clock(NamedTuple):
    """A line without drift: its phase is `start + rate × sample`."""

    rate: float
    start: float

    def ticks(self, count: int, margin: float) -> np.ndarray:
        """The numbers of the whole cycles that end within `count` samples, less a margin."""
        last = self.start + self.rate * (count - 1)
        return np.arange(math.ceil(self.start + margin), math.floor(last - margin) + 1)

    def place(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks - self.start) / self.rate


def track_line(
    values: np.ndarray, most_bend: float, nearest: float, farthest: float, per_symbol: float = 2.7
) -> np.ndarray | None:
    """The phase, at every sample, of the strongest line in a range of distances from 0.

    It may drift by `most_bend` cycles a sample in each sample, and may wander. There are
    `per_symbol` samples to a symbol.
    """
    wanted = np.clip(math.ceil(len(values) * math.sqrt(most_bend)), *_SEGMENTS)
    segments = int(max(1, min(wanted, len(values) // (_SHORTEST_SEGMENT * per_symbol))))
    found = _search(values, segments, most_bend, nearest, farthest)
    if found is None:
        return None
    frequency, bend, snr_per_sample = found
    since = np.arange(len(values)) - (len(values) - 1) / 2
    cycles = since * (frequency + bend / 2 * since)
    step = max(1, len(values) // (segments * _POINTS_PER_SEGMENT))
    points = block_sums(values * phasor(-cycles), step)
    rest = _coherent_phase(points, segments)
    smoothed = moving_mean(points * phasor(-rest), int(_TRACKING_SNR / (snr_per_sample * step)))
    wander = unwrapped(smoothed)
    # One more point at each end carries the fitted curve out to the last samples.
    rest = np.concatenate([[2 * rest[0] - rest[1]], rest, [2 * rest[-1] - rest[-2]]])
    rest += np.concatenate([wander[:1], wander, wander[-1:]])
    return cycles + np.interp(since, since[0] + (np.arange(len(rest)) - 0.5) * step - 0.5, rest)


def _search(
    values: np.ndarray, segments: int, most_bend: float, nearest: float, farthest: float
) -> tuple[float, float, float] | None:
    """Frequency at the middle, its change in a sample, and the line's power over the floor's."""
    length = len(values) // segments
    size = scipy.fft.next_fast_len(2 * length) or length
    rows = values[: segments * length].reshape(segments, length)
    spectra = shifted(power_spectrum(rows, size))
    reach = min(size // 2, math.ceil(farthest * size) + _FLOOR_BINS)
    spectra = np.ascontiguousarray(spectra[:, size // 2 - reach : size // 2 + reach], np.float32)
    # Beyond two bins in a segment, the line smears and is lost anyway.
    moves = min(max(most_bend * length**2, 1), 2) * segments
    most_bins = 2 * round(moves) if segments > 1 else 0
    sums, slopes = sum_along_slopes(spectra, most_bins)
    floor = _floor(spectra, max(_FLOOR_BINS, _FLOOR_CELLS // segments)) * segments
    chances = 2 * reach * (most_bins + 1)
    clear = sums > floor * (gammainccinv(segments, _FALSE_ALARMS / chances) / segments)
    distance = abs(np.arange(-reach, reach)) / size
    clear &= (nearest <= distance) & (distance <= farthest + 1 / size)
    if not clear.any():
        return None
    best = int(np.argmax(sums * clear))
    # The flank of a line beyond the range would give a lock that slips.
    if sums[max(0, best - _LOBE_BINS) : best + _LOBE_BINS + 1].max() > sums[best]:
        return None
    bend = slopes[best] / size / (segments * length)
    return (best - reach) / size, float(bend), float(sums[best] / floor[best] - 1) / length


@kernel
def sum_along_slopes(spectra: FloatRows, most_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, the largest sum along a straight track through it, and the bins it moves."""
    segments, bins = spectra.shape
    best, slopes = np.zeros(bins, np.float32), np.zeros(bins, np.float32)
    sums = np.zeros(bins, np.float32)
    for slope in range(-most_bins, most_bins + 1, 2):
        for at in range(bins):
            sums[at] = 0
        for segment in range(segments):
            shift = math.floor(slope * ((segment + 0.5) / segments - 0.5) + 0.5)
            source, target = spectra[segment, max(0, shift) :], sums[max(0, -shift) :]
            for at in range(bins - abs(shift)):
                target[at] += source[at]
        for at in range(bins):
            if sums[at] > best[at]:
                best[at], slopes[at] = sums[at], slope
    return best, slopes


def _floor(spectra: np.ndarray, width: int) -> np.ndarray:
    """The continuum under the lines in rows of spectra: medians of `width` bins, joined."""
    segments, bins = spectra.shape
    width = min(width, bins)
    groups = spectra[:, : bins // width * width].reshape(segments, -1, width).transpose(1, 0, 2)
    # Neighbouring bins of a padded transform say the same.
    cells = groups[:, :, ::2].reshape(len(groups), -1)
    # The median of an exponential distribution is ln 2 of its mean.
    means = np.sort(cells, axis=1)[:, cells.shape[1] // 2] / math.log(2)
    return interpolated(means, width, bins) + (1e-5 * mean(spectra) + 1e-30)


def _coherent_phase(points: np.ndarray, segments: int) -> np.ndarray:
    """The parabola of phase that sums the points best, within what `_search` leaves open."""
    place = (np.arange(len(points)) - (len(points) - 1) / 2) / len(points)
    # Each step turns the ends a quarter of a cycle against the middle.
    bends = np.arange(-segments // 2 - 1, segments // 2 + 2)
    size = 2 ** math.ceil(math.log2(2 * len(points)))
    trials = points * phasor(-bends[:, None] * place**2)
    spectra = power_spectrum(trials, size)
    row, column = divmod(int(spectra.argmax()), size)
    frequency = _peak(spectra[row], column) / size
    return frequency * len(points) * place + bends[row] * place**2


def _peak(spectrum: np.ndarray, at: int) -> float:
    """The place of a peak between bins, with the upper half taken as negative."""
    below, top, above = np.sqrt(spectrum.take([at - 1, at, at + 1], mode="wrap")).tolist()
    curve = 2 * top - below - above
    shift = 0.5 * (above - below) / curve if curve > 0 else 0.0
    return (at + len(spectrum) // 2) % len(spectrum) - len(spectrum) // 2 + shift


def steady_lines(
    values: np.ndarray, lowest: float, highest: float, most: int, false_alarms: float = 4
) -> list[float]:
    """The frequencies of the strongest lines in a range between 0 and 1.

    A short packet's lines are weak, so by default a few false ones are left for a trial to reject.
    """
    size = fast_length(2 * len(values))
    spectrum = power_spectrum(values - values.mean(), size)
    spectrum = spectrum[: size // 2 + 1] if np.isrealobj(values) else spectrum
    floor = _floor(spectrum[None], max(2 * _FLOOR_BINS, size // 128))
    clear = np.flatnonzero(spectrum[1:-1] > floor[1:-1] * math.log(len(values) / false_alarms)) + 1
    peaks = clear[(spectrum[clear] > spectrum[clear - 1]) & (spectrum[clear] > spectrum[clear + 1])]
    found: list[float] = []
    for frequency in (peaks[np.argsort(-spectrum[peaks])] / size).tolist():
        if lowest <= frequency <= highest and all(abs(frequency / f - 1) > 0.03 for f in found):
            found.append(frequency)
            if len(found) == most:
                break
    return found


def find_clock(values: np.ndarray, near: float) -> Clock:
    """The strongest line close to an expected frequency."""
    cycles = abs(near) * len(values)
    pull = max(2.0, min(_CLOCK_PULL * cycles, _CLOCK_POINTS / 4))
    step = max(1, len(values) // _CLOCK_POINTS)
    # The taper keeps a steep continuum from leaking in, at little cost in noise.
    places = np.arange(len(values))
    taper = np.minimum(np.minimum(places, places[::-1]) * np.float32(10 / len(values)), 1)
    points = block_sums(mixed((values - values.mean()) * taper, -near), step)
    size = 16 * _CLOCK_POINTS
    spectrum = power_spectrum(points, size)
    reach = math.ceil(pull * size / len(points))
    nearby = np.arange(-reach, reach + 1)
    best = int(nearby[spectrum[nearby].argmax()]) % size
    miss = (_peak(spectrum, best) if abs(_peak(spectrum, best)) <= reach else 0) / size / step
    total = points @ phasor(-miss * (np.arange(len(points)) * step + (step - 1) / 2))
    return Clock(near + miss, float(np.angle(total)) / (2 * np.pi))
