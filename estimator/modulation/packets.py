"""Cuts a channel into the packets between its silences, and readies them for squaring."""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.fourier import fast_length, fft, ifft
from ..dsp.profiles import mean, moments, power, runs

FEWEST_SAMPLES = 64
_SILENT_SHARE = 0.1
"""Of the signal's power. BPSK's own dips are too short to fall so far over a block."""
_SHORTEST_BLOCK = 16
_SILENCE_SIGMAS = 5.0
_OVERSAMPLING = 2.5
"""Samples per hertz of bandwidth: enough that no line of the square or fourth power aliases."""
_FLAT, _STOP = 0.55, 0.75
"""The channel filter's edges, in bandwidths from the centre."""
_MOST_LOPSIDED = 0.25
_TAIL = 0.06
"""The share of the power beyond each of the two points that give the band's middle."""
_NOISE_DOUBT = 1.3
"""A few dozen symbols may show this much less noise than they have."""


class Packet(NamedTuple):
    samples: np.ndarray
    """complex64 of unit power, if noise of the same density filled the whole rate."""
    rate_hz: float
    noise: float
    """The noise's share of that power."""
    filled: float = 1.0
    """The share of the rate that it does fill."""

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


def block_sums(values: np.ndarray, length: int) -> np.ndarray:
    return values[: len(values) // length * length].reshape(-1, length).sum(axis=1)


def moving_mean(values: np.ndarray, length: int) -> np.ndarray:
    """Centred, and over fewer values towards the ends."""
    half, count = min(length // 2, len(values)), len(values)
    if half < 1:
        return values
    sums = np.zeros(count + 2 * half + 1, np.result_type(values, np.float64))
    np.cumsum(values, dtype=sums.dtype, out=sums[half + 1 : half + 1 + count])
    sums[half + 1 + count :] = sums[half + count]
    places = np.arange(count)
    taken = np.minimum(places, half) + np.minimum(places[::-1], half) + 1
    return (sums[2 * half + 1 :] - sums[:count]) * (1 / taken)


def unwrapped(points: np.ndarray) -> np.ndarray:
    """Their phases in cycles, each within half a cycle of the one before."""
    cycles = np.angle(points).astype(float) / math.tau
    cycles[1:] -= np.rint(cycles[1:] - cycles[:-1]).cumsum()
    return cycles


def find_packets(samples: np.ndarray, noise_power: float) -> list[slice]:
    """Where the transmitter is on, longest first."""
    powers = power(samples)
    blocks = block_sums(powers, _SHORTEST_BLOCK).astype(np.float64) / _SHORTEST_BLOCK
    excess = blocks - noise_power
    if not excess.sum() > 0:
        return []
    # Weighted by power, which is the level while on. A crash must not set it.
    ranked = np.sort(excess)[::-1]
    level = ranked[np.argmax(np.cumsum(ranked) >= excess.sum() / 2)]
    wanted = (_SILENCE_SIGMAS * (level + noise_power) / level) ** 2
    smoothing = round(wanted / _SHORTEST_BLOCK)
    found = runs(moving_mean(excess, smoothing) > _SILENT_SHARE * level)
    # The blocks at each end hold the edges, and some silence.
    inner = found + (smoothing // 2 + 1) * np.array([1, -1]) * (found != [0, len(blocks)])
    inner = np.where(inner == len(blocks), len(samples), inner * _SHORTEST_BLOCK)
    ordered = sorted(inner.tolist(), key=lambda span: span[0] - span[1])
    return [slice(first, end) for first, end in ordered if end - first >= FEWEST_SAMPLES]


def middle(span: slice, most: int) -> slice:
    spare = max(0, span.stop - span.start - most) // 2
    return slice(span.start + spare, span.stop - spare)


def normalized(
    samples: np.ndarray, rate_hz: float, noise_power: float, filled: float = 1.0
) -> Packet:
    """`noise_power` is the density times the rate."""
    total = mean(power(samples)) + (1 - filled) * noise_power or 1.0
    noise = min(noise_power / total, 0.99)
    return Packet(samples * np.float32(total**-0.5), rate_hz, noise, filled)


def band_limited(packet: Packet, bandwidth_hz: float) -> Packet:
    """Without the noise beside the signal, and oversampled. The first sample keeps its time."""
    count = len(packet.samples)
    size = fast_length(count + 16)
    wanted = math.ceil(size * _OVERSAMPLING * bandwidth_hz / packet.rate_hz)
    new_size = fast_length(wanted)
    bins_per_width = bandwidth_hz * size / packet.rate_hz
    reach = max(1, min(int((_STOP + _MOST_LOPSIDED) * bins_per_width), size // 2, new_size // 2))
    spectrum = fft(packet.samples, size)
    kept = np.concatenate([spectrum[-reach:], spectrum[:reach]])
    place = np.arange(-reach, reach, dtype=np.float32) / np.float32(bins_per_width)
    # With unbalanced data, the middle of the band is not the centre of power.
    shares = np.cumsum(power(kept) - np.float32(packet.noise * count))
    edges = [place[np.argmax(shares > share * shares[-1])] for share in (_TAIL, 1 - _TAIL)]
    centre = min(max(float(sum(edges)) / 2, -_MOST_LOPSIDED), _MOST_LOPSIDED)
    gain = ((_STOP - abs(place - centre)) / (_STOP - _FLAT)).clip(0, 1)
    kept *= gain
    narrow = np.zeros(max(new_size, 2), np.complex64)
    narrow[:reach], narrow[-reach:] = kept[reach:], kept[:reach]
    ratio = len(narrow) / size
    samples = ifft(narrow * ratio, overwrite=True)
    noise_power = packet.noise * min(float(gain @ gain) / size, packet.filled)
    cut = normalized(samples[: math.ceil(count * ratio)], packet.rate_hz * ratio, noise_power)
    # A floor that was read too high would excuse any misfit, but noise must show in the envelope.
    shown = 1 - math.sqrt(max(0.0, 1 - moments(power(cut.samples))[1]))
    return cut._replace(noise=min(cut.noise, _NOISE_DOUBT * shown))


def discriminate(samples: np.ndarray) -> np.ndarray:
    """The frequency between each sample and the next, in cycles a sample."""
    return np.angle(samples[1:] * samples[:-1].conj()) * np.float32(0.5 / np.pi)
