"""The joint fit of a frame's lines, against the planted truth and a direct DFT."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from subbin.estimator.detect.linefit import LINE, LineFit
from subbin.estimator.detect.residual import Interference, Residual
from subbin.estimator.spectra.spectrogram import Spectrogram
from tests.estimator.kernels.support import chirp, gaussian

SIZE, BLOCKS = 64, 200
TAU = (np.arange((BLOCKS + 1) * SIZE // 2) - SIZE // 4) / (BLOCKS * SIZE // 2) - 0.5
"""The time of each sample, in a frame of 1 s whose bins are 100 Hz apart."""
NOISE = 1e-3
"""In each sample."""
BIN_NOISE = 1.5 * NOISE / SIZE

# Cycles, sweep and amplitude.
LONE = [(1234.56, 0, 1j)]
DRIFTING = [(-849.3, 30, 0.6 - 0.3j)]
CLOSE = [(500.2, 0, 1), (504.1, 0, -0.5j), (509.4, 0, 0.4)]
WEAK_BESIDE_STRONG = [(700.7, 0, 3), (861.2, 2, 0.05j)]
ACROSS_THE_ENDS = [(-3170.4, 0, 1), (3140.9, 0, 0.3j)]
NEAR_ITS_MIRROR = [(120.3, 0, 0.6 + 0.6j), (1500.1, 5, 0.5)]


def spectra_of(samples):
    time = np.arange(SIZE) - SIZE // 2
    blocks = sliding_window_view(samples, SIZE)[:: SIZE // 2] * (
        1 + np.cos(2 * np.pi * time / SIZE)
    )
    return blocks @ np.exp(-2j * np.pi * np.outer(time, time) / SIZE) / SIZE


def samples_of(cycles, sweep, amplitude, real=False):
    samples = amplitude @ chirp(np.real(cycles), np.real(sweep), TAU)
    return 2 * samples.real if real else samples


def fit_of(planted, seed=0, real=False, crash=None):
    """From guesses as rough as the search's. `crash` is a slice of blocks."""
    random = np.random.default_rng(seed)
    cycles, sweep, amplitude = np.array(planted, complex).T
    noise = NOISE**0.5 * gaussian(random, len(TAU))
    spectra = spectra_of(
        samples_of(cycles, sweep, amplitude, real) + (2**0.5 * noise.real if real else noise)
    )
    interference = None
    if crash:
        spectra[crash] += 30 * gaussian(random, *spectra[crash].shape)
        interference = Interference(
            np.ones(BLOCKS, np.float32), np.zeros((BLOCKS, SIZE), np.float32)
        )
        interference.gain[crash] = 1e6
    frame = replace(
        Spectrogram.of(spectra.astype(np.complex64), 100.0, 0.0025, 0.0, 1.0), real=real
    )
    fit = LineFit(
        Residual(frame, np.arange(SIZE), np.full(SIZE, BIN_NOISE, np.float32), interference)
    )
    misses = random.uniform(-0.15, 0.15, (2, len(planted)))
    fit.add(
        cycles.real + misses[0], sweep.real + 3 * misses[1], abs(amplitude) ** 2 / BIN_NOISE, 10
    )
    return fit


def assert_is_planted(fit, planted, sigmas):
    """To within so many times the Cramér-Rao bounds of a line by itself."""
    cycles, sweep, amplitude = np.array(planted, complex).T
    sigma = (NOISE / len(TAU) / 2) ** 0.5
    turns = sigma / abs(amplitude) / (2 * np.pi)
    np.testing.assert_array_less(abs(fit.lines["cycles"] - cycles), sigmas * turns * 12**0.5)
    np.testing.assert_array_less(abs(fit.lines["sweep"] - sweep), sigmas * turns * 720**0.5)
    np.testing.assert_array_less(abs(fit.lines["amplitude"] - amplitude), sigmas * sigma * 1.8)


def assert_is_the_frame_less_its_lines(fit):
    lines = (fit.lines[name] for name in ("cycles", "sweep", "amplitude"))
    expected = fit.frame.spectra - spectra_of(samples_of(*lines, fit.frame.real))
    assert (abs(fit.residual.values.T - expected) ** 2).mean(0).max() < 0.1 * BIN_NOISE


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("planted", "real"),
    [
        pytest.param(LONE, False, id="lone"),
        pytest.param(DRIFTING, False, id="drifting"),
        pytest.param(CLOSE, False, id="close"),
        pytest.param(WEAK_BESIDE_STRONG, False, id="weak beside strong"),
        pytest.param(ACROSS_THE_ENDS, False, id="across the ends"),
        pytest.param(NEAR_ITS_MIRROR, True, id="real"),
    ],
)
def test_the_planted_lines_are_fitted_and_taken_out(planted, real, seed):
    fit = fit_of(planted, seed, real)
    assert_is_planted(fit, planted, 5)
    assert_is_the_frame_less_its_lines(fit)
    assert ((fit.lines["inflation"] > 1) == (planted is CLOSE)).all()


def test_a_removed_line_is_put_back():
    fit = fit_of(DRIFTING + LONE)
    fit.remove(np.array([True, False]))
    assert_is_planted(fit, LONE, 5)
    assert_is_the_frame_less_its_lines(fit)


def test_blanked_blocks_do_not_count():
    fit = fit_of(LONE, crash=slice(60, 80))
    assert_is_planted(fit, LONE, 5)
    assert fit.share.sum() == pytest.approx(0.9)


def test_the_noise_beside_a_line_is_the_variance_of_the_samples_mean():
    lines = np.concatenate([fit_of(LONE, seed).lines for seed in range(8)])
    for name in ("in_phase_noise", "quadrature_noise"):
        assert lines[name].mean() == pytest.approx(NOISE / len(TAU), rel=0.15)


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_neighbours_are_the_nearest_two_of_the_two_on_each_side(count):
    random, fit = np.random.default_rng(count), fit_of(LONE)
    cycles, sweep = np.sort(random.uniform(0, 100, count)), random.normal(0, 10, count)
    fit.lines = np.zeros(count, LINE)
    fit.lines["cycles"], fit.lines["sweep"] = cycles, sweep
    hz = cycles[:, None] + np.outer(sweep, (np.arange(1000) + 0.5) / 1000 - 0.5)
    apart = np.sqrt(np.mean((hz[:, None] - hz) ** 2, axis=2))
    places = abs(np.arange(count)[:, None] - np.arange(count))
    apart = np.pad(
        np.where((places == 1) | (places == 2), apart, np.inf),
        [(0, 0), (0, 1)],
        constant_values=np.inf,
    )
    others, distance = fit.neighbours()
    np.testing.assert_allclose(distance, np.sort(apart)[:, :2], rtol=1e-5)
    np.testing.assert_allclose(np.take_along_axis(apart, others, 1), distance, rtol=1e-5)
