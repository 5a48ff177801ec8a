"""The outline of signals in a mean power spectrum. `excess` is power over the floor, per bin."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from .tone import chi2_limit

_VALLEY = 0.2
"""Two humps part where the spectrum falls to this share of the lower one."""

_SCALES = (1, 5, 21, 85)


def runs(mask: np.ndarray) -> np.ndarray:
    """Start and stop of each run of True, one a row."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def run_at(mask: np.ndarray, index: int) -> slice:
    """The run of True that holds `index`."""
    return slice(index - leading(mask[:index][::-1]), index + 1 + leading(mask[index + 1 :]))


def leading(mask: np.ndarray) -> int:
    """How many values are True before the first that is not."""
    return len(mask) if mask.all() else int(mask.argmin())


def freedom(bins: float, blocks: float) -> float:
    """Degrees of freedom of noise power summed over Hann bins and half-overlapping blocks."""
    return 2 * (bins / 1.94 + 0.48 / bins**0.3) * (0.947 * blocks + 0.053)


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    return values if width < 2 else uniform_filter1d(values, int(width) | 1, mode="nearest")


def widened(mask: np.ndarray, reach: int) -> np.ndarray:
    """True within `reach` places of a True."""
    result = mask.copy()
    for step in range(1, min(reach, len(mask) - 1) + 1):
        result[step:] |= mask[:-step]
        result[:-step] |= mask[step:]
    return result


def opening(values: np.ndarray, width: int) -> np.ndarray:
    """What is left when every hump narrower than `width` is shaved off, along the last axis."""
    return maximum_filter1d(minimum_filter1d(values, width), width)


def occupied(
    excess: np.ndarray, floor: np.ndarray, blocks: float, sigmas: float, least: float
) -> np.ndarray:
    """Bins in runs that rise `sigmas` over the noise, and at least `least` times the floor."""
    found = np.zeros(len(excess), bool)
    ratio = excess / floor
    for scale in _SCALES:
        if scale > 1 and scale > len(excess) / 6:
            break
        seed, edge = chi2_limit(freedom(scale, blocks), np.array([sigmas, 2.0])) - 1
        seed, edge = max(seed, least), max(edge, least / 3)
        # What finer scales found must not spread, yet it still vouches for the skirts around it.
        level = smooth(np.where(found, np.minimum(ratio, 2 * seed), ratio), scale)
        if not (seeds := np.flatnonzero(level > seed)).size:
            continue
        spans = runs(level > edge)
        spans = spans[np.diff(np.searchsorted(seeds, spans))[:, 0] > 0]
        if scale > 1:
            surplus = np.append(np.where(found, 0, ratio - np.float32(edge)), np.float32(0))
            spans = spans[np.add.reduceat(surplus, spans.ravel())[::2] > 0]
        for start, stop in spans.tolist():
            found[start:stop] = True
    return found


def split(
    excess: np.ndarray, noise: np.ndarray, start: int, stop: int, least: float = 0.0
) -> list[slice]:
    """Part a run at its deep valleys, down to parts of power `least`. `noise` is the scatter."""
    if stop - start < 5 or excess[start:stop].sum() <= least:
        return [slice(start, stop)]
    width = (stop - start) // 40
    if width > 1:
        low, high = quantiles(np.maximum(excess[start:stop], 1e-37), (0.05, 0.95))
        width = min(width, int(high - low) // 16)
    width = max(1, width)
    level = smooth(excess[start:stop], width)
    rim = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
    margin = 7 * noise[start:stop] / math.sqrt(max(1, width / 2))
    depth = np.where(rim - level > margin, np.maximum(level, 0) / np.maximum(rim, 1e-37), 1)
    # Far down a hump's side, even a shallow dip ends it.
    depth[(depth < 0.8) & (level < 0.08 * level.max())] *= _VALLEY
    valley = start + int(depth.argmin())
    if depth[valley - start] >= _VALLEY:
        return [slice(start, stop)]
    return split(excess, noise, start, valley, least) + split(excess, noise, valley, stop, least)


def quantiles(excess: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """The positions, in bins from the first bin's centre, below which these shares of power lie."""
    total = np.concatenate([[0], np.cumsum(excess, dtype=float)])
    # Noise makes the running sum dip, so average its first and last crossing of each level.
    rising, falling = np.maximum.accumulate(total), np.minimum.accumulate(total[::-1])[::-1]
    edges, levels = np.arange(len(total)) - 0.5, np.array(shares) * total[-1]
    return (np.interp(levels, rising, edges) + np.interp(levels, falling, edges)) / 2


def around_the_middle(excess: np.ndarray) -> np.ndarray:
    """The bins to take a centre from. Far tails say little, and are cut to the same length."""
    low, middle, high = quantiles(excess, (0.05, 0.5, 0.95))
    reach = 2 * max(middle - low, high - middle) + 2
    places = np.arange(len(excess))
    even = abs(places - middle) <= min(reach, middle + 0.5, len(excess) - 0.5 - middle)
    within = abs(places - middle) <= reach
    return even if excess[within & ~even].sum() < 0.02 * excess.sum() else within


def core_centre(excess: np.ndarray) -> float:
    """The centre of the bulk of the power alone, in bins."""
    low, middle, high = quantiles(excess, (0.15, 0.5, 0.85))
    near = abs(np.arange(len(excess)) - middle) <= 1.5 * max(middle - low, high - middle) + 3
    total = float(excess[near].sum())
    return float(excess[near] @ np.flatnonzero(near)) / total if total > 0 else float(middle)


def centroid(excess: np.ndarray, span: slice) -> float:
    weights = np.maximum(excess[span], 0).astype(float) + 1e-100
    return float(weights @ np.arange(span.start, span.stop) / weights.sum())


def mirrored(excess: np.ndarray, centre: float, slack_bins: int) -> np.ndarray:
    """For each bin, the most that lies near its mirror image about `centre`; 0 beyond the ends."""
    opposite = round(2 * centre) - np.arange(len(excess))
    inside = (opposite >= 0) & (opposite < len(excess))
    nearby = maximum_filter1d(excess, 2 * slack_bins + 1)
    return nearby[np.clip(opposite, 0, len(excess) - 1)] * inside
