"""SciPy's FFTs along the last axis, with the types that they really have."""

import numpy as np
import scipy.fft


def fft(values: np.ndarray, length: int | None = None) -> np.ndarray:
    return np.asarray(scipy.fft.fft(values, length))


def ifft(values: np.ndarray) -> np.ndarray:
    return np.asarray(scipy.fft.ifft(values))


def power_spectrum(values: np.ndarray, length: int | None = None) -> np.ndarray:
    return np.square(np.abs(fft(values, length)))


def fast_length(least: int) -> int:
    return scipy.fft.next_fast_len(least) or least
