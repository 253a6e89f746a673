"""A graph of many tapes that knows how often each node changes, and so what is worth storing."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum

from hybridc.lower.tape import COMPARISONS, COSTLY, MASKS, Graph, Node, Tape

LONG_SUM = 24
_MANY_ALIKE = 32
_LARGEST_WHOLE = 2**30


class UpdateLevel(IntEnum):
    CONSTANT = 0
    DISCRETE = 1
    TOTAL = 2
    """Discrete, and it reads the total of a tree."""
    CONTINUOUS = 3


class DerivedGraph(Graph):
    """`constant` and `discrete` are slots of the memory."""

    def __init__(self, constant: Collection[int], discrete: Collection[int]) -> None:
        super().__init__()
        self._of_slot = dict.fromkeys(discrete, UpdateLevel.DISCRETE) | dict.fromkeys(constant, UpdateLevel.CONSTANT)
        self.variability: list[UpdateLevel] = []

    def add(self, node: Node) -> int:
        index = super().add(node)
        if index == len(self.variability):
            self.variability.append(self._variability_of(node))
        return index

    def _variability_of(self, node: Node) -> UpdateLevel:
        if node.args:
            return max([self.variability[arg] for arg in node.args])
        if node.op == "m":
            return self._of_slot.get(int(node.leaf), UpdateLevel.CONTINUOUS)
        return {"literal": UpdateLevel.CONSTANT, "total": UpdateLevel.TOTAL}.get(node.op, UpdateLevel.CONTINUOUS)

    def merge(self, tape: Tape, inverting: bool) -> list[int]:
        moved: list[int] = []
        for node in tape.nodes:
            args = tuple([moved[arg] for arg in node.args])
            if (
                inverting
                and node.op == "div"
                and self.variability[args[0]] == UpdateLevel.CONTINUOUS != self.variability[args[1]]
            ):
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

    def extract_sums(self, outputs: list[int], spared: int) -> dict[int, list[int]]:
        """Replace each long sum of discrete terms by a leaf `total`, and give the terms of each. None reads another."""
        uses = Counter([*outputs, *(arg for node in self.nodes for arg in node.args)])
        chains: dict[int, list[tuple[str, int]]] = {}
        for index, (op, args, _) in enumerate(self.nodes):
            if op in ("add", "sub") and self.variability[index] == UpdateLevel.DISCRETE:
                first, second = args[::-1] if op == "add" and args[0] not in chains else args
                chains[index] = chains.pop(first) if first in chains and uses[first] == 1 else [("add", first)]
                chains[index].append((op, second))
        long = {index: chain for index, chain in chains.items() if len(chain) >= LONG_SUM and index != spared}
        sums: dict[int, list[tuple[str, int]]] = {}
        for index in range(len(self.nodes) if long else 0):
            self.variability[index] = self._variability_of(self.nodes[index])
            if index in long and self.variability[index] == UpdateLevel.DISCRETE:
                self.nodes[index], self.variability[index] = Node("total", (), len(sums)), UpdateLevel.TOTAL
                sums[index] = long[index]
        return {
            index: [term if op == "add" else self.apply("neg", term) for op, term in chain]
            for index, chain in sums.items()
        }

    def is_whole(self, index: int) -> bool:
        """Whether the node can be nothing but a small whole number."""
        op, args, leaf = self.nodes[index]
        if op == "literal":
            return float(leaf).is_integer() and abs(float(leaf)) < _LARGEST_WHOLE
        return op == "number" or (op in ("pick", "neg") and all(map(self.is_whole, args[op == "pick" :])))

    def worth_storing(self, outputs: Sequence[int], roots: Sequence[int]) -> set[int]:
        """The outputs that are not continuous, and what they and `roots` read that varies less than its reader."""
        kind = self.variability
        read = {index for index in outputs if kind[index] != UpdateLevel.CONTINUOUS}
        read.update(
            arg
            for index in self.needed_by([*outputs, *roots])
            for arg in self.nodes[index].args
            if kind[arg] < kind[index]
        )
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
        return {index for index in read if not self._is_trivial(index)}

    def _is_mode_test(self, index: int) -> bool:
        op, args, _ = self.nodes[index]
        return self._is_mode_test(args[0]) if op == "number" else op == "eq" and self._is_trivial(index)

    def _is_trivial(self, index: int) -> bool:
        """Whether computing the node costs about as much as fetching it."""
        op, args, _ = self.nodes[index]
        if op == "not":
            op, args, _ = self.nodes[args[0]]
        return not args or ((op == "neg" or op in COMPARISONS) and not any(self.nodes[arg].args for arg in args))

    def time_terms(self, outputs: Sequence[int], uniform: Collection[int]) -> list[int]:
        """The largest parts of the outputs that hold a costly function of time, and are the same on every path."""
        is_shared: list[bool] = []
        is_costly: list[bool] = []
        for index, (op, args, leaf) in enumerate(self.nodes):
            is_shared.append(
                all(is_shared[arg] for arg in args)
                if args
                else op in ("t", "literal") or (op == "m" and leaf in uniform)
            )
            moves = self.variability[index] == UpdateLevel.CONTINUOUS
            is_costly.append(is_shared[-1] and moves and (op in COSTLY or any(is_costly[arg] for arg in args)))
        read = {arg for index in self.needed_by(outputs) if not is_shared[index] for arg in self.nodes[index].args}
        return sorted(index for index in read.union(outputs) if is_costly[index])

    def as_number(self, index: int) -> int:
        return self.apply("number", index) if self.nodes[index].op in MASKS else index

    def read_from(self, array: str, slots: Mapping[int, int]) -> None:
        for index, slot in slots.items():
            read = Node(array, (), slot)
            self.nodes[index] = Node("ne", (self.add(read), self.literal(0))) if self.nodes[index].op in MASKS else read
