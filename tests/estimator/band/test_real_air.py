"""What real transmitters and receivers do, simulated so that the truth is known."""

import numpy as np
import pytest

from benchmarks.field import unexplained
from subbin.receiver import Meter
from subbin.receiver.sources.sim.render import render
from subbin.receiver.sources.sim.scene import Radio, Scene
from tests.support import noise, tone


def measure(samples, rate_hz, **options):
    meter = Meter(rate_hz=rate_hz, **options)
    return meter.push(samples.astype(np.complex64)) + meter.finish()


def on_air(signals, seconds, rate_hz=48_000, seed=0, radio=None, **options):
    """The samples and the readings. Frequencies are offsets from the centre."""
    moved = [{**signal, "frequency_hz": 1e8 + signal["frequency_hz"]} for signal in signals]
    scene = {"rate_hz": rate_hz, "center_hz": 1e8, "seed": seed, "radio": radio or {}}
    samples = render(Scene.model_validate({**scene, "signals": moved}), seconds)
    return samples, measure(samples, rate_hz, **options)


def shown(readings):
    return [row for row in readings if row.kind != "event" and not row.is_echo]


def harsh_scene(seed):
    random = np.random.default_rng(seed)
    rate_hz = float(random.choice([12e3, 48e3, 250e3]))
    width_hz = min(rate_hz / 12, 6000)

    def packets():
        length_s = random.uniform(0.02, 0.4)
        return {"start_s": random.uniform(0, 2), "length_s": length_s, "every_s": length_s + 0.5}

    kinds = [
        dict,
        lambda: {"modulation": "cw", "wpm": random.uniform(10, 30)},
        lambda: {"modulation": "am", "audio": "tone", "audio_hz": width_hz / 4},
        lambda: {"modulation": "psk", "baud": width_hz / 2},
        lambda: {"fading_hz": random.uniform(0.2, 2)},
        lambda: {"drift_hz_per_s": random.uniform(-100, 100)},
        packets,
        lambda: {"modulation": "ook", "baud": width_hz / 4, "chirp_hz": width_hz / 9, **packets()},
        lambda: (
            {"modulation": "fsk", "baud": width_hz / 5, "deviation_hz": width_hz / 4, "ones": 0.3}
            | packets()
        ),
    ]
    signals = [
        {"frequency_hz": place * rate_hz, "cn0_dbhz": random.uniform(45, 80)}
        | kinds[random.integers(len(kinds))]()
        for place in np.array([-0.3, -0.11, 0.16, 0.33]) + random.uniform(-0.02, 0.02, 4)
    ]
    faults = [
        {"agc_dbfs": -30},
        {"clip_dbfs": -30},
        {"spurs": 40},
        {"crashes_per_s": 2},
        {"dc_dbfs": -45, "iq_gain_db": 0.3},
        {"passband": 0.8, "transition": 0.02, "stopband_db": 50},
        {"zeros_s": [[1.3, 1.45]]},
    ]
    radio = {k: v for fault in faults if random.random() < 0.3 for k, v in fault.items()}
    return signals, 3, rate_hz, seed, radio


@pytest.mark.parametrize("seed", range(12))
def test_no_region_of_a_random_scene_is_left_without_a_row(seed):
    scene = harsh_scene(seed)
    samples, readings = on_air(*scene)
    assert not unexplained(samples, scene[2], readings)


@pytest.mark.parametrize("gate_s", [1, 10, 30])
def test_an_am_station_is_one_carrier_at_any_gate(gate_s):
    station = {"frequency_hz": -3985, "cn0_dbhz": 55, "modulation": "am"}
    rows = shown(on_air([station], 30, gate=gate_s)[1])
    assert [(row.kind, row.track) for row in rows] == [("carrier", rows[0].track)] * (30 // gate_s)


@pytest.mark.parametrize("gate_s", [10, 60])
def test_stations_that_share_a_channel_are_all_found_in_a_long_gate(gate_s):
    levels = {0.02: 62, -1.37: 50, 3.4: 42, -7.9: 30}
    fading = {"fading_hz": 0.01, "fading_steady_share": 0.8}
    stations = [{"frequency_hz": 1000 + hz, "cn0_dbhz": db, **fading} for hz, db in levels.items()]
    readings = on_air(stations, 60, 12_000, radio={"crashes_per_s": 0.3}, gate=gate_s)[1]
    for hz, level_dbhz in levels.items():
        rows = [row for row in shown(readings) if abs(row.offset_hz - 1000 - hz) < 0.1]
        assert len(rows) == 60 // gate_s
        # Not C/N0, whose noise includes the spread of a fading neighbour.
        density_dbfs = Radio().noise_dbfs_per_hz
        heard_dbhz = np.median([row.power_dbfs for row in rows]) - density_dbfs
        assert heard_dbhz == pytest.approx(level_dbhz, abs=6)


def test_dc_does_not_pull_a_wide_signal():
    sonde = {"modulation": "fsk", "baud": 4800, "deviation_hz": 32e3}
    signals = [{"frequency_hz": 18e3, "cn0_dbhz": 55, **sonde}]
    rows = shown(on_air(signals, 2, 250_000, radio={"dc_dbfs": -58})[1])
    assert [row.kind for row in rows if "dc" in row.flags] == ["carrier"] * 2
    wide = [row for row in rows if "dc" not in row.flags]
    assert len(wide) == 2
    assert all(abs(row.offset_hz - 18e3) < 4 * row.sigma_hz for row in wide)


def test_the_curve_of_doppler_is_in_a_morse_beacons_sigma():
    t_s = np.arange(12_000 * 30) / 12_000
    hz = 500 - 437e6 / 3e8 * 7500**2 * (t_s - 15) / np.hypot(600e3, 7500 * (t_s - 15))
    units = np.resize([int(bit) for bit in "10111011100011101010001010111000101000"], 501)
    key = np.convolve(units.repeat(720)[: len(t_s)], np.hanning(61) / 30, "same")
    beacon = 10 ** (-35 / 20) * key * np.exp(2j * np.pi * (np.cumsum(hz) - hz / 2) / 12_000)
    rows = shown(measure(beacon + noise(12_000, 30), 12_000))
    errors = [abs(row.offset_hz - np.interp(row.t_s, t_s, hz)) / row.sigma_hz for row in rows]
    assert (len(rows), len({row.track for row in rows})) == (30, 1)
    assert sorted(errors)[-2] < 3


@pytest.mark.parametrize(("baud", "shift_hz"), [(300, 850), (2400, 20e3), (9600, 60e3)])
def test_an_fsk_packet_with_few_ones_is_one_row(baud, shift_hz):
    keying = {"modulation": "fsk", "baud": baud, "deviation_hz": shift_hz / 2, "ones": 0.3}
    packet = {"frequency_hz": 21e3, "cn0_dbhz": 65, "start_s": 0.3, "length_s": 0.3, **keying}
    (row,) = shown(on_air([packet], 1, 250_000)[1])
    assert row.kind == "burst"
    assert abs(row.offset_hz - 21e3) < max(4 * row.sigma_hz, 0.002 * shift_hz)


@pytest.mark.parametrize("baud", [45, 100])
def test_slow_fsk_that_goes_on_is_one_row_a_gate(baud):
    keying = {"modulation": "fsk", "baud": baud, "deviation_hz": 425}
    rows = shown(on_air([{"frequency_hz": 11e3, "cn0_dbhz": 62, **keying}], 6, 32_000)[1])
    assert [(row.kind, row.track) for row in rows] == [("modulated", rows[0].track)] * 6


def test_the_mirror_of_an_fm_station_with_pauses_is_an_image():
    station = {"frequency_hz": 60e3, "cn0_dbhz": 85, "modulation": "fm", "deviation_hz": 15e3}
    readings = on_air([station], 4, 250_000, radio={"iq_gain_db": 0.5})[1]
    mirrored = [row for row in readings if row.offset_hz < 0]
    assert len(mirrored) >= 4
    assert all("image" in row.flags and row.parent for row in mirrored)


@pytest.mark.parametrize("rate_hz", [12_000, 250_000])
@pytest.mark.parametrize("crash_s", [0.001, 0.03])
def test_crashes_are_impulses_and_never_narrow_bursts(rate_hz, crash_s):
    radio = {"crashes_per_s": 3, "crash_s": crash_s, "passband": 0.7, "stopband_db": 50}
    readings = on_air([{"frequency_hz": 1000, "cn0_dbhz": 45}], 4, rate_hz, radio=radio)[1]
    assert {row.kind for row in shown(readings)} == {"carrier"}
    assert sum("impulse" in row.flags for row in readings) >= 3


def test_lines_that_are_evenly_spaced_are_one_comb():
    samples = noise(48_000, 1) + sum(
        tone(48_000, 1, 517.3 * n + 40, 0.01 * 0.97**n, n**2) for n in range(-12, 13)
    )
    readings = measure(samples, 48_000)
    (row,) = shown(readings)
    assert row.spacing_hz == pytest.approx(517.3, abs=0.01)
    assert {each.parent for each in readings if each is not row} <= {row.track}


def test_a_crowd_of_carriers_does_not_raise_the_floor():
    offsets_hz = 500 * (np.arange(-230, 230) + np.random.default_rng(0).uniform(0.3, 0.7, 460))
    spectrum = np.zeros(250_000, complex)
    spectrum[np.rint(offsets_hz[::4]).astype(int)] = 0.01 * np.exp(1j * offsets_hz[::4])
    samples = np.tile(np.fft.ifft(spectrum, norm="forward"), 3) + noise(250_000, 3)
    rows = [row for row in measure(samples, 250_000) if row.kind == "carrier"]
    assert len(rows) == 3 * 115
    assert [row.cn0_dbhz for row in rows] == pytest.approx([40] * len(rows), abs=1.5)


@pytest.mark.parametrize("spacing_hz", [70, 200])
def test_slow_fsk_stations_in_a_voice_passband_are_a_track_each(spacing_hz):
    random, t_s = np.random.default_rng(spacing_hz), np.arange(12_000 * 8) / 12_000
    lowest_hz = 900 + np.cumsum(spacing_hz * random.uniform(1, 1.6, 5))
    samples = noise(12_000, 8).astype(complex)
    for hz in lowest_hz:
        tones_hz = hz + 6.25 * random.integers(8, size=50).repeat(1920)
        samples += 10 ** (random.uniform(-52, -42) / 20) * np.exp(
            2j * np.pi * np.cumsum(tones_hz) / 12_000
        )
    rows = shown(measure(samples, 12_000))
    for hz in lowest_hz:
        own = [row for row in rows if hz - 3 < row.offset_hz < hz + 47 and row.t_s > t_s[-1] / 2]
        assert (len(own), len({row.track for row in own})) == (4, 1)


@pytest.mark.parametrize(
    ("rate_hz", "gate_s", "offset_hz", "noise_dbfs"),
    [(48_000, 0.25, 22_914, -110), (12_000, 10, 5880.12, -78)],
)
def test_a_strong_carrier_at_the_end_of_the_band_is_one_row(rate_hz, gate_s, offset_hz, noise_dbfs):
    samples = noise(rate_hz, gate_s, noise_dbfs) + tone(rate_hz, gate_s, offset_hz, 0.1)
    (row,) = measure(samples, rate_hz, gate=gate_s)
    assert row.offset_hz == pytest.approx(offset_hz, abs=0.01)


def test_a_packet_that_repeats_is_one_row_wherever_the_gate_cuts_it():
    keying = {"modulation": "ook", "baud": 1000, "length_s": 0.2, "every_s": 0.9497}
    rows = shown(on_air([{"frequency_hz": 6e3, "cn0_dbhz": 75, "start_s": 0.1, **keying}], 8)[1])
    assert [(row.kind, row.track) for row in rows] == [("burst", rows[0].track)] * 9


def test_two_steady_carriers_are_not_fsk():
    samples = noise(48_000, 3) + tone(48_000, 3, 5000, 0.01) + tone(48_000, 3, 5181, 0.01)
    rows = shown(measure(samples, 48_000))
    assert [(row.kind, row.modulation) for row in rows] == [("carrier", None)] * 6


@pytest.mark.parametrize("seed", range(3))
def test_the_splatter_of_time_slots_is_no_steady_signal(seed):
    slots = {"start_s": 0.3, "length_s": 0.029, "every_s": 0.06}
    fsk = {"modulation": "fsk", "baud": 4800, "deviation_hz": 1900, **slots}
    readings = on_air([{"frequency_hz": 48_800, "cn0_dbhz": 68, **fsk}], 4, 240e3, seed)[1]
    assert [row.offset_hz for row in shown(readings)] == pytest.approx(
        [48_800] * len(shown(readings)), abs=1000
    )
    assert shown(readings)


def test_a_lone_ping_is_a_burst_however_softly_it_fades():
    t_s = np.arange(24_000) / 8000
    shape = ((t_s - 1.8) / 0.01).clip(0, 1) * np.exp(-(t_s - 1.8).clip(0) / 0.1)
    ping = shape * tone(8000, 3, 985, 10 ** (-42 / 20))
    aircraft = tone(8000, 3, 1026, 10 ** (-62 / 20))
    rows = shown(measure(noise(8000, 3, -90, 1) + ping + aircraft, 8000))
    (row,) = [row for row in rows if abs(row.offset_hz - 985) < 3]
    assert (row.kind, row.t_s) == ("burst", pytest.approx(1.86, abs=0.05))
