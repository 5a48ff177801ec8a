"""One frame through the stages: noise, detect, relate, track and measure."""

from typing import NamedTuple

import numpy as np

from ..detect import LastingSpectrum, detect
from ..measure import measure
from ..noise.model import NoiseModel, model_noise
from ..relate import Group, group_components
from ..signal import Signal
from ..spectra.plan import Plan
from ..spectra.spectrogram import Spectrogram
from ..track import Tracker

_SHEDDING_FRAMES = 8
"""While load is shed, one frame in so many is searched in full."""


class Analysis(NamedTuple):
    signals: list[Signal]
    noise: NoiseModel
    clear: np.ndarray
    """For each bin, the share of the time that no burst claimed."""


class FrameAnalyzer:
    """Takes the frames of a stream at one tuning, in order.

    Only the noise model, the lasting spectrum and the tracker's emitters cross frames.
    """

    def __init__(self, plan: Plan, tracker: Tracker) -> None:
        self._false_alarms = plan.false_alarms_per_gate / max(1, plan.frames_per_gate)
        self._rounding_power = plan.rounding_power
        self._noise: NoiseModel | None = None
        self._lasting = LastingSpectrum()
        self._tracker = tracker

    def analyse(
        self, frame: Spectrogram, bursts_only: bool = False, load_shedding: bool = False
    ) -> Analysis:
        """The frame's rows, with those of bursts that began in the frame before."""
        earlier = [] if frame.previous else self.finish()
        load_shedding &= round(frame.start_s / frame.duration_s) % _SHEDDING_FRAMES > 0

        expected = self._tracker.expected(frame)
        noise = self._noise = model_noise(frame, self._noise, self._rounding_power)
        found = detect(
            noise, self._lasting, expected, self._false_alarms, load_shedding, bursts_only
        )
        groups = group_components(noise, found.components, self._tracker.take_open(), expected)
        rows = self._rows(noise, found.claimed, groups, last=False, may_name=not load_shedding)
        return Analysis(earlier + rows, noise, found.clear)

    def finish(self) -> list[Signal]:
        """The stream breaks here: the rows of the bursts that were waiting for the next frame."""
        if self._noise is None or not (groups := self._tracker.take_open()):
            return []
        unclaimed = np.zeros_like(self._noise.frame.row_power)
        return self._rows(self._noise, unclaimed, groups, last=True, may_name=True)

    def _rows(
        self,
        noise: NoiseModel,
        claimed: np.ndarray,
        groups: list[Group],
        last: bool,
        may_name: bool,
    ) -> list[Signal]:
        transmissions = self._tracker.assign(noise.frame, groups, last)
        measured = measure(noise, claimed, transmissions, may_name)
        in_time = sorted(measured, key=lambda each: each[1].t_s)
        return [self._tracker.learn(noise.frame, *each) for each in in_time]
