"""Random scenes of a busy ISM band: brief packets that each open with a preamble."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from subbin.receiver import StreamInfo

from . import field

_NOISE_RMS = 0.002
"""Of I and of Q."""
_GUARD_S = 0.025
"""Packets on one channel that lie closer would count as one."""


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def packet(random: np.random.Generator, rate_hz: float) -> tuple[np.ndarray, float]:
    """4 to 50 ms of OOK, FSK or GFSK at 0 Hz and an amplitude of 1, and its width."""
    kind, baud = random.choice(["fsk", "gfsk", "ook"]), log_uniform(random, 4e3, 50e3)
    bits = random.integers(0, 2, max(64, round(baud * log_uniform(random, 0.004, 0.05))))
    if random.random() < 0.4:  # Manchester coding.
        bits[1::2] = 1 - bits[: len(bits) // 2 * 2 : 2]
    preamble = round(random.uniform(0.1, 0.5) * len(bits))
    bits[:preamble] = np.arange(preamble) % 2
    symbol = rate_hz / baud
    keying = bits[(np.arange(int(len(bits) * symbol)) / symbol).astype(int)].astype(float)
    if kind == "ook":
        return gaussian_filter1d(keying, 0.5 + 0.05 * symbol), 2 * baud
    if kind == "gfsk":
        keying = gaussian_filter1d(keying, 0.265 * symbol)  # A BT of 0.5.
    deviation_hz = min(baud * log_uniform(random, 0.2, 2), 60e3)
    cycles = np.cumsum(2 * keying - 1) * deviation_hz / rate_hz
    return np.exp(2j * np.pi * cycles), 2 * deviation_hz + baud


def ism_band(seed: int) -> field.Recording:
    """Up to 30 packets of 12 to 35 dB over the noise in their band, of which none collide."""
    random = np.random.default_rng([4, seed])
    rate_hz, seconds = float(random.choice([1e6, 2.4e6])), log_uniform(random, 0.15, 1.3)
    samples = random.standard_normal(2 * int(rate_hz * seconds), np.float32).view(np.complex64)
    labels, taken = [], np.zeros((0, 4))
    for _ in range(random.integers(6, 30)):
        sent, width_hz = packet(random, rate_hz)
        offset_hz = random.uniform(-1, 1) * (0.45 * rate_hz - width_hz)
        first = random.integers(len(samples) - len(sent))
        start_s, end_s = first / rate_hz, (first + len(sent)) / rate_hz
        lows = start_s - _GUARD_S / 2, offset_hz - 1.25 * width_hz
        highs = end_s + _GUARD_S / 2, offset_hz + 1.25 * width_hz
        if ((taken[:, :2] < highs) & (lows < taken[:, 2:])).all(1).any():
            continue
        taken = np.vstack([taken, lows + highs])
        power = 10 ** (random.uniform(12, 35) / 10) * 2 * width_hz / rate_hz
        cycles = offset_hz / rate_hz * np.arange(len(sent)) + random.random()
        samples[first : first + len(sent)] += math.sqrt(power) * sent * np.exp(2j * np.pi * cycles)
        band = {"low_hz": offset_hz - width_hz / 2, "high_hz": offset_hz + width_hz / 2}
        labels.append({"start_s": start_s, "end_s": end_s} | band)
    samples *= _NOISE_RMS
    return field.Recording(f"ism {seed}", {"signals": labels}, samples, StreamInfo(rate_hz=rate_hz))
