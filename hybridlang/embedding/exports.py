"""Writes a model out as C, or as an FMU."""

import math
import platform
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hybridc.abi import METHODS
from hybridc.diagnostics import HybridError
from hybridc.export.c_folder import Export, c_files
from hybridc.export.fmu import fmu_files
from hybridc.request import Feed
from hybridlang.embedding.stepper import Stepper, settable
from hybridlang.errors import EndlessRunError, UsageError
from hybridlang.files import FilePath, write_folder, written_whole
from hybridlang.native.toolchain import GENERAL_OPTIMISATION, REQUIRED_FLAGS, Job, find_toolchain
from hybridlang.running.options import RunOptions
from hybridlang.running.parameters import Assignments
from hybridlang.running.prepared import Prepared
from hybridlang.running.preparing import specialised
from hybridlang.running.runnable import Runnable

if TYPE_CHECKING:
    from hybridc.export.casadi_functions import Functions

_LARGEST_SEED = 2**31 - 1
"""FMI 2 has no wider integer."""


def export_c(model: Runnable, folder: FilePath, options: RunOptions) -> Path:
    files = c_files(_gathered(model, options)[0])
    return write_folder(folder, {name: text.encode() for name, text in files.items()})


def export_fmu(model: Runnable, target: FilePath, version: int, options: RunOptions) -> Path:
    if version not in (2, 3):
        raise UsageError(f"the version of FMI is 2 or 3, not {version}")
    export, run = _gathered(model, {**options, "seed": options.get("seed") or 0})
    if run.seed > _LARGEST_SEED:
        raise UsageError(f"an FMU's seed is at most {_LARGEST_SEED}")
    values = run.constants[0]
    starts: dict[str, Any] = {
        each.name: float(f"{(values[each.name] - each.unit.offset) / each.unit.scale:.15g}")
        for each in run.manifest.parameters
    }
    files = fmu_files(export, version, Stepper(run).values() | starts, run.seed)
    file = (
        Path(target) if Path(target).suffix.lower() == ".fmu" else write_folder(target, {}) / f"{run.manifest.name}.fmu"
    )
    with written_whole(file) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
        folder, suffix = _platform(version)
        archive.writestr(f"binaries/{folder}/{export.stem}{suffix}", _binary(files, version))
    return file


def casadi_functions(model: Runnable, options: RunOptions) -> "Functions":
    from hybridc.export.casadi_functions import functions_of

    request = model.request()
    assignments = Assignments({**request.settings, **(options.get("params") or {})})
    request, manifest = specialised(request, assignments)
    parameters = {each.name for each in manifest.parameters}
    feeds: dict[str, Feed] = {name: "held" for name in manifest.inputs if name not in parameters}
    return functions_of(replace(request, feeds=feeds), assignments.vector(manifest).tolist())


def _gathered(model: Runnable, options: RunOptions) -> tuple[Export, Prepared]:
    """Options that the caller left open stay open, so that the export settles them as a run would."""
    try:
        run = settable(model.prepare, options)
        end: float | None = run.until
    except EndlessRunError:
        run, end = settable(model.prepare, {**options, "until": 1}), None
    chosen = [getattr(run, name) if options.get(name) else math.nan for name in ("until", "step", "rtol", "atol")]
    method = METHODS[options.get("method") or "auto"].number
    series = [(times.tolist(), values.tolist()) for times, values in run.series]
    return Export(run.build.compiled, run.parameters.tolist(), [*chosen, method], series, end), run


def _platform(version: int) -> tuple[str, str]:
    systems = {"linux": ("linux", ".so"), "darwin": ("darwin", ".dylib"), "win32": ("windows", ".dll")}
    if sys.platform not in systems:
        raise HybridError(f"FMI has no name for the platform `{sys.platform}`")
    system, suffix = systems[sys.platform]
    machine = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return f"{machine}-{system}" if version == 3 else f"{system.removesuffix('dows')}64", suffix


def _binary(files: Mapping[str, str], version: int) -> bytes:
    """Not tuned to this processor, since an FMU travels."""
    with tempfile.TemporaryDirectory(prefix="hybridlang-") as scratch:
        write_folder(scratch, {name: text.encode() for name, text in files.items()})
        arguments = ["-shared", "-fvisibility=hidden", f"sources/fmi{version}.c", "-o", "binary", "-lm"]
        job = Job([*find_toolchain().command, *REQUIRED_FLAGS, GENERAL_OPTIMISATION, *arguments], Path(scratch))
        try:
            job.finish()
        finally:
            job.stop()
        return (Path(scratch) / "binary").read_bytes()
