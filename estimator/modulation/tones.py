"""Sorts measured frequencies into FSK's tones, and finds the clock in a keyed signal's edges."""

from typing import NamedTuple

import numpy as np

from ..dsp.fourier import fast_length, fft
from ..dsp.profiles import mean
from .fit import regress

FEWEST_CHIPS = 32
_OUTER_SHARE = 0.04
"""The share of the values that lie beyond each outer tone, as a first guess."""
_LEAST_SINGLE = 0.2
"""The share of the runs that last one symbol. Random data has half."""
_FEWEST_EDGES = 12
_ON_THE_CLOCK = 0.8
"""The least coherence of edges with a clock: a jitter of a tenth of a symbol."""


class Tones(NamedTuple):
    symbols: np.ndarray
    """The tone of each value, in shifts from the midpoint."""
    centre: float
    drift: float
    shift: float
    misses: np.ndarray
    """How far each value is from its tone, in shifts."""


def slice_tones(values: np.ndarray, times: np.ndarray, levels: int) -> Tones | None:
    """Evenly spaced tones that drift together."""
    ranked, top = np.sort(values), (levels - 1) / 2
    low, high = (
        ranked[int(_OUTER_SHARE * len(values))],
        ranked[-1 - int(_OUTER_SHARE * len(values))],
    )
    fitted = np.array([(low + high) / 2, 0, (high - low) / (levels - 1)])
    columns = np.array([np.ones(len(values)), times, times])
    for _ in range(4):
        if not fitted[2] > 0:
            return None
        place = (values - fitted[:2] @ columns[:2]) / fitted[2]
        symbols = (np.floor(place) + 0.5).clip(-top, top)
        if (symbols == columns[2]).all():
            break
        columns[2] = symbols
        fitted, _ = regress(columns, values)
    centre, drift, shift = fitted
    if not shift > 0 or np.ptp(columns[2]) < levels - 1:
        return None
    return Tones(columns[2], centre, drift, shift, (values - fitted @ columns) / shift)


def shortest_run(lengths: np.ndarray) -> float:
    """The typical length of the shortest kind of run."""
    rough = np.sort(lengths)[len(lengths) // 10]
    return float(lengths[(lengths > 0.6 * rough) & (lengths < 1.45 * rough)].mean())


def edge_rate(
    edges: np.ndarray, rising: np.ndarray, near: float, halves: bool = False
) -> float | None:
    """The rate, within a quarter of `near`, of a clock on which all the edges fall.

    Rising edges may lag the falling ones. `halves` allows for a teleprinter, whose stop bit lasts
    a symbol and a half.
    """
    if len(edges) < _FEWEST_EDGES or rising.all() or not rising.any():
        return None
    cells = np.rint((edges - edges[0]) * near * 16).astype(np.intp)
    size = fast_length(3 * int(cells[-1]) + 64)
    trains = np.zeros((2, size), np.complex64)
    np.add.at(trains, (rising.astype(np.intp), cells), 1)
    # The rates that are tried lie within the first sixth of the spectrum.
    coherence = abs(fft(trains, overwrite=True)[:, : size // 6]).sum(0) / len(edges)
    for multiple in (1, 2) if halves else (1,):
        first, end = (round(multiple * share * size / 16) for share in (0.8, 1.25))
        best = first + int(coherence[first:end].argmax())
        if coherence[best] > _ON_THE_CLOCK:
            cycles = (edges - edges[0]) * (best * 16 * near / size)
            for kind in (rising, ~rising):
                cycles[kind] -= np.angle(np.exp(2j * np.pi * cycles[kind]).sum()) / (2 * np.pi)
            fitted, _ = regress(np.array([np.rint(cycles), rising, ~rising]), edges)
            single = mean(np.diff(np.rint(cycles)) == multiple)
            return float(1 / fitted[0] / multiple) if single > _LEAST_SINGLE else None
    return None


def carries_data(changes: np.ndarray) -> bool:
    """Whether a level is held sometimes for one chip and sometimes for longer.

    A clock that is a multiple of the true one does not pass.
    """
    runs = np.diff(np.flatnonzero(changes))
    single, longer = np.sum(runs == 1), np.sum(runs > 1)
    return bool(single >= max(3, _LEAST_SINGLE * len(runs)) and longer >= max(3, 0.05 * len(runs)))


def repeats(symbols: np.ndarray) -> bool:
    """Whether the symbols are one short pattern, as a tone's samples would be."""
    return any(mean(symbols[lag:] == symbols[:-lag]) > 0.96 for lag in range(2, 8))
