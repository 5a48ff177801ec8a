"""Window, FFT and power of overlapping blocks, in batches that stay in the cache."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..window import window

try:
    import pyfftw
except ImportError:  # It has no wheel for 32-bit ARM.
    pyfftw = None

ROW_BLOCKS = 4
"""Blocks whose power is summed into one row."""

_BATCH_SAMPLES = 2**17
_ALIGNMENT = 64
_MEASURED_FROM_SIZE = 4096
_PLANNING_LIMIT_S = 4.0  # Past it FFTW falls back on a guess, which runs at half the speed.


def aligned_empty(rows: int, size: int) -> np.ndarray:
    """Complex rows that FFTW's vector code can write to."""
    raw = np.empty(rows * size * 8 + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + rows * size * 8].view(np.complex64).reshape(rows, size)


def batch_blocks(size: int) -> int:
    return ROW_BLOCKS * min(16, max(1, _BATCH_SAMPLES // (ROW_BLOCKS * size)))


class Transform:
    """Spectra in rising frequency, phase at the block's centre, a tone's peak at its amplitude.

    One instance serves one thread at a time.
    """

    def __init__(self, size: int, window_a: float = 1.0) -> None:
        self.size = size
        self.batch = batch_blocks(size)
        taper = window(size, window_a)
        # Alternating signs move 0 Hz to the middle; swapping the halves moves time 0 there.
        taper = taper / taper.sum() * (-1.0) ** (np.arange(size) - size // 2)
        self._halves = np.repeat(taper, 2).astype(np.float32).reshape(2, size)
        self._squares = np.empty((self.batch // ROW_BLOCKS, 2 * size), np.float32)
        self._unit = max(ROW_BLOCKS, self.batch // 2)
        self._fftw = None
        if pyfftw is not None:
            effort = "FFTW_MEASURE" if size >= _MEASURED_FROM_SIZE else "FFTW_ESTIMATE"
            scratch = aligned_empty(self._unit, size)
            self._fftw = pyfftw.FFTW(
                scratch, scratch, flags=(effort,), planning_timelimit=_PLANNING_LIMIT_S
            )

    def run(
        self,
        samples: np.ndarray,
        spectra: np.ndarray,
        row_power: np.ndarray,
        batches: Iterator[int],
    ) -> None:
        """Transform the batches of blocks that start at these numbers, which threads may share.

        `spectra` needs room for a whole last batch.
        """
        size, batch, (early, late) = self.size, self.batch, self._halves
        hops = samples.view(np.float32).reshape(-1, size)
        for first in batches:
            count = min(batch, len(hops) - 1 - first)
            row, rows = first // ROW_BLOCKS, -(-count // ROW_BLOCKS)
            output = spectra[first : first - (-count // self._unit) * self._unit]
            floats = output.view(np.float32)
            np.multiply(hops[first + 1 : first + count + 1], late, out=floats[:count, :size])
            np.multiply(hops[first : first + count], early, out=floats[:count, size:])
            if count < len(output):
                floats[count:] = 0
            if self._fftw is None:
                output[:] = scipy.fft.fft(output)
            else:
                for unit in output.reshape(-1, self._unit, size):
                    self._fftw.update_arrays(unit, unit)
                    self._fftw.execute()
            parts = floats.reshape(-1, ROW_BLOCKS, 2 * size)[:rows]
            squares = np.einsum("rbk,rbk->rk", parts, parts, out=self._squares[:rows])
            np.add(squares[:, ::2], squares[:, 1::2], out=row_power[row : row + rows])
