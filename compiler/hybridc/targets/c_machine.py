"""Runs pieces from a table of instructions, for code too long and irregular to hand to the C compiler.

Each instruction is one operation on slots of the scratch. Like instructions are gathered into batches, each a tight
loop, since choosing the next kind of instruction costs the CPU more than several operations do. Results go to
consecutive slots, so that no load has to wait for the address of an earlier store.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from hybridc.lower.tape import Node
from hybridc.targets.c_loops import Tables
from hybridc.targets.c_shapes import RUNNING, Operand, Piece, Place, indented, write_piece

# Values that are gathered at a time. More make longer batches, but no longer fit the CPU's nearest cache.
_WINDOW = 1500
_RESULT = "*next++"
_REWIND = "next = w + {0};"


class Machine:
    """Keeps its own values in the scratch from `first_free` to `work`."""

    def __init__(self, nodes: Sequence[Node], first_free: int) -> None:
        self.work = self._first_free = first_free
        self._nodes = nodes
        self._statements: dict[str, str] = {}
        self._cases: dict[str, int] = {}
        self._literals: dict[Operand, int] = {}
        self._code: list[int] = []
        self._window = _Window()

    def add(self, pieces: Sequence[Piece]) -> int:
        """Where in the table the pieces' instructions start."""
        start = len(self._code)
        for piece in pieces:
            self._translate(piece)
            if len(self._window.values) >= _WINDOW:
                self._flush()
        self._flush()
        self._code.append(-1)
        return start

    def body(self, tables: Tables) -> list[str]:
        """C that runs the table from `start`. A batch is its case, its length, and each instruction's operands."""
        lines = [f"const double *literals = {tables.name(list(self._literals))};"] if self._literals else []
        lines += [
            "real *next = w;",
            f"for (const int *at = {tables.name(self._code)} + start; at[0] >= 0;) {{",
            "  const int kind = at[0], *end = at + 2 + at[1];",
            "  at += 2;",
            "  switch (kind) {",
        ]
        for statement, number in self._cases.items():
            holes = [f"at[{k}]" for k in range(max(1, statement.count("{")))]
            loop = ["do {", *indented(statement.format(*holes).splitlines()), f"}} while ((at += {len(holes)}) < end);"]
            lines += indented([f"case {number}:", *indented([*loop, "break;"])])
        return [*lines, "  }", "}"]

    def _translate(self, piece: Piece) -> None:
        for member in piece.members:
            self._compute(member, piece.places)
        for place, index in piece.results:
            value = self._fetch(index, piece.places)
            if place.slot is None:
                self._window.running = value
            else:
                self._window.add(f"{place.name}[{{1}}] = w[{{0}}];", [value, place.slot])

    def _compute(self, index: int, places: Mapping[int, Place]) -> int:
        op, args, _ = self._nodes[index]
        if op not in self._statements:
            in_scratch = dict.fromkeys(args, Place("w", 0))
            self._statements[op] = write_piece(self._nodes, [index], [(Place(_RESULT), index)], in_scratch).shape
        return self._window.define(index, self._statements[op], [self._fetch(arg, places) for arg in args])

    def _fetch(self, index: int, places: Mapping[int, Place]) -> int:
        """The operand for a node's value, after loading it if need be."""
        if index in self._window.values:
            return ~index
        op, args, leaf = self._nodes[index]
        if op == "literal":
            number = self._literals.setdefault(leaf, len(self._literals))
            return self._window.define(index, f"{_RESULT} = splat(literals[{{0}}]);", [number])
        if args and index not in places:
            return self._compute(index, places)
        name, slot = places[index] if args else Place(op, None if op == "t" else int(leaf))
        if slot is None:
            return self._window.define(index, f"{_RESULT} = {name};", [0])
        return slot if name == "w" else self._window.define(index, f"{_RESULT} = {name}[{{0}}];", [slot])

    def _flush(self) -> None:
        window, self._window = self._window, _Window()
        batches = [_Batch(_REWIND, [self._first_free], []), *window.batches]
        if window.running is not None:
            batches.append(_Batch(f"{RUNNING} = w[{{0}}];", [window.running], []))
        slots = {
            ~index: slot for slot, index in enumerate(chain(*(each.defines for each in batches)), self._first_free)
        }
        for statement, operands, _ in batches:
            self._code += [self._cases.setdefault(statement, len(self._cases)), len(operands)]
            self._code += [slots[operand] if operand < 0 else operand for operand in operands]
        self.work = max(self.work, self._first_free + len(slots))


class _Batch(NamedTuple):
    """Instructions of one kind. Until slots are given out, the operand ~k stands for the slot of node k."""

    statement: str
    operands: list[int]
    defines: list[int]


class _Window:
    """Batches in which no slot is written twice, so an instruction need only follow those whose values it reads."""

    def __init__(self) -> None:
        self.batches: list[_Batch] = []
        self.values: dict[int, int] = {}  # The batch that defines each node.
        self.running: int | None = None
        self._batches_of: dict[str, list[int]] = {}

    def add(self, statement: str, operands: list[int]) -> int:
        """Append the instruction to the first batch that can take it, and say which that is."""
        alike = self._batches_of.setdefault(statement, [])
        position = bisect_left(alike, max([self.values[~operand] if operand < 0 else 0 for operand in operands]))
        if position == len(alike):
            alike.append(len(self.batches))
            self.batches.append(_Batch(statement, [], []))
        self.batches[alike[position]].operands.extend(operands)
        return alike[position]

    def define(self, index: int, statement: str, operands: list[int]) -> int:
        """Add an instruction that gives a node's value, and return the operand for it."""
        self.values[index] = batch = self.add(statement, operands)
        self.batches[batch].defines.append(index)
        return ~index
