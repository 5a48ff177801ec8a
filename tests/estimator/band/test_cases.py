"""A few trials of each case that `python -m benchmarks.band` measures at length."""

import pytest

from benchmarks.band import CASES, examine

RATES_HZ = {"wfm": 250e3, "gates": 12e3}


class DeafMeter:
    def __init__(self, **options):
        pass

    def push(self, samples):
        return []

    def finish(self):
        return []


def one_trial(case):
    return examine(case, RATES_HZ.get(case.split("-")[0], 48e3), trials=1)


@pytest.mark.parametrize("case", CASES)
def test_case_meets_its_targets(case):
    results = one_trial(case)
    assert results
    for result in results:
        assert result.verdict != "FAIL", result.explain()


@pytest.mark.parametrize("case", [case for case in CASES if not case.startswith("empty")])
def test_case_with_signals_fails_when_nothing_is_found(case, monkeypatch):
    monkeypatch.setattr("benchmarks.band.trial.Meter", DeafMeter)
    assert "FAIL" in [result.verdict for result in one_trial(case)]


@pytest.mark.parametrize("rate_hz", [12e3, 2.4e6])
@pytest.mark.parametrize("case", ["thirty", "weak", "neighbour", "pair", "burst-edge", "crowd"])
def test_case_holds_at_the_ends_of_the_range_of_rates(case, rate_hz):
    for result in examine(case, rate_hz, trials=1):
        assert result.verdict != "FAIL", result.explain()


@pytest.mark.parametrize(
    ("case", "rate_hz", "seed"),
    [
        pytest.param("burst-ook", 2.4e6, 3, id="sidebands within a few bins of a packet's tone"),
        pytest.param("burst-ook", 250e3, 1, id="faint keying lines of a long packet"),
        pytest.param("burst-fsk", 2.4e6, 1, id="a packet that starts in a gate's last block"),
        pytest.param("burst-fsk", 2.4e6, 3, id="a long packet beside a short one"),
        pytest.param("doppler-crossing", 48e3, 3, id="a carrier that crosses one 17 dB stronger"),
        pytest.param("wfm-tone", 3.2e6, 0, id="FM that is all lines"),
        pytest.param("doppler-fade", 48e3, 2, id="a fade that ends just after a gate's start"),
        pytest.param("doppler-fade", 250e3, 8, id="the soft edge of a carrier that comes back"),
        pytest.param("doppler-crossing", 48e3, 5, id="the beat of two strong carriers"),
        pytest.param("doppler-crossing", 48e3, 8, id="a chirp with a chance mirror image"),
        pytest.param("doppler-crossing", 48e3, 11, id="a chirp within a bin of a strong carrier"),
        pytest.param("unsteady-fading", 250e3, 3, id="carriers that fade in a quarter of the band"),
        pytest.param("am-speech", 250e3, 7, id="a syllable that the input's end cuts short"),
        pytest.param("wfm-speech", 250e3, 7, id="the loudest moments of FM"),
        pytest.param("ssb-speech", 48e3, 7, id="a voice while a weaker one pauses"),
        pytest.param("burst-tone", 250e3, 100, id="a short tone as a far stronger one starts"),
        pytest.param("am-speech", 48e3, 110, id="a neighbour's speech taken for a sideband"),
        pytest.param("am-speech", 250e3, 115, id="syllables that look switched"),
        pytest.param("morse-35", 48e3, 107, id="two keyed carriers that seem to take turns"),
        pytest.param("thirty", 12e3, 218, id="five like carriers beside a strong one"),
        pytest.param("crowd", 2.4e6, 200, id="a weak carrier between two stronger ones"),
        pytest.param("psk", 48e3, 316, id="two stations in one wide seed"),
        pytest.param("am-speech", 250e3, 312, id="two AM stations that pause together"),
        pytest.param("ssb-speech", 250e3, 4, id="voices that seem to add up to FM"),
        pytest.param("morse-8", 48e3, 1, id="a dash while other stations raise the band"),
        pytest.param("nfm-tone", 48e3, 3, id="two combs side by side"),
        pytest.param("burst-ook", 48e3, 302, id="keying lines far from their packet"),
        pytest.param("burst-edge", 2.4e6, 303, id="a burst's first click in the gate before"),
        pytest.param("empty-cliff", 2.4e6, 302, id="a cliff between two points of the floor"),
        pytest.param("morse-18", 12e3, 1, id="a keyed carrier seen again by its clicks"),
        pytest.param("morse-35", 48e3, 403, id="a dash in a stronger station's pause"),
        pytest.param("morse-35", 250e3, 420, id="dashes that seem to be the tones of a packet"),
    ],
)
def test_awkward_moments(case, rate_hz, seed):
    names = ("Exactly one", "One track", "Found", "Centre within", "False signals")
    results = [r for r in examine(case, rate_hz, 1, seed) if r.figure.name.startswith(names)]
    assert results
    for result in results:
        assert result.verdict == "pass", result.explain()


def test_a_beat_taken_for_keying_does_not_displace_the_fitted_line():
    for result in examine("doppler-crossing", 48e3, 1, 213):
        assert result.verdict != "FAIL", result.explain()
