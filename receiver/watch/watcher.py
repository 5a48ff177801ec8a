"""Labels readings and raises alerts."""

from collections.abc import Callable

from ..reading import Batch
from ..settings import Settings


class Watcher:
    def __init__(self, settings: Settings) -> None:
        pass

    def apply(self, batch: Batch, true_hz: Callable[[float | None, float], float]) -> None:
        """Label the batch's readings and append events."""

    def close(self) -> None:
        pass
