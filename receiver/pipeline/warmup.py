"""Slow preparation that is cached on disk: compiling the kernels, and measuring FFTW's plans."""

import contextlib
import logging
from pathlib import Path

from platformdirs import user_cache_path

from ...estimator.compiled import compile_kernels, kernels_are_kept
from ...estimator.dsp import fftw
from ...estimator.spectra.plan import Plan
from ...estimator.spectra.transform import Transform
from ..core.errors import SubbinError
from ..core.text import write_atomically

log = logging.getLogger(__name__)

_stored: str | None = None


def _path() -> Path:
    return user_cache_path("subbin") / "fftw-plans.txt"


def warm_up(plan: Plan) -> None:
    """Compile the kernels and plan the FFT, so that an analyzer for `plan` starts at once."""
    compile_kernels(_announce)
    if plan.frames_per_gate:
        _load_plans()
        Transform(plan.fft_size)
        _save_plans()


def _announce() -> None:
    doing = "Compiling the analysis for this machine. It takes a minute or so"
    if kernels_are_kept():
        log.info("%s, and only this once", doing)
    else:
        log.warning("%s. To keep it, set NUMBA_CACHE_DIR to a folder that you can write", doing)


def _load_plans() -> None:
    global _stored
    if _stored is None:
        with contextlib.suppress(OSError, ValueError):
            fftw.learn(_path().read_text())
        _stored = fftw.wisdom()


def _save_plans() -> None:
    """Save any new FFTW plans. A failure is ignored, since it only costs time in the next run."""
    global _stored
    if len(plans := fftw.wisdom()) > len(_stored or ""):
        _stored = plans
        with contextlib.suppress(OSError, SubbinError):
            _path().parent.mkdir(parents=True, exist_ok=True)
            write_atomically(_path(), plans)
