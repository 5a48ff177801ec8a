"""Planted signals, and the stages run one after another on their frames."""

import copy
from dataclasses import dataclass

import numpy as np

from subbin.estimator.detect import Detection, Expected, LastingSpectrum, detect
from subbin.estimator.measure import measure
from subbin.estimator.noise.model import NoiseModel, model_noise
from subbin.estimator.relate import Group, group_components
from subbin.estimator.signal import Signal
from subbin.estimator.spectra.framer import Framer
from subbin.estimator.spectra.plan import Plan
from subbin.estimator.track import Tracker, Transmission
from tests.support import noise, tone

RATE_HZ = 48_000
"""Frames then last 1 s, and have 256 bins."""
BIN_HZ = RATE_HZ / 256
HOP_S = 0.5 / BIN_HZ
DENSITY_DB = -90.0
"""Of the planted noise, in dBFS/Hz."""
FALSE_ALARMS = 0.001
"""In a frame."""
SEEDS = range(3)


def db(power):
    return 10 * np.log10(power)


def power_of(cn0_dbhz):
    return 10 ** ((cn0_dbhz + DENSITY_DB) / 10)


def times_s(duration_s):
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def hiss(seed, duration_s=1):
    """White noise of `DENSITY_DB`."""
    return noise(RATE_HZ, duration_s, DENSITY_DB, seed)


def filtered(samples, gain_db):
    """`gain_db` is a function of the frequency in hertz."""
    hz = np.fft.fftfreq(len(samples), 1 / RATE_HZ)
    return np.fft.ifft(np.fft.fft(samples) * 10 ** (gain_db(hz) / 20))


def carrier(offset_hz, cn0_dbhz, duration_s=1, **options):
    return tone(RATE_HZ, duration_s, offset_hz, power_of(cn0_dbhz) ** 0.5, **options)


def switched(samples, start_s, end_s):
    t_s = np.arange(len(samples)) / RATE_HZ
    return samples * ((start_s <= t_s) & (t_s < end_s))


def flat_band(seed, offset_hz, width_hz, cn0_dbhz, duration_s=1):
    """A Gaussian signal with a rectangular spectrum, and exactly this power."""
    white = hiss([seed, round(abs(offset_hz))], duration_s)
    band = filtered(white, lambda hz: np.where(abs(hz - offset_hz) < width_hz / 2, 0, -np.inf))
    return band * np.sqrt(power_of(cn0_dbhz) / np.mean(abs(band) ** 2))


def symbols(seed, values, rate_bd, duration_s=1):
    """For each sample, its symbol. Each of the `values` is sent equally often, in random order."""
    index = (times_s(duration_s) * rate_bd).astype(int)
    return np.random.default_rng([seed, 1]).permutation(np.resize(values, index[-1] + 1))[index]


def fm(deviation_hz):
    """A unit signal with this frequency at each sample."""
    return np.exp(2j * np.pi * np.cumsum(deviation_hz) / RATE_HZ)


def frames_of(samples):
    """Each has arrays of its own, and follows on from the one before."""
    framer, frames = Framer(Plan.choose(RATE_HZ)), []
    for source in (framer.push(samples.astype(np.complex64)), framer.finish()):
        for frame in source:
            frame.previous = None
            own = copy.deepcopy(frame)
            own.previous = frames[-1] if frames else None
            frames.append(own)
    return frames


@dataclass
class Results:
    """What the stages made of one frame. Those that did not run leave None."""

    noise: NoiseModel
    expected: Expected
    found: Detection | None = None
    groups: list[Group] | None = None
    transmissions: list[Transmission] | None = None
    rows: list[Signal] | None = None
    """As measured, whether confirmed or not."""


def run_stages(samples, until="measure", call=lambda stage, *inputs: stage(*inputs)):
    """`Results` for each frame. The tracker learns only if "measure" runs.

    Each entry point is called through `call`, so that a test can watch it.
    """
    tracker, lasting, model, results = Tracker(), LastingSpectrum(), None, []
    frames = frames_of(samples)
    for frame in frames:
        expected = call(tracker.expected, frame)
        model = call(model_noise, frame, model, 0.0)
        results.append(now := Results(model, expected))
        if until == "noise":
            continue
        now.found = call(detect, model, lasting, expected, FALSE_ALARMS)
        if until == "detect":
            continue
        held = tracker.take_open()
        now.groups = call(group_components, model, now.found.components, held, expected)
        if until == "relate":
            continue
        now.transmissions = call(tracker.assign, frame, now.groups, frame is frames[-1])
        measured = list(call(measure, model, now.found.claimed, now.transmissions, True))
        now.rows = [row for _, row, _ in measured]
        for each in sorted(measured, key=lambda each: each[1].t_s):
            call(tracker.learn, frame, *each)
    return results
