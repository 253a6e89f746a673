"""One column of a data file."""

import json
import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError
from hybridc.quantities import Unit
from hybridlang.data.cells import FileError
from hybridlang.data.dates import SkippedHourError
from hybridlang.data.grid import CODE_PAGES, marked_encoding, read_grids
from hybridlang.data.headers import Header, HeaderError, convertible, folded, is_unit, sole_unit, unit_of
from hybridlang.data.layout import Table, no_such_column, tables_in, trimmed
from hybridlang.data.rows import Floats, Rows
from hybridlang.data.timeline import Conventions, numbers_in, times_of
from hybridlang.files import sidecar_of

FILES_KEPT = 4
LARGEST_FILE = 128 * 2**20
MISSING_CODES = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99_999)


class _File:
    """A parsed file, with what its columns have in common."""

    def __init__(self, content: bytes, encoding: str | None, sidecar: str) -> None:
        self.grids = read_grids(content, encoding)
        self.tables = [_with_recorded_units(table, sidecar) for grid in self.grids for table in tables_in(grid)]
        self.trimmed = lru_cache(trimmed)
        self.times_of = lru_cache(times_of)
        self.numbers_in = lru_cache(numbers_in)

    def find(self, wanted: str, sheet: str | None) -> tuple[Table, int]:
        sheets = [grid.sheet for grid in self.grids if grid.sheet]
        if sheet is not None and folded(sheet) not in map(folded, sheets):
            advice = f"the sheets are {_listed(sheets)}" if sheets else "only .xlsx workbooks have sheets"
            raise FileError(f"there is no sheet '{sheet}'", advice)
        tables = [table for table in self.tables if sheet is None or folded(table.grid.sheet) == folded(sheet)]
        by_sheet = {table.grid.sheet: table for table in reversed(tables) if table.columns_named(wanted)}
        if not by_sheet:
            raise no_such_column(tables, wanted)
        if len(by_sheet) > 1:
            found = list(by_sheet)[::-1]
            raise FileError(f"the sheets {_listed(found)} each have '{wanted}'", f'choose one: sheet = "{found[0]}"')
        (table,) = by_sheet.values()
        if len(columns := table.columns_named(wanted)) > 1:
            names = _listed([table.headers[column].text for column in columns])
            raise FileError(f"'{wanted}' fits several columns: {names}", "name one in full, or rename them")
        return self.trimmed(table.around(columns[0])), columns[0]


# The key is the content, as a file can change twice within one tick of its time stamp.
_parsed = lru_cache(FILES_KEPT)(_File)


def read_column(
    path: Path,
    column: str,
    expected: Unit | None,
    *,
    timezone: str | None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    units: str | None = None,
) -> Rows:
    """The rows of a column as they stand. `expected` is the input's unit, or None in a model without units."""
    content = _content(path)
    origin, sidecar = f"{path}, column '{column}'", ""
    with suppress(OSError, ValueError):
        sidecar = sidecar_of(os.path.expanduser(path)).read_text(encoding="utf-8")

    def read(encoding: str | None) -> Rows:
        conventions = Conventions(decimal, dates, timezone)
        file = _parsed(content, encoding, sidecar)
        table, index = file.find(column, sheet)
        header = table.headers[index] if units is None else replace(table.headers[index], unit=units)
        stated = expected and unit_of(header, expected, folded(column) == folded(header.text))
        numbers = file.numbers_in(table, index, conventions)
        if numbers.unit and numbers.unit not in re.findall(r"[^\s()\[\]]+", f"{header.text} {header.unit or ''}"):
            stated = _unit_in_cells(numbers.unit, stated, expected)
        if expected and not stated and header.unit is None:
            stated = sole_unit(table.units_apart(), expected)
        return _rows(file, table, index, conventions, stated or expected, origin)

    try:
        return read(encoding)
    except FileError as error:
        if isinstance(error, HeaderError) and not (encoding or marked_encoding(content) or content.startswith(b"PK")):
            # The code page is the one in which the wanted name and its unit make sense.
            for code_page in CODE_PAGES[1:]:
                with suppress(FileError):
                    return read(code_page)
            error.advice += '; the file is not in UTF-8, so you may need an option such as encoding = "cp1253"'
        raise error.located(origin) from None


def _content(path: Path) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > LARGEST_FILE
            content = b"" if too_large else file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise HybridError(f"cannot read the table {path}: {getattr(error, 'strerror', None) or error}") from error
    if too_large or len(content) > LARGEST_FILE:
        raise HybridError(f"{path} is past the limit of {LARGEST_FILE >> 20} MB\nhelp: pass the data from Python")
    return content


def _rows(file: _File, table: Table, column: int, conventions: Conventions, unit: Unit | None, origin: str) -> Rows:
    _check_one_path(table)
    numbers = file.numbers_in(table, column, conventions)
    try:
        times, dated = file.times_of(table, conventions, unit is not None)
    except SkippedHourError as error:
        # Market exports keep empty rows for the hour that the clocks skip.
        if not np.isnan(numbers.values[error.skipped]).all():
            raise
        return _rows(file, table.with_rows(table.rows[~error.skipped]), column, conventions, unit, origin)
    coded = _stands_for_missing(numbers.values, table.headers[column])

    def cause(row: int) -> str:
        cell = table.grid.column(column, table.rows[row : row + 1])[0]
        if coded[row]:
            return f"the value is missing: {cell} is a code for that"
        return (
            f"the value is missing: '{cell[:60]}' is not a number"
            if cell
            else "the value is missing: the cell is empty"
        )

    values = np.where(coded, np.nan, numbers.values)
    place = f" of sheet '{table.grid.sheet}'" if table.grid.sheet else ""
    return Rows(
        times.copy(),
        values,
        unit or Unit(),
        origin,
        dated,
        lambda row: f"row {table.numbers[row]}{place}",
        cause,
    )


def _unit_in_cells(text: str, stated: Unit | None, expected: Unit | None) -> Unit | None:
    if expected is None:
        if text.isascii() and text.isalpha() and not is_unit(text):
            raise FileError(f"the numbers are followed by '{text}', which is not a unit", "write plain numbers")
        return Unit("%", 0.01) if text == "%" else None
    currency = {"€": "EUR", "$": "USD"}.get(text, text)
    if currency in ("EUR", "USD") and (currency, 1) in expected.dimension:
        return stated
    unit = convertible(text, expected)
    if stated and (stated.scale, stated.offset) != (unit.scale, unit.offset):
        raise FileError(f"the header says '{stated.text}', but the cells say '{text}'", "keep one of the two")
    return unit


def _stands_for_missing(values: Floats, header: Header) -> NDArray[np.bool_]:
    """A usual code for a missing value counts as one only where no real value comes near it."""
    if header.missing is not None:
        return values >= header.missing
    coded = np.isin(values, MISSING_CODES)
    lowest: float = np.fmin.reduce(values, where=~coded, initial=0)
    return coded & (values < 2 * lowest)


def _check_one_path(table: Table) -> None:
    saved_run = [header.text for header in table.headers[:2]] == ["t", "path"]
    if saved_run and len(set(table.cells(1))) > 1 and len(set(table.cells(0))) < len(table.rows):
        raise FileError("the file holds several paths, but an input is one series", "save a run of one path")


def _with_recorded_units(table: Table, sidecar: str) -> Table:
    """Results saved as CSV keep their units in a file beside them."""
    try:
        recorded = json.loads(sidecar)["columns"]
        units = [
            str(recorded[header.text].get("units", "")) if header.text in recorded else None for header in table.headers
        ]
    except (ValueError, LookupError, TypeError, AttributeError):
        return table
    headers = [h if unit is None else replace(h, unit=unit) for h, unit in zip(table.headers, units, strict=True)]
    return replace(table, headers=headers)


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
