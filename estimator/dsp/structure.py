"""The test for structure, which says whether a patch of power is a signal.

Noise, however it is filtered, pumped or crashing, is Gaussian in the short run and has no rhythm.
A signal has a steady envelope, a line in its square or its envelope, or repeats itself.
"""

import math
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..compiled import Samples, kernel
from .cfar import exponential_limit
from .fourier import fast_length, fft, ifft, power_spectrum, shifted
from .profiles import low_quantile, mean, median, power, smooth

Structure = Literal[
    "steady envelope",
    "flat pulses",
    "line in the square",
    "line in the envelope",
    "repeats",
    "pitch",
]

ENOUGH_SAMPLES = 2**14
"""With so many, a cyclic prefix shows through deep fading. More would only cost time."""

_FALSE_ALARMS = 1e-4
"""For each search for a line."""
_SURE_SAMPLES = 120
"""Independent ones. Fewer of noise may be that steady by chance."""
_RUN_SAMPLES = 48
"""Independent ones in the short run, over which gain and fading are taken to hold still."""
_STEADY_VARIANCE = 0.42
"""Of the envelope. Noise has 1, or 0.55 if it is stored in two bits; PSK has 0.2 to 0.4."""
_FLAT_SHARE = 0.68
"""Of the time that on-off keying is on, it is at its top. Noise gives 0.27, or 0.6 in two bits."""
_NOISE_VARIANCE = 0.7
"""Noise shows more in short runs, even where an AGC has driven it into clipping."""
_LEAST_SQUARE_LINE = 0.1
"""The line's amplitude over the power. BPSK's is 1; IQ imbalance gives noise up to 0.05."""
_LEAST_ENVELOPE_LINE = 0.04
"""The same for the symbol rate's line, which is 0.1 at a roll-off of 0.35."""
_LEAST_REPEAT = 0.1
"""The correlation at a lag. A cyclic prefix gives about 0.2, and a forest of spurs up to 0.08."""
_REPEAT_PROMINENCE = 12.0
"""Its square over that at the lags around it, where echoes and filters leave some."""
_PITCH_SAMPLES = 192
"""About 45 ms of a voice channel: several periods of a voice, in which its pitch holds still."""
_LEAST_PITCH = 0.5
"""The correlation at that period. Two like clicks cannot reach it."""
_SLOWEST_SYMBOLS = 1 / 8
"""In cycles a sample. Slower changes of level are gain, fading or mains buzz."""
_SHORTEST_LAG = 24
"""In samples. At shorter lags, the correlation is that of the channel's filter."""
_CHUNK_CELLS = 32
"""The continuum under a line is a median of so many cells."""
_MOST_TRIED = 6
"""Of the highest cells."""
_LEAST_RHYTHM = 0.4
"""The correlation of a level with itself one period later. Random crashes reach about 0.25."""


def structure_of(samples: np.ndarray) -> Structure | None:
    """What these samples have that noise lacks. They should fill at least half of their rate."""
    top = float(np.abs(samples).max(initial=0))
    if len(samples) < 2 * _RUN_SAMPLES or top == 0:
        return None
    samples = samples * np.float32(1 / top)
    powers, count = power(samples), len(samples)
    energy, length = float(powers.sum()), fast_length(count)
    spectrum = power_spectrum(samples, fast_length(3 * length // 2))
    # How many neighbouring samples of noise with this spectrum would say the same.
    redundancy = max(1.0, float(spectrum @ spectrum) / len(spectrum) / energy**2 / 2)
    run = min(count, round(_RUN_SAMPLES * min(redundancy, 16)))
    squares, levels = _run_moments(np.ascontiguousarray(samples, np.complex64), run)
    variance = (squares - levels) / (levels + 1e-30)
    if variance < _STEADY_VARIANCE * min(max(count / redundancy / _SURE_SAMPLES, 0.2), 1):
        return "steady envelope"
    if count > _SURE_SAMPLES * min(redundancy, 4) and _flat_share(powers) > _FLAT_SHARE:
        return "flat pulses"
    if _has_line(shifted(power_spectrum(np.square(samples), length)), _LEAST_SQUARE_LINE * energy):
        return "line in the square"
    # A gain that ripples puts a line in noise's envelope too, but leaves that no steadier.
    if variance < _NOISE_VARIANCE:
        envelope = power_spectrum(powers - energy / count, length)
        symbol_rates = slice(int(_SLOWEST_SYMBOLS * length), length // 2)
        if _has_line(envelope[symbol_rates], _LEAST_ENVELOPE_LINE * energy):
            return "line in the envelope"
    correlation = power(ifft(spectrum)[_SHORTEST_LAG : length // 2])
    # What chance gives at any lag, for noise with this envelope and this spectrum.
    chance = float(powers @ powers) * redundancy / 2
    least = max((_LEAST_REPEAT * energy) ** 2, _line_limit(correlation) * chance)
    if _has_peak(correlation, least, _REPEAT_PROMINENCE):
        return "repeats"
    return "pitch" if _has_pitch(samples) else None


def _has_pitch(samples: np.ndarray) -> bool:
    """True if most of the energy is in runs that repeat, each at its own lag, as vowels do."""
    count = len(samples) // _PITCH_SAMPLES
    if count < 2:
        return False
    pieces = samples[: count * _PITCH_SAMPLES].reshape(count, -1)
    alike = abs(ifft(power_spectrum(pieces, 2 * _PITCH_SAMPLES))[:, : _PITCH_SAMPLES // 2])
    # A filter makes all short lags alike, so a peak counts from the dip before it.
    heights, energies = (alike - np.minimum.accumulate(alike, axis=1)).max(1), alike[:, 0]
    is_voiced = heights > _LEAST_PITCH * energies
    return bool(is_voiced.sum() > 1 and energies @ is_voiced > energies.sum() / 2)


@kernel
def _run_moments(samples: Samples, run: int) -> tuple[float, float]:
    """Summed over whole runs of samples: the mean square of their power, and its squared mean."""
    squares, levels = 0.0, 0.0
    for index in range(len(samples) // run):
        own, total = samples[index * run :], 0.0
        for at in range(run):
            level = np.float64(own[at].real) ** 2 + np.float64(own[at].imag) ** 2
            total, squares = total + level, squares + level * level
        levels += (total / run) ** 2
    return float(squares / run), float(levels)


def _flat_share(powers: np.ndarray) -> float:
    """Of the samples that are on, the share within 2 dB of their usual top."""
    high = powers[powers > mean(powers)]
    top = low_quantile(high, 0.7) if len(high) else powers[0]
    return mean((powers > top / 1.6) & (powers < top * 1.6)) / mean(powers > top / 10)


def _has_line(periodogram: np.ndarray, least_amplitude: float) -> bool:
    """True if a cell has this amplitude, and is no chance peak of its continuum."""
    return _has_peak(periodogram, least_amplitude**2, _line_limit(periodogram) / math.log(2))


def _line_limit(cells: np.ndarray) -> float:
    """Times their mean. That is known to a quarter or so, which the factor allows for."""
    return 1.5 * exponential_limit(_FALSE_ALARMS, len(cells) + 1)


def _has_peak(cells: np.ndarray, least: float, prominence: float) -> bool:
    """True if a cell has `least` power, and `prominence` times the median around it."""
    if cells.max(initial=0) <= least:
        return False
    chunks = cells[: len(cells) // _CHUNK_CELLS * _CHUNK_CELLS].reshape(-1, _CHUNK_CELLS)
    tops = chunks.max(1, initial=0)
    tried = np.argsort(-tops)[:_MOST_TRIED]
    # The highest median nearby counts, so that the edge of a step is no peak.
    around = median(chunks.take(tried[:, None] + (-1, 0, 1), axis=0, mode="clip")).max(1)
    return bool((tops[tried] > np.maximum(least, prominence * around)).any())


def without_lines(samples: np.ndarray) -> np.ndarray:
    """The samples less all narrow peaks of their spectrum, whose beats would pass for structure."""
    spectrum = fft(samples, fast_length(len(samples)))
    level, cells = smooth(power(spectrum), 9), len(spectrum) // 128
    if cells:
        medians = maximum_filter1d(median(level[: cells * 128].reshape(cells, -1)), 3, mode="wrap")
        spectrum[level > 3 * medians[np.minimum(np.arange(len(level)) // 128, cells - 1)]] = 0
    return ifft(spectrum, overwrite=True)[: len(samples)]


def envelope_variance(samples: np.ndarray, noise_power: float) -> float:
    """The variance of a signal's power over its mean squared, with the noise's part taken out.

    It is 0 for FM and FSK, and 1 for Gaussian signals. Infinite if nothing exceeds the noise.
    """
    square, level = _run_moments(np.ascontiguousarray(samples, np.complex64), max(len(samples), 1))
    signal = math.sqrt(level) - noise_power
    if signal <= 0:
        return math.inf
    return (square - level - noise_power * (2 * signal + noise_power)) / signal**2


def rhythm_of(level: np.ndarray) -> float | None:
    """The period of a level, in steps: the shortest lag at which it repeats as well as at any."""
    level, count = level - level.mean(), len(level)
    alike = np.correlate(level, level, "full")[count - 1 :] / (count - np.arange(count))
    alike = alike[: count // 3] / max(float(alike[0]), 1e-30)
    inner = alike[1:-1]
    # Slow changes of level make all short lags alike, so a peak counts from the dip before it.
    height = inner - np.maximum(np.minimum.accumulate(inner), 0)
    peaks = 1 + np.flatnonzero(
        (inner > alike[:-2]) & (inner >= alike[2:]) & (height > _LEAST_RHYTHM)
    )
    if not len(peaks):
        return None
    period = float(peaks[alike[peaks] > 0.8 * alike[peaks].max()][0])
    # The level's harmonics give the period to a small part of a step.
    rates = np.linspace(1 / (period + 0.7), 1 / (period - 0.7), 200)
    harmonics = np.outer(rates, np.arange(1, max(2, min(6, int(period / 2)))))
    spectrum = power_spectrum(level, 64 * count)
    places = np.rint(harmonics * 64 * count).astype(int)
    return 1 / float(rates[spectrum[places].sum(1).argmax()])


def is_syllabic(level: np.ndarray) -> bool:
    """True if a level falls and rises again, or the reverse, by 7 dB. A switch does only one."""
    depth = 5.0
    before, after = np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1]
    valley = np.minimum(before, after) > depth * level
    before, after = np.minimum.accumulate(level), np.minimum.accumulate(level[::-1])[::-1]
    peak = depth * np.maximum(before, after) < level
    # A click or a dropout takes a smaller share of the time than any syllable.
    return bool(max(valley.mean(), peak.mean()) > 0.1)
