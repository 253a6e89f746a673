"""Names and units in the header of a column."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from hybridc.quantities import Unit, UnitError
from hybridc.units import parse_unit
from hybridlang.data.cells import FileError

SECOND = Unit("s", dimension=(("s", 1.0),))

_GROUP = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
_INDEX = re.compile(r"(?<=\w)\[[\d, ]+\]")
_PHRASE = re.compile(r"(.+?)(?: in | en | / |, )(\S+)")
# Without brackets only these count as units: `P_m` and `x_in` are names, not metres and inches.
_UNMISTAKABLE = (
    r"(?i:(?:EUR|USD|€|ct)(?:/|_per_|_)[kM]Wh|[kMG]Wh?|Wh|[kM]VA|[kM]var|[kM]J|kV|[hkM]Pa|mbar|deg[CF]|°[CF]|m/s|km/h"
    r"|W/m\^?[2²]|(?:kilo|mega)?watts?)"
)
_SUFFIX = re.compile(rf"(.+?)[-_ /:.]+({_UNMISTAKABLE}|(?i:bar|Hz)|W|%)\.?")
_ANYWHERE = re.compile(rf"(?:(?<![^\W_])|(?<=[a-z])(?=[MG]W|kW))({_UNMISTAKABLE})(?![^\W_])")
_TIME_SUFFIX = re.compile(r"(?i)(.+?)[_ /](ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days)")
_TIME_WORDS = {
    "h": "h hr hrs hour hours hourofyear hourofday stunde stunden heure heures hora horas",
    "min": "min mins minute minutes minuten",
    "d": "day days doy dayofyear tag tage jour jours",
    "week": "week weeks woche wochen",
    "ms": "ms millis millisecond milliseconds",
}
_SPELLINGS = {
    r"-|unitless|dimensionless|fraction|p\.u\.": "1",
    r"(?:deg(?:rees?)?|grad)?[ _.°]*c(?:elsius)?": "degC",
    r"(?:deg(?:rees?)?|grad)?[ _.°]*f(?:ahrenheit)?": "degF",
    r"watts?": "W",
    r"kilowatts?": "kW",
    r"megawatts?": "MW",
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
    tests: tuple[Callable[[Header], object], ...] = (
        lambda header: wanted == header.text,
        lambda header: wanted in header.names,
        lambda header: folded(wanted) == folded(header.text),
        lambda header: folded(wanted) in map(folded, header.names),
        lambda header: (
            header.unit and folded(bare) == folded(header.text) and _parsed(wanted[len(bare) :].strip()[1:-1])
        ),
    )
    found = ([index for index in among if headers[index].text and test(headers[index])] for test in tests)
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
    if stated := stated or _within_name(header.text, expected):
        return convertible(stated[0], expected)
    if groups and not named_in_full:
        advice = f"if the values are in {expected.text or 'no unit'}, name the column in full: '{header.text}'"
        raise HeaderError(f"'{groups[-1][1]}' in the header '{header.text}' is not a known unit", advice)
    return None


def sole_unit(texts: Iterable[str], expected: Unit) -> Unit | None:
    """Units of other kinds are taken to belong to other columns."""
    units = {unit.text: unit for text in sorted(texts) if (unit := _fitting(text, expected))}
    if len({(unit.scale, unit.offset) for unit in units.values()}) > 1:
        raise FileError(f"the file names several units: {', '.join(units)}", "convert the values to one of them")
    return next(iter(units.values()), None)


def is_unmistakable(text: str) -> bool:
    return bool(re.fullmatch(rf"{_UNMISTAKABLE}|W|%", text))


def _within_name(name: str, expected: Unit) -> list[str]:
    """A unit among the words of a name, as in `load_MW_avg` or `Hours since start`."""
    if expected.dimension == SECOND.dimension:
        words = re.sub(r"\bof (the )?\w+", "", re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower())
        found = [
            unit for word in re.findall("[a-z]+", words) for unit, known in _TIME_WORDS.items() if word in known.split()
        ]
        doubtful = bool(found and re.search(r"\d ?-?(min|h)", words))
    else:
        found = _ANYWHERE.findall(name)
        # The w of `P_w` may be watts or wind.
        watts = name.endswith("_w") and expected.scale != 1 and _fitting("W", expected)
        doubtful = bool(watts or re.search(r"[x×*] ?10+\b|\b10\^", name))
    if doubtful or len(set(found)) > 1:
        raise FileError(f"the header '{name}' leaves the unit in doubt", _give_unit(expected))
    return found


def _give_unit(expected: Unit) -> str:
    if expected is SECOND:
        return "write the unit of time in the header, as in 'time [h]'"
    return f'name the unit that the values are in, as in units = "{expected.text or 1}"'


def convertible(text: str, expected: Unit) -> Unit:
    if unit := _fitting(text, expected):
        return unit
    wanted = f"'{expected.text}'" if expected.text else "a plain number"
    if _parsed(_recased(text)) and _fitting(_recased(text), expected, exact=True):
        raise HeaderError(f"the unit '{text}' could mean milli or mega", "write it with the right capitals, as in MW")
    if is_unit(text):
        advice = f"check the column, or {_give_unit(expected)}"
        raise HeaderError(f"the data's unit, '{text}', cannot be converted to {wanted}", advice)
    raise HeaderError(f"'{text}' is not a known unit", _give_unit(expected))


def is_unit(text: str) -> bool:
    return any(map(_parsed, _spellings(text)))


def _groups(text: str) -> list[re.Match[str]]:
    return [group for group in _GROUP.finditer(text) if not _INDEX.match(text, group.start())]


def _fitting(text: str, expected: Unit, exact: bool = False) -> Unit | None:
    if text == expected.text:
        return expected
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
    if re.fullmatch(r"[kKMG] W ?[hH]?", text):
        yield _recased(text.replace(" ", ""))
    yield from (unit for pattern, unit in _SPELLINGS.items() if re.fullmatch(pattern, text, re.IGNORECASE))


def _recased(text: str) -> str:
    return re.sub(r"[A-Za-z]+", lambda word: _BY_LOWER_CASE.get(word[0].lower(), word[0]), text)


def _parsed(text: str) -> Unit | None:
    try:
        return parse_unit(text) if text else None
    except UnitError:
        return None
