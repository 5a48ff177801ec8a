"""The noise floor under a spectrum: it follows slopes and cliffs, and bridges signals."""

import numpy as np
from scipy.ndimage import binary_dilation, grey_opening, label, median_filter, uniform_filter1d

_POINTS = 512
_WIDTHS = (0.02, 0.06, 0.15, 0.3)
_PROMINENCE_DB = 2.0
LEAST_FLOOR = 1e-14
"""As a share of the strongest bin. Below it lies only the rounding of complex64."""


def noise_floor(power: np.ndarray, blocks: int, real: bool, least: float = 0.0) -> np.ndarray:
    """Noise power per bin, from the mean power of `blocks` blocks."""
    size = len(power)
    least = max(LEAST_FLOOR * float(power.max()), least, 1e-30)
    pool = max(1, size // _POINTS)
    first = size // 2 if real else 0
    count = (size - first) // pool
    cells = np.sort(power[first : first + count * pool].reshape(count, pool), axis=1)
    level = (cells[:, (pool - 1) // 2] + cells[:, pool // 2]) / 2
    level_db = median_filter(10 * np.log10(np.maximum(level, least)), 3, mode="mirror")
    scatter_db = 4.34 / np.sqrt(blocks * max(1, pool / 3))

    floor_db = level_db
    if (covered := _under_signals(level_db, scatter_db)).any() and not covered.all():
        clear = np.flatnonzero(~covered)
        floor_db = np.interp(np.arange(count), clear, _smooth(level_db[clear], scatter_db))
    else:
        floor_db = _smooth(level_db, scatter_db)
    centres = first + pool * np.arange(count) + (pool - 1) / 2
    # A median of mean powers lies a little under their mean.
    levels = 10 ** (floor_db / 10) / (1 - 1 / (3 * blocks))
    floor = np.interp(np.arange(size), centres, levels).astype(np.float32)
    if real:
        floor[1:first] = floor[:first:-1]
    return floor


def _smooth(level_db: np.ndarray, scatter_db: float) -> np.ndarray:
    """Averaged where that stays within the scatter, so that cliffs keep their shape."""
    rough = median_filter(level_db, 5, mode="mirror")
    smooth = uniform_filter1d(rough, 9, mode="mirror")
    return np.clip(smooth, rough - 2 * scatter_db, rough + 2 * scatter_db)


def _under_signals(level_db: np.ndarray, scatter_db: float) -> np.ndarray:
    """Humps that stop growing when measured from farther out. A passband's top never does."""
    count = len(level_db)
    covered = np.zeros(count, bool)
    for share in _WIDTHS:
        width = max(7, round(share * count)) | 1
        padded = np.pad(level_db, 2 * width, mode="edge")
        height = (padded - grey_opening(padded, width))[2 * width : -2 * width]
        if height.max() < _PROMINENCE_DB:
            continue
        farther = (padded - grey_opening(padded, 2 * width - 1))[2 * width : -2 * width]
        humps, _ = label(height > 0.3 + 3 * scatter_db)
        for hump in np.unique(humps[height > _PROMINENCE_DB + 4 * scatter_db]):
            inside = humps == hump
            if farther[inside].max() < 1.4 * height[inside].max() + 2 * scatter_db:
                covered |= inside
    return binary_dilation(covered)
