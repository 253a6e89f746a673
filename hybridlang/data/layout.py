"""Finding the table among the titles, notes and legends of a file."""

import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hybridlang.data import weather
from hybridlang.data.cells import FileError, is_blank, is_comment, is_data_row, is_value, stamp_kind
from hybridlang.data.grid import HEAD_ROWS, Grid
from hybridlang.data.headers import Header, HeaderError, folded, is_unit, is_unmistakable, matching

HEADER_ROWS = 6
"""How far above the data the names may stand."""

_TIME = {"time", "zeit", "temps", "tiempo", "tempo", "tijd", "timestamp", "elapsed", "elapsedtime", "simtime"}
_PARTS = {
    "year": {"year", "yr", "yyyy", "jahr", "année"},
    "month": {"month", "mo", "monat", "mois"},
    "day": {"day", "dy", "dd", "tag", "jour"},
    "hour": {"hour", "hr", "hh", "he", "hourending", "stunde", "heure", "hora", "ora"},
    "minute": {"minute", "mi", "mn"},
    "second": {"second", "sekunde"},
}
_COUNTERS = {"", "index", "id", "no", "no.", "nr", "nr.", "row", "unnamed:0"}
_UNIT_LABEL = re.compile(r"(?i)(units?|einheit(en)?|unités?):?")
_UNIT_LINE = re.compile(r"(?i)[# ]*(?:units?|einheit|unité) ?[:= ] *\[?([^\s\]]+)\]?")
_END = re.compile(r"(?i)(?<![a-z])(end|ende|bis|to|until|fin|stop)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    headers: list[Header]
    rows: NDArray[np.intp]
    time: dict[str, int]
    """The columns that give the time, by role: number, date, clock, year, month, day, hour, minute or second.

    A numeral is a time of day written as a number, such as 14 or 1430.
    """
    format: str = ""
    """'epw', 'typical' for any other typical year, or nothing."""
    numbers: list[int] = field(default_factory=list)
    """The line of each row in the file."""

    def cells(self, column: int) -> list[str]:
        return self.grid.column(column, self.rows)

    def with_rows(self, rows: NDArray[np.intp]) -> "Table":
        return replace(self, rows=rows, numbers=self.grid.numbers[rows].tolist())

    def around(self, column: int) -> "Table":
        """Of tables that stand side by side, each with its own times, the one that holds a column."""
        names = [folded(header.text) for header in self.headers]
        for shift in range(column - max(self.time.values()) - 1, 0, -1):
            if all(names[index] and names[index] == names[index + shift] for index in self.time.values()):
                return replace(self, time={role: index + shift for role, index in self.time.items()})
        return self

    def units_apart(self) -> set[str]:
        """What a column of units says, or a line such as `Unit: MW` above the names."""
        columns = [index for index, header in enumerate(self.headers) if _UNIT_LABEL.fullmatch(header.text)]
        lines = (" ".join(filter(None, self.grid.row(row))) for row in range(self.rows[0]))
        titles = (found[1] for line in lines if (found := _UNIT_LINE.fullmatch(line)))
        return {*titles, *(cell for column in columns for cell in self.cells(column) if cell)}

    def columns_named(self, wanted: str) -> list[int]:
        return matching(self.headers, wanted, [i for i in range(len(self.headers)) if i not in self.time.values()])


def tables_in(grid: Grid) -> Iterator[Table]:
    """Every reading of the grid as names above data, likeliest first. `trimmed` finds where the data ends."""
    if (start := weather.epw_start(grid)) is not None:
        time = {header.text: index for index, header in enumerate(weather.EPW_HEADERS[:5])}
        yield Table(grid, list(weather.EPW_HEADERS), np.arange(start, len(grid)), time, "epw")
        return
    above: list[int] = []
    for index in range(min(len(grid), HEAD_ROWS)):
        if not is_data_row(grid.row(index)):
            above.append(index)
            continue
        for header in reversed(above[-HEADER_ROWS:]):
            if table := _table(grid, header, index):
                yield table
        above = []


def trimmed(table: Table) -> Table:
    """The table without its comments, repeated headers and the lines after its last time."""
    grid, rows = table.grid, table.rows
    names, first = [folded(header.text) for header in table.headers], min(table.time.values())
    times = grid.column(table.time.get("clock", first), rows)
    kept = [not is_comment(lead) for lead in grid.column(0, rows)]
    end = len(rows)
    for index, cell in enumerate(table.cells(first)):
        if cell[:1].isalpha() and folded(cell) == names[first]:
            kept[index] = False
            if list(map(folded, grid.row(rows[index]))) != names:
                # Other names start another table.
                end = index
                break
    while end and not (kept[end - 1] and _ends_data(grid.row(rows[end - 1]), times[end - 1], table)):
        end -= 1
    rows = rows[:end][np.array(kept[:end], bool)]
    if not len(rows):
        raise FileError("there are no rows of data", "put a time and a value in each row under the header")
    table = table.with_rows(rows)
    _check_widths(table)
    return table


def no_such_column(tables: list[Table], wanted: str) -> FileError:
    if not tables:
        advice = "a table needs a row of column names, and under it rows that each hold a time and values"
        return HeaderError("there is no table here", advice)
    table = max(tables, key=lambda each: sum(bool(header.text) for header in each.headers))
    if matching(table.headers, wanted, list(table.time.values())):
        return FileError(f"'{wanted}' is the column of times", "put the time first, and the values in another column")
    names = [header.text for header in table.headers if header.text]
    close = difflib.get_close_matches(wanted, names, 1)
    listed = ", ".join(f"'{name}'" for name in names[:40]) + (", ..." if len(names) > 40 else "")
    advice = f"did you mean '{close[0]}'? The" if close else "the"
    return HeaderError(f"there is no column '{wanted}'", f"{advice} columns are {listed}")


def _ends_data(row: list[str], time: str, table: Table) -> bool:
    """A mistyped time still counts, as the last row may be the earliest, from which all others count."""
    if not is_value(time):
        return time[:1].isdigit() and _has_values(row)
    return sum(map(bool, row)) > 1 or len(row) >= len(table.headers) or bool(stamp_kind(time))


def _table(grid: Grid, header: int, start: int) -> Table | None:
    names = grid.row(header)
    # A row that has values but no readable time is data at fault: skipping it would shift every time.
    start = next((row for row in range(header + 1, start) if _has_values(grid.row(row))), start)
    sample = [grid.row(row) for row in range(start, min(start + 20, len(grid)))]
    sample = [row for row in sample if is_data_row(row)][:5] or sample
    width = max(len(names), *map(len, sample))
    columns = ([row[i] for row in sample if i < len(row) and row[i]] for i in range(width))
    firsts = [next(filter(stamp_kind, cells), cells[0]) if cells else "" for cells in columns]
    lead = next(index for index, cell in enumerate(firsts) if cell)
    if not any(names[lead + 1 :]):
        return None
    headers = weather.with_known_units([Header(" ".join(name.split())) for name in names])
    if header and _is_units_above(grid.row(header - 1)):
        headers = _with_unit_row(headers, grid.row(header - 1))
    for row in range(header + 1, start):
        headers = _with_unit_row(headers, grid.row(row))
    time = _time_columns(headers, firsts[: len(headers)], lead)
    return Table(
        grid, headers, np.arange(start, len(grid)), time, "typical" if weather.is_typical_year(headers) else ""
    )


def _has_values(row: list[str]) -> bool:
    timed = not is_comment(row[0]) and (is_blank(row[0]) or any(map(str.isdigit, row[0])))
    # In a row of units, 1 is a unit.
    return timed and any(is_value(cell) and (row[0].strip("-") or not is_unit(cell)) for cell in row[1:])


def _is_units_above(row: list[str]) -> bool:
    """Above the names, `A` or `m` is as likely a heading as a unit."""
    cells = [cell.strip("[]()") for cell in row[1:] if cell]
    return bool(_UNIT_LABEL.fullmatch(row[0]) or (not row[0] and all(map(is_unmistakable, cells))))


def _with_unit_row(headers: list[Header], row: list[str]) -> list[Header]:
    row = ["" if _UNIT_LABEL.fullmatch(cell) else cell for cell in row]
    units = [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", cell.lstrip("# ")) for cell in row]
    if any(is_value(unit) and not is_unit(unit) for unit in units):
        return headers
    if not any(is_unit(unit) or cell.startswith("[") for unit, cell in zip(units, row, strict=True) if unit):
        return headers
    units += [""] * len(headers)
    # A dash is a plain number, unless the name above it has a unit already.
    return [
        replace(header, unit=unit)
        if unit and header.unit is None and (unit != "-" or len(header.names) == 1)
        else header
        for header, unit in zip(headers, units, strict=False)
    ]


def _time_columns(headers: list[Header], firsts: list[str], lead: int) -> dict[str, int]:
    def called(words: set[str]) -> list[int]:
        return [i for i, header in enumerate(headers) if is_value(firsts[i]) and words & set(map(folded, header.names))]

    def holding(kind: str) -> list[int]:
        found = [index for index, cell in enumerate(firsts) if stamp_kind(cell) == kind]
        # Eight digits may be a meter's reading or its number, unless they come first or are named as a time.
        found = [i for i in found if not firsts[i].isdigit() or i == lead or re.search("(?i)dat|time", headers[i].text)]
        return sorted(found, key=lambda index: (firsts[index].isdigit(), bool(_END.search(headers[index].text))))

    dates, clocks = holding("date"), holding("clock")
    # A capital T is more often a temperature.
    named = called(_TIME) or [index for index in called({"t"}) if "t" in headers[index].names]
    if lead in named and lead not in dates + clocks:
        return {"number": lead}
    parts = {role: found[0] for role, words in _PARTS.items() if (found := called(words))}
    if dates:
        within: dict[str, int] = (
            {"clock": clocks[0]} if clocks else {k: parts[k] for k in ("hour", "minute") if k in parts}
        )
        if not within and named and named[0] not in dates:
            within = {"numeral": named[0]}
        return {"date": dates[0], **within}
    if {"month", "day"} <= parts.keys():
        return {k: parts[k] for k in ("year", "month", "day") if k in parts} | {"clock": clocks[0]} if clocks else parts
    if clocks:
        return {"clock": clocks[0]}
    if not named and folded(headers[lead].text) in _COUNTERS:
        named = list(parts.values())[:1]
    return {"number": named[0] if named else lead}


def _check_widths(table: Table) -> None:
    """A row with too many cells, or too few between spaces, has its values under the wrong names."""
    grid, width = table.grid, len(table.headers)
    if grid.sheet:
        return
    while not table.headers[width - 1].text and grid.separator == ",":
        width -= 1
    widths = grid.widths[table.rows]
    for row in table.rows[(widths != width) if grid.separator == " " else (widths > width)]:
        cells = grid.row(row)
        if len(cells) < width or any(map(is_value, cells[width:])):
            advice = "give every column a name and every row the same cells; put numbers that hold a comma in quotes"
            raise FileError(
                f"the row has {len(cells)} cells, but the header has {width}", advice, int(grid.numbers[row])
            )
