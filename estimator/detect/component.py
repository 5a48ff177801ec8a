"""What the detectors are told, and what they find."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from ..dsp.profiles import centroid, low_quantile, mean, quantiles, smooth
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.hann import NOISE_BINS

Shape = Literal["line", "narrow", "band", "swell", "burst", "crash"]
"""A line is a coherent tone. A narrow band lies within one bin, and a band over several; both
stay on. A swell comes and goes softly, and a burst is switched. A crash is a rise of the noise."""

SHORTEST_DOT_S = 0.02
"""Morse at 60 words a minute."""

SHARP_HZ = 12.0
"""The widest core of a carrier, keyed or not."""

PROMINENT = 8.0
"""A patch's density over that beside it. Splatter has lobes of up to half that."""
ISOLATED = 10 * PROMINENT
"""The same for a patch with next to nothing beside it, as no lobe or splatter has."""

_SMOOTH_BLOCKS = 64
"""A mean spectrum of so many blocks scatters by an eighth."""
_WINDOW_CORE_BINS = 1.8
"""The width that holds 80% of a pure tone's power in Hann bins."""


@dataclass(frozen=True, slots=True, eq=False)
class Component:
    """A patch of power in time and frequency. One transmitter may make many."""

    shape: Shape
    start_s: float
    end_s: float
    low_hz: float
    high_hz: float
    centre_hz: float
    """The centre of its power."""
    core_hz: float
    """The width of the middle 80% of its power."""
    power: float
    """The mean while it is on."""
    noise_density: float
    prominence: float = np.inf
    """Its highest density over the density beside it. Splatter has little."""
    slack_s: float = 0.0
    """How far its start and end may be out."""
    fills_passband: bool = False
    """It raises the gain itself, which therefore is no noise to it."""
    doubtful: bool = False
    """It may be a swell of the noise or a moment of a voice, unless the next frame has it too."""
    tone: Signal | None = None
    """A line's fit."""
    spacing_hz: float | None = None
    """The rate of a train of pulses, which is also the spacing of its lines."""

    @classmethod
    def of_tone(cls, tone: Signal) -> Self:
        half_hz = abs(tone.drift_hz_per_s or 0) * tone.duration_s / 2 + 1 / tone.duration_s
        hz, levels = tone.offset_hz, (tone.power, tone.noise_density)
        return cls(
            "line",
            tone.start_s,
            tone.end_s,
            hz - half_hz,
            hz + half_hz,
            hz,
            0.0,
            *levels,
            tone=tone,
        )

    @classmethod
    def of_columns(
        cls,
        shape: Shape,
        noise: NoiseModel,
        span_s: tuple[float, float],
        low: int,
        excess: np.ndarray,
        prominence: float = np.inf,
        slack_s: float = 0.0,
    ) -> Self:
        """`excess` is its mean power over the noise in each column, from column `low` on."""
        frame, high = noise.frame, low + len(excess)
        tenth, ninth = quantiles(excess, (0.1, 0.9))
        core_bins = max((ninth - tenth) ** 2 - _WINDOW_CORE_BINS**2, 0.0) ** 0.5
        return cls(
            shape,
            *span_s,
            frame.offset_hz(low - 0.5),
            frame.offset_hz(high - 0.5),
            frame.offset_hz(low + centroid(excess)),
            core_bins * frame.bin_hz,
            max(float(excess.sum()), 1e-36) / NOISE_BINS,
            noise.density(slice(low, high)),
            prominence,
            slack_s,
        )

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def energy(self) -> float:
        return self.power * (self.end_s - self.start_s)

    def is_line(self, bin_hz: float) -> bool:
        """True if it is hardly wider than the bins, or than its shortness makes it."""
        return self.core_hz < max(1.25 * bin_hz, 6 / self.duration_s)

    def is_tone(self, bin_hz: float) -> bool:
        """True if it is as narrow and as long as an element of Morse."""
        widest_hz = max(1.25 * bin_hz, 3 / self.duration_s)
        return self.duration_s >= SHORTEST_DOT_S and self.core_hz < widest_hz

    def holds(self, hz: float) -> bool:
        return self.low_hz <= hz <= self.high_hz

    def reach_hz(self, from_hz: float) -> float:
        """The distance to its further edge."""
        return max(from_hz - self.low_hz, self.high_hz - from_hz)

    def gap_hz(self, other: "Component") -> float:
        """The distance between the two bands, which is negative where they overlap."""
        return max(self.low_hz - other.high_hz, other.low_hz - self.high_hz)

    def gap_s(self, other: "Component") -> float:
        """The same in time."""
        return max(self.start_s - other.end_s, other.start_s - self.end_s)

    def share_during(self, other: "Component") -> float:
        """The share of its time in which the other is on, as far as their ends are known."""
        slack_s = self.slack_s + other.slack_s
        start_s, end_s = other.start_s - slack_s, other.end_s + slack_s
        return max(0.0, min(self.end_s, end_s) - max(self.start_s, start_s)) / self.duration_s


class KnownBand(NamedTuple):
    low_hz: float
    high_hz: float
    power: float
    shift_hz: float | None = None
    """Between its tones, if it is FSK."""
    has_symbols: bool = False
    """Its symbols were followed in its last row."""
    has_carrier: bool = False
    """It is the band of AM's sidebands, and `power` is the carrier's."""

    def holds(self, hz: float) -> bool:
        return self.low_hz < hz < self.high_hz


class Expected(NamedTuple):
    """Where the known emitters should be in a frame. Less evidence will do there."""

    still_hz: np.ndarray
    """The carriers that keep their frequency."""
    carriers_hz: np.ndarray
    """All carriers."""
    bands: list[KnownBand]
    """The modulated signals that stay on."""


def strongest_burst(components: list[Component]) -> float:
    """The power of the strongest burst. What is stronger than that is no burst's splatter."""
    return max((each.power for each in components if each.shape == "burst"), default=np.inf)


def prominence_of(power: np.ndarray, floor: np.ndarray, low: int, high: int, blocks: int) -> float:
    """The top of a spectrum's excess from `low` to `high`, over that on its higher side.

    A mean of many `blocks` shows the valley before the next station. A ragged one has its median.
    """
    share = 0.5 if blocks < _SMOOTH_BLOCKS else 0.15
    reach = max(4, high - low)
    excess = power - floor
    sides = excess[max(0, low - reach) : low], excess[high : high + reach]
    beside = [low_quantile(side, share) for side in sides if len(side)]
    top = float(smooth(excess[low:high], (high - low) / 8).max())
    # The floor is known to a tenth or so.
    return top / max(0.1 * mean(floor[low:high]), *beside, 1e-36)
