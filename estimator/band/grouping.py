"""Decides which humps and lines are parts of one signal."""

import numpy as np

from .envelope import envelope_swing, is_one_envelope
from .humps import centroid, freedom, mirrored, quantiles, smooth, widened
from .kernel import leakage
from .remainder import Group, Remainder
from .transform import ROW_BLOCKS

_WIDEST_GROUP_HZ = 500e3
_VOICE_GAP_HZ = 1500.0
_FULL_AM = 0.58


def group_parts(rest: Remainder, humps: list[Group]) -> list[Group]:
    """The signals that are no single line, each with the lines that are part of it."""
    groups = _join_neighbours(rest, _join_families(rest, _join_angle_modulated(rest, humps)))
    return [g for g in groups if not g.shelf and (_claim_lines(rest, g) or g.lines)]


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
        # The samples still hold every line, and a strong one would lend its steadiness.
        strong = rest.line_powers > 0.3 * powers[members].sum()
        strong[lines] = False
        own, foreign = (_around_lines(rest, which, span) for which in (lines, strong))
        if (own & foreign).any():
            continue
        keep = own | ((rest.excess[span] > 0.3 * rest.floor[span]) & ~foreign)
        if _comes_and_goes(rest, span, keep):
            continue
        # The stronger side of the widest gap may be a station by itself.
        reached = np.maximum.accumulate(highs[members])
        cut = int((lows[members][1:] - reached[:-1]).argmax())
        below = np.arange(span.start, span.stop) < (reached[cut] + lows[members][cut + 1]) / 2
        core = keep & (below == (powers[members][: cut + 1].sum() > powers[members].sum() / 2))
        gap = lows[members][cut + 1] - reached[cut]
        share = powers[members][: cut + 1].sum() / powers[members].sum()
        if gap > 20 + (span.stop - span.start) / 2 and min(share, 1 - share) < 0.15:
            continue
        core = keep if gap < 2 else core
        blocks = range(rest.frame.blocks)
        if is_one_envelope(rest.frame, blocks, span, keep, rest.floor, powers[members], core):
            free[members] = False
            joined.append(Group(span.start, span.stop, float(powers[members].sum()), lines))
    return sorted(
        [*joined, *(hump for hump, left in zip(humps, free, strict=False) if left)],
        key=lambda group: group.start,
    )


def _around_lines(rest: Remainder, lines: list[int] | np.ndarray, span: slice) -> np.ndarray:
    at = np.zeros(rest.frame.size, bool)
    at[np.rint(rest.line_columns[lines]).astype(int) % rest.frame.size] = True
    return widened(at[span], 2)


def _comes_and_goes(rest: Remainder, span: slice, keep: np.ndarray) -> bool:
    """Whether the power in these columns varies over the frame, beyond what noise does to it."""
    total = rest.level[:-1, span] @ keep.astype(np.float32) / ROW_BLOCKS
    if len(total) <= 4 or not keep.any():
        return False
    noise = float(rest.floor[span] @ keep)
    signal = max(float(total.mean()) - noise, 0.0)
    from_noise = 4 * noise * (noise + 2 * signal) / freedom(float(keep.sum()), ROW_BLOCKS)
    return float(total.var(dtype=float)) > (0.35 * signal) ** 2 + from_noise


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


def _join_families(rest: Remainder, groups: list[Group]) -> list[Group]:
    """A line with more in its sidebands than AM can put there is part of a modulated signal."""
    taken = {line for group in groups for line in group.lines}
    for parent in set(rest.parents[rest.parents >= 0].tolist()) - taken:
        # A family reaches equally far to both sides.
        apart = rest.line_columns - rest.line_columns[parent]
        family = rest.parents == parent
        family &= abs(apart) < 1.5 * min(apart[family].max(), -apart[family].min())
        if family.sum() <= 3:
            continue
        columns = rest.line_columns[family]
        start = max(rest.frame.first_column, int(columns.min()) - 2)
        stop = min(rest.frame.size, int(columns.max()) + 4)
        inside = [group for group in groups if group.start < stop and start < group.stop]
        power = rest.line_powers[family].sum() + sum(group.power for group in inside)
        if power > _FULL_AM * rest.line_powers[parent]:
            start, stop = (
                min([start, *(g.start for g in inside)]),
                max([stop, *(g.stop for g in inside)]),
            )
            lines = rest.lines_in(start, stop).tolist()
            groups = [group for group in groups if group not in inside]
            groups.append(Group(start, stop, float(power + rest.line_powers[parent]), lines))
    return groups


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
    one, two = (rest.level[:-1, each.span].sum(1, dtype=float) + 1e-100 for each in (group, other))
    # Beside FM, only its loudest moments make a hump, where another station would be steady.
    fitful = len(two) > 16 and two.std() > two.mean()
    if touching and other.power < (0.05 if fitful else 0.005) * group.power and distance < 4 * half:
        return True
    if density < group.power / (2 * half) * 0.3 * (half / distance) ** 2:
        slack = 1 + int(half) // 10
        opposite = mirrored(smooth(excess, slack), middle, slack)[other.span].sum()
        if other.power < 2 * opposite + 0.3 * rest.floor[other.span].sum():
            # Sidelobes are noise-like. FM stations on either side of a strong one are not.
            keep, blocks = np.ones(other.stop - other.start, bool), range(rest.frame.blocks)
            swing, doubt = envelope_swing(rest.frame, blocks, other.span, keep, rest.floor)
            return swing + doubt > 0.4
    gap = max(other.start - group.stop, group.start - other.stop)
    in_lines = (
        rest.line_powers[rest.lines_in(g.start, g.stop)].sum() > g.power for g in (group, other)
    )
    if gap * rest.frame.bin_hz > _VOICE_GAP_HZ or any(in_lines):
        return False
    # The formants of a voice rise and fall together, or at least share its pauses.
    return len(one) > 16 and (_in_step(one, two) or _in_step(np.log(one), np.log(two)))


def _in_step(one: np.ndarray, two: np.ndarray) -> bool:
    one, two = one - one.mean(), two - two.mean()
    return float(one @ two) > 0.45 * float(np.sqrt((one @ one) * (two @ two)))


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
    body = smooth(excess, 3) > 0.25 * excess.max()
    for index, column in zip(inside.tolist(), columns, strict=True):
        paired = abs(2 * middle - column - columns).min() < 0.1 * width + 0.5
        crowd = len(inside) > 3 or width < 6
        in_body = body[int(np.clip(round(column) - group.start, 0, len(body) - 1))]
        slight = rest.lines[index].flags or rest.line_powers[index] < 0.05 * group.power
        if paired or crowd or (in_body and slight):
            group.lines.append(index)
    return True
