"""What the classifier knows of a signal: its spectrum, envelope, cyclic lines and frequency.

No feature depends on the level, or on which way up the spectrum is. The classifier's weights must
be fitted again after any change here: `python -m training.fit`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Floats, Ints, kernel
from ..dsp.fourier import fast_length, fft, ifft, mean_periodogram, power_spectrum, shifted
from ..dsp.mixing import mixed
from ..dsp.profiles import interpolated, mean, median, moments, power, quantiles, runs, smooth
from .packets import block_sums, discriminate, unwrapped
from .pulses import matched_filter, root_raised_cosine

MOST_SAMPLES = 2**15
"""Of a channel. They hold a dozen of the longest OFDM symbols."""

_MOST_RESAMPLED = 2**13
_OVERSAMPLING = 2.5
"""Samples per hertz of width, as the features below count their lags."""
FULL_LOOK = _MOST_RESAMPLED / _OVERSAMPLING
"""The bandwidth times the duration beyond which most features learn no more."""
_TAIL = 0.02
"""The share of the power beyond each edge of the width."""
_KEPT = 0.62
"""In widths from the middle: what is kept of the spectrum."""
_RUN = 48
"""Samples over which fading holds still, and in which a transmitter counts as on or off."""
_SEGMENT = 512
"""Samples in which drift and phase noise leave a line sharp."""
_FLOOR_CELLS = 32
"""The continuum under a line is a median of so many cells."""
_CARRIER_CELLS = 4
"""To each side of the strongest cell."""
_EDGES = np.array([0, 0.03, 0.1, 0.2, 0.3, 0.38, 0.44, 0.48, 0.5, 0.515, 0.53, 0.55, 0.58, 0.7])
"""In widths from the middle: the strips in which the spectrum's density is taken."""
_TINY = 1e-12


class _Band(NamedTuple):
    """The signal's spectrum, in rising frequency and in units of its noise per cell."""

    values: np.ndarray
    powers: np.ndarray
    excess: np.ndarray
    carrier: int
    """The strongest cell."""
    middle: float
    width: float
    """In cells, for all but the carrier."""


class _Line(NamedTuple):
    place: float
    """In cycles a sample."""
    prominence: float
    """The logarithm of its power over the continuum's."""
    amplitude: float
    """Over the mean magnitude of the series."""


class _Shape(NamedTuple):
    """How a series is distributed."""

    middle: float
    deviation: float
    skew: float
    """The size of the skewness."""
    kurtosis: float
    """Its logarithm."""


def features_of(
    samples: np.ndarray, rate_hz: float, noise_power: float, filled: float
) -> np.ndarray:
    """`noise_power` is the density times the rate, of which the channel passes a share `filled`."""
    band = _band_of(samples, noise_power, filled)
    narrowed, noise = _resampled(band, len(samples), filled)
    level = smooth(power(narrowed), _RUN)
    on = level > min(noise + (1 - noise) / 4, float(median(level)) + 0.5)
    on |= np.count_nonzero(on) < _RUN
    # Fading and gain are taken out, and silences left out.
    steady, heard = narrowed * (on / np.sqrt(smooth(level, 3 * _RUN) + _TINY)), np.count_nonzero(on)
    steady *= (_energy(steady) / heard + _TINY) ** -0.5
    width_hz = min(max(band.width / len(band.values) * rate_hz, 10), 1e5)
    features = [
        *(math.log10(width_hz), math.log(heard), math.log(noise + 1e-3), noise),
        *_spectrum_shape(band, filled),
        *_repetition(band, len(samples)),
        *_envelope(narrowed, steady[on]),
        *_sidebands(narrowed, (band.carrier - round(band.middle)) / band.width),
        *_cyclic_lines(steady),
        *_symbols(steady),
        *_frequency(steady),
    ]
    found = np.array(features, np.float32)
    found[~np.isfinite(found)] = 0
    return found


def _band_of(samples: np.ndarray, noise_power: float, filled: float) -> _Band:
    count = len(samples)
    # A floor that is read as far too low says no more than one 50 dB down.
    noise_power = max(noise_power, 1e-5 * _energy(samples) / count)
    values = shifted(fft(samples, fast_length(count * 5 // 4)))
    values *= np.float32((noise_power * count) ** -0.5)
    powers = power(values)
    # A channel's filter leaves no noise beside it.
    excess = powers - (smooth(powers, len(values) / 40) > 0.3)
    carrier, rest = int(excess.argmax()), excess.copy()
    rest[max(0, carrier - _CARRIER_CELLS) : carrier + _CARRIER_CELLS + 1] = 0
    has_sidebands = rest.sum() > 6 * math.sqrt(filled * len(values))
    low, high = quantiles(rest if has_sidebands else excess, (_TAIL, 1 - _TAIL))
    low, high = min(low, carrier), max(high, carrier)
    width = max(high - low, 16 * _CARRIER_CELLS)
    return _Band(values, powers, excess, carrier, (low + high) / 2, width)


def _resampled(band: _Band, count: int, filled: float) -> tuple[np.ndarray, float]:
    """The signal alone at unit power, and the share of that which is noise."""
    length, size = len(band.values), fast_length(math.ceil(_OVERSAMPLING * band.width))
    middle, reach = round(band.middle), round(_KEPT * band.width)
    low, high = max(0, middle - reach), min(length, middle + reach + 1)
    spectrum = np.zeros(size, np.complex64)
    spectrum[: high - middle] = band.values[middle:high]
    spectrum[size - (middle - low) :] = band.values[low:middle]
    samples = ifft(spectrum, overwrite=True)[: size * count // length]
    total = _energy(band.values[low:high]) + _TINY
    spare = max(0, len(samples) - _MOST_RESAMPLED) // 2
    samples = samples[spare : len(samples) - spare]
    samples *= (mean(power(samples)) + 1e-30) ** -0.5
    return samples, min(min(high - low, filled * length) / total, 1.0)


def _spectrum_shape(band: _Band, filled: float) -> list[float]:
    """The carrier's share, how the power is spread, and the steepness of the edges."""
    sums = np.concatenate([[0], band.excess], dtype=float).cumsum()
    total, places = max(float(sums[-1]), 1.0), np.arange(-0.5, len(band.excess))

    def shares(edges: np.ndarray) -> np.ndarray:
        below = np.interp(edges, places, sums) / total
        return below[1:] - below[:-1]

    carrier = shares(band.carrier + (_CARRIER_CELLS + 0.5) * np.array([-1, 1]))[0]
    upper, lower = (abs(shares(band.middle + side * band.width * _EDGES)) for side in (1, -1))
    density = np.log((upper + lower) / (_EDGES[1:] - _EDGES[:-1]) + 2e-3).tolist()
    # Noise gives cells that scatter about their local mean by 1. Lines give more.
    inside = slice(max(0, round(band.middle - band.width / 2)), round(band.middle + band.width / 2))
    cells = band.excess[inside] + 1
    level = np.float64(mean(cells))
    ragged = np.log([mean(np.square(smooth(cells, w))) / level**2 for w in (1, 9, 65)])
    # OFDM may leave out the subcarrier in its middle.
    middle = band.excess[
        round(band.middle - band.width / 50) : round(band.middle + band.width / 50) + 1
    ]
    notches = np.log([(smooth(middle, w).min(initial=1e9) + 1.1) / level for w in (5, 15, 45)])
    off_middle = abs(band.carrier - band.middle) / band.width
    room = min(filled * len(band.values) / band.width, 1.6)
    return [carrier, off_middle, room, abs(upper - lower).sum(), *density, *ragged, *notches]


def _repetition(band: _Band, count: int) -> list[float]:
    """The autocorrelation's highest peak, as of a cyclic prefix, and its echo at twice the lag.

    Also the rhythm of the band's skirts, in which OFDM clicks from one symbol to the next.
    """
    cells, length = band.powers, len(band.values)
    # With the spectrum levelled, its lines and its shape leave no long tails.
    levelled = cells / np.maximum(smooth(cells, band.width / 30), mean(cells))
    per_width = length / band.width
    alike = power(ifft(levelled)[: count // 2])
    first = round(12 * per_width)
    peak = _strongest(alike[first:], 1)[0] if len(alike) > first + _FLOOR_CELLS else (0, 0.0)
    lag = min(first + peak[0], len(alike) - 1)
    twice = alike[min(2 * lag, len(alike) - 1) - 1 :][:3].max()
    heights = np.sqrt(np.array([alike[lag], twice]) / (alike[0] + 1e-30))

    skirts, reach = np.zeros((2, fast_length(round(band.width / 5) + 8)), np.complex64), 0.1
    for row, side in enumerate((-0.53 - reach, 0.53)):
        low = round(band.middle + side * band.width)
        cut = band.values[max(0, low) : max(0, low + round(reach * band.width))]
        skirts[row, : len(cut)] = cut
    clicks = power(ifft(skirts, overwrite=True)).sum(0)[: skirts.shape[1] * count // length]
    clicks = clicks / (mean(clicks) + _TINY) - 1
    rhythm = np.real(ifft(power_spectrum(clicks, fast_length(2 * len(clicks)))))[
        6 : len(clicks) // 2
    ]
    sigmas = rhythm.max(initial=0) / (float(clicks @ clicks) + _TINY) * math.sqrt(len(clicks))
    scatter = math.log1p(moments(clicks)[1])
    return [peak[1], *heights, math.log(lag / per_width + 1), scatter, sigmas**0.5]


def _envelope(samples: np.ndarray, steady: np.ndarray) -> list[float]:
    """How the amplitude is distributed, and how long it keeps its value."""
    powers, steady_powers = power(samples), power(steady)
    amplitude, (level, variance) = np.sqrt(powers), moments(powers)
    weighted = mean(powers * amplitude) / level
    pulses = runs(amplitude > weighted / 2)
    gaps = np.log(pulses[1:, 0] - pulses[:-1, 1]) if len(pulses) > 2 else np.zeros(1)
    lengths = np.log(pulses[:, 1] - pulses[:, 0])
    return [
        math.log(variance + 1e-3),
        math.log(moments(steady_powers)[1] + 1e-3),
        len(steady) / len(samples),
        *_histogram(amplitude, 8, 1.6 * weighted),
        *_histogram(np.sqrt(steady_powers), 8, 2.0),
        *_memory(amplitude - mean(amplitude), (1, 2, 3, 5, 8, 16, 40, 150, 600)),
        math.log(len(pulses)),
        *_shape(lengths)[:2],
        *_shape(gaps)[:2],
    ]


def _sidebands(samples: np.ndarray, carrier_widths: float) -> list[float]:
    """The power in phase with the strongest line and across it: AM has one, and FM the other."""
    centred = mixed(samples, -carrier_widths / _OVERSAMPLING)
    run = min(4 * _RUN, len(samples) // 4)
    carrier = smooth(np.real(centred), run) + 1j * smooth(np.imag(centred), run)
    rest = (centred - carrier) * carrier.conj() * (1 / (abs(carrier) + _TINY))
    along, across = _shape(np.real(rest)), _shape(np.imag(rest))
    levels = [math.log(each.deviation**2 + 1e-4) for each in (along, across)]
    level = math.log(mean(power(carrier)) + 1e-3)
    return [level, *levels, levels[0] - levels[1], along.skew, along.kurtosis, across.kurtosis]


def _cyclic_lines(samples: np.ndarray) -> list[float]:
    """The two strongest lines in the square and in the fourth power, and where they lie."""
    square = np.square(samples)
    found = []
    fourth = np.square(square) * (1 / (power(samples) + 1e-6))
    # Time slots break the phase, and leave their lines only in short segments.
    for raised, length in ((square, 2 * _SEGMENT), (square, _SEGMENT // 3), (fourth, 2 * _SEGMENT)):
        first, second = _lines(raised, 2, length)
        middle, apart = abs(first.place + second.place), abs(first.place - second.place)
        found += [*first[1:], *second[1:], abs(first.place), middle, apart]
    return found


def _symbols(samples: np.ndarray) -> list[float]:
    """The clock's line in the envelope, and the constellation at the instants that it marks."""
    powers = power(samples)
    clock = _clock(powers, 0.12)
    rate = max(clock.place, 0.12)
    # The clock's phase is followed from segment to segment.
    count, run = len(samples), min(_SEGMENT, len(samples))
    turning = block_sums(mixed(powers - mean(powers), -rate), run)
    turning = smooth(np.real(turning), 5) + 1j * smooth(np.imag(turning), 5)
    # It runs straight from the middle of one to the next, and level to both ends.
    places, phases = np.arange(-0.5, len(turning) + 1) * run, unwrapped(turning)
    places[0], places[-1] = 0, count - 1
    cycles = rate * places + np.concatenate([phases[:1], phases, phases[-1:]])
    instants = np.interp(np.arange(math.ceil(cycles[0]), cycles[-1]), cycles, places)
    symbols = matched_filter(samples, instants, rate, root_raised_cosine(0.35))
    sizes = abs(symbols)
    if (heard := sizes[sizes > 1e-3 * mean(sizes)]).size < 4:
        heard = symbols = sizes = np.ones(4, np.float32)
    level, variance = moments(np.square(heard))
    found = [*clock, math.log(variance / (level**2 + 1e-60) + 1e-3)]
    found += _histogram(heard, 10, 1.8 * math.sqrt(level))
    unit, weights = symbols * (1 / (sizes + _TINY)), np.square(sizes) / level
    for _ in range(3):  # The second, fourth and eighth power.
        unit = np.square(unit)
        raised = unit * weights
        (line,), step = _lines(raised, 1), _turn(raised, 1)
        found += [abs(line.place), *line[1:], abs(step), step.real]
    return found


def _frequency(samples: np.ndarray) -> list[float]:
    """How the instantaneous frequency is distributed, how it moves, and whether it has a clock."""
    frequency = discriminate(samples)
    weights = np.minimum(abs(samples[1:] * samples[:-1]), 1)
    swing = (frequency - frequency @ weights / (weights.sum() + _TINY)) * weights
    deviation, sums = math.sqrt(moments(swing)[1]), swing.cumsum()
    found = [math.log(deviation + 1e-4), *_memory(swing, (1, 2, 3, 5, 8, 16, 40, 150))]
    for run in (2, 6, 20):  # For symbols of three lengths.
        means = (sums[run:] - sums[:-run]) / run
        heard = means[weights[run // 2 :][: len(means)] > 0]
        if len(heard) < _RUN or len(means) < 2 * _RUN:
            found += [0.0] * 15
            continue
        middle, spread, skew, kurtosis = _shape(heard)
        change = np.square(means[run:] - means[:-run])
        clock = _clock(np.minimum(change, 6 * mean(change)), 0.1 / run)
        found += [math.log(spread / deviation + 1e-3) if deviation else 0.0, skew, kurtosis]
        # Two tones give 1 here, however unequally they are used, and audio 3.
        found += [math.log(max(math.exp(kurtosis) - skew**2, 0.5)), *clock[1:], clock.place * run]
        found += _histogram(abs(heard - middle), 8, 2.4 * spread)
    found += _lines(swing, 1)[0][1:]  # Audio that is one tone.
    for lag in (4, 16, 48):  # A chirp turns against itself at a steady rate.
        bend = _turn(samples[lag:] * samples[:-lag].conj(), lag)
        found += [abs(bend), bend.real]
    for length in (16, 64):  # The share of a short spectrum that its peak has.
        rows = samples[: len(samples) // length * length].reshape(-1, length)[:128]
        spectra = power_spectrum(rows, 2 * length)
        found.append(float(spectra.max(1, initial=0).sum() / (spectra.sum() + _TINY)))
    return found


def _clock(values: np.ndarray, lowest: float) -> _Line:
    """The most prominent line of a positive series, above `lowest` cycles a sample."""
    size = fast_length(len(values))
    spectrum = power(fft(values - mean(values), size)[: size // 2 + 1])
    first = min(math.ceil(lowest * size), len(spectrum) - 8)
    # A filtered signal's envelope has no power beyond its width, and no floor to judge by.
    at, prominence = _strongest(spectrum[first:] + 0.02 * mean(spectrum[first:]), 1)[0]
    height = spectrum[first + at - 1 : first + at + 2].tolist()
    place = first + at + (height[-1] - height[0]) / (sum(height) + 1e-30)
    total = mean(values) * len(values) + _TINY
    return _Line(place / size, prominence, math.sqrt(sum(height)) / total)


def _lines(values: np.ndarray, count: int, length: int = 2 * _SEGMENT) -> list[_Line]:
    """The strongest lines of a series, in the mean spectrum of its segments."""
    length = min(len(values), length)
    size = fast_length(length)
    spectrum = mean_periodogram(values, np.ones(length, np.float32), length, size)
    spectrum = smooth(spectrum, 3) + 0.02 * mean(spectrum)
    total = mean(abs(values[: len(values) // length * length])) * length + _TINY
    return [
        _Line(at / size - 0.5, prominence, math.sqrt(3 * spectrum[at]) / total)
        for at, prominence in _strongest(spectrum, count)
    ]


def _strongest(spectrum: np.ndarray, count: int) -> list[tuple[int, float]]:
    """The place and log prominence of the cells that stand highest over the continuum."""
    width = min(len(spectrum), max(_FLOOR_CELLS, len(spectrum) // 64))
    groups = spectrum[: len(spectrum) // width * width].reshape(-1, width)
    floor = interpolated(np.sort(groups)[:, width // 2], width, len(spectrum))
    ratio, found = spectrum / (floor + 1e-30), []
    for _ in range(count):
        at = int(ratio.argmax())
        found.append((at, math.log(ratio[at] + 1)))
        ratio[max(0, at - width // 2) : at + width // 2] = 0
    return found


def _energy(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real)


def _turn(samples: np.ndarray, lag: int) -> complex:
    """The autocorrelation of a complex series at one lag."""
    return complex(np.vdot(samples[:-lag], samples[lag:])) / (_energy(samples) + _TINY)


def _memory(values: np.ndarray, lags: tuple[int, ...]) -> list[float]:
    """The autocorrelation of a series without a mean."""
    energy = float(values.dot(values)) + _TINY
    return [float(values[lag:].dot(values[:-lag])) / energy for lag in lags]


def _shape(values: np.ndarray) -> _Shape:
    values = np.ascontiguousarray(values, np.float32)
    middle, variance = moments(values)
    deviation = math.sqrt(variance)
    second, third, fourth = _clipped_moments(values, middle, deviation + _TINY)
    second += _TINY
    return _Shape(middle, deviation, abs(third) / second**1.5, math.log(fourth / second**2 + 1e-3))


@kernel
def _clipped_moments(values: Floats, middle: float, unit: float) -> tuple[float, float, float]:
    """The second to the fourth, of values cut off at 4 units, so that a few clicks do not count."""
    second, third, fourth = 0.0, 0.0, 0.0
    for at in range(len(values)):
        scaled = min(max((values[at] - middle) / unit, -4.0), 4.0)
        square = scaled * scaled
        second, third, fourth = second + square, third + square * scaled, fourth + square * square
    return second / len(values), third / len(values), fourth / len(values)


def _histogram(sizes: np.ndarray, bins: int, top: float) -> list[float]:
    """The root of each bin's share. The last takes all beyond."""
    counts = np.zeros(bins, np.int64)
    _count(sizes, bins / (top + _TINY), counts)
    return [math.sqrt(count / len(sizes)) for count in counts.tolist()]


@kernel
def _count(sizes: Floats, bins_per_unit: float, counts: Ints) -> None:
    last = len(counts) - 1
    for at in range(len(sizes)):
        place = sizes[at] * bins_per_unit
        counts[int(place) if 0 <= place < last else last] += 1
