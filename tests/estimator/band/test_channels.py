"""One signal is one track, whatever it is and whatever lies beside it."""

import numpy as np
import pytest

from benchmarks import channels, field
from tests.estimator.band.test_real_air import measure, on_air, shown
from tests.support import noise, tone

RATE_HZ = 12_000
DENSITY_DB = -90


@pytest.mark.skipif(not field.FOLDER.exists(), reason=f"the scorer is not in {field.FOLDER}")
@pytest.mark.parametrize(
    ("scene", "count", "least_grade"),
    [
        ("channel", 52, 0.94),
        ("audio", 66, 0.91),
        ("raster", 20, 0.95),
        ("ism", 30, 0.9),
        ("pileup", 30, 0.78),
    ],
)
def test_the_pooled_grade_of_random_scenes(scene, count, least_grade):
    scores = channels.scores(scene, range(count))
    faulty = [each.name for each in scores if not each.right]
    assert np.mean([each.grade for each in scores]) >= least_grade, faulty


def stations(readings):
    return [row for row in shown(readings) if "dc" not in row.flags]


@pytest.mark.parametrize("seed", range(3))
def test_a_station_beside_a_stronger_one_is_not_its_splatter(seed):
    strong = {"frequency_hz": -6000, "cn0_dbhz": 78, "modulation": "psk", "baud": 5500}
    weak = {"frequency_hz": 3000, "cn0_dbhz": 62, "modulation": "psk", "baud": 5000, "levels": 4}
    rows = shown(on_air([strong, weak], 3, seed=seed)[1])
    assert [round(row.offset_hz, -1) for row in rows] == [-6000, 3000] * 3


@pytest.mark.parametrize(
    ("keys", "dc_dbfs"),
    [
        ({"frequency_hz": -1286, "cn0_dbhz": 45, "modulation": "msk", "baud": 2500}, -54),
        ({"frequency_hz": -3281, "cn0_dbhz": 59, "modulation": "psk", "baud": 16_000}, -53),
    ],
    ids=["at its edge", "within it"],
)
def test_the_radios_line_neither_hides_nor_pulls_a_signal(keys, dc_dbfs):
    rows = stations(on_air([keys], 4, radio={"dc_dbfs": dc_dbfs})[1])
    assert [row.offset_hz for row in rows] == pytest.approx([keys["frequency_hz"]] * 4, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_voice_about_the_centre_is_one_signal(seed):
    voice = {"frequency_hz": -1254, "cn0_dbhz": 75, "modulation": "ssb"}
    rows = shown(on_air([voice], 6, RATE_HZ, seed)[1])
    assert len({row.track for row in rows}) == 1
    assert sum(row.duration_s for row in rows) > 4


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_short_packet_is_no_crash(seed):
    packets = {"start_s": 0.3, "length_s": 0.044, "every_s": 0.7}
    keys = {"frequency_hz": -2000, "cn0_dbhz": 72, "modulation": "psk", "levels": 4, "baud": 1560}
    rows = shown(on_air([keys | packets], 3, 8800, seed)[1])
    assert [row.t_s for row in rows] == pytest.approx(0.322 + 0.7 * np.arange(4), abs=0.01)


def carrier(seconds, offset_hz, cn0_dbhz):
    return tone(RATE_HZ, seconds, offset_hz, 10 ** ((cn0_dbhz + DENSITY_DB) / 20))


@pytest.mark.parametrize("seed", range(4))
def test_a_meteors_echo_over_a_faint_carrier_is_a_sharp_burst(seed):
    since_s = np.arange(4 * RATE_HZ) / RATE_HZ - 2.4
    echo = carrier(4, 985, 48) * (since_s / 0.01).clip(0, 1) * np.exp(-since_s.clip(0) / 0.1)
    samples = echo + carrier(4, 1025, 28) + noise(RATE_HZ, 4, DENSITY_DB, seed)
    (row,) = (row for row in shown(measure(samples, RATE_HZ)) if row.kind == "burst")
    assert abs(row.offset_hz - 985) < 4 * row.sigma_hz < 2


@pytest.mark.parametrize("offset_hz", np.linspace(700, 701, 6))
def test_two_elements_at_the_ends_of_a_gate_give_the_right_cycle(offset_hz):
    t_s = np.arange(3 * RATE_HZ) / RATE_HZ
    elements_s = (0.1, 0.25), (0.4, 0.85), (1.0, 1.15), (1.88, 2.0), (2.15, 2.6), (2.75, 2.9)
    keyed = sum((start_s <= t_s) & (t_s < end_s) for start_s, end_s in elements_s)
    samples = carrier(3, offset_hz, 45) * keyed + noise(RATE_HZ, 3, DENSITY_DB, 0)
    rows = shown(measure(samples, RATE_HZ))
    assert len(rows) >= 3
    assert all(abs(row.offset_hz - offset_hz) < 4.5 * row.sigma_hz for row in rows)


def test_noise_that_an_agc_turns_down_for_most_of_a_gate_gives_no_stations():
    over = {"start_s": 1.26, "length_s": 2, "modulation": "psk", "baud": 3000}
    radio = {"agc_dbfs": -50, "agc_s": 0.05}
    readings = on_air([{"frequency_hz": 9000, "cn0_dbhz": 78} | over], 3, radio=radio)[1]
    assert {round(row.offset_hz, -2) for row in shown(readings)} == {9000}


@pytest.mark.parametrize("seed", range(4))
def test_a_packet_whose_keying_lines_stand_apart_is_measured_at_its_tone(seed):
    packet = {"modulation": "ook", "baud": 5426, "start_s": 0.775, "length_s": 0.031}
    readings = on_air([{"frequency_hz": 6919, "cn0_dbhz": 86} | packet], 1, 250_000, seed)[1]
    row = max(shown(readings), key=lambda row: row.power_dbfs)
    assert abs(row.offset_hz - 6919) < 4 * row.sigma_hz < 10
