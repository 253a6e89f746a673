"""Arithmetic on CasADi scalars. Python's operators on them take six times as long as these calls."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import casadi

SX = Any

constant: Callable[[float], SX] = casadi.SX
ZERO, ONE, NAN, INFINITY = map(constant, (0, 1, math.nan, math.inf))


def unary(name: str) -> Callable[[SX], SX]:
    return partial(casadi.SX.unary, getattr(casadi, f"OP_{name.upper()}"))


def binary(name: str) -> Callable[[SX, SX], SX]:
    return partial(casadi.SX.binary, getattr(casadi, f"OP_{name.upper()}"))


add, sub, mul, div, less, at_most, equal, both, either, only_if = map(
    binary, ("add", "sub", "mul", "div", "lt", "le", "eq", "and", "or", "if_else_zero")
)
negative, absolute, opposite = map(unary, ("neg", "fabs", "not"))


def symbol(name: str = "s") -> SX:
    return casadi.SX.sym(name)


def pick(condition: SX, yes: SX, no: SX) -> SX:
    return add(only_if(condition, yes), only_if(opposite(condition), no))


def total(values: Iterable[SX]) -> SX:
    return reduce(add, values, ZERO)


def any_of(truths: Sequence[SX]) -> SX:
    return ONE if any(truth.is_one() for truth in truths) else reduce(either, truths)


def is_nan(value: SX) -> SX:
    """CasADi would simplify `value != value` to false."""
    return opposite(at_most(value, INFINITY))


def is_finite(value: SX) -> SX:
    return less(absolute(value), INFINITY)


def nan_unless(condition: SX) -> SX:
    return only_if(opposite(condition), NAN)


def column(values: Iterable[SX]) -> SX:
    return casadi.vertcat(casadi.SX(0, 1), *values)


def scalars(vector: SX) -> list[SX]:
    return list(casadi.densify(vector).nonzeros())


def identity(value: SX) -> int:
    return int(value.element_hash())


def symbols_in(values: Iterable[SX]) -> set[int]:
    return {identity(each) for each in casadi.symvar(column(values))}


def depends_on(values: Sequence[SX], symbols: Sequence[SX]) -> list[bool]:
    if not values or not symbols:
        return [False] * len(values)
    return list(casadi.which_depends(column(values), column(symbols), 1, True))


def along(values: Sequence[SX], symbols: Sequence[SX], direction: Sequence[SX]) -> list[SX]:
    """The derivatives of the values as the symbols move in a direction."""
    if not values or not symbols:
        return [ZERO] * len(values)
    return scalars(casadi.jtimes(column(values), column(symbols), column(direction)))


def jacobian(values: Sequence[SX], symbols: Sequence[SX]) -> dict[tuple[int, int], SX]:
    """The entries that are not zero. Reverse mode would let the NaN of a branch not taken into them."""
    if not values or not symbols:
        return {}
    matrix = casadi.jacobian(column(values), column(symbols), {"allow_reverse": False})
    entries = zip(zip(*matrix.sparsity().get_triplet(), strict=True), matrix.nonzeros(), strict=True)
    return {position: entry for position, entry in entries if not entry.is_zero()}


def substituted(values: Sequence[SX], definitions: Sequence[tuple[SX, SX]]) -> list[SX]:
    """Each definition of a symbol may read the symbols of earlier ones."""
    if not values or not definitions:
        return list(values)
    symbols, meanings = map(column, zip(*definitions, strict=True))
    return scalars(casadi.substitute_inplace([symbols], [meanings], [column(values)], False)[1][0])


def regrouped(values: Iterable[SX], groups: Sequence[Sequence[SX]]) -> list[list[SX]]:
    remaining = iter(values)
    return [[next(remaining) for _ in group] for group in groups]


def rewrite(groups: Sequence[list[SX]], change: Callable[[list[SX]], list[SX]]) -> None:
    """Change many lists in place with one call, which then walks their shared graph only once."""
    changed = regrouped(change([value for group in groups for value in group]), groups)
    for group, values in zip(groups, changed, strict=True):
        group[:] = values
