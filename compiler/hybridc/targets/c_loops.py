"""Rolls a long list of pieces into loops."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hybridc.targets.c_shapes import Operand, Piece, c_number, c_table, indented

_LONGEST_PERIOD = 24
_FEWEST_TURNS = 4
# In operations: what a loop must save to be worth having, and what it costs the C compiler beyond its body.
_LOOP_OVERHEAD = 24


@dataclass(frozen=True)
class Run:
    """Pieces whose shapes repeat every `period`. One that does not repeat is a run of its own."""

    pieces: Sequence[Piece]
    period: int

    @property
    def turns(self) -> int:
        return len(self.pieces) // self.period

    @property
    def cost(self) -> int:
        """A measure of the C compiler's work."""
        return sum(piece.cost for piece in self.pieces[: self.period]) + (_LOOP_OVERHEAD if self.turns > 1 else 0)


def find_runs(pieces: Sequence[Piece]) -> Iterator[Run]:
    numbers: dict[str, int] = {}
    shapes = [numbers.setdefault(piece.shape, len(numbers)) for piece in pieces]
    start = 0
    while start < len(pieces):
        period, turns = _repetition(shapes, start)
        run = Run(pieces[start : start + period * turns], period)
        if turns > 1 and sum(piece.cost for piece in run.pieces) <= run.cost:
            run = Run(pieces[start : start + 1], 1)
        yield run
        start += len(run.pieces)


def _repetition(shapes: list[int], start: int) -> tuple[int, int]:
    """The period and the number of turns of the longest repetition from `start`."""
    best, covered = 1, 1
    for period, shape in enumerate(shapes[start + 1 : start + 1 + _LONGEST_PERIOD], 1):
        if shape == shapes[start]:
            end = start + period
            while end < len(shapes) and shapes[end] == shapes[end - period]:
                end += 1
            turns = (end - start) // period
            if turns >= _FEWEST_TURNS and turns * period > covered:
                best, covered = period, turns * period
                if covered > 2 * _LONGEST_PERIOD:  # No longer period can then reach further.
                    break
    return best, covered // best


class Tables:
    """The static arrays of one C file, each printed once."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._names: dict[tuple[Operand, ...], str] = {}

    def name(self, values: Sequence[Operand]) -> str:
        return self._names.setdefault(tuple(values), f"{self._prefix}_table{len(self._names)}")

    def text(self) -> str:
        return "".join(c_table(name, values) for values, name in self._names.items())


def print_run(run: Run, tables: Tables) -> list[str]:
    if run.turns == 1:
        return _scoped(run.pieces[0].lines())
    body = []
    for phase in range(run.period):
        columns = zip(*(piece.operands for piece in run.pieces[phase :: run.period]), strict=True)
        lines = run.pieces[phase].fill(_by_turn(column, tables) for column in columns)
        body += lines if run.period == 1 else _scoped(lines)
    return [f"for (long i = 0; i < {run.turns}; i++) {{", *indented(body), "}"]


def _scoped(lines: list[str]) -> list[str]:
    return lines if len(lines) == 1 else ["{", *indented(lines), "}"]


def _by_turn(column: tuple[Operand, ...], tables: Tables) -> str:
    """An expression in `i` that runs through the column."""
    first, second = column[:2]
    if column.count(first) == len(column):
        return c_number(first)
    if isinstance(first, int) and isinstance(second, int):
        step = second - first
        if step and column == tuple(range(first, first + step * len(column), step)):
            return f"{first} {'+' if step > 0 else '-'} {'i' if abs(step) == 1 else f'{abs(step)} * i'}"
    return f"{tables.name(column)}[i]"
