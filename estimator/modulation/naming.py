"""An emitter's modulation is decided from the evidence of its rows, and then followed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..dsp.mixing import mixed
from ..dsp.profiles import low_quantile
from ..frozen import replace
from ..signal import Signal
from ..spectra.spectrogram import Baseband
from . import LEAST_BAND_SNR, Carrier, Scheme, classify, features, fm, identify, keying, recover
from .classifier import normalised
from .packets import block_sums

Channel = Callable[[float], Baseband]
"""Gives a signal's own samples: all, or those in the middle if there are far more than so many."""

_LONGEST_WAIT = 64
"""Rows between two attempts, on a signal that is locked or has long been weighed."""
_MOST_FAILURES = 2
"""In a row, before the name is in doubt. One may be a fade."""
_SAME_WIDTH = 2.0
"""One modulation's width varies by less than this factor."""
_LEAST_SNR = 100.0
"""No modulation shows in less energy over the noise density..."""
_LEAST_FSK_SNR = 0.4
"""...or in less power over the noise in its band, even as wide FSK."""
_LONG_BURST_S = 0.25
_UNLIKE_LOG_CHANCE = -3.0
"""One in twenty."""
_ALIKE = 0.8
"""Looks that are independent would have 0, and looks that are the same 1."""
_KEPT_EVIDENCE = 0.75
"""From one attempt to the next."""
_LEAST_LOG_CHANCE = -9.0
"""One attempt rules out no class more firmly, since it may have heard a crash or a pause."""


@dataclass(frozen=True, slots=True)
class Naming:
    scheme: Scheme | None = None
    width_hz: float = 0.0
    """The signal's width when that was decided."""
    attempts: int = 0
    """Since the last that gave a lock."""
    wait: int = 0
    """Rows until the next attempt."""
    failures: int = 0
    evidence: tuple[float, ...] = ()
    """The fading sum of the classifier's log probabilities..."""
    looks: float = 0.0
    """...and of how many they are."""

    @property
    def shift_hz(self) -> float | None:
        return self.scheme and self.scheme.shift_hz

    def is_due(self, signal: Signal, width_hz: float) -> bool:
        """True if this row is to be weighed."""
        least = LEAST_BAND_SNR if signal.kind == "carrier" else _LEAST_FSK_SNR
        is_clear = signal.snr >= max(_LEAST_SNR, least * width_hz * signal.duration_s)
        # Devices share a channel, and beside a long burst a look costs little.
        is_new = signal.kind == "burst" and signal.duration_s > _LONG_BURST_S
        # Speech and slow FSK change their width all the time, and stay what they are.
        is_new |= self._has_changed(width_hz) and (signal.kind == "burst" or not self.scheme)
        return is_clear and (self.wait <= 0 or is_new)

    def _has_changed(self, width_hz: float) -> bool:
        return not width_hz / _SAME_WIDTH < self.width_hz < width_hz * _SAME_WIDTH

    def weighed(self, log_chances: np.ndarray, signal: Signal, width_hz: float) -> "Naming":
        # A burst that is unlike the last is another device's, and starts afresh.
        is_unlike = self.evidence and log_chances[np.argmax(self.evidence)] < _UNLIKE_LOG_CHANCE
        is_another = signal.kind == "burst" and (is_unlike or self._has_changed(width_hz))
        kept = _KEPT_EVIDENCE * bool(self.evidence and not is_another)
        evidence = np.maximum(log_chances, _LEAST_LOG_CHANCE) + kept * np.array(self.evidence or 0)
        return replace(self, evidence=tuple(evidence.tolist()), looks=1 + kept * self.looks)

    @property
    def log_chances(self) -> np.ndarray:
        """One signal's looks err alike, so together they count for little more than one."""
        return normalised(np.array(self.evidence) / self.looks**_ALIKE)

    def decided(self, scheme: Scheme | None, width_hz: float) -> "Naming":
        # Finding a lock takes a cleaner signal than following one, so one that holds is kept.
        held = self.scheme if self.scheme and self.scheme.method and not self.failures else None
        if held and not (scheme and (scheme.method or scheme.modulation != held.modulation)):
            scheme = held
        # What has a name is looked at again seldom, and what has none less and less often.
        attempts = 0 if scheme and scheme.method else self.attempts + 1
        wait = (
            _LONGEST_WAIT
            if not attempts
            else min(4 ** min(attempts + 2 * bool(scheme) - 1, 4) - 1, _LONGEST_WAIT)
        )
        return replace(
            self, scheme=scheme, width_hz=width_hz, attempts=attempts, wait=wait, failures=0
        )

    def failed(self) -> "Naming":
        failures = self.failures + 1
        return replace(self, failures=failures, wait=0 if failures == _MOST_FAILURES else self.wait)


def paused(signal: Signal, naming: Naming) -> tuple[Signal, Naming]:
    """A plain carrier keeps the name of its AM or FM through a pause, but not for good."""
    scheme = naming.scheme
    if not scheme or scheme.modulation not in ("am", "fm") or signal.kind != "carrier":
        return signal, naming
    kept = replace(naming, wait=naming.wait - 1) if naming.wait > -_LONGEST_WAIT else Naming()
    return replace(signal, modulation=scheme.modulation), kept


def named(
    signal: Signal, channel: Channel, width_hz: float, naming: Naming, attempt: bool
) -> tuple[Signal, Naming]:
    """The signal with its name, and at its true carrier, where those are clear.

    Without `attempt`, only the scheme that is known is followed.
    """

    def hear(
        most: float, steadied: bool = False
    ) -> tuple[Baseband, tuple[np.ndarray, float, float], float]:
        band = channel(most)
        heard = _centred(band, signal, steadied), band.rate_hz, signal.noise_density
        return band, heard, min(1.0, band.width_hz / band.rate_hz)

    naming = replace(naming, wait=naming.wait - 1)
    if attempt:
        _, heard, filled = hear(features.MOST_SAMPLES, steadied=signal.kind == "carrier")
        if (log_chances := classify(*heard, filled=filled)) is None:
            return signal, naming
        naming = naming.weighed(log_chances, signal, width_hz)
        scheme = identify(*heard, width_hz, naming.log_chances, filled=filled)
        naming = naming.decided(scheme, width_hz)
    if (scheme := naming.scheme) is None or signal.snr < _LEAST_SNR:
        return signal, naming
    if scheme.method is not None:
        band, heard, filled = hear(math.inf)
        if not (carrier := recover(*heard, scheme, filled=filled)):
            return signal, naming.failed()
        signal = _at_carrier(signal, band, carrier, width_hz)
    elif scheme.modulation in ("ook", "cw") and not attempt:
        # Many kinds of device share a channel, so each burst must show its own keying.
        _, heard, filled = hear(features.MOST_SAMPLES)
        if not (own := keying(*heard, width_hz, filled=filled)) and scheme.symbol_rate_bd:
            return signal, naming.failed()
        scheme = own or scheme
    elif scheme.modulation == "fm":
        _, heard, filled = hear(fm.MOST_SAMPLES)
        signal = replace(signal, **fm.measure_audio(*heard, filled)._asdict())
    elif scheme.modulation in ("fsk", "msk") and signal.kind != "carrier":
        _, heard, filled = hear(features.MOST_SAMPLES)
        signal = _between_its_tones(signal, *heard[:2])
    if scheme.method is None:
        signal = replace(signal, symbol_rate_bd=scheme.symbol_rate_bd)
    return replace(signal, modulation=scheme.modulation), replace(naming, failures=0)


def _between_its_tones(signal: Signal, samples: np.ndarray, rate_hz: float) -> Signal:
    """FSK without a lock. Lopsided data moves the centre of power off the tones' midpoint."""
    run = max(1, round(rate_hz / (signal.bandwidth_hz or rate_hz)))
    turns = block_sums(samples[1:] * samples[:-1].conj(), run)
    heard = np.angle(turns[abs(turns) >= abs(turns).mean() / 2]) / math.tau
    middle_hz = (low_quantile(heard, 0.04) - low_quantile(-heard, 0.04)) / 2 * rate_hz
    # That midpoint is rough, so it counts only as far as it shows the centre to be off.
    trust = middle_hz**2 / (middle_hz**2 + 4 * signal.sigma_hz**2)
    offset_hz, sigma_hz = (
        signal.offset_hz + trust * middle_hz,
        math.hypot(signal.sigma_hz, middle_hz),
    )
    return replace(signal, offset_hz=offset_hz, sigma_hz=sigma_hz)


def _centred(band: Baseband, signal: Signal, steadied: bool) -> np.ndarray:
    """A channel is cut about a bin, which may lie a signal's whole width from its centre.

    If `steadied`, the signal's drift is taken out too.
    """
    drift, since_s = steadied * (signal.drift_hz_per_s or 0.0), band.first_s - signal.t_s
    rate = (band.center_hz - signal.offset_hz - drift * since_s) / band.rate_hz
    return mixed(band.samples, rate, -drift / band.rate_hz**2, -drift * since_s**2 / 2)


def _at_carrier(signal: Signal, band: Baseband, carrier: Carrier, width_hz: float) -> Signal:
    if signal.kind == "carrier":  # It was only a line in the spectrum, as of an idle pattern.
        total = float(np.vdot(band.samples, band.samples).real) / len(band.samples)
        power = max(signal.power, total - signal.noise_density * band.width_hz)
        signal = replace(signal, kind="modulated", power=power, bandwidth_hz=width_hz, core_hz=None)
    since_s = signal.t_s - (band.first_s + len(band.samples) / band.rate_hz / 2)
    return replace(
        signal,
        offset_hz=signal.offset_hz + carrier.offset_hz + (carrier.drift_hz_per_s or 0) * since_s,
        sigma_hz=carrier.sigma_hz,
        drift_hz_per_s=carrier.drift_hz_per_s,
        symbol_rate_bd=carrier.symbol_rate_bd,
        shift_hz=carrier.shift_hz,
        flags=tuple(flag for flag in signal.flags if flag != "unstable"),
        phase_rad=None,
        bound_hz=0.0,
        wander=0.0,
        bend_s2=0.0,
    )
