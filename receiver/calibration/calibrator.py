"""Applies the calibration to readings."""

from typing import Any

from ..reading import Batch
from ..settings import Settings
from ..source import StreamInfo


class Calibrator:
    def __init__(self, settings: Settings, info: StreamInfo) -> None:
        pass

    def describe(self) -> dict[str, Any] | None:
        """The correction in force, as JSON values with a "summary" in words; None if there is none."""
        return None

    def true_hz(self, center_hz: float | None, offset_hz: float) -> float:
        """The true frequency of an offset, by the correction now in force."""
        return (center_hz or 0.0) + offset_hz

    def apply(self, batch: Batch) -> None:
        """Correct the batch's readings in place. They come with frequency = centre + offset."""
