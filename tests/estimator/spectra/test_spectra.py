"""The spectra that everything else stands on, against a direct DFT."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from subbin.estimator.dsp import fftw
from subbin.estimator.dsp.profiles import quantiles
from subbin.estimator.spectra import transform
from subbin.estimator.spectra.clipping import clipped_rows
from subbin.estimator.spectra.framer import Framer
from subbin.estimator.spectra.hann import leakage, probe_table, probe_weights, response
from subbin.estimator.spectra.plan import Plan
from tests.support import noise, tone


def centred_dft(block):
    size = len(block)
    time = np.arange(size) - size // 2
    hann = 1 + np.cos(2 * np.pi * time / size)
    return np.exp(-2j * np.pi * np.outer(time, time) / size) @ (block * hann) / size


def only_frame(samples, rate_hz):
    framer = Framer(Plan.choose(rate_hz))
    (frame,) = [*framer.push(samples), *framer.finish()]
    return frame


@pytest.mark.parametrize("size", [16, 50, 1024])
@pytest.mark.parametrize("offset_bins", [0.0, 0.3, -0.5, 1.0, 2.75])
def test_the_selectivity_curve_is_the_dft_of_a_tone(size, offset_bins):
    time = np.arange(size) - size // 2
    expected = centred_dft(np.exp(2j * np.pi * offset_bins * time / size))
    assert response(offset_bins - time, size) == pytest.approx(expected, abs=1e-6)


def test_leakage_is_a_ceiling_on_the_curve():
    distance = np.linspace(1.2, 100, 5000)
    assert (response(distance, 4096) ** 2 <= leakage(distance)).all()


def test_a_probe_passes_its_tone_whole():
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, 100)
    weights = np.array([probe_weights(offset, probe_table(256)) for offset in offsets])
    gains = (weights * response(offsets[:, None] - np.arange(-1, 2), 256)).sum(1)
    assert gains == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "by_fftw"), [(64, False), (2050, False), (2048, False), (2048, True), (2064, True)]
)
def test_blocks_are_hann_dfts_at_half_overlap(size, by_fftw, monkeypatch):
    if by_fftw:
        if fftw.plan(transform.aligned_empty(2, size)) is None:
            pytest.skip("this machine has no FFTW with vector code")
        monkeypatch.delattr(transform, "_window_blocks")
    elif size == 2048:
        monkeypatch.setattr(fftw, "plan", lambda _: None)
    rate_hz, hop = 400 * size, size // 2
    samples = noise(rate_hz, 1, -80)[: 403 * hop]
    samples[41 * hop + 5 : 41 * hop + 20] = -1j
    samples[100 * hop - 1 : 103 * hop + 1] = 0.001 + 0.002j
    with ThreadPoolExecutor(1) as helper:
        framer = Framer(Plan.choose(rate_hz, fft_size=size), helper)
        (frame,) = [*framer.push(samples), *framer.finish()]
    assert frame.blocks == 402
    for block in (0, 1, 270, 401):
        expected = centred_dft(samples[hop * block :][:size])
        assert frame.spectra[block] == pytest.approx(expected, abs=1e-7)
    power = abs(frame.spectra) ** 2
    rows = [power[first : first + 4].mean(0) for first in range(0, 402, 4)]
    np.testing.assert_allclose(frame.row_power, rows, rtol=1e-5, atol=1e-30)
    cells = frame.cell_power.shape[1]
    pooled = power[:, : size // cells * cells].reshape(402, cells, -1).mean(2)
    np.testing.assert_allclose(frame.cell_power, pooled, rtol=1e-5, atol=1e-30)
    assert np.flatnonzero(frame.constant).tolist() == [99, 100, 101]
    assert np.flatnonzero(frame.clipped_rows).tolist() == [10]


def test_a_slice_of_the_band_turns_back_into_its_samples():
    frame = only_frame(tone(48_000, 0.9, 5_010.5, 0.5, 1.0), 48_000)
    band = frame.baseband(range(10, 200), slice(140, 170))
    elapsed_s = np.arange(len(band.samples)) / band.rate_hz
    turns = 5_010.5 * (band.first_s + elapsed_s) - band.center_hz * elapsed_s
    assert band.samples == pytest.approx(0.5 * np.exp(1j * (2 * np.pi * turns + 1)), abs=1e-3)


def test_only_samples_that_pile_up_at_full_scale_are_clipped():
    clean = tone(48_000, 0.1, 1234.5, 1.0)
    overdriven = np.clip((1.2 * clean).view(np.float32), -1, 1).view(np.complex64)
    assert not clipped_rows(clean, 1200, 1).any()
    assert not clipped_rows(clean * np.float32(17_000), 1200, 1).any()
    assert clipped_rows(overdriven, 1200, 1).all()


def test_quantiles_are_where_the_running_sum_crosses_each_share():
    excess, shares = np.random.default_rng(0).uniform(0.1, 1, 50), (0.005, 0.3, 0.5, 0.995)
    expected = np.interp(shares, np.r_[0, excess.cumsum()] / excess.sum(), np.arange(51) - 0.5)
    assert quantiles(excess, shares) == pytest.approx(expected)


def test_a_level_that_noise_makes_the_sum_cross_again_lies_between_the_crossings():
    # The sum runs 0, 4, 0, 0, 4: it rises through 1 at -0.25 and at 2.75.
    assert quantiles(np.array([4.0, -4.0, 0.0, 4.0]), (0.25,)) == pytest.approx([1.25])
