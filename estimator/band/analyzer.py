"""A stream of samples in, gates of signals out."""

from dataclasses import dataclass, field

import numpy as np

from .frame import FrameAnalyzer
from .framer import Framer
from .plan import Plan
from .signal import Signal
from .tracks import Tracker

Curve = tuple[float, float, np.ndarray]


@dataclass
class Gate:
    start_s: float
    end_s: float
    signals: list[Signal]
    clipped: bool = False
    gaps: list[tuple[float, str]] = field(default_factory=list)


class BandAnalyzer:
    def __init__(self, plan: Plan, first_sample: int = 0, next_track: int = 1) -> None:
        self.plan = plan
        self._position = first_sample
        self._framer = Framer(plan)
        self._framer.restart(first_sample)
        self._frames = FrameAnalyzer(plan.false_alarms_per_gate)
        self._tracker = Tracker(next_track)
        self._seen = 0

    @property
    def next_track(self) -> int:
        return self._tracker.next_track

    def push(self, samples: np.ndarray) -> list[Gate]:
        self._position += len(samples)
        return [self._gate(frame) for frame in self._framer.push(samples)]

    def _gate(self, frame) -> Gate:
        signals = self._frames.analyse(frame, False)
        signals.sort(key=lambda signal: signal.offset_hz)
        self._tracker.number(signals)
        return Gate(frame.start_s, frame.end_s, signals)

    def interrupt(self, skipped_samples: int, retuned: bool) -> list[Gate]:
        gates = self.finish()
        self._position += skipped_samples
        self._framer.restart(self._position)
        if retuned:
            self._tracker.retuned()
        return gates

    def finish(self) -> list[Gate]:
        return [self._gate(frame) for frame in self._framer.finish()]

    def take_spectrum(self) -> Curve | None:
        f = self._framer
        if self._seen == self._position or f._blocks < 4:
            return None
        self._seen = self._position
        return -self.plan.rate_hz / 2, self.plan.bin_hz, f._row_power[f._blocks // 4 - 1] / 4

    def floor(self) -> Curve | None:
        floor = self._frames.floor
        return None if floor is None else (-self.plan.rate_hz / 2, self.plan.bin_hz, floor)

    def close_up(self, offset_hz: float) -> tuple[Curve, Curve, Curve | None] | None:
        return None
