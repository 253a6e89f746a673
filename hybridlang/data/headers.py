"""Names and units in the header of a column."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hybridc.quantities import Unit, UnitError
from hybridc.units import parse_unit
from hybridlang.data.cells import FileError

SECOND = Unit("s", dimension=(("s", 1.0),))

_GROUP = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
_INDEX = re.compile(r"(?<=\w)\[[\d, ]+\]")
_PHRASE = re.compile(r"(.+?)(?: in | en | / |, )(\S+)")
# Without brackets only these count as units: `P_m` and `x_in` are names, not metres and inches.
_SUFFIX = re.compile(
    r"(.+?)[_ /]((?i:[kMG]Wh?|Wh|[kM]VA|[kM]var|[kM]J|kV|[hkM]Pa|m?bar|degC|degF|°[CF]|Hz|m/s|km/h|W/m\^?[2²]"
    r"|(?:EUR|USD|€|ct)(?:/|_per_|_)[kM]Wh)|W|%)"
)
_TIME_SUFFIX = re.compile(r"(?i)(.+?)[_ /](ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days)")
_SPELLINGS = {
    r"-|unitless|dimensionless|fraction|p\.u\.": "1",
    r"(?:deg(?:rees?)?|grad)?[ _.°]*c(?:elsius)?": "degC",
    r"(?:deg(?:rees?)?|grad)?[ _.°]*f(?:ahrenheit)?": "degF",
    r"tenths": "dm/m",
    r"std\.?|stunden?|heures?|hrs": "h",
    r"minuten|mins": "min",
    r"sekunden?|sek|secs": "s",
    r"tage?|jours?": "d",
}
_CASES = (
    "s ms min h d day days hour hours minutes seconds m mm cm km kg L W kW MW GW Wh kWh MWh GWh Wp kWp MWp J kJ MJ "
    "GJ V kV A kA Ah VA kVA MVA var kvar Mvar K Pa hPa kPa bar mbar Hz N Nm rpm deg rad EUR USD ct"
)
_BY_LOWER_CASE = {name.lower(): name for name in _CASES.split()}


class HeaderError(FileError):
    """A name or a unit that cannot be read, which another code page might mend."""


@dataclass(frozen=True)
class Header:
    text: str
    unit: str | None = None
    """A unit that the file's format, or a row of units, gives the column."""
    aliases: tuple[str, ...] = ()
    missing: float | None = None
    """Values from this one up stand for a missing value."""

    @property
    def names(self) -> list[str]:
        """What the column may be called, without its unit."""
        text = self.text.lstrip("# ")
        names = [text, *self.aliases]
        for group in _groups(text):
            names += [(text[: group.start()] + text[group.end() :]).strip(), text[: group.start()].strip(" _,")]
        return names + [found[1] for pattern in (_SUFFIX, _PHRASE, _TIME_SUFFIX) if (found := pattern.fullmatch(text))]


def folded(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold().replace("(", "[").replace(")", "]")
    return re.sub(r"[\s_'\"]|(?<=\w)-(?=\w)", "", text)


def matching(headers: Sequence[Header], wanted: str, among: Sequence[int]) -> list[int]:
    """The columns that fit `wanted` best: as written, then without a unit, then whatever the case and spacing."""
    bare = re.sub(r"\s+[\[(][^\[\]]*[\])]$", "", wanted)
    tests = (
        lambda header: wanted == header.text,
        lambda header: wanted in header.names,
        lambda header: folded(wanted) == folded(header.text),
        lambda header: folded(wanted) in map(folded, header.names),
        lambda header: (
            header.unit and folded(bare) == folded(header.text) and _parsed(wanted[len(bare) :].strip()[1:-1])
        ),
    )
    found = ([index for index in among if headers[index].text and test(headers[index])] for test in tests)  # type: ignore[no-untyped-call]
    return next(filter(None, found), [])


def unit_of(header: Header, expected: Unit, named_in_full: bool) -> Unit | None:
    """The unit that a header states, if any. It must measure the same thing as `expected`."""
    if header.unit is not None:
        return convertible(header.unit, expected) if header.unit else None
    groups = [(group[0][0], group[0][1:-1].strip()) for group in _groups(header.text) if group[0][1:-1].strip()]
    loose = (_TIME_SUFFIX if expected.dimension == SECOND.dimension else _SUFFIX).fullmatch(header.text)
    phrase = _PHRASE.fullmatch(header.text)
    texts = [text for _, text in reversed(groups)]
    texts += [loose[2]] if loose else [phrase[2]] if phrase and not groups and is_unit(phrase[2]) else []
    stated = [text for text in texts if _fitting(text, expected)] or [text for text in texts if is_unit(text)]
    stated = stated or [text for bracket, text in groups if bracket == "[" or "/" in text]
    if stated:
        return convertible(stated[0], expected)
    if groups and not named_in_full:
        advice = f"if the values are in {expected.text or 'no unit'}, name the column in full: '{header.text}'"
        raise HeaderError(f"'{groups[-1][1]}' in the header '{header.text}' is not a known unit", advice)
    return None


def convertible(text: str, expected: Unit) -> Unit:
    if unit := _fitting(text, expected):
        return unit
    wanted = f"'{expected.text}'" if expected.text else "a plain number"
    if _parsed(_recased(text)) and _fitting(_recased(text), expected, exact=True):
        raise HeaderError(f"the unit '{text}' could mean milli or mega", "write it with the right capitals, as in MW")
    if is_unit(text):
        advice = "check the column, or declare the input in a unit of the same kind"
        raise HeaderError(f"the data's unit, '{text}', cannot be converted to {wanted}", advice)
    raise HeaderError(f"'{text}' is not a known unit", f"correct it, or remove it if the values are in {wanted}")


def is_unit(text: str) -> bool:
    return any(map(_parsed, _spellings(text)))


def _groups(text: str) -> list[re.Match[str]]:
    return [group for group in _GROUP.finditer(text) if not _INDEX.match(text, group.start())]


def _fitting(text: str, expected: Unit, exact: bool = False) -> Unit | None:
    # A header all in lower case says `mw` for MW and for mW. Prices, and the input's own unit, settle which.
    doubtful = re.search(r"\bm(?:wh?p?|j|va)\b", text) and not re.search(r"(?i)eur|usd|[€$]", text)
    if doubtful and not exact:
        return expected if text == expected.text.lower() else None
    units = filter(None, map(_parsed, _spellings(text)))
    return next((unit for unit in units if unit.dimension == expected.dimension), None)


def _spellings(text: str) -> Iterator[str]:
    text = re.sub(r"^in |\s*\*\*\s*(?=-)", lambda found: "" if found[0] == "in " else "^", text.strip())
    text = re.sub(r"(?i)_per_| per |_(?=[km]wh)", "/", re.sub(r"(?<=[A-Za-z])(?=-\d)", "^", text))
    # Read as written, `KW` or `MIN` may be a valid unit that nobody means.
    yield from [_recased(text), text] if text.isupper() and text != "MS" else [text, _recased(text)]
    yield from (unit for pattern, unit in _SPELLINGS.items() if re.fullmatch(pattern, text, re.IGNORECASE))


def _recased(text: str) -> str:
    return re.sub(r"[A-Za-z]+", lambda word: _BY_LOWER_CASE.get(word[0].lower(), word[0]), text)


def _parsed(text: str) -> Unit | None:
    try:
        return parse_unit(text) if text else None
    except UnitError:
        return None
