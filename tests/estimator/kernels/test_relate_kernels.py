"""The kernel that tells whether two powers move together, against plain NumPy."""

import numpy as np
import pytest

from subbin.estimator.relate.statistics import self_normalised


def powers(seed, count, shared):
    """The second follows the first by `shared`, which itself fades in and out."""
    one, other = np.random.default_rng(seed).exponential(1, (2, count))
    other += 3 + shared * one * np.sin(np.linspace(0, 4, count))
    return one.astype(np.float32), other.astype(np.float32)


@pytest.mark.parametrize(("count", "least"), [(20, 3), (200, 3), (200, 11), (4099, 4)])
@pytest.mark.parametrize("shared", [-0.5, 0, 2])
def test_the_sigmas_are_the_segments_covariances_over_their_own_scatter(count, least, shared):
    one, other = powers(count, count, shared)
    length = max(least, count // 64)
    segments = np.array([one, other])[:, : count // length * length].reshape(2, -1, length)
    covariances = np.array([np.cov(*pair)[0, 1] for pair in segments.swapaxes(0, 1)])
    roots = np.sign(covariances) * abs(covariances) ** 0.5
    alike = max(0, np.corrcoef(roots[1:], roots[:-1])[0, 1])
    expected = roots.sum() / np.linalg.norm(roots) * (1 - alike) ** 0.5
    assert self_normalised(one, other, least) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("ripple", "counts"), [(0.09, False), (0.11, True)])
def test_a_power_that_swings_by_under_a_tenth_moves_with_nothing(ripple, counts):
    swing = np.random.default_rng(0).choice([-1, 1], 4096).astype(np.float32)
    slight, deep = 7 * (1 + ripple * swing), 1 + swing
    for pair in ((slight, deep), (deep, slight)):
        assert (self_normalised(*pair, 3) != 0) == counts
