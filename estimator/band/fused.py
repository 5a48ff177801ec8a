"""Compiles `fused.ll` and joins it to FFTW, so that many blocks need neither the GIL nor NumPy.

It takes llvmlite, which is Numba's compiler: Numba itself would cost too much memory and start-up.
"""

import contextlib
import ctypes
import mmap
import re
import threading
from collections.abc import Callable
from ctypes import c_double, c_int, c_int64, c_size_t, c_uint, c_void_p
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

try:
    import pyfftw
except ImportError:  # It has no wheel for 32-bit ARM.
    pyfftw = None

planner_lock = threading.Lock()
"""FFTW's planner and its wisdom serve one thread at a time."""

_VECTOR_FLOATS = 16
_LEAST_SIZE = 2048  # Narrower bands are too little work to repay loading the compiler.
_PLANNING_LIMIT_S = 4.0  # Past it FFTW falls back on a guess, which runs at half the speed.
_FORWARD, _MEASURE_AND_DESTROY_INPUT = -1, 1
_TRANSFORM = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int64, *[c_void_p] * 7, *[c_int64] * 3)

_plans: dict[int, int] = {}


def bind(taper: np.ndarray, scratch: np.ndarray) -> Callable[..., None] | None:
    """`transform`, wanting its arguments from `samples` on, or None where it is not to be had.

    `scratch` is two aligned blocks. The caller keeps both arrays alive.
    """
    size = scratch.shape[1]
    if size < _LEAST_SIZE or size % _VECTOR_FLOATS:
        return None
    windowed, spectrum = (block.ctypes.data for block in scratch)
    with planner_lock:
        if (fftw := _fftw()) is None or (engine := _engine()) is None:
            return None
        if size not in _plans:
            fftw.fftwf_set_timelimit(_PLANNING_LIMIT_S)
            _plans[size] = fftw.fftwf_plan_dft_1d(
                size, windowed, spectrum, _FORWARD, _MEASURE_AND_DESTROY_INPUT
            )
        transform = _TRANSFORM(engine.get_function_address("transform"))
    execute = ctypes.cast(fftw.fftwf_execute_dft, c_void_p)
    return partial(transform, execute, _plans[size], size, taper.ctypes.data, windowed, spectrum)


@cache
def _fftw() -> ctypes.CDLL | None:
    """The library that pyFFTW brings: linked to its extension, or on Windows lying beside it."""
    if pyfftw is None:
        return None
    extension = Path(str(pyfftw.pyfftw.__file__))
    for path in (extension, *extension.parent.glob("libfftw3f*.dll")):
        library = ctypes.CDLL(str(path))
        if hasattr(library, "fftwf_execute_dft"):
            library.fftwf_set_timelimit.argtypes = [c_double]
            library.fftwf_plan_dft_1d.argtypes = [c_int, c_void_p, c_void_p, c_int, c_uint]
            library.fftwf_plan_dft_1d.restype = c_void_p
            return library
    return None


@cache
def _engine() -> Any:
    """Owns the machine code. None without llvmlite, or where no code may be made at run time."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError):
        return None
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=features, jit=True
    )
    source = Path(__file__).with_suffix(".ll").read_text(encoding="utf-8")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    _release_compiler()
    return engine


def _release_compiler() -> None:
    """Give back the 50 MB of LLVM's code that were paged in. Linux rereads any that runs again."""
    with contextlib.suppress(OSError):
        maps = Path("/proc/self/maps").read_bytes()
        for span in re.findall(rb"^(\w+)-(\w+) r-xp .*/libllvmlite\.so$", maps, re.MULTILINE):
            start, stop = (int(address, 16) for address in span)
            ctypes.CDLL(None).madvise(c_void_p(start), c_size_t(stop - start), mmap.MADV_DONTNEED)
