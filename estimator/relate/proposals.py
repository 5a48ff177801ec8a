"""The groups that geometry suggests as a weaker one's cause. Only those are tested."""

import math

import numpy as np

from ..compiled import DoubleRows, Doubles, Ints, kernel, step
from ..detect import Component
from ..detect.component import SHARP_HZ
from ..detect.lasting import HOP_HZ
from .pair import FURTHEST_LOBE, VOICE_CHANNEL_HZ, Context

_NEAREST, _STRONGEST = 4, 2
"""How many are proposed by distance, and by power."""
_CARRIER, _OPPOSITE = _NEAREST + _STRONGEST, _NEAREST + _STRONGEST + 1
"""The places of two more: the first that may be its carrier, and the first opposite 0 Hz."""


def proposals(weak: Component, outlines: np.ndarray, context: Context) -> list[int]:
    """`outlines` has a row for each stronger group: times, band, power, and 1 if it is a line."""
    is_still = bool(weak.tone and weak.tone.is_still)
    if is_still:  # Lines have been related to each other already...
        lines_hz = -math.inf
    elif weak.tone:  # ...but an unsteady one may be slow FSK, or a known station's speech.
        lines_hz = VOICE_CHANNEL_HZ if context.expected.bands else HOP_HZ + SHARP_HZ
    else:
        lines_hz = math.inf
    own = weak.start_s, weak.end_s, weak.low_hz, weak.high_hz, weak.centre_hz
    found = np.full(_OPPOSITE + 1, -1)
    choose(outlines, *own, lines_hz, is_still, context.noise.frame.bin_hz, found)
    return [at for at in dict.fromkeys(found.tolist()) if at >= 0]


@kernel
def choose(
    outlines: DoubleRows,
    start_s: float,
    end_s: float,
    low_hz: float,
    high_hz: float,
    centre_hz: float,
    lines_hz: float,
    only_near: bool,
    bin_hz: float,
    found: Ints,
) -> None:
    """Lines count only within `lines_hz`. Places in `found` that no group fills are left alone."""
    ranks = np.full(_CARRIER, np.inf)
    for at in range(len(outlines)):
        other = outlines[at]
        gap_s = max(other[0] - end_s, start_s - other[1])
        gap_hz = max(other[2] - high_hz, low_hz - other[3])
        reach_hz = VOICE_CHANNEL_HZ + FURTHEST_LOBE * (other[3] - other[2])
        if min(gap_s, gap_hz) >= 0 or (other[5] and gap_hz >= lines_hz):
            continue
        if gap_hz < reach_hz:
            distance = max(gap_hz, 0.0) / reach_hz + max(gap_s, 0.0)
            _insert(ranks[:_NEAREST], found[:_NEAREST], distance, at)
        elif only_near:
            continue
        if gap_s < 0:
            _insert(ranks[_NEAREST:], found[_NEAREST:_CARRIER], -other[4], at)
            if found[_CARRIER] < 0 and gap_hz < 2 * VOICE_CHANNEL_HZ:
                found[_CARRIER] = at
            if found[_OPPOSITE] < 0 and other[2] - bin_hz < -centre_hz < other[3] + bin_hz:
                found[_OPPOSITE] = at


@step
def _insert(ranks: Doubles, places: Ints, rank: float, place: int) -> None:
    """Keeps the lowest ranks in order. Of two equal ones, the earlier stays in front."""
    is_moving = False
    for at in range(len(ranks)):
        if is_moving or rank < ranks[at]:
            ranks[at], rank, places[at], place = rank, ranks[at], place, places[at]
            is_moving = True
