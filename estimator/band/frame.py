"""Everything in one frame: first what is switched, then the lines, then what those leave."""

import math

import numpy as np
from scipy.special import ndtri

from .bursts import BurstMemory, find_bursts, finish_bursts
from .canvas import Canvas
from .carriers import settled_lines
from .echoes import FAINT_GLIDING, flag_images, flag_keying_lines, is_sideband
from .floor import noise_floor
from .linesearch import find_lines
from .plan import Plan
from .remainder import Remainder
from .signal import Signal
from .spectrogram import Spectrogram
from .spread import find_spread
from .transform import ROW_BLOCKS

_MOST_GLIDING = 16


class FrameAnalyzer:
    """Takes the frames of an unbroken stream in order."""

    def __init__(self, plan: Plan) -> None:
        # Shared by the three searches: bursts, lines and spread signals.
        self._false_alarms = plan.false_alarms_per_gate / max(1, plan.frames_per_gate) / 3
        self._rounding_power = plan.rounding_power
        self._memory = BurstMemory()
        self.frame: Spectrogram | None = None
        self.floor: np.ndarray | None = None

    def analyse(self, frame: Spectrogram) -> list[Signal]:
        """The frame's signals, and those from the frame before that had to wait for it."""
        canvas = Canvas(frame, self._rounding_power)
        switched, keyed = find_bursts(canvas, self._memory, self._false_alarms)
        power, clear_share = canvas.between_bursts()
        floor, blanked = canvas.floor, canvas.blanked()
        if canvas.wiped is not None:
            floor = noise_floor(frame, power)

        threshold = math.log(4 * frame.spectra.size / self._false_alarms)
        fit = find_lines(frame, power, floor, blanked, threshold, canvas.least_line)
        if len(fit.lines):
            power = fit.power_left(power)
        if fit.residual.touched.sum() > frame.size / 20 or fit.least_power > floor.min():
            floor = noise_floor(frame, power, fit.least_power)
        lines, of = settled_lines(fit, power, floor)
        bar = np.maximum(floor, canvas.least)
        rest = Remainder(frame, canvas.level, blanked, clear_share, power - bar, bar, lines, of)
        sigmas = -float(ndtri(min(0.1, self._false_alarms / frame.size / 4)))
        spread, absorbed = find_spread(rest, sigmas)

        signals = [
            line
            for index, line in enumerate(lines)
            if index not in absorbed
            # What a strong neighbour's misfit made of it may be gone after the last fit.
            and line.power * line.duration_s > 0.7 * threshold * line.noise_density
        ]
        keyed = [carrier for carrier in keyed if not _is_outdone(carrier, signals + spread)]
        for carrier in keyed:
            signals, spread = _beside_keyed(carrier, signals, spread, frame)
        # What was carried over from the frame before may have been reported there as a line.
        reported = [s for s in self._memory.steady if s.kind == "carrier" and s.bound_hz]
        whole = signals + spread + keyed + reported
        switched = [signal for signal in switched if not _is_swell_of(signal, whole, frame)]
        waiting = [burst.signal for burst in self._memory.unfinished if burst.signal]
        spread = [s for s in spread if not _is_left_over(s, switched + waiting, frame)]
        flag_keying_lines(signals, switched, self._memory.steady)
        others = spread + switched + keyed
        parents = [s for s in signals + others if s.kind == "carrier" and "sideband" not in s.flags]
        gliding = [line for line in signals if _glides_like_speech(line)]
        still = [s for s in parents if abs(s.drift_hz_per_s or 0) <= 5] if gliding else []
        for line in gliding[:_MOST_GLIDING]:
            if is_sideband(frame, line, still):
                line.flag("sideband")
        signals += [signal for signal in others if not is_sideband(frame, signal, parents)]
        self._memory.remember(frame, signals)
        self.frame, self.floor = frame, floor
        return _flagged(frame, signals)

    def forget(self) -> None:
        self._memory = BurstMemory()

    def finish(self) -> list[Signal]:
        """The stream breaks here: measure the bursts that were still on."""
        memory = self._memory
        self.forget()
        if self.frame is None:
            return []
        carriers = [signal for signal in memory.steady if signal.kind == "carrier"]
        bursts = finish_bursts(memory.unfinished)
        return _flagged(self.frame, [s for s in bursts if not is_sideband(self.frame, s, carriers)])


def _glides_like_speech(line: Signal) -> bool:
    """A strong, clean chirp does not: as a sideband it would have had its twin fitted."""
    clean = (
        line.sigma_hz < 1.5 * line.bound_hz
        and line.power * line.duration_s > FAINT_GLIDING * line.noise_density
    )
    return abs(line.drift_hz_per_s or 0) > 5 and not clean and "sideband" not in line.flags


def _is_left_over(signal: Signal, bursts: list[Signal], frame: Spectrogram) -> bool:
    """Whether a hump is only what wiping left of the soft edge of something far stronger."""
    brief = signal.duration_s < 0.5 * frame.duration_s
    energy = signal.power * signal.duration_s
    return any(
        abs(signal.offset_hz - burst.offset_hz)
        < max(2 * frame.bin_hz, (burst.bandwidth_hz or 0) / 2)
        and energy < (0.05 if brief else 0.003) * burst.power * burst.duration_s
        and burst.duration_s > 0.03 * frame.duration_s
        for burst in bursts
    )


def _is_outdone(carrier: Signal, steady: list[Signal]) -> bool:
    """Whether the same carrier was measured from far more of its energy, or fits far better."""
    return any(
        other.kind == "carrier"
        and abs(other.offset_hz - carrier.offset_hz) < 2 / carrier.duration_s
        and (
            other.power * other.duration_s > 2 * carrier.power * carrier.duration_s
            or other.sigma_hz < min(0.1 * carrier.sigma_hz, 1.5 * other.bound_hz)
        )
        for other in steady
    )


def _beside_keyed(
    carrier: Signal, lines: list[Signal], spread: list[Signal], frame: Spectrogram
) -> tuple[list[Signal], list[Signal]]:
    """Leave out what is only a keyed carrier seen again, as a line or as a hump."""

    def apart_hz(other: Signal) -> float:
        return abs(other.offset_hz - carrier.offset_hz)

    lines = [
        line
        for line in lines
        if apart_hz(line) > frame.bin_hz
        or (apart_hz(line) > 2 / carrier.duration_s and not line.flags)
    ]
    return lines, [s for s in spread if apart_hz(s) > frame.bin_hz + (s.bandwidth_hz or 0) / 4]


def _is_swell_of(signal: Signal, steady: list[Signal], frame: Spectrogram) -> bool:
    """Whether what looked switched is only a loud moment of something that was there all along."""
    slack_hz = 2 / signal.duration_s + 3 * signal.sigma_hz
    for other in steady:
        apart_hz = abs(other.offset_hz - signal.offset_hz)
        if other.kind == "carrier":
            moved_hz = (other.drift_hz_per_s or 0) * (signal.t_s - other.t_s)
            apart_hz = min(apart_hz, abs(other.offset_hz + moved_hz - signal.offset_hz))
            near = apart_hz < min(slack_hz + 3 * other.sigma_hz, frame.bin_hz)
            near &= other.power > 0.003 * signal.power
        else:
            near = apart_hz < (other.bandwidth_hz or 0) and other.power > 30 * signal.power
        earliest_s = other.start_s - (other.kind != "carrier") * frame.duration_s
        if near and earliest_s < signal.t_s < other.end_s:
            return True
    return False


def _flagged(frame: Spectrogram, signals: list[Signal]) -> list[Signal]:
    flag_images(frame, signals)
    clipped_s = frame.time_s(ROW_BLOCKS * (np.flatnonzero(frame.clipped_rows) + 0.5))
    if frame.previous is not None:
        before = np.flatnonzero(frame.previous.clipped_rows) + 0.5
        clipped_s = np.r_[frame.previous.time_s(ROW_BLOCKS * before), clipped_s]
    slack_s = ROW_BLOCKS * frame.hop_s / 2
    dc_reach_hz = 0 if frame.real else 4 * frame.bin_hz
    for signal in signals:
        if abs(signal.offset_hz) < dc_reach_hz and signal.could_be_dc:
            signal.flag("dc")
        if len(clipped_s) and abs(clipped_s - signal.t_s).min() < signal.duration_s / 2 + slack_s:
            signal.flag("clipped")
    return signals
