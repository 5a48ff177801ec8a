"""Everything in one frame: first what is switched, then the lines, then what those leave."""

import math

import numpy as np
from scipy.special import ndtri

from .bursts import BurstMemory, BurstSearch, finish_bursts
from .carriers import settled_lines
from .echoes import flag_images, is_sideband
from .flashes import common_gain, pyramid
from .floor import noise_floor
from .linesearch import find_lines
from .signal import Signal
from .spectrogram import Spectrogram
from .spread import Remainder, find_spread
from .transform import ROW_BLOCKS

_IMPULSE_GAIN = 2.0


class FrameAnalyzer:
    """Takes the frames of an unbroken stream in order."""

    def __init__(self, false_alarms_per_frame: float) -> None:
        # Shared by the three searches: bursts, lines and spread signals.
        self._false_alarms = false_alarms_per_frame / 3
        self._memory = BurstMemory()
        self.frame: Spectrogram | None = None
        self.floor: np.ndarray | None = None

    def analyse(self, frame: Spectrogram) -> tuple[list[Signal], list[float]]:
        """The frame's signals, and those from the frame before that had to wait for it."""
        level, levels, gain = _without_gain_changes(frame)
        power = _mean(level, frame)
        floor = noise_floor(power, frame.blocks, frame.real)
        bursts = BurstSearch(frame, level, gain, floor, self._memory, self._false_alarms)
        bursts.run(levels, power)
        level, blanked = bursts.level, bursts.blanked
        if blanked is not None:
            power = _mean(level, frame)
            floor = noise_floor(power, frame.blocks, frame.real)
        impulses = gain > _IMPULSE_GAIN
        if 0 < impulses.mean() < 0.25:
            blanked = impulses[:, None] | (
                np.zeros(level.shape, bool) if blanked is None else blanked
            )

        threshold = math.log(4 * frame.spectra.size / self._false_alarms)
        fit = find_lines(frame, power, floor, blanked, threshold)
        if len(fit.lines):
            power = fit.power_left(power, None if frame.gain is None else gain)
            floor = noise_floor(power, frame.blocks, frame.real, fit.least_power)
        lines = settled_lines(fit, floor)
        rest = Remainder(frame, level, blanked, power - floor, floor, lines)
        sigmas = -float(ndtri(min(0.1, self._false_alarms / frame.size / 4)))
        spread, absorbed = find_spread(rest, sigmas)

        signals = [line for index, line in enumerate(lines) if index not in absorbed]
        others = spread + bursts.signals
        parents = [
            s for s in signals + others if s.kind == "carrier" and not s.flags.count("sideband")
        ]
        signals += [signal for signal in others if not is_sideband(frame, signal, parents)]
        self._memory.remember(frame, signals)
        self.frame, self.floor = frame, floor
        return _flagged(frame, signals), []

    def finish(self) -> list[Signal]:
        """The stream breaks here: measure the bursts that were still on."""
        memory, self._memory = self._memory, BurstMemory()
        if self.frame is None or self.floor is None:
            return []
        return _flagged(self.frame, finish_bursts(self.frame, memory.unfinished, self.floor))


def _mean(level: np.ndarray, frame: Spectrogram) -> np.ndarray:
    return np.ones(len(level), np.float32) @ level / np.float32(frame.blocks)


def _without_gain_changes(frame: Spectrogram) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    levels = pyramid(frame.row_power)
    gain = common_gain(frame, levels)
    if (gain != 1).any():
        frame.gain = gain
        levels = [level / gain[:, None] for level in levels]
    return levels[0], levels, gain


def _flagged(frame: Spectrogram, signals: list[Signal]) -> list[Signal]:
    flag_images(frame, signals)
    clipped_s = frame.time_s(ROW_BLOCKS * (np.flatnonzero(frame.clipped_rows) + 0.5))
    if frame.previous is not None:
        before = np.flatnonzero(frame.previous.clipped_rows) + 0.5
        clipped_s = np.r_[frame.previous.time_s(ROW_BLOCKS * before), clipped_s]
    slack_s = ROW_BLOCKS * frame.hop_s / 2
    for signal in signals:
        if not frame.real and signal.could_be_dc:
            signal.flag("dc")
        if len(clipped_s) and abs(clipped_s - signal.t_s).min() < signal.duration_s / 2 + slack_s:
            signal.flag("clipped")
    return signals
