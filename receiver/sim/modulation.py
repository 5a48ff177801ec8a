"""The complex envelope of each modulation, at unit power while the transmitter is keyed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .audio import CREST_FACTOR, programme
from .curves import (
    Seed,
    Series,
    Waveform,
    generator,
    phasor,
    pulse_train,
    random_symbols,
    random_walk,
)
from .morse import morse_chips
from .scene import Modulation, Signal

_PILOT_HZ = 19e3
_PILOT_SHARE = 0.09
_KNOTS_PER_SYMBOL = 8
_KEYING_KNOT_S = 1.25e-3
"""Gives Morse its usual rise time of 5 ms."""


class Envelope(NamedTuple):
    at: Waveform
    reach_hz: float
    """How far from the carrier it has any power worth rendering."""


def envelope(signal: Signal, seed: Seed) -> Envelope | None:
    """None for a plain carrier."""
    return None if signal.modulation == "none" else _MAKERS[signal.modulation](signal, seed)


def _am(signal: Signal, seed: Seed) -> Envelope:
    audio = programme(seed, signal.audio, signal.audio_hz)
    return Envelope(lambda t_s: 1 + signal.depth * np.real(audio(t_s)), 1.3 * signal.audio_hz)


def _ssb(signal: Signal, seed: Seed) -> Envelope:
    audio = programme(seed, signal.audio, signal.audio_hz)
    scale = 1 if signal.audio == "tone" else CREST_FACTOR / math.sqrt(2)
    side = np.asarray if signal.sideband == "upper" else np.conj
    return Envelope(lambda t_s: scale * side(audio(t_s)), 1.3 * signal.audio_hz)


def _fm(signal: Signal, seed: Seed) -> Envelope:
    deviation_hz = signal.deviation_hz
    mono_s = programme(seed, signal.audio, signal.audio_hz, integrated=True)
    if not signal.stereo:
        reach_hz = 1.8 * deviation_hz + 5 * signal.audio_hz
        return Envelope(lambda t_s: phasor(deviation_hz * np.real(mono_s(t_s))), reach_hz)
    difference = programme((*seed, 9), signal.audio, signal.audio_hz)

    def stereo(t_s: np.ndarray) -> np.ndarray:
        pilot = phasor(_PILOT_HZ * t_s)
        multiplex_s = 0.85 * np.real(mono_s(t_s))
        multiplex_s += _PILOT_SHARE / (2 * np.pi * _PILOT_HZ) * np.imag(pilot)
        subcarrier = np.real(difference(t_s)) * np.imag(pilot * pilot)
        multiplex_s += 0.3 / (4 * np.pi * _PILOT_HZ) * subcarrier
        return phasor(deviation_hz * multiplex_s)

    return Envelope(stereo, 1.5 * deviation_hz + 4 * _PILOT_HZ)


def _bell(sigma_knots: float) -> np.ndarray:
    reach = math.ceil(5 * sigma_knots)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_knots) ** 2)
    return bell / bell.sum()


def _keyed(chips: Series, baud: float, knots_per_chip: int) -> Envelope:
    pulse = np.convolve(np.ones(knots_per_chip), _bell(1.5))
    return Envelope(pulse_train(chips, baud, pulse, knots_per_chip), 0.45 * baud * knots_per_chip)


def _cw(signal: Signal, seed: Seed) -> Envelope:
    message = np.array(morse_chips(signal.text), np.float32)
    message = np.roll(message, generator(seed).integers(len(message)))
    dot_s = 1.2 / signal.wpm
    return _keyed(Series(len(message), lambda _: message), 1 / dot_s, round(dot_s / _KEYING_KNOT_S))


def _ook(signal: Signal, seed: Seed) -> Envelope:
    short_and_long = np.array([[1, 0, 0], [1, 1, 0]], np.float32)
    return _keyed(random_symbols(seed, short_and_long), signal.baud, 16)


def _psk(signal: Signal, seed: Seed) -> Envelope:
    points = phasor(np.arange(signal.levels) / signal.levels)
    count = 64 * _KNOTS_PER_SYMBOL
    into_slope = (np.fft.rfftfreq(count, 1 / _KNOTS_PER_SYMBOL) - 0.5) / signal.rolloff + 0.5
    root_raised_cosine = np.fft.irfft(np.cos(np.pi / 2 * np.clip(into_slope, 0, 1)))
    pulse = np.fft.fftshift(root_raised_cosine)[1:] * np.kaiser(count - 1, 8)
    pulse *= math.sqrt(_KNOTS_PER_SYMBOL / np.sum(pulse**2))
    train = pulse_train(random_symbols(seed, points), signal.baud, pulse, _KNOTS_PER_SYMBOL)
    return Envelope(train, signal.baud * (0.6 + signal.rolloff / 2))


def _fsk(signal: Signal, seed: Seed) -> Envelope:
    # The phase is the sum of the symbols so far, joined by straight lines with rounded corners.
    step = np.ones(_KNOTS_PER_SYMBOL)
    pulse = np.convolve(np.convolve(step, step) / _KNOTS_PER_SYMBOL, _bell(1.2))
    shares = (1.0,) if signal.levels == 2 else (2 / 3, 1 / 3)
    walks = [
        (share, pulse_train(random_walk((*seed, bit)), signal.baud, pulse, _KNOTS_PER_SYMBOL))
        for bit, share in enumerate(shares)
    ]
    cycles_per_symbol = signal.deviation_hz / signal.baud

    def at(t_s: np.ndarray) -> np.ndarray:
        return phasor(cycles_per_symbol * np.sum([s * walk(t_s) for s, walk in walks], axis=0))

    return Envelope(at, 1.5 * signal.deviation_hz + 4 * signal.baud)


_MAKERS: dict[Modulation, Callable[[Signal, Seed], Envelope]] = {
    "am": _am,
    "cw": _cw,
    "ook": _ook,
    "fm": _fm,
    "ssb": _ssb,
    "psk": _psk,
    "fsk": _fsk,
}
