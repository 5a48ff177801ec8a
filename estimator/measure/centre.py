"""The centre of power, for a signal that has no line, with a sigma from its scatter in time."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import Doubles, kernel
from ..dsp.profiles import quantiles
from ..frozen import replace
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram

PARTS = 16
"""Stretches of time whose centres show the scatter."""

OCCUPIED = (0.005, 0.995)
"""The shares of the power that lie below the two ends of the occupied bandwidth."""

_FLOOR_ERROR = 0.03  # How well the floor under a signal is known.
_EDGE_ERROR = 2e-4  # Of the bandwidth, from where the tails were cut.
_MOST_LUMPED = 1 / 4  # Power that lies in under four of the parts, as one syllable, shows no drift.
_TAIL_SHARE = 0.02  # Of the power. A longer tail on one side is real, and counts.


class Bins(NamedTuple):
    """Even steps of frequency."""

    first_hz: float
    step_hz: float
    size: int

    @property
    def last_hz(self) -> float:
        return self.first_hz + self.step_hz * (self.size - 1)


def centred(signal: Signal, powers: np.ndarray, moments: np.ndarray, bins: Bins) -> Signal:
    """The signal, moved to the power-weighted centre.

    `powers` and `moments` are the shares of equal stretches of time in the power and in its first
    moment about the signal's offset; `bins` are what these sums ran over.
    """
    total = float(powers.sum())
    # Where noise has left little of the total, the quotient may lie anywhere.
    shift_hz = min(max(float(moments.sum()) / total, bins.first_hz), bins.last_hz)
    shares, pulls = np.array([powers, moments - shift_hz * powers], float) / total
    slope_hz, scatter = _trend(shares, pulls)
    step_hz = bins.step_hz if bins.size > 1 else 1 / signal.duration_s
    noise = signal.noise_density * step_hz / total
    below, above, squares = _reaches(bins.first_hz - shift_hz, bins.step_hz, bins.size)
    from_noise = noise**2 * squares / (step_hz * signal.duration_s)
    from_floor = (_FLOOR_ERROR * noise) ** 2 * ((above - below) ** 2 + (above + below) ** 2 / 9)
    from_edges = (0.01 / signal.duration_s) ** 2 + (_EDGE_ERROR * (signal.bandwidth_hz or 0)) ** 2
    return replace(
        signal,
        offset_hz=signal.offset_hz + shift_hz,
        sigma_hz=math.sqrt(max(scatter, from_noise) + from_floor + from_edges),
        drift_hz_per_s=slope_hz / signal.duration_s if shares @ shares < _MOST_LUMPED else None,
    )


@kernel
def _trend(shares: Doubles, pulls: Doubles) -> tuple[float, float]:
    """How far the centre moves over all stretches, and its variance from their scatter about that.

    Each stretch has a share of the power, and pulls the centre by some hertz.
    """
    parts, middle, squares = len(shares), 0.0, 0.0
    for at in range(parts):
        middle += shares[at] * at
        squares += shares[at] ** 2
    moment, inertia, left = 0.0, 0.0, 0.0
    for at in range(parts):
        lever = shares[at] * (at - middle) / parts
        moment, inertia = moment + pulls[at] * lever, inertia + lever**2
    slope = moment / max(inertia, 1e-30)
    for at in range(parts):
        left += (pulls[at] - slope * shares[at] * (at - middle) / parts) ** 2
    # Uneven power leaves fewer independent looks, and few looks need a wider bar.
    looks = min(parts, 1 / squares)
    return slope, left * parts / max(parts - 2, 1) * (1 + 3 / max(looks - 1, 0.5))


@kernel
def _reaches(first_hz: float, step_hz: float, size: int) -> tuple[float, float, float]:
    """The summed distances from 0 Hz of the bins below it, of those above, and their squares."""
    below, above, squares = 0.0, 0.0, 0.0
    for at in range(size):
        hz = first_hz + step_hz * at
        below, above, squares = below + max(-hz, 0.0), above + max(hz, 0.0), squares + hz * hz
    return below, above, squares


def allowing_for(signal: Signal, other_hz: float) -> Signal:
    """With its error bar widened toward the centre that another choice of band would give."""
    return replace(signal, sigma_hz=math.hypot(signal.sigma_hz, (signal.offset_hz - other_hz) / 2))


def around_the_middle(excess: np.ndarray) -> slice:
    """The bins to take a centre from. Far tails say little, and are cut to the same length."""
    low, middle, high = quantiles(excess, (0.05, 0.5, 0.95))
    reach = 2 * max(middle - low, high - middle) + 2
    within = _around(middle, reach)
    even = _around(middle, min(reach, middle + 0.5, len(excess) - 0.5 - middle))
    return (
        even if excess[within].sum() - excess[even].sum() < _TAIL_SHARE * excess.sum() else within
    )


def core_centre(excess: np.ndarray) -> float:
    """The centre of the bulk of the power alone, in bins."""
    low, middle, high = quantiles(excess, (0.15, 0.5, 0.85))
    near = _around(middle, 1.5 * max(middle - low, high - middle) + 3)
    bulk = excess[near]
    total = float(bulk.sum())
    return near.start + float(bulk @ np.arange(len(bulk))) / total if total > 0 else middle


def _around(middle: float, reach: float) -> slice:
    return slice(max(0, math.ceil(middle - reach)), math.floor(middle + reach) + 1)


def from_rows(frame: Spectrogram, low: int, parts: np.ndarray, density: float) -> Signal | None:
    """A whole frame's signal. `parts` are its power by stretch of time and bin, from bin `low`."""
    spectrum = parts.sum(0)
    if spectrum.sum() <= 0 or spectrum[near := around_the_middle(spectrum)].sum() <= 0:
        return None
    bottom, tenth, ninth, top = quantiles(spectrum, (OCCUPIED[0], 0.1, 0.9, OCCUPIED[1]))
    offsets_hz = ((np.arange(len(spectrum)) - (bottom + top) / 2) * frame.bin_hz)[near]
    middle_hz = frame.offset_hz(low + (bottom + top) / 2)
    when = frame.middle_s, frame.duration_s
    signal = Signal(
        "modulated",
        *(*when, middle_hz, 0.0, float(spectrum.sum()), density),
        bandwidth_hz=(top - bottom) * frame.bin_hz,
        core_hz=(ninth - tenth) * frame.bin_hz,
    )
    bins = Bins(float(offsets_hz[0]), frame.bin_hz, len(offsets_hz))
    signal = centred(signal, parts[:, near].sum(1), parts[:, near] @ offsets_hz, bins)
    return allowing_for(signal, frame.offset_hz(low + core_centre(spectrum)))
