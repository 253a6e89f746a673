"""Derivatives of unknowns that are not states, found by differentiating the rows that give them."""

from collections.abc import Mapping
from dataclasses import replace

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.diagnostics import Span
from hybridc.structure.blocks import Block
from hybridc.structure.conditions import Condition
from hybridc.structure.differentials import Differentiator
from hybridc.structure.names import copy_of, derivative_of
from hybridc.structure.rows import Row


class Rates:
    """Gathers the new rows and unknowns that some derivatives need. Outside `when`, those unknowns are zero."""

    def __init__(
        self,
        differentiator: Differentiator,
        derivatives: Mapping[Symbol, Symbol],
        block_of: Mapping[Symbol, Block],
        when: Condition,
        tag: str,
    ) -> None:
        self._differentiator, self._derivatives, self._block_of = differentiator, derivatives, block_of
        self._when, self._tag = when, tag
        self._symbols: dict[Symbol, Symbol] = {}
        self._pending: list[Block] = []
        self.rows: list[Row] = []
        self.unknowns: list[Symbol] = []

    def of(self, expr: Expr, span: Span) -> Expr:
        def differentiate(each: Expr) -> Expr:
            return self._differentiator.total(each, self._rate, span)

        value = differentiate(expr)
        while self._pending:
            block = self._pending.pop()
            for row, unknown in zip(block.rows, block.unknowns, strict=True):
                cases = row.under(self._when).map(differentiate).cases
                raised = Row(tuple(replace(case, order=case.order + 1, subject=None) for case in cases))
                self.rows.append(raised.only_when(self._when, self._symbols[unknown]))
                self.unknowns.append(self._symbols[unknown])
        return value

    def _rate(self, symbol: Symbol) -> Expr:
        if symbol not in self._block_of:
            return self._derivatives.get(symbol, ZERO)
        if symbol not in self._symbols:
            self._pending.append(self._block_of[symbol])
            for unknown in self._block_of[symbol].unknowns:
                self._symbols[unknown] = copy_of(derivative_of(unknown), f"{self._tag}_{len(self._symbols)}")
        return self._symbols[symbol]
