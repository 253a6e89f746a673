"""The times and the numbers of a table's rows."""

import re
from dataclasses import dataclass

import numpy as np

from hybridlang.data import dates
from hybridlang.data.cells import FileError
from hybridlang.data.headers import SECOND, convertible, folded, unit_of
from hybridlang.data.layout import Table
from hybridlang.data.numbers import Numbers, decimal_mark, read_numbers
from hybridlang.data.rows import Floats

_NAMED_UNITS = {
    r"hours?(ofyear|oftheyear)?|h|hr|stunden?|heures?|horas?": 3600.0,
    r"minutes?|minuten|min": 60.0,
    r"days?(ofyear)?|tage?|jours?": 86_400.0,
    r"weeks?|wochen?": 604_800.0,
    r"ms|millis|milliseconds?": 1e-3,
}


@dataclass(frozen=True)
class Conventions:
    """How the user says that the file is written."""

    decimal: str | None = None
    dates: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise FileError(f"'{self.decimal}' is not a decimal mark", 'write decimal = "." or decimal = ","')
        if self.dates is not None and self.dates not in dates.ORDERS:
            raise FileError(f"'{self.dates}' is not an order of dates", 'write dates = "dmy", "mdy" or "ymd"')
        if self.timezone is not None:
            dates.time_zone(self.timezone)


def numbers_in(table: Table, column: int, conventions: Conventions) -> Numbers:
    cells = table.cells(column)

    def context() -> str | None:
        pointed = any("." in cell for cell in cells)
        if table.grid.separator == "," and pointed:
            return "."
        sample = (cell for row in table.rows[:: len(table.rows) // 2000 + 1] for cell in table.grid.row(row))
        return decimal_mark(sample) or {(";", False): ",", (" ", True): "."}.get((table.grid.separator, pointed))

    return read_numbers(cells, table.numbers, conventions.decimal, context)


def times_of(table: Table, conventions: Conventions, has_units: bool) -> tuple[Floats, bool]:
    """The time of each row, and whether it comes from dates."""
    if "number" in table.time:
        return _counted(table, conventions, has_units)
    if table.time.keys() == {"clock"}:
        return dates.read_stamps(table.cells(table.time["clock"]), table.numbers, dated=False).seconds, False
    header = table.headers[table.time.get("date", 0)]
    hints = f"{header.text} {header.unit or ''}".lower()
    hinted = (
        "mdy" if re.search(r"mm\Wdd\Wyy", hints) else "dmy" if re.search(r"(dd|tt|jj)\Wmm\W(yy|jj|aa)", hints) else None
    )
    order = dates.ORDERS[conventions.dates] if conventions.dates else hinted
    zone = None if re.search(r"(?<![a-z])utc(?![a-z])", hints) else conventions.timezone
    typical = bool(table.format) or not table.time.keys() & {"date", "year"}
    return dates.elapsed(_stamps(table, conventions), order, zone, typical), True


def _stamps(table: Table, conventions: Conventions) -> dates.Stamps:
    parts = {
        role: _complete(table, column, conventions).values
        for role, column in table.time.items()
        if role not in ("date", "clock")
    }
    if "date" in table.time:
        cells = table.cells(table.time["date"])
        if len(table.time) > 1:
            # Merged cells state a date once for all the hours of its day.
            for row in range(1, len(cells)):
                cells[row] = cells[row] or cells[row - 1]
        stamps = dates.read_stamps(cells, table.numbers, dated=True)
        if stamps.seconds.any():
            return stamps
    else:
        written = zip(
            *(table.cells(table.time[role]) for role in ("year", "month", "day") if role in parts), strict=True
        )
        stamps = dates.Stamps.blank(["-".join(fields) for fields in written], table.numbers)
        stamps.year[:], stamps.month[:], stamps.day[:] = (
            np.clip(parts.get(role, 2001), -1, 9999) for role in ("year", "month", "day")
        )
    if "clock" in table.time:
        clock = dates.read_stamps(table.cells(table.time["clock"]), table.numbers, dated=False)
        stamps.seconds, stamps.offset = clock.seconds, clock.offset
    elif "hour" in parts:
        hour, minute = parts["hour"], parts.get("minute", np.zeros(1))
        if table.format == "epw":
            minute = np.where(minute == 0, 60, minute)
        stamps.refuse((hour < 0) | (hour > 25), "has an hour outside 0 to 24", "write the time of day like 14:30")
        counts_from_one = hour.min() >= 1 and hour.max() >= 24
        stamps.seconds = 3600 * (hour - counts_from_one) + 60 * minute + parts.get("second", 0)
    return stamps


def _complete(table: Table, column: int, conventions: Conventions) -> Numbers:
    numbers = numbers_in(table, column, conventions)
    if not (known := np.isfinite(numbers.values)).all():
        cell = table.cells(column)[row := int(known.argmin())]
        message = f"'{cell[:60]}' is not a time" if cell else "the time is missing"
        raise FileError(message, "correct it, or remove the row", table.numbers[row])
    return numbers


def _counted(table: Table, conventions: Conventions, has_units: bool) -> tuple[Floats, bool]:
    """Times written as plain numbers. Those far from 0 can only be Unix times or a spreadsheet's day numbers."""
    header = table.headers[table.time["number"]]
    numbers = _complete(table, table.time["number"], conventions)
    times, start = numbers.values, numbers.values.min()
    if 3e8 < start < 4e18:
        return (times - start) / 1000 ** int(np.log10(start / 1e8) // 3), True
    if 20_000 < start < 80_000 and re.search(r"(?i)dat[eu]|stamp|stempel", header.text):
        stamps = dates.Stamps.blank(table.cells(table.time["number"]), table.numbers)
        stamps.year[:], stamps.month[:], stamps.day[:], stamps.seconds = 1899, 12, 30, np.round(times * dates.DAY)
        return dates.elapsed(stamps, None, conventions.timezone, typical=False), True
    if not has_units:
        return times, False
    unit = convertible(numbers.unit, SECOND) if numbers.unit else unit_of(header, SECOND, named_in_full=True)
    if unit:
        return times * unit.scale, False
    names = [folded(name) for name in header.names]
    if {"month", "year", "monat", "jahr"} & set(names):
        raise FileError(f"'{header.text}' does not give exact times", "use dates, or a unit as in 'time [d]'")
    scales = (scale for pattern, scale in _NAMED_UNITS.items() if any(re.fullmatch(pattern, name) for name in names))
    return times * next(scales, 1.0), False
