"""Seeded input in the kernels' own types, and a comparison that allows for single precision."""

import numpy as np


def uniform(random, low, high, *shape):
    return random.uniform(low, high, shape).astype(np.float32)


def gaussian(random, *shape):
    """Complex, with a mean power of 1."""
    real, imag = random.normal(0, 0.5**0.5, (2, *shape))
    return (real + 1j * imag).astype(np.complex64)


def chirp(cycles, sweep, tau):
    """A unit tone, or a row for each of several."""
    return np.exp(
        2j * np.pi * (np.multiply.outer(cycles, tau) + np.multiply.outer(sweep, tau**2 / 2))
    )


def assert_close(found, expected, share=1e-5):
    """To within a share of the largest value."""
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())
