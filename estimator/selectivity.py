"""The selectivity curve: what one tone leaves in each bin of a windowed DFT."""

import numpy as np
from numpy.typing import ArrayLike

from .window import require_window


def selectivity(offset_bins: ArrayLike, a: float = 1.0, size: int | None = None) -> np.ndarray:
    """DFT / N in bin i of the windowed tone exp(j2πλk/N), where `offset_bins` is λ − i.

    With `size` the curve is exact (equations 10 and 19). Without, it is the approximation
    for large N (equation 20). The real tone A·cos(2πλk/N + φ) is two such curves:
    A/2 · (exp(jφ)·selectivity(λ − i) + exp(−jφ)·selectivity(−λ − i)).
    """
    require_window(a, size)
    offset = np.asarray(offset_bins, np.float64)
    curve = _rectangular(offset, size)
    if a:
        curve = curve - a / 2 * (_rectangular(offset - 1, size) + _rectangular(offset + 1, size))
    return curve / (1 + a)


def selectivity_factors(
    frequency_bins: ArrayLike, bin_index: ArrayLike, size: int, phase_rad: ArrayLike = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The main shape, the periodicity and the mirror effect (equations 14 to 16).

    DFT / N of the unwindowed tone A·cos(2πλk/N + φ) is A/2 · exp(jφ) times their product.
    The mirror factor is not finite where the mirror lies exactly on the bin.
    """
    require_window(0, size)
    frequency, index = np.asarray(frequency_bins, np.float64), np.asarray(bin_index)
    offset, mirror_offset = frequency - index, -frequency - index
    shape = _main_shape(offset)
    periodicity = 1 / _main_shape(offset / size)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.expm1(2j * np.pi * offset / size) / np.expm1(2j * np.pi * mirror_offset / size)
        mirror = 1 - np.exp(-2j * (np.asarray(phase_rad) + np.pi * offset)) * ratio
    return shape, periodicity, mirror


def _main_shape(offset: np.ndarray) -> np.ndarray:
    return np.sinc(offset) * np.exp(1j * np.pi * offset)


def _rectangular(offset: np.ndarray, size: int | None) -> np.ndarray:
    if size is None:
        return _main_shape(offset)
    offset = wrap_bins(offset, size)
    return np.sinc(offset) / np.sinc(offset / size) * np.exp(1j * np.pi * (1 - 1 / size) * offset)


def wrap_bins(bins: np.ndarray, size: int) -> np.ndarray:
    """The alias from −N/2 up to N/2."""
    return bins - size * np.floor(bins / size + 0.5)
