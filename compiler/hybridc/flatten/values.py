"""What an expression evaluates to, and the rules of units that values carry."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

from hybridc.diagnostics import Diagnostic
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.dimensions import NONE, Dim, Dimensions, Side
from hybridc.flatten.faults import fault, shown
from hybridc.syntax import nodes


class Bare(IntEnum):
    """Whether a value takes the unit of the declaration that it is given to."""

    NO = 0
    RATIO = 1
    """It uses a parameter that is a ratio of quantities. That is already in SI if the unit is one like `%`."""
    YES = 2


class Value(NamedTuple):
    term: Term
    dim: Dim | None = NONE
    """None for a bare 0, which fits any dimension."""
    bare: Bare = Bare.NO
    absolutes: float | None = None
    """How many absolute temperatures it adds up: 1 for `degC`, 0 for their difference, None if that is not known."""
    is_swing: bool = False
    """Whether it is an absolute temperature times a plain factor that can change, like `5[degC]*sin(x)`."""


Values = Value | list[Any]
"""An array is a list of values, or of arrays of one shape."""


def plain(term: Term) -> Value:
    return Value(term, NONE, Bare.YES)


def least_bare(values: Sequence[Value]) -> Bare:
    return min([value.bare for value in values], default=Bare.YES)


def shape_of(item: object) -> tuple[int, ...]:
    return (len(item), *(shape_of(item[0]) if item else ())) if isinstance(item, list) else ()


def describe_shape(shape: tuple[int, ...]) -> str:
    return f"an array of {' by '.join(map(str, shape))}" if shape else "a single value"


def elements(item: object) -> Iterator[Any]:
    if isinstance(item, list):
        for inner in item:
            yield from elements(inner)
    else:
        yield item


def broadcast(function: Callable[[list[Any]], Any], operands: list[Any], node: nodes.Node) -> Any:
    """Apply a function to each element of arrays of one shape. A single value goes with every element."""
    shapes = [shape_of(operand) for operand in operands if type(operand) is list]
    if not shapes:
        return function(operands)
    if other := next((shape for shape in shapes if shape != shapes[0]), None):
        message = f"the shapes do not match: {describe_shape(shapes[0])}, and {describe_shape(other)}"
        raise fault("E0207", node, message, "Pick elements with an index, in a `for` loop or a generator.")
    return [
        broadcast(function, [operand[at] if type(operand) is list else operand for operand in operands], node)
        for at in range(shapes[0][0])
    ]


def common_dim(
    dimensions: Dimensions, values: Sequence[Value], sources: Sequence[nodes.Node], place: nodes.Node
) -> Dim | None:
    first = None
    for value, source in zip(values, sources, strict=True):
        if value.dim is None:
            continue
        if first is None:
            first = Side(value.dim, source)
        elif value.dim != first.dim:
            dimensions.demand(first, Side(value.dim, source), place)
    return first.dim if first else None


def alike(
    dimensions: Dimensions, term: Term, values: Sequence[Value], sources: Sequence[nodes.Node], place: nodes.Node
) -> Value:
    """The value of a term that compares, or picks among, values of one kind."""
    counts = [(v.absolutes, source) for v, source in zip(values, sources, strict=True) if v.absolutes is not None]
    for count, source in counts[1:]:
        if abs(count - counts[0][0]) > 1e-9:
            message = f"{_temperature(*counts[0])}, but {_temperature(count, source)}"
            complain_of_temperature(dimensions, place, message)
            break
    absolutes = next((count for count, _ in counts if count), 0.0 if len(counts) == len(values) else None)
    return Value(term, common_dim(dimensions, values, sources, place), least_bare(values), absolutes)


def complain_of_temperature(dimensions: Dimensions, place: nodes.Node, message: str) -> None:
    advice = "The unit `degC` is for temperatures, as in `0[degC]`. Write a difference in `K`, as in `T + 2[K]`."
    dimensions.complaints.append(Diagnostic("E0303", message, place.span, advice))


def _temperature(absolutes: float, source: nodes.Node) -> str:
    if isinstance(source, nodes.Number) and not source.unit:
        return f"{shown(source)} has no unit"
    kinds = {0.0: "a difference", 1.0: "an absolute temperature"}
    return f"{shown(source)} is {kinds.get(round(absolutes, 9), 'a sum or multiple of absolute temperatures')}"


def demand_dim(dimensions: Dimensions, value: Value, source: nodes.Node, dim: Dim, what: str) -> None:
    if value.dim is not None and value.dim != dim:
        dimensions.demand(Side(dim, f"{what} must be"), Side(value.dim, source), source)
