"""A signal's width 26 dB under the peak of its spectrum, as monitoring stations measure it."""

import numpy as np

from ..dsp.fourier import fast_length, mean_periodogram
from ..dsp.profiles import runs, smooth, widened
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.transform import ROW_BLOCKS
from ..window import hann

_DEPTH = 10 ** (-26 / 10)
_RESOLUTION = 1 / 50
"""Of the occupied bandwidth. It decides how far a carrier stands over its sidebands."""
_OVER_NOISE = 2.0
"""The level must be so many times the noise, for noise not to reach it."""
_LONGEST_DIP = 0.25
"""Of the occupied bandwidth. Beyond a wider dip lies another signal."""


def width_26db_hz(noise: NoiseModel, row: Signal, occupied_hz: float) -> float | None:
    """None where noise hides that level, or the spectrum does not fall to it."""
    resolution_hz = _RESOLUTION * occupied_hz
    if row.power * _DEPTH < _OVER_NOISE * row.noise_density * resolution_hz:
        return None
    density, first_hz, step_hz = _spectrum(noise, row, 2 * occupied_hz, resolution_hz)
    density = smooth(density, resolution_hz / step_hz) - row.noise_density
    own = abs(first_hz + step_hz * np.arange(len(density)) - row.offset_hz) < occupied_hz / 2
    if not own.any():
        return None
    peak = int((density * own).argmax())
    level, bridged = _DEPTH * density[peak], round(_LONGEST_DIP * occupied_hz / step_hz / 2)
    if level < _OVER_NOISE * row.noise_density:
        return None
    above = density > level
    start, stop = next(run for run in runs(widened(above, bridged) | own).tolist() if run[1] > peak)
    low, high = start + np.flatnonzero(above[start:stop])[[0, -1]]
    if low == 0 or high == len(density) - 1:
        return None
    beyond = [
        (density[at] - level) / (density[at] - density[at + to])
        for at, to in ((low, -1), (high, 1))
    ]
    return float(high - low + sum(beyond)) * step_hz


def _spectrum(
    noise: NoiseModel, row: Signal, reach_hz: float, resolution_hz: float
) -> tuple[np.ndarray, float, float]:
    """The density around a row in its time, the first frequency, and the step."""
    frame = noise.frame
    blocks = frame.blocks_within(row.start_s, row.end_s)
    columns = frame.columns_within(row.offset_hz - reach_hz, row.offset_hz + reach_hz, margin=2)
    if frame.bin_hz > resolution_hz and len(blocks) > 2:
        band = frame.baseband(blocks, columns)
        length = min(len(band.samples), fast_length(round(1.5 * band.rate_hz / resolution_hz)))
        taper, step_hz = hann(length), band.rate_hz / length
        power = mean_periodogram(band.samples, taper, max(1, length // 2))
        hz = band.center_hz + step_hz * np.arange(-(length // 2), length - length // 2)
        inside = (band.low_hz + frame.bin_hz < hz) & (hz < band.high_hz - frame.bin_hz)
        return power[inside] / (taper @ taper * band.rate_hz), float(hz[inside.argmax()]), step_hz
    if blocks.start >= 0 and len(blocks) > 8 * ROW_BLOCKS:
        rows = frame.row_power[blocks.start // ROW_BLOCKS : blocks.stop // ROW_BLOCKS, columns]
        power = rows.sum(0) / len(rows)
    else:
        power = frame.mean_spectrum(blocks, columns)
    return frame.density(power), frame.offset_hz(columns.start), frame.bin_hz
