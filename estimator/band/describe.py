"""Measures one signal in its own slice of the band: as a tone if it has one, else by its centre."""

from dataclasses import dataclass, replace

import numpy as np

from .fourier import fast_length, fft, ifft, power_spectrum
from .humps import around_the_middle, core_centre, quantiles
from .signal import Signal
from .spectrogram import Baseband
from .tone import Segments, acquire, confine, fit_tone, phasor, uncertainty

_PARTS = 16
_GATED_TONE_CYCLES = 20.6
_DRIFT_SPAN_HZ = 400.0
_CARRIER_WIDTH_HZ = 10.0
"""Half of a fading carrier's power lies within this; PSK31 takes 20 Hz. Wander may take more."""


@dataclass
class Description:
    signal: Signal
    """Of kind carrier or modulated."""
    tone_share: float
    """The share of the power in one coherent tone; 0 where it was measured by its centre."""
    wander_cycles: float = np.inf
    """The part of the tone's uncertainty that noise does not explain."""

    @property
    def is_credible(self) -> bool:
        signal = self.signal
        energy = signal.power * signal.duration_s / signal.noise_density
        if signal.sigma_hz > max(signal.bandwidth_hz or 0, 20 / signal.duration_s) / 4:
            return False
        if self.tone_share:
            return energy * self.tone_share > 21
        return energy > 5 * np.sqrt(max(10, (signal.bandwidth_hz or 0) * signal.duration_s))


def describe(
    band: Baseband,
    first: int,
    stop: int,
    noise_density: float,
    on: np.ndarray | None = None,
) -> Description | None:
    """Measure samples `first` to `stop`, of which only those that are `on` hold the signal."""
    samples = band.samples[first:stop]
    count = len(samples)
    if count < 4:
        return None
    used = 1.0 if on is None else float(on.mean())
    samples = samples if on is None else samples * on
    noise = noise_density * band.width_hz
    power = float(np.vdot(samples, samples).real) / count - used * noise
    if power <= 0:
        return None
    duration_s = count / band.rate_hz
    t_s = band.first_s + (first + (count - 1) / 2) / band.rate_hz
    length = fast_length(max(2 * count, 64))
    spectrum = np.fft.fftshift(fft(samples, length))
    step_hz = band.rate_hz / length
    frequencies_hz = (np.arange(length) - length // 2) * step_hz
    inside = (frequencies_hz >= band.low_hz - band.center_hz) & (
        frequencies_hz <= band.high_hz - band.center_hz
    )
    step_noise = noise_density * band.kept * step_hz
    level = np.square(np.abs(spectrum)) / (count * length)
    excess = level - used * step_noise * inside
    low, tenth, lower, upper, ninth, high = quantiles(excess, (0.005, 0.1, 0.25, 0.75, 0.9, 0.995))
    signal = Signal("carrier", t_s, duration_s, band.center_hz, 0.0, power, noise_density)
    signal.bandwidth_hz = max(float(high - low) * step_hz, 1 / duration_s)

    tau = (np.arange(count) - (count - 1) / 2) / count
    cycles, sweep = _locate(spectrum, level, count, duration_s)
    series = samples * phasor(-cycles, -sweep, tau)[0]
    segments = Segments(tau)
    share = segments.share if on is None else segments.sums(on.astype(np.float32))
    mean_noise = np.array([max(noise_density / duration_s, 1e-13 * power)])
    fit = fit_tone(segments.sums(series)[None], share, segments.tau, mean_noise)
    turn = phasor(-fit.cycles, -fit.sweep, tau)[0] * np.exp(-1j * fit.phase_rad[0])
    # Keying and AM move only the amplitude, so a true tone leaves nothing in quadrature.
    astray = float(np.mean((series * turn).imag ** 2)) - used * noise / 2
    doubt = 2 * noise * np.sqrt(used / (band.width_hz * duration_s))
    coherent = float(abs(np.mean(series * turn)) ** 2) / used
    stands_out = coherent > max(0.08 * power, 12 * mean_noise[0])
    pure = astray < 0.1 * power + doubt and coherent > 2 * (astray - doubt)
    tone = None
    if stands_out and (pure or (on is not None and coherent > 0.2 * power > 4 * noise * used)):
        heard = _noise_heard(series * turn, duration_s, used)
        fast = fit.quadrature[:, fit.quadrature.shape[1] // 4 :].mean(1)
        local_noise = np.maximum(mean_noise, np.minimum(heard / 1.3, 1.5 * fast))
        sigma_cycles, unstable = uncertainty(fit, local_noise)
        phase_rad = fit.phase_rad[0] + 2 * np.pi * band.center_hz * (t_s - band.first_s)
        wander = np.sqrt(max(0, sigma_cycles[0] ** 2 - local_noise[0] * fit.unit_variance[0]))
        line = replace(
            signal,
            offset_hz=band.center_hz + float(cycles[0] + fit.cycles[0]) / duration_s,
            sigma_hz=float(sigma_cycles[0]) / duration_s,
            drift_hz_per_s=float(sweep[0] + fit.sweep[0]) / duration_s**2,
            phase_rad=float(np.angle(np.exp(1j * phase_rad))),
            noise_density=heard * duration_s
            if 3 * mean_noise[0] < heard > fast[0] / 3
            else noise_density,
            flags=("unstable",) * bool(unstable[0]),
        )
        confine(line, fit, 0)
        if on is None and pure and coherent > 0.8 * power:
            # Noise blurs the measured width, but a plain tone's follows from its length.
            line.bandwidth_hz = min(line.bandwidth_hz or 0, _GATED_TONE_CYCLES / line.duration_s)
        tone = Description(line, min(1.0, coherent / power), float(wander))
        if pure:
            return tone

    # Around a sharp peak, far skirts of splatter and noise say little about its frequency.
    reach = 8 * (upper - lower) + 8 * length / count
    if on is not None:
        low, high = max(low, lower - reach), min(high, upper + reach)
    margin = 0.1 * (high - low) + 3 * length / count
    inside &= abs(np.arange(length) - (low + high) / 2) <= (high - low) / 2 + margin
    core_hz = None
    if on is None and excess[inside].sum() > 0:
        core_hz = (
            band.center_hz
            + float(frequencies_hz[inside][0])
            + step_hz * core_centre(excess[inside])
        )
        inside[inside] = around_the_middle(excess[inside])
    middle_hz = float(frequencies_hz[0] + step_hz * (lower + upper) / 2)
    offsets_hz = ((frequencies_hz - middle_hz) * inside).astype(np.float32)
    both = np.fft.ifftshift(np.stack([spectrum * inside, spectrum * offsets_hz]), axes=1)
    narrowed, turning = ifft(both)[:, :count]
    starts = np.arange(min(_PARTS, count // 2)) * count // min(_PARTS, count // 2)
    sizes = np.add.reduceat(np.ones(count) if on is None else on.astype(float), starts)
    powers = np.add.reduceat(np.square(np.abs(narrowed)), starts)
    moments = np.add.reduceat((narrowed.conj() * turning).real, starts)
    powers = powers - sizes * step_noise * inside.sum()
    moments = moments - sizes * step_noise * offsets_hz.sum()
    if powers.sum() <= 0:
        return None
    signal.offset_hz += middle_hz
    centre(signal, powers / count, moments / count, offsets_hz[inside])
    if core_hz is not None:
        allow_for_tails(signal, core_hz)
    if tone is not None:
        # Pulses that chirp have a line all the same, but their centre shows how much it means.
        allow_for_tails(tone.signal, signal.offset_hz)
        return tone
    level_noise = step_noise * inside.sum()
    swing = np.var(np.square(np.abs(narrowed))) - level_noise * (2 * power + level_noise)
    limit_hz = max(_CARRIER_WIDTH_HZ * (4.5 if swing < 0.1 * power**2 else 1), 3 / duration_s)
    width_hz = float(max(upper - lower, (ninth - tenth) / 8)) * step_hz
    if _narrow(samples, tau, sweep, width_hz, limit_hz, duration_s, noise_density):
        signal.flag("unstable")
    else:
        signal.kind = "modulated"
    return Description(signal, 0.0)


def centre(signal: Signal, powers: np.ndarray, moments: np.ndarray, bins_hz: np.ndarray) -> None:
    """Move `signal` to the power-weighted centre, with an uncertainty from its scatter in time.

    `powers` and `moments` are the shares of equal stretches of time in the power and in its first
    moment about the signal's offset; `bins_hz` are the even steps that these sums ran over.
    """
    total, parts = float(powers.sum()), len(powers)
    shift_hz = float(moments.sum()) / total
    pulls = (moments - shift_hz * powers) / total
    tau = (np.arange(parts) + 0.5) / parts - 0.5
    lever = powers / total * (tau - powers @ tau / total)
    slope_hz = float(pulls @ lever / max(lever @ lever, 1e-30))
    left = pulls - slope_hz * lever
    # Uneven power leaves fewer independent looks, and few looks need a wider bar.
    looks = min(parts, total**2 / float(powers @ powers))
    widening = parts / max(parts - 2, 1) * (1 + 3 / max(looks - 1, 0.5))
    step_hz = float(bins_hz[1] - bins_hz[0]) if len(bins_hz) > 1 else 1 / signal.duration_s
    noise = signal.noise_density * step_hz / total
    reach_hz = bins_hz - shift_hz
    from_noise = noise**2 * float(reach_hz @ reach_hz) / (step_hz * signal.duration_s)
    from_floor = (0.03 * noise) ** 2 * (reach_hz.sum() ** 2 + abs(reach_hz).sum() ** 2 / 9)
    scatter = max(float(left @ left) * widening, from_noise)
    from_edges = (0.01 / signal.duration_s) ** 2 + (2e-4 * (signal.bandwidth_hz or 0)) ** 2
    signal.offset_hz += shift_hz
    signal.sigma_hz = float(np.sqrt(scatter + from_floor + from_edges))
    signal.drift_hz_per_s = slope_hz / signal.duration_s


def allow_for_tails(signal: Signal, other_hz: float) -> None:
    """Widen the error bar toward the centre that another choice of band would give."""
    signal.sigma_hz = float(np.hypot(signal.sigma_hz, (signal.offset_hz - other_hz) / 2))


def _noise_heard(series: np.ndarray, duration_s: float, used: float) -> float:
    """The variance of the mean, as the quadrature within 70 Hz or so of a tone shows it."""
    parts = min(len(series), max(64, round(140 * duration_s)))
    sums = np.add.reduceat(np.imag(series), np.arange(parts) * len(series) // parts) / len(series)
    return 2 * float(sums @ sums) / used


def _locate(
    spectrum: np.ndarray, level: np.ndarray, count: int, duration_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cycles and sweep of the strongest tone, sought in a narrow series around the peak."""
    length = len(spectrum)
    half = int(min(length // 2, max(16, min(2048, _DRIFT_SPAN_HZ * duration_s)) * length / count))
    peak = int(level.argmax())
    around = np.take(spectrum, np.arange(peak - half, peak + half), mode="wrap")
    series = ifft(np.fft.ifftshift(around))[: max(4, 2 * half * count // length)]
    tau = (np.arange(len(series)) * length / (2 * half) - (count - 1) / 2) / count
    cycles, sweep, _ = acquire(series[None], tau)
    return cycles + (peak - length // 2) * count / length, sweep


def _narrow(
    samples: np.ndarray,
    tau: np.ndarray,
    sweep: np.ndarray,
    width_hz: float,
    limit_hz: float,
    duration_s: float,
    noise_density: float,
) -> bool:
    """Whether the power lies as close together as a carrier's, once any drift is undone."""
    if limit_hz <= width_hz < limit_hz + abs(sweep[0]) / duration_s:
        steadied = samples * phasor(np.zeros(1), -sweep, tau)[0]
        level = power_spectrum(steadied) / len(samples) ** 2
        level = np.roll(level, len(level) // 2 - int(level.argmax()))
        lower, upper = quantiles(
            level - np.minimum(level, noise_density / duration_s), (0.25, 0.75)
        )
        width_hz = float(upper - lower) / duration_s
    return width_hz < limit_hz
