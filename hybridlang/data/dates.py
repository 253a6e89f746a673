"""Columns of dates and times of day, as seconds."""

import re
import zoneinfo
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridlang.data.cells import MONTH_NUMBERS, FileError, match_stamp, tidy_stamp
from hybridlang.data.rows import Floats

Integers = NDArray[np.int64]
DAY = 86_400
ORDERS = ("dmy", "mdy", "ymd")

_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "jst": 9, "aest": 10, "aedt": 11}
_ZEROS = str.maketrans("123456789", "0" * 9)


class SkippedHourError(FileError):
    """Rows at times that the clocks jump over."""

    skipped: NDArray[np.bool_]


@dataclass
class Stamps:
    """Dates and times as written. Where `unordered`, the date's three fields are in `day`, `month` and `year`."""

    year: Integers
    month: Integers
    day: Integers
    seconds: Floats
    offset: Floats
    """Seconds ahead of UTC, or NaN."""
    unordered: NDArray[np.bool_]
    texts: Sequence[str]
    rows: Sequence[int]

    @classmethod
    def blank(cls, texts: Sequence[str], rows: Sequence[int]) -> "Stamps":
        year, month, day = np.full((3, len(rows)), -1, np.int64)
        zeros = np.zeros(len(rows))
        return cls(year, month, day, zeros, zeros + np.nan, zeros.astype(bool), texts, rows)

    def refuse(self, wrong: NDArray[np.bool_], message: str, advice: str) -> None:
        if wrong.any():
            first = int(wrong.argmax())
            raise FileError(f"'{self.texts[first][:60]}' {message}", advice, self.rows[first])


def read_stamps(cells: Sequence[str], rows: Sequence[int], dated: bool) -> Stamps:
    """Cells that differ only in their digits are parsed once, and their digits are read together."""
    texts = [tidy_stamp(cell) for cell in cells]
    shapes = defaultdict(list)
    for index, shape in enumerate("\n".join(texts).translate(_ZEROS).split("\n")):
        shapes[shape].append(index)
    stamps = Stamps.blank(cells, rows)
    for shape, members in shapes.items():
        found = match_stamp(shape) if not re.search(r"(?![0-9])\d", shape) else None
        if not found or ("year" in found.groupdict()) != dated:
            wanted, example = ("a date", "2024-03-31 14:00") if dated else ("a time of day", "14:00")
            message = f"'{cells[members[0]][:60]}' is not {wanted}" if shape else "the time is missing"
            raise FileError(message, f"write it like {example}, or remove the row", rows[members[0]])
        digits = np.array([texts[index] for index in members]).view(np.uint32).reshape(len(members), -1)
        _fill(stamps, np.array(members), found, digits)
    stamps.refuse(
        np.isnan(stamps.seconds), "has no valid time of day or time zone", "write it like 14:00 or 14:00+01:00"
    )
    return stamps


def _fill(stamps: Stamps, members: NDArray[np.intp], found: re.Match[str], digits: NDArray[np.uint32]) -> None:
    parts = {name: text for name, text in found.groupdict().items() if text}

    def field(name: str, default: int = 0) -> Integers:
        if name not in parts:
            return np.full(len(members), default, np.int64)
        block = digits[:, slice(*found.span(name))][:, :9].astype(np.int64) - ord("0")
        return block @ 10 ** np.arange(block.shape[1], dtype=np.int64)[::-1]

    if dated := "year" in found.groupdict():
        unordered = "first" in parts
        stamps.unordered[members] = unordered
        stamps.year[members] = field("year", 2001)
        stamps.month[members] = field(
            "second_field" if unordered else "month", MONTH_NUMBERS.get(parts.get("name", ""), 1)
        )
        stamps.day[members] = field("first" if unordered else "day", 1)
    hour, minute, second = field("hour"), field("minute"), field("second")
    valid = (minute < 60) & (second < 61) & ((hour <= 24) | (not dated))
    if "half" in parts:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (parts["half"] == "p")
    seconds = DAY * field("days") + 3600 * hour + 60 * minute + second
    fraction = field("fraction") / 10 ** len(parts.get("fraction", "")[:9])
    if "sign" in parts:
        stamps.offset[members] = int(f"{parts['sign']}60") * (60 * field("zone_hour") + field("zone_minute"))
    elif "zone" in parts:
        valid &= parts["zone"] in _ZONE_HOURS
        stamps.offset[members] = 3600 * _ZONE_HOURS.get(parts["zone"], 0)
    stamps.seconds[members] = np.where(valid, seconds + fraction, np.nan)


def time_zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise FileError(f"there is no time zone '{name}'", 'use a name such as "Europe/Berlin" or "UTC"') from None


def elapsed(stamps: Stamps, order: str | None, zone: str | None, typical: bool) -> Floats:
    """Seconds since the earliest row. `order` says how to read dates such as 01/02/2024."""
    readings, errors = [], []
    for candidate in [order] if order else _possible_orders(stamps):
        try:
            readings.append(_elapsed(stamps, candidate, zone, typical))
        except FileError as error:
            errors.append(error)
    # Only the right order of day and month meets a clock change.
    if errors := [error for error in errors if isinstance(error, SkippedHourError) or not readings]:
        raise max(errors, key=lambda error: (isinstance(error, SkippedHourError), error.row or 0))
    first, *others = _plausible(readings)
    for other in others:
        advice = 'give the order of day, month and year: dates = "dmy", "mdy" or "ymd"'
        stamps.refuse(
            np.diff(other, prepend=other[0]) != np.diff(first, prepend=first[0]), "is an ambiguous date", advice
        )
    return first


def _possible_orders(stamps: Stamps) -> list[str]:
    if not stamps.unordered.any():
        return ["dmy"]
    first = int(stamps.unordered.argmax())
    if re.search(r"\d\. ?\d+\. ?\d\d", stamps.texts[first].split(":")[0][:16]) and "/" not in stamps.texts[first]:
        return ["dmy"]
    return ["dmy", "mdy", "ymd"] if stamps.year[first] < 100 else ["dmy", "mdy"]


def _plausible(readings: list[Floats]) -> list[Floats]:
    """Drop readings that run out of order, or that leap by months or years where another runs on smoothly."""
    ordered = [each for each in readings if np.diff(each).min(initial=0) > -DAY or np.diff(each).max(initial=0) < DAY]
    readings = ordered or readings[:1]
    for leap in (360 * DAY, DAY):
        readings = [each for each in readings if np.abs(np.diff(each)).max(initial=0) < leap] or readings
    return readings


def _elapsed(stamps: Stamps, order: str, zone: str | None, typical: bool) -> Floats:
    written = (stamps.day, stamps.month, stamps.year)
    day, month, year = (
        np.where(stamps.unordered, written[order.index(letter)], usual)
        for letter, usual in zip("dmy", written, strict=True)
    )
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    if typical := typical or _months_from_different_years(year, month):
        # Some programs write the last hour, 24:00, as the start of the next year.
        year = np.where(((month == 2) & (day == 29)).any(), 2004, 2001) + np.cumsum(np.diff(month, prepend=0) == -11)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    wrong = (month < 1) | (month > 12) | (dates.astype("datetime64[M]") != months)
    stamps.refuse(
        wrong, "is not a date in the calendar", 'correct it, or give the order: dates = "dmy", "mdy" or "ymd"'
    )
    midnight = dates.astype(np.int64) * DAY
    # Meters write 24:00 as a 00:00 that still has the old date.
    late = (np.diff(stamps.seconds[:-1]) > 0) & (stamps.seconds[1:-1] > DAY / 2)
    midnight[2:] += DAY * (late & (stamps.seconds[2:] == 0) & (midnight[2:] == midnight[:-2]))
    offset = 0 if typical else _offsets(stamps, midnight + stamps.seconds, zone)
    times: Floats = (midnight - midnight.min()) + (stamps.seconds - offset)
    return (times - float(times.min())).round(9)


def _months_from_different_years(year: Integers, month: Integers) -> bool:
    years, months = np.diff(year), np.diff(month)
    spliced = (years != 0) & (months == 1)
    return bool(spliced.any() and (months[:-1] >= 0).all() and (spliced.sum() > 1 or (years < 0).any()))


def _offsets(stamps: Stamps, wall: Floats, zone: str | None) -> Floats:
    bare = np.isnan(stamps.offset)
    if not bare.any():
        return stamps.offset
    if zone is None:
        stamps.refuse(bare & ~bare.all(), "has no time zone, but other rows do", 'name it: timezone = "Europe/Berlin"')
        return np.zeros(len(wall))
    import pandas as pd

    # Of an hour that repeats, the first pass is the one in which the clock shows times it has not shown before.
    direction = 1 if wall[0] <= wall[-1] else -1
    forward = wall[::direction]
    first_pass = np.append(True, forward[1:] > np.maximum.accumulate(forward)[:-1])[::direction]
    naive = pd.DatetimeIndex(wall.astype(np.int64).astype("datetime64[s]"))
    local = naive.tz_localize(time_zone(zone), ambiguous=first_pass, nonexistent="NaT")
    if (skipped := bare & local.isna()).any():
        row = int(skipped.argmax())
        advice = "if the file ignores clock changes, leave out 'timezone'"
        error = SkippedHourError(f"'{stamps.texts[row]}' does not exist in {zone}", advice, stamps.rows[row])
        error.skipped = skipped
        raise error
    offsets: Floats = np.where(bare, (naive - local.tz_convert(None)).total_seconds(), stamps.offset)
    return offsets
