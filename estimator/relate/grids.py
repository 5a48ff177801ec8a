"""Relations between lines, which their frequencies show to within their sigmas. All at once."""

from functools import reduce

import numpy as np

from ..detect import Component
from ..detect.carriers import sideband_carriers
from ..detect.envelopes import beats, variance_of_envelope
from ..dsp.combs import find_combs
from ..dsp.mixing import phasor
from ..frozen import replace
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.spectrogram import Spectrogram
from .group import CARRIER_SHARE, IMAGE_SHARE, Group, Relation, carriers_of, outline_of

_LEAST_COMB = 8
"""Fewer lines may be evenly spaced by design, as test tones are."""
_COMB_STEP_DB = 6.0
"""A comb's lines differ from their neighbours by less. Stations on a raster do not."""
_WIDEST_FM_HZ = 300e3
"""Broadcast FM, with room to spare."""
_VOICE_HZ = 5000.0
"""How far from its carrier a harmonic of speech lies."""
_MOST_PROBED = 64
"""Lines whose twin is sought in the spectrogram. It bounds the work."""
_SURE_SNR = 150.0
"""A steady line with more would have had its twin fitted too."""

Links = dict[Component, tuple[Component, Relation]]
"""For a line, the line that it is due to."""


def relate_lines(
    noise: NoiseModel, lines: list[Component], patches: list[Component]
) -> tuple[list[Group], Links]:
    """The lines as groups, in which FM by a tone is already whole; and the links between them."""
    tones = [line.tone for line in lines if line.tone]
    table = np.array([(s.offset_hz, s.sigma_hz, s.power) for s in tones]).reshape(-1, 3)
    groups: list[Group | None] = [Group.of(line) for line in lines]
    links: dict[int, tuple[int, Relation]] = {}
    is_station = np.zeros(len(lines), bool)  # However exact their raster may be.
    for patch in patches if lines else ():
        is_station |= carriers_of(patch, table[:, 0], table[:, 2], noise.frame.bin_hz)
    for pairs, relation in (
        (_probed_twins(noise.frame, tones, table), Relation("sideband", 5, "a faint twin")),
        (sideband_carriers(tones), Relation("sideband", 6, "a twin about the carrier")),
        (_images(noise.frame, table), Relation("image", 7, "opposite a stronger line")),
    ):
        is_linked = (pairs >= 0) & ~(is_station & (relation.type == "sideband"))
        links |= {line: (int(pairs[line]), relation) for line in np.flatnonzero(is_linked).tolist()}
    for members, spacing_hz in find_combs(table, noise.frame.duration_s):
        power = table[members, 2]
        top = int(members[power.argmax()])
        parts = tuple(lines[at] for at in members[np.argsort(-power)])
        if _is_angle_modulated(noise, whole := reduce(outline_of, parts), power):
            for member in members:
                groups[member] = None
            density = noise.density(noise.frame.columns_within(whole.low_hz, whole.high_hz))
            whole = replace(whole, shape="band", noise_density=density, spacing_hz=spacing_hz)
            groups[top] = Group(whole, parts, top_line=lines[top])
        elif (
            _is_one_comb(noise.frame, table[members], spacing_hz)
            and is_station[members].mean() < 1 / 3
        ):
            groups[top] = replace(
                Group.of(lines[top]), whole=replace(lines[top], spacing_hz=spacing_hz)
            )
            relation = Relation("sideband", 8, "a tooth of its comb")
            links |= dict.fromkeys(members.tolist(), (top, relation))
            del links[top]
    named = {lines[line]: (lines[parent], how) for line, (parent, how) in links.items()}
    return [group for group in groups if group], named


def _is_angle_modulated(noise: NoiseModel, whole: Component, power: np.ndarray) -> bool:
    """True if lines of these powers add up to a far steadier envelope than unrelated ones would."""
    if power.max() > CARRIER_SHARE * power.sum() or whole.width_hz > _WIDEST_FM_HZ:
        return False
    return not beats(variance_of_envelope(noise, whole), power)


def _is_one_comb(frame: Spectrogram, table: np.ndarray, spacing_hz: float) -> bool:
    """True if one row should stand for these lines. The harmonics of audio are each measured."""
    if len(table) < _LEAST_COMB or (frame.real and abs(table[0, 0] / spacing_hz - 1) < 0.01):
        return False
    return bool(np.median(abs(np.diff(10 * np.log10(table[:, 2])))) < _COMB_STEP_DB)


def _images(frame: Spectrogram, table: np.ndarray) -> np.ndarray:
    """For each line, the stronger one exactly opposite, or -1.

    A sound card's skew makes images of nearly any level, but then every strong line has one.
    """
    hz, sigma_hz, power = table.T
    if frame.real or len(hz) < 2:
        return np.full(len(hz), -1)
    order = np.argsort(hz)
    above = np.clip(np.searchsorted(hz[order], -hz), 1, len(hz) - 1)
    below, above = order[above - 1], order[above]
    other = np.where(abs(hz[below] + hz) < abs(hz[above] + hz), below, above)
    slack_hz = 4 * np.hypot(sigma_hz, sigma_hz[other]) + 0.02 / frame.duration_s
    opposite = (abs(hz + hz[other]) < slack_hz) & (abs(hz) > slack_hz)
    strong = power > 0.01 * power.max()
    all_mirrored = (opposite & strong).sum() >= max(5, 0.7 * strong.sum())
    share = 0.7 if all_mirrored else IMAGE_SHARE
    return np.where(opposite & (power < share * power[other]), other, -1)


def _probed_twins(frame: Spectrogram, tones: list[Signal], table: np.ndarray) -> np.ndarray:
    """For each faint or gliding line, the carrier about which the frame holds its twin, or -1."""
    hz, _, power = table.T
    carriers = np.full(len(hz), -1)
    doubtful = [at for at, tone in enumerate(tones) if tone.snr < _SURE_SNR or not tone.is_still]
    lines = np.array(doubtful[:_MOST_PROBED], int)
    if not len(lines):
        return carriers
    near = power * (abs(hz - hz[lines, None]) < _VOICE_HZ)
    carrier, apart_hz = near.argmax(1), abs(hz[near.argmax(1)] - hz[lines])
    drift, phase_rad, density = np.array(
        [(s.drift_hz_per_s or 0, s.phase_rad or 0, s.noise_density) for s in tones]
    ).T
    # A sideband never crosses its carrier, which the probe for its twin would then hear.
    tried = apart_hz > 2 * frame.bin_hz + abs(drift[lines] - drift[carrier]) * frame.duration_s
    tried &= power[carrier] > 4 * power[lines]
    column = frame.column(2 * hz[carrier] - hz[lines])
    tried &= (frame.first_column <= column) & (column < frame.size)
    lines, carrier = lines[tried], carrier[tried]
    twin_hz, twin_drift = 2 * hz[carrier] - hz[lines], 2 * drift[carrier] - drift[lines]
    series = frame.probe(range(frame.blocks), twin_hz)
    t_s = frame.tau * frame.duration_s
    series *= phasor(-np.outer(twin_hz, t_s) - np.outer(twin_drift, t_s**2 / 2))
    seen = series.mean(1) * np.exp(1j * (phase_rad[lines] - 2 * phase_rad[carrier]))
    # The probe also hears the sidelobes of the lines around it.
    cells = np.maximum(abs(hz - twin_hz[:, None]) * frame.duration_s, 1)
    leaked = (power * (cells < frame.bin_hz * frame.duration_s) / (np.pi * cells) ** 2).sum(1)
    along, across, noise = (
        seen.real**2,
        seen.imag**2,
        density[lines] / frame.duration_s + leaked / 2,
    )
    is_twin = along > np.maximum(0.25 * power[lines], 5 * noise)
    is_twin &= across < 0.3 * along + 5 * noise
    is_twin &= along < 2.5 * power[lines] + 9 * noise
    carriers[lines[is_twin]] = carrier[is_twin]
    return carriers
