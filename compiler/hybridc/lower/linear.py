"""Sparse Gaussian elimination on CasADi scalars, free of branches.

The order of the unknowns is fixed here, to keep the rows short. Where the entries of a column are not all literal, the
pivot is chosen when the code runs, by exchanging rows with `if_else`.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi

SX = Any
Value = Any
"""An SX, or a float where it is literal."""
Row = dict[int, Value]

_RIGHT = -1
"""The key under which a row holds its right-hand side."""
_THRESHOLD = 0.5
"""The least size of a literal pivot, against the largest entry that it competes with."""
_ROUNDING = 2.0**-46
_LONG = 12


def solve_linear(
    matrix: Mapping[tuple[int, int], SX], right: Sequence[SX], nominal: Mapping[tuple[int, int], float] | None = None
) -> list[SX]:
    """Solve `matrix @ x = right`. A singular matrix gives values that are not finite.

    `nominal` holds typical values of the entries, or NaN where one varies. They only scale the rows, so that pivots are
    compared fairly: the answer is right for any values at run time.
    """
    rows: list[Row] = [{} for _ in right]
    sizes = [0.0] * len(right)
    for (index, column), entry in matrix.items():
        value = _literal_if_constant(entry)
        _put(rows[index], column, value)
        typical = value if isinstance(value, float) else (nominal or {}).get((index, column), math.nan)
        sizes[index] = max(sizes[index], abs(typical) if math.isfinite(typical) else 1.0)
    for row, size, value in zip(rows, sizes, right, strict=True):
        _put(row, _RIGHT, _literal_if_constant(value))
        if not 1 / 16 < size < 16 and size > 1e-300:
            scale = 2.0 ** -round(math.log2(size))
            row.update({column: scale * entry for column, entry in row.items()})
    _cut_long_rows(rows)

    pivots = _Elimination(rows).run()
    if pivots is None:
        return [casadi.SX(math.nan) for _ in right]
    solution: dict[int, Value] = {}
    for column, row in reversed(pivots):
        total = row.get(_RIGHT, 0.0)
        for other, entry in row.items():
            if other not in (column, _RIGHT):
                total = total - entry * solution[other]
        solution[column] = _ratio(total, row[column])
    return [casadi.SX(solution[column]) for column in range(len(right))]


def _literal_if_constant(value: Value) -> Value:
    return float(value) if isinstance(value, int | float) or value.is_constant() else value


def _put(row: Row, column: int, value: Value) -> None:
    if isinstance(value, float) and value == 0:
        row.pop(column, None)
    else:
        row[column] = value


def _ratio(numerator: Value, denominator: Value) -> Value:
    if isinstance(numerator, float) and not isinstance(denominator, float) and numerator == 0:
        # CasADi would fold 0/x to 0, and hide a pivot that vanishes.
        return casadi.if_else(denominator == 0, math.nan, 0)
    return numerator / denominator


def _difference(first: Value, second: Value) -> Value:
    """What is left by rounding alone becomes zero, or it would pass for a pivot of a singular matrix."""
    difference = _literal_if_constant(first - second)
    if isinstance(difference, float):
        return 0.0 if isinstance(first, float) and abs(difference) < _ROUNDING * abs(first) else difference
    # `floor` has no derivative, so terms that cancel only at this point keep theirs.
    residue = casadi.floor(difference * 2.0**300) * 2.0**-300
    return difference - casadi.if_else(casadi.fabs(difference) < _ROUNDING * casadi.fabs(first), residue, 0)


def _cut_long_rows(rows: list[Row]) -> None:
    """Turn each long sum into a chain of partial sums. Every exchange with it would otherwise cost its whole length."""
    limit = max(_LONG, 3 * sum(map(len, rows)) // max(len(rows), 1))
    long_rows = [row for row in rows if len(row) > limit]
    place = _depth_first_order([row for row in rows if len(row) <= limit], limit) if long_rows else {}
    for row in long_rows:
        carried: Row = {}
        for column in sorted(row.keys() - {_RIGHT}, key=lambda column: place.get(column, -1))[:-1]:
            partial_sum = len(rows)
            rows.append({**carried, column: row.pop(column), partial_sum: -1.0})
            carried = {partial_sum: 1.0}
        row.update(carried)


def _depth_first_order(rows: list[Row], limit: int) -> dict[int, int]:
    """An order of the columns in which neighbours are close."""
    holders: dict[int, list[Row]] = {}
    for row in rows:
        for column in row.keys() - {_RIGHT}:
            holders.setdefault(column, []).append(row)
    place: dict[int, int] = {}
    stack = sorted(holders, reverse=True)
    while stack:
        column = stack.pop()
        if column != _RIGHT and column not in place:
            place[column] = len(place)
            if len(holders[column]) <= limit:
                stack += [other for row in holders[column] for other in row]
    return place


class _Elimination:
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        self._holders: dict[int, set[int]] = {column: set() for column in range(len(rows))}
        for index in range(len(rows)):
            self._enter(index)

    def run(self) -> list[tuple[int, Row]] | None:
        """Each column with its pivot row, in the order of elimination. None if a column has no pivot."""
        pivots = []
        costs = {column: self._cost(column) for column in self._holders}
        queue = sorted((cost, column) for column, cost in costs.items())
        while queue:
            cost, column = heapq.heappop(queue)
            if costs.get(column) != cost:
                continue
            indices = sorted(self._holders[column], key=lambda index: (len(self._rows[index]), index))
            if not indices:
                return None
            touched = {other for index in indices for other in self._columns(index)} - {column}
            for index in indices:
                for other in self._columns(index):
                    self._holders[other].remove(index)
            pivot = self._clear(column, [self._rows[index] for index in indices])
            pivots.append((column, pivot))
            for index in indices:
                if self._rows[index] is not pivot:
                    self._enter(index)
            del costs[column]
            for other in touched:
                costs[other] = self._cost(other)
                heapq.heappush(queue, (costs[other], other))
        return pivots

    def _columns(self, index: int) -> list[int]:
        return [column for column in self._rows[index] if column != _RIGHT]

    def _enter(self, index: int) -> None:
        for column in self._columns(index):
            self._holders[column].add(index)

    def _cost(self, column: int) -> int:
        """Markowitz's measure: how many entries the rows hold once a column is eliminated from them."""
        count = len(self._holders[column])
        if count > 4 * _LONG:
            return count**2
        rows = [self._rows[index] for index in self._holders[column]]
        safe = next((row for row in sorted(rows, key=len) if _is_safe_pivot(row, column)), None)
        if safe is None:
            return (count - 1) * len({other for row in rows for other in row} - {column, _RIGHT})
        if len(safe.keys() - {_RIGHT}) <= 2:
            return 0
        return sum(len((row.keys() | safe.keys()) - {column, _RIGHT}) for row in rows if row is not safe)

    def _clear(self, column: int, rows: list[Row]) -> Row:
        """Leave the column in just one of its rows, which come shortest first, and return that one."""
        pivot = next((row for row in rows if _is_safe_pivot(row, column)), None)
        if pivot is None:
            literal = [row for row in rows if isinstance(row[column], float)]
            largest = max((abs(row[column]) for row in literal), default=0.0)
            best = [row for row in literal if not abs(row[column]) < _THRESHOLD * largest][:1]
            for row in literal:
                if row is not best[0]:
                    _subtract(row, best[0], column)
            pivot, *rows = (row for row in rows if column in row)
            for row in rows:
                _exchange_if_larger(pivot, row, column)
        for row in rows:
            if row is not pivot:
                _subtract(row, pivot, column)
        return pivot


def _is_safe_pivot(row: Row, column: int) -> bool:
    """Alone in its row, or a literal that is large within a row of literals: then nothing can grow by it."""
    others = [entry for other, entry in row.items() if other not in (column, _RIGHT)]
    entry = row[column]
    return all(isinstance(entry, float) and isinstance(other, float) and abs(entry) >= abs(other) for other in others)


def _exchange_if_larger(pivot: Row, row: Row, column: int) -> None:
    larger = casadi.fabs(row[column]) > casadi.fabs(pivot[column])
    for other in sorted(pivot.keys() | row.keys()):
        first, second = pivot.get(other, 0.0), row.get(other, 0.0)
        if not (isinstance(first, float) and isinstance(second, float) and first == second):
            pivot[other], row[other] = casadi.if_else(larger, second, first), casadi.if_else(larger, first, second)


def _subtract(row: Row, pivot: Row, column: int) -> None:
    factor = row.pop(column) / pivot[column]
    for other, entry in pivot.items():
        if other == _RIGHT:
            row[other] = row.get(other, 0.0) - factor * entry
        elif other != column:
            _put(row, other, _difference(row[other], factor * entry) if other in row else -factor * entry)
