"""Moves work that seldom changes out of the kernels, into slots of the memory."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from hybridc.lower.tape import COMPARISONS, MASKS, Graph, Node, Tape

# How often a value changes.
_CONSTANT, _SLOW, _FAST = range(3)
_MANY_ALIKE = 32


@dataclass(frozen=True)
class Hoisted:
    """`constants` fills m[first_free:slow_start]. `refresh` may read those, and fills m[slow_start:end]."""

    tapes: list[Tape]
    constants: Tape
    refresh: Tape
    slow_start: int
    end: int


def hoist(
    tapes: Sequence[Tape],
    constant: Collection[int],
    slow: Collection[int],
    first_free: int,
    reciprocals: Collection[str] = (),
) -> Hoisted:
    """Store the largest subexpressions that read only `constant` slots of m, or only those and `slow` ones.

    Results keep every bit, except in the tapes named in `reciprocals`, which multiply in place of a division
    by such a subexpression or by a literal.
    """
    merged = _PacedGraph(dict.fromkeys(slow, _SLOW) | dict.fromkeys(constant, _CONSTANT))
    inverting = frozenset(reciprocals)
    outputs = [merged.merge(tape, tape.name in inverting) for tape in tapes]
    stored = merged.worth_storing([index for indices in outputs for index in indices])
    fixed, refreshed = ([index for index in stored if merged.pace[index] == pace] for pace in (_CONSTANT, _SLOW))
    slots = {index: slot for slot, index in enumerate(fixed + refreshed, first_free)}

    constants = merged.tape("constants", [merged.as_number(index) for index in fixed])
    # A stored value's own tape is cut out before its node is replaced by a read of its slot.
    merged.read_from_memory(fixed, slots)
    refresh = merged.tape("refresh", [merged.as_number(index) for index in refreshed])
    merged.read_from_memory(refreshed, slots)
    rewritten = [merged.tape(tape.name, indices) for tape, indices in zip(tapes, outputs, strict=True)]
    return Hoisted(rewritten, constants, refresh, first_free + len(fixed), first_free + len(slots))


class _PacedGraph(Graph):
    """The nodes of all the tapes, and how often each changes."""

    def __init__(self, slot_pace: dict[int, int]) -> None:
        super().__init__()
        self._slot_pace = slot_pace
        self.pace: list[int] = []

    def add(self, node: Node) -> int:
        index = super().add(node)
        if index == len(self.pace):
            if node.args:
                self.pace.append(max([self.pace[arg] for arg in node.args]))
            elif node.op == "m":
                self.pace.append(self._slot_pace.get(int(node.leaf), _FAST))
            else:
                self.pace.append(_CONSTANT if node.op == "literal" else _FAST)
        return index

    def merge(self, tape: Tape, inverting: bool) -> list[int]:
        moved: list[int] = []
        for node in tape.nodes:
            args = tuple([moved[arg] for arg in node.args])
            if inverting and node.op == "div" and self.pace[args[0]] == _FAST != self.pace[args[1]]:
                moved.append(self._times_reciprocal(*args))
            else:
                moved.append(self.add(Node(node.op, args) if args else node))
        return [moved[index] for index in tape.outputs]

    def _times_reciprocal(self, dividend: int, divisor: int) -> int:
        if self.nodes[divisor].op != "literal":
            return self.apply("mul", dividend, self.apply("div", self.literal(1), divisor))
        value = float(self.nodes[divisor].leaf)
        if 1e-300 < abs(value) < 1e300:
            return self.apply("mul", dividend, self.literal(1 / value))
        return self.apply("div", dividend, divisor)

    def worth_storing(self, outputs: list[int]) -> list[int]:
        """The nodes that something faster reads, in the order of their making: like parts get evenly spaced slots."""
        pace = self.pace
        read = {index for index in outputs if pace[index] != _FAST}
        read.update(arg for node, own in zip(self.nodes, pace, strict=True) for arg in node.args if pace[arg] < own)
        # In a fleet, a choice by each part's mode between values that all share is cheaper than a slot for each part.
        choices: dict[tuple[int, ...], list[int]] = {}
        for index in read:
            op, args, _ = self.nodes[index]
            shared = tuple([arg for arg in args if not self._is_mode_test(arg)])
            if op in ("pick", "mul") and len(shared) < len(args):
                choices.setdefault(shared, []).append(index)
        for branches, alike in choices.items():
            if len(alike) >= _MANY_ALIKE:
                read = read.difference(alike).union(branches)
        return sorted(index for index in read if not self._is_trivial(index))

    def _is_mode_test(self, index: int) -> bool:
        op, args, _ = self.nodes[index]
        return self._is_mode_test(args[0]) if op == "number" else op == "eq" and self._is_trivial(index)

    def _is_trivial(self, index: int) -> bool:
        """Whether computing the node costs about as much as fetching it."""
        op, args, _ = self.nodes[index]
        if op == "not":
            op, args, _ = self.nodes[args[0]]
        return not args or ((op == "neg" or op in COMPARISONS) and not any(self.nodes[arg].args for arg in args))

    def as_number(self, index: int) -> int:
        return self.apply("number", index) if self.nodes[index].op in MASKS else index

    def read_from_memory(self, indices: list[int], slots: dict[int, int]) -> None:
        for index in indices:
            read = Node("m", (), slots[index])
            self.nodes[index] = Node("ne", (self.add(read), self.literal(0))) if self.nodes[index].op in MASKS else read
