"""Figures of merit: what is observed, how observations add up, and the target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import stats

from subbin.receiver import Reading

_CHANCE = 0.002
"""A miss that luck would give less often than this is a failure."""
_OFFENDERS_SHOWN = 5
_ROWS_SHOWN = 8


@dataclass(frozen=True)
class Figure:
    name: str
    kind: Literal["share", "rms", "rate"]
    """The share of true values, their root mean square, or the mean of counts."""
    least: float = 0.0
    most: float = math.inf

    def of(self, value: float, truth: str, rows: Sequence[Reading] = ()) -> "Observation":
        return Observation(self, float(value), truth, tuple(rows))

    def format(self, value: float) -> str:
        return f"{round(100 * value, 1):g}%" if self.kind == "share" else f"{value:.3g}"

    @property
    def target(self) -> str:
        if self.least == 1 and self.kind == "share":
            return "All"
        if self.most == math.inf:
            return f"≥ {self.format(self.least)}"
        if self.least:
            return f"{self.format(self.least)} to {self.format(self.most)}"
        return f"≤ {self.format(self.most)}"


@dataclass
class Observation:
    figure: Figure
    value: float
    truth: str
    rows: tuple[Reading, ...]
    origin: str = ""
    """The arguments that repeat the trial."""


@dataclass
class Result:
    figure: Figure
    observations: list[Observation] = field(default_factory=list)

    @property
    def value(self) -> float:
        values = np.array([observation.value for observation in self.observations])
        return float(np.sqrt(np.mean(values**2)) if self.figure.kind == "rms" else values.mean())

    @property
    def verdict(self) -> Literal["pass", "near", "FAIL"]:
        """`near` is a miss that so few observations could give by chance: run more trials."""
        figure, value, count = self.figure, self.value, len(self.observations)
        if figure.least <= value <= figure.most:
            return "pass"
        total = round(value * count) if math.isfinite(value) else math.inf
        if figure.kind == "rms":
            chance = stats.chi2.sf(count * (value / figure.most) ** 2, count)
        elif figure.kind == "rate":
            chance = stats.poisson.sf(total - 1, count * figure.most)
        elif value < figure.least:
            chance = stats.binom.cdf(total, count, figure.least)
        else:
            chance = stats.binom.sf(total - 1, count, figure.most)
        return "near" if chance > _CHANCE else "FAIL"

    def explain(self) -> str:
        """The figure, then its worst observations with their truth, rows and seed."""
        figure = self.figure
        too_low = self.value < figure.least
        if figure.kind == "rms":
            worst = sorted(self.observations, key=lambda seen: -abs(seen.value))
        else:
            worst = [seen for seen in self.observations if bool(seen.value) != too_low]
        lines = [
            f"{figure.name}: {figure.format(self.value)} of {len(self.observations)}, "
            f"target {figure.target}"
        ]
        for seen in worst[:_OFFENDERS_SHOWN]:
            lines.append(f"  [{seen.origin}] observed {seen.value:.3g}; truth: {seen.truth}")
            lines += [f"      {_describe(row)}" for row in seen.rows[:_ROWS_SHOWN]]
            if len(seen.rows) > _ROWS_SHOWN:
                lines.append(f"      and {len(seen.rows) - _ROWS_SHOWN} more")
        return "\n".join(lines)


def _describe(row: Reading) -> str:
    formats = {
        "t_s": ".4f",
        "duration_s": ".4f",
        "offset_hz": ".4f",
        "sigma_hz": ".3g",
        "drift_hz_per_s": ".3g",
        "cn0_dbhz": ".1f",
        "bandwidth_hz": ".0f",
        "track": "d",
    }
    values = [(name, getattr(row, name), spec) for name, spec in formats.items()]
    cells = [f"{name}={value:{spec}}" for name, value, spec in values if value is not None]
    return " ".join([row.kind, *cells, *row.flags])


GHOSTS = Figure("False signals per gate", "rate", most=0.01)
COVERED = Figure("Errors inside 1.96 sigma", "share", least=0.9)


def accuracy(most: float) -> Figure:
    return Figure("RMS error over the bound", "rms", most=most)
