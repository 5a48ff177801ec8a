"""How weak a carrier is found, for each length of gate."""

from collections import defaultdict
from statistics import fmean

from .carriers import carrier, find_carrier
from .trial import Trial

GATES_S = (0.1, 1, 3, 10, 30)
LEVELS_DBHZ = tuple(range(8, 37, 2))
_CARRIERS_PER_LEVEL = 5


def found_shares(rate_hz: float, gate_s: float, trials: int, first_seed: int = 0) -> list[float]:
    """The share of carriers found in their first gate, at each of `LEVELS_DBHZ`."""
    found = defaultdict(list)
    for seed in range(first_seed, first_seed + trials):
        trial = Trial(f"curve-{gate_s}", rate_hz, seed)
        levels_dbhz = trial.rng.permutation(LEVELS_DBHZ * _CARRIERS_PER_LEVEL).tolist()
        places = trial.places(len(levels_dbhz), rate_hz / 100)
        trial.measure(map(carrier, places, levels_dbhz), 1, gate_s=gate_s)
        for emitter in trial.emitters:
            found[emitter.signal.cn0_dbhz].append(bool(find_carrier(trial, emitter, (0, gate_s))))
    return [fmean(found[level]) for level in LEVELS_DBHZ]
