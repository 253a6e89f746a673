"""Flattening text, and reading the result with an evaluator that shares no code with the compiler."""

import math
import operator

import pytest

from hybridc.diagnostics import ModelError
from hybridc.flatten.driver import flatten
from hybridc.request import Request

OPERATIONS = {
    **vars(math),
    "abs": abs,
    "min": min,
    "max": max,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "not": operator.not_,
    "and": lambda *a: all(a),
    "or": lambda *a: any(a),
    "select": lambda i, *options: options[int(i) - 1] if i in range(1, len(options) + 1) else math.nan,
}

CIRCUIT = """
connector Pin { var v; flow i }
model Two { port p: Pin; port n: Pin; var v = p.v - n.v; p.i + n.i = 0 }
model Ground { port p: Pin; p.v = 0 }
model Resistor extends Two { param R; v = R*p.i }
model Battery extends Two { param emf; v = emf }
"""


def flat(body, before="", after="", **options):
    return flatten(Request("m.hyb", f"{before}\nmodel M {{\n{body}\n}}\n{after}", **options))


def errors(body, before="", after="", **options):
    with pytest.raises(ModelError) as caught:
        flat(body, before, after, **options)
    assert caught.value.diagnostics
    return caught.value.diagnostics


def codes(body, before="", after="", **options):
    return [diagnostic.code for diagnostic in errors(body, before, after, **options)]


def value(expr, known):
    if expr.is_Number:
        return float(expr)
    if expr.is_Symbol:
        return math.nan if expr.name == "<nan>" else known[expr.name]
    name = getattr(expr, "name", "pow")
    if name == "if":
        return value(expr.args[1 if value(expr.args[0], known) else 2], known)
    if name in ("der", "d"):
        return known[str(expr)]
    operands = [value(operand, known) for operand in expr.args]
    if expr.is_Add or expr.is_Mul:
        return sum(operands) if expr.is_Add else math.prod(operands)
    try:
        return float(OPERATIONS[name](*operands))
    except ValueError:
        return math.nan


def parameters(model, **known):
    for parameter in model.parameters:
        if parameter.value is not None:
            known.setdefault(parameter.symbol.name, value(parameter.value, known))
    return known


def given(model, name, **known):
    """The right side of the one equation that has the variable alone on its left."""
    (equation,) = [found for found in model.equations + model.initial_equations if str(found.left) == name]
    return value(equation.right, parameters(model, **known))


def unit_of(model, name):
    return next(found.unit for found in model.parameters + model.variables if found.symbol.name == name)
