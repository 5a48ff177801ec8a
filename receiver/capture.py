"""The capture thread's work: move samples from a source into the ring."""

import math
import threading

import numpy as np

from .errors import InputError
from .ring import Ring
from .settings import Settings
from .source import Marker, Source

_POLL_S = 0.1
_LIVE_SLOT_S = 0.02
_LIVE_RING_S = 3.0
_LIVE_RING_BYTES = 128 * 2**20
_FILE_SLOT_SAMPLES = 2**19
_FILE_SLOTS = 4


class Capture:
    """A file waits for room in the ring. A live source drops samples and says how many."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self._source = source
        info = source.info
        slot_samples, slot_count = _FILE_SLOT_SAMPLES, _FILE_SLOTS
        if info.live:
            slot_samples = min(slot_samples, math.ceil(info.rate_hz * _LIVE_SLOT_S))
            slot_bytes = info.sample_format.empty(1).nbytes * slot_samples
            slot_count = min(round(_LIVE_RING_S / _LIVE_SLOT_S), _LIVE_RING_BYTES // slot_bytes)
        self.ring = Ring(info.sample_format, slot_samples, slot_count)
        self._spare = info.sample_format.empty(slot_samples)
        self.first_sample = round(settings.start_s * info.rate_hz)
        if self.first_sample and self.first_sample >= (info.total_samples or math.inf):
            length_s = (info.total_samples or 0) / info.rate_hz
            raise InputError(f"--start is past the end: the input lasts {length_s:.6g} s")
        self.end_sample = None
        if settings.duration_s is not None:
            self.end_sample = self.first_sample + max(1, round(settings.duration_s * info.rate_hz))
        self.dropped_samples = 0
        self._unreported_drop = 0
        self._position = 0

    def run(self, stop: threading.Event) -> None:
        """Capture until the input or the duration ends, or `stop` is set."""
        try:
            if self.first_sample and self._source.seek(self.first_sample):
                self._position = self.first_sample
            while not stop.is_set() and self._position < (self.end_sample or math.inf):
                self._step()
        except EOFError:
            pass
        finally:
            self._report_drop()
            self.ring.close()

    def _step(self) -> None:
        live = self._source.info.live
        slot = self.ring.free_slot(0 if live else _POLL_S)
        if slot is None and not live:
            return
        skipping = self._position < self.first_sample
        limit = self.first_sample if skipping else self.end_sample
        buffer = self._spare if slot is None else slot
        result = self._source.read_into(buffer[: limit and limit - self._position])
        if isinstance(result, Marker):
            self._pass_on(result, skipping)
            return
        self._position += result
        if skipping or not result:
            return
        if slot is None:
            self.dropped_samples += result
            self._unreported_drop += result
        else:
            self._put(slot[:result])

    def _pass_on(self, marker: Marker, skipping: bool) -> None:
        before = self._position
        self._position += marker.skipped_samples
        if marker.flag == "gap":
            self.dropped_samples += max(0, marker.skipped_samples)
        if not skipping:
            self._put(marker)
        elif marker.center_hz is not None or self._position > self.first_sample:
            overshoot = max(0, self._position - max(before, self.first_sample))
            self._put(Marker(center_hz=marker.center_hz, skipped_samples=overshoot))

    def _put(self, item: np.ndarray | Marker) -> None:
        self._report_drop()
        self.ring.put(item)

    def _report_drop(self) -> None:
        if count := self._unreported_drop:
            self._unreported_drop = 0
            message = f"{count} samples dropped: this machine cannot keep up. Lower --rate"
            self.ring.put(Marker("gap", message, skipped_samples=count))
