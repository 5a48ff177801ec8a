"""Times `subbin log` in a process of its own, after a warm-up that takes the start-up costs."""

import csv
import gc
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Timing:
    wall_s: float
    cpu_s: float
    peak_mb: float
    rows: Counter[str]
    """How many of each kind, which shows that the work was done."""


def time_log(
    source: list[str], options: list[str], warm_up: Path, stream: Iterable[memoryview] = ()
) -> Timing:
    """Run `subbin log` with the arguments `source` and `options`, feeding it `stream`."""
    with tempfile.TemporaryDirectory() as folder:
        first, timed = Path(folder, "warm-up.csv"), Path(folder, "timed.csv")
        runs = [[str(warm_up), *options, "-o", str(first)], [*source, *options, "-o", str(timed)]]
        command = [sys.executable, "-P", __file__, json.dumps(runs)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.writelines(stream)
            printed, _ = child.communicate()
        if child.returncode:
            sys.exit(f"subbin log ended with status {child.returncode}")
        with timed.open(encoding="utf-8-sig") as file:
            kinds = Counter(row["kind"] for row in csv.DictReader(file))
    return Timing(**json.loads(printed), rows=kinds)


def _log(arguments: list[str]) -> dict[str, float]:
    from subbin.cli.main import main

    gc.unfreeze()  # Or the warm-up's buffers would stay, and count in this run's memory.
    gc.collect()
    sys.argv = ["subbin", "log", *arguments]
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    try:
        main()
    except SystemExit as end:
        if end.code:
            raise
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    # getrusage would count the parent's memory too.
    peak_kib = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return {"wall_s": wall_s, "cpu_s": cpu_s, "peak_mb": int(peak_kib) * 1024 / 1e6}


if __name__ == "__main__":
    print(json.dumps([_log(arguments) for arguments in json.loads(sys.argv[1])][-1]))
