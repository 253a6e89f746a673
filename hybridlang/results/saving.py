"""Results as CSV and NetCDF files, written a chunk of paths at a time."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from hybridlang.files import FilePath, sidecar_of, suffix_among, written_whole
from hybridlang.records.columns import Column, stored_name
from hybridlang.records.paths import Paths, one_ensemble
from hybridlang.results.describe import stamped

Table = Mapping[str, NDArray[Any]]
CELLS_AT_ONCE = 200_000


def stream_to(path: FilePath, runs: Iterable[Paths]) -> None:
    """Write chunks of one ensemble to a .csv or .nc file, without holding them all."""
    if suffix_among(path, (".csv", ".nc"), "results") == ".csv":
        _write_paths(path, one_ensemble(runs))
        return
    from hybridlang.results.netcdf import write_netcdf

    with written_whole(path) as temporary:
        write_netcdf(temporary, one_ensemble(runs))


def stream_events_to(path: FilePath, runs: Iterable[Paths]) -> None:
    """Write the event logs of chunks of one ensemble to a .csv file."""
    suffix_among(path, (".csv",), "events")
    with csv_file(path) as file:
        for run in one_ensemble(runs):
            file.append(event_table(run))
            file.describe(run.provenance, run.time_unit, [column for column, _ in _event_columns(run)])


def event_table(run: Paths) -> Table:
    log = run.event_log
    labels = {"event": log.event, "part": log.part, "source": log.source, "target": log.target}
    return {
        "path": np.asarray(log.path),
        "t": np.asarray(log.t),
        **{name: np.asarray(texts, object) for name, texts in labels.items()},
        **{column.name: values for column, values in _event_columns(run)},
    }


class CsvFile:
    """A plain CSV file, with what its header cannot say kept in `sidecar`."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")
        self._has_header = False
        self.sidecar: dict[str, Any] = {}

    def describe(self, provenance: Mapping[str, Any], time_unit: str, columns: Sequence[Column]) -> None:
        if not self.sidecar:
            described = {stored_name(column.name): column.attributes for column in [Column("t", time_unit), *columns]}
            self.sidecar = {**stamped(provenance), "columns": described}

    def append(self, table: Table) -> None:
        if not self._has_header:
            self._writer.writerow(map(_inert, table))
            self._has_header = True
        rows = max(CELLS_AT_ONCE // len(table), 1)
        for start in range(0, len(table["t"]), rows):
            self._writer.writerows(zip(*(_cells(each[start : start + rows]) for each in table.values()), strict=True))


@contextmanager
def csv_file(path: FilePath) -> Iterator[CsvFile]:
    with (
        written_whole(path) as temporary,
        written_whole(sidecar_of(path)) as sidecar,
        temporary.open("w", encoding="utf-8", newline="") as stream,
    ):
        file = CsvFile(stream)
        yield file
        stream.flush()
        sidecar.write_text(json.dumps(file.sidecar, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _write_paths(path: FilePath, runs: Iterator[Paths]) -> None:
    with csv_file(path) as file:
        ahead = [next(runs)]
        if len(ahead[0].paths) < 2 and (second := next(runs, None)) is not None:
            ahead.append(second)
        several = sum(len(run.paths) for run in ahead) > 1
        for run in chain(ahead, runs):
            file.describe(run.provenance, run.time_unit, run.columns)
            paths = max(CELLS_AT_ONCE // max(run.values[:1].size, 1), 1)
            for start in range(0, len(run.paths), paths):
                file.append(_path_table(run, slice(start, start + paths), several))


def _path_table(run: Paths, chosen: slice, several: bool) -> Table:
    table: dict[str, NDArray[Any]] = {"t": np.tile(run.times, len(run.paths[chosen]))}
    if several:
        table["path"] = np.repeat(run.paths[chosen], len(run.times))
    for index, column in enumerate(run.columns):
        table[stored_name(column.name)] = column.shown(run.values[chosen, :, index].reshape(-1))
    return table


def _event_columns(run: Paths) -> Iterator[tuple[Column, NDArray[Any]]]:
    for index, column in enumerate(run.columns):
        if column.modes is None:
            yield Column(f"{column.name} before", column.unit), run.event_log.before[:, index]
            yield Column(f"{column.name} after", column.unit), run.event_log.after[:, index]


def _cells(values: NDArray[Any]) -> list[Any]:
    cells: list[Any] = values.tolist()
    if values.dtype != object:
        return cells
    inert = {text: _inert(str(text)) for text in set(cells)}
    return [inert[text] for text in cells]


def _inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text
