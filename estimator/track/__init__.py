"""The tracker: which emitter each group belongs to, and where the emitters will be next."""

from collections import defaultdict
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..detect import Component, Expected
from ..detect.component import KnownBand
from ..detect.timing import packet_gap_s
from ..frozen import replace
from ..modulation.naming import Naming
from ..relate import Group
from ..relate.parts import pause_s
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram
from .cost import Sighting, as_table, best_matches
from .emitter import Emitter

__all__ = ["Tracker", "Transmission"]

EXPECTED_FRAMES = 3
"""For how long a steady emitter is expected after it was last heard: longer than a pause between
two words of slow Morse."""
WHOLE_FRAMES = 8
"""The longest that a band is taken to be one signal after its own power last showed that."""

_TRIAL_FRAMES = 0.5
"""A doubtful newcomer is expected for just long enough to be confirmed in the next frame."""
_BROADCAST_AUDIO_HZ = 6000.0
"""What reaches further from a carrier is more than AM's sidebands."""
_MOST_EMITTERS = 4000
"""Beyond so many, those that have been silent longest are forgotten."""
_BAND_MEMORY = 0.8
"""The share by which a band's old edges count, from one frame to the next, as it narrows."""


class Transmission(NamedTuple):
    """What one emitter sent: a burst, or all that it sent in a frame."""

    group: Group
    track: int
    is_burst: bool
    parent: int | None
    naming: Naming
    renews: bool
    """It shows by itself that its emitter stays on."""
    goes_on: bool
    """It continues what has shown that before."""

    @property
    def is_confirmed(self) -> bool:
        """It needs no second sighting, or has had one. Until then its row is flagged."""
        return self.goes_on or not self.group.whole.doubtful


class Tracker:
    def __init__(self, next_track: int = 1) -> None:
        self.next_track = next_track
        self._emitters: dict[int, Emitter] = {}
        self._open: list[Group] = []

    def forget(self) -> None:
        """The tuning or the time has jumped, so nothing that is known still holds."""
        self._emitters, self._open = {}, []

    def take_open(self) -> list[Group]:
        """The bursts that the last frame's end cut short, with their artefacts."""
        groups, self._open = self._open, []
        return groups

    def expected(self, frame: Spectrogram) -> Expected:
        recent_s = frame.start_s - frame.duration_s
        steady = [e for e in self._emitters.values() if e.steady_until_s > frame.start_s]
        carriers = [each for each in steady if each.band_hz is None]
        still = [e for e in carriers if e.is_still and e.state.t_s > recent_s]
        return Expected(
            np.array([each.state.offset_hz for each in still]),
            np.array([each.offset_at(frame.middle_s) for each in carriers]),
            [e.known_band for e in steady if e.band_hz and e.whole_until_s > frame.middle_s]
            + [e.sidebands for e in steady if e.sidebands and e.sidebands_until_s > frame.middle_s],
        )

    def assign(self, frame: Spectrogram, groups: list[Group], last: bool) -> list[Transmission]:
        """The frame's transmissions. Unless it is the `last`, bursts that may go on must wait."""
        self._forget_silent(frame.start_s)
        by_key: dict[int, list[Group]] = defaultdict(list)
        for group, key in zip(
            groups, self._match([_sighting(frame, g) for g in groups]), strict=True
        ):
            by_key[key].append(group)
        sent = [
            each
            for key, own in by_key.items()
            for call in _calls(frame, self._emitters.get(key), own)
            for each in self._sent(frame, key, call)
        ]

        waiting = [s.group for s in sent if s.is_burst and not last and _is_open(frame, s.group)]
        parts = {part for group in waiting for part in group.parts}
        theirs = [
            s.group for s in sent if s.group.parent in parts and s.group.whole.shape == "burst"
        ]
        self._open = waiting + theirs
        sent = [each for each in sent if each.group not in self._open]

        tracks = self._tracks([s.track for s in sorted(sent, key=lambda s: s.group.whole.low_hz)])
        track_of: dict[Component | None, int] = {
            part: tracks[each.track] for each in sent for part in each.group.parts
        }
        return [
            s._replace(track=tracks[s.track], parent=track_of.get(s.group.parent)) for s in sent
        ]

    def _sent(self, frame: Spectrogram, key: int, groups: list[Group]) -> list[Transmission]:
        """One emitter's groups as its bursts, or as one transmission if it stays on."""
        emitter, stays_on = self._emitters.get(key), _stays_on(frame, groups)
        is_steady = stays_on or _goes_on(emitter, groups[0])
        return [
            Transmission(
                group,
                track=key,
                is_burst=not is_steady,
                parent=None,
                naming=emitter.naming if emitter else Naming(),
                renews=stays_on,
                goes_on=_goes_on(emitter, group),
            )
            for group in ([reduce(Group.joined, groups)] if is_steady else groups)
        ]

    def learn(self, frame: Spectrogram, sent: Transmission, row: Signal, naming: Naming) -> Signal:
        """Adds a row to what its emitter knows, and returns it with what that says of its sigma."""
        emitter, whole = self._updated(row), sent.group.whole
        is_over = whole.end_s < frame.end_s and not sent.group.parts[0].is_tone(frame.bin_hz)
        if sent.renews and not row.is_artefact:
            frames = 0 if is_over else EXPECTED_FRAMES if sent.is_confirmed else _TRIAL_FRAMES
            emitter = replace(emitter, steady_until_s=frame.end_s + frames * frame.duration_s)
        band_hz, whole_until_s = None, -np.inf
        if row.kind == "modulated" and whole.shape != "narrow" and not is_over:
            band_hz = _faded(emitter.band_hz, whole)
            whole_until_s = _whole_until_s(frame, emitter, sent.group, row)
        elif naming.shift_hz:  # FSK may keep to one tone for a while.
            band_hz, whole_until_s = emitter.band_hz, emitter.whole_until_s
        self._emitters[row.track] = replace(
            emitter, band_hz=band_hz, whole_until_s=whole_until_s, naming=naming
        )
        self._learn_sidebands(frame, sent)
        doubt = "sideband" if whole.tone else "impulse"
        is_settled = sent.is_confirmed or row.is_artefact or row.symbol_rate_bd
        return emitter.with_its_history(row if is_settled else row.flagged(doubt))

    def _learn_sidebands(self, frame: Spectrogram, sent: Transmission) -> None:
        """Gives a carrier the band of its sidebands. Only proven ones count, so none latches."""
        group, parent = sent.group, self._emitters.get(sent.parent or 0)
        carrier, reach_hz = group.parent, group.relation.proven_hz if group.relation else 0
        if not (parent and carrier and carrier.tone and 0 < reach_hz < _BROADCAST_AUDIO_HZ):
            return
        hz, power = carrier.centre_hz, carrier.power
        if parent.sidebands and parent.sidebands_until_s > frame.start_s:
            reach_hz = max(reach_hz, _BAND_MEMORY * (parent.sidebands.high_hz - hz))
            power = max(power, _BAND_MEMORY * parent.sidebands.power)
        self._emitters[parent.track] = replace(
            parent,
            sidebands=KnownBand(hz - reach_hz, hz + reach_hz, power, has_carrier=True),
            sidebands_until_s=frame.end_s + WHOLE_FRAMES * frame.duration_s,
        )

    def number(self, signals: list[Signal]) -> list[Signal]:
        """Gives tracks to rows that were measured without: those of long gates and of blocks."""
        if signals:
            self._forget_silent(min(signal.start_s for signal in signals))
        keys = self._match([Sighting.of(signal) for signal in signals])
        tracks = self._tracks(keys)
        rows = [replace(row, track=tracks[key]) for row, key in zip(signals, keys, strict=True)]
        for at, row in sorted(enumerate(rows), key=lambda each: each[1].t_s):
            self._emitters[row.track] = emitter = self._updated(row)
            rows[at] = emitter.with_its_history(row)
        return rows

    def _updated(self, row: Signal) -> Emitter:
        emitter = self._emitters.get(row.track)
        return emitter.seen_again(row) if emitter else Emitter.first_seen(row)

    def _forget_silent(self, t_s: float) -> None:
        kept = [each for each in self._emitters.values() if each.forgotten_s > t_s]
        if len(kept) > _MOST_EMITTERS:
            kept = sorted(kept, key=lambda emitter: emitter.state.t_s)[-_MOST_EMITTERS:]
        self._emitters = {each.track: each for each in kept}

    def _match(self, sightings: list[Sighting]) -> list[int]:
        """For each, its emitter's key: the track of a known one, or a negative number if it is new.

        The longest sightings, which fill the frame, compete first. The others follow in time.
        """
        keys, matched = list(self._emitters), [0] * len(sightings)
        latest = as_table([each.state for each in self._emitters.values()] + sightings)
        new = latest[len(keys) :].copy()
        drift = ["drift_hz_per_s", "sigma_drift_hz_per_s"]
        is_brief = new["duration_s"] < 0.99 * new["duration_s"].max(initial=0)
        order = np.lexsort((new["offset_hz"], new["t_s"], is_brief)).tolist()
        for _, instant in groupby(order, key=lambda at: sightings[at].t_s):
            rivals = list(instant)
            matches = best_matches(latest[: len(keys)], new[rivals]).tolist()
            for at, match in zip(rivals, matches, strict=True):
                if match < 0:
                    match = len(keys)
                    keys.append(-1 - match)
                elif np.isinf(new[at]["sigma_drift_hz_per_s"]):  # It keeps its emitter's drift.
                    new[drift][at] = latest[drift][match]
                matched[at], latest[match] = keys[match], new[at]
        return matched

    def _tracks(self, keys: list[int]) -> dict[int, int]:
        """The track for each key. New emitters get the next numbers, in this order."""
        tracks = {}
        for key in dict.fromkeys(keys):
            tracks[key] = self.next_track if key < 0 else key
            self.next_track += key < 0
        return tracks


def _calls(frame: Spectrogram, emitter: Emitter | None, groups: list[Group]) -> list[list[Group]]:
    """FM has a carrier even in its pauses, so a silence parts its groups into two calls."""
    if not (emitter and emitter.naming.scheme and emitter.naming.scheme.modulation == "fm"):
        return [groups]
    calls: list[list[Group]] = []
    for group in sorted(groups, key=lambda group: group.whole.start_s):
        if not calls or all(group.whole.gap_s(g.whole) > packet_gap_s(frame) for g in calls[-1]):
            calls.append([])
        calls[-1].append(group)
    return [sorted(call, key=groups.index) for call in calls]


def _stays_on(frame: Spectrogram, groups: list[Group]) -> bool:
    """True if what an emitter sent is no bursts: it lasts, fades, or is a keyed carrier."""
    frame_s = max(frame.duration_s, frame.previous.duration_s if frame.previous else 0)
    for whole in (group.whole for group in groups):
        if whole.shape not in ("burst", "crash") or whole.duration_s > 0.98 * frame_s:
            return True
    # A sender's bursts are alike and far apart, and the elements of Morse are not.
    tones = [group for group in groups if group.parts[0].is_tone(frame.bin_hz)]
    if any(part.gap_s(g.parts[0]) > packet_gap_s(frame) / 2 for g in tones for part in g.parts):
        return True
    uncut = [
        g.whole for g in tones if g.whole.start_s != frame.start_s and g.whole.end_s < frame.end_s
    ]
    lengths_s = [each.duration_s for each in uncut]
    return len(lengths_s) > 1 and max(lengths_s) > 2 * min(lengths_s)


def _is_open(frame: Spectrogram, burst: Group) -> bool:
    """True if a burst that began in this frame may go on in the next."""
    whole = burst.whole
    is_late = whole.end_s + whole.slack_s + pause_s(frame, burst) > frame.end_s
    return (
        is_late and whole.start_s > frame.start_s and whole.shape == "burst" and not burst.relation
    )


def _goes_on(emitter: Emitter | None, group: Group) -> bool:
    """True if the group continues a transmission that has shown itself to stay on."""
    return bool(emitter and emitter.steady_until_s > group.whole.start_s - group.whole.slack_s)


def _whole_until_s(frame: Spectrogram, emitter: Emitter, group: Group, row: Signal) -> float:
    """For how long an emitter's band holds its pieces together, after this frame.

    Each frame in which it is whole by itself earns one more, and a name earns three. The
    first sighting earns nothing, and nor does what only the band held together, so none latches.
    """
    has_symbols = bool(row.symbol_rate_bd or row.shift_hz)
    if not has_symbols and ("piece" in group.bonds or emitter.naming.shift_hz):
        return emitter.whole_until_s
    left = (emitter.whole_until_s - frame.start_s) / frame.duration_s
    frames = max(left + 1 if left > -0.5 else 0, 3 * bool(row.modulation))
    return frame.end_s + min(frames, WHOLE_FRAMES) * frame.duration_s


def _sighting(frame: Spectrogram, group: Group) -> Sighting:
    """Where a group lies, before it is measured."""
    whole, carrier = group.whole, group.carrier
    if carrier and carrier.tone:
        signal = carrier.tone if carrier is whole else replace(carrier.tone, core_hz=whole.core_hz)
    else:
        kind = "burst" if whole.shape in ("burst", "crash") else "modulated"
        when = (whole.start_s + whole.end_s) / 2, whole.duration_s
        # The spectrogram places a centre to a small part of a bin, and a narrow band's is finer.
        sigma_hz = min(frame.bin_hz, whole.width_hz) / 16
        signal = Signal(
            kind, *when, whole.centre_hz, sigma_hz, group.level, 0, core_hz=whole.core_hz
        )
    seen = Sighting.of(signal.flagged(group.flag) if group.flag else signal)
    # What may be noise continues only an emitter that is like it, as an artefact does.
    return seen._replace(is_artefact=True) if whole.doubtful and not whole.tone else seen


def _faded(band_hz: tuple[float, float] | None, whole: Component) -> tuple[float, float]:
    """A band widens at once, and narrows over some frames."""
    low_hz, high_hz = band_hz or (whole.low_hz, whole.high_hz)
    return (
        whole.low_hz + _BAND_MEMORY * min(0.0, low_hz - whole.low_hz),
        whole.high_hz + _BAND_MEMORY * max(0.0, high_hz - whole.high_hz),
    )
