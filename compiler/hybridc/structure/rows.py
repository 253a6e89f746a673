"""Equations as rows: one place in the system, filled by a different equation in each mode."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from hybridc.algebra import ONE, Expr, Symbol, apply
from hybridc.diagnostics import Span
from hybridc.flatten.model import Equation
from hybridc.structure.calculus import Reads, reads
from hybridc.structure.conditions import ALWAYS, Combinations, Condition, Modes, both, excludes


@dataclass(frozen=True, eq=False)
class Case:
    residual: Expr
    when: Condition
    sources: tuple[Equation, ...] = ()
    """The user's equations behind it. There are none behind a filler, such as `der(x) = 0` where x is no state."""
    subject: Symbol | None = None
    """The symbol that it was written as a definition of."""
    order: int = 0
    """How often index reduction has differentiated it."""

    @cached_property
    def reads(self) -> Reads:
        return reads(self.residual)


@dataclass(frozen=True, eq=False)
class Row:
    """The first case whose condition holds is in force. One always does."""

    cases: tuple[Case, ...]

    @cached_property
    def reads(self) -> Reads:
        return self.cases[0].reads if len(self.cases) == 1 else reads(*(case.residual for case in self.cases))

    def under(self, given: Condition) -> "Row":
        """The row as it is wherever a condition holds."""
        if len(self.cases) == 1 or not given:
            return self
        kept = []
        for case in self.cases:
            if not excludes(given, case.when):
                open_tests = {key: modes for key, modes in case.when.items() if not given.get(key, {-1}) <= modes}
                kept.append(replace(case, when=open_tests))
                if not open_tests:
                    break
        return Row(tuple(kept))

    def in_force(self, combination: Condition) -> Case:
        return next(case for case in self.cases if not excludes(combination, case.when))

    def reason(self, combination: Condition, modes: Modes) -> Condition:
        """A wide condition, true of this combination, under which the same case is in force."""
        chosen = self.in_force(combination)
        reason = chosen.when
        for earlier in self.cases[: self.cases.index(chosen)]:
            if not excludes(reason, earlier.when):
                key = next(key for key, each in earlier.when.items() if each.isdisjoint(combination[key]))
                reason = both(reason, {key: modes.every[key] - earlier.when[key]})
        return reason

    def map(self, change: Callable[[Expr], Expr]) -> "Row":
        return Row(tuple(replace(case, residual=change(case.residual)) for case in self.cases))

    def only_when(self, when: Condition, idle: Symbol) -> "Row":
        """Outside the condition, the row holds one unknown at zero."""
        if not when:
            return self
        return Row((*(replace(case, when=both(when, case.when)) for case in self.cases), Case(idle, ALWAYS)))

    def residual(self, modes: Modes) -> Expr:
        return modes.choose([(case.when, case.residual) for case in self.cases])

    def origins(self, modes: Modes) -> tuple[tuple[Expr, Span], ...]:
        tested = [(key, mode) for case in self.cases for key, each in case.when.items() for mode in each]
        apart = len({key for key, _ in tested}) == 1 and len(set(tested)) == len(tested) and bool(self.cases[-1].when)
        origins = []
        for position, case in enumerate(self.cases):
            if case.sources:
                rivals = [] if apart else [each.when for each in self.cases[:position]]
                tests = [apply("not", modes.test(rival)) for rival in rivals if not excludes(case.when, rival)]
                test = apply("and", modes.test(case.when), *tests) if len(self.cases) > 1 else ONE
                origins.append((test, case.sources[0].span))
        return tuple(origins)


def plain_row(residual: Expr, sources: tuple[Equation, ...] = ()) -> Row:
    return Row((Case(residual, ALWAYS, sources),))


def combinations(rows: Iterable[Row], possible: Condition) -> Combinations:
    return Combinations((case.when for row in rows for case in row.cases), possible)


def sources_of(cases: Iterable[Case]) -> tuple[Equation, ...]:
    return tuple({id(source): source for case in cases for source in case.sources}.values())
