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
    count = min(len(blocks), max(4, 2 * _SAMPLES // (columns.stop - columns.start)))
    first = blocks.start + (len(blocks) - count) // 2
    if count < 2:
        return False
    power = np.square(np.abs(frame.baseband(range(first, first + count), columns, keep).samples))
    # Judged in chunks, so that slow fading, and the silence around a burst, do not count.
    size = min(_CHUNK, len(power)) if keep.sum() > 8 else len(power)
    chunks = power[: len(power) // size * size].reshape(-1, size).astype(float)
    chunks = chunks[chunks.mean(1) >= 0.5 * chunks.mean(1).max()]
    noise = float(floor[columns] @ keep) / NOISE_BINS
    signal = chunks.mean() - noise
    if signal <= 0:
        return False
    swing = (np.median(chunks.var(1)) - 2 * signal * noise - noise**2) / signal**2
    looks = chunks.size * keep.sum() / (1.25 * len(keep) + 12)
    doubt = 3 * (2 * signal * noise + noise**2) / signal**2 / np.sqrt(looks)
    beating = 1 - float(((powers / powers.sum()) ** 2).sum())
    return swing < 0.45 * beating and swing < beating - 2 * doubt
