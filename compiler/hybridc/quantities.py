"""The description of a unit that outlives compilation. Using it needs no unit library."""

import math
import re
from dataclasses import dataclass

from hybridc.diagnostics import HybridError

Dimension = tuple[tuple[str, float], ...]

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?:\[(.*)\]|(.*))", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Unit:
    """A value in SI is `declared*scale + offset`."""

    text: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: Dimension = ()
    """Powers of kg, m, s, A, K, mol, cd, EUR and USD."""


class UnitError(HybridError):
    def __init__(self, message: str, advice: str) -> None:
        super().__init__(message, advice)
        self.message, self.advice = message, advice

    def __str__(self) -> str:
        return f"{self.message}. {self.advice}"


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
    from hybridc.units import parse_unit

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
