"""Finds the spectral lines of a frame, strongest first, each in what the others leave."""

import numpy as np

from .doubts import RESOLVED_CELLS, has_stronger, is_doubtful, is_leakage
from .fourier import fast_length, power_spectrum
from .humps import opening, widened
from .kernel import leakage, reach_bins, response
from .linefit import CLOSE_CELLS, LineFit, separation
from .residual import Residual
from .spectrogram import Spectrogram
from .tone import acquire, chi2_limit, peak_offset

_SEARCH_ALL_CELLS = 700_000  # A frame this small is searched coherently in every column.
_CACHED_CELLS = 100_000
_MOST_PEAKS = 4000
_MOST_LINES = 3000
_ROUNDS = 16
_DRIFT_TRIALS = 300
# Sidelobes of the unwindowed slow series are 13 dB down, and its aliases 14 dB.
_ROUND_DEPTH = 0.08


def find_lines(
    frame: Spectrogram,
    power: np.ndarray,
    floor: np.ndarray,
    blanked: np.ndarray | None,
    threshold: float,
    least_power: float,
    everywhere: bool = False,
) -> LineFit:
    """`power` and `floor` are per bin. A line stands `threshold` times over the noise near it."""
    everywhere |= frame.spectra.size <= _SEARCH_ALL_CELLS
    columns = np.arange(frame.size) if everywhere else _around_peaks(frame, power, floor)
    fit = LineFit(Residual(frame, columns, blanked))
    search = _Search(fit, power, floor, threshold, least_power, everywhere)
    for _ in range(_ROUNDS):
        if not search.add_lines():
            break
    for _ in range(_ROUNDS):
        unwanted = is_doubtful(fit, floor, threshold) | is_leakage(fit, power, floor)
        fit.remove(unwanted)
        if not unwanted.any():
            break
    return fit


def _peaks(frame: Spectrogram, power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Columns that stand out narrowly. Noise passes often; the coherent search sorts it out."""
    limit = chi2_limit(1.9 * frame.blocks, 3.2)
    wrapped = np.concatenate([power[-4:], power, power[:4]])
    raised = (
        (power > floor * np.float32(limit)) & (power >= wrapped[3:-5]) & (power >= wrapped[5:-3])
    )
    raised &= power > 1.15 * np.minimum(wrapped[:-8], wrapped[8:])
    peaks = frame.first_column + np.flatnonzero(raised[frame.first_column :])
    # On top of a wide signal the spectrum is rough, so more is asked.
    wide = np.maximum(wrapped[peaks], wrapped[peaks + 8])  # Mostly this ceiling on it will do.
    if (unsure := (wide >= 1.2 * floor[peaks]) & (power[peaks] <= 2 * wide)).any():
        wide[unsure] = opening(power[(peaks[unsure, None] + np.arange(-8, 9)) % frame.size], 9)[
            :, 8
        ]
    peaks = peaks[(wide < 1.2 * floor[peaks]) | (power[peaks] > 2 * wide)]
    return peaks[np.argsort(-power[peaks] / floor[peaks])[:_MOST_PEAKS]]


def _around_peaks(frame: Spectrogram, power: np.ndarray, floor: np.ndarray) -> np.ndarray:
    peaks = _peaks(frame, power, floor)
    reach = np.clip(np.ceil(reach_bins(20 * power[peaks] / floor[peaks])), 2, 64).astype(int)
    edges = np.bincount(peaks - reach + 64, minlength=frame.size + 130)
    edges -= np.bincount(peaks + reach + 65, minlength=frame.size + 130)
    held = np.zeros(frame.size, bool)
    held[(np.flatnonzero(np.cumsum(edges) > 0) - 64) % frame.size] = True
    # Between two close peaks, a weaker one may show only once they are taken out.
    return np.flatnonzero(~widened(~widened(held, 3), 3))


class _Search:
    def __init__(
        self,
        fit: LineFit,
        power: np.ndarray,
        floor: np.ndarray,
        threshold: float,
        least_power: float,
        everywhere: bool,
    ) -> None:
        self._fit, self._residual, self._frame = fit, fit.residual, fit.residual.frame
        self._original, self._power, self._floor = power, power, floor
        self._threshold, self._everywhere = threshold, everywhere
        self._least = least_power
        self._open: np.ndarray = np.zeros(self._frame.size, bool)
        self._open[self._residual.columns] = True
        self._length = 2 * fast_length(self._frame.blocks * 7 // 8)
        self._cells_per_step = 2 * fit.cells_per_bin / self._length
        self._bins = np.fft.fftfreq(self._length, 0.5)
        aliases = response(self._bins + 2.0 * np.arange(-2, 3)[:, None], self._frame.size)
        self._whitening = (1 / (aliases**2).sum(0)).astype(np.float32)

    def add_lines(self) -> bool:
        """One round. False when it adds nothing."""
        frame, fit = self._frame, self._fit
        columns = self._columns_to_search()
        if not len(columns):
            return False
        step = max(1, _CACHED_CELLS // frame.blocks)
        pieces = (columns[at : at + step] for at in range(0, len(columns), step))
        cycles, sweep, power = np.concatenate([self._candidates(piece) for piece in pieces], axis=1)
        keep = (power > self._least) & ~self._known(cycles, sweep)
        if frame.real:
            keep &= (cycles > 1.5) & (cycles < frame.size / 2 * fit.cells_per_bin - 1.5)
        cycles, sweep, power = cycles[keep], sweep[keep], power[keep]
        keep = _unexplained(cycles, sweep, power, fit.cells_per_bin, frame.size)
        keep[np.argsort(-power * keep)[max(0, _MOST_LINES - len(fit.lines)) :]] = False
        if not keep.any():
            return False
        column = np.rint(fit.column(cycles)).astype(int) % frame.size
        fit.add(cycles[keep], sweep[keep], (power / self._floor[column])[keep])
        _, distance = fit.neighbours()
        if (distance[:, 0] < RESOLVED_CELLS * 0.75).any():
            fit.remove(has_stronger(fit, RESOLVED_CELLS * 0.75))
        changed = np.zeros(frame.size, bool)
        changed[column] = True
        self._open = widened(changed, 7)
        self._power = fit.power_left(self._original)
        return True

    def _columns_to_search(self) -> np.ndarray:
        frame = self._frame
        if self._everywhere:
            columns = np.arange(frame.first_column, frame.size + frame.real)
        else:
            columns = _peaks(frame, self._power, self._floor)
        columns = columns[self._open[columns % frame.size]]
        rows = self._residual.rows(columns)
        return columns[
            (rows >= 0)
            & (self._power[columns % frame.size] > self._least / 2)
            & (self._residual.used_share(rows) > 0.1)
        ]

    def _candidates(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cycles, sweep and power of the tones that stand out in the columns' slow spectra."""
        frame, residual, threshold = self._frame, self._residual, self._threshold
        rows = residual.rows(columns)
        series, used = residual.series(rows), residual.used_share(rows)
        # In odd bins a tone's phase also flips from block to block.
        series[(columns - frame.size // 2) % 2 == 1, 1::2] *= -1
        spectrum = power_spectrum(series, self._length)
        spectrum *= (1 / (used * frame.blocks) ** 2).astype(np.float32)[:, None]
        spectrum *= self._whitening
        noise = np.sort(spectrum[:, ::2], axis=1)[:, self._length // 4] / np.log(2)
        # The noise is itself a guess, from about as many cells as there are blocks.
        limit = threshold * np.exp(threshold / frame.blocks) * noise

        top = spectrum.max(1)
        above = spectrum > np.maximum(limit, _ROUND_DEPTH * top).astype(np.float32)[:, None]
        row, step = np.divmod(np.flatnonzero(above), self._length)
        height = spectrum[row, step]
        half = max(4, round(CLOSE_CELLS / self._cells_per_step))
        keep = abs(self._bins[step]) < (0.6 if self._everywhere else 0.9)
        keep &= height >= np.maximum(
            spectrum[row, step - 1], spectrum[row, (step + 1) % self._length]
        )
        row, step, height = row[keep], step[keep], height[keep]
        around = spectrum[row[:, None], (step[:, None] + np.arange(-half, half + 1)) % self._length]
        core = max(1, round(3.5 / self._cells_per_step))
        within = around[:, half - core : half + core + 1].sum(1) * self._cells_per_step
        sharp = within < 1.35 * height + 14 * noise[row]
        prominent = height > 0.6 * threshold * np.sort(around, axis=1)[:, half] / np.log(2)
        keep = prominent & ((sharp & (used[row] == 1)) | (height == top[row]))

        # A peak that is not sharp, or power without a peak, may be a carrier on the move.
        level = self._power[columns % frame.size]
        blurred = level > self._floor[columns % frame.size] * chi2_limit(1.9 * frame.blocks, 4.2)
        blurred &= level >= self._power[(columns[:, None] + np.array([-1, 1])) % frame.size].max(1)
        blurred |= top > 2 * limit
        blurred[row[prominent & sharp & (height == top[row])]] = False
        moving = np.flatnonzero(blurred)
        drifting = self._drifting(series[moving], used[moving], noise[moving])
        better = drifting[2] > 1.3 * top[moving]
        moving, drifting = moving[better], [values[better] for values in drifting]
        keep &= ~np.isin(row, moving)

        row, step, height = row[keep], step[keep], height[keep]
        slow = self._bins[step] + 2 * peak_offset(spectrum, row, step) / self._length
        own = (columns - frame.size // 2) * self._fit.cells_per_bin
        return (
            np.r_[own[row] + slow * self._fit.cells_per_bin, own[moving] + drifting[0]],
            np.r_[np.zeros(len(row)), drifting[1]],
            np.r_[height / self._whitening[step], drifting[2]],
        )

    def _drifting(
        self, series: np.ndarray, used: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `acquire`, with no power where the tone is too weak to believe."""
        if not len(series):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        cycles, sweep, power = acquire(series, self._frame.tau)
        power = power / used**2
        floats = series.view(np.float32)
        rest = np.einsum("rb,rb->r", floats, floats) / (used * series.shape[1]) - power
        noise = np.minimum(noise, rest / (0.75 * used * series.shape[1]))
        believed = power > (self._threshold + np.log(_DRIFT_TRIALS)) * 1.2 * noise
        return cycles, sweep, power * believed

    def _known(self, cycles: np.ndarray, sweep: np.ndarray) -> np.ndarray:
        """Whether a candidate is only what a line's own model leaves over."""
        lines = self._fit.lines[np.argsort(self._fit.lines["cycles"])]
        if not len(lines):
            return np.zeros(len(cycles), bool)
        place = np.searchsorted(lines["cycles"], cycles)[:, None] + np.array([-1, 0])
        near = lines[np.clip(place, 0, len(lines) - 1)]
        apart = separation(near["cycles"] - cycles[:, None], near["sweep"] - sweep[:, None])
        return np.any(apart < RESOLVED_CELLS, axis=1)


def _unexplained(
    cycles: np.ndarray, sweep: np.ndarray, power: np.ndarray, cells_per_bin: float, size: int
) -> np.ndarray:
    """Which candidates cannot be a stronger one's sidelobe, alias or second sighting."""
    order = np.argsort(cycles)
    cycles, sweep, power = cycles[order], sweep[order], power[order]
    column = np.rint(cycles / cells_per_bin).astype(int) % size
    strongest = np.zeros(size)
    np.maximum.at(strongest, column, power)
    distance = np.arange(-min(24, size // 2), min(24, size // 2) + 1)
    ceiling = np.minimum(_ROUND_DEPTH, 4 * leakage(np.maximum(abs(distance) - 2, 0)))
    keep = power >= (strongest[(column[:, None] + distance) % size] * ceiling).max(1)
    for gap in (1, 2, 3):
        apart = cycles[gap:] - cycles[:-gap]
        drifts = (sweep[gap:] != 0) | (sweep[:-gap] != 0)
        twins = apart < np.where(drifts, 2.5 * cells_per_bin, 4)
        first_wins = power[:-gap] >= power[gap:]
        keep[gap:] &= ~(twins & first_wins)
        keep[:-gap] &= ~(twins & ~first_wins)
    return keep[np.argsort(order)]
