"""A map of power over time and frequency, of which the signals claim their cells in turn.

The search for bursts has a row for every few blocks; that for steady signals has a single row.
Expected power is gain × varying + max(gain, 1) × fixed, plus half of what has been claimed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiled import Bools, DoubleRows, FloatRows, Floats, IntRows, kernel, step
from ..dsp.cfar import chi2_limit, freedom, sigmas_for
from .extent import extent

_MOST_SEEDS = 200_000
_FINE_UP_TO = 2048  # Bins. Wider maps are searched in coarser steps, for speed.
_OWN = 5.0  # Times the noise, that a signal claims of its own cells at least.
_FIRST_REACH = 48  # Bins on each side. Most bands end within that.
_HEIGHTS = (1, 4, 16)  # Of a seed, in rows.
_SIZE_RANK = 200.0  # More than the logarithms of any two densities differ by.
_NARROW_SEED = 16  # Bins. Too few to span two signals and the gap between them.

_Map = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Tile(NamedTuple):
    first_row: int
    stop_row: int
    low: int
    high: int


class Occupancy:
    """`blocks` is how many each row averages. Nothing under `least` times the expected counts."""

    def __init__(
        self,
        power: np.ndarray,
        gain: np.ndarray,
        varying: np.ndarray,
        fixed: np.ndarray,
        blocks: float,
        first_column: int = 0,
        least: float = 1.0,
        last_share: float = 1.0,
    ) -> None:
        self.power, self.gain, self.varying, self.fixed = power, gain, varying, fixed
        self.blocks, self.first_column, self._least = float(blocks), first_column, least
        # A last row of fewer blocks is the noisier, which the CFAR test must allow for.
        self._test_gain = gain.copy()
        self._test_gain[-1] /= last_share**0.8
        self.claimed = np.zeros(power.shape, np.float32)
        """Twice the power that known signals put in each cell, which is a ceiling on it."""
        self.taken = np.zeros(power.shape[1], bool)
        """Columns that are not to be searched any more."""
        self.splatter = np.zeros(len(power), np.float32)
        """For each row, the power under which a seed is claimed unseen, as an overload's doing."""

    @classmethod
    def of_spectrum(
        cls, power: np.ndarray, floor: np.ndarray, blocks: float, first_column: int, least: float
    ) -> "Occupancy":
        arrays = power[None], np.ones(1), floor, np.zeros(len(floor))
        power, gain, floor, none = (np.ascontiguousarray(each, np.float32) for each in arrays)
        return cls(power, gain, floor, none, blocks, first_column, least)

    def seeds(self, false_alarms: float) -> np.ndarray:
        """Tiles that pass a CFAR test at any scale: narrow ones first, then brief, then dense."""
        rows, size = self.power.shape
        self._sigmas = sigmas_for(false_alarms, 2 * self.power.size)
        width, growth = (1, 2) if size <= _FINE_UP_TO else (2, 4)
        tiles = np.empty((min(_MOST_SEEDS, 2 * self.power.size), 4), np.int64)
        density = np.empty(len(tiles), np.float32)
        ratio = np.empty((rows, size // width), np.float32)
        count = _find_seeds(
            *self._test_map, ratio, np.empty((2, size), np.float32), growth, self.first_column,
            self.blocks, self._sigmas, self._least, tiles, density,
        )  # fmt: skip
        # A large seed may owe its density to one strong signal, and take in the neighbours.
        heights = tiles[:count, 1] - tiles[:count, 0]
        widths = np.maximum(tiles[:count, 3] - tiles[:count, 2], _NARROW_SEED)
        sizes = max(_HEIGHTS) * widths + heights
        order = np.argsort(_SIZE_RANK * sizes - np.log(np.maximum(density[:count], 1e-37)))
        return tiles.take(order, axis=0)

    def unclaimed(self, tiles: np.ndarray) -> Iterator[Tile]:
        """Each seed that still passes when its turn comes."""
        at, test = -1, (self.blocks, self._sigmas, self._least)
        while (
            at := _next_seed(
                *self._test_map, self.claimed, self.taken, self.splatter, tiles, at + 1, *test
            )
        ) >= 0:
            yield Tile(*tiles[at].tolist())

    def profile(self, tile: Tile, fixed: np.ndarray | None = None) -> np.ndarray:
        """For each column, the mean excess over the tile's rows, and the expected power."""
        out = np.zeros((2, tile.high - tile.low))
        fixed = self.fixed if fixed is None else fixed
        _profile(self.power, self.gain, self.varying, fixed, self.claimed, *tile, out)
        return out

    def band_around(self, seed: Tile, fixed: np.ndarray | None = None) -> tuple[Tile, np.ndarray]:
        """The tile widened to the band of its signal, and the excess in that band."""
        size, reach = self.power.shape[1], max(_FIRST_REACH, 2 * (seed.high - seed.low))
        rows, blocks = seed[:2], self.blocks * (seed.stop_row - seed.first_row)
        while True:
            low, high = max(self.first_column, seed.low - reach), min(size, seed.high + reach)
            profile = self.profile(Tile(*rows, low, high), fixed)
            if len(self.power) == 1:
                profile[0, self.taken[low:high]] = 0
            start, stop = extent(profile, seed.low - low, seed.high - low, blocks)
            margin = (stop - start) // 2 + 4
            if (start > margin or low == self.first_column) and (
                stop < high - low - margin or high == size
            ):
                return Tile(*rows, low + start, low + stop), profile[0, start:stop]
            reach *= 5

    def claim(self, tile: Tile) -> None:
        """Take a signal's cells, and the skirts that fall away from them in each row."""
        _claim(*self._map, self.claimed, *tile, self.first_column)

    @property
    def _map(self) -> _Map:
        return self.power, self.gain, self.varying, self.fixed

    @property
    def _test_map(self) -> _Map:
        return self.power, self._test_gain, self.varying, self.fixed


@step
def _limit(rows: int, bins: int, blocks: float, sigmas: float, least: float) -> float:
    return max(chi2_limit(freedom(bins, rows * blocks), sigmas), least)


@kernel
def _find_seeds(
    power: FloatRows,
    gain: Floats,
    varying: Floats,
    fixed: Floats,
    ratio: FloatRows,
    scratch: FloatRows,
    growth: int,
    first_column: int,
    blocks: float,
    sigmas: float,
    least: float,
    tiles: IntRows,
    density: Floats,
) -> int:
    """Windows of two cells slide over a pyramid of the power over the expected power."""
    rows, size = power.shape
    cells, count = ratio.shape[1], 0
    width, line, sums = size // cells, scratch[0], scratch[1]
    for row in range(rows):
        values, now, raised = power[row], gain[row], max(gain[row], np.float32(1))
        for at in range(size):
            line[at] = values[at] / (now * varying[at] + raised * fixed[at])
        _pool(line, ratio[row], cells, width)
    while cells >= 4:
        for height in _HEIGHTS:
            if height > rows:
                break
            limit = np.float32(
                2 * width * height * _limit(height, 2 * width, blocks, sigmas, least)
            )
            for first in range(0, rows - height // 2, max(1, height // 2)):
                first = min(first, rows - height)
                if not _window_sums(ratio, first, height, cells, line, sums, limit):
                    continue
                lowest = gain[first]
                for row in range(first, first + height):
                    lowest = min(lowest, gain[row])
                for at in range(first_column // width, cells - 1):
                    top = sums[at] > limit and (at == 0 or sums[at] > sums[at - 1])
                    if top and (at == cells - 2 or sums[at] >= sums[at + 1]) and count < len(tiles):
                        tile, middle = tiles[count], (at + 1) * width
                        tile[0], tile[1] = first, first + height
                        tile[2], tile[3] = max(first_column, middle - width), middle + width
                        floor = min(varying[tile[2]], varying[middle], varying[tile[3] - 1])
                        expected = lowest * floor + fixed[middle] * (width <= 2)
                        density[count] = (sums[at] / (2 * width * height) - 1) * expected
                        count += 1
        cells, width = cells // growth, width * growth
        for row in range(rows):
            _pool(ratio[row], ratio[row], cells, growth)
    return count


@step
def _pool(values: Floats, pooled: Floats, cells: int, width: int) -> None:
    if width == 1:
        for at in range(cells):
            pooled[at] = values[at]
    elif width == 2:
        for at in range(cells):
            pooled[at] = values[np.uint64(2 * at)] + values[np.uint64(2 * at + 1)]
    else:
        for at in range(cells):
            first = np.uint64(4 * at)
            pooled[at] = values[first] + values[first + np.uint64(1)]
            pooled[at] += values[first + np.uint64(2)] + values[first + np.uint64(3)]


@step
def _window_sums(
    ratio: FloatRows,
    first: int,
    height: int,
    cells: int,
    line: Floats,
    sums: Floats,
    limit: np.float32,
) -> bool:
    """Whether any of them is over the limit."""
    values = ratio[first]
    for row in range(first + 1, first + height):
        more = ratio[row]
        if row == first + 1:
            for at in range(cells):
                line[at] = values[at] + more[at]
        else:
            for at in range(cells):
                line[at] += more[at]
    values = line if height > 1 else values
    over, above = np.int32(0), values[1:]
    for at in range(cells - 1):
        sums[at] = values[at] + above[at]
        over |= np.int32(sums[at] > limit)
    return bool(over)


@kernel
def _next_seed(
    power: FloatRows,
    gain: Floats,
    varying: Floats,
    fixed: Floats,
    claimed: FloatRows,
    taken: Bools,
    splatter: Floats,
    tiles: IntRows,
    start: int,
    blocks: float,
    sigmas: float,
    least: float,
) -> int:
    for index in range(start, len(tiles)):
        first, stop, low, high = tiles[index, 0], tiles[index, 1], tiles[index, 2], tiles[index, 3]
        total, free, own, others = (
            np.float32(0),
            taken[low:high],
            varying[low:high],
            fixed[low:high],
        )
        for row in range(first, stop):
            values, known = power[row, low:high], claimed[row, low:high]
            now, raised = gain[row], max(gain[row], np.float32(1))
            for at in range(high - low):
                ratio = values[at] / (now * own[at] + raised * others[at] + known[at])
                total += np.float32(0) if free[at] else ratio
        mean = total / ((stop - first) * (high - low))
        if mean <= least or mean <= _limit(stop - first, high - low, blocks, sigmas, least):
            continue
        ceiling, excess, outside = np.float32(0), np.float32(0), 0
        for row in range(first, stop):
            ceiling, outside = ceiling + splatter[row], outside + (splatter[row] == 0)
        if 4 * outside > stop - first:
            return index
        for row in range(first, stop):
            values, known = power[row, low:high], claimed[row, low:high]
            for at in range(high - low):
                excess += values[at] - gain[row] * own[at] - others[at] - known[at] / 2
        if excess > ceiling:
            return index
        for row in range(first, stop):
            values, known = power[row, low:high], claimed[row, low:high]
            for at in range(high - low if splatter[row] else 0):
                known[at] = max(known[at], 2 * (values[at] - others[at]))
    return -1


@kernel
def _profile(
    power: FloatRows,
    gain: Floats,
    varying: Floats,
    fixed: Floats,
    claimed: FloatRows,
    first: int,
    stop: int,
    low: int,
    high: int,
    out: DoubleRows,
) -> None:
    excess, expected, share = out[0], out[1], 1 / (stop - first)
    own, others = varying[low:high], fixed[low:high]
    for row in range(first, stop):
        values, known = power[row, low:high], claimed[row, low:high]
        now, raised = gain[row], max(gain[row], np.float32(1))
        for at in range(high - low):
            level = now * own[at] + raised * others[at] + np.float32(0.5) * known[at]
            excess[at] += share * (values[at] - level)
            expected[at] += share * level


@kernel
def _claim(
    power: FloatRows,
    gain: Floats,
    varying: Floats,
    fixed: Floats,
    claimed: FloatRows,
    first: int,
    stop: int,
    low: int,
    high: int,
    first_column: int,
) -> None:
    size = power.shape[1]
    for row in range(first, stop):
        values, known = power[row], claimed[row]
        now, raised = gain[row], max(gain[row], np.float32(1))
        rims, rim = [np.float32(0), np.float32(0)], max(1, (high - low) // 10)
        for at in range(low, high):
            excess = values[at] - now * varying[at] - raised * fixed[at]
            known[at] = max(known[at], 2 * excess, _OWN * now * varying[at])
            rims[0] += (at < low + rim) * excess * np.float32(2 / rim)
            rims[1] += (at >= high - rim) * excess * np.float32(2 / rim)
        for direction in (-1, 1):
            edge, skirt = (low if direction < 0 else high), rims[(direction + 1) // 2]
            while first_column < edge < size:
                # Windows widen with the distance, and look ahead over a null between sidelobes.
                width = max(2, abs(2 * edge - low - high) // 10)
                start = max(first_column, edge - 2 * width) if direction < 0 else edge
                end = edge if direction < 0 else min(size, edge + 2 * width)
                seen, own, others = values[start:end], varying[start:end], fixed[start:end]
                total, noise = np.float32(0), np.float32(0)
                for at in range(end - start):
                    total += seen[at] - raised * others[at]
                    noise += now * own[at]
                ahead = (total - noise) / np.float32(end - start)
                if (
                    len(power) == 1 and ahead > skirt
                ):  # A mean spectrum is smooth, so this is another.
                    break
                skirt = min(skirt, np.float32(1.3) * ahead)
                if not skirt * (end - start) > 0.2 * noise:
                    break
                start, end = (
                    (max(start, edge - width), end)
                    if direction < 0
                    else (start, min(end, edge + width))
                )
                ceiling = known[start:end]
                for at in range(end - start):
                    ceiling[at] = 2 * skirt if ceiling[at] < 2 * skirt else ceiling[at]
                edge = start if direction < 0 else end
