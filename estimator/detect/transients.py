"""Finds what comes and goes within a frame, strongest first: bursts and swells.

Each burst claims its cells and its skirts, so that only what stands over those is found next.
"""

from typing import NamedTuple

import numpy as np

from ..dsp.cfar import chi2_limit, freedom
from ..dsp.profiles import low_quantile, mean
from ..noise.model import LINEAR_POWER, NoiseModel
from ..spectra.hann import NOISE_BINS
from ..spectra.spectrogram import Spectrogram
from ..spectra.transform import ROW_BLOCKS
from .component import PROMINENT, Component, KnownBand, prominence_of
from .occupancy import Occupancy, Tile
from .ragged import packet_band
from .surges import Surges, is_a_peak
from .timing import ABRUPT, OPEN, SOFT, Span, band_envelope, packet_gap_s, span_around

PUMPED_RISE = 3.0
"""Overload and AGC move parts of the floor by up to this factor, so a signal must rise further."""

_LEAST_RISE = 1.25
"""Over the expected power. The noise's shape is not known more closely."""
_SHEDDING_RISE = 30.0
"""The same on a machine that is behind, which looks only at what is plain."""
_WHOLE_SIGMAS = 4.5
"""An outline as a whole must pass this test, and not only the lucky cells of its seed."""
_MOST_OUTLINES = 300
"""In a frame. It bounds the work."""
_SPLATTER_SHARE = 1e-3
"""Of an overload's power, the most that a seed holds if it is only that one's splatter..."""
_CLIPPED_SHARE = 3e-3
"""...and the same where the receiver clips, which fills the band with products."""
_SPLATTER_LEVEL = 0.02
"""Of a burst's power. What is weaker and on with it may be its splatter or its product."""
_LIKE_LEVEL = 10.0
"""A known signal's loud and quiet moments are within this factor of its usual power."""
_KEPT_SHARE = 0.35
"""A band that keeps this share of its power beside a patch was not switched: the power moved."""
_BESIDE_BLOCKS = 4
"""So many show what a band holds just before or after a patch."""
_DIP_SHARE = 0.01
"""Of its power, what a time station's carrier keeps in its dips at least."""
_LEVEL_SHARE = 0.5
"""What is level keeps this share of its power."""


class Transients(NamedTuple):
    components: list[Component]
    claimed: np.ndarray
    """For each row and bin, a ceiling on the power that the bursts put there."""
    swelling: np.ndarray
    """True for the columns of swells and known signals, whose power counts as steady."""
    busy: np.ndarray
    """True for the blocks in which any burst is on."""
    overloaded: np.ndarray
    """True for those in which one is strong enough to upset the receiver."""


class _Outline(NamedTuple):
    tile: Tile
    span: Span
    envelope: np.ndarray
    """As from `band_envelope`."""
    excess: np.ndarray
    """The mean power over what was expected, in each of its columns."""

    @property
    def peak(self) -> int:
        return self.tile.low + int(self.excess.argmax())


def find_transients(
    noise: NoiseModel,
    surges: Surges,
    known: list[KnownBand],
    false_alarms: float,
    load_shedding: bool,
) -> Transients:
    search = _Search(noise, surges, load_shedding)
    for band in known:
        search.expect(band)
    occupancy = search.occupancy
    for count, seed in enumerate(occupancy.unclaimed(occupancy.seeds(false_alarms))):
        if count == _MOST_OUTLINES:
            break
        search.examine(seed)
    return Transients(
        search.found, occupancy.claimed, occupancy.taken, search.loudest > 0, search.overloaded
    )


def overloads(frame: Spectrogram, component: Component) -> bool:
    """True if it is strong enough to make products in the receiver."""
    # The level of audio, or of samples far beyond full scale, says nothing of the radio's.
    return (not frame.real and LINEAR_POWER < component.power < 4) or clips(frame, component)


def clips(frame: Spectrogram, component: Component) -> bool:
    """True if the receiver clips while it is on, and it has much of the power then."""
    blocks = frame.blocks_within(component.start_s, component.end_s)
    if blocks.stop <= 0 and frame.previous:
        return clips(frame.previous, component)
    first, stop = max(0, blocks.start), blocks.stop
    clipped = frame.clipped_rows[first // ROW_BLOCKS : -(-stop // ROW_BLOCKS)].any()
    return bool(clipped) and component.power > mean(frame.block_totals[first:stop]) / 4


class _Search:
    def __init__(self, noise: NoiseModel, surges: Surges, load_shedding: bool) -> None:
        self._noise, self._frame, self._surges = noise, noise.frame, surges
        frame = noise.frame
        self.occupancy = Occupancy(
            frame.row_power,
            noise.row_gain,
            noise.varying,
            noise.fixed + noise.steady,
            ROW_BLOCKS,
            frame.first_column,
            _SHEDDING_RISE if load_shedding else _LEAST_RISE + 3 / noise.quiet_blocks**0.5,
            float(frame.row_blocks[-1] / ROW_BLOCKS),
        )
        self._gap = max(1, round(packet_gap_s(frame) / frame.hop_s) - 1)
        self._known: list[tuple[slice, float]] = []
        """The columns and the usual power of the known signals that are not level."""
        self.found: list[Component] = []
        self.loudest = np.zeros(frame.blocks)
        """For each block, the power of the strongest burst."""
        self.overloaded = np.zeros(frame.blocks, bool)

    def expect(self, band: KnownBand) -> None:
        """A known signal that keeps its power all through the frame needs no search."""
        columns = self._frame.columns_within(band.low_hz, band.high_hz, margin=1)
        rows = self._frame.row_power[:, columns].sum(1)
        if _LEVEL_SHARE * rows.max() < rows.min():
            self.occupancy.taken[columns] = True
        elif not band.has_carrier:
            self._known.append((columns, band.power))

    def examine(self, seed: Tile) -> None:
        outline = self._outline(seed)
        if self.occupancy.taken[outline.peak]:
            self.occupancy.taken[seed.low : seed.high] = True  # The flank of what stays on.
            return
        others = self.loudest[outline.span.first : outline.span.stop]
        under_burst = low_quantile(others, 0.2) > 0
        weak_power = _SPLATTER_LEVEL * low_quantile(others, 0.5)
        if not under_burst and (host := self._known_band(outline) or self._host_of(outline)):
            outline = self._outline(seed._replace(low=host.low, high=host.high), is_host=True)
        if not self._stands_out(outline):
            return
        is_a_product = self.overloaded[outline.span.first] and outline.span.level < weak_power
        if not is_a_product and (
            whole := packet_band(self._noise, self.occupancy, *outline[:2], outline.peak)
        ):
            envelope = self._envelope(whole.low, whole.high, over_steady=True)
            outline = _Outline(whole, outline.span, envelope, self.occupancy.profile(whole)[0])
        burst = self._component(outline)
        if burst.power < weak_power and not under_burst and burst.prominence < PROMINENT:
            self.occupancy.claim(outline.tile)  # The splatter of a row of bursts, as of time slots.
        elif is_a_peak(self._noise, burst, self._surges):
            self._claim(outline, burst)
        elif under_burst or self._is_switched(outline, burst):
            self._claim(outline, burst)
            self.found.append(burst)
        else:  # What fades, swells or stays is left whole to the search for steady bands.
            host = self._whole_band(outline)
            low, high = min(host.low, seed.low) - 1, max(host.high, seed.high) + 1
            self.occupancy.taken[max(0, low) : high] = True
            self.found.append(self._component(outline, "swell"))

    def _outline(self, seed: Tile, is_host: bool = False) -> _Outline:
        """Band and time, each from the other.

        A host's band is given, and the steady power in it counts as its own.
        """
        blocks = range(
            seed.first_row * ROW_BLOCKS, min(seed.stop_row * ROW_BLOCKS, self._frame.blocks)
        )
        tile, outline = seed, None
        for _ in range(2):
            if is_host:
                excess = self.occupancy.profile(tile, self._noise.fixed)[0]
            else:
                tile, excess = self.occupancy.band_around(Tile(*tile[:2], seed.low, seed.high))
            if outline and tile[2:] == outline.tile[2:]:
                return outline._replace(excess=excess)
            envelope = self._envelope(tile.low, tile.high, over_steady=not is_host)
            span = span_around(envelope, blocks, tile.high - tile.low, self._gap)
            tile = Tile(span.first // ROW_BLOCKS, -(-span.stop // ROW_BLOCKS), *tile[2:])
            outline = _Outline(tile, span, envelope, excess)
        assert outline
        return outline

    def _envelope(self, low: int, high: int, over_steady: bool) -> np.ndarray:
        frame, noise, out = self._frame, self._noise, np.empty((3, self._frame.blocks))
        expected = noise.gain, noise.varying, noise.fixed, self.occupancy.claimed
        band_envelope(frame.spectra, frame.cell_power, *expected, low, high, out)
        steady = over_steady and float(noise.steady[low:high].sum())
        # Fast keying leaves no stretch quiet and passes for steady, but not in single blocks.
        if steady and low_quantile(out[0], 0.1) > 0.2 * steady - 2 * out[1, 0]:
            raised = steady * np.maximum(noise.gain, 1)
            out[0] -= raised
            out[1] += raised
        return out

    def _whole_band(self, outline: _Outline) -> Tile:
        """The band around its peak over the whole frame, or its own where that is wider."""
        own, peak = outline.tile, outline.peak
        whole = Tile(0, len(self._frame.row_power), peak, peak + 1)
        host, _ = self.occupancy.band_around(whole, self._noise.fixed)
        return host._replace(low=min(host.low, own.low), high=max(host.high, own.high))

    def _known_band(self, outline: _Outline) -> Tile | None:
        """That of a known signal, if the outline may be a moment of that."""
        own, power = outline.tile, outline.span.level / NOISE_BINS
        for columns, usual in self._known:
            is_alike = usual / _LIKE_LEVEL < power < usual * _LIKE_LEVEL
            if is_alike and columns.start <= outline.peak < columns.stop:
                return own._replace(
                    low=min(own.low, columns.start), high=max(own.high, columns.stop)
                )
        return None

    def _host_of(self, outline: _Outline) -> Tile | None:
        """The wider band in which its power only moved about, as in FM, FSK and Doppler."""
        host, (first, stop, _, smoothed, *_) = self._whole_band(outline), outline.span
        envelope = self._envelope(host.low, host.high, over_steady=False)
        power, guard = envelope[0] - envelope[2], 1 + min(smoothed // 2, _BESIDE_BLOCKS)
        reach = guard + _BESIDE_BLOCKS + smoothed
        sides = power[max(0, first - reach) : max(0, first - guard)], power[stop + guard :][:reach]
        least = _KEPT_SHARE * mean(power[first:stop])
        return host if any(len(side) > 1 and mean(side) > least for side in sides) else None

    def _stands_out(self, outline: _Outline) -> bool:
        (*_, low, high), blocks = outline.tile, slice(*outline.span[:2])
        excess, expected = mean(outline.envelope[0, blocks]), mean(outline.envelope[1, blocks])
        rise = chi2_limit(freedom(high - low, blocks.stop - blocks.start), _WHOLE_SIGMAS)
        least = (max(rise, _LEAST_RISE) - 1) * expected
        floor = self._noise.detection_floor
        if self._noise.is_pumped or self.overloaded.any():
            least = max(least, (PUMPED_RISE - 1) * float(floor[low:high].sum()))
        return bool(excess > least)

    def _is_switched(self, outline: _Outline, burst: Component) -> bool:
        """True if it is a packet. One soft end is allowed if the rest is level."""
        span, ends = outline.span, {outline.span.start, outline.span.end}
        floor = self._noise.detection_floor[slice(*outline.tile[2:])].sum() * mean(self._noise.gain)
        steady = mean(outline.envelope[1]) - floor
        power = outline.envelope[0, span.first : span.stop]
        never_off = steady > max(floor, _DIP_SHARE * burst.power)
        if never_off and burst.core_hz < 1.5 * self._frame.bin_hz:
            # A carrier is level between its dips, and fades softly. An echo over it does neither.
            return (span.start, span.end) == (ABRUPT, SOFT) and not _is_level(power[1:-1])
        if overloads(self._frame, burst) and burst.core_hz > self._frame.bin_hz:
            return ends != {OPEN} or not _is_level(outline.envelope[0])
        if SOFT not in ends:
            return ABRUPT in ends
        if ABRUPT in ends and _is_level(power[1:-1]):
            return True
        # A meteor's echo, or a packet too faint to show its edges, has its band to itself.
        is_alone = (
            2 * len(power) < self._frame.blocks and power.sum() > 0.7 * outline.envelope[0].sum()
        )
        is_faint_or_tone = (
            span.level < 5 * mean(outline.envelope[1]) or burst.core_hz < self._frame.bin_hz
        )
        return is_alone and is_faint_or_tone

    def _component(self, outline: _Outline, shape: str = "burst") -> Component:
        frame, (tile, span, envelope, excess) = self._frame, outline
        start_s = frame.time_s(span.first - 0.5) if span.first else frame.start_s
        end_s = frame.time_s(span.stop - 0.5) if span.stop < frame.blocks else frame.end_s
        reach = max(4, tile.high - tile.low)
        low, high = max(frame.first_column, tile.low - reach), min(frame.size, tile.high + reach)
        around = frame.row_power[tile.first_row : tile.stop_row, low:high].mean(0)
        floor = self._noise.background[low:high]
        power = mean((envelope[0] - envelope[2])[span.first : span.stop])
        return Component.of_columns(
            "burst" if shape == "burst" else "swell",
            self._noise,
            (start_s, end_s),
            tile.low,
            excess * (max(power, span.level / 4) / max(float(excess.sum()), 1e-36)),
            prominence_of(around, floor, tile.low - low, tile.high - low, span.stop - span.first),
            (1 + span.smoothed // 2) * frame.hop_s,
        )

    def _claim(self, outline: _Outline, burst: Component) -> None:
        # With a margin of blocks, since a signal's ends click before they show.
        margin = 1 + outline.span.smoothed // 2
        first, stop = max(0, outline.span.first - margin), outline.span.stop + margin
        rows = slice(first // ROW_BLOCKS, min(len(self._frame.row_power), -(-stop // ROW_BLOCKS)))
        self.occupancy.claim(Tile(rows.start, rows.stop, *outline.tile[2:]))
        self.loudest[first:stop] = np.maximum(self.loudest[first:stop], burst.power)
        if overloads(self._frame, burst):
            self.overloaded[first:stop] = True
            if self._noise.rounding_power:  # Floats may be scaled to any level.
                share = _CLIPPED_SHARE if clips(self._frame, burst) else _SPLATTER_SHARE
                splatter = self.occupancy.splatter[rows]
                np.maximum(splatter, share * burst.power, out=splatter)


def _is_level(power: np.ndarray) -> bool:
    """True if it keeps its power, as a packet does. A syllable or a fade has a peak."""
    if len(power) <= _BESIDE_BLOCKS:
        return False
    return low_quantile(power, 0.15) > _LEVEL_SHARE * low_quantile(power, 0.85)
