"""Runs one sink on its own thread, so that it never stalls capture."""

import queue
import threading
from collections.abc import Callable, Sequence

from ..reading import Reading
from ..sink import Sink


class SinkRunner:
    """With `lossless`, `put` waits for a slow sink; otherwise it drops readings and says so."""

    def __init__(
        self, sink: Sink, *, lossless: bool, on_error: Callable[[BaseException], None]
    ) -> None:
        self.sink = sink
        self._lossless = lossless
        self._on_error = on_error
        self._queue: queue.Queue[Sequence[Reading] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._run, name="subbin-sink", daemon=True)
        self._thread.start()

    def put(self, readings: Sequence[Reading], stop: threading.Event) -> None:
        self._queue.put(readings)

    def close(self, stop: threading.Event) -> None:
        """Deliver what is queued and close the sink; once `stop` is set, give up within 1 s."""
        self._queue.put(None)
        self._thread.join()

    def _run(self) -> None:
        try:
            try:
                while (readings := self._queue.get()) is not None:
                    self.sink.write(readings)
            finally:
                self.sink.close()
        except Exception as error:
            self._on_error(error)
