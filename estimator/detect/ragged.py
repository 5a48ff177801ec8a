"""The whole band of a packet, of which an outline may be only one peak.

A packet is too short for its spectrum to be smooth, and FSK's has valleys down to the noise.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.profiles import low_quantile, mean, power, quantiles, runs, smooth, widened
from ..dsp.structure import ENOUGH_SAMPLES, envelope_variance
from ..noise.model import NoiseModel
from ..spectra.hann import NOISE_BINS
from .component import SHORTEST_DOT_S
from .occupancy import Occupancy, Tile
from .timing import OPEN, Span

WIDEST_SHIFT_HZ = 150e3
"""Between the tones of the widest FSK sensors."""

_SMOOTHED_BINS = 9
"""A packet's spectrum is smoothed over so many."""
_VALLEY_DEPTH = 3e-4
"""Of a peak's density. A deeper valley parts two signals."""
_TONE_DENSITY = 0.05
"""Of a peak's density, the least in another tone of FSK. Clipping's products have less."""
_MOST_PEAK_SHARE = 0.7
"""Of a packet's power. A peak with more is the packet, and the rest its skirts."""
_MOST_TONE_SHARE = 0.85
"""The same for one tone of FSK, whose data may be lopsided."""
_TONE_BINS = 5
"""The outline of a pure tone has no more."""
_MOST_BLOCKS = 8
"""In one look at the spectrum."""


class _View(NamedTuple):
    """The columns around a peak. Its arrays and `own` count from the first of them."""

    noise: NoiseModel
    columns: slice
    expected: np.ndarray
    """The noise, the steady signals and the bursts that were found before."""
    own: slice
    """The outline's columns, with what the smoothing spreads of them."""

    def excess(self, blocks: range) -> np.ndarray:
        spectrum = self.noise.frame.mean_spectrum(blocks, self.columns)
        return smooth(spectrum, _SMOOTHED_BINS) - self.expected

    def own_share(self, excess: np.ndarray, band: slice) -> float:
        own = float(excess[self.own].sum())
        return own / max(float(excess[band].sum()), own, 1e-36)


def packet_band(
    noise: NoiseModel, occupancy: Occupancy, own: Tile, span: Span, peak_column: int
) -> Tile | None:
    """A wider tile, if all of it is over the noise both early and late in the outline's time."""
    frame, (first, stop, *_) = noise.frame, span
    if stop - first > frame.blocks / 2 and span.start == span.end == OPEN:
        return None
    reach = round(WIDEST_SHIFT_HZ / frame.bin_hz) + frame.size // 8
    low, high = max(frame.first_column, own.low - reach), min(frame.size, own.high + reach)
    claimed = occupancy.claimed[own.first_row : own.stop_row, low:high].max(0)
    gain, margin = max(1.0, mean(noise.gain[first:stop])), _SMOOTHED_BINS // 2
    view = _View(
        noise,
        slice(low, high),
        gain * noise.background[low:high] + claimed / 2,
        slice(max(0, own.low - low - margin), own.high - low + margin),
    )
    # The blocks at its ends hold its clicks, which would bridge any valley.
    inner = range(first + 1, stop - 1) if stop - first > 2 else range(first, stop)
    length = min(max(1, len(inner) // 2), _MOST_BLOCKS)
    early = view.excess(inner[:length])
    late = view.excess(inner[-length:]) if len(inner) > length else early
    lasting, peak = np.minimum(early, late), peak_column - low
    band = _joined_peaks(view, (early + late) / 2, lasting, peak)
    # A tone that is on for so long is Morse, or FSK whose turns show from block to block.
    is_an_element = own.high - own.low <= _TONE_BINS and len(inner) * frame.hop_s > SHORTEST_DOT_S
    if not (band or is_an_element):
        band = _tones_of_fsk(view, inner, lasting > 0, peak)
    if not band:
        return None
    return own._replace(low=min(low + band.start, own.low), high=max(low + band.stop, own.high))


def _joined_peaks(view: _View, excess: np.ndarray, lasting: np.ndarray, peak: int) -> slice | None:
    """All that no deep valley parts from the peak."""
    raised = lasting > np.maximum(view.expected, _VALLEY_DEPTH * excess[peak])
    for start, stop in runs(raised).tolist():
        if start <= peak < stop and view.own_share(excess, slice(start, stop)) < _MOST_PEAK_SHARE:
            bottom, top = quantiles(excess[start:stop], (0.01, 0.99))
            return slice(start + round(bottom), start + round(top) + 1)
    return None


def _tones_of_fsk(view: _View, on: range, lasts: np.ndarray, peak: int) -> slice | None:
    """The band of the strong peaks that begin with this one, if their sum has a steady envelope."""
    frame, middle, half = view.noise.frame, len(on) // 2, min(len(on) // 2, _MOST_BLOCKS)
    blocks = on[middle - half : middle + half]
    if len(blocks) < 2:
        return None
    excess = view.excess(blocks)
    is_tone = lasts & (excess > np.maximum(view.expected, _TONE_DENSITY * excess[peak]))
    is_tone[view.own] = False
    if is_tone.any() and (before := range(max(frame.first_block, on[0] - 5), on[0] - 3)):
        is_tone &= view.excess(before) < excess / 4
    if not is_tone.any():
        return None
    tones = np.flatnonzero(is_tone)
    start, stop = min(tones[0], view.own.start), max(tones[-1] + 1, view.own.stop)
    skirt = (stop - start) // 5
    band = slice(max(0, start - skirt), min(len(excess), stop + skirt))
    if view.own_share(excess, band) > _MOST_TONE_SHARE:
        return None
    columns = slice(view.columns.start + band.start, view.columns.start + band.stop)
    samples = frame.excerpt(blocks, columns, ENOUGH_SAMPLES // 4)
    # The silences between packets that follow each other closely are no part of either.
    level = smooth(power(samples), 64)
    samples = samples[~widened(level < low_quantile(level, 0.8) / 4, 32)]
    variance = envelope_variance(samples, float(view.noise.floor[columns].sum()) / NOISE_BINS)
    # Unrelated tones would beat, and so would those of other signals in the band.
    heard = frame.mean_spectrum(blocks, view.columns) - view.noise.floor[view.columns]
    share = view.own_share(heard, band)
    beat = 2 * share * (1 - share)
    return band if variance < beat / 2 else None
