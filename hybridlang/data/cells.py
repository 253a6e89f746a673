"""What a single cell of text can be: a number, a date or a time of day."""

import re

from hybridc.diagnostics import HybridError

MONTHS = (
    "jan january januar jän janv janvier ene enero gen gennaio",
    "feb february februar fév févr février febrero febbraio",
    "mar march mär märz mrz mars marzo mrt",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
MONTH_NUMBERS = {name: number for number, names in enumerate(MONTHS, 1) for name in names.split()}
LONGEST_CELL = 100

_MONTH = rf"(?P<name>{'|'.join(MONTH_NUMBERS)})\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second_field>\d\d?)(?P=mark) ?{_YEAR}\.?",
    rf"{_DAY}\.?[-/ ]?{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
    rf"{_MONTH}[- ](?P<year>\d{{4}})",
    r"(?P<first>\d\d?)/(?P<second_field>\d\d?)(?P<year>)(?= \d\d?:)",
)
_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
_ZONE = r"(?: ?\(?(?P<zone>z|[a-z]{3,4})?(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?\)?)?"
_CLOCK = rf"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.]{_SECONDS})?)?{_HALF}{_ZONE}"
_COMPACT = rf"(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?{_SECONDS})?)?{_ZONE}"
_STAMPS = [re.compile(rf"{_WEEKDAY}{date}(?:(?:t|_|,? | - | at ){_CLOCK})?") for date in _DATES]
_STAMPS += [
    re.compile(rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[t:_ ]?{_COMPACT})?"),
    re.compile(rf"(?P<hour>\d{{1,5}})[:h](?P<minute>\d\d)(?::{_SECONDS})?{_HALF}{_ZONE}"),
    re.compile(r"(?P<hour>\d\d) ?[-–] ?\d\d"),
    re.compile(r"(?P<hour>\d\d?) ?(?P<half>[ap])\.?m\.?"),
    re.compile(rf"(?P<days>\d{{1,5}}) days?,? {_CLOCK}"),
]
_NUMBER = re.compile(
    r"""['=("]*[-+−–]?(?:[€$£] ?)?[-+−–]?[.,]?\d[\d.,'’\s]*(?:[eEdD][-+]?\d+)?[-)"]?(?:\s?[^\d\s]\S{0,7})?"""
)
_BLANK = re.compile(r"(?i)|-+|\?|na[nt]?|n/a|null|none|#+|#[a-z]+(?:/[a0])?[!?]|#n/?[av]")


class FileError(HybridError):
    """A fault in a data file. Whoever knows the file's name adds it."""

    def __init__(self, message: str, advice: str, row: int | None = None) -> None:
        super().__init__(message, advice, row)
        self.message, self.advice, self.row = message, advice, row

    def located(self, origin: str) -> HybridError:
        place = "" if self.row is None else f", row {self.row}"
        return HybridError(f"{origin}{place}: {self.message}\nhelp: {self.advice}")


def unwrapped(cell: str) -> str:
    """Without the marks that make a spreadsheet keep a cell as text: 'x and ="x"."""
    return cell.removeprefix("=").strip("'\"") if cell.startswith(("'", '="')) else cell


def tidy_stamp(cell: str) -> str:
    return " ".join(unwrapped(cell).lower().split())


def match_stamp(text: str) -> re.Match[str] | None:
    """The fields of a tidy date or time. Of an interval such as `00:00 - 01:00`, those of its start."""
    if len(text) > LONGEST_CELL:
        return None
    interval = re.match(r"(.*?:\d\d(?: ?[ap]m| \(?[a-z]{3,4}\)?)?) (?:-|–|to|bis) \d", text)
    interval = interval or re.fullmatch(r"(\d\d?:\d\d)[-–]\d\d?:\d\d", text)
    start = interval[1] if interval else text
    return next(filter(None, (pattern.fullmatch(start) for pattern in _STAMPS)), None)


def stamp_kind(cell: str) -> str | None:
    """'date' if the cell holds one, with or without a time; 'clock' for a time alone."""
    if cell.isdigit() and not re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}", cell):
        return None
    if re.fullmatch(r"[-+]?\d*[.,]\d+", cell) or not (found := match_stamp(tidy_stamp(cell))):
        return None
    return "date" if "year" in found.groupdict() else "clock"


def is_value(cell: str) -> bool:
    return len(cell) <= LONGEST_CELL and bool(_NUMBER.fullmatch(cell) or stamp_kind(cell))


def is_blank(cell: str) -> bool:
    """Nothing, or what programs write in place of a value that they lack."""
    return bool(_BLANK.fullmatch(cell))


def is_comment(lead: str) -> bool:
    """Whether the first cell of a row makes it a comment. A spreadsheet's errors start with # too."""
    return lead.startswith("#") and (len(lead) < 3 or not is_blank(lead))


def is_data_row(row: list[str]) -> bool:
    """A row of data starts with a time, or has a label before a time and a value."""
    filled = [cell for cell in row if cell]
    if not filled or is_comment(filled[0]):
        return False
    if is_value(filled[0]):
        return len(row) > 1
    rest = filled[1:12]
    return sum(map(is_value, rest)) > 1 and not re.match(r"(?i)time|date|zeit|datum|hour|stunde|t\b", filled[0])
