"""Asks the analysis's cost, `match_cost`, whether readings are of one signal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimator.signal import Signal
from ...estimator.track.cost import Sighting, as_table, best_matches, match_cost
from ..core.reading import Reading

_CLOCK_WANDER = 0.5e-6
"""One sigma of an uncalibrated clock's move, as a share of the frequency. The gate is 2 ppm."""
_TRANSMITTER_WANDER = 5e-9
"""The same for a good transmitter, which no calibration removes."""
_TUNER_STEP_SIGMA_HZ = 5.0
"""How far two tunings disagree at any frequency, since a tuner moves in steps."""


def signal_of(row: Reading) -> Signal:
    """The reading as the analysis would hold it, with `frequency_hz` for its offset."""
    power = 10 ** ((row.power_dbfs or 0.0) / 10)
    return Signal(
        kind="carrier" if row.kind == "event" else row.kind,
        t_s=row.t_s,
        duration_s=row.duration_s or 1.0,
        offset_hz=row.frequency_hz or 0.0,
        sigma_hz=row.sigma_hz or 0.0,
        power=power,
        noise_density=power / 10 ** ((row.cn0_dbhz or 0.0) / 10),
        drift_hz_per_s=row.drift_hz_per_s,
        bandwidth_hz=row.bandwidth_hz,
        flags=row.flags,
    )


def sighting_of(row: Reading) -> Sighting:
    """The reading as the cost takes it. Only a drift that can be carried forward is kept."""
    seen = Sighting.of(signal_of(row))
    is_steady = row.kind == "carrier" and "unstable" not in row.flags
    return seen if is_steady else seen.without_unclear_drift()


def table_of(rows: Sequence[Reading]) -> np.ndarray:
    return as_table([sighting_of(row) for row in rows])


def clock_sigma_hz(frequency_hz: Any, sigma_cal_hz: Any = math.nan) -> Any:
    """How far a steady signal may seem to move between two runs. Takes arrays too."""
    clock_hz = np.fmin(math.sqrt(2) * abs(sigma_cal_hz), _CLOCK_WANDER * abs(frequency_hz))
    return clock_hz + _TRANSMITTER_WANDER * abs(frequency_hz)


def tuning_sigma_hz(frequency_hz: float) -> float:
    """How far a steady signal may seem to move between two tunings."""
    return _TUNER_STEP_SIGMA_HZ + clock_sigma_hz(frequency_hz)


def is_same(was: Reading, now: Reading, clock_sigma_hz: float) -> bool:
    """True if the two readings can be of one signal."""
    return match_cost(sighting_of(was), sighting_of(now), clock_sigma_hz) < math.inf


def pair_up(was: np.ndarray, now: np.ndarray, clock_sigma_hz: float = 0.0) -> dict[int, int]:
    """For each place in `now` that continues a sighting, that one's place in `was`."""
    matches = best_matches(was, now, float(clock_sigma_hz)).tolist()
    return {new: old for new, old in enumerate(matches) if old >= 0}
