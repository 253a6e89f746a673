"""A text file or a workbook as cells of text."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridlang.data.cells import FileError, is_data_row

HEAD_ROWS = 500
"""The data must start within this many rows that are not empty."""
CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp1250", "cp1251", "cp932", "gb18030", "cp949")

Line = tuple[int, list[str]]
Splitter = Callable[[Iterable[str]], Iterator[Line]]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a\x00]")
_FULL_WIDTH = re.compile("[\uff08\uff09\uff0b\uff0d-\uff1a\uff3b\uff3d]")
_WORD = r'"[^"]*"|\S+(?:\s+(?:\[[^]]*\]|\([^)]*\)))?'
_SPACED = (r"\S+(?: \S+)*", _WORD, rf"\S*\d \d\d?:\S+|{_WORD}")


class Grid:
    """The rows that are not empty. All cells share one array, as a list for each row would take far more memory."""

    def __init__(self, lines: Iterable[Line], separator: str = "", sheet: str = "") -> None:
        self.separator, self.sheet = separator, sheet
        text = np.dtypes.StringDType()
        cells, widths, numbers = [np.array([""], text)], [], []
        filled = (line for line in lines if "".join(line[1]).strip())
        while batch := list(islice(filled, 10_000)):
            cells.append(np.array([cell.strip() for _, row in batch for cell in row], text))
            widths += [len(row) for _, row in batch]
            numbers += [number for number, _ in batch]
        self._cells = np.concatenate(cells)
        self.widths, self.numbers = np.array(widths, np.intp), np.array(numbers, np.intp)
        self._starts = 1 + self.widths.cumsum() - self.widths

    def __len__(self) -> int:
        return len(self.widths)

    def row(self, index: int) -> list[str]:
        return list(self._cells[self._starts[index] : self._starts[index] + self.widths[index]])

    def column(self, index: int, rows: NDArray[np.intp]) -> list[str]:
        cells: list[str] = self._cells[np.where(index < self.widths[rows], self._starts[rows] + index, 0)].tolist()
        return cells


def read_grids(content: bytes, encoding: str | None) -> list[Grid]:
    """One grid for a text file, and one for each sheet of a workbook."""
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError("this is an old (.xls) or a password-protected workbook", "save it as .xlsx or as CSV")
    if content.startswith((b"\x1f\x8b", b"\x89HDF", b"CDF\x01", b"CDF\x02", b"PAR1", b"%PDF", b"\x89PNG")):
        raise FileError("this is neither text nor an .xlsx workbook", "save it as CSV, or pass the data from Python")
    lines = io.StringIO(_plain_text(_decode(content, encoding)), newline=None).readlines()
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[?!a-zA-Z]', "".join(lines[:3])):
        raise FileError("this is JSON, XML or a web page, not a table", "download or save the data as CSV")
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        return [Grid(_unswallowed(_delimited(declared[1], ["", *lines[1:]]), declared[1]), declared[1])]
    separator, split = _splitter(list(islice(filter(str.strip, lines), HEAD_ROWS)))
    return [Grid(_unswallowed(split(lines), separator), separator)]


def marked_encoding(content: bytes) -> str | None:
    """The encoding that the bytes themselves show. Code pages cannot be told apart."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if 2 * max(even.count(0), odd.count(0)) > len(even):
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _decode(content: bytes, encoding: str | None) -> str:
    try:
        if encoding:
            return content.decode(encoding)
    except LookupError:
        raise FileError(f"there is no text encoding '{encoding}'", 'use one such as "utf-8" or "cp1252"') from None
    except UnicodeError:
        raise FileError(f"the file is not in the encoding '{encoding}'", "leave out the option 'encoding'") from None
    if marked := marked_encoding(content):
        return content.decode(marked, "replace")
    # UTF-8 to which another program has added a few letters is still UTF-8.
    text = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall(r"[^\x00-\x7f]", text)) < 2 * len(stray.findall(text)):
        return content.decode(CODE_PAGES[0], "replace")
    return stray.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(CODE_PAGES[0], "replace"), text)


def _plain_text(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text
    return _FULL_WIDTH.sub(lambda wide: unicodedata.normalize("NFKC", wide[0]), _INVISIBLE.sub("", text))


def _splitter(head: list[str]) -> tuple[str, Splitter]:
    """The separator under which the first lines look most like a table."""
    candidates: list[tuple[str, Splitter]] = [(mark, partial(_delimited, mark)) for mark in "\t;|,"]
    candidates += [(" ", partial(_spaced, pattern)) for pattern in _SPACED]
    candidates += [(mark, partial(_quoted_whole, mark)) for mark in "\t;,"]
    scores = []
    for separator, split in candidates:
        try:
            scores.append(_table_rows([row for _, row in split(head)], even=separator == " "))
        except FileError:
            scores.append(0)
        if 2 * scores[-1] > len(head):
            break
    if not any(scores):
        return max(candidates[:4], key=lambda candidate: "".join(head).count(candidate[0]))
    return next(each for each, score in zip(candidates, scores, strict=False) if 2 * score > max(scores))


def _table_rows(rows: list[list[str]], even: bool) -> int:
    """How many rows of data stand under a possible header; if `even`, under one of their own width."""
    count = 0
    widths: set[int] = set()
    for row in rows:
        if len(row) < 2:
            continue
        if is_data_row([cell.strip() for cell in row[:12]]):
            count += len(row) in widths if even else bool(widths)
        else:
            widths.add(len(row))
    return count


def _delimited(separator: str, lines: Iterable[str]) -> Iterator[Line]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")
    number = 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise FileError("a cell is far too long", "look for a quotation mark that is not closed", number) from None


def _unswallowed(lines: Iterable[Line], separator: str) -> Iterator[Line]:
    """A quotation mark that is never closed takes the rows after it into its cell."""
    for number, row in lines:
        if "\n" in (text := "".join(row)):
            inner = (line.split(separator) for line in text.split("\n")[1:])
            if any(len(cells) >= len(row) and is_data_row(cells) for cells in inner):
                raise FileError("a quotation mark is not closed", "close it or remove it", number)
        yield number, row


def _quoted_whole(separator: str, lines: Iterable[str]) -> Iterator[Line]:
    """A spreadsheet that expected another separator saves each line as one quoted cell."""
    return _delimited(
        separator, (line.strip().removeprefix('"').removesuffix('"').replace('""', '"') for line in lines)
    )


def _spaced(pattern: str, lines: Iterable[str]) -> Iterator[Line]:
    for number, line in enumerate(lines, 1):
        yield number, [cell.strip('"') for cell in re.findall(pattern, re.sub(r"^\s*#\s+", "#", line))]


def _sheets(content: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [Grid(_sheet_lines(sheet), sheet=sheet.title) for sheet in book.worksheets]
    # A damaged workbook fails in the zip, the XML or openpyxl itself, each with errors of its own.
    except Exception as error:
        raise FileError(f"this is not a readable .xlsx workbook ({error})", "save it as .xlsx or as CSV") from error


def _sheet_lines(sheet: Any) -> Iterator[Line]:
    # Some programs write a wrong size, which would cut the rows short.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        yield number, [_plain_text(_cell_text(cell)) for cell in row]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 2, 1):
        # In a column of times of day, 24:00 is stored as the first day of the spreadsheet's calendar.
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if type(value) in (int, float) and re.search(r'(?<!["\\])%', cell.number_format or ""):
        return f"{value * 100:.15g}%" if value * 100 % 1 == 0 else f"{value * 100:.15e}%"
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        # A fourth decimal keeps the point from being taken for a thousands separator.
        return f"{value!r}0"
    return "" if value is None else str(value)
