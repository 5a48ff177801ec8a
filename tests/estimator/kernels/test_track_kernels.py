"""The kernels that fill matrices of costs, against `match_cost` called from Python."""

from itertools import permutations

import numpy as np
import pytest

from subbin.estimator.track.cost import Sighting, as_table, best_matches, match_cost, match_costs


def sightings(random, count, t_s):
    """So crowded that many could be the same signal."""
    return [
        Sighting(
            t_s=t_s + random.uniform(-0.5, 0.5),
            duration_s=random.choice([0.3, 1.0, 2.0]),
            offset_hz=random.uniform(0, 30),
            sigma_hz=random.uniform(0.01, 1),
            drift_hz_per_s=random.normal(0, 3),
            sigma_drift_hz_per_s=random.choice([0.1, 1, np.inf]),
            core_hz=random.choice([0.0, 20.0, 500.0]),
            slack_hz=random.uniform(1, 8),
            level_db=random.uniform(-60, -40),
            is_artefact=random.random() < 0.2,
            is_crash=random.random() < 0.1,
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("may_wander", [False, True])
def test_the_matrix_of_costs_holds_the_cost_of_each_pair(may_wander):
    random = np.random.default_rng(0)
    was, now = sightings(random, 30, 0), sightings(random, 20, 2)
    expected = np.array([[match_cost(old, new, 0.0, may_wander) for old in was] for new in now])
    assert 0.2 < np.isfinite(expected).mean() < 0.8
    found = match_costs(as_table(was), as_table(now), may_wander=may_wander)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def merit(old, new, clock_sigma_hz):
    shorter_s = min(old.duration_s, new.duration_s)
    reach_s = (old.duration_s + new.duration_s) / 2 - 0.6 * shorter_s
    if abs(new.t_s - old.t_s) <= reach_s and 2 * new.duration_s >= old.duration_s:
        return 0  # They are on together.
    return 1 / (0.2 + match_cost(old, new, clock_sigma_hz))


@pytest.mark.parametrize("clock_sigma_hz", [0.0, 5.0])
def test_the_best_matches_are_the_best_of_all_pairings(clock_sigma_hz):
    random, pairings = np.random.default_rng(0), np.array(list(permutations(range(6), 4)))
    for _ in range(40):
        was, now = sightings(random, 6, 0), sightings(random, 4, 0.8)
        merits = np.array([[merit(old, new, clock_sigma_hz) for old in was] for new in now])
        best = pairings[merits[range(4), pairings].sum(1).argmax()]
        expected = np.where(merits[range(4), best] > 0, best, -1)
        assert (
            best_matches(as_table(was), as_table(now), clock_sigma_hz).tolist() == expected.tolist()
        )
