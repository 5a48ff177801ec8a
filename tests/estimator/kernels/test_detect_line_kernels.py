"""The kernels that search for lines, against NumPy, SciPy and planted tones."""

import numpy as np
import pytest
from scipy import ndimage

from subbin.estimator.detect import lines
from subbin.estimator.detect.residual import Interference, Residual
from subbin.estimator.spectra.spectrogram import Spectrogram
from subbin.estimator.spectra.transform import ROW_BLOCKS
from tests.estimator.kernels.support import assert_close, gaussian, uniform

BLOCKS, SIZE = 43, 30
COLUMNS = np.array([0, 1, 7, 8, 9, 20, 29])


def residual_of(random, interfered):
    """With its floor and its interference. Column 20 is blanked but for two blocks."""
    frame = Spectrogram.of(gaussian(random, BLOCKS, SIZE), 100.0, 0.0, 0.0, 0.215)
    floor, gain = uniform(random, 0.5, 2, SIZE), uniform(random, 0.4, 3, BLOCKS)
    claimed = uniform(random, 0, 1.5, len(frame.row_power), SIZE) ** 4
    claimed[:, 19:22], claimed[1:, 20], gain[:4] = 0, 100, (1, 9, 0.1, 1)
    interference = Interference(gain, claimed) if interfered else None
    return Residual(frame, COLUMNS, floor, interference), floor, interference


def test_a_residual_holds_its_columns_as_rows():
    residual, _, _ = residual_of(np.random.default_rng(0), False)
    np.testing.assert_array_equal(residual.values, residual.frame.spectra[:, COLUMNS].T)


def test_a_blocks_weight_is_the_inverse_of_its_noise_until_it_is_blanked():
    residual, floor, interference = residual_of(np.random.default_rng(0), True)
    splatter = ndimage.maximum_filter1d(interference.claimed, 3, mode="wrap") / floor
    noise = np.exp(abs(np.log(interference.gain))) + splatter[np.arange(BLOCKS) // ROW_BLOCKS].T
    assert_close(residual.weights, np.where(noise < 5, 1 / noise, 0)[COLUMNS])


@pytest.mark.parametrize("interfered", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_power_left_is_the_weighted_mean_less_what_the_gain_added(interfered, seed):
    random = np.random.default_rng(seed)
    residual, floor, interference = residual_of(random, interfered)
    residual.touched[:], before = COLUMNS != 8, uniform(random, 0.6, 2, SIZE)
    weights = np.broadcast_to(residual.weights, residual.values.shape)
    mean = np.average(abs(residual.values) ** 2, 1, weights)
    added = weights @ (interference.gain - 1) / weights.sum(1) * floor[COLUMNS] if interfered else 0
    left = np.minimum(np.maximum(mean - added, 0.2 * mean), 1.05 * before[COLUMNS])
    expected, heard = before.copy(), residual.touched & (weights.mean(1) > 0.05)
    expected[COLUMNS[heard]] = left[heard]
    assert_close(residual.power_left(before), expected)


@pytest.mark.parametrize("interfered", [False, True])
def test_a_slow_series_is_its_column_weighted_unflipped_and_padded(interfered):
    residual, _, _ = residual_of(np.random.default_rng(0), interfered)
    columns, rows = np.array([9, 20, 8, SIZE]), [4, 5, 3, 0]
    series, stats = np.ones((4, 64), np.complex64), np.zeros((4, 4))
    lines._slow_series(residual.values, residual.weights, residual.row_of, columns, series, stats)
    weights = np.broadcast_to(residual.weights, residual.values.shape)[rows]
    # A tone at a bin's centre turns by half a cycle a block for each bin from 0 Hz.
    turns = np.exp(-1j * np.pi * np.outer(columns - SIZE // 2, np.arange(BLOCKS)))
    expected = residual.values[rows] * turns * weights / weights.mean(1, keepdims=True)
    assert_close(series, np.pad(expected, [(0, 0), (0, 64 - BLOCKS)]))
    assert_close(stats[:, 0], weights.mean(1))


@pytest.mark.parametrize("seed", range(5))
def test_marked_peaks_are_narrow_and_stand_out_of_their_shelf(seed):
    random = np.random.default_rng(seed)
    floor, found = uniform(random, 0.9, 1.1, 2000), np.zeros(2000, bool)
    power = random.choice([1, 1, 1.3, 5], 100).repeat(20) * random.gamma(20, 1 / 20, 2000)
    power[[-(seed % 2), *random.integers(2000, size=40)]] *= 3
    power = power.astype(np.float32)
    lines._mark_peaks(power, floor, 1.2, found)
    shelf = ndimage.grey_opening(power, 9, mode="wrap")
    expected = (power > 1.2 * floor) & (power == ndimage.maximum_filter1d(power, 3, mode="wrap"))
    expected &= power >= 1.15 * np.minimum(np.roll(power, 4), np.roll(power, -4))
    expected &= (shelf < 1.2 * floor) | (power > 2 * shelf)
    assert expected.any()
    np.testing.assert_array_equal(found, expected)


def test_the_columns_around_peaks_are_marked_across_the_bands_ends():
    for peaks, reach in np.array([[[1, 40, 43], [4, 2, 9]], [[98, 20, 60], [5, 0, 3]]]):
        held = np.zeros(100, bool)
        lines._mark_around(peaks, reach, held)
        distance = abs((np.arange(100)[:, None] - peaks + 50) % 100 - 50)
        np.testing.assert_array_equal(held, (distance <= reach).any(1))


def pick(series, whitening=1.0, room=20):
    """Row, offset in bins and power of each peak, and each row's noise, top and sharpness."""
    blocks, stats, found = series.shape[1], np.ones((len(series), 4)), np.zeros((room, 3))
    spectra = np.fft.fft(series, 4 * blocks).astype(np.complex64)
    whitening = np.full(4 * blocks, whitening, np.float32)
    count = lines._pick_peaks(spectra, whitening, blocks, 0.25, 0.6, 15.0, stats, 100, found, 1)
    assert not found[0].any()
    return found[1:count], stats[:, 1:]


def slow_tone(offset_bins, power):
    return power**0.5 * np.exp(1j * np.pi * offset_bins * np.arange(400))


@pytest.mark.parametrize("seed", range(3))
def test_the_picked_peaks_are_the_planted_tones_within_reach(seed):
    series = gaussian(np.random.default_rng(seed), 5, 400)
    planted = np.array([[100, 0.3137, 9], [100, -0.2011, 4], [102, -0.0004, 1], [104, 0.55, 25]])
    for row, offset_bins, power in planted:
        series[int(row) - 100] += slow_tone(offset_bins, power)
    series[3] += slow_tone(0.7, 9)
    series[4] += slow_tone(-0.3, 1)  # It could be the stronger one's sidelobe.
    found, _ = pick(series, 2.0)
    assert found[:, 0].tolist() == planted[:, 0].tolist()
    assert found[:, 1] == pytest.approx(planted[:, 1], abs=4e-4)
    grid = np.rint(planted[:, 1] * 800).astype(int)
    power = abs(np.fft.fft(series, 1600) / 400) ** 2
    assert found[:, 2] == pytest.approx(power[[0, 0, 2, 4], grid], rel=0.03)
    assert pick(series, 2.0, room=3)[0].tolist() == found[:2].tolist()


def test_a_rows_noise_leaves_out_its_line_and_only_a_steady_line_is_sharp():
    series = gaussian(np.random.default_rng(0), 30, 400)
    series[10:] += slow_tone(0.2, 1)
    series[20:] *= np.exp(2j * np.pi * 5 * np.linspace(-0.5, 0.5, 400) ** 2)
    whitening = np.linspace(1.9, 2.1, 1600)
    noise, top, is_sharp = pick(series, whitening, room=99)[1].T
    assert_close(top, (abs(np.fft.fft(series, 1600) / 400) ** 2 * whitening).max(1))
    assert noise.reshape(3, 10).mean(1) == pytest.approx([2 / 400] * 3, rel=0.2)
    assert is_sharp.tolist() == [0] * 10 + [1] * 10 + [0] * 10
