"""One frame's complex spectra, and ways to look at a part of them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from ..compiled import (
    DoubleRows,
    Doubles,
    FloatRows,
    Floats,
    SampleRows,
    Samples,
    SumRows,
    kernel,
)
from ..dsp.fourier import fast_length, fft, ifft
from ..dsp.profiles import mean, power
from ..frozen import replace
from .hann import NOISE_BINS, probe_table, probe_weights
from .transform import ROW_BLOCKS

_Values = TypeVar("_Values", float, np.ndarray)

_BATCH_SAMPLES = 2**15
"""So many are turned back into time at once, and stay in the processor's cache meanwhile."""


@dataclass
class Spectrogram:
    """Hann blocks at half overlap. Column `size // 2` is 0 Hz."""

    spectra: np.ndarray
    """Shape (blocks, size). Real input has both its halves, each at the full amplitude."""
    row_power: np.ndarray
    """The mean power of each `ROW_BLOCKS` blocks; the last row may hold fewer."""
    cell_power: np.ndarray
    """Each block's mean power in cells of `cell_bins` bins."""
    constant: np.ndarray
    """The blocks whose second half is one value repeated."""
    bin_hz: float
    first_s: float
    """The centre of block 0."""
    start_s: float
    end_s: float
    clipped_rows: np.ndarray
    real: bool = False
    previous: "Spectrogram | None" = None
    """The frame just before. Negative block numbers reach into it."""

    @classmethod
    def of(
        cls, spectra: np.ndarray, bin_hz: float, first_s: float, start_s: float, end_s: float
    ) -> Self:
        """From spectra that did not come straight from samples."""
        starts = np.arange(0, len(spectra), ROW_BLOCKS)
        cells = power(spectra)
        counts = np.minimum(ROW_BLOCKS, len(spectra) - starts).astype(np.float32)
        rows = np.add.reduceat(cells, starts) / counts[:, None]
        never = np.zeros(len(spectra), bool)
        return cls(spectra, rows, cells, never, bin_hz, first_s, start_s, end_s, never[starts])

    @cached_property
    def blocks(self) -> int:
        return self.spectra.shape[0]

    @cached_property
    def size(self) -> int:
        return self.spectra.shape[1]

    @property
    def cell_bins(self) -> int:
        return self.size // self.cell_power.shape[1]

    @cached_property
    def hop_s(self) -> float:
        return 0.5 / self.bin_hz

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    @property
    def first_block(self) -> int:
        return -self.previous.blocks if self.previous else 0

    @property
    def first_column(self) -> int:
        """Where the search for signals starts."""
        return self.size // 2 if self.real else 0

    @cached_property
    def tau(self) -> np.ndarray:
        """Block times in frames, from -0.5 to 0.5."""
        return (self.time_s(np.arange(self.blocks)) - self.middle_s) / self.duration_s

    @cached_property
    def row_blocks(self) -> np.ndarray:
        """How many blocks each row holds."""
        return np.minimum(ROW_BLOCKS, self.blocks - ROW_BLOCKS * np.arange(len(self.row_power)))

    @cached_property
    def mean_power(self) -> np.ndarray:
        return (self.row_blocks / self.blocks).astype(np.float32) @ self.row_power

    @cached_property
    def block_totals(self) -> np.ndarray:
        """The power of the whole band in each block."""
        return self.cell_power.sum(1) * np.float32(self.cell_bins / NOISE_BINS)

    def in_rows(self, by_block: np.ndarray) -> np.ndarray:
        """The mean over each row."""
        starts = np.arange(0, self.blocks, ROW_BLOCKS)
        return np.add.reduceat(by_block, starts) / self.row_blocks.astype(np.float32)

    def time_s(self, block: _Values) -> _Values:
        return self.first_s + self.hop_s * block

    def offset_hz(self, column: _Values) -> _Values:
        return (column - self.size // 2) * self.bin_hz

    def column(self, offset_hz: _Values) -> _Values:
        return offset_hz / self.bin_hz + self.size // 2

    def density(self, bin_power: np.ndarray | float) -> np.ndarray:
        """Noise power per hertz."""
        return np.asarray(bin_power / (NOISE_BINS * self.bin_hz))

    def at_cells(self, by_bin: np.ndarray) -> np.ndarray:
        """The values in the middle of each cell of `cell_power`."""
        return by_bin[self.cell_bins // 2 :: self.cell_bins][: self.cell_power.shape[1]]

    def in_cells(self, by_bin: np.ndarray) -> np.ndarray:
        """The mean over each cell."""
        cells = self.cell_power.shape[1]
        return by_bin[: cells * self.cell_bins].reshape(cells, -1).sum(1) / np.float32(
            self.cell_bins
        )

    def blocks_within(self, start_s: float, end_s: float) -> range:
        """Those that hold any of this time, as far as they are kept."""
        first = int((start_s - self.first_s) // self.hop_s)
        last = int((end_s - self.first_s) // self.hop_s)
        return range(max(self.first_block, first), min(self.blocks, last + 2))

    def blocks_inside(self, start_s: float, end_s: float) -> range:
        """Those whose centres lie in this time, as far as they are kept."""
        first = math.ceil((start_s - self.first_s) / self.hop_s)
        stop = math.ceil((end_s - self.first_s) / self.hop_s)
        return range(max(self.first_block, first), min(self.blocks, stop))

    def columns_within(self, low_hz: float, high_hz: float, margin: int = 0) -> slice:
        """Those whose centres lie in this band, and `margin` more on each side. At least one."""
        low, high = math.ceil(self.column(low_hz) - 1e-6), math.ceil(self.column(high_hz) - 1e-6)
        low = min(max(low - margin, self.first_column), self.size - 1)
        return slice(low, min(max(high + margin, low + 1), self.size))

    def clipped_s(self) -> np.ndarray:
        """The middles of the clipped rows, here and in the frame before."""
        frames = [self] if self.previous is None else [self.previous, self]
        rows = [ROW_BLOCKS * (np.flatnonzero(frame.clipped_rows) + 0.5) for frame in frames]
        return np.concatenate([frame.time_s(at) for frame, at in zip(frames, rows, strict=True)])

    def remove_offset(self) -> None:
        """Take out a constant. Hann spreads it over three bins, where it would hide low tones."""
        middle, pool = self.size // 2, self.cell_bins
        columns = slice(middle - 1, middle + 2)
        self.spectra[:, columns] -= self.spectra[:, middle].mean() * np.array(
            [0.5, 1, 0.5], np.float32
        )
        cells = power(self.spectra[:, columns])
        starts = np.arange(0, self.blocks, ROW_BLOCKS)
        self.row_power[:, columns] = np.add.reduceat(cells, starts) / self.row_blocks[:, None]
        for cell in range((middle - 1) // pool, (middle + 1) // pool + 1):
            bins = slice(cell * pool, (cell + 1) * pool)
            self.cell_power[:, cell] = self.band_power(range(self.blocks), bins) / pool
        self.__dict__.pop("mean_power", None)

    def part(self, rows: slice) -> "Spectrogram":
        """Some rows as a frame by themselves."""
        first, stop = rows.start * ROW_BLOCKS, min(self.blocks, rows.stop * ROW_BLOCKS)
        return Spectrogram(
            spectra=self.spectra[first:stop],
            row_power=self.row_power[rows],
            cell_power=self.cell_power[first:stop],
            constant=self.constant[first:stop],
            bin_hz=self.bin_hz,
            first_s=self.time_s(first),
            start_s=self.time_s(first - 0.5) if first else self.start_s,
            end_s=self.time_s(stop - 0.5) if stop < self.blocks else self.end_s,
            clipped_rows=self.clipped_rows[rows],
            real=self.real,
            previous=None if first else self.previous,
        )

    def cut(self, blocks: range, columns: slice | np.ndarray) -> np.ndarray:
        here = self.spectra[max(0, blocks.start) : max(0, blocks.stop), columns]
        if blocks.start >= 0 or self.previous is None:
            return here
        before = self.previous.spectra[blocks.start : blocks.stop if blocks.stop < 0 else None]
        return np.concatenate([before[:, columns], here])

    def _locate(self, blocks: range, columns: slice) -> tuple[np.ndarray, range]:
        """For kernels: contiguous rows that hold a `cut`, and its columns in them."""
        if blocks.start < 0 and self.previous:
            rows = np.ascontiguousarray(self.cut(blocks, columns))
            return rows, range(rows.shape[1])
        return self.spectra[max(0, blocks.start) : max(0, blocks.stop)], range(self.size)[columns]

    def power(self, blocks: range, columns: slice) -> np.ndarray:
        """Shape (blocks, columns)."""
        rows, bins = self._locate(blocks, columns)
        cells = np.empty((len(rows), len(bins)), np.float32)
        _square(rows, bins.start, bins.step, cells)
        return cells

    def mean_spectrum(self, blocks: range, columns: slice) -> np.ndarray:
        """Each column's mean `power`. Zeros for no blocks."""
        return self._margins(blocks, columns)[0]

    def band_power(self, blocks: range, columns: slice) -> np.ndarray:
        """Each block's total `power`."""
        return self._margins(blocks, columns)[1]

    def _margins(self, blocks: range, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        rows, bins = self._locate(blocks, columns)
        means, totals = np.zeros(len(bins), np.float32), np.empty(len(rows), np.float32)
        _sum_squares(rows, bins.start, bins.step, means, totals)
        return means, totals

    def probe(self, blocks: range, offsets_hz: np.ndarray) -> np.ndarray:
        """For each offset, a bin centred exactly on it. Shape (offsets, blocks)."""
        if blocks.start < 0 and self.previous:
            count = self.previous.blocks
            earlier = range(count + blocks.start, count + min(0, blocks.stop))
            parts = (
                self.previous.probe(earlier, offsets_hz),
                self.probe(range(blocks.stop), offsets_hz),
            )
            return np.hstack(parts)
        spectra = np.ascontiguousarray(self.spectra[max(0, blocks.start) : max(0, blocks.stop)])
        series = np.empty((len(offsets_hz), len(spectra)), complex)
        _probe(spectra, self.column(offsets_hz).astype(float), probe_table(self.size), series)
        return series

    def excerpt(
        self, blocks: range, columns: slice, most: int, keep: np.ndarray | None = None
    ) -> np.ndarray:
        """About `most` samples of `baseband`, from the middle of these blocks."""
        return self.baseband(self.middle_blocks(blocks, columns, most), columns, keep).samples

    def middle_blocks(self, blocks: range, columns: slice, most: float) -> range:
        """Those of `blocks` whose `baseband` has about `most` samples."""
        count = int(min(len(blocks), max(4, 8 * most / (5 * (columns.stop - columns.start) + 16))))
        first = blocks.start + (len(blocks) - count) // 2
        return range(first, first + count)

    def baseband(self, blocks: range, columns: slice, keep: np.ndarray | None = None) -> "Baseband":
        """The samples in these columns, or those to `keep`, from first to last block centre."""
        width = columns.stop - columns.start
        length = 2 * fast_length(max(8, width * 5 // 8 + 2))
        # About an even bin, the phase runs on unbroken from one block to the next.
        middle = columns.start + width // 2
        middle -= (middle - self.size // 2) % 2
        rows, bins = self._locate(blocks, columns)
        gains = np.ones(width, np.float32) if keep is None else np.array(keep, np.float32)
        assert len(gains) == len(bins) == width  # Compiled code checks no bounds.
        samples = np.empty(max(0, len(rows) - 1) * length // 2, np.complex64)
        hops = max(8, _BATCH_SAMPLES // length)
        for first in range(0, len(rows) - 1, hops):
            batch = rows[first : first + hops + 1]
            padded = np.zeros((len(batch), length), np.complex64)
            _centre(batch, bins.start, middle - columns.start, gains, padded)
            _overlap_add(ifft(padded, overwrite=True), samples[first * length // 2 :])
        return Baseband(
            samples=samples,
            rate_hz=length * self.bin_hz,
            center_hz=self.offset_hz(middle),
            first_s=self.time_s(blocks.start),
            low_hz=self.offset_hz(columns.start - 0.5),
            high_hz=self.offset_hz(columns.stop - 0.5),
            kept=1.0 if keep is None else max(mean(keep), 1e-6),
        )


@dataclass
class Baseband:
    """A slice of the band, mixed down by `center_hz` with phase 0 at every block centre."""

    samples: np.ndarray
    rate_hz: float
    center_hz: float
    first_s: float
    low_hz: float
    high_hz: float
    kept: float
    """The share of that range that was not left out."""

    @property
    def width_hz(self) -> float:
        """The noise bandwidth."""
        return (self.high_hz - self.low_hz) * self.kept

    def index(self, t_s: float) -> int:
        return round(min(max((t_s - self.first_s) * self.rate_hz, 0), len(self.samples)))

    def part(self, samples: slice) -> "Baseband":
        """Its phase is no longer that of the block centres."""
        first_s = self.first_s + samples.start / self.rate_hz
        return replace(self, samples=self.samples[samples], first_s=first_s)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return fft(self.samples, fast_length(len(self.samples) * 5 // 4))

    def narrowed(self, low_hz: float, high_hz: float) -> "Baseband":
        """A part of this band, at a rate to suit it."""
        length = len(self._spectrum)
        step_hz = self.rate_hz / length
        low, high = (round((hz - self.center_hz) / step_hz) for hz in (low_hz, high_hz))
        middle, size = (low + high) // 2, fast_length(max(2 * (high - low), 128))
        spectrum, places = np.zeros(size, np.complex64), np.arange(low, high + 1)
        spectrum[places - middle] = self._spectrum.take(places, mode="wrap") * (size / length)
        low_hz, high_hz = (self.center_hz + step_hz * edge for edge in (low - 0.5, high + 0.5))
        samples = ifft(spectrum)[: len(self.samples) * size // length]
        center_hz = self.center_hz + middle * step_hz
        return Baseband(samples, size * step_hz, center_hz, self.first_s, low_hz, high_hz, 1.0)


@kernel
def _square(spectra: SampleRows, first: int, stride: int, cells: FloatRows) -> None:
    for block in range(len(spectra)):
        for at in range(cells.shape[1]):
            value = spectra[block, np.uint64(first + at * stride)]
            cells[block, at] = value.real * value.real + value.imag * value.imag


@kernel
def _sum_squares(
    spectra: SampleRows, first: int, stride: int, means: Floats, totals: Floats
) -> None:
    share = np.float32(1 / max(len(spectra), 1))
    for block in range(len(spectra)):
        total = np.float32(0)
        for at in range(len(means)):
            value = spectra[block, np.uint64(first + at * stride)]
            cell = value.real * value.real + value.imag * value.imag
            means[at] += share * cell
            total += cell
        totals[block] = total


@kernel
def _probe(spectra: SampleRows, columns: Doubles, table: DoubleRows, series: SumRows) -> None:
    size = spectra.shape[1]
    for row in range(len(columns)):
        nearest = math.floor(columns[row] + 0.5)
        below, at, above = (nearest - 1) % size, nearest % size, (nearest + 1) % size
        lower, middle, upper = probe_weights(columns[row] - nearest, table)
        for block in range(len(spectra)):
            bins = spectra[block]
            series[row, block] = lower * bins[below] + middle * bins[at] + upper * bins[above]


@kernel
def _centre(spectra: SampleRows, first: int, middle: int, gains: Floats, out: SampleRows) -> None:
    """Lays columns from `first` on in an FFT's order, with the `middle` one of them at 0 Hz."""
    below, length = max(middle, 0), out.shape[1]
    for block in range(len(spectra)):
        for start, stop, shift in (0, below, length - middle), (below, len(gains), -middle):
            for at in range(start, stop):
                value, gain = spectra[block, np.uint64(first + at)], gains[np.uint64(at)]
                out[block, np.uint64(at + shift)] = complex(value.real * gain, value.imag * gain)


@kernel
def _overlap_add(pieces: SampleRows, samples: Samples) -> None:
    """Hann windows at half overlap add up to one."""
    hop = pieces.shape[1] // 2
    for block in range(len(pieces) - 1):
        fading, coming, joined = pieces[block], pieces[block + 1, hop:], samples[block * hop :]
        for at in range(hop):
            both = fading[at] + coming[at]
            joined[at] = complex(both.real * np.float32(hop), both.imag * np.float32(hop))
