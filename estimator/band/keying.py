"""Tells a keyed carrier from a train of bursts, and measures it."""

from itertools import pairwise

import numpy as np

from .canvas import Canvas
from .describe import describe
from .humps import leading, runs
from .signal import Signal
from .switching import Activity, on_samples

_SHORTEST_ELEMENT_S = 0.018
_REACH_BINS = 7
_LEAST_DUTY = 0.27
_COHERENT_CYCLES = 0.04


def keyed_carrier(
    canvas: Canvas, where: slice, found: Activity, first_block: int, known: list[Signal]
) -> Signal | None:
    """One carrier, if the elements are plain tones that keep their phase, in a rhythm like Morse.

    A carrier `known` from earlier frames needs no rhythm, and may chirp as real transmitters do.
    """
    frame, usual, floor, intervals = canvas.frame, canvas.usual, canvas.floor, found.intervals
    column = where.start + int((canvas.mean - usual)[where].argmax())
    if not (known and (len(intervals) > 1 or found.duty > 0.5)) and not _has_rhythm(found):
        return None
    # As far out as the spectrum keeps falling, short of any neighbour.
    sides = (
        canvas.mean[max(frame.first_column, column - _REACH_BINS) : column][::-1],
        canvas.mean[column + 1 :][:_REACH_BINS],
    )
    below, above = (leading(side <= 2 * np.minimum.accumulate(side)) for side in sides)
    columns = slice(column - below, column + above + 1)
    keep = (usual[columns] < 30 * floor[columns]) | (
        abs(np.arange(columns.start, columns.stop) - column) < 3
    )
    density = float(frame.density(float(np.median(floor[columns][keep]))))
    # Coherence is judged over all that there is, and the reading is made from this frame alone.
    earliest = max(frame.first_block, min(first_block, intervals[0].start - 1))
    band = frame.baseband(range(earliest, frame.blocks), columns, keep)
    longest = max(intervals, key=len)
    first, stop = (band.index(float(frame.time_s(at))) for at in (longest.start, longest.stop - 1))
    inside = np.zeros(len(band.samples), bool)
    for blocks in intervals:
        inside[
            slice(*(band.index(float(frame.time_s(at))) for at in (blocks.start - 1, blocks.stop)))
        ] = True
    on = on_samples(band, first, stop, density) & inside
    lengths = np.diff(runs(on))[:, 0]
    # Noise chops up weak elements too, but unlike a packet's pulses they stay mostly on.
    whole_elements = lengths[lengths >= _SHORTEST_ELEMENT_S * band.rate_hz].sum()
    if not on.any() or (whole_elements < 0.85 * on.sum() and on.sum() < 0.75 * inside.sum()):
        return None
    first = band.index(float(frame.time_s(first_block)))
    if on[first:].sum() < 4:
        return None
    whole = describe(band, 0, len(on), density, on) if first and not known else None
    start, stop = first + int(on[first:].argmax()), len(on) - int(on[::-1].argmax())
    if start - first < (len(on) - first) / 3 > len(on) - stop:
        start, stop = first, len(on)
    own = describe(band, start, stop, density, on[start:stop])
    judged = whole or own
    if own is None or judged is None or own.signal.kind != "carrier":
        return None
    morse = _has_dots_and_dashes(found)
    if min(own.tone_share, judged.tone_share) < 0.7 and not morse:
        return None
    signal = own.signal
    signal.bandwidth_hz = None
    if (
        (start, stop) == (first, len(on))
        and first_block >= 0
        and signal.duration_s > frame.duration_s / 2
    ):
        signal.restate(frame.middle_s, frame.duration_s)
    if morse or not known:
        return signal if morse or judged.wander_cycles < _COHERENT_CYCLES else None
    slack_hz = 3 / signal.duration_s + 4 * signal.sigma_hz
    return signal if any(before.leads_to(signal, slack_hz) for before in known) else None


def _has_rhythm(found: Activity) -> bool:
    """Morse is on for much of the time, and some pause is no longer than an element."""
    if len(found.intervals) < 2 or found.duty < _LEAST_DUTY:
        return False
    starts, stops = np.array([(blocks.start, blocks.stop) for blocks in found.intervals]).T
    lengths, gaps = stops - starts, starts[1:] - stops[:-1]
    return bool(gaps.min() <= 1.2 * lengths.max())


def _has_dots_and_dashes(found: Activity) -> bool:
    """Elements one and three units long, a unit apart: Morse, however its transmitter wanders."""
    lengths = np.array([len(blocks) for blocks in found.intervals[1:-1]] or [0]) - 1
    gaps = np.array([b.start - a.stop for a, b in pairwise(found.intervals)] or [0]) + 1
    if gaps.min() < 4 or lengths.min() < 4:
        return False
    units = lengths / gaps.min()
    return bool(
        (np.minimum(abs(units - 1), abs(units / 3 - 1)) < 0.25).all()
        and units.max() > 2 > units.min()
    )
