"""Where the analysis spends its processor time, stage by stage, on one thread."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import click

from subbin.estimator import measure
from subbin.estimator.gates import frame
from subbin.estimator.spectra.transform import Transform
from subbin.estimator.track import Tracker

from . import field
from .markdown import print_table
from .speed_inputs import FIELD, RATE_HZ, band_file, carriers, joined_packets

STAGES = {
    "Transforms": [(Transform, "run")],
    "Noise": [(frame, "model_noise")],
    "Detect": [(frame, "detect")],
    "Relate": [(frame, "group_components")],
    "Track": [(Tracker, "assign"), (Tracker, "learn")],
    "Measure": [(measure, "_rows"), (measure, "width_26db_hz")],
    "Name": [(measure, "named")],
}


def shares(recording: field.Recording) -> list[str]:
    """Each stage's share of the time, and then the whole over the transforms."""
    spent_s: dict[str, float] = defaultdict(float)

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start_s = time.thread_time()
            result = function(*arguments)
            result = list(result) if function.__name__ == "_rows" else result  # A generator.
            spent_s[stage] += time.thread_time() - start_s
            return result

        return run

    recording.measure()  # Loads the kernels, and plans the FFTs.
    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for owner, name in places:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        start_s = time.thread_time()
        recording.measure()
        whole_s = time.thread_time() - start_s
    parts = [f"{spent_s[stage] / whole_s:.0%}" for stage in STAGES]
    return [*parts, f"{whole_s / spent_s['Transforms']:.1f}"]


@click.command(help=__doc__)
def main() -> None:
    logging.disable(logging.WARNING)
    inputs = {
        "50 carriers": (band_file(carriers(50), 30), {"rate": RATE_HZ}),
        "The captures at 250 kS/s": (joined_packets(3), {"rate": 250e3}),
        "The same as 2.4 MS/s": (joined_packets(3), {"rate": RATE_HZ}),
        "A crowded FT8 band": (FIELD / "bands" / "ft8-busy.wav", {}),
    }
    print_table(
        ["Input", *STAGES, "All, over the transforms"],
        (
            [name, *shares(field.Recording(name, {}, *field.read_whole(path, **options)))]
            for name, (path, options) in inputs.items()
        ),
    )


if __name__ == "__main__":
    main()
