"""FFTs along the last axis: by FFTW for single precision and a fast length, else by SciPy."""

import bisect

import numpy as np
import scipy.fft

from ..compiled import SampleRows, kernel
from . import fftw
from .profiles import power

ROUNDING = 1e-14
"""The noise that complex64 adds, as a share of the strongest line's power."""

_LONGEST = 2**36
_FAST_LENGTHS = sorted(
    odd << twos
    for odd in (3**threes * 5**fives for threes in range(23) for fives in range(16))
    for twos in range((_LONGEST // odd).bit_length())
)


def fft(values: np.ndarray, length: int | None = None, overwrite: bool = False) -> np.ndarray:
    return _transform(values, length or values.shape[-1], overwrite, False)


def ifft(values: np.ndarray, overwrite: bool = False) -> np.ndarray:
    return _transform(values, values.shape[-1], overwrite, True)


def power_spectrum(values: np.ndarray, length: int | None = None) -> np.ndarray:
    return power(fft(values, length))


def shifted(spectrum: np.ndarray) -> np.ndarray:
    """In rising frequency: `np.fft.fftshift` along the last axis, in a fifth of its time."""
    half = (spectrum.shape[-1] + 1) // 2
    return np.concatenate([spectrum[..., half:], spectrum[..., :half]], axis=-1)


def fast_length(least: int) -> int:
    """The next length that has no prime factor over 5."""
    return least and _FAST_LENGTHS[bisect.bisect_left(_FAST_LENGTHS, least)]


def _transform(values: np.ndarray, length: int, overwrite: bool, inverse: bool) -> np.ndarray:
    is_suited = values.dtype.char in "fF" and values.size and fast_length(length) == length
    if not (is_suited and (plan := fftw.guess(length))):
        by_scipy = scipy.fft.ifft if inverse else scipy.fft.fft
        return np.asarray(by_scipy(values, length, overwrite_x=overwrite))
    rows = np.ascontiguousarray(values, np.complex64).reshape(-1, values.shape[-1])
    in_place = overwrite and length == rows.shape[1]
    spectra = rows if in_place else np.empty((len(rows), length), np.complex64)
    _transform_rows(rows, spectra, inverse, plan.executor, plan.address)
    return spectra.reshape(*values.shape[:-1], length)


@kernel
def _transform_rows(
    rows: SampleRows, spectra: SampleRows, inverse: bool, executor: int, plan: int
) -> None:
    """The inverse is the forward transform of the row read backwards, so one plan serves both."""
    length = spectra.shape[1]
    source, spare = np.empty(length, np.complex64), np.empty(length, np.complex64)
    count, scale = min(length, rows.shape[1]), np.float32(1 / length)
    for at in range(count, length):
        source[at] = 0
    for index in range(len(rows)):
        row, spectrum = rows[index], spectra[index]
        if inverse:
            source[0] = row[0] * scale
            for at in range(1, length):
                value = row[np.uint64(length - at)]
                source[np.uint64(at)] = complex(value.real * scale, value.imag * scale)
        else:
            for at in range(count):
                source[at] = row[at]
        is_aligned = spectrum.ctypes.data % fftw.ALIGNMENT == 0
        target = spectrum if is_aligned else spare
        fftw.execute(executor, plan, source.ctypes.data, target.ctypes.data)
        for at in range(0 if is_aligned else length):
            spectrum[at] = spare[at]
