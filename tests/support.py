"""What tests in every folder need: the command, the real recordings and plain signals."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
RECORDINGS = ROOT.parent / "shared" / "recordings"
SUBBIN = [sys.executable, "-m", "subbin"]


def recording(name):
    if not (RECORDINGS / name).exists():
        pytest.skip(f"the real recordings are not in {RECORDINGS}")
    return RECORDINGS / name


def run_subbin(*arguments, status=0, **options):
    """Run the real command, and check its exit status and that it shows no traceback."""
    options.setdefault("encoding", "utf-8")
    done = subprocess.run([*SUBBIN, *map(str, arguments)], capture_output=True, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    assert done.returncode == status, done.stderr
    return done


def rows(*arguments, **options):
    """The records that a command prints."""
    printed = run_subbin(*arguments, "--format", "jsonl", **options).stdout
    return [json.loads(line) for line in printed.splitlines()]


def tone(rate_hz, duration_s, offset_hz, amplitude=0.1, phase_rad=0.0, drift_hz_per_s=0.0):
    t_s = np.arange(round(rate_hz * duration_s)) / rate_hz
    cycles = (offset_hz + drift_hz_per_s * t_s / 2) * t_s
    return (amplitude * np.exp(1j * (2 * np.pi * cycles + phase_rad))).astype(np.complex64)


def noise(rate_hz, duration_s, density_dbfs_per_hz=-80.0, seed=0):
    count = round(rate_hz * duration_s)
    values = np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)
    return values * np.float32(np.sqrt(10 ** (density_dbfs_per_hz / 10) * rate_hz / 2))


def bound_hz(cn0_dbhz, duration_s):
    """The Cramér-Rao bound for a complex tone."""
    return np.sqrt(6 / (10 ** (cn0_dbhz / 10) * duration_s**3)) / (2 * np.pi)
