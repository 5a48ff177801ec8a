"""The noise's shape over frequency: it follows slopes and cliffs, and bridges signals."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ..dsp.fourier import ROUNDING
from ..dsp.profiles import low_quantile, opening, runs, widened
from ..spectra.spectrogram import Spectrogram

STOPBAND_DB = 20.0
"""How far under the passband's top the stop band begins."""
HUMP_RISE = 2.5
"""A floor whose top is so many times its foot may be one station that fills the passband."""
NARROWEST_FILTER_HZ = 100.0
"""A narrower hump is no filtered noise, but a carrier that the ionosphere has spread."""

_POINTS = 512  # The floor's resolution across the band.
_WIDTHS = (0.02, 0.06, 0.15, 0.3)  # Shares of the band that are bridged, in turn.
_WIDEST, _WIDEST_IN_PASSBAND = 0.55, 0.9  # A wider hump is the passband.
_DEEPEST_NOISE_DB = 65.0  # Under a wide signal. A lower shelf is a stop band, even above another.
_PROMINENCE_DB = 2.0  # Less is a passband's ripple.
_PLAIN_DB = 10.0  # A hump so high is no ripple.
_NOTCH_DB = 4.0  # A deeper notch is real, and the floor follows it.
_CLIFF_DB = 2.0  # From one point to the next.
_GROWTH = 1.4  # A signal's height grows by less than this when judged from twice as far out.
_AUDIO_LOW_END = 0.15  # Audio begins within this share of where it ends.
_OFF_CENTRE = 0.25  # Of its width, that the two edges of a channel's filter differ by.
_FLAT_SHARE = 0.5  # Of a channel's width, over which its noise is level.
_SHELF_SHARE = 0.12  # Of the band. So long a level stretch is no filter's slope.
_SHELF_RANGE = 1.6  # The highest power on such a shelf over the lowest.
_NARROW_POINTS = 7  # A strong line's skirts.


def noise_floor(frame: Spectrogram, power: np.ndarray, blocks: int) -> np.ndarray:
    """Noise power per bin, from each bin's mean `power` over so many blocks."""
    size, first = frame.size, frame.first_column
    least = max(ROUNDING * float(power.max()), 1e-30)
    pool = max(1, size // _POINTS)
    count = (size - first) // pool
    cells = np.sort(power[first : first + count * pool].reshape(count, pool), axis=1)
    level = (cells[:, (pool - 1) // 2] + cells[:, pool // 2]) / 2
    floor_db = median_filter(10 * np.log10(np.maximum(level, least)), 3, mode="mirror")
    scatter_db = 4.34 / np.sqrt(blocks * max(1, pool / 3))

    if inside := (_audio_passband if frame.real else _channel_passband)(floor_db):
        floor_db[inside] = _bridged(floor_db[inside], scatter_db, passband=True)
        below, above = floor_db[: inside.start], floor_db[inside.stop :]
        np.minimum(below, floor_db[inside.start], out=below)
        for outside in () if frame.real else (below[::-1], above):  # A stop band only falls.
            outside[:] = np.minimum(outside, np.minimum.accumulate(outside) + _PROMINENCE_DB)
    else:
        floor_db = _bridged(floor_db, scatter_db, passband=False)
    if size * frame.bin_hz < NARROWEST_FILTER_HZ:
        floor_db = np.minimum(floor_db, low_quantile(floor_db, 0.25) + _PROMINENCE_DB)
    if pool > 1:  # A cliff's edge lies somewhere between two points.
        highest_db = maximum_filter1d(floor_db, 3)
        floor_db = np.where(highest_db - floor_db > _CLIFF_DB, highest_db, floor_db)
    centres = first + pool * np.arange(count) + (pool - 1) / 2
    floor = np.interp(np.arange(size), centres, 10 ** (floor_db / 10)).astype(np.float32)
    if frame.real:
        floor[1:first] = floor[:first:-1]
    else:  # The two ends of the band are neighbours, and leak into each other.
        ends = np.arange(-pool - 1, pool + 2)
        floor[ends] = floor[ends].max()
    return floor


def passband_of(frame: Spectrogram, floor: np.ndarray) -> np.ndarray:
    """True for the bins that hear the antenna."""
    points = floor[frame.first_column :: max(1, frame.size // _POINTS)]
    # In a spectrum of few bins the floor may have followed a line, which is no passband.
    top = -low_quantile(-points, max(_WIDTHS[1], min(_NARROW_POINTS / len(points), 0.75)))
    inside = floor > top * 10 ** (-STOPBAND_DB / 10)
    inside[: frame.first_column] = False
    return inside


def level_beside(floor: np.ndarray) -> float:
    """The noise beside a station that the floor has followed: its lowest shelf, or else its foot.

    The foot may lie deep in a narrow stop band.
    """
    levels, count = np.sort(floor), max(1, int(_SHELF_SHARE * len(floor)))
    foot, top = float(levels[len(levels) // 30]), levels[len(levels) * 9 // 10]
    shelves = levels[count // 2 :][: len(levels) - count]
    shelves = shelves[levels[count:] < _SHELF_RANGE * levels[:-count]]
    return float(shelves[0]) if len(shelves) and foot < shelves[0] < top / HUMP_RISE else foot


def _audio_passband(level_db: np.ndarray) -> slice | None:
    """The flat top of a receiver's audio, where that ends in a cliff."""
    for start, stop in _over_the_stop_band(level_db)[:1]:
        if start <= _AUDIO_LOW_END * stop + 1 and stop < len(level_db):
            shelf_db = low_quantile(level_db[start:stop], 0.35) - _PROMINENCE_DB
            top = start + np.flatnonzero(level_db[start:stop] >= shelf_db)
            first = min(max(top[0], 2), int(_AUDIO_LOW_END * stop) + 2)
            return slice(first, top[-1] + 1) if top[-1] - first >= _NARROW_POINTS else None
    return None


def _channel_passband(level_db: np.ndarray) -> slice | None:
    """The flat top of a filter around the centre, if nothing outside it is as strong."""
    humps = _over_the_stop_band(level_db)
    if len(humps) != 1 or (width := humps[0][1] - humps[0][0]) < 2 * _NARROW_POINTS:
        return None
    start, stop = humps[0]
    shelf_db = low_quantile(level_db[start:stop], 0.35)
    top = start + np.flatnonzero(level_db[start:stop] >= shelf_db - _PROMINENCE_DB)
    is_centred = abs(top[0] + top[-1] - len(level_db)) < _OFF_CENTRE * width
    is_flat = np.mean(abs(level_db[start:stop] - shelf_db) < _PROMINENCE_DB) > _FLAT_SHARE
    is_alone = level_db.max() == level_db[start:stop].max()
    return slice(top[0], top[-1] + 1) if is_centred and is_flat and is_alone else None


def _over_the_stop_band(level_db: np.ndarray) -> list[list[int]]:
    """Start and stop of each stretch, wider than a line, that is far over the lowest levels."""
    broad_db = opening(level_db, _NARROW_POINTS)
    least_db = max(low_quantile(level_db, 0.1) + STOPBAND_DB, broad_db.max() - _DEEPEST_NOISE_DB)
    return runs(broad_db > least_db).tolist()


def _bridged(level_db: np.ndarray, scatter_db: float, passband: bool) -> np.ndarray:
    # A slight notch must not make signals of the floor on either side of it.
    filled_db = -opening(-level_db, _NARROW_POINTS)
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
    """Peaks that stop growing when measured from farther out. A passband's top never does."""
    count, prominence_db = len(level_db), _PROMINENCE_DB + 4 * scatter_db
    covered = np.zeros(count, bool)
    if np.ptp(level_db) < _PROMINENCE_DB:
        return covered
    # Within a known passband, its own noise is what lies beyond either end.
    ends = [low_quantile(level_db, 0.2)] * 2 if passband else level_db[[0, -1]]
    margin = 2 * (count + _NARROW_POINTS)
    extended = np.concatenate([np.full(margin, ends[0]), level_db, np.full(margin, ends[1])])
    for share in (*_WIDTHS, _WIDEST_IN_PASSBAND if passband else _WIDEST):
        width = max(_NARROW_POINTS, round(share * count)) | 1
        padded = extended[margin - 2 * width : margin + count + 2 * width]
        height = (padded - opening(padded, width))[2 * width : -2 * width]
        if height.max() < prominence_db:
            continue
        farther = (padded - opening(padded, 2 * width - 1))[2 * width : -2 * width]
        for start, stop in runs(height > 0.3 + 3 * scatter_db).tolist():
            own = slice(start, stop)
            if height[own].max() <= prominence_db or covered[own].all():
                continue
            # A narrow signal on a passband's shoulder must not vouch for the shoulder.
            counted = ~widened(covered[own], 1) | (covered[own].mean() > 1 / 8)
            if not counted.any():
                continue
            top_db, farther_db = height[own][counted].max(), farther[own][counted].max()
            top = start + np.flatnonzero(height[own] > top_db - _PLAIN_DB)
            # Only a passband is this wide and also lies around the centre.
            centred = abs(top[0] + top[-1] - count) < 0.6 * np.ptp(top)
            if share == _WIDEST and (top_db < _PLAIN_DB or centred):
                continue
            if top_db > max(prominence_db, (farther_db - 2 * scatter_db) / _GROWTH):
                covered[own] = True
    return widened(covered, 1)
