"""`python -m benchmarks.channels`: random scenes of what people record, graded as real ones are.

A *channel* is one signal in IQ, *audio* is one in a receiver's sound, and a *raster* has several
side by side. Each signal stays on, sends one over, or sends bursts, through a radio with faults.
A *pileup* is Morse stations in one receiver's sound, and an *ism* band has many brief packets.
"""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import numpy as np

from subbin.receiver import StreamInfo
from subbin.receiver.sources.sim.render import render
from subbin.receiver.sources.sim.scene import Radio, Scene

from . import field
from .markdown import print_table
from .packets import ism_band, log_uniform

SECONDS = 6
CENTER_HZ = 1e8
DIGITAL = ("bpsk", "qpsk", "manchester", "fsk", "slow fsk", "4fsk", "msk", "ofdm", "ook")
ANALOGUE_WIDTHS_HZ = {"fm": 9e3, "am": 6e3, "ssb": 3e3, "cw": 200.0}
KINDS = (*DIGITAL, *ANALOGUE_WIDTHS_HZ)

_FAINT_DBHZ = 41.0
"""A weaker signal's rows may fall under the scorer's own limit, by keying or fading."""

Keys = dict[str, Any]


class Station(NamedTuple):
    keys: Keys
    """Those of a scene's signal."""
    labels: list[Keys]
    """As the scorer takes them."""


def _modulation(random: np.random.Generator, kind: str, width_hz: float) -> Keys:
    subcarriers, index = int(random.choice([16, 52, 128])), random.uniform(0.6, 1.4)
    baud = width_hz / 2.2
    return {
        "bpsk": {"modulation": "psk", "baud": width_hz / 1.3, "rolloff": random.uniform(0.2, 0.8)},
        "qpsk": {"modulation": "psk", "baud": width_hz / 1.3, "levels": 4},
        "manchester": {"modulation": "psk", "baud": width_hz / 2.8, "manchester": True},
        "fsk": {"modulation": "fsk", "baud": baud, "deviation_hz": index * baud / 2, "bt": 1},
        "slow fsk": {
            "modulation": "fsk",
            "baud": width_hz / log_uniform(random, 5, 30),
            "deviation_hz": width_hz / 2.8,
        },
        "4fsk": {"modulation": "fsk", "baud": baud, "deviation_hz": baud / 2.5, "levels": 4},
        "msk": {"modulation": "msk", "baud": width_hz / 1.2, "bt": 0.5},
        "ofdm": {
            "modulation": "ofdm",
            "baud": max(1, width_hz / subcarriers / 1.25),
            "subcarriers": subcarriers,
        },
        "ook": {"modulation": "ook", "baud": width_hz / 6},
        "fm": {"modulation": "fm", "deviation_hz": random.uniform(1500, 5000)},
        "am": {"modulation": "am"},
        "ssb": {"modulation": "ssb"},
        "cw": {"modulation": "cw", "wpm": random.uniform(12, 30)},
    }[kind]


def _timing(random: np.random.Generator, baud: float | None) -> tuple[Keys, list[float]]:
    """The keys of a signal that stays on, of an over or of bursts; and the time of each start."""
    way = random.integers(3 if baud else 2)
    if way == 0:
        return {}, [0.0]
    if way == 1:
        start_s = random.uniform(0.3, 2)
        return {"start_s": start_s, "length_s": random.uniform(1.5, 3.5)}, [start_s]
    length_s = min(0.6, max(log_uniform(random, 0.02, 0.6), 60 / baud))
    start_s, every_s = random.uniform(0.1, 1), length_s + random.uniform(0.15, 1.2)
    keys = {"start_s": start_s, "length_s": length_s, "every_s": every_s}
    return keys, np.arange(start_s, SECONDS, every_s).tolist()


def station(random: np.random.Generator, kind: str, offset_hz: float, width_hz: float) -> Station:
    """One of 10 to 42 dB over the noise in its band, which may fade or drift."""
    keys = _modulation(random, kind, width_hz)
    timing, starts_s = _timing(random, keys.get("baud"))
    cn0_dbhz = random.uniform(10, 42) + 10 * math.log10(width_hz)
    carrier_hz = offset_hz - (kind == "ssb") * width_hz / 2
    keys |= timing | {"frequency_hz": CENTER_HZ + carrier_hz, "cn0_dbhz": cn0_dbhz}
    if random.random() < 0.25:
        keys |= {"fading_hz": log_uniform(random, 0.1, 1), "fading_steady_share": 0.8}
    if random.random() < 0.2:
        keys["drift_hz_per_s"] = random.uniform(-1, 1) * min(50, width_hz / 50)
    reach_hz = width_hz / (2 if kind == "ssb" else 4) + 20
    reach_hz += SECONDS * abs(keys.get("drift_hz_per_s", 0))
    length_s = timing.get("length_s", SECONDS)
    label = {
        "low_hz": offset_hz - reach_hz,
        "high_hz": offset_hz + reach_hz,
        "cover": 0.4 if kind in ("ssb", "cw") else 0.7,
        "faint": kind == "cw" or cn0_dbhz < _FAINT_DBHZ,
    }
    spans = [{"start_s": start_s, "end_s": start_s + length_s} for start_s in starts_s]
    return Station(keys, [label | span | {"optional": span["end_s"] > SECONDS} for span in spans])


def _faults(random: np.random.Generator, rate_hz: float) -> list[Keys]:
    """Static, AGC, and the line and image of a radio that mixes to 0 Hz."""
    density_dbfs = Radio().noise_dbfs_per_hz
    agc_dbfs = density_dbfs + 10 * math.log10(rate_hz) + random.uniform(3, 15)
    faults = [
        {"crashes_per_s": 1, "crash_db": random.uniform(15, 30)},
        {"agc_dbfs": agc_dbfs, "agc_s": log_uniform(random, 0.01, 0.3)},
        {"dc_dbfs": density_dbfs + random.uniform(35, 55), "iq_gain_db": random.uniform(0, 0.3)},
    ]
    return [fault if random.random() < 0.25 else {} for fault in faults]


def _recording(
    name: str, seed: int, rate_hz: float, stations: list[Station], radio: Keys
) -> field.Recording:
    signals = [each.keys for each in stations]
    scene = {"rate_hz": rate_hz, "center_hz": CENTER_HZ, "seed": seed, "radio": radio}
    samples = render(Scene.model_validate(scene | {"signals": signals}), SECONDS)
    centre = {"start_s": 0, "end_s": SECONDS, "low_hz": -2, "high_hz": 2, "optional": True}
    entry = {"signals": [label for each in stations for label in each.labels] + [centre]}
    return field.Recording(f"{name} {seed}", entry, samples, StreamInfo(rate_hz=rate_hz))


def channel(seed: int) -> field.Recording:
    random, kind = np.random.default_rng([1, seed]), KINDS[seed % len(KINDS)]
    rate_hz = round(log_uniform(random, 24e3 if kind == "fm" else 12e3, 200e3), -2)
    width_hz = ANALOGUE_WIDTHS_HZ.get(kind, rate_hz * log_uniform(random, 0.03, 0.6))
    passband = random.choice([1, random.uniform(0.75, 0.9)])
    offset_hz = random.uniform(-0.45, 0.45) * max(0, passband * rate_hz - 1.2 * width_hz)
    radio = {"passband": passband, "transition": 0.05, "stopband_db": random.uniform(25, 70)}
    for fault in _faults(random, rate_hz):
        radio |= fault
    return _recording(kind, seed, rate_hz, [station(random, kind, offset_hz, width_hz)], radio)


def audio(seed: int) -> field.Recording:
    random, kinds = np.random.default_rng([2, seed]), (*DIGITAL, "ssb", "cw")
    rate_hz = float(random.choice([8000, 11025, 12000, 22050, 44100, 48000]))
    kind, top_hz = kinds[seed % len(kinds)], min(0.45 * rate_hz, random.choice([3e3, 3e3, 6e3]))
    width_hz = ANALOGUE_WIDTHS_HZ.get(kind, (top_hz - 300) * log_uniform(random, 0.02, 0.8))
    lowest_hz, highest_hz = 300 + width_hz / 2, top_hz - width_hz / 2
    offset_hz = 1600.0 if kind == "ssb" else random.uniform(lowest_hz, highest_hz)
    static, agc, _ = _faults(random, rate_hz)
    radio = static | agc | {"passband_hz": (250, top_hz + 50), "stopband_db": 55}
    radio["transition"] = max(0.005, 200 / rate_hz)
    heard = _recording(kind, seed, rate_hz, [station(random, kind, offset_hz, width_hz)], radio)
    return heard._replace(samples=heard.samples.real.copy())


def raster(seed: int) -> field.Recording:
    random = np.random.default_rng([3, seed])
    step_hz, count = random.choice([12.5e3, 25e3]), int(random.integers(3, 7))
    stations = []
    for place in np.arange(count) - count / 2 + 0.7:
        kind = str(random.choice(KINDS))
        width_hz = ANALOGUE_WIDTHS_HZ.get(kind, step_hz * random.uniform(0.18, 0.6))
        stations.append(station(random, kind, place * step_hz, width_hz))
    rate_hz = step_hz * (count + 1.3)
    static, _, mixer = _faults(random, rate_hz)
    return _recording("raster", seed, rate_hz, stations, static | mixer)


def pileup(seed: int) -> field.Recording:
    random, rate_hz = np.random.default_rng([5, seed]), 12e3
    offsets_hz = 300 + np.cumsum(random.uniform(150, 600, 12))
    stations = [station(random, "cw", hz, 60) for hz in offsets_hz[offsets_hz < 2800].tolist()]
    radio = {"passband_hz": (250, 3050), "stopband_db": 55, "transition": 200 / rate_hz}
    heard = _recording("pileup", seed, rate_hz, stations, radio)
    return heard._replace(samples=heard.samples.real.copy())


SCENES: dict[str, Callable[[int], field.Recording]] = {
    "channel": channel,
    "audio": audio,
    "raster": raster,
    "pileup": pileup,
    "ism": ism_band,
}


def scores(scene: str, seeds: range) -> list[Any]:
    return [field.score(each, each.measure()) for each in map(SCENES[scene], seeds)]


@click.command(help=__doc__)
@click.option("--seed", default=0, help="The first of the seeds (0).")
@click.option("--scenes", default=260, help="How many of each sort (260).")
def main(seed: int, scenes: int) -> None:
    logging.disable(logging.WARNING)
    rows = []
    for scene in SCENES:
        each = scores(scene, range(seed, seed + scenes))
        worst = ", ".join(score.name for score in sorted(each, key=lambda s: s.grade)[:4])
        right = f"{sum(score.right for score in each)} of {scenes}"
        rows.append([scene, f"{np.mean([score.grade for score in each]):.3f}", right, worst])
    print_table(["Scene", "Grade", "Wholly right", "The worst, by seed"], rows)


if __name__ == "__main__":
    main()
