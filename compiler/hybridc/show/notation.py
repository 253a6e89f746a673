"""Expressions and events in the model's own syntax."""

import re
from collections.abc import Sequence

from hybridc.algebra import NAN, ONE, ZERO, Expr, Symbol, operation_name
from hybridc.flatten.model import AtRate, Event, FlatModel, OnSignal, When
from hybridc.structure.names import display_name

_IF, _OR, _AND, _NOT, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(9)
Phrase = tuple[str, int]
"""Text, and how tightly it binds."""


class Notation:
    """Plain text. Names that begin with `renamed[0]` begin with `renamed[1]` instead."""

    def __init__(self, flat: FlatModel) -> None:
        self.renamed = ("", "")
        self._flat = flat
        self._draws = {draw.symbol: draw for draw in flat.draws}
        self._mode_sets = {each.symbol: each for each in flat.mode_sets}

    def words(self, text: str) -> str:
        return text

    def name(self, text: str) -> str:
        old, new = self.renamed
        return re.sub(rf"(?<![\w.]){re.escape(old)}(?![\w\[])", lambda _: new, text) if old else text

    def number(self, value: float) -> str:
        return f"{value:.10g}"

    def sign(self, operator: str) -> str:
        return operator

    def group(self, text: str) -> str:
        return f"({text})"

    def call(self, name: str, arguments: Sequence[str]) -> str:
        return f"{name}({', '.join(arguments)})"

    def product(self, factors: Sequence[str]) -> str:
        return "*".join(factors)

    def quotient(self, above: Phrase, below: Phrase) -> str:
        return f"{self._within(above, _PRODUCT)}/{self._within(below, _POWER)}"

    def power(self, base: Phrase, exponent: Phrase) -> str:
        return f"{self._as_atom(base)}^{self._as_atom(exponent)}"

    def __call__(self, expr: Expr) -> str:
        return self._phrase(expr)[0]

    def times(self, expr: Expr, factor: str) -> str:
        return factor if expr is ONE else self.product([self._within(self._phrase(expr), _PRODUCT), factor])

    def _within(self, phrase: Phrase, level: int) -> str:
        return phrase[0] if phrase[1] >= level else self.group(phrase[0])

    def _as_atom(self, phrase: Phrase) -> str:
        return self._within(phrase, _ATOM)

    def _joined(self, separator: str, operands: Sequence[Expr], level: int) -> Phrase:
        return separator.join(self._within(self._phrase(operand), level + 1) for operand in operands), level

    def _phrase(self, expr: Expr) -> Phrase:
        if expr.is_Symbol:
            return self._symbol(expr), _ATOM
        if expr.is_Add:
            return self._sum(expr), _SUM
        if _is_negative(expr):
            return "-" + self._within(self._phrase(-expr), _PRODUCT), _SUM
        if expr.is_Integer or expr.is_Float:
            text = self.number(float(expr))
            return text, _PRODUCT if " " in text else _ATOM
        if expr.is_Rational or expr.is_Mul or (expr.is_Pow and _is_negative(expr.exp)):
            return self._fraction(expr), _PRODUCT
        if expr.is_Pow or operation_name(expr) == "pow":
            return self.power(*map(self._phrase, expr.args)), _POWER
        return self._operation(expr)

    def _symbol(self, symbol: Symbol) -> str:
        if symbol in self._draws:
            return self.call(self._draws[symbol].distribution, [self(each) for each in self._draws[symbol].arguments])
        return self.name("NaN" if symbol == NAN else display_name(symbol))

    def _sum(self, expr: Expr) -> str:
        first, *others = sorted(expr.args, key=lambda term: (_is_negative(term), bool(term.is_Number)))
        text = self._within(self._phrase(first), _SUM)
        signed = ((" - ", -term) if _is_negative(term) else (" + ", term) for term in others)
        return text + "".join(sign + self._within(self._phrase(term), _PRODUCT) for sign, term in signed)

    def _fraction(self, expr: Expr) -> str:
        above, below = [], []
        for factor in expr.args if expr.is_Mul else (expr,):
            if factor.is_Rational:
                above.append(factor * factor.q)
                below.append(ONE * factor.q)
            elif factor.is_Pow and _is_negative(factor.exp):
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        top, bottom = (self._factors([each for each in side if each is not ONE]) for side in (above, below))
        return top[0] if all(each is ONE for each in below) else self.quotient(top, bottom)

    def _factors(self, factors: list[Expr]) -> Phrase:
        if len(factors) <= 1:
            return self._phrase(factors[0] if factors else ONE)
        return self.product([self._within(self._phrase(factor), _PRODUCT) for factor in factors]), _PRODUCT

    def _operation(self, expr: Expr) -> Phrase:
        name, operands = str(operation_name(expr)), expr.args
        if name == "if":
            test, taken = (self._within(self._phrase(each), _OR) for each in operands[:2])
            return (
                f"{self.words('if ')}{test}{self.words(' then ')}{taken}{self.words(' else ')}{self(operands[2])}",
                _IF,
            )
        if name in ("and", "or"):
            return self._joined(self.words(f" {name} "), operands, _AND if name == "and" else _OR)
        if name == "not":
            return self.words("not ") + self._within(self._phrase(operands[0]), _NOT), _NOT
        if name == "eq" and operands[0] in self._mode_sets and operands[1].is_Integer:
            owner, mode = operands[0].name.rpartition(".")[0], self._mode_sets[operands[0]].modes[int(operands[1])]
            return self.name(owner or "self") + self.words(f" is {mode}"), _RELATION
        if name in ("lt", "le", "eq"):
            signs = {"lt": ("<", ">"), "le": ("<=", ">="), "eq": ("==", "==")}[name]
            turned = bool(operands[0].is_Number)
            return self._joined(f" {self.sign(signs[turned])} ", operands[:: -1 if turned else 1], _RELATION)
        return self.call(name, [self(operand) for operand in operands]), _ATOM

    def trigger(self, event: Event) -> str:
        trigger = event.trigger
        if isinstance(trigger, When):
            return self.words("when ") + self(trigger.condition)
        if isinstance(trigger, AtRate):
            return self.words("at rate ") + self(trigger.rate)
        if isinstance(trigger, OnSignal):
            return self.words("on ") + self.name(self._flat.signals[trigger.signal])
        if trigger.period is None:
            return self.words("after ") + self(trigger.first)
        start = "" if trigger.first == trigger.period else self.words(" from ") + self(trigger.first)
        return self.words("every ") + self(trigger.period) + start

    def event(self, event: Event) -> str:
        """From the arrow on: where the event leads, what triggers it, and what it does."""
        text = self.trigger(event)
        if event.targets and event.scope:
            names = self._flat.mode_sets[event.scope.mode_set].modes
            weighted = [self(each.weight) + self.words(f": {names[each.mode]}") for each in event.targets]
            target = self.call("choose", weighted) if weighted[1:] else self.words(names[event.targets[0].mode])
            text = f"{self.sign('->')} {target}{self.words(' ')}{text}"
        actions = [(each.condition, f"{self(each.target)} := {self(each.value)}") for each in event.updates]
        actions += [
            (each.condition, self.words("emit ") + self.name(self._flat.signals[each.signal]))
            for each in event.emissions
        ]
        actions += [(event.stops, self.words("stop"))] * (event.stops != ZERO)
        done = [action if test == ONE else action + self.words(" if ") + self(test) for test, action in actions]
        return text + self.words(" { ") + self.words("; ").join(done) + self.words(" }") if done else text


def _is_negative(expr: Expr) -> bool:
    factor = expr.args[0] if expr.is_Mul else expr
    return bool(factor.is_Number and float(factor) < 0)
