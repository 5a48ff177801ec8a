"""The components of one transmitter, and how one such group may be due to another."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from ..detect import Component
from ..detect.lasting import HOP_HZ
from ..frozen import replace

CARRIER_SHARE = 0.55
"""A line with more of a signal's power makes it a carrier. Full AM by a tone leaves it 2/3."""
PART_SHARE = 0.04
"""Of a signal's power, the least in one of its main parts. FSK with one mark in ten has 0.11."""
PRODUCT_SHARE = 0.15
"""Of a signal's power, the most in one product. A hard limiter gives 1/9 at the third order."""
IMAGE_SHARE = 10 ** (-15 / 10)
"""Of a signal's power, the most in the image that a radio's IQ imbalance makes."""
_SCRAP_SHARE = 0.005
"""A part with less of the energy lies beyond the occupied bandwidth, and does not widen it."""

RelationType = Literal["part", "tone", "piece", "skirt", "sideband", "image", "product"]
"""A skirt is splatter that needs no row. The last three are artefacts, whose rows get that flag."""
JOINING: tuple[RelationType, ...] = ("part", "tone", "piece")
"""What is measured with the rest: any part, a tone of FSK, or a piece that only a known emitter's
band holds to the others."""


class Relation(NamedTuple):
    type: RelationType
    score: float
    """The evidence against independence, in sigmas."""
    reason: str
    proven_hz: float = 0.0
    """How far from a carrier the phases show AM's sidebands, which chance cannot do."""


@dataclass(frozen=True, eq=False)
class Group:
    whole: Component
    """The outline of all its parts."""
    parts: tuple[Component, ...]
    """The first is the one that the others joined."""
    parent: Component | None = None
    """For an artefact, a part of the group that causes it."""
    relation: Relation | None = None
    bonds: frozenset[RelationType] = frozenset()
    """The ways in which its parts were joined."""
    top_line: Component | None = None
    """The strongest of its parts that are lines, of which there may be thousands."""

    @classmethod
    def of(cls, component: Component) -> Self:
        return cls(component, (component,), top_line=component if component.tone else None)

    @property
    def level(self) -> float:
        """Its power while it is on."""
        return max(self.whole.power, self.parts[0].power)

    @property
    def flag(self) -> str | None:
        """What marks its row as no signal on the air."""
        if self.relation:
            return self.relation.type
        return "impulse" if self.whole.shape == "crash" else None

    @property
    def may_cause(self) -> bool:
        """An artefact has an image and may have parts. Only an image has sidebands of its own."""
        return self.flag not in ("sideband", "product")

    @property
    def carrier(self) -> Component | None:
        """Its strongest line, if that has most of its energy."""
        if self.whole.tone:
            return self.whole
        top = None if "tone" in self.bonds else self.top_line
        return top if top and top.energy > CARRIER_SHARE * self.whole.energy else None

    def doubted(self) -> Self:
        """The same lone component, which must show itself in the next frame too."""
        return self.of(replace(self.whole, doubtful=True))

    def surrounds(self, other: Component) -> bool:
        """True if the other's centre lies within the parts that are on at its time."""
        on = [part for part in self.parts if part.gap_s(other) < part.slack_s + other.slack_s]
        low_hz = min((part.low_hz for part in on), default=self.whole.low_hz)
        high_hz = max((part.high_hz for part in on), default=self.whole.high_hz)
        return self.whole.holds(other.centre_hz) and low_hz <= other.centre_hz <= high_hz

    def joined(self, other: "Group", bond: RelationType = "part") -> Self:
        one, whole = self.whole, outline_of(self.whole, other.whole)
        # What a burst passes over, as a spur, does not make it last.
        scrap = _SCRAP_SHARE if one.shape == whole.shape else PART_SHARE
        if not (one.tone or self.relation) and other.whole.energy < scrap * one.energy:
            is_timed = other.level > _SCRAP_SHARE * self.level and one.shape == whole.shape
            times = {"start_s": whole.start_s, "end_s": whole.end_s, "power": whole.power}
            whole = replace(one, **times) if is_timed else one
        bonds = self.bonds | other.bonds | {bond}
        lines = filter(None, (self.top_line, other.top_line))
        top_line = max(lines, key=lambda line: line.energy, default=None)
        parts = self.parts + other.parts
        return replace(self, whole=whole, parts=parts, bonds=bonds, top_line=top_line)


def carriers_of(band: Component, hz: np.ndarray, power: np.ndarray, bin_hz: float) -> np.ndarray:
    """True for the lines that stand in a band's middle, as a station's carrier does."""
    is_wide = band.shape == "band" and band.core_hz > 2 * bin_hz
    return is_wide & (abs(hz - band.centre_hz) < band.core_hz / 8) & (power > band.power / 20)


def outline_of(one: Component, other: Component) -> Component:
    # The ends of a faint part are blurred, and count only as far as they are known.
    blur_s = max(0.0, other.slack_s - one.slack_s) if one.slack_s else 0.0
    start_s, end_s = min(one.start_s, other.start_s + blur_s), max(one.end_s, other.end_s - blur_s)
    energy, shapes = one.energy + other.energy, {one.shape, other.shape}
    share, apart_hz = other.energy / energy, other.centre_hz - one.centre_hz
    if "crash" in shapes:
        shape = one.shape
    elif shapes == {"burst"}:
        shape = "burst"
    else:
        is_narrow = shapes <= {"line", "narrow"} and one.gap_hz(other) < HOP_HZ
        shape = "narrow" if is_narrow else "band"
    # Widths add as variances do, and the middle 80% of a bell is 2.56 sigmas wide.
    core_hz = (1 - share) * one.core_hz**2 + share * other.core_hz**2
    core_hz = (core_hz + share * (1 - share) * (2.56 * apart_hz) ** 2) ** 0.5
    return Component(
        shape,
        start_s,
        end_s,
        min(one.low_hz, other.low_hz),
        max(one.high_hz, other.high_hz),
        one.centre_hz + share * apart_hz,
        core_hz,
        energy / (end_s - start_s),
        min(
            (each for each in (one, other) if not each.tone),
            default=one,
            key=lambda c: c.noise_density,
        ).noise_density,
        one.prominence,
        one.slack_s or other.slack_s,
        one.fills_passband or other.fills_passband,
        one.doubtful,
        spacing_hz=one.spacing_hz or other.spacing_hz,
    )
