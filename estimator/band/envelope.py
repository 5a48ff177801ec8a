"""Whether parts of a spectrum are one frequency-modulated signal."""

import numpy as np

from .kernel import NOISE_BINS
from .spectrogram import Spectrogram

_SAMPLES = 8192


def is_one_envelope(
    frame: Spectrogram,
    blocks: range,
    columns: slice,
    keep: np.ndarray,
    floor: np.ndarray,
    powers: np.ndarray,
    core: np.ndarray,
) -> bool:
    """Independent signals with these powers would beat. FM and FSK keep a constant envelope.

    `core` is a part of `keep` that must be less steady without the rest than with it.
    """
    beating = 1 - float(((powers / powers.sum()) ** 2).sum())
    if len(keep) > 12:
        # Parts within a few bins of each other may be one carrier, which has no beat either.
        level = (
            frame.power(judged_blocks(blocks, columns), columns).mean(0) - floor[columns]
        ) * keep
        shares = np.maximum(level, 0) / max(np.maximum(level, 0).sum(), 1e-37)
        beating = min(beating, 1 - float(shares @ np.convolve(shares, np.ones(5), "same")))
    if beating < 0.1:
        return False
    swing, doubt = envelope_swing(frame, blocks, columns, keep, floor)
    if doubt > 0.15:
        return False
    steady = swing < 0.45 * beating and swing < 0.8 * beating - 2 * doubt
    if (core == keep).all() or swing > 0.8 * beating:
        return steady
    alone, _ = envelope_swing(frame, blocks, columns, core, floor)
    return swing < alone + doubt / 2 if steady else swing + doubt < 0.6 * min(alone, 1)


def judged_blocks(blocks: range, columns: slice) -> range:
    """Enough blocks to judge by, from the middle."""
    count = min(len(blocks), max(4, 2 * _SAMPLES // (columns.stop - columns.start)))
    first = blocks.start + (len(blocks) - count) // 2
    return range(first, first + count)


def envelope_swing(
    frame: Spectrogram, blocks: range, columns: slice, keep: np.ndarray, floor: np.ndarray
) -> tuple[float, float]:
    """The variance of a signal's power over its mean squared, and how far noise blurs that.

    It is 0 for FM and 1 for noise.
    """
    if len(blocks) < 2 or not keep.any():
        return np.inf, np.inf
    power = np.square(np.abs(frame.baseband(judged_blocks(blocks, columns), columns, keep).samples))
    loud = np.flatnonzero(power >= 0.3 * power.mean())  # Not the silence around a burst.
    power = power[loud[0] : loud[-1] + 1].astype(float)
    noise = float(floor[columns] @ keep) / NOISE_BINS
    signal = power.mean() - noise
    if signal <= 0:
        return np.inf, np.inf
    from_noise = (2 * signal * noise + noise**2) / signal**2
    looks = power.size * keep.sum() / (1.25 * len(keep) + 12)
    return power.var() / signal**2 - from_noise, 3 * from_noise / np.sqrt(looks)
