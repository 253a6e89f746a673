"""The Jacobian of a block at a generic point, in any combination of modes."""

from collections.abc import Iterator, Sequence

from hybridc.algebra import Expr, Symbol
from hybridc.structure.calculus import gradient
from hybridc.structure.conditions import Combinations, Condition
from hybridc.structure.generic import Elimination, Point
from hybridc.structure.rows import Case, Row

MOST_COMBINATIONS = 1024
"""Of the modes within one block, that are all examined. Past it, a sample is."""
_SAMPLED_ROWS = 4000


def is_sampled(combinations: Combinations) -> bool:
    return combinations.count > MOST_COMBINATIONS and len(combinations.mode_sets) > 1


def examined(combinations: Combinations, size: int, seed: int = 0) -> Iterator[Condition]:
    return combinations.sample(max(4, _SAMPLED_ROWS // size), seed) if is_sampled(combinations) else iter(combinations)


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

    def singular_in(self, rows: Sequence[Row], combinations: Combinations, seed: int) -> Iterator[Condition]:
        """The examined combinations in which the rows are dependent."""
        values = {case: self.values(case) for row in rows for case in row.cases}
        always = False
        if not is_sampled(combinations):
            # The rows that no mode changes are eliminated once, which leaves little to do for each combination.
            fixed = [values[row.cases[0]] for row in rows if len(row.cases) == 1]
            rows = [row for row in rows if len(row.cases) > 1]
            cases = [case for row in rows for case in row.cases]
            elimination = Elimination([values[case] for case in cases] + fixed, passive=len(cases))
            values, always = dict(zip(cases, elimination.reduced, strict=True)), bool(elimination.dependent)
        for combination in examined(combinations, len(self.column) + 1, seed):
            if always or Elimination([values[row.in_force(combination)] for row in rows]).dependent:
                yield combination
