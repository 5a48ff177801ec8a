"""The maximum-likelihood tone in white noise, and its standard uncertainty."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .blocks import map_blocks
from .interpolate import offset_from_ratio
from .selectivity import wrap_bins

_MAX_STEPS = 20
_LONGEST_STEP_BINS = 0.25
_SETTLED_BINS = 1e-7
_EDGE_BINS = 0.05
_FALSE_ALARMS_PER_BLOCK = 1e-3
# A search over all frequencies gives noise about this many chances in each bin.
_CHANCES_PER_BIN = 4


class RefinedTone(NamedTuple):
    """The fields of `Tone`, and the standard uncertainty of the frequency."""

    frequency_bins: np.ndarray
    amplitude: np.ndarray
    phase_rad: np.ndarray
    sigma_bins: np.ndarray
    """Infinite where the tone does not stand out from the noise, so that it may be none."""


class _Fit(NamedTuple):
    """The best amplitude and phase at one frequency, and the energy that they explain."""

    phasor: np.ndarray
    energy: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray

    @property
    def step(self) -> np.ndarray:
        """Newton's step in frequency, always uphill."""
        return np.clip(self.slope / np.abs(self.curvature), -_LONGEST_STEP_BINS, _LONGEST_STEP_BINS)


def refine(blocks: ArrayLike) -> RefinedTone:
    """The one tone that fits each block best. Samples run along the last axis.

    All else in the block counts as white noise. A silent block, or a real one whose
    strongest part is at 0 or N/2, gives NaN with an infinite sigma.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return RefinedTone(*map_blocks(_refine_rows, blocks))


def _refine_rows(rows: np.ndarray) -> RefinedTone:
    size, real = rows.shape[1], np.isrealobj(rows)
    limits = (_EDGE_BINS, size / 2 - _EDGE_BINS) if real else (-np.inf, np.inf)
    grid = _folded(rows)
    frequency = np.clip(_first_guess(rows), *limits)
    fit = _fit(grid, frequency, size, real)
    for _ in range(_MAX_STEPS):
        if not (np.abs(fit.step) > _SETTLED_BINS).any():
            break
        frequency = np.clip(frequency + fit.step, *limits)
        fit = _fit(grid, frequency, size, real)
    found = (np.abs(fit.step) <= _SETTLED_BINS) & (fit.curvature < 0)
    found &= (limits[0] < frequency) & (frequency < limits[1])

    components = grid.view(np.float64)
    energy = np.einsum("bpq,bpq->b", components, components)
    # The subtraction cannot resolve a residual below the rounding of the two sums.
    residual = np.maximum(energy - fit.energy, 1e-14 * energy)
    freedom = (size if real else 2 * size) - 3
    sigma = np.sqrt(2 * residual / freedom / -fit.curvature)
    false_alarms = _CHANCES_PER_BIN * size * (residual / energy) ** (freedom / 2)

    phasor = np.where(found, fit.phasor * np.exp(-1j * np.pi * frequency * (1 - 1 / size)), np.nan)
    return RefinedTone(
        np.where(found, wrap_bins(frequency + fit.step, size), np.nan),
        np.abs(phasor),
        np.angle(phasor),
        np.where(found & (false_alarms < _FALSE_ALARMS_PER_BLOCK), sigma, np.inf),
    )


def _first_guess(rows: np.ndarray) -> np.ndarray:
    """The paper's ratio of the two points half a bin either side of the highest.

    A window, or a search in whole bins, would lose a weak tone to the noise.
    """
    size, real = rows.shape[1], np.isrealobj(rows)
    transform = scipy.fft.rfft if real else scipy.fft.fft
    magnitude = np.abs(np.asarray(transform(rows, 2 * size)))
    peak = magnitude.argmax(axis=1)
    if real:
        peak = np.clip(peak, 1, size - 1)
    below, above = (magnitude[np.arange(len(rows)), (peak + at) % (2 * size)] for at in (-1, 1))
    return (peak - 1) / 2 + offset_from_ratio(below / above, 0)


def _folded(rows: np.ndarray) -> np.ndarray:
    """Each block as a near-square matrix, padded with zeros, in double precision."""
    count, size = rows.shape
    width = math.isqrt(size)
    height = -(-size // width)
    grid = np.zeros((count, height * width), np.complex128)
    grid[:, :size] = rows
    return grid.reshape(count, height, width)


def _transform(grid: np.ndarray, frequency: np.ndarray, size: int) -> np.ndarray:
    """The DFT about the block's middle at any frequency, and two derivatives: shape (3, blocks).

    The mixer is the product of a factor per row of the grid and one per column, so it takes
    2√N exponentials and not N, and the sums are matrix products.
    """

    def mixer(samples: np.ndarray) -> np.ndarray:
        rate = -2j * np.pi * samples / size
        return np.exp(frequency[:, None, None] * rate) * np.vander(rate, 3, increasing=True).T

    _, height, width = grid.shape
    by_row, by_column = mixer(np.arange(height) * width - (size - 1) / 2), mixer(np.arange(width))
    sums = (by_row @ grid @ by_column.transpose(0, 2, 1)).T
    return np.array([sums[0, 0], sums[0, 1] + sums[1, 0], sums[0, 2] + 2 * sums[1, 1] + sums[2, 0]])


def _fit(grid: np.ndarray, frequency: np.ndarray, size: int, real: bool) -> _Fit:
    """About the middle of a block, cosine and sine are orthogonal, so each is fitted alone."""
    transform = _transform(grid, frequency, size)
    cosine_norm = sine_norm = np.array([[size], [0], [0]])
    if real:
        overlap = _mirror_overlap(frequency, size)
        cosine_norm, sine_norm = (cosine_norm + overlap) / 2, (sine_norm - overlap) / 2
    cosine, sine = (
        _project(np.real(transform), cosine_norm),
        _project(np.imag(transform), sine_norm),
    )
    return _Fit(cosine[0] + 1j * sine[0], *(cosine + sine)[1:])


def _project(product: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """The coefficient product/norm, and the energy product²/norm with its two derivatives."""
    coefficient = product[0] / norm[0]
    slope = coefficient * (2 * product[1] - coefficient * norm[1])
    curvature = 2 * (product[1] - coefficient * norm[1]) ** 2 / norm[0]
    curvature += coefficient * (2 * product[2] - coefficient * norm[2])
    return np.array([coefficient, coefficient * product[0], slope, curvature])


def _mirror_overlap(frequency: np.ndarray, size: int) -> np.ndarray:
    """Σ cos(2ωt) over the block, and its two derivatives by the frequency in bins."""
    per_bin = 2 * np.pi / size
    omega = per_bin * frequency
    value = np.sin(size * omega) / np.sin(omega)
    slope = (size * np.cos(size * omega) - value * np.cos(omega)) / np.sin(omega)
    curvature = (1 - size**2) * value - 2 * slope / np.tan(omega)
    return np.array([value, slope * per_bin, curvature * per_bin**2])
