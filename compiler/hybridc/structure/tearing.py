"""Choosing the few unknowns of a nonlinear block from which the others follow in turn."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from hybridc.algebra import ONE, ZERO, Expr, Symbol, operation_name
from hybridc.builtins import BUILTINS
from hybridc.structure.calculus import gradient, has_literal_coefficient, isolate, reads, split, subexpressions

_SINGULAR_AT_ZERO = {"pow"} | {name for name, row in BUILTINS.items() if row.singular_at_zero}
LONGEST_CHAIN = 8
"""Errors can grow with each unknown that follows from the last, as along a ladder network."""


@dataclass(frozen=True)
class Tearing:
    varied: list[Symbol]
    inner: list[tuple[int, Symbol, Expr]]
    """A residual's position, and the value that it gives an unknown."""
    remaining: list[int]


def tear(residuals: Sequence[Expr], unknowns: Sequence[Symbol], guessed: Container[Symbol], *, plain: bool) -> Tearing:
    """Only a literal coefficient is divided by, since any other might vanish. Switches are `plain` if they too must
    wait for their operands."""
    members = set(unknowns)
    held = [
        [each for each in (found.every if plain else found.direct) if each in members]
        for found in map(reads, residuals)
    ]
    waiting = [set(each) for each in held]
    holders: dict[Symbol, list[int]] = {unknown: [] for unknown in unknowns}
    bends: Counter[Symbol] = Counter()
    for position, residual in enumerate(residuals):
        for unknown in dict.fromkeys(held[position]):
            holders[unknown].append(position)
        if split(residual, members) is None:
            bends.update(set(reads(*gradient(residual, members).values()).every))

    depth: dict[Symbol, int] = {}
    tearing = Tearing([], [], [])
    for choice in sorted(unknowns, key=lambda each: (each not in guessed, not bends[each], -len(holders[each]))):
        if choice in depth:
            continue
        tearing.varied.append(choice)
        depth[choice] = 0
        settled = [choice]
        for known in settled:
            for position in holders[known]:
                waiting[position].discard(known)
                if len(waiting[position]) != 1 or (unknown := next(iter(waiting[position]))) in depth:
                    continue
                chain = 1 + max(depth.get(each, 0) for each in held[position])
                # A guess picks a root only if its variable is one that the solver varies.
                if chain <= LONGEST_CHAIN and unknown not in guessed and _gives(residuals[position], unknown, plain):
                    tearing.inner.append((position, unknown, isolate(residuals[position], unknown)))
                    depth[unknown] = chain
                    settled.append(unknown)
    tearing.remaining.extend(sorted(set(range(len(residuals))).difference(each for each, _, _ in tearing.inner)))
    return tearing


def _gives(residual: Expr, unknown: Symbol, plain: bool) -> bool:
    return has_literal_coefficient(residual, unknown) and not (plain and unknown in reads(residual).switched)


def default_guess(residuals: Sequence[Expr], unknowns: Container[Symbol]) -> Expr:
    """Zero, unless the residuals are likely to be flat or undefined there."""
    for part in subexpressions(*residuals):
        if part.is_Mul or part.is_Pow or operation_name(part) in _SINGULAR_AT_ZERO:
            varying = [any(each in unknowns for each in reads(operand).direct) for operand in part.args]
            if sum(varying) > bool(part.is_Mul):
                return ONE
    return ZERO
