"""Finds the frequency-correction bursts (FCCH) of GSM carriers, and times them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft

from .refine import refine

SYMBOL_S = 6 / 1_625_000
TONE_HZ = 1 / (4 * SYMBOL_S)
"""The burst is a pure tone this far above the carrier."""
BURST_S = 148 * SYMBOL_S
FRAME_S = 1250 * SYMBOL_S
CHANNEL_SPACING_HZ = 200e3

# Bursts come in frames 0, 10, 20, 30 and 40 of every 51.
_FRAME_STEPS = frozenset(
    (later - earlier) % 51 for later in range(0, 50, 10) for earlier in range(0, 50, 10)
)
_STEADY_S = 136 * SYMBOL_S
_HOPS_PER_BURST = 4
_LEAST_CONTRAST = 10.0
_SURROUNDINGS_HZ = 30e3
_SLOW_SAMPLES = 32
# The tone's share of the power near it. Traffic has tone-like stretches, but not so pure.
_LEAST_PURITY = 0.65
_SAME_TONE_HZ = 1000.0
_LEAST_TIMING_S = 2 * SYMBOL_S
_MOST_SLIP_S = 60e-6
_WORST_CLOCK = 200e-6


class Burst(NamedTuple):
    t_s: float
    offset_hz: float
    sigma_hz: float


class Train(NamedTuple):
    """The bursts of one carrier."""

    bursts: list[Burst]
    pace: float
    """How much longer than the standard's the frames seem, as a ratio: the sample clock's error."""
    sigma_pace: float


def find_bursts(samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float) -> list[Burst]:
    """Tones as long as an FCCH burst between two offsets, in order of time from the first sample.

    Give it from 20 ms to a second or so. Some of what it finds is noise or traffic.
    """
    if len(samples) < 8 * BURST_S * rate_hz:
        return []
    samples = samples - samples.mean()
    found = (
        _measure(samples, rate_hz, *peak) for peak in _peaks(samples, rate_hz, low_hz, high_hz)
    )
    return sorted(burst for burst in found if burst)


def find_trains(bursts: Iterable[Burst]) -> list[Train]:
    """The bursts that share a frequency and keep to the standard's rhythm, longest train first."""
    left, trains = sorted(bursts, key=lambda burst: burst.offset_hz), []
    while len(left) > 1:
        offsets_hz = np.array([burst.offset_hz for burst in left])
        ends = np.searchsorted(offsets_hz, offsets_hz + _SAME_TONE_HZ)
        first = int(np.argmax(ends - np.arange(len(left))))
        if ends[first] - first < 2:
            break
        middle_hz = np.median(offsets_hz[first : ends[first]])
        low, high = np.searchsorted(offsets_hz, middle_hz + np.array([-1, 1]) * _SAME_TONE_HZ)
        group, left = sorted(left[low:high]), left[:low] + left[high:]
        if train := _train(group):
            trains.append(train)
    return sorted(trains, key=lambda train: -len(train.bursts))


def _peaks(
    samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float
) -> list[tuple[int, float]]:
    """The middle sample and the offset of each cell that stands out in time and in frequency."""
    from scipy.ndimage import maximum_filter, uniform_filter1d

    length = round(BURST_S * rate_hz)
    hop, size = length // _HOPS_PER_BURST, scipy.fft.next_fast_len(2 * length) or 2 * length
    bin_hz = rate_hz / size
    reach = round(_SURROUNDINGS_HZ / bin_hz)
    bins = np.arange(math.floor(low_hz / bin_hz) - reach, math.ceil(high_hz / bin_hz) + reach + 1)
    blocks = np.lib.stride_tricks.sliding_window_view(samples, length)[::hop]
    power = np.abs(np.asarray(scipy.fft.fft(blocks, size))[:, bins % size]) ** 2
    core = 7
    around = (2 * reach + 1) * uniform_filter1d(power, 2 * reach + 1) - core * uniform_filter1d(
        power, core
    )
    usual = np.median(power[::_HOPS_PER_BURST], axis=0) / math.log(2)
    background = np.maximum(around / (2 * reach + 1 - core), usual)
    tallest = maximum_filter(power, (2 * _HOPS_PER_BURST + 1, core))
    standing = (power == tallest) & (power > _LEAST_CONTRAST * background)
    return [
        (int(block) * hop + length // 2, float(bins[at] * bin_hz))
        for block, at in np.argwhere(standing)
        if max(low_hz, -rate_hz / 2) <= bins[at] * bin_hz <= min(high_hz, rate_hz / 2)
    ]


def _measure(samples: np.ndarray, rate_hz: float, middle: int, offset_hz: float) -> Burst | None:
    """Time the burst by a matched filter, and fit a tone to its steady part."""
    length = round(BURST_S * rate_hz)
    first = middle - length
    if first < 0 or middle + length > len(samples):
        return None
    t_s = np.arange(2 * length) / rate_hz
    steady = round(_STEADY_S * rate_hz)
    bin_hz = rate_hz / steady
    near_bins = np.fft.ifftshift(np.arange(-_SLOW_SAMPLES // 2, _SLOW_SAMPLES // 2))
    start, sigma_hz = 0, math.inf
    for least_purity in (_LEAST_PURITY / 2, _LEAST_PURITY):
        mixed = samples[first : middle + length] * np.exp(-2j * np.pi * offset_hz * t_s)
        sums = np.concatenate(([0], np.cumsum(mixed)))
        start = int(np.argmax(np.abs(sums[length:] - sums[:-length])))
        inner = start + (length - steady) // 2
        spectrum = np.fft.fft(mixed[inner : inner + steady])[near_bins]
        power = np.abs(spectrum) ** 2
        if not 0 < start < length or power[0] <= least_purity * power.sum():
            return None
        tone = refine(np.fft.ifft(spectrum))
        bins = (float(tone.frequency_bins) + _SLOW_SAMPLES / 2) % _SLOW_SAMPLES - _SLOW_SAMPLES / 2
        sigma_hz = float(tone.sigma_bins) * bin_hz
        if not (abs(bins) < 1 and math.isfinite(sigma_hz)):
            return None
        offset_hz += bins * bin_hz
    return Burst((first + start + length / 2) / rate_hz, offset_hz, sigma_hz)


def _train(bursts: list[Burst]) -> Train | None:
    """Lost samples break the rhythm, so it is followed in runs that share one pace."""
    runs: list[list[tuple[int, Burst]]] = []
    for burst in bursts:
        for run in reversed(runs[-8:]):
            frame, last = run[-1]
            gap_s = burst.t_s - last.t_s
            frames = round(gap_s / FRAME_S)
            on_time = abs(gap_s - frames * FRAME_S) < _MOST_SLIP_S + _WORST_CLOCK * gap_s
            if on_time and 0 < frames <= 102 and frames % 51 in _FRAME_STEPS:
                run.append((frame + frames, burst))
                break
        else:
            runs.append([(0, burst)])
    runs = [run for run in runs if len(run) > 1]
    kept = sorted(burst for run in runs for _, burst in run)
    # Traffic repeats every frame, and so keeps any rhythm in part.
    if not kept or len(kept) < len(bursts) / 2 or _too_dense(kept):
        return None
    due = np.concatenate([_centred([frame * FRAME_S for frame, _ in run]) for run in runs])
    late = np.concatenate([_centred([burst.t_s for _, burst in run]) for run in runs]) - due
    pace = float(due @ late / (due @ due))
    freedom = len(kept) - len(runs) - 1
    scatter_s = math.sqrt(np.sum((late - pace * due) ** 2) / max(1, freedom))
    least_s = _LEAST_TIMING_S * (1 if freedom > 3 else 3)
    return Train(kept, pace, max(scatter_s, least_s) / math.sqrt(due @ due))


def _too_dense(bursts: list[Burst]) -> bool:
    return bool(np.median(np.diff([burst.t_s for burst in bursts])) < 9.5 * FRAME_S)


def _centred(values: list[float]) -> np.ndarray:
    return np.array(values) - np.mean(values)
