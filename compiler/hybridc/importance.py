"""How near a path is to a rare event, derived from the event's condition.

An importance only steers splitting: a poor one adds no bias, but can hide a way to the event from any affordable run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from hybridc.algebra import ONE, TIME, ZERO, Expr, Symbol, apply, divide, number, operation_name
from hybridc.diagnostics import Span
from hybridc.flatten.model import AtRate, Event, FlatModel, Measure, Statistic, When
from hybridc.quantities import Unit

_DEEPEST = 12
"""How far definitions and the guards before a mode are followed."""
_HALF = sympy.Rational(1, 2)


def with_importance(flat: FlatModel, name: str, scales: Sequence[float] | None) -> FlatModel:
    """See `Request` for the scales."""
    (measure,) = (each for each in flat.measures if each.name == name)
    margins = _PathMargins(flat, measure.span, scales)
    importance = margins.of(measure.value)
    values = [*(margins.size_of(each) for each in margins.rivals if scales is None), importance]
    added = (Measure(f"<importance {k}>", each, Unit(), "", measure.span) for k, each in enumerate(values))
    return replace(flat, statistics=(*flat.statistics, *margins.added), measures=(*flat.measures, *added))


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

    def __init__(self, flat: FlatModel, span: Span, scales: Sequence[float] | None) -> None:
        self._flat, self._span, self._scales = flat, span, scales
        self._is_rival = False
        self.rivals: list[Expr] = []
        """The margins under an `or`. Unscaled, the one in the smallest unit would always seem the nearest."""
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
                return self._now(self.of(statistic.operand, holds, depth))
            if holds:
                return apply("if", condition, ONE, self._now(self.of(statistic.operand, holds, depth)))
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
        was_rival = self._is_rival
        self._is_rival |= operation_name(condition) == ("or" if holds else "and")
        margin = super().of(condition, holds, depth)
        self._is_rival = was_rival
        return margin

    def size_of(self, margin: Expr) -> Expr:
        last = margin if margin.free_symbols & self._statistics.keys() else self._now(margin)
        return apply("if", apply("isnan", last), ZERO, apply("abs", last))

    def all_of(self, margins: list[Expr]) -> Expr:
        """Each part that comes nearer counts, as when three units must all fail."""
        return sympy.Add(*(apply("min", each, ZERO) for each in margins))

    def above(self, value: Expr, level: Expr, depth: int) -> Expr:
        def margin(each: Expr, extreme: str) -> Expr:
            return self.above(each, level, depth + 1) if extreme == "max" else self.above(value, each, depth + 1)

        for side, extreme in ((value, "max"), (level, "min")) if depth < _DEEPEST else ():
            written, statistic = self._definitions.get(side, side), self._statistics.get(side)
            if statistic and statistic.kind.startswith(extreme):
                now = self._now(margin(statistic.operand, extreme))
                return apply("if", apply("lt", level, value), ONE, now)
            # A shortfall cut off at zero is flat, but what it cuts off is not.
            if operation_name(written) == extreme:
                return apply("max", *(margin(each, extreme) for each in written.args if not each.is_Number))
            if statistic and statistic.kind == "value_at":
                return self._racing(statistic.time, margin(statistic.operand, extreme), apply("lt", level, value))
            if statistic and statistic.kind == "first_time" and extreme == "min":
                came = apply("lt", level, apply("min", value, TIME))
                return self._racing(value, self.of(statistic.operand, True, depth + 1), came)
        if not self._is_rival:
            return value - level
        self.rivals.append(value - level)
        return (value - level) / number(self._scales[len(self.rivals) - 1] if self._scales else 1)

    def _racing(self, deadline: Expr, margin: Expr, outcome: Expr) -> Expr:
        """A margin weighed against the time left, until the matter is settled."""
        weighed = divide(self._now(margin), apply("sqrt", 1.001 - divide(TIME, deadline)))
        return apply(
            "if", apply("lt", TIME, deadline), apply("min", weighed, ZERO), apply("if", outcome, ONE, number(-1e9))
        )

    def _is_truth(self, expr: Expr) -> bool:
        statistic = self._statistics.get(expr)
        if statistic:
            return statistic.kind == "ever" or (statistic.kind == "final" and self._is_truth(statistic.operand))
        return operation_name(self._definitions.get(expr, expr)) in ("lt", "le", "eq", "and", "or", "not")

    def _now(self, value: Expr) -> Expr:
        self.added.append(Statistic(sympy.Symbol(f"<now {len(self.added)}>"), "final", value, None, self._span))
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
