"""Whether parts of a spectrum are one frequency-modulated signal."""

import numpy as np

from .kernel import NOISE_BINS
from .spectrogram import Spectrogram

_SAMPLES = 16384
_CHUNK = 256


def is_one_envelope(
    frame: Spectrogram,
    blocks: range,
    columns: slice,
    keep: np.ndarray,
    floor: np.ndarray,
    powers: np.ndarray,
) -> bool:
    """Independent signals with these powers would beat. FM and FSK keep a constant envelope."""
    beating = 1 - float(((powers / powers.sum()) ** 2).sum())
    if keep.sum() > 12:
        # One carrier that rules the stretch examined would pass for FM.
        level = (frame.power(_stretch(blocks, columns), columns).mean(0) - floor[columns]) * keep
        top = float(np.convolve(level, np.ones(4)).max() / max(level.sum(), 1e-37))
        beating = min(beating, 1 - top**2)
    if beating < 0.1:
        return False
    swing, doubt = envelope_swing(frame, blocks, columns, keep, floor)
    return swing < 0.45 * beating and swing < beating - 2 * doubt


def _stretch(blocks: range, columns: slice) -> range:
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
    power = np.square(np.abs(frame.baseband(_stretch(blocks, columns), columns, keep).samples))
    # Judged in chunks, so that slow fading, and the silence around a burst, do not count.
    size = min(_CHUNK, len(power)) if keep.sum() > 12 else len(power)
    chunks = power[: len(power) // size * size].reshape(-1, size).astype(float)
    chunks = chunks[chunks.mean(1) >= 0.5 * chunks.mean(1).max()]
    noise = float(floor[columns] @ keep) / NOISE_BINS
    signal = chunks.mean() - noise
    if signal <= 0:
        return np.inf, np.inf
    from_noise = (2 * signal * noise + noise**2) / signal**2
    looks = chunks.size * keep.sum() / (1.25 * len(keep) + 12)
    return chunks.var(1).mean() / signal**2 - from_noise, 3 * from_noise / np.sqrt(looks)
