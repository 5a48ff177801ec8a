"""Small tools for a profile of power over frequency or time. `excess` is power over the noise."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..compiled import Bools, Doubles, Floats, Ints, Samples, kernel, step


def power(samples: np.ndarray) -> np.ndarray:
    """The square of each magnitude, in the samples' own precision."""
    if samples.dtype.char != "F":
        return np.square(np.abs(samples))
    powers = np.empty(samples.shape, np.float32)
    _square(samples.ravel(), powers.ravel())
    return powers


@kernel
def _square(samples: Samples, powers: Floats) -> None:
    for at in range(len(samples)):
        powers[at] = samples[at].real * samples[at].real + samples[at].imag * samples[at].imag


def runs(mask: np.ndarray) -> np.ndarray:
    """Start and stop of each run of True, one a row."""
    edges = np.empty(len(mask) + 1, np.int64)
    return edges[: _find_edges(np.ascontiguousarray(mask, bool), edges)].reshape(-1, 2)


@kernel
def _find_edges(mask: Bools, edges: Ints) -> int:
    count, last = 0, False
    for at in range(len(mask)):
        edges[count] = at
        count, last = count + (mask[at] != last), mask[at]
    edges[count] = len(mask)
    return count + last


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """The mean of an odd number of neighbours. Beyond each end, the last value is repeated."""
    if width < 2 or not len(values):
        return values
    is_single = values.dtype.char == "f"
    values = np.ascontiguousarray(values, np.float32 if is_single else float)
    means = np.empty_like(values)
    (_smooth_floats if is_single else _smooth_doubles)(values, int(width) // 2, means)
    return means


@kernel
def _smooth_floats(values: Floats, reach: int, means: Floats) -> None:
    _smooth(values, reach, means)


@kernel
def _smooth_doubles(values: Doubles, reach: int, means: Doubles) -> None:
    _smooth(values, reach, means)


@step
def _smooth(values: Any, reach: int, means: Any) -> None:
    last, share, total = len(values) - 1, 1 / (2 * reach + 1), 0.0
    for at in range(-reach, reach + 1):
        total += values[min(max(at, 0), last)]
    for at in range(len(values)):
        means[at] = total * share
        coming, going = np.uint64(min(at + reach + 1, last)), np.uint64(max(at - reach, 0))
        total += np.float64(values[coming]) - np.float64(values[going])


def widened(mask: np.ndarray, reach: int) -> np.ndarray:
    """True within `reach` places of a True."""
    near = np.empty(len(mask), bool)
    _widen(np.ascontiguousarray(mask, bool), int(reach), near)
    return near


@kernel
def _widen(mask: Bools, reach: int, near: Bools) -> None:
    latest = -2 * reach - 1
    for at in range(len(mask) + reach):
        if at < len(mask):
            latest = at if mask[at] else latest
        if at >= reach:
            near[np.uint64(at - reach)] = at - latest <= 2 * reach


def opening(values: np.ndarray, width: int) -> np.ndarray:
    """What is left when every peak narrower than `width` is shaved off, along the last axis."""
    return maximum_filter1d(minimum_filter1d(values, width), width)


def mean(values: np.ndarray) -> float:
    """In a fifth of the time of `np.mean`, on few values. NaN for none."""
    total = np.count_nonzero(values) if values.dtype.char == "?" else np.add.reduce(values, None)
    return float(total) / values.size if values.size else math.nan


def low_quantile(values: np.ndarray, share: float) -> float:
    """The value that this share of all lie below. Far quicker than `np.quantile` on few."""
    ordered, at = values.copy(), int(share * (len(values) - 1))
    ordered.partition(at)
    return float(ordered[at])


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. Far quicker than `np.median`."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def interpolated(levels: np.ndarray, width: int, count: int) -> np.ndarray:
    """`count` values on straight lines through `levels`, one for each group of `width` of them."""
    values = np.empty(count)
    _interpolate(np.ascontiguousarray(levels, float), width, values)
    return values


@kernel
def _interpolate(levels: Doubles, width: int, values: Doubles) -> None:
    last = len(levels) - 1
    for at in range(len(values)):
        place = min(max(at / width - 0.5, 0.0), last)
        below, above = levels[int(place)], levels[min(int(place) + 1, last)]
        values[at] = below + (place - int(place)) * (above - below)


def moments(values: np.ndarray) -> tuple[float, float]:
    """The mean and the variance, in a tenth of NumPy's time."""
    return _moments(np.ascontiguousarray(values, np.float32))


@kernel
def _moments(values: Floats) -> tuple[float, float]:
    total, squares = 0.0, 0.0
    for at in range(len(values)):
        total += values[at]
    middle = total / len(values)
    for at in range(len(values)):
        squares += (values[at] - middle) ** 2
    return middle, squares / len(values)


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    return pearson(np.ascontiguousarray(one, float), np.ascontiguousarray(other, float))


@kernel
def pearson(one: Doubles, other: Doubles) -> float:
    """`correlation` as a kernel, which others can call."""
    count, one_mean, other_mean = len(one), 0.0, 0.0
    for at in range(count):
        one_mean, other_mean = one_mean + one[at] / count, other_mean + other[at] / count
    both, first, second = 0.0, 0.0, 0.0
    for at in range(count):
        a, b = one[at] - one_mean, other[at] - other_mean
        both, first, second = both + a * b, first + a * a, second + b * b
    return both / (math.sqrt(first * second) + 1e-300)


def centroid(excess: np.ndarray) -> float:
    return _centroid(np.ascontiguousarray(excess, float))


@kernel
def _centroid(excess: Doubles) -> float:
    total, moment = 0.0, 0.0
    for at in range(len(excess)):
        weight = (excess[at] if excess[at] > 0 else 0.0) + 1e-100
        total, moment = total + weight, moment + weight * at
    return moment / total


def quantiles(excess: np.ndarray, shares: tuple[float, ...]) -> list[float]:
    """The positions, in bins from the first bin's centre, below which these rising shares lie."""
    places = np.array(shares)
    _find_quantiles(np.ascontiguousarray(excess, float), places)
    return places.tolist()


@kernel
def _find_quantiles(excess: Doubles, shares: Doubles) -> None:
    """Noise makes the running sum dip, so each level's first and last crossing are averaged."""
    total, count = 0.0, len(excess)
    for at in range(count):
        total += excess[at]
    at, below, firsts = 0, 0.0, np.empty(len(shares))
    for index in range(len(shares)):
        level = shares[index] * total
        while at < count - 1 and below + excess[at] < level:
            below += excess[at]
            at += 1
        firsts[index] = at + min(max((level - below) / max(excess[at], 1e-300), 0.0), 1.0)
    at, below = count - 1, total
    for index in range(len(shares) - 1, -1, -1):
        level = shares[index] * total
        while at > 0 and below - excess[at] > level:
            below -= excess[at]
            at -= 1
        last = at + 1 - min(max((below - level) / max(excess[at], 1e-300), 0.0), 1.0)
        shares[index] = (firsts[index] + last) / 2 - 0.5
