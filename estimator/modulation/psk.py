"""The suppressed carrier of PSK, QAM, offset QPSK and MSK.

A power of the signal has a line that gives a first lock. The symbols are then decided and taken
out, which leaves a plain carrier with all of the signal's power. The points of 8PSK and QAM lie too
close for that, so they keep to the line. MSK is offset QPSK with another pulse (Laurent's
decomposition), and both are BPSK that turns a quarter cycle with every chip.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np

from ..dsp.mixing import phasor
from ..dsp.profiles import power
from ..frozen import replace
from .fit import fit_phase
from .fsk import has_minimum_shift
from .lines import Clock, find_clock, steady_lines, track_line
from .packets import FEWEST_SAMPLES, Packet, band_limited, block_sums
from .pulses import matched_filter, root_raised_cosine
from .scheme import Lock, Modulation, Scheme
from .tones import FEWEST_CHIPS, carries_data, repeats

_ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8, "qam": 4}
"""The power of the symbols that has a line."""
_MOST_DRIFT_HZ_PER_S = 500.0
_PHASE_BLOCKS = 32
_NEIGHBOURS = 3
_NAMING_EYE, _FOLLOWING_EYE = 0.33, 0.45
"""The most that decisions may scatter, over their size. Gaussian noise gives 0.76."""
_ODD_RUNS = 0.1
"""Of the runs of equal chips, two thirds are odd in data, and none at twice the true rate."""
_MOST_SLACK_RAD = 0.3
"""Between the first lock and the decided chips. With no lock, the median is 0.4 or more."""
_LOCK_REACH = 0.4
"""How far a lock may be from the centre of power, as a share of the way to the next false lock."""
_CENTRE_SCATTER, _FALSE_LOCK_SIGMAS = 0.25, 4.5
"""Random data moves the centre of power by so many symbol rates, over the root of the symbols."""
_LEAST_LINE_SNR = 80.0
"""For a lock that no decisions confirm. Each of `_PHASE_BLOCKS` / 2 then has a phase."""
_EVEN_LINES = 0.08
"""In chip rates, how far the middle of the square's two lines may be from its centre."""
_SURE_CLOCK = 1e-4
"""The chance that noise makes the line from which a rate is given without a lock."""


class _Decided(NamedTuple):
    lock: Lock
    chips: np.ndarray
    scatter: float
    places: np.ndarray
    """Of the chips, in samples."""
    centred: np.ndarray
    """The samples with the carrier at 0 Hz."""


def follow(packet: Packet, scheme: Scheme) -> Lock | None:
    rate = scheme.chip_rate_hz / packet.rate_hz
    if scheme.method == "staggered":
        squared, line = _line_in_square(packet, 0.1 * rate, 0.9 * rate)
        if line is None:
            return None
        partner = find_clock(squared * phasor(-line), _partner_side(line) * rate)
        decided = _staggered(packet, line, partner, scheme.modulation)
    else:
        decided = _plain(packet, find_clock(power(packet.samples), rate), scheme)
    if decided is None:
        return None
    # A plain carrier would fit any rate. MSK's data is in the turns from chip to chip.
    data = decided.chips[1:] * decided.chips[:-1] if scheme.method == "staggered" else decided.chips
    is_keyed = np.count_nonzero(np.diff(data)) > 2 and (
        scheme.method == "power" or not repeats(data)
    )
    return decided.lock if is_keyed else None


def finder_of(name: str) -> Callable[[Packet, float], Scheme | None]:
    """The search for a constellation's rate and rotation."""

    def find(packet: Packet, bandwidth_hz: float) -> Scheme | None:
        packet = band_limited(packet, bandwidth_hz)
        if len(packet.samples) < FEWEST_SAMPLES:
            return None
        base = Scheme(cast(Modulation, name), bandwidth_hz=bandwidth_hz, levels=_ORDERS[name])
        width = bandwidth_hz / packet.rate_hz
        if scheme := next(_plain_schemes(packet, base, _chip_rates(packet, width)), None):
            return scheme
        if name == "bpsk":  # Its chips may be Manchester's halves, which only a lock shows.
            return None
        # Without a lock, the envelope of shaped pulses still shows their rate.
        rates = steady_lines(power(packet.samples), width / 2, 1.2 * width, 1, _SURE_CLOCK)
        if not rates:
            return None
        rate = find_clock(power(packet.samples), rates[0]).rate
        return replace(base, symbol_rate_bd=rate * packet.rate_hz)

    return find


def find_msk(packet: Packet, bandwidth_hz: float) -> Scheme | None:
    return _find_staggered(band_limited(packet, bandwidth_hz), bandwidth_hz, "msk")


def find_offset_qpsk(packet: Packet, bandwidth_hz: float) -> Scheme | None:
    return _find_staggered(band_limited(packet, bandwidth_hz), bandwidth_hz, "qpsk")


def _plain_schemes(packet: Packet, base: Scheme, rates: list[float]) -> Iterator[Scheme]:
    while rates:
        clock = find_clock(power(packet.samples), rates.pop(0))
        rate_hz = clock.rate * packet.rate_hz
        for is_rotated in (False, True):
            scheme = replace(base, method="power", chip_rate_hz=rate_hz, is_rotated=is_rotated)
            decided = _plain(packet, clock, scheme)
            if not decided or not decided.scatter < _NAMING_EYE:
                continue
            runs = np.diff(np.flatnonzero(np.diff(decided.chips)))
            if len(runs) > FEWEST_CHIPS / 2 and np.mean(runs % 2) < _ODD_RUNS:
                rates.insert(0, clock.rate / 2)
            elif _is_keyed(decided, scheme):
                is_split = scheme.levels == 2 and _is_manchester(decided.chips)
                yield replace(scheme, symbol_rate_bd=rate_hz / 2 if is_split else rate_hz)


def _find_staggered(packet: Packet, bandwidth_hz: float, name: Modulation) -> Scheme | None:
    width = bandwidth_hz / packet.rate_hz
    if len(packet.samples) < FEWEST_SAMPLES:
        return None
    squared, line = _line_in_square(packet, 0.15 * width, 1.15 * width)
    if line is None:
        return None
    others, side, unlocked = squared * phasor(-line), _partner_side(line), None
    # Unbalanced data keeps the eye open at a false rate, so this line must be sure.
    upright = others if side > 0 else others.conj()
    for rate in steady_lines(upright, width / 2, 2.2 * width, 2, false_alarms=1e-3):
        partner = find_clock(others, side * rate)
        rate_hz = abs(partner.rate) * packet.rate_hz
        baud, shift_hz = (rate_hz, rate_hz / 2) if name == "msk" else (rate_hz / 2, None)
        # A frame that repeats has other lines, which do not lie evenly about the centre.
        if abs(abs(line[-1] - line[0]) / len(line) / rate - 0.5) < _EVEN_LINES:
            unlocked = unlocked or Scheme(name, baud)
        decided = _staggered(packet, line, partner, name)
        if not decided or decided.scatter > _NAMING_EYE:
            continue
        tones = np.real(decided.chips[1:] * decided.chips[:-1]) / 2
        is_data = carries_data(np.diff(tones) != 0) and not repeats(tones)
        if is_data and (name != "msk" or has_minimum_shift(packet, decided.places, tones)):
            return Scheme(name, baud, shift_hz, "staggered", bandwidth_hz, rate_hz)
    return unlocked


def _chip_rates(packet: Packet, width: float) -> list[float]:
    """Candidates, from the lines that the transitions make."""
    # Square pulses spread over twenty times their rate, and the tightest over a little less.
    lowest = max(width / 25, FEWEST_CHIPS / len(packet.samples))
    rates = steady_lines(power(np.diff(packet.samples)), lowest, min(1.4 * width, 0.49), 3)
    more = steady_lines(power(packet.samples), lowest, min(1.4 * width, 0.49), 3)
    return rates + [rate for rate in more if all(abs(rate / r - 1) > 0.01 for r in rates)]


def _line_in_square(
    packet: Packet, nearest: float, farthest: float
) -> tuple[np.ndarray, np.ndarray | None]:
    squared, most_bend = np.square(packet.samples), 2 * _MOST_DRIFT_HZ_PER_S / packet.rate_hz**2
    return squared, track_line(squared, most_bend, nearest, farthest)


def _partner_side(line: np.ndarray) -> float:
    """The square's other line lies across the centre."""
    return -math.copysign(1, line[-1] - line[0])


def _plain(packet: Packet, clock: Clock, scheme: Scheme) -> _Decided | None:
    """A constellation whose I and Q change together. The line is sought among its symbols."""
    order, ticks = scheme.levels, clock.ticks(len(packet.samples), 1)
    if len(ticks) < FEWEST_CHIPS:
        return None
    places, turn = clock.place(ticks), scheme.is_rotated / (2 * order)
    symbols = matched_filter(packet.samples, places, clock.rate, root_raised_cosine(0.5))
    # With the amplitude only squared, PSK's line stands highest over its noise.
    sizes = abs(symbols) / np.float32(abs(symbols).mean() + 1e-30)
    angles = order * (np.angle(symbols) / math.tau - turn * ticks)
    raised = sizes ** (4 if scheme.modulation == "qam" else 2) * phasor(angles)
    most_bend = order * _MOST_DRIFT_HZ_PER_S / (clock.rate * packet.rate_hz) ** 2
    line = track_line(raised, most_bend, 0, _LOCK_REACH / 2, per_symbol=1)
    if line is None:
        return None
    # Out to the packet's ends. QPSK's points are put on the diagonals.
    ends = [3 * line[0] - 2 * line[1]], [3 * line[-1] - 2 * line[-2]]
    cycles = np.interp(
        np.arange(len(packet.samples)),
        clock.place(np.r_[ticks[0] - 2, ticks, ticks[-1] + 2]),
        np.r_[ends[0], line, ends[1]] / order - (order == 4) / 8,
    )
    centred = packet.samples * phasor(-cycles)
    # The spectrum of BPSK is symmetric, whatever its data.
    scatter = (order > 2) * _CENTRE_SCATTER / math.sqrt(len(ticks))
    if not _agrees_with_the_spectrum(centred, clock.rate / (2 * order), scatter * clock.rate):
        return None
    if scheme.modulation in ("bpsk", "qpsk"):
        return _decide(packet, cycles, centred, clock, turn, order, 0.5)
    left, length = raised * phasor(-line), len(ticks) // (_PHASE_BLOCKS // 2)
    if abs(left.sum()) ** 2 < _LEAST_LINE_SNR * power(left).sum():
        return None
    sums = block_sums(left, length)
    phase = (block_sums(line, length) / length + np.angle(sums) / math.tau) / order
    t_s = block_sums(places, length) / length / packet.rate_hz
    lock = Lock(fit_phase(t_s, phase, np.ones(len(sums))), clock.rate * packet.rate_hz)
    return _Decided(lock, symbols, 0.0, places, centred)


def _agrees_with_the_spectrum(centred: np.ndarray, spacing: float, sigma: float) -> bool:
    """True if the centre of power, known to `sigma`, rules out the false locks `spacing` away.

    A constellation that turns by another step has the same symbols, on another carrier.
    """
    centre = abs(np.angle(np.vdot(centred[:-1], centred[1:]))) / math.tau
    return bool(centre < _LOCK_REACH * spacing and spacing - centre > _FALSE_LOCK_SIGMAS * sigma)


def _staggered(packet: Packet, line: np.ndarray, partner: Clock, name: str) -> _Decided | None:
    """The square's two lines lie half a chip rate either side of twice the carrier."""
    cycles = (line + (partner.start + partner.rate * np.arange(len(line))) / 2) / 2
    clock = Clock(abs(partner.rate), partner.start * math.copysign(1, partner.rate))
    centred = packet.samples * phasor(-cycles)
    if not _agrees_with_the_spectrum(centred, 0.6 * clock.rate, 0.0):
        return None
    return _decide(packet, cycles, centred, clock, 1 / 4, 1, 1.0 if name == "msk" else 0.5)


def _decide(
    packet: Packet,
    cycles: np.ndarray,
    centred: np.ndarray,
    clock: Clock,
    turn: float,
    order: int,
    rolloff: float,
) -> _Decided | None:
    """Takes the symbols out of a first lock, and fits the phase of what is left.

    The points `turn` by so many cycles with each chip. An `order` of 1 stands for staggered chips.
    """
    ticks, is_staggered = clock.ticks(len(cycles), 1), order == 1
    if len(ticks) < FEWEST_CHIPS:
        return None
    places = clock.place(ticks)
    symbol_rate = clock.rate / 2 if is_staggered else clock.rate
    values = matched_filter(centred, places, symbol_rate, root_raised_cosine(rolloff))
    values *= phasor(-turn * ticks)
    parts = values.view(np.float32)[:: 1 if order == 4 else 2]
    chips = np.copysign(np.float32(1), parts)
    chips = chips.view(np.complex64) if order == 4 else chips.astype(np.complex64)

    scatter = _scatter(abs(parts))
    if not scatter < _FOLLOWING_EYE:
        return None

    # The chips at the ends have neighbours that are not known.
    reach = min(_NEIGHBOURS, len(chips) // FEWEST_CHIPS)
    inner, length = slice(reach, -reach), max(1, len(chips) // _PHASE_BLOCKS)
    sums = block_sums(_without_neighbours(values, chips, reach) * chips[inner].conj(), length)
    if is_staggered and np.median(abs(np.angle(sums))) > _MOST_SLACK_RAD:
        return None
    first_lock = np.interp(places[inner], np.arange(len(cycles)), cycles)
    phase = block_sums(first_lock, length) / length + np.angle(sums) / (2 * np.pi)
    t_s = block_sums(places[inner], length) / length / packet.rate_hz
    turns = None
    if is_staggered:
        turns = np.cumsum(np.real(chips[:-1] * chips[1:]), dtype=np.float64)[reach - 1 : -reach]
        turns = block_sums(turns, length) / length
    frequency = fit_phase(t_s, phase, power(sums).astype(float) + 1e-9, turns)
    return _Decided(Lock(frequency, clock.rate * packet.rate_hz), chips, scatter, places, centred)


def _scatter(sizes: np.ndarray) -> float:
    """Against the level nearby, so that fading does not close the eye."""
    rows = min(_PHASE_BLOCKS, len(sizes) // FEWEST_CHIPS)
    sizes = sizes[: len(sizes) // rows * rows].reshape(rows, -1)
    return math.sqrt(sizes.var(axis=1).sum() / (np.sum(sizes.mean(axis=1) ** 2) or math.nan))


def _without_neighbours(values: np.ndarray, chips: np.ndarray, reach: int) -> np.ndarray:
    """The inner values less their intersymbol interference, whatever filter or echo made it."""
    values = values[reach:-reach]
    shifted = np.array([chips[at : at + len(values)] for at in range(2 * reach + 1)])
    conjugate = shifted.conj()
    # The ridge holds the taps down where the data repeats.
    ridge = 1e-3 * len(chips) * np.diag(np.arange(2 * reach + 1) != reach)
    taps = np.linalg.solve(conjugate @ shifted.T + ridge, conjugate @ values)
    taps[reach] = 0
    return values - taps.astype(np.complex64) @ shifted


def _is_keyed(decided: _Decided, scheme: Scheme) -> bool:
    """Whether there is data, and the signal goes through zero to reverse, as FSK does not."""
    if scheme.modulation in ("8psk", "qam"):  # Their symbols are not decided.
        return True
    turns = decided.chips[1:] * decided.chips[:-1].conj()
    reversals = np.real(turns) < 0
    if not carries_data(np.real(turns) < 0.5) or reversals.sum() < 3:
        return False
    if scheme.levels == 4 and np.mean(np.imag(turns) != 0) < 0.15:
        return False
    # AM that is driven too hard reverses now and then.
    if scheme.levels == 2 and reversals.mean() < 0.1:
        return False
    between = (decided.places[1:] + decided.places[:-1])[reversals] / 2
    dips = np.interp(between, np.arange(len(decided.centred)), power(decided.centred))
    return scheme.is_rotated or bool(dips.mean() < 0.55)


def _is_manchester(chips: np.ndarray) -> bool:
    same = chips[1:] == chips[:-1]
    rarer, commoner = sorted([same[::2].mean(), same[1::2].mean()])
    return bool(rarer < 0.02 and (commoner - rarer) * len(chips) / 2 > 12 + 0.05 * len(chips))
