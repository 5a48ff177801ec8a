"""The paper's curves against a direct DFT and against its equations as corrected."""

import numpy as np
import pytest
import scipy.signal

from subbin.estimator import offset_from_ratio, selectivity, selectivity_factors, window

FAMILY = [0, 0.1, 0.3, 5 / 9, 0.7, 0.46 / 0.54, 1]


def dft(samples):
    k = np.arange(len(samples))
    return np.exp(-2j * np.pi * (np.outer(k, k) % len(k)) / len(k)) @ samples / len(k)


@pytest.mark.parametrize(("name", "a"), [("boxcar", 0), ("hamming", 0.46 / 0.54), ("hann", 1)])
def test_the_family_holds_the_named_windows(name, a):
    assert window(64, a) == pytest.approx(scipy.signal.get_window(name, 64), abs=1e-15)


@pytest.mark.parametrize(("size", "a"), [(64, -0.1), (64, 1.1), (64, np.nan), (0, 1), (2.5, 1)])
def test_a_window_outside_the_family_is_refused(size, a):
    with pytest.raises(ValueError, match="must be"):
        window(size, a)


@pytest.mark.parametrize("a", FAMILY)
@pytest.mark.parametrize(("size", "frequency"), [(256, 50.3), (256, 50), (33, 0.4), (16, 7.5)])
def test_the_exact_curve_is_the_dft_in_every_bin(a, size, frequency):
    k, phasor = np.arange(size), 0.7 * np.exp(0.9j)
    tone = phasor * np.exp(2j * np.pi * frequency * k / size) * window(size, a)
    curve = phasor * selectivity(frequency - k, a, size)
    mirror = phasor.conjugate() * selectivity(-frequency - k, a, size)
    assert curve == pytest.approx(dft(tone), abs=1e-13)
    assert (curve + mirror) / 2 == pytest.approx(dft(tone.real), abs=1e-13)


@pytest.mark.parametrize("a", FAMILY)
def test_the_approximate_curve_is_equation_20(a):
    d = np.linspace(-4.95, 4.95, 100)
    shape = ((1 - a) * d**2 - 1) / (d * (d**2 - 1))
    paper = -1 / (1 + a) / (4 * np.pi) * (np.exp(2j * np.pi * d) - 1) * shape
    # The paper's tone is a real sine, of which the curve holds the part 1/2j.
    assert selectivity(d, a) / 2j == pytest.approx(paper, abs=1e-14)
    assert selectivity(d, a) == pytest.approx(selectivity(d, a, 1024), abs=2e-3)


@pytest.mark.parametrize("frequency", [200.3, 1.2, 510.5])
def test_the_three_factors_multiply_to_the_dft(frequency):
    k = np.arange(1024)
    shape, periodicity, mirror = selectivity_factors(frequency, k, 1024, phase_rad=0.9)
    expected = dft(0.7 * np.cos(2 * np.pi * frequency * k / 1024 + 0.9))
    product = 0.35 * np.exp(0.9j) * shape * periodicity * mirror
    assert product == pytest.approx(expected, abs=1e-12)
    assert np.abs(shape) == pytest.approx(np.abs(np.sinc(frequency - k)))


def test_the_mirror_stays_under_one_percent_where_the_paper_says():
    bins = np.arange(86, 427)[:, None]
    mirror = selectivity_factors(bins + np.linspace(-1.5, 1.5, 31), bins, 1024)[2]
    assert np.abs(mirror - 1).max() == pytest.approx(0.0092, abs=1e-4)


@pytest.mark.parametrize("a", FAMILY)
def test_the_ratio_inverts_equation_23(a):
    offset = np.linspace(0.001, 0.95, 200)
    d = -offset  # The equation takes the lower neighbour, which is the larger one for these.
    lobes = (1 - (1 - a) * d**2) / np.abs((1 - a) * d**2 + 2 * (1 - a) * d - a)
    assert offset_from_ratio((2 + d) / (1 - d) * lobes, a) == pytest.approx(offset, abs=1e-12)


@pytest.mark.parametrize("a", FAMILY)
def test_any_ratio_gives_an_offset_that_falls_as_it_grows(a):
    offset = offset_from_ratio([0, *np.logspace(-3, 6, 500), np.inf], a)
    assert (np.diff(offset) < 1e-9).all()
    assert -0.5 <= offset[-1] <= 0 < offset[0] <= 1
