"""The noise floor under a spectrum: it follows slopes and cliffs, and bridges signals."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .envelope import envelope_swing
from .humps import leading, opening, runs, widened
from .spectrogram import Spectrogram

_POINTS = 512
_WIDTHS = (0.02, 0.06, 0.15, 0.3)
_WIDEST = 0.55
_PROMINENCE_DB = 2.0
_CLIFF_DB = 20.0
_NOTCH_DB = 4.0
_ROUNDING = 1e-14
"""As a share of the strongest bin. Below it lies only the rounding of complex64."""


def noise_floor(frame: Spectrogram, power: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Noise power per bin, from a frame's mean power."""
    size, first = frame.size, frame.first_column
    least = max(_ROUNDING * float(power.max()), least, 1e-30)
    pool = max(1, size // _POINTS)
    count = (size - first) // pool
    cells = np.sort(power[first : first + count * pool].reshape(count, pool), axis=1)
    level = (cells[:, (pool - 1) // 2] + cells[:, pool // 2]) / 2
    level_db = median_filter(10 * np.log10(np.maximum(level, least)), 3, mode="mirror")
    scatter_db = 4.34 / np.sqrt(frame.blocks * max(1, pool / 3))

    if frame.real and (edge := _audio_passband(level_db)) < count:
        inner = _bridged(level_db[2:edge], scatter_db, passband=True)
        floor_db = np.r_[np.minimum(level_db[:2], inner[0]), inner, level_db[edge:]]
    else:
        floor_db = _bridged(level_db, scatter_db, passband=False)
    centres = first + pool * np.arange(count) + (pool - 1) / 2
    floor = np.interp(np.arange(size), centres, 10 ** (floor_db / 10)).astype(np.float32)
    if frame.real:
        floor[1:first] = floor[:first:-1]
        return floor
    # The two ends of the band are neighbours, and leak into each other.
    ends = np.r_[-pool - 1 : pool + 2]
    floor[ends] = floor[ends].max()
    if np.ptp(floor_db) > 6 and _is_one_station(frame, floor):
        floor = np.minimum(floor, 10 ** (np.sort(floor_db)[count // 30] / 10))
    return floor


def _audio_passband(level_db: np.ndarray) -> int:
    """Where a receiver's audio ends: all before it lies far above most that follows."""
    lowest_before = np.minimum.accumulate(level_db[2:])
    beyond = np.median(level_db[len(level_db) // 2 :])
    inside = leading(lowest_before > beyond + _CLIFF_DB) + 2
    if inside < 9:
        return len(level_db)
    shelf_db = np.quantile(level_db[2:inside], 0.35)
    return int(np.flatnonzero(level_db[:inside] >= shelf_db - 1.5)[-1]) + 1


def _is_one_station(frame: Spectrogram, floor: np.ndarray) -> bool:
    """Whether what looks like a passband has a constant envelope, as FM filling the band does."""
    share = min(1.0, float((floor - floor.min()).sum() / frame.mean_power.sum()))
    if share < 0.1:
        return False
    lowest, keep = np.full(frame.size, floor.min()), np.ones(frame.size, bool)
    swing, _ = envelope_swing(frame, range(frame.blocks), slice(0, frame.size), keep, lowest)
    # Noise with this share of the power would swing by share·(2 - share), beside any carrier.
    return swing < 0.6 * share * (2 - share)


def _bridged(level_db: np.ndarray, scatter_db: float, passband: bool) -> np.ndarray:
    # A slight notch must not make humps of the floor on either side of it.
    filled_db = -opening(-level_db, 7)
    notch = filled_db - level_db < _NOTCH_DB
    covered = _under_signals(np.where(notch, filled_db, level_db), scatter_db, passband)
    if covered.all() or not covered.any():
        return _smooth(level_db, scatter_db)
    clear = np.flatnonzero(~covered)
    bridged = np.interp(np.arange(len(level_db)), clear, _smooth(level_db[clear], scatter_db))
    return np.minimum(bridged, level_db + 3 * scatter_db)


def _smooth(level_db: np.ndarray, scatter_db: float) -> np.ndarray:
    """Averaged where that stays within the scatter, so that cliffs keep their shape."""
    rough = median_filter(level_db, 5, mode="nearest")
    smooth = uniform_filter1d(rough, 9, mode="nearest")
    return np.clip(smooth, rough - 1.5 * scatter_db, rough + 1.5 * scatter_db)


def _under_signals(level_db: np.ndarray, scatter_db: float, passband: bool) -> np.ndarray:
    """Humps that stop growing when measured from farther out. A passband's top never does."""
    count, prominence_db = len(level_db), _PROMINENCE_DB + 4 * scatter_db
    covered = np.zeros(count, bool)
    if np.ptp(level_db) < _PROMINENCE_DB:
        return covered
    # Within a known passband, its own noise is what lies beyond either end.
    ends = [np.quantile(level_db, 0.2)] * 2 if passband else level_db[[0, -1]]
    extended = np.concatenate(
        [np.full(2 * count + 14, ends[0]), level_db, np.full(2 * count + 14, ends[1])]
    )
    for share in (*_WIDTHS, 0.9 if passband else _WIDEST):
        width = max(7, round(share * count)) | 1
        padded = extended[2 * (count + 7 - width) : 3 * count + 14 + 2 * width]
        height = (padded - opening(padded, width))[2 * width : -2 * width]
        if height.max() < prominence_db:
            continue
        farther = (padded - opening(padded, 2 * width - 1))[2 * width : -2 * width]
        for start, stop in runs(height > 0.3 + 3 * scatter_db).tolist():
            own = slice(start, stop)
            if covered[own].all() or height[own].max() <= prominence_db:
                continue
            # A narrow signal on a passband's shoulder must not vouch for the shoulder.
            counted = ~widened(covered[own], 1) | (covered[own].mean() > 0.12)
            if not counted.any():
                continue
            top_db, farther_db = height[own][counted].max(), farther[own][counted].max()
            top = start + np.flatnonzero(height[own] > top_db - 10)
            # Only a passband is this wide and also lies around the centre.
            centred = abs(top[0] + top[-1] - count) < 0.6 * np.ptp(top)
            if share == _WIDEST and (top_db < 10 or centred):
                continue
            if top_db > max(prominence_db, (farther_db - 2 * scatter_db) / 1.4):
                covered[own] = True
    return widened(covered, 1)
