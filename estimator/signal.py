"""A signal's reading over one interval: what the analysis hands to the receiver."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from .frozen import replace

LEAST_POWER = 1e-30
"""Stands in for zero under a logarithm."""
ARTEFACT_FLAGS = frozenset({"image", "sideband", "product", "impulse"})
"""A row with one of these is no station in its own right."""

Kind = Literal["carrier", "burst", "modulated"]


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """One signal over one interval, with frequency and phase at its middle, `t_s`."""

    kind: Kind
    t_s: float
    duration_s: float
    offset_hz: float
    sigma_hz: float
    power: float
    noise_density: float
    drift_hz_per_s: float | None = None
    phase_rad: float | None = None
    bound_hz: float = 0.0
    """What `sigma_hz` would be from noise alone, for a fitted line; otherwise 0."""
    wander: float = 0.0
    """The slow part of a line's leftover phase variance over what noise leaves, less 1."""
    bend_s2: float = 0.0
    """The frequency's error in hertz for each Hz/s² by which the drift changes."""
    flags: tuple[str, ...] = ()
    bandwidth_hz: float | None = None
    """The width that holds 99% of its power."""
    core_hz: float | None = None
    """The width that holds the middle 80% of its power."""
    track: int = 0
    parent: int | None = None
    """For an artefact, the track of the signal that causes it."""
    spacing_hz: float | None = None
    modulation: str | None = None
    symbol_rate_bd: float | None = None
    shift_hz: float | None = None
    tone_hz: float | None = None
    """FM's CTCSS tone."""
    deviation_hz: float | None = None
    """FM's peak deviation."""
    bandwidth_26db_hz: float | None = None

    @property
    def start_s(self) -> float:
        return self.t_s - self.duration_s / 2

    @property
    def end_s(self) -> float:
        return self.t_s + self.duration_s / 2

    @property
    def snr(self) -> float:
        """Its energy over the noise density."""
        return self.power * self.duration_s / max(self.noise_density, LEAST_POWER)

    @property
    def is_still(self) -> bool:
        """True if it is a line that neither wanders nor drifts, and so will stay in its place."""
        return (
            self.bound_hz > 0
            and self.sigma_hz < 2 * self.bound_hz
            and abs(self.drift_hz_per_s or 0) * self.duration_s < 30 * self.sigma_hz
        )

    @property
    def is_artefact(self) -> bool:
        return not ARTEFACT_FLAGS.isdisjoint(self.flags)

    @property
    def power_dbfs(self) -> float:
        return 10 * math.log10(max(self.power, LEAST_POWER))

    @property
    def cn0_dbhz(self) -> float:
        return self.power_dbfs - 10 * math.log10(max(self.noise_density, LEAST_POWER))

    @property
    def could_be_dc(self) -> bool:
        """True if it is narrow and at 0 Hz, as the radio's own offset is. That drifts a little."""
        narrow = self.kind != "burst" and (self.bandwidth_hz or 0) * self.duration_s < 500
        return narrow and abs(self.offset_hz) < 4 * self.sigma_hz + 0.1 / self.duration_s

    def offset_at(self, t_s: float) -> float:
        return self.offset_hz + (self.drift_hz_per_s or 0) * (t_s - self.t_s)

    def restated(self, t_s: float, duration_s: float) -> Self:
        """The same reading, moved along its drift to the middle of another interval."""
        phase_rad, elapsed_s = self.phase_rad, t_s - self.t_s
        if phase_rad is not None:
            turns = (self.offset_hz + (self.drift_hz_per_s or 0) * elapsed_s / 2) * elapsed_s
            phase_rad = math.remainder(phase_rad + math.tau * turns, math.tau)
        offset_hz = self.offset_at(t_s)
        return replace(
            self, t_s=t_s, duration_s=duration_s, offset_hz=offset_hz, phase_rad=phase_rad
        )

    def confined(self, middle: float, span: float, heard: float) -> Self:
        """The reading for the part of its interval in which the tone was there.

        `middle` and `span` place that part, in lengths of the interval. `heard` is the share of
        the interval that was not blanked, over which `power` is the mean.
        """
        if span >= 1:
            return self
        middle = min(max(middle, (span - 1) / 2), (1 - span) / 2)
        part = self.restated(self.t_s + middle * self.duration_s, span * self.duration_s)
        return replace(part, power=self.power * max(1.0, heard / span))

    def flagged(self, *flags: str) -> Self:
        new = tuple(flag for flag in flags if flag not in self.flags)
        return replace(self, flags=self.flags + new) if new else self
