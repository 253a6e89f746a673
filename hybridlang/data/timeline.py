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

_SHORT_STAMP = re.compile(r"\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-4])[0-5][05]")


@dataclass(frozen=True)
class Conventions:
    """How the user says that the file is written."""

    decimal: str | None = None
    dates: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise FileError(f"'{self.decimal}' is not a decimal mark", 'write decimal = "." or decimal = ","')
        if self.dates not in (None, "serial", *dates.ORDERS):
            raise FileError(f"'{self.dates}' is not an order of dates", 'write dates = "dmy", "mdy", "ymd" or "serial"')
        if self.timezone is not None:
            dates.time_zone(self.timezone)


def numbers_in(table: Table, column: int, conventions: Conventions) -> Numbers:
    cells = table.cells(column)

    def context() -> str | None:
        pointed = any("." in cell for cell in cells)
        if table.grid.separator == "," and pointed:
            return "."
        sample = (cell for row in table.rows[:: len(table.rows) // 2000 + 1] for cell in table.grid.row(row))
        usual = {(";", False): ",", (" ", True): "."}.get((table.grid.separator, pointed))
        # Beside a bare 980, the comma of 1,234 may well group thousands.
        return decimal_mark(sample) or (None if any(cell.strip("0").isdigit() for cell in cells) else usual)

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
    order = conventions.dates if conventions.dates in dates.ORDERS else hinted
    zone = None if re.search(r"(?<![a-z])utc(?![a-z])", hints) else conventions.timezone
    typical = bool(table.format) or not table.time.keys() & {"date", "year"}
    times = dates.elapsed(_stamps(table, conventions), order, zone, typical)
    # Dates that were filled down a spreadsheet drift by milliseconds.
    drifted = table.grid.sheet and np.abs(np.diff(times)).min(initial=60) > 59
    return times.round() if drifted else times, True


def _stamps(table: Table, conventions: Conventions) -> dates.Stamps:
    def numbers(role: str) -> Floats:
        return _complete(table, table.time[role], conventions).values

    if "date" in table.time:
        cells = table.cells(table.time["date"])
        if len(table.time) > 1:
            # Merged cells state a date once for all the hours of its day.
            for row in range(1, len(cells)):
                cells[row] = cells[row] or cells[row - 1]
        stamps = dates.read_stamps(cells, table.numbers, dated=True)
        if stamps.seconds.any() or ("numeral" in table.time and len(set(cells)) == len(cells)):
            return stamps
    else:
        roles = [role for role in ("year", "month", "day") if role in table.time]
        written = zip(*(table.cells(table.time[role]) for role in roles), strict=True)
        stamps = dates.Stamps.blank(["-".join(fields) for fields in written], table.numbers)
        stamps.year[:] = 2001
        for role in roles:
            getattr(stamps, role)[:] = np.clip(numbers(role), -1, 9999)
    if "clock" in table.time:
        clock = dates.read_stamps(table.cells(table.time["clock"]), table.numbers, dated=False)
        stamps.seconds, stamps.offset = clock.seconds, clock.offset
    elif table.time.keys() & {"hour", "numeral"}:
        hour = numbers("hour" if "hour" in table.time else "numeral")
        minute, second = (numbers(role) if role in table.time else np.zeros(1) for role in ("minute", "second"))
        if "numeral" in table.time:
            stamps.refuse(hour % 1 != 0, "has a time of day that can be read in several ways", "write it like 14:30")
        if hour.max() >= 100 and (hour % 100 < 60).all():
            hour, minute = np.divmod(hour, 100)
        if table.format == "epw":
            minute = np.where(minute == 0, 60, minute)
        stamps.refuse((hour < 0) | (hour > 25), "has an hour outside 0 to 24", "write the time of day like 14:30")
        counts_from_one = hour.min() >= 1 and hour.max() >= 24
        stamps.seconds = 3600 * (hour - counts_from_one) + 60 * minute + second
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
        if len(times) > 1 and all(map(_SHORT_STAMP.fullmatch, table.cells(table.time["number"]))):
            message = f"{times[0]:.0f} could be a Unix time or a date with a short year"
            raise FileError(message, "write it like 2024-03-31 14:00", table.numbers[0])
        return (times - start) / 1000 ** int(np.log10(start / 1e8) // 3), True
    if conventions.dates == "serial" or (20_000 < start < 80_000 and _is_serial(table, times)):
        return _serial_dates(table, times, conventions.timezone), True
    if not has_units:
        return times, False
    unit = convertible(numbers.unit, SECOND) if numbers.unit else unit_of(header, SECOND, named_in_full=True)
    if unit:
        return times * unit.scale, False
    names = [folded(name) for name in header.names]
    if {"month", "year", "monat", "jahr"} & set(names):
        raise FileError(f"'{header.text}' does not give exact times", "use dates, or a unit as in 'time [d]'")
    return times, False


def _is_serial(table: Table, times: Floats) -> bool:
    """Whether numbers near 45,000 are a spreadsheet's days since 1900, and not the seconds of a day."""
    header = table.headers[table.time["number"]]
    if re.search(r"(?i)dat[eu]", header.text):
        return True
    if header.unit or len(header.names) > 1:
        return False

    def on_grid(values: Floats) -> bool:
        return bool(np.abs(values - values.round()).max() < 0.01)

    if on_grid(times * 1440) and not on_grid(times * 1000):
        return True
    advice = 'for a spreadsheet\'s dates add dates = "serial"; otherwise count the times from 0'
    raise FileError(f"the time {times[0]:.12g} could be a date or a number of seconds", advice, table.numbers[0])


def _serial_dates(table: Table, days: Floats, zone: str | None) -> Floats:
    stamps = dates.Stamps.blank(table.cells(table.time["number"]), table.numbers)
    stamps.year[:], stamps.month[:], stamps.day[:] = 1899, 12, 30
    # A day's fraction is cut short when it is written: take the roundest times that its digits allow.
    decimals = next((places for places in range(2, 9) if np.array_equal(days, days.round(places))), 9)
    seconds, doubt = days * dates.DAY, 0.501 * dates.DAY / 10**decimals
    for step in (3600, 900, 60, 1, 0.001):
        stamps.seconds = np.round(seconds / step) * step
        if np.abs(stamps.seconds - seconds).max() <= doubt:
            break
    return dates.elapsed(stamps, None, zone, typical=False)
