"""Kernels as plain lists of operations, with common subexpressions merged and truth values kept apart from numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi

from hybridc.builtins import BUILTINS
from hybridc.lower.kernels import Arguments, Kernel

COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
MASKS = COMPARISONS | {"and", "or", "not"}
COSTLY = {"pow", "asinh", "acosh", "atanh", "expm1", "log1p", "hypot", "fmod", "remainder"} | {
    name for name, row in BUILTINS.items() if row.costly
}
_COMMUTATIVE = frozenset({"add", "mul", "eq", "ne", "and", "or"})
_LARGEST_PRODUCT = 16
_MOST_TESTS_PASSED = 8

# The operations of CasADi that are not built-in functions of the language.
_SAME_NAME = (
    "add sub mul div neg pow lt le eq ne and or not sq twice inv if_else_zero "
    "asinh acosh atanh log1p expm1 sign copysign hypot fmod remainder"
)
_OPERATIONS = {
    **{getattr(casadi, f"OP_{name.upper()}"): name for name in _SAME_NAME.split()},
    **{getattr(casadi, f"OP_{row.casadi.upper()}"): name for name, row in BUILTINS.items() if row.casadi},
    casadi.OP_FMIN: "min",
    casadi.OP_FMAX: "max",
    casadi.OP_CONSTPOW: "pow",
}


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf: `t`, a slot of a kernel's array, or a `literal`.

    A literal is held as its repr, which unlike a float tells -0 from 0 and equals itself when NaN.
    The operations in MASKS give a mask, which only `and`, `or`, `not`, `pick` and `number` (1 or 0) take.
    """

    op: str
    args: tuple[int, ...] = ()
    leaf: int | str = 0


@dataclass(frozen=True)
class Tape:
    """The nodes that the outputs need, in the order that a depth-first walk finishes them. Outputs are numbers."""

    name: str
    nodes: Sequence[Node]
    outputs: Sequence[int]
    kept: int = 0
    """How many of the last outputs go to the start of the scratch `w`, and not to `out`."""


class Graph:
    """A growing list of nodes, none of which appears twice."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._index: dict[Node, int] = {}

    def add(self, node: Node) -> int:
        index = self._index.get(node)
        if index is None and node.op in _COMMUTATIVE:
            index = self._index.get(Node(node.op, node.args[::-1]))
        if index is None:
            index = self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return index

    def apply(self, op: str, *args: int) -> int:
        return self.add(Node(op, args))

    def literal(self, value: float) -> int:
        return self.add(Node("literal", (), repr(float(value))))

    def truth(self, number: int) -> int:
        """The mask that says whether a number is other than zero."""
        op, args, _ = self.nodes[number]
        return args[0] if op == "number" else self.apply("ne", number, self.literal(0))

    def needed_by(self, outputs: Iterable[int], most: float = math.inf) -> set[int]:
        """The outputs and all that they read. The search gives up once it has found more than `most`."""
        found = set(outputs)
        pending = list(found)
        while pending and len(found) <= most:
            fresh = {arg for arg in self.nodes[pending.pop()].args if arg not in found}
            found |= fresh
            pending += fresh
        return found

    def include(self, tape: Tape, leaves: Mapping[Node, int]) -> list[int]:
        """Add a tape, with other nodes in place of some of its leaves, and give its outputs."""
        moved: list[int] = []
        for node in tape.nodes:
            own = Node(node.op, tuple([moved[arg] for arg in node.args])) if node.args else node
            moved.append(leaves[node] if node in leaves else self.add(own))
        return [moved[index] for index in tape.outputs]

    def tape(self, name: str, outputs: Sequence[int], kept: int = 0) -> Tape:
        position: dict[int, int] = {}
        nodes: list[Node] = []
        pending = list(reversed(outputs))
        while pending:
            index = pending.pop()
            if index < 0:
                node = self.nodes[~index]
                position[~index] = len(nodes)
                nodes.append(Node(node.op, tuple([position[arg] for arg in node.args])) if node.args else node)
            elif index not in position:
                pending.append(~index)
                pending += self.nodes[index].args[::-1]
        return Tape(name, nodes, [position[index] for index in outputs], kept)


class _Recorder(Graph):
    """Translates CasADi's operations, in which everything is a number."""

    def translate(self, op: str, args: tuple[int, ...]) -> int:
        match op:
            case "add":
                return self._sum(*args)
            case "sq":
                return self.apply("mul", *args, *args)
            case "twice":
                return self.apply("mul", self.literal(2), *args)
            case "inv":
                return self.apply("div", self.literal(1), *args)
            case "pow":
                return self._power(*args)
            case "if_else_zero":
                return self._pick(self.truth(args[0]), args[1], self.literal(0))
            case "and" | "or" | "not":
                return self.apply("number", self.apply(op, *map(self.truth, args)))
        if op == "eq" and self.nodes[args[0]].op == "number" and args[1] == self.literal(0):
            return self.translate("not", args[:1])
        index = self.add(Node(op, args))
        return self.apply("number", index) if op in COMPARISONS else index

    def _pick(self, condition: int, yes: int, no: int) -> int:
        while self.nodes[condition].op == "not":
            condition, yes, no = self.nodes[condition].args[0], no, yes
        # Modes often share a value, which the tests of the other modes then already lead to.
        otherwise = no
        for _ in range(_MOST_TESTS_PASSED):
            op, args, _ = self.nodes[otherwise]
            if op != "pick" or not self._excludes(condition, args[0]):
                break
            otherwise = args[2]
        return no if otherwise == yes else self.apply("pick", condition, yes, no)

    def _excludes(self, first: int, second: int) -> bool:
        """Whether the masks test one value for equality with two different literals."""
        a, b = self.nodes[first], self.nodes[second]
        differing = [self.nodes[each] for each in set(a.args) ^ set(b.args)]
        if a.op != "eq" or b.op != "eq" or [each.op for each in differing] != ["literal", "literal"]:
            return False
        return len({*a.args} & {*b.args}) == 1 and float(differing[0].leaf) != float(differing[1].leaf)

    def _sum(self, a: int, b: int) -> int:
        """CasADi writes `if c then a else b` as (c ? a : 0) + (not c ? b : 0)."""
        left, right = self.nodes[a], self.nodes[b]
        if left.op == right.op == "pick" and left.args[0] == right.args[0]:
            zero = self.literal(0)
            for (condition, yes, unless), (_, otherwise, no) in ((left.args, right.args), (right.args, left.args)):
                if unless == otherwise == zero:
                    return self._pick(condition, yes, no)
        return self.add(Node("add", (a, b)))

    def _power(self, base: int, exponent: int) -> int:
        if self.nodes[exponent].op == "literal":
            value = float(self.nodes[exponent].leaf)
            if value.is_integer() and abs(value) <= _LARGEST_PRODUCT:
                product = self._product(base, abs(int(value)))
                return product if value >= 0 else self.apply("div", self.literal(1), product)
            if value in (0.5, 1.5, 2.5):
                root = self.apply("sqrt", base)
                return root if value < 1 else self.apply("mul", self._product(base, int(value)), root)
        return self.apply("pow", base, exponent)

    def _product(self, base: int, count: int) -> int:
        if count <= 1:
            return base if count else self.literal(1)
        half = self._product(base, count // 2)
        square = self.apply("mul", half, half)
        return self.apply("mul", square, base) if count % 2 else square


def record(arguments: Arguments, kernels: Iterable[Kernel]) -> list[Tape]:
    """A tape for each kernel. Each call costs as much as the arguments are long, so pass all kernels at once."""
    kernels = list(kernels)
    column = casadi.densify(casadi.vertcat(casadi.SX(0, 1), *(value for kernel in kernels for value in kernel.outputs)))
    if column.shape != (sum(len(kernel.outputs) for kernel in kernels), 1):
        raise ValueError("a kernel's outputs must be scalars")
    function = casadi.Function("kernels", [arguments.t, arguments.x, arguments.m, arguments.u], [column])
    recorder = _Recorder()
    results = iter(_replay(function, recorder))
    return [recorder.tape(kernel.name, [next(results) for _ in kernel.outputs]) for kernel in kernels]


def _replay(function: casadi.Function, recorder: _Recorder) -> list[int]:
    """Run the function's instructions on nodes, and return those of its outputs."""
    registers = [0] * function.sz_w()
    results = [0] * function.nnz_out(0)
    code_of, reads_of, writes_of = function.instruction_id, function.instruction_input, function.instruction_output
    for k in range(function.n_instructions()):
        code = code_of(k)
        if code in _OPERATIONS:
            node = recorder.translate(_OPERATIONS[code], tuple([registers[read] for read in reads_of(k)]))
        elif code == casadi.OP_INPUT:
            argument, slot = reads_of(k)
            node = recorder.add(Node("txmu"[argument], (), slot))
        elif code == casadi.OP_CONST:
            node = recorder.literal(function.instruction_constant(k))
        elif code == casadi.OP_OUTPUT:
            results[writes_of(k)[1]] = registers[reads_of(k)[0]]
            continue
        else:
            raise NotImplementedError(f"CasADi's operation number {code} has no form in C")
        registers[writes_of(k)[0]] = node
    return results
