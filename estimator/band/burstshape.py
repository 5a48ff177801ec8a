"""The band, the edges and the frequency of one burst."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from .describe import describe
from .envelope import is_one_envelope, judged_blocks
from .humps import centroid, freedom, mirrored, occupied, quantiles, runs, split, widened
from .signal import Signal
from .spectrogram import Spectrogram
from .switching import HANG_S, on_samples

_PARTNER_REACH_HZ = 200e3
_MARGIN_BINS = 8


@dataclass
class Shape:
    columns: slice
    """What is measured."""
    body: slice
    """Where most of its power lies."""
    keep: np.ndarray
    """Which of these columns are free of other signals."""
    owned: np.ndarray
    """Over the whole band: the columns that its sidebands and splatter reach."""
    foreign: np.ndarray
    """Likewise, the columns of other signals that are on meanwhile."""
    centre: float
    plain: bool
    """Its power lies within a few bins, as an unmodulated tone's does."""
    power: float
    """Summed over its columns, per block."""

    def is_made_by(self, other: "Shape", blocks: range, during: range, frame: Spectrogram) -> bool:
        """Whether this is a spur or a click of a far stronger burst, as its timing betrays."""
        same = other.body.start - 1 <= self.centre <= other.body.stop
        shared = min(blocks.stop, during.stop) - max(blocks.start, during.start)
        if same and shared > len(blocks) / 2 and len(blocks) < 2 * len(during):
            return True
        if self.power > 0.05 * other.power or abs(self.centre + other.centre - frame.size) < 3:
            return False
        slack, hang = 2 + len(during) // 20, 2 + HANG_S / frame.hop_s
        near = abs(self.centre - other.centre) < 3 * (other.columns.stop - other.columns.start)
        touching = blocks.start < during.stop + hang and during.start < blocks.stop + hang
        inside = during.start - slack <= blocks.start and blocks.stop <= during.stop + slack
        aligned = abs(blocks.start - during.start) <= slack, abs(blocks.stop - during.stop) <= slack
        click = any(aligned) and len(blocks) <= 2 * slack
        buried = touching and len(blocks) < 2 * len(during) + 4
        buried &= same or (near and self.power < 2e-3 * other.power)
        buried |= (
            inside
            and not (self.plain and other.plain)
            and other.columns.start <= self.centre < other.columns.stop
        )
        return buried or (
            inside
            and ((click and near) or ((all(aligned) or click) and self.power < 1e-3 * other.power))
        )


def burst_shape(
    frame: Spectrogram,
    blocks: range,
    spectrum: np.ndarray,
    usual: np.ndarray,
    floor: np.ndarray,
    taken: np.ndarray,
    seed: slice,
) -> Shape:
    """From the mean `spectrum` while the burst is on, and columns where it is strong.

    `taken` marks the columns of bursts that were already wiped from that spectrum.
    """
    reach = int(_PARTNER_REACH_HZ / frame.bin_hz) + seed.stop - seed.start
    view = slice(max(frame.first_column, seed.start - reach), min(frame.size, seed.stop + reach))
    excess, base = (spectrum - usual)[view], usual[view]
    seed = slice(max(0, seed.start - view.start), seed.stop - view.start)
    looks = max(1.0, len(blocks) - 1.0)
    shown = occupied(excess, base, looks, 4.5, 0.15)
    peak = seed.start + int(excess[seed].argmax())
    shown[max(0, peak - 1) : peak + 2] = True
    if not shown[seed].all() and shown[seed].mean() < 0.5:
        shown[seed] = True
    # A burst's own spectrum is as rough as noise unless it is a plain tone.
    rough = (base + np.maximum(excess, 0) / 8) * np.sqrt(2 / freedom(1, looks))
    core_power = float(excess[seed].sum())
    spans, total = runs(shown), np.r_[0, np.cumsum(excess, dtype=float)]
    strong = np.diff(total[spans])[:, 0] > 0.1 * core_power
    spans = spans[strong | ((spans[:, 0] <= peak) & (peak < spans[:, 1]))]
    humps = [
        hump
        for start, stop in spans.tolist()
        for hump in split(excess, rough, start, stop, 0.02 * core_power)
    ]
    core = next(hump for hump in humps if hump.start <= peak < hump.stop)
    apart = abs(np.arange(len(excess)) - centroid(excess, core))
    opposite = mirrored(excess * shown, centroid(excess, core), 1)
    twins = excess * (
        shown & (excess < 2 * opposite) & (opposite < 2 * maximum_filter1d(excess, 3))
    )
    twins *= maximum_filter1d(excess, 5) < 0.7 * excess[core].max()
    sidebands = twins[apart >= _MARGIN_BINS].sum() + excess[core][apart[core] >= _MARGIN_BINS].sum()
    plain = bool(sidebands < 0.25 * excess[core][apart[core] < _MARGIN_BINS].sum())
    whole = _with_partners(frame, blocks, excess, floor, view, core, humps)
    core, plain = whole, plain and whole == core
    low, high = core.start + quantiles(np.maximum(excess[core], 0), (0.02, 0.98))
    centre = centroid(excess, core)
    body = core.start + view.start + quantiles(np.maximum(excess[core], 0), (0.06, 0.94))

    slack = 1 + int(high - low) // 10
    outside = excess.copy()
    outside[core] = 0
    lesser = maximum_filter1d(outside, 7) < 0.7 * excess[core].max()
    opposite = mirrored(excess * shown, centre, slack)
    distance = np.maximum(abs(np.arange(len(excess)) - centre), 1)
    skirt = excess[core].sum() * max(1, high - low) / distance**2
    skirt = np.minimum(skirt, 0.05 * excess[core].max())
    owned = shown & (excess < np.maximum(4 * opposite, skirt)) & lesser
    owned &= (excess < skirt) | (mirrored(owned * 1.0, centre, slack) > 0)
    owned[core] = True
    mine = np.where(owned, excess, 0)
    low, high = quantiles(mine, (0.002, 0.998))
    first = max(0, min(int(low), peak) - _MARGIN_BINS)
    stop = min(len(excess), max(int(high), peak) + _MARGIN_BINS + 2)
    others = (shown & ~owned) | ((base > 3 * floor[view]) & (base > excess))
    others |= taken[view] & ~owned
    others = widened(others, 1) & ~(owned & (excess > base))
    others[peak] = False
    everywhere, foreign = np.zeros(frame.size, bool), np.zeros(frame.size, bool)
    foreign[view] = shown & ~owned & (excess > 3 * skirt)
    everywhere[view] = widened(owned, 1) & ~others
    return Shape(
        columns=slice(view.start + first, view.start + stop),
        body=slice(max(view.start, int(body[0])), min(view.stop, int(body[1]) + 2)),
        keep=~others[first:stop],
        owned=everywhere,
        foreign=foreign,
        centre=view.start + centre,
        plain=plain,
        power=float(mine.sum()),
    )


def _with_partners(
    frame: Spectrogram,
    blocks: range,
    excess: np.ndarray,
    floor: np.ndarray,
    view: slice,
    core: slice,
    humps: list[slice],
) -> slice:
    """Widen `core` over the other tones of an FSK packet."""
    power = float(excess[core].sum())
    partners = [hump for hump in humps if hump != core and excess[hump].sum() > 0.1 * power]
    partners.sort(key=lambda hump: abs(hump.start + hump.stop - core.start - core.stop))
    inner = range(blocks.start + 1, blocks.stop - 1) if len(blocks) > 4 else blocks
    whole = core
    # Nearest first, and a wider group only if it is steadier still.
    for count in sorted({min(count, len(partners)) for count in (1, 2, 3, 6, len(partners))} - {0}):
        parts = [core, *partners[:count]]
        span = slice(min(part.start for part in parts), max(part.stop for part in parts))
        keep, alone = excess > 2 * floor[view], np.zeros(len(excess), bool)
        for part in parts:
            keep[part] = True
        alone[whole] = keep[whole]
        columns = slice(view.start + span.start, view.start + span.stop)
        powers = np.array([excess[part].sum() for part in parts], float)
        # A burst that is off where the envelope is judged cannot disturb it, and is no partner.
        judged = np.zeros(len(excess))
        judged[span] = frame.power(judged_blocks(inner, columns), columns).mean(0) - floor[columns]
        if (np.array([judged[part].sum() for part in parts]) < 0.05 * powers).any():
            continue
        if is_one_envelope(frame, inner, columns, keep[span], floor, powers, alone[span]):
            whole = span
    return whole


def measure_burst(
    frame: Spectrogram,
    blocks: range,
    shape: Shape,
    floor: np.ndarray,
    *,
    from_start: bool = False,
    to_end: bool = False,
) -> Signal | None:
    """`from_start` and `to_end` cut a signal that goes on at the ends of `blocks`."""
    start = max(frame.first_block, blocks.start - (0 if from_start else 2))
    around = range(start, min(frame.blocks, blocks.stop + (0 if to_end else 2)))
    if len(around) < 2:
        return None
    band = frame.baseband(around, shape.columns, shape.keep)
    density = float(frame.density(float(np.median(floor[shape.columns][shape.keep]))))
    first, stop = (band.index(float(frame.time_s(at))) for at in (blocks.start, blocks.stop - 1))
    on = on_samples(band, first, stop, density)
    if not on.any():
        return None
    first, stop = int(on.argmax()), len(on) - int(on[::-1].argmax())
    on = on[first:stop]
    # Only real silences are left out: a dip of the noise or of a PSK envelope is not one.
    power = np.square(np.abs(band.samples[first:stop])) - density * band.width_hz
    solid = on.mean() > 0.9 or power[~on].mean() > 0.08 * power[on].mean()
    description = describe(band, first, stop, density, None if solid else on)
    if description is None or not description.is_credible:
        return None
    # The noise heard close to a strong burst is its own. It widens sigma, but is not the band's.
    return replace(description.signal, noise_density=density)
