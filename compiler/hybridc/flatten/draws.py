"""Random draws."""

from __future__ import annotations

from typing import Any

import sympy

from hybridc.flatten import arithmetic, expressions, model
from hybridc.flatten.context import FUNCTION, START, Env
from hybridc.flatten.dimensions import NONE
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import (
    Value,
    alike,
    broadcast,
    common_dim,
    complain_of_temperature,
    demand_dim,
    least_bare,
)
from hybridc.syntax import nodes
from hybridc.syntax.words import DISTRIBUTIONS

_SCALED = {"Normal": (0, 1), "Uniform": (0, 1), "Exponential": (0,), "Weibull": (1,), "Gamma": (1,)}
"""The arguments that have the unit of the result."""


def draw(name: str, sources: list[nodes.Expression], node: nodes.Call, env: Env) -> Any:
    if not env.place.draws:
        advice = "For randomness in continuous time use `noise`; to draw again and again, set a `discrete` in `every`."
        if env.place is FUNCTION:
            advice = "A function is pure, with no draws and no `noise`. Pass the draw as an argument."
        raise fault("E0214", node, f"a random draw cannot be used in {env.place.description}", advice)
    operands = expressions.evaluate_all(sources, env)
    return broadcast(lambda values: _draw(name, values, sources, node, env), operands, node)


def fill(array: object, value: Any, source: nodes.Expression, env: Env) -> Any:
    """A single random value is drawn anew for each element that it fills."""
    if not isinstance(array, list) or isinstance(value, list):
        return value
    return broadcast(lambda _: expressions.evaluate(source, env), [array], source)


def _draw(name: str, values: list[Value], sources: list[nodes.Expression], node: nodes.Call, env: Env) -> Value:
    job, scaled = env.job, _SCALED.get(name, ())
    for at, parameter in enumerate(DISTRIBUTIONS[name].split(", ")):
        if at not in scaled:
            demand_dim(job.dimensions, values[at], sources[at], NONE, f"the `{parameter}` of `{name}`")
    # A draw in a branch that is not taken must not fail on its arguments.
    terms = [value.term for value in values]
    if env.place is not START and not all(type(term) is float for term in terms):
        terms = [arithmetic.apply("if", env.taken(), term, float(at + 1)) for at, term in enumerate(terms)]
    symbol = sympy.Symbol(f"<draw {len(job.draws) + 1}>")
    job.draws.append(model.Draw(symbol, name, tuple(map(arithmetic.expr, terms)), node.span))
    if name == "Uniform":
        return alike(job.dimensions, symbol, values, sources, node)
    if scaled and values[-1].absolutes:
        message = f"the spread {shown(sources[-1])} is an absolute temperature"
        complain_of_temperature(job.dimensions, sources[-1], message)
    dim = common_dim(job.dimensions, [values[at] for at in scaled], [sources[at] for at in scaled], node)
    return Value(symbol, dim if scaled else NONE, least_bare(values), values[0].absolutes if name == "Normal" else None)
