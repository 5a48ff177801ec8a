"""The running mean of the blocks' power, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import signal

from subbin.estimator.gates.blocks import _REMEMBERED_BLOCKS, _running_mean
from tests.estimator.kernels.support import assert_close, uniform


@pytest.mark.parametrize("cuts", [[], [1, 1, 30], [64, 65, 150]])
def test_the_running_mean_is_plain_and_then_forgets_however_the_blocks_are_cut(cuts):
    power, memory = uniform(np.random.default_rng(0), 0, 9, 200, 13), _REMEMBERED_BLOCKS
    plain = power[:memory].cumsum(0) / np.arange(1, memory + 1)[:, None]
    kept = 1 - 1 / memory
    later, _ = signal.lfilter([1 - kept], [1, -kept], power[memory:], 0, kept * plain[-1:])
    usual, blocks = np.zeros(13, np.float32), 0
    for part in np.split(power, cuts):
        blocks = _running_mean(part, usual, blocks)
    assert_close(power, np.concatenate([plain, later]))
    assert_close(usual, later[-1])
    assert blocks == memory
