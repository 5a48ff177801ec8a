"""Measures modulated signals, and carriers too unsteady to be a line."""

import numpy as np

from .describe import Description, allow_for_tails, centre, describe
from .envelope import envelope_swing
from .grouping import group_parts
from .humps import around_the_middle, core_centre, quantiles
from .kernel import NOISE_BINS, leakage
from .remainder import Group, Remainder, find_humps, trim_shelf
from .signal import Signal
from .spectrogram import Spectrogram

_DESCRIBED_BINS = 64
_PARTS = 16


def find_spread(rest: Remainder, sigmas: float) -> tuple[list[Signal], set[int]]:
    """The signals that are no single line, and the indices of the lines that are part of them."""
    signals, absorbed = [], set()
    for group in group_parts(rest, find_humps(rest, sigmas)):
        signal = _measure(rest, group)
        if signal and _is_credible(signal, rest.frame) and not _is_floor(signal, rest, group):
            absorbed.update(group.lines)
            signals.append(signal)
    return signals, absorbed


def _is_credible(signal: Signal, frame: Spectrogram) -> bool:
    if frame.real and signal.offset_hz < max(frame.bin_hz, (signal.bandwidth_hz or 0) / 4):
        return False  # Audio's own offset and rumble.
    return Description(signal, 0.0).is_credible


def _is_floor(signal: Signal, rest: Remainder, group: Group) -> bool:
    """Whether a hump is the receiver's: noise around the centre, or a low, wide swell."""
    frame, width_hz = rest.frame, signal.bandwidth_hz or 0
    centred = not frame.real and abs(signal.offset_hz) < 0.06 * width_hz + frame.bin_hz / 2
    low = (rest.excess[group.span] < 4 * rest.floor[group.span]).all()
    if signal.kind != "modulated" or not (
        centred or (low and group.stop - group.start > frame.size / 25)
    ):
        return False
    if rest.line_powers[rest.lines_in(group.start, group.stop)].sum() > 0.3 * group.power:
        return False
    keep = np.ones(group.stop - group.start, bool)
    swing, doubt = envelope_swing(frame, range(frame.blocks), group.span, keep, rest.floor)
    return swing > 0.75 - doubt and swing < (2.0 if centred else 1.5) + doubt


def _measure(rest: Remainder, group: Group) -> Signal | None:
    frame = rest.frame
    trim_shelf(rest, group)
    span = slice(max(group.start - 1, frame.first_column), min(group.stop + 1, frame.size))
    keep = np.ones(span.stop - span.start, bool)
    for index in set(rest.lines_in(span.start - 2, span.stop + 2).tolist()) - set(group.lines):
        if rest.line_powers[index] > 0.002 * group.power:
            leak = rest.line_powers[index] * leakage(
                np.arange(span.start, span.stop) - rest.line_columns[index]
            )
            keep &= leak < np.maximum(rest.excess[span], rest.floor[span])
    # Where a signal ends well above the floor, it stands on something.
    ends = [max(0.0, float(rest.excess[at : at + 2].min())) for at in (span.start, span.stop - 2)]
    top = float(rest.excess[span].max())
    left, right = (min(end, 0.1 * max(top, 0)) for end in ends)
    floor = rest.floor[span] + np.linspace(left, right, len(keep), dtype=np.float32)
    density = float(frame.density(float(floor.mean())))
    narrow = len(keep) <= 12 or floor.max() < 1.3 * floor.min() or top > 300 * floor.max()
    if keep.all() and len(keep) <= _DESCRIBED_BINS and narrow:
        return _from_samples(rest, span, density)
    return _from_power(rest, span, keep, floor, density)


def _from_samples(rest: Remainder, span: slice, density: float) -> Signal | None:
    frame = rest.frame
    band, on, used = frame.baseband(range(frame.blocks), span), None, 1.0
    if rest.blanked is not None and rest.blanked[:, span].any():
        clear = np.repeat(~rest.blanked[:, span].any(1), frame.row_blocks)
        on = np.repeat(clear[1:] & clear[:-1], len(band.samples) // (frame.blocks - 1))
        used = float(on.mean())
    description = describe(band, 0, len(band.samples), density, on)
    if description is None:
        return None
    signal = description.signal
    signal.power /= used
    if signal.kind == "carrier":
        signal.bandwidth_hz = None
    if signal.duration_s > 0.5 * frame.duration_s:
        signal.restate(frame.middle_s, frame.duration_s)
    return signal


def _from_power(
    rest: Remainder, span: slice, keep: np.ndarray, floor: np.ndarray, density: float
) -> Signal | None:
    frame = rest.frame
    # Under another signal's line, the mean spectrum less that line stands in.
    rows, count = len(rest.level), min(_PARTS, len(rest.level))
    summing = np.eye(count, dtype=np.float32)[:, np.arange(rows) * count // rows] / np.float32(
        frame.blocks
    )
    shares = (summing @ frame.row_blocks)[:, None]
    parts = summing @ rest.level[:, span] - shares * floor
    parts = np.where(keep, parts, shares * rest.excess[span]) / NOISE_BINS
    spectrum = parts.sum(0)
    if spectrum.sum() <= 0:
        return None
    low, high = quantiles(spectrum, (0.005, 0.995))
    offsets_hz = (np.arange(len(spectrum)) - (low + high) / 2) * frame.bin_hz
    middle_hz = float(frame.offset_hz(span.start + (low + high) / 2))
    signal = Signal(
        "modulated",
        frame.middle_s,
        frame.duration_s,
        middle_hz,
        0.0,
        float(spectrum.sum()),
        density,
    )
    signal.bandwidth_hz = float(high - low) * frame.bin_hz
    near = around_the_middle(spectrum)
    if spectrum[near].sum() <= 0:
        return None
    centre(signal, parts[:, near].sum(1), parts[:, near] @ offsets_hz[near], offsets_hz[near])
    allow_for_tails(signal, float(frame.offset_hz(span.start + core_centre(spectrum))))
    return signal
