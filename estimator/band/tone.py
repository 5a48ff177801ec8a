"""A drifting tone in a short series: finding it, fitting it, and judging how far to trust it.

Time `tau` runs from -0.5 to 0.5. The phase is `cycles·tau + sweep·tau²/2` turns.
Every function takes one series a row.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .fourier import fast_length, power_spectrum
from .signal import Signal

SEGMENTS = 32
SLOW_ORDERS = 6
_CLICK = 25.0
# The gate's mean frequency is set by the phase at its two ends, and the fit's by all of it. Their
# squared difference is about 5 times the leftover phase variance for a random walk and 28 times
# for a smooth wander, which also leaves its variance in the lowest orders.
WANDER_GAIN = 14.0


def phasor(cycles: np.ndarray, sweep: np.ndarray, tau: np.ndarray) -> np.ndarray:
    turns = np.stack([cycles, sweep], -1) @ np.stack([tau, tau**2 / 2])
    turns -= np.rint(turns)
    angle = turns.astype(np.float32)
    angle *= np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def peak_offset(power: np.ndarray, rows: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Where a parabola through each peak's magnitude and its two neighbours tops out."""
    left, top, right = np.sqrt(power[rows, (peaks + np.arange(-1, 2)[:, None]) % power.shape[1]])
    return np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-30), -0.5, 0.5)


def _strongest(series: np.ndarray, step: float, padding: int) -> tuple[np.ndarray, np.ndarray]:
    """The cycles and the power of the strongest steady tone."""
    length = fast_length(padding * series.shape[1])
    power = power_spectrum(series, length)
    rows, peaks = np.arange(len(series)), power.argmax(1)
    turns = ((peaks + peak_offset(power, rows, peaks)) / length + 0.5) % 1 - 0.5
    return turns / step, power[rows, peaks] / series.shape[1] ** 2


def acquire(series: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cycles, sweep and power of the strongest tone, steady or drifting."""
    step, count = tau[1] - tau[0], len(series)
    sweeps = [np.zeros(count)]
    scaled = series / np.maximum(abs(series).max(1, keepdims=True), np.float32(1e-30))
    for lag in {max(1, len(tau) // 3), max(1, len(tau) // 7)}:
        # A drifting tone times its delayed self is a steady one.
        beat, _ = _strongest(scaled[:, lag:] * scaled[:, :-lag].conj(), step, 2)
        sweeps.append(beat / (lag * step))
    sweep = np.concatenate(sweeps)
    steadied = np.tile(series, (len(sweeps), 1)) * phasor(np.zeros_like(sweep), -sweep, tau)
    cycles, power = _strongest(steadied, step, 3)
    # A drift has to earn its place: noise alone always favours some drift a little.
    score = power.reshape(-1, count) * np.where(np.arange(len(sweeps)), 1, 1.1)[:, None]
    best = score.argmax(0) * count + np.arange(count)
    return cycles[best], sweep[best], power[best]


class Segments:
    """Sums a series into at most `SEGMENTS` nearly equal parts."""

    def __init__(self, tau: np.ndarray) -> None:
        count = min(SEGMENTS, max(min(len(tau), 6), len(tau) // 3))
        self._starts = np.arange(count) * len(tau) // count
        self._length = len(tau)
        sizes = np.diff(self._starts, append=len(tau))
        self.share = sizes / len(tau)
        self.tau = np.add.reduceat(tau, self._starts) / sizes

    def sums(self, series: np.ndarray) -> np.ndarray:
        """Each part's contribution to the mean of the whole series."""
        if series.ndim == 2 and len(series) > 8:
            return series @ self._summing.astype(series.dtype)
        return np.add.reduceat(series, self._starts, axis=-1) / np.float32(self._length)

    @cached_property
    def _summing(self) -> np.ndarray:
        part = np.searchsorted(self._starts, np.arange(self._length), "right") - 1
        return np.eye(len(self._starts), dtype=np.float32)[part] / np.float32(self._length)


@dataclass
class Fit:
    """Corrections to the tone that a series was demodulated with, and what was left over."""

    cycles: np.ndarray
    sweep: np.ndarray
    phase_rad: np.ndarray
    power: np.ndarray
    """Of the tone with its slow envelope, over the time that was used."""
    middle: np.ndarray
    span: np.ndarray
    """The middle and the length of the time when the tone was there: mostly 0 and 1."""
    unit_variance: np.ndarray
    """The variance of the cycles at `middle`, for a noise of 1."""
    in_phase: np.ndarray
    """Leftover amplitude by polynomial order from 1, each squared and scaled like the noise."""
    quadrature: np.ndarray
    """Leftover phase likewise, from order 3."""
    centre_cycles: np.ndarray
    """How far the power-weighted mean frequency lies from the fitted one."""
    energy: np.ndarray
    """`power` times the share of the time that was used."""


def fit_tone(sums: np.ndarray, share: np.ndarray, tau: np.ndarray, noise: np.ndarray) -> Fit:
    """Maximum likelihood for a nearly steady series, allowing for a varying real envelope.

    `sums` is from `Segments`, `share` is the part of the time behind each sum, and `noise` is the
    variance of the mean of a whole series: noise density over duration.
    """
    share = np.broadcast_to(share, sums.shape)
    fit, leftover = _fit(sums, share, tau, noise)
    if len(tau) < SEGMENTS:
        return fit
    # A click or a burst spoils a segment or two, and is better left out than taken for wander.
    misfit = leftover**2
    ordered = np.sort(misfit, axis=1)
    spoilt = misfit > _CLICK * np.maximum(ordered[:, -4:-3], noise[:, None] / 2)
    if not spoilt.any():
        return fit
    return _fit(sums * ~spoilt, share * ~spoilt, tau, noise)[0]


def _fit(
    sums: np.ndarray, share: np.ndarray, tau: np.ndarray, noise: np.ndarray
) -> tuple[Fit, np.ndarray]:
    noise = np.maximum(noise, 1e-60)
    used = np.maximum(share.sum(1), 1e-9)
    values = sums / np.maximum(share, 1e-9)
    basis = np.stack([np.ones_like(tau), tau, tau**2 / 2])
    products = (basis[:, None] * basis).reshape(9, -1).T
    terms = np.zeros((len(sums), 3))
    terms[:, 0] = np.angle(sums.sum(1))
    parts = np.maximum((share > 0).sum(1) - 1, 1)
    attempt = 0
    while True:
        turned = values * np.exp(-1j * (terms @ basis if attempt else terms[:, :1]))
        mean = (share * turned.real).sum(1) / used
        swing = turned.real - mean[:, None]
        scatter = 2 * (share * swing**2).sum(1) / (parts * noise)
        trust = np.where(scatter > chi2_limit(parts, 3.0), 1 - 1 / np.maximum(scatter, 1), 0)
        envelope = np.maximum(mean[:, None] + trust[:, None] * swing, 1e-3 * abs(mean[:, None]))
        # Where a signal is mostly absent, noise must not pass for a faint trace of it.
        level = np.sqrt(noise[:, None] / np.maximum(2 * share, 1e-9))
        absent = (trust[:, None] > 0.5) & (mean[:, None] < 2 * level) & (turned.real < 3.6 * level)
        absent &= ~absent.all(1, keepdims=True)
        envelope = np.where(absent, 1e-3 * abs(mean[:, None]), envelope)
        normal = ((share * envelope**2) @ products).reshape(-1, 3, 3)
        normal += (1e-9 * normal[:, :1, :1] + 1e-100) * np.eye(3)
        inverse = np.linalg.inv(normal)
        step = (inverse @ ((share * envelope * turned.imag) @ basis.T)[..., None])[..., 0]
        step = np.clip(step, (-1, -2, -12), (1, 2, 12))
        terms += step
        attempt += 1
        if attempt == 6 or (abs(step) / (1, 3, 20)).max(initial=0) < 0.03:
            break
    orders = _orthonormal_orders(len(tau))
    leftover = np.sqrt(share) * (turned.imag - envelope * (step @ basis))
    energy = (share * envelope**2).sum(1)
    middle = normal[:, 0, 1] / normal[:, 0, 0]
    spread = np.sqrt(np.maximum(normal[:, 1, 1] / normal[:, 0, 0] - middle**2, 0))
    span = np.maximum(np.sqrt(12) * spread, 1 / len(tau))
    # A tone that was there for only a part of the time is best known in the middle of that part.
    partial = (span < 0.5) & (abs(middle) > 0.1)
    middle, span = middle * partial, np.where(partial, span, 1.0)
    variance = inverse[:, 1, 1] + 2 * middle * inverse[:, 1, 2] + middle**2 * inverse[:, 2, 2]
    steps = (turned[:, 1:] * turned[:, :-1].conj()).sum(1)
    return Fit(
        cycles=terms[:, 1] / (2 * np.pi),
        sweep=terms[:, 2] / (2 * np.pi),
        phase_rad=terms[:, 0],
        power=energy / used,
        middle=middle,
        span=span,
        unit_variance=variance / (8 * np.pi**2),
        in_phase=2 * ((np.sqrt(share) * swing) @ orders[:, 1:]) ** 2,
        quadrature=2 * (leftover @ orders[:, 3:]) ** 2,
        centre_cycles=np.angle(steps) / (2 * np.pi * (tau[-1] - tau[0]) / max(len(tau) - 1, 1)),
        energy=np.maximum(energy, 1e-100),
    ), leftover


@lru_cache(maxsize=SEGMENTS)
def _orthonormal_orders(count: int) -> np.ndarray:
    """Slow to fast: polynomials for the orders that the fit takes, and cosines beyond."""
    where = (np.arange(count) + 0.5) / count
    shapes = np.cos(np.pi * np.outer(where, np.arange(count)))
    shapes[:, :4] = np.vander(2 * where - 1, 4, increasing=True)[:, :count]
    return np.linalg.qr(shapes)[0]


def chi2_limit(freedom: np.ndarray | float, sigmas: np.ndarray | float) -> np.ndarray:
    """What a mean of `freedom` squared normals exceeds as rarely as a normal exceeds `sigmas`."""
    spread = 2 / (9 * np.asarray(freedom, float))
    return (1 - spread + sigmas * np.sqrt(spread)) ** 3


def _excess(orders: np.ndarray, noise: np.ndarray, sigmas: float) -> np.ndarray:
    """Leftover variance beyond the noise, where the slowest orders or all of them show one."""
    excess = np.zeros(len(orders))
    for count in {min(count, orders.shape[1]) for count in (2, SLOW_ORDERS, SEGMENTS)} - {0}:
        mean = orders[:, :count].mean(1)
        shown = mean > noise * chi2_limit(count, sigmas)
        excess = np.maximum(excess, np.where(shown, (mean - noise) * count / 2, 0))
    return excess


def confine(signal: Signal, fit: Fit, index: int) -> None:
    """Restate a reading for the part of its interval when the tone was there."""
    span, duration_s = float(fit.span[index]), signal.duration_s
    if span < 1:
        signal.restate(signal.t_s + float(fit.middle[index]) * duration_s, span * duration_s)
        signal.power /= span


def unrest(fit: Fit, noise: np.ndarray) -> np.ndarray:
    """How far the phase's slowest leftovers exceed the noise: about 0 for a steady tone."""
    slow = fit.quadrature[:, :SLOW_ORDERS]
    return slow.sum(1) / (max(1, slow.shape[1]) * noise) - 1


def uncertainty(fit: Fit, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard uncertainty in cycles, and whether a steady tone fails to fit the series."""
    wander = _excess(fit.quadrature, noise, 2.4) / fit.energy
    swing = _excess(fit.in_phase, noise, 3.5) / fit.energy
    slow_swing = (fit.in_phase[:, :3].sum(1) - 3 * noise) / 2 / fit.energy
    # Fading tilts the phase as much as the amplitude, and a tilted phase is a shifted frequency.
    # Keying and AM do not, and show in the faster orders.
    fading = np.where(slow_swing > 0.9 * swing, swing, np.minimum(swing, 4 * wander))
    phase_variance = WANDER_GAIN * wander + 12 * fading
    variance = noise * fit.unit_variance + phase_variance / (2 * np.pi * fit.span) ** 2
    variance += np.where(wander > 30 * noise / fit.energy, fit.centre_cycles**2, 0)
    unstable = (_excess(fit.quadrature, noise, 3.7) > 0) | (fading > 0.01)
    return np.sqrt(variance), unstable
