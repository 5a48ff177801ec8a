"""Names a signal's modulation, and recovers the carrier of those that hide it.

Both steps take an emitter's own channel: complex samples, roughly centred on its centre of power,
at 1.3 to 3 times its occupied bandwidth. It must hold the whole band, which unbalanced data moves
off that centre. `noise_density` is power per hertz, and `filled` the share of the rate that the
channel's filter passes.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from ..frozen import replace
from . import fsk, on_off, psk, wide_fsk
from .classifier import CLASSES, log_probabilities
from .features import FULL_LOOK, MOST_SAMPLES, features_of
from .fit import join
from .packets import FEWEST_SAMPLES, Packet, band_limited, find_packets, middle, normalized
from .scheme import Carrier, Lock, Modulation, Scheme
from .tones import FEWEST_CHIPS

__all__ = ["Carrier", "Scheme", "classify", "identify", "keying", "recover"]

_SURE, _SURE_IF_BRIEF = 0.82, 0.9
"""The probability at which the classifier's word is enough for a name. On unfamiliar signals it
errs mostly where they are brief: under `FULL_LOOK` of bandwidth times duration."""
_WORTH_A_TRIAL = 0.2
"""With so much, the name is given if its demodulator finds symbols."""
_MSK_CHANCE = 0.1
"""With so much, FSK whose shift is about half its rate is MSK."""
_WORTH_A_LOOK = 0.02
"""The same for the pulses of on-off keying, which are quick to check and hard to mistake."""
LEAST_BAND_SNR = 3.0
"""For a name without a lock. Under it, the oddities of real noise pass for modulations."""
_DEMODULATORS: dict[str, tuple[Callable[[Packet, float], Scheme | None], ...]] = {
    "fsk": (wide_fsk.find_scheme, fsk.find_scheme),
    "msk": (psk.find_msk, fsk.find_scheme),
    "oqpsk": (psk.find_offset_qpsk,),
    **{name: (psk.finder_of(name),) for name in ("bpsk", "qpsk", "8psk", "qam")},
}
_FEWEST_CELLS = 1.5 * FEWEST_CHIPS
"""Of bandwidth times duration. With fewer, there are too few symbols to try."""
_MOST_TO_IDENTIFY = 2**13
_MOST_TO_FOLLOW = {"power": 2**18, "staggered": 2**18, "tones": 2**15}
_MOST_PACKETS = 4
_SMOOTH_CYCLES = 0.03
"""The random walk of a continuous phase, in each symbol."""
_CLICKS = 0.3
"""Noise in the band, over the signal, at which a discriminator is of no more use."""
_SAME_SHIFT = 0.05
"""With an outer tone cut off, the rest of 4-FSK fits a shift that is 10% less."""
_DRIFT_SIGMAS = 3.0
_SHORTEST_FOR_DRIFT_S = 0.25
"""A shorter stretch gives a drift only where it is clear."""


def classify(
    samples: np.ndarray, rate_hz: float, noise_density: float, *, filled: float = 1.0
) -> np.ndarray | None:
    """The logarithm of the probability of each of `CLASSES`. None for too few samples."""
    if not _is_usable(samples):
        return None
    part = np.asarray(samples[_loudest(samples, MOST_SAMPLES)], np.complex64)
    return log_probabilities(features_of(part, rate_hz, noise_density * rate_hz, filled))


def identify(
    samples: np.ndarray,
    rate_hz: float,
    noise_density: float,
    bandwidth_hz: float,
    evidence: np.ndarray | None = None,
    *,
    filled: float = 1.0,
) -> Scheme | None:
    """The name that the classifier gives, with what its demodulator needs. None unless clear.

    `evidence` is as from `classify`, where more than these samples have been weighed.
    """
    if evidence is None:
        evidence = classify(samples, rate_hz, noise_density, filled=filled)
    if evidence is None or not _is_usable(samples) or not 0 < bandwidth_hz <= 2 * rate_hz:
        return None
    chances: dict[str, float] = dict(zip(CLASSES, np.exp(evidence).tolist(), strict=True))
    heard = samples, rate_hz, noise_density, bandwidth_hz
    cells = bandwidth_hz * len(samples) / rate_hz
    if chances["ook"] > _WORTH_A_LOOK and (keyed := keying(*heard, filled=filled)):
        return keyed
    kind, scheme = max(_DEMODULATORS, key=chances.__getitem__), None
    if chances[kind] > _WORTH_A_TRIAL and cells > _FEWEST_CELLS:
        scheme = _demodulated(kind, *heard, filled)
    if scheme and scheme.method == "tones" and _may_be_msk(scheme) and chances["msk"] > _MSK_CHANCE:
        scheme = replace(scheme, modulation="msk")
    # Finer constellations, and turning ones, lock to other modulations too.
    if (
        scheme
        and scheme.method
        and kind in ("fsk", "msk", "bpsk", "qpsk")
        and not scheme.is_rotated
    ):
        return scheme
    name = max(chances, key=chances.__getitem__)
    if name == "none" or chances[name] < (_SURE if cells > FULL_LOOK else _SURE_IF_BRIEF):
        return None
    if scheme and scheme.method and kind == name:
        return scheme
    excess = np.vdot(samples, samples).real / len(samples) - noise_density * rate_hz * filled
    # Too few pulses do not tell Morse from data.
    may_be_morse = name == "ook" and bandwidth_hz < on_off.WIDEST_MORSE_HZ
    if excess < LEAST_BAND_SNR * noise_density * bandwidth_hz or may_be_morse:
        return None
    baud = scheme and scheme.symbol_rate_bd if kind == name else None
    return Scheme(cast(Modulation, name.replace("oqpsk", "qpsk")), baud)


def _may_be_msk(scheme: Scheme) -> bool:
    """A tight filter, as GSM's, lessens the shift that FSK's demodulator finds."""
    return scheme.levels == 2 and 0.44 < (scheme.shift_hz or 0) / scheme.chip_rate_hz < 0.515


def _demodulated(
    kind: str,
    samples: np.ndarray,
    rate_hz: float,
    noise_density: float,
    bandwidth_hz: float,
    filled: float,
) -> Scheme | None:
    """From the longest packet. It has a `method` if the symbols could be followed."""
    samples, noise_power = np.asarray(samples, np.complex64), noise_density * rate_hz
    if not (packets := find_packets(samples, noise_power * filled)):
        return None
    part = samples[middle(packets[0], _MOST_TO_IDENTIFY)]
    packet, found = normalized(part, rate_hz, noise_power, filled), None
    for find in _DEMODULATORS[kind]:
        scheme = find(packet, bandwidth_hz)
        found = scheme if scheme and (scheme.method or not found) else found
        if found and found.method:
            break
    if kind == "fsk" and found and found.modulation == "msk":  # Its phase gives a far finer lock.
        finer = psk.find_msk(packet, bandwidth_hz)
        return finer if finer and finer.method else found
    return found


def keying(
    samples: np.ndarray,
    rate_hz: float,
    noise_density: float,
    bandwidth_hz: float,
    *,
    filled: float = 1.0,
) -> Scheme | None:
    """`ook` with its rate or `cw`, if the samples show clean pulses."""
    if not _is_usable(samples) or not bandwidth_hz > 0:
        return None
    part = np.asarray(samples[_loudest(samples, MOST_SAMPLES)], np.complex64)
    return on_off.find_scheme(
        normalized(part, rate_hz, noise_density * rate_hz, filled), bandwidth_hz
    )


def recover(
    samples: np.ndarray,
    rate_hz: float,
    noise_density: float,
    scheme: Scheme,
    *,
    filled: float = 1.0,
) -> Carrier | None:
    """The carrier in one frame or burst.

    None where the scheme has none to recover or no longer fits, or the lock may be false.
    """
    if scheme.method is None or not _is_usable(samples):
        return None
    samples, noise_power = np.asarray(samples, np.complex64), noise_density * rate_hz
    packets = find_packets(samples, noise_power * filled)[:_MOST_PACKETS]
    # A scrap beside a long packet adds work and little else.
    packets = [p for p in packets if 4 * (p.stop - p.start) > packets[0].stop - packets[0].start]
    locks = []
    for whole in packets:
        span = middle(whole, _MOST_TO_FOLLOW[scheme.method] // len(packets))
        if lock := _follow(normalized(samples[span], rate_hz, noise_power, filled), scheme):
            at_s = lock.frequency.at_s + span.start / rate_hz
            locks.append(lock._replace(frequency=lock.frequency._replace(at_s=at_s)))
    if not locks:
        return None
    duration_s = len(samples) / rate_hz
    _, offset_hz, sigma_hz, drift, sigma_drift = join([f for f, _, _ in locks], duration_s / 2)
    has_drift = duration_s >= _SHORTEST_FOR_DRIFT_S or abs(drift) > _DRIFT_SIGMAS * sigma_drift
    _, chip_rate_hz, shift_hz = locks[0]
    symbols_per_chip = (scheme.symbol_rate_bd or scheme.chip_rate_hz) / scheme.chip_rate_hz
    baud = chip_rate_hz and float(chip_rate_hz * symbols_per_chip)
    if scheme.method == "staggered" and scheme.shift_hz and baud:
        shift_hz = baud / 2
    return Carrier(offset_hz, sigma_hz, drift if has_drift else None, baud, shift_hz)


def _follow(packet: Packet, scheme: Scheme) -> Lock | None:
    if scheme.chip_rate_hz * packet.duration_s < FEWEST_CHIPS / 4:
        return None
    if scheme.method != "tones":
        return psk.follow(band_limited(packet, scheme.bandwidth_hz), scheme)
    shift_hz, baud, locks = scheme.shift_hz or 0, scheme.chip_rate_hz, []

    def add(lock: Lock | None) -> None:
        if lock and abs((lock.shift_hz or 0) / shift_hz - 1) < _SAME_SHIFT:
            locks.append(lock)

    noise = packet.noise * scheme.bandwidth_hz / packet.rate_hz
    if scheme.symbol_rate_bd and noise < _CLICKS * (1 - packet.noise):
        add(fsk.follow(band_limited(packet, scheme.bandwidth_hz), scheme))
    # A phase that can be followed from symbol to symbol cannot be bettered.
    smooth_hz = _SMOOTH_CYCLES * baud / math.sqrt(baud * packet.duration_s)
    is_smooth = locks and locks[0].frequency.sigma_hz < smooth_hz
    if not is_smooth and shift_hz > wide_fsk.LEAST_INDEX * baud:
        add(wide_fsk.follow(packet, scheme))
    return min(locks, key=lambda lock: lock.frequency.sigma_hz, default=None)


def _is_usable(samples: np.ndarray) -> bool:
    return len(samples) >= FEWEST_SAMPLES and 0 < float(abs(np.vdot(samples, samples))) < math.inf


def _loudest(samples: np.ndarray, count: int) -> slice:
    starts = range(0, max(1, len(samples) - count // 2), count // 2)
    parts = [slice(start, start + count) for start in starts]
    return max(parts, key=lambda part: abs(np.vdot(samples[part], samples[part])))
