"""The kernels that time, average and part bands, against NumPy and planted bursts."""

import numpy as np
import pytest

from subbin.estimator.detect.bands import _blanked_mean
from subbin.estimator.detect.lasting import _VALLEY_DEPTH, _cut_at_valleys
from subbin.estimator.detect.timing import ABRUPT, OPEN, SOFT, band_envelope, span_around
from subbin.estimator.dsp.cfar import freedom
from subbin.estimator.spectra.transform import ROW_BLOCKS
from tests.estimator.kernels.support import assert_close, gaussian, uniform

BINS, GAP = 20, 6


@pytest.mark.parametrize("pool", [1, 8])
@pytest.mark.parametrize(("low", "high"), [(0, 67), (9, 10), (9, 15), (5, 11), (8, 24), (13, 66)])
def test_a_bands_envelope_is_the_sum_over_its_columns(low, high, pool):
    random = np.random.default_rng(0)
    spectra, gain = 3 * gaussian(random, 22, 67), uniform(random, 0.5, 2, 22)
    (varying, fixed), claimed = uniform(random, 0.5, 2, 2, 67), uniform(random, 0, 3, 22, 67)
    power, found = abs(spectra) ** 2, np.empty((3, 22))
    pooled = power[:, : 67 // pool * pool].reshape(22, -1, pool).mean(2)
    band_envelope(spectra, pooled, gain, varying, fixed, claimed, low, high, found)
    background = np.outer(gain, varying) + np.outer(np.maximum(gain, 1), fixed)
    expected = np.array([power - background, background, claimed[np.arange(22) // ROW_BLOCKS] / 2])
    assert_close(found, expected[:, :, low:high].sum(2))


def envelope_of(seed, *bursts):
    """Of 300 blocks with a noise of 1. Each burst is its first block, its stop and its level."""
    looks = freedom(BINS, 1) / 2
    envelope = np.zeros((3, 300))
    envelope[0], envelope[1] = np.random.default_rng(seed).gamma(looks, 1 / looks, 300) - 1, 1
    for first, stop, level in bursts:
        envelope[0, first:stop] += level
    return envelope


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("first", "stop", "ends"),
    [(100, 180, (ABRUPT, ABRUPT)), (0, 180, (OPEN, ABRUPT)), (100, 297, (ABRUPT, OPEN))],
)
def test_a_strong_burst_is_timed_to_the_block(first, stop, ends, seed):
    envelope = envelope_of(seed, (first, stop, 100))
    span = span_around(envelope, range(120, 124), BINS, GAP)
    assert (span.first, span.stop, span.smoothed) == (first, stop, 1)
    assert (span.start, span.end) == ends
    assert span.level == pytest.approx(envelope[0, first:stop].mean(), rel=1e-3)


@pytest.mark.parametrize(("silence", "expected"), [(GAP - 1, (50, 200)), (GAP, (100, 150))])
def test_only_a_silence_as_long_as_the_gap_ends_a_burst(silence, expected):
    envelope = envelope_of(0, (50, 100 - silence, 80), (100, 150, 100), (150 + silence, 200, 80))
    assert span_around(envelope, range(120, 124), BINS, GAP)[:2] == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_faint_burst_is_timed_to_within_its_smoothing(seed):
    span = span_around(envelope_of(seed, (100, 200, 0.7)), range(140, 156), BINS, GAP)
    assert 4 < span.smoothed < 20
    assert span[:2] == pytest.approx((100, 200), abs=span.smoothed)
    assert span.level == pytest.approx(0.7, rel=0.2)


def test_a_swell_ends_softly_at_a_thirtieth_of_its_level():
    envelope = envelope_of(0, (0, 300, 1000 * np.exp(-(((np.arange(300) - 150) / 30) ** 2))))
    span = span_around(envelope, range(148, 152), BINS, GAP)
    on = np.flatnonzero(envelope[0] > span.level / 30)
    assert span[:2] == pytest.approx((on[0], on[-1] + 1), abs=1)
    assert (span.start, span.end) == (SOFT, SOFT)


def test_a_burst_goes_on_behind_a_louder_one_but_does_not_take_its_time():
    for stop in (140, 220):
        envelope = envelope_of(0, (100, stop, 100), (140, 180, 5000))
        envelope[2, 140:180] = 5000
        assert span_around(envelope, range(120, 124), BINS, GAP)[:2] == (100, stop)


def test_the_blanked_mean_weighs_each_cell_by_the_inverse_of_its_noise():
    random = np.random.default_rng(0)
    power, claimed = uniform(random, 0, 9, 2, 13, 50)
    shares, gain = uniform(random, 0.01, 0.1, 13), uniform(random, 0.5, 3, 13)
    (varying, floor), swelling = uniform(random, 0.5, 2, 2, 50), random.random(50) < 0.3
    found = np.zeros((2, 50), np.float32)
    _blanked_mean(power, shares, gain, varying, floor, claimed, swelling, found)
    noise = np.where(swelling, 1, np.maximum(gain, 1)[:, None]) + claimed / floor
    steady = power - np.outer(gain - 1, varying) - 0.4 * claimed
    mean, weights = np.average(steady, 0, shares[:, None] / noise, returned=True)
    assert_close(found[0], mean)
    assert_close(found[1], weights)


@pytest.mark.parametrize("count", [1, 2, 3, 30, 200])
@pytest.mark.parametrize("seed", range(4))
def test_cuts_lie_in_the_valleys_that_are_deep_on_both_sides(count, seed):
    level, cuts = (
        np.exp(uniform(np.random.default_rng(seed), 0, 3, count)),
        np.empty(count + 1, int),
    )

    def climbs_out(outward):
        """Whether it rises far enough before it falls any lower."""
        return (
            outward[np.minimum.accumulate(outward) == outward[0]].max() > _VALLEY_DEPTH * outward[0]
        )

    valleys = [at for at in range(count) if climbs_out(level[at:]) and climbs_out(level[at::-1])]
    assert cuts[: _cut_at_valleys(level, cuts)].tolist() == [0, *valleys, count]
