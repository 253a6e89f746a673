"""Paths as a NetCDF file that xarray opens as `Run.data`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hybridlang.records.columns import Column, Floats, stored_name
from hybridlang.records.paths import Paths
from hybridlang.results.describe import attributes

CHUNK_CELLS = 16_384


def write_netcdf(path: Path, runs: Iterable[Paths]) -> None:
    with _library_errors():
        dataset = netCDF4.Dataset(path, "w")
    try:
        for run in runs:
            with _library_errors():
                if not dataset.variables:
                    _define(dataset, run)
                _append(dataset, run)
    finally:
        with _library_errors():
            dataset.close()


@contextmanager
def _library_errors() -> Iterator[None]:
    """netCDF4 reports a full disk, or a name it cannot store, as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error


def _define(dataset: Any, run: Paths) -> None:
    dataset.setncatts(attributes(run.provenance))
    dataset.createDimension("path", None)
    dataset.createDimension("t", len(run.times))
    dataset.createVariable("path", "i8", ("path",))
    time = dataset.createVariable("t", "f8", ("t",))
    time.setncatts(Column("t", run.time_unit).attributes)
    time[:] = run.times
    times = min(len(run.times), CHUNK_CELLS)
    chunk = (min(CHUNK_CELLS // times, len(run.paths)), times)
    for column in run.columns:
        _define_column(dataset, column, chunk)
    for name, (_, unit) in run.measures.items():
        dataset.createVariable(stored_name(name), "f8", ("path",)).setncatts(Column(name, unit).attributes)


def _define_column(dataset: Any, column: Column, chunk: tuple[int, int]) -> None:
    name = stored_name(column.name)
    if column.modes is None:
        variable = dataset.createVariable(name, "f8", ("path", "t"), chunksizes=chunk, fill_value=np.nan)
    else:
        # Characters compress to almost nothing, which strings of variable length do not.
        width = _spellings(column).shape[1]
        if (letters := f"{width} letters") not in dataset.dimensions:
            dataset.createDimension(letters, width)
        variable = dataset.createVariable(name, "S1", ("path", "t", letters), "zlib", chunksizes=(*chunk, width))
        variable.setncattr("_Encoding", "utf-8")
        variable.set_auto_chartostring(False)
    variable.setncatts(column.attributes)
    # The library would otherwise keep up to 64 MB of each variable in memory.
    variable.set_var_chunk_cache(size=16 * CHUNK_CELLS)


def _append(dataset: Any, run: Paths) -> None:
    start = len(dataset.dimensions["path"])
    rows = slice(start, start + len(run.paths))
    dataset.variables["path"][rows] = run.paths
    for index, column in enumerate(run.columns):
        dataset.variables[stored_name(column.name)][rows] = _stored(column, run.values[:, :, index])
    for name, (values, _) in run.measures.items():
        dataset.variables[stored_name(name)][rows] = values


def _stored(column: Column, values: Floats) -> Any:
    return values if column.modes is None else _spellings(column)[column.mode_numbers(values)]


def _spellings(column: Column) -> Any:
    names = np.array([name.encode() for name in (*(column.modes or ()), "")])
    return names.view("S1").reshape(len(names), -1)
