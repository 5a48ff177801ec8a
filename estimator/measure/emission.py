"""Measures one signal in its own channel: as a tone if it has one, else by its centre of power."""

import math
from dataclasses import dataclass

import numpy as np

from ..compiled import Doubles, Samples, kernel
from ..dsp.fourier import fast_length, fft, ifft, power_spectrum, shifted
from ..dsp.mixing import mixed
from ..dsp.profiles import mean, moments, power, quantiles
from ..dsp.structure import envelope_variance
from ..dsp.tone import acquire, fit_tones, segment_bounds, uncertainty
from ..frozen import replace
from ..signal import Signal
from ..spectra.spectrogram import Baseband
from .centre import PARTS, Bins, allowing_for, around_the_middle, centred, core_centre

_GATED_TONE_CYCLES = 20.6  # The 99% bandwidth of a switched tone, times its length.
_DRIFT_SPAN_HZ = 400.0  # Around the peak: more than a satellite sweeps in a frame.
_CARRIER_WIDTH_HZ = 10.0  # Half of a fading carrier's power lies within this; PSK31 takes 20 Hz.
_WANDER_WIDTH_HZ = 45.0  # The same at a constant envelope.
_LINE_SHARE = 0.08  # Of the power. Less is a detail of a modulated signal's spectrum.
_LINE_SNR = 12.0  # Noise reaches it in one cell of 160 000.
_QUADRATURE_SHARE = 0.1  # Keying and AM move only the amplitude, so a tone leaves less there.
_PULSED_SHARE = 0.2  # Pulses that chirp keep this much in a line.
_SUPPRESSED_SHARE = 0.55  # AM leaves its carrier two thirds at least.
_PLAIN_SHARE = 0.8  # Of the power, in one tone. Data would leave less.
_SHORTEST_FADE_S = 0.4  # A briefer tone that dies away does so itself, as a meteor's echo does.


@dataclass(frozen=True)
class Emission:
    signal: Signal
    """Of kind carrier or modulated."""
    tone_share: float = 0.0
    """The share of the power in one coherent tone; 0 where it was measured by its centre."""
    is_pure: bool = False
    """All but that tone is a change of amplitude."""
    always_on: bool = True

    def as_steady(self, bin_hz: float) -> Signal:
        """The row of a signal that stays on, in which a carrier has no bandwidth."""
        signal = self.signal
        # Unbalanced data, or fast keying, leaves a line that is no carrier.
        is_weak_line = self.is_pure and self.tone_share < _SUPPRESSED_SHARE
        if is_weak_line and self.always_on and (signal.bandwidth_hz or 0) > 2 * bin_hz:
            return replace(signal, kind="modulated")
        if signal.kind == "modulated":
            return signal
        return replace(signal, bandwidth_hz=None, core_hz=None if self.is_pure else signal.core_hz)

    @property
    def is_plain(self) -> bool:
        """A tone that carries no data."""
        return self.is_pure and self.tone_share > _PLAIN_SHARE and self.always_on


class _Slice:
    """Some samples of a channel, and their spectrum in rising frequency."""

    def __init__(self, band: Baseband, part: slice, density: float, on: np.ndarray | None) -> None:
        self.band, self.density, self.on = band, density, on
        self.samples = band.samples[part] if on is None else band.samples[part] * on
        self.count = count = len(self.samples)
        self.used = 1.0 if on is None else mean(on)
        self.duration_s = count / band.rate_hz
        self.t_s = band.first_s + (part.start + (count - 1) / 2) / band.rate_hz
        self.noise = density * band.width_hz
        self.power = (
            float(np.vdot(self.samples, self.samples).real) / count - self.used * self.noise
        )

        self.length = length = 2 * fast_length(max(count * 5 // 8, 32))
        self.spectrum = shifted(fft(self.samples, length))
        self.spectrum *= (count * length) ** -0.5  # Its powers then add up to the mean power.
        self.step_hz = band.rate_hz / length
        low, high = ((hz - band.center_hz) / self.step_hz for hz in (band.low_hz, band.high_hz))
        self.inside = slice(
            max(0, math.ceil(low) + length // 2), math.floor(high) + length // 2 + 1
        )
        self.step_noise = density * band.kept * self.step_hz
        self.excess = power(self.spectrum)
        self.peak = int(self.excess.argmax())
        self.excess[self.inside] -= self.used * self.step_noise
        self.marks = quantiles(self.excess, (0.005, 0.1, 0.25, 0.75, 0.9, 0.995))

    def offset_hz(self, place: float) -> float:
        return self.band.center_hz + (place - self.length // 2) * self.step_hz

    def steadied(self, cycles: float, sweep: float, phase_rad: float = 0.0) -> np.ndarray:
        """The samples, mixed down by a tone as `dsp.tone` describes one."""
        first = (1 / self.count - 1) / 2  # The first sample's `tau`.
        start = phase_rad / math.tau + (cycles + sweep * first / 2) * first
        rate = (cycles + sweep * first) / self.count
        return mixed(self.samples, -rate, -sweep / self.count**2, -start)

    def signal(self, offset_hz: float) -> Signal:
        """All but the frequency's error."""
        return Signal(
            "carrier",
            *(self.t_s, self.duration_s, offset_hz, 0.0, self.power, self.density),
            bandwidth_hz=max((self.marks[-1] - self.marks[0]) * self.step_hz, 1 / self.duration_s),
            core_hz=(self.marks[-2] - self.marks[1]) * self.step_hz,
        )


def measure_emission(
    band: Baseband,
    part: slice,
    noise_density: float,
    on: np.ndarray | None = None,
    coherent: bool = True,
) -> Emission | None:
    """Measure a `part` of the channel's samples, of which only those that are `on` hold signal.

    Unless they are `coherent`, the phase of one pulse says nothing of the next.
    """
    if part.stop - part.start < 4:
        return None
    piece = _Slice(band, part, noise_density, on)
    if piece.power <= 0:
        return None
    cycles, sweep = _locate(piece)
    tone = _as_tone(piece, cycles, sweep) if coherent else None
    if tone and tone.is_pure:
        return tone
    signal, variance = _by_centre(piece)
    if signal is None:
        return tone
    if tone:  # Pulses that chirp have a line all the same, but their centre shows what it means.
        return replace(tone, signal=allowing_for(tone.signal, signal.offset_hz))
    limit_hz = _WANDER_WIDTH_HZ if variance < 0.1 else _CARRIER_WIDTH_HZ
    limit_hz = max(limit_hz, 3 / piece.duration_s)
    if _is_narrow(piece, sweep, limit_hz):
        return Emission(signal.flagged("unstable"))
    return Emission(replace(signal, kind="modulated"))


def _locate(piece: _Slice) -> tuple[float, float]:
    """Cycles and sweep of the strongest tone, sought in a narrow series around the peak."""
    length, count = piece.length, piece.count
    cells = max(16, min(2048, _DRIFT_SPAN_HZ * piece.duration_s))
    half = min(length // 2, fast_length(int(cells * length / count)))
    around = piece.spectrum.take(np.arange(piece.peak - half, piece.peak + half), mode="wrap")
    series = ifft(shifted(around))[: max(4, 2 * half * count // length)]
    tau = np.arange(len(series)) * (length / (2 * half * count)) + (1 / count - 1) / 2
    # Pulses that lie far apart make a row of peaks, of which the right one is barely the highest.
    steps_per_cycle = 3 if piece.used > 0.5 else 16
    cycles, sweep, _ = acquire(series[None], tau, steps_per_cycle)
    return float(cycles[0]) + (piece.peak - length // 2) * count / length, float(sweep[0])


def _fitted(piece: _Slice, cycles: float, sweep: float, mean_noise: float) -> np.ndarray:
    """One `TONE` record, which corrects this tone."""
    bounds, count = segment_bounds(piece.count), piece.count
    starts, stops = bounds[:-1], bounds[1:]
    sums = np.add.reduceat(piece.steadied(cycles, sweep), starts)
    heard = stops - starts if piece.on is None else np.add.reduceat(piece.on, starts, dtype=int)
    tau = (starts + stops - count) / (2 * count)
    return fit_tones(sums[None] / count, heard[None] / count, tau, np.array([mean_noise]))


def _as_tone(piece: _Slice, cycles: float, sweep: float) -> Emission | None:
    band, power, used, duration_s = piece.band, piece.power, piece.used, piece.duration_s
    mean_noise = max(piece.density / duration_s, 1e-13 * power)
    tones = _fitted(piece, cycles, sweep, mean_noise)
    fit = tones[0]
    cycles, sweep = cycles + float(fit["cycles"]), sweep + float(fit["sweep"])
    series = piece.steadied(cycles, sweep, fit["phase_rad"])
    across, scatter = moments(np.imag(series))
    astray = 2 * (across**2 + scatter) - used * piece.noise
    doubt = 2 * piece.noise * math.sqrt(used / (band.width_hz * duration_s))
    coherent = abs(complex(series.sum()) / piece.count) ** 2 / used
    pure = astray < _QUADRATURE_SHARE * power + doubt and coherent > 2 * (astray - doubt)
    pulsed = piece.on is not None and coherent > _PULSED_SHARE * power > 4 * piece.noise * used
    if coherent < max(_LINE_SHARE * power, _LINE_SNR * mean_noise) or not (pure or pulsed):
        return None

    heard, fast = _noise_heard(series, duration_s, used), float(fit["fast_noise"])
    noise = max(mean_noise, min(heard / 1.3, 1.5 * fast))
    may_fade = duration_s > _SHORTEST_FADE_S
    sigma_cycles, unstable, _ = uncertainty(tones, np.array([noise]), may_fade)[:, 0].tolist()
    phase_rad = fit["phase_rad"] + math.tau * band.center_hz * (piece.t_s - band.first_s)
    line = replace(
        piece.signal(band.center_hz + cycles / duration_s),
        sigma_hz=min(sigma_cycles / duration_s, band.width_hz),
        drift_hz_per_s=sweep / duration_s**2,
        phase_rad=math.remainder(phase_rad, math.tau),
        flags=("unstable",) * bool(unstable),
        bend_s2=float(fit["bend"]) * duration_s**2,
    )
    line = line.confined(*(float(fit[name]) for name in ("middle", "span", "heard")))
    if piece.on is None and pure and coherent > _PLAIN_SHARE * power:
        # Noise blurs the measured width, but a plain tone's follows from its length.
        width_hz = min(line.bandwidth_hz or 0, _GATED_TONE_CYCLES / line.duration_s)
        line = replace(line, bandwidth_hz=width_hz, core_hz=min(line.core_hz or 0, width_hz))
    return Emission(line, min(1.0, coherent / power), pure, piece.on is None)


def _noise_heard(series: np.ndarray, duration_s: float, used: float) -> float:
    """The variance of the mean, as the quadrature within 70 Hz or so of a tone shows it."""
    parts = min(len(series), max(64, round(140 * duration_s)))
    sums = np.add.reduceat(np.imag(series), np.arange(parts) * len(series) // parts) / len(series)
    return 2 * float(sums @ sums) / used


def _by_centre(piece: _Slice) -> tuple[Signal | None, float]:
    """Also returns the variance of the signal's power over its square. Uses up the spectrum."""
    count, length = piece.count, piece.length
    low, _, lower, upper, _, high = piece.marks
    if piece.on is not None:  # Around a sharp peak, far skirts say little about its frequency.
        reach = 8 * (upper - lower) + 8 * length / count
        low, high = max(low, lower - reach), min(high, upper + reach)
    margin = 0.1 * (high - low) + 3 * length / count
    first, stop = (
        max(piece.inside.start, math.ceil(low - margin)),
        min(piece.inside.stop, length, math.floor(high + margin) + 1),
    )
    core_hz = None
    if stop <= first:
        return None, math.inf
    excess = piece.excess[first:stop]
    if piece.on is None and excess.sum() > 0:
        core_hz = piece.offset_hz(first + core_centre(excess))
        near = around_the_middle(excess)
        first, stop = first + near.start, min(stop, first + near.stop)
    middle = (lower + upper) / 2
    bins = Bins((first - middle) * piece.step_hz, piece.step_hz, stop - first)
    # Back in time at a rate that just holds these bins: the signal, and its turning.
    size = fast_length(max(bins.size, min(length, 4 * PARTS)))
    narrowed = np.zeros(size, np.complex64)
    np.multiply(piece.spectrum[first:stop], size * (count / length) ** 0.5, narrowed[: bins.size])
    del piece.spectrum, piece.excess, excess  # A wide burst's take tens of megabytes.
    turning = np.zeros(size, np.complex64)
    _weigh(narrowed[: bins.size], bins.first_hz, bins.step_hz, turning)
    held = min(size, math.ceil(count * size / length))
    narrowed, turning = (ifft(each, overwrite=True)[:held] for each in (narrowed, turning))
    parts = max(1, min(PARTS, held // 2))
    bounds = np.arange(parts + 1) * held // parts
    heard = bounds[1:] - bounds[:-1]
    if piece.on is not None:
        edges = bounds * count // held
        on = np.add.reduceat(piece.on, edges[:-1], dtype=int)
        heard = heard * on / np.maximum(edges[1:] - edges[:-1], 1)
    noise_power = piece.step_noise * bins.size
    powers = heard * -noise_power
    moments_hz = powers * (bins.first_hz + bins.last_hz) / 2
    _add_parts(narrowed, turning, powers, moments_hz)
    if powers.sum() <= 0:
        return None, math.inf
    signal, weight = piece.signal(piece.offset_hz(middle)), length / size / count
    signal = centred(signal, powers * weight, moments_hz * weight, bins)
    if core_hz is not None:
        signal = allowing_for(signal, core_hz)
    return signal, envelope_variance(narrowed, noise_power)


@kernel
def _weigh(spectrum: Samples, first_hz: float, step_hz: float, weighted: Samples) -> None:
    """Each bin times its frequency."""
    for at in range(len(spectrum)):
        weighted[at] = spectrum[at] * np.float32(first_hz + step_hz * at)


@kernel
def _add_parts(samples: Samples, turning: Samples, powers: Doubles, moments_hz: Doubles) -> None:
    """Adds the power, and its first moment in frequency, of equal stretches of time."""
    count, parts = len(samples), len(powers)
    for part in range(parts):
        total, moment = 0.0, 0.0
        for at in range(part * count // parts, (part + 1) * count // parts):
            one, other = samples[np.uint64(at)], turning[np.uint64(at)]
            real, imag = np.float64(one.real), np.float64(one.imag)
            total += real * real + imag * imag
            moment += real * other.real + imag * other.imag
        powers[part] += total
        moments_hz[part] += moment


def _is_narrow(piece: _Slice, sweep: float, limit_hz: float) -> bool:
    """Whether the power lies as close together as a carrier's, once any drift is undone."""
    _, tenth, lower, upper, ninth, _ = piece.marks
    width_hz = max(upper - lower, (ninth - tenth) / 8) * piece.step_hz
    if limit_hz <= width_hz < limit_hz + abs(sweep) / piece.duration_s:
        level = power_spectrum(piece.steadied(0.0, sweep))
        level = np.roll(level, len(level) // 2 - int(level.argmax())) / piece.count**2
        excess = level - np.minimum(level, piece.density / piece.duration_s)
        lower, upper = quantiles(excess, (0.25, 0.75))
        width_hz = (upper - lower) / piece.duration_s
    return width_hz < limit_hz
