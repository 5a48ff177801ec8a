"""A drifting tone in a short series: finding it, fitting it, and judging how far to trust it.

Time `tau` runs from -0.5 to 0.5. The phase is `cycles·tau + sweep·tau²/2` turns.
Every function takes one series a row.
"""

import cmath
import math
from functools import lru_cache
from typing import Annotated, Any

import numpy as np

from ..compiled import DoubleRows, Doubles, Ints, SampleRows, Samples, SumRows, kernel, step
from . import profiles
from .cfar import chi2_limit
from .fourier import fast_length, fft

SEGMENTS = 32  # Enough to follow fading and wander, and few enough to be quick.
SLOW_ORDERS = 6  # Beyond the fit, those in which wander shows.
# The gate's mean frequency is set by the phase at its two ends, and the fit's by all of it. Their
# squared difference is about 5 times the leftover phase variance for a random walk and 28 times
# for a smooth wander, which also leaves its variance in the lowest orders.
WANDER_GAIN = 14.0

_CLICK = 25.0  # A segment that fits so much worse than the fourth worst was hit by something.
_WANDER_SIGMAS, _FADING_SIGMAS, _UNSTABLE_SIGMAS = 2.4, 3.5, 3.7
_DEEP_FADING = 0.01  # Variance of the amplitude over its square.
# A drift has to earn its place: noise alone always favours some drift a little.
_STEADY_FIRST = np.array([[1.1], [1], [1]])

TONE = np.dtype(
    [
        ("cycles", float),  # These three correct the tone that the series was demodulated with.
        ("sweep", float),
        ("phase_rad", float),
        ("power", float),  # Of the tone with its slow envelope, over the time that was used.
        ("energy", float),  # That, times the share of the time that was used.
        ("heard", float),  # That share.
        ("middle", float),  # Of the time when the tone was there, and its length: mostly 0 and 1.
        ("span", float),
        ("unit_variance", float),  # Of the cycles at `middle`, for a noise of 1.
        ("bend", float),  # The error of those cycles for a phase of tau³/6 turns.
        ("centre_cycles", float),  # From the fitted frequency to the power-weighted mean.
        ("fast_noise", float),  # The mean of the faster orders of `quadrature`.
        ("orders", np.int64),
        ("in_phase", float, SEGMENTS),  # Leftovers by order, slow to fast, scaled like the noise.
        ("quadrature", float, SEGMENTS),
    ],
    align=True,
)
Tones = Annotated[np.ndarray, TONE, 1]


@step
def fill_phasor(
    cycles: float, sweep: float, amplitude: complex, tau: Doubles, out: Samples
) -> None:
    """By recurrence in double precision, since a sine for each value takes ten times longer."""
    stride = (tau[-1] - tau[0]) / max(len(tau) - 1, 1)
    value = amplitude * cmath.exp(2j * math.pi * (cycles + sweep * tau[0] / 2) * tau[0])
    turn = cmath.exp(2j * math.pi * (cycles + sweep * (tau[0] + stride / 2)) * stride)
    bend = cmath.exp(2j * math.pi * sweep * stride**2)
    for at in range(len(out)):
        out[at] = value
        value, turn = value * turn, turn * bend


@step
def solve(normal: DoubleRows, sides: DoubleRows, count: int) -> None:
    """Solve for each row of `sides`, in place, by Cholesky from `normal`'s lower triangle."""
    for row in range(count):
        for column in range(row + 1):
            total = normal[row, column]
            for inner in range(column):
                total -= normal[row, inner] * normal[column, inner]
            if column < row:
                normal[row, column] = total / normal[column, column]
            else:
                normal[row, row] = math.sqrt(max(total, 1e-12 * normal[row, row], 1e-200))
    for index in range(len(sides)):
        side = sides[index]
        for row in range(count):
            for inner in range(row):
                side[row] -= normal[row, inner] * side[inner]
            side[row] /= normal[row, row]
        for row in range(count - 1, -1, -1):
            for inner in range(row + 1, count):
                side[row] -= normal[inner, row] * side[inner]
            side[row] /= normal[row, row]


@kernel
def _place_peaks(spectra: SampleRows, peaks: Ints, out: DoubleRows) -> None:
    """Each row's peak: its place in turns, by a parabola through the magnitudes, and its power."""
    length = spectra.shape[1]
    for row in range(len(spectra)):
        values, peak = spectra[row], peaks[row]
        top = values[peak].real ** 2 + values[peak].imag ** 2
        left, right = abs(values[peak - 1]), abs(values[(peak + 1) % length])
        shift = (right - left) / max(2 * (2 * math.sqrt(top) - left - right), 1e-30)
        out[0, row] = ((peak + min(max(shift, -0.5), 0.5)) / length + 0.5) % 1 - 0.5
        out[1, row] = top


@kernel
def _delay_products(series: SampleRows, lags: Ints, padded: SampleRows) -> None:
    """A drifting tone times its delayed self is a steady one."""
    for row in range(len(series)):
        values, top = series[row], np.float32(1e-36)
        for at in range(len(values)):
            top = max(top, values[at].real ** 2 + values[at].imag ** 2)
        for index in range(len(lags)):
            late, product = values[lags[index] :], padded[index * len(series) + row]
            for at in range(len(late)):
                product[at] = late[at] * values[at].conjugate() * (np.float32(1) / top)


@kernel
def _undo_sweeps(series: SampleRows, sweep: Doubles, tau: Doubles, padded: SampleRows) -> None:
    for row in range(len(sweep)):
        values, steadied = series[row % len(series)], padded[row, : len(tau)]
        fill_phasor(0.0, -sweep[row], 1 + 0j, tau, steadied)
        for at in range(len(values)):
            steadied[at] *= values[at]


def _strongest(padded: np.ndarray) -> np.ndarray:
    """Two rows: the turns a sample and the power of each strongest steady tone."""
    spectra, peaks = fft(padded, overwrite=True), np.empty((2, len(padded)))
    _place_peaks(spectra, profiles.power(spectra).argmax(1), peaks)
    return peaks


def acquire(
    series: np.ndarray, tau: np.ndarray, steps: int = 3
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cycles, sweep and power of the strongest tone, steady or drifting, in `steps` to a cycle."""
    series = np.ascontiguousarray(series, np.complex64)
    step, (count, length) = float(tau[1] - tau[0]), series.shape
    lags = np.array([max(1, length // 3), max(1, length // 7)])
    padded = np.zeros((2 * count, fast_length(2 * (length - length // 7))), np.complex64)
    _delay_products(series, lags, padded)
    sweep = np.zeros(3 * count)
    sweep[count:] = _strongest(padded)[0] / (lags.repeat(count) * step**2)
    padded = np.zeros((3 * count, fast_length(steps * length)), np.complex64)
    _undo_sweeps(series, sweep, tau, padded)
    turns, power = _strongest(padded)
    best = (power.reshape(3, count) * _STEADY_FIRST).argmax(0) * count + np.arange(count)
    return turns[best] / step, sweep[best], power[best] / length**2


def segment_bounds(length: int) -> np.ndarray:
    """Those of at most `SEGMENTS` nearly equal parts of a series."""
    count = min(SEGMENTS, max(min(length, 6), length // 3))
    return np.arange(count + 1) * length // count


class Segments:
    """Sums a series into the parts between its `segment_bounds`."""

    def __init__(self, tau: np.ndarray) -> None:
        self.bounds = segment_bounds(len(tau))
        self.share = (self.bounds[1:] - self.bounds[:-1]) / len(tau)
        self.tau = (tau[self.bounds[:-1]] + tau[self.bounds[1:] - 1]) / 2

    def sums(self, series: np.ndarray) -> np.ndarray:
        """Each part's contribution to the mean of the whole series."""
        return np.add.reduceat(series, self.bounds[:-1]) / np.float64(len(series))


def fit_tones(
    sums: np.ndarray, share: np.ndarray, tau: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Maximum likelihood for nearly steady series, allowing for a varying real envelope.

    `sums` is from `Segments`, `share` is the part of the time behind each sum, and `noise` is the
    variance of the mean of a whole series: noise density over duration. Gives `TONE` records.
    """
    tones = np.zeros(len(sums), TONE)
    _fit_all(sums.astype(complex), share.astype(float), tau, noise, _orders(len(tau)), tones)
    return tones


@lru_cache(maxsize=SEGMENTS)
def _orders(count: int) -> np.ndarray:
    """Orthonormal rows: polynomials for the orders that the fit takes, and cosines beyond."""
    where = (np.arange(count) + 0.5) / count
    shapes = np.cos(np.pi * np.outer(where, np.arange(count)))
    shapes[:, :4] = np.vander(2 * where - 1, 4, increasing=True)[:, :count]
    return np.ascontiguousarray(np.linalg.qr(shapes)[0].T)


@kernel
def _fit_all(
    sums: SumRows, share: DoubleRows, tau: Doubles, noise: Doubles, orders: DoubleRows, tones: Tones
) -> None:
    work = np.empty((5, len(tau)))
    for row in range(len(sums)):
        for _ in range(2):
            _fit(sums[row], share[row], tau, max(noise[row], 1e-60), orders, tones[row], work)
            # A click spoils a segment or two, and is better left out than taken for wander.
            misfit, spoilt = work[4], False
            for at in range(len(tau) if len(tau) == SEGMENTS else 0):
                if misfit[at] ** 2 > _CLICK * noise[row] / 2:
                    rivals = 0
                    for other in range(len(tau)):
                        rivals += _CLICK * misfit[other] ** 2 >= misfit[at] ** 2
                    if rivals < 4:
                        sums[row, at], share[row, at], spoilt = 0, 0, True
            if not spoilt:
                break


@step
def _fit(
    sums: Any,
    share: Doubles,
    tau: Doubles,
    noise: float,
    orders: DoubleRows,
    tone: Any,
    work: DoubleRows,
) -> None:
    along, across, envelope, swing, leftover = work[0], work[1], work[2], work[3], work[4]
    count, used, parts, total = len(tau), 1e-9, -1, 0j
    for at in range(count):
        used, parts, total = used + share[at], parts + (share[at] > 0), total + sums[at]
    parts, phase, slope, curve = max(parts, 1), cmath.phase(total), 0.0, 0.0
    normal, sides, moments = np.empty((3, 3)), np.empty((2, 3)), np.empty(6)
    middle, span = 0.0, 1.0
    for _ in range(6):
        mean, scatter, present = 0.0, 0.0, 0
        for at in range(count):
            angle = phase + (slope + curve * tau[at] / 2) * tau[at]
            turned = sums[at] * cmath.exp(-1j * angle) * (1 / max(share[at], 1e-9))
            along[at], across[at] = turned.real, turned.imag
            mean += share[at] * along[at] / used
        for at in range(count):
            swing[at] = math.sqrt(share[at]) * (along[at] - mean)
            scatter += 2 * swing[at] ** 2 / (parts * noise)
            present += along[at] * math.sqrt(2 * share[at] / noise) >= 3.6
        trust = 1 - 1 / scatter if scatter > chi2_limit(float(parts), 3.0) else 0.0
        for term in range(6):
            moments[term], sides[term // 3, term % 3] = 0, 0
        for at in range(count):
            # Where a signal is mostly absent, noise must not pass for a faint trace of it.
            level = math.sqrt(noise / max(2 * share[at], 1e-9))
            absent = trust > 0.5 and present > 0 and mean < 2 * level and along[at] < 3.6 * level
            envelope[at] = max(
                0.0 if absent else mean + trust * (along[at] - mean), 1e-3 * abs(mean)
            )
            weight, pull = share[at] * envelope[at] ** 2, share[at] * envelope[at] * across[at]
            for term in range(6):
                moments[term] += weight
                weight *= tau[at]
            sides[0, 0] += pull
            sides[0, 1] += pull * tau[at]
            sides[0, 2] += pull * tau[at] ** 2 / 2
        ridge = 1e-9 * moments[0] + 1e-100
        for row in range(3):
            for column in range(row + 1):
                normal[row, column] = moments[row + column] / (1 + row // 2) / (1 + column // 2)
            normal[row, row] += ridge
        # A tone that was there for a part of the time is best known in the middle of that part.
        middle = moments[1] / (moments[0] + 1e-100)
        span = max(
            math.sqrt(12 * max(moments[2] / (moments[0] + 1e-100) - middle**2, 0.0)), 1 / count
        )
        if span >= 0.5 or abs(middle) <= 0.1:
            middle, span = 0.0, 1.0
        sides[1, 1], sides[1, 2] = 1, middle
        solve(normal, sides, 3)
        steps = sides[0]
        for term, most in enumerate((1.0, 2.0, 12.0)):
            steps[term] = min(max(steps[term], -most), most)
        phase, slope, curve = phase + steps[0], slope + steps[1], curve + steps[2]
        if max(abs(steps[0]), abs(steps[1]) / 3, abs(steps[2]) / 20) < 0.03:
            break
    turning = 0j
    for at in range(count):
        fitted = sides[0, 0] + (sides[0, 1] + sides[0, 2] * tau[at] / 2) * tau[at]
        leftover[at] = math.sqrt(share[at]) * (across[at] - envelope[at] * fitted)
        if at:
            turning += complex(along[at], across[at]) * complex(along[at - 1], -across[at - 1])
    tone.cycles, tone.sweep, tone.phase_rad = slope / math.tau, curve / math.tau, phase
    tone.energy, tone.power = max(moments[0], 1e-100), moments[0] / used
    tone.middle, tone.span, tone.orders, tone.heard = middle, span, count, used
    tone.unit_variance = (sides[1, 1] + middle * sides[1, 2]) / (8 * math.pi**2)
    cubic = sides[1, 0] * moments[3] + sides[1, 1] * moments[4] + sides[1, 2] * moments[5] / 2
    tone.bend = abs(cubic / 6 - middle**2 / 2)
    tone.centre_cycles = (
        cmath.phase(turning) * max(count - 1, 1) / (math.tau * max(tau[-1] - tau[0], 1e-9))
    )
    first_fast, tone.fast_noise = 3 + (count - 3) // 4, 0
    for order in range(count):
        one, two = 0.0, 0.0
        for at in range(count):
            one, two = one + orders[order, at] * swing[at], two + orders[order, at] * leftover[at]
        tone.in_phase[order], tone.quadrature[order] = 2 * one**2, 2 * two**2
        if order >= first_fast:
            tone.fast_noise += 2 * two**2 / (count - first_fast)


def uncertainty(tones: np.ndarray, noise: np.ndarray, may_fade: bool = True) -> np.ndarray:
    """Three rows: sigma in cycles; whether a steady tone fails to fit; and `Signal.wander`.

    If it `may_fade`, a slow change of its amplitude is taken to hide one of its phase.
    """
    result = np.empty((3, len(tones)))
    _judge(tones, noise, may_fade, result)
    return result


@step
def _excess(orders: Doubles, noise: float, sigmas: float) -> float:
    """Leftover variance beyond the noise, where the slowest orders or all of them show one."""
    excess, total = 0.0, 0.0
    for count in range(1, len(orders) + 1):
        total += orders[count - 1]
        judged = count == 2 or count == SLOW_ORDERS or count == len(orders)
        if judged and total > count * noise * chi2_limit(float(count), sigmas):
            excess = max(excess, (total - count * noise) / 2)
    return excess


@kernel
def _judge(tones: Tones, noises: Doubles, may_fade: bool, result: DoubleRows) -> None:
    for index in range(len(tones)):
        tone, noise = tones[index], noises[index]
        in_phase, quadrature = tone.in_phase[1 : tone.orders], tone.quadrature[3 : tone.orders]
        wander = _excess(quadrature, noise, _WANDER_SIGMAS) / tone.energy
        swing = _excess(in_phase, noise, _FADING_SIGMAS) / tone.energy
        slow_swing = (in_phase[:3].sum() - 3 * noise) / 2 / tone.energy
        # Fading tilts the phase as much as the amplitude, and a tilted phase is a shifted
        # frequency. Keying and AM do not, and show in the faster orders.
        fading = swing if may_fade and slow_swing > 0.9 * swing else min(swing, 4 * wander)
        variance = (WANDER_GAIN * wander + 12 * fading) / (math.tau * tone.span) ** 2
        variance += noise * tone.unit_variance
        if wander > 30 * noise / tone.energy:  # Only then is the mean frequency known well enough.
            variance += tone.centre_cycles**2
        slow = quadrature[:SLOW_ORDERS]
        result[0, index] = math.sqrt(variance)
        result[1, index] = _excess(quadrature, noise, _UNSTABLE_SIGMAS) > 0 or fading > _DEEP_FADING
        result[2, index] = slow.sum() / (max(1, len(slow)) * noise) - 1
