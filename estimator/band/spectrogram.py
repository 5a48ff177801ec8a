"""One frame's complex spectra, and ways to look at a part of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .fourier import fast_length, ifft
from .kernel import NOISE_BINS, TAPS, probe_weights
from .transform import ROW_BLOCKS


@dataclass
class Spectrogram:
    """Hann blocks at half overlap. Column `size // 2` is 0 Hz."""

    spectra: np.ndarray
    """Shape (blocks, size). Real input has both its halves, each at the full amplitude."""
    row_power: np.ndarray
    """Power summed over each `ROW_BLOCKS` blocks; the last row may hold fewer."""
    bin_hz: float
    first_s: float
    """The centre of block 0."""
    start_s: float
    end_s: float
    clipped_rows: np.ndarray
    real: bool = False
    previous: "Spectrogram | None" = None
    """The frame just before. Negative block numbers reach into it."""
    gain: np.ndarray | None = None
    """Each row's gain, once the whole band is found to rise or fall together."""

    @property
    def blocks(self) -> int:
        return self.spectra.shape[0]

    @property
    def size(self) -> int:
        return self.spectra.shape[1]

    @property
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
        """How many blocks each row sums."""
        return np.minimum(ROW_BLOCKS, self.blocks - ROW_BLOCKS * np.arange(len(self.row_power)))

    @cached_property
    def mean_power(self) -> np.ndarray:
        return np.ones(len(self.row_power), np.float32) @ self.row_power / np.float32(self.blocks)

    def time_s(self, block: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.first_s + self.hop_s * block)

    def offset_hz(self, column: np.ndarray | float) -> np.ndarray:
        return np.asarray((column - self.size // 2) * self.bin_hz)

    def column(self, offset_hz: np.ndarray | float) -> np.ndarray:
        return np.asarray(offset_hz / self.bin_hz + self.size // 2)

    def density(self, bin_power: np.ndarray | float) -> np.ndarray:
        """Noise power per hertz."""
        return np.asarray(bin_power / (NOISE_BINS * self.bin_hz))

    def part(self, rows: slice) -> "Spectrogram":
        """Some rows as a frame by themselves."""
        first, stop = rows.start * ROW_BLOCKS, min(self.blocks, rows.stop * ROW_BLOCKS)
        return Spectrogram(
            spectra=self.spectra[first:stop],
            row_power=self.row_power[rows],
            bin_hz=self.bin_hz,
            first_s=float(self.time_s(first)),
            start_s=float(self.time_s(first - 0.5)) if first else self.start_s,
            end_s=float(self.time_s(stop - 0.5)) if stop < self.blocks else self.end_s,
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

    def power(self, blocks: range, columns: slice) -> np.ndarray:
        return np.square(np.abs(self.cut(blocks, columns)))

    def probe(self, blocks: range, offsets_hz: np.ndarray) -> np.ndarray:
        """For each offset, a bin centred exactly on it. Shape (offsets, blocks)."""
        column = self.column(offsets_hz)
        nearest = np.rint(column).astype(int)
        weights, _ = probe_weights(column - nearest, self.size)
        values = self.cut(blocks, ((nearest[:, None] + TAPS) % self.size).ravel())
        return np.einsum("bot,ot->ob", values.reshape(len(values), -1, 3), weights)

    def baseband(self, blocks: range, columns: slice, keep: np.ndarray | None = None) -> "Baseband":
        """The samples in these columns, or those to `keep`, from first to last block centre."""
        width = columns.stop - columns.start
        length = 2 * fast_length(max(8, width * 5 // 8 + 2))
        # About an even bin, the phase runs on unbroken from one block to the next.
        middle = columns.start + width // 2
        middle -= (middle - self.size // 2) % 2
        values = self.cut(blocks, columns)
        padded = np.zeros((len(values), length), np.complex64)
        below = middle - columns.start
        if keep is not None:
            values = values * keep
        padded[:, : width - below] = values[:, below:]
        padded[:, length - below :] = values[:, :below]
        pieces = ifft(padded)
        samples = (pieces[:-1, : length // 2] + pieces[1:, length // 2 :]).ravel() * np.float32(
            length / 2
        )
        return Baseband(
            samples=samples,
            rate_hz=length * self.bin_hz,
            center_hz=float(self.offset_hz(middle)),
            first_s=float(self.time_s(blocks.start)),
            low_hz=float(self.offset_hz(columns.start - 0.5)),
            high_hz=float(self.offset_hz(columns.stop - 0.5)),
            kept=1.0 if keep is None else max(float(keep.mean()), 1e-6),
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
        return int(np.clip(round((t_s - self.first_s) * self.rate_hz), 0, len(self.samples)))
