"""The event graph: which derived values each action can change, so that a jump recomputes only those.

The derived values are the stored parts of equations, the terms of long sums, the rates and the conditions. It is the
dependency graph of Gibson and Bruck (2000), extended to all of them.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from hybridc import abi
from hybridc.lower.hoist import Derived, Hoisted
from hybridc.lower.tape import Tape

# In operations.
_LARGEST_BLOCK = 200


@dataclass(frozen=True)
class Recomputation:
    """An update block whose targets are derived values."""

    tape: Tape
    targets: list[int]
    trees: list[int]
    """For each target, the tree to be summed from there, or -1."""


@dataclass(frozen=True)
class EventGraph:
    totals: Recomputation
    """What reads the totals of trees, and follows every other recomputation."""
    after: list[Recomputation | None] | None
    """For each event what follows its action, or None if that is too much. The list is None for a small model."""


def event_graph(hoisted: Hoisted, written: Sequence[Collection[int]], first_condition: int) -> EventGraph:
    """`written` holds the slots that each event's action sets."""
    if hoisted.conditions is None or len(written) <= abi.CONSTANTS["FEW_EVENTS"]:
        return EventGraph(_whole(hoisted.totals), None)
    primary, secondary = (
        Derived(
            values.graph, values.nodes | {first_condition + position: index for position, index in own.nodes.items()}
        )
        for values, own in zip((hoisted.discrete, hoisted.totals), hoisted.conditions, strict=True)
    )
    everything = primary.tape("refresh", list(primary.nodes))
    dependents = _Dependents(everything, list(primary.nodes))
    blocks = {
        slots: _recomputation(primary, dependents.of(slots), hoisted)
        for slots in dict.fromkeys(map(frozenset, written))
    }
    return EventGraph(_whole(secondary), [blocks[frozenset(slots)] for slots in written])


def _whole(values: Derived) -> Recomputation:
    slots = list(values.nodes)
    return Recomputation(values.tape("totals", slots), slots, [-1] * len(slots))


def _recomputation(values: Derived, slots: list[int] | None, hoisted: Hoisted) -> Recomputation | None:
    if (
        slots is None
        or len(values.graph.needed_by((values.nodes[slot] for slot in slots), _LARGEST_BLOCK)) > _LARGEST_BLOCK
    ):
        return None

    def tree_of(slot: int) -> int:
        for number, tree in enumerate(hoisted.trees):
            if tree.slot <= slot < tree.slot + 2 * tree.leaves:
                # Two terms with one parent need one pass up the tree, after the second.
                return -1 if not tree.is_whole and (slot - tree.slot) % 2 == 0 and slot + 1 in slots else number
        return -1

    return Recomputation(values.tape("refresh", slots), slots, [tree_of(slot) for slot in slots])


class _Dependents:
    def __init__(self, tape: Tape, slots: Sequence[int]) -> None:
        """The tape gives the values of the slots."""
        self._leaves = {int(node.leaf): index for index, node in enumerate(tape.nodes) if node.op == "m"}
        self._readers: list[list[int]] = [[] for _ in tape.nodes]
        for index, node in enumerate(tape.nodes):
            for arg in node.args:
                self._readers[arg].append(index)
        self._slots: dict[int, list[int]] = {}
        for slot, index in zip(slots, tape.outputs, strict=True):
            self._slots.setdefault(index, []).append(slot)

    def of(self, written: Collection[int]) -> list[int] | None:
        """The derived slots that read any of those written, or None if there is too much between."""
        pending = [self._leaves[slot] for slot in written if slot in self._leaves]
        reached = set(pending)
        while pending:
            readers = self._readers[pending.pop()]
            if max(len(reached), len(readers)) > _LARGEST_BLOCK:
                return None
            fresh = [index for index in readers if index not in reached]
            reached.update(fresh)
            pending += fresh
        return sorted(slot for index in reached for slot in self._slots.get(index, ()))
