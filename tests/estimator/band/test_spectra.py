"""The spectra that everything else stands on, against a direct DFT."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from subbin.estimator.band import fused
from subbin.estimator.band.framer import Framer, clipped_rows
from subbin.estimator.band.kernel import leakage, probe_weights, response
from subbin.estimator.band.plan import Plan
from subbin.estimator.band.transform import Transform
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
    weights, _ = probe_weights(offsets, 256)
    gains = (weights * response(offsets[:, None] - np.arange(-1, 2), 256)).sum(1)
    assert gains == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("size", "compiled"), [(64, False), (2050, False), (2048, False), (2048, True), (2064, True)]
)
def test_blocks_are_hann_dfts_at_half_overlap(size, compiled, monkeypatch):
    if compiled:
        monkeypatch.delattr(Transform, "_run_portable")
    elif size == 2048:
        monkeypatch.setattr(fused, "_engine", lambda: None)
    rate_hz, hop = 400 * size, size // 2
    samples = noise(rate_hz, 1, -80)[: 403 * hop]
    samples[41 * hop + 5 : 41 * hop + 20] = -1j
    with ThreadPoolExecutor(1) as helper:
        framer = Framer(Plan.choose(rate_hz, fft_size=size), helper)
        (frame,) = [*framer.push(samples), *framer.finish()]
    assert frame.blocks == 402
    for block in (0, 1, 270, 401):
        expected = centred_dft(samples[hop * block :][:size])
        assert frame.spectra[block] == pytest.approx(expected, abs=1e-7)
    power = np.add.reduceat(abs(frame.spectra) ** 2, np.arange(0, 402, 4))
    np.testing.assert_allclose(frame.row_power, power, rtol=1e-5)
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
