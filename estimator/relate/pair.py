"""Two groups that may be related, and their geometry, which only proposes a relation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..detect import Component, Expected
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram
from .group import Group

# A statistic scores its own sigmas. A test that only passes or fails has one of these scores.
LEAST_SIGMAS = 4.5
"""Independent signals reach this once in 25 000 pairs. Any other relation takes precedence."""
LIKELY = 4.8
"""A clear statistic for another relation takes precedence."""
SURE = 9.0
"""Two outlines of the same power. No statistic between two bands can reach it."""

VOICE_CHANNEL_HZ = 3000.0
"""The tones of slow FSK and the formants of a voice lie no further apart."""
LOWEST_AUDIO_HZ = 70.0
"""Lines that lie closer to a carrier are stations on its channel, and no sidebands."""
FURTHEST_LOBE = 5.0
"""From a signal, in its widths."""
DURING = 0.8
"""The share of its time that an effect spends within that of its cause."""

_PURE_SNR = 1000.0
"""A line that is this strong and keeps to its bound is a carrier, even if it drifts."""


@dataclass(frozen=True)
class Context:
    """What the tests may consult besides the two groups."""

    noise: NoiseModel
    line_hz: np.ndarray
    line_power: np.ndarray
    expected: Expected

    def expects(self, line: Component) -> bool:
        """True if a known carrier should lie there."""
        return bool((abs(self.expected.carriers_hz - line.centre_hz) < line.width_hz).any())


def is_clean(frame: Spectrogram, tone: Signal) -> bool:
    """True if a line is a carrier beyond doubt: it lasts, and is still or strong."""
    is_pure = tone.sigma_hz < 2 * tone.bound_hz and not tone.flags
    lasts = tone.duration_s == frame.duration_s
    return is_pure and lasts and (tone.is_still or tone.snr > _PURE_SNR)


class Edges(NamedTuple):
    shared: int
    """How many of two patches' starts and ends are together, other than at a frame's edge."""
    are_timed: bool
    """Both are shared, and the two last long enough for that to be no chance."""


class Pair:
    """`weak` and `strong` are the outlines of the two groups."""

    def __init__(self, weaker: Group, stronger: Group, context: Context) -> None:
        self.weaker, self.stronger, self.context = weaker, stronger, context
        self.weak, self.strong = weak, strong = weaker.whole, stronger.whole
        self.noise, self.frame = context.noise, context.noise.frame
        self.shapes = {weak.shape, strong.shape}
        self.gap_hz, self.gap_s = weak.gap_hz(strong), weak.gap_s(strong)
        self.apart_hz = abs(weak.centre_hz - strong.centre_hz)
        self.level_ratio = weaker.level / stronger.level
        self.energy_ratio = weak.energy / strong.energy
        self.share_during = weak.share_during(strong)

    @property
    def are_side_by_side(self) -> bool:
        """True if most of the weaker's band lies outside the stronger's."""
        return self.gap_hz >= -self.weak.width_hz / 2

    def edges(self) -> Edges:
        """Those that the weaker shares with the stronger."""
        weak, strong, frame = self.weak, self.strong, self.frame
        slack_s = weak.slack_s + strong.slack_s
        shared = sum(
            abs(own_s - other_s) <= slack_s and own_s not in (frame.start_s, frame.end_s)
            for own_s, other_s in ((weak.start_s, strong.start_s), (weak.end_s, strong.end_s))
        )
        is_cut_short = weak.end_s == frame.start_s < strong.end_s
        return Edges(shared, strong.duration_s > 2.5 * slack_s and shared + is_cut_short >= 2)
