"""Everything in one frame."""

import math

import numpy as np

from .carriers import carriers
from .floor import noise_floor
from .linesearch import find_lines
from .signal import Signal
from .spectrogram import Spectrogram


class FrameAnalyzer:
    def __init__(self, false_alarms_per_frame: float) -> None:
        self._false_alarms = false_alarms_per_frame
        self.floor: np.ndarray | None = None

    def analyse(self, frame: Spectrogram, last: bool) -> list[Signal]:
        if frame.blocks < 8:
            return []
        power = frame.mean_power()
        floor = noise_floor(power, frame.blocks, frame.real)
        threshold = math.log(frame.spectra.size * 4 / self._false_alarms)
        fit = find_lines(frame, power, floor, None, threshold)
        power[fit.residual.columns] = fit.residual.mean_power()
        self.floor = floor = noise_floor(power, frame.blocks, frame.real)
        return carriers(fit, floor)
