"""Turns fitted lines into carriers with an uncertainty."""

import numpy as np

from ..dsp.fourier import ROUNDING
from ..dsp.pairs import paired_about
from ..dsp.profiles import median
from ..dsp.tone import fit_tones, uncertainty
from ..signal import Signal
from .component import strongest_burst
from .linefit import CLOSE_CELLS, LineFit
from .transients import Transients

_FLOOR_TOLERANCE = 1.2  # The scatter of the noise that one line hears in a frame.
_FLOOR_BINS = 9  # Their median is not moved by what one line's fit leaves.
_OWN_RISE = 30.0  # What lies evenly around a line that is so much stronger is taken to be its own.
_UNWEIGHTED = 0.9  # Of the time. With less, the noise blanker was at work.
_DRIFT_MISFIT = 3e-7  # Of the amplitude, for each cycle of sweep.


def settled_lines(fit: LineFit, left: np.ndarray, floor: np.ndarray) -> list[Signal]:
    """A carrier for each line that stays in `fit`. `left` is the power that the lines leave.

    Sidebands close to their carrier leave the fit, so that they count as its wander or keying.
    """
    lines, cycles = _carriers(fit, left, floor), fit.lines["cycles"]
    reach = max(CLOSE_CELLS, fit.cells_per_bin / 2)
    if len(lines) < 3 or (cycles[2:] - cycles[:-2]).min() > 2 * reach:
        return lines
    carriers = sideband_carriers(lines)
    close = (carriers >= 0) & (abs(cycles - cycles[carriers]) < reach)
    fit.remove(close)
    return _carriers(fit, left, floor) if close.any() else lines


def sideband_carriers(lines: list[Signal]) -> np.ndarray:
    """For each line, the index of the carrier about which it has a twin, or -1."""
    table = [(s.offset_hz, s.sigma_hz, s.power, s.phase_rad or 0, s.noise_density) for s in lines]
    hz, sigma_hz, power, phase_rad, density = np.array(table).reshape(-1, 5).T
    cell_hz = 1 / max((line.duration_s for line in lines), default=1)
    amplitude = np.sqrt(power) * np.exp(1j * phase_rad)
    return paired_about(hz, sigma_hz, amplitude, density * cell_hz, cell_hz)


def is_a_detail(fit: LineFit, lines: list[Signal], bursts: Transients) -> np.ndarray:
    """True for the lines of a burst's spectrum: weaker than the burst, and only during it."""
    during = fit.segments.sums(bursts.busy.astype(float)) > 0.5 * fit.segments.share
    if during.all() or not during.any() or not lines:
        return np.zeros(len(lines), bool)
    along = np.real(fit.sums * np.exp(-1j * np.angle(fit.lines["amplitude"]))[:, None])
    busy_share, quiet_share = (fit.share[:, when].sum(1) + 1e-12 for when in (during, ~during))
    busy_level = along[:, during].sum(1) / busy_share
    quiet_level = along[:, ~during].sum(1) / quiet_share
    noise = np.array([line.noise_density for line in lines]) / fit.frame.duration_s
    sigma = np.sqrt(noise / 2 * (1 / busy_share + 1 / quiet_share))
    is_weaker = busy_level**2 < strongest_burst(bursts.components)
    return is_weaker & (quiet_level < 0.3 * busy_level) & (busy_level - quiet_level > 3 * sigma)


def _noise_at(columns: np.ndarray, left: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The noise power per bin that lines in these columns lie in."""
    middle = _FLOOR_BINS // 2
    near = left.take(columns[:, None] + np.arange(-middle, middle + 1), mode="wrap")
    # The floor follows lines that lie too close for it to see between them.
    between, floor, left = median(near), floor[columns], near[:, middle]
    floor = np.where(_FLOOR_TOLERANCE * between < floor, between, floor)
    # A carrier's noise is whatever lies evenly around it, even if that is no part of the floor.
    around = np.minimum(near[:, middle - 2], near[:, middle + 2])
    return np.where((around > 2 * floor) & (around > 0.05 * left), np.minimum(around, left), floor)


def _carriers(fit: LineFit, left: np.ndarray, floor: np.ndarray) -> list[Signal]:
    """One carrier for each line, in the same order."""
    lines, frame = fit.lines, fit.frame
    if not len(lines):
        return []
    duration_s = frame.duration_s
    column = fit.nearest_column(lines["cycles"])
    least = ROUNDING * abs(lines["amplitude"]) ** 2
    # The floor is the more precise, but only the line's own series knows what else is there.
    heard = np.maximum(np.minimum(lines["in_phase_noise"], lines["quadrature_noise"]), least)
    around = _noise_at(column, left, floor)
    expected, under = frame.density(np.array([around, floor[column]])) / duration_s
    quiet = np.maximum(np.minimum(expected, heard * _FLOOR_TOLERANCE**2), least)
    tone = fit_tones(fit.sums, fit.share, fit.segments.tau, np.maximum(quiet, heard))
    fast = tone["fast_noise"]
    # Weighting turns down what a line hears, but not the noise that it lies in.
    floor_noise = np.where(fit.share.sum(1) < _UNWEIGHTED, np.maximum(quiet, expected), quiet)
    # Nor is a strong carrier's own modulation that noise.
    is_strong = abs(lines["amplitude"]) ** 2 > _OWN_RISE * around
    floor_noise = np.minimum(floor_noise, np.where(is_strong, under, np.inf))
    # What is as strong 100 Hz away as at 10 Hz is noise, whatever the floor says.
    quiet = np.where(
        (abs(np.log(fast / heard + 1e-30)) < np.log(3)) & (heard > 3 * quiet),
        heard / _FLOOR_TOLERANCE,
        quiet,
    )
    noise = np.maximum(quiet, np.minimum(heard / _FLOOR_TOLERANCE, 1.5 * fast))
    # Within a block a drifting tone is taken as steady, which is not quite so.
    noise = np.maximum(noise, (_DRIFT_MISFIT * lines["sweep"] * abs(lines["amplitude"])) ** 2)
    sigma_cycles, unstable, wander = uncertainty(tone, noise)
    sigma_cycles = np.sqrt(
        sigma_cycles**2 + (lines["inflation"] - 1) * noise * tone["unit_variance"]
    )

    rate_hz = frame.size * frame.bin_hz
    offset_hz = (lines["cycles"] + tone["cycles"]) / duration_s
    wraps = 0 if frame.real else np.floor(offset_hz / rate_hz + 0.5)
    phase_rad = tone["phase_rad"] - 2 * np.pi * wraps * rate_hz * (frame.middle_s - frame.first_s)
    columns = (
        offset_hz - wraps * rate_hz,
        np.minimum(sigma_cycles / duration_s, frame.bin_hz),  # It was found within its bin.
        tone["power"],
        floor_noise * duration_s,
        (lines["sweep"] + tone["sweep"]) / duration_s**2,
        (phase_rad + np.pi) % (2 * np.pi) - np.pi,
        np.sqrt(noise * tone["unit_variance"]) / duration_s,
        wander,
        tone["bend"] * duration_s**2,
    )
    rows = zip(*(each.tolist() for each in columns), strict=True)
    found = [
        Signal("carrier", frame.middle_s, duration_s, *values, flags=("unstable",) * bool(flag))
        for values, flag in zip(rows, unstable.tolist(), strict=True)
    ]
    for index in np.flatnonzero(tone["span"] < 1).tolist():
        found[index] = found[index].confined(*tone[index][["middle", "span", "heard"]].tolist())
    return found
