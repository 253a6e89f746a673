"""Arithmetic on terms: floats while they are constant, which is quick, and expressions of `algebra` otherwise."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from hybridc import algebra
from hybridc.algebra import DT, NAN, Expr, Symbol

Term = Any
"""A finite float, or an expression that is not a number."""


def expr(term: Term) -> Expr:
    return algebra.number(term) if type(term) is float else term


def settle(value: float | Expr) -> Term:
    if isinstance(value, float) or value.is_Number:
        return float(value) if math.isfinite(value) else NAN
    return value


def apply(name: str, *terms: Term) -> Term:
    if name in algebra.FOLDS and all(type(term) is float for term in terms):
        try:
            return settle(float(algebra.FOLDS[name](*terms)))
        except (ValueError, OverflowError):
            return NAN
    return settle(algebra.apply(name, *map(expr, terms)))


def truth(term: Term) -> Term:
    return float(term != 0) if type(term) is float else algebra.truth(term)


def negate(term: Term) -> Term:
    return term if term is NAN else -term


def add(terms: Sequence[Term]) -> Term:
    constant, symbolic = 0.0, []
    for term in terms:
        if type(term) is float:
            constant += term
        elif term is NAN:
            return NAN
        else:
            symbolic.append(term)
    if not symbolic or not math.isfinite(constant):
        return settle(constant)
    return _bounded(sympy.Add(*symbolic, *[expr(constant)] * (constant != 0)))


def multiply(above: Sequence[Term], below: Sequence[Term] = ()) -> Term:
    if any(term is NAN for term in (*above, *below)):
        return NAN
    numerator = math.prod([term for term in above if type(term) is float], start=1.0)
    denominator = math.prod([term for term in below if type(term) is float], start=1.0)
    if denominator == 0 or not math.isfinite(denominator) or not math.isfinite(numerator / denominator):
        return NAN
    factors = [term for term in above if type(term) is not float]
    factors += [1 / term for term in below if type(term) is not float]
    if not factors:
        return numerator / denominator
    coefficient = expr(numerator) if denominator == 1 else expr(numerator) / expr(denominator)
    if len(factors) > 1 or below:
        factors = _kept_apart(factors, is_zero=numerator == 0)
    return _bounded(sympy.Mul(*[coefficient] * (numerator != denominator), *factors))


def _kept_apart(factors: list[Expr], is_zero: bool) -> list[Expr]:
    """sympy would turn `x/x` into 1, and hide a division by zero. An opaque power stops it."""
    powers = [part.as_base_exp() for factor in factors for part in sympy.Mul.make_args(factor)]
    divisors = {base for base, exponent in powers if not base.is_Number and exponent.is_negative} - {DT}
    shared = divisors and divisors & {base for base, exponent in powers if exponent.is_positive}
    if not shared or is_zero:
        return factors
    return [
        algebra.apply("pow", base, exponent) if base in shared and exponent.is_negative else base**exponent
        for base, exponent in powers
    ]


def power(base: Term, exponent: Term) -> Term:
    if base is NAN or type(base) is float:
        return apply("pow", base, exponent)
    # sympy would turn `(a/b)^40` into `a^40/b^40`, which can overflow where the whole does not.
    if base.is_Mul and type(exponent) is float and abs(exponent) > 4:
        return apply("pow", base, exponent)
    return _bounded(algebra.power(base, expr(exponent)))


def _bounded(result: Expr) -> Term:
    """sympy's coefficients and exponents can grow without end, and the machine's cannot."""
    if result.is_Add or result.is_Mul or result.is_Pow:
        excess = {}
        for part in result.args:
            for number in part.args if part.is_Mul or part.is_Pow else (part,):
                if number.is_Float and not math.isfinite(number):
                    return NAN
                if number.is_Rational and max(abs(number.p), number.q) >= 2**53:
                    if not math.isfinite(number) or any(p.is_Pow and p.exp is number for p in (result, part)):
                        return NAN
                    excess[number] = sympy.Float(float(number))
        result = result.xreplace(excess) if excess else result
    return settle(result)


def fold(term: Term, known: Mapping[Symbol, float]) -> Term:
    """The value of a term whose symbols are all known."""
    if type(term) is float or term is NAN:
        return term
    if term.is_Atom:
        return settle(term) if term.is_Number else known[term]
    name = algebra.operation_name(term)
    operands = [fold(operand, known) for operand in term.args if not (term.is_Mul and _is_divisor(operand))]
    if term.is_Mul:
        below = [fold(1 / operand, known) for operand in term.args if _is_divisor(operand)]
        if term.args[0].is_Rational:
            operands[0], below = float(term.args[0].p), [float(term.args[0].q), *below]
        return multiply(operands, below)
    result = add(operands) if term.is_Add else apply(name or "pow", *operands)
    return result if type(result) is float else NAN


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_negative)


def symbols(term: Term) -> set[Symbol]:
    """Unlike sympy's `free_symbols`, this visits a shared subexpression once."""
    found, seen, stack = set(), set(), [] if type(term) is float else [term]
    while stack:
        part = stack.pop()
        if part.is_Symbol:
            found.add(part)
        elif id(part) not in seen:
            seen.add(id(part))
            stack += part.args
    return found - {NAN}
