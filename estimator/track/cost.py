"""Is this the same signal? One cost answers that, from frame to frame and between whole logs."""

import math
from itertools import chain
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable
from scipy.optimize import linear_sum_assignment

from ..compiled import DoubleRows, kernel
from ..detect.lasting import HOP_HZ
from ..signal import LEAST_POWER, Signal

SIGMAS = 4.0
"""The gate's width. A true match lies outside it once in 16 000."""
_CLEAR_DRIFT_SIGMAS = 3.0
"""A drift that is less clear is not carried forward."""
_DRIFT_SIGMA = 8.0
"""A tone's sigma of drift over its sigma of frequency, times the duration: 2·√15."""
_DRIFT_ERROR = 0.03
"""Of the way that a drift covers, since Doppler's drift changes."""
_SAME_WIDTH = 8.0
"""Sightings whose widths differ by more than this factor are one signal only..."""
_SAME_LEVEL_DB = 10.0
"""...at a like level, as FM and the carrier of its pauses are, or AM and its faded carrier."""
_RESTING_DB = 3.0
"""FSK that rests on one tone, off its centre, keeps its power to within this."""
_BRIEF_RISE_DB = 13.0
"""What is briefly so much stronger than a lasting signal is another, as a meteor's echo is.
The longer it stays, the more it may be the end of a fade, so the limit grows to twice this."""


class Sighting(NamedTuple):
    """Where and what a signal was at one time."""

    t_s: float
    duration_s: float
    offset_hz: float
    sigma_hz: float
    drift_hz_per_s: float
    sigma_drift_hz_per_s: float
    """Infinite where the drift is not known."""
    core_hz: float
    """The width of the middle 80% of its power, or 0 for a line."""
    slack_hz: float
    """How far its centre may move with what it sends, besides its sigma and its drift."""
    level_db: float
    is_artefact: float
    is_crash: float
    """True for a row flagged `impulse`, which never shares a track with a signal."""

    @classmethod
    def of(cls, signal: Signal) -> Self:
        duration_s, drift = signal.duration_s, signal.drift_hz_per_s
        core_hz = (signal.bandwidth_hz or 0) / 2 if signal.core_hz is None else signal.core_hz
        is_unsteady = signal.kind == "modulated" or signal.core_hz or "unstable" in signal.flags
        return cls(
            signal.t_s,
            duration_s,
            signal.offset_hz,
            min(signal.sigma_hz, signal.bandwidth_hz / 8)
            if signal.bandwidth_hz
            else signal.sigma_hz,
            drift or 0.0,
            math.inf if drift is None else _DRIFT_SIGMA * signal.sigma_hz / duration_s + 1e-9,
            core_hz,
            usual_slack_hz(duration_s, core_hz, signal.kind == "burst", bool(is_unsteady)),
            10 * math.log10(max(signal.power, LEAST_POWER)),
            signal.is_artefact,
            "impulse" in signal.flags,
        )

    def without_unclear_drift(self) -> Self:
        """With a drift of 0 unless it is clear, since modulation often looks like a drift."""
        is_clear = abs(self.drift_hz_per_s) > _CLEAR_DRIFT_SIGMAS * self.sigma_drift_hz_per_s
        return self if is_clear else self._replace(drift_hz_per_s=0.0)


_SIGHTING = np.dtype([(name, float) for name in Sighting._fields])
Sightings = Annotated[Any, _SIGHTING, 1]
"""In a kernel, a record's fields are attributes."""


@register_jitable
def usual_slack_hz(duration_s: float, core_hz: float, is_burst: bool, is_unsteady: bool) -> float:
    """`Sighting.slack_hz` for a signal of this length and width."""
    slack_hz = 2 / duration_s + core_hz / (4 if is_burst else 3)
    # An unsteady narrow signal may be slow FSK, and step to either side.
    return max(slack_hz, HOP_HZ / 2 / max(duration_s, 1)) if is_unsteady else slack_hz


@register_jitable
def match_cost(was: Any, now: Any, clock_sigma_hz: float = 0.0, may_wander: bool = True) -> float:
    """How badly one `Sighting` predicts another: 0 to about 3, or infinite for two signals.

    `clock_sigma_hz` is how far the receiver's clock may have moved between the two.
    `may_wander` lets the signal itself move in that time, by up to 10/duration.
    """
    elapsed_s, moved_hz = now.t_s - was.t_s, now.offset_hz - was.offset_hz
    shorter_s, longer_s = min(was.duration_s, now.duration_s), max(was.duration_s, now.duration_s)
    # Each drift counts as well as it is known. A wanderer's says little, so none is tried too.
    ratio = min(was.sigma_drift_hz_per_s, 1e9) / min(now.sigma_drift_hz_per_s, 1e9)
    trust = 1 / (1 + ratio**2)
    drift = trust * was.drift_hz_per_s + (1 - trust) * now.drift_hz_per_s
    miss_hz = min(abs(moved_hz - drift * elapsed_s), abs(moved_hz) + abs(drift) * shorter_s / 2)
    bend = abs(was.drift_hz_per_s - now.drift_hz_per_s) * trust * (1 - trust)

    ages = min(abs(elapsed_s) / longer_s, 10.0)
    gate_hz = SIGMAS * math.sqrt(was.sigma_hz**2 + now.sigma_hz**2 + clock_sigma_hz**2)
    step_db = abs(now.level_db - was.level_db)
    # A short sighting is as wide as its shortness makes it.
    narrower_hz = max(min(was.core_hz, now.core_hz), 10 / shorter_s)
    is_unlike = max(was.core_hz, now.core_hz) > _SAME_WIDTH * narrower_hz
    # At quite another level or width, it is the same signal only where the steadier one allows.
    may_rest = step_db < _RESTING_DB and abs(elapsed_s) > longer_s / 2
    is_alike = may_rest if is_unlike else step_db < _BRIEF_RISE_DB
    slacks_hz = was.slack_hz, now.slack_hz
    gate_hz += sum(slacks_hz) if is_alike else 2 * min(slacks_hz)
    gate_hz += may_wander * ages / longer_s
    gate_hz += abs(elapsed_s) * (_DRIFT_ERROR * abs(drift) + min(bend, abs(drift) / 8))
    if miss_hz >= gate_hz or was.is_crash != now.is_crash:
        return math.inf
    changed_role = was.is_artefact != now.is_artefact
    if (is_unlike and changed_role) or ((is_unlike or changed_role) and step_db > _SAME_LEVEL_DB):
        return math.inf
    share = now.duration_s / was.duration_s
    if share < 1 and now.level_db - was.level_db > _BRIEF_RISE_DB * max(1.0, 2 * share):
        return math.inf
    misfit = (miss_hz + 0.4 * bend * longer_s) / gate_hz
    return misfit + step_db / 50 + ages / 30 + 0.3 * is_unlike + 0.6 * changed_role


def as_table(sightings: list[Sighting]) -> np.ndarray:
    return np.fromiter(chain.from_iterable(sightings), float).view(_SIGHTING)


def match_costs(was: np.ndarray, now: np.ndarray, *, may_wander: bool = True) -> np.ndarray:
    """`match_cost` by one clock, with a row for each of `now`. Both are from `as_table`."""
    costs = np.empty((len(now), len(was)))
    _fill_costs(was, now, may_wander, costs)
    return costs


def best_matches(was: np.ndarray, now: np.ndarray, clock_sigma_hz: float = 0.0) -> np.ndarray:
    """For each sighting `now`, the earlier one that it continues, or -1. Both are from `as_table`.

    The matches are one to one, and the best in all. Signals that are on together never match,
    unless one is only a moment of the other.
    """
    merits, matches = np.empty((len(now), len(was))), np.full(len(now), -1)
    _fill_merits(was, now, clock_sigma_hz, merits)
    rows, columns = linear_sum_assignment(merits, maximize=True)
    matched = merits[rows, columns] > 0
    matches[rows[matched]] = columns[matched]
    return matches


@kernel
def _fill_costs(was: Sightings, now: Sightings, may_wander: bool, costs: DoubleRows) -> None:
    for row in range(len(now)):
        for column in range(len(was)):
            costs[row, column] = match_cost(was[column], now[row], 0.0, may_wander)


@kernel
def _fill_merits(was: Sightings, now: Sightings, clock_sigma_hz: float, merits: DoubleRows) -> None:
    for row in range(len(now)):
        for column in range(len(was)):
            old, new = was[column], now[row]
            shared_s = (old.duration_s + new.duration_s) / 2 - abs(new.t_s - old.t_s)
            is_apart = shared_s < 0.6 * min(old.duration_s, new.duration_s)  # Blocks share half.
            is_a_moment = new.duration_s < old.duration_s / 2
            cost = match_cost(old, new, clock_sigma_hz) if is_apart or is_a_moment else math.inf
            # One good match must not be given up for two poor ones.
            merits[row, column] = 1 / (0.2 + cost)
