"""The labelled real recordings. Floors are pooled over seeds, and may only rise."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.signal

from benchmarks import field
from subbin.receiver import Meter

pytestmark = pytest.mark.skipif(
    not field.FOLDER.exists(), reason=f"the real recordings are not in {field.FOLDER}"
)


@cache
def measured(folder, gate_s):
    return [(each, each.measure(gate_s=gate_s)) for each in field.recordings(folder)]


@pytest.mark.parametrize(
    ("folder", "gate_s", "least_grade"),
    [("survey", 1, 0.84), ("bands", 1, 0.92), ("bands", 10, 0.89), ("packets", 1, 0.97)],
)
def test_the_pooled_grade(folder, gate_s, least_grade):
    scores = field.pooled_scores(folder, (1, 2, 3), gate_s)
    faulty = [each.name for each in scores if not each.right]
    assert np.mean([each.grade for each in scores]) >= least_grade, faulty


def started_late(name, late_s):
    """A recording without its start, which moves every frame's edge, and its readings."""
    folder = "packets" if (field.FOLDER / "packets" / name).exists() else "bands"
    whole = next(each for each, _ in measured(folder, 1) if each.name.endswith(name))
    cut = whole.started_late(late_s)
    return cut, cut.measure()


@pytest.mark.parametrize(
    ("name", "late_s"),
    [
        pytest.param("F1JEK_iq.wav", 0.3, id="a crash rings at the passband's edge"),
        pytest.param("gr01.wav", 0.43, id="a signal's end raises the passband"),
        pytest.param("gr01.wav", 0.6, id="a signal's start waits for the next frame"),
        pytest.param("delfic3.wav", 0.75, id="a crash lies on a signal"),
        pytest.param("picsat_9k6.wav", 0.9, id="a wide signal is on from the first sample"),
        pytest.param("auriol-b.cu8", 0.013, id="clipping rectifies a packet"),
        pytest.param("cardin-a.cu8", 0.21, id="a harmonic crosses a frame's edge"),
    ],
)
def test_a_file_is_right_wherever_its_frames_fall(name, late_s):
    assert field.score(*started_late(name, late_s)).right


def test_the_stop_band_is_not_taken_for_the_noise_under_a_signal():
    cut, readings = started_late("picsat_9k6.wav", 0.9)
    hz, density = scipy.signal.welch(cut.samples[:48_000], cut.info.rate_hz, nperseg=256)
    noise = density[(hz > 1500) & (hz < 3500)].mean()
    cn0_dbhz = 10 * np.log10((density - noise)[(hz > 4e3) & (hz < 20e3)].sum() * hz[1] / noise)
    assert readings[0].cn0_dbhz == pytest.approx(cn0_dbhz, abs=3)


@pytest.mark.parametrize(
    ("name", "late_s"), [("ft8-quiet.wav", 0), ("ft8-websdr.wav", 0.5), ("ft8-websdr.wav", 0.6)]
)
def test_ft8_stations_are_not_summed_into_one_wide_signal(name, late_s):
    rows = [row for row in started_late(name, late_s)[1] if row.kind == "modulated"]
    wide = [row for row in rows if row.bandwidth_hz > 300 and not row.is_echo]
    assert len(rows) > 10
    assert not [row for row in wide if row.modulation or 2 < row.t_s < 13]


def test_a_station_in_a_crowd_without_gaps_is_found():
    assert not field.score(*started_late("ft8-busy.wav", 0.3)).missed


def test_one_odd_frame_does_not_make_a_signal_of_the_passband():
    readings = next(field.recordings("survey", "wspr")).variant(403).measure()
    assert not [row for row in readings if row.kind == "modulated" and row.cn0_dbhz > 45]


def test_the_passband_is_found_above_two_stop_bands():
    readings = next(rows for each, rows in measured("survey", 1) if each.name == "aero-600.ogg")
    channel = [row for row in readings if 930 < (row.offset_hz or 0) < 1180]
    assert len(channel) >= 77
    assert np.median([row.symbol_rate_bd or 0 for row in channel]) == pytest.approx(600, abs=1)


@pytest.mark.parametrize("rate_hz", [0.96e6, 1.5e6, 1.92e6, 2.88e6])
def test_a_cell_is_one_signal_however_its_frames_lie_to_the_blocks(rate_hz):
    cell = next(field.recordings("survey", "lte-tdd"))
    readings = cell._replace(info=replace(cell.info, rate_hz=rate_hz)).measure()
    rows = [row for row in readings if not row.is_echo]
    assert len({row.track for row in rows}) <= 3
    assert max(row.bandwidth_hz or 0 for row in rows) > 0.8 * rate_hz


def test_stations_that_start_together_are_told_apart_at_once():
    rows = [row for row in started_late("ft8-busy.wav", 0)[1] if row.t_s == 1.5]
    assert len(rows) > 10
    assert max(row.bandwidth_hz or 0 for row in rows if not row.is_echo) < 200


# The regions that still lack a row, all within 3 dB of the threshold. These may only go.
LEFT_WITHOUT_A_ROW = {
    "chuango-c.cu8": 1,  # A lone pulse 17 ms before its packet.
    "ec3k-b.cu8": 1,  # The transmitter's start, 6 ms before its packet.
    "ft8-quiet.wav": 2,  # The passband's edge moves.
    "fst4.wav": 1,  # A click beside a strong station.
}


@pytest.mark.parametrize("folder", ["packets", "bands"])
def test_no_region_well_above_the_noise_is_left_without_a_row(folder):
    for each, readings in measured(folder, 1):
        left = field.unexplained(each.samples, each.info.rate_hz, readings)
        assert len(left) <= LEFT_WITHOUT_A_ROW.get(each.name, 0), (each.name, left)
        assert all(db < field.WELL_ABOVE_DB + 3 for _, _, db in left), (each.name, left)


@pytest.mark.parametrize("burst", [False, True], ids=["tone", "burst"])
def test_a_planted_signal_is_found_with_a_true_error_bar(burst):
    random = np.random.default_rng(7)
    planted = [field.plant(each, random, burst) for each in field.recordings("packets")]
    planted = [each for each in planted if each]
    errors = np.array([each.sigmas for each in planted if each.found])
    assert len(planted) > 30
    assert len(errors) >= len(planted) - 1
    assert np.mean(abs(errors) < 1.96) > 0.85


def test_what_clipping_makes_is_flagged_and_names_its_parent():
    readings = next(rows for each, rows in measured("packets", 1) if each.name == "upm-b.cu8")
    packets = [row for row in readings if row.kind == "burst" and not row.is_echo]
    # Clipping I and Q turns a tone at f into one at -3f, which wraps around the band.
    third_hz = 250e3 - 3 * packets[0].offset_hz
    products = [row for row in readings if abs((row.offset_hz or 0) - third_hz) < 1000]
    products = [row for row in products if row.kind == "burst"]
    assert len(products) == len(packets) == 3
    assert all("product" in row.flags and row.parent == packets[0].track for row in products)


def test_a_loran_station_is_one_track_with_its_repetition_rate():
    readings = next(rows for each, rows in measured("bands", 1) if "G4FUI" in each.name)
    rows = [row for row in readings if row.kind != "event" and not row.is_echo]
    assert len({row.track for row in rows}) == 1
    # The file ends with two groups of pulses, which are too few to show a rate.
    assert [row.spacing_hz for row in rows[:10]] == pytest.approx([1 / 0.06731] * 10, abs=0.03)


@pytest.mark.parametrize(("channel", "hour"), [(6, 9), (3, 2)])
def test_a_time_station_that_the_ionosphere_spreads_has_a_periodograms_levels(channel, hour):
    day = field.read_whole(field.FOLDER.parent / "recordings/grape/ch0_G4HZX", channel=channel)[0]
    samples = day[hour * 36_000 :][:108_000]
    samples /= 2 * abs(samples).max()
    taper = np.hanning(600)
    density = abs(np.fft.fft(samples.reshape(180, 600) * taper)) ** 2 / (10 * taper @ taper)
    # The skirts leave no flat floor, so the noise lies between the quietest hertz and the median.
    hertz = np.fft.fftshift(density, 1)[:, 30:-30].reshape(180, -1, 60).mean(2)
    floor, median = hertz.min(1), np.median(hertz, 1)
    power = 10 * (density.mean(1) - floor)

    meter = Meter(rate_hz=10, gate_s=60)
    rows = [row for row in meter.push(samples) + meter.finish() if row.kind != "event"]
    strongest = {int(row.t_s // 60): row for row in sorted(rows, key=lambda row: row.power_dbfs)}
    minutes = sorted(strongest)
    heard = np.array([(strongest[m].power_dbfs, strongest[m].cn0_dbhz) for m in minutes]).T
    assert len(minutes) > 170
    assert np.mean(abs(heard[0] - 10 * np.log10(power[minutes])) < 3) > 0.97
    least, most = (10 * np.log10((power / each)[minutes]) for each in (median, floor))
    assert np.mean((least - 1 < heard[1]) & (heard[1] < most + 1)) > 0.95


@pytest.mark.filterwarnings("error")
def test_no_gate_fails_where_one_sender_follows_another_on_its_frequency():
    samples = np.concatenate([each.samples for each in field.recordings("packets")] * 2)
    meter = Meter(rate_hz=2.4e6)
    assert sum(row.kind == "burst" for row in meter.push(samples) + meter.finish()) > 100
