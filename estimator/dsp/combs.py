"""Lines that are evenly spaced to within their sigmas. Stations each have their own error."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Doubles, Ints, kernel, step

_LEAST_LINES = 3
_SIGMAS = 4.0  # A true tooth misses by more once in 16 000.
_SLACK_CELLS = 0.02  # Of 1/frame, for the radio's own wander.
_TRIED = 4  # Neighbours on each side, as the next line of a comb.
_COMPARABLE = 1e-3  # Of its power. A weaker line is not tried as its neighbour.


class Comb(NamedTuple):
    members: np.ndarray
    """Indices of lines, in order of frequency."""
    spacing_hz: float


def find_combs(table: np.ndarray, duration_s: float) -> list[Comb]:
    """`table` has a row for each line: its frequency and sigma in hertz, and its power."""
    if len(table) < _LEAST_LINES:
        return []
    order = np.argsort(table[:, 0])
    hz, sigma, power = np.ascontiguousarray(table[order].T)
    comb, spacing = np.full(len(hz), -1), np.zeros(len(hz))
    _mark_combs(
        hz, sigma + _SLACK_CELLS / _SIGMAS / duration_s, power, np.argsort(-power), comb, spacing
    )
    return [Comb(order[comb == seed], float(spacing[seed])) for seed in np.flatnonzero(spacing)]


@kernel
def _mark_combs(
    hz: Doubles, sigma: Doubles, power: Doubles, strongest: Ints, comb: Ints, spacing: Doubles
) -> None:
    """Gives each member its comb's strongest line, and that line the spacing."""
    members = np.empty(len(hz), np.int64)
    for seed in strongest:
        if comb[seed] >= 0:
            continue
        best, most = -1, _LEAST_LINES - 1
        for direction in (-1, 1):
            other, tried = seed + direction, 0
            while 0 <= other < len(hz) and tried < _TRIED and abs(other - seed) < 8 * _TRIED:
                if comb[other] < 0 and power[other] > _COMPARABLE * power[seed]:
                    count, _ = _walk(hz, sigma, comb, seed, other, members)
                    best, most, tried = (
                        (other, count, tried + 1) if count > most else (best, most, tried + 1)
                    )
                other += direction
        if best >= 0:
            count, spacing[seed] = _walk(hz, sigma, comb, seed, best, members)
            for at in range(count):
                comb[members[at]] = seed


@step
def _walk(
    hz: Doubles, sigma: Doubles, comb: Ints, seed: int, other: int, members: Ints
) -> tuple[int, float]:
    """Step out both ways from the seed, by its distance to the other line.

    Teeth may be missing: FM's sidebands pass through zero, and a repeated pattern's are ragged.
    The more have been found, the surer the grid, and the more in a row may be missing.
    """
    spacing, error = abs(hz[other] - hz[seed]), math.hypot(sigma[seed], sigma[other])
    members[0], count, order, missing, nearest = seed, 1, 0, 0, [seed, seed]
    while missing < (count if count >= _LEAST_LINES else 1) and 10 * _SIGMAS * error < spacing:
        order, missing = order + 1, missing + 1
        for side in range(2):
            at, direction = nearest[side], 2 * side - 1
            wanted = hz[seed] + direction * order * spacing
            while 0 <= at + direction < len(hz):
                if abs(hz[at + direction] - wanted) > abs(hz[at] - wanted):
                    break
                at += direction
            nearest[side], blur = at, math.hypot(sigma[at], sigma[seed])
            slack = min(_SIGMAS * math.hypot(blur, order * error), spacing / 10)
            if comb[at] < 0 and abs(hz[at] - wanted) < slack:
                members[count], count, missing = at, count + 1, 0
                if blur / order < error:
                    spacing, error = abs(hz[at] - hz[seed]) / order, blur / order
    return count, spacing
