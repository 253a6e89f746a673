"""C statements with holes for their slot numbers and literals, so that code of one shape is printed once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hybridc.lower.tape import COMPARISONS, MASKS, Node
from hybridc.targets.c_branches import WHERE

# An index into an array, or the repr of a float.
Operand = int | str

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_CALLS = {"and": "mask_and", "or": "mask_or", "not": "mask_not", "number": "mask_real", "pick": "pick"}
_CALLS |= {name: name for name in COMPARISONS}
_NOT_FINITE = {"inf": "HUGE_VAL", "-inf": "-HUGE_VAL", "nan": "NAN"}
_LONGEST_EXPRESSION = 60

# The variable that carries a long sum, or the like, from one piece to the next.
RUNNING = "running"


class Place(NamedTuple):
    """Where a number is kept: an element of an array, or with no slot a variable."""

    name: str
    slot: int | None = None


class Piece(NamedTuple):
    """Statements, as a format string and what goes in its holes, with what `write_piece` made them from."""

    shape: str
    operands: list[Operand]
    members: Sequence[int]
    results: Sequence[tuple[Place, int]]
    places: Mapping[int, Place]

    @property
    def cost(self) -> int:
        return len(self.members) + len(self.results)

    def fill(self, operands: Iterable[str]) -> list[str]:
        return self.shape.format(*operands).splitlines()

    def lines(self) -> list[str]:
        return self.fill(map(c_number, self.operands))


def c_number(operand: Operand) -> str:
    text = str(operand)
    return _NOT_FINITE.get(text, text)


def c_table(name: str, values: Sequence[Operand]) -> str:
    kind = "int" if isinstance(values[0], int) else "double"
    rows = (", ".join(map(c_number, values[start : start + 16])) for start in range(0, len(values), 16))
    return f"static const {kind} {name}[] = {{\n  " + ",\n  ".join(rows) + "};\n"


def indented(lines: Iterable[str]) -> list[str]:
    return ["  " + line for line in lines]


def write_piece(
    nodes: Sequence[Node], members: Sequence[int], results: Sequence[tuple[Place, int]], places: Mapping[int, Place]
) -> Piece:
    """Compute the `members` in order and store the `results`. Other nodes are read from their `places`, if any."""
    writer = _Writer(nodes, places)
    uses = dict.fromkeys(members, 0)
    for index in [arg for member in members for arg in nodes[member].args] + [index for _, index in results]:
        if index in uses:
            uses[index] += 1
    for member in members:
        writer.compute(member, uses[member] > 1)
    for place, index in results:
        writer.store(place, index)
    return Piece("\n".join(writer.lines), writer.operands, members, results, places)


class _Writer:
    def __init__(self, nodes: Sequence[Node], places: Mapping[int, Place]) -> None:
        self._nodes = nodes
        self._places = places
        self._computed: dict[int, str] = {}
        self.lines: list[str] = []
        self.operands: list[Operand] = []

    def compute(self, index: int, shared: bool) -> None:
        node = self._nodes[index]
        text = self._operation(node)
        if shared or len(text) > _LONGEST_EXPRESSION:
            name = f"v{len(self.lines)}"
            self.lines.append(f"const {'mask' if node.op in MASKS else 'real'} {name} = {_bare(text)};")
            text = name
        self._computed[index] = text

    def store(self, place: Place, index: int) -> None:
        text = f"pack_mask({self._read(index)})" if self._nodes[index].op in MASKS else _bare(self._read(index))
        self.lines.append(f"{self._at(*place)} = {text};")

    def _hole(self, operand: Operand) -> str:
        self.operands.append(operand)
        return f"{{{len(self.operands) - 1}}}"

    def _at(self, name: str, index: Operand | None) -> str:
        return name if index is None else f"{name}[{self._hole(index)}]"

    def _read(self, index: int) -> str:
        if index in self._computed:
            return self._computed[index]
        node = self._nodes[index]
        if index in self._places:
            text = self._at(*self._places[index])
            return f"unpack_mask({text})" if node.op in MASKS else text
        if node.args:
            return self._operation(node)
        if node.op == "literal":
            return f"splat({self._hole(node.leaf)})"
        if node.op == "uniform":
            return f"uniform_slot(m, {self._hole(node.leaf)})"
        return "t" if node.op == "t" else self._at(node.op, node.leaf)

    def _operation(self, node: Node) -> str:
        args = [self._read(arg) for arg in node.args]
        if node.op in _INFIX:
            return f"({args[0]} {_INFIX[node.op]} {args[1]})"
        if node.op == "neg":
            return f"(-{args[0]})"
        listed = ", ".join(map(_bare, args))
        if node.op.startswith(WHERE):
            return f"{'unary' if len(args) == 2 else 'binary'}_where(r_{node.op.removeprefix(WHERE)}, {listed})"
        return f"{_CALLS.get(node.op) or 'r_' + node.op}({listed})"


def _bare(expression: str) -> str:
    """Without the outer brackets. An expression that starts with one is wholly inside it."""
    return expression[1:-1] if expression[0] == "(" else expression
