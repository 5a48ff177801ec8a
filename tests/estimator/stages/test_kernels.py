"""The compiled primitives, against plain NumPy and SciPy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scipy.fft
from scipy import ndimage, signal

from subbin.estimator.dsp import fftw, fourier, profiles
from subbin.estimator.dsp.mixing import mixed, phasor
from subbin.estimator.dsp.structure import envelope_variance
from subbin.estimator.dsp.tone import acquire
from subbin.estimator.measure import emission
from subbin.estimator.measure.centre import Bins, centred
from subbin.estimator.modulation import features
from subbin.estimator.modulation.packets import unwrapped
from subbin.estimator.signal import Signal
from subbin.estimator.spectra import spectrogram
from subbin.estimator.spectra.spectrogram import Spectrogram
from subbin.estimator.window import hann


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view("F")[..., 0]


def assert_close(found, expected, share=1e-5):
    """To within a share of the largest value."""
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * abs(expected).max(initial=0))


@pytest.mark.parametrize("by_fftw", [True, False])
@pytest.mark.parametrize("shape", [(1,), (64,), (77,), (3, 45), (2, 3, 20), (0, 8), (72_000,)])
def test_transforms_are_numpys(shape, by_fftw, monkeypatch):
    if not by_fftw:
        monkeypatch.setattr(fftw, "guess", lambda _: None)
    for values in (gaussian(*shape), np.real(gaussian(*shape)), gaussian(*shape).astype(complex)):
        kept = values.copy()
        for length in (None, 15, 128):
            assert_close(fourier.fft(values, length), np.fft.fft(kept, length))
        assert_close(fourier.ifft(values), np.fft.ifft(kept))
        assert fourier.fft(values).dtype == np.result_type(values, np.complex64)
        assert (values == kept).all()
        assert_close(fourier.fft(values.copy(), overwrite=True), np.fft.fft(kept))
        assert_close(fourier.ifft(values.copy(), overwrite=True), np.fft.ifft(kept))
        assert (fourier.shifted(values) == np.fft.fftshift(values, -1)).all()


def test_a_transform_is_the_same_at_any_address_and_in_any_thread():
    values = gaussian(90_001)
    lengths = [96, 750, 90_000] * 8
    with ThreadPoolExecutor(2) as pool:
        spectra = pool.map(lambda n: fourier.fft(values.copy()[1 : n + 1], overwrite=True), lengths)
        for length, spectrum in zip(lengths, spectra, strict=True):
            assert (spectrum == fourier.fft(values[1 : length + 1].copy())).all()


def test_fast_lengths_are_scipys():
    for least in [*range(2000), 1_234_567, 2**31 + 1]:
        assert fourier.fast_length(least) == scipy.fft.next_fast_len(least, real=True)


def test_power_keeps_shape_and_precision():
    values = gaussian(5, 33)
    for each in (values, values.T, values[:, 3:9], np.real(values), values.astype(complex)):
        assert_close(profiles.power(each), abs(each) ** 2)
        assert profiles.power(each).dtype == abs(each).dtype


@pytest.mark.parametrize("count", [1, 2, 7, 300])
@pytest.mark.parametrize("reach", [0, 1, 4, 20])
def test_filters_are_scipys(count, reach):
    values = np.real(gaussian(count, seed=count + reach))
    for each in (values, values.astype(float)):
        expected = ndimage.uniform_filter1d(each, 2 * reach + 1, mode="nearest")
        assert_close(profiles.smooth(each, 2 * reach + 0.5), expected)
        assert profiles.smooth(each, 2 * reach).dtype == each.dtype
    for mask in (values > 1.5, values > -1):
        expected = ndimage.maximum_filter1d(mask, 2 * reach + 1)
        assert (profiles.widened(mask, reach) == expected).all()
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        assert profiles.runs(mask).tolist() == edges.reshape(-1, 2).tolist()
        assert profiles.mean(mask) == mask.mean()
    assert profiles.median(values) == pytest.approx(np.median(values))
    assert profiles.low_quantile(values, 0.3) == np.quantile(values, 0.3, method="lower")


@pytest.mark.parametrize(("size", "hop", "length"), [(45, 22, 45), (64, 64, 80), (500, 9, 500)])
def test_the_mean_periodogram_is_welchs(size, hop, length):
    samples, taper = gaussian(500), hann(size)
    _, density = signal.welch(samples, 1, taper, size, size - hop, length, False, False)
    found = fourier.mean_periodogram(samples, taper, hop, length)
    assert_close(found, np.fft.fftshift(density) * (taper @ taper))


def test_moments_and_lines_between_levels_are_numpys():
    values = np.real(gaussian(99)) + 5
    assert profiles.moments(values) == pytest.approx((values.mean(), values.var()), rel=1e-5)
    for levels in (values[:1], values[:6]):
        expected = np.interp(np.arange(45), (np.arange(len(levels)) + 0.5) * 7, levels)
        assert_close(profiles.interpolated(levels, 7, 45), expected)


def test_phasors_keep_their_precision_at_any_phase():
    cycles, steps = np.random.default_rng(0).uniform(-1e6, 1e6, (3, 999)), np.arange(10**5)
    assert_close(phasor(cycles), np.exp(2j * np.pi * cycles), 4e-7)
    samples, cycles = gaussian(len(steps)), 7.3 - 0.41 * steps + 1e-6 * steps**2 / 2
    assert_close(mixed(samples, -0.41, 1e-6, 7.3), samples * np.exp(2j * np.pi * cycles), 1e-6)
    assert_close(unwrapped(samples[:99]), np.unwrap(np.angle(samples[:99])) / (2 * np.pi))


def test_each_rows_drifting_tone_is_acquired():
    tau, cycles, sweep = np.linspace(-0.5, 0.5, 200), np.array([-71.3, 20.6]), np.array([0, 30.0])
    found = acquire(phasor(np.outer(cycles, tau) + np.outer(sweep, tau**2 / 2)), tau)
    np.testing.assert_allclose(found[:2], [cycles, sweep], atol=0.1)


def test_the_sums_of_a_channels_stretches_are_numpys():
    samples, turning, sums = gaussian(103), np.empty(103, np.complex64), np.ones((2, 16))
    emission._weigh(samples, -20.0, 0.5, turning)
    assert_close(turning, samples * (0.5 * np.arange(103) - 20))
    emission._add_parts(samples, turning, *sums)
    products = np.real(samples.conj() * np.array([samples, turning]))
    assert_close(sums, 1 + np.add.reduceat(products, np.arange(16) * 103 // 16, axis=1))


@pytest.mark.parametrize("density", [0.0, 50.0])
def test_a_centres_drift_and_sigma_are_those_of_the_formulas(density):
    powers, hz = np.random.default_rng(0).uniform(1, 2, (2, 16))
    shares, tau, bins_hz = powers / powers.sum(), np.arange(16) / 16, 0.5 * np.arange(40) - 6
    row = centred(Signal("carrier", 0, 1, 0, 0, 1, density), powers, powers * hz, Bins(-6, 0.5, 40))
    pulls, lever = shares * (hz - shares @ hz), shares * (tau - shares @ tau)
    slope = pulls @ lever / (lever @ lever)
    assert (row.offset_hz, row.drift_hz_per_s) == pytest.approx((shares @ hz, slope))
    scatter = np.sum((pulls - slope * lever) ** 2) * 16 / 14 * (1 + 3 / (1 / (shares @ shares) - 1))
    reach, noise = bins_hz - shares @ hz, density * 0.5 / powers.sum()
    floor = (0.03 * noise) ** 2 * (reach.sum() ** 2 + abs(reach).sum() ** 2 / 9)
    variance = max(scatter, noise**2 * (reach @ reach) / 0.5) + floor + 0.01**2
    assert row.sigma_hz**2 == pytest.approx(variance)


def test_the_features_of_a_distribution_are_numpys():
    values = np.real(gaussian(999)) ** 2
    scaled = np.clip((values - values.mean()) / values.std(), -4, 4)
    second, third, fourth = (np.mean(scaled**order) for order in (2, 3, 4))
    expected = values.mean(), values.std(), third / second**1.5, np.log(fourth / second**2 + 1e-3)
    assert features._shape(values) == pytest.approx(expected, rel=1e-4)
    counts, _ = np.histogram(np.minimum(values, 2.4), 8, (0, 2.4))
    assert features._histogram(values, 8, 2.4) == pytest.approx(np.sqrt(counts / 999))


def test_the_envelopes_variance_is_numpys():
    powers = abs((samples := gaussian(999) + 3).astype(complex)) ** 2
    assert envelope_variance(samples, 0.0) == pytest.approx(powers.var() / powers.mean() ** 2)
    assert envelope_variance(samples[:0], 0.0) == np.inf


@pytest.mark.parametrize("blocks", [range(2, 9), range(-11, 9), range(-7, -2), range(8, 40)])
@pytest.mark.parametrize("columns", [slice(0, 64), slice(31, 32), slice(9, 50), slice(5, 60, 4)])
def test_a_part_of_two_frames_is_that_part_of_their_spectra(blocks, columns, monkeypatch):
    monkeypatch.setattr(spectrogram, "_BATCH_SAMPLES", 1)
    spectra = gaussian(24, 64)
    first, second = (Spectrogram.of(each, 10.0, 0.0, 0.0, 0.6) for each in np.split(spectra, 2))
    frame, whole = replace(second, previous=first), Spectrogram.of(spectra, 10.0, 0.0, 0.0, 1.2)
    same = range(12 + blocks.start, 12 + blocks.stop)
    values = spectra[same.start : same.stop, columns]
    assert_close(frame.power(blocks, columns), abs(values) ** 2)
    assert_close(frame.mean_spectrum(blocks, columns), (abs(values) ** 2).mean(0))
    assert_close(frame.band_power(blocks, columns), (abs(values) ** 2).sum(1))
    assert (frame.probe(blocks, np.array([33.0])) == whole.probe(same, np.array([33.0]))).all()
    if columns.step is None:
        keep = np.arange(values.shape[1]) % 3 != 1
        band = frame.baseband(blocks, columns, keep)
        hop = round(band.rate_hz * frame.hop_s)
        hz = frame.offset_hz(np.arange(64)[columns]) - band.center_hz
        pieces = values * keep @ np.exp(2j * np.pi * np.outer(hz, range(-hop, hop)) / band.rate_hz)
        assert_close(band.samples, (pieces[:-1, hop:] + pieces[1:, :hop]).ravel() / 2)
