"""Sorts a frame's components into groups, one for each transmitter or artefact."""

import numpy as np

from ..detect import Component, Expected
from ..frozen import replace
from ..noise.model import NoiseModel
from .causes import is_enough, relate
from .grids import Links, relate_lines
from .group import JOINING, Group, Relation
from .pair import Context
from .proposals import proposals
from .stations import carrier_and_sidebands, known_stations

__all__ = ["Group", "group_components", "relate"]

_MOST_ROUNDS = 4
"""A group that has grown may take in more, so the weaker are tried again."""
_DATA_LINE_SHARE = 0.01
"""Of a signal's energy. A pattern's stronger lines lie within its band, and join it there."""


def group_components(
    noise: NoiseModel, components: list[Component], held: list[Group], expected: Expected
) -> list[Group]:
    """Strongest first. `held` are the groups that the last frame left open."""
    lines = [each for each in components if each.tone]
    patches = [each for each in components if not each.tone]
    groups, links = relate_lines(noise, lines, patches)
    groups += map(Group.of, patches)
    table = np.array([(each.centre_hz, each.power) for each in lines]).reshape(-1, 2)
    context = Context(noise, table[:, 0], table[:, 1], expected)
    linked = [group for group in groups if group.whole in links]
    stations, groups = known_stations([g for g in groups if g.whole not in links], context)
    groups += stations + linked + [replace(each, parent=None, relation=None) for each in held]
    grouping = _Grouping(context, links, {group.parts[0] for group in stations})
    if all(group.whole.tone and group.whole.tone.is_still for group in groups):
        return [grouping.following(group, None, None) for group in groups]
    for _ in range(_MOST_ROUNDS):
        count, groups = len(groups), grouping.round(groups)
        if len(groups) == count:
            break
    hosts = [group.whole for group in groups if not group.whole.tone]
    groups = [each for group in groups for each in carrier_and_sidebands(noise.frame, group)]
    return [group.doubted() if _may_be_data(group, hosts, context) else group for group in groups]


def _may_be_data(group: Group, hosts: list[Component], context: Context) -> bool:
    """True for a new line beside a far stronger signal, as a pattern in that one's data gives."""
    line = group.whole
    if group.flag or not (line.tone and context.noise.frame.previous) or context.expects(line):
        return False
    return any(
        line.energy < _DATA_LINE_SHARE * host.energy and line.gap_hz(host) < host.width_hz
        for host in hosts
    )


class _Grouping:
    def __init__(self, context: Context, links: Links, settled: set[Component]) -> None:
        """The groups that begin with a `settled` part need no cause."""
        self._context, self._links, self._settled = context, links, settled
        self._tried: dict[tuple[Component, Component, Component | None], Relation | None] = {}

    def round(self, groups: list[Group]) -> list[Group]:
        """Each group in turn, from the strongest down, joins or follows its likeliest cause."""
        kept: list[Group] = []
        outlines = np.empty((len(groups), 6))
        for group in sorted(groups, key=lambda group: -group.whole.energy):
            relation, at = self._best_cause(group, kept, outlines[: len(kept)])
            if relation and relation.type == "skirt":
                continue
            if relation and relation.type in JOINING:
                kept[at] = kept[at].joined(group, relation.type)
            else:
                at = _keep(kept, self.following(group, kept[at] if relation else None, relation))
            whole = kept[at].whole
            band_hz = whole.low_hz, whole.high_hz
            outlines[at] = whole.start_s, whole.end_s, *band_hz, whole.power, bool(whole.tone)
        return kept

    def following(self, group: Group, cause: Group | None, relation: Relation | None) -> Group:
        """The group as an artefact of its cause, or of the line that it is linked to."""
        parent = cause and (cause.parent or cause.carrier or cause.parts[0])
        if link := group.carrier and self._links.get(group.carrier):
            parent, relation = link
        # Sidebands gather scraps that prove nothing. Any other artefact must show itself again.
        is_kept = group.relation is None or group.relation.type == "sideband"
        return group if is_kept and not parent else replace(group, parent=parent, relation=relation)

    def _best_cause(
        self, group: Group, kept: list[Group], outlines: np.ndarray
    ) -> tuple[Relation | None, int]:
        """Its best relation to any of `kept`, and that one's place."""
        best, place = None, -1
        is_settled = group.parts[0] in self._settled
        for at in () if is_settled else proposals(group.whole, outlines, self._context):
            relation = self._relate(group, kept[at])
            if relation and not (best and best.score >= relation.score):
                best, place = relation, at
                if is_enough(relation, group, kept[at]):
                    break
        return best, place

    def _relate(self, weaker: Group, stronger: Group) -> Relation | None:
        key = weaker.whole, stronger.whole, stronger.parent
        if key not in self._tried:
            self._tried[key] = relate(weaker, stronger, self._context)
        relation = self._tried[key]
        is_caused = relation and relation.type in ("sideband", "product")
        return None if is_caused and not stronger.may_cause else relation


def _keep(kept: list[Group], group: Group) -> int:
    """Adds a group, and returns its place. A carrier's sidebands, other than lines, are one row."""
    if group.flag == "sideband" and group.parent and group.parent.tone and not group.whole.tone:
        for at, other in enumerate(kept):
            if other.flag == "sideband" and other.parent is group.parent and not other.whole.tone:
                kept[at] = other.joined(group)
                return at
    kept.append(group)
    return len(kept) - 1
