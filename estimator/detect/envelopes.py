"""What the samples in a patch say of it: whether it holds one transmitter or several."""

import math

import numpy as np

from ..dsp.fourier import fft, ifft
from ..dsp.profiles import power
from ..dsp.structure import ENOUGH_SAMPLES, envelope_variance
from ..noise.model import NoiseModel
from ..spectra.hann import NOISE_BINS
from ..spectra.spectrogram import Spectrogram
from .component import Component

_LEAST_BEAT = 0.4
"""Of the variance that unrelated tones give. FM and FSK keep less, even in selective fading."""


def variance_of_envelope(noise: NoiseModel, patch: Component) -> float:
    """As `envelope_variance`, for all that lies in a patch. Infinite where noise hides it."""
    frame = noise.frame
    columns = frame.columns_within(patch.low_hz, patch.high_hz, margin=1)
    noise_power = float(noise.floor[columns].sum()) / NOISE_BINS
    blocks = frame.blocks_inside(patch.start_s + patch.slack_s, patch.end_s - patch.slack_s)
    if noise_power > patch.power or len(blocks) < 3:
        return math.inf
    return envelope_variance(frame.excerpt(blocks, columns, ENOUGH_SAMPLES // 2), noise_power)


def beats(variance: float, powers: np.ndarray) -> bool:
    """True if a `variance_of_envelope` is as unrelated tones with these powers would give."""
    shares = powers / powers.sum()
    return variance >= _LEAST_BEAT * (1 - float(shares @ shares))


def coincidence(frame: Spectrogram, one: Component, other: Component) -> float:
    """For two narrow components: the mean product of their powers, over the product of the means.

    It is 1 for independent signals, and 0 for the tones of FSK, which are never on together.
    """
    low_hz, high_hz = min(one.low_hz, other.low_hz), max(one.high_hz, other.high_hz)
    band = frame.baseband(range(frame.blocks), frame.columns_within(low_hz, high_hz, margin=2))
    spectrum = fft(band.samples)
    hz = band.center_hz + np.fft.fftfreq(len(spectrum), 1 / band.rate_hz)
    powers = []
    for each in (one, other):
        own = (each.low_hz <= hz) & (hz <= each.high_hz)
        powers.append(power(ifft(spectrum * own)) - each.noise_density * each.width_hz)
    means = max(float(powers[0].mean()), 1e-36) * max(float(powers[1].mean()), 1e-36)
    return float((powers[0] * powers[1]).mean(dtype=float)) / means
