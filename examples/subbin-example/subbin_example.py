"""A source and a sink for subbin: `subbin log tone:1234.5 --duration 5 --sink sqlite:tones.db`.

An entry point is called with the text after the colon and the run's settings.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from subbin.receiver import InputError, Reading, Run, Settings, Sink, Source, StreamInfo


class ToneSource(Source):
    """An endless tone in a little noise, at an offset in hertz from the centre."""

    def __init__(self, argument: str, settings: Settings) -> None:
        try:
            self._offset_hz = float(argument)
        except ValueError:
            raise InputError("Give the tone's offset in hertz, like tone:1234.5") from None
        rate_hz = settings.rate_hz or 48000
        self.info = StreamInfo(rate_hz=rate_hz, center_hz=settings.center_hz, name="Example tone")
        self._position = 0
        self._random = np.random.default_rng(0)

    def read_into(self, buffer: np.ndarray) -> int:
        t_s = (self._position + np.arange(len(buffer))) / self.info.rate_hz
        angle = 2 * np.pi * self._offset_hz * t_s
        buffer[:] = self._random.normal(0, 0.01, buffer.shape)
        buffer[:, 0] += 0.1 * np.cos(angle)
        buffer[:, 1] += 0.1 * np.sin(angle)
        self._position += len(buffer)
        return len(buffer)


class SqliteSink(Sink):
    """Adds each signal's readings to the table `readings` of an SQLite file."""

    def __init__(self, argument: str, settings: Settings) -> None:
        self._path = argument or "readings.db"

    def open(self, run: Run) -> None:
        try:
            with closing(sqlite3.connect(self._path)) as database:
                database.execute(
                    "CREATE TABLE IF NOT EXISTS readings (t_s, track, frequency_hz, sigma_hz)"
                )
        except sqlite3.Error as error:
            raise InputError(f"Cannot use {self._path}: {error}. Check the path") from None

    def write(self, readings: Sequence[Reading]) -> None:
        rows = [(r.t_s, r.track, r.frequency_hz, r.sigma_hz) for r in readings if r.kind != "event"]
        # `write` runs on another thread than `open`, and a connection stays on its own thread.
        with closing(sqlite3.connect(self._path)) as database, database:
            database.executemany("INSERT INTO readings VALUES (?, ?, ?, ?)", rows)
