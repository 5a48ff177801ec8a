"""What the samples say of two components: whether they move together, or mirror each other."""

import math

import numpy as np

from ..compiled import Floats, kernel, step
from ..detect import Component
from ..dsp.profiles import correlation, mean, pearson, power
from ..dsp.structure import is_syllabic
from ..noise.model import NoiseModel
from ..spectra.hann import NOISE_BINS
from ..spectra.spectrogram import Spectrogram

_SAMPLES = 4096
"""Independent ones in an excerpt: enough to judge an envelope to a few percent."""
_MOST_REDUNDANCY = 8
"""Samples for each independent one, where a narrow band has a wide one's rate. It bounds work."""
_SEGMENTS = 64
"""A sum over so many, divided by its own scatter, can reach 8 sigmas."""
_SYMBOL_BLOCKS = (3, 7)
"""Averaged against noise, the second for teleprinters. `power_correlation` shows quicker FSK."""
_LEAST_OPPOSED = 0.55
"""The correlation between the tones of weak FSK. An AGC sets stations against each other less."""
_DROPPED_GAIN = 0.5
"""Of the mean. An AGC or a dropout has then turned all signals down."""
_RIPPLE = 0.1
"""Of a power's mean. One that swings by less is taken to be steady."""
_TURN_SWING = 0.3
"""Of its mean, the least that an FSK tone's power swings. FM's, cut to its band, swings half."""
_MOST_COLUMNS = 48
"""Of a wide band, only so many are read."""


def power_correlation(noise: NoiseModel, one: Component, other: Component) -> float:
    """In sigmas: how far the two powers rise and fall together (+) or take turns (-).

    It is the stronger of two views: from block to block, and from sample to sample.
    """
    frame = noise.frame
    blocks = frame.blocks_inside(max(one.start_s, other.start_s), min(one.end_s, other.end_s))
    if len(blocks) < 3:
        return 0.0
    columns = [frame.columns_within(each.low_hz, each.high_hz) for each in (one, other)]
    first, second = (_block_power(noise, blocks, each) for each in columns)
    slow = self_normalised(first, second, 3)
    narrower, wider = sorted(each.stop - each.start for each in columns)
    if narrower < 4 or max(one.core_hz, other.core_hz) < frame.bin_hz:
        return slow
    # The same number of columns gives both the same samples in time.
    powers, count = [], _SAMPLES * min(wider // narrower, _MOST_REDUNDANCY)
    for own in columns:
        low = max(frame.first_column, min(own.start, frame.size - wider))
        keep = np.zeros(wider, np.float32)
        keep[own.start - low : own.stop - low] = 1
        powers.append(power(frame.excerpt(blocks, slice(low, low + wider), count, keep)))
    fast = self_normalised(powers[0], powers[1], 4 * wider // narrower)
    if fast < 0 and all(each.std() < _TURN_SWING * each.mean() for each in powers):
        return slow
    return max(slow, fast, key=abs)


@kernel
def self_normalised(one: Floats, other: Floats, least: int) -> float:
    """The sum of the covariances in segments of at least `least` values, over its own scatter.

    For independent series it exceeds z with a chance under exp(-z²/2), whatever they are like.
    """
    length = max(least, len(one) // _SEGMENTS)
    sums, levels, swings = np.empty(len(one) // length), np.zeros(2), np.zeros(2)
    for segment in range(len(sums)):
        first, second = one[segment * length :][:length], other[segment * length :][:length]
        first_mean, second_mean = _mean(first), _mean(second)
        both, first_swing, second_swing = 0.0, 0.0, 0.0
        for at in range(length):
            a, b = first[at] - first_mean, second[at] - second_mean
            both += a * b
            first_swing, second_swing = first_swing + a * a, second_swing + b * b
        levels[0], levels[1] = levels[0] + first_mean, levels[1] + second_mean
        swings[0], swings[1] = swings[0] + first_swing, swings[1] + second_swing
        # The root keeps a few loud segments from drowning the rest.
        sums[segment] = math.copysign(math.sqrt(abs(both)), both)
    # Cutting a band out of the blocks leaves a slight ripple, which is the same in every band.
    for side in range(2):
        if swings[side] * len(sums) <= length * (_RIPPLE * levels[side]) ** 2:
            return 0.0
    total, squares = 0.0, 1e-300
    for each in sums:
        total, squares = total + each, squares + each * each
    # Segments that are like their neighbours, as in slow fading, count as fewer.
    alike = min(max(pearson(sums[1:], sums[:-1]), 0.0), 1.0)
    return total * math.sqrt((1 - alike) / squares)


@step
def _mean(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    return total / len(values)


def alternation(frame: Spectrogram, span: Component, one_hz: float, other_hz: float) -> float:
    """In sigmas: how far the powers at two frequencies take turns, in the time of `span`."""
    blocks = frame.blocks_inside(max(span.start_s, frame.start_s), span.end_s)
    powers = power(frame.probe(blocks, np.array([one_hz, other_hz])))
    return max(_opposition(powers, length) for length in _SYMBOL_BLOCKS)


def _opposition(powers: np.ndarray, symbol_blocks: int) -> float:
    count = powers.shape[1] // symbol_blocks
    if count < 16:
        return 0.0
    levels = np.sqrt(powers[:, : count * symbol_blocks].reshape(2, count, -1).mean(2))
    opposed = -correlation(*levels)
    if opposed < _LEAST_OPPOSED:
        return 0.0
    # Bartlett's formula: slow keying has few independent values, and may be opposed by chance.
    spectra = power(np.fft.rfft(levels - levels.mean(1, keepdims=True)))
    looks = 2 * spectra[0].sum() * spectra[1].sum() / (spectra[0] @ spectra[1])
    return opposed * math.sqrt(looks)


def _block_power(noise: NoiseModel, blocks: range, columns: slice) -> np.ndarray:
    """Without the blocks in which the receiver's gain has dropped, for all signals together."""
    stride = 1 + (columns.stop - columns.start) // _MOST_COLUMNS
    powers = noise.frame.band_power(blocks, slice(columns.start, columns.stop, stride))
    if blocks.start < 0:  # The last frame's gain is not kept.
        return powers
    gain = noise.gain[blocks.start : blocks.stop]
    return powers[gain > _DROPPED_GAIN * mean(gain)]


def syllables_shared(frame: Spectrogram, one: Component, other: Component) -> float:
    """The correlation of two levels that both swell as speech does; otherwise 0."""
    levels = [
        frame.row_power[:-1, frame.columns_within(each.low_hz, each.high_hz)].sum(1, float) + 1e-60
        for each in (one, other)
    ]
    if len(levels[0]) < 8 or min(level.std() / level.mean() for level in levels) < 0.3:
        return 0.0
    alike = max(correlation(*levels), correlation(*np.log(levels)))
    return alike if any(map(is_syllabic, levels)) or len(levels[0]) < 32 else alike - 0.4


def power_opposite(noise: NoiseModel, patch: Component, about_hz: float) -> float | None:
    """The power in a patch's mirror image about a frequency, over that in the patch itself.

    None if the mirror image lies outside the passband.
    """
    frame = noise.frame
    blocks = frame.blocks_within(patch.start_s, patch.end_s)
    powers = []
    for low_hz in (patch.low_hz, 2 * about_hz - patch.high_hz):
        columns = frame.columns_within(low_hz, low_hz + patch.width_hz, margin=1)
        seen = frame.mean_spectrum(blocks, columns).sum()
        powers.append(float(seen - noise.floor[columns].sum()))
    column = round(frame.column(2 * about_hz - patch.centre_hz))
    inside = 0 <= column < frame.size and noise.passband[column]
    return powers[1] / max(powers[0], 1e-36) if inside else None


def conjugate_coherence(frame: Spectrogram, patch: Component, carrier: Component | None) -> float:
    """In sigmas: how surely a patch's conjugate lies opposite a carrier, or opposite 0 Hz.

    AM's two sidebands are such conjugates, and so are a signal and its IQ image. FM's are too,
    but across the carrier's phase, and then the result is negative.
    """
    blocks = frame.blocks_within(patch.start_s, patch.end_s)
    own = frame.columns_within(patch.low_hz, patch.high_hz)
    columns = np.arange(own.start, own.stop, 1 + (own.stop - own.start) // (_MOST_COLUMNS // 2))
    about_hz = carrier.centre_hz if carrier else 0.0
    opposite_hz = 2 * about_hz - frame.offset_hz(columns)
    usable = abs(opposite_hz - about_hz) > 2 * frame.bin_hz  # Outside its main lobe.
    usable &= opposite_hz > frame.bin_hz if frame.real else True
    if not usable.any() or not len(blocks):
        return 0.0
    values, opposite = (
        frame.cut(blocks, columns[usable]).T,
        frame.probe(blocks, opposite_hz[usable]),
    )
    products = values * opposite
    if carrier:  # The carrier as received, so that its own wander drops out.
        products *= np.exp(-2j * np.angle(frame.probe(blocks, np.array([about_hz]))))
    # A path or a sound card's skew turns the phase across the band, so strips count apart.
    strips = np.add.reduceat(products.sum(1), np.arange(0, len(products), 6))
    powers = float(np.vdot(values, values).real), float(np.vdot(opposite, opposite).real)
    noise = values.size * patch.noise_density * NOISE_BINS * frame.bin_hz
    own_excess, opposite_excess = (max(each - noise, 0.02 * noise) for each in powers)
    # Two steady tones are coherent by chance, but only if they have alike or telling levels.
    if abs(strips).sum() < 0.3 * (
        own_excess if carrier else math.sqrt(own_excess * opposite_excess)
    ):
        return 0.0
    if carrier and opposite_excess > 8 * own_excess + noise / 2:
        return 0.0
    by_chance = 2 * float(power(products).sum()) / len(strips)
    sigmas = math.sqrt(max(0.0, 2 * (np.vdot(strips, strips).real / by_chance - len(strips))))
    return -sigmas if carrier and strips.sum().real < -abs(strips).sum() / 2 else sigmas
