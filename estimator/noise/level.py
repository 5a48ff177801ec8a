"""The steady level: each bin's power, noise included, while nothing is switched on there."""

import numpy as np

from ..compiled import FloatRows, Floats, Ints, kernel
from ..dsp.profiles import low_quantile, runs, widened
from ..spectra.spectrogram import Spectrogram

STRETCH_ROWS = 3
"""About 50 ms: a signal that is off for so long is not steady."""
_SLOT_DEPTH = 100.0
"""A band that falls by this factor in a single row is sent in time slots, and is not steady."""
_CACHED_BINS = 1024
"""So many are worked on at a time, which stay in the cache meanwhile."""
_SLOT_BINS = 8
"""That band reaches so far beyond its strong bins, so that a tone that only moves stays in it."""


def steady_level(frame: Spectrogram, row_gain: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """From these rows of the frame, at a gain of 1."""
    level = np.empty(frame.size, np.float32)
    _censored_mean(frame.row_power, row_gain, rows, level)
    strong = level > _SLOT_DEPTH * low_quantile(level[:: frame.cell_bins], 0.5)
    for low, high in runs(widened(strong, _SLOT_BINS)).tolist():
        least = float((frame.row_power[rows, low:high].mean(1) / row_gain[rows]).min())
        if _SLOT_DEPTH * least < level[low:high].mean():
            level[low:high] = np.minimum(level[low:high], 2 * least)
    return level


@kernel
def _censored_mean(power: FloatRows, gain: Floats, chosen: Ints, out: Floats) -> None:
    """Each bin's mean over the stretches that are about as quiet as its quietest.

    A stretch of noise has 23 degrees of freedom: the least of twenty is half the mean, and one in
    a thousand is over 2.2 times the mean.
    """
    rows, count = len(chosen), max(1, len(chosen) // STRETCH_ROWS)
    work = np.empty((count + 2, _CACHED_BINS), np.float32)
    total, kept = work[count], work[count + 1]
    for low in range(0, len(out), _CACHED_BINS):
        level = out[low : low + _CACHED_BINS]
        for stretch in range(count):
            first, stop, mean = (
                stretch * rows // count,
                (stretch + 1) * rows // count,
                work[stretch],
            )
            mean[:] = 0
            for row in chosen[first:stop]:
                share, values = np.float32(1 / ((stop - first) * gain[row])), power[row, low:]
                for at in range(len(level)):
                    mean[at] += share * values[at]
            for at in range(len(level)):
                level[at] = mean[at] if stretch == 0 or mean[at] < level[at] else level[at]
        for limit in (np.float32(4.0), np.float32(2.2)):
            work[count:] = 0
            for mean in work[:count]:
                for at in range(len(level)):
                    quiet = np.float32(mean[at] <= limit * level[at])
                    total[at] += quiet * mean[at]
                    kept[at] += quiet
            for at in range(len(level)):
                level[at] = total[at] / kept[at]
