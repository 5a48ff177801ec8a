"""Window, FFT and power of overlapping blocks, in batches that stay in the cache."""

import numpy as np
import scipy.fft

from ..window import window

try:
    import pyfftw
except ImportError:  # It has no wheel for 32-bit ARM.
    pyfftw = None

ROW_BLOCKS = 4
"""Blocks whose power is summed into one row."""

_BATCH_SAMPLES = 2**16
_ALIGNMENT = 64
_MEASURED_FROM_SIZE = 4096
_PLANNING_LIMIT_S = 0.5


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
        self._input = aligned_empty(self.batch, size)
        self._squares = np.empty((self.batch // ROW_BLOCKS, 2 * size), np.float32)
        self._fftw = None
        if pyfftw is not None:
            effort = "FFTW_MEASURE" if size >= _MEASURED_FROM_SIZE else "FFTW_ESTIMATE"
            self._fftw = pyfftw.FFTW(
                self._input,
                aligned_empty(self.batch, size),
                flags=(effort, "FFTW_DESTROY_INPUT"),
                planning_timelimit=_PLANNING_LIMIT_S,
            )

    def run(self, samples: np.ndarray, spectra: np.ndarray, row_power: np.ndarray) -> None:
        """Transform every block in `samples`. `spectra` needs room for a whole last batch."""
        hops = samples.view(np.float32).reshape(-1, self.size)
        floats = self._input.view(np.float32).reshape(self.batch, 2, self.size)
        for first in range(0, len(hops) - 1, self.batch):
            count = min(self.batch, len(hops) - 1 - first)
            np.multiply(hops[first + 1 : first + count + 1], self._halves[1], out=floats[:count, 0])
            np.multiply(hops[first : first + count], self._halves[0], out=floats[:count, 1])
            if count < self.batch:
                floats[count:] = 0
            output = spectra[first : first + self.batch]
            if self._fftw is None:
                output[:] = scipy.fft.fft(self._input, overwrite_x=True)
            else:
                self._fftw.update_arrays(self._input, output)
                self._fftw.execute()
            rows = -(-count // ROW_BLOCKS)
            parts = output.view(np.float32).reshape(-1, ROW_BLOCKS, 2 * self.size)[:rows]
            squares = np.einsum("rbk,rbk->rk", parts, parts, out=self._squares[:rows])
            row = first // ROW_BLOCKS
            np.add(squares[:, ::2], squares[:, 1::2], out=row_power[row : row + rows])
