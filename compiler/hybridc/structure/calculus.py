"""Substitution, coefficients and partial derivatives over the operations of `algebra`."""

from collections.abc import Callable, Container, Iterable, Mapping
from typing import NamedTuple

import sympy

from hybridc.algebra import NAN, ONE, TRUTHS, ZERO, Expr, Symbol, apply, divide, operation_name, power
from hybridc.builtins import BUILTINS

SWITCHES = TRUTHS | {"floor", "ceil"}
"""Constant between the instants at which they switch, so no equation is solved through one."""
HALF = sympy.S.Half


class Reads(NamedTuple):
    """The symbols of an expression, in a repeatable order. One symbol may be in both groups."""

    direct: tuple[Symbol, ...]
    switched: tuple[Symbol, ...]

    @property
    def every(self) -> tuple[Symbol, ...]:
        return self.direct + self.switched


class Affine(NamedTuple):
    coefficients: dict[Symbol, Expr]
    rest: Expr


def reads(*exprs: Expr) -> Reads:
    found: tuple[dict[Symbol, None], dict[Symbol, None]] = ({}, {})
    seen = set()
    pending = [(expr, False) for expr in exprs]
    while pending:
        expr, switched = pending.pop()
        if expr.is_Symbol:
            found[switched][expr] = None
        elif expr.args and (id(expr), switched) not in seen:
            seen.add((id(expr), switched))
            inside = switched or operation_name(expr) in SWITCHES
            pending += [(operand, inside) for operand in expr.args]
    return Reads(tuple(found[0]), tuple(found[1]))


def subexpressions(*exprs: Expr) -> Iterable[Expr]:
    """Each distinct part that has operands."""
    seen = set()
    pending = list(exprs)
    while pending:
        expr = pending.pop()
        if expr.args and id(expr) not in seen:
            seen.add(id(expr))
            yield expr
            pending += expr.args


def rebuild(expr: Expr, operands: list[Expr]) -> Expr:
    if all(new is old for new, old in zip(operands, expr.args, strict=True)):
        return expr
    if name := operation_name(expr):
        return apply(name, *operands)
    return power(*operands) if expr.is_Pow else expr.func(*operands)


def transform(expr: Expr, change: Callable[[Expr], Expr | None]) -> Expr:
    """Replace each outermost part for which `change` gives a value."""
    done: dict[int, Expr] = {}

    def visit(part: Expr) -> Expr:
        if id(part) not in done:
            changed = change(part)
            done[id(part)] = rebuild(part, [visit(operand) for operand in part.args]) if changed is None else changed
        return done[id(part)]

    return visit(expr)


def substitute(expr: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    return transform(expr, lambda part: values.get(part) if part.is_Symbol else None) if values else expr


def _sum_by_symbol(terms: Iterable[Mapping[Symbol, Expr]]) -> dict[Symbol, Expr]:
    gathered: dict[Symbol, list[Expr]] = {}
    for term in terms:
        for symbol, value in term.items():
            gathered.setdefault(symbol, []).append(value)
    sums = {symbol: values[0] if len(values) == 1 else sympy.Add(*values) for symbol, values in gathered.items()}
    return {symbol: value for symbol, value in sums.items() if not is_zero(value)}


def _branch_by_symbol(name: str, selector: Expr, branches: list[dict[Symbol, Expr]]) -> dict[Symbol, Expr]:
    symbols = dict.fromkeys(symbol for branch in branches for symbol in branch)
    return {symbol: apply(name, selector, *(branch.get(symbol, ZERO) for branch in branches)) for symbol in symbols}


def is_zero(expr: Expr) -> bool:
    return bool(expr.is_Number and not expr)


class _NotAffineError(Exception):
    pass


def split(expr: Expr, unknowns: Container[Symbol]) -> Affine | None:
    """Write an expression as coefficients times unknowns plus a rest, if it can be. Switches count as known."""
    done: dict[int, Affine] = {}

    def visit(part: Expr) -> Affine:
        if part.is_Symbol and part in unknowns:
            return Affine({part: ONE}, ZERO)
        if not part.args or operation_name(part) in SWITCHES:
            return Affine({}, part)
        if id(part) not in done:
            done[id(part)] = combine(part, [visit(operand) for operand in part.args])
        return done[id(part)]

    def combine(part: Expr, forms: list[Affine]) -> Affine:
        holding = [form for form in forms if form.coefficients]
        rests = [form.rest for form in forms]
        if not holding:
            return Affine({}, rebuild(part, rests))
        if part.is_Add:
            return Affine(_sum_by_symbol(form.coefficients for form in holding), sympy.Add(*rests))
        if part.is_Mul and len(holding) == 1:
            factor = sympy.Mul(*(form.rest for form in forms if not form.coefficients))
            coefficients, rest = holding[0]
            return Affine(_scaled(coefficients, factor), ZERO if rest is ZERO else factor * rest)
        name = operation_name(part)
        if name in ("if", "select") and not forms[0].coefficients:
            branches = [form.coefficients for form in forms[1:]]
            rest = ZERO if all(map(is_zero, rests[1:])) else apply(name, *rests)
            return Affine(_branch_by_symbol(name, rests[0], branches), rest)
        raise _NotAffineError

    try:
        return visit(expr)
    except _NotAffineError:
        return None


def _scaled(values: Mapping[Symbol, Expr], factor: Expr) -> dict[Symbol, Expr]:
    return {symbol: factor if value is ONE else factor * value for symbol, value in values.items()}


def isolate(residual: Expr, unknown: Symbol) -> Expr | None:
    """The value of the unknown that makes the residual zero, if it appears linearly."""
    form = split(residual, (unknown,))
    if form is None:
        return None
    coefficient = form.coefficients.get(unknown, ZERO)
    if coefficient is sympy.S.NegativeOne:
        return form.rest
    return -form.rest if coefficient is ONE else divide(-form.rest, coefficient)


def has_literal_coefficient(residual: Expr, unknown: Symbol) -> bool:
    """If so, the residual gives the unknown whatever the other values are."""
    form = split(residual, (unknown,))
    return form is not None and unknown in form.coefficients and bool(form.coefficients[unknown].is_Number)


def _build(name: str, *operands: Expr | float) -> Expr:
    """`apply` for the rules of `builtins`, which write constants as Python's numbers."""
    return apply(name, *map(sympy.sympify, operands))


def _slope(expr: Expr, position: int) -> Expr:
    """The derivative of a product, power or function by one of its operands."""
    operands, name = expr.args, operation_name(expr)
    if expr.is_Mul:
        return sympy.Mul(*operands[:position], *operands[position + 1 :])
    if expr.is_Pow or name == "pow":
        base, exponent = operands
        return expr * apply("log", base) if position else exponent * power(base, exponent - 1)
    if name not in BUILTINS:
        return NAN
    derivative = BUILTINS[name].derivative(_build, *operands)
    return sympy.sympify(derivative[position] if len(operands) > 1 else derivative)


def gradient(expr: Expr, wanted: Container[Symbol]) -> dict[Symbol, Expr]:
    """The partial derivatives that are not zero, between switching instants."""
    done: dict[int, dict[Symbol, Expr]] = {}

    def visit(part: Expr) -> dict[Symbol, Expr]:
        if part.is_Symbol and part in wanted:
            return {part: ONE}
        if not part.args or operation_name(part) in SWITCHES:
            return {}
        if id(part) not in done:
            done[id(part)] = chain(part, [visit(operand) for operand in part.args])
        return done[id(part)]

    def chain(part: Expr, inner: list[dict[Symbol, Expr]]) -> dict[Symbol, Expr]:
        name = operation_name(part)
        if part.is_Add or not any(inner):
            return _sum_by_symbol(inner)
        if name in ("if", "select"):
            return _branch_by_symbol(name, part.args[0], inner[1:])
        if name in ("min", "max"):
            return extreme(name, part.args, inner)
        return _sum_by_symbol(_scaled(each, _slope(part, index)) for index, each in enumerate(inner) if each)

    def extreme(name: str, operands: tuple[Expr, ...], inner: list[dict[Symbol, Expr]]) -> dict[Symbol, Expr]:
        if len(operands) == 1:
            return inner[0]
        half = len(operands) // 2
        first, second = (apply(name, *each) if each[1:] else each[0] for each in (operands[:half], operands[half:]))
        first_wins = apply("le", first, second) if name == "min" else apply("le", second, first)
        halves = [extreme(name, operands[:half], inner[:half]), extreme(name, operands[half:], inner[half:])]
        return _branch_by_symbol("if", first_wins, halves)

    return visit(expr)
