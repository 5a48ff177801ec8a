"""The kernels that cut out a channel and mark clipping, against plain NumPy."""

import numpy as np
import pytest

from subbin.estimator.spectra import channel
from subbin.estimator.spectra.clipping import RAIL, clipped_rows
from tests.estimator.kernels.support import assert_close, gaussian, uniform


@pytest.mark.parametrize("count", [1, 77, 5001])
def test_the_channels_mixer_multiplies_by_a_phasor(count):
    samples = gaussian(np.random.default_rng(0), count)
    real, imag = channel._mix(samples.view(np.float32), 0.3, -0.1234)
    expected = samples * np.exp(-2j * np.pi * (0.3 - 0.1234 * np.arange(count)))
    assert_close(real + 1j * imag, expected)


@pytest.mark.parametrize("count", [21, 22, 200])
@pytest.mark.parametrize("factor", [1, 2, 7])
def test_the_channels_filter_is_a_thinned_correlation(count, factor):
    random = np.random.default_rng(0)
    parts, taps = uniform(random, -1, 1, 2, count), uniform(random, -1, 1, 21)
    expected = [np.correlate(part, taps)[::factor] for part in parts]
    assert_close(channel._filter(parts, taps, factor), expected)


def test_a_row_is_clipped_if_its_extremes_pile_up_at_full_scale():
    random = np.random.default_rng(0)
    rails = random.choice([0.95, 0.99, 1.0, 1.05], (2, 400, 1))
    rows = random.normal(0, random.uniform(0.2, 0.8, (400, 1)), (400, 100))
    rows = np.where(random.random((400, 1)) < 0.5, rows, random.uniform(-1.03, 1.03, rows.shape))
    rows = rows.clip(-rails[0], rails[1]).astype(np.float32)
    near, peak = abs(rows) >= 0.9, abs(rows).max(1)
    extreme = (rows == rows.max(1, keepdims=True)) | (rows == rows.min(1, keepdims=True))
    piled = (near & extreme).sum(1) >= np.maximum(4, 0.3 * near.sum(1))
    expected = piled & (peak >= RAIL) & (peak <= 1.01)
    assert 0.1 < expected.mean() < 0.9
    found = clipped_rows(128 * rows.ravel().view(np.complex64), 50, 128)
    np.testing.assert_array_equal(found, expected)
