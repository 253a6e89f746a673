"""Moves work that seldom changes out of the kernels, into slots of the memory.

What depends on parameters alone is computed at the start, and what changes only at jumps after each of them. A long sum
of such terms becomes a tree of partial sums. Costly functions of time alone move into the point, where they are shared.

Results keep every bit, except that a tree adds in another order, and that some tapes multiply in place of a division.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from hybridc.lower.tape import Graph, Node, Tape
from hybridc.lower.variability import LONG_SUM, DerivedGraph, UpdateLevel


@dataclass(frozen=True)
class Layout:
    """What the slots of the memory hold."""

    constant: Collection[int]
    discrete: Collection[int]
    first_free: int
    uniform: Collection[int] = ()
    """The constant ones that are the same on every path."""
    first_time_term: int | None = None
    """Where in a point the terms of time alone may go."""


@dataclass(frozen=True)
class Tree:
    """See `sum_tree` in the runtime's model.h."""

    slot: int
    leaves: int
    is_whole: bool


@dataclass(frozen=True)
class Derived:
    """Values of a graph, by their slots."""

    graph: Graph
    nodes: dict[int, int]

    def tape(self, name: str, slots: Sequence[int]) -> Tape:
        return self.graph.tape(name, [self.nodes[slot] for slot in slots])


@dataclass(frozen=True)
class Hoisted:
    tapes: list[Tape]
    """The hot ones and then the cold ones, as they were given."""
    constants: Tape
    """It fills the memory from the first free slot."""
    discrete: Derived
    """What follows the constants, and reads only them and what jumps set. The inner nodes of trees are zero here."""
    totals: Derived
    """The rest, which reads the trees' totals."""
    conditions: tuple[Derived, Derived] | None
    """The conditions in those two kinds, by their positions, unless one is continuous."""
    of_time: Tape
    trees: list[Tree]
    rate_tree: int
    pinned: list[int]
    first_derived: int
    end: int


def hoist(
    hot: Sequence[Tape], cold: Sequence[Tape], layout: Layout, reciprocals: Collection[str] = (), hazard: int = -1
) -> Hoisted:
    """Store what the `hot` tapes need. The `cold` ones read what happens to be stored, and share the trees.

    Some tapes are known by their names. Each output of `pinned` gets a slot. `drift`, `diffusion` and `watch` may have
    terms of time. Output `hazard` of `drift` is the sum of `intensities`. `test` gives the conditions.
    """
    graph = DerivedGraph(layout.constant, layout.discrete)
    tapes = [*hot, *cold]
    outputs = [graph.merge(tape, tape.name in reciprocals) for tape in tapes]
    named = {tape.name: indices for tape, indices in zip(tapes, outputs, strict=True)}
    sums, rate_sum = _extract_sums(graph, outputs, named, hazard)
    terms = [term for each in sums.values() for term in each]
    pins = named.get("pinned", [])
    stored = graph.worth_storing([index for indices in outputs[: len(hot)] for index in indices], terms)
    stored.update(index for index in pins if graph.nodes[index].op not in ("m", "total"))
    constant, discrete, total = (
        sorted(index for index in stored if graph.variability[index] == kind) for kind in list(UpdateLevel)[:3]
    )
    stepped = [index for name in ("drift", "diffusion", "watch") for index in named.get(name, ())]
    timed = [] if layout.first_time_term is None else graph.time_terms(stepped, layout.uniform)

    # A stored value's own tape is cut out before its node is replaced by a read of its slot.
    constants = graph.tape("constants", [graph.as_number(index) for index in constant])
    graph.read_from("m", _numbered(constant, layout.first_free))
    first_derived = layout.first_free + len(constant)
    values = [graph.as_number(index) for index in discrete]
    trees = []
    for index, own in sums.items():
        trees.append(Tree(first_derived + len(values), 1 << (len(own) - 1).bit_length(), all(map(graph.is_whole, own))))
        zeros = [graph.literal(0)] * trees[-1].leaves
        values += zeros + own + zeros[len(own) :]
        graph.nodes[index] = Node("m", (), trees[-1].slot + 1)
    first_total = first_derived + len(values)
    primary = _derived(graph, dict(enumerate(values, first_derived)))
    graph.read_from("m", _numbered(discrete, first_derived))
    secondary = _derived(graph, {slot: graph.as_number(index) for slot, index in enumerate(total, first_total)})
    graph.read_from("m", _numbered(total, first_total))
    rest = [graph.tape(tape.name, indices) for tape, indices in zip(cold, outputs[len(hot) :], strict=True)]
    of_time = graph.tape("of_time", [graph.as_number(index) for index in timed])
    graph.read_from("x", _numbered(timed, layout.first_time_term or 0))
    return Hoisted(
        [*(graph.tape(tape.name, indices) for tape, indices in zip(hot, outputs, strict=False)), *rest],
        constants,
        primary,
        secondary,
        _conditions(graph, named.get("test", []), primary.graph, secondary.graph),
        of_time,
        trees,
        list(sums).index(rate_sum) if rate_sum in sums else -1,
        [int(graph.nodes[index].leaf) for index in pins],
        first_derived,
        first_total + len(total),
    )


def _extract_sums(
    graph: DerivedGraph, outputs: list[list[int]], named: Mapping[str, list[int]], hazard: int
) -> tuple[dict[int, list[int]], int]:
    """The terms of each sum that is needed, by the node of its total, and which node is the sum of the rates, or -1."""
    rates = named.get("intensities", [])
    sums = graph.extract_sums([index for each in outputs for index in each], named["drift"][hazard] if rates else -1)
    rate_sum = -1
    if len(rates) >= LONG_SUM and max(graph.variability[index] for index in rates) <= UpdateLevel.DISCRETE:
        rate_sum = named["drift"][hazard] = graph.add(Node("total", (), -1))
        sums[rate_sum] = list(rates)
    needed = graph.needed_by(index for each in outputs for index in each)
    return {index: terms for index, terms in sums.items() if index in needed}, rate_sum


def _numbered(indices: Sequence[int], first: int) -> dict[int, int]:
    return {index: slot for slot, index in enumerate(indices, first)}


def _derived(graph: Graph, nodes: dict[int, int]) -> Derived:
    """With the graph as it is now."""
    copied = Graph()
    copied.nodes = list(graph.nodes)
    return Derived(copied, nodes)


def _conditions(
    graph: DerivedGraph, tests: list[int], primary: Graph, secondary: Graph
) -> tuple[Derived, Derived] | None:
    kinds = [graph.variability[index] for index in tests]
    if UpdateLevel.CONTINUOUS in kinds:
        return None
    late = {position: index for position, index in enumerate(tests) if kinds[position] == UpdateLevel.TOTAL}
    return Derived(primary, {position: index for position, index in enumerate(tests) if position not in late}), Derived(
        secondary, late
    )
