"""Removal of the variables that only repeat another, its negative, or zero."""

from collections.abc import Container, Mapping
from dataclasses import dataclass

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.flatten.model import Equation, Variable
from hybridc.structure.calculus import is_zero


@dataclass(frozen=True, slots=True)
class Alias:
    target: Expr
    """A variable that remains, or zero."""
    sign: int
    source: Equation

    @property
    def value(self) -> Expr:
        return self.target if self.sign > 0 else -self.target


def _signed_terms(left: Expr, right: Expr, variables: Container[Symbol]) -> list[tuple[Symbol, int]] | None:
    """An equation as a sum of variables with signs, if it is no more than that."""
    terms = []
    for side, sign in ((left, 1), (right, -1)):
        for term in side.args if side.is_Add else () if is_zero(side) else (side,):
            negated = term.is_Mul and len(term.args) == 2 and term.args[0].is_Integer and term.args[0].p == -1
            symbol = term.args[1] if negated else term
            if not symbol.is_Symbol or symbol not in variables:
                return None
            terms.append((symbol, -sign if negated else sign))
    return terms


def find_aliases(
    equations: list[tuple[Equation, Expr, Expr]], variables: Mapping[Symbol, Variable], states: Container[Symbol]
) -> tuple[dict[Symbol, Alias], set[int]]:
    """The aliases, and the positions of the equations that they use up. A state is never removed."""
    symbols = [ZERO, *variables]
    column = {symbol: index for index, symbol in enumerate(symbols)}
    sums: dict[int, dict[int, int]] = {}
    holders: list[set[int]] = [set() for _ in symbols]
    for position, (equation, left, right) in enumerate(equations):
        if equation.scope is None and (terms := _signed_terms(left, right, variables)):
            sums[position] = {}
            for symbol, sign in terms:
                _add(sums[position], column[symbol], sign)
                holders[column[symbol]].add(position)

    # The member of a class that stays is the one that messages will name: a state, or else the shortest path.
    staying = [(3, 0)] + [(2 * (symbol in states), -symbol.name.count(".")) for symbol in variables]
    face = [(index, 1) for index in range(len(symbols))]
    merges: list[tuple[int, int, int, Equation]] = []
    used = set()
    pending = list(sums)
    for position in pending:
        total = sums[position]
        if position in used or not 0 < len(total) <= 2:
            continue
        (first, first_factor), (second, second_factor) = [*total.items(), (0, next(iter(total.values())))][:2]
        if abs(first_factor) != abs(second_factor) or min(staying[first], staying[second])[0]:
            continue
        sign = -first_factor // second_factor
        used.add(position)
        # The smaller class is renamed, which keeps the work near linear.
        kept, gone = (second, first) if not second or len(holders[second]) > len(holders[first]) else (first, second)
        merges.append((gone, kept, sign, equations[position][0]))
        if staying[gone] > staying[kept]:
            staying[kept], face[kept] = staying[gone], (face[gone][0], face[gone][1] * sign)
        for other in sorted(holders[gone]):
            if other not in used and gone in sums[other]:
                factor = sums[other].pop(gone)
                if kept:
                    _add(sums[other], kept, factor * sign)
                    holders[kept].add(other)
                pending.append(other)

    root: dict[int, tuple[int, int]] = {}
    sources: dict[int, Equation] = {}
    for gone, kept, sign, equation in reversed(merges):
        top, top_sign = root.setdefault(kept, (kept, 1))
        root[gone] = (top, sign * top_sign)
        sources[gone] = sources[kept] = equation
    aliases = {}
    for index, (top, sign) in sorted(root.items()):
        target, target_sign = face[top]
        if index != target:
            aliases[symbols[index]] = Alias(symbols[target], sign * target_sign, sources[index])
    return aliases, used


def _add(total: dict[int, int], column: int, factor: int) -> None:
    total[column] = total.get(column, 0) + factor
    if not total[column]:
        del total[column]
