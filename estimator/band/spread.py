"""What the lines leave: modulated signals, and carriers too unsteady to be a line."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d

from .describe import Description, centre, describe
from .envelope import is_one_envelope
from .humps import centroid, freedom, mirrored, occupied, quantiles, runs, smooth, split
from .kernel import NOISE_BINS, leakage
from .signal import Signal
from .spectrogram import Spectrogram

_WIDEST_GROUP_HZ = 500e3
_VOICE_GAP_HZ = 1500.0
_DESCRIBED_BINS = 64
_PARTS = 16
_MOST_HUMPS = 300
_SHELF = 5.0
_FULL_AM = 0.58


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


def find_spread(rest: Remainder, sigmas: float) -> tuple[list[Signal], set[int]]:
    """The signals that are no single line, and the indices of the lines that are part of them."""
    humps = _humps(rest, sigmas)
    groups = _join_families(rest, _join_angle_modulated(rest, humps))
    signals, absorbed = [], set()
    for group in _join_neighbours(rest, groups):
        joined = bool(group.lines)
        if group.shelf or not (_claim_lines(rest, group) or joined):
            continue
        signal = _measure(rest, group)
        if signal and _is_credible(signal, rest.frame):
            absorbed.update(group.lines)
            signals.append(signal)
    return signals, absorbed


def _is_credible(signal: Signal, frame: Spectrogram) -> bool:
    if frame.real and signal.offset_hz < max(frame.bin_hz, (signal.bandwidth_hz or 0) / 4):
        return False  # Audio's own offset and rumble.
    return Description(signal, 0.0).is_credible


def _humps(rest: Remainder, sigmas: float) -> list[Group]:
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


def _join_angle_modulated(rest: Remainder, humps: list[Group]) -> list[Group]:
    """Gather the humps and lines that add up to a constant envelope, the widest groups first."""
    count = len(humps) + len(rest.lines)
    # Lines alone are a comb only if some of them pair up in power.
    top = np.sort(rest.line_powers)
    if count < 2 or not (humps or (top[:-1] > 0.8 * top[1:]).any()):
        return humps
    bodies = [hump.start + quantiles(rest.excess[hump.span], (0.02, 0.98)) for hump in humps]
    lows = np.r_[[body[0] for body in bodies], rest.line_columns]
    highs = np.r_[[body[1] for body in bodies], rest.line_columns]
    powers = np.r_[[hump.power for hump in humps], rest.line_powers]
    order = np.argsort(lows)
    gaps = np.maximum(lows[order][1:] - np.maximum.accumulate(highs[order])[:-1], 0)
    free, joined = np.ones(count, bool), []
    for members in _clusters(gaps, order, len(humps), powers):
        if not free[members].all() or not _could_be_one(powers[members], members >= len(humps)):
            continue
        parts = [humps[member] for member in members if member < len(humps)]
        lines = [int(member) - len(humps) for member in members if member >= len(humps)]
        start = min([int(lows[members].min()) - 3, *(part.start for part in parts)])
        stop = max([int(highs[members].max()) + 5, *(part.stop for part in parts)])
        span = slice(max(start, rest.frame.first_column), min(stop, rest.frame.size))
        if (span.stop - span.start) * rest.frame.bin_hz > _WIDEST_GROUP_HZ:
            continue
        total = rest.level[:-1, span].sum(1)
        if len(total) > 4 and total.std() > 0.35 * total.mean():
            continue
        keep = np.zeros(rest.frame.size, bool)
        keep[np.rint(rest.line_columns[lines]).astype(int) % rest.frame.size] = True
        keep = maximum_filter1d(keep[span], 5) | (rest.excess[span] > 0.3 * rest.floor[span])
        # The stronger side of the widest gap may be a station by itself.
        reached = np.maximum.accumulate(highs[members])
        cut = int((lows[members][1:] - reached[:-1]).argmax())
        below = np.arange(span.start, span.stop) < (reached[cut] + lows[members][cut + 1]) / 2
        core = keep & (below == (powers[members][: cut + 1].sum() > powers[members].sum() / 2))
        if lows[members][cut + 1] - reached[cut] < 2:
            core = keep
        blocks = range(rest.frame.blocks)
        if is_one_envelope(rest.frame, blocks, span, keep, rest.floor, powers[members], core):
            free[members] = False
            joined.append(Group(span.start, span.stop, float(powers[members].sum()), lines))
    return sorted(
        [*joined, *(hump for hump, left in zip(humps, free, strict=False) if left)],
        key=lambda group: group.start,
    )


def _join_families(rest: Remainder, groups: list[Group]) -> list[Group]:
    """A line with more in its sidebands than AM can put there is part of a modulated signal."""
    taken = {line for group in groups for line in group.lines}
    for parent in set(rest.parents[rest.parents >= 0].tolist()) - taken:
        columns = rest.line_columns[rest.parents == parent]
        start = max(rest.frame.first_column, int(columns.min()) - 2)
        stop = min(rest.frame.size, int(columns.max()) + 4)
        inside = [group for group in groups if group.start < stop and start < group.stop]
        power = rest.line_powers[rest.parents == parent].sum() + sum(
            group.power for group in inside
        )
        if len(columns) > 3 and power > _FULL_AM * rest.line_powers[parent]:
            start, stop = (
                min([start, *(g.start for g in inside)]),
                max([stop, *(g.stop for g in inside)]),
            )
            lines = rest.lines_in(start, stop).tolist()
            groups = [group for group in groups if group not in inside]
            groups.append(Group(start, stop, float(power + rest.line_powers[parent]), lines))
    return groups


def _clusters(
    gaps: np.ndarray, order: np.ndarray, humps: int, powers: np.ndarray
) -> list[np.ndarray]:
    """Sets of parts that lie much closer to each other than to anything else, largest first."""
    outer = np.r_[np.inf, gaps, np.inf]
    spans = set()
    for limit in 0.02 * 2.0 ** np.arange(int(np.log2(max(gaps.max(), 1) / 0.02)) + 2):
        cuts = np.flatnonzero(outer > limit)
        apart = (np.diff(cuts) > 1) & (np.minimum(outer[cuts[:-1]], outer[cuts[1:]]) > 1.5 * limit)
        spans.update(zip(cuts[:-1][apart].tolist(), cuts[1:][apart].tolist(), strict=True))
    # The tones of FSK may lie farther apart than their neighbours do.
    places = np.flatnonzero(order < humps)
    for place in places:
        like = places[
            (places > place) & (abs(np.log(powers[order[places]] / powers[order[place]])) < 1.5)
        ]
        spans.update((int(place), int(last) + 1) for last in like[:3:2])
    return [order[start:stop] for start, stop in sorted(spans, key=lambda s: (s[0] - s[1], s))]


def _could_be_one(powers: np.ndarray, is_line: np.ndarray) -> bool:
    """A quick look: no part rules, and a comb of FM has its lines in equal pairs."""
    total = powers.sum()
    if powers.max() > 0.94 * total:
        return False
    if powers[is_line].sum() < 0.9 * total:
        return True
    top = np.sort(powers[is_line])[::-1][:3]
    return len(top) == 3 and bool((top[1:] > 0.8 * top[:-1]).any())


def _join_neighbours(rest: Remainder, groups: list[Group]) -> list[Group]:
    """Let each group, strongest first, take its own sidelobes and whatever swells with it."""
    left, done = sorted(groups, key=lambda group: group.power), []
    while left:
        group = left.pop()
        body = group.start + quantiles(np.maximum(rest.excess[group.span], 0) + 1e-36, (0.05, 0.95))
        middle, half = float(body.mean()), max(1.0, float(body[1] - body[0]) / 2)
        reach = max(half, _VOICE_GAP_HZ / rest.frame.bin_hz)
        grown = True
        while grown:
            near = [
                o for o in left if o.start < group.stop + reach and o.stop > group.start - reach
            ]
            taken = [other for other in near if _belongs(rest, other, group, middle, half)]
            for other in taken:
                group.start, group.stop = min(group.start, other.start), max(group.stop, other.stop)
                group.power += other.power
                group.lines += other.lines
                left.remove(other)
            grown = bool(taken)
        done.append(group)
    return done


def _belongs(rest: Remainder, other: Group, group: Group, middle: float, half: float) -> bool:
    if other.start >= group.start and other.stop <= group.stop:
        return True
    excess = rest.excess
    distance = max(abs(centroid(excess, other.span) - middle), half)
    density = other.power / (other.stop - other.start)
    touching = other.start <= group.stop + 2 and group.start <= other.stop + 2
    if touching and other.power < 0.005 * group.power and distance < 4 * half:
        return True
    if density < group.power / (2 * half) * 0.3 * (half / distance) ** 2:
        slack = 1 + int(half) // 10
        opposite = mirrored(smooth(excess, slack), middle, slack)[other.span].sum()
        if other.power < 2 * opposite + 0.3 * rest.floor[other.span].sum():
            return True
    gap = max(other.start - group.stop, group.start - other.stop)
    if gap * rest.frame.bin_hz > _VOICE_GAP_HZ or len(rest.lines_in(other.start, other.stop)) > 2:
        return False
    # The formants of a voice rise and fall together.
    one, two = (rest.level[:-1, each.span].sum(1, dtype=float) for each in (group, other))
    one, two = one - one.mean(), two - two.mean()
    return len(one) > 16 and float(one @ two) > 0.45 * np.sqrt((one @ one) * (two @ two))


def _claim_lines(rest: Remainder, group: Group) -> bool:
    """Take the lines that are part of a hump. False if the hump is only the skirt of its lines."""
    excess = np.maximum(rest.excess[group.span], 1e-37)
    low, high = group.start + quantiles(excess, (0.02, 0.98))
    middle, width = centroid(rest.excess, group.span), float(high - low)
    inside = rest.lines_in(min(low - 1.5, group.start), max(high + 2.5, group.stop))
    if len(inside):
        powers, columns = rest.line_powers[inside], rest.line_columns[inside]
        centred = abs(columns[powers.argmax()] - middle) < 0.2 * width + 1
        share = 0.6 if centred else 0.05
        if width < 6:
            share = 0.15 if len(inside) == 1 else 1.0
        if group.power < share * powers.sum():
            return False
    # The skirts of a strong line that is not quite steady reach past the columns that were fitted.
    if len(rest.lines) and group.power < float(
        rest.line_powers @ leakage(rest.line_columns - middle)
    ):
        return False
    inside = rest.lines_in(low - 0.5, high + 1.5)
    columns = rest.line_columns[inside]
    for index, column in zip(inside.tolist(), columns, strict=True):
        paired = abs(2 * middle - column - columns).min() < 0.1 * width + 0.5
        crowd = len(inside) > 3 or width < 6
        in_body = (
            smooth(excess, 3)[int(np.clip(round(column) - group.start, 0, len(excess) - 1))]
            > 0.25 * excess.max()
        )
        if (
            paired
            or crowd
            or (
                in_body
                and (rest.lines[index].flags or rest.line_powers[index] < 0.05 * group.power)
            )
        ):
            group.lines.append(index)
    return True


def _trim_shelf(rest: Remainder, group: Group) -> None:
    """A low skirt on one side only is a slope in the floor, and would drag the centre."""
    excess = smooth(rest.excess[group.span], (group.stop - group.start) // 20)
    body = np.flatnonzero(excess > np.minimum(_SHELF * rest.floor[group.span], 0.15 * excess.max()))
    if len(body) and rest.line_powers[list(set(group.lines))].sum() < group.power:
        skirt = 1 + int(1.3 * min(body[0], len(excess) - 1 - body[-1]))
        start = group.start
        group.start, group.stop = (
            start + max(0, int(body[0]) - skirt),
            min(group.stop, start + int(body[-1]) + 1 + skirt),
        )


def _measure(rest: Remainder, group: Group) -> Signal | None:
    frame = rest.frame
    _trim_shelf(rest, group)
    span = slice(max(group.start - 1, frame.first_column), min(group.stop + 1, frame.size))
    keep = np.ones(span.stop - span.start, bool)
    for index in set(rest.lines_in(span.start - 2, span.stop + 2).tolist()) - set(group.lines):
        if rest.line_powers[index] > 0.002 * group.power:
            leak = rest.line_powers[index] * leakage(
                np.arange(span.start, span.stop) - rest.line_columns[index]
            )
            keep &= leak < np.maximum(rest.excess[span], rest.floor[span])
    # Where a signal ends well above the floor, it stands on something.
    ends = [max(0.0, float(rest.excess[at : at + 2].min())) for at in (span.start, span.stop - 2)]
    top = float(rest.excess[span].max())
    floor = rest.floor[span] + np.linspace(
        *np.minimum(ends, 0.1 * max(top, 0)), len(keep), dtype=np.float32
    )
    density = float(frame.density(float(floor.mean())))
    narrow = len(keep) <= 12 or floor.max() < 1.3 * floor.min() or top > 300 * floor.max()
    if keep.all() and len(keep) <= _DESCRIBED_BINS and narrow:
        band, on, used = frame.baseband(range(frame.blocks), span), None, 1.0
        if rest.blanked is not None and rest.blanked[:, span].any():
            clear = np.repeat(~rest.blanked[:, span].any(1), frame.row_blocks)
            on = np.repeat(clear[1:] & clear[:-1], len(band.samples) // (frame.blocks - 1))
            used = float(on.mean())
        description = describe(band, 0, len(band.samples), density, on)
        if description is None:
            return None
        signal = description.signal
        signal.power /= used
        if signal.kind == "carrier":
            signal.bandwidth_hz = None
        signal.restate(frame.middle_s, frame.duration_s)
        return signal

    # Under another signal's line, the mean spectrum less that line stands in.
    rows, count = len(rest.level), min(_PARTS, len(rest.level))
    summing = np.eye(count, dtype=np.float32)[:, np.arange(rows) * count // rows] / np.float32(
        frame.blocks
    )
    shares = (summing @ frame.row_blocks)[:, None]
    parts = summing @ rest.level[:, span] - shares * floor
    parts = np.where(keep, parts, shares * rest.excess[span]) / NOISE_BINS
    spectrum = parts.sum(0)
    if spectrum.sum() <= 0:
        return None
    low, high = quantiles(spectrum, (0.005, 0.995))
    offsets_hz = (np.arange(len(spectrum)) - (low + high) / 2) * frame.bin_hz
    middle_hz = float(frame.offset_hz(span.start + (low + high) / 2))
    signal = Signal(
        "modulated",
        frame.middle_s,
        frame.duration_s,
        middle_hz,
        0.0,
        float(spectrum.sum()),
        density,
    )
    signal.bandwidth_hz = float(high - low) * frame.bin_hz
    centre(signal, parts.sum(1), parts @ offsets_hz, offsets_hz)
    return signal
