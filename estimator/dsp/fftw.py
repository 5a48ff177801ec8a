"""FFTW's plans by their addresses, so that a compiled loop can run them without the GIL."""

import contextlib
import ctypes
import threading
import weakref
from ctypes import c_double, c_int, c_ubyte, c_uint, c_void_p
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

ALIGNMENT = 16
"""In bytes: what a plan needs of the rows that it is run on."""

_planning = threading.RLock()  # FFTW's planner and its wisdom serve one thread at a time.

_PLANNING_LIMIT_S = 4.0  # Past it FFTW falls back on a guess, which runs at half the speed.
_FORWARD, _MEASURE_AND_DESTROY_INPUT = -1, 1
# The second flag keeps measured wisdom out of a guess, which is then the same in every run.
_ESTIMATE_AND_CONSERVE_MEMORY = 64 | 4
_LONGEST_KEPT = 2**16  # Plans for the 284 fast lengths up to here take about 15 MB in all.
_VECTOR_CODELETS = ("_sse2", "_avx", "_neon")

_plans: dict[int, int] = {}


class Guess:
    """A plan from one aligned row to another, made without measuring. It keeps its input.

    Any threads may run it at once, for as long as they hold this object.
    """

    def __init__(self, fftw: ctypes.CDLL, size: int) -> None:
        self.executor = _executor(fftw)
        rows = np.empty((2, size + size % 2), np.complex64)  # Only their addresses are looked at.
        with _planning:
            self.address: int = fftw.fftwf_plan_dft_1d(
                size, *(row.ctypes.data for row in rows), _FORWARD, _ESTIMATE_AND_CONSERVE_MEMORY
            )
        weakref.finalize(self, _destroy, fftw, self.address).atexit = False


_kept_guess = cache(Guess)


def guess(size: int) -> Guess | None:
    """For a fast length. None where SciPy's FFT is the faster, as for `plan`."""
    if (fftw := _vector_library()) is None:
        return None
    return _kept_guess(fftw, size) if size <= _LONGEST_KEPT else Guess(fftw, size)


def plan(scratch: np.ndarray) -> tuple[int, int] | None:
    """The addresses of FFTW's executor and of a plan from one aligned row to the other.

    None where SciPy's FFT is the faster: without pyFFTW, or with a build that has no vector code.
    """
    size = scratch.shape[1]
    if (fftw := _vector_library()) is None:
        return None
    with _planning:
        if size not in _plans:
            fftw.fftwf_set_timelimit(_PLANNING_LIMIT_S)
            rows = (row.ctypes.data for row in scratch)
            _plans[size] = fftw.fftwf_plan_dft_1d(size, *rows, _FORWARD, _MEASURE_AND_DESTROY_INPUT)
            wisdom.cache_clear()
    return _executor(fftw), _plans[size]


@cache
def wisdom() -> str:
    """What FFTW has learned, up to the last plan that it measured. Empty without FFTW."""
    letters = bytearray()
    with _planning:
        if fftw := _library():
            writer = ctypes.CFUNCTYPE(None, c_ubyte, c_void_p)
            fftw.fftwf_export_wisdom(writer(lambda letter, _: letters.append(letter)), None)
    return letters.decode()


def learn(saved: str) -> None:
    """FFTW ignores what is damaged, or from another build."""
    with _planning:
        if fftw := _library():
            fftw.fftwf_import_wisdom_from_string(saved.encode())
            wisdom.cache_clear()


def _call_by_address(_context: Any, executor: Any, plan: Any, source: Any, target: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, addresses: Any) -> None:
        shape = ir.FunctionType(ir.VoidType(), [address.type for address in addresses[1:]])
        builder.call(builder.inttoptr(addresses[0], shape.as_pointer()), addresses[1:])

    return types.void(types.uintp, types.uintp, types.uintp, types.uintp), generate


execute: Any = intrinsic(_call_by_address)
"""In a kernel: `execute(executor, plan, source, target)`, all four as addresses."""


def _executor(fftw: ctypes.CDLL) -> int:
    return ctypes.cast(fftw.fftwf_execute_dft, c_void_p).value or 0


def _destroy(fftw: ctypes.CDLL, address: int) -> None:
    with _planning:
        fftw.fftwf_destroy_plan(c_void_p(address))


@cache
def _vector_library() -> ctypes.CDLL | None:
    """The library, if it has vector code. Any plan then names some in the wisdom."""
    if (fftw := _library()) is None:
        return None
    _kept_guess(fftw, 64)
    learned = wisdom.__wrapped__()
    return fftw if any(name in learned for name in _VECTOR_CODELETS) else None


@cache
def _library() -> ctypes.CDLL | None:
    """The library that pyFFTW brings: linked to its extension, or on Windows lying beside it.

    Importing the package would import Dask too, which takes a third of a second.
    """
    spec = find_spec("pyfftw")
    if spec is None or spec.origin is None:  # It has no wheel for some machines.
        return None
    folder = Path(spec.origin).parent
    extensions = (folder / f"pyfftw{suffix}" for suffix in EXTENSION_SUFFIXES)
    for path in (*extensions, *folder.glob("libfftw3f*.dll")):
        with contextlib.suppress(OSError, AttributeError):
            library = ctypes.CDLL(str(path))
            library.fftwf_set_timelimit.argtypes = [c_double]
            library.fftwf_plan_dft_1d.argtypes = [c_int, c_void_p, c_void_p, c_int, c_uint]
            library.fftwf_plan_dft_1d.restype = c_void_p
            return library
    return None
