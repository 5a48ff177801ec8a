"""Joins the frames of a long gate."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .combine import combine, ruling_kind
from .echoes import sideband_parents
from .linefit import CLOSE_CELLS
from .plan import Plan
from .signal import Signal
from .spectrogram import Spectrogram
from .tracks import Tracker
from .zoom import Zoom

_PARTS_HELD = 64


class LongGate:
    """Combines tracks over the frames, and measures carriers afresh at the gate's resolution."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tracker = Tracker()
        self._parts: dict[int, dict[str, list[Signal]]] = defaultdict(lambda: defaultdict(list))
        self._zoom: Zoom | None = None
        self._known: list[Signal] = []
        self._coherent = True
        self.frames = 0
        self.start_s = self.end_s = 0.0

    def add(
        self, frame: Spectrogram, floor: np.ndarray, steady: list[Signal], coherent: bool
    ) -> None:
        """Without `coherent`, the phase broke somewhere in the frame."""
        self._coherent &= coherent
        if not coherent:
            for signal in steady:
                signal.phase_rad = None
        self._tracker.number(steady)
        for signal in steady:
            parts = self._parts[signal.track][signal.kind]
            parts.append(signal)
            if len(parts) == 2 * _PARTS_HELD:
                parts[:] = [combine(parts[at : at + 4]) for at in range(0, len(parts), 4)]
        if self._zoom is None:
            self.start_s = frame.start_s
            carriers = [s for s in steady + self._known if s.kind == "carrier"]
            gate_s = self._plan.frame_s * self._plan.frames_per_gate
            self._zoom = Zoom(frame, gate_s, carriers, floor)
        self._zoom.add(frame, floor)
        self.end_s = frame.end_s

    def close(self) -> list[Signal]:
        """The gate's steady signals, without track numbers."""
        parts, zoom = self._parts, self._zoom if self.frames > 1 and self._coherent else None
        self._parts = defaultdict(lambda: defaultdict(list))
        self._zoom, self.frames, self._coherent = None, 0, True
        summed = []
        for kinds in parts.values():
            kind = ruling_kind({kind: sum(p.duration_s for p in kinds[kind]) for kind in kinds})
            summed.append(replace(combine(sorted(kinds[kind], key=lambda p: p.t_s)), track=0))
        lines = zoom.lines(self.end_s, self._plan.false_alarms_per_gate / 2, summed) if zoom else []
        self._known = self._merged(summed, lines)
        return list(self._known)

    def _merged(self, summed: list[Signal], lines: list[Signal]) -> list[Signal]:
        """Lines stand in for a carrier where they account for its power."""
        line_hz = np.array([line.offset_hz for line in lines])
        line_power = np.array([line.power for line in lines])
        cell_hz = 1 / self._plan.frame_s
        wanted, hidden, signals = np.zeros(len(lines), bool), np.zeros(len(lines), bool), []
        for signal in summed:
            apart_hz = abs(line_hz - signal.offset_hz)
            own = apart_hz < 2 * cell_hz + 3 * signal.sigma_hz
            if signal.kind == "carrier" and line_power[own].sum() > _needed_power(signal):
                wanted |= own
                for index in np.flatnonzero(own):
                    for flag in {"image", "sideband", "clipped"}.intersection(signal.flags):
                        lines[index].flag(flag)
            else:
                travel_hz = abs(signal.drift_hz_per_s or 0) * signal.duration_s
                hidden |= apart_hz < CLOSE_CELLS * cell_hz + (signal.bandwidth_hz or 0) + travel_hz
                signals.append(signal)
        lines = [line for line, keep in zip(lines, wanted | ~hidden, strict=True) if keep]
        for line, parent in zip(lines, sideband_parents(lines), strict=True):
            if parent >= 0:
                line.flag("sideband")
            if not self._plan.real and line.could_be_dc:
                line.flag("dc")
        return signals + lines


def _needed_power(signal: Signal) -> float:
    """A faint carrier is seen only in the frames where noise flatters it."""
    return signal.power * (0.7 if signal.cn0_dbhz > 20 else 0.2)
