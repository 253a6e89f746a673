"""What one round of index reduction knows about its blocks."""

import operator
from collections.abc import Container, Hashable, Sequence
from functools import reduce

from hybridc.algebra import Symbol
from hybridc.flatten.model import Equation
from hybridc.structure.blocks import Block, by_unknown, connected_groups, reachable
from hybridc.structure.calculus import has_literal_coefficient
from hybridc.structure.conditions import Condition
from hybridc.structure.rates import Rates
from hybridc.structure.rows import Case, Row, sources_of


class Round:
    """One pass over the blocks. Rows are replaced only at its end, so what reads a changed block waits for the next."""

    def __init__(self, blocks: list[Block], states: Container[Symbol]) -> None:
        self.block_of = by_unknown(blocks)
        self.rewrites: dict[Row, list[Case]] = {}
        self.unsettled: set[Block] = set()
        self.rates: dict[Hashable, Rates] = {}
        self._states = states
        self._position = {block: position for position, block in enumerate(blocks)}
        self._bits: dict[Symbol, int] = {}
        self._traced: dict[Block, tuple[int, bool]] = {}

    def trace(self, symbols: Sequence[Symbol], reader: Block) -> tuple[int, bool]:
        """The states that some inputs of a block follow from, as bits, and whether an unsettled block lies between."""
        found = reachable(
            self._blocks(symbols, reader), lambda each: () if each in self._traced else self._blocks(_read(each), each)
        )
        for block in sorted(found, key=self._position.__getitem__):
            if block not in self._traced:
                states, unsettled = self._gather(_read(block), block)
                self._traced[block] = states, unsettled or block in self.unsettled
        return self._gather(symbols, reader)

    def _blocks(self, symbols: Sequence[Symbol], reader: Block) -> list[Block]:
        return [self.block_of[each] for each in symbols if self.block_of.get(each, reader) is not reader]

    def _gather(self, symbols: Sequence[Symbol], reader: Block) -> tuple[int, bool]:
        traced = [self._traced[block] for block in self._blocks(symbols, reader)]
        bits = [1 << self._bits.setdefault(each, len(self._bits)) for each in symbols if each in self._states]
        return reduce(operator.or_, bits + [each for each, _ in traced], 0), any(each for _, each in traced)

    def sources_behind(self, symbols: Sequence[Symbol], when: Condition) -> tuple[Equation, ...]:
        """The nearest of the user's equations, for a constraint that is made of fillers alone."""
        blocks = reachable(
            (self.block_of[each] for each in symbols if each in self.block_of),
            lambda block: self._blocks(_read(block), block),
        )
        return sources_of(case for block in blocks for row in block.rows for case in row.under(when).cases)[:1]


def peeled(overdetermined: list[Block]) -> list[Block]:
    """Split off the rows that give one unknown after another for certain, since many constraints may share them."""
    blocks = []
    for block in overdetermined:
        order = {unknown: position for position, unknown in enumerate(block.unknowns)}
        waiting = {index: {each for each in row.reads.direct if each in order} for index, row in enumerate(block.rows)}
        holders: dict[Symbol, list[int]] = {}
        for index, unknowns in waiting.items():
            for unknown in unknowns:
                holders.setdefault(unknown, []).append(index)
        pending = list(waiting)
        for index in pending:
            case, *others = block.rows[index].cases
            if len(waiting.get(index, ())) == 1 and not (others or case.order):
                (unknown,) = waiting[index]
                if has_literal_coefficient(case.residual, unknown):
                    blocks.append(Block((block.rows[index],), (unknown,)))
                    for holder in holders[unknown]:
                        waiting[holder].remove(unknown)
                    pending += holders[unknown]
                    del waiting[index]
        for group in connected_groups(waiting):
            left = sorted({unknown for index in group for unknown in waiting[index]}, key=order.__getitem__)
            blocks.append(Block(tuple(block.rows[index] for index in group), tuple(left)))
    return blocks


def _read(block: Block) -> list[Symbol]:
    return [symbol for row in block.rows for symbol in row.reads.direct]
