"""Whole steps as single tapes, so that a large model's lanes visit each part once a step and not once a kernel.

They do exactly the operations of the runtime's steppers/euler.h, steppers/heun.h and events/deferred.h, since the
general build must give the same bits. See `fused_kernels` in its model.h for their arguments.
"""

from collections.abc import Collection, Sequence

from hybridc.lower.tape import Graph, Node, Tape


class FusedSteps:
    def __init__(self, flow: Tape, diffusion_increment: Tape, watch: Tape, uniform: Collection[int]) -> None:
        """The `uniform` slots of the memory are the same on every path, so one number can serve all lanes."""
        self._flow, self._diffusion_increment, self._watch = (
            _sharing(each, uniform) for each in (flow, diffusion_increment, watch)
        )
        self._count = len(flow.outputs)

    def step(self, name: str, *, heun: bool) -> Tape:
        """Heun's needs a diffusion that is constant between jumps."""
        graph = Graph()
        step, end = (graph.add(Node("w", (), self._count + k)) for k in range(2))
        now = self._leaves(graph, "x")
        drift, diffusion_increments = graph.include(self._flow, {}), graph.include(self._diffusion_increment, {})
        diffused = [graph.apply("add", *pair) for pair in zip(now, diffusion_increments, strict=False)] + now[
            len(diffusion_increments) :
        ]
        states = [graph.apply("fma", step, *pair) for pair in zip(drift, diffused, strict=True)]
        if heun:
            later = graph.include(self._flow, _point(end, states))
            states, drift = _corrected(graph, graph.apply("mul", graph.literal(0.5), step), later, drift, states), later
        return graph.tape(name, [*states, *graph.include(self._watch, _point(end, states)), *drift], self._count)

    def correction(self, name: str) -> Tape:
        graph = Graph()
        lag, end, states = graph.add(Node("u")), graph.add(Node("t")), self._leaves(graph, "out")
        drift = graph.include(self._flow, _point(end, states))
        zero = graph.literal(0)
        changes = [graph.apply("sub", *pair) for pair in zip(drift, self._leaves(graph, "w"), strict=True)]
        # A lane with no switch must not take up a drift that is undefined.
        changes = [graph.apply("pick", graph.apply("lt", zero, lag), each, zero) for each in changes]
        states = [graph.apply("fma", lag, *pair) for pair in zip(changes, states, strict=True)]
        return graph.tape(name, [*states, *graph.include(self._watch, _point(end, states))])

    def _leaves(self, graph: Graph, array: str) -> list[int]:
        return [graph.add(Node(array, (), slot)) for slot in range(self._count)]


def uniform_slots(fixed: Collection[int], constants: Tape, first_constant: int) -> set[int]:
    """The slots of the parameters that are not random, and of the constants that follow from those alone."""
    is_uniform: list[bool] = []
    for op, args, leaf in constants.nodes:
        is_uniform.append(leaf in fixed if op == "m" else all(is_uniform[arg] for arg in args))
    return {*fixed, *(slot for slot, index in enumerate(constants.outputs, first_constant) if is_uniform[index])}


def _sharing(tape: Tape, uniform: Collection[int]) -> Tape:
    nodes = [Node("uniform", (), node.leaf) if node.op == "m" and node.leaf in uniform else node for node in tape.nodes]
    return Tape(tape.name, nodes, tape.outputs)


def _point(time: int, states: Sequence[int]) -> dict[Node, int]:
    return {Node("t"): time} | {Node("x", (), slot): each for slot, each in enumerate(states)}


def _corrected(graph: Graph, time: int, new: list[int], old: list[int], states: list[int]) -> list[int]:
    changes = [graph.apply("sub", *pair) for pair in zip(new, old, strict=True)]
    return [graph.apply("fma", time, *pair) for pair in zip(changes, states, strict=True)]
