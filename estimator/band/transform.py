"""Window, FFT and power of overlapping blocks, in batches that threads can share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..window import window
from . import fused

ROW_BLOCKS = 4
"""Blocks whose power is summed into one row."""

_BATCH_SAMPLES = 2**18
_ALIGNMENT = 64


def aligned_empty(rows: int, size: int) -> np.ndarray:
    """Complex rows that vector code can write to."""
    raw = np.empty(rows * size * 8 + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + rows * size * 8].view(np.complex64).reshape(rows, size)


class Work(NamedTuple):
    """Some samples, and exactly the room that their results need. All are contiguous."""

    samples: np.ndarray
    spectra: np.ndarray
    """From `aligned_empty`."""
    row_power: np.ndarray
    peaks: np.ndarray
    """The largest I or Q magnitude in the second half of each block."""


class Transform:
    """Spectra in rising frequency, phase at the block's centre, a tone's peak at its amplitude.

    One instance serves one thread at a time.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.batch = ROW_BLOCKS * min(32, max(1, _BATCH_SAMPLES // (ROW_BLOCKS * size)))
        taper = window(size, 1.0)
        # Alternating signs move 0 Hz to the middle; swapping the halves moves time 0 there.
        taper = taper / taper.sum() * (-1.0) ** (np.arange(size) - size // 2)
        self._halves = np.repeat(taper, 2).astype(np.float32).reshape(2, size)
        self._scratch = aligned_empty(2, size)
        self._fused = fused.bind(self._halves, self._scratch)

    def run(self, work: Work, batches: Iterator[int]) -> None:
        """Transform the batches of blocks that start at these numbers."""
        count = len(work.samples) // (self.size // 2) - 1
        # Compiled code checks no bounds.
        assert len(work.spectra) == len(work.peaks) == count <= ROW_BLOCKS * len(work.row_power)
        addresses = [array.ctypes.data for array in work]
        for first in batches:
            stop = min(count, first + self.batch)
            if self._fused:
                self._fused(*addresses, ROW_BLOCKS, first, stop)
            else:
                self._run_portable(work, first, stop)

    def _run_portable(self, work: Work, first: int, stop: int) -> None:
        size, (early, late) = self.size, self._halves
        hops = work.samples.view(np.float32).reshape(-1, size)[first : stop + 1]
        spectra = work.spectra[first:stop]
        floats = spectra.view(np.float32)
        np.multiply(hops[1:], late, out=floats[:, :size])
        np.multiply(hops[:-1], early, out=floats[:, size:])
        np.maximum(hops[1:].max(1), -hops[1:].min(1), out=work.peaks[first:stop])
        spectra[:] = scipy.fft.fft(spectra, overwrite_x=True)
        if missing := -len(floats) % ROW_BLOCKS:
            floats = np.pad(floats, ((0, missing), (0, 0)))
        parts = floats.reshape(-1, ROW_BLOCKS, 2 * size)
        squares = np.einsum("rbk,rbk->rk", parts, parts)
        rows = work.row_power[first // ROW_BLOCKS :][: len(parts)]
        np.add(squares[:, ::2], squares[:, 1::2], out=rows)
