"""The structures and functions of the runtime's `path.h` and `runs.h`. A call releases the GIL."""

import ctypes
import functools
from ctypes import POINTER, Structure, c_double, c_int, c_int64, c_uint64, c_void_p
from pathlib import Path

from hybridc.diagnostics import HybridError

OK, FAILED, CANCELLED, NO_MEMORY = range(4)
METHODS = ("auto", "euler", "heun", "implicit", "rk", "stiff")
FAULT_RELATED = 6


class SeriesRows(Structure):
    _fields_ = (("times", c_void_p), ("values", c_void_p), ("count", c_int64))


class RunSettings(Structure):
    _fields_ = (
        ("model", c_void_p),
        ("until", c_double),
        ("step", c_double),
        ("rtol", c_double),
        ("atol", c_double),
        ("seed", c_uint64),
        ("method", c_int),
        ("antithetic", c_int),
        ("merged", c_int),
        ("parameters", c_void_p),
        ("series", POINTER(SeriesRows)),
        ("cancel", POINTER(c_int)),
    )


class Fault(Structure):
    _fields_ = (
        ("path", c_int64),
        ("time", c_double),
        ("site", c_int),
        ("related_count", c_int),
        ("related", c_int * FAULT_RELATED),
    )


class Recording(Structure):
    _fields_ = (
        ("times", c_void_p),
        ("columns", c_void_p),
        ("time_count", c_int64),
        ("column_count", c_int),
        ("log_jumps", c_int),
        ("values", c_void_p),
        ("end", c_double),
        ("jumps", POINTER(c_double)),
        ("jump_count", c_int64),
        ("jump_capacity", c_int64),
    )


_SIGNATURES = {
    "run_constants": (POINTER(RunSettings), c_void_p, POINTER(Fault)),
    "run_pilot": (POINTER(RunSettings), POINTER(c_double)),
    "run_ensemble": (POINTER(RunSettings), c_int64, c_int64, c_void_p, POINTER(Fault)),
    "run_recorded": (POINTER(RunSettings), c_int64, POINTER(Recording), c_void_p, POINTER(Fault)),
    "recording_free": (POINTER(Recording),),
}


@functools.cache
def load_library(file: Path) -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(file))
    except OSError as error:
        advice = "help: check CC and HYBRIDLANG_CFLAGS, and that programs may run from the folder HYBRIDLANG_CACHE"
        raise HybridError(f"the compiled model cannot be loaded: {error}\n{advice}") from None
    for name, arguments in _SIGNATURES.items():
        getattr(library, name).argtypes = arguments
    return library


def model_address(library: ctypes.CDLL) -> int:
    return ctypes.addressof(ctypes.c_char.in_dll(library, "hyb_model"))
