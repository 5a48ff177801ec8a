"""A stream of samples in, gates of signals out."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..frozen import replace
from ..noise.breaks import Break, BreakLog, unbroken_parts
from ..noise.model import FEW_BLOCKS
from ..signal import Signal
from ..spectra.display import Curve, LiveSpectrum, band_curve, close_up
from ..spectra.framer import Framer
from ..spectra.plan import MIN_BLOCKS, Plan, fft_size_for
from ..spectra.spectrogram import Spectrogram
from ..track import Tracker
from .blocks import BlockAnalyzer
from .frame import FrameAnalyzer
from .longgate import LongGate

_STUB_SHARE = 1 / 7  # Of a frame. A shorter last one, of few blocks, gives bursts only.


@dataclass
class Gate:
    start_s: float
    end_s: float
    signals: list[Signal]
    clipped: bool = False
    stub: bool = False
    """Too short to search for steady signals, so that their absence means nothing."""
    gaps: list[Break] = field(default_factory=list)
    """Breaks that the source did not report."""


class _Shown(NamedTuple):
    """The last frame that was searched in full, for a display."""

    frame: Spectrogram
    floor: np.ndarray
    signals: list[Signal]
    number: int


class BandAnalyzer:
    """Times count from sample 0 of the stream. A `helper` analyses frames and shares the FFTs."""

    def __init__(
        self,
        plan: Plan,
        first_sample: int = 0,
        next_track: int = 1,
        helper: Executor | None = None,
    ) -> None:
        self.plan = plan
        self._helper = helper
        self._pending: Future[list[Gate]] | None = None
        self._tracker = Tracker(next_track)
        self._blocks = None if plan.frames_per_gate else BlockAnalyzer(plan)
        self._framer = Framer(plan, helper) if plan.frames_per_gate else None
        self._start_afresh()
        self._live: LiveSpectrum | None = None
        self._shown: _Shown | None = None
        self._closed = self._filling = 0
        """How many frames the framer has given, and the number of the last that it wrote to."""
        self.load_shedding = False
        """The machine cannot keep up, so faint new signals are to be sought less often."""
        self._restart(first_sample)
        if self._framer:
            self._framer.restart(first_sample, on_grid=True)

    @property
    def next_track(self) -> int:
        return self._tracker.next_track

    def push(self, samples: np.ndarray) -> list[Gate]:
        self._position += len(samples)
        if self._live:
            self._live.add_samples(samples)
        if self._blocks:
            return [self._block_gate(*block) for block in self._blocks.push(samples)]
        assert self._framer
        if self._opening is not None:
            enough = min(4 * FEW_BLOCKS * self.plan.hop, self.plan.frame_s * self.plan.rate_hz / 2)
            if self._position - self._first_sample < enough:
                self._opening.append(samples.copy())
                return []
            samples = np.concatenate([*self._opening, samples]) if self._opening else samples
            self._opening = None
        gates = []
        for frame in self._framer.push(samples):
            gates += self.collect(wait=True)
            if self._helper:
                self._pending = self._helper.submit(self._take, frame, self._closed)
            else:
                gates += self._take(frame, self._closed)
            self._closed += 1
        self._filling = self._closed
        return gates + self.collect()

    def collect(self, wait: bool = False) -> list[Gate]:
        """The gates that the helper has finished since the last call."""
        pending = self._pending
        if pending is None or not (wait or pending.done()):
            return []
        self._pending = None
        return pending.result()

    def interrupt(self, skipped_samples: int, retuned: bool) -> list[Gate]:
        """Measure what has come so far, and start afresh after the break."""
        gates = self.finish()
        self._restart(self._position + skipped_samples)
        if retuned:
            self._shown = None
        if retuned or skipped_samples < 0:
            self._start_afresh()
            if self._blocks:
                self._blocks.retuned()
        return gates

    def finish(self) -> list[Gate]:
        if self._framer is None:
            return []
        # The helper's gates stay as they are, or the rows' order would depend on its pace.
        framer, earlier, gates = self._framer, self.collect(wait=True), []
        frames = framer.finish() if self._opening is None else self._short_frames(self._opening)
        end_s = self._breaks.end_s = self._position / self.plan.rate_hz
        for frame in frames:
            gates += self._take(frame, self._closed)
            if self._opening is None:
                self._filling, self._closed = self._closed, self._closed + 1
        with self._guarded(end_s):
            self._gather(self._frames.finish())
        if self._long and self._long.frames:
            gates.append(self._close_long(self._long, end_s))
        rest = self._gate(min((signal.start_s for signal in self._signals), default=end_s), end_s)
        if gates:
            gates[-1].signals += rest.signals
            gates[-1].gaps += rest.gaps
            _put_in_order(gates[-1].signals)
        elif rest.signals or rest.gaps:
            gates.append(replace(rest, stub=True))
        return earlier + gates

    def show(self) -> None:
        """Start keeping spectra for `take_spectrum`."""
        if self._live is None:
            self._live = LiveSpectrum(self.plan)
            if self._framer:
                self._framer.on_power = self._live.add_power

    def take_spectrum(self) -> Curve | None:
        return self._live and self._live.take()

    def floor(self) -> Curve | None:
        """The noise floor in the bins of `take_spectrum`."""
        floor = self._blocks.floor if self._blocks else self._shown and self._shown.floor
        if floor is None:
            return None
        return band_curve(self.plan, floor * (len(floor) / self.plan.display_size))

    def close_up(self, offset_hz: float) -> tuple[Curve, Curve, Curve | None] | None:
        shown = self._shown
        # The framer fills the arrays of two frames in turn, or of three beside a helper.
        if shown is None or self._filling - shown.number > (2 if self._helper else 1):
            return None
        return close_up(shown.frame, shown.signals, offset_hz)

    def _start_afresh(self) -> None:
        """Forget all that was learned of the band."""
        plan, tracker = self.plan, self._tracker
        tracker.forget()
        self._long = LongGate(plan, tracker) if plan.frames_per_gate > 1 else None
        self._frames = FrameAnalyzer(plan, Tracker() if self._long else tracker)

    def _restart(self, first_sample: int) -> None:
        self._first_sample = self._position = first_sample
        self._opening: list[np.ndarray] | None = []
        self._signals: list[Signal] = []
        self._breaks = BreakLog(first_sample / self.plan.rate_hz)
        self._stub = False
        self._last_part: Spectrogram | None = None
        """What the next frame follows on from, without a break."""
        self._clipped = False
        for stage in (self._framer, self._blocks):
            if stage:
                stage.restart(first_sample)

    def _short_frames(self, pieces: list[np.ndarray]) -> list[Spectrogram]:
        count = self._position - self._first_sample
        size = min(self.plan.fft_size, fft_size_for(2 * count))
        framer = Framer(
            replace(self.plan, fft_size=size, frame_s=max(count, size) / self.plan.rate_hz)
        )
        framer.restart(self._first_sample)
        return [frame for piece in pieces for frame in framer.push(piece)] + list(framer.finish())

    def _take(self, frame: Spectrogram, number: int) -> list[Gate]:
        if frame.blocks < MIN_BLOCKS:
            return []
        self._clipped |= bool(frame.clipped_rows.any())
        with self._guarded(frame.start_s):
            self._analyse(frame, number)
        if self._long is None:
            return [self._gate(frame.start_s, frame.end_s)]
        self._long.count(frame)
        if self._long.frames < self.plan.frames_per_gate:
            return []
        return [self._close_long(self._long, frame.end_s)]

    @contextmanager
    def _guarded(self, t_s: float) -> Iterator[None]:
        """One odd gate must not end a log that has run for months."""
        try:
            yield
        except (ArithmeticError, IndexError, ValueError) as error:
            warnings.warn(f"subbin could not analyse a gate: {error!r}", RuntimeWarning, 1)
            self._tracker.take_open()
            self._frames = FrameAnalyzer(self.plan, Tracker() if self._long else self._tracker)
            self._breaks.add([Break(t_s, "This gate could not be analysed. Please report it")])

    def _analyse(self, frame: Spectrogram, number: int) -> None:
        before = frame.previous
        for earlier in (before, self._last_part):  # Their own forerunner's arrays are in use again.
            if earlier:
                earlier.previous = None
        short = before is not None and frame.blocks < min(FEW_BLOCKS, _STUB_SHARE * before.blocks)
        frame.previous = before and self._last_part
        parts, breaks = unbroken_parts(frame)
        self._breaks.add(breaks)
        self._stub = short or not parts
        self._last_part = parts[-1] if parts and parts[-1].end_s == frame.end_s else None
        longest = max((part.blocks for part in parts), default=0)
        for part in parts:
            stub = short or (part is not frame and part.blocks < max(FEW_BLOCKS, longest / 2))
            if part.real:  # Audio has no signal at 0 Hz.
                part.remove_offset()
            analysis = self._frames.analyse(part, stub, self.load_shedding)
            if not stub:
                alone = replace(part, previous=None)
                self._shown = _Shown(alone, analysis.noise.floor, analysis.signals, number)
            if self._long:
                self._long.add(analysis, coherent=part is frame)
            else:
                self._signals += analysis.signals
        if self._last_part is None:
            self._gather(self._frames.finish())

    def _gather(self, signals: list[Signal]) -> None:
        if self._long and self._long.frames:
            self._long.add_rows(signals)
        else:
            self._signals += self._tracker.number(signals) if self._long else signals

    def _close_long(self, long: LongGate, end_s: float) -> Gate:
        start_s, self._stub = long.start_s, self._stub and long.frames == 1
        with self._guarded(start_s):
            self._signals += long.close()
        return self._gate(start_s, end_s)

    def _gate(self, start_s: float, end_s: float) -> Gate:
        """Hand over what has gathered."""
        gaps = self._breaks.take(end_s)
        gate = Gate(start_s, end_s, self._signals, self._clipped, self._stub, gaps)
        _put_in_order(gate.signals)
        self._signals, self._clipped = [], False
        return gate

    def _block_gate(self, t_s: float, signals: list[Signal]) -> Gate:
        signals = self._tracker.number(signals)
        half_s = self.plan.hop / self.plan.rate_hz
        return Gate(t_s - half_s, t_s + half_s, signals, any("clipped" in s.flags for s in signals))


def _put_in_order(signals: list[Signal]) -> None:
    """By frequency, but each track's rows together and in order of time."""
    place_hz = {signal.track: signal.offset_hz for signal in signals}
    signals.sort(key=lambda signal: (place_hz[signal.track], signal.t_s))
