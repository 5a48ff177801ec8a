"""The running pipeline: source → capture thread → ring → worker → sinks and snapshots."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np

from .capture import Capture
from .meter import Change, Meter
from .plugins import open_source
from .reading import Reading
from .settings import Settings, by_field_name
from .settings.radio import RadioSettings
from .sink import Run, Sink
from .sinks.runner import SinkRunner
from .snapshot import Health, Snapshot
from .source import Marker, Source

_POLL_S = 0.05


class Tap(Protocol):
    """Sees the native samples and the markers on the worker thread, in order. Must not block."""

    def take(self, item: np.ndarray | Marker, position: int) -> None:
        """`position` numbers the item's first sample. The array is reused after the call."""


class Receiver:
    """Measures a source on background threads.

    >>> Receiver(Settings(source="rtlsdr", center="144.43M"), [my_sink]).run()
    """

    def __init__(
        self, settings: Settings, sinks: Iterable[Sink] = (), source: Source | None = None
    ) -> None:
        self.settings = settings
        self.source = source or open_source(settings)
        self.error: BaseException | None = None
        """What ended the run, if it failed."""
        self.taps: tuple[Tap, ...] = ()
        self._tapped: tuple[Tap, ...] = ()
        self._stop = threading.Event()
        self._runners: tuple[SinkRunner, ...] = ()
        self._snapshot = Snapshot()
        self._snapshot_seen = True
        self._changes: deque[Change] = deque()
        self._ended = False
        self._selected_offset_hz: float | None = None
        self._detailed: tuple[int, float | None] | None = None
        self._lost = False
        self._capturer = self._thread("capture", lambda: self._capture.run(self._stop))
        self._worker = self._thread("worker", self._work)
        try:
            self._capture = Capture(self.source, settings)
            self._meter = Meter(settings, self.source.info)
            self._meter.position = self._capture.first_sample
            for sink in sinks:
                self.add_sink(sink)
        except BaseException:
            self._close()
            raise

    def start(self) -> Self:
        self._capturer.start()
        self._worker.start()
        return self

    def stop(self) -> None:
        """Ask the run to end. Safe from any thread and from a signal handler."""
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """True once the run has ended and all is closed. Raises what made it fail."""
        self._worker.join(timeout_s)
        if self._worker.is_alive():
            return False
        if self.error is not None:
            raise self.error
        return True

    def run(self) -> None:
        """Measure until the input ends."""
        with self:
            self.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._worker.join()

    def describe(self) -> Run:
        info = replace(self.source.info, center_hz=self._meter.center_hz)
        return Run(self.settings, info, self._meter.calibrator.describe())

    def tuning_marker(self) -> Marker:
        """The centre and time of the next sample to be measured. For taps."""
        return Marker(center_hz=self._meter.center_hz, utc=self._meter.next_time)

    def add_sink(self, sink: Sink, on_error: Callable[[BaseException], None] | None = None) -> None:
        """Open a sink and feed it from the next gate. If it fails, `on_error` or the run's end."""
        sink.open(self.describe())
        runner = SinkRunner(
            sink, lossless=not self.source.info.live, on_error=on_error or self._fail
        )
        self._runners += (runner,)

    def remove_sink(self, sink: Sink) -> None:
        leaving = [runner for runner in self._runners if runner.sink is sink]
        self._runners = tuple(runner for runner in self._runners if runner.sink is not sink)
        for runner in leaving:
            runner.close(self._stop)

    def update(self, **changes: Any) -> None:
        """Change tuning, gain, analysis, calibration or watch settings while running.

        Settings that cannot work raise InputError and change nothing.
        """
        settings = self.settings.changed(**changes)
        change = self._meter.prepare(settings, self.settings)
        tuning = by_field_name(changes).keys() & {"center_hz", *RadioSettings.model_fields}
        if tuning:
            self.source.control(**{name: getattr(settings, name) for name in tuning})
        self.settings = settings
        self._changes.append(change)

    def select(self, offset_hz: float | None) -> None:
        """Choose the offset from the centre that snapshots show in detail."""
        self._selected_offset_hz = offset_hz
        if self._ended:
            self._publish()

    def snapshot(self) -> Snapshot:
        """The latest state for a display. Spectra are made only once someone has asked."""
        snapshot = self._snapshot
        self._meter.displayed = self._snapshot_seen = True
        return replace(snapshot, health=self.health())

    def health(self) -> Health:
        calibration = self._meter.calibrator.describe()
        return Health(
            buffer_fill=self._capture.ring.fill,
            dropped_samples=self._capture.dropped_samples,
            clipping=self._meter.clipping,
            lost=self._lost,
            calibration=calibration["summary"] if calibration else None,
        )

    def progress(self) -> tuple[float, float | None]:
        """Seconds of input measured, and seconds to measure in all where that is known."""
        info, first = self.source.info, self._capture.first_sample
        ends = [end for end in (info.total_samples, self._capture.end_sample) if end is not None]
        total_s = (min(ends) - first) / info.rate_hz if ends else None
        return (self._meter.position - first) / info.rate_hz, total_s

    def _thread(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._fail(error)

        return threading.Thread(target=guarded, name=f"subbin-{name}", daemon=True)

    def _fail(self, error: BaseException) -> None:
        self.error = self.error or error
        self.stop()

    def _work(self) -> None:
        try:
            with ThreadPoolExecutor(1, "subbin-helper") as helper:
                self._meter.helper = helper if (os.cpu_count() or 1) > 1 else None
                while self._step():
                    pass
                self._deliver(self._meter.finish())
            self._snapshot_seen = True
            if self._meter.displayed:
                self._publish()
                self._ended = True
        except Exception as error:
            self._fail(error)
        finally:
            self._capturer.join()
            self._close()

    def _step(self) -> bool:
        meter, ring = self._meter, self._capture.ring
        try:
            item = ring.get(_POLL_S)
        except EOFError:
            return False
        gates_before = meter.gates_done
        readings = []
        while self._changes:
            readings += meter.apply(self._changes.popleft())
        taps = self.taps
        if item is not None:
            if any(tap not in self._tapped for tap in taps):
                # Gates start afresh with a recording, so that its replay gives the same readings.
                readings += meter.restart_gates()
            self._tapped = taps
            for tap in taps:
                tap.take(item, meter.position)
        if isinstance(item, Marker):
            self._lost = item.flag == "lost" or (self._lost and item.flag != "restored")
            readings += meter.mark(item)
        elif item is not None:
            readings += meter.push(self.source.info.sample_format.to_float(item))
            ring.release()
        else:
            readings += meter.collect()
        if readings or meter.gates_done != gates_before:
            self._deliver(readings)
        if meter.displayed:
            self._publish()
        return True

    def _deliver(self, readings: list[Reading]) -> None:
        for runner in self._runners:
            runner.put(readings, self._stop)

    def _publish(self) -> None:
        meter, last = self._meter, self._snapshot
        # Blocks gather until the last spectrum was taken, so a display misses no burst.
        spectrum = meter.take_spectrum() if self._snapshot_seen else None
        floor, detail = last.floor, last.detail
        offset_hz = self._selected_offset_hz
        if self._detailed != (meter.gates_done, offset_hz):
            self._detailed = (meter.gates_done, offset_hz)
            floor = meter.floor()
            detail = None if offset_hz is None else meter.detail(offset_hz)
        self._snapshot = Snapshot(
            serial=last.serial + (spectrum is not None),
            t_s=meter.position / meter.info.rate_hz,
            center_hz=meter.center_hz,
            spectrum=spectrum or last.spectrum,
            floor=floor,
            readings=meter.latest,
            detail=detail,
        )
        if spectrum is not None:
            self._snapshot_seen = False

    def _close(self) -> None:
        try:
            self.source.close()
        finally:
            for runner in self._runners:
                runner.close(self._stop)
