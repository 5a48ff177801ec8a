"""The one classifier: the mean opinion of three small neural networks on `features_of`.

Networks that were fitted apart disagree on what is unlike all that they were taught, and so leave
it without a name. `training/` fits their weights.
"""

from functools import cache
from importlib.resources import files

import numpy as np

CLASSES = (
    "none", "ook", "am", "ssb", "fm", "fsk", "msk",
    "bpsk", "qpsk", "oqpsk", "8psk", "qam", "ofdm", "chirp",
)  # fmt: skip
"""`none` is noise, and all that has no name. Offset QPSK is apart, since it is locked otherwise."""

MOST_SIGMAS = 5.0
"""A feature counts as lying no further from its mean, so that an odd signal is no sure one."""

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Weights and biases. The first pair is instead each feature's mean and standard deviation."""


def log_probabilities(features: np.ndarray, networks: list[Layers] | None = None) -> np.ndarray:
    """For each of `CLASSES`, along the last axis."""
    opinions = [np.exp(_opinion(features, each)) for each in networks or _shipped_networks()]
    return np.log(sum(opinions) / len(opinions) + 1e-30)


def _opinion(features: np.ndarray, layers: Layers) -> np.ndarray:
    (mean, deviation), *hidden, (weights, biases) = layers
    values = ((features - mean) / deviation).clip(-MOST_SIGMAS, MOST_SIGMAS)
    for own_weights, own_biases in hidden:
        values = np.maximum(values @ own_weights + own_biases, 0)
    return normalised(values @ weights + biases)


def normalised(scores: np.ndarray) -> np.ndarray:
    """Logarithms of probabilities that add up to 1."""
    scores = scores - scores.max(-1, keepdims=True)
    return scores - np.log(np.exp(scores).sum(-1, keepdims=True))


@cache
def _shipped_networks() -> list[Layers]:
    """The file has the arrays of `Layers` in turn, each with a first axis for the networks."""
    with (files(__name__.rpartition(".")[0]) / "weights.npz").open("rb") as file:
        arrays = [each.astype(np.float32) for each in np.load(file).values()]
    return [list(zip(own[::2], own[1::2], strict=True)) for own in zip(*arrays, strict=True)]
