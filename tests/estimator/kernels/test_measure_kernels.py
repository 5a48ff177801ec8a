"""The kernel that finds a burst's edges, against a search of every stretch."""

import numpy as np
import pytest

from subbin.estimator.measure.switched import _edges


@pytest.mark.parametrize("inner", [(25, 35), (0, 60), (5, 55), (30, 30), (40, 20), (60, 0)])
@pytest.mark.parametrize("level", [0, 1, 10])
def test_the_edges_are_those_of_the_best_stretch_that_holds_the_inner_part(inner, level):
    """The inner part of a short burst ends before it starts."""
    random = np.random.default_rng(level)
    stretches = [(start, end) for start in range(inner[0] + 1) for end in range(inner[1], 61)]
    start, end = np.array([each for each in stretches if each[0] < each[1]]).T
    for _ in range(10):
        powers = random.exponential(1, 60).astype(np.float32)
        powers[slice(*np.sort(random.integers(61, size=2)))] *= 1 + level
        sums = np.r_[0, (powers.astype(float) - 1.4).cumsum()]
        best = (sums[end] - sums[start]).argmax()
        assert _edges(powers, 1.4, *inner) == (start[best], end[best])
