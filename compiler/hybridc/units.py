"""Unit expressions such as `kWh/m^2`. They are parsed here, and pint is asked only about single names."""

import difflib
import functools
import math
import re
from decimal import Decimal
from typing import Any

from hybridc.quantities import Dimension, Unit, UnitError

MAX_UNIT_LENGTH = 200

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?:\[(.*)\]|(.*))", re.DOTALL)

_BASES = {
    "[mass]": "kg",
    "[length]": "m",
    "[time]": "s",
    "[current]": "A",
    "[temperature]": "K",
    "[substance]": "mol",
    "[luminosity]": "cd",
    "[euro]": "EUR",
    "[dollar]": "USD",
}
_DEFINITIONS = ("EUR = [euro]", "USD = [dollar]", "var = V * A = VAr = VAR", "Wp = W", "varh = var * hour")
# Loading pint takes a good part of a second, so the commonest units are known here.
_SCALED = {
    "min": (60.0, "s"),
    "h": (3600.0, "s"),
    **dict.fromkeys(("d", "day", "days"), (86400.0, "s")),
    "%": (0.01, "1"),
    "‰": (0.001, "1"),
    "pu": (1.0, "1"),
    "rad": (1.0, "1"),
    "deg": (math.pi / 180, "1"),
}
_PREFIXED = {
    "g": (1e-3, "kg"),
    "Hz": (1.0, "1/s"),
    "N": (1.0, "kg*m/s^2"),
    "Pa": (1.0, "N/m^2"),
    "J": (1.0, "N*m"),
    "Wh": (3600.0, "J"),
    **dict.fromkeys(("W", "VA", "var"), (1.0, "J/s")),
    "Ah": (3600.0, "A*s"),
    "V": (1.0, "W/A"),
    "ohm": (1.0, "V/A"),
    "F": (1.0, "s/ohm"),
    "H": (1.0, "s*ohm"),
    **{base: (1.0, base) for base in ("m", "s", "A", "EUR", "USD")},
}
_PREFIXES = {"": "1", "u": "1e-6", "m": "1e-3", "k": "1e3", "M": "1e6", "G": "1e9"}
COMMON_UNITS = _SCALED | {
    prefix + name: (float(Decimal(factor) * Decimal(str(scale))), meaning)
    for name, (scale, meaning) in _PREFIXED.items()
    for prefix, factor in _PREFIXES.items()
}
_WORDS = {"°C": "degC", "ºC": "degC", "℃": "degC", "°F": "degF", "ºF": "degF", "℉": "degF", "°": "deg", "º": "deg"}
_WORDS |= {"ct": "cEUR", "cent": "cEUR", "Euro": "EUR", "euro": "EUR"}
# pint would read `Nm` as a measure of yarn.
_WORDS |= {"Nm": "J", "kNm": "kJ"}
_SIGNS = str.maketrans({"€": "EUR", "$": "USD", "µ": "u", "μ": "u", "\u03a9": "ohm", "\u2126": "ohm"})
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(r"\d+\.?\d*|\.\d+|[°º] ?[CF]\b|[A-Za-zÅ_][A-Za-z_0-9]*|\*\*|\S")
_COMMON = (
    "s ms min h day week year Hz kHz m mm cm km kg g L N Nm Pa kPa MPa bar J kJ MJ GJ Wh kWh MWh GWh W kW MW GW "
    "VA kVA MVA var kvar Mvar V mV kV A mA kA Ah ohm kohm F uF mF H mH K degC degF rad deg rpm mol EUR USD"
)
_NAMED = "W J V ohm F H N Pa W/K J/K K/W W/m^2 J/m^2 W/s V/s EUR/J EUR/W USD/J USD/W"


@functools.lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit:
    """`degC` alone is an absolute temperature; within a product or a power it is a difference."""
    text = text.strip()
    if len(text) > MAX_UNIT_LENGTH:
        raise UnitError(f"this unit is past the limit of {MAX_UNIT_LENGTH} characters", "Write a shorter unit.")
    if not text:
        return Unit()
    spelt = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: f"^{power[0].translate(_SUPERSCRIPTS)}", text).translate(_SIGNS)
    try:
        unit = _Reader(text, _TOKEN.findall(spelt)).whole()
    except (OverflowError, ZeroDivisionError):
        unit = Unit(scale=math.inf)
    if not 0 < unit.scale < math.inf:
        raise UnitError(f"the unit `{text}` is too large or too small to compute with", "Use smaller powers.")
    return Unit(text, unit.scale, unit.offset, unit.dimension)


def dimension_of(powers: dict[str, float]) -> Dimension:
    """The one spelling of a dimension, so that equal dimensions compare equal."""
    rounded = ((base, round(float(powers.get(base, 0)), 9)) for base in _BASES.values())
    return tuple((base, power) for base, power in rounded if power)


@functools.lru_cache(maxsize=4096)
def si_unit(dimension: Dimension) -> Unit:
    """The coherent SI unit of a dimension, by its usual name where it has one."""
    if len(dimension) > 1:
        for name in _NAMED.split():
            if parse_unit(name).dimension == dimension:
                return Unit(name, dimension=dimension)
    factors = [(power > 0, base if abs(power) == 1 else f"{base}^{abs(power):.9g}") for base, power in dimension]
    above = "*".join(factor for is_above, factor in factors if is_above)
    below = "".join(f"/{factor}" for is_above, factor in factors if not is_above)
    return Unit((above or "1") + below if dimension else "", dimension=dimension)


def to_si(value: float | str, unit: Unit) -> float:
    """A number is in `unit`. Text may name another unit of the same dimension, as `20kWh` and `5 degC` do."""
    try:
        magnitude, given = _read_quantity(value, unit) if isinstance(value, str) else (float(value), unit)
    except (TypeError, OverflowError):
        raise UnitError(f"`{value}` is not a number", "Give a number, or text such as `20kWh`.") from None
    result = magnitude * given.scale + given.offset
    if not math.isfinite(result):
        raise UnitError(f"`{value}` is not a finite number", "Give a finite value.")
    return result


def _read_quantity(text: str, declared: Unit) -> tuple[float, Unit]:
    found = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not found or re.match(r"[,.]|\d(?!\s*/)", found[3] or ""):
        raise UnitError(f"`{text}` is not a number", "Write it as `0.5`, `1e-3` or `20kWh`, with a decimal point.")
    name = (found[2] or found[3] or "").strip()
    if name in ("", declared.text):
        return float(found[1]), declared
    given = parse_unit(f"1{name}" if name.startswith("/") else name)
    if given.dimension != declared.dimension:
        if not declared.dimension:
            raise UnitError(f"`{text}` has a unit, but a plain number is needed", "Leave the unit out.")
        advice = f"Give a number in `{declared.text}`, or in another unit of that kind."
        raise UnitError(f"`{text}` cannot be converted to `{declared.text}`", advice)
    return float(found[1]), given


class _Reader:
    def __init__(self, text: str, tokens: list[str]) -> None:
        self.text = text
        self.tokens = ["", *reversed(tokens)]

    def whole(self) -> Unit:
        unit = self.product()
        self.expect("")
        return unit

    def accept(self, *tokens: str) -> bool:
        found = self.tokens[-1] in tokens
        if found:
            self.tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.malformed()

    def malformed(self) -> UnitError:
        advice = "Join unit names with `*`, `/` and `^`, as in `kWh/m^2` or `W/(m^2*K)`."
        return UnitError(f"`{self.text}` is not a unit", advice)

    def product(self) -> Unit:
        unit, divided = self.power(), False
        while self.tokens[-1] not in ("", ")"):
            if self.accept("/"):
                unit, divided = _times(unit, self.power(), -1), True
            # People disagree on what `W/m K` means, so a space multiplies only before any division.
            elif self.accept("*") or (not divided and (self.accept("·", "⋅") or self.tokens[-1][0].isalpha())):
                unit = _times(unit, self.power(), 1)
            else:
                raise self.malformed()
        return unit

    def power(self) -> Unit:
        if self.accept("("):
            unit = self.product()
            self.expect(")")
        elif self.accept("1"):
            unit = Unit()
        elif re.fullmatch(r"[\d.]+|[-+*/^()]*", self.tokens[-1]):
            raise self.malformed()
        else:
            unit = _named(self.tokens.pop().replace(" ", ""))
        return _times(Unit(), unit, self.exponent()) if self.accept("^", "**") else unit

    def exponent(self) -> float:
        if self.accept("("):
            value = self.exponent() / (self.exponent() if self.accept("/") else 1)
            self.expect(")")
            return value
        sign = -1 if self.accept("-") else 1
        if not re.fullmatch(r"\d+\.?\d*|\.\d+", self.tokens[-1]):
            raise self.malformed()
        return sign * float(self.tokens.pop())


def _times(left: Unit, right: Unit, exponent: float) -> Unit:
    powers = dict(left.dimension)
    for base, power in right.dimension:
        powers[base] = powers.get(base, 0) + power * exponent
    scale = left.scale / right.scale if exponent == -1 else left.scale * right.scale**exponent
    return Unit(scale=scale, dimension=dimension_of(powers))


def _named(name: str) -> Unit:
    name = _WORDS.get(name, name)
    if name in _BASES.values():
        return Unit(dimension=((name, 1.0),))
    if name == "degC":
        return Unit(offset=273.15, dimension=(("K", 1.0),))
    if name in COMMON_UNITS:
        scale, meaning = COMMON_UNITS[name]
        return Unit(scale=scale, dimension=parse_unit(meaning).dimension)
    # pint would read the last letter of `kWs` as a plural.
    if re.fullmatch("[umkMG]?(W|J|V|A|N|Pa)s", name):
        return _times(_named(name[:-1]), _named("s"), 1)
    if power := re.fullmatch(r"([mck]?m|s)([23])", name):
        return _times(Unit(), _named(power[1]), int(power[2]))
    if unit := from_pint(name):
        return unit
    common = {known.lower(): known for known in _COMMON.split()}
    near = difflib.get_close_matches(name.lower(), common, n=1, cutoff=0.7)
    advice = f"Did you mean `{common[near[0]]}`?" if near else "Use units such as `kW`, `kWh`, `m/s`, `degC` or `EUR`."
    raise UnitError(f"unknown unit `{name}`", advice)


@functools.lru_cache(maxsize=4096)
def from_pint(name: str) -> Unit | None:
    import pint

    registry = _registry()
    try:
        # Unlike pint's expression parser, `get_name` only looks the name up.
        unit = pint.util.UnitsContainer({registry.get_name(name): 1})
        zero, one, two = (registry.Quantity(value, unit).to_base_units() for value in (0.0, 1.0, 2.0))
        powers = {_BASES[base]: power for base, power in one.dimensionality.items()}
    except (pint.PintError, KeyError):
        return None
    # Rounding removes the noise of pint's conversions, so that `kW` is exactly 1000.
    scale, offset = one.magnitude - zero.magnitude, float(f"{zero.magnitude:.15g}")
    if not math.isclose(two.magnitude - one.magnitude, scale):
        raise UnitError(f"`{name}` is a logarithmic unit", "Use a plain number, and convert it in an equation.")
    if offset:
        scale = registry.get_root_units(unit, check_nonmult=False)[0]
    short = float(f"{scale:.12g}")
    return Unit(name, short if math.isclose(short, scale, rel_tol=1e-15) else scale, offset, dimension_of(powers))


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
