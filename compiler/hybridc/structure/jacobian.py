"""The Jacobian of a block at a generic point, in any combination of modes."""

from collections.abc import Iterator, Sequence

from hybridc.algebra import Expr, Symbol
from hybridc.structure.calculus import gradient
from hybridc.structure.conditions import Combinations, Condition
from hybridc.structure.generic import Point
from hybridc.structure.rows import Case

MOST_COMBINATIONS = 1024
"""Of the modes within one block, that are all examined. Past it, a sample is."""
_SAMPLED_ROWS = 3000


def examined(combinations: Combinations, size: int) -> Iterator[Condition]:
    if combinations.count <= MOST_COMBINATIONS or len(combinations.mode_sets) == 1:
        return iter(combinations)
    return combinations.sample(max(2, _SAMPLED_ROWS // size))


class Jacobian:
    def __init__(self, unknowns: Sequence[Symbol], point: Point) -> None:
        self.column = {unknown: index for index, unknown in enumerate(unknowns)}
        self._point = point
        self._slopes: dict[Case, dict[Symbol, Expr]] = {}
        self._values: dict[Case, dict[int, int]] = {}

    def slopes(self, case: Case) -> dict[Symbol, Expr]:
        if case not in self._slopes:
            self._slopes[case] = gradient(case.residual, self.column)
        return self._slopes[case]

    def values(self, case: Case) -> dict[int, int]:
        if case not in self._values:
            slopes = self.slopes(case).items()
            self._values[case] = {self.column[unknown]: self._point.value(slope) for unknown, slope in slopes}
        return self._values[case]
