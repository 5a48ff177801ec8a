import numpy as np
import pytest

from subbin.estimator.modulation.fit import fit_phase, regress, student_factor

T_S = (np.arange(32) + 0.5) / 32


def test_a_regression_is_numpys_least_squares():
    *columns, values = np.random.default_rng(0).normal(1, 1, (5, 32))
    expected, (squares,), *_ = np.linalg.lstsq(np.transpose(columns), values, rcond=None)
    variances = np.linalg.inv(np.inner(columns, columns)).diagonal() * squares / 28
    fitted, sigmas = regress(np.array(columns), values)
    assert fitted == pytest.approx(expected)
    assert sigmas == pytest.approx(np.sqrt(variances) * student_factor(28))


def test_white_phase_noise_gives_the_sigma_of_a_straight_line():
    random = np.random.default_rng(0)
    fits = [fit_phase(T_S, random.normal(0, 0.01, 32), np.ones(32)) for _ in range(300)]
    expected_hz = 0.01 * np.sqrt(12 / 32)
    assert np.median([fit.sigma_hz for fit in fits]) == pytest.approx(expected_hz, rel=0.15)


def test_sigma_covers_the_mean_frequency_under_wander_too_quick_for_the_polynomials():
    random = np.random.default_rng(1)
    inside = []
    for _ in range(300):
        turns = np.outer(T_S, random.uniform(2.5, 4, 3)) + random.uniform(size=3)
        cycles = 0.1 * np.sin(2 * np.pi * turns).sum(1)
        fit = fit_phase(T_S, cycles + random.normal(0, 0.005, 32), np.ones(32))
        mean_hz = (cycles[-1] - cycles[0]) / (T_S[-1] - T_S[0])
        inside.append(abs(fit.offset_hz - mean_hz) < 1.96 * fit.sigma_hz)
    assert np.mean(inside) > 0.9
