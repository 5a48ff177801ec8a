"""The kernels that make audio, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import signal

from subbin.estimator.demodulate import _AGC_LOWEST, Resampler, _one_pole, _peaks
from tests.estimator.kernels.support import assert_close, gaussian, uniform


@pytest.mark.parametrize("step", [0.23, 1.0, 1.0007, 2.5])
def test_resampled_tones_are_those_tones_at_the_new_times(step):
    random, resampler = np.random.default_rng(0), Resampler()
    cycles, amplitudes = random.uniform(-0.4, 0.4, 9), gaussian(random, 9)

    def tones(times):
        return np.exp(2j * np.pi * np.outer(times, cycles)) @ amplitudes

    parts = np.split(tones(np.arange(600)).astype(np.complex64), [3, 100, 101, 350])
    found = np.concatenate([resampler.push(part, step) for part in parts])
    times = step * np.arange(len(found))
    assert times[-1] > 580
    assert_close(found[times > 16], tones(times[times > 16]), 2e-4)


@pytest.mark.parametrize("time_constant", [0.5, 12.0, 250.0])
def test_the_one_pole_filter_is_scipys(time_constant):
    values, kept = uniform(np.random.default_rng(0), -1, 1, 500), np.exp(-1 / time_constant)
    expected, _ = signal.lfilter([1 - kept], [1, -kept], values, zi=[kept * 0.7])
    found, state = _one_pole(values, time_constant, 0.7)
    assert_close(found, expected)
    assert state == pytest.approx(expected[-1])


def test_the_envelope_is_the_highest_of_all_earlier_peaks_as_they_decay():
    sizes = uniform(np.random.default_rng(0), 0, 1, 400) ** 4
    sizes[100:350] = 0
    ages = np.arange(1, 401)[:, None] - np.arange(401)
    decayed = np.where(ages >= 0, np.r_[3.0, sizes] * 0.9**ages, 0)
    expected = np.maximum(decayed.max(1), _AGC_LOWEST)
    found, peak = _peaks(sizes, 0.9, 3.0)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert peak == pytest.approx(expected[-1])
