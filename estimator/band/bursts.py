"""Finds what is switched on and off, measures it, and wipes it for the stages that follow."""

from dataclasses import dataclass, field

import numpy as np

from .burstshape import Shape, burst_shape, measure_burst
from .canvas import Canvas
from .flashes import Flashes, find_flashes
from .keying import keyed_carrier
from .outline import (
    NARROW_BINS,
    activity_in,
    band_at,
    holds_its_power,
    is_seen_again,
    is_spread,
    other_tone,
    rests_on_a_carrier,
    run_around,
    skirts,
    with_its_path,
)
from .signal import Signal
from .spectrogram import Spectrogram
from .switching import HANG_S, Activity
from .transform import ROW_BLOCKS

_PASSES = 4
_MOST_EXAMINED = 60
_MOST_BURSTS = 400
_NEARLY_ALWAYS = 0.93
_LAST_MOMENT = 0.2
_LONGEST_TONE_BURST_S = 1.0
_STEADY_MEMORY_FRAMES = 3


@dataclass(eq=False)
class Unfinished:
    """A burst that was still on when its frame ended. Blocks count from that frame's start."""

    blocks: range
    band: slice
    shape: Shape
    signal: Signal | None = None
    """What has been measured of it so far. None if it looks like a stronger burst's spur."""


@dataclass
class BurstMemory:
    unfinished: list[Unfinished] = field(default_factory=list)
    steady: list[Signal] = field(default_factory=list)
    """The carriers and modulated signals of the last few frames."""

    def remember(self, frame: Spectrogram, signals: list[Signal]) -> None:
        oldest_s = frame.end_s - _STEADY_MEMORY_FRAMES * frame.duration_s
        self.steady = [signal for signal in self.steady if signal.t_s > oldest_s]
        self.steady += [s for s in signals if s.kind != "burst" and "sideband" not in s.flags]


def find_bursts(
    canvas: Canvas, memory: BurstMemory, false_alarms: float
) -> tuple[list[Signal], list[Signal]]:
    """Bursts, with the heads and tails of signals that last; and keyed carriers, left unwiped."""
    return _Search(canvas, memory, false_alarms).run()


def finish_bursts(unfinished: list[Unfinished]) -> list[Signal]:
    """The bursts as far as they went in their own frame."""
    return [_as_burst(each.signal) for each in unfinished if each.signal]


class _Search:
    def __init__(self, canvas: Canvas, memory: BurstMemory, false_alarms: float) -> None:
        self._canvas, self._frame, self._memory = canvas, canvas.frame, memory
        self._chance = false_alarms / (2 * canvas.level.size)
        self._carried, memory.unfinished = memory.unfinished, []
        self._signals: list[Signal] = []
        self._keyed: list[Signal] = []
        self._edges: list[tuple[int, float, float]] = []
        self._seen: list[tuple[range, Shape]] = []
        self._examined = 0

    def run(self) -> tuple[list[Signal], list[Signal]]:
        canvas, frame = self._canvas, self._frame
        while self._carried and frame.previous:
            burst, shift = self._carried[0], frame.first_block
            blocks = range(burst.blocks.start + shift, burst.blocks.stop + shift)
            self._examine(with_its_path(self._canvas, burst.band), blocks)
            if burst in self._carried:
                self._carried.remove(burst)
                self._signals += finish_bursts([burst])
        for _ in range(_PASSES):
            levels = canvas.levels()
            flashes = find_flashes(
                frame, levels, canvas.bar, canvas.usual, canvas.settled, self._chance
            )
            if not self._examine_all(flashes):
                break
        return _without_parts(self._signals), self._keyed

    def _examine_all(self, flashes: Flashes) -> bool:
        """True if anything was wiped, so that weaker bursts may now show."""
        canvas, progress = self._canvas, False
        middles = flashes.columns + flashes.widths // 2
        left = np.arange(len(flashes))
        band = slice(0, 0)
        while self._examined < _MOST_EXAMINED and len(self._signals) < _MOST_BURSTS:
            if band is not None:
                left = left[~canvas.settled[middles[left]]]
                if canvas.wiped is not None:
                    rows = flashes.rows[left] + flashes.heights[left] // 2
                    left = left[~canvas.wiped[rows, middles[left]]]
            if not len(left):
                break
            seed, left = int(left[0]), left[1:]
            rows = slice(flashes.rows[seed], flashes.rows[seed] + flashes.heights[seed])
            band = band_at(
                self._canvas, rows, int(flashes.columns[seed]), int(flashes.widths[seed])
            )
            if band is None:
                continue
            self._examined += 1
            run = run_around(self._canvas, band)
            if holds_its_power(self._canvas, run, band, rows):
                # FM's rare peaks reach well past where its mean spectrum ends.
                margin = (run.stop - run.start) * 2 // 5 * is_spread(self._canvas, run)
                canvas.settle(slice(max(0, run.start - margin), run.stop + margin))
            elif not is_seen_again(canvas, band, rows):
                blocks = range(
                    rows.start * ROW_BLOCKS, min(self._frame.blocks, rows.stop * ROW_BLOCKS)
                )
                progress |= self._examine(band, blocks)
            left = left[(middles[left] < band.start) | (middles[left] >= band.stop)]
        return progress

    def _examine(self, band: slice, peak_blocks: range) -> bool:
        """Measure the bursts in `band`. False if what is there does not come in bursts."""
        band, found, shape = self._outline(band, peak_blocks)
        in_bursts = self._take_bursts(band, found, shape, peak_blocks)
        if not in_bursts:
            self._canvas.settle(skirts(self._canvas, band))
        return in_bursts

    def _take_bursts(
        self, band: slice, found: Activity, shape: Shape | None, peak_blocks: range
    ) -> bool:
        frame = self._frame
        carried = [
            b for b in self._carried if b.band.start < band.stop and band.start < b.band.stop
        ]
        # Without a burst carried over, the frame before has dealt with all but its last blocks.
        since = min([burst.blocks.start + frame.first_block for burst in carried], default=0)
        fresh = [
            pair
            for pair in zip(found.intervals, found.extents, strict=True)
            if pair[0].stop > since
        ]
        if not fresh:
            return False
        self._carried = [burst for burst in self._carried if burst not in carried]
        power = float(self._canvas.mean[band].sum()) / max(found.duty, 0.1)
        edges = [at for blocks, _ in fresh for at in (blocks.start, blocks.stop)]
        self._edges += [(at, (band.start + band.stop) / 2, power) for at in edges]
        earlier = self._steady_in(band)
        # On for all but a moment, it is a steady signal.
        on = found.mask(frame.blocks, 0)
        if (on[0] or on[-1]) and on.mean() > _NEARLY_ALWAYS:
            first = found.holding(range(1))
            if carried and first and first.start < -2:
                # The start of a signal that turned out to last.
                head = range(max(first.start, since - 1), 1)
                if signal := measure_burst(
                    frame, head, carried[0].shape, self._canvas.floor, to_end=True
                ):
                    self._signals.append(_as_steady(signal))
            return False
        if band.stop - band.start < NARROW_BINS:
            if not carried and rests_on_a_carrier(self._canvas, band, found):
                return False
            known = [signal for signal in earlier if signal.kind == "carrier"]
            if found.silent and (known or not shape or shape.plain):
                first_block = max(frame.first_block, since - 1) if carried else 0
                if keyed := keyed_carrier(self._canvas, band, found, first_block, known):
                    self._keyed.append(keyed)
                    return False
        talking = any(signal.kind == "modulated" for signal in earlier)
        # The last moment of a signal that fades out must not pass for a whole gate of it.
        dying = found.silent and len(fresh) == 1 and on[0] and on.mean() < _LAST_MOMENT
        ending = (bool(carried) or dying) and not talking
        if not (found.switched or (found.sparse and not earlier) or ending):
            return False
        seen = found.holding(peak_blocks)
        for blocks, extent in fresh[:_MOST_BURSTS]:
            tail = not carried and blocks.start < -2 and bool(earlier)
            blocks = range(0, blocks.stop) if tail else blocks
            own = (
                shape
                if shape and blocks == seen and len(blocks) > 16
                else self._shape(blocks, band)
            )
            self._add(blocks, extent, band, own, tail, earlier)
        return True

    def _outline(self, band: slice, peak_blocks: range) -> tuple[slice, Activity, Shape | None]:
        """The band and the times of the whole signal, and its shape if `band` held all of it."""
        chance = 30 * self._chance  # A flash has already picked the place.
        found = activity_in(self._canvas, [band], peak_blocks, chance)
        seen = found.holding(peak_blocks)
        shape = self._shape(seen, band, round(HANG_S / self._frame.hop_s / 2)) if seen else None
        # A flash may show only the tone that FM or FSK dwelt on.
        if shape and shape.body.stop - shape.body.start > 1.3 * (band.stop - band.start) + 2:
            wider = slice(min(band.start, shape.body.start), max(band.stop, shape.body.stop))
            together, shape = activity_in(self._canvas, [wider], peak_blocks, chance), None
            # Two keyed signals are on for longer than one, but do not fill each other's gaps.
            if 2 * len(together.intervals) <= max(6, len(found.intervals)) or (
                together.duty < 1.2 * found.duty
            ):
                band, found = wider, together
        if len(found.intervals) > 3 and (other := other_tone(self._canvas, band, found)):
            together = activity_in(self._canvas, [band, other], peak_blocks, chance)
            if 2 * len(together.intervals) <= len(found.intervals):
                band = slice(min(band.start, other.start), max(band.stop, other.stop))
                found, shape = together, None
        return band, found, shape

    def _add(
        self,
        blocks: range,
        extent: range,
        band: slice,
        shape: Shape,
        tail: bool,
        earlier: list[Signal],
    ) -> None:
        """Report one stretch, or keep it for the next frame if it may go on."""
        canvas, frame = self._canvas, self._frame
        if shape.power <= 0:
            return
        canvas.wipe(extent, band, shape)
        may_go_on = blocks.start > 0 and blocks.stop >= frame.blocks - HANG_S / frame.hop_s - 1
        if self._is_static(blocks, shape) or any(
            shape.is_made_by(other, blocks, during, frame) for during, other in self._seen
        ):
            if may_go_on:
                self._memory.unfinished.append(Unfinished(blocks, band, shape))
            return
        self._seen.append((extent if len(extent) > len(blocks) + 6 else blocks, shape))
        gain = canvas.gain[max(0, blocks.start) // ROW_BLOCKS] if blocks.stop > 0 else 1
        signal = measure_burst(frame, blocks, shape, canvas.floor * gain, from_start=tail)
        lasting = signal is not None and (tail or _is_carrier(signal, earlier))
        if may_go_on and not lasting:
            self._memory.unfinished.append(Unfinished(blocks, band, shape, signal))
        elif signal is not None:
            self._signals.append(_as_steady(signal) if lasting else _as_burst(signal))

    def _is_static(self, blocks: range, shape: Shape) -> bool:
        """Whether this is a faint crash over the whole passband, or a stronger signal's click."""
        canvas = self._canvas
        passband = canvas.floor[self._frame.first_column :] > 0.03 * canvas.passband
        wide = shape.body.stop - shape.body.start > 0.7 * passband.sum()
        if wide and shape.power < 5 * canvas.floor[shape.body].sum():
            return True

        def is_click(column: float, power: float) -> bool:
            # A click falls with the square of the distance, so a tone far out stands over it.
            share = min(0.01, 10 / max(abs(column - shape.centre), 1) ** 2) if shape.plain else 0.05
            return shape.power < share * power

        return len(blocks) <= 5 and any(
            blocks.start - 2 <= at <= blocks.stop + 2 and is_click(column, power)
            for at, column, power in self._edges
        )

    def _shape(self, blocks: range, band: slice, margin: int = 0) -> Shape:
        canvas, frame = self._canvas, self._frame
        around = range(
            max(frame.first_block, blocks.start - margin), min(frame.blocks, blocks.stop + margin)
        )
        spectrum, looks = canvas.spectrum(around)
        shape = burst_shape(
            frame, around, spectrum, canvas.usual, canvas.floor, canvas.taken(around), band
        )
        shape.power *= looks / len(blocks)
        return shape

    def _steady_in(self, band: slice) -> list[Signal]:
        low_hz, high_hz = self._frame.offset_hz(np.array([band.start - 1, band.stop])).tolist()
        middle_hz, half_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / 2
        return [
            signal
            for signal in self._memory.steady
            if abs(signal.offset_hz - middle_hz) < half_hz + (signal.bandwidth_hz or 0) / 2
        ]


def _without_parts(signals: list[Signal]) -> list[Signal]:
    """Leave out toneless bursts that lie within the band and the time of a stronger one."""
    if len(signals) < 2:
        return signals
    t_s, duration_s, offset_hz, width_hz, power = np.array(
        [(s.t_s, s.duration_s, s.offset_hz, s.bandwidth_hz or 0, s.power) for s in signals]
    ).T
    within = abs(t_s[:, None] - t_s) < duration_s / 2 - 0.3 * duration_s[:, None]
    within &= (abs(offset_hz[:, None] - offset_hz) < width_hz / 2) & (power[:, None] < power)
    return [
        signal
        for signal, is_part in zip(signals, within.any(1), strict=True)
        if not (is_part and signal.kind == "burst" and signal.phase_rad is None)
    ]


def _is_carrier(signal: Signal, earlier: list[Signal]) -> bool:
    """Whether a stretch of tone is a carrier coming or going, and no burst."""
    slack_hz = 3 / signal.duration_s + 4 * signal.sigma_hz
    plain = (signal.bandwidth_hz or 0) < 100 + 60 / signal.duration_s
    return (
        signal.kind == "carrier"
        and plain
        and (
            signal.duration_s >= _LONGEST_TONE_BURST_S
            or any(one.kind == "carrier" and one.leads_to(signal, slack_hz) for one in earlier)
        )
    )


def _as_burst(signal: Signal) -> Signal:
    signal.kind, signal.drift_hz_per_s, signal.flags = "burst", None, ()
    return signal


def _as_steady(signal: Signal) -> Signal:
    if signal.kind == "carrier":
        signal.bandwidth_hz = None
    return signal
