"""Joins the frames of a long gate."""

from collections import Counter, defaultdict

import numpy as np

from ..detect.carriers import sideband_carriers
from ..detect.linefit import CLOSE_CELLS
from ..frozen import replace
from ..measure.combine import combine, ruling_kind
from ..signal import Signal
from ..spectra.plan import Plan
from ..spectra.spectrogram import Spectrogram
from ..track import Tracker
from .frame import Analysis
from .zoom import Zoom

_PARTS_HELD = 64
"""Beyond twice so many, a track's readings are combined, to bound the memory."""
_ACCOUNTED = 0.7
"""Of a carrier's mean power over the gate, the least in the lines that stand in for it."""
_OUTSHONE = 20.0
"""A line that is so many times stronger than a carrier is another signal."""


class LongGate:
    """Combines the frames' tracks, and measures carriers afresh at the gate's resolution.

    That parts carriers which the frames see as one, so the gate's rows get tracks of their own.
    """

    def __init__(self, plan: Plan, tracker: Tracker) -> None:
        self._plan, self._tracker = plan, tracker
        self._parts: dict[tuple[int, str], list[Signal]] = defaultdict(list)
        self._bursts: list[Signal] = []
        self._zoom: Zoom | None = None
        self._known: list[Signal] = []
        self._coherent = True
        self.frames = 0
        self.start_s = self.end_s = 0.0

    def add(self, analysis: Analysis, coherent: bool) -> None:
        """Without `coherent`, the phase broke somewhere in the frame."""
        self._coherent &= coherent
        self.add_rows([s if coherent else replace(s, phase_rad=None) for s in analysis.signals])
        if self._coherent:
            self._zoom = self._zoom or Zoom(self._plan, self._known)
            self._zoom.add(analysis.noise, analysis.clear, analysis.signals)

    def add_rows(self, signals: list[Signal]) -> None:
        for signal in signals:
            if signal.kind == "burst":
                self._bursts.append(signal)
                continue
            parts = self._parts[signal.track, signal.kind]
            parts.append(signal)
            if len(parts) == 2 * _PARTS_HELD:
                parts[:] = [combine(parts[at : at + 4]) for at in range(0, len(parts), 4)]

    def count(self, frame: Spectrogram) -> None:
        """A frame has passed, whether or not any of it could be analysed."""
        self.start_s = self.start_s if self.frames else frame.start_s
        self.frames, self.end_s = self.frames + 1, frame.end_s

    def close(self) -> list[Signal]:
        """The gate's rows."""
        parts, zoom = self._parts, self._zoom if self.frames > 1 and self._coherent else None
        bursts, self._bursts, self._parts = self._bursts, [], defaultdict(list)
        self._zoom, self.frames, self._coherent = None, 0, True
        tracks: dict[int, list[Signal]] = defaultdict(list)
        for (track, _), rows in parts.items():
            tracks[track] += rows
        summed = {_summed(rows): sum(row.duration_s for row in rows) for rows in tracks.values()}
        lines = zoom.lines(self.end_s, list(summed)) if zoom else []
        self._known = self._with_lines(summed, lines)
        rows = self._known + bursts
        numbered = self._tracker.number(rows)
        by_power = sorted(zip(rows, numbered, strict=True), key=lambda pair: pair[0].power)
        renumbered = {old.track: new.track for old, new in by_power}
        return [replace(row, parent=renumbered.get(row.parent or 0)) for row in numbered]

    def _with_lines(self, summed: dict[Signal, float], lines: list[Signal]) -> list[Signal]:
        """Lines stand in for a carrier where they account for its power.

        `summed` has the time for which each was heard. Noise or a beat may have flattered it then.
        """
        line_hz, line_power = np.array([(s.offset_hz, s.power) for s in lines]).reshape(-1, 2).T
        lines = [replace(line, track=-1 - at) for at, line in enumerate(lines)]
        cell_hz, signals = 1 / self._plan.frame_s, []
        wanted, hidden = np.zeros((2, len(lines)), bool)
        for signal in sorted(summed, key=lambda signal: signal.power):
            apart_hz = abs(line_hz - signal.offset_hz)
            own = apart_hz < 2 * cell_hz + 3 * signal.sigma_hz
            needed = _ACCOUNTED * signal.power * summed[signal] / (self.end_s - self.start_s)
            accounted = needed < line_power[own].sum() < _OUTSHONE * signal.power
            if signal.kind == "carrier" and accounted:
                wanted |= own
                heir = int((line_power * own).argmax())
                for at in np.flatnonzero(own).tolist():
                    lines[at] = _as_part_of(lines[at], signal, at == heir)
            else:
                travel_hz = abs(signal.drift_hz_per_s or 0) * signal.duration_s
                width_hz = max(signal.bandwidth_hz or 0, signal.core_hz or 0)
                # Sidebands span their carrier's channel, which other stations may share.
                if "sideband" not in signal.flags or signal.kind == "carrier":
                    hidden |= apart_hz < CLOSE_CELLS * cell_hz + width_hz + travel_hz
                signals.append(signal)
        lines = [line for line, keep in zip(lines, wanted | ~hidden, strict=True) if keep]
        for line, carrier in zip(lines, sideband_carriers(lines).tolist(), strict=True):
            if carrier >= 0 and not line.is_artefact:
                line = replace(line.flagged("sideband"), parent=lines[carrier].track)
            signals.append(line.flagged("dc") if line.could_be_dc and not self._plan.real else line)
        return signals


def _summed(rows: list[Signal]) -> Signal:
    """One track's rows as one, of the kind that it mostly was."""
    on_s: Counter = Counter()
    for row in rows:
        on_s[row.kind] += row.duration_s  # pyright: ignore[reportArgumentType]
    kind = ruling_kind(dict(on_s))
    # Slow FSK is a carrier in one frame and modulated in the next. A pure line stays apart.
    is_pure = kind == "carrier" and not any(row.core_hz for row in rows if row.kind == kind)
    same = [replace(row, kind=kind) for row in rows if row.kind == kind or not is_pure]
    return combine(sorted(same, key=lambda row: row.t_s))


def _as_part_of(line: Signal, carrier: Signal, is_heir: bool) -> Signal:
    """A line of the gate, with what the frames know of the carrier that it was seen as."""
    # In so fine a view, a carrier's own keying would pass for noise.
    line = replace(line, noise_density=min(line.noise_density, carrier.noise_density))
    if not is_heir:
        return line
    return replace(
        line.flagged(*(flag for flag in carrier.flags if flag not in ("dc", "unstable"))),
        track=carrier.track,
        parent=carrier.parent,
        modulation=carrier.modulation,
        spacing_hz=carrier.spacing_hz,
    )
