"""One tone in one block: exact without noise, and at the Cramér-Rao bound in it."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from subbin.estimator import interpolate, refine

N = 1024
real_and_complex = pytest.mark.parametrize("real", [False, True], ids=["complex", "real"])
both_estimators = pytest.mark.parametrize("estimate", [interpolate, refine])


def tones(frequency, phase, real, size=N):
    angle = 2 * np.pi * np.multiply.outer(frequency, np.arange(size)) / size
    angle += np.asarray(phase)[..., None]
    return np.cos(angle) if real else np.exp(1j * angle)


def unit_noise(rng, shape, real):
    """Noise with the power of a unit tone."""
    values = rng.standard_normal((*shape, 1 if real else 2), np.float32) * np.float32(0.5**0.5)
    return (values if real else values.view(np.complex64))[..., 0]


def assert_exact(found, frequency, amplitude, phase):
    assert np.abs(found.frequency_bins - frequency).max() < 1e-5
    assert np.abs(found.amplitude / amplitude - 1).max() < 1e-5
    assert np.abs(np.angle(np.exp(1j * (found.phase_rad - phase)))).max() < 1e-4


@real_and_complex
@pytest.mark.parametrize("single", [False, True], ids=["double", "single"])
def test_noise_free_tones_are_exact_under_every_window(real, single):
    rng = np.random.default_rng(1)
    awkward = np.r_[0, 0.5, np.logspace(-8, -1, 15), 1 - np.logspace(-8, -1, 15)]
    frequency = np.r_[3 + awkward, 200 + awkward, 509 - awkward, rng.uniform(3, 509, 100)]
    if not real:
        frequency = np.r_[frequency, -frequency, awkward, -awkward, 511.7, -511.7]
    phase = rng.uniform(-np.pi, np.pi, len(frequency))
    blocks = 0.03 * tones(frequency, phase, real)
    if single:
        blocks = blocks.astype(np.float32 if real else np.complex64)
    for a in [0, 1e-3, 0.2, 0.4, 5 / 9, 0.7, 0.46 / 0.54, 0.999, 1]:
        assert_exact(interpolate(blocks, a), frequency, 0.03, phase)
    assert_exact(refine(blocks), frequency, 0.03, phase)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    size=st.integers(12, 600),
    place=st.floats(0, 1),
    phase=st.floats(-np.pi, np.pi),
    exponent=st.integers(-15, 15),
    a=st.floats(0, 1),
    real=st.booleans(),
)
def test_any_size_level_and_window_is_exact(size, place, phase, exponent, a, real):
    frequency, amplitude = 3 + place * (size / 2 - 6), 10.0**exponent
    block = amplitude * tones(frequency, phase, real, size)
    assert_exact(interpolate(block, a), frequency, amplitude, phase)
    assert_exact(refine(block), frequency, amplitude, phase)


@real_and_complex
def test_refinement_meets_the_bound_with_an_honest_sigma(real):
    rng = np.random.default_rng(2)
    frequency = rng.uniform(3 if real else -509, 509, 12000)
    clean = tones(frequency, rng.uniform(-np.pi, np.pi, len(frequency)), real)
    clean = clean.astype(np.float32 if real else np.complex64)
    noise = unit_noise(rng, clean.shape, real)
    for snr_db in [-10, 0, 20, 60]:
        found = refine(clean + noise * np.float32(10 ** (-snr_db / 20)))
        error = found.frequency_bins - frequency
        bound = np.sqrt((12 if real else 6) * N / (10 ** (snr_db / 10) * (N**2 - 1))) / (2 * np.pi)
        assert 0.97 < np.sqrt(np.mean(error**2)) / bound < 1.03
        assert 0.94 < np.mean(np.abs(error) < 1.96 * found.sigma_bins) < 0.96
        assert np.isfinite(found.sigma_bins).all()


@pytest.mark.parametrize(("a", "ratio"), [(0.46 / 0.54, 1.65), (1, 1.84)])
def test_interpolation_in_noise_costs_what_the_docs_say(a, ratio):
    rng = np.random.default_rng(3)
    frequency = rng.uniform(-100, 100, 3000)
    blocks = tones(frequency, 0, False, 256) + 0.1 * unit_noise(rng, (3000, 256), False)
    error = interpolate(blocks, a).frequency_bins - frequency
    assert error.std() / (np.sqrt(6 / (100 * 256)) / (2 * np.pi)) == pytest.approx(ratio, rel=0.05)


@pytest.mark.parametrize("frequency", [0.7, 1.4, 20.3, 31.1])
def test_refinement_is_the_least_squares_fit_even_beside_the_mirror(frequency):
    block = tones(frequency, 1.0, True, 64) + 0.05 * np.random.default_rng(4).standard_normal(64)
    best, covariance = scipy.optimize.curve_fit(
        lambda _, frequency, amplitude, phase: amplitude * tones(frequency, phase, True, 64),
        np.arange(64), block, [frequency, 1, 1], xtol=1e-14, ftol=1e-14,
    )  # fmt: skip
    found = refine(block)
    assert found[:3] == pytest.approx(best, abs=1e-6)
    assert found.sigma_bins == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.05)


@real_and_complex
@pytest.mark.parametrize("size", [16, 256])
def test_noise_alone_gets_no_finite_sigma(real, size):
    found = refine(unit_noise(np.random.default_rng(5), (2000, size), real))
    assert np.isfinite(found.sigma_bins).mean() < 0.004


@pytest.mark.parametrize("a", [0, 0.5, 1])
def test_a_real_tone_beside_its_mirror_is_right_or_unknown(a):
    rng = np.random.default_rng(6)
    frequency = np.r_[rng.uniform(0, 3, 500), 32 - rng.uniform(0, 3, 500)]
    found = interpolate(tones(frequency, rng.uniform(-np.pi, np.pi, 1000), True, 64), a)
    known = np.isfinite(found.frequency_bins)
    assert found.frequency_bins[known] == pytest.approx(frequency[known], abs=1e-5)
    assert known[(frequency > 1.7) & (frequency < 30.3)].all()


@both_estimators
def test_results_take_the_shape_of_the_batch(estimate):
    frequency = np.linspace(5, 25, 6).reshape(2, 3)
    blocks = tones(frequency, 0, False, 64)
    assert estimate(blocks).frequency_bins == pytest.approx(frequency)
    assert isinstance(estimate(list(blocks[0, 0])).frequency_bins, float)
    assert estimate(blocks[:0]).amplitude.shape == (0, 3)


@both_estimators
def test_integer_samples_are_measured(estimate):
    found = estimate(np.round(30000 * tones(100.25, 0.5, True)).astype(np.int16))
    assert_exact(found, 100.25, 30000, 0.5)


@both_estimators
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("block", [np.zeros(64), np.zeros(64, complex), np.ones(64)])
def test_a_block_with_no_tone_gives_nan(estimate, block):
    assert np.isnan(estimate(block)[:3]).all()


@both_estimators
@pytest.mark.parametrize(
    ("blocks", "cause"),
    [(1.0, "at least 8"), (np.ones((64, 2)), "last axis"), ([np.nan] * 8, "NaN"), ("a", "numbers")],
)
def test_bad_samples_are_refused(estimate, blocks, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(blocks)


def test_the_estimator_imports_nothing_heavy():
    code = "import subbin.estimator, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.signal", "scipy.optimize", "pydantic", "subbin.receiver"} & set(loaded)
