"""Looks into the lasting spectrum, where a patch may prove to be a crowd of narrow signals."""

import math
from typing import NamedTuple, Self

import numpy as np

from ..dsp.profiles import mean, runs
from ..dsp.structure import is_syllabic
from ..frozen import replace
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.hann import NOISE_BINS, leakage
from ..spectra.spectrogram import Spectrogram
from ..spectra.transform import ROW_BLOCKS
from .component import SHARP_HZ, Component, KnownBand, strongest_burst
from .envelopes import beats, variance_of_envelope
from .lasting import LastingSpectrum, Peak
from .pileup import pileup

_LEAST_BLOCKS = 128
"""A shorter frame has too few looks at this resolution."""
_WHOLE_VIEW_BINS = 512
"""A spectrogram of up to so many bins is viewed whole. In a wider one, only the bands are..."""
_WIDEST_VIEW_BINS = 48
"""...that have up to so many bins, as a voice channel does."""
_MOST_VIEWS = 12
_EXPLAINED_SHARE = 0.5
"""Of a patch's energy. With more in narrow peaks, it is those peaks."""
_KNOWN_SHARE = 0.15
"""The same for a crowd that has lasted, to which static may add much."""
_LINE_SHARE = 0.7
"""Of a peak's power. With more in lines, it is those lines."""
_STILL_SHARE = 0.01
"""Of a peak's power, the least that the fit of a steady line is taken to leave."""
_LONE_SHARE = 0.8
"""Of the peaks' energy. With more in one, there is no crowd but that one."""
_STEADY_VARIANCE = 0.1
"""Of the envelope of FM, after a filter."""
_CROWD_VARIANCE = 1.0
"""Of an envelope. Any sum of steady stations has less, and the harmonics of a voice have more."""
_SHORTEST_START_S = 0.4
"""In less time, the ragged spectrum of a packet or a syllable looks like a crowd."""
_ON_DEPTH = 4.0
"""A crowd's power stays within this factor of its top while its stations are on."""


class _Lines(NamedTuple):
    """A frame's lines as arrays, since there may be thousands."""

    hz: np.ndarray
    drift_hz_per_s: np.ndarray
    power: np.ndarray
    energy: np.ndarray
    is_unsteady: np.ndarray

    @classmethod
    def of(cls, lines: list[Signal]) -> Self:
        rows = [
            (s.offset_hz, s.drift_hz_per_s or 0, s.power, s.power * s.duration_s, bool(s.flags))
            for s in lines
        ]
        return cls(*np.array(rows, float).reshape(-1, 5).T.copy())

    def within(self, patch: Component) -> np.ndarray:
        return (patch.low_hz <= self.hz) & (self.hz <= patch.high_hz)


def resolve_crowds(
    noise: NoiseModel,
    lasting: LastingSpectrum,
    patches: list[Component],
    lines: list[Signal],
    known: list[KnownBand],
    overloaded: bool,
    false_alarms: float,
) -> tuple[list[Component], list[Signal]]:
    """The `patches`, with each crowd replaced by its members, and the narrow signals in none.

    Also the `lines` that are more than a moment of one of those.
    """
    frame = noise.frame
    views = _views(noise, [] if overloaded else patches)
    found = [peak for columns in views for peak in lasting.peaks(noise, columns, false_alarms)]
    divisible = [patch for patch in patches if found and _is_divisible(patch, known)]
    moments, sidebands = pileup(noise, divisible, [peak.component for peak in found])
    patches = [patch for patch in patches if patch not in moments]
    found = [peak for peak in found if peak.component not in sidebands]
    table = _Lines.of(lines if found else [])
    left = [_without_lines(frame, peak, table) for peak in found]
    peaks, kept, remaining = [peak for peak, _ in left], [], list(patches)
    # Bursts come first, since the mean spectrum in which the bands were found leaves them out.
    for patch in sorted(patches, key=lambda patch: patch.shape != "burst"):
        inside = [peak for peak in peaks if patch.holds(peak.component.centre_hz)]
        if inside and patch in divisible and _is_crowd(noise, patch, inside, table, known):
            remaining.remove(patch)
            continue
        details = [] if patch.shape == "crash" else inside
        if patch.shape == "burst":  # It may pass over stations that last, or be a moment of one.
            details = [peak for peak in inside if not _outlasts(peak, remaining)]
            stations = [peak.component for peak in inside if peak not in details]
            if patch.core_hz < frame.bin_hz and any(s.power > patch.power / 4 for s in stations):
                continue
        kept.append(patch)
        peaks = [peak for peak in peaks if peak not in details]
    signals = [peak.component for peak, is_a_signal in left if is_a_signal and peak in peaks]
    narrow = _without_splatter(noise, signals, kept)
    symbols = {at for peak in narrow for at in np.flatnonzero(_moments(table, peak)).tolist()}
    return kept + narrow, [line for at, line in enumerate(lines) if at not in symbols]


def _without_splatter(
    noise: NoiseModel, peaks: list[Component], patches: list[Component]
) -> list[Component]:
    """The peaks, less those whose columns gain as much power while the bursts are on."""
    frame, busy = noise.frame, np.zeros(len(noise.row_gain), bool)
    for burst in (patch for patch in patches if patch.shape == "burst"):
        blocks = frame.blocks_within(max(burst.start_s, frame.start_s), burst.end_s)
        busy[max(0, blocks.start) // ROW_BLOCKS : -(-blocks.stop // ROW_BLOCKS)] = True
    if not peaks or busy.all() or not busy.any():
        return peaks
    columns = [round(frame.column(peak.centre_hz)) % frame.size for peak in peaks]
    excess = frame.row_power[:, columns] - np.outer(noise.row_gain, noise.floor[columns])
    gained = busy.mean() * (excess[busy].mean(0) - excess[~busy].mean(0))
    least = np.minimum(3 * gained, strongest_burst(patches))
    return [peak for peak, power in zip(peaks, least, strict=True) if peak.power > power]


def _views(noise: NoiseModel, patches: list[Component]) -> list[slice]:
    """The columns to look into, with room for the noise beside the signals, and none twice."""
    frame = noise.frame
    if frame.blocks < _LEAST_BLOCKS or frame.duration_s < _SHORTEST_START_S:
        return []
    if frame.size <= _WHOLE_VIEW_BINS:
        inside = np.flatnonzero(noise.passband)
        low, high = max(frame.first_column, inside[0] - 2), min(frame.size, inside[-1] + 3)
        # A strong signal at one end of the band leaks into the other, and must not be cut.
        quiet = np.flatnonzero(frame.mean_power < 2 * np.median(noise.detection_floor))
        if high - low == frame.size and len(quiet) > frame.size / 3:
            low, high = quiet[0], quiet[-1] + 1
        return [slice(low, high)]
    widest_hz = _WIDEST_VIEW_BINS * frame.bin_hz
    bands = [each for each in patches if each.shape == "band" and each.width_hz <= widest_hz]
    viewed = np.zeros(frame.size, bool)
    for band in sorted(bands, key=lambda band: -band.power)[:_MOST_VIEWS]:
        viewed[frame.columns_within(band.low_hz, band.high_hz, margin=3)] = True
    return [slice(low, high) for low, high in runs(viewed).tolist()]


def _moments(lines: _Lines, peak: Component) -> np.ndarray:
    """True for the unsteady lines that are only a few symbols of the slow FSK in a peak."""
    is_weaker = lines.energy < _LINE_SHARE * peak.energy
    return lines.within(peak) & is_weaker & (lines.is_unsteady > 0) & (peak.core_hz > 2 * SHARP_HZ)


def _without_lines(frame: Spectrogram, found: Peak, lines: _Lines) -> tuple[Peak, bool]:
    """The peak less the lines in it, and whether that is still a signal."""
    peak, reach_hz = found.component, abs(lines.drift_hz_per_s) * frame.duration_s / 2 + 1
    is_inside = (peak.low_hz - reach_hz < lines.hz) & (lines.hz < peak.high_hz + reach_hz)
    explained = float(lines.energy @ (is_inside & ~_moments(lines, peak))) / frame.duration_s
    blur = 2 * peak.noise_density * math.sqrt(peak.width_hz / frame.duration_s)
    is_more = not explained or explained + blur < _LINE_SHARE * peak.power
    is_rumble = frame.real and peak.low_hz < max(3, peak.core_hz)
    # A line's fit leaves more of a fading station in the spectrogram than here.
    share = (1 - _LINE_SHARE) / 2 if lines.is_unsteady @ is_inside else _STILL_SHARE
    left = replace(peak, power=max(peak.power - explained, share * peak.power))
    is_a_signal = is_more and not is_rumble and not _is_an_alias(frame, peak, lines)
    return Peak(left, found.lasts), is_a_signal


def _is_an_alias(frame: Spectrogram, peak: Component, lines: _Lines) -> bool:
    """True if the peak is a ghost of a line, or of the band's other end.

    Cutting out columns turns a line's leakage into ghosts, an even number of bins from it.
    """
    is_stronger, half = lines.power > peak.power, frame.size / 2
    # The band's two ends are neighbours.
    bins = abs(((peak.centre_hz - lines.hz[is_stronger]) / frame.bin_hz + half) % frame.size - half)
    is_in_step = (bins > 1) & (abs((bins + 1) % 2 - 1) * frame.bin_hz < peak.width_hz)
    ghosts = lines.power[is_stronger] * leakage(np.maximum(bins - 2, 3))
    is_a_ghost = bool((is_in_step & (peak.power < ghosts)).any())
    return is_a_ghost or abs(peak.centre_hz) > (half - 2) * frame.bin_hz


def _outlasts(peak: Peak, patches: list[Component]) -> bool:
    """True if a peak is more than the bursts in its band make: far more, unless it has lasted."""
    bursts = [p for p in patches if p.shape == "burst" and p.holds(peak.component.centre_hz)]
    share = sum(
        burst.energy * min(1, 3 * peak.component.width_hz / (burst.core_hz + 1)) for burst in bursts
    )
    return share < (_EXPLAINED_SHARE if peak.lasts else _KNOWN_SHARE) * peak.component.energy


def _is_divisible(patch: Component, known: list[KnownBand]) -> bool:
    """False for a crash, for what fills the passband, and where one sender's symbols are known."""
    has_symbols = any(band.has_symbols and band.holds(patch.centre_hz) for band in known)
    return not (patch.shape == "crash" or patch.fills_passband or has_symbols)


def _is_crowd(
    noise: NoiseModel, patch: Component, peaks: list[Peak], lines: _Lines, known: list[KnownBand]
) -> bool:
    """True if the patch is these peaks, and they are no details of a packet, a voice or FM."""
    frame, top = noise.frame, max(peaks, key=lambda peak: peak.component.power).component
    energies = np.array([peak.component.energy for peak in peaks])
    lasting = energies @ [peak.lasts for peak in peaks] > energies.sum() / 2
    is_known = lasting and patch.shape == "band" and sum(peak.lasts for peak in peaks) > 2
    least = _KNOWN_SHARE if is_known else _EXPLAINED_SHARE
    if energies.sum() < least * patch.energy or _are_a_comb([peak.component for peak in peaks]):
        return False
    if patch.shape == "burst" and not _may_be_a_moment(frame, patch, top, lasting):
        return False
    in_lines = lines.energy * lines.within(patch)
    line_energy = float(in_lines.sum())
    shares = energies + [in_lines @ lines.within(peak.component) for peak in peaks]
    if shares.max() > _LONE_SHARE * shares.sum():
        return _is_only(noise, patch, top, line_energy)
    variance = variance_of_envelope(noise, patch)
    if not beats(variance, shares):
        return False
    may_be_voice = _CROWD_VARIANCE < variance < math.inf
    if lasting and not may_be_voice:
        return True
    level = _level_beside_lines(frame, patch, line_energy)
    is_brief = mean(level > level.max() / _ON_DEPTH) * frame.duration_s < _SHORTEST_START_S
    is_expected = any(band.holds(patch.centre_hz) for band in known)
    return not (is_syllabic(level) or (is_expected and may_be_voice) or (is_brief and not lasting))


def _may_be_a_moment(frame: Spectrogram, burst: Component, top: Component, lasting: bool) -> bool:
    """True if a burst may be the start or end of a crowd, or a moment of one station."""
    # Keying spreads a tone's power evenly to both sides.
    is_keyed_tone = abs(burst.centre_hz - top.centre_hz) < SHARP_HZ / 2 + burst.core_hz / 30
    is_keyed_tone &= top.core_hz < 1.5 * SHARP_HZ
    goes_on = burst.start_s == frame.start_s or burst.end_s == frame.end_s
    return not is_keyed_tone and burst.duration_s >= _SHORTEST_START_S and (lasting or goes_on)


def _is_only(noise: NoiseModel, patch: Component, peak: Component, line_energy: float) -> bool:
    """False if the patch is more than its one peak: a carrier's sidebands, or FM that rests."""
    bin_hz = noise.frame.bin_hz
    if patch.core_hz <= 2 * bin_hz:
        return True
    is_around = abs(patch.centre_hz - peak.centre_hz) < bin_hz and 4 * peak.energy < line_energy
    return not is_around and variance_of_envelope(noise, patch) > _STEADY_VARIANCE


def _level_beside_lines(frame: Spectrogram, patch: Component, line_energy: float) -> np.ndarray:
    """Its power in each row, without that of its lines."""
    power = frame.row_power[:, frame.columns_within(patch.low_hz, patch.high_hz)].sum(1)
    power -= NOISE_BINS * line_energy / frame.duration_s * 0.9
    return np.maximum(power, power.max() / 100)


def _are_a_comb(peaks: list[Component]) -> bool:
    """True if they are evenly spaced, as the lines of a periodic signal or OFDM's carriers are."""
    gaps_hz = np.diff(sorted(peak.centre_hz for peak in peaks))
    return len(gaps_hz) > 4 and bool(np.median(abs(gaps_hz - np.median(gaps_hz))) < SHARP_HZ / 4)
