"""Plans the runtime's sparse LU factorisation from a matrix's pattern."""

from collections.abc import Sequence
from math import isqrt

from casadi import DM, Sparsity

# Pivots off the diagonal add fill that no plan foresees. With the spare room, matrices up to 256 rows always fit.
_FILL_MARGIN = 4
_SPARE_ROOM = 256**2


def plan_factorisation(size: int, column_start: Sequence[int], row: Sequence[int]) -> tuple[list[int], int]:
    """An order of the columns that keeps the factors sparse, and how many entries to leave room for."""
    if size == 0:
        return [], 0
    columns = [column for column in range(size) for _ in range(column_start[column], column_start[column + 1])]
    rows = [int(index) for index in row]
    links = _links(size, rows, columns)
    factor, order = (links + links.T + Sparsity.diag(size)).ldl(True)
    return list(order), min(size * size, _FILL_MARGIN * (2 * factor.nnz() + size + len(rows)) + _SPARE_ROOM)


def _links(size: int, rows: list[int], columns: list[int]) -> Sparsity:
    """Which columns fill one another in."""
    pattern = Sparsity.triplet(size, size, rows, columns)
    if sum(i == j for i, j in zip(rows, columns, strict=True)) == size:
        return pattern
    # With gaps in the diagonal any row may become the pivot, which links all the columns that share a row.
    # A long row would link everything, and is seldom chosen before the end.
    lengths = pattern.T.colind()
    longest = max(16, isqrt(size))
    short = [i for i in range(size) if lengths[i + 1] - lengths[i] <= longest]
    matrix = DM.ones(pattern)[short, :]
    return (matrix.T @ matrix).sparsity()
