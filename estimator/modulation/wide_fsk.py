"""The midpoint of FSK whose shift is at least about twice its symbol rate.

Each stay on a tone is measured as a short carrier of its own. That needs no clock and no
continuous phase, and works where the noise in the whole channel outweighs the signal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.fourier import fft
from ..dsp.mixing import phasor
from ..dsp.profiles import mean, median, power
from .fit import regress
from .packets import Packet
from .scheme import Frequency, Lock, Scheme
from .tones import Tones, edge_rate, shortest_run, slice_tones

_WINDOW_SNR = 18.0
"""Noise then outdoes the tone in about one window in a thousand."""
_SHORTEST_WINDOW = 4
_HOPS_PER_WINDOW = 3
_ON_TONE = 0.15
"""In shifts."""
_LEAST_ON_TONE = {2: 0.65, 4: 0.55}
"""The share of the time, for each number of tones. A sine wave scores 0.56 and 0.45."""
_ON_TONE_WITHOUT_CLOCK = 0.8
_USABLE_BAND = 0.45
"""In cycles a sample. A tone further out may be the remains of one that the channel cut off."""
_FEWEST_STAYS = 10
_RAREST_TONE = 0.06
"""Of the stays. Noise puts a stray one between two tones, which does not make them four."""
LEAST_INDEX = 1.7
_SETTLING = 0.1
"""The part of a symbol, at each end of a stay, that is left out besides the glide."""
_LEAST_SYMBOL_SNR = 15.0
"""Below this Es/N0, edges go missing and bias the tones."""
_LONGEST_PIECE = 4
"""In symbols. A longer stay needs a better first guess than the windows give."""
_PROBES = (0.3, 0.5, 0.7)
_PULL_DOUBT = 0.3
"""The uncertainty of the correction for rounded edges, as a share of it."""
_OUTLIER = 7.0
"""In median misses: 4.7 sigma."""
_MOST_SPREAD = 0.12
"""In shifts. All but a few stays lie this near their tones."""


def follow(packet: Packet, scheme: Scheme) -> Lock | None:
    return _measure(packet, scheme.levels, packet.rate_hz / scheme.chip_rate_hz)


def find_scheme(packet: Packet, bandwidth_hz: float) -> Scheme | None:
    needed = _WINDOW_SNR * packet.noise / (1 - packet.noise)
    ridge = _ridge(packet.samples, max(needed, 2 * packet.rate_hz / bandwidth_hz))
    for levels in (2, 4) if ridge else ():
        if not (found := ridge and _stays(packet, ridge, levels)):
            continue
        tones, edges, _, _ = found
        symbol = shortest_run(np.diff(edges))
        if tones.shift * symbol > LEAST_INDEX and (lock := _measure(packet, levels, symbol)):
            _, baud, shift_hz = lock
            if not baud and mean(abs(tones.misses) < _ON_TONE) < _ON_TONE_WITHOUT_CLOCK:
                continue
            chip_rate_hz = baud or packet.rate_hz / symbol
            return Scheme("fsk", baud, shift_hz, "tones", bandwidth_hz, chip_rate_hz, levels)
    return None


class _Ridge(NamedTuple):
    """The strongest frequency in each of many short windows, in cycles a sample."""

    frequency: np.ndarray
    places: np.ndarray
    window: int


class _Stays(NamedTuple):
    tones: Tones
    edges: np.ndarray
    """Between the stays, in samples."""
    symbols: np.ndarray
    glide: float
    """How many samples a change of tone takes."""


def _ridge(samples: np.ndarray, length: float) -> _Ridge | None:
    window = max(_SHORTEST_WINDOW, round(length))
    if len(samples) < _FEWEST_STAYS * window:
        return None
    hop, size = math.ceil(window / _HOPS_PER_WINDOW), 2 ** math.ceil(math.log2(2 * window))
    rows = np.lib.stride_tricks.sliding_window_view(samples, window)[::hop]
    spectra = abs(fft(rows, size))
    peak, row = spectra.argmax(axis=1), np.arange(len(rows))
    below, top, above = (spectra[row, (peak + at) % size] for at in (-1, 0, 1))
    frequency = (peak + 0.5 * (above - below) / (2 * top - below - above + 1e-9)) / size
    frequency -= np.rint(frequency)
    # The median of three removes a lone window that noise has won.
    a, b, c = frequency[:-2], frequency[1:-1], frequency[2:]
    middle = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return _Ridge(middle, row[1:-1] * hop + (window - 1) / 2, window)


def _measure(packet: Packet, levels: int, symbol: float) -> Lock | None:
    """For symbols that are about `symbol` samples long."""
    ridge = _ridge(packet.samples, 0.6 * symbol)
    stays = ridge and _stays(packet, ridge, levels)
    if not ridge or not stays or symbol * (1 - packet.noise) < _LEAST_SYMBOL_SNR * packet.noise:
        return None
    pieces = _pieces(stays, len(packet.samples), symbol)
    # A single sample has no frequency.
    first, lengths, symbols, jumps = (each[pieces[1] > 1] for each in pieces)
    if len(first) < _FEWEST_STAYS:
        return None
    middle = len(packet.samples) / 2
    # The last column is the pull of the neighbouring tones on a stay whose edges are rounded.
    columns = np.array([lengths**0, first + lengths / 2 - middle, symbols, jumps / lengths**2])
    if np.ptp(lengths) < symbol / 2:
        # Stays of one length cannot show it, and it then leaves the midpoint alone.
        columns = columns[:3]
    ridge_at = (np.interp(first + at * lengths, ridge.places, ridge.frequency) for at in _PROBES)
    expected = median(np.transpose(list(ridge_at)))
    values, weights = _stay_frequencies(packet.samples, first, lengths, expected)
    fitted, _ = _regress_robustly(columns, values, weights)
    values, weights = _stay_frequencies(packet.samples, first, lengths, fitted @ columns)
    fitted, sigmas = _regress_robustly(columns, values, weights)
    misses = abs(values - fitted @ columns)
    if not np.percentile(misses, 85) < _MOST_SPREAD * fitted[2]:
        return None
    pull = _regress_robustly(columns[:3], values, weights)[0][0] - fitted[0]
    hz, sigma = packet.rate_hz, math.hypot(sigmas[0], _PULL_DOUBT * pull)
    found = Frequency(middle / hz, fitted[0] * hz, sigma * hz, fitted[1] * hz**2, sigmas[1] * hz**2)
    rate = edge_rate(stays.edges, np.diff(stays.symbols) > 0, 1 / symbol, halves=True)
    return Lock(found, rate and rate * hz, float(fitted[2] * hz))


def _pieces(stays: _Stays, count: int, symbol: float) -> tuple[np.ndarray, ...]:
    """The settled parts of the stays: first sample, length, symbol, and the jumps at both ends."""
    settling = max(1, round(_SETTLING * symbol + 0.75 * stays.glide))
    edges, jumps = np.ceil(stays.edges).astype(np.intp), np.diff(stays.symbols)
    first = np.concatenate([[0], edges]) + settling
    lengths = np.concatenate([edges, [count]]) - settling - first
    parts = np.ceil(lengths / (_LONGEST_PIECE * symbol)).astype(np.intp)
    parts *= lengths >= max(2, symbol / 4)
    stay = np.repeat(np.arange(len(parts)), parts)
    part = np.arange(len(stay)) - (np.cumsum(parts) - parts)[stay]
    lengths, jumps = lengths[stay] // parts[stay], np.concatenate([[0], jumps, [0]])
    ends = jumps[stay] * (part == 0) - jumps[stay + 1] * (part == parts[stay] - 1)
    return first[stay] + part * lengths, lengths, stays.symbols[stay], ends


def _regress_robustly(
    columns: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Without the stays that are far off, as one with a symbol hidden in it is."""
    misses = abs(values - regress(columns * weights, values * weights)[0] @ columns) * weights
    kept = misses <= _OUTLIER * median(misses)
    return regress((columns * weights)[:, kept], (values * weights)[kept])


def _stays(packet: Packet, ridge: _Ridge, levels: int) -> _Stays | None:
    samples, least_share = packet.samples, _LEAST_ON_TONE[levels]
    times = ridge.places - len(samples) / 2
    tones = slice_tones(ridge.frequency, times, levels)
    if tones is None or mean(abs(tones.misses) < _ON_TONE) < least_share:
        return None
    if abs(tones.centre) + tones.shift * (levels - 1) / 2 > _USABLE_BAND:
        return None
    starts = np.flatnonzero(np.diff(tones.symbols, prepend=np.inf))
    counts = np.diff(starts, append=len(tones.symbols))
    # A tone that is only passed through is not a stay.
    starts, counts = starts[counts > 1], counts[counts > 1]
    symbols = tones.symbols[starts]
    changes = np.flatnonzero(np.diff(symbols))
    rough = (ridge.places[(starts + counts - 1)[changes]] + ridge.places[starts[changes + 1]]) / 2
    symbols = np.concatenate([symbols[:1], symbols[changes + 1]])
    stays_on = np.bincount((symbols + (levels - 1) / 2).astype(np.intp), minlength=levels)
    if len(symbols) < _FEWEST_STAYS * levels / 2 or stays_on.min() < _RAREST_TONE * len(symbols):
        return None

    offsets = np.arange(-ridge.window, ridge.window + 1)
    near = samples.take(np.rint(rough).astype(np.intp)[:, None] + offsets, mode="clip")
    centres = tones.centre + tones.drift * (rough - len(samples) / 2)
    before, after = (
        near * phasor(-np.outer(centres + tones.shift * side, offsets))
        for side in (symbols[:-1], symbols[1:])
    )
    amplitude = np.sqrt(np.maximum(power(near).mean(axis=1) - packet.noise, (1 - packet.noise) / 2))
    leaves, arrives = (
        _holds_for(before, amplitude),
        len(offsets) - _holds_for(after[:, ::-1], amplitude),
    )
    edges = np.rint(rough) + offsets[0] - 0.5 + (leaves + arrives) / 2
    # Strictly rising, so that no stay has a length of nothing.
    edges = np.maximum.accumulate(edges) + np.linspace(0, 1e-3, len(edges))
    return _Stays(tones, edges, symbols, max(0.0, float(median(arrives - leaves))))


def _holds_for(rows: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """For how many samples each row keeps its phase, so that its sum grows."""
    growth = abs(rows.cumsum(axis=1)) - np.outer(amplitude / 2, np.arange(rows.shape[1]))
    return growth.argmax(axis=1) + 1


def _stay_frequencies(
    samples: np.ndarray, first: np.ndarray, lengths: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step of Newton's method towards each stay's frequency, and the inverse of its sigma."""
    starts = np.cumsum(lengths) - lengths
    into = np.arange(lengths.sum()) - np.repeat(starts, lengths)
    since = into - np.repeat((lengths - 1) / 2, lengths)
    values = samples[np.repeat(first, lengths) + into]
    values *= phasor(-np.repeat(expected, lengths) * since)
    total, moment = np.add.reduceat(values, starts), np.add.reduceat(values * since, starts)
    inertia = (lengths**2 - 1) / 12 * (power(total) + 1e-12)
    return expected + np.imag(moment * total.conj()) / inertia / (2 * np.pi), np.sqrt(
        inertia / lengths
    )
