"""The structures and functions of the runtime's `path.h` and `runs.h`. A call releases the GIL."""

import ctypes
import functools
from ctypes import POINTER, Structure, c_double, c_int, c_int64, c_uint64, c_void_p
from pathlib import Path

from hybridc.diagnostics import HybridError

OK, FAILED, CANCELLED, NO_MEMORY = range(4)
METHODS = ("auto", "euler", "heun", "implicit", "rk", "stiff")
FAULT_RELATED = 6
MOST_LEVELS = 200


class SeriesRows(Structure):
    _fields_ = (("times", c_void_p), ("values", c_void_p), ("count", c_int64))


class Lineage(Structure):
    _fields_ = (
        *((name, c_int) for name in ("measure", "importance", "timed", "level_count")),
        *((name, c_void_p) for name in ("levels", "keys", "held")),
    )


class Splitting(Structure):
    _fields_ = (
        *((name, c_int) for name in ("measure", "importance", "timed", "particles", "level_count")),
        ("levels", c_double * (2 * MOST_LEVELS)),
        ("budget", c_int64),
        ("passed", c_int),
        ("probability", c_double),
        ("segments", c_int64),
        ("trials", c_int64),
        ("keys", c_uint64 * (MOST_LEVELS + 1)),
        ("held", POINTER(c_double)),
    )


class RunSettings(Structure):
    _fields_ = (
        ("model", c_void_p),
        ("until", c_double),
        ("step", c_double),
        ("scale", c_double),
        ("rtol", c_double),
        ("atol", c_double),
        ("seed", c_uint64),
        ("method", c_int),
        ("antithetic", c_int),
        ("merged", c_int),
        ("parameters", c_void_p),
        ("series", POINTER(SeriesRows)),
        ("lineage", POINTER(Lineage)),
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


JumpListener = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_int, c_double, c_int, c_void_p)

_SIGNATURES = {
    "path_create": (POINTER(RunSettings),),
    "path_listen": (c_void_p, JumpListener, c_void_p),
    "path_start": (c_void_p, c_int64),
    "path_reach": (c_void_p, c_double, c_void_p),
    "path_disturb": (c_void_p, c_double, c_int, c_void_p, c_void_p),
    **dict.fromkeys(("path_destroy", "path_ended", "path_fault", "path_bytes"), (c_void_p,)),
    **dict.fromkeys(("path_results", "path_save", "path_load"), (c_void_p, c_void_p)),
    "run_constants": (POINTER(RunSettings), c_void_p, POINTER(Fault)),
    "run_pilot": (POINTER(RunSettings), POINTER(c_double)),
    "run_ensemble": (POINTER(RunSettings), c_int64, c_int64, c_void_p, POINTER(Fault)),
    "run_recorded": (POINTER(RunSettings), c_int64, POINTER(Recording), c_void_p, POINTER(Fault)),
    "run_held_count": (POINTER(RunSettings),),
    "run_splitting": (POINTER(RunSettings), c_int64, POINTER(Splitting), POINTER(Fault)),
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
    library.path_create.restype = c_void_p
    library.path_fault.restype = POINTER(Fault)
    library.path_bytes.restype = ctypes.c_size_t
    return library


def lineage_of(job: Splitting) -> Lineage:
    tables = ctypes.addressof(job.levels), ctypes.addressof(job.keys), ctypes.cast(job.held, c_void_p)
    return Lineage(job.measure, job.importance, job.timed, job.level_count - 1, *tables)


def model_address(library: ctypes.CDLL) -> int:
    return ctypes.addressof(ctypes.c_char.in_dll(library, "hyb_model"))
