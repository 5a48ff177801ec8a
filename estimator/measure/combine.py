"""Many readings of one signal become one: through its phase where that holds, else as a mean."""

from collections import Counter
from itertools import pairwise

import numpy as np

from ..dsp.cfar import chi2_limit
from ..dsp.tone import WANDER_GAIN
from ..frozen import replace
from ..signal import Kind, Signal

_SAFE_STEP_RAD = 0.6
"""A phase step known less well than this might slip a cycle."""

_WANDER_RAD2 = 0.1  # With more, no one frequency describes the phase.
_POOR = 20.0  # Times the usual sigma.


def combine(parts: list[Signal]) -> Signal:
    """`parts` are of one kind, in order of time. The result can be combined again."""
    if len(parts) == 1:
        return parts[0]
    if parts[0].kind != "carrier":
        return _mean(parts)
    # A few poor readings would only break the chain of phases.
    sigma_hz = np.array([part.sigma_hz for part in parts])
    good = sigma_hz < _POOR * np.median(sigma_hz)
    lengths_s = np.array([part.duration_s for part in parts])
    if len(parts) > 2 and lengths_s[good].sum() > 0.7 * lengths_s.sum():
        parts = [part for part, keep in zip(parts, good, strict=True) if keep]
    pieces = []
    for run in _coherent_runs(parts):
        linked = _linked(run) if len(run) > 1 else None
        pieces += [linked] if linked else run
    return pieces[0] if len(pieces) == 1 else _mean(pieces)


def _columns(parts: list[Signal]) -> np.ndarray:
    return np.array(
        [(p.t_s, p.duration_s, p.offset_hz, p.sigma_hz, p.drift_hz_per_s or 0.0) for p in parts]
    ).T


def _phases(parts: list[Signal]) -> tuple[np.ndarray, np.ndarray]:
    """Each part's mean phase less its straight line, which is known best; and its variance."""
    _, duration_s, _, sigma_hz, drift = _columns(parts)
    phase_rad = np.array([np.nan if p.phase_rad is None else p.phase_rad for p in parts])
    variance = (2 * np.pi * sigma_hz * duration_s) ** 2 / 12
    return phase_rad + np.pi * drift * duration_s**2 / 12, variance + 1e-18


def _steps(parts: list[Signal]) -> tuple[np.ndarray, np.ndarray]:
    """How far each phase lands from where the frequencies lead, and the scatter of that."""
    t_s, duration_s, hz, sigma_hz, _ = _columns(parts)
    phase_rad, variance = _phases(parts)
    elapsed_s = np.diff(t_s)
    slope = np.diff(hz) / np.maximum(elapsed_s, 1e-12)
    turns = (hz[:-1] + hz[1:]) / 2 * elapsed_s + slope * np.diff(duration_s**2) / 24
    miss_rad = np.angle(np.exp(1j * (np.diff(phase_rad) - 2 * np.pi * (turns % 1))))
    blur_hz = np.hypot(sigma_hz[:-1], sigma_hz[1:]) / 2
    scatter = np.sqrt((2 * np.pi * blur_hz * elapsed_s) ** 2 + variance[:-1] + variance[1:])
    return miss_rad + 2 * np.pi * turns, np.where(
        abs(miss_rad) < 5 * scatter + 0.3, scatter, np.inf
    )


def _coherent_runs(parts: list[Signal]) -> list[list[Signal]]:
    _, scatter = _steps(parts)
    cuts = [0, *(np.flatnonzero(~(scatter < _SAFE_STEP_RAD)) + 1), len(parts)]
    return [parts[start:stop] for start, stop in pairwise(cuts)]


def _linked(parts: list[Signal]) -> Signal | None:
    """One frequency and drift through all the phases and frequencies; None if it wanders."""
    whole = _span(parts)
    t_s, duration_s, hz, sigma_hz, _ = _columns(parts)
    phase_rad, variance = _phases(parts)
    span_s, base_hz = whole.duration_s, float(np.median(hz))
    tau = (t_s - whole.t_s) / span_s
    advance = _steps(parts)[0] - 2 * np.pi * base_hz * np.diff(t_s)
    unwrapped = np.r_[0, np.cumsum(advance)]
    curve = (tau**2 + (duration_s / span_s) ** 2 / 12) / 2
    design = np.r_[
        np.column_stack([1 + 0 * tau, tau, curve]), np.column_stack([0 * tau, 1 + 0 * tau, tau])
    ]
    scale = 1 / np.r_[np.sqrt(variance), 2 * np.pi * span_s * np.maximum(sigma_hz, 1e-12)]
    seen = np.r_[unwrapped, 2 * np.pi * span_s * (hz - base_hz)]
    solver = np.linalg.pinv(design * scale[:, None])
    terms = solver @ (seen * scale)
    left = seen - design @ terms
    freedom = len(seen) - 3
    misfit = float(np.sum((left * scale) ** 2)) / freedom
    slope_variance = float(solver[1] @ solver[1])
    if misfit > chi2_limit(freedom, 2.0):
        beyond_noise = left[: len(parts)] ** 2 - variance
        wander = max(0.0, float(np.average(beyond_noise, weights=duration_s)))
        if wander > _WANDER_RAD2 or (len(parts) < 5 and misfit > 25):
            return None
        slope_variance = slope_variance * misfit + WANDER_GAIN * wander
        if misfit > chi2_limit(freedom, 4.0):
            whole = whole.flagged("unstable")
    turns = base_hz * (whole.t_s - t_s[0]) % 1
    return replace(
        whole,
        offset_hz=base_hz + float(terms[1]) / (2 * np.pi * span_s),
        sigma_hz=float(np.sqrt(slope_variance)) / (2 * np.pi * span_s),
        drift_hz_per_s=float(terms[2]) / (2 * np.pi * span_s**2),
        phase_rad=float(np.angle(np.exp(1j * (phase_rad[0] + terms[0] + 2 * np.pi * turns)))),
    )


def _mean(parts: list[Signal]) -> Signal:
    whole = _span(parts)
    t_s, duration_s, hz, sigma_hz, drift = _columns(parts)
    t_s, count = t_s - whole.t_s, len(parts)
    sigma_hz = np.maximum(sigma_hz, 1e-12)
    drifting = whole.kind == "carrier" and bool((abs(drift) > 25 * sigma_hz / duration_s).all())
    sloped = count > 2 and whole.kind != "burst"

    def line(weights: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Each part's share in the frequency at the middle, the drift, and what is left."""
        share = weights / weights.sum()
        lever = t_s - share @ t_s
        tilt = share * lever / max(float(share @ lever**2), 1e-30)
        slope = float(tilt @ hz) if sloped else float(share @ drift) * drifting
        left = hz - share @ hz - slope * lever
        return share - (share @ t_s) * tilt * sloped, slope, left

    share, slope, left = line(sigma_hz**-2.0)
    freedom = count - 1 - sloped
    misfit = float(np.sum((left / sigma_hz) ** 2)) / freedom
    variance = float(share**2 @ sigma_hz**2) * max(1.0, misfit)
    # One steady moment of a carrier that wanders says little of the rest of its time.
    wanders = whole.kind == "carrier" and "unstable" in whole.flags
    if misfit > chi2_limit(freedom, 2.5) or whole.kind == "modulated" or wanders:
        # Each stretch of time counts alike, unless its own error outweighs the scatter.
        spread = float(np.median(left**2)) / 0.45
        # A modulated signal's error bars come from its own scatter, so only the poorest count less.
        rough = (whole.kind == "modulated") * (_POOR * float(np.median(sigma_hz))) ** 2
        weights = duration_s / (1 + sigma_hz**2 / (4 * spread + rough + 1e-30))
        share, slope, left = line(weights)
        weights /= weights.sum()
        scatter = float(weights @ left**2) * count / freedom
        memory = np.clip(left[1:] @ left[:-1] / max(float(left @ left), 1e-100), 0, 0.99)
        looks = max(1.0, (1 - memory) / (1 + memory) / float(weights @ weights))
        variance = max(scatter / looks, float(share**2 @ sigma_hz**2))
        if whole.kind == "carrier":
            whole = whole.flagged("unstable")
    return replace(
        whole,
        offset_hz=float(hz[0] + share @ (hz - hz[0]) - (0 if sloped else slope * share @ t_s)),
        sigma_hz=float(np.sqrt(variance)),
        drift_hz_per_s=None if whole.kind == "burst" else slope,
    )


def _span(parts: list[Signal]) -> Signal:
    """All but the frequency."""
    start_s, end_s = min(p.start_s for p in parts), max(p.end_s for p in parts)
    on_s = sum(p.duration_s for p in parts)
    flagged_s: Counter[str] = Counter()
    for part in parts:
        flagged_s.update(dict.fromkeys(part.flags, part.duration_s))
    named = [p.modulation for p in parts if p.modulation]
    return Signal(
        kind=parts[0].kind,
        t_s=(start_s + end_s) / 2,
        duration_s=end_s - start_s,
        offset_hz=0.0,
        sigma_hz=0.0,
        power=sum(p.power * p.duration_s for p in parts) / on_s,
        noise_density=sum(p.noise_density * p.duration_s for p in parts) / on_s,
        bandwidth_hz=_usual([p.bandwidth_hz for p in parts]),
        flags=tuple(f for f, time_s in flagged_s.items() if f == "clipped" or time_s > on_s / 2),
        track=parts[0].track,
        parent=next((p.parent for p in reversed(parts) if p.parent), None),
        core_hz=_usual([p.core_hz for p in parts]),
        spacing_hz=_usual([p.spacing_hz for p in parts]),
        modulation=max(named, key=named.count, default=None),
        symbol_rate_bd=_usual([p.symbol_rate_bd for p in parts]),
        shift_hz=_usual([p.shift_hz for p in parts]),
        tone_hz=_usual([p.tone_hz for p in parts]),
        deviation_hz=max(filter(None, (p.deviation_hz for p in parts)), default=None),
        bandwidth_26db_hz=_usual([p.bandwidth_26db_hz for p in parts]),
    )


def _usual(values: list[float | None]) -> float | None:
    known = sorted(value for value in values if value is not None)
    return known[len(known) // 2] if known else None


def ruling_kind(on_s: dict[Kind, float]) -> Kind:
    """The kind of a track, from how long it was each. FM with pauses in its audio is modulated."""
    weights = {"carrier": 1.0, "modulated": 3.0, "burst": 1.0}
    return max(on_s, key=lambda kind: on_s[kind] * weights[kind])
