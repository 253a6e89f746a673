"""Writing out `der` where it only observes: in events, assertions, measures and start equations.

There it makes no variable a state.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import sympy

from hybridc.algebra import Expr, Symbol, operation_name
from hybridc.diagnostics import Span
from hybridc.flatten.model import FlatModel, Scope
from hybridc.structure.assembly import Assembly
from hybridc.structure.blocks import Block, Partition, by_unknown
from hybridc.structure.calculus import reads, substitute, transform
from hybridc.structure.conditions import ALWAYS, of_scope
from hybridc.structure.differentials import Differentiator, holds
from hybridc.structure.rates import Rates


class Observers:
    def __init__(
        self, flat: FlatModel, assembly: Assembly, blocks: list[Block], differentiator: Differentiator
    ) -> None:
        self._aliases = assembly.alias_values
        self.blocks = list(blocks)
        """With those that the derivatives need."""
        self.block_of = by_unknown(blocks)
        self.smooth: list[tuple[Expr, Expr, Span, Scope | None]] = []
        """The operand and the value of each `der`, and where it stands."""
        derivatives = {state.stored: state.derivative for state in assembly.states}
        self._rates = Rates(differentiator, derivatives, self.block_of, ALWAYS, "o")
        self.flat = _rewrite(flat, self._write_out)

    def strike_out(self, zeros: Mapping[Symbol, Expr]) -> None:
        if self.smooth:
            self.flat = _rewrite(self.flat, lambda expr, *_: substitute(expr, zeros))

    def _write_out(self, expr: Expr, span: Span, scope: Scope | None) -> Expr:
        def change(part: Expr) -> Expr | None:
            if operation_name(part) != "der":
                return None
            operand = substitute(self._write_out(part.args[0], span, scope), self._aliases)
            value = self._rates.of(operand, span, of_scope(scope))
            blocks = Partition(*self._rates.take()).blocks()
            self.blocks += blocks
            self.block_of |= by_unknown(blocks)
            self.smooth.append((part.args[0], value, span, scope))
            return value

        return transform(expr, change) if holds(expr, "der") else expr


def without_stand_ins(flat: FlatModel) -> FlatModel:
    """Put back each `der` that a variable of the compiler's making stands in for, so that it too only observes."""
    stand_ins = {
        each.left: each.right
        for each in flat.equations
        if operation_name(each.right) == "der" and each.left.is_Symbol and each.left.name.startswith("<")
    }
    if not stand_ins:
        return flat
    equations = [each for each in flat.equations if each.left not in stand_ins]
    if not stand_ins.keys().isdisjoint(reads(*(side for each in equations for side in (each.left, each.right))).every):
        return flat
    variables = tuple(each for each in flat.variables if each.symbol not in stand_ins)
    flat = replace(flat, variables=variables, equations=tuple(equations))
    return _rewrite(flat, lambda expr, *_: substitute(expr, stand_ins))


def _rewrite(flat: FlatModel, change: Callable[[Expr, Span, Scope | None], Expr]) -> FlatModel:
    def visit(node: Any, span: Span, scope: Scope | None) -> Any:
        if isinstance(node, sympy.Basic):
            return node if node.is_Number else change(node, span, scope)
        if isinstance(node, tuple):
            return tuple(visit(each, span, scope) for each in node)
        if not is_dataclass(node) or isinstance(node, Span | Scope | type):
            return node
        span, scope = getattr(node, "span", span), getattr(node, "scope", scope)
        return replace(node, **{each.name: visit(getattr(node, each.name), span, scope) for each in fields(node)})

    names = ("initial_equations", "draws", "events", "assertions", "statistics")
    return replace(flat, **{name: visit(getattr(flat, name), flat.span, None) for name in names})
