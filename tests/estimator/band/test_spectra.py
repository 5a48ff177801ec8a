"""The spectra that everything else stands on, against a direct DFT."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from subbin.estimator.band import transform
from subbin.estimator.band.framer import Framer, clipped_rows
from subbin.estimator.band.kernel import leakage, probe_weights, response
from subbin.estimator.band.plan import Plan
from tests.support import noise, tone


def centred_dft(block):
    size = len(block)
    time = np.arange(size) - size // 2
    hann = 1 + np.cos(2 * np.pi * time / size)
    return np.exp(-2j * np.pi * np.outer(time, time) / size) @ (block * hann) / size


def only_frame(samples, rate_hz, helper=None):
    framer = Framer(Plan.choose(rate_hz), helper)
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
    weights, _ = probe_weights(offsets, 256)
    gains = (weights * response(offsets[:, None] - np.arange(-1, 2), 256)).sum(1)
    assert gains == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("library", ["pyfftw", "scipy"])
def test_blocks_are_hann_dfts_at_half_overlap(library, monkeypatch):
    if library == "scipy":
        monkeypatch.setattr(transform, "pyfftw", None)
    samples = noise(12_000, 0.9, -40)
    with ThreadPoolExecutor(1) as helper:
        frame = only_frame(samples, 12_000, helper)
    for block in (0, 1, 70, frame.blocks - 1):
        expected = centred_dft(samples[32 * block :][:64])
        assert frame.spectra[block] == pytest.approx(expected, abs=1e-6)
    assert frame.row_power[3] == pytest.approx((abs(frame.spectra[12:16]) ** 2).sum(0), rel=1e-5)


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
