"""Artefacts follow their cause, a transmitter's parts are joined, and stations stay apart."""

import numpy as np
import pytest

from tests.estimator.stages.support import (
    BIN_HZ,
    DENSITY_DB,
    SEEDS,
    carrier,
    db,
    filtered,
    flat_band,
    fm,
    hiss,
    run_stages,
    switched,
    symbols,
    times_s,
)

pytestmark = pytest.mark.parametrize("seed", SEEDS)


def groups_of(samples):
    """In order of frequency."""
    (result,) = run_stages(samples, "relate")
    return sorted(result.groups, key=lambda group: group.whole.centre_hz)


def relations(groups):
    return [group.relation and group.relation.type for group in groups]


def centres_hz(groups):
    return [group.whole.centre_hz for group in groups]


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: carrier(9000, 65),
        lambda seed: flat_band(seed, 9000, 2000, 70),
        lambda seed: switched(flat_band(seed, 9000, 2000, 70), 0.3, 0.6),
    ],
    ids=["carrier", "band", "packet"],
)
def test_an_image_follows_its_signal(seed, make):
    sent = make(seed)
    image, station = groups = groups_of(hiss(seed) + sent + 0.05 * np.exp(1j * seed) * sent.conj())
    assert relations(groups) == ["image", None]
    assert centres_hz(groups) == pytest.approx([-9000, 9000], abs=BIN_HZ)
    assert image.parent in station.parts


def test_a_station_opposite_another_is_no_image(seed):
    stations = flat_band(seed, 9000, 2000, 70) + flat_band(seed + 10, -9000, 2000, 44)
    assert relations(groups_of(hiss(seed) + stations)) == [None, None]


@pytest.mark.parametrize(("hz", "level_dbhz"), [(-9001, 39), (-9000, 62)])
def test_a_carrier_off_the_mirror_or_too_strong_is_no_image(seed, hz, level_dbhz):
    stations = carrier(9000, 65) + carrier(hz, level_dbhz)
    assert relations(groups_of(hiss(seed) + stations)) == [None, None]


def test_the_sidebands_of_a_tone_follow_their_carrier(seed):
    am = carrier(6000, 60) * (1 + 0.5 * np.cos(2 * np.pi * 1300 * times_s(1) + seed))
    lower, station, upper = groups = groups_of(hiss(seed) + am)
    assert centres_hz(groups) == pytest.approx([4700, 6000, 7300], abs=0.1)
    assert relations(groups) == ["sideband", None, "sideband"]
    assert lower.parent is upper.parent is station.carrier


def test_the_sidebands_of_a_programme_follow_their_carrier(seed):
    audio = flat_band(seed, 2000, 2000, 0).real
    groups = groups_of(hiss(seed) + carrier(6000, 65) * (1 + 0.25 * audio / audio.std()))
    (station,) = [group for group in groups if not group.relation]
    (sidebands,) = [group for group in groups if group.relation]
    assert station.whole.centre_hz == pytest.approx(6000, abs=0.1)
    assert sidebands.relation.type == "sideband"
    assert sidebands.parent is station.carrier
    band = sidebands.whole
    assert (band.low_hz, band.high_hz) == pytest.approx((3000, 9000), abs=2 * BIN_HZ)
    assert db(band.power) - DENSITY_DB == pytest.approx(65 + db(0.25**2), abs=0.5)


def test_the_symbols_of_slow_fsk_are_one_group(seed):
    (group,) = groups_of(hiss(seed) + carrier(8000, 50) * fm(symbols(seed, [-1000, 1000], 100)))
    assert len(group.parts) > 1
    assert group.relation is None
    assert group.whole.low_hz < 7000 < 9000 < group.whole.high_hz


def test_tones_that_take_turns_are_joined_however_far_apart(seed):
    groups = groups_of(hiss(seed) + carrier(8000, 50) * fm(symbols(seed, [-5000, 5000], 300)))
    (lower,), (upper,) = ([g for g in groups if g.whole.holds(hz)] for hz in (3000, 13_000))
    assert lower is upper
    assert lower.relation is None


def test_two_stations_that_are_keyed_independently_are_not_fsk(seed):
    one = carrier(3000, 50) * symbols(seed, [0, 1], 300)
    other = carrier(13_000, 50) * symbols(seed + 10, [0, 1], 300)
    stations = [group for group in groups_of(hiss(seed) + one + other) if not group.relation]
    assert centres_hz(stations) == pytest.approx([3000, 13_000], abs=BIN_HZ)


def test_fm_by_a_tone_is_one_group(seed):
    sent = carrier(6000, 55) * fm(2000 * np.cos(2 * np.pi * 700 * times_s(1)))
    (group,) = groups_of(hiss(seed) + sent)
    assert group.whole.centre_hz == pytest.approx(6000, abs=20)
    assert group.whole.spacing_hz == pytest.approx(700, abs=0.1)


def test_what_clipping_makes_of_a_burst_follows_it(seed):
    sent = switched(carrier(2950, 92), 0.3, 0.5) + hiss(seed) * 10
    groups = groups_of(np.clip(sent.real, -1, 1) + 1j * np.clip(sent.imag, -1, 1))
    (station,) = [group for group in groups if not group.relation]
    assert station.whole.centre_hz == pytest.approx(2950, abs=BIN_HZ)
    for order in (-3, 5):
        (product,) = [group for group in groups if group.whole.holds(order * 2950)]
        assert product.relation.type == "product"
        assert product.parent in station.parts


def test_carriers_on_a_raster_stay_unrelated(seed):
    rng = np.random.default_rng(seed)
    hz = np.arange(-19_000, 22_000, 4500) + rng.normal(0, 2, 10)
    stations = sum(carrier(at, rng.uniform(40, 65), phase_rad=rng.uniform(0, 6)) for at in hz)
    groups = groups_of(hiss(seed) + stations)
    assert centres_hz(groups) == pytest.approx(hz, abs=0.1)
    assert relations(groups) == [None] * 10


def test_bands_on_a_raster_stay_unrelated(seed):
    hz, levels = [-12_000, -6000, 6000, 12_000, 18_000], [50, 60, 48, 65, 48]
    stations = sum(flat_band(seed + 10 * at, hz[at], 2000, levels[at]) for at in range(5))
    groups = groups_of(hiss(seed) + stations)
    assert centres_hz(groups) == pytest.approx(hz, abs=BIN_HZ)
    assert relations(groups) == [None] * 5


def test_packets_that_overlap_in_time_stay_unrelated(seed):
    one = switched(flat_band(seed, 5000, 2000, 65), 0.2, 0.7)
    other = switched(flat_band(seed, 11_000, 2000, 50), 0.3, 0.6)
    groups = groups_of(hiss(seed) + one + other)
    assert centres_hz(groups) == pytest.approx([5000, 11_000], abs=BIN_HZ)
    assert relations(groups) == [None, None]


def test_the_image_of_a_burst_that_crosses_a_frames_edge_stays_an_image(seed):
    keying = sum(switched(np.ones(len(times_s(2))), at, at + 0.09) for at in (0.8, 0.9, 1.0))
    sent = keying * flat_band(seed, 9000, 2000, 70, 2)
    results = run_stages(hiss(seed, 2) + sent + 0.05 * sent.conj())
    images = [group for each in results for group in each.groups if group.whole.centre_hz < 0]
    assert set(relations(images)) == {"image"}


def test_a_long_packet_does_not_take_in_a_narrow_station_under_it(seed):
    packet = switched(flat_band(seed, 9000, 8000, 62), 0.1, 0.9)
    groups = groups_of(hiss(seed) + packet + flat_band(seed + 10, 11_000, 300, 45))
    (burst,) = [group.whole for group in groups if group.whole.width_hz > 4000]
    assert (burst.shape, burst.duration_s) == ("burst", pytest.approx(0.8, abs=0.05))


def test_fm_stations_on_an_exact_raster_are_no_comb(seed):
    stations = 0
    for at in range(8):
        audio = flat_band(10 * seed + at, 600, 600, 0).real
        stations = stations + carrier(5000 * at - 17_000, 62) * fm(300 * audio / audio.std())
    groups = [group for group in groups_of(hiss(seed) + stations) if not group.flag]
    assert centres_hz(groups) == pytest.approx(5000 * np.arange(8) - 17_000, abs=BIN_HZ)


def test_a_drifting_carrier_beside_a_far_stronger_band_is_no_splatter(seed):
    drifting = carrier(3000, 42) * fm(30 * times_s(1))
    groups = groups_of(hiss(seed) + flat_band(seed, 10_000, 10_000, 76) + drifting)
    assert centres_hz(groups) == pytest.approx([3015, 10_000], abs=BIN_HZ)


def am_station(seed, hz, level_dbhz, duration_s):
    audio = flat_band(seed, 1700, 2600, 0, duration_s).real
    return carrier(hz, level_dbhz, duration_s) * (1 + 0.25 * audio / audio.std())


def shown_hz(result):
    return sorted(row.offset_hz for row in result.rows if not row.is_artefact)


def test_a_known_station_keeps_a_sideband_whose_twin_has_faded(seed):
    sent = am_station(seed, 6000, 65, 3)
    faded = filtered(sent, lambda hz: np.where(hz < 5900, -60, np.where(hz < 6100, -12, 0)))
    results = run_stages(hiss(seed, 3) + switched(sent, 0, 2) + switched(faded, 2, 3))
    assert shown_hz(results[2]) == pytest.approx([6000], abs=0.1)


def test_a_new_carrier_among_known_sidebands_must_show_itself_twice(seed):
    newcomer = switched(carrier(7234, 50, 4), 2, 4)
    results = run_stages(hiss(seed, 4) + am_station(seed, 6000, 65, 4) + newcomer)
    for result, is_confirmed in zip(results[2:], (False, True), strict=True):
        (sent,) = [s for s in result.transmissions if abs(s.group.whole.centre_hz - 7234) < 1]
        assert sent.is_confirmed is is_confirmed


def test_fm_is_never_known_as_a_carrier_with_sidebands(seed):
    audio = flat_band(seed, 1700, 2600, 0, 2).real
    results = run_stages(hiss(seed, 2) + carrier(6000, 65, 2) * fm(400 * audio / audio.std()))
    assert not any(band.has_carrier for band in results[1].expected.bands)


def test_the_lines_of_a_preamble_belong_to_its_packet(seed):
    preamble = np.sign(np.sin(2 * np.pi * 2000 * times_s(1) + 0.1))
    keying = np.where(times_s(1) < 0.412, preamble, symbols(seed, [-1, 1], 4000))
    sent = switched(carrier(2000, 70) * (1 + keying) / 2, 0.4, 0.43)
    (packet,) = [group for group in groups_of(hiss(seed) + sent) if not group.flag]
    assert packet.whole.centre_hz == pytest.approx(2000, abs=300)


def test_a_tone_that_starts_within_a_packets_time_is_its_own(seed):
    sent = switched(flat_band(seed, 2000, 4000, 70), 0.4, 0.6)
    groups = groups_of(hiss(seed) + sent + switched(carrier(7000, 55), 0.45, 0.55))
    assert relations(groups) == [None, None]


def test_a_new_line_beside_a_far_stronger_signal_must_show_itself_twice(seed):
    sent = flat_band(seed, 9000, 4000, 65, 3) + switched(carrier(13_000, 35, 3), 1, 3)
    for result, is_confirmed in zip(
        run_stages(hiss(seed, 3) + sent)[1:], (False, True), strict=True
    ):
        (line,) = [each for each in result.transmissions if each.group.whole.tone]
        assert line.is_confirmed is is_confirmed
