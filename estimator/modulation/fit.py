"""From measured phases or frequencies to one frequency, with an honest standard uncertainty."""

import math

import numpy as np

from ..compiled import DoubleRows, kernel
from ..dsp.tone import WANDER_GAIN, solve
from .scheme import Frequency

_ORDERS = 7
_CURVE_SIGMAS = 3.5
"""A third-order term this clear is the curve of Doppler, and is fitted."""
_DOUBT_SIGMAS = 2.0
"""One this large may be, so what it could do to the frequency joins the uncertainty."""
_SHIFT_SIGMAS = 5.0
"""Correcting for MSK's shift costs much accuracy, so it needs firm evidence."""
_ALIKE_SIGMAS = 2.0
"""The fit leaves noise unlike its neighbours, so this passes once in a thousand."""
_WANDER_RATIO = 5.4
"""Noise alone gives three terms this much of their mean power once in a thousand."""


def student_factor(freedom: float) -> float:
    """Widens a sigma that comes from few residuals, so that 1.96 of it still holds 95%."""
    return 1 + 1.2 / freedom + 2.4 / freedom**2


def fit_phase(
    t_s: np.ndarray, cycles: np.ndarray, weights: np.ndarray, turns: np.ndarray | None = None
) -> Frequency:
    """The slope of at least 16 phases, at their middle.

    In orthogonal polynomials, noise gives every term the same power. The high terms therefore
    measure it, and an excess in the low ones is the transmitter's own curve or wander.

    `turns` is the running sum of MSK's symbols, which the phase follows if the shift is not exact.
    """
    at_s, half_s = (t_s[0] + t_s[-1]) / 2, (t_s[-1] - t_s[0]) / 2
    root = np.sqrt(weights)
    powers = np.vander((t_s - at_s) / half_s, _ORDERS, increasing=True) * root[:, None]
    to_powers = np.linalg.inv(np.linalg.cholesky(powers.T @ powers)).T
    basis = powers @ to_powers
    values, doubt = cycles * root, 0.0
    if turns is not None:
        pair = np.array([turns * root, values])
        own = pair @ basis[:, :4]
        rough = pair - own @ basis[:, :4].T
        (size,), (sigma,) = regress(rough[:1], rough[1])
        if abs(size) > _SHIFT_SIGMAS * sigma:
            values, doubt = values - size * pair[0], sigma * own[0, 1]
    terms = values @ basis
    freedom = len(t_s) - _ORDERS
    left = values - basis @ terms
    noise = left @ left / freedom * student_factor(freedom) ** 2
    slopes, bends = to_powers[1] / half_s, 2 * to_powers[2] / half_s**2

    wander = float(np.mean(terms[4:] ** 2))
    wander = wander if wander > _WANDER_RATIO * noise else 0.0
    used = 4 if wander or terms[3] ** 2 > _CURVE_SIGMAS**2 * noise else 3
    variance = max(noise, wander) * (slopes[:used] @ slopes[:used]) + wander * slopes[5] ** 2
    variance += (doubt * slopes[1]) ** 2
    # Wander that is too quick for the terms still makes each leftover like the next.
    if left[1:] @ left[:-1] > _ALIKE_SIGMAS * (left @ left) / math.sqrt(len(left)):
        unfitted = (left @ left + terms[used:] @ terms[used:]) / weights.sum()
        variance = max(variance, WANDER_GAIN * unfitted / (2 * half_s) ** 2)
    if used == 3:
        variance += max(0, terms[3] ** 2 - _DOUBT_SIGMAS**2 * noise) * slopes[3] ** 2
    return Frequency(
        float(at_s),
        float(slopes[:used] @ terms[:used]),
        math.sqrt(variance),
        float(bends[:used] @ terms[:used]),
        math.sqrt(max(noise, wander) * (bends[:used] @ bends[:used])),
    )


def regress(columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on rows of `columns`: the coefficients, and their sigmas from the residual."""
    inverse = np.zeros((len(columns), len(columns)))
    _invert(np.asarray(columns @ columns.T, float), inverse)
    coefficients = inverse @ (columns @ values)
    residual = values - coefficients @ columns
    freedom = max(1, len(values) - len(columns))
    variances = abs(inverse.diagonal()) * (residual @ residual) / freedom
    return coefficients, np.sqrt(variances) * student_factor(freedom)


@kernel
def _invert(normal: DoubleRows, inverse: DoubleRows) -> None:
    for at in range(len(normal)):
        # Repetitive data makes some columns alike. The ridge leaves their sigmas large but finite.
        normal[at, at] += 1e-11 * normal[at, at] + 1e-30
        inverse[at, at] = 1
    solve(normal, inverse, len(normal))


def join(parts: list[Frequency], at_s: float) -> Frequency:
    """One straight line through several packets' frequencies and drifts, on one time axis."""
    t_s, hz, sigma_hz, drift, sigma_drift = np.array(parts).T
    sigmas = np.maximum(np.concatenate([sigma_hz, sigma_drift]), 1e-12)
    ones, origin_hz = np.ones(len(parts)), hz[0]
    columns = np.array([[*ones, *(0 * ones)], [*(t_s - at_s), *ones]]) / sigmas
    values = np.concatenate([hz - origin_hz, drift]) / sigmas
    solver = np.linalg.pinv(columns.T)
    line = solver @ values
    misfit = np.sum((values - line @ columns) ** 2) / max(1, len(values) - 2)
    sigma = np.sqrt(np.sum(solver**2, axis=1) * max(1, misfit))
    return Frequency(at_s, float(origin_hz + line[0]), *map(float, (sigma[0], line[1], sigma[1])))
