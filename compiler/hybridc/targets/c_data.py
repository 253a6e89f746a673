"""Prints C initialisers, and the tables that they point to."""

from collections.abc import Iterable, Mapping, Sequence

from hybridc.lower.ordering import plan_factorisation
from hybridc.targets.c_shapes import c_table


class CData:
    """Collects tables. Each method gives the C expression that stands for what it was given."""

    def __init__(self) -> None:
        self._tables: list[str] = []

    def ints(self, name: str, values: Iterable[int]) -> str:
        listed = [int(value) for value in values]
        if listed:
            self._tables.append(c_table(name, listed))
        return name if listed else "NULL"

    def records(self, kind: str, name: str, rows: Sequence[Sequence[object]]) -> str:
        lines = "".join(f"  {{{', '.join(map(str, row))}}},\n" for row in rows)
        if rows:
            self._tables.append(f"static const {kind} {name}[] = {{\n{lines}}};\n")
        return name if rows else "NULL"

    def pattern(self, name: str, size: int, positions: Sequence[tuple[int, int]]) -> tuple[str, int]:
        """A `sparse_pattern` of (row, column) pairs, which `by_column` has put in order, and its capacity."""
        starts = [0] * (size + 1)
        for _, column in positions:
            starts[column + 1] += 1
        for column in range(size):
            starts[column + 1] += starts[column]
        rows = [row for row, _ in positions]
        order, capacity = plan_factorisation(size, starts, rows)
        tables = (
            self.ints(f"{name}_{part}", each) for part, each in (("starts", starts), ("rows", rows), ("order", order))
        )
        return f"{{{size}, {', '.join(tables)}, {capacity}}}", capacity

    def text(self) -> str:
        return "\n".join(self._tables)


def by_column(size: int, positions: Iterable[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """Where each position, and each of the diagonal, stands in compressed columns."""
    ordered = sorted({*positions, *((index, index) for index in range(size))}, key=lambda each: each[::-1])
    return {position: index for index, position in enumerate(ordered)}


def initialiser(fields: Mapping[str, object], indent: str = "") -> str:
    lines = (
        f"{indent}  .{name} = {int(value) if isinstance(value, bool) else value},\n" for name, value in fields.items()
    )
    return f"{{\n{''.join(lines)}{indent}}}"


def flags(prefix: str, **chosen: bool) -> str:
    return " | ".join(f"{prefix}_{name}" for name, on in chosen.items() if on) or "0"
