"""The runtime's structures and functions, as its `abi.h` declares them. A call releases the GIL."""

import ctypes
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hybridc import abi
from hybridc.diagnostics import HybridError

OK, FAILED, CANCELLED = (abi.CONSTANTS[f"RUN_{name}"] for name in ("OK", "FAILED", "CANCELLED"))
NO_MEMORY = abi.CONSTANTS["RUN_NO_MEMORY"]

if TYPE_CHECKING:
    SeriesRows: TypeAlias = Any
    Lineage: TypeAlias = Any
    Splitting: TypeAlias = Any
    RunSettings: TypeAlias = Any
    Fault: TypeAlias = Any
    Recording: TypeAlias = Any
    EnsembleReport: TypeAlias = Any
else:
    SeriesRows, Lineage, Splitting, RunSettings, Fault, Recording, EnsembleReport = (
        abi.STRUCTURES[name]
        for name in ("series_rows", "lineage", "splitting", "run_settings", "fault", "recording", "ensemble_report")
    )

_CALLBACKS = {name: ctypes.CFUNCTYPE(result, *arguments) for name, result, arguments in abi.signatures("typedef")}
JumpListener = _CALLBACKS["jump_listener"]


@functools.cache
def _opened(file: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(file))
    except OSError as error:
        advice = "help: check CC and HYBRIDLANG_CFLAGS, and that programs may run from the folder HYBRIDLANG_CACHE"
        raise HybridError(f"the compiled model cannot be loaded: {error}\n{advice}") from None


@functools.cache
def load_library(file: Path) -> ctypes.CDLL:
    """The general build of the engine, with a model."""
    library = _opened(file)
    for name, result, arguments in abi.signatures("HYB_INTERNAL"):
        getattr(library, name).argtypes, getattr(library, name).restype = arguments, result
    return library


def lanes_address(file: Path) -> int:
    """Of the `lane_engine` in a specialised build."""
    return ctypes.addressof(ctypes.c_char.in_dll(_opened(file), "hyb_lanes"))


def lineage_of(job: Splitting) -> Lineage:
    tables = ctypes.addressof(job.levels), ctypes.addressof(job.keys), job.retained
    return Lineage(job.measure, job.importance, job.timed, job.level_count - 1, *tables)


def model_address(library: ctypes.CDLL) -> int:
    return ctypes.addressof(ctypes.c_char.in_dll(library, "hyb_model"))
