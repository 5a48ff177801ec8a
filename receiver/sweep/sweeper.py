"""A receiver that hops over a range wider than its band."""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from ..errors import InputError, SubbinError
from ..reading import Batch, Reading
from ..receiver import Receiver
from ..settings import Settings
from ..sink import Sink
from ..snapshot import Snapshot
from ..source import Marker, Source
from ..units import format_frequency
from ..watch.watcher import Watcher
from .hop import Hop
from .merge import Merger, Tracks
from .plan import SweepPlan, range_and_gate
from .rtl_power import SpectrumFile, encode_sweep
from .stitch import Stitcher
from .tuning import nominal_radio_hz, open_for_sweep, radio_center_hz, require_reach

log = logging.getLogger(__name__)

_POLL_S = 0.05
_SETTLED_RATES = 1.5
"""A signal is judged once the sweep is this many sample rates past it, and past its aliases."""


class Sweeper(Receiver):
    """Sweeps `settings.range_hz` on background threads.

    Sinks get each signal once a sweep, in order of frequency. A snapshot's spectrum spans the whole
    range, and is NaN where no hop has been yet.
    """

    def __init__(
        self, settings: Settings, sinks: Iterable[Sink] = (), source: Source | None = None
    ) -> None:
        range_hz, gate_s = range_and_gate(settings)
        # The watch list and the band apply to the merged rows, not to each hop's.
        per_hop = settings.changed(
            center_hz=max(0.0, nominal_radio_hz(settings, sum(range_hz) / 2)),
            band_hz=None, watch=(), alert_unlisted=False, alert_command=(),
        )  # fmt: skip
        self._watcher: Watcher | None = None
        self._spectrum_file: SpectrumFile | None = None
        super().__init__(per_hop, source=source or open_for_sweep(per_hop))
        self.settings = settings
        info = self.source.info
        self._meter.displayed = True  # Hops take their spectra from it.
        self._on_show = False
        self.sweeps_done = 0
        self._sweeps_wanted = settings.sweep_count
        if settings.sweep_count is None:
            self._sweeps_wanted = 0 if settings.duration_s else 1
        self._hop_samples = math.ceil(gate_s * info.rate_hz)
        self._tracks = Tracks()
        self._shown: list[Reading] = []
        self._started: datetime | None = None
        self._last_stamp: datetime | None = None
        self._refused_hz: set[float] = set()
        try:
            require_reach(settings, self.source, range_hz)
            self.plan = SweepPlan.choose(settings, info.rate_hz)
            self._stitcher = Stitcher(self.plan, settings.window_a)
            self._start_sweep()
            self._watcher = Watcher(settings.changed(band_hz=range_hz), live=info.live)
            if settings.spectrum_file:
                self._spectrum_file = SpectrumFile(settings.spectrum_file)
            for sink in sinks:
                self.add_sink(sink)
        except BaseException:
            self._close()
            raise

    def update(self, **changes: Any) -> None:
        raise InputError("A sweep keeps its settings. Stop it, and start another")

    def snapshot(self) -> Snapshot:
        self._on_show = True
        return super().snapshot()

    def progress(self) -> tuple[float, float | None]:
        """Hops made and hops to make; seconds where only a duration ends the run."""
        if not self._sweeps_wanted:
            return super().progress()
        hops = len(self.plan.centers_hz)
        return self.sweeps_done * hops + self._hop_number, self._sweeps_wanted * hops

    def _step(self) -> bool:
        ring = self._capture.ring
        try:
            item = ring.get(_POLL_S)
        except EOFError:
            self._meter.finish()  # A hop cut short has no neighbour to check it, and is dropped.
            if not self._finished:
                self._end_sweep(whole=False)
            return False
        if item is None:
            return True
        if isinstance(item, Marker):
            self._lost = item.flag == "lost" or (self._lost and item.flag != "restored")
        events = [] if self._finished else self._hop.take(item)
        if not isinstance(item, Marker):
            ring.release()
        if events:
            self._deliver(events)
        if self._hop.tuned and self._started is None:
            self._started = datetime.now(UTC)
        if self._hop.done and not self._finished:
            self._end_hop()
        return True

    @property
    def _finished(self) -> bool:
        return self.sweeps_done >= (self._sweeps_wanted or math.inf)

    def _start_sweep(self) -> None:
        true_hz, center_hz = self._meter.calibrator.true_hz, self._meter.center_hz
        true_rate_hz = abs(true_hz(center_hz, self.plan.rate_hz) - true_hz(center_hz, 0))
        self._merger = Merger(self.plan, true_rate_hz)
        self._stitcher.restart()
        self._hop_number = self._hops_measured = 0
        self._reported_hz = self.plan.low_hz
        self._started = None
        self._start_hop()

    def _start_hop(self) -> None:
        info = self.source.info
        center_hz = radio_center_hz(self._meter, self.plan.centers_hz[self._hop_number])
        settle_samples = round(self.settings.settle_s * info.rate_hz)
        self._hop = Hop(self._meter, center_hz, settle_samples, self._hop_samples)
        try:
            self.source.control(center_hz=center_hz)
        except InputError:
            self._hop.refusal = "the radio does not reach it"

    def _end_hop(self) -> None:
        hop, planned_hz = self._hop, self.plan.centers_hz[self._hop_number]
        if hop.refusal is None:
            center_hz = self._meter.calibrator.true_hz(self._meter.center_hz, 0)
            self._hops_measured += 1
            self._merger.add(center_hz, hop.summary.rows())
            if hop.bins_hz is not None:
                self._stitcher.add(center_hz, hop.bins_hz, hop.power)
        elif planned_hz not in self._refused_hz:
            self._refused_hz.add(planned_hz)
            log.warning("Leaving out the hop at %s: %s", format_frequency(planned_hz), hop.refusal)
        self._hop_number += 1
        if self._hop_number < len(self.plan.centers_hz):
            self._start_hop()
            self._report(planned_hz - _SETTLED_RATES * self.plan.rate_hz)
            return
        if not self._hops_measured:
            raise SubbinError(f"{self.source.info.name} tuned to no part of --range")
        self._end_sweep(whole=True)
        self._hop_number = 0
        self.sweeps_done += 1
        if self._finished:
            # Before stopping, because a stop leaves slow sinks only a moment.
            for runner in self._runners:
                self.remove_sink(runner.sink)
            self.stop()
        else:
            self._start_sweep()

    def _end_sweep(self, *, whole: bool) -> None:
        if whole:
            self._report(math.inf)
        elif self._hop_number:
            self._report(sum(self.plan.centers_hz[self._hop_number - 1 : self._hop_number + 1]) / 2)
        if not whole and not self.sweeps_done:
            log.info("The sweep ended early, at %s", format_frequency(round(self._reported_hz)))
        # Heat-map tools want sweeps of one length, so a part is kept only if there is no other.
        if self._spectrum_file and self._started and (whole or not self.sweeps_done):
            spectrum = self._stitcher.trace(this_sweep_only=True)
            lines = encode_sweep(self.plan, spectrum, self._stamp(self._started), self._hop_samples)
            self._spectrum_file.write(lines)

    def _stamp(self, started: datetime) -> datetime:
        """Tools tell sweeps apart by their second, so a quick sweep waits for one of its own."""
        stamp = started.replace(microsecond=0)
        while stamp == self._last_stamp:
            self._stop.wait(_POLL_S)
            stamp = datetime.now(UTC).replace(microsecond=0)
        self._last_stamp = stamp
        return stamp

    def _report(self, below_hz: float) -> None:
        """Pass on the signals between the last report and `below_hz`."""
        span_hz = (self._reported_hz, min(below_hz, self.plan.high_hz))
        if span_hz[0] < span_hz[1]:
            self._reported_hz = span_hz[1]
            rows = [row for row in self._merger.take(below_hz) if self._wanted(row)]
            self._tracks.number(rows, self.sweeps_done)
            if self._sweeps_wanted != 1:
                for row in rows:
                    row.count = None  # Rows from repeated sweeps are a log, not a summary.
            kept = [r for r in self._shown if not span_hz[0] <= (r.frequency_hz or 0) < span_hz[1]]
            self._shown = kept + rows
            self._deliver(self._watched(rows, span_hz))
        self._snapshot = replace(
            self._snapshot,
            serial=self._snapshot.serial + 1,
            t_s=self._meter.position / self.plan.rate_hz,
            center_hz=(self.plan.low_hz + self.plan.high_hz) / 2,
            spectrum=self._stitcher.trace() if self._on_show else None,
            readings=tuple(self._shown),
        )

    def _wanted(self, row: Reading) -> bool:
        in_range = self.plan.low_hz <= (row.frequency_hz or 0) <= self.plan.high_hz
        return in_range and (self.settings.show_all or not row.is_echo)

    def _watched(self, rows: list[Reading], span_hz: tuple[float, float]) -> list[Reading]:
        """To the watch list a sweep is one gate, so it alerts after three sweeps."""
        now_s = self._meter.position / self.plan.rate_hz
        batch = Batch(list(rows), now_s, now_s, self._meter.next_time, 0.0, span_hz)
        if self._watcher:
            self._watcher.apply(batch, lambda _, hz: hz)
        return batch.readings

    def _publish(self) -> None:
        self._snapshot = replace(self._snapshot, spectrum=self._stitcher.trace())

    def _close(self) -> None:
        try:
            super()._close()
        finally:
            for part in (self._watcher, self._spectrum_file):
                if part:
                    part.close()
