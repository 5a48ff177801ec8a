"""The primitives, against formulas and planted answers."""

import numpy as np
import pytest
from scipy import signal, stats

from subbin.estimator.dsp import cfar, profiles
from subbin.estimator.dsp.combs import find_combs
from subbin.estimator.dsp.pairs import paired_about
from subbin.estimator.dsp.structure import (
    envelope_variance,
    is_syllabic,
    rhythm_of,
    structure_of,
    without_lines,
)

COUNT = 2**14
STEPS = np.arange(COUNT)
SYMBOLS = 10_000


def gaussian(rng, count=COUNT):
    """Of unit power."""
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)


def filtered_noise(rng):
    return signal.lfilter(signal.firwin(63, 0.6), 1, gaussian(rng))


def tilted_noise(rng):
    return signal.lfilter([1], [1, -0.6j], gaussian(rng))


def pumped_noise(rng):
    """An AGC drops by 20 dB, and recovers, again and again."""
    return gaussian(rng) * (1 - 0.9 * np.exp(-(STEPS % 3000) / 800))


def crashes(rng):
    level = np.ones(COUNT)
    for start in rng.integers(0, COUNT, 6):
        level[start:] += rng.uniform(5, 30) * np.exp(-STEPS[: COUNT - start] / 300)
    return gaussian(rng) * level


def fm(rng):
    audio = signal.lfilter(signal.firwin(63, 0.1), 1, rng.standard_normal(COUNT))
    return np.exp(2j * np.pi * np.cumsum(0.12 * audio / audio.std()))


def shaped(values):
    """These symbols in `COUNT` samples, with a root-raised-cosine spectrum of roll-off 0.35."""
    cells = np.fft.ifftshift(STEPS - COUNT // 2)
    into_roll_off = np.clip((abs(cells) / len(values) - 0.325) / 0.35, 0, 1)
    return np.fft.ifft(np.fft.fft(values)[cells % len(values)] * np.cos(np.pi / 2 * into_roll_off))


def bpsk(rng):
    return shaped(rng.choice([-1, 1], SYMBOLS)) * np.exp(0.2j * STEPS)


def qpsk(rng):
    return shaped(1j ** rng.integers(0, 4, SYMBOLS))


def ook(rng):
    """Each pulse has a phase of its own, so that only the envelope tells."""
    pulses = rng.integers(0, 2, COUNT // 8) * np.exp(2j * np.pi * rng.random(COUNT // 8))
    return pulses.repeat(8)


def ofdm(rng, prefix=64):
    cells = 1j ** rng.integers(0, 4, (COUNT // 256, 256)) * (abs(np.fft.fftfreq(256)) < 0.4)
    useful = np.fft.ifft(cells)
    return np.hstack([useful[:, 256 - prefix :], useful]).ravel()[:COUNT]


def ofdm_without_prefix(rng):
    return ofdm(rng, prefix=0)


def vowels(rng):
    """Harmonics of random phases and levels, on a pitch that glides over most of an octave."""
    turns = np.cumsum(0.03 * (1 + 0.3 * np.sin(STEPS / 1500 + rng.uniform(0, 6))))
    return gaussian(rng, 14) @ np.exp(2j * np.pi * np.outer(np.arange(-6.7, 7), turns))


def received(make, seed, snr_db):
    rng = np.random.default_rng(seed)
    clean = make(rng)
    return (clean / clean.std() + gaussian(rng) * 10 ** (-snr_db / 20)).astype(np.complex64)


@pytest.mark.parametrize(
    "make", [gaussian, filtered_noise, tilted_noise, pumped_noise, crashes, ofdm_without_prefix]
)
@pytest.mark.parametrize("count", [1000, COUNT])
def test_noise_has_no_structure(make, count):
    assert [structure_of(received(make, seed, 40)[:count]) for seed in range(8)] == [None] * 8


@pytest.mark.parametrize(
    ("make", "snr_db", "structure"),
    [
        (fm, 15, "steady envelope"),
        (ook, 20, "flat pulses"),
        (bpsk, 0, "line in the square"),
        (qpsk, 5, "line in the envelope"),
        (ofdm, 10, "repeats"),
        (vowels, 15, "pitch"),
    ],
)
@pytest.mark.parametrize("scale", [1e-12, 1e4])
def test_a_signal_shows_its_structure_at_any_level(make, snr_db, structure, scale):
    found = [structure_of(scale * received(make, seed, snr_db)) for seed in range(4)]
    assert found == [structure] * 4


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(1000), np.ones(10)])
def test_silence_and_scraps_have_no_structure(samples):
    assert structure_of(samples.astype(np.complex64)) is None


def test_taking_out_the_lines_leaves_the_noise():
    noise = gaussian(np.random.default_rng(0))
    samples = noise + sum(np.exp(2j * np.pi * cell * STEPS / COUNT) for cell in (1000, -3500))
    assert structure_of(samples) is not None
    assert np.mean(abs(without_lines(samples) - noise) ** 2) < 0.05


@pytest.mark.parametrize(("make", "variance"), [(fm, 0), (gaussian, 1), (ook, 1)])
def test_envelope_variance_leaves_out_the_noise(make, variance):
    assert envelope_variance(received(make, 0, 6), 10**-0.6) == pytest.approx(variance, abs=0.1)


def test_envelope_variance_is_infinite_under_the_noise():
    assert envelope_variance(gaussian(np.random.default_rng(0)), 1.1) == np.inf


@pytest.mark.parametrize("period", [7.3, 12.0, 31.25, 60.7])
@pytest.mark.parametrize("seed", range(3))
def test_a_rhythm_is_found_to_a_small_part_of_a_step(period, seed):
    rng, steps = np.random.default_rng(seed), np.arange(400)
    pulses = np.exp(4 * (np.cos(2 * np.pi * (steps / period + rng.random())) - 1))
    assert rhythm_of(pulses + rng.normal(0, 0.1, 400)) == pytest.approx(period, rel=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_random_clicks_and_slow_changes_have_no_rhythm(seed):
    rng = np.random.default_rng(seed)
    ripple = rng.normal(0, 0.1, 400)
    assert rhythm_of(ripple + (rng.random(400) < 0.05)) is None
    assert rhythm_of(ripple + np.linspace(0, 3, 400)) is None


@pytest.mark.parametrize(
    ("levels", "lengths", "expected"),
    [
        ([10, 1, 10], [40, 20, 40], True),
        ([1, 10, 1], [40, 20, 40], True),
        ([3, 1, 3], [40, 20, 40], False),
        ([1, 100], [50, 50], False),
        ([1, 100, 1], [49, 2, 49], False),
    ],
)
def test_a_syllable_is_no_ripple_switch_or_click(levels, lengths, expected):
    assert is_syllabic(np.repeat(levels, lengths).astype(float)) is expected


@pytest.mark.parametrize(("freedom", "error"), [(8, 0.06), (30, 0.015), (1000, 0.001)])
@pytest.mark.parametrize("sigmas", [-1, 0, 2, 4.5])
def test_the_chi_squared_limit_is_its_quantile(freedom, sigmas, error):
    exact = stats.chi2.isf(stats.norm.sf(sigmas), freedom) / freedom
    assert cfar.chi2_limit(freedom, sigmas) == pytest.approx(exact, rel=error)


@pytest.mark.parametrize(("false_alarms", "trials"), [(0.05, 1), (1e-3, 256), (1e-4, 1e7)])
def test_the_limits_give_the_false_alarms_asked_for(false_alarms, trials):
    normal = stats.norm.sf(cfar.sigmas_for(false_alarms, trials))
    exponential = stats.expon.sf(cfar.exponential_limit(false_alarms, trials))
    assert [trials * normal, trials * exponential] == pytest.approx([false_alarms] * 2, rel=1e-3)


@pytest.mark.parametrize("bins", [1, 2, 5, 24])
@pytest.mark.parametrize("blocks", [1, 3, 12])
def test_freedom_is_that_of_hann_bins_in_overlapping_blocks(bins, blocks):
    size, hop = 64, 32
    dft = np.fft.fft(np.diag(signal.get_window("hann", size)))[:, :bins].T
    cells = np.vstack(
        [np.pad(dft, [(0, 0), (hop * at, hop * (blocks - 1 - at))]) for at in range(blocks)]
    )
    covariance = cells @ cells.conj().T
    # A chi-squared sum has 2·mean²/variance degrees of freedom.
    exact = 2 * np.trace(covariance).real ** 2 / np.sum(abs(covariance) ** 2)
    assert cfar.freedom(bins, blocks) == pytest.approx(exact, rel=0.1)


def line_table(rng, hz, sigma_hz=0.01):
    """Frequency, sigma and power, with errors of that sigma."""
    count = len(hz)
    return np.c_[rng.normal(hz, sigma_hz), np.full(count, sigma_hz), rng.uniform(0.5, 1, count)]


@pytest.mark.parametrize(
    "teeth",
    [np.arange(12), np.r_[0:5, 7:12], np.r_[0:12, 17:29], np.r_[0:5, 8, 9, 14, 20, 27]],
    ids=["whole", "two missing", "a long gap", "ragged"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_comb_is_found_among_strays(teeth, seed):
    rng = np.random.default_rng(seed)
    table = line_table(rng, np.r_[-700 + 217.3 * teeth, -1234.5, 55.5, 901.2])
    table[len(teeth) :, 2] /= 4
    order = rng.permutation(len(table))
    (comb,) = find_combs(table[order], 1.0)
    assert order[comb.members].tolist() == list(range(len(teeth)))
    assert comb.spacing_hz == pytest.approx(217.3, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_stations_with_errors_of_their_own_are_no_comb(seed):
    errors_hz = [0.0, 2.1, -1.3, 0.4, 3.7, -2.9, 1.0, -0.6]
    table = line_table(np.random.default_rng(seed), 9000 * np.arange(8) + errors_hz)
    assert find_combs(table, 1.0) == []


def carriers_of(hz, amplitudes):
    count = len(hz)
    lines = np.array(hz, float), np.full(count, 0.01), np.array(amplitudes, complex)
    return paired_about(*lines, np.full(count, 1e-6), 1.0).tolist()


@pytest.mark.parametrize("turn", [1, 1j], ids=["am", "narrow fm"])
@pytest.mark.parametrize("phase_rad", [0.0, 0.7, 2.5])
def test_sidebands_pair_about_their_carrier(turn, phase_rad):
    carrier, audio = np.exp(1j * phase_rad), 0.3 * np.exp(0.4j)
    amplitudes = carrier * np.array([turn * audio, 0.2, 1, turn * audio.conjugate()])
    assert carriers_of([7000, 5900, 5000, 3000], amplitudes) == [2, -1, -1, 2]


@pytest.mark.parametrize(
    ("upper_hz", "upper", "lower"),
    [(7000.5, 0.3, 0.3), (7000, 0.15, 0.3), (7000, 0.3j, 0.3), (7000, 0.95, 0.95)],
    ids=["off the mirror", "unlike in level", "twisted in phase", "as strong as the carrier"],
)
def test_other_lines_do_not_pair(upper_hz, upper, lower):
    assert carriers_of([3000, 5000, upper_hz], [lower, 1, upper]) == [-1, -1, -1]


def test_close_sidebands_pair_through_selective_fading():
    assert carriers_of([4500, 5000, 5500], [0.2, 1, 0.1j]) == [1, -1, 1]


def test_runs_are_the_starts_and_stops():
    assert profiles.runs(np.array([1, 1, 0, 0, 1, 0, 1], bool)).tolist() == [[0, 2], [4, 5], [6, 7]]
    assert profiles.runs(np.zeros(4, bool)).tolist() == []


def test_widening_reaches_equally_to_both_sides():
    assert np.flatnonzero(profiles.widened(np.arange(12) == 5, 2)).tolist() == [3, 4, 5, 6, 7]


def test_opening_shaves_off_only_narrow_peaks():
    values = np.array([0, 0, 9, 9, 0, 0, 4, 4, 4, 0, 0])
    assert profiles.opening(values, 3).tolist() == [0, 0, 0, 0, 0, 0, 4, 4, 4, 0, 0]


def test_the_quick_statistics_agree_with_numpy():
    one, other = np.random.default_rng(0).uniform(0.1, 1, (2, 101))
    assert profiles.mean(one) == pytest.approx(np.mean(one))
    assert profiles.low_quantile(one, 0.25) == pytest.approx(np.quantile(one, 0.25))
    assert profiles.correlation(one, other - one) == pytest.approx(
        np.corrcoef(one, other - one)[0, 1]
    )
    assert profiles.centroid(one) == pytest.approx(np.average(np.arange(101), weights=one))
    assert profiles.smooth(one, 5)[2:-2] == pytest.approx(np.convolve(one, [0.2] * 5, "valid"))


def test_power_under_the_noise_does_not_move_a_centroid():
    assert profiles.centroid(np.array([-5.0, 0, 1, 3])) == pytest.approx(2.75)


def test_a_constant_correlates_with_nothing():
    assert profiles.correlation(np.ones(8), np.arange(8)) == 0
