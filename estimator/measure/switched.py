"""Measures what is switched from its own samples: when it starts and stops, and where it is."""

import math

import numpy as np

from ..compiled import Floats, kernel
from ..detect import Component
from ..dsp.profiles import mean, power, runs, smooth, widened
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.spectrogram import Baseband
from .channels import LOBE_BINS, channel_columns, channel_of
from .emission import Emission, measure_emission

_MARGIN_BLOCKS = 2
"""Room for the edges beyond their slack. They are then found in the samples."""
_EDGE_DEPTH = 12.0
"""A strong signal's edge is where its power has fallen so many times."""
_SPLATTERS = 30.0
"""Times the whole band's noise. A weaker signal's skirts lie under the floor."""
_FOREST = 2.0
"""The most that faint lines count as raising the noise."""
_KEY_SIGMAS = 4.0
"""Noise then seldom passes for a pulse."""
_KEYED_SHARE = 0.8
"""With the key down for longer, leaving out the rest gains nothing."""
_FEWEST_PULSES = 6
"""Fewer, far apart, fit some tone whatever their phases. A pulsed oscillator's are unrelated."""


def measure_switched(
    noise: NoiseModel, whole: Component, within_s: tuple[float, float], foreign: list[Signal]
) -> tuple[Emission, Baseband] | None:
    """A burst, or the part of it `within_s`, with its channel. `foreign` lines are others'."""
    frame = noise.frame
    reach_s = whole.slack_s * 2 + _MARGIN_BLOCKS * frame.hop_s
    blocks = frame.blocks_within(
        max(whole.start_s - reach_s, within_s[0]), min(whole.end_s + reach_s, within_s[1])
    )
    if len(blocks) < 2:
        return None
    band, density = _channel(noise, whole, blocks, foreign)
    in_band, level = density * band.width_hz, whole.power
    # Where the likelihoods of signal and noise cross, but well up a strong signal's flank.
    threshold = max(
        in_band * (1 + in_band / level) * math.log1p(level / in_band), in_band + level / _EDGE_DEPTH
    )
    inner = band.index(whole.start_s + reach_s), band.index(whole.end_s - reach_s)
    start, end = _edges(power(band.samples), threshold, *inner)
    part = slice(max(start, band.index(within_s[0])), min(end, band.index(within_s[1])))
    on = _key_down(band.samples[part], band, in_band, level)
    coherent = on is None or mean(on) > 0.4 or len(runs(on)) >= _FEWEST_PULSES
    emission = measure_emission(band, part, density, on, coherent)
    return emission and (emission, band.part(part))


def measure_keyed(
    noise: NoiseModel,
    whole: Component,
    elements: list[Component],
    within_s: tuple[float, float],
    foreign: list[Signal],
) -> tuple[Emission, Baseband] | None:
    """One carrier over one frame, from the elements in which its key is down."""
    band, density = _channel(noise, whole, noise.frame.blocks_within(*within_s), foreign)
    part, on = slice(*map(band.index, within_s)), np.zeros(len(band.samples), bool)
    for each in elements:
        reach_s = each.slack_s - noise.frame.hop_s
        on[band.index(each.start_s - reach_s) : band.index(each.end_s + reach_s)] = True
    emission = measure_emission(band, part, density, on[part]) if on[part].any() else None
    return emission and (emission, band.part(part))


def _channel(
    noise: NoiseModel, whole: Component, blocks: range, foreign: list[Signal]
) -> tuple[Baseband, float]:
    """With the noise density in it."""
    frame = noise.frame
    margin = LOBE_BINS + round(whole.width_hz / frame.bin_hz) // 10
    columns = channel_columns(noise, whole, margin)
    band = channel_of(frame, blocks, columns, foreign, whole.power)
    if whole.fills_passband or whole.duration_s > 0.7 * frame.duration_s:
        return band, whole.noise_density  # The gain, or the steady level, is then its own.
    # A forest of faint lines is noise to a burst. So are crashes, if they are not its own.
    forest = mean(noise.level[columns]) / mean(noise.detection_floor[columns])
    crashes = mean(noise.gain[max(0, blocks.start) : max(1, blocks.stop)])
    raises_the_gain = whole.power >= _SPLATTERS * float(noise.floor.sum())
    rise = min(max(forest, 1), _FOREST) * (1 if raises_the_gain else max(crashes, 1))
    return band, whole.noise_density * rise


def _key_down(samples: np.ndarray, band: Baseband, noise: float, level: float) -> np.ndarray | None:
    """Where an on-off keyed signal is on. None if that is nearly always, or does not show."""
    looks = max(1.0, (2 * _KEY_SIGMAS * noise / level) ** 2 / 4)
    width = round(max(2, looks) * band.rate_hz / band.width_hz)
    if len(samples) < 16 * width:
        return None
    smoothed = smooth(power(samples), width)
    on = widened(
        smoothed > noise + max(level / 4, noise * _KEY_SIGMAS / math.sqrt(2 * looks)), width // 2
    )
    return on if 0 < mean(on) < _KEYED_SHARE else None


@kernel
def _edges(powers: Floats, threshold: float, inner_start: int, inner_end: int) -> tuple[int, int]:
    """The stretch over which the power most exceeds the threshold, if it holds the inner part."""
    count = len(powers)
    total, lowest, best, low_at, start, end = 0.0, 0.0, -np.inf, 0, 0, count
    for at in range(count):
        total += powers[at] - threshold
        if at + 1 >= inner_end and total - lowest > best:
            best, start, end = total - lowest, low_at, at + 1
        if at < inner_start and total < lowest:
            lowest, low_at = total, at + 1
    return start, end
