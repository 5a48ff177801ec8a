"""Finds a frame's components: what comes and goes, then the lines, then what those leave."""

from typing import NamedTuple

import numpy as np

from ..dsp.cfar import exponential_limit
from ..noise.model import NoiseModel
from ..signal import Signal
from .bands import (
    filling_band,
    find_bands,
    is_own_noise,
    lasts_between_bursts,
    mean_between_bursts,
    without_upper_sidelobe,
)
from .carriers import is_a_detail, settled_lines
from .component import Component, Expected
from .crowds import resolve_crowds
from .lasting import LastingSpectrum
from .lines import LineQuery, find_lines
from .residual import Interference
from .surges import find_surges, judged
from .transients import Transients, find_transients

__all__ = ["Component", "Detection", "Expected", "LastingSpectrum", "detect"]

_SEARCHES = 4
"""Transients, lines, bands and narrow bands share the false alarms."""
_UPSET_SHARE = 0.1
"""Of a frame. Under more overload, the faintest signals are not worth a search."""
_LEAST_LINE_SNR = 4.0
"""A third of what any line must show. The final fit, which allows for fading, may leave less."""
_HEARD_SHARE = 0.2
"""Of a swell's energy. With so much in the steady components there, it is a moment of those."""


class Detection(NamedTuple):
    components: list[Component]
    claimed: np.ndarray
    """For each row and bin, a ceiling on the power that bursts put there."""
    clear: np.ndarray
    """For each bin, the share of the time that no burst claimed."""


def detect(
    noise: NoiseModel,
    lasting: LastingSpectrum,
    expected: Expected,
    false_alarms: float,
    load_shedding: bool = False,
    bursts_only: bool = False,
) -> Detection:
    """`false_alarms` is how many components noise alone may give in this frame.

    With `load_shedding`, only what is known or plain is sought. A scrap of a frame is too short
    for steady signals, and gives `bursts_only`.
    """
    false_alarms /= _SEARCHES
    surges = find_surges(noise)
    transients = find_transients(noise, surges, expected.bands, false_alarms, load_shedding)
    power, clear = mean_between_bursts(noise, transients)
    passing = [each for each in transients.components if not is_own_noise(noise, each)]
    patches = surges.components + [each for each in passing if each.shape == "burst"]
    lines: list[Signal] = []
    if not bursts_only:
        lines, left = _lines(noise, power, transients, expected, false_alarms, load_shedding)
        bands = find_bands(noise, left, lines, transients, expected.bands, false_alarms)
        swells = [each for each in passing if each.shape == "swell"]
        steady = bands + _unheard(swells, bands, lines)
        patches += [each for each in steady if lasts_between_bursts(noise, each, transients)]
        if bands or not load_shedding:
            overloaded = bool(transients.overloaded.any())
            patches, lines = resolve_crowds(
                noise, lasting, patches, lines, expected.bands, overloaded, false_alarms
            )
        patches = [without_upper_sidelobe(noise, each) for each in patches] + filling_band(noise)
    components = [judged(noise, each) for each in patches if each.power > noise.spur_power]
    return Detection(components + list(map(Component.of_tone, lines)), transients.claimed, clear)


def _lines(
    noise: NoiseModel,
    power: np.ndarray,
    transients: Transients,
    expected: Expected,
    false_alarms: float,
    load_shedding: bool,
) -> tuple[list[Signal], np.ndarray]:
    """The lines between the bursts, and what they leave of the mean `power`."""
    frame = noise.frame
    threshold = exponential_limit(false_alarms, 4 * frame.spectra.size)
    disturbed = transients.busy.any() or np.ptp(noise.gain)
    query = LineQuery(
        threshold,
        noise.least_line(threshold),
        Interference(noise.gain, transients.claimed) if disturbed else None,
        expected.still_hz * frame.duration_s,
        load_shedding=load_shedding,
        overloaded=bool(transients.overloaded.mean() > _UPSET_SHARE),
        heard_hz=expected.carriers_hz if load_shedding else np.zeros(0),
    )
    fit = find_lines(frame, power, noise.floor, query)
    left = fit.residual.power_left(power)
    lines = settled_lines(fit, left, noise.floor)
    details = is_a_detail(fit, lines, transients).tolist()
    own = [line for line, detail in zip(lines, details, strict=True) if not detail]
    return [line for line in own if line.snr > _LEAST_LINE_SNR], left


def _unheard(
    swells: list[Component], bands: list[Component], lines: list[Signal]
) -> list[Component]:
    """The swells that no steady component accounts for."""
    steady = bands + [Component.of_tone(line) for line in lines if swells]
    return [
        swell
        for swell in swells
        if sum(s.energy for s in steady if s.gap_hz(swell) < 0) <= _HEARD_SHARE * swell.energy
    ]
