"""Cases of carriers that fade, wander, are keyed or carry audio: each is still one carrier."""

from typing import Any

from .carriers import ALL_FOUND, carrier, judge_carriers
from .figures import COVERED, Figure, accuracy
from .trial import Observations, Trial, covered, describe, error_hz
from .truth import Clean

ONE_CARRIER = Figure("Exactly one row, a carrier", "share", least=0.99)
UNSTABLE = Figure("Flagged unstable where the misfit is plain", "share", least=0.95)

_PLAIN_MISFIT = 1000
_AUDIBLE_DBHZ = 30


def _disturbance(trial: Trial, kind: str) -> dict[str, Any]:
    return {
        "fading": {
            "fading_hz": trial.log_between(0.1, 5),
            "fading_steady_share": trial.pick(0, 0, 0.7),
        },
        "phase-noise": {
            "phase_noise_rad": trial.log_between(0.03, 1),
            "phase_noise_hz": trial.log_between(0.5, 30),
        },
        "walk": {"walk_hz": trial.log_between(0.03, 10)},
        "sine": {
            "wander_hz": trial.log_between(0.1, 20),
            "wander_period_s": trial.log_between(0.7, 20),
        },
    }[kind]


def unsteady(trial: Trial, kind: str) -> Observations:
    places = trial.places(8, 5000)
    trial.measure(
        [carrier(at, trial.between(40, 90), **_disturbance(trial, kind)) for at in places], 4
    )
    explained = []
    for gate in trial.gates:
        for emitter in trial.emitters:
            clean, rows = Clean(emitter, *gate), trial.rows_near(emitter, 2000, gate)
            explained += rows
            if clean.cn0_dbhz < _AUDIBLE_DBHZ and len(rows) < 2:
                continue
            truth = f"{describe(emitter, gate)}, {_mean(clean, emitter.signal.frequency_hz)}"
            yield ONE_CARRIER.of([row.kind for row in rows] == ["carrier"], truth, rows)
            if rows:
                yield COVERED.of(covered(rows[0], clean.center_hz), truth, rows[:1])
                if clean.misfit > _PLAIN_MISFIT:
                    yield UNSTABLE.of("unstable" in rows[0].flags, truth, rows[:1])
    yield from trial.ghosts(explained)


def _mean(clean: Clean, nominal_hz: float) -> str:
    return f"mean {clean.center_hz - nominal_hz:+.4f} Hz from there"


def am(trial: Trial, audio: str) -> Observations:
    signals = [
        carrier(
            at,
            trial.between(40, 90),
            modulation="am",
            audio=audio,
            audio_hz=trial.log_between(100, 4000) if audio == "tone" else trial.pick(3000, 4500),
            depth=trial.between(0.3, 1),
        )
        for at in trial.places(6, 10_000)
    ]
    trial.measure(signals, 4)
    yield from judge_carriers(trial, ALL_FOUND, accuracy(1.2))


def morse(trial: Trial, wpm: float) -> Observations:
    text = "CQ CQ DE TEST 599 JN47 = THE QUICK BROWN FOX"
    signals = [
        carrier(at, trial.between(35, 90), modulation="cw", wpm=wpm, text=text)
        for at in trial.places(8, 3000)
    ]
    trial.measure(signals, 4)
    explained = []
    for gate in trial.gates:
        for emitter in trial.emitters:
            clean, rows = Clean(emitter, *gate), trial.rows_near(emitter, 1500, gate)
            explained += rows
            if clean.activity < 0.2 and len(rows) < 2:
                continue
            truth = f"{describe(emitter, gate)}, key down {clean.activity:.0%}"
            yield ONE_CARRIER.of([row.kind for row in rows] == ["carrier"], truth, rows)
            for row in rows[:1]:
                error = error_hz(row, emitter) / clean.keyed_bound_hz(row.t_s)
                yield accuracy(1.2).of(error, truth, [row])
                yield COVERED.of(covered(row, emitter.signal.frequency_hz), truth, [row])
    yield from trial.ghosts(explained)
