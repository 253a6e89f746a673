"""Derivatives of unknowns that are not states, found by differentiating the rows that give them."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.diagnostics import Span
from hybridc.structure.blocks import Block
from hybridc.structure.conditions import Condition, both
from hybridc.structure.differentials import Differentiator
from hybridc.structure.names import copy_of, derivative_of
from hybridc.structure.rows import Case, Row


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
        self._when = when
        self._tags = (f"{tag}_{count}" for count in itertools.count())
        self._symbols: dict[Symbol, Symbol] = {}
        self._pending: list[Block] = []
        self._rows: list[Row] = []
        self._unknowns: list[Symbol] = []

    def of(self, expr: Expr, span: Span, when: Condition) -> Expr:
        """The derivative of an expression that stands at some place, and is used under some condition."""

        def differentiate(case: Case) -> Case:
            residual = self._differentiator.total(case.residual, self._rate, span, both(when, case.when))
            return replace(case, residual=residual, order=case.order + 1, subject=None)

        value = self._differentiator.total(expr, self._rate, span, when)
        while self._pending:
            block = self._pending.pop()
            for row, unknown in zip(block.rows, block.unknowns, strict=True):
                raised = Row(tuple(map(differentiate, row.under(self._when).cases)))
                self._rows.append(raised.only_when(self._when, self._symbols[unknown]))
                self._unknowns.append(self._symbols[unknown])
        return value

    def take(self) -> tuple[list[Row], list[Symbol]]:
        """The rows and unknowns that have been gathered since the last call."""
        taken = self._rows, self._unknowns
        self._rows, self._unknowns = [], []
        return taken

    def _rate(self, symbol: Symbol) -> Expr:
        if symbol not in self._block_of:
            return self._derivatives.get(symbol, ZERO)
        if symbol not in self._symbols:
            self._pending.append(self._block_of[symbol])
            for unknown in self._block_of[symbol].unknowns:
                self._symbols[unknown] = copy_of(derivative_of(unknown), next(self._tags))
        return self._symbols[symbol]
