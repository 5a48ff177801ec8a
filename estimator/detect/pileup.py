"""Morse stations that lie too close for the spectrogram, which shows them as wide patches."""

import numpy as np

from ..noise.model import NoiseModel
from .component import SHARP_HZ, Component
from .envelopes import beats, coincidence, variance_of_envelope

_KEYED_HZ = (7.0, 2 * SHARP_HZ)
"""The core of a keyed carrier in the lasting spectrum. A steady one has less, and PSK31 more."""
_LEAST_DUTY = 1 / 6
"""Of a frame in which a station is heard, the share for which its key is down."""
_INDEPENDENT = (0.5, 1.8)
"""The `coincidence` of two stations. A packet's lines have more, and the tones of FSK less."""
_LEAST_SHARE = 0.01
"""Of the strongest station's power, in the next. A weaker peak may be a line of its data."""
_FURTHEST_BINS = 10
"""The spectrogram itself parts stations that lie further apart."""
_SIDEBAND_HZ, _SIDEBAND_SHARE = 110.0, 0.05
"""How far from a station the peaks of its keying lie, and the most that they have of its power."""


def pileup(
    noise: NoiseModel, patches: list[Component], peaks: list[Component]
) -> tuple[list[Component], list[Component]]:
    """The patches that are only moments of such stations, and the peaks that their keying makes."""
    keyed = [peak for peak in peaks if _KEYED_HZ[0] < peak.core_hz < _KEYED_HZ[1]]
    keyed = [peak for peak in keyed if not _is_a_sideband(peak, keyed)]
    keyed.sort(key=lambda peak: -peak.power)
    held = {patch: [peak for peak in keyed if patch.holds(peak.centre_hz)] for patch in patches}
    held = {patch: inside for patch, inside in held.items() if _explain(inside, patch)}
    stations = [
        peak
        for patch, inside in held.items()
        if _are_apart(noise, patch, inside)
        for peak in inside
    ]
    moments = [patch for patch, inside in held.items() if not set(inside).isdisjoint(stations)]
    return moments, [peak for peak in peaks if _is_a_sideband(peak, stations)]


def _is_a_sideband(peak: Component, stations: list[Component]) -> bool:
    for station in stations:
        apart_hz = abs(peak.centre_hz - station.centre_hz)
        if 0 < apart_hz < _SIDEBAND_HZ:
            share = min(_SIDEBAND_SHARE, (station.core_hz / apart_hz) ** 2)  # Keying's skirts.
            if peak.power < share * station.power:
                return True
    return False


def _explain(peaks: list[Component], patch: Component) -> bool:
    """True if the peaks have its power. Theirs is a mean, and a burst's that with the key down."""
    share = _LEAST_DUTY if patch.shape == "burst" else 0.5
    return sum(peak.power for peak in peaks) > share * patch.power


def _are_apart(noise: NoiseModel, patch: Component, peaks: list[Component]) -> bool:
    """True if the strongest two of the peaks in a patch are keyed each by itself."""
    if len(peaks) < 2 or peaks[1].power < _LEAST_SHARE * peaks[0].power:
        return False
    frame, apart_hz = noise.frame, abs(peaks[0].centre_hz - peaks[1].centre_hz)
    return (
        _SIDEBAND_HZ < apart_hz < _FURTHEST_BINS * frame.bin_hz
        and beats(variance_of_envelope(noise, patch), np.array([peak.power for peak in peaks]))
        and _INDEPENDENT[0] < coincidence(frame, *peaks[:2]) < _INDEPENDENT[1]
    )
