"""Turns a frame's transmissions into rows: frequency, sigma, power, width, name and flags."""

import math
from collections.abc import Iterator

import numpy as np

from ..detect import Component
from ..detect.component import SHORTEST_DOT_S
from ..detect.timing import packet_gap_s
from ..dsp.pairs import AUDIO_HZ
from ..frozen import replace
from ..modulation.naming import Channel, Naming, named, paused
from ..noise.model import NoiseModel
from ..relate import Group
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram
from ..track import Transmission
from .steady import measure_band, steady_channel
from .switched import measure_keyed, measure_switched
from .width import width_26db_hz

_MOST_ATTEMPTS = 12
"""To name a signal, in one frame. At some 5 ms each, a crowded band's names take a few frames."""
_WHOLE_SHARE = 0.98
"""Of a frame. Its first and last block do not show, so a row that lasts so long fills it."""
_KEYED_BINS = 8
"""A carrier's own fading, keying and leakage stay within so many."""
_LEVEL_ELEMENTS = 5.0
"""Morse's elements differ in power by less. The peaks of a fading echo do not."""
_MOST_UNSEEN = 8.0
"""The most energy in a row, over that in its components. Any more came from a neighbour."""
_SCRAP_BLOCKS = 3
"""Too little of a steady signal to give a frame a row."""

_Measured = tuple[Signal, Channel | None]
"""A row, and the way to its channel if it may have a modulation to name."""


def measure(
    noise: NoiseModel, claimed: np.ndarray, transmissions: list[Transmission], may_name: bool
) -> Iterator[tuple[Transmission, Signal, Naming]]:
    """Each row, with what its emitter then knows of its modulation. `claimed` is from `detect`."""
    frame, attempts = noise.frame, _MOST_ATTEMPTS * may_name
    lines = [each.group.whole.tone for each in transmissions if each.group.whole.tone]
    sidebands = _sidebands(transmissions)
    clipped_s, namings = frame.clipped_s(), {}
    for sent in transmissions:
        for row, channel in _rows(noise, claimed, sent, lines):
            if _is_anothers(row, sent.group):
                row, channel = _outlined(sent.group.whole, sent.is_burst).flagged("sideband"), None
            is_artefact = bool(sent.group.flag) or row.is_artefact
            row = _as_burst(row) if not sent.goes_on and _came_and_went(frame, row) else row
            naming, width_hz = namings.get(sent.track, sent.naming), row.bandwidth_hz
            if band := row.kind == "carrier" and sidebands.get(sent.track):
                row = _over_the_floor(noise, row)
                channel, width_hz = _channel_around(noise, row, band)
            elif row.kind == "carrier" and _has_its_sidebands(frame, sent.group):
                channel = channel or steady_channel(noise, sent.group.whole, [])
                width_hz = sent.group.whole.width_hz
            if channel and width_hz:
                attempt = attempts > 0 and naming.is_due(row, width_hz)
                row, naming = named(row, channel, width_hz, naming, attempt)
                attempts -= attempt
            elif not is_artefact:
                row, naming = paused(row, naming)
            if not is_artefact and width_hz:
                row = replace(row, bandwidth_26db_hz=width_26db_hz(noise, row, width_hz))
            namings[sent.track] = naming
            yield sent, _labelled(frame, row, sent, clipped_s), naming


def _rows(
    noise: NoiseModel, claimed: np.ndarray, sent: Transmission, lines: list[Signal]
) -> Iterator[_Measured]:
    frame, group, whole = noise.frame, sent.group, sent.group.whole
    if whole.tone:
        yield whole.tone, None
    elif group.flag:
        yield _outlined(whole, sent.is_burst), None
    elif sent.is_burst:
        if found := measure_switched(noise, whole, (-math.inf, math.inf), lines):
            emission, channel = found
            yield (
                replace(emission.signal, kind="burst"),
                None if emission.is_plain else lambda _: channel,
            )
    else:
        scrap_s = _SCRAP_BLOCKS * frame.hop_s
        began_s = min((part.start_s for part in group.parts if not part.tone), default=math.inf)
        if frame.previous and began_s < frame.start_s - scrap_s:
            yield from _switched_part(noise, group, (frame.previous.start_s, frame.start_s), [])
        if whole.end_s > frame.start_s + scrap_s:
            yield from _steady(noise, claimed, group, lines)


def _steady(
    noise: NoiseModel, claimed: np.ndarray, group: Group, lines: list[Signal]
) -> Iterator[_Measured]:
    """This frame's row of a transmission that is no burst."""
    frame, whole, carrier = noise.frame, group.whole, group.carrier
    has_bursts = any(part.shape == "burst" and part.end_s > frame.start_s for part in group.parts)
    may_be_claimed = has_bursts or any(part.shape == "narrow" for part in group.parts)
    channel = steady_channel(noise, whole, lines)
    if whole.shape == "burst":
        yield from _switched_part(noise, group, (frame.start_s, frame.end_s), lines)
    elif carrier and carrier.tone and not has_bursts:
        # What its fit leaves is its own spread, and so counts in its power.
        parts = [part for part in group.parts if part.end_s > frame.start_s]
        power = sum(part.energy for part in parts) / carrier.duration_s
        core_hz = whole.core_hz if len(parts) > 1 else None
        yield _over_the_floor(noise, replace(carrier.tone, power=power, core_hz=core_hz)), None
    elif row := measure_band(noise, whole, channel, lines, None if may_be_claimed else claimed):
        yield _over_the_floor(noise, row) if whole.shape == "narrow" else row, channel


def _is_anothers(row: Signal, group: Group) -> bool:
    """True if the channel has heard a stronger neighbour, of which the group is only a fringe."""
    energy = sum(part.energy for part in group.parts)
    is_louder = row.power * row.duration_s > _MOST_UNSEEN * energy
    return is_louder or not group.whole.holds(row.offset_hz)


def _came_and_went(frame: Spectrogram, row: Signal) -> bool:
    """True for a carrier that was heard for a moment well inside the frame, as a meteor's is."""
    margin_s = min(row.start_s - frame.start_s, frame.end_s - row.end_s)
    is_brief = row.duration_s < frame.duration_s / 2
    return row.kind == "carrier" and is_brief and margin_s > row.duration_s / 8


def _as_burst(row: Signal) -> Signal:
    return replace(row, kind="burst", bandwidth_hz=max(row.core_hz or 0, 2 / row.duration_s))


def _over_the_floor(noise: NoiseModel, row: Signal) -> Signal:
    """A narrow signal's own modulation or spread is no noise, though it is all that lies near."""
    floor = noise.density(noise.frame.columns_within(row.offset_hz, row.offset_hz))
    return replace(row, noise_density=min(row.noise_density, floor))


def _switched_part(
    noise: NoiseModel, group: Group, within_s: tuple[float, float], lines: list[Signal]
) -> Iterator[_Measured]:
    """The part of a switched transmission that lies in one frame."""
    frame, (start_s, end_s) = noise.frame, within_s
    parts = [part for part in group.parts if part.start_s < end_s and start_s < part.end_s]
    is_keyed = group.parts[0].is_tone(frame.bin_hz) and group.whole.core_hz < 2 * frame.bin_hz
    if is_keyed and any(part.gap_s(parts[0]) > packet_gap_s(frame) / 2 for part in parts):
        found = measure_keyed(noise, group.whole, parts, within_s, lines)
    else:
        found = measure_switched(noise, group.whole, within_s, lines)
    if found is None:
        return
    emission, channel = found
    row = emission.as_steady(frame.bin_hz)
    if not is_keyed and not emission.always_on:  # Pulses that carry data.
        row = replace(emission.signal, kind="modulated")
    if row.kind == "carrier" and is_keyed and _is_morse(frame, group.parts):
        row = replace(row, modulation="cw")
    if row.duration_s > _WHOLE_SHARE * (end_s - start_s):
        row = row.restated((start_s + end_s) / 2, end_s - start_s)
    yield row, lambda _: channel


def _is_morse(frame: Spectrogram, elements: tuple[Component, ...]) -> bool:
    """True for elements of one and three dots. Slow data has runs of two, and of four or more."""
    whole = [e.duration_s for e in elements if e.start_s != frame.start_s and e.end_s < frame.end_s]
    if len(elements) < 3 or not whole or min(whole) < SHORTEST_DOT_S:
        return False
    dots, powers = np.array(whole) / min(whole), sorted(each.power for each in elements)
    are_level = powers[-1] < _LEVEL_ELEMENTS * powers[0]
    return are_level and bool(((dots < 1.5) | ((dots > 2.3) & (dots < 4.2))).all())


def _outlined(whole: Component, is_burst: bool) -> Signal:
    """An artefact as it lies in the spectrogram. Its row only accounts for its power."""
    return Signal(
        "burst" if is_burst else "modulated",
        (whole.start_s + whole.end_s) / 2,
        whole.duration_s,
        (whole.low_hz + whole.high_hz) / 2 if whole.shape == "crash" else whole.centre_hz,
        whole.width_hz / math.sqrt(12),  # Anywhere in its band.
        whole.power,
        whole.noise_density,
        bandwidth_hz=whole.width_hz,
        core_hz=whole.core_hz,
    )


def _sidebands(transmissions: list[Transmission]) -> dict[int | None, Group]:
    """For each track, all its sidebands as one group."""
    found: dict[int | None, Group] = {}
    for each in transmissions:
        if each.group.relation and each.group.relation.type == "sideband":
            others = found.get(each.parent)
            found[each.parent] = others.joined(each.group) if others else each.group
    return found


def _has_its_sidebands(frame: Spectrogram, group: Group) -> bool:
    """True if a carrier's group holds a band of modulation too."""
    is_keyed = group.parts[0].shape == "burst" and group.whole.core_hz < 2 * frame.bin_hz
    return group.whole.width_hz > _KEYED_BINS * frame.bin_hz and not (group.flag or is_keyed)


def _channel_around(
    noise: NoiseModel, carrier: Signal, sidebands: Group
) -> tuple[Channel | None, float]:
    """The way to a carrier's channel with its sidebands, and its width."""
    whole, hz = sidebands.whole, carrier.offset_hz
    half_hz = max(hz - whole.low_hz, whole.high_hz - hz)
    band = replace(Component.of_tone(carrier), low_hz=hz - half_hz, high_hz=hz + half_hz)
    is_modulation = whole.power > 1e-3 * carrier.power and half_hz < AUDIO_HZ
    return steady_channel(noise, band, []) if is_modulation else None, 2 * half_hz


def _labelled(frame: Spectrogram, row: Signal, sent: Transmission, clipped_s: np.ndarray) -> Signal:
    """With its track, its parent and its flags."""
    group, flags = sent.group, list(row.flags)
    if group.flag and group.flag not in flags:
        flags.append(group.flag)
    if frame.real:  # What straddles 0 Hz in audio is the wander of its offset.
        is_dc = row.offset_hz < (row.bandwidth_hz or 0) / 8
    else:
        is_dc = abs(row.offset_hz) < 4 * frame.bin_hz and row.could_be_dc
    if is_dc:
        flags.append("dc")
    if len(clipped_s) and abs(clipped_s - row.t_s).min() < row.duration_s / 2 + 2 * frame.hop_s:
        flags.append("clipped")
    return replace(
        row,
        track=sent.track,
        parent=sent.parent,
        flags=tuple(flags),
        spacing_hz=group.whole.spacing_hz,
        drift_hz_per_s=None if row.kind == "burst" else row.drift_hz_per_s,
    )
