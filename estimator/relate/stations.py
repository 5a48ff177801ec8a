"""AM stations: a carrier that is measured alone, and sidebands that follow it in one row."""

from functools import reduce

import numpy as np

from ..detect import Component
from ..detect.component import PROMINENT, KnownBand
from ..frozen import replace
from ..spectra.spectrogram import Spectrogram
from .group import Group, Relation
from .pair import LEAST_SIGMAS, LOWEST_AUDIO_HZ, SURE, Context, is_clean
from .statistics import conjugate_coherence

_CARRIER_BINS = 8
"""A carrier's own fading and leakage stay within so many."""
_TREBLE_REACH = 2.0
"""A station's treble reaches so many times further from its carrier than its proven sidebands."""


def known_stations(groups: list[Group], context: Context) -> tuple[list[Group], list[Group]]:
    """What lies in the bands of the known AM stations, sorted out; and the groups left over.

    Selective fading hides for seconds what shows a sideband, so a station keeps its band without.
    A clean line there may be a moment of a voice or another station, and must show itself twice.
    """
    frame, bands = context.noise.frame, [b for b in context.expected.bands if b.has_carrier]
    carriers = _known_carriers(groups, bands) if bands else {}
    if not carriers:
        return [], groups
    hz, reach_hz, power = np.array(list(carriers.values())).T
    owners, sidebands, lines, left = list(carriers), {}, [], []
    for group in (group for group in groups if group not in carriers):
        whole, tone = group.whole, group.whole.tone
        apart_hz = abs(hz - whole.centre_hz)
        at = int((apart_hz / reach_hz).argmin())
        # The treble is too faint for a proof, and stands out as little as splatter does.
        within_hz = reach_hz[at] * (_TREBLE_REACH if whole.prominence < PROMINENT else 1)
        is_inside = apart_hz[at] < within_hz and whole.core_hz < 2 * reach_hz[at]
        is_on_channel = tone and apart_hz[at] < LOWEST_AUDIO_HZ
        if not is_inside or is_on_channel or whole.power > power[at] or whole.shape == "crash":
            left.append(group)
        elif tone and (is_clean(frame, tone) or context.expects(whole)):
            lines.append(group.doubted())
        else:
            sidebands.setdefault(owners[at], []).extend(group.parts)
    rows = [_sidebands_of(frame, owner.whole, parts) for owner, parts in sidebands.items()]
    return owners + rows + lines, left


def _known_carriers(
    groups: list[Group], bands: list[KnownBand]
) -> dict[Group, tuple[float, float, float]]:
    """Each station's strongest line: its frequency, its sidebands' reach, and its usual power."""
    lines, carriers = [group for group in groups if group.whole.tone], {}
    patches = [group.whole for group in groups if not group.whole.tone]
    hz, power = np.array([(g.whole.centre_hz, g.whole.power) for g in lines]).reshape(-1, 2).T
    for band in bands:
        half_hz = (band.high_hz - band.low_hz) / 2
        near = np.flatnonzero(abs(hz - band.low_hz - half_hz) < LOWEST_AUDIO_HZ)
        if len(near):
            at = int(near[power[near].argmax()])
            usual = max(band.power, power[at])
            # AM has most of its power in the carrier. This is FM, or lies under another signal.
            if not any(patch.power > usual and patch.holds(float(hz[at])) for patch in patches):
                carriers[lines[at]] = hz[at], half_hz, usual
    return carriers


def carrier_and_sidebands(frame: Spectrogram, group: Group) -> list[Group]:
    """A carrier that has most of its group's power is measured alone, and the rest follows it."""
    carrier = len(group.parts) > 1 and group.carrier
    is_wide = group.whole.width_hz >= _CARRIER_BINS * frame.bin_hz
    if not carrier or not is_wide or group.whole.start_s < frame.start_s:
        return [group]
    rest = [part for part in group.parts if part is not carrier]
    if any(part.shape == "burst" and part.power > carrier.power / 2 for part in rest):
        return [group]
    sidebands = _sidebands_of(frame, carrier, rest)
    if group.relation:
        sidebands = replace(sidebands, parent=group.parent, relation=group.relation)
    return [replace(Group.of(carrier), parent=group.parent, relation=group.relation), sidebands]


def _sidebands_of(frame: Spectrogram, carrier: Component, parts: list[Component]) -> Group:
    """The parts as one group, with how far out their phases prove them to be the carrier's."""
    proven_hz = 0.0
    for part in sorted(parts, key=lambda part: -part.reach_hz(carrier.centre_hz)):
        if not part.tone and conjugate_coherence(frame, part, carrier) > LEAST_SIGMAS:
            proven_hz = part.reach_hz(carrier.centre_hz)
            break
    whole = reduce(Group.joined, map(Group.of, sorted(parts, key=lambda part: -part.energy)))
    relation = Relation("sideband", SURE, "around its carrier", proven_hz)
    return replace(whole, parent=carrier, relation=relation)
