"""Which rows belong to one signal.

A track number holds only within a run, and a signal that fades for long comes back under a new
one. So rows are first cut into pieces, each one track of one run, and pieces are then linked by
label and frequency.
"""

import math
from bisect import bisect_left, insort
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_NEIGHBOURS = 6
_OPEN_TRACKS = 20_000
# How far a signal may seem to move while unseen: a dongle's clock wanders by a ppm or two.
_UNCALIBRATED_REACH = 2e-6
_CALIBRATED_REACH = 2e-8
_LEAST_REACH_HZ = 0.2
_LABELLED_REACH_HZ = 2000.0
# Faster than a low satellite's Doppler at 2.4 GHz.
_FASTEST_HZ_PER_S = 1000.0


@dataclass(slots=True)
class Piece:
    """One track of one run, or several that have been linked."""

    first_s: float
    first_hz: float
    power_dbfs: float
    """Of the first reading."""
    last_s: float = 0.0
    last_hz: float = 0.0
    low_hz: float = math.inf
    high_hz: float = -math.inf
    reach_hz: float = 0.0
    """How far from `last_hz` it may come back, for what is known of its readings."""
    width_count: int = 0
    width_log_sum: float = 0.0
    """Over the readings that have a bandwidth."""
    rounding_hz: float = 0.0
    """The standard error that saving too few digits has added."""
    label: str = ""
    tally: Counter[str] = field(default_factory=Counter)
    """Readings by kind and by flag."""

    @property
    def kind(self) -> str:
        return max(("carrier", "modulated", "burst"), key=self.tally.__getitem__)

    @property
    def bandwidth_hz(self) -> float:
        """A typical one, which an odd reading hardly moves. A carrier has none."""
        if self.kind == "carrier" or not self.width_count:
            return 0.0
        return math.exp(self.width_log_sum / self.width_count)

    def covers(self, hz: float) -> bool:
        reach_hz = max(self.reach_hz, _LABELLED_REACH_HZ if self.label else 0.0)
        return self.low_hz - reach_hz <= hz <= self.high_hz + reach_hz

    def absorb(self, later: "Piece") -> None:
        self.last_s, self.last_hz, self.reach_hz = later.last_s, later.last_hz, later.reach_hz
        self.low_hz, self.high_hz = min(self.low_hz, later.low_hz), max(self.high_hz, later.high_hz)
        self.width_count += later.width_count
        self.width_log_sum += later.width_log_sum
        self.rounding_hz = max(self.rounding_hz, later.rounding_hz)
        self.label = later.label or self.label
        for name, count in later.tally.items():
            self.tally[name] += count


class Tracks:
    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self._open: dict[float, tuple[int, int]] = {}
        """For each track number: its run, and its piece."""

    def add(self, table: Any) -> np.ndarray:
        """The number of each row's piece."""
        track = table["track"].to_numpy()
        order = np.argsort(track, kind="stable")

        def column(name: str) -> np.ndarray:
            return table[name].to_numpy()[order]

        track, run, at_s, hz = track[order], column("run"), column("at_s"), column("frequency_hz")
        bandwidth_hz = np.nan_to_num(column("bandwidth_hz"))
        reach_hz = _reach_hz(hz, column("sigma_hz"), column("sigma_cal_hz"), bandwidth_hz)
        rounding_hz = column("rounding_hz")
        reach_hz += 4 * rounding_hz
        label_codes, labels = (
            table["label"].cat.codes.to_numpy()[order],
            table["label"].cat.categories,
        )
        goes_on = (track[1:] == track[:-1]) & (run[1:] == run[:-1])
        goes_on &= _could_follow(np.diff(at_s), np.diff(hz), reach_hz[1:])
        opens = np.append(True, ~goes_on)
        firsts = np.flatnonzero(opens)
        lasts = np.append(firsts[1:], len(order)) - 1
        part_of_row = np.cumsum(opens) - 1
        labelled = np.where(np.asarray(labels != "")[label_codes], label_codes, -1)
        names = [*labels, ""]
        wide = bandwidth_hz > 0
        width_logs = np.log(bandwidth_hz, out=np.zeros(len(order)), where=wide)
        facts = (
            at_s[firsts], hz[firsts], np.nan_to_num(column("power_dbfs")[firsts]), at_s[lasts],
            hz[lasts], np.minimum.reduceat(hz, firsts), np.maximum.reduceat(hz, firsts),
            reach_hz[lasts], np.add.reduceat(wide, firsts, dtype=int),
            np.add.reduceat(width_logs, firsts), np.maximum.reduceat(rounding_hz, firsts),
        )  # fmt: skip
        parts = list(map(Piece, *(fact.tolist() for fact in facts)))
        for part, code in zip(parts, np.maximum.reduceat(labelled, firsts).tolist(), strict=True):
            part.label = names[code]
        for name in ("kind", "flags"):
            _tally(parts, part_of_row, table[name].cat.codes.to_numpy()[order], table[name].cat)
        numbers = list(map(self._join, parts, track[firsts].tolist(), run[firsts].tolist()))
        piece_of_row = np.empty(len(order), int)
        piece_of_row[order] = np.array(numbers)[part_of_row]
        return piece_of_row

    def link(self) -> tuple[list[Piece], np.ndarray]:
        """The signals, and the number of each piece's signal."""
        pieces = self._pieces
        signals: list[Piece] = []
        by_frequency: list[tuple[float, int]] = []
        signal_of_piece = np.zeros(len(pieces), int)
        turns = sorted(range(len(pieces)), key=lambda n: (pieces[n].first_s, -pieces[n].power_dbfs))
        for number in turns:
            piece = pieces[number]
            at = bisect_left(by_frequency, (piece.first_hz, 0))
            near = by_frequency[max(0, at - _NEIGHBOURS) : at + _NEIGHBOURS]
            fitting = [entry for entry in near if _comes_back(signals[entry[1]], piece)]
            if fitting:
                entry = min(fitting, key=lambda entry: abs(entry[0] - piece.first_hz))
                del by_frequency[bisect_left(by_frequency, entry)]
                signal = entry[1]
                signals[signal].absorb(piece)
            else:
                signal = len(signals)
                signals.append(piece)
            insort(by_frequency, (piece.last_hz, signal))
            signal_of_piece[number] = signal
        return signals, signal_of_piece

    def _join(self, part: Piece, track: float, run: int) -> int:
        """Add to the piece that the table before left open, or begin one."""
        run_before, number = self._open.pop(track, (None, 0))
        before = self._pieces[number] if run_before == run else None
        if before is not None and _could_follow(
            part.first_s - before.last_s, part.first_hz - before.last_hz, part.reach_hz
        ):
            before.absorb(part)
        else:
            number = len(self._pieces)
            self._pieces.append(part)
        self._open[track] = (run, number)
        if len(self._open) > 2 * _OPEN_TRACKS:
            self._open = dict(list(self._open.items())[_OPEN_TRACKS:])
        return number


def _reach_hz(
    hz: np.ndarray, sigma_hz: np.ndarray, sigma_cal_hz: np.ndarray, bandwidth_hz: np.ndarray
) -> np.ndarray:
    clock = np.where(np.isnan(sigma_cal_hz), _UNCALIBRATED_REACH, _CALIBRATED_REACH)
    errors_hz = np.abs(np.nan_to_num(sigma_hz)) + np.abs(np.nan_to_num(sigma_cal_hz))
    return _LEAST_REACH_HZ + 6 * errors_hz + clock * np.abs(hz) + np.abs(bandwidth_hz) / 2


def _could_follow(step_s: Any, step_hz: Any, reach_hz: Any) -> Any:
    """Whether two rows with one track number can be one signal, and not two runs' signals."""
    return (step_s > 0) & (abs(step_hz) <= reach_hz + _FASTEST_HZ_PER_S * step_s)


def _comes_back(signal: Piece, piece: Piece) -> bool:
    if piece.first_s <= signal.last_s:
        return False
    distance_hz = abs(piece.first_hz - signal.last_hz)
    wander_hz = min(signal.high_hz - signal.low_hz, piece.high_hz - piece.low_hz)
    reach_hz = max(signal.reach_hz, piece.reach_hz) + wander_hz
    if signal.label and piece.label:
        return signal.label == piece.label and distance_hz <= max(reach_hz, _LABELLED_REACH_HZ)
    return distance_hz <= reach_hz and signal.kind == piece.kind


def _tally(parts: list[Piece], part_of_row: np.ndarray, codes: np.ndarray, column: Any) -> None:
    words = [text.split() for text in column.categories]
    pairs, counts = np.unique(part_of_row * len(words) + codes, return_counts=True)
    for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
        part, code = divmod(pair, len(words))
        for word in words[code]:
            parts[part].tally[word] += count
