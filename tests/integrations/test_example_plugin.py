"""The example package, installed apart from subbin and used from the command line."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.support import ROOT, rows, run_subbin


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    project = shutil.copytree(ROOT / "examples" / "subbin-example", folder / "project")
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site"]
    subprocess.run([*install, project], check=True)
    return str(folder / "site")


def test_its_source_and_its_sink_serve_like_built_in_ones(site, tmp_path):
    printed = rows(
        "log", "tone:1234.5", "--center", "10M", "--duration", 3, "--sink", "sqlite:tones.db",
        env=os.environ | {"PYTHONPATH": site}, cwd=tmp_path,
    )  # fmt: skip
    with closing(sqlite3.connect(tmp_path / "tones.db")) as database:
        stored_hz = [hz for (hz,) in database.execute("SELECT frequency_hz FROM readings")]
    assert stored_hz == [row["frequency_hz"] for row in printed]
    assert stored_hz == pytest.approx([10_001_234.5] * 3, abs=0.002)


def test_its_errors_reach_the_user(site):
    done = run_subbin("log", "tone:high", status=2, env=os.environ | {"PYTHONPATH": site})
    assert "like tone:1234.5" in done.stderr
