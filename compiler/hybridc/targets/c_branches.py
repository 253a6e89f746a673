"""Lets a costly function be skipped when it feeds only a branch that no lane takes."""

from hybridc.lower.tape import COSTLY, Graph, Node, Tape

# Such a node's first argument is the mask of the lanes that need its value. The other lanes hold anything.
WHERE = "where "

# Conditions nested deeper are ignored, which only skips less.
_DEEPEST = 8

# The conditions on the way to a branch, outermost first, each with the value that leads there.
_Branch = tuple[tuple[int, bool], ...]


def skip_untaken(tape: Tape) -> Tape:
    """A tape with the same outputs, bit for bit."""
    if COSTLY.isdisjoint(node.op for node in tape.nodes):
        return tape
    graph = Graph()
    moved: list[int] = []
    for node, branch in zip(tape.nodes, _branches(tape), strict=True):
        args = tuple([moved[arg] for arg in node.args])
        if branch and node.op in COSTLY:
            needed, *inner = (moved[test] if holds else graph.apply("not", moved[test]) for test, holds in branch)
            for test in inner:
                needed = graph.apply("and", needed, test)
            moved.append(graph.apply(WHERE + node.op, needed, *args))
        else:
            moved.append(graph.add(Node(node.op, args, node.leaf)))
    return graph.tape(tape.name, [moved[index] for index in tape.outputs], tape.kept)


def _branches(tape: Tape) -> list[_Branch]:
    """For each node, the innermost branch that holds all its readers. A tape lists a condition before its branches."""
    branches: dict[int, _Branch] = dict.fromkeys(tape.outputs, ())
    for index in reversed(range(len(tape.nodes))):
        op, args, _ = tape.nodes[index]
        outer = branches[index]
        for position, arg in enumerate(args):
            enters = op == "pick" and position > 0 and len(outer) < _DEEPEST
            branch = (*outer, (args[0], position == 1)) if enters else outer
            known = branches.get(arg, branch)
            while known != branch[: len(known)]:
                known = known[:-1]
            branches[arg] = known
    return [branches[index] for index in range(len(tape.nodes))]
