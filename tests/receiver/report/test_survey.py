from datetime import timedelta

import allantools
import numpy as np
import pytest

from subbin.receiver import Marker, Meter, Settings, StreamInfo
from subbin.receiver.report import blocks
from subbin.receiver.report.survey import survey
from subbin.receiver.sinks import logfile
from tests.logs import START, event, reading, write_log
from tests.support import noise, tone

HZ = 144_430_000.0
BEACON = {"label": "beacon", "frequency_hz": HZ, "tolerance_hz": 1}


@pytest.fixture
def surveyed(tmp_path):
    def period_of(*runs, watch=(), **options):
        for readings in runs:
            write_log(tmp_path / "log.csv", readings, watch=watch)
        return survey([tmp_path / "log.csv"], Settings(**options)).periods[0]

    return period_of


def carrier(gates, hz=HZ, first=0, seed=0, drift=0.0, **fields):
    noise = 0.003 * np.random.default_rng(seed).standard_normal(gates)
    return [
        reading(n + 0.5, hz + drift * n + error, **fields) for n, error in enumerate(noise, first)
    ]


def together(*signals):
    return sorted((r for signal in signals for r in signal), key=lambda r: r.t_s)


def test_mean_and_drift(surveyed):
    steady, drifting = surveyed(
        together(carrier(1001), carrier(1001, HZ + 5000, drift=1e-4, track=2, seed=1))
    ).signals
    assert steady.trend.sigma_hz == pytest.approx(0.003 / 1001**0.5, rel=0.4)
    assert abs(steady.trend.mean_hz - HZ) < 3 * steady.trend.sigma_hz
    assert drifting.trend.mean_hz == pytest.approx(HZ + 5000.05, abs=1e-3)
    assert drifting.trend.drift_hz_per_s == pytest.approx(1e-4, rel=0.02)
    assert drifting.trend.sigma_drift_hz_per_s == pytest.approx(0.003 * (12 / 1e9) ** 0.5, rel=0.4)


def test_allan_deviation_is_allantools(surveyed):
    readings = carrier(600, drift=1e-5)
    stability = surveyed(readings).signals[0].stability
    hz = np.array([r.frequency_hz - HZ for r in readings])
    taus, expected, *_ = allantools.oadev(hz, data_type="freq", taus=stability.tau_s)
    assert list(taus) == [1, 2, 4, 8, 16, 32, 64, 128]
    assert stability.deviation_hz == pytest.approx(expected, rel=1e-4)


def test_allan_deviation_bridges_dropouts_but_not_gaps(surveyed):
    readings = carrier(8000) + carrier(8000, HZ + 1, first=12000, seed=1)
    kept = np.random.default_rng(2).random(len(readings)) > 0.03
    stability = surveyed([r for r, k in zip(readings, kept, strict=True) if k]).signals[0].stability
    assert stability.tau_s[-1] >= 1024
    white_hz = 0.003 / np.sqrt(stability.tau_s)
    assert (abs(stability.deviation_hz / white_hz - 1) < 0.04 + 0.04 * stability.tau_s**0.5).all()


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("block_bytes", [2**20, 3000])
def test_tracks_that_restart_are_linked_by_frequency(surveyed, monkeypatch, dated, block_bytes):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", block_bytes)
    starts = (START, START + timedelta(seconds=100)) if dated else (None, None)
    period = surveyed(*(
        together(
            carrier(50, HZ, track=1 + run, start=start),
            carrier(50, HZ + 3, track=2 - run, start=start),
            carrier(50, HZ + 9000 * (1 + run), track=3, start=start),
        )
        for run, start in enumerate(starts)
    ))  # fmt: skip
    found = [(round(s.trend.mean_hz - HZ, 2), s.share_present) for s in period.signals]
    assert found == [(0, 1), (3, 1), (9000, 0.5), (18000, 0.5)]
    assert np.diff(period.gaps).ravel().tolist() == ([50] if dated else [])


def test_doppler_passing_a_steady_carrier_stays_apart(surveyed):
    passing = carrier(60, HZ + 6000, drift=-200, track=2)
    assert [len(s.series) for s in surveyed(together(carrier(60), passing)).signals] == [60, 60]


def test_presence_leaves_out_gaps_but_not_silence(surveyed):
    period = surveyed([
        *carrier(20), event(20, "lost"), event(50, "restored"), *carrier(10, first=50, track=2),
        event(60, "gap", duration_s=10.0), *carrier(10, first=90, track=3),
    ])  # fmt: skip
    assert (period.gaps - START.timestamp()).tolist() == [[20, 50], [60, 70]]
    assert [signal.share_present for signal in period.signals] == [pytest.approx(40 / 60)]


def test_a_live_run_counts_the_silence_after_the_last_row(tmp_path, monkeypatch):
    clock = iter(["2026-03-01T12:00:00Z", "2026-03-01T12:01:40Z"])
    monkeypatch.setattr(logfile, "now", lambda: next(clock))
    path = write_log(tmp_path / "log.csv", carrier(25), live=True)
    assert survey([path], Settings()).periods[0].signals[0].share_present == 0.25


def test_sweeps_give_no_presence_and_no_allan_deviation(surveyed):
    (signal,) = surveyed(carrier(120, count=1)[::6]).signals
    assert (len(signal.series), signal.share_present, signal.stability) == (20, None, None)


def test_tolerance_and_alerts_come_from_the_log(surveyed):
    inside, outside = carrier(30, label="beacon"), carrier(10, HZ + 2, 30, label="beacon")
    doubtful = carrier(10, HZ + 2, 40, label="beacon", sigma_cal_hz=5.0)
    alert = event(33, "alert", label="beacon", frequency_hz=HZ + 2)
    (signal,) = surveyed([*inside, *outside, alert, *doubtful], watch=[BEACON]).signals
    assert (signal.share_in_tolerance, signal.share_calibrated) == (0.8, 0.2)
    assert [alert.at_s - START.timestamp() for alert in signal.alerts] == [33]


def test_a_watch_list_labels_an_old_log(tmp_path):
    path = write_log(tmp_path / "log.csv", carrier(10, HZ + 2))
    (signal,) = survey([path], Settings(watch=[BEACON])).periods[0].signals
    assert (signal.label, signal.share_in_tolerance) == ("beacon", 0)


def test_band_and_echoes(surveyed):
    rows = together(carrier(5), carrier(5, 143e6, track=2, flags=("image",)))
    assert len(surveyed(rows).signals) == 1
    assert len(surveyed(all=True).signals) == 2
    assert len(surveyed(all=True, band="142M:144M").signals) == 1


def test_an_outage_lies_before_its_restored_event(surveyed):
    meter = Meter(info=StreamInfo(rate_hz=1000, start_time=START))
    meter.position = 20_000
    outage = meter.mark(Marker("lost")) + meter.mark(Marker("restored", skipped_samples=30_000))
    period = surveyed([*carrier(20), *outage, *carrier(40, first=50)[::2], *carrier(1, first=89)])
    assert (period.gaps - START.timestamp()).tolist() == [[20, 50]]
    assert [signal.share_present for signal in period.signals] == [pytest.approx(41 / 60)]


def test_a_sender_of_several_bursts_a_gate_is_one_signal(surveyed):
    keyed = tone(48e3, 3, 5000) * (np.arange(144_000) % 9600 < 2400) + noise(48e3, 3)
    meter = Meter(info=StreamInfo(rate_hz=48e3, start_time=START), false_alarms=1e-6)
    (signal,) = surveyed(meter.push(keyed) + meter.finish()).signals
    assert signal.series.at_s - START.timestamp() == pytest.approx(
        0.025 + 0.2 * np.arange(15), abs=0.01
    )


def test_one_odd_reading_does_not_set_a_signals_width(surveyed):
    odd = {"first": 99, "kind": "modulated", "bandwidth_hz": 115e3}
    steady, wide = surveyed(together(
        carrier(99), carrier(1, **odd),
        carrier(99, HZ + 5e5, track=2, kind="modulated", bandwidth_hz=12e3),
        carrier(1, HZ + 5e5, track=2, **odd),
    )).signals  # fmt: skip
    assert steady.facts.bandwidth_hz == 0
    assert wide.facts.bandwidth_hz == pytest.approx(12e3, rel=0.03)


def test_a_band_without_signals_is_remarked_on(surveyed, caplog):
    assert not surveyed(carrier(5), band="1M:2M").signals
    assert "within --band" in caplog.text
