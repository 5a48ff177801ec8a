"""A signal's own channel: its columns turned back into samples, without the others' carriers."""

import math

import numpy as np

from ..detect import Component
from ..dsp.mixing import phasor
from ..dsp.profiles import smooth
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.spectrogram import Baseband, Spectrogram

LOBE_BINS = 2
"""To each side of a tone, in the window's main lobe."""

_BAND_BINS, _HEARD = 9, 0.03  # So many bins with such a share of its power would pull a signal.
_MOST_REMOVED = 12
_NEGLIGIBLE = 1e-4  # Of the signal's power.


def channel_columns(noise: NoiseModel, band: Component, margin: int) -> slice:
    """A band's columns and a margin, up to where something stronger lies beside it.

    The skirts of a short burst also end at a weaker station that stays on.
    """
    frame = noise.frame
    columns = frame.columns_within(band.low_hz, band.high_hz, margin)
    centre, excess = frame.column(band.centre_hz), frame.mean_power[columns] - noise.floor[columns]
    is_other = excess > band.power
    if band.shape == "burst" and band.duration_s < frame.duration_s / 2:
        is_other |= smooth(noise.steady[columns], _BAND_BINS) * _BAND_BINS > _HEARD * band.power
    (louder,), guard = is_other.nonzero(), band.core_hz / frame.bin_hz + LOBE_BINS
    # The nearest on each side that lie beyond the guard.
    below = louder.searchsorted(math.ceil(centre - guard) - columns.start) - 1
    above = louder.searchsorted(math.floor(centre + guard) - columns.start, "right")
    return slice(
        columns.start + int(louder[below]) + 1 if below >= 0 else columns.start,
        columns.start + int(louder[above]) if above < len(louder) else columns.stop,
    )


def channel_of(
    frame: Spectrogram, blocks: range, columns: slice, foreign: list[Signal], power: float
) -> Baseband:
    """`foreign` lines are taken out where they matter beside a signal of this `power`."""
    band = frame.baseband(blocks, columns)
    low_hz, high_hz = band.low_hz + frame.bin_hz, band.high_hz - frame.bin_hz
    inside = [
        line
        for line in foreign
        if low_hz < line.offset_hz < high_hz and line.power > _NEGLIGIBLE * power
    ]
    inside.sort(key=lambda line: -line.power)
    for line in inside[:_MOST_REMOVED]:
        elapsed_s = np.arange(len(band.samples)) / band.rate_hz
        since_s, drift = elapsed_s + (band.first_s - line.t_s), line.drift_hz_per_s or 0.0
        cycles = (line.offset_hz + drift / 2 * since_s) * since_s - band.center_hz * elapsed_s
        band.samples -= math.sqrt(line.power) * phasor(cycles + (line.phase_rad or 0) / math.tau)
    return band
