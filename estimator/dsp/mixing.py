"""Shifts samples in frequency. Phases are in cycles, and are right to 3e-7 however large."""

import math

import numpy as np

from ..compiled import Doubles, Samples, kernel, step

# Taylor's series for the sine and the cosine, as nested factors from the highest order down.
_FACTORS = np.array([[1 / (n * (n + 1)), 1 / (n * (n - 1))] for n in range(12, 0, -2)], np.float32)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj·cycles) as complex64."""
    result = np.empty(cycles.shape, np.complex64)
    _fill(np.ascontiguousarray(cycles, float).ravel(), result.ravel())
    return result


def mixed(samples: np.ndarray, rate: float, sweep: float = 0.0, start: float = 0.0) -> np.ndarray:
    """Sample n times the `phasor` of `start + rate·n + sweep·n²/2`."""
    result = np.array(samples, np.complex64)
    _mix(result, float(rate), float(sweep), float(start))
    return result


@step
def _unit(cycles: float) -> complex:
    """The square of a series for half the angle. Unlike the library's sine, it is vectorised."""
    half_rad = np.float32(math.pi * (cycles - np.rint(cycles)))
    square, sine, cosine = half_rad * half_rad, np.float32(1), np.float32(1)
    for order in range(len(_FACTORS)):
        sine = np.float32(1) - sine * (square * _FACTORS[order, 0])
        cosine = np.float32(1) - cosine * (square * _FACTORS[order, 1])
    half = complex(cosine, sine * half_rad)
    return half * half


@kernel
def _fill(cycles: Doubles, result: Samples) -> None:
    for at in range(len(cycles)):
        result[at] = _unit(cycles[at])


@kernel
def _mix(samples: Samples, rate: float, sweep: float, start: float) -> None:
    for at in range(len(samples)):
        samples[at] *= _unit(start + (rate + sweep / 2 * at) * at)
