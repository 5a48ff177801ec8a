"""The kernels that follow a line and filter pulses, against plain NumPy."""

import numpy as np
import pytest

from subbin.estimator.modulation.lines import sum_along_slopes
from subbin.estimator.modulation.pulses import matched_filter, root_raised_cosine
from tests.estimator.kernels.support import assert_close, gaussian, uniform


@pytest.mark.parametrize(("segments", "most_bins"), [(1, 0), (4, 8), (7, 12), (32, 128)])
def test_each_bin_gets_the_best_of_all_straight_tracks_through_it(segments, most_bins):
    spectra = uniform(np.random.default_rng(0), 0, 1, segments, 90)
    slopes, rows = np.arange(-most_bins, most_bins + 1, 2), np.arange(segments)
    # To the nearest bin, with halves rounded up.
    shifts = (np.outer(slopes, 2 * rows + 1 - segments) + segments) // (2 * segments)
    padded = np.pad(spectra, [(0, 0), (most_bins, most_bins)])
    sums = padded[rows[:, None], most_bins + shifts[..., None] + np.arange(90)].sum(1)
    best, moves = sum_along_slopes(spectra, most_bins)
    assert_close(best, sums.max(0))
    assert_close(sums[np.searchsorted(slopes, moves), np.arange(90)], sums.max(0))


@pytest.mark.parametrize("symbol_rate", [0.05, 0.25, 0.37])
def test_the_matched_filter_is_the_sum_under_the_pulse_even_at_the_ends(symbol_rate):
    random, rolloff = np.random.default_rng(0), 0.35
    samples, places = gaussian(random, 300), np.r_[random.uniform(0, 299, 30), -2.3, 0.1, 301.7]
    t = (np.arange(300) - places[:, None]) * symbol_rate
    pulse = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    pulse /= np.pi * t * (1 - (4 * rolloff * t) ** 2) * (1 - rolloff + 4 * rolloff / np.pi)
    found = matched_filter(samples, places, symbol_rate, root_raised_cosine(rolloff))
    assert_close(found, (pulse * (abs(t) < 3)) @ samples, 6e-3)  # The table has steps.
