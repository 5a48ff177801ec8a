"""Whether a weaker group is due to a stronger one. Every cause is tested, and the best wins."""

from . import artefacts, parts
from .group import PART_SHARE, Group, Relation
from .pair import LEAST_SIGMAS, LIKELY, SURE, Context, Pair

# The cheap and the sure come first. Of two equal scores, the earlier wins.
_WITH_A_CRASH = (parts.peak_of_a_crash, parts.in_a_known_band, artefacts.overload, artefacts.skirt)
_WITH_A_LINE = (
    parts.line_in_patch,
    artefacts.mirror,
    parts.in_a_known_band,
    artefacts.phase_noise,
    artefacts.overload,
    artefacts.skirt,
    parts.slow_fsk,
)
_BETWEEN_PATCHES = (
    parts.same_place,
    artefacts.mirror,
    parts.in_a_known_band,
    artefacts.leak,
    artefacts.overload,
    artefacts.skirt,
    parts.across_a_valley,
    parts.switched_together,
    parts.keying_lines,
    parts.slow_fsk,
    parts.envelopes,
)


def relate(weaker: Group, stronger: Group, context: Context) -> Relation | None:
    """The relation with the best score, if any shows that the two are not independent."""
    pair, best = Pair(weaker, stronger, context), None
    if "crash" in pair.shapes:
        tests = _WITH_A_CRASH
    else:
        tests = _WITH_A_LINE if "line" in pair.shapes else _BETWEEN_PATCHES
    for test in tests:
        for relation in test(pair):
            if relation.score > best.score if best else relation.score >= LEAST_SIGMAS:
                best = relation
        if best and is_enough(best, weaker, stronger):
            break
    return best


def is_enough(relation: Relation, weaker: Group, stronger: Group) -> bool:
    """True if no better one need be sought. A likely one will do for what is no main part."""
    is_scrap = weaker.whole.energy < PART_SHARE / 2 * stronger.whole.energy
    return relation.score >= (LIKELY if is_scrap else SURE)
