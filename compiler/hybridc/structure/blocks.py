"""Matching rows to unknowns, and ordering them in blocks."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from hybridc.algebra import Symbol
from hybridc.structure.rows import Row

Graph = Sequence[Sequence[int]]
Node = TypeVar("Node", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Block:
    """Rows that must be solved together. In a square block, each row is matched to the unknown at its position."""

    rows: tuple[Row, ...]
    unknowns: tuple[Symbol, ...]


def reachable(starts: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> list[Node]:
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for node in found:
        for other in following(node):
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found


def strong_components(graph: Graph) -> list[list[int]]:
    """Tarjan's algorithm, without recursion. Each component comes after those that it points to."""
    found: list[list[int]] = []
    finished = len(graph) + 1
    number, low = [0] * len(graph), [0] * len(graph)
    stack: list[int] = []
    for root in range(len(graph)):
        path = [] if number[root] else [(root, iter(graph[root]))]
        while path:
            node, edges = path[-1]
            if not number[node]:
                stack.append(node)
                number[node] = low[node] = len(stack)
            for other in edges:
                if not number[other]:
                    path.append((other, iter(graph[other])))
                    break
                low[node] = min(low[node], low[other])
            else:
                path.pop()
                if low[node] == number[node]:
                    found.append(sorted(stack[number[node] - 1 :]))
                    del stack[number[node] - 1 :]
                    for member in found[-1]:
                        low[member] = finished
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])
    return found


def connected_groups(members: Mapping[int, Iterable[Hashable]]) -> list[list[int]]:
    """Gather the keys that are linked by shared members."""
    holders: dict[Hashable, list[int]] = {}
    for key, each in members.items():
        for member in each:
            holders.setdefault(member, []).append(key)
    groups: list[list[int]] = []
    placed: set[int] = set()
    for key in members:
        if key not in placed:
            group = reachable([key], lambda one: [two for member in members[one] for two in holders.pop(member, ())])
            placed.update(group)
            groups.append(sorted(group))
    return groups


def _sparse(graph: Graph, width: int) -> Any:
    starts = np.cumsum([0, *map(len, graph)], dtype=np.int32)
    columns = np.array([column for row in graph for column in row], dtype=np.int32)
    return csr_array((np.ones(len(columns), dtype=np.int8), columns, starts), shape=(len(graph), width))


class Matching:
    """As many rows as can be, each paired with a column that it holds."""

    def __init__(self, graph: Graph, width: int) -> None:
        self.graph, self.width = graph, width
        self.column_of: list[int] = (
            maximum_bipartite_matching(_sparse(graph, width), perm_type="column").tolist()
            if graph and width
            else [-1] * len(graph)
        )
        self.row_of = {column: row for row, column in enumerate(self.column_of) if column >= 0}
        self.is_perfect = len(self.row_of) == len(graph) == width

    def overdetermined(self) -> list[list[int]]:
        """Groups of rows that outnumber the columns they hold (Dulmage and Mendelsohn)."""
        spare = [row for row, column in enumerate(self.column_of) if column < 0]
        rows = reachable(spare, lambda row: [self.row_of[column] for column in self.graph[row]])
        return connected_groups({row: self.graph[row] for row in sorted(rows)})

    def underdetermined(self) -> list[list[int]]:
        """Groups of columns that outnumber the rows that hold them."""
        holders: list[list[int]] = [[] for _ in range(self.width)]
        for row, columns in enumerate(self.graph):
            for column in columns:
                holders[column].append(row)
        spare = [column for column in range(self.width) if column not in self.row_of]
        columns = reachable(spare, lambda column: [self.column_of[row] for row in holders[column]])
        return connected_groups({column: holders[column] for column in sorted(columns)})


class Partition:
    """The block structure of rows over all modes at once, which is then a block structure of each mode."""

    def __init__(self, rows: Sequence[Row], unknowns: Sequence[Symbol]) -> None:
        self._rows, self._unknowns = rows, unknowns
        self._column = {unknown: column for column, unknown in enumerate(unknowns)}
        self._matching = Matching([self._columns(row.reads.direct) for row in rows], len(unknowns))
        self.is_square = self._matching.is_perfect

    def _columns(self, symbols: Iterable[Symbol]) -> list[int]:
        return [column for column in map(self._column.get, symbols) if column is not None]

    def _block(self, rows: list[int], columns: Iterable[int]) -> Block:
        return Block(tuple(self._rows[row] for row in rows), tuple(self._unknowns[column] for column in columns))

    def overdetermined(self) -> list[Block]:
        graph = self._matching.graph
        groups = self._matching.overdetermined()
        return [self._block(rows, sorted({column for row in rows for column in graph[row]})) for rows in groups]

    def blocks(self, *, merge_switch_loops: bool = False) -> list[Block]:
        """In an order of evaluation. What a switch reads comes first too, unless that closes a loop."""
        row_of = self._matching.row_of
        direct = [[row_of[column] for column in columns] for columns in self._matching.graph]
        switched = [[row_of[column] for column in self._columns(row.reads.switched)] for row in self._rows]
        groups = []
        for group in strong_components([first + second for first, second in zip(direct, switched, strict=True)]):
            if merge_switch_loops or len(group) == 1:
                groups.append(group)
            else:
                local = {row: position for position, row in enumerate(group)}
                inner = strong_components([[local[other] for other in direct[row] if other in local] for row in group])
                groups += [[group[position] for position in each] for each in inner]
        return [self._block(rows, (self._matching.column_of[row] for row in rows)) for rows in groups]


def by_unknown(blocks: Iterable[Block]) -> dict[Symbol, Block]:
    return {unknown: block for block in blocks for unknown in block.unknowns}
