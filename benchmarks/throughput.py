"""Compares `subbin log` on a file with scipy.signal.welch on the same samples in memory."""

import time
from collections import Counter

import click
import numpy as np
import scipy.signal

from .markdown import print_table
from .speed import Bench
from .speed_inputs import FFT_SIZE, RATE_HZ, band_file, carriers
from .speed_log import Timing


def time_welch(samples: np.ndarray) -> Timing:
    """One averaged Hann spectrum a second, at the FFT size and overlap that subbin uses."""
    seconds = samples.reshape(-1, RATE_HZ)
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    for second in seconds:
        scipy.signal.welch(second, RATE_HZ, "hann", FFT_SIZE, detrend=False, return_onesided=False)
    wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    return Timing(wall_s, cpu_s, 0, Counter(spectra=len(seconds)))


@click.command(help=__doc__)
@click.option("--seconds", type=click.IntRange(2), default=30, help="Input in the file (30).")
@click.option("--repeats", type=click.IntRange(1), default=3, help="Runs of each timing (3).")
def main(seconds: int, repeats: int) -> None:
    bench, path = Bench(seconds, repeats), band_file(carriers(50), seconds)
    samples = np.fromfile(path, np.complex64)
    welch, ours = bench.best(lambda: time_welch(samples), lambda: bench.log(path))
    rows = [
        [f"scipy.signal.welch, SciPy {scipy.__version__}", bench.describe(welch)],
        ["`subbin log`, 50 carriers", bench.describe(ours)],
        ["Throughput over welch's (target: at least 3)", f"{welch.wall_s / ours.wall_s:.2f} times"],
    ]
    print_table([f"FFT {FFT_SIZE}, 50% overlap", "Measured"], rows)


if __name__ == "__main__":
    main()
