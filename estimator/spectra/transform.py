"""Window, FFT and power of overlapping blocks, in batches that threads can share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..compiled import FloatRows, Floats, kernel, step
from ..dsp import fftw
from ..window import window

ROW_BLOCKS = 4
"""Blocks whose power is averaged into one row."""
MOST_CELLS = 128
"""Each block's power is also pooled into this many cells, for the noise blanker."""

_BATCH_SAMPLES = 2**18
_ALIGNMENT = 64
_LEAST_PLANNED = 2048  # Narrower bands are too little work to repay a plan.
_ALL_BUT_SIGN = 0x7FFFFFFF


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
    cell_power: np.ndarray
    peaks: np.ndarray
    """The largest I or Q magnitude in the second half of each block, or -1 if that is constant."""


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
        aligned = size * 8 % _ALIGNMENT == 0
        self._fftw = fftw.plan(self._scratch) if aligned and size >= _LEAST_PLANNED else None

    def run(self, work: Work, batches: Iterator[int]) -> None:
        """Transform the batches of blocks that start at these numbers."""
        count = len(work.samples) // (self.size // 2) - 1
        # Compiled code checks no bounds.
        assert len(work.spectra) == len(work.peaks) == len(work.cell_power) == count
        assert count <= ROW_BLOCKS * len(work.row_power)
        hops = work.samples.view(np.float32).reshape(-1, self.size)
        spectra = work.spectra.view(np.float32)
        before, after = (hops, self._halves, work.peaks), (spectra, work.row_power, work.cell_power)
        for first in batches:
            stop = min(count, first + self.batch)
            if self._fftw:
                scratch = self._scratch.view(np.float32)
                _through_fftw(*before, *after, first, stop, scratch, *self._fftw)
            else:
                _window_blocks(*before, spectra, first, stop)
                work.spectra[first:stop] = scipy.fft.fft(work.spectra[first:stop], overwrite_x=True)
                _square_blocks(*after, first, stop)


@kernel
def _through_fftw(
    hops: FloatRows,
    halves: FloatRows,
    peaks: Floats,
    spectra: FloatRows,
    row_power: FloatRows,
    cell_power: FloatRows,
    first: int,
    stop: int,
    scratch: FloatRows,
    executor: int,
    plan: int,
) -> None:
    """All three steps on one block at a time, which stays in the cache meanwhile."""
    windowed, spectrum = scratch[0], scratch[1]
    for block in range(first, stop):
        peaks[block] = _window(hops[block], hops[block + 1], halves, windowed)
        fftw.execute(executor, plan, windowed.ctypes.data, spectrum.ctypes.data)
        _square(spectrum, row_power, cell_power, block, stop)
        kept = spectra[block]
        for at in range(len(kept)):
            kept[at] = spectrum[at]


@kernel
def _window_blocks(
    hops: FloatRows, halves: FloatRows, peaks: Floats, windowed: FloatRows, first: int, stop: int
) -> None:
    for block in range(first, stop):
        peaks[block] = _window(hops[block], hops[block + 1], halves, windowed[block])


@kernel
def _square_blocks(
    spectra: FloatRows, row_power: FloatRows, cell_power: FloatRows, first: int, stop: int
) -> None:
    for block in range(first, stop):
        _square(spectra[block], row_power, cell_power, block, stop)


@step
def _window(early: Floats, late: Floats, halves: FloatRows, windowed: Floats) -> float:
    """Returns the block's entry in `Work.peaks`."""
    size = len(late)
    rising, falling, front, back = halves[0], halves[1], windowed[:size], windowed[size:]
    bits, top = late.view(np.int32), np.int32(0)
    for at in range(size):
        front[at] = late[at] * falling[at]
        # Floats' magnitudes sort as their bits do, and integers are quicker to compare.
        top = max(top, np.int32(bits[at] & _ALL_BUT_SIGN))
    for at in range(size):
        back[at] = early[at] * rising[at]
    for at in range(2, size):
        if late[at] != late[at - 2]:
            return np.int32(top).view(np.float32)  # pyright: ignore[reportReturnType]
    return -1.0


@step
def _square(
    spectrum: Floats, row_power: FloatRows, cell_power: FloatRows, block: int, stop: int
) -> None:
    row, cells = row_power[block // ROW_BLOCKS], cell_power[block]
    share = np.float32(1 / min(ROW_BLOCKS, stop - block // ROW_BLOCKS * ROW_BLOCKS))
    if block % ROW_BLOCKS == 0:
        for at in range(len(row)):
            row[at] = 0
    for at in range(len(row)):
        real, imag = spectrum[np.uint64(2 * at)], spectrum[np.uint64(2 * at + 1)]
        row[at] += share * (real * real + imag * imag)
    pool = len(row) // len(cells)
    for cell in range(len(cells)):
        values, total = spectrum[2 * pool * cell : 2 * pool * (cell + 1)], np.float32(0)
        for at in range(len(values)):
            total += values[at] * values[at]
        cells[cell] = total / pool
