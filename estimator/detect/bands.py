"""The bands that stand over the floor in a frame's mean spectrum, once bursts and lines are out."""

import numpy as np

from ..compiled import Bools, FloatRows, Floats, kernel
from ..dsp.cfar import chi2_limit, freedom
from ..dsp.profiles import low_quantile, mean, quantiles
from ..frozen import replace
from ..noise.floor import NARROWEST_FILTER_HZ
from ..noise.model import NoiseModel
from ..signal import Signal
from ..spectra.hann import NOISE_BINS, leakage
from .component import ISOLATED, Component, KnownBand, prominence_of
from .occupancy import Occupancy, Tile
from .surges import has_structure
from .transients import PUMPED_RISE, Transients

LEAST_RISE = 1.7
"""Over the floor. Less is within the ripple that the floor does not follow."""

_MOST_BANDS = 300
"""In a frame. It bounds the work."""
_KNOWN_RISE = 1.25
"""What a known emitter must show, in its own band as a whole."""
_LINE_BINS = 8
"""The skirts of a line that is not quite steady lie within so many."""
_SKIRT_SHARE = 0.15
"""Of a signal's power, the most in skirts that need no component of their own."""
_RIPPLE_RISE = 5.0
"""A band that is lower than this over the floor may be a swell of the floor itself..."""
_RIPPLE_WIDTH = 1 / 25
"""...if it takes more than this share of the whole band."""
_ALONE_SHARE = 0.7
"""Of the whole band's power, the least in the noise that comes through a filter or a squelch."""
_HUMP_RISE = 20.0
"""Over the floor, the most that a receiver's flicker noise rises around its centre."""
_LEAST_QUIET_BLOCKS = 8
"""Between bursts. Fewer do not show what lasts."""
_REMNANT_SHARE = 0.02
"""Of a burst's power, the most that its claim leaves beside it."""
_LEAST_CLEAR = 0.02
"""Of the time. Less says nothing of a bin."""
_OVERLOADED_WEIGHT = 0.03
"""Of a row under an overload, so that some always counts."""


def mean_between_bursts(noise: NoiseModel, transients: Transients) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's mean power between bursts and crashes, and the share of the time behind it."""
    frame = noise.frame
    if not transients.busy.any() and not np.ptp(noise.gain):
        return frame.mean_power, np.ones(frame.size, np.float32)
    out = np.zeros((2, frame.size), np.float32)
    overloaded = frame.in_rows(transients.overloaded.astype(np.float32)) > 0
    rows = (frame.row_blocks / frame.blocks * np.where(overloaded, _OVERLOADED_WEIGHT, 1)).astype(
        np.float32
    )
    expected = noise.row_gain, noise.varying, noise.detection_floor
    _blanked_mean(frame.row_power, rows, *expected, transients.claimed, transients.swelling, out)
    power = np.where(out[1] > _LEAST_CLEAR, np.maximum(out[0], noise.floor), noise.floor)
    # Splatter that no claim covered is in the mean, but not in the steady level.
    return np.where(transients.swelling, power, np.minimum(power, noise.level)), out[1]


@kernel
def _blanked_mean(
    power: FloatRows,
    rows: Floats,
    gain: Floats,
    varying: Floats,
    floor: Floats,
    claimed: FloatRows,
    swelling: Bools,
    out: FloatRows,
) -> None:
    """Into `out`: the mean, each cell weighted by the inverse of its noise, and the weights."""
    total, clear = out[0], out[1]
    for row in range(len(power)):
        values, known, rise, share = power[row], claimed[row], gain[row] - np.float32(1), rows[row]
        crash = max(gain[row], np.float32(1))
        for at in range(len(total)):
            # A steady signal that swells raises the gain itself, and must not be blanked for it.
            raised = np.float32(1) if swelling[at] else crash
            weight = share * floor[at] / (raised * floor[at] + known[at])
            total[at] += weight * (values[at] - rise * varying[at] - np.float32(0.4) * known[at])
            clear[at] += weight
    for at in range(len(total)):
        total[at] /= clear[at] + np.float32(1e-30)


def raised_columns(
    power: np.ndarray,
    floor: np.ndarray,
    looks: float,
    false_alarms: float,
    first_column: int = 0,
    least_rise: float = LEAST_RISE,
    skirts: bool = True,
) -> list[tuple[int, np.ndarray]]:
    """The first column and the excess of each band in a spectrum that is a mean of `looks`."""
    if not (power > least_rise * floor)[first_column:].any():
        return []
    occupancy, bands = Occupancy.of_spectrum(power, floor, looks, first_column, least_rise), []
    for seed in occupancy.unclaimed(occupancy.seeds(false_alarms)):
        tile, excess = occupancy.band_around(seed)
        if skirts:
            tile, excess = _with_skirts(occupancy, tile)
        occupancy.taken[tile.low : tile.high] = True
        if excess.sum() > 0:
            bands.append((tile.low, excess))
        if len(bands) == _MOST_BANDS:
            break
    return bands


def _with_skirts(occupancy: Occupancy, core: Tile) -> tuple[Tile, np.ndarray]:
    """Claims a band and its skirts, and widens it to where those hold no power to speak of."""
    before = occupancy.claimed[0].copy()
    occupancy.claim(core)
    own = np.flatnonzero(occupancy.claimed[0] > before)
    low, high = min(core.low, own.min(initial=core.low)), max(core.high, own.max(initial=0) + 1)
    excess = (occupancy.power[0] - occupancy.varying - before / 2)[low:high].astype(float)
    excess[occupancy.taken[low:high]] = 0
    plain = np.where(excess > (LEAST_RISE - 1) * occupancy.varying[low:high], excess, 0)
    bottom, top = (low + round(at) for at in quantiles(plain, (0.005, 0.995)))
    tile = core._replace(
        low=max(low, min(core.low, bottom)), high=min(high, max(core.high, top + 1))
    )
    return tile, excess[tile.low - low : tile.high - low]


def find_bands(
    noise: NoiseModel,
    left: np.ndarray,
    lines: list[Signal],
    transients: Transients,
    known: list[KnownBand],
    false_alarms: float,
) -> list[Component]:
    """`left` is the mean power that the bursts and the `lines` leave."""
    frame, floor, looks = noise.frame, noise.detection_floor, noise.quiet_blocks / 2
    pumped = noise.is_pumped or bool(transients.overloaded.any())
    least_rise = PUMPED_RISE if pumped else LEAST_RISE
    found = raised_columns(left, floor, looks, false_alarms, frame.first_column, least_rise)
    for band in () if pumped else known:
        columns = frame.columns_within(band.low_hz, band.high_hz)
        low, bins = columns.start, columns.stop - columns.start
        if not any(first < columns.stop and low < first + len(each) for first, each in found):
            rise = max(_KNOWN_RISE, chi2_limit(freedom(bins, looks), 4.0))
            if left[columns].sum() > rise * floor[columns].sum():
                found.append((low, left[columns] - floor[columns]))
    span_s, first = (frame.start_s, frame.end_s), frame.first_column

    def prominence(low: int, bins: int) -> float:  # Audio's mirror image is not beside it.
        low -= first
        return prominence_of(left[first:], floor[first:], low, low + bins, noise.quiet_blocks)

    bands = [
        Component.of_columns("band", noise, span_s, low, excess, prominence(low, len(excess)))
        for low, excess in found
    ]
    line_hz, line_power = np.array([(s.offset_hz, s.power) for s in lines]).reshape(-1, 2).T
    bands = [band for band in bands if not _is_left_by_lines(noise, band, line_hz, line_power)]
    return [band for band in bands if not is_own_noise(noise, band)]


def without_upper_sidelobe(noise: NoiseModel, band: Component) -> Component:
    """Audio that begins at 0 Hz has no room for a lower sidelobe, so the upper must not count."""
    frame = noise.frame
    if not frame.real or band.low_hz > 1.5 * frame.bin_hz or band.shape != "band":
        return band
    columns = frame.columns_within(band.low_hz, band.high_hz)
    excess = (frame.mean_power - noise.floor)[columns]
    count = round(2 * quantiles(excess, (0.5,))[0]) + 1
    if not 0 < excess[count:].sum() < _SKIRT_SHARE * excess.sum():
        return band
    span_s = band.start_s, band.end_s
    cut = Component.of_columns("band", noise, span_s, columns.start, excess[:count])
    return replace(band, high_hz=cut.high_hz, centre_hz=cut.centre_hz, core_hz=cut.core_hz)


def filling_band(noise: NoiseModel) -> list[Component]:
    """The signal that fills the passband, if the noise model has found one."""
    frame, first = noise.frame, noise.frame.first_column
    if noise.filler is None:
        return []
    excess = np.maximum(noise.level - noise.filler.floor, 1e-30)[first:]
    low, high = (round(at) for at in quantiles(excess, (0.002, 0.998)))
    low, span_s = max(low, 0), (frame.start_s, frame.end_s)
    band = Component.of_columns("band", noise, span_s, first + low, excess[low : high + 1])
    density = float(frame.density(noise.filler.floor[first + low : first + high + 1].mean()))
    # Nothing lies beside it to stand out from.
    return [replace(band, noise_density=density, prominence=1.0, fills_passband=True)]


def lasts_between_bursts(noise: NoiseModel, band: Component, transients: Transients) -> bool:
    """False for splatter that the bursts' claims did not cover, and noise that an AGC raised."""
    frame, quiet = noise.frame, np.flatnonzero(~transients.busy)
    columns = frame.columns_within(band.low_hz, band.high_hz)
    causes = [c for c in transients.components if c.shape == "burst" and c.power > band.power]
    # A station that fades, or ends as a burst elsewhere does, may be heard only in the busy time.
    if transients.swelling[columns].all() or band.prominence > ISOLATED:
        causes = [c for c in causes if band.gap_hz(c) < c.width_hz]
        causes = [c for c in causes if band.power < _REMNANT_SHARE * c.power]
    if not causes or len(quiet) < _LEAST_QUIET_BLOCKS:
        return True
    power = frame.band_power(range(frame.blocks), columns)[quiet]
    heard = noise.gain[quiet] * noise.floor[columns].sum()
    least = max(NOISE_BINS * band.power / 3, (_KNOWN_RISE - 1) * mean(heard))
    # Noise has its mean at this quantile, where a burst's edges have no say.
    return low_quantile(power - heard, 0.55) > least


def _is_left_by_lines(
    noise: NoiseModel, band: Component, hz: np.ndarray, power: np.ndarray
) -> bool:
    """True if it is no more than what fitting these lines leaves of them."""
    bin_hz = noise.frame.bin_hz
    inside = (hz > band.low_hz - bin_hz) & (hz < band.high_hz + bin_hz)
    if band.width_hz <= _LINE_BINS * bin_hz and band.power < _SKIRT_SHARE * power[inside].sum():
        return True
    return band.power < float(power[~inside] @ leakage((hz[~inside] - band.centre_hz) / bin_hz))


def is_own_noise(noise: NoiseModel, patch: Component) -> bool:
    """True if it lies where a receiver's own noise rises, and has no structure.

    That is around the centre, behind a filter or a squelch, and in low, wide swells of the floor.
    """
    frame = noise.frame
    if frame.real and patch.centre_hz < 1.5 * frame.bin_hz:  # Rumble.
        return True
    density_rise = patch.power / (patch.noise_density * max(patch.core_hz, 1e-9))
    is_ripple = patch.width_hz > _RIPPLE_WIDTH * frame.size * frame.bin_hz
    is_ripple &= density_rise < (_RIPPLE_RISE - 1) / 2
    is_ripple &= patch.shape == "band" or (patch.shape == "swell" and np.ptp(noise.gain) > 0.3)
    in_stop_band = patch.noise_density < float(frame.density(noise.typical_floor)) / 10
    is_ripple |= in_stop_band and not patch.is_tone(frame.bin_hz)
    is_centred = abs(patch.low_hz + patch.high_hz) / 2 < 0.1 * patch.width_hz + 0.5 * frame.bin_hz
    is_flat = patch.core_hz > max(patch.width_hz / 3, NARROWEST_FILTER_HZ)
    is_hump = patch.shape != "burst" and density_rise < _HUMP_RISE
    is_boxy = patch.core_hz > patch.width_hz / 2  # A voice has formants.
    is_filtered = (
        is_centred and is_flat and (is_hump or (is_boxy and _is_all_there_is(noise, patch)))
    )
    return (is_ripple or is_filtered) and not has_structure(noise, patch)


def _is_all_there_is(noise: NoiseModel, patch: Component) -> bool:
    """True if hardly any power lies beside it, as behind a filter or a squelch."""
    frame = noise.frame
    blocks = frame.blocks_within(patch.start_s, patch.end_s)
    inside = frame.band_power(blocks, frame.columns_within(patch.low_hz, patch.high_hz)).sum()
    return bool(inside / NOISE_BINS > _ALONE_SHARE * frame.block_totals[blocks].sum())
