"""The mathematical functions, written out in the operations of `algebra`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import sympy

from hybridc.algebra import NAN, TIME, TRUTHS, operation_name
from hybridc.builtins import BUILTINS, Units
from hybridc.flatten import arithmetic, expressions
from hybridc.flatten.arithmetic import Term, add, multiply, negate
from hybridc.flatten.context import Env
from hybridc.flatten.dimensions import NONE, combine
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import (
    Bare,
    Value,
    Values,
    alike,
    broadcast,
    complain_of_temperature,
    demand_dim,
    elements,
    least_bare,
    shape_of,
)
from hybridc.syntax import nodes


def apply(name: str, values: list[Value], sources: Sequence[nodes.Node], node: nodes.Call, env: Env) -> Value:
    if name not in BUILTINS:
        return _expand(name, values, sources, node, env)
    dimensions, terms, bare = env.job.dimensions, [value.term for value in values], least_bare(values)
    first = values[0]
    term = _round(name, first.term, env) if name in ("floor", "ceil") else arithmetic.apply(name, *terms)
    match BUILTINS[name].units:
        case Units.PLAIN:
            demand_dim(dimensions, first, sources[0], NONE, f"the argument of `{name}`")
            return Value(term, NONE, bare)
        case Units.SAME:
            return first._replace(term=term)
        case Units.ROOT:
            return Value(term, first.dim and combine([(first.dim, 0.5)]), bare)
        case Units.RATIO:
            return Value(alike(dimensions, term, values, sources, node).term, NONE, bare)


def _expand(name: str, values: list[Value], sources: Sequence[nodes.Node], node: nodes.Call, env: Env) -> Value:
    """One of `builtins.EXPANDED`."""
    dimensions, terms, bare = env.job.dimensions, [value.term for value in values], least_bare(values)
    first, operation = values[0], arithmetic.apply
    if name == "sign":
        if first.absolutes:
            complain_of_temperature(dimensions, node, f"the sign of the temperature {shown(sources[0])} is always 1")
        return Value(add([operation("lt", 0.0, *terms), negate(operation("lt", *terms, 0.0))]), NONE, bare)
    if name == "mod":
        return alike(dimensions, _remainder(terms[0], terms[1], env), values, sources, node)
    if type(terms[1]) is float and type(terms[2]) is float and terms[1] > terms[2]:
        raise fault("E0213", node, "the lower bound of `clamp` is above the upper", "Write `clamp(x, lo, hi)`.")
    return alike(dimensions, operation("min", operation("max", terms[0], terms[1]), terms[2]), values, sources, node)


def _round(name: str, term: Term, env: Env) -> Term:
    """sympy turns `(n + 1)/7` into `n/7 + 1/7`, which can fall just short of a whole number. Undo that for counts."""
    if type(term) is not float:
        coefficients, factors = zip(*(part.as_coeff_Mul() for part in sympy.Add.make_args(term)), strict=True)
        denominator = math.lcm(*(number.q for number in coefficients if number.is_Rational))
        is_exact = denominator.bit_count() == 1
        if not is_exact and denominator < 2**40 and all(_moves_in_steps(factor, env) for factor in factors):
            count = arithmetic.apply(name, term * denominator)
            term = (count + sympy.Rational(1 if name == "floor" else -1, 2)) / denominator
    return arithmetic.apply(name, term)


def _moves_in_steps(term: Term, env: Env) -> bool:
    if term.is_Symbol:
        slot = env.job.slots.get(term)
        return slot.kind in ("param", "discrete") if slot else term != TIME
    is_whole = operation_name(term) in TRUTHS | {"floor", "ceil"}
    return is_whole or all(_moves_in_steps(operand, env) for operand in term.args)


def _remainder(dividend: Term, divisor: Term, env: Env) -> Term:
    if type(dividend) is float and type(divisor) is float:
        return dividend % divisor if divisor else NAN
    quotient = _round("floor", multiply([dividend], [divisor]), env)
    return add([dividend, negate(multiply([divisor, quotient]))])


def reduction(name: str, node: nodes.Call, env: Env) -> Values:
    sources: Sequence[nodes.Node] = node.arguments
    only = node.arguments[0] if len(node.arguments) == 1 else None
    if isinstance(only, nodes.Generator) and not only.is_array:
        values, labels = _generated(name, only, env)
        sources = [only.item] * len(values)
    else:
        operands = expressions.evaluate_all(node.arguments, env)
        if name in ("min", "max") and len(operands) > 1:
            result: Values = broadcast(lambda values: _reduce(name, values, [], sources, node, env), operands, node)
            return result
        if not only or not shape_of(operands[0]) or (name.startswith("arg") and len(shape_of(operands[0])) > 1):
            advice = f"Write `{name}(x[i] for i in 1..N)`, or `{name}(x)` for a whole list."
            if name in ("min", "max"):
                advice += f" Over time, use `{name}imum(x)` in a measure."
            raise fault("E0213", node, f"`{name}` takes a generator or an array", advice)
        values = list(elements(operands[0]))
        labels, sources = [float(at + 1) for at in range(len(values))], [only] * len(values)
    return _reduce(name, values, labels, sources, node, env)


def _generated(name: str, node: nodes.Generator, env: Env) -> tuple[list[Value], list[Term]]:
    if name.startswith("arg") and len(node.ranges) > 1:
        raise fault("E0213", node, f"`{name}` takes one loop variable", "Number the cases with a single range.")
    neutral = {"sum": 0.0, "any": 0.0, "prod": 1.0, "all": 1.0}.get(name)
    values, labels = [], []
    for item, test, inner in expressions.generate(node, env, may_vary=neutral is not None):
        value = expressions.single(item, node.item)
        if type(test) is not float:
            if name == "prod":
                demand_dim(env.job.dimensions, value, node.item, NONE, "a factor that may be left out")
            value = Value(arithmetic.apply("if", test, value.term, neutral), value.dim, value.bare)
        values.append(value)
        labels.append(expressions.single(inner.bindings[node.ranges[0].variable.text], node).term)
    return values, labels


def _reduce(
    name: str, values: list[Value], labels: list[Term], sources: Sequence[nodes.Node], node: nodes.Call, env: Env
) -> Value:
    if name == "sum":
        return expressions.add(values, "+" * len(values), sources, node, env)
    if name == "prod":
        return expressions.multiply(values, [])
    if name in ("any", "all"):
        tests = [expressions.truth(value, source, env) for value, source in zip(values, sources, strict=True)]
        return Value(arithmetic.apply("or" if name == "any" else "and", *tests), NONE, least_bare(values))
    if not values:
        raise fault("E0203", node, f"`{name}` is taken over an empty range", "Give it at least one value.")
    terms = [value.term for value in values]
    if name in ("min", "max"):
        extreme = arithmetic.apply(name, *terms) if len(terms) > 1 else terms[0]
        return alike(env.job.dimensions, extreme, values, sources, node)
    bare = alike(env.job.dimensions, 0.0, values, sources, node).bare
    invalid = arithmetic.apply("or", *(arithmetic.apply("isnan", term) for term in terms))
    return Value(arithmetic.apply("if", invalid, NAN, _tournament(name[3:], terms, labels)[1]), NONE, bare)


def _tournament(extreme: str, terms: list[Term], labels: list[Term]) -> tuple[Term, Term]:
    """The extreme value and its label. Halving keeps the expression shallow."""
    if len(terms) == 1:
        return terms[0], labels[0]
    half = len(terms) // 2
    left, left_label = _tournament(extreme, terms[:half], labels[:half])
    right, right_label = _tournament(extreme, terms[half:], labels[half:])
    left_wins = expressions.relate("<=" if extreme == "min" else ">=", left, right)
    return arithmetic.apply(extreme, left, right), arithmetic.apply("if", left_wins, left_label, right_label)


def interpolate(sources: list[nodes.Expression], node: nodes.Call, env: Env) -> Any:
    at, knots, heights = expressions.evaluate_all(sources, env)
    if len(shape_of(knots)) != 1 or shape_of(knots) != shape_of(heights) or not knots:
        advice = "Write `interp(x, [0, 1, 2], [0, 10, 15])`."
        raise fault("E0207", node, "`interp` takes two lists of the same length", advice)
    dimensions, xs, ys = env.job.dimensions, [knot.term for knot in knots], [height.term for height in heights]
    rises = arithmetic.apply("and", *(arithmetic.apply("le", *pair) for pair in itertools.pairwise(xs)))
    message = f"the points {shown(sources[1])} of `interp` must be in rising order"
    if rises == 0.0:
        raise fault("E0213", sources[1], message, "Sort both lists by these points.")
    env.check(rises, message, sources[1].span)

    def piece(x: Term, first: int, last: int) -> Term:
        """Piece k lies before point k, counting from 0."""
        if first < last:
            middle = (first + last) // 2
            before = arithmetic.apply("lt", x, xs[middle])
            return arithmetic.apply("if", before, piece(x, first, middle), piece(x, middle + 1, last))
        if first in (0, len(xs)):
            return ys[max(first - 1, 0)]
        slope = multiply([add([ys[first], negate(ys[first - 1])])], [add([xs[first], negate(xs[first - 1])])])
        return add([ys[first - 1], multiply([slope, add([x, negate(xs[first - 1])])])])

    def one(values: list[Value]) -> Value:
        (x,) = values
        across = alike(dimensions, 0.0, [x, *knots], [sources[0], *[sources[1]] * len(knots)], node)
        term = arithmetic.apply("if", arithmetic.apply("isnan", x.term), NAN, piece(x.term, 0, len(xs)))
        result = alike(dimensions, term, heights, [sources[2]] * len(heights), node)
        return result._replace(bare=min(result.bare, max(across.bare, Bare.RATIO)))

    return broadcast(one, [at], node)
