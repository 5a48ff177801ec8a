"""The tracker, on rows and groups that are made by hand, so that no other stage has a say."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from subbin.estimator.detect import Component
from subbin.estimator.relate import Group
from subbin.estimator.relate.group import Relation
from subbin.estimator.signal import Signal
from subbin.estimator.track import EXPECTED_FRAMES, WHOLE_FRAMES, Tracker
from subbin.estimator.track.cost import Sighting, as_table, best_matches, match_cost
from tests.estimator.stages.support import SEEDS, frames_of, hiss

POWER, DENSITY, SIGMA_HZ = 1e-5, 1e-9, 0.004
"""40 dB-Hz, and the bound for that in 1 s."""
(FRAME,) = frames_of(hiss(0))


def frame_at(second):
    return replace(FRAME, first_s=FRAME.first_s + second, start_s=second, end_s=second + 1)


def tone_row(second, hz, drift_hz_per_s=0.0):
    row = Signal("carrier", second + 0.5, 1.0, hz, SIGMA_HZ, POWER, DENSITY, drift_hz_per_s)
    return replace(row, bound_hz=SIGMA_HZ)


def line(second, hz, drift_hz_per_s=0.0):
    return Group.of(Component.of_tone(tone_row(second, hz, drift_hz_per_s)))


def patch(shape, start_s, end_s, hz, **fields):
    """It is 2 kHz wide."""
    band_hz = hz - 1000, hz + 1000, hz, 1600
    return Group.of(Component(shape, start_s, end_s, *band_hz, POWER, DENSITY, **fields))


def band(second, hz, **fields):
    return patch("band", second, second + 1, hz, **fields)


def step(tracker, second, *groups):
    """One frame's transmissions in order of frequency, each learned as it was planted."""
    frame = frame_at(second)
    transmissions = tracker.assign(frame, list(groups), False)
    for sent in transmissions:
        whole, kind = sent.group.whole, "burst" if sent.is_burst else "modulated"
        when = (whole.start_s + whole.end_s) / 2, whole.duration_s
        row = whole.tone or Signal(
            kind, *when, whole.centre_hz, 10.0, POWER, DENSITY, core_hz=whole.core_hz
        )
        tracker.learn(frame, sent, replace(row, track=sent.track), sent.naming)
    return sorted(transmissions, key=lambda sent: sent.group.whole.centre_hz)


def tracks(tracker, second, *groups):
    return [sent.track for sent in step(tracker, second, *groups)]


def measured_line(rng, second, start_hz, drift_hz_per_s):
    """With errors at the bound."""
    hz = rng.normal(start_hz + drift_hz_per_s * (second + 0.5), SIGMA_HZ)
    return line(second, hz, rng.normal(drift_hz_per_s, 2 * np.sqrt(15) * SIGMA_HZ))


@pytest.mark.parametrize("drift_hz_per_s", [0, 3, -150])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_carrier_keeps_its_track_through_drift_and_a_fade(seed, drift_hz_per_s):
    rng, tracker = np.random.default_rng(seed), Tracker()
    for second in [*range(6), *range(11, 16)]:
        assert tracks(tracker, second, measured_line(rng, second, 5000, drift_hz_per_s)) == [1]


@pytest.mark.parametrize("crossing_s", [4.5, 5.0])
@pytest.mark.parametrize("drift_hz_per_s", [1, 40])
@pytest.mark.parametrize("seed", SEEDS)
def test_carriers_keep_their_tracks_through_a_crossing(seed, drift_hz_per_s, crossing_s):
    rng, tracker = np.random.default_rng(seed), Tracker()
    for second in range(10):
        lines = [
            measured_line(rng, second, 5000 - drift * crossing_s, drift)
            for drift in (drift_hz_per_s, -drift_hz_per_s)
        ]
        sent = step(tracker, second, *lines[:: rng.choice([1, -1])])
        assert {each.group.whole: each.track for each in sent} == {
            lines[0].whole: 1,
            lines[1].whole: 2,
        }


def test_a_carrier_elsewhere_gets_the_next_track():
    tracker = Tracker(7)
    assert tracks(tracker, 0, line(0, 5000)) == [7]
    assert tracks(tracker, 1, line(1, 5030)) == [8]
    assert tracks(tracker, 2, line(2, 5000), line(2, 5030)) == [7, 8]


def test_a_band_may_move_by_a_part_of_its_width():
    tracker = Tracker()
    found = [tracks(tracker, at, band(at, hz)) for at, hz in enumerate([5000, 5300, 4900, 7500])]
    assert found == [[1], [1], [1], [2]]


def test_two_carriers_never_share_a_track():
    tracker = Tracker()
    step(tracker, 0, line(0, 5000))
    assert tracks(tracker, 1, line(1, 4998), line(1, 5000.1)) == [2, 1]


def test_a_senders_packets_share_a_track():
    packets = [patch("burst", start_s, start_s + 0.05, 5000) for start_s in (0.1, 0.4, 0.7)]
    sent = step(Tracker(), 0, *packets)
    assert [(each.track, each.is_burst) for each in sent] == [(1, True)] * 3


def test_a_burst_that_the_frame_cuts_short_waits_for_the_next():
    tracker, cut = Tracker(), patch("burst", 0.8, 1.0, 5000)
    assert step(tracker, 0, cut) == []
    assert tracker.take_open() == [cut]
    assert tracker.take_open() == []
    assert [sent.group for sent in tracker.assign(frame_at(0), [cut], True)] == [cut]


def test_an_artefact_names_the_track_of_its_cause():
    cause = band(0, 5000)
    image = replace(band(0, -5000), parent=cause.whole, relation=Relation("image", 9, "planted"))
    first, second = step(Tracker(), 0, cause, image)
    assert (first.parent, second.parent) == (second.track, None)


@pytest.mark.parametrize(
    ("seconds", "confirmed"), [((0, 1, 2), [False, True, True]), ((0, 2, 4), [False] * 3)]
)
def test_a_doubtful_newcomer_waits_until_it_is_there_twice_running(seconds, confirmed):
    tracker = Tracker()
    sent = [step(tracker, at, band(at, 5000, doubtful=True))[0] for at in seconds]
    assert [each.is_confirmed for each in sent] == confirmed


def test_a_carrier_does_not_confirm_the_static_over_it():
    tracker = Tracker()
    step(tracker, 0, line(0, 1000))
    (sent,) = step(tracker, 1, band(1, 1000, doubtful=True))
    assert (sent.track, sent.is_confirmed) == (2, False)


def test_a_wide_burst_is_no_moment_of_a_carrier_off_its_centre():
    assert len(set(tracks(Tracker(), 0, line(0, 700), patch("burst", 0.4, 0.5, 1000)))) == 2


def test_a_plain_newcomer_does_not_wait():
    assert step(Tracker(), 0, band(0, 5000))[0].is_confirmed


def test_emitters_are_expected_where_they_will_be():
    tracker = Tracker()
    for at in range(4):
        step(tracker, at, line(at, -3000), line(at, 1000 + 20 * at, 20), band(at, 9000))
    expected = tracker.expected(frame_at(4))
    assert expected.still_hz == pytest.approx([-3000])
    assert sorted(expected.carriers_hz) == pytest.approx([-3000, 1080])
    assert [each[:3] for each in expected.bands] == [pytest.approx((8000, 10_000, POWER))]


def test_a_silent_emitter_is_expected_only_for_the_stated_time():
    tracker = Tracker()
    for at in range(50):
        step(tracker, at, line(at, -3000), band(at, 9000))
    for silent in range(EXPECTED_FRAMES + 2):
        expected, count = tracker.expected(frame_at(50 + silent)), int(silent < EXPECTED_FRAMES)
        assert (len(expected.carriers_hz), len(expected.bands)) == (count, count)
        step(tracker, 50 + silent)


def test_a_band_that_only_memory_holds_together_does_not_latch():
    tracker, known = Tracker(), []
    for at in range(50 + WHOLE_FRAMES):
        step(
            tracker, at, replace(band(at, 9000), bonds=frozenset({"piece" if at >= 50 else "part"}))
        )
        known.append(bool(tracker.expected(frame_at(at + 1)).bands))
    assert known[50]
    assert not known[-1]


def test_one_wide_frame_fades_from_a_known_band():
    tracker = Tracker()
    for at in range(30):
        whole = band(at, 9000).whole
        step(tracker, at, Group.of(replace(whole, high_hz=15_000) if at == 5 else whole))
    (known,) = tracker.expected(frame_at(30)).bands
    assert known.high_hz == pytest.approx(10_000, abs=50)


@pytest.mark.parametrize(
    ("make", "memory_s"),
    [(lambda at: line(at, 5000), 120), (lambda at: patch("burst", at + 0.4, at + 0.5, 5000), 3600)],
    ids=["steady", "bursts"],
)
@pytest.mark.parametrize(("late_s", "track"), [(-2, 1), (2, 2)])
def test_a_silent_emitter_keeps_its_track_for_the_stated_time(make, memory_s, late_s, track):
    tracker = Tracker()
    step(tracker, 0, make(0))
    assert tracks(tracker, memory_s + late_s, make(memory_s + late_s)) == [track]


def test_after_a_retune_nothing_is_known_and_no_number_is_used_again():
    tracker = Tracker()
    step(tracker, 0, line(0, 5000))
    tracker.forget()
    assert len(tracker.expected(frame_at(1)).carriers_hz) == 0
    assert tracks(tracker, 1, line(1, 5000)) == [2]


def test_rows_that_are_already_measured_get_tracks_too():
    tracker = Tracker()
    tracker.number([tone_row(0, 100), tone_row(0, 200)])
    rows = tracker.number([tone_row(1, 300), tone_row(1, 200), tone_row(1, 100)])
    assert [row.track for row in rows] == [3, 2, 1]


def sightings(second, hz):
    return [Sighting.of(tone_row(second, each)) for each in hz]


def test_the_cost_grows_with_the_miss_and_the_clock_widens_the_gate():
    (was,), now = sightings(0, [5000]), sightings(1, [5000, 5001, 5003, 5100])
    costs = [match_cost(was, each) for each in now]
    assert costs[0] < costs[1] < costs[2] < costs[3] == np.inf
    assert match_cost(was, now[3], 50.0) < np.inf
    assert match_cost(was, now[3], 10.0) == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_matches_are_one_to_one_in_a_crowd(seed):
    """All lie within each other's gates, so every earlier one is taken, and only once."""
    was, now = np.split(np.random.default_rng(seed).uniform(5000, 5003, 16), [6])
    matches = best_matches(as_table(sightings(0, was)), as_table(sightings(1, now)))
    assert sorted(matches) == [-1] * 4 + list(range(6))


def test_matches_do_not_depend_on_the_order():
    was = as_table(sightings(0, [5000, 5002, 5004]))
    for order in permutations(range(3)):
        now = as_table(sightings(1, [5000.3 + 2 * at for at in order]))
        assert tuple(best_matches(was, now)) == order


def test_signals_that_are_on_together_never_match():
    was = as_table(sightings(0, [5000]))
    assert best_matches(was, was).tolist() == [-1]
