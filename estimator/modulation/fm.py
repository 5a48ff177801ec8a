"""What an engineer writes down of FM: its peak deviation, and its CTCSS tone."""

import math
from typing import NamedTuple

import numpy as np

from ..dsp.fourier import fast_length
from ..dsp.profiles import power, smooth
from .packets import FEWEST_SAMPLES, discriminate, find_packets

MOST_SAMPLES = 2**16
"""A whole second of a voice channel, or a fifth of one of broadcast FM."""

_LEAST_SNR = 8.0
"""In the channel. With less, the discriminator clicks."""
_OVER_NOISE = 1.7
"""Audio counts where its spectrum has so many times the discriminator's noise."""
_NOISE_PEAK = 0.05
"""Of the deviation, the most noise that may be left in the audio, as an RMS."""
_CTCSS_HZ = (62.0, 260.0)
"""The standard tones lie from 67.0 to 254.1 Hz."""
_LEAST_TONE_HZ = 80.0
"""Of deviation. CTCSS has 250 Hz or more, and hum less."""
_SHORTEST_TONE_S = 0.3
"""In less, the pitch of a voice may hold as still as a tone."""
_TONE_SHARE, _BESIDE_HZ = 0.85, 15.0
"""A tone has so much of the power within so many hertz."""
_WIDEST_VOICE_HZ = 8e3
"""The deviation of a two-way radio."""


class Audio(NamedTuple):
    deviation_hz: float | None = None
    tone_hz: float | None = None


def measure_audio(
    samples: np.ndarray, rate_hz: float, noise_density: float, filled: float
) -> Audio:
    """Of the longest stretch in which the transmitter is on."""
    packets = find_packets(samples, noise_density * rate_hz * filled)
    if not packets or len(samples := samples[packets[0]]) < 4 * FEWEST_SAMPLES:
        return Audio()
    noise = noise_density * rate_hz * filled
    level = float(power(samples).mean()) - noise
    if level < _LEAST_SNR * noise:
        return Audio()
    frequency_hz = discriminate(samples)[8:-8] * np.float32(rate_hz)
    frequency_hz -= frequency_hz.mean()
    deviation_hz = _peak_hz(frequency_hz, rate_hz, noise_density / level)
    is_voice = (deviation_hz or 0) < _WIDEST_VOICE_HZ
    return Audio(deviation_hz, _tone_hz(frequency_hz, rate_hz) if is_voice else None)


def _peak_hz(frequency_hz: np.ndarray, rate_hz: float, noise_per_hz: float) -> float | None:
    """Half the swing of the audio, without the frequencies at which that is only noise."""
    count, size = len(frequency_hz), fast_length(len(frequency_hz))
    spectrum, hz = np.fft.rfft(frequency_hz, size), np.fft.rfftfreq(size, 1 / rate_hz)
    # A discriminator averages over one sample, which droops, and its noise rises with frequency.
    spectrum /= np.sinc(hz / rate_hz)
    noise = count * rate_hz * noise_per_hz * hz**2 / 2
    heard = smooth(power(spectrum), max(15, len(hz) / 200)) > _OVER_NOISE * noise
    # At twice the rate, so that the samples do not miss the peaks.
    audio = 2 * np.fft.irfft(spectrum * heard, 2 * size)[count // 25 : 2 * count - count // 25]
    left_hz = math.sqrt(2 * float(noise @ heard) / (count * size))
    # Noise adds most where the crests are many, as in a tone or in limited speech.
    top_hz = float(np.ptp(audio)) / 2
    crests = np.mean(abs(audio) > top_hz - 6 * left_hz) * count * heard.mean()
    peak_hz = top_hz - left_hz * math.sqrt(2 * math.log(max(crests, 1.0)))
    return peak_hz if left_hz < _NOISE_PEAK * peak_hz else None


def _tone_hz(frequency_hz: np.ndarray, rate_hz: float) -> float | None:
    run = max(1, int(rate_hz / (8 * _CTCSS_HZ[1])))
    slow = frequency_hz[: len(frequency_hz) // run * run].reshape(-1, run).mean(1)
    duration_s, window = len(slow) * run / rate_hz, np.hanning(len(slow))
    if duration_s < _SHORTEST_TONE_S or rate_hz < 4 * _CTCSS_HZ[1]:
        return None
    size = fast_length(32 * len(slow))
    amplitude_hz = abs(np.fft.rfft(slow * window, size)) * 2 / window.sum()
    hz = np.fft.rfftfreq(size, run / rate_hz)
    peak = int((amplitude_hz * (_CTCSS_HZ[0] < hz) * (hz < _CTCSS_HZ[1])).argmax())
    apart_hz, powers = abs(hz - hz[peak]), amplitude_hz**2
    is_pure = (
        powers[apart_hz < 1.5 / duration_s].sum()
        > _TONE_SHARE * powers[apart_hz < _BESIDE_HZ].sum()
    )
    is_strongest = amplitude_hz[peak] >= amplitude_hz[apart_hz < _BESIDE_HZ].max()
    return (
        float(hz[peak])
        if is_pure and is_strongest and amplitude_hz[peak] > _LEAST_TONE_HZ
        else None
    )
