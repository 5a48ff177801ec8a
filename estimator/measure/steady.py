"""Measures a band that is on for the whole frame."""

import math

import numpy as np

from ..detect import Component
from ..detect.component import SHARP_HZ
from ..dsp.profiles import centroid, mean, power
from ..frozen import replace
from ..modulation.naming import Channel
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.hann import NOISE_BINS, response
from ..spectra.spectrogram import Baseband, Spectrogram
from .centre import PARTS, from_rows
from .channels import LOBE_BINS, channel_columns, channel_of
from .emission import measure_emission

_CHANNEL_BINS = 64
"""A wider band has enough bins, and its centre is taken from the spectrogram."""
_OFF_MIDDLE = 0.25
"""Of the frame. Power that is centred further from the middle is stated for its own time."""
_TAPS = np.arange(-3, 4)


def _columns(noise: NoiseModel, band: Component, margin_share: float = 0.05) -> slice:
    margin = 1 + int(margin_share * band.width_hz / noise.frame.bin_hz)
    return channel_columns(noise, band, LOBE_BINS if band.shape == "narrow" else margin)


def steady_channel(noise: NoiseModel, band: Component, foreign: list[Signal]) -> Channel:
    """The way to a band's samples in this frame. What is asked for twice is made once."""
    frame, made, is_narrow = noise.frame, {}, band.shape == "narrow"

    def cut(blocks: range, columns: slice, skirts: float) -> Baseband:
        channel = channel_of(frame, blocks, columns, foreign, band.power)
        if not is_narrow:
            return channel
        margin_hz = 2 / frame.duration_s + skirts * band.width_hz
        low_hz, high_hz = band.low_hz - margin_hz, band.high_hz + margin_hz
        return channel.narrowed(max(low_hz, channel.low_hz), min(high_hz, channel.high_hz))

    def hear(most: float) -> Baseband:
        # An excerpt is for naming and for FM's peaks, which both need the skirts.
        skirts = 0.0 if math.isinf(most) else 0.15
        columns = _columns(noise, band, max(skirts, 0.05))
        blocks = frame.middle_blocks(range(frame.blocks), columns, most)
        if (key := (blocks, columns.start, columns.stop, is_narrow and skirts)) not in made:
            made[key] = cut(blocks, columns, skirts)
        return made[key]

    return hear


def measure_band(
    noise: NoiseModel,
    band: Component,
    hear: Channel,
    foreign: list[Signal],
    claimed: np.ndarray | None,
) -> Signal | None:
    """`foreign` are the lines of other signals, and `claimed` the cells of others' bursts."""
    frame = noise.frame
    if band.shape == "narrow":
        row = _over_frame(frame, hear(math.inf), band.noise_density, None)
        # Over many frames it has filled a band, where one frame may show only a tone or two.
        if row and row.kind == "carrier" and row.phase_rad is None and band.core_hz > 2 * SHARP_HZ:
            return replace(row, kind="modulated", flags=(), bandwidth_hz=band.width_hz)
        return row
    columns = _columns(noise, band)
    floor = (noise.true_floor if band.fills_passband else noise.floor)[columns]
    # Narrow parts bring the noise right beside them, which holds the signal's own skirts.
    level, density = frame.mean_power[columns], min(band.noise_density, noise.density(columns))
    bins = columns.stop - columns.start
    clear = np.ones(len(frame.row_power), bool)
    if claimed is not None and not band.fills_passband:
        clear = claimed[:, columns].sum(1) < band.power / 2
        clear |= clear.mean() < 0.1
    is_level = floor.max() < 1.3 * floor.min() or level.max() > 300 * floor.max()
    if bins <= _CHANNEL_BINS and (is_level or bins <= 12) and not band.spacing_hz:
        channel, on = hear(math.inf), None
        if not clear.all():
            on = np.repeat(clear, frame.row_blocks)
            on = np.repeat(on[1:] & on[:-1], len(channel.samples) // (frame.blocks - 1))
        gain = 1 if band.fills_passband else mean(noise.gain)
        return _over_frame(frame, channel, density * gain, on)

    # A train of pulses raises the gain itself.
    gain = np.minimum(noise.row_gain, 1) if band.fills_passband else noise.row_gain
    excess = frame.row_power[:, columns] - gain[:, None] * floor
    rows = np.flatnonzero(clear)
    count, blocks = min(PARTS, len(rows)), frame.row_blocks[rows]
    summing = np.zeros((count, len(clear)), np.float32)
    summing[np.arange(len(rows)) * count // len(rows), rows] = blocks / blocks.sum()
    parts, shares = summing @ excess, summing.sum(1, keepdims=True)
    for line in foreign:
        column = frame.column(line.offset_hz) - columns.start
        if -3 < column < bins + 3:
            near = round(column) + _TAPS
            near = near[(near >= 0) & (near < bins)]
            parts[:, near] -= shares * line.power * response(column - near, frame.size) ** 2
    return from_rows(frame, columns.start, parts / NOISE_BINS, density)


def _over_frame(
    frame: Spectrogram, channel: Baseband, density: float, on: np.ndarray | None
) -> Signal | None:
    """The signal in a channel, as a row for the frame. Samples that are not `on` were blanked."""
    if on is not None and not on.any():
        return None
    emission = measure_emission(channel, slice(0, len(channel.samples)), density, on)
    if emission is None:
        return None
    signal = emission.as_steady(frame.bin_hz)
    if on is not None:
        signal = replace(signal, power=signal.power / mean(on))
    elif signal.kind == "carrier" and not emission.tone_share:
        signal = _placed_in_time(signal, channel, density)
    if signal.duration_s > 0.5 * frame.duration_s:
        return signal.restated(frame.middle_s, frame.duration_s)
    return signal


def _placed_in_time(signal: Signal, channel: Baseband, density: float) -> Signal:
    """A centre of power is the frequency at the time when the power was there."""
    excess, count = power(channel.samples) - 2 * density * channel.width_hz, len(channel.samples)
    when = centroid(excess) / (count - 1) - 0.5
    if abs(when) <= _OFF_MIDDLE:
        moved_hz = (signal.drift_hz_per_s or 0) * when * signal.duration_s
        return replace(signal, sigma_hz=math.hypot(signal.sigma_hz, moved_hz))
    share, t_s = max(1 - 2 * abs(when), 1 / count), signal.t_s + when * signal.duration_s
    return replace(
        signal, t_s=t_s, duration_s=share * signal.duration_s, power=signal.power / share
    )
