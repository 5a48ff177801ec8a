"""One row per signal for a whole input."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from typing import Any

import numpy as np

from ...estimator.measure.combine import combine, ruling_kind
from ...estimator.signal import Kind, Signal
from ..core.reading import ECHO_FLAGS, Reading
from ..core.sink import Sink
from .same_signal import signal_of
from .track_splitting import Part, groups, share_a_centre, span_of

_PARTS_HELD = 256
_BREAKS = frozenset({"gap", "retune", "lost", "restored"})
_EVENTS_KEPT = 10_000

Kinds = dict[Kind, list[Part]]


class Summary(Sink):
    """Sums up each track as its readings arrive, so memory does not grow with the input."""

    def __init__(self) -> None:
        self.events: list[Reading] = []
        self._tracks: dict[int, Kinds] = defaultdict(lambda: defaultdict(list))
        self._room: dict[tuple[int, str], int] = {}
        self._longest_s = 0.0

    def write(self, readings: Sequence[Reading]) -> None:
        # A gap found within a gate comes after the gate's rows, but belongs between them.
        for reading in sorted(readings, key=lambda reading: reading.t_s):
            if reading.kind == "event" or reading.track is None:
                self._event(reading)
                continue
            parts, key = self._tracks[reading.track][reading.kind], (reading.track, reading.kind)
            parts.append(Part.of(reading))
            self._longest_s = max(self._longest_s, reading.duration_s or 0)
            if len(parts) >= self._room.get(key, _PARTS_HELD):
                parts[:] = _thinned(_corrected(parts))
                self._room[key] = max(_PARTS_HELD, 3 * len(parts) // 2)

    def rows(self, start_s: float = 0.0, end_s: float = 0.0) -> list[Reading]:
        """In order of frequency, for an input that ran from `start_s` to `end_s`."""
        signals = _rejoined([kinds for track in self._tracks.values() for kinds in _signals(track)])
        rows = [row for kinds in signals for row in self._rows(kinds, start_s, end_s)]
        return sorted(rows, key=lambda row: row.frequency_hz or 0)

    def _event(self, event: Reading) -> None:
        if len(self.events) < _EVENTS_KEPT:
            self.events.append(event)
        if _BREAKS.isdisjoint(event.flags):
            return
        # Phase means nothing across a break, so what came before is closed without one.
        for kinds in self._tracks.values():
            parts = kinds.get("carrier", [])
            if phased := [part for part in parts if part.reading.phase_rad is not None]:
                parts[:] = [part for part in parts if part.reading.phase_rad is None]
                for total in chain.from_iterable(map(_sums, groups(_corrected(phased)))):
                    parts.append(replace(total, reading=replace(total.reading, phase_rad=None)))

    def _rows(self, kinds: Kinds, start_s: float, end_s: float) -> Iterator[Reading]:
        on_s: dict[Kind, float] = {kind: _on_s(parts) for kind, parts in kinds.items()}
        kind = ruling_kind(on_s)
        parts = list(kinds[kind])
        if kind != "carrier":  # Its pauses were carriers, and its transmissions long or short.
            others = (part for each in kinds if each != kind for part in kinds[each])
            parts += [replace(part, reading=replace(part.reading, kind=kind)) for part in others]
        if kind == "burst" and any(part.reading.count for part in parts):
            parts = _thinned(parts)  # A sum's length takes in its pauses, and outweighs a burst.
        parts.sort(key=lambda part: part.reading.t_s)
        edged = min(_on_s(parts[:1]), _on_s(parts[-1:])) < 0.98 * self._longest_s
        for row in (total.reading for total in _sums(parts)):
            length_s = row.duration_s or 0
            inside = start_s + 0.05 + length_s / 2 < row.t_s < end_s - 0.05 - length_s / 2
            # A modulated signal that was seen to start and to stop is one long burst.
            if kind == "modulated" and edged and inside and sum(on_s.values()) > 0.95 * length_s:
                row = replace(row, kind="burst", count=1, drift_hz_per_s=None)
            yield row


def _signals(track: Kinds) -> list[Kinds]:
    """A track's parts, sorted into the signals that they came from. As a rule that is one."""
    found = [group for parts in track.values() for group in groups(_corrected(parts))]
    signals: list[tuple[list[Part], Kinds]] = []
    for group in sorted(found, key=_on_s, reverse=True):
        kind = signal_of(group[0].reading).kind
        for main, kinds in signals:
            # Pauses that lie apart are still those of one signal, if it is wide enough.
            wide = main[0].reading.kind == "modulated"
            open_to = main[0].reading.kind != kind and (wide or kind not in kinds)
            if open_to and share_a_centre(main, group):
                kinds.setdefault(kind, []).extend(group)
                break
        else:
            signals.append((group, {kind: list(group)}))
    return [kinds for _, kinds in signals]


def _rejoined(signals: list[Kinds]) -> list[Kinds]:
    """A station whose track another took over in a pause comes back on a new one. It is one."""
    others, stations = [], []
    for kinds in sorted(signals, key=lambda kinds: min(_times_s(kinds))):
        parts = kinds.get("modulated", [])
        if not parts or any(part.reading.is_echo for part in parts):
            others.append(kinds)
        elif earlier := next((each for each in stations if _resumes(kinds, each)), None):
            for kind, more in kinds.items():
                earlier.setdefault(kind, []).extend(more)
        else:
            stations.append(kinds)
    return others + stations


def _resumes(later: Kinds, earlier: Kinds) -> bool:
    """True if a modulated signal begins after another has ended, and at its frequency."""
    was, now = earlier["modulated"], later["modulated"]
    if abs(was[-1].seen.offset_hz - now[0].seen.offset_hz) > now[0].seen.core_hz:
        return False
    return max(_times_s(earlier)) < min(_times_s(later)) and share_a_centre(was, now)


def _times_s(kinds: Kinds) -> list[float]:
    return [part.reading.t_s for parts in kinds.values() for part in parts]


def _on_s(parts: list[Part]) -> float:
    return sum(part.reading.duration_s or 0 for part in parts)


def _corrected(parts: list[Part]) -> list[Part]:
    """Before a live reference is first found, readings are not yet corrected."""
    return [part for part in parts if part.reading.sigma_cal_hz is not None] or parts


def _thinned(parts: list[Part]) -> list[Part]:
    """Half as many parts, by summing up the neighbours that hold the fewest readings."""
    quota = 4 * sum(part.reading.count or 1 for part in parts) / len(parts)
    runs: list[list[Part]] = []
    for group in groups(parts):
        held = math.inf
        for part in group:
            if held + (part.reading.count or 1) > quota:
                runs.append([])
                held = 0
            runs[-1].append(part)
            held += part.reading.count or 1
    return [total for run in runs for total in _sums(run)]


def _sums(parts: list[Part]) -> list[Part]:
    """The sum of the parts. If it lies where none of them did, each half is summed instead."""
    total = sum_up([part.reading for part in parts])
    if len(parts) == 1 or any(part.covers(total) for part in parts):
        return [Part(total, span_of(parts))]
    return _sums(parts[: len(parts) // 2]) + _sums(parts[len(parts) // 2 :])


def sum_up(parts: list[Reading]) -> Reading:
    """One row from readings of one track and kind, in order of time."""
    count = sum(part.count or 1 for part in parts)
    if len(parts) == 1:
        return replace(parts[0], count=count)
    true_hz = np.array([part.frequency_hz for part in parts], float)
    raw_hz = np.array([part.offset_hz for part in parts], float)
    sense = min((1, -1), key=lambda sign: np.ptp(true_hz - sign * raw_hz))
    correction_hz = true_hz - sense * raw_hz
    whole = raw = combine([_signal(part, part.offset_hz, sense, part.phase_rad) for part in parts])
    # Phase is the radio's own, so it serves only while the correction stands still.
    if np.ptp(correction_hz) <= 2e-4 * np.ptp(raw_hz) + 0.3 * raw.sigma_hz + 1e-15 * true_hz[0]:
        frequency_hz = true_hz.mean() + sense * (raw.offset_hz - raw_hz.mean())
        drift = raw.drift_hz_per_s and sense * raw.drift_hz_per_s
    else:
        whole = combine([_signal(part, part.frequency_hz, 1, None) for part in parts])
        frequency_hz, drift = whole.offset_hz, whole.drift_hz_per_s
    nearest = min(parts, key=lambda part: abs(part.t_s - whole.t_s))
    calibrations = [part.sigma_cal_hz for part in parts if part.sigma_cal_hz is not None]
    flags, named = _flags(parts, whole.flags), _commonest(parts, "modulation")
    # A rate or a shift means something only with the modulation that it was found for.
    alike = [part for part in parts if part.modulation == named]
    listed = next((p for p in reversed(parts) if p.label or p.nominal_hz is not None), parts[0])
    return Reading(
        time=nearest.time and nearest.time + timedelta(seconds=whole.t_s - nearest.t_s),
        t_s=whole.t_s,
        duration_s=whole.duration_s,
        kind=whole.kind,
        track=parts[0].track,
        frequency_hz=float(frequency_hz),
        sigma_hz=whole.sigma_hz,
        sigma_cal_hz=float(np.sqrt(np.mean(np.square(calibrations)))) if calibrations else None,
        drift_hz_per_s=drift,
        phase_rad=whole.phase_rad,
        power_dbfs=whole.power_dbfs,
        cn0_dbhz=whole.cn0_dbhz,
        bandwidth_hz=whole.bandwidth_hz,
        label=listed.label,
        flags=flags,
        offset_hz=raw.offset_hz,
        count=count,
        parent=None if ECHO_FLAGS.isdisjoint(flags) else _commonest(parts, "parent"),
        spacing_hz=_median(parts, "spacing_hz"),
        modulation=named,
        symbol_rate_bd=_median(alike, "symbol_rate_bd"),
        shift_hz=_median(alike, "shift_hz"),
        nominal_hz=listed.nominal_hz,
        system=_usual_system(alike),
        tone_hz=_median(alike, "tone_hz"),
        deviation_hz=max(filter(None, (part.deviation_hz for part in alike)), default=None),
        bandwidth_26db_hz=_median(parts, "bandwidth_26db_hz"),
        power_dbm=_power_dbm(listed, whole.power_dbfs),
        clip=next((part.clip for part in parts if part.clip), None),
    )


def _usual_system(parts: list[Reading]) -> str | None:
    """One that fits now and then is a chance fit."""
    system = _commonest(parts, "system")
    fitting = sum(part.count or 1 for part in parts if part.system == system)
    return system if 2 * fitting >= sum(part.count or 1 for part in parts) else None


def _power_dbm(part: Reading, power_dbfs: float) -> float | None:
    """With the offset that a part has, if any."""
    if part.power_dbm is None or part.power_dbfs is None:
        return None
    return power_dbfs + part.power_dbm - part.power_dbfs


def _flags(parts: list[Reading], usual: tuple[str, ...]) -> tuple[str, ...]:
    """What was an image at one time and a sideband at another is still no station."""
    echoes = [part for part in parts if part.is_echo]
    mostly = 2 * sum(p.duration_s or 0 for p in echoes) > sum(p.duration_s or 0 for p in parts)
    if not mostly or not ECHO_FLAGS.isdisjoint(usual):
        return usual
    seen = Counter(flag for part in echoes for flag in part.flags if flag in ECHO_FLAGS)
    return (*usual, seen.most_common(1)[0][0])


def _commonest(parts: list[Reading], field: str) -> Any:
    seen: Counter[Any] = Counter()
    for part in parts:
        seen[getattr(part, field)] += part.count or 1
    return next((value for value, _ in seen.most_common() if value is not None), None)


def _median(parts: list[Reading], field: str) -> float | None:
    """Always one of the values, since halfway between two rates lies none."""
    known = sorted(value for part in parts if (value := getattr(part, field)) is not None)
    return known[len(known) // 2] if known else None


def _signal(reading: Reading, hz: float | None, sense: int, phase_rad: float | None) -> Signal:
    drift = reading.drift_hz_per_s and sense * reading.drift_hz_per_s
    signal = signal_of(reading)
    return replace(signal, offset_hz=hz or 0.0, drift_hz_per_s=drift, phase_rad=phase_rad)
