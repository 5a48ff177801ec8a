"""Which fitted lines are not carriers after all."""

import numpy as np

from ..dsp.cfar import chi2_limit
from ..spectra.hann import NOISE_BINS, TAPS, leakage
from .linefit import CLOSE_CELLS, LineFit

RESOLVED_CELLS = 2.0
"""Lines closer than this many 1/frame hertz cannot be told from one that wanders."""

_LEAKAGE_BINS = 24  # Beyond them, Hann's leakage is 90 dB down.
_FAST_SWEEP, _FAST_SNR = 5.0, 1e3  # From here on, drift within a block shows over the noise.
_DRIFT_ALIAS = 1e-5  # Of the line's power: the most that such drift leaves two bins away.
# A line's energy over what the fit leaves unexplained, beside a stronger one that is:
_MARGIN_VERY_CLOSE, _MARGIN_CLOSE = 15, 6


def has_stronger(fit: LineFit, within_cells: float) -> np.ndarray:
    others, distance = fit.neighbours()
    return np.any((distance < within_cells) & _are_stronger(fit, others), axis=1)


def _are_stronger(fit: LineFit, others: np.ndarray) -> np.ndarray:
    """By rank, since two lines that cancel may both grow to their limit, and one must go."""
    rank = abs(fit.lines["amplitude"]).argsort().argsort()
    return rank[others] > rank[:, None]


def is_leakage(fit: LineFit, power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Lines no stronger than the leakage of what could not be fitted and taken out."""
    column = np.rint(fit.column(fit.lines["cycles"])).astype(int)
    distance = np.r_[-_LEAKAGE_BINS:-1, 2 : _LEAKAGE_BINS + 1]
    distance = distance[abs(distance) <= len(power) // 2]
    in_bursts = np.maximum(fit.frame.mean_power - 1.5 * power, 0)
    left = (fit.residual.power_left(power) - floor + in_bursts)[
        (column[:, None] + distance) % len(power)
    ]
    ceiling = (left * leakage(abs(distance) - 0.5)).max(1, initial=0)
    lines = fit.lines
    power = abs(lines["amplitude"]) ** 2
    # A fast drift bends the selectivity curve a little, and what that leaves drifts along.
    fast = lines[(abs(lines["sweep"]) > _FAST_SWEEP) & (lines["snr"] > _FAST_SNR)]
    bins = (lines["cycles"][:, None] - fast["cycles"]) / fit.cells_per_bin
    alias = (abs(bins) < 16) & (abs((bins + 1) % 2 - 1) * fit.cells_per_bin < 3)
    alias &= abs(lines["sweep"][:, None] - fast["sweep"]) < _FAST_SWEEP
    alias &= power[:, None] < _DRIFT_ALIAS * abs(fast["amplitude"]) ** 2
    return (power < ceiling) | alias.any(1)


def is_doubtful(fit: LineFit, floor: np.ndarray) -> np.ndarray:
    """Lines that do not stand clear of what is left around them, once all are fitted."""
    lines = fit.lines
    if not len(lines):
        return np.zeros(0, bool)
    used = np.maximum(fit.share.sum(1), 1e-9)
    leftover = fit.sums - fit.share * lines["amplitude"][:, None]
    leftover *= np.exp(-1j * np.angle(lines["amplitude"]))[:, None]
    leftover /= np.sqrt(np.maximum(fit.share, 1e-9))
    parts = np.maximum((fit.share > 0).sum(1) - 2, 1)
    near_quadrature = 2 * (leftover.imag**2).sum(1) / parts
    near_both = (abs(leftover) ** 2).sum(1) / parts
    wide = (lines["in_phase_noise"] + lines["quadrature_noise"]) / 2
    # Only a line that leads its neighbourhood may blame a swinging amplitude on modulation.
    follows = has_stronger(fit, 2 * CLOSE_CELLS)
    near = np.where(follows, near_both, np.minimum(near_both, near_quadrature))
    # On a cliff, the line may lie on the high side of its own bin.
    column = np.rint(fit.column(lines["cycles"])).astype(int)
    highest = floor[(column[:, None] + TAPS) % len(floor)].max(1) / (NOISE_BINS * fit.cells_per_bin)
    level = np.minimum(np.maximum(wide, highest), 1.5 * near)
    level = np.maximum(near / chi2_limit(parts, 2.0), level)
    energy = abs(lines["amplitude"]) ** 2 * used
    # Outside the columns that are held, a probe hears only an alias of what lies inside.
    doubtful = (energy < lines["threshold"] * level) | (
        fit.residual.row_of[column % len(floor)] < 0
    )

    # Several lines can mimic one that fades or wanders, but then they leave much unexplained, or
    # drift against each other.
    others, distance = fit.neighbours()
    shear = abs(lines["sweep"][others] - lines["sweep"][:, None])
    sweep_sigma = np.sqrt(9 * wide * lines["inflation"] / np.maximum(energy, 1e-100))
    stronger = _are_stronger(fit, others)
    calm = np.minimum(wide, 1.2 * np.minimum(lines["in_phase_noise"], lines["quadrature_noise"]))
    unexplained = np.where(near_both > calm * chi2_limit(parts, 2.5), near_both - calm, 0) * parts
    unexplained = np.maximum(
        unexplained[:, None], np.where(distance > CLOSE_CELLS / 2, unexplained[others], 0)
    )
    closest = abs(lines["cycles"][others] - lines["cycles"][:, None]) - shear / 2
    closest[np.isinf(distance)] = np.inf
    margin = np.where(closest < CLOSE_CELLS, _MARGIN_CLOSE, 0)
    margin = np.where(distance < CLOSE_CELLS / 2, _MARGIN_VERY_CLOSE, margin)
    doubtful |= (stronger & (energy[:, None] < margin * unexplained)).any(1)
    tangled = (distance < CLOSE_CELLS / 2) & (shear > 0.5 + 4 * sweep_sigma[:, None])
    return doubtful | (stronger & (tangled | (distance < RESOLVED_CELLS))).any(1)
