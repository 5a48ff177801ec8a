"""The midpoint of FSK whose tones are too close to tell apart in one symbol's spectrum.

The phase advances in each symbol by the carrier's frequency plus the symbol's tone. With the
symbols decided, both follow from a regression, whatever the balance of the data.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..dsp.profiles import mean, median
from .fit import regress
from .lines import find_clock, steady_lines
from .packets import FEWEST_SAMPLES, Packet, band_limited, discriminate
from .scheme import Frequency, Lock, Scheme
from .tones import FEWEST_CHIPS, carries_data, repeats, slice_tones

_NAMING_SCATTER, _FOLLOWING_SCATTER = 0.19, 0.23
"""The most that symbols may scatter, over the shift. A continuum of levels gives 0.29."""
_MISFIT = 0.07
"""The scatter that is allowed beyond what the noise explains."""
_MOST_INTERFERENCE = 0.33
"""Of a neighbouring symbol, over a symbol's own effect. GSM's filter gives 0.27."""
_LEAST_INDEX = 0.2
_MOST_MEMORY = 0.35
"""The correlation of neighbouring symbols: 0 in data, and 0.5 or more if the clock is too fast."""
_SYMBOLS_FOR_MORE_TERMS = 200
_MSK_INDEX_TOLERANCE = 0.01
_SURE_CLOCK = 1e-9
"""The chance that noise makes the line from which a rate is given without a lock."""
_WALK_RATIOS = 10.0 ** np.arange(-6, 3)
"""Trial ratios of the phase's random walk, in each symbol, to its white noise."""


class _Steps(NamedTuple):
    """The mean frequency over each symbol."""

    hz: np.ndarray
    since_s: np.ndarray
    at_s: float
    baud: float


class _Model(NamedTuple):
    """Steps as the carrier, its drift, and the pull of each symbol and its two neighbours."""

    steps: _Steps
    symbols: np.ndarray
    columns: np.ndarray
    residual_hz: np.ndarray
    shift_hz: float
    step_hz: float
    """What one symbol alone does to its step."""

    @property
    def scatter(self) -> float:
        return float(mean(abs(self.residual_hz)) * np.sqrt(np.pi / 2) / self.step_hz)

    @property
    def keeps_to_its_clock(self) -> bool:
        """False if the symbols beside a change scatter more, as where it may come at any time."""
        beside = (self.columns[3] != 0) | (self.columns[4] != 0)
        if beside.mean() > 0.9 or not beside.any():
            return True
        misses = abs(self.residual_hz) / self.step_hz
        return bool(misses[beside].mean() < 2 * misses[~beside].mean() + _MISFIT / 2)

    def is_explained(self, noise: float) -> bool:
        noise_hz = np.sqrt(noise / (1 - noise)) * self.steps.baud / (2 * np.pi)
        return self.scatter < _MISFIT + 1.3 * noise_hz / self.step_hz


def follow(packet: Packet, scheme: Scheme) -> Lock | None:
    frequency, rate = discriminate(packet.samples), scheme.chip_rate_hz / packet.rate_hz
    steps = _clocked_steps(packet, frequency, rate)
    model = steps and _decide(steps, scheme.levels, _FOLLOWING_SCATTER)
    return _lock(model) if model else None


def find_scheme(packet: Packet, bandwidth_hz: float) -> Scheme | None:
    packet = band_limited(packet, bandwidth_hz)
    if len(packet.samples) < FEWEST_SAMPLES:
        return None
    frequency, width = discriminate(packet.samples), bandwidth_hz / packet.rate_hz
    rates: list[float] = []
    for guess in (width / 1.5, width / 5, width / 16):
        found = steady_lines(_swing(frequency, guess), guess / 2.2, min(2.2 * guess, 0.49), 2)
        rates += [rate for rate in found if all(abs(rate / r - 1) > 0.01 for r in rates)]
    for rate in rates:
        steps = _clocked_steps(packet, frequency, rate)
        for levels in (2, 4):
            model = steps and _decide(steps, levels, _NAMING_SCATTER)
            is_clear = model and model.is_explained(packet.noise) and model.keeps_to_its_clock
            if model and is_clear and _is_data(model.symbols, levels):
                baud, shift_hz = model.steps.baud, _lock(model).shift_hz or 0
                if shift_hz > _LEAST_INDEX * baud:
                    is_msk = levels == 2 and abs(shift_hz / baud - 0.5) < _MSK_INDEX_TOLERANCE
                    name = "msk" if is_msk else "fsk"
                    return Scheme(name, baud, shift_hz, "tones", bandwidth_hz, baud, levels)
    return _with_a_clock(packet, frequency, width)


def _with_a_clock(packet: Packet, frequency: np.ndarray, width: float) -> Scheme | None:
    """Symbols that blur too much to be decided still show their rate, if it is the only line."""
    swing = _swing(frequency, width / 1.5)
    rates = steady_lines(swing, width / 3, min(1.2 * width, 0.49), 2, _SURE_CLOCK)
    if len(rates) != 1 or rates[0] * len(frequency) < _SYMBOLS_FOR_MORE_TERMS:
        return None
    return Scheme("fsk", find_clock(swing, rates[0]).rate * packet.rate_hz)


def has_minimum_shift(packet: Packet, places: np.ndarray, symbols: np.ndarray) -> bool:
    """Whether symbols that lie between `places` move the frequency as MSK's do."""
    model = _model(_steps(packet, discriminate(packet.samples), places), symbols)
    if model is None or not model.is_explained(packet.noise):
        return False
    doubt = 3 * model.scatter / np.sqrt(len(symbols))
    return abs(model.shift_hz / model.steps.baud - 0.5) < _MSK_INDEX_TOLERANCE + doubt


def _is_data(symbols: np.ndarray, levels: int) -> bool:
    if not carries_data(np.diff(symbols) != 0) or repeats(symbols):
        return False
    # Four levels fit a continuum by chance unless there are many symbols.
    return levels == 2 or (
        len(symbols) >= 2 * FEWEST_CHIPS
        and np.corrcoef(symbols[1:], symbols[:-1])[0, 1] < _MOST_MEMORY
    )


def _swing(frequency: np.ndarray, rate: float) -> np.ndarray:
    """How fast the frequency changes, squared. It peaks between symbols."""
    lag = max(1, round(0.5 / rate))
    phase = np.concatenate([np.zeros(lag + 1), np.cumsum(frequency, dtype=np.float64)])
    swing = np.zeros(len(frequency) + 1, np.float32)
    swing[lag:-lag] = (phase[3 * lag :] - 2 * phase[2 * lag : -lag] + phase[lag : -2 * lag]) ** 2
    # A click would outweigh many symbols.
    return np.minimum(swing, 6 * mean(swing))


def _clocked_steps(packet: Packet, frequency: np.ndarray, rate: float) -> _Steps | None:
    if rate * len(frequency) < FEWEST_CHIPS + 4:
        return None
    clock = find_clock(_swing(frequency, rate), rate)
    ticks = clock.ticks(len(packet.samples), 1)
    # The sine transform of the regression is quick only at some lengths.
    count = next(n for n in range(len(ticks) - 2, 0, -1) if scipy.fft.next_fast_len(n) == n) + 2
    return _steps(packet, frequency, clock.place(ticks[(len(ticks) - count) // 2 :][:count]))


def _steps(packet: Packet, frequency: np.ndarray, places: np.ndarray) -> _Steps:
    phase = np.concatenate([[0], np.cumsum(frequency, dtype=np.float64)])
    baud = float(packet.rate_hz * (len(places) - 1) / (places[-1] - places[0]))
    t_s = (places[1:] + places[:-1]) / 2 / packet.rate_hz
    at_s = float(t_s[0] + t_s[-1]) / 2
    return _Steps(np.diff(_interpolate(phase, places)) * baud, t_s - at_s, at_s, baud)


def _decide(steps: _Steps, levels: int, most_scatter: float) -> _Model | None:
    sliced = slice_tones(steps.hz, steps.since_s, levels)
    if sliced is None or median(abs(sliced.misses)) > most_scatter:
        return None
    symbols, top = sliced.symbols, (levels - 1) / 2
    model = _model(steps, symbols)
    for _ in range(2):
        if model is None:
            return None
        decided = np.clip(symbols[1:-1] + np.rint(model.residual_hz / model.step_hz), -top, top)
        if np.array_equal(decided, symbols[1:-1]):
            break
        symbols[1:-1] = decided
        model = _model(steps, symbols)
    rarest = np.bincount((symbols + top).astype(np.intp), minlength=levels).min()
    return model if model and model.scatter < most_scatter and rarest > len(symbols) / 50 else None


def _model(steps: _Steps, symbols: np.ndarray) -> _Model | None:
    own, hz = symbols[1:-1], steps.hz[1:-1]
    columns = np.array([own**0, steps.since_s[1:-1], own, symbols[:-2] - own, symbols[2:] - own])
    fitted, _ = regress(columns, hz)
    step_hz = fitted[2] - fitted[3] - fitted[4]
    if not max(abs(fitted[3:])) < _MOST_INTERFERENCE * step_hz:
        return None
    return _Model(steps, symbols, columns, hz - fitted @ columns, fitted[2], step_hz)


def _lock(model: _Model) -> Lock:
    hz, _, at_s, baud = model.steps
    # A click of the discriminator is a whole cycle, which is no change of phase.
    hz, columns = hz[1:-1] - baud * np.rint(model.residual_hz / baud), model.columns
    if len(hz) > _SYMBOLS_FOR_MORE_TERMS:
        columns = np.vstack([columns, _further_terms(model.symbols)])
    fitted, sigmas = _regress_steps(columns, hz)
    return Lock(Frequency(at_s, fitted[0], sigmas[0], fitted[1], sigmas[1]), baud, float(fitted[2]))


def _further_terms(symbols: np.ndarray) -> np.ndarray:
    """What filters do to the phase between symbols. They leave no mark on a steady tone."""
    s = np.pad(symbols, 1, "edge")
    a, b, c, d = s[:-3], s[1:-2], s[2:-1], s[3:]
    return np.diff([b - a, d - c, (b - c) ** 2, (b - c) ** 2 * (d - a)])


def _interpolate(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By Lagrange's cubic."""
    whole = np.clip(places.astype(np.intp), 1, len(values) - 3)
    x = places - whole
    a, b, c, d = (values[whole + at] for at in (-1, 0, 1, 2))
    return (
        b + x * (c - b) + x * (x - 1) * ((2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d)) / 6
    )


def _regress_steps(columns: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Generalized least squares on the steps of a phase that has white noise and a random walk.

    A sine transform makes such steps independent. The walk's share is the likeliest one.
    """
    rows = np.asarray(scipy.fft.dst(np.vstack([columns, steps]), 1, norm="ortho"))
    white = 2 - 2 * np.cos(np.pi * np.arange(1, len(steps) + 1) / (len(steps) + 1))
    variances = white + _WALK_RATIOS[:, None]
    inverses, spreads = 1 / variances, np.log(variances).mean(axis=1)

    def solve(choice: int) -> tuple[np.ndarray, np.ndarray]:
        weighted = rows * np.sqrt(inverses[choice])
        return regress(weighted[:-1], weighted[-1])

    squares = (rows[-1] - solve(0)[0] @ rows[:-1]) ** 2
    return solve(int(np.argmin(np.log(inverses @ squares + 1e-30) + spreads)))
