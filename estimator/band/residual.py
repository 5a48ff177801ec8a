"""The columns around carriers, with every fitted carrier taken out of them."""

import numpy as np

from .kernel import TAPS, probe_weights, reach_bins, response
from .spectrogram import Spectrogram

_BAND_ROWS = 128
_TURNED_BLOCKS = 32
"""Both say how much is worked on at a time, so that it stays in the cache."""


class Residual:
    """A working copy of some columns, one a row. Blanked blocks stay zero."""

    def __init__(self, frame: Spectrogram, columns: np.ndarray, blanked: np.ndarray | None) -> None:
        self.frame = frame
        self.columns = columns
        self.values = np.empty((len(columns), frame.blocks), np.complex64)
        for at in range(0, frame.blocks, _TURNED_BLOCKS):
            piece = slice(at, at + _TURNED_BLOCKS)
            self.values[:, piece] = np.take(frame.spectra[piece], columns, axis=1, mode="clip").T
        self._row_of = np.full(frame.size, -1)
        self._row_of[columns] = np.arange(len(columns))
        self.touched = np.zeros(len(columns), bool)
        self._power = np.zeros(len(columns))
        self._power_is_stale = self.touched.copy()
        self.usable = None
        if blanked is not None and blanked[:, columns].any():
            # A probe mixes neighbouring columns, so all three must be clear.
            near = blanked[:, (columns[:, None] + TAPS) % frame.size].any(2)
            self.usable = np.repeat(~near.T, frame.row_blocks, axis=1).astype(np.float32)
            self._clear = np.repeat(~blanked[:, columns].T, frame.row_blocks, axis=1)
            self.values *= self._clear

    def rows(self, columns: np.ndarray) -> np.ndarray:
        """-1 for a column that is not held."""
        return self._row_of[columns % self.frame.size]

    def series(self, rows: np.ndarray) -> np.ndarray:
        return self.values[rows] if self.usable is None else self.values[rows] * self.usable[rows]

    def used_share(self, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows)) if self.usable is None else self.usable[rows].mean(1)

    def mean_power(self) -> np.ndarray:
        """Up to date for the rows that were `touched`."""
        stale = np.flatnonzero(self._power_is_stale)
        rows = slice(None) if 2 * len(stale) > len(self.values) else stale
        floats = self.values[rows].view(np.float32)
        count = (
            self.frame.blocks if self.usable is None else np.maximum(self._clear[rows].sum(1), 1)
        )
        self._power[rows] = np.einsum("rb,rb->r", floats, floats) / count
        self._power_is_stale[:] = False
        return self._power

    def probe(
        self, column: np.ndarray, travel: np.ndarray, snr: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Series along tracks that pass `column` at mid-frame and cross `travel` columns in all.

        Also returns which of their blocks are usable, and their noise bandwidth in bins.
        """
        nearest = np.rint(column).astype(int)
        weights, noise_bins = probe_weights(column - nearest, self.frame.size)
        rows = self.rows(nearest[:, None] + TAPS)
        mix = (weights * (rows >= 0)).astype(np.float32)[:, None]
        series = np.empty((len(rows), self.frame.blocks), np.complex64)
        for at in range(0, len(rows), _BAND_ROWS):
            piece = slice(at, at + _BAND_ROWS)
            taken = self.values.view(np.float32)[rows[piece]]
            np.matmul(mix[piece], taken, out=series.view(np.float32)[piece, None])
        if (moving := _is_moving(travel, snr)).any():
            path = column[moving, None] + travel[moving, None] * self.frame.tau
            steps = np.rint(path).astype(int)
            weights, _ = probe_weights(path - steps, self.frame.size)
            taps = self.rows(steps[..., None] + TAPS)
            values = self.values[taps, np.arange(self.frame.blocks)[:, None]]
            series[moving] = (values * weights * (taps >= 0)).sum(2)
        if self.usable is None:
            return series, None, noise_bins
        usable = self.usable[rows[:, 1]]
        return series * usable, usable, noise_bins

    def subtract(
        self, column: np.ndarray, travel: np.ndarray, snr: np.ndarray, tones: np.ndarray
    ) -> None:
        """Take tones out through the selectivity curve. `snr` is power over a bin's noise."""
        frame = self.frame
        if frame.real:
            column, travel = np.r_[column, frame.size - column], np.r_[travel, -travel]
            snr, tones = np.r_[snr, snr], np.concatenate([tones, tones.conj()])
        reach = reach_bins(snr * frame.blocks * 10) + abs(travel) / 2
        reach = np.minimum(np.ceil(reach), frame.size // 2 - 1).astype(int)
        line = np.repeat(np.arange(len(column)), 2 * reach + 1)
        middles = np.cumsum(2 * reach + 1) - reach - 1
        target = np.rint(column).astype(int)[line] + np.arange(len(line)) - middles[line]
        held = self.rows(target) >= 0
        line, target = line[held], target[held]
        if not len(line):
            return
        distance = column[line] - target
        gain = response(distance, frame.size)
        if (moving := _is_moving(travel, snr)[line]).any():
            path = distance[moving, None] + travel[line[moving], None] * frame.tau
            shaped = tones[line[moving]] * response(path, frame.size).astype(np.float32)
            line[moving], gain[moving] = len(tones) + np.arange(len(shaped)), 1
            tones, column = np.concatenate([tones, shaped]), np.r_[column, target[moving]]
        rising = np.argsort(column)
        self._subtract_rows(self.rows(target), gain, np.argsort(rising)[line], tones[rising])

    def _subtract_rows(
        self, rows: np.ndarray, gain: np.ndarray, tone: np.ndarray, tones: np.ndarray
    ) -> None:
        """From each of `rows`, its `gain` times its `tone`. `tones` rise in frequency."""
        self.touched[rows] = True
        self._power_is_stale[rows] = True
        order = np.argsort(rows, kind="stable")
        touched, place = np.unique(rows[order], return_inverse=True)
        if 2 * len(touched) > len(self.values):
            touched, place = np.arange(len(self.values)), rows[order]
        tone, gain, floats = tone[order], gain[order], tones.view(np.float32)
        firsts = range(0, len(touched), _BAND_ROWS)
        cuts = np.searchsorted(place, [*firsts, len(touched)]).tolist()
        # Neighbouring rows hear few tones, so each band of rows is one small matrix product.
        for first, start, stop in zip(firsts, cuts[:-1], cuts[1:], strict=True):
            if start == stop:
                continue
            band, heard = touched[first : first + _BAND_ROWS], tone[start:stop]
            lowest, highest = heard.min(), heard.max()
            gains = np.zeros((len(band), highest + 1 - lowest), np.float32)
            gains[place[start:stop] - first, heard - lowest] = gain[start:stop]
            model = (gains @ floats[lowest : highest + 1]).view(np.complex64)
            if self.usable is not None:
                model *= self._clear[band]
            unbroken = band[-1] - band[0] < len(band)
            self.values[slice(band[0], band[-1] + 1) if unbroken else band] -= model


def _is_moving(travel: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Whether a tone moves along the curve by enough to show above the noise."""
    return travel**2 * np.maximum(snr, 1) > 0.01
