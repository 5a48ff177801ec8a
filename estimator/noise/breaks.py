"""Breaks that the source did not report: stretches of zeros, and jumps of every carrier's phase."""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.mixing import phasor
from ..dsp.profiles import low_quantile, runs
from ..spectra.plan import MIN_BLOCKS
from ..spectra.spectrogram import Spectrogram
from ..spectra.transform import ROW_BLOCKS

JUMP = "Every carrier's phase jumped at once: samples were lost without notice"
PADDING = "The input holds one value and no noise: a dropout was padded"

_WITNESSES = 12  # The strongest carriers, whose phases are examined.
_CERTAIN = 7.0  # Sigmas. A false split costs every signal its precision.
_LEAST_JUMP_RAD = 0.01  # Less is within the arithmetic and the wander.
_STEADY = 0.85
_MOST_SPLITS = 3
_LEAST_PART_BLOCKS = 4 * MIN_BLOCKS
_MOST_DROPOUTS = 2  # In a frame. With more, the zeros are the silences of a signal without noise.
# A dropout that goes on is reported at multiples of this, which workers on one recording agree on.
_TOLD_EVERY_S = 4.0


class Break(NamedTuple):
    t_s: float
    message: str
    end_s: float | None = None
    """Where the samples can be trusted again. A jump does not tell how many are missing."""


def unbroken_parts(frame: Spectrogram) -> tuple[list[Spectrogram], list[Break]]:
    """The frame's stretches between breaks, and when and what those were."""
    dropouts = runs(frame.constant).tolist() if frame.constant.any() else []
    if not dropouts or len(dropouts) > _MOST_DROPOUTS:
        return _between_jumps(frame, 0)
    parts, breaks, start = [], [], 0
    for first, stop in [*dropouts, (frame.blocks + 1, 0)]:
        # A block's first half is the second half of the one before, and the next may be cut.
        rows = slice(
            -(-start // ROW_BLOCKS), (first - 1) // ROW_BLOCKS if stop else len(frame.row_power)
        )
        if (rows.stop - rows.start) * ROW_BLOCKS >= MIN_BLOCKS:
            more_parts, more_breaks = _between_jumps(frame.part(rows), 0)
            parts, breaks = parts + more_parts, breaks + more_breaks
        if stop:  # The padding reaches some way into the half block to either side.
            start_s, end_s = frame.time_s(np.array([first - 1, stop + 1])).tolist()
            breaks.append(Break(start_s, PADDING, end_s))
        start = stop + 2
    return parts, breaks


class BreakLog:
    """Gathers the breaks of an unbroken stream, and makes one of a dropout that spans frames."""

    def __init__(self, start_s: float) -> None:
        self.end_s = math.inf
        """Where the stream ends, once that is known."""
        self._told_s = start_s
        self._breaks: list[Break] = []

    def add(self, breaks: list[Break]) -> None:
        for new in breaks:
            last = self._breaks[-1] if self._breaks else None
            if last and last.end_s and new.end_s and new.t_s <= last.end_s:
                self._breaks[-1] = last._replace(end_s=new.end_s)
            else:
                self._breaks.append(new)

    def take(self, until_s: float) -> list[Break]:
        """Those of a gate that ends here. A young dropout that may go on waits for the next."""
        taken, self._breaks = self._breaks, []
        if taken and until_s < self.end_s:
            t_s, _, end_s = taken[-1]
            due_s = math.ceil(t_s / _TOLD_EVERY_S + 0.5) * _TOLD_EVERY_S
            if end_s and until_s < min(end_s, due_s):
                self._breaks.append(taken.pop())
        for at, (t_s, message, end_s) in enumerate(taken):
            if end_s:
                taken[at] = Break(max(t_s, self._told_s), message, min(end_s, self.end_s))
                self._told_s = end_s
        return taken


def _between_jumps(frame: Spectrogram, depth: int) -> tuple[list[Spectrogram], list[Break]]:
    jump = _find_jump(frame) if depth < _MOST_SPLITS else None
    if jump is None:
        return [frame], []
    block, witnesses = jump
    parts, breaks = [], [Break(frame.time_s(block), JUMP)] * (witnesses > 1)
    before, after = (block - 2) // ROW_BLOCKS, -(-(block + 3) // ROW_BLOCKS)
    for rows in (slice(0, before), slice(after, len(frame.row_power))):
        if (rows.stop - rows.start) * ROW_BLOCKS >= _LEAST_PART_BLOCKS:
            more_parts, more_breaks = _between_jumps(frame.part(rows), depth + 1)
            parts, breaks = parts + more_parts, breaks + more_breaks
    return parts, sorted(breaks)


def _find_jump(frame: Spectrogram) -> tuple[int, int] | None:
    """The block where most steady carriers jump, and how many do."""
    columns = _witnesses(frame)
    if frame.blocks < 8 * MIN_BLOCKS or not len(columns):
        return None
    series = frame.spectra[:, columns].T
    level = np.sort(np.abs(series), axis=1)
    series = series[level[:, frame.blocks // 40] > 0.35 * level[:, frame.blocks // 2]]
    if not len(series):
        return None
    turns = series[:, 1:] * series[:, :-1].conj()
    # Lagged products take out each carrier's frequency, and then its drift.
    lag, count = turns.shape[1] // 8, turns.shape[1]
    bend = np.angle((turns[:, lag:] * turns[:, :-lag].conj()).sum(1)) / (2 * np.pi * lag)
    turns *= phasor(np.outer(-bend, np.arange(count)))
    steps = np.angle(turns * turns.sum(1, keepdims=True).conj())
    # A click comes back within a few blocks, and wander carries on; a jump does neither.
    short, long, around = _sums_around(steps, (2, 4, 16))
    slope = _wrapped(around - long) / 24
    short, long = abs(_wrapped(short - 5 * slope)), abs(_wrapped(long - 9 * slope))
    scatter = np.sort(long, axis=1)[:, long.shape[1] * 4 // 5, None] / 1.28
    score = np.minimum(short, long) / np.maximum(scatter, _LEAST_JUMP_RAD / _CERTAIN)
    if score.max() < _CERTAIN:
        return None
    # A carrier that drops out for a moment has no phase to speak of.
    magnitude = np.abs(series[:, 1:])
    silent = magnitude < 0.4 * np.median(magnitude, axis=1, keepdims=True)
    score[_sums_around(silent, (16,))[0] > 2] = 0
    block = int((np.minimum(score, 3 * _CERTAIN) ** 2).sum(0).argmax())
    there = score[:, max(0, block - 1) : block + 2].max(1)
    score[:, max(0, block - 20) : block + 21] = 0
    count = int((there > 4).sum())
    if there.max() < _CERTAIN or (count == 1 and there.max() < 2 * score[there.argmax()].max()):
        return None
    # By itself, a carrier that beats with another or is hit by a crash proves nothing.
    around = magnitude[there.argmax(), max(0, block - 24) : block + 25]
    if count == 1 and low_quantile(around, 0.1) < _STEADY * low_quantile(around, 0.9):
        return None
    # Carriers too weak to show such a jump cannot speak against it.
    able = int((scatter[:, 0] < max(0.1, scatter[there.argmax(), 0])).sum())
    return (block + 1, count) if 2 * count > able else None


def _sums_around(values: np.ndarray, reaches: tuple[int, ...]) -> list[np.ndarray]:
    """For each reach, the sum over that many blocks to either side, mirrored at the ends."""
    pad, count = max(reaches) + 1, values.shape[1]
    padded = np.concatenate([values[:, pad - 1 :: -1], values, values[:, : -pad - 1 : -1]], axis=1)
    total = np.cumsum(padded, axis=1)
    return [total[:, pad + n :][:, :count] - total[:, pad - n - 1 :][:, :count] for n in reaches]


def _wrapped(phase_rad: np.ndarray) -> np.ndarray:
    return phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))


def _witnesses(frame: Spectrogram) -> np.ndarray:
    """The strongest narrow peaks, apart from the radio's own at the centre."""
    power = frame.mean_power
    beside = np.minimum(np.roll(power, 3), np.roll(power, -3))
    peaks = np.flatnonzero((power > 8 * beside) & (power > 1e-6 * power.max()))
    peaks = peaks[(peaks >= frame.first_column) & (abs(peaks - frame.size // 2) > 0)]
    peaks = peaks[power[peaks] >= np.maximum(power[peaks - 1], power[(peaks + 1) % frame.size])]
    return peaks[np.argsort(-power[peaks])[:_WITNESSES]]
