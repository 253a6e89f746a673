"""The expressions of the flat and solved models.

They are sympy sums, products and whole powers of symbols, numbers and the opaque operations below. sympy's own
`Piecewise`, `Max`, `sqrt` and relations are never used: they are slow, and rewrite by the rules of complex numbers.
A truth value is the number 1 or 0.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import sympy

from hybridc.builtins import BUILTINS

Expr = Any
Symbol = Any

ZERO, ONE, NAN = sympy.S.Zero, sympy.S.One, sympy.Symbol("<nan>")
"""`NAN` is a symbol, since sympy's own would swallow the expression around it."""
TIME = sympy.Symbol("t")
DT = sympy.Symbol("dt")

FOLDS: dict[str, Callable[..., float]] = {
    **{name: row.value for name, row in BUILTINS.items()},
    "pow": math.pow,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "not": operator.not_,
    "and": lambda *truths: all(truths),
    "or": lambda *truths: any(truths),
    "isnan": math.isnan,
}
"""Each operation's value on plain numbers. `min`, `max`, `and` and `or` take any number of operands."""

RELATIONS = frozenset({"lt", "le", "eq"})
TRUTHS = RELATIONS | {"not", "and", "or", "isnan"}
_NEVER_NEGATIVE = TRUTHS | {name for name, row in BUILTINS.items() if row.never_negative}


class Operation(sympy.Expr):  # type: ignore[misc]
    """A function that sympy leaves alone. Besides those of `FOLDS`:

    `if(c, a, b)`; `select(i, a1, ..., an)`, which is ai, or NaN unless i is one of 1 to n; and, in flat equations only,
    `der(e)` and `d(e)`. The operands of `not`, `and` and `or`, and the first of `if`, are always 1 or 0.
    """

    __slots__ = ()
    is_commutative = True
    is_number = False
    name: str

    def _sympystr(self, printer: Any) -> str:
        return f"{self.name}({', '.join(map(printer.doprint, self.args))})"


_OPERATIONS = {
    name: type(f"Operation_{name}", (Operation,), {"__slots__": (), "name": name})
    for name in (*FOLDS, "if", "select", "der", "d")
}


def number(value: float) -> Expr:
    if not math.isfinite(value):
        return NAN
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 2**53 else sympy.Float(value)


def operation_name(expr: Expr) -> str | None:
    return expr.name if isinstance(expr, Operation) else None


def apply(name: str, *operands: Expr) -> Expr:
    """Build an operation, folding what its literal operands decide."""
    if name in FOLDS and all(operand.is_Number for operand in operands):
        try:
            return number(float(FOLDS[name](*map(float, operands))))
        except (ValueError, OverflowError):
            return NAN
    if name in ("and", "or"):
        decisive = ZERO if name == "and" else ONE
        if decisive in operands:
            return decisive
        operands = tuple(dict.fromkeys(operand for operand in operands if not operand.is_Number))
    if name in ("and", "or", "min", "max") and len(operands) == 1:
        return operands[0]
    if name == "if" and (operands[0].is_Number or operands[1] == operands[2]):
        return operands[2] if operands[0] == ZERO else operands[1]
    if name == "select" and operands[0].is_Number:
        index = float(operands[0])
        return operands[int(index)] if index.is_integer() and 1 <= index < len(operands) else NAN
    return _OPERATIONS[name](*operands)


def truth(expr: Expr) -> Expr:
    """1 where the expression is not zero."""
    return expr if operation_name(expr) in TRUTHS else apply("not", apply("eq", expr, ZERO))


def power(base: Expr, exponent: Expr) -> Expr:
    if not base.is_Number and exponent.is_Integer and abs(exponent) <= 64:
        return base**exponent
    return apply("pow", base, exponent)


def divide(numerator: Expr, denominator: Expr) -> Expr:
    if denominator.is_Number and float(denominator) == 0:
        return NAN
    return numerator / denominator


def in_modes(mode: Symbol, indices: tuple[int, ...]) -> Expr:
    return apply("or", *(apply("eq", mode, number(index)) for index in indices))


def never_negative(expr: Expr) -> bool:
    """As far as its form shows."""
    if expr.is_Number:
        return bool(expr >= 0)
    if expr.is_Pow:
        return bool(expr.exp.is_even) or never_negative(expr.base)
    if expr.is_Add or expr.is_Mul:
        return all(map(never_negative, expr.args))
    name = operation_name(expr)
    return name in _NEVER_NEGATIVE or (name == "max" and any(map(never_negative, expr.args)))
