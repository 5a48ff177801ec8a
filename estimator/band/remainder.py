"""What the lines leave of a frame, and the humps in it."""

from dataclasses import dataclass, field

import numpy as np

from .humps import freedom, occupied, runs, smooth, split
from .kernel import NOISE_BINS
from .signal import Signal
from .spectrogram import Spectrogram

_MOST_HUMPS = 300
_SHELF = 5.0


@dataclass(eq=False)
class Group:
    """Columns and lines that are one signal. Power is summed over bins."""

    start: int
    stop: int
    power: float
    lines: list[int] = field(default_factory=list)
    shelf: bool = False
    """Low and joined to a strong signal: its skirt or a step in the floor, but no signal."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


@dataclass
class Remainder:
    """A frame with its bursts blanked and its lines known."""

    frame: Spectrogram
    level: np.ndarray
    blanked: np.ndarray | None
    clear_share: np.ndarray | float
    excess: np.ndarray
    """Mean power per bin over the floor, with the lines taken out."""
    floor: np.ndarray
    lines: list[Signal]
    parents: np.ndarray
    """For each line, the one that it is a sideband of, or -1."""

    def __post_init__(self) -> None:
        self.line_columns = self.frame.column(np.array([line.offset_hz for line in self.lines]))
        self.line_powers = NOISE_BINS * np.array([line.power for line in self.lines])

    def lines_in(self, start: float, stop: float) -> np.ndarray:
        return np.flatnonzero((self.line_columns >= start - 0.5) & (self.line_columns < stop - 0.5))


def find_humps(rest: Remainder, sigmas: float) -> list[Group]:
    frame, excess = rest.frame, rest.excess
    steadied = excess * np.sqrt(rest.clear_share, dtype=np.float32)
    shown = occupied(steadied, rest.floor, frame.blocks, sigmas, 0.3)
    shown[: frame.first_column] = False
    scatter = rest.floor * np.float32(np.sqrt(2 / freedom(1, frame.blocks)))
    humps = []
    for start, stop in runs(shown).tolist():
        parts = split(steadied, scatter, start, stop)
        tops = [float(np.max(excess[part] / rest.floor[part])) for part in parts]
        for part, top in zip(parts, tops, strict=True):
            shelf = top < min(_SHELF, 0.15 * max(tops)) or (top < 2 and _is_corner(rest, part))
            humps.append(Group(part.start, part.stop, float(excess[part].sum()), shelf=shelf))
    humps = sorted((hump for hump in humps if hump.power > 0), key=lambda hump: -hump.power)
    return sorted(humps[:_MOST_HUMPS], key=lambda hump: hump.start)


def _is_corner(rest: Remainder, part: slice) -> bool:
    """Whether a low hump is only where the floor cuts the corner of a cliff."""
    width = part.stop - part.start
    level = rest.excess + rest.floor
    sides = level[max(0, part.start - width) : part.start], level[part.stop : part.stop + width]
    return any(len(side) and level[part].mean() < 1.15 * np.median(side) for side in sides)


def trim_shelf(rest: Remainder, group: Group) -> None:
    """A low skirt on one side only is a slope in the floor, and would drag the centre."""
    excess = smooth(rest.excess[group.span], (group.stop - group.start) // 20)
    body = np.flatnonzero(excess > np.minimum(_SHELF * rest.floor[group.span], 0.15 * excess.max()))
    # With its lines taken out, nothing is left of a comb to judge its skirts by.
    if len(body) and rest.line_powers[list(set(group.lines))].sum() < 0.5 * group.power:
        skirt = 1 + int(1.3 * min(body[0], len(excess) - 1 - body[-1]))
        start = group.start
        group.start, group.stop = (
            start + max(0, int(body[0]) - skirt),
            min(group.stop, start + int(body[-1]) + 1 + skirt),
        )
