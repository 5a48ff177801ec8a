"""When a slice of the band is on, and whether it is switched or merely swells and fades."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from .flashes import rise_limit
from .humps import freedom, leading, runs, smooth
from .spectrogram import Baseband, Spectrogram

HANG_S = 0.02
"""Shorter silences are part of a packet."""

_EDGE_S = 0.004
_SPARSE = 0.3


@dataclass
class Activity:
    """Block numbers count from the frame's start, and are negative in the frame before."""

    intervals: list[range]
    extents: list[range]
    """The intervals with the feet of their edges, down to the noise."""
    silent: bool
    """Nothing is left of the signal between them."""
    switched: bool
    """The edges are steps."""
    duty: float

    @property
    def sparse(self) -> bool:
        return self.silent and self.duty < _SPARSE

    def holding(self, blocks: range) -> range | None:
        """The first interval that overlaps these blocks."""
        return next(
            (b for b in self.intervals if b.start < blocks.stop and blocks.start < b.stop), None
        )

    def mask(self, blocks: int, margin: int) -> np.ndarray:
        """Which of the frame's blocks are on, or within `margin` of one that is."""
        on = np.zeros(blocks, bool)
        for interval in self.intervals:
            on[max(0, interval.start - margin) : max(0, interval.stop + margin)] = True
        return on


def activity(
    frame: Spectrogram,
    profile: np.ndarray,
    usual: float,
    bins: int,
    peak_blocks: range,
    chance: float,
) -> Activity:
    """From the slice's power in each block up to the frame's end, and its level when off."""
    first = frame.blocks - len(profile)
    seen = profile[peak_blocks.start - first : peak_blocks.stop - first]
    rise = max(float(seen.mean()) / usual - 1, 1e-3)
    span = int(np.clip((13 / rise) ** 2 * 2 / freedom(bins, 1), 1, len(peak_blocks))) | 1
    excess = smooth(profile, span) / usual - 1
    scatter = np.sqrt(2 / freedom(bins, span))
    top = float(excess[peak_blocks.start - first : peak_blocks.stop - first].max())
    level = max(0.02 * top, min(3.5 * scatter + 3 * scatter**2, 0.4 * min(top, 1.3 * rise)))
    certain = max(rise_limit(bins, span, chance) - 1, 2 * level)
    bridge = max(0.0, HANG_S / frame.hop_s - 1.3) + (span - 1) / 2
    spans = runs(excess > level)
    peaks = np.array([excess[start:stop].max() for start, stop in spans])
    # Faint runs may carry a packet on, but a lone excursion of the noise may not.
    spans = spans[(peaks >= certain) | (peaks > 1.5 * level)] if len(spans) else spans
    merged: list[list[int]] = []
    for start, stop in spans.tolist():
        if merged and start - merged[-1][1] < bridge:
            merged[-1][1] = stop
        else:
            merged.append([start, stop])
    merged = [
        [start, stop]
        for start, stop in merged
        if excess[start:stop].max() >= certain
        or profile[start:stop].mean()
        > usual * max(rise_limit(bins, stop - start, chance), 1 + 1.3 * level)
    ]

    # Real noise is often more restless than theory has it. A burst stands clear of that too.
    idle = np.ones(len(profile), bool)
    for start, stop in merged:
        idle[max(0, start - span) : stop + span] = False
    if idle.sum() > 8 * span:
        middle, high = np.sort(excess[idle])[idle.sum() * np.array([5, 9]) // 10]
        restless = middle + 6 * (high - middle)
        merged = [[start, stop] for start, stop in merged if excess[start:stop].max() > restless]
    elif top < 3 and idle.any():
        merged = []  # Too faint to call without a good look at the silence.

    silent = not idle.any() or np.median(excess[idle]) < max(2e-3 * top, 2.5 * scatter + 0.3)
    edge = round(_EDGE_S / frame.hop_s) + span + 1
    held = maximum_filter1d(excess, max(1, round(HANG_S / frame.hop_s)))
    steps = []
    for start, stop in merged:
        plateau = float(np.sort(held[start:stop])[(stop - start) * 2 // 3])
        if stop - start > 4 * edge:
            steps += [
                np.sort(held[start:stop])[(stop - start) // 3] > 0.4 * held[start:stop].max()
            ] * 2
        if start > 0:
            steps.append(excess[start : start + edge].max() > 0.45 * plateau)
        if stop < len(profile):
            steps.append(excess[max(0, stop - edge) : stop].max() > 0.45 * plateau)
    falling = excess > 2 * scatter
    down, up = (
        falling & (excess < 1.2 * np.roll(excess, 1)),
        falling & (excess < 1.2 * np.roll(excess, -1)),
    )
    return Activity(
        extents=[
            range(start - leading(up[:start][::-1]) + first, stop + leading(down[stop:]) + first)
            for start, stop in merged
        ],
        intervals=[range(start + first, stop + first) for start, stop in merged],
        silent=bool(silent),
        switched=bool(silent and steps and sum(steps) >= 0.7 * len(steps)),
        duty=sum(stop - start for start, stop in merged) / len(profile),
    )


def on_samples(band: Baseband, first: int, stop: int, noise_density: float) -> np.ndarray:
    """Which samples hold a signal that is on for most of `first` to `stop`."""
    noise = max(noise_density * band.width_hz, 1e-36)
    power = np.square(np.abs(band.samples))
    inside = slice(first, stop) if stop > first else slice(None)
    inner = power[inside]
    mean = max(float(inner.mean()) - noise, 1e-3 * noise)
    looks = 40 * noise / mean + (10 * noise / mean) ** 2
    span = min(looks * band.rate_hz / band.width_hz, len(inner) / 2) if looks > 0.7 else 0
    level = smooth(power, span and max(span, 2)) - noise
    inner = level[inside]
    plateau = float(inner[inner >= inner.mean()].mean()) if inner.max() > inner.mean() else mean
    # A filtered step passes half its amplitude on time; a smoothed one passes half its power.
    return level > plateau * (0.42 if span else 0.25)
