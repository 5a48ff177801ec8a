"""The kernel of the steady level, against plain NumPy."""

import numpy as np
import pytest

from subbin.estimator.noise.level import STRETCH_ROWS, steady_level
from subbin.estimator.spectra.spectrogram import Spectrogram
from subbin.estimator.spectra.transform import ROW_BLOCKS
from tests.estimator.kernels.support import assert_close, gaussian, uniform


@pytest.mark.parametrize("count", [1, 2, 7, 30, 47])
def test_the_steady_level_is_the_mean_of_the_stretches_near_the_quietest(count):
    random = np.random.default_rng(count)
    bursts = random.choice([1, 1, 1, 2, 4], (60, 90)).repeat(ROW_BLOCKS, 0).astype(np.float32)
    frame = Spectrogram.of(gaussian(random, *bursts.shape) * bursts, 100.0, 0.0, 0.0, 1.2)
    gain, rows = uniform(random, 0.5, 2, 60), np.sort(random.choice(60, count, replace=False))
    parts = max(1, count // STRETCH_ROWS)
    stretches = np.split(
        (frame.row_power / gain[:, None])[rows], np.arange(1, parts) * count // parts
    )
    means = np.array([each.mean(0) for each in stretches])
    rough = means.mean(0, where=means <= 4 * means.min(0))
    assert_close(steady_level(frame, gain, rows), means.mean(0, where=means <= 2.2 * rough))
