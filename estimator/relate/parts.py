"""The tests that show two groups to be parts of one transmission, one for each way to be cut."""

import math
from collections.abc import Iterator
from functools import partial

from ..detect import Component
from ..detect.component import ISOLATED, PROMINENT, SHARP_HZ
from ..detect.envelopes import coincidence, variance_of_envelope
from ..detect.lasting import HOP_HZ
from ..detect.ragged import WIDEST_SHIFT_HZ
from ..detect.timing import packet_gap_s
from ..frozen import replace
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram
from . import statistics
from .group import PART_SHARE, Group, Relation, outline_of
from .pair import (
    DURING,
    LEAST_SIGMAS,
    LIKELY,
    LOWEST_AUDIO_HZ,
    SURE,
    VOICE_CHANNEL_HZ,
    Pair,
    is_clean,
)

_LIKE_LEVEL = 25.0
"""Two outlines of one signal differ in power by less than this factor..."""
_LIKE_WIDTH = 8.0
"""...and in width by less than this one..."""
_SAME_LEVEL = 2.5
"""...or else in power by less than this, as FM and the carrier of its pauses do."""
_BRIEF_BLOCKS = 8
"""Fewer give a ragged spectrum, and no envelopes to compare."""
_RAGGED_WIDTHS = 3.0
"""The valleys of such a spectrum are up to so many times as wide as its peaks."""
_LEAST_OVERLAP = 0.6
"""Of a piece's time, within its packet's. Brief hops that follow each other overlap by less."""
_FIRST_LINE_SHARE = 0.3
"""Of a packet's energy, the most in the line next to it. Further ones fall with the square."""
_PREAMBLE_S = 0.05
"""The longest preamble of a sensor. Longer tones that only start together may be stations."""
_MOST_SPURS = 5
"""More lines of like strength in one band come from a pattern in its data."""
_SHARED_SYLLABLES = 0.45
"""The correlation between the levels of one voice's formants."""
_GAUSSIAN_VARIANCE = 0.7
"""Of an envelope. A slice of a wider signal has 1, and a station of its own far less."""


def pause_s(frame: Spectrogram, group: Group) -> float:
    """The longest silence that its transmission bridges. Morse pauses for as long as a dash."""
    if group.whole.shape == "crash" or not group.parts[0].is_tone(frame.bin_hz):
        return packet_gap_s(frame)
    return max(2 * max(part.duration_s for part in group.parts), packet_gap_s(frame))


def same_place(pair: Pair) -> Iterator[Relation]:
    """One outline goes on where the other stops, or lies within it."""
    weak, strong = pair.weak, pair.strong
    if not (strong.holds(weak.centre_hz) or weak.holds(strong.centre_hz)):
        return
    if pair.shapes == {"narrow", "burst"} or not _follow_on(pair):
        return
    if _are_alike(pair):
        yield Relation("part", SURE, "the same band and level")
    elif pair.share_during > DURING and pair.level_ratio < 1 and pair.stronger.surrounds(weak):
        if (weak.shape, strong.shape) == ("band", "burst") and weak.prominence > ISOLATED:
            return  # It stands out between the bursts too.
        if weak.width_hz <= 1.5 * strong.width_hz:
            yield Relation("part", SURE, "within its band and time")
        elif strong.shape == "burst" or pair.stronger.carrier is None:
            yield Relation("skirt", SURE, "around its band, in its time")


def _follow_on(pair: Pair) -> bool:
    """True if the two are on together, or one takes over at the other's frequency."""
    frame, bins_hz = pair.frame, 2 * pair.frame.bin_hz
    shorter_s, longer_s = sorted(pause_s(frame, each) for each in (pair.weaker, pair.stronger))
    are_elements = pair.apart_hz < bins_hz and shorter_s > packet_gap_s(frame)
    if pair.gap_s > (longer_s if are_elements else packet_gap_s(frame)):
        return False
    cores_meet = pair.apart_hz <= (pair.weak.core_hz + pair.strong.core_hz) / 2 + bins_hz
    return cores_meet or pair.share_during >= DURING / 2


def _are_alike(pair: Pair) -> bool:
    weak, strong, bin_hz = pair.weak, pair.strong, pair.frame.bin_hz
    shorter_s, longer_s = sorted((weak.duration_s, strong.duration_s))
    one_stays_on = pair.shapes != {"burst"} and longer_s > 2 * shorter_s
    if one_stays_on and pair.apart_hz > weak.core_hz + strong.core_hz + 4 * bin_hz:
        return False  # A packet's skirts reach over a station that stays on.
    if pair.apart_hz < bin_hz / 4 and weak.is_tone(bin_hz) and strong.is_tone(bin_hz):
        return pair.level_ratio < _LIKE_LEVEL  # A faint tone may be its fade in or out.
    narrower_hz, wider_hz = sorted(max(each.width_hz, 4 * bin_hz) for each in (weak, strong))
    if wider_hz < _LIKE_WIDTH * narrower_hz:
        return _is_near_one(pair.level_ratio, _LIKE_LEVEL)
    # A click may have the level of any carrier that it passes over.
    is_centred = weak.width_hz < strong.width_hz or pair.apart_hz < weak.core_hz / 4 + bin_hz
    return is_centred and _is_near_one(pair.level_ratio, _SAME_LEVEL)


def _is_near_one(ratio: float, factor: float) -> bool:
    return 1 / factor < ratio < factor


def peak_of_a_crash(pair: Pair) -> Iterator[Relation]:
    """A crash has a ragged spectrum, and rings at the passband's edges. A packet may splatter."""
    weak, strong = pair.weak, pair.strong
    if weak.tone:
        return
    crash, other = (strong, weak) if strong.shape == "crash" else (weak, strong)
    if crash.energy < other.energy / 3:
        is_its_click = crash.energy < PART_SHARE * other.energy and pair.edges().shared
        is_weaker = is_its_click or crash.power < PART_SHARE / 2 * other.power
        if crash.share_during(other) > DURING / 2 and other.shape == "burst" and is_weaker:
            yield Relation("skirt", SURE, "its splatter")
    else:
        stands_out = other.prominence >= 4 * PROMINENT and crash.holds(other.centre_hz)
        if other.share_during(crash) > DURING / 2 and not stands_out:
            yield Relation("part", SURE, "a peak of a crash")


def line_in_patch(pair: Pair) -> Iterator[Relation]:
    """A line in another's band is that one's own, unless it is a clean carrier by itself."""
    line, host = (pair.weaker, pair.stronger) if pair.weak.tone else (pair.stronger, pair.weaker)
    tone = line.whole.tone
    if not tone or host.whole.tone or pair.gap_hz > 0:
        return
    if pair.gap_s <= 0 and _owns(host, line.whole, tone, pair):
        # A patch that holds several lines goes to the strongest.
        yield Relation("part", SURE + min(tone.power / host.level, 1e6) / 1e6, "a line of its band")


def _owns(host: Group, line: Component, tone: Signal, pair: Pair) -> bool:
    patch, frame, ratio = host.whole, pair.frame, tone.power / host.level
    is_centred = pair.apart_hz < 0.15 * patch.width_hz + frame.bin_hz
    is_narrow, is_a_carrier = patch.core_hz < 2 * frame.bin_hz, is_clean(frame, tone)
    if carrier := host.carrier:  # The patch is that carrier's modulation.
        if abs(tone.offset_hz - carrier.centre_hz) <= LOWEST_AUDIO_HZ:
            return patch.shape == "narrow" and not is_a_carrier
        return not is_a_carrier or _has_company(line, host, pair)
    is_on_together = line.share_during(patch) > DURING
    is_a_detail = is_on_together and ratio < 1 and not is_a_carrier
    if patch.shape == "burst" or not is_on_together:  # It fades or is keyed, or is FM in a pause.
        return is_a_detail or (is_centred and _is_near_one(ratio, _SAME_LEVEL))
    if is_a_carrier and tone.could_be_dc and not (frame.real or is_narrow):
        return is_centred and ratio > 0.5  # Less is the receiver's own line at its centre.
    return is_narrow or is_centred or is_a_detail or _has_company(line, host, pair)


def _has_company(line: Component, host: Group, pair: Pair) -> bool:
    """True if the host has lines already, or its band holds a twin or many like this one.

    Also if the two do not beat, as they would if they were unrelated.
    """
    hz, power, patch = pair.context.line_hz, pair.context.line_power, host.whole
    if any(part.tone and part is not host.top_line for part in host.parts):
        return True
    others = (patch.low_hz < hz) & (hz < patch.high_hz) & (hz != line.centre_hz)
    others &= power > line.power / 10
    twins = others & (power < 10 * line.power)
    miss_hz = abs(hz[twins] + line.centre_hz - (patch.low_hz + patch.high_hz))
    if others.sum() > _MOST_SPURS or (miss_hz < 0.05 * patch.width_hz).any():
        return True
    share = line.power / (line.power + patch.power)
    beat = 2 * share * (1 - share)
    return beat > 2 * PART_SHARE and variance_of_envelope(pair.noise, patch) < beat / 2


def across_a_valley(pair: Pair) -> Iterator[Relation]:
    """OFDM, or a signal in selective fading, has valleys that do not reach down to the noise."""
    weak, strong = pair.weak, pair.strong
    if "narrow" in pair.shapes or pair.share_during < DURING:
        return
    variance = partial(variance_of_envelope, pair.noise)
    touch = pair.gap_hz < pair.frame.bin_hz
    if touch and weak.prominence < PROMINENT and variance(weak) > _GAUSSIAN_VARIANCE:
        yield Relation("part", LIKELY, "no valley between them")
        return
    may_be_fsk = pair.gap_hz < WIDEST_SHIFT_HZ and weak.power > 2 * PART_SHARE * strong.power
    if weak.holds(strong.centre_hz) or not (touch or (may_be_fsk and pair.edges().are_timed)):
        return
    if variance(outline_of(strong, weak)) + 0.05 < 0.8 * variance(strong) < math.inf:
        yield Relation("part", LIKELY, "a sum that is steadier than its parts")


def _share_an_edge(pair: Pair) -> bool:
    """True for two bursts that start or stop together, the weaker within the other's time."""
    return pair.shapes == {"burst"} and pair.share_during > DURING and pair.edges().shared > 0


def switched_together(pair: Pair) -> Iterator[Relation]:
    """Bursts whose bands meet, and that start or stop together: a chirp, a tone or the skirts.

    A brief packet is too ragged for its pieces to meet, so those need only lie near each other.
    """
    weak, strong, frame = pair.weak, pair.strong, pair.frame
    if not _share_an_edge(pair):
        return
    reach_hz = max(frame.bin_hz, weak.width_hz / 20)
    is_brief = strong.duration_s < _BRIEF_BLOCKS * frame.hop_s
    overlap = -pair.gap_s > _LEAST_OVERLAP * weak.duration_s
    if is_brief and overlap and pair.edges().shared == 2:
        reach_hz = _RAGGED_WIDTHS * max(weak.width_hz, strong.width_hz)
    if pair.gap_hz < reach_hz:
        is_wider = weak.width_hz > strong.width_hz and pair.energy_ratio < PART_SHARE
        yield Relation("skirt" if is_wider else "part", LIKELY, "the same band and edge")


def keying_lines(pair: Pair) -> Iterator[Relation]:
    """A preamble, or any pattern that repeats, is a row of lines that share an edge with a packet.

    Beside a plain tone, a line must also have a twin, since tones may be keyed together.
    """
    weak, strong, bin_hz = pair.weak, pair.strong, pair.frame.bin_hz
    if not (_share_an_edge(pair) and weak.is_line(bin_hz)):
        return
    if strong.is_line(bin_hz):
        is_timed = weak.duration_s < _PREAMBLE_S or pair.edges().are_timed
        ratio = is_timed and statistics.power_opposite(pair.noise, weak, strong.centre_hz)
        if ratio and _is_near_one(ratio, _SAME_LEVEL):
            yield Relation("part", LIKELY, "a twin, and the same edge")
    elif pair.gap_hz < strong.width_hz:
        # A faint one must not widen the packet's outline, which would then take in others.
        is_faint = pair.energy_ratio < PART_SHARE / 2
        yield Relation("skirt" if is_faint else "part", LIKELY, "a line beside it, with its edge")
    elif pair.energy_ratio < _FIRST_LINE_SHARE / (1 + 2 * pair.gap_hz / strong.width_hz) ** 2:
        yield Relation("sideband", LIKELY, "a faint line, with the same edge")


def in_a_known_band(pair: Pair) -> Iterator[Relation]:
    """A fade or a pattern in the data may cut a known signal in pieces for a while."""
    weak, strong = pair.weak, pair.strong
    for low_hz, high_hz, power, shift_hz, *_ in pair.context.expected.bands:
        inside = all(low_hz < each.centre_hz < high_hz for each in (weak, strong))
        inside &= max(weak.core_hz, strong.core_hz) < high_hz - low_hz
        if not (inside and _is_near_one(pair.stronger.level / power, _LIKE_LEVEL)):
            continue
        # A line holds other pieces only as their carrier, and a steady one is no piece.
        is_carrier = abs(strong.centre_hz - (low_hz + high_hz) / 2) < pair.frame.bin_hz
        holds = is_carrier and weak.shape != "crash" if strong.tone else strong.shape != "narrow"
        line = weak if weak.tone else strong
        is_a_tone = line.tone and not pair.context.expects(line)
        if shift_hz and is_a_tone and pair.level_ratio > PART_SHARE / 4:
            yield Relation("tone", LEAST_SIGMAS, "the band of known FSK")
        elif holds and not (weak.tone and weak.tone.is_still):
            yield Relation("piece", LEAST_SIGMAS, "the band of a known emitter")


def slow_fsk(pair: Pair) -> Iterator[Relation]:
    """Two tones that are never on together, for symbols that last several blocks."""
    weak, strong, frame = pair.weak, pair.strong, pair.frame
    if max(weak.core_hz, strong.core_hz) > frame.bin_hz:
        return
    if pair.energy_ratio < PART_SHARE or not pair.are_side_by_side:
        return
    both = outline_of(strong, weak)
    if 2 * frame.bin_hz < pair.apart_hz < VOICE_CHANNEL_HZ:
        score = statistics.alternation(frame, both, weak.centre_hz, strong.centre_hz)
        yield Relation("tone", score, "tones that take turns")
    elif both.shape == "narrow" and both.width_hz < HOP_HZ + 3 * SHARP_HZ:
        is_a_carrier = any(each.tone and each.tone.is_still for each in (weak, strong))
        if not is_a_carrier and coincidence(frame, *map(_keyed, (weak, strong))) < 0.5:
            yield Relation("part", LIKELY, "tones that are never on together")


def _keyed(patch: Component) -> Component:
    """A line, with room for the sidebands of its keying."""
    by_hz = SHARP_HZ / 3 if patch.tone else 0
    return replace(patch, low_hz=patch.low_hz - by_hz, high_hz=patch.high_hz + by_hz)


def envelopes(pair: Pair) -> Iterator[Relation]:
    """The tones of FSK take turns. Lobes, formants and products rise and fall together."""
    weak, strong, frame = pair.weak, pair.strong, pair.frame
    if not pair.are_side_by_side or pair.gap_s >= 0 or pair.share_during < DURING / 2:
        return
    if "narrow" in pair.shapes:
        if pair.gap_hz < 2 * frame.bin_hz:
            return  # They share bins.
    elif _may_be_formants(pair) and (
        statistics.syllables_shared(frame, weak, strong) > _SHARED_SYLLABLES
    ):
        yield Relation("part", LIKELY, "the same syllables")
    share = pair.energy_ratio
    is_beside = pair.gap_hz < max(2 * pair.stronger.parts[0].width_hz, VOICE_CHANNEL_HZ / 2)
    may_be_fsk = pair.gap_hz < WIDEST_SHIFT_HZ and share > 2 * PART_SHARE
    may_be_part = is_beside and share > PART_SHARE / 2
    may_be_caused = share < PART_SHARE / 2 and pair.stronger.may_cause
    if not (may_be_fsk or may_be_part or may_be_caused):
        return
    score = statistics.power_correlation(pair.noise, weak, strong)
    if may_be_part or (may_be_fsk and score < 0):
        # Of a crowd's many pairs some pass by chance, so stations that were two must show more.
        were_two = pair.shapes == {"narrow"} and all(map(pair.context.expects, (weak, strong)))
        yield Relation("part", abs(score) - were_two, "powers that move together or take turns")
    elif may_be_caused:
        # A flag hides a row, and a mast's carriers share their timing, so it takes more.
        yield Relation("product", abs(score) - 1, "powers that move together")


def _may_be_formants(pair: Pair) -> bool:
    weak, strong = pair.weak, pair.strong
    fit_a_voice = max(weak.core_hz, strong.core_hz, 2 * pair.gap_hz) < VOICE_CHANNEL_HZ
    return fit_a_voice and not strong.is_tone(pair.frame.bin_hz)
