"""The kernels of the map of power and of a band's extent, against NumPy and planted bands."""

import numpy as np
import pytest

from subbin.estimator.detect.extent import extent
from subbin.estimator.detect.occupancy import Occupancy, Tile
from subbin.estimator.dsp.cfar import chi2_limit, freedom, sigmas_for
from tests.estimator.kernels.support import assert_close, uniform

BLOCKS, FALSE_ALARMS = 4, 0.1


def background(occupancy):
    gain = occupancy.gain[:, None]
    return gain * occupancy.varying + np.maximum(gain, 1) * occupancy.fixed


def quiet_map(random, rows=22, size=200, **options):
    """Every cell holds exactly the expected power."""
    levels = uniform(random, 0.5, 2, rows), uniform(random, 1, 2, size), uniform(random, 0, 1, size)
    occupancy = Occupancy(np.zeros((rows, size), np.float32), *levels, BLOCKS, **options)
    occupancy.power[:] = background(occupancy)
    return occupancy


def busy_map(random, rows=22, size=200, **options):
    """Noise, and patches of many sizes and levels."""
    occupancy = quiet_map(random, rows, size, **options)
    occupancy.power *= random.gamma(BLOCKS, 1 / BLOCKS, (rows, size))
    for width in (1, 2, 5, 12, 30, size // 4):
        row, low = random.integers(rows), random.integers(size - width)
        occupancy.power[row : row + random.integers(1, 20), low : low + width] *= random.uniform(
            2, 9
        )
    return occupancy


def cells(tile):
    return np.s_[tile[0] : tile[1], tile[2] : tile[3]]


def limit(occupancy, rows, bins, least=1.0):
    sigmas = sigmas_for(FALSE_ALARMS, 2 * occupancy.power.size)
    return max(least, chi2_limit(freedom(bins, rows * BLOCKS), sigmas))


def test_a_profile_is_the_mean_excess_and_the_mean_expected_power():
    random = np.random.default_rng(0)
    occupancy, tile = busy_map(random), Tile(3, 14, 17, 90)
    occupancy.claimed[:] = uniform(random, 0, 4, 22, 200)
    expected = background(occupancy) + occupancy.claimed / 2
    excess = occupancy.power - expected
    assert_close(
        occupancy.profile(tile), [each[cells(tile)].mean(0) for each in (excess, expected)]
    )


@pytest.mark.parametrize(
    ("rows", "size", "widths"),
    [
        (1, 200, (1, 2, 4, 8, 16, 32)),
        (7, 128, (1, 2, 4, 8, 16, 32)),
        (22, 200, (1, 2, 4, 8, 16, 32)),
        (17, 2100, (2, 8, 32, 128, 512)),
    ],
)
@pytest.mark.parametrize(("first_column", "least"), [(0, 1.0), (37, 2.5)])
def test_seeds_are_the_windows_that_peak_over_the_limit(rows, size, widths, first_column, least):
    occupancy = busy_map(
        np.random.default_rng(1), rows, size, first_column=first_column, least=least
    )
    ratio, expected = occupancy.power / background(occupancy), []
    for width in widths:
        lows = np.arange(0, size - 2 * width + 1, width)
        for height in (each for each in (1, 4, 16) if each <= rows):
            for row in {*range(0, rows - height, max(1, height // 2)), rows - height}:
                sums = np.r_[0, ratio[row : row + height].mean(0, float).cumsum()]
                means = (sums[lows + 2 * width] - sums[lows]) / (2 * width)
                peaks = (means > np.r_[0, means[:-1]]) & (means > np.r_[means[1:], 0])
                peaks &= means > limit(occupancy, height, 2 * width, least)
                expected += [
                    [row, row + height, max(low, first_column), low + 2 * width]
                    for low in lows[peaks & (lows + width > first_column)]
                ]
    assert expected
    assert sorted(occupancy.seeds(FALSE_ALARMS).tolist()) == sorted(expected)


def test_a_brief_seed_comes_before_a_denser_long_one():
    power, level = np.ones((32, 64), np.float32), np.ones(64, np.float32)
    power[3, 10], power[20, 40] = 1e5, 50
    seeds = Occupancy(power, np.ones(32, np.float32), level, 0 * level, 4).seeds(FALSE_ALARMS)
    heights = (seeds[:, 1] - seeds[:, 0])[seeds[:, 3] - seeds[:, 2] <= 16]
    assert heights.max() == 16
    assert (np.diff(heights) >= 0).all()


def test_the_densest_seeds_come_first_and_wide_ones_last():
    floor = np.where(np.arange(256) < 128, 1.0, 100.0)
    power = floor.copy()
    power[[30, 90, 200]] += 900, 300, 5000  # The strongest stands the least over its floor.
    seeds = Occupancy.of_spectrum(power, floor, 50, 0, 1.0).seeds(FALSE_ALARMS)
    widths = seeds[:, 3] - seeds[:, 2]
    assert seeds[widths == 2, 2] == pytest.approx([200, 30, 90], abs=1)
    assert widths.max() > 16
    assert (np.diff(np.maximum(widths, 16)) >= 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_unclaimed_seeds_pass_without_what_is_claimed_or_taken(seed):
    random = np.random.default_rng(seed)
    occupancy = busy_map(random)
    seeds = occupancy.seeds(FALSE_ALARMS)
    occupancy.claimed[:], occupancy.taken[:] = (
        uniform(random, 0, 2, 22, 200),
        random.random(200) < 0.1,
    )
    ratio = occupancy.power / (background(occupancy) + occupancy.claimed) * ~occupancy.taken
    parts = [(tuple(tile), ratio[cells(tile)]) for tile in seeds]
    expected = [tile for tile, part in parts if part.mean() > limit(occupancy, *part.shape)]
    assert 0 < len(expected) < len(seeds)
    assert list(occupancy.unclaimed(seeds)) == expected


@pytest.mark.parametrize(("splatter", "is_seen"), [(0, True), (380, True), (420, False)])
def test_a_seed_under_an_overloads_splatter_is_claimed_unseen(splatter, is_seen):
    occupancy, tile = quiet_map(np.random.default_rng(0)), Tile(4, 8, 50, 54)
    occupancy.power[cells(tile)] += 100
    occupancy.seeds(FALSE_ALARMS)
    occupancy.splatter[:] = splatter
    assert list(occupancy.unclaimed(np.array([tile]))) == [tile] * is_seen
    expected = np.zeros((22, 200))
    expected[cells(tile)] = 0 if is_seen else 2 * (occupancy.power - occupancy.fixed)[cells(tile)]
    assert_close(occupancy.claimed, expected)


def test_a_claim_is_twice_the_excess_and_at_least_five_times_the_noise():
    random = np.random.default_rng(0)
    occupancy, tile = quiet_map(random), Tile(3, 14, 60, 90)
    excess, before = uniform(random, 0, 12, 22, 200), uniform(random, 0, 15, 22, 200)
    occupancy.power[cells(tile)] += excess[cells(tile)]
    occupancy.claimed[:] = before
    occupancy.claim(tile)
    own = np.maximum(2 * excess, 5 * np.outer(occupancy.gain, occupancy.varying))
    expected = before.copy()
    expected[cells(tile)] = np.maximum(before, own)[cells(tile)]
    assert_close(occupancy.claimed, expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_claim_is_a_falling_ceiling_on_the_skirts(seed):
    random = np.random.default_rng(seed)
    occupancy, tile = quiet_map(random, first_column=70), Tile(3, 9, 90, 110)
    beyond = np.maximum(abs(np.arange(200) - 99.5) - 9.5, 0)
    excess = 1000 * np.exp(-beyond / random.uniform(5, 7))
    occupancy.power += excess
    occupancy.claim(tile)
    claimed, plain = occupancy.claimed[3:9], (excess > 3) & (np.arange(200) >= 70)
    assert (claimed[:, plain] >= excess[plain]).all()
    assert (claimed <= 4 * excess).all()
    assert (np.diff(claimed[:, 110:]) <= 0).all()
    assert (np.diff(claimed[:, :90]) >= 0).all()
    assert not claimed[:, :70].any()
    assert not claimed[:, excess < 0.02].any()
    assert np.flatnonzero(occupancy.claimed.any(1)).tolist() == list(range(3, 9))


def test_a_claim_in_a_mean_spectrum_stops_at_a_stronger_neighbour():
    power = np.ones(200)
    power[50:70], power[70:90], power[90:120] = 100, 20, 300
    occupancy = Occupancy.of_spectrum(power, np.ones(200), 50, 0, 1.0)
    occupancy.claim(Tile(0, 1, 50, 70))
    assert occupancy.claimed[0, 50:80].all()
    assert not occupancy.claimed[0, 90:].any()


def noisy_profile(seed, *bands):
    """The excess over a floor of 1, and that floor, as means of 200 blocks."""
    power = np.ones(400)
    for low, high, excess in bands:
        power[low:high] += excess
    return np.array(
        [power * np.random.default_rng(seed).gamma(200, 1 / 200, 400) - 1, np.ones(400)]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("low", "high"), [(200, 203), (150, 190), (0, 30), (280, 400)])
def test_a_band_reaches_its_edges_from_any_seed_in_it(low, high, seed):
    profile = noisy_profile(seed, (low, high, 30))
    for start in range(low, high - 1):
        found = extent(profile, start, start + 2, 200.0)
        assert found[0] <= low < high <= found[1]
        assert found == pytest.approx((low, high), abs=(high - low) / 12)


@pytest.mark.parametrize("seed", range(3))
def test_a_band_ends_in_a_deep_valley_and_crosses_a_shallow_one(seed):
    for valley, (least, most) in ((3, (140, 150)), (40, (190, 198))):
        profile = noisy_profile(seed, (100, 140, 100), (140, 150, valley), (150, 190, 100))
        assert least <= extent(profile, 118, 120, 200.0)[1] <= most


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_seed_shrinks_to_the_narrow_band_in_it(seed):
    low, high = extent(noisy_profile(seed, (171, 175, 100)), 128, 192, 200.0)
    assert 170 <= low <= 171
    assert 175 <= high <= 176


@pytest.mark.parametrize(("low", "high"), [(300, 310), (100, 700), (20, 200), (600, 800)])
def test_the_band_around_a_seed_is_the_planted_one_however_wide(low, high):
    occupancy = quiet_map(np.random.default_rng(0), size=800, first_column=20)
    occupancy.power[4:12, low:high] += 50
    tile, excess = occupancy.band_around(Tile(4, 12, low + 4, low + 6))
    assert tile[:2] == (4, 12)
    assert 20 <= tile.low <= low < high <= tile.high
    assert tile[2:] == pytest.approx((low, high), abs=(high - low) / 12)
    assert_close(excess, (occupancy.power - background(occupancy))[cells(tile)].mean(0))


@pytest.mark.parametrize("start", [150, 160, 238, 248])
def test_a_seed_far_down_a_flank_gives_the_band_of_the_peak(start):
    excess = 1e6 * np.exp(-abs(np.arange(400) - 199.5) / 5)
    profile = np.array([excess, np.ones(400)])
    from_the_peak = extent(profile, 199, 201, 200.0)
    assert extent(profile, start, start + 2, 200.0) == pytest.approx(from_the_peak, abs=2)
    assert 0.99 < excess[slice(*from_the_peak)].sum() / excess.sum() < 0.9999
