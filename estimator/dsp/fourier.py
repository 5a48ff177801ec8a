"""FFTs along the last axis: by FFTW for single precision and a fast length, else by SciPy."""

import bisect

import numpy as np
import scipy.fft

from ..compiled import Floats, SampleRows, Samples, kernel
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


def mean_periodogram(
    samples: np.ndarray, taper: np.ndarray, hop: int, length: int | None = None
) -> np.ndarray:
    """Welch's: the mean `power_spectrum` of tapered segments `hop` apart, in rising frequency."""
    count = (len(samples) - len(taper)) // hop + 1
    segments = np.zeros((count, length or len(taper)), np.complex64)
    _cut_segments(np.ascontiguousarray(samples, np.complex64), taper / count**0.5, hop, segments)
    return shifted(np.add.reduce(power(fft(segments, overwrite=True))))


@kernel
def _cut_segments(samples: Samples, taper: Floats, hop: int, segments: SampleRows) -> None:
    for row in range(len(segments)):
        for at in range(len(taper)):
            value = samples[np.uint64(row * hop + at)]
            segments[row, at] = complex(value.real * taper[at], value.imag * taper[at])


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
    source = np.empty(length, np.complex64)
    count, scale = min(length, rows.shape[1]), np.float32(1 / length)
    for at in range(count, length):
        source[at] = 0
    # Where a row of the result may be out of line, FFTW writes to a spare one.
    start, stride = np.int64(spectra.ctypes.data), spectra.strides[0]
    is_aligned = start % fftw.ALIGNMENT == 0 and stride % fftw.ALIGNMENT == 0
    spare = np.empty(0 if is_aligned else length, np.complex64)
    for row in range(len(rows)):
        if inverse:
            source[0] = rows[row, 0] * scale
            for at in range(1, length):
                value = rows[row, np.uint64(length - at)]
                source[np.uint64(at)] = complex(value.real * scale, value.imag * scale)
        else:
            for at in range(count):
                source[at] = rows[row, at]
        target = start + row * stride if is_aligned else np.int64(spare.ctypes.data)
        fftw.execute(executor, plan, source.ctypes.data, target)
        for at in range(len(spare)):
            spectra[row, at] = spare[at]
