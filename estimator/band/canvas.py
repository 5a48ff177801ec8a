"""A frame's power over time and frequency, from which bursts are wiped as they are measured."""

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from .burstshape import Shape
from .flashes import common_gain, pyramid, quiet_spectrum, usual_level
from .floor import noise_floor
from .humps import freedom, opening, smooth, widened
from .kernel import NOISE_BINS
from .spectrogram import Spectrogram
from .tone import chi2_limit
from .transform import ROW_BLOCKS

_SPUR_FREE_RANGE = 1e-7
_STOP_BAND = 1e-3
_IMPULSE_GAIN = 2.0


class Canvas:
    """`level` is power summed over each row's blocks; spectra are power per block."""

    def __init__(self, frame: Spectrogram, rounding_power: float) -> None:
        self.frame = frame
        self._levels = pyramid(frame.row_power)
        self.gain, signals_follow = common_gain(frame, self._levels)
        self.mean = frame.mean_power
        if (self.gain != 1).any():
            gain = self.gain[:, None]
            level = frame.row_power / gain
            if signals_follow:
                frame.gain = self.gain
            else:
                noise = noise_floor(frame, level.mean(0)) * np.float32(10)
                level = np.maximum(level, frame.row_power - (gain - 1) * noise)
            self._levels = pyramid(level)
            self.mean = level.sum(0) / np.float32(frame.blocks)
        self.level = self._levels[0]
        peak = float(self.mean.max())
        quiet = quiet_spectrum(frame, self._levels, self.mean)
        self.floor = noise_floor(frame, quiet, 1e-14 * peak)
        self.passband = passband = float(np.sort(self.floor[:: max(1, frame.size // 64)])[-3])
        # With too little noise to dither it, rounding to integers makes spurs of its own.
        spurs = rounding_power / 2 if self.floor.sum() / NOISE_BINS < 1.6 * rounding_power else 0.0
        self.least = max(_SPUR_FREE_RANGE * peak, _STOP_BAND * passband, spurs)
        """Noise-like power per bin under this is taken for the receiver's own making."""
        self.least_line = max(0.01 * _SPUR_FREE_RANGE * peak, 0.1 * _STOP_BAND * passband, spurs)
        whole = self.level[: frame.blocks // ROW_BLOCKS]
        self.bar = np.maximum(maximum_filter1d(self.floor, 3), self.least)
        """What a burst must rise over. A bin on a cliff holds the restless edge of its top."""
        floor = self.bar * np.float32(ROW_BLOCKS)
        self.usual = usual_level(whole, floor, 1, self.mean * ROW_BLOCKS) / np.float32(ROW_BLOCKS)
        """Each column's power with every burst off."""
        self.settled = np.zeros(frame.size, bool)
        """The columns whose ups and downs were found to be no bursts."""
        self.wiped: np.ndarray | None = None
        self._bodies: list[tuple[range, slice]] = []
        self._loud: np.ndarray | None = None

    @cached_property
    def busy(self) -> np.ndarray:
        """The columns that stand over the floor on average."""
        return widened(self.mean > 1.5 * self.floor, 1)

    def settle(self, columns: slice) -> None:
        """What lies here is no burst, so its own ups and downs are the usual thing."""
        self.settled[columns] = True
        peaks, usual = self.level[:, columns].max(0) / ROW_BLOCKS, self.usual[columns]
        self.usual[columns] = np.where(peaks > 8 * usual, peaks, usual)

    def levels(self) -> list[np.ndarray]:
        """`level`, and its sums over ever more columns."""
        if self.wiped is not None:
            rows = np.flatnonzero(self.wiped.any(1))
            for coarse, fresh in zip(self._levels[1:], pyramid(self.level[rows])[1:], strict=True):
                coarse[rows] = fresh
        return [self.level, *self._levels[1:]]

    def between_bursts(self) -> tuple[np.ndarray, np.ndarray | float]:
        """Each column's mean power where nothing was wiped, and the share of the time that is.

        Wiped cells take that mean.
        """
        if self.wiped is None:
            return self.mean, 1.0
        sizes = self.frame.row_blocks.astype(np.float32)
        rows = np.flatnonzero(self.wiped.any(1))
        level, wiped = self.level[rows], self.wiped[rows]
        blocks = self.frame.blocks - sizes[rows] @ wiped
        others = np.ones(len(sizes), np.float32)
        others[rows] = 0
        power = (others @ self.level + np.where(wiped, 0, level).sum(0)) / np.maximum(blocks, 1)
        power = np.where(blocks >= ROW_BLOCKS, power, self.floor)
        self.level[rows] = np.where(wiped, sizes[rows, None] * power, level)
        return power, blocks / self.frame.blocks

    def blanked(self) -> np.ndarray | None:
        """The cells that carriers should be measured without."""
        impulses = self.gain > _IMPULSE_GAIN
        if not 0 < impulses.mean() < 0.25:
            return self._loud
        loud = np.zeros(self.level.shape, bool) if self._loud is None else self._loud
        return loud | impulses[:, None]

    def profile(self, bands: list[slice]) -> np.ndarray:
        """Power in these columns for each block of the frame before and of this one."""
        frame = self.frame
        blocks = range(frame.first_block, frame.blocks)
        profile = np.sum([frame.power(blocks, band).sum(1, dtype=float) for band in bands], axis=0)
        for part, where in (
            (frame.previous, np.s_[: -frame.blocks]),
            (frame, np.s_[-frame.blocks :]),
        ):
            if part is not None and part.gain is not None:
                profile[where] /= np.repeat(part.gain, part.row_blocks)
        if self.wiped is not None:
            rest = np.sum([self.level[:, band].sum(1) for band in bands], axis=0) / frame.row_blocks
            gone = np.repeat(self.wiped[:, bands[0]].mean(1) > 0.5, frame.row_blocks)
            profile[-frame.blocks :][gone] = np.repeat(rest, frame.row_blocks)[gone]
        return profile

    def spectrum(self, blocks: range) -> tuple[np.ndarray, int]:
        """The mean over the rows that hold these blocks, and how many blocks those rows have."""
        frame = self.frame
        total, count = np.zeros(frame.size, np.float32), 0
        if blocks.start < 0 and (before := frame.previous) is not None:
            rows = _rows(range(blocks.start + before.blocks, blocks.stop + before.blocks), before)
            gain = 1 if before.gain is None else before.gain[rows, None]
            total += (before.row_power[rows] / gain).sum(0)
            count += int(before.row_blocks[rows].sum())
        if blocks.stop > 0:
            rows = _rows(blocks, frame)
            total += self.level[rows].sum(0)
            count += int(frame.row_blocks[rows].sum())
        return total / np.float32(count), count

    def taken(self, blocks: range) -> np.ndarray:
        """The columns where the body of a wiped burst lies during these blocks."""
        taken = np.zeros(self.frame.size, bool)
        for during, body in self._bodies:
            if during.start < blocks.stop and blocks.start < during.stop:
                taken[max(0, body.start - 1) : body.stop + 1] = True
        return taken

    def wipe(self, blocks: range, band: slice, shape: Shape) -> None:
        """Take out a burst, with its sidebands, its splatter and the noise that it brings along."""
        frame = self.frame
        self._bodies.append((blocks, shape.body))
        if blocks.stop < 0:
            return
        if self.wiped is None or self._loud is None:
            self.level = self.level.copy()
            self.wiped = np.zeros(self.level.shape, bool)
            self._loud = np.zeros(self.level.shape, bool)
        rows = _rows(range(blocks.start - 1, blocks.stop + 1), frame)
        sizes = frame.row_blocks[rows, None].astype(np.float32)
        rise = self.level[rows].sum(0) / sizes.sum() / self.usual
        # Each edge splatters over the band, falling with the square of the distance.
        distance = np.maximum(abs(np.arange(frame.size, dtype=np.float32) - shape.centre), 1)
        splatter = np.float32(shape.power / 4) / distance**2
        width = max(5, min(33, frame.size // 16))
        lifted = smooth(rise, width)
        limit = max(1.5, float(chi2_limit(freedom(width, float(sizes.sum())), 5.0)))
        owned = shape.owned.copy()
        owned[band] |= ~widened(shape.foreign, 1)[band]
        near = np.flatnonzero(owned | (splatter > self.usual) | (lifted > limit))
        view = slice(near[0], near[-1] + 1)
        # Its own noise is smooth in frequency, unlike another burst at the same time.
        skirts = np.maximum(opening(lifted[view], 4 * width + 1), 1)
        level, usual = self.level[rows, view], self.usual[view] * sizes
        ceiling = usual * skirts * 10 + 3 * splatter[view] * sizes
        if frame.clipped_rows[rows].any():
            ceiling += shape.power * sizes / 3  # Clipping makes products anywhere.
        wiped = owned[view] | (
            (level < ceiling) & ((skirts > 1.3) | (splatter[view] > self.usual[view]))
        )
        spared = self.settled & (self.mean > 10 * self.floor)
        spared[shape.body] = False
        spared |= (self.usual > 100 * self.floor) & (rise < 1.3)  # A carrier that drowns it.
        wiped &= ~spared[view]
        self.wiped[rows, view] |= wiped
        loud = widened((rise[view] > 2) & (lifted[view] > 1.5), 1)
        self._loud[rows, view] |= wiped & (loud | (level > 8 * usual))
        quiet = self.usual[view] < 4 * self.floor[view]
        np.copyto(level, np.where(quiet, self.floor[view] * sizes, usual), where=wiped)


def _rows(blocks: range, frame: Spectrogram) -> slice:
    stop = min(blocks.stop, frame.blocks)
    return slice(max(0, blocks.start) // ROW_BLOCKS, -(-stop // ROW_BLOCKS))
