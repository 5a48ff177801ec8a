"""From a flash to the band and the times of whatever made it."""

import numpy as np

from .canvas import Canvas
from .humps import freedom, leading, run_at, smooth
from .switching import Activity, activity
from .tone import chi2_limit
from .transform import ROW_BLOCKS

NARROW_BINS = 12
_WIDEST_HZ = 300e3
_DWELLING_HZ = 10e3


def band_at(canvas: Canvas, rows: slice, column: int, width: int) -> slice | None:
    """The columns around a flash that are within 12 dB of it; None if it is gone."""
    count = ROW_BLOCKS * (rows.stop - rows.start)
    usual = canvas.usual[column : column + width].sum()
    if canvas.level[rows, column : column + width].sum() < 1.25 * count * usual:
        return None
    reach = 64 * width + round(_WIDEST_HZ / canvas.frame.bin_hz / 2)
    view = slice(max(canvas.frame.first_column, column - reach), column + reach)
    excess = canvas.level[rows, view].sum(0) / count - canvas.usual[view]
    cell = slice(column - view.start, column - view.start + width)
    for _ in range(4):
        level = smooth(excess, width)
        peak = cell.start + int(level[cell].argmax())
        noise = canvas.usual[view] * np.float32(1.5 / np.sqrt(count * max(1, width / 2)))
        above = level > np.minimum(np.maximum(0.06 * level[peak], noise), 0.5 * level[peak])
        run = run_at(above, peak)
        cell = slice(max(0, run.start - 1), min(len(level), run.stop + 1))
        if (run.stop - run.start) // 3 <= width:
            break
        width = (run.stop - run.start) // 3
    return with_its_path(canvas, slice(view.start + cell.start, view.start + cell.stop))


def with_its_path(canvas: Canvas, band: slice) -> slice:
    """A band, widened over where the same signal goes during the frame."""
    reach = 8 + round(_DWELLING_HZ / canvas.frame.bin_hz)
    view = slice(max(canvas.frame.first_column, band.start - reach), band.stop + reach)
    excess = canvas.mean[view] - canvas.usual[view]
    inner = slice(band.start - view.start, band.stop - view.start)
    above = excess > np.maximum(0.05 * excess[inner].max(), 0.5 * canvas.usual[view])
    if canvas.wiped is not None:
        above &= ~canvas.wiped[:, view].any(0)
    above[inner] = True
    path = run_at(above, inner.start)
    return slice(view.start + path.start, view.start + path.stop)


def run_around(canvas: Canvas, band: slice) -> slice:
    """`band` with whatever steady signals it touches."""
    busy = canvas.busy.copy()
    busy[band] = True
    return run_at(busy, band.start)


def skirts(canvas: Canvas, band: slice) -> slice:
    """`band`, and as far to each side as the spectrum keeps falling."""
    run = run_around(canvas, band)
    level = smooth(canvas.mean[run], (band.stop - band.start) / 3)
    sides = level[: band.start - run.start][::-1], level[band.stop - run.start :]
    below, above = (leading(side <= 3 * np.minimum.accumulate(side)) for side in sides)
    return slice(band.start - below, band.stop + above)


def is_spread(canvas: Canvas, run: slice) -> bool:
    """Whether a run is one wide signal, and no row of narrow ones."""
    level = np.sort(canvas.mean[run])
    return len(level) > 2 * NARROW_BINS and level[: len(level) * 4 // 5].sum() > 0.02 * level.sum()


def holds_its_power(canvas: Canvas, run: slice, band: slice, rows: slice) -> bool:
    """Whether a flash is only power moving about inside a signal: FM, or a Doppler shift."""
    floor = canvas.floor[run]
    level = canvas.level[: canvas.frame.blocks // ROW_BLOCKS + 1, run]
    total = np.sort(level[: canvas.frame.blocks // ROW_BLOCKS].sum(1)) / ROW_BLOCKS - floor.sum()
    middle = float(total[len(total) // 2])
    if not total[0] > 0.4 * middle > 0.2 * floor.sum():
        return False
    change = (level[rows].mean(0) - level.mean(0)) / ROW_BLOCKS
    gained = float(change[band.start - run.start : band.stop - run.start].sum())
    return -float(np.minimum(change + floor, 0).sum()) > 0.4 * gained


def is_seen_again(canvas: Canvas, band: slice, rows: slice) -> bool:
    """Whether a flash is only the skirt of what was found to be no burst."""
    excess = canvas.level[rows, band].mean(0) / ROW_BLOCKS - canvas.floor[band]
    return bool(excess[canvas.settled[band]].sum() > 0.9 * excess.sum() > 0)


def activity_in(canvas: Canvas, bands: list[slice], peak_blocks: range, chance: float) -> Activity:
    profile = canvas.profile(bands)
    each = np.concatenate([canvas.usual[band] for band in bands]).astype(float)
    bins = round(each.sum() ** 2 / (each @ each))
    floor = sum(float(canvas.bar[band].sum()) for band in bands)
    lowest = float(smooth(profile, 5).min())
    usual = min(each.sum(), lowest / float(chi2_limit(freedom(bins, 5), -3.0)))
    usual = max(usual, lowest, floor)
    return activity(canvas.frame, profile, usual, bins, peak_blocks, chance)


def other_tone(canvas: Canvas, band: slice, found: Activity) -> slice | None:
    """Where power goes while `band` is off, as the other tone of slow FSK."""
    frame = canvas.frame
    on = found.mask(frame.blocks, 0)
    share = np.add.reduceat(on, np.arange(0, frame.blocks, ROW_BLOCKS)) / frame.row_blocks
    swing = (share - share.mean()).astype(np.float32) @ canvas.level
    width = band.stop - band.start
    sums = smooth(swing, width) * width
    lowest = frame.first_column + int(sums[frame.first_column :].argmin())
    other = slice(max(0, lowest - width // 2), min(frame.size, lowest + width // 2 + 1))
    if (
        band.start <= lowest < band.stop
        or abs(lowest - band.start) * frame.bin_hz > 10 * _DWELLING_HZ
    ):
        return None
    # The two take turns: their sum is far steadier than either.
    one, two = (frame.power(range(frame.blocks), columns).sum(1) for columns in (band, other))
    one, two = one - canvas.floor[band].sum(), two - canvas.floor[other].sum()
    both = one + two
    on = both > 0.2 * both.max()
    if on.sum() < 8 or min(one.sum(), two.sum()) < 0.1 * both.sum():
        return None
    if np.quantile(both[on], 0.95) > 1.5 * np.median(both[on]):
        return None  # At times both are on.
    return other if both[on].std() < min(0.25 * both[on].mean(), 0.6 * one[on].std()) else None


def rests_on_a_carrier(canvas: Canvas, band: slice, found: Activity) -> bool:
    """Whether the silences still hold a carrier where the signal peaks, as with DCF77."""
    peak = band.start + int((canvas.mean - canvas.usual)[band].argmax())
    off = ~found.mask(canvas.frame.blocks, 1)
    quiet = canvas.usual[band] / 3
    if off.sum() >= 3:
        quiet = np.median(canvas.frame.power(range(canvas.frame.blocks), band)[off], axis=0)
    least = max(2.5 * canvas.floor[peak], 3e-4 * canvas.mean[peak], 0.5 * quiet.max())
    return bool(quiet[peak - band.start] > least)
