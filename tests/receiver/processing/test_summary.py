import numpy as np
import pytest

from subbin.receiver import Marker, Meter, Reading
from subbin.receiver.processing.summary import Summary
from tests.support import bound_hz, noise, tone

RATE_HZ = 4000


def summed(*pieces, **options):
    meter, summary = Meter(rate_hz=RATE_HZ, **options), Summary()
    for piece in pieces:
        summary.write(meter.mark(piece) if isinstance(piece, Marker) else meter.push(piece))
    summary.write(meter.finish())
    return summary.rows()


@pytest.mark.parametrize("duration_s", [3, 30])
def test_steady_carriers_reach_the_bound_of_the_whole_input(duration_s):
    random = np.random.default_rng(duration_s)
    offsets_hz = np.linspace(-1700, 1700, 40) + random.uniform(-20, 20, 40)
    samples = noise(RATE_HZ, duration_s, seed=duration_s)
    for offset_hz in offsets_hz:
        samples += tone(RATE_HZ, duration_s, offset_hz, 0.01, random.uniform(0, 6), 0.01)
    rows = summed(samples)
    errors_hz = [row.frequency_hz for row in rows] - offsets_hz - 0.01 * duration_s / 2
    bound = bound_hz(40, duration_s)
    assert np.sqrt(np.mean(errors_hz**2)) == pytest.approx(bound, rel=0.3)
    assert np.median([row.sigma_hz for row in rows]) == pytest.approx(bound, rel=0.1)
    assert {row.count for row in rows} == {duration_s}


def test_phase_is_kept_through_more_gates_than_are_held():
    (row,) = summed(tone(RATE_HZ, 60, 777.7) + noise(RATE_HZ, 60), gate=0.1, band="700:800")
    assert row.count == 600
    assert row.sigma_hz == pytest.approx(bound_hz(60, 60), rel=0.3)
    assert abs(row.frequency_hz - 777.7) < 4 * row.sigma_hz


def test_a_wandering_carrier_gives_its_mean_and_a_sigma_from_the_scatter():
    t_s = np.arange(40 * RATE_HZ) / RATE_HZ
    hz = 500 + 0.5 * np.sin(2 * np.pi * t_s / 9)
    (row,) = summed(0.1 * np.exp(2j * np.pi * np.cumsum(hz) / RATE_HZ) + noise(RATE_HZ, 40))
    assert row.frequency_hz == pytest.approx(hz.mean(), abs=0.02)
    assert 0.35 / np.sqrt(40) < row.sigma_hz < 0.35
    assert "unstable" in row.flags


def test_phase_is_not_trusted_across_a_gap():
    first, second = (
        tone(RATE_HZ, 5, 300, phase_rad=p) + noise(RATE_HZ, 5, seed=s)
        for s, p in enumerate([0, 0.05])
    )
    (row,) = summed(first, Marker("gap", skipped_samples=RATE_HZ), second)
    assert row.sigma_hz == pytest.approx(bound_hz(60, 5) / np.sqrt(2), rel=0.5)
    assert abs(row.frequency_hz - 300) < 4 * row.sigma_hz


@pytest.mark.parametrize("ppm", [-35.5, 80])
def test_a_fixed_calibration_keeps_the_gain_from_phase(ppm):
    (row,) = summed(tone(RATE_HZ, 20, -640) + noise(RATE_HZ, 20), center="100M", ppm=ppm)
    assert row.frequency_hz == pytest.approx((100e6 - 640) * (1 + ppm / 1e6), abs=2e-5)


def gate(t_s, hz, kind="carrier", **fields):
    usual = {"duration_s": 1.0, "sigma_hz": 0.01, "power_dbfs": -30.0, "cn0_dbhz": 50.0}
    return Reading(t_s=t_s, kind=kind, track=7, frequency_hz=hz, offset_hz=hz, **usual | fields)


def rows_of(readings):
    summary = Summary()
    for reading in readings:
        summary.write([reading])
    return summary.rows()


def places(rows):
    return [(pytest.approx(row.frequency_hz, abs=0.02), row.count) for row in rows]


@pytest.mark.parametrize("count", [2, 6, 3000])
@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize(
    ("kind", "width_hz"), [("carrier", None), ("burst", 10), ("modulated", 10)]
)
def test_two_stations_in_one_track_are_two_rows(count, in_turn, kind, width_hz):
    upper = np.arange(count) % 2 if in_turn else np.arange(count) >= count / 2
    hz = 1000 + 20 * upper + np.random.default_rng(0).normal(0, 0.003, count)
    readings = [gate(n + 0.5, hz[n], kind, bandwidth_hz=width_hz) for n in range(count)]
    assert places(rows_of(readings)) == [(1000, count // 2), (1020, count // 2)]


def test_a_vague_row_does_not_join_two_stations():
    readings = [gate(n + 0.5, 1000 if n < 5 else 1020) for n in range(11)]
    readings[5] = gate(5.5, 1009, sigma_hz=8.0)
    assert places(rows_of(readings)) == [(1000, 6), (1020, 5)]


def test_a_gap_does_not_join_two_stations():
    readings = [gate(n + 0.5, 1000 if n < 3 else 1020, phase_rad=0.0) for n in range(6)]
    readings.append(Reading(t_s=6.0, kind="event", flags=("gap",)))
    assert places(rows_of(readings)) == [(1000, 3), (1020, 3)]


@pytest.mark.parametrize("count", [9, 1001])
@pytest.mark.parametrize(("kind", "drift"), [("carrier", -20.0), ("burst", None)])
def test_a_smooth_drift_is_one_row_across_its_pauses(count, kind, drift):
    times_s = 5.0 * np.arange(count)
    (row,) = rows_of([gate(t_s, -20 * t_s, kind, drift_hz_per_s=drift) for t_s in times_s])
    assert row.count == count
    # Bursts give their mean, which weighs the sums of a long input only roughly alike.
    assert row.frequency_hz == pytest.approx(-20 * row.t_s, rel=1e-6 if drift else 0.01)


@pytest.mark.parametrize("seed", range(30))
def test_every_row_lies_where_a_reading_lay_and_none_is_lost(seed):
    random = np.random.default_rng(seed)
    count, stations_hz = random.integers(2, 12), random.uniform(0, 100, 3)
    sigmas_hz = 10 ** random.uniform(-3, 0, count)
    hz = random.choice(stations_hz, count) + random.normal(0, sigmas_hz)
    times_s = np.cumsum(random.integers(1, 30, count))
    rows = rows_of([gate(times_s[n], hz[n], sigma_hz=sigmas_hz[n]) for n in range(count)])
    assert sum(row.count for row in rows) == count
    for row in rows:
        assert (abs(hz - row.frequency_hz) < 4 * sigmas_hz + 0.3).any()


@pytest.mark.parametrize(
    ("centre_hz", "kinds"), [(2005, ["modulated"]), (2300, ["carrier", "modulated"])]
)
def test_a_tone_is_part_of_a_wide_signal_only_at_its_centre(centre_hz, kinds):
    tones = [gate(n + 0.5, 2000) for n in range(6)]
    wide = {"kind": "modulated", "sigma_hz": 10.0, "bandwidth_hz": 3000.0}
    rows = rows_of(tones + [gate(n + 0.5, centre_hz, **wide) for n in range(6, 9)])
    assert [row.kind for row in rows] == kinds


@pytest.mark.parametrize("overs", [3, 60])
def test_two_radios_that_take_turns_on_a_channel_are_two_rows(overs):
    random, readings = np.random.default_rng(overs), []
    fm = {"kind": "modulated", "sigma_hz": 8.0, "bandwidth_hz": 4500.0}
    for start_s in range(0, 30 * overs, 30):
        readings += [gate(start_s + n, random.normal(6250, 8), **fm) for n in range(8)]
        readings += [gate(start_s + n, random.normal(7150, 8), **fm) for n in range(15, 20)]
    rows = rows_of(readings)
    assert [row.frequency_hz for row in rows] == pytest.approx([6250, 7150], abs=8)
    assert [row.count for row in rows] == [8 * overs, 5 * overs]


def test_one_radios_sidebands_do_not_move_another_radio():
    skirts = {"sigma_hz": 2000.0, "bandwidth_hz": 7000.0, "flags": ("sideband",)}
    readings = [gate(n, 6250, "modulated", **skirts) for n in range(4)]
    readings += [
        gate(n, 7150, "modulated", sigma_hz=8.0, bandwidth_hz=4500.0) for n in range(9, 19)
    ]
    assert places(row for row in rows_of(readings) if not row.is_echo) == [(7150, 10)]


def test_meteor_pings_in_an_aircrafts_track_keep_their_own_rows():
    aircraft = {"drift_hz_per_s": -3.0, "power_dbfs": -52.0}
    readings = [gate(n + 0.5, 1058.5 - 3 * n, **aircraft) for n in range(7, 43) if n != 19]
    readings += [
        gate(3.3, 1010, "burst", duration_s=0.2, sigma_hz=0.5, bandwidth_hz=500.0),
        gate(19.5, 1020, power_dbfs=-36.0),
        gate(50.4, 995, "burst", duration_s=0.13, sigma_hz=0.1, bandwidth_hz=150.0),
    ]
    rows = rows_of(sorted(readings, key=lambda reading: reading.t_s))
    assert places(rows) == [(1060 - 3 * 25, 35), (995, 1), (1010, 1), (1020, 1)]


def test_neighbouring_ft8_stations_in_one_track_are_not_averaged():
    hops_hz = np.random.default_rng(0).uniform(-6, 6, 12)
    ft8 = {"kind": "modulated", "sigma_hz": 3.0, "bandwidth_hz": 100.0}
    readings = [gate(n, (1310 if n < 6 else 1355) + hops_hz[n], **ft8) for n in range(12)]
    assert [row.frequency_hz for row in rows_of(readings)] == pytest.approx([1310, 1355], abs=6)


@pytest.mark.parametrize("kinds", ["bmm", "mbm", "mmb", "bbb"])
def test_a_pagers_row_covers_its_short_and_long_pages(kinds):
    page = {"sigma_hz": 0.5, "bandwidth_hz": 10_800.0}
    names = [{"b": "burst", "m": "modulated"}[letter] for letter in kinds]
    (row,) = rows_of([gate(1.5 + 3 * n, 37_500, kind, **page) for n, kind in enumerate(names)])
    assert (row.t_s, row.duration_s, row.count) == (4.5, 7, 3)


def test_a_reading_that_missed_the_carrier_does_not_move_those_that_found_it():
    found = [(37_500, 0.01), (37_384, 110), (37_500, 0.02), (37_500, 0.01)]
    (row,) = rows_of([
        gate(n, hz, "modulated", sigma_hz=sigma_hz, bandwidth_hz=10_800.0)
        for n, (hz, sigma_hz) in enumerate(found)
    ])  # fmt: skip
    assert row.frequency_hz == pytest.approx(37_500, abs=0.1)


@pytest.mark.parametrize("count", [4, 1000])
def test_a_row_keeps_what_most_of_its_readings_say(count):
    fsk = {"modulation": "fsk", "symbol_rate_bd": 1200.0, "shift_hz": 1000.0}
    msk = {"modulation": "msk", "symbol_rate_bd": 9600.0, "shift_hz": 4800.0}
    same = {"parent": 3, "spacing_hz": 50.0, "nominal_hz": 999.0, "label": "A", "flags": ("image",)}
    found = [msk, {}] + [fsk] * (count - 2)
    (row,) = rows_of([gate(n + 0.5, 1000, "burst", **same, **found[n]) for n in range(count)])
    assert {name: getattr(row, name) for name in fsk | same} == fsk | same


def test_what_is_one_kind_of_echo_and_then_another_stays_hidden():
    flags = [("image",), ("sideband",), ("image",), ("product",), ()]
    (row,) = rows_of([gate(n + 0.5, 1000, flags=flags[n]) for n in range(5)])
    assert row.flags == ("image",)


@pytest.mark.parametrize(
    ("second_s", "second_hz", "counts"),
    [(30, 1002, [16]), (30, 1900, [8, 8]), (4, 1002, [8, 8])],
    ids=["the same station", "another frequency", "on at once"],
)
def test_a_station_that_comes_back_on_a_new_track_is_one_row(second_s, second_hz, counts):
    summary = Summary()
    levels = {"sigma_hz": 5.0, "power_dbfs": -30.0, "cn0_dbhz": 70.0, "bandwidth_hz": 4500.0}
    for track, start_s, hz in ((1, 0, 1000.0), (2, second_s, second_hz)):
        place = {"track": track, "frequency_hz": hz, "offset_hz": hz, "duration_s": 1.0}
        times_s = start_s + 0.5 + np.arange(8)
        summary.write(
            [Reading(time=None, t_s=t_s, kind="modulated", **place, **levels) for t_s in times_s]
        )
    assert [row.count for row in summary.rows()] == counts
