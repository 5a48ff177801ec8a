"""What is known of one transmitter. All of it fades, so that no mistake can last."""

import math
from dataclasses import dataclass, field
from typing import Self

from ..detect.component import KnownBand
from ..dsp.tone import SLOW_ORDERS, WANDER_GAIN
from ..frozen import replace
from ..modulation.naming import Naming
from ..signal import Signal
from .cost import Sighting

_STEADY_MEMORY_S = 120.0
"""For how long a silent emitter keeps its track: longer than a fade, or a pause between overs."""
_BURST_MEMORY_S = 3600.0
"""The same for one that sends bursts. Some sensors send once an hour."""
_LOOKS_KEPT = 6
"""Rows over which its wander is averaged."""
_MOST_WANDER = 4.0
"""In one row, so that one glitch does not widen the sigmas of many."""
_WANDER_SIGMAS = 2.6
"""Wander that is so clear widens the sigma..."""
_UNSTABLE_SIGMAS = 4.5
"""...and so clear, flags the row."""
_KEPT_SLACK = 0.8
"""Of its slack, from one row to the next."""


@dataclass(frozen=True, slots=True)
class Emitter:
    track: int
    state: Sighting
    """Its last sighting, with the drift filtered over the earlier ones."""
    forgotten_s: float
    is_still: bool
    """It is a carrier that has kept its frequency from one row to the next."""
    wander: float
    """The mean of its rows' `Signal.wander`, over `looks` of them."""
    looks: int = 1
    curvature_hz_per_s2: float = 0.0
    steady_until_s: float = -math.inf
    """Up to this time, whatever it sends is a part of one transmission, and no burst."""
    band_hz: tuple[float, float] | None = None
    """The edges of a modulated signal that stays on..."""
    whole_until_s: float = -math.inf
    """...inside which, up to this time, all is taken to be its own."""
    sidebands: KnownBand | None = None
    """The band that a carrier's sidebands have been shown to take..."""
    sidebands_until_s: float = -math.inf
    """...and until when that holds. Selective fading hides the proof for seconds."""
    naming: Naming = field(default_factory=Naming)

    @classmethod
    def first_seen(cls, row: Signal) -> Self:
        wander = min(row.wander, _MOST_WANDER)
        state = Sighting.of(row).without_unclear_drift()
        return cls(row.track, state, _forgotten_s(row), False, wander)

    def seen_again(self, row: Signal) -> Self:
        was, now = self.state, Sighting.of(row)
        elapsed_s, looks = max(abs(now.t_s - was.t_s), 1e-9), min(self.looks + 1, _LOOKS_KEPT)
        change = now.drift_hz_per_s - was.drift_hz_per_s
        blur = math.hypot(was.sigma_drift_hz_per_s, now.sigma_drift_hz_per_s)
        curvature = 0.0
        if abs(change) > 2.8 * blur:
            curvature = abs(change) / elapsed_s
        elif self.curvature_hz_per_s2 * elapsed_s < abs(change) + 2 * blur:  # It may still hold.
            curvature = 0.7 * self.curvature_hz_per_s2
        slack_hz = max(now.slack_hz, _KEPT_SLACK * min(was.slack_hz, 4 * now.slack_hz))
        state = _filtered(was, now, curvature * elapsed_s).without_unclear_drift()
        return replace(
            self,
            state=state._replace(slack_hz=slack_hz),
            forgotten_s=_forgotten_s(row),
            is_still=row.is_still and abs(now.offset_hz - was.offset_hz) < 1 / now.duration_s,
            wander=self.wander + (min(row.wander, _MOST_WANDER) - self.wander) / looks,
            looks=looks,
            curvature_hz_per_s2=curvature,
        )

    @property
    def known_band(self) -> KnownBand:
        assert self.band_hz
        naming = self.naming
        has_symbols = bool(naming.scheme and naming.scheme.method and not naming.failures)
        power = 10 ** (self.state.level_db / 10)
        return KnownBand(*self.band_hz, power, naming.shift_hz, has_symbols)

    def offset_at(self, t_s: float) -> float:
        return self.state.offset_hz + self.state.drift_hz_per_s * (t_s - self.state.t_s)

    def with_its_history(self, row: Signal) -> Signal:
        """Wander and a changing drift show from row to row long before they show within one."""
        sigmas = self.wander * math.sqrt(self.looks * SLOW_ORDERS / 2) if self.looks > 1 else 0
        sigma_hz = row.sigma_hz
        if sigmas > _WANDER_SIGMAS:
            widening = 1 + WANDER_GAIN * SLOW_ORDERS / 12 * self.wander
            sigma_hz = max(sigma_hz, row.bound_hz * math.sqrt(widening))
        sigma_hz = math.hypot(sigma_hz, row.bend_s2 * self.curvature_hz_per_s2)
        row = row.flagged("unstable") if sigmas > _UNSTABLE_SIGMAS and row.bound_hz else row
        return row if sigma_hz == row.sigma_hz else replace(row, sigma_hz=sigma_hz)


def _forgotten_s(row: Signal) -> float:
    sends_bursts = row.kind == "burst" and not row.is_artefact
    memory_s = _BURST_MEMORY_S if sends_bursts else _STEADY_MEMORY_S
    return row.end_s + max(memory_s, 10 * row.duration_s)


def _filtered(was: Sighting, now: Sighting, process_sigma: float) -> Sighting:
    """The new sighting, with its drift through one step of a Kalman filter."""
    predicted = was.sigma_drift_hz_per_s**2 + process_sigma**2
    measured = now.sigma_drift_hz_per_s**2
    if math.isinf(measured) or math.isinf(predicted):
        return now
    predicted *= 2  # Older rows count for less, since no drift lasts.
    gain = predicted / (predicted + measured)
    drift = was.drift_hz_per_s + gain * (now.drift_hz_per_s - was.drift_hz_per_s)
    return now._replace(drift_hz_per_s=drift, sigma_drift_hz_per_s=math.sqrt(gain * measured))
