"""What the classifier knows of a signal: its spectrum, envelope, cyclic lines and frequency.

No feature depends on the level, or on which way up the spectrum is. The classifier's weights must
be fitted again after any change here: `python -m training.fit`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.fourier import fast_length, fft, ifft
from ..dsp.profiles import power, quantiles, runs, smooth
from .packets import block_sums, discriminate, phasor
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
_TINY = 1e-12


class _Band(NamedTuple):
    """The signal's spectrum, in rising frequency and in units of its noise per cell."""

    values: np.ndarray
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


def features_of(
    samples: np.ndarray, rate_hz: float, noise_power: float, filled: float
) -> np.ndarray:
    """`noise_power` is the density times the rate, of which the channel passes a share `filled`."""
    band = _band_of(samples, noise_power, filled)
    narrowed, noise = _resampled(band, len(samples), filled)
    level = smooth(power(narrowed), _RUN)
    on = level > min(noise + (1 - noise) / 4, float(np.median(level)) + 0.5)
    on |= on.sum() < _RUN
    # Fading and gain are taken out, and silences left out.
    steady = narrowed * (on / np.sqrt(smooth(level, 3 * _RUN) + _TINY)).astype(np.float32)
    steady /= np.float32(math.sqrt(power(steady[on]).mean() + _TINY))
    width_hz = band.width / len(band.values) * rate_hz
    sizes = [np.clip(math.log10(width_hz), 1, 5), math.log(on.sum()), math.log(noise + 1e-3), noise]
    return np.nan_to_num(
        np.array(
            [
                *sizes,
                *_spectrum_shape(band, filled),
                *_repetition(band, len(samples)),
                *_envelope(narrowed, steady[on], on),
                *_sidebands(narrowed, (band.carrier - round(band.middle)) / band.width),
                *_cyclic_lines(steady),
                *_symbols(steady),
                *_frequency(steady),
            ],
            np.float32,
        ),
        posinf=0,
        neginf=0,
    )


def _band_of(samples: np.ndarray, noise_power: float, filled: float) -> _Band:
    count = len(samples)
    # A floor that is read as far too low says no more than one 50 dB down.
    noise_power = max(noise_power, 1e-5 * float(power(samples).mean()))
    values = np.fft.fftshift(fft(samples, fast_length(count * 5 // 4)))
    values *= np.float32((noise_power * count) ** -0.5)
    # A channel's filter leaves no noise beside it.
    excess = power(values) - (smooth(power(values), len(values) / 40) > 0.3)
    carrier, rest = int(excess.argmax()), excess.copy()
    rest[max(0, carrier - _CARRIER_CELLS) : carrier + _CARRIER_CELLS + 1] = 0
    has_sidebands = rest.sum() > 6 * math.sqrt(filled * len(values))
    low, high = quantiles(rest if has_sidebands else excess, (_TAIL, 1 - _TAIL))
    low, high = min(low, carrier), max(high, carrier)
    return _Band(values, excess, carrier, (low + high) / 2, max(high - low, 16 * _CARRIER_CELLS))


def _resampled(band: _Band, count: int, filled: float) -> tuple[np.ndarray, float]:
    """The signal alone at unit power, and the share of that which is noise."""
    length, size = len(band.values), fast_length(math.ceil(_OVERSAMPLING * band.width))
    middle, reach = round(band.middle), round(_KEPT * band.width)
    cells = np.arange(max(0, middle - reach), min(length, middle + reach + 1))
    spectrum = np.zeros(size, np.complex64)
    spectrum[cells - middle] = band.values[cells]
    samples = ifft(spectrum, overwrite=True)[: size * count // length]
    total = float(power(band.values[cells]).sum()) + _TINY
    spare = max(0, len(samples) - _MOST_RESAMPLED) // 2
    samples = samples[spare : len(samples) - spare]
    samples *= np.float32((power(samples).mean() + 1e-30) ** -0.5)
    return samples, min(min(len(cells), filled * length) / total, 1.0)


def _spectrum_shape(band: _Band, filled: float) -> list[float]:
    """The carrier's share, how the power is spread, and the steepness of the edges."""
    sums = np.concatenate([[0], np.cumsum(band.excess, dtype=float)])
    total = max(float(sums[-1]), 1.0)

    def shares(edges: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges + 0.5, np.arange(len(sums)), sums)) / total

    carrier = shares(band.carrier + (_CARRIER_CELLS + 0.5) * np.array([-1, 1]))[0]
    edges = np.array([0, 0.03, 0.1, 0.2, 0.3, 0.38, 0.44, 0.48, 0.5, 0.515, 0.53, 0.55, 0.58, 0.7])
    upper, lower = (abs(shares(band.middle + side * band.width * edges)) for side in (1, -1))
    density = np.log((upper + lower) / np.diff(edges) + 2e-3)
    # Noise gives cells that scatter about their local mean by 1. Lines give more.
    inside = slice(max(0, round(band.middle - band.width / 2)), round(band.middle + band.width / 2))
    cells = band.excess[inside] + 1
    ragged = [np.log(np.mean(np.square(smooth(cells, w))) / cells.mean() ** 2) for w in (1, 9, 65)]
    # OFDM may leave out the subcarrier in its middle.
    middle = band.excess[
        round(band.middle - band.width / 50) : round(band.middle + band.width / 50) + 1
    ]
    notches = [
        np.log((smooth(middle, w).min(initial=1e9) + 1.1) / cells.mean()) for w in (5, 15, 45)
    ]
    off_middle = abs(band.carrier - band.middle) / band.width
    room = min(filled * len(band.values) / band.width, 1.6)
    return [carrier, off_middle, room, abs(upper - lower).sum(), *density, *ragged, *notches]


def _repetition(band: _Band, count: int) -> list[float]:
    """The autocorrelation's highest peak, as of a cyclic prefix, and its echo at twice the lag.

    Also the rhythm of the band's skirts, in which OFDM clicks from one symbol to the next.
    """
    cells, length = power(band.values), len(band.values)
    # With the spectrum levelled, its lines and its shape leave no long tails.
    levelled = cells / np.maximum(smooth(cells, band.width / 30), cells.mean())
    per_width = length / band.width
    alike = power(ifft(levelled.astype(np.complex64)))[: count // 2]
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
    clicks = power(ifft(skirts)).sum(0)[: skirts.shape[1] * count // length]
    clicks = clicks / (clicks.mean() + _TINY) - 1
    rhythm = np.real(ifft(power(fft(clicks, 2 * len(clicks)))))[6 : len(clicks) // 2]
    sigmas = rhythm.max(initial=0) / (float(clicks @ clicks) + _TINY) * math.sqrt(len(clicks))
    return [peak[1], *heights, math.log(lag / per_width + 1), np.log1p(clicks.var()), sigmas**0.5]


def _envelope(samples: np.ndarray, steady: np.ndarray, on: np.ndarray) -> list[float]:
    """How the amplitude is distributed, and how long it keeps its value."""
    powers, amplitude = power(samples), abs(samples)
    weighted = float(np.mean(powers * amplitude) / powers.mean())
    swing = amplitude - amplitude.mean()
    memory = _memory(swing, (1, 2, 3, 5, 8, 16, 40, 150, 600))
    pulses = runs(amplitude > weighted / 2)
    gaps = np.log(pulses[1:, 0] - pulses[:-1, 1]) if len(pulses) > 2 else np.zeros(1)
    lengths = np.log(pulses[:, 1] - pulses[:, 0])
    return [
        math.log(powers.var() + 1e-3),
        math.log(power(steady).var() + 1e-3),
        on.mean(),
        *_histogram(amplitude / weighted, 8, 1.6),
        *_histogram(abs(steady), 8, 2.0),
        *memory,
        math.log(len(pulses)),
        *(each for logs in (lengths, gaps) for each in (logs.mean(), logs.std())),
    ]


def _sidebands(samples: np.ndarray, carrier_widths: float) -> list[float]:
    """The power in phase with the strongest line and across it: AM has one, and FM the other."""
    centred = samples * phasor(-carrier_widths / _OVERSAMPLING * np.arange(len(samples)))
    run = min(4 * _RUN, len(samples) // 4)
    carrier = smooth(np.real(centred), run) + 1j * smooth(np.imag(centred), run)
    rest = (centred - carrier) * carrier.conj() / (abs(carrier) + _TINY)
    along, across = np.real(rest), np.imag(rest)
    levels = np.log([power(carrier).mean() + 1e-3, along.var() + 1e-4, across.var() + 1e-4])
    return [*levels, levels[1] - levels[2], *_shape(along), _shape(across)[1]]


def _cyclic_lines(samples: np.ndarray) -> list[float]:
    """The two strongest lines in the square and in the fourth power, and where they lie."""
    square = np.square(samples)
    found = []
    fourth = np.square(square) / (abs(square) + np.float32(1e-6))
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
    turning = block_sums((powers - powers.mean()) * phasor(-rate * np.arange(count)), run)
    turning = smooth(np.real(turning), 5) + 1j * smooth(np.imag(turning), 5)
    middles, places = (np.arange(len(turning)) + 0.5) * run, np.arange(count)
    cycles = rate * places + np.interp(places, middles, np.unwrap(np.angle(turning))) / math.tau
    instants = np.interp(np.arange(math.ceil(cycles[0]), cycles[-1]), cycles, places)
    symbols = matched_filter(samples, instants, rate, root_raised_cosine(0.35))
    sizes = abs(symbols)
    if (heard := sizes[sizes > 1e-3 * sizes.mean()]).size < 4:
        heard = symbols = sizes = np.ones(4, np.float32)
    scale = math.sqrt(np.mean(np.square(heard)))
    found = [*clock, math.log(np.square(heard / scale).var() + 1e-3)]
    found += _histogram(heard / scale, 10, 1.8)
    unit = symbols / (sizes + np.float32(_TINY))
    for _ in range(3):  # The second, fourth and eighth power.
        unit = np.square(unit)
        raised = unit * np.square(sizes / np.float32(scale))
        (line,) = _lines(raised, 1)
        step = complex(np.vdot(raised[:-1], raised[1:]) / (np.vdot(raised, raised) + _TINY))
        found += [abs(line.place), *line[1:], abs(step), step.real]
    return found


def _frequency(samples: np.ndarray) -> list[float]:
    """How the instantaneous frequency is distributed, how it moves, and whether it has a clock."""
    frequency = discriminate(samples)
    weights = np.minimum(abs(samples[1:] * samples[:-1]), 1)
    swing = (frequency - frequency @ weights / (weights.sum() + _TINY)) * weights
    found = [math.log(swing.std() + 1e-4), *_memory(swing, (1, 2, 3, 5, 8, 16, 40, 150))]
    for run in (2, 6, 20):  # For symbols of three lengths.
        sums = np.cumsum(swing)
        mean = (sums[run:] - sums[:-run]) / run
        heard = mean[weights[run // 2 :][: len(mean)] > 0]
        if len(heard) < _RUN or len(mean) < 2 * _RUN:
            found += [0.0] * 15
            continue
        skew, kurtosis = _shape(heard)
        change = np.square(mean[run:] - mean[:-run])
        clock = _clock(np.minimum(change, 6 * change.mean()), 0.1 / run)
        found += [math.log(heard.std() / swing.std() + 1e-3), skew, kurtosis]
        # Two tones give 1 here, however unequally they are used, and audio 3.
        found += [math.log(max(math.exp(kurtosis) - skew**2, 0.5)), *clock[1:], clock.place * run]
        found += _histogram(abs(heard - heard.mean()) / (heard.std() + _TINY), 8, 2.4)
    found += _lines(swing.astype(np.complex64), 1)[0][1:]  # Audio that is one tone.
    for lag in (4, 16, 48):  # A chirp turns against itself at a steady rate.
        turned = samples[lag:] * samples[:-lag].conj()
        bend = complex(np.vdot(turned[:-lag], turned[lag:]) / (np.vdot(turned, turned) + _TINY))
        found += [abs(bend), bend.real]
    for length in (16, 64):  # The share of a short spectrum that its peak has.
        rows = samples[: len(samples) // length * length].reshape(-1, length)[:128]
        spectra = power(fft(rows, 2 * length))
        found.append(float(spectra.max(1, initial=0).sum() / (spectra.sum() + _TINY)))
    return found


def _clock(values: np.ndarray, lowest: float) -> _Line:
    """The most prominent line of a real series, above `lowest` cycles a sample."""
    spectrum = power(np.fft.rfft(values - values.mean(), size := fast_length(len(values))))
    first = min(math.ceil(lowest * size), len(spectrum) - 8)
    # A filtered signal's envelope has no power beyond its width, and no floor to judge by.
    at, prominence = _strongest(spectrum[first:] + 0.02 * spectrum[first:].mean(), 1)[0]
    height = spectrum[first + at - 1 : first + at + 2]
    place = first + at + float(height[-1] - height[0]) / (float(height.sum()) + 1e-30)
    return _Line(place / size, prominence, math.sqrt(height.sum()) / (abs(values).sum() + _TINY))


def _lines(values: np.ndarray, count: int, length: int = 2 * _SEGMENT) -> list[_Line]:
    """The strongest lines of a complex series, in the mean spectrum of its segments."""
    length = min(len(values), length)
    rows = values[: len(values) // length * length].reshape(-1, length)
    spectrum = np.fft.fftshift(power(fft(rows, size := fast_length(length))).mean(0))
    spectrum = smooth(spectrum, 3) + 0.02 * spectrum.mean()
    total = abs(rows).sum(1).mean() + _TINY
    return [
        _Line(at / size - 0.5, prominence, math.sqrt(3 * spectrum[at]) / total)
        for at, prominence in _strongest(spectrum, count)
    ]


def _strongest(spectrum: np.ndarray, count: int) -> list[tuple[int, float]]:
    """The place and log prominence of the cells that stand highest over the continuum."""
    width = min(len(spectrum), max(_FLOOR_CELLS, len(spectrum) // 64))
    groups = spectrum[: len(spectrum) // width * width].reshape(-1, width)
    medians = np.partition(groups, width // 2, axis=1)[:, width // 2]
    floor = np.interp(np.arange(len(spectrum)), (np.arange(len(medians)) + 0.5) * width, medians)
    ratio, found = spectrum / (floor + 1e-30), []
    for _ in range(count):
        at = int(ratio.argmax())
        found.append((at, math.log(ratio[at] + 1)))
        ratio[max(0, at - width // 2) : at + width // 2] = 0
    return found


def _memory(values: np.ndarray, lags: tuple[int, ...]) -> list[float]:
    """The autocorrelation of a series without a mean."""
    energy = float(values @ values) + _TINY
    return [float(values[lag:] @ values[:-lag]) / energy for lag in lags]


def _shape(values: np.ndarray) -> tuple[float, float]:
    """The size of the skewness, and the logarithm of the kurtosis. A few clicks do not count."""
    scaled = np.clip((values - values.mean()) / (values.std() + _TINY), -4, 4)
    squares = scaled * scaled
    variance = float(squares.mean()) + _TINY
    skew = abs(float(squares @ scaled)) / len(values) / variance**1.5
    return skew, math.log(float(squares @ squares) / len(values) / variance**2 + 1e-3)


def _histogram(values: np.ndarray, bins: int, top: float) -> list[float]:
    """The root of each bin's share. The last takes all beyond."""
    places = np.minimum(values * np.float32(bins / top), bins - 1).astype(np.intp)
    return np.sqrt(np.bincount(places, minlength=bins) / len(values)).tolist()
