"""Joins a multiplication and an addition into one operation. The C compiler may not, since it would choose differently
for each width of the lanes."""

from collections import Counter

from hybridc.lower.tape import Graph, Node, Tape
from hybridc.targets.c_pieces import long_chains

_SMOOTH = frozenset({"add", "sub", "mul", "neg", "min", "max", "pick"})


def fused(tape: Tape, split: int) -> Tape:
    """The outputs before `split` get the bits that they would have without the others."""
    graph = Graph()
    outputs = graph.include(tape, {})
    parts = [_fused(graph.tape(tape.name, part)) for part in (outputs[:split], outputs[split:])]
    return graph.tape(tape.name, [index for part in parts for index in graph.include(part, {})])


def _fused(tape: Tape) -> Tape:
    """Sums that a root, a comparison or the like reads are left alone: there a last bit can turn 0 into NaN."""
    nodes = tape.nodes
    uses = Counter([*tape.outputs, *(arg for node in nodes for arg in node.args)])
    delicate: set[int] = set()
    for index in reversed(range(len(nodes))):
        if index in delicate or nodes[index].op not in _SMOOTH:
            delicate.update(nodes[index].args)
    # The printer rolls a long sum into a loop only while it is made of additions.
    delicate.update(link for chain in long_chains(nodes, uses).values() for link in chain)
    graph = Graph()
    moved: list[int] = []
    for index, node in enumerate(nodes):
        args = [moved[arg] for arg in node.args]
        products = [side for side, arg in enumerate(node.args) if nodes[arg].op == "mul" and uses[arg] == 1]
        if node.op not in ("add", "sub") or index in delicate or not products:
            moved.append(graph.add(Node(node.op, tuple(args), node.leaf)))
            continue
        side = products[-1]
        (first, second), term = graph.nodes[args[side]].args, args[1 - side]
        if node.op == "sub":
            # The C compiler folds the sign into the instruction, but not the sign of a number that it broadcasts.
            first, second = (second, first) if graph.nodes[first].op == "m" else (first, second)
            first, term = (graph.apply("neg", first), term) if side else (first, graph.apply("neg", term))
        moved.append(graph.apply("fma", first, second, term))
    return graph.tape(tape.name, [moved[index] for index in tape.outputs])
