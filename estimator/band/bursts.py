"""Finds what is switched on and off, measures it, and blanks it for the stages that follow."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d

from .burstshape import Burst, Shape, burst_shape, measure_burst, slice_of
from .describe import describe
from .flashes import Flashes, find_flashes, pyramid
from .humps import runs, smooth
from .signal import Signal
from .spectrogram import Spectrogram
from .switching import HANG_S, Activity, activity
from .transform import ROW_BLOCKS

_PASSES = 4
_MOST_EXAMINED = 100
_MOST_BURSTS = 400
_SHORTEST_ELEMENT_S = 0.018
_LONGEST_TONE_BURST_S = 1.0
_STEADY_MEMORY_FRAMES = 3


@dataclass(eq=False)
class Unfinished:
    """A burst that was still on when its frame ended. Blocks count from that frame's start."""

    blocks: range
    band: slice
    shape: Shape


@dataclass
class BurstMemory:
    unfinished: list[Unfinished] = field(default_factory=list)
    steady: list[Signal] = field(default_factory=list)
    """The carriers and modulated signals of the last few frames."""

    def remember(self, frame: Spectrogram, signals: list[Signal]) -> None:
        oldest_s = frame.end_s - _STEADY_MEMORY_FRAMES * frame.duration_s
        self.steady = [signal for signal in self.steady if signal.t_s > oldest_s]
        self.steady += [s for s in signals if s.kind != "burst" and "sideband" not in s.flags]


class BurstSearch:
    """After `run`, `level` has every burst replaced by what lay under it."""

    def __init__(
        self,
        frame: Spectrogram,
        level: np.ndarray,
        gain: np.ndarray,
        floor: np.ndarray,
        memory: BurstMemory,
        false_alarms: float,
    ) -> None:
        self.level = level
        self.blanked: np.ndarray | None = None
        self.signals: list[Signal] = []
        self._frame, self._gain, self._floor, self._memory = frame, gain, floor, memory
        self._chance = false_alarms / (2 * level.size)
        self._usual = floor
        self._before = frame.first_block
        self._carried, memory.unfinished = memory.unfinished, []
        self._settled = np.zeros(frame.size, bool)
        self._examined = 0

    def run(self, levels: list[np.ndarray], mean_power: np.ndarray) -> None:
        frame, rows = self._frame, self._frame.blocks // ROW_BLOCKS
        self._mean_power = mean_power
        for attempt in range(_PASSES):
            whole = [level[:rows] for level in levels]
            flashes, usual = find_flashes(whole, self._floor, frame.first_column, self._chance)
            if attempt == 0:
                self._usual = usual
                for burst in self._carried:
                    blocks = range(
                        burst.blocks.start + self._before, burst.blocks.stop + self._before
                    )
                    if not self._examine(burst.band, blocks):
                        self.signals += finish_bursts(frame.previous, [burst], self._floor)
            if not self._examine_all(flashes):
                return
            levels = pyramid(self.level)

    def _examine_all(self, flashes: Flashes) -> bool:
        """True if anything was blanked, so that weaker bursts may now show."""
        progress = False
        middles = flashes.columns + flashes.widths // 2
        left = np.arange(len(flashes))
        while self._examined < _MOST_EXAMINED and len(self.signals) < _MOST_BURSTS:
            left = left[~self._settled[middles[left]]]
            if self.blanked is not None:
                hidden = self._claimed[
                    flashes.rows[left] + flashes.heights[left] // 2, middles[left]
                ]
                progress |= bool(hidden.any())
                left = left[~hidden]
            if not len(left):
                break
            seed, left = left[0], left[1:]
            rows = slice(flashes.rows[seed], flashes.rows[seed] + flashes.heights[seed])
            band = self._band_at(rows, flashes.columns[seed], flashes.widths[seed])
            if band is None:
                continue
            self._examined += 1
            run = self._occupied_run(band)
            blocks = range(rows.start * ROW_BLOCKS, rows.stop * ROW_BLOCKS)
            if self._holds_its_power(run, band, rows):
                self._settled[run] = True
            elif self._examine(band, blocks):
                progress = True
            else:
                self._settled[band] = True
            left = left[(middles[left] < band.start) | (middles[left] >= band.stop)]
        return progress

    def _band_at(self, rows: slice, column: int, width: int) -> slice | None:
        """The columns around a flash that are within 12 dB of it; None if it is gone."""
        frame = self._frame
        count = ROW_BLOCKS * (rows.stop - rows.start)
        excess = self.level[rows].sum(0) / count - self._usual
        cell = slice(column, column + width)
        if excess[cell].sum() < 0.25 * self._usual[cell].sum():
            return None
        for _ in range(3):
            level = smooth(excess, width)
            peak = cell.start + int(level[cell].argmax())
            noise = self._usual * np.float32(1.5 / np.sqrt(count * max(1, width / 2)))
            above = level > np.minimum(np.maximum(0.06 * level[peak], noise), 0.5 * level[peak])
            spans = runs(above)
            start, stop = spans[np.searchsorted(spans[:, 1], peak, "right")]
            cell = slice(max(frame.first_column, start - 1), min(frame.size, stop + 1))
            if (stop - start) // 4 <= width:
                break
            width = (stop - start) // 4
        return cell

    def _occupied_run(self, band: slice) -> slice:
        """`band` with whatever steady signals it touches."""
        busy = self._mean_power > 2 * self._floor
        busy[band] = True
        spans = runs(maximum_filter1d(busy, 3))
        return slice(*spans[np.searchsorted(spans[:, 1], band.start, "right")])

    def _holds_its_power(self, run: slice, band: slice, rows: slice) -> bool:
        """Whether a flash is only power moving about inside a signal: FM, or a Doppler shift."""
        whole = self._frame.blocks // ROW_BLOCKS
        spectrum = self.level[rows, run].mean(0) / ROW_BLOCKS
        change = spectrum - self._mean_power[run]
        gained = float(change[band.start - run.start : band.stop - run.start].sum())
        total = self.level[:whole, run].sum(1) / ROW_BLOCKS - self._floor[run].sum()
        always_on = total.min() > 0.4 * np.median(total) > 0.2 * self._floor[run].sum()
        lost = -float(np.minimum(change + self._floor[run], 0).sum())
        return bool(always_on and lost > 0.4 * gained)

    def _activity(self, band: slice, peak_blocks: range, other: slice | None = None) -> Activity:
        frame = self._frame
        blocks = range(self._before, frame.blocks)
        parts = [band] if other is None else [band, other]
        profile = sum(frame.power(blocks, part).sum(1, dtype=float) for part in parts)
        usual = sum(float(self._usual[part].sum()) for part in parts)
        profile = np.asarray(profile)
        profile[-frame.blocks :] /= np.repeat(self._gain, frame.row_blocks)
        if frame.previous is not None and frame.previous.gain is not None:
            profile[: -frame.blocks] /= np.repeat(frame.previous.gain, frame.previous.row_blocks)
        if self.blanked is not None:
            taken = self.blanked[:, band].mean(1) > 0.5
            profile[-frame.blocks :][np.repeat(taken, frame.row_blocks)] = usual
        usual = max(usual, float(smooth(profile[-frame.blocks :], 5).min()))
        bins = sum(part.stop - part.start for part in parts)
        return activity(frame, profile, usual, bins, peak_blocks, 30 * self._chance)

    def _spectrum(self, blocks: range) -> np.ndarray:
        """Mean power per bin while these blocks are on, from the rows that hold them."""
        frame = self._frame
        total, count = np.zeros(frame.size, np.float32), 0
        for part, level, first in ((frame.previous, None, self._before), (frame, self.level, 0)):
            if part is not None and blocks.start < first + part.blocks and blocks.stop > first:
                start, stop = max(0, blocks.start - first), min(part.blocks, blocks.stop - first)
                rows = slice(start // ROW_BLOCKS, -(-stop // ROW_BLOCKS))
                if level is None:
                    scale = np.ones(rows.stop - rows.start, np.float32)
                    total += (scale if part.gain is None else 1 / part.gain[rows]) @ part.row_power[
                        rows
                    ]
                else:
                    total += level[rows].sum(0)
                count += int(part.row_blocks[rows].sum())
        self._looks = count
        return total / np.float32(count)

    def _examine(self, band: slice, peak_blocks: range) -> bool:
        """Measure the bursts in `band`. False if what is there does not come in bursts."""
        frame = self._frame
        found = self._activity(band, peak_blocks)
        if len(found.intervals) > 3 and (other := self._other_tone(band, found)):
            together = self._activity(band, peak_blocks, other)
            if 2 * len(together.intervals) <= len(found.intervals):
                found = together
        carried = [burst for burst in self._carried if _overlap(burst.band, band)]
        # Without a burst carried over, the frame before has dealt with all but its last blocks.
        since = min([burst.blocks.start + self._before for burst in carried], default=-2)
        fresh = [blocks for blocks in found.intervals if blocks.stop > since]
        if not fresh:
            return False
        earlier = self._steady_in(band)
        if fresh[-1].start <= 0 and fresh[-1].stop >= frame.blocks:
            if carried and fresh[-1].start < -2:
                self._add_head(band, range(max(fresh[-1].start, since - 1), 1))
            self._carried = [burst for burst in self._carried if burst not in carried]
            self._settled[band] = True
            return bool(carried)
        if not (found.switched or (found.sparse and not earlier) or carried):
            return False
        if self._rests_on_a_carrier(band, found):
            return False
        self._carried = [burst for burst in self._carried if burst not in carried]

        measured = []
        for blocks in fresh[:_MOST_BURSTS]:
            tail = not carried and blocks.start < -2 and bool(earlier)
            blocks = range(0, blocks.stop) if tail else blocks
            if len(blocks):
                shape = self._shape(blocks, band)
                burst = measure_burst(frame, blocks, shape, self._floor_during(blocks), tail)
                measured.append((blocks, shape, burst, tail))
        keyed = self._keyed(found, measured, earlier)
        if keyed is not None:
            self.signals.append(keyed)
        last_safe = frame.blocks - HANG_S / frame.hop_s - 1
        for blocks, shape, burst, tail in measured:
            self._blank(blocks, band, shape)
            if keyed is not None:
                continue
            signal = burst and burst.description.signal
            lasting = signal is not None and (tail or self._is_lasting(signal, earlier))
            if blocks.stop >= last_safe and blocks.start > 0 and not lasting:
                self._memory.unfinished.append(Unfinished(blocks, band, shape))
            elif signal is not None:
                self.signals.append(as_steady(signal) if lasting else as_burst(signal))
        return True

    def _other_tone(self, band: slice, found: Activity) -> slice | None:
        """Where power goes while `band` is off, as the other tone of slow FSK."""
        frame = self._frame
        on = np.zeros(frame.blocks, bool)
        for blocks in found.intervals:
            on[max(0, blocks.start) : max(0, blocks.stop)] = True
        share = np.add.reduceat(on, np.arange(0, frame.blocks, ROW_BLOCKS)) / frame.row_blocks
        swing = (share - share.mean()).astype(np.float32) @ self.level
        width = band.stop - band.start
        sums = smooth(swing, width) * width
        lowest = int(sums.argmin())
        if -sums[lowest] < 0.3 * swing[band].sum() or band.start <= lowest < band.stop:
            return None
        return slice(max(0, lowest - width // 2), min(frame.size, lowest + width // 2 + 1))

    def _steady_in(self, band: slice) -> list[Signal]:
        low_hz, high_hz = self._frame.offset_hz(np.array([band.start - 1, band.stop]))
        return [
            signal
            for signal in self._memory.steady
            if low_hz - (half_hz := (signal.bandwidth_hz or 0) / 2)
            < signal.offset_hz
            < high_hz + half_hz
        ]

    def _rests_on_a_carrier(self, band: slice, found: Activity) -> bool:
        """Whether the silences still hold a carrier where the signal peaks, as a time station's do."""
        frame = self._frame
        off = np.ones(frame.blocks, bool)
        for blocks in found.intervals:
            off[max(0, blocks.start - 1) : max(0, blocks.stop + 1)] = False
        if off.sum() < 3 or band.stop - band.start > 9:
            return False
        power = frame.power(range(frame.blocks), band)
        quiet, loud = np.median(power[off], axis=0), power[~off].mean(0)
        peak = int(loud.argmax())
        floor = self._floor[band][peak]
        return bool(quiet[peak] > max(2.5 * floor, 1e-3 * loud[peak], 0.5 * quiet.max()))

    def _floor_during(self, blocks: range) -> np.ndarray:
        rows = slice(max(0, blocks.start) // ROW_BLOCKS, max(0, blocks.stop) // ROW_BLOCKS + 2)
        return self._floor * self._gain[rows].min()

    def _shape(self, blocks: range, band: slice) -> Shape:
        spectrum = self._spectrum(blocks)
        shape = burst_shape(self._frame, blocks, spectrum, self._usual, self._floor, band)
        shape.power *= self._looks / len(blocks)
        return shape

    def _add_head(self, band: slice, blocks: range) -> None:
        """Report the start of a signal that turned out to last."""
        shape = self._shape(blocks, band)
        burst = measure_burst(self._frame, blocks, shape, self._floor, False, to_end=True)
        if burst is not None:
            self.signals.append(as_steady(burst.description.signal))

    def _is_lasting(self, signal: Signal, earlier: list[Signal]) -> bool:
        """Whether a stretch of tone is a carrier coming or going, and no burst."""
        if signal.kind != "carrier":
            return False
        return signal.duration_s >= _LONGEST_TONE_BURST_S or any(
            before.kind == "carrier"
            and abs(before.offset_hz - signal.offset_hz) < 2 / signal.duration_s
            and signal.power < 30 * before.power
            for before in earlier
        )

    def _keyed(
        self,
        found: Activity,
        measured: list[tuple[range, Shape, Burst | None, bool]],
        earlier: list[Signal],
    ) -> Signal | None:
        """One carrier, if the bursts are plain tones that keep their phase, in a rhythm like Morse."""
        frame = self._frame
        whole = [burst for blocks, _, burst, _ in measured if burst and len(blocks) > 3]
        tones = [b for b in whole if b.solid and b.description.tone_share > 0.7]
        if not tones or len(tones) < 0.75 * len(whole):
            return None
        longest = max(tones, key=lambda burst: burst.description.signal.duration_s)
        signal = longest.description.signal
        gaps = [
            b.start - a.stop for a, b in zip(found.intervals, found.intervals[1:], strict=False)
        ]
        rhythm = bool(gaps) and min(gaps) <= 1.5 * max(map(len, found.intervals))
        known = any(before.kind == "carrier" for before in earlier) and self._is_lasting(
            signal, earlier
        )
        if signal.duration_s < _SHORTEST_ELEMENT_S or not (rhythm or known):
            return None
        if len(measured) == 1 and not known and not any(b.stop < 0 for b in found.intervals):
            return None
        shape = next(shape for _, shape, burst, _ in measured if burst is longest)
        band, density = slice_of(frame, range(frame.blocks), shape, self._floor)
        on = np.zeros(len(band.samples), bool)
        for _, _, burst, _ in measured:
            if burst is not None:
                element = burst.description.signal
                on[band.index(element.start_s) : band.index(element.end_s)] = True
        if on.sum() < 8:
            return None
        first, stop = int(on.argmax()), len(on) - int(on[::-1].argmax())
        if len(measured) > 1 and first < len(on) / 3 and stop > 2 * len(on) / 3:
            first, stop = 0, len(on)
        joined = describe(band, first, stop, density, on[first:stop])
        if joined is None or joined.tone_share < 0.7 or (joined.phase_noise > 0.05 and not known):
            return None
        return as_steady(joined.signal)

    def _blank(self, blocks: range, band: slice, shape: Shape) -> None:
        frame = self._frame
        start, stop = max(0, blocks.start - 1), min(frame.blocks, blocks.stop + 1)
        if stop <= start:
            return
        if self.blanked is None:
            self.level = self.level.copy()
            self.blanked = np.zeros(self.level.shape, bool)
            self._claimed = np.zeros(self.level.shape, bool)
        rows = slice(start // ROW_BLOCKS, -(-stop // ROW_BLOCKS))
        owned = shape.owned.copy()
        owned[band] = True
        # Each edge splatters over the band, falling with the square of the distance.
        distance = np.maximum(abs(np.arange(frame.size, dtype=np.float32) - shape.centre), 1)
        half_width = (shape.columns.stop - shape.columns.start) / 2
        splatter = shape.power * max(1.0, half_width / 8) / distance**2
        if frame.clipped_rows[rows].any():
            splatter = np.maximum(splatter, shape.power / 2)  # Clipping makes products anywhere.
        reached = np.flatnonzero(owned | (splatter > self._usual))
        view = slice(reached[0], reached[-1] + 1)
        usual = self._usual[view] * frame.row_blocks[rows, None].astype(np.float32)
        level = self.level[rows, view]
        claimed = owned[view] | (level < 3 * (usual + splatter[view]))
        self._claimed[rows, view] |= claimed
        loud = level.mean(0) > 1.5 * usual.mean(0)
        self.blanked[rows, view] |= claimed & (loud | (level > 5 * usual))
        np.copyto(level, usual, where=claimed & (loud | owned[view] | (level > 2 * usual)))


def finish_bursts(
    frame: Spectrogram | None, unfinished: list[Unfinished], floor: np.ndarray
) -> list[Signal]:
    """Measure bursts as far as they go in their own frame."""
    if frame is None:
        return []
    bursts = [measure_burst(frame, each.blocks, each.shape, floor, False) for each in unfinished]
    return [as_burst(burst.description.signal) for burst in bursts if burst]


def as_burst(signal: Signal) -> Signal:
    signal.kind, signal.drift_hz_per_s = "burst", None
    signal.flags = ()
    return signal


def as_steady(signal: Signal) -> Signal:
    if signal.kind == "carrier":
        signal.bandwidth_hz = None
    return signal


def _overlap(one: slice, other: slice) -> bool:
    return one.start < other.stop and other.start < one.stop
