"""The tests that show a weaker group to be caused by a stronger one, one for each cause."""

import math
from collections.abc import Iterator

import numpy as np

from ..detect.component import ISOLATED, PROMINENT, SHARP_HZ
from ..detect.envelopes import variance_of_envelope
from ..detect.transients import clips, overloads
from ..dsp.pairs import AUDIO_HZ
from . import statistics
from .group import IMAGE_SHARE, PART_SHARE, PRODUCT_SHARE, Relation, carriers_of
from .pair import DURING, FURTHEST_LOBE, LEAST_SIGMAS, LIKELY, SURE, Pair, is_clean

_FIRST_LOBE_SHARE = 0.1
"""Of a signal's power, the most in the lobe next to it. Square pulses give a quarter of that."""
_LOBE_SHARE = 1e-2
"""Of a signal's power, the most in a sidelobe of its spectrum..."""
_SPLATTER_SHARE = 1e-3
"""...and in its splatter."""
_SPREAD_SHARE = 1e-6
"""Of a carrier's power. Stations that share its channel are heard with more."""
_LEAK_SHARE = 0.3
"""Of a burst's power, the most that its transmitter leaks while it is off."""
_TWIN_LEVEL = 2.5
"""Two sidebands differ in power by less than this factor..."""
_LIKE_LINES = 4.5
"""...and two side lines, whose data may be lopsided, by less than this."""
_LOBE_VARIANCE = 0.4
"""Of an envelope. A station's own is steadier, where a lobe is on only in transitions."""


def mirror(pair: Pair) -> Iterator[Relation]:
    """An IQ image lies opposite 0 Hz, and a sideband opposite its twin about the carrier."""
    weak, strong, frame = pair.weak, pair.strong, pair.frame
    if pair.gap_s >= 0 or (weak.tone and strong.tone):
        return
    is_opposite = strong.low_hz - frame.bin_hz < -weak.centre_hz < strong.high_hz + frame.bin_hz
    # Two steady tones are coherent by chance, so there the level and the timing must tell.
    is_telling = weak.power < IMAGE_SHARE * strong.power or not weak.is_tone(frame.bin_hz)
    is_telling &= pair.share_during > DURING / 2
    if is_opposite and is_telling and not frame.real and not strong.holds(0):
        score = statistics.conjugate_coherence(frame, weak, None)
        yield Relation("image", min(score, 2 * SURE), "its conjugate opposite 0 Hz")
    # A carrier that is being switched is a burst. What an overload makes lies in pairs too.
    is_switched = strong.shape == "burst" and not weak.tone and strong.is_tone(frame.bin_hz)
    carrier = strong if is_switched and not overloads(frame, strong) else pair.stronger.carrier
    context, may_be_audio = pair.context, not (weak.tone or weak.fills_passband)
    if carrier and may_be_audio and weak.reach_hz(carrier.centre_hz) < AUDIO_HZ:
        own = carriers_of(weak, context.line_hz, context.line_power, frame.bin_hz)
        if (own & (context.line_hz != carrier.centre_hz)).any():
            return  # It is a station, whose carrier is coherent with any other on the raster.
        score = statistics.conjugate_coherence(frame, weak, carrier)
        reason, reach_hz = "its conjugate opposite the carrier", weak.reach_hz(carrier.centre_hz)
        yield Relation("sideband", min(abs(score), 2 * SURE), reason, reach_hz * (score > 0))


def overload(pair: Pair) -> Iterator[Relation]:
    """Clipping turns a tone at f into weaker ones at -3f and 5f, 0 Hz, and a forest besides."""
    weak, strong, frame, cause = pair.weak, pair.strong, pair.frame, pair.stronger.parts[0]
    if pair.level_ratio > PRODUCT_SHARE or pair.share_during < DURING:
        return
    if (weak.tone and weak.tone.is_still) or not overloads(frame, cause):
        return
    # Without clipping to show the overload, the two must at least be switched together.
    is_clipped = clips(frame, cause)
    if not (is_clipped or pair.edges().shared):
        return
    slack_hz = 2 * frame.bin_hz + (weak.width_hz + strong.core_hz) / 2
    for order in () if frame.real else (-3, 5, 0):
        miss_hz = weak.centre_hz - order * strong.centre_hz
        if abs(math.remainder(miss_hz, frame.size * frame.bin_hz)) < slack_hz:
            yield Relation("product", SURE, f"order {order} of an overload")
    if pair.level_ratio < (PART_SHARE if is_clipped else _SPLATTER_SHARE):
        yield Relation("product", LEAST_SIGMAS, "far weaker, and only during an overload")


def leak(pair: Pair) -> Iterator[Relation]:
    """A transmitter's oscillator may run on between its bursts, and is pulled by each."""
    weak, strong = pair.weak, pair.strong
    if strong.shape != "burst" or pair.level_ratio > _LEAK_SHARE or weak.core_hz > strong.core_hz:
        return
    is_pulled = pair.apart_hz < 2 * pair.frame.bin_hz and not weak.holds(0)
    if is_pulled and pair.gap_s < 0 and pair.share_during < DURING:
        yield Relation("sideband", LEAST_SIGMAS, "what its transmitter leaks between bursts")


def phase_noise(pair: Pair) -> Iterator[Relation]:
    """A carrier's own spread has peaks, which pass for faint, unsteady lines close beside it."""
    if pair.strong.tone and pair.apart_hz < SHARP_HZ and pair.level_ratio < _SPREAD_SHARE:
        yield Relation("sideband", LEAST_SIGMAS, "within its spread")


def skirt(pair: Pair) -> Iterator[Relation]:
    """Far weaker power that comes with a signal: its splatter, or a lobe that has a twin."""
    weak, strong = pair.weak, pair.strong
    # The lasting spectrum has told the skirts of narrow signals from their neighbours.
    if strong.tone or pair.shapes == {"narrow"} or pair.energy_ratio > 2 * PART_SHARE:
        return
    widths = pair.gap_hz / strong.width_hz
    if _is_splatter(pair, widths):
        yield Relation("skirt", LIKELY, "no higher than the splatter around it")
    elif pair.share_during < DURING or strong.is_tone(pair.frame.bin_hz):
        return
    elif _is_faint_enough(pair, widths) and (
        _is_a_side_line(pair) if weak.tone else _is_a_lobe(pair)
    ):
        yield Relation("sideband", LIKELY, "a twin about its centre")
    elif not weak.tone and pair.edges().are_timed:
        yield Relation("product", LEAST_SIGMAS, "the same start and end")


def _is_splatter(pair: Pair, widths: float) -> bool:
    """It falls with the distance, so the more `widths` away, the less a patch may stand out."""
    weak, share = pair.weak, pair.energy_ratio
    is_a_carrier = weak.tone and (weak.tone.is_still or is_clean(pair.frame, weak.tone))
    is_scrap = share < _SPLATTER_SHARE and widths < 0.5 and not is_a_carrier
    is_scrap |= share < _LOBE_SHARE and widths < 0.1 and weak.prominence < 4 * PROMINENT
    if is_scrap:
        return pair.share_during >= DURING / 4
    # The clicks of a burst reach across the band.
    falls = 1 if pair.stronger.parts[0].shape == "burst" else max(1, 4 * widths)
    is_faint = share < _LOBE_SHARE or _is_faint_enough(pair, widths)
    return is_faint and weak.prominence < PROMINENT / falls and pair.share_during >= DURING


def _is_faint_enough(pair: Pair, widths: float) -> bool:
    """True if a lobe so many `widths` away can be so strong. Lobes fall with the square."""
    most = _FIRST_LOBE_SHARE / (1 + 2 * max(widths, 0)) ** 2
    return widths < FURTHEST_LOBE and pair.energy_ratio < most


def _is_a_side_line(pair: Pair) -> bool:
    """True if a line is faint and brief, or one of like power lies opposite it."""
    line, strong, context = pair.weak, pair.strong, pair.context
    if line.duration_s < pair.frame.duration_s and line.power < _LOBE_SHARE * strong.power:
        return True
    if pair.stronger.carrier:  # Its twins have been sought about that, to within their sigmas.
        return False
    miss_hz = context.line_hz + line.centre_hz - 2 * strong.centre_hz
    within_hz, powers = strong.width_hz / 10, context.line_power
    alike = (line.power / _LIKE_LINES < powers) & (powers < line.power * _LIKE_LINES)
    alike &= context.line_hz != line.centre_hz
    # In a forest of spurs, some line lies there by chance.
    by_chance = np.count_nonzero(alike) * within_hz / (pair.apart_hz or 1)
    return bool((alike & (abs(miss_hz) < within_hz)).any() and by_chance < 0.2)


def _is_a_lobe(pair: Pair) -> bool:
    """True if as much power lies opposite a patch, about the stronger one's centre."""
    weak, strong = pair.weak, pair.strong
    is_splatter = weak.power < _SPLATTER_SHARE * strong.power
    is_a_tone = weak.is_tone(pair.frame.bin_hz) and pair.gap_hz < strong.width_hz
    if weak.duration_s < strong.duration_s / 2 and not is_splatter:
        return False
    if weak.prominence > ISOLATED and not is_a_tone:  # Lobes have more beside them.
        return False
    ratio = statistics.power_opposite(pair.noise, weak, strong.centre_hz)
    if ratio is None:
        return is_splatter and weak.prominence < 2 * PROMINENT
    is_twin = 1 / _TWIN_LEVEL < ratio < _TWIN_LEVEL
    return is_twin and (is_a_tone or variance_of_envelope(pair.noise, weak) > _LOBE_VARIANCE)
