"""The pulses of on-off keying: whether they are Morse, and their rate."""

import math

import numpy as np

from ..dsp.profiles import mean, median, power, runs
from .packets import Packet, moving_mean
from .scheme import Scheme
from .tones import edge_rate, shortest_run

_KEYING_SNR = 25.0
"""After smoothing. Noise then seldom crosses half the amplitude."""
_FEWEST_PULSES = 8
_SHORTEST_FLAT_TOP = 5
"""In samples. Any shape looks flat in fewer."""
_KEYING_LAGS, _FEWEST_SYMBOLS = (1.5, 4.0), 16
"""Data turns the phase within a symbol, and a pulse's chirp does not. A symbol lasts so many
inverse bandwidths, and a packet holds so many symbols."""
_SHORTEST_MORSE_DOT_S = 0.02
"""60 words a minute."""
WIDEST_MORSE_HZ = 500.0
"""With its key clicks."""


def find_scheme(packet: Packet, bandwidth_hz: float) -> Scheme | None:
    """Pulses of a plain carrier, with flat tops and silence between them."""
    powers, noise = power(packet.samples), packet.noise * packet.filled
    level = (mean(powers**2) - 2 * noise**2) / (1 - packet.noise) - 4 * noise
    if level < 1.1 * (1 - packet.noise):
        return None
    # The channel is centred on the carrier, so a mean over a few samples keeps it.
    envelope = abs(moving_mean(packet.samples, int(_KEYING_SNR * packet.noise / level)))
    high = envelope[envelope > 0.5 * math.sqrt(level)]
    top = median(high) if len(high) else np.inf
    on = envelope > top / 2
    pulses = runs(on)[1:-1]
    if len(pulses) < _FEWEST_PULSES:
        return None
    lengths = pulses[:, 1] - pulses[:, 0]
    if median(lengths) < _SHORTEST_FLAT_TOP:
        return None
    is_flat = mean(abs(envelope[on] / top - 1) < 0.25) > 0.75
    gaps = pulses[1:, 0] - pulses[:-1, 1]
    is_silent = median(envelope[(pulses[1:, 0] + pulses[:-1, 1]) // 2]) < 0.25 * top
    shortest = min(shortest_run(lengths), shortest_run(gaps))
    # BPSK's gaps are no longer than its edges, and its phase reverses across them.
    if not is_flat or not is_silent or mean(envelope[~on] < 0.25 * top) < 0.72:
        return None
    if _coherence(packet.samples * on, pulses, bandwidth_hz / packet.rate_hz) < 0.8:
        return None
    if shortest > _SHORTEST_MORSE_DOT_S * packet.rate_hz:
        return Scheme("cw")
    rate = None
    # Edges that are few samples apart would show the sample rate as a clock.
    if shortest > 5 and min(lengths.max(), gaps.max()) > 1.5 * shortest:
        edges, rising = pulses.ravel().astype(float), np.arange(pulses.size) % 2 == 0
        rate = edge_rate(edges, rising, 2 / (shortest_run(lengths) + shortest_run(gaps)))
    return Scheme("ook", rate and rate * packet.rate_hz)


def _coherence(samples: np.ndarray, pulses: np.ndarray, width: float) -> float:
    """1 where every pulse is a plain carrier, and little for packets that carry data."""
    length = float(median(pulses[:, 1] - pulses[:, 0]))
    smoothed = moving_mean(samples, int(min(length / 4, 1 / width)))
    lag = min(max(length / _FEWEST_SYMBOLS, _KEYING_LAGS[0] / width), _KEYING_LAGS[1] / width)
    lag = max(1, round(min(length / 3, lag)))
    turns = smoothed[lag:] * smoothed[:-lag].conj()
    sums = np.add.reduceat(turns, np.minimum(pulses[:, 0], len(turns) - 1))
    return float(abs(sums).sum() / abs(turns[pulses[0, 0] :]).sum())
