"""The paper's family of windows."""

from functools import lru_cache

import numpy as np


def window(size: int, a: float = 1.0) -> np.ndarray:
    """w(k) = (1 − a·cos(2πk/N)) / (1 + a): rectangular at 0, Hamming at 0.852, Hann at 1."""
    require_window(a, size)
    return (1 - a * np.cos(2 * np.pi * np.arange(size) / size)) / (1 + a)


@lru_cache(maxsize=32)
def hann(size: int) -> np.ndarray:
    """In single precision, and shared between callers, so not to be changed."""
    taper = window(size).astype(np.float32)
    taper.flags.writeable = False
    return taper


def require_window(a: float, size: int | None = None) -> None:
    if not 0 <= a <= 1:
        raise ValueError(f"The window's a must be from 0 (rectangular) to 1 (Hann), not {a}")
    if size is not None and (size < 1 or size % 1):
        raise ValueError(f"The block size must be a whole number of samples, not {size}")
