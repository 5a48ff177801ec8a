"""The kernels that find, fit and judge a tone, against least squares and the Cramér-Rao bound."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from subbin.estimator.dsp.tone import (
    SEGMENTS,
    SLOW_ORDERS,
    WANDER_GAIN,
    acquire,
    fit_tones,
    uncertainty,
)
from tests.estimator.kernels.support import chirp, gaussian

TAU = (np.arange(SEGMENTS) + 0.5) / SEGMENTS - 0.5
EVEN = np.full(SEGMENTS, 1 / SEGMENTS)
NOISE = 1e-4


def noisy(random, series, share=EVEN):
    """The means in segments, with the noise that their shares of the time leave."""
    return series + gaussian(random, *np.shape(series)) * np.sqrt(NOISE / np.maximum(share, 1e-9))


def fitted(means, share=EVEN):
    means = np.atleast_2d(means)
    shares = np.tile(share, (len(means), 1))
    return fit_tones(means * shares, shares, TAU, np.full(len(means), NOISE))


def assert_is_least_squares(tone, means, share, envelope=1.0):
    """To within a small part of each sigma."""

    def misfit(terms):
        model = terms[0] * envelope * np.exp(1j * terms[1]) * chirp(terms[2], terms[3], TAU)
        return ((means - model) * np.sqrt(2 * share / NOISE)).view(float)

    best = least_squares(misfit, [1, 0.5, 0, 0])
    covariance = np.linalg.inv(best.jac.T @ best.jac)
    found = np.array([tone["phase_rad"], tone["cycles"], tone["sweep"]])
    np.testing.assert_array_less(abs(found - best.x[1:]), 0.3 * covariance.diagonal()[1:] ** 0.5)
    at_middle = np.array([0, 0, 1, tone["middle"]])
    variance = at_middle @ covariance @ at_middle
    assert tone["unit_variance"] * NOISE == pytest.approx(variance, rel=0.05)
    assert tone["energy"] == pytest.approx(np.sum(share * (best.x[0] * envelope) ** 2), rel=0.01)
    assert tone["heard"] == pytest.approx(share.sum())


@pytest.mark.parametrize("seed", range(5))
def test_a_steady_tones_fit_is_the_weighted_least_squares(seed):
    random = np.random.default_rng(seed)
    share = EVEN * random.choice([0, 0.2, 0.6, 1], SEGMENTS)
    series = 0.8 * np.exp(0.7j) * chirp(random.uniform(-0.3, 0.3), random.uniform(-1, 1), TAU)
    means = noisy(random, series, share)
    assert_is_least_squares(fitted(means, share)[0], means, share)


@pytest.mark.parametrize("seed", range(3))
def test_a_fading_tone_counts_where_it_is_strong(seed):
    envelope = 10 + 8 * np.sin(5 * TAU + seed)
    means = noisy(np.random.default_rng(seed), envelope * np.exp(0.7j) * chirp(0.2, -0.5, TAU))
    assert_is_least_squares(fitted(means)[0], means, EVEN, envelope)


def test_a_brief_tone_is_known_in_the_middle_of_its_time():
    share = EVEN * (TAU > 0.125)
    means = noisy(np.random.default_rng(0), np.exp(0.7j) * chirp(0.2, 0.0, TAU), share)
    (tone,) = fitted(means, share)
    assert (tone["middle"], tone["span"]) == pytest.approx((0.3125, 0.375), abs=0.005)
    assert_is_least_squares(tone, means, share)


def test_a_click_is_left_out_of_the_fit():
    means = noisy(np.random.default_rng(0), np.exp(0.7j) * chirp(0.2, -0.5, TAU))
    means[5] += 3j * np.exp(0.7j)
    assert_is_least_squares(fitted(means)[0], means, EVEN * (np.arange(SEGMENTS) != 5))


def test_a_steady_tones_sigma_is_the_bound_and_its_scatter():
    tones = fitted(noisy(np.random.default_rng(0), np.full((1000, SEGMENTS), 0.5 + 0j)))
    sigma, unstable, wander = uncertainty(tones, np.full(1000, NOISE))
    bound = (6 * NOISE / 0.5**2) ** 0.5 / (2 * np.pi)
    assert np.median(sigma) == pytest.approx(bound, rel=0.01)
    assert tones["cycles"].std() == pytest.approx(bound, rel=0.07)
    assert tones["fast_noise"].mean() == pytest.approx(NOISE, rel=0.05)
    assert unstable.mean() < 0.005
    assert wander.mean() == pytest.approx(0, abs=0.07)


@pytest.mark.parametrize("swing_rad", [0.05, 0.1, 0.2])
def test_a_wandering_phase_adds_its_variance_to_the_sigma(swing_rad):
    phase = swing_rad * np.cos(6 * np.pi * TAU)
    noise = np.array([NOISE / 100])
    tones = fit_tones(EVEN * np.exp(1j * phase)[None], EVEN[None], TAU, noise)
    left = np.var(phase - np.polyval(np.polyfit(TAU, phase, 2), TAU))
    sigma, unstable, wander = uncertainty(tones, noise)[:, 0]
    assert sigma == pytest.approx((WANDER_GAIN * left) ** 0.5 / (2 * np.pi), rel=0.02)
    assert unstable
    assert wander == pytest.approx(2 * left / SLOW_ORDERS / noise[0], rel=0.05)


def test_slow_fading_widens_the_sigma_and_quick_keying_does_not():
    envelopes = np.array([1 + 0.8 * TAU, 1 + 0.5 * (-1) ** np.arange(SEGMENTS)], complex)
    tones, noise = fitted(envelopes), np.full(2, NOISE)
    sigma, unstable, _ = uncertainty(tones, noise)
    depth = envelopes[0].var() / np.mean(abs(envelopes[0]) ** 2)
    expected = NOISE * tones["unit_variance"] + np.array([12 * depth, 0]) / (2 * np.pi) ** 2
    assert sigma**2 == pytest.approx(expected, rel=0.03)
    assert unstable.tolist() == [1, 0]


def test_an_acquired_tones_power_is_that_of_a_direct_sum_along_it():
    random, tau = np.random.default_rng(0), np.linspace(-0.5, 0.5, 200)
    planted = random.uniform(-60, 60, 12), random.uniform(-60, 60, 12)
    series = 3 * chirp(*planted, tau) + gaussian(random, 12, 200)
    cycles, sweep, power = acquire(series, tau)
    assert cycles == pytest.approx(planted[0], abs=0.06)
    assert sweep == pytest.approx(planted[1], abs=0.5)
    direct = abs((series * chirp(-cycles, -sweep, tau)).mean(1)) ** 2
    assert power == pytest.approx(direct, rel=0.1)  # It is read at the nearest third of a cycle.
