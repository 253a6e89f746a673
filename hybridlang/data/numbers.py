"""A column of numbers as people write them."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hybridlang.data.cells import LONGEST_CELL, FileError, unwrapped
from hybridlang.data.rows import Floats

_TRUTHS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_PARTS = re.compile(
    r"(?P<sign>[-+]?)(?:(?P<currency>[€$£]) ?)?(?P<inner_sign>-?) ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    r"(?:[ed](?P<exponent>[-+]?\d+))?(?P<last_sign>-?) ?(?P<unit>(?:[^\W\d]|[%‰€$£°])\S*)?",
    re.IGNORECASE,
)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TWO_READINGS = re.compile(r"^[-+]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)
_SIGNS = str.maketrans("−–’\xa0\u202f\u2009", "--'   ")


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """NaN where a cell holds no number."""
    unit: str
    """A unit written in the cells, as in `12 kW` or `80%`."""


@dataclass(frozen=True, slots=True)
class _Readings:
    by_mark: dict[str, float]
    """The value under each decimal mark that the cell allows."""
    unit: str = ""


def read_numbers(
    cells: Sequence[str], rows: Sequence[int], decimal: str | None, context: Callable[[], str | None]
) -> Numbers:
    """`context` gives the decimal mark of the rest of the file, for columns of cells such as 1.234."""
    if decimal != "," and (plain := _plain(cells, certain=decimal == ".")) is not None:
        return Numbers(plain, "")

    def fault(cell: str, message: str, advice: str) -> FileError:
        return FileError(f"'{cell[:LONGEST_CELL]}' {message}", advice, rows[cells.index(cell)])

    readings = {cell: _read(cell) for cell in dict.fromkeys(cells)}
    mark = decimal or _only_mark(readings.values())
    values: dict[str, float] = {}
    for cell, reading in readings.items():
        choices = set(reading.by_mark.values())
        if len(choices) > 1 and not (mark := mark or context()):
            meanings = " or ".join(f"{value:.10g}" for value in sorted(choices))
            raise fault(cell, f"could mean {meanings}", 'name the decimal mark: decimal = "." or decimal = ","')
        if not choices:
            raise fault(cell, "is not a number", "correct it; an empty cell stands for a missing value")
        if decimal and decimal not in reading.by_mark:
            raise fault(cell, f'is not a number with decimal = "{decimal}"', "correct the cell or the option")
        values[cell] = reading.by_mark[mark] if mark in reading.by_mark else choices.pop()
    units = {each.unit: cell for cell, each in reversed(readings.items()) if values[cell] and each.by_mark is not _GAP}
    if len(units) > 1:
        first, second = sorted(units.values(), key=cells.index)[:2]
        raise fault(second, f"is not written in the same unit as '{first}'", "put one unit in the header instead")
    return Numbers(np.fromiter(map(values.__getitem__, cells), np.float64, len(cells)), next(iter(units), ""))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells show, if they agree."""
    return _only_mark(map(_read, set(cells)))


_GAP = dict.fromkeys(".,", np.nan)


def _plain(cells: Sequence[str], certain: bool) -> Floats | None:
    """The quick way, for cells that are all in Python's own form."""
    text = "\n".join(cells)
    if "_" in text or not (certain or text.count(".") == 0 or text.count(".") > len(_TWO_READINGS.findall(text))):
        return None
    try:
        return np.array([cell or "nan" for cell in cells], np.float64)
    except ValueError:
        return None


def _only_mark(readings: Iterable[_Readings]) -> str | None:
    marks = {next(iter(reading.by_mark)) for reading in readings if len(reading.by_mark) == 1}
    return marks.pop() if len(marks) == 1 else None


def _read(cell: str) -> _Readings:
    text = unwrapped(cell).translate(_SIGNS).strip()
    if text.lower() in _TRUTHS:
        return _Readings(dict.fromkeys(".,", _TRUTHS[text.lower()]))
    if text.startswith("#") or not any(map(str.isdigit, text)):
        return _Readings(_GAP)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    parts = _PARTS.fullmatch(text) if len(text) <= LONGEST_CELL else None
    if not parts or len(sign := parts["sign"] + parts["inner_sign"] + parts["last_sign"]) > 1:
        return _Readings({})
    by_mark = {}
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(parts["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".")
            by_mark[mark] = float(f"{sign}{digits}e{parts['exponent'] or 0}")
    return _Readings(by_mark, (parts["currency"] or "") + (parts["unit"] or ""))
