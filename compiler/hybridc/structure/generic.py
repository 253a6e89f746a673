"""Exact arithmetic at a random point, modulo a large prime.

What is zero there is, all but surely, zero for every value of the parameters and states. So ranks need no tolerance,
however badly a model is scaled.
"""

import heapq
import math
import random
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from hybridc.algebra import Expr, Symbol, operation_name

PRIME = 2**127 - 1
_SMALL = 2**40


def inverse(value: int) -> int:
    return pow(value, -1, PRIME) if value else 0


@lru_cache(maxsize=4096)
def _of_float(value: float) -> int:
    """The fraction that the user meant, so that 0.1 + 0.2 is 0.3."""
    fraction = Fraction(value).limit_denominator(10**4)
    if not math.isclose(fraction, value, rel_tol=1e-15):
        fraction = Fraction(f"{value:.14e}")
    return fraction.numerator * inverse(fraction.denominator % PRIME) % PRIME


def as_fraction(value: int) -> Fraction | None:
    """The small fraction that a value stands for, if it does not depend on the point."""
    previous, remainder, previous_factor, factor = PRIME, value, 0, 1
    while remainder >= _SMALL:
        quotient = previous // remainder
        previous, remainder = remainder, previous - quotient * remainder
        previous_factor, factor = factor, previous_factor - quotient * factor
    return Fraction(remainder, factor) if abs(factor) < _SMALL else None


class Point:
    """A value for every symbol and function. An `if` that the modes do not decide mixes its branches."""

    def __init__(self) -> None:
        self._generator = random.Random(0)
        self._drawn: dict[Hashable, int] = {}

    def draw(self, key: Hashable) -> int:
        if key not in self._drawn:
            self._drawn[key] = self._generator.randrange(PRIME)
        return self._drawn[key]

    def value(self, expr: Expr, given: Mapping[Symbol, int] | None = None) -> int:
        done: dict[int, int] = {}

        def visit(part: Expr) -> int:
            if part.is_Symbol:
                return given[part] if given is not None and part in given else self.draw(part)
            if part.is_Rational:
                return int(part.p if part.q == 1 else part.p * inverse(part.q)) % PRIME
            if part.is_Float:
                return _of_float(float(part)) if math.isfinite(part) else self.draw(part)
            if id(part) not in done:
                done[id(part)] = self._combine(part, [visit(operand) for operand in part.args]) % PRIME
            return done[id(part)]

        return visit(expr)

    def _combine(self, expr: Expr, values: list[int]) -> int:
        name = operation_name(expr)
        if expr.is_Add:
            return sum(values)
        if expr.is_Mul or name == "and":
            return math.prod(values)
        if expr.is_Pow and expr.exp.is_Integer and values[0]:
            return pow(values[0], int(expr.exp), PRIME)
        if name == "if":
            return values[0] * values[1] + (1 - values[0]) * values[2]
        if name == "not":
            return 1 - values[0]
        if name == "or":
            return 1 - math.prod(1 - value for value in values)
        if name == "eq" and max(values) < _SMALL:
            return values[0] == values[1]
        if name == "select":
            if 0 < values[0] < len(values):
                return values[values[0]]
            return values[1] + sum(self.draw((values[0], k)) * (each - values[1]) for k, each in enumerate(values[2:]))
        return self.draw((name, *values))


class Elimination:
    """Sparse Gaussian elimination that takes rows of a lower tier first, so that later ones are found dependent."""

    def __init__(
        self, matrix: Sequence[Mapping[int, int]], tiers: Sequence[int] | None = None, passive: int = 0
    ) -> None:
        """The first `passive` rows are only reduced by the others."""
        self._rows = [{column: value for column, value in row.items() if value} for row in matrix]
        self._subtracted: list[list[tuple[int, int]]] = [[] for _ in matrix]
        self.pivots: dict[int, int] = {}
        """The column of each independent row, in the order of elimination."""
        self.dependent: list[int] = []
        self._eliminate(tiers or [0] * len(matrix), passive)
        self.reduced = self._rows[:passive]
        self._turn = {row: turn for turn, row in enumerate(self.pivots)}

    def _eliminate(self, tiers: Sequence[int], passive: int) -> None:
        rows = self._rows
        holders: dict[int, set[int]] = {}
        for index, row in enumerate(rows):
            for column in row:
                holders.setdefault(column, set()).add(index)
        waiting = set(range(passive, len(rows)))
        queue = sorted((tiers[index], len(row), index) for index, row in enumerate(rows))
        while queue:
            _, length, index = heapq.heappop(queue)
            row = rows[index]
            if index not in waiting or length != len(row):
                continue
            waiting.remove(index)
            if not row:
                self.dependent.append(index)
                continue
            for column in row:
                holders[column].remove(index)
            pivot = self.pivots[index] = min(row, key=lambda column: len(holders[column]))
            scale = inverse(row[pivot]) if holders[pivot] else 0
            for other in list(holders[pivot]):
                target = rows[other]
                factor = target[pivot] * scale % PRIME
                self._subtracted[other].append((index, factor))
                for column, value in row.items():
                    if updated := (target.get(column, 0) - factor * value) % PRIME:
                        target[column] = updated
                        holders[column].add(other)
                    else:
                        del target[column]
                        holders[column].remove(other)
                heapq.heappush(queue, (tiers[other], len(target), other))

    def weights(self, dependent: int) -> dict[int, int]:
        """The combination of rows that vanishes, in which a dependent row has the weight 1."""
        weights = {dependent: 1}
        queue = [(0, dependent)]
        while queue:
            _, row = heapq.heappop(queue)
            for pivot_row, factor in self._subtracted[row] if weights[row] else ():
                if pivot_row not in weights:
                    heapq.heappush(queue, (-self._turn[pivot_row], pivot_row))
                weights[pivot_row] = (weights.get(pivot_row, 0) - weights[row] * factor) % PRIME
        return {row: weight for row, weight in weights.items() if weight}

    def solve(self, right: Sequence[int], free: Mapping[int, int] | None = None) -> dict[int, int]:
        """The solution of the independent rows that has the given values in the columns without a pivot."""
        reduced = list(right)
        for index in self.pivots:
            reduced[index] = (
                right[index] - sum(factor * reduced[row] for row, factor in self._subtracted[index])
            ) % PRIME
        values = dict(free or {})
        for index, pivot in reversed(self.pivots.items()):
            row = self._rows[index]
            total = sum(value * values.get(column, 0) for column, value in row.items() if column != pivot)
            values[pivot] = (reduced[index] - total) * inverse(row[pivot]) % PRIME
        return values

    def undetermined(self, width: int, point: Point) -> list[int]:
        free = set(range(width)).difference(self.pivots.values())
        values = self.solve([0] * len(self._rows), {column: point.draw(column) for column in sorted(free)})
        return sorted(column for column, value in values.items() if value)
