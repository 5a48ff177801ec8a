import subprocess
import sys

import pytest

from subbin.estimator.dsp import fftw
from subbin.estimator.spectra import transform

SCRIPT = """
import sys
from subbin.estimator.dsp import fftw
from subbin.estimator.spectra.plan import Plan
from subbin.receiver.pipeline.warmup import warm_up
warm_up(Plan.choose(250e3, fft_size=int(sys.argv[1])))
assert "dask" not in sys.modules
print(fftw.wisdom())
"""


def plans_after(fft_size):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, str(fft_size)], text=True)
    return set(printed.splitlines())


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_plans_are_kept_for_the_next_run_and_a_damaged_file_is_replaced(tmp_path, monkeypatch):
    if fftw.plan(transform.aligned_empty(2, 2048)) is None:
        pytest.skip("FFTW has no vector code here")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "subbin").mkdir()
    (tmp_path / "subbin" / "fftw-plans.txt").write_bytes(b"(fftw-3.3 \0\xff")
    measured = plans_after(2048)
    assert len(measured) > 3
    assert plans_after(256) == measured  # So small a block needs no plan.
