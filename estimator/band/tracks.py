"""Track numbers: an integer that stays with one signal."""

import numpy as np

from .signal import Signal
from .tone import SLOW_ORDERS, WANDER_GAIN

_STEADY_MEMORY_S = 120.0
_BURST_MEMORY_S = 3600.0
_MOST_TRACKS = 10_000
_LOOKS_KEPT = 6
_MOST_UNREST = 4.0  # One glitch must not widen many gates.
_CANDIDATES = np.arange(-3, 3)

_TRACK = np.dtype(
    [
        (name, float)
        for name in (
            "t_s",
            "duration_s",
            "offset_hz",
            "drift_hz_per_s",
            "slack_hz",
            "sigma_hz",
            "power",
            "unrest",
        )
    ]
    + [("looks", float), ("burst", bool), ("track", int)]
)


class Tracker:
    """Gives each signal the number of the earlier one that predicts it best, or a new number."""

    def __init__(self, next_track: int = 1) -> None:
        self.next_track = next_track
        self._tracks = np.zeros(0, _TRACK)

    def retuned(self) -> None:
        self._tracks = self._tracks[:0]

    def number(self, signals: list[Signal]) -> None:
        """Signals that share an instant compete for tracks; others follow one another in time."""
        instants: dict[float, list[Signal]] = {}
        for signal in signals:
            instants.setdefault(signal.t_s, []).append(signal)
        for t_s in sorted(instants):
            self._number(instants[t_s], t_s)

    def _number(self, signals: list[Signal], t_s: float) -> None:
        new = np.array([_describe(signal) for signal in signals], _TRACK)
        old = self._tracks
        memory_s = np.maximum(
            np.where(old["burst"], _BURST_MEMORY_S, _STEADY_MEMORY_S), 10 * old["duration_s"]
        )
        old = old[abs(t_s - old["t_s"]) <= memory_s][-_MOST_TRACKS:]
        free = np.ones(len(old), bool)
        taken: dict[int, int] = {}
        for index, match in _matches(new, old, t_s):
            if not signals[index].track and match not in taken:
                signals[index].track = int(old["track"][match])
                taken[match] = index
        was, now = old[list(taken)], new[list(taken.values())]
        now["looks"] = np.minimum(was["looks"] + 1, _LOOKS_KEPT)
        now["unrest"] = was["unrest"] + (now["unrest"] - was["unrest"]) / now["looks"]
        new[list(taken.values())] = now
        _widen(signals, new)
        _allow_for_bending([signals[index] for index in taken.values()], was, now)
        # A scrap at the end of a signal predicts its return worse than the whole gate before.
        scrap = ~was["burst"] & (now["duration_s"] < 0.9 * was["duration_s"])
        scrap &= abs(t_s - was["t_s"]) < 2 * was["duration_s"]
        free[list(taken)] = scrap
        kept = np.ones(len(new), bool)
        kept[list(taken.values())] = ~scrap
        for signal in signals:
            if not signal.track:
                signal.track = self.next_track
                self.next_track += 1
        new["track"] = [signal.track for signal in signals]
        self._tracks = np.concatenate([old[free], new[kept]])


def _describe(signal: Signal) -> tuple[float | int, ...]:
    burst = signal.kind == "burst"
    slack_hz = 3 * signal.sigma_hz + 2 / signal.duration_s + (signal.bandwidth_hz or 0) / 5
    drift = 0.0 if burst or signal.kind == "modulated" else signal.drift_hz_per_s or 0.0
    when = signal.t_s, signal.duration_s
    unrest = min(signal.unrest, _MOST_UNREST)
    return (
        *when,
        signal.offset_hz,
        drift,
        slack_hz,
        signal.sigma_hz,
        signal.power,
        unrest,
        1.0,
        burst,
        0,
    )


def _allow_for_bending(signals: list[Signal], was: np.ndarray, now: np.ndarray) -> None:
    """A changing drift shows from gate to gate long before it shows within one.

    The fit then lies f″·T²/40 from the frequency at the middle, and f″·T²/60 from the mean.
    """
    duration_s, elapsed_s = now["duration_s"], np.maximum(abs(now["t_s"] - was["t_s"]), 1e-9)
    change = now["drift_hz_per_s"] - was["drift_hz_per_s"]
    scatter = sum((8 * each["sigma_hz"] / each["duration_s"]) ** 2 for each in (was, now))
    bias_hz = abs(change) / elapsed_s * duration_s**2 / 45
    for index in np.flatnonzero((change**2 > 8 * scatter) & ~was["burst"]).tolist():
        if signals[index].bound_hz:
            signals[index].sigma_hz = float(np.hypot(signals[index].sigma_hz, bias_hz[index]))


def _widen(signals: list[Signal], tracks: np.ndarray) -> None:
    """Wander too slight to show in one gate shows over several, and counts in each."""
    sigmas = tracks["unrest"] * np.sqrt(tracks["looks"] * SLOW_ORDERS / 2)
    for index in np.flatnonzero((sigmas > 2.6) & (tracks["looks"] > 1)).tolist():
        signal = signals[index]
        widening = 1 + WANDER_GAIN * SLOW_ORDERS / 12 * tracks["unrest"][index]
        signal.sigma_hz = max(signal.sigma_hz, signal.bound_hz * float(np.sqrt(widening)))
        if sigmas[index] > 4.5 and signal.bound_hz:
            signal.flag("unstable")


def _matches(new: np.ndarray, old: np.ndarray, t_s: float) -> list[list[int]]:
    """Plausible pairs of a new signal and a track, the best first."""
    if not len(old):
        return []
    pairs = []
    # A drift measured on a wandering carrier says little about the future, so try it both ways.
    for share in (1.0, 0.0):
        predicted = old["offset_hz"] + share * old["drift_hz_per_s"] * (t_s - old["t_s"])
        order = np.argsort(predicted)
        place = np.searchsorted(predicted[order], new["offset_hz"])[:, None] + _CANDIDATES
        pairs.append(order[np.clip(place, 0, len(old) - 1)])
    match = np.concatenate(pairs, axis=1)
    was = {name: old[name][match] for name in _TRACK.names or ()}
    now = {name: new[name][:, None] for name in _TRACK.names or ()}
    elapsed_s = t_s - was["t_s"]
    # A drift is known better the longer it was watched.
    trust = was["duration_s"] ** 5 / (was["duration_s"] ** 5 + now["duration_s"] ** 5)
    drift = trust * was["drift_hz_per_s"] + (1 - trust) * now["drift_hz_per_s"]
    moved_hz = now["offset_hz"] - was["offset_hz"]
    miss_hz = np.minimum(abs(moved_hz - drift * elapsed_s), abs(moved_hz) + abs(drift * 0.5))
    longer_s = np.maximum(was["duration_s"], now["duration_s"])
    ages = np.minimum(abs(elapsed_s) / longer_s, 10)
    bend = abs(was["drift_hz_per_s"] - now["drift_hz_per_s"]) * 4 * trust * (1 - trust)
    slack_hz = np.where(
        was["burst"] == now["burst"],
        was["slack_hz"] + now["slack_hz"],
        2 * np.minimum(was["slack_hz"], now["slack_hz"]),
    ) * (1 + 0.3 * ages * ~was["burst"])
    slack_hz += abs(elapsed_s) * (0.03 * abs(drift) + 0.25 * np.minimum(bend, 0.5 * abs(drift)))
    overlap_s = (was["duration_s"] + now["duration_s"]) / 2 - abs(elapsed_s)
    possible = (miss_hz < slack_hz) & (
        overlap_s < 0.5 * np.minimum(was["duration_s"], now["duration_s"])
    )
    level = abs(np.log10((now["power"] + 1e-30) / (was["power"] + 1e-30)))
    cost = (miss_hz + 0.1 * bend * longer_s) / slack_hz + 0.2 * level + 0.03 * ages
    cost += 0.3 * (was["burst"] != now["burst"]) + 0.6 * ~now["burst"] * (
        1 - was["duration_s"] / longer_s
    )
    cost[~possible] = np.inf
    # Where each signal's best track is nobody else's best, nothing more needs weighing.
    best = cost.argmin(1)
    index = np.flatnonzero(possible.any(1))
    chosen = match[index, best[index]]
    if len(np.unique(chosen)) == len(chosen):
        return np.column_stack([index, chosen]).tolist()
    index, slot = np.nonzero(possible)
    order = np.argsort(cost[index, slot], kind="stable")
    return np.column_stack([index, match[index, slot]])[order].tolist()
