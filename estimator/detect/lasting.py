"""The lasting spectrum: bins of about 3 Hz, averaged over frames.

FT8, PSK31 and their like are narrower than a bin of the spectrogram, and many are too weak to
show in one frame. Here each is a peak, and the noise is judged between them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ..compiled import Floats, Ints, kernel
from ..dsp.cfar import chi2_limit, freedom
from ..dsp.fourier import power_spectrum
from ..dsp.profiles import centroid, low_quantile, mean, quantiles, runs, smooth
from ..noise.model import NoiseModel
from ..spectra.hann import NOISE_BINS, leakage
from ..window import window
from .bands import raised_columns
from .component import Component

MEMORY_FRAMES = 10
"""About one transmission of FT8."""
HOP_HZ = 48.0
"""Between the outer tones of FT8, the widest slow FSK in common use."""

_STEP_HZ = 3.0
"""The resolution. Slow FSK stations lie ten hertz apart."""
_WIDEST_COLUMNS = 1.25
"""A wider signal shows in the spectrogram."""
_NEAR_HZ, _FAR_HZ = 200.0, 500.0
"""On each side of a bin, where its noise is judged."""
_FAR_ERROR = 2.5
"""A narrow passband's slopes make the far noise up to so many times too low."""
_LEAK_BINS = np.arange(-12, 13)
_LEAKAGE = np.where(abs(_LEAK_BINS) > 2, leakage(_LEAK_BINS), 0)
_DYNAMIC_RANGE = 1e-5
"""Cutting out a channel leaves this share of a strong line at its edges."""
_VALLEY_DEPTH = 5.0
"""A dip so far under the peaks on both sides parts two signals."""
_SHELF_DEPTH = 20.0
"""A signal's own top is flatter than this factor..."""
_SHELF_BINS = 10
"""...and its own shoulder shorter than so many bins."""
_CLIFF_DEPTH = 3.0
"""A station's edge falls by this factor within four bins, and a skirt does not."""
_LEAST_RISE = 2.0
"""Of a peak over its feet."""
_PLAIN_SIGMAS = 5.0
"""What a peak must show in this frame alone..."""
_LASTING_SIGMAS = 1.0
"""...or if it has also shown in the frames before."""
_MOST_EVIDENCE = 3.0
"""Times the noise: the most that one frame counts, so that nothing passing seems to last."""


class Peak(NamedTuple):
    component: Component
    lasts: bool
    """It has shown in earlier frames too."""


class LastingSpectrum:
    """Powers are in units of each frame's noise, which AGC moves."""

    def __init__(self) -> None:
        self._mean = self._evidence = np.zeros((0, 0), np.float32)
        self._frames = self._seen_s = np.zeros(0)

    def peaks(self, noise: NoiseModel, columns: slice, false_alarms: float) -> list[Peak]:
        """Adds this frame's columns to the mean, and gives the narrow signals now in them."""
        frame, steps = noise.frame, self._steps(noise)
        now, looks = _fine_spectrum(noise, columns, steps)
        places = (np.arange(len(now)) + 0.5) / steps - 0.5
        floor = noise.detection_floor[columns] / steps
        floor = np.exp(np.interp(places, np.arange(len(floor)), np.log(floor)))
        inside = noise.passband[columns].repeat(steps)
        ratios = (now / floor)[inside | ~inside.any()]
        gain = max(low_quantile(ratios, 0.35) / chi2_limit(freedom(1, looks), -0.385), 1e-3)
        unit, shape = gain * float(floor.mean()), floor / floor.mean()
        now = (now / unit).astype(np.float32)

        frames, lasting = self._frames[columns], self._mean[columns].reshape(-1)
        frames *= frame.start_s - self._seen_s[columns] < 2 * frame.duration_s
        frames[:], self._seen_s[columns] = np.minimum(frames + 1, MEMORY_FRAMES), frame.end_s
        weight, seen = (1 / frames).repeat(steps), float(frames.min())
        # What has stopped is forgotten at once: nothing is kept far over all that is near it now.
        near = maximum_filter1d(now, 2 * round(HOP_HZ / _STEP_HZ) + 1)
        kept = 2 * near / np.maximum(lasting, 2 * near + 1e-30)
        evidence = self._evidence[columns].reshape(-1)
        lasting *= kept
        evidence -= (evidence - 1) * (1 - kept)
        lasting += (now - lasting) * weight
        step_hz = frame.bin_hz / steps
        level = _noise_under(lasting, shape, looks * seen, round(_NEAR_HZ / step_hz))
        if (sidebands := _sidebands(lasting, level)) is not None:
            level = np.maximum(level, sidebands)
        elif seen > 2:  # A crowd that lasts may leave no gap nearby.
            far = _noise_under(lasting, shape, looks * seen, round(_FAR_HZ / step_hz))
            level = np.minimum(level, _FAR_ERROR * far)
        level = np.maximum(level, ~inside * shape / gain)
        evidence += (np.minimum(now / level, _MOST_EVIDENCE) - evidence) * weight

        found = []
        for own in _peaks(lasting, level, looks * seen, false_alarms):
            usual, under = lasting[own] - level[own], float(level[own].sum())
            bins = len(usual)
            scatter = np.sqrt(2 / freedom(bins, looks))
            lasts = seen > 2 and evidence[own].mean() > 1 + max(
                _PLAIN_SIGMAS * scatter / np.sqrt(2 * seen - 1), 2.5 * (_MOST_EVIDENCE - 1) / seen
            )
            present = float(now[own].sum()) - under
            low, tenth, ninth, high = quantiles(usual, (0.01, 0.1, 0.9, 0.99))
            is_there = present > (_LASTING_SIGMAS if lasts else _PLAIN_SIGMAS) * scatter * under
            if is_there and high - low < _WIDEST_COLUMNS * steps:
                low_hz = frame.offset_hz(columns.start - 0.5) + step_hz * (own.start - 0.5)
                band_hz = (
                    low_hz,
                    low_hz + step_hz * bins,
                    low_hz + step_hz * (centroid(usual) + 0.5),
                )
                levels = present * unit / NOISE_BINS, under / bins * unit / NOISE_BINS / step_hz
                span_s, core_hz = (frame.start_s, frame.end_s), (ninth - tenth) * step_hz
                found.append(Peak(Component("narrow", *span_s, *band_hz, core_hz, *levels), lasts))
        return found

    def _steps(self, noise: NoiseModel) -> int:
        """How many bins make a column. The memory starts afresh if that must change."""
        frame, (size, kept) = noise.frame, self._mean.shape
        steps = min(64, frame.blocks // 16 * 4, max(16, 4 * round(frame.bin_hz / _STEP_HZ / 4)))
        if size == frame.size and 0.75 * kept < steps < 1.3 * kept:
            return kept
        self._mean, self._evidence = np.zeros((2, frame.size, steps), np.float32)
        self._frames, self._seen_s = np.zeros((2, frame.size))
        return steps


def _fine_spectrum(noise: NoiseModel, columns: slice, steps: int) -> tuple[np.ndarray, float]:
    """Welch's spectrum with `steps` bins to a column, and how many looks that is worth."""
    frame = noise.frame
    channel = frame.baseband(range(frame.blocks), columns)
    hop = len(channel.samples) // (frame.blocks - 1)
    # The noise blanker: crashes are turned down to the usual level.
    quieted = np.sqrt(1 / np.maximum(noise.gain[1:], noise.gain[:-1]).clip(1))
    samples = channel.samples * np.repeat(quieted / np.sqrt(np.square(quieted).mean()), hop)
    length = 2 * hop * steps
    spare = len(samples) - length
    count = max(2, -(-2 * spare // length) + 1)
    segments = sliding_window_view(samples, length)[np.arange(count) * spare // (count - 1)]
    taper = window(length, 1.0).astype(np.float32)
    power = np.fft.fftshift(power_spectrum(segments * (taper / taper.sum())).mean(0))
    first = length // 2 + round((channel.low_hz - channel.center_hz) / frame.bin_hz * steps)
    heard = noise.gain.clip(max=1)  # The time in which an AGC has turned the noise down adds none.
    looks = max(1.0, (2 * spare / length + 1) * mean(heard) ** 2 / mean(heard**2))
    return power[first : first + (columns.stop - columns.start) * steps], looks


def _noise_under(power: np.ndarray, shape: np.ndarray, looks: float, beside: int) -> np.ndarray:
    """The floor's `shape` helps on a slope, but is too coarse for a cliff, so both are tried."""
    sloped = shape * _noise_between(power / shape, looks, beside)
    leaked = np.convolve(power, _LEAKAGE, "same") + _DYNAMIC_RANGE * power.max()
    return np.maximum(sloped, _noise_between(power, looks, beside)) + leaked


def _sidebands(power: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """What lies evenly about a carrier that has most of the power, if one has."""
    top, excess, even = int(power.argmax()), power - noise, np.zeros_like(power)
    if excess[max(0, top - 2) : top + 3].sum() <= excess.sum() / 2:
        return None
    reach = min(top, len(power) - 1 - top)
    around = slice(top - reach, top + reach + 1)
    even[around] = np.minimum(power[around], maximum_filter1d(power[around], 3)[::-1])
    even[abs(np.arange(len(power)) - top) < HOP_HZ / _STEP_HZ] = 0
    return even


def _noise_between(power: np.ndarray, looks: float, beside: int) -> np.ndarray:
    """Greatest-of CFAR on a low quantile to either side, which holds at a cliff and in a crowd."""
    stride = max(1, beside // 6)
    beside = 6 * stride
    sides = np.sort(sliding_window_view(np.pad(power, beside, "reflect"), beside)[::stride], axis=1)
    quiet = sides[:, int(0.12 * beside)] / chi2_limit(freedom(1, looks), -1.175)
    greater = np.maximum(quiet[:-6], quiet[6:])
    return np.interp(np.arange(len(power)), stride * np.arange(len(greater)), greater) + 1e-30


def _peaks(power: np.ndarray, noise: np.ndarray, looks: float, false_alarms: float) -> list[slice]:
    """What stands over the noise, cut at every valley that is deep beside both its peaks."""
    raised = np.zeros(len(power), bool)
    for low, excess in raised_columns(power, noise, looks, false_alarms, skirts=False):
        raised[low : low + len(excess)] = True
    level, peaks = smooth(power, 3), []
    for start, stop in runs(raised).tolist():
        cuts = np.empty(stop - start + 1, np.int64)
        count = _cut_at_valleys(level[start:stop], cuts)
        for low, high in pairwise((start + cuts[:count]).tolist()):
            top = low + int(level[low:high].argmax())
            feet = level[max(0, low - 2) : top + 1].min(), level[top : high + 2].min()
            if level[top] > _LEAST_RISE * max(feet):
                lower, upper = _shelf(level, top, low, -1), _shelf(level, top, high - 1, 1)
                peaks += [shelf for shelf in (lower, upper) if shelf]
                low, high = lower.stop if lower else low, upper.start if upper else high
                first, last = quantiles(power[low:high] - noise[low:high], (0.003, 0.997))
                peaks.append(slice(max(low, low + int(first) - 1), min(high, low + int(last) + 3)))
    return [peak for peak in peaks if peak.stop > peak.start]


def _shelf(level: np.ndarray, top: int, end: int, direction: int) -> slice | None:
    """A weak neighbour that adjoins a peak: level where a skirt would fall, and then a cliff."""
    outward, length = level[top::direction], abs(end - top)
    if length < 2 * _SHELF_BINS or len(outward) < length + 4:
        return None
    height = low_quantile(outward[length - _SHELF_BINS : length], 0.5)
    foot = int((outward < 2 * height).argmax())
    ends_in_a_cliff = outward[length : length + 4].min() < height / _CLIFF_DEPTH
    if height > level[top] / _SHELF_DEPTH or length - foot < _SHELF_BINS or not ends_in_a_cliff:
        return None
    return slice(top + foot, end + 1) if direction > 0 else slice(end, top - foot + 1)


@kernel
def _cut_at_valleys(level: Floats, cuts: Ints) -> int:
    """Writes the ends of the pieces, and returns how many those are."""
    cuts[0], count, top, valley = 0, 1, level[0], 0
    for at in range(len(level)):
        if min(top, level[at]) > _VALLEY_DEPTH * level[valley]:
            cuts[count], count, top, valley = valley, count + 1, level[at], at
        elif level[at] >= top:
            top, valley = level[at], at
        elif level[at] < level[valley]:
            valley = at
    cuts[count] = len(level)
    return count + 1
