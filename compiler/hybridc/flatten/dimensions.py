"""Dimensions, which may hold unknowns, and the linear equations between them."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from hybridc.diagnostics import Diagnostic
from hybridc.flatten.faults import shown
from hybridc.quantities import Dimension, Unit
from hybridc.syntax import nodes
from hybridc.units import dimension_of, parse_unit, si_unit

Dim = Dimension
"""Sorted powers of base units and of unknowns, whose names start with `?`."""

NONE: Dim = ()
SECONDS: Dim = (("s", 1.0),)
KELVIN: Dim = (("K", 1.0),)

_KINDS = {
    "s": "a time",
    "1/s": "a rate",
    "m": "a length",
    "m/s": "a speed",
    "kg": "a mass",
    "K": "a temperature",
    "A": "a current",
    "V": "a voltage",
    "ohm": "a resistance",
    "N": "a force",
    "Pa": "a pressure",
    "W": "a power",
    "J": "an energy",
    "EUR": "money",
    "USD": "money",
}


def unknown_dim(name: str) -> Dim:
    return ((f"?{name}", 1.0),)


@functools.lru_cache(maxsize=4096)
def dim_of(unit: Unit) -> Dim:
    return tuple(sorted(unit.dimension))


def combine(factors: Iterable[tuple[Dim, float]]) -> Dim:
    """The product of dimensions, each raised to a power."""
    powers: dict[str, float] = {}
    for dim, exponent in factors:
        for base, power in dim:
            powers[base] = powers.get(base, 0.0) + power * exponent
    return tuple(sorted([item for item in powers.items() if abs(item[1]) > 1e-7]))


class Side(NamedTuple):
    dim: Dim
    subject: nodes.Node | str
    """What has the dimension, or the words for what demands it."""


def _urgency(demand: tuple[Side, Side, nodes.Node]) -> tuple[bool, bool]:
    """Long products wait until their unknowns are solved. Declarations go first, so that a wrong use gets the blame."""
    left, right, place = demand
    return len(left.dim) + len(right.dim) > 20, not isinstance(place, nodes.Declaration)


class Dimensions:
    """Demands are only noted at first: they count if a unit turns up anywhere in the model."""

    def __init__(self) -> None:
        self.spellings: dict[Dim, str] = {}
        """The first unit that the model uses for each dimension."""
        self.complaints: list[Diagnostic] = []
        self._demands: list[tuple[Side, Side, nodes.Node]] = []
        self._solved: dict[str, Dim] = {}

    def demand(self, left: Side, right: Side, place: nodes.Node) -> None:
        self._demands.append((left, right, place))

    def solve(self) -> list[Diagnostic]:
        mismatches: dict[nodes.Node, Diagnostic] = {}
        for left, right, place in sorted(self._demands, key=_urgency):
            ratio = self._resolve(combine([(left.dim, 1), (right.dim, -1)]))
            free = next((item for item in ratio if item[0][0] == "?"), None)
            if free:
                self._solved[free[0]] = combine([(tuple(item for item in ratio if item is not free), -1 / free[1])])
            elif ratio and place not in mismatches:
                mismatches[place] = self._mismatch(left, right, place)
        return [*mismatches.values(), *self.complaints]

    def unit(self, dim: Dim | None) -> Unit:
        """In SI. What nothing determines is a plain number."""
        return si_unit(dimension_of(dict(self._resolve(dim or NONE)))) if self.spellings else Unit()

    def _resolve(self, dim: Dim) -> Dim:
        solved = self._solved
        stack, current = [base for base, _ in dim if base in solved], set()
        while stack:
            name = stack[-1]
            if stale := [base for base, _ in solved[name] if base in solved and base not in current]:
                stack += stale
            else:
                solved[name] = self._substitute(solved[name])
                current.add(stack.pop())
        return self._substitute(dim)

    def _substitute(self, dim: Dim) -> Dim:
        return combine([(self._solved.get(base, ((base, 1.0),)), power) for base, power in dim])

    def _mismatch(self, left: Side, right: Side, place: nodes.Node) -> Diagnostic:
        message = f"the units do not match: {self._describe(left)}, but {self._describe(right)}"
        advice = "Check the declared units, and look for a missing factor."
        for one, other in ((left, right), (right, left)):
            if self.unit(one.dim).dimension or isinstance(one.subject, str):
                continue
            is_difference = other.dim == KELVIN and isinstance(place, nodes.Sum)
            unit = "K" if is_difference else self._spelling(other.dim)
            if isinstance(one.subject, nodes.Number):
                advice = f"Give the number a unit, as in `{nodes.quote(one.subject)}[{unit}]`."
            else:
                advice = f"Declare the unit of what it is made from, or multiply by a quantity such as `1[{unit}]`."
        culprit = right.subject if isinstance(right.subject, nodes.Node) else place
        is_whole = isinstance(place, nodes.Equation | nodes.Connect)
        return Diagnostic("E0302", message, (place if is_whole else culprit).span, advice)

    def _spelling(self, dim: Dim) -> str:
        unit = self.unit(dim)
        return self.spellings.get(dim_of(unit), unit.text)

    def _describe(self, side: Side) -> str:
        subject = side.subject if isinstance(side.subject, str) else f"{shown(side.subject)} is"
        dimension = self.unit(side.dim).dimension
        if not dimension:
            return f"{subject} a plain number"
        kind = next((kind for text, kind in _KINDS.items() if parse_unit(text).dimension == dimension), None)
        return f"{subject} {kind} ({self._spelling(side.dim)})" if kind else f"{subject} in {self._spelling(side.dim)}"
