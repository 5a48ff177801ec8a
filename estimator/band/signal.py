"""What the analysis finds."""

import math
from dataclasses import dataclass
from typing import Literal

LEAST_POWER = 1e-30


@dataclass(slots=True)
class Signal:
    """One signal over one interval, with frequency and phase at its middle, `t_s`."""

    kind: Literal["carrier", "burst", "modulated"]
    t_s: float
    duration_s: float
    offset_hz: float
    sigma_hz: float
    power: float
    noise_density: float
    drift_hz_per_s: float | None = None
    phase_rad: float | None = None
    bandwidth_hz: float | None = None
    flags: tuple[str, ...] = ()
    track: int = 0
    bound_hz: float = 0.0
    """A line's `sigma_hz` from noise alone."""
    unrest: float = 0.0
    """The slow leftover of its phase, over what noise leaves, less 1. Tracks gather this."""

    @property
    def start_s(self) -> float:
        return self.t_s - self.duration_s / 2

    @property
    def end_s(self) -> float:
        return self.t_s + self.duration_s / 2

    @property
    def power_dbfs(self) -> float:
        return 10 * math.log10(max(self.power, LEAST_POWER))

    @property
    def cn0_dbhz(self) -> float:
        return self.power_dbfs - 10 * math.log10(max(self.noise_density, LEAST_POWER))

    @property
    def could_be_dc(self) -> bool:
        """The radio's own offset sits at 0 Hz, and turns by only part of a cycle as it drifts."""
        narrow = self.kind != "burst" and (self.bandwidth_hz or 0) * self.duration_s < 500
        return narrow and abs(self.offset_hz) < 4 * self.sigma_hz + 0.1 / self.duration_s

    def leads_to(self, later: "Signal", slack_hz: float) -> bool:
        """Whether `later` lies where this signal stays or is heading, and is not far stronger."""
        moved_hz = later.offset_hz - self.offset_hz
        drifted_hz = (self.drift_hz_per_s or 0) * (later.t_s - self.t_s)
        near = min(abs(moved_hz), abs(moved_hz - drifted_hz)) < slack_hz + 4 * self.sigma_hz
        return near and later.power < 100 * self.power

    def restate(self, t_s: float, duration_s: float) -> None:
        """Refer the reading to another interval, along its drift."""
        if self.phase_rad is not None:
            elapsed_s = t_s - self.t_s
            turns = (self.offset_hz + (self.drift_hz_per_s or 0) * elapsed_s / 2) * elapsed_s
            self.phase_rad = math.remainder(self.phase_rad + math.tau * turns, math.tau)
        self.offset_hz += (self.drift_hz_per_s or 0) * (t_s - self.t_s)
        self.t_s, self.duration_s = t_s, duration_s

    def flag(self, name: str) -> None:
        if name not in self.flags:
            self.flags += (name,)
