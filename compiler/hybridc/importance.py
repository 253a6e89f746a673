"""How near a path is to a rare event, derived from the event's condition.

An importance only steers splitting: a poor one costs time and spread, never bias.
"""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from hybridc.algebra import ONE, ZERO, Expr, Symbol, apply, divide, number, operation_name
from hybridc.flatten.model import AtRate, Event, FlatModel, Measure, Statistic, When
from hybridc.quantities import Unit

_DEEPEST = 12
"""How far definitions and the guards before a mode are followed."""
_HALF = sympy.Rational(1, 2)


def with_importance(flat: FlatModel, name: str) -> FlatModel:
    (measure,) = (each for each in flat.measures if each.name == name)
    margins = _PathMargins(flat)
    importance = Measure("<importance>", margins.of(measure.value), Unit(), "", measure.span)
    return replace(flat, statistics=(*flat.statistics, *margins.added), measures=(*flat.measures, importance))


class Margins:
    """A condition's margin is negative while it is false, and rises to 0 as it comes true."""

    def of(self, condition: Expr, holds: bool = True, depth: int = 0) -> Expr:
        name = operation_name(condition)
        if name == "not":
            return self.of(condition.args[0], not holds, depth)
        if name in ("and", "or"):
            margins = [self.of(each, holds, depth) for each in condition.args]
            return self.all_of(margins) if (name == "and") == holds else apply("max", *margins)
        if name in ("lt", "le"):
            low, high = condition.args
            return self.above(high, low, depth) if holds else self.above(low, high, depth)
        if name == "eq":
            distance = apply("abs", condition.args[0] - condition.args[1])
            return -distance if holds else distance
        return condition - _HALF if holds else _HALF - condition

    def all_of(self, margins: list[Expr]) -> Expr:
        return apply("min", *margins)

    def above(self, value: Expr, level: Expr, depth: int) -> Expr:
        return value - level


class _PathMargins(Margins):
    """Looks through measures of the path, through variables, and back along the graph of modes."""

    def __init__(self, flat: FlatModel) -> None:
        self._flat = flat
        self._statistics = {each.symbol: each for each in flat.statistics}
        self._sets = {each.symbol: key for key, each in enumerate(flat.mode_sets)}
        self._definitions: Mapping[Symbol, Expr] = {
            each.left: each.right for each in flat.equations if each.scope is None and each.left.is_Symbol
        }
        self.added: list[Statistic] = []

    def of(self, condition: Expr, holds: bool = True, depth: int = 0) -> Expr:
        if condition.is_Add and len(condition.args) == 2 and condition.args[0] == ONE:
            return self.of(-condition.args[1], not holds, depth)
        if statistic := self._statistics.get(condition):
            if statistic.kind != "ever":
                return self._now(self.of(statistic.operand, holds, depth), statistic)
            if holds:
                return apply("if", condition, ONE, self._now(self.of(statistic.operand, holds, depth), statistic))
            return -condition
        if operation_name(condition) == "eq":
            left, right = condition.args
            if left in self._sets and right.is_Number:
                count = len(self._flat.mode_sets[self._sets[left]].modes)
                return self._towards(left, {int(right)} if holds else set(range(count)) - {int(right)}, depth)
            if right == ZERO and self._is_truth(left):
                return self.of(left, not holds, depth)
        if condition in self._definitions and depth < _DEEPEST:
            return self.of(self._definitions[condition], holds, depth + 1)
        return super().of(condition, holds, depth)

    def all_of(self, margins: list[Expr]) -> Expr:
        """Each part that comes nearer counts, as when three units must all fail."""
        return sympy.Add(*(apply("min", each, ZERO) for each in margins))

    def above(self, value: Expr, level: Expr, depth: int) -> Expr:
        def margin(each: Expr, extreme: str) -> Expr:
            return self.above(each, level, depth + 1) if extreme == "max" else self.above(value, each, depth + 1)

        for side, extreme in ((value, "max"), (level, "min")) if depth < _DEEPEST else ():
            written, statistic = self._definitions.get(side, side), self._statistics.get(side)
            if statistic and statistic.kind.startswith(extreme):
                now = self._now(margin(statistic.operand, extreme), statistic)
                return apply("if", apply("lt", level, value), ONE, now)
            # A shortfall cut off at zero is flat, but what it cuts off is not.
            if operation_name(written) == extreme:
                return apply("max", *(margin(each, extreme) for each in written.args if not each.is_Number))
        return value - level

    def _is_truth(self, expr: Expr) -> bool:
        statistic = self._statistics.get(expr)
        if statistic:
            return statistic.kind == "ever" or (statistic.kind == "final" and self._is_truth(statistic.operand))
        return operation_name(self._definitions.get(expr, expr)) in ("lt", "le", "eq", "and", "or", "not")

    def _now(self, value: Expr, source: Statistic) -> Expr:
        self.added.append(Statistic(sympy.Symbol(f"<now {len(self.added)}>"), "final", value, None, source.span))
        return self.added[-1].symbol

    def _towards(self, mode: Symbol, goals: set[int], depth: int) -> Expr:
        """Less the count of transitions still to make, plus a fraction for how near the next one is."""
        key = self._sets[mode]
        events = [each for each in self._flat.events if each.targets and each.scope and each.scope.mode_set == key]
        count = len(self._flat.mode_sets[key].modes)
        margins, reached = dict.fromkeys(goals, ZERO), goals
        for distance in range(1, count):
            ways: dict[int, list[Expr]] = {}
            for event in events:
                for source in (
                    event.scope.modes if event.scope and any(each.mode in reached for each in event.targets) else ()
                ):
                    if source not in margins:
                        ways.setdefault(source, []).append(self._nearness(event, depth))
            margins |= {source: apply("max", *nearness) - distance for source, nearness in ways.items()}
            reached = set(ways)
        return apply("select", mode + 1, *(margins.get(each, number(-count)) for each in range(count)))

    def _nearness(self, event: Event, depth: int) -> Expr:
        """From 0 to under 1."""
        if isinstance(event.trigger, When) and depth < _DEEPEST:
            margin = self.of(event.trigger.condition, True, depth + _DEEPEST // 3)
            return divide(_HALF, 1 - apply("min", margin, ZERO))
        if isinstance(event.trigger, AtRate) and not event.trigger.rate.is_Number:
            return divide(event.trigger.rate, 1 + apply("abs", event.trigger.rate))
        return ZERO
