"""Following white noise through the solved steps."""

from collections import ChainMap
from collections.abc import Iterable, Sequence

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.diagnostics import Diagnostic, Span
from hybridc.structure.blocks import reachable
from hybridc.structure.calculus import reads
from hybridc.structure.conditions import ALWAYS, Combinations, Condition, Modes, both
from hybridc.structure.differentials import Differentiator
from hybridc.structure.generic import PRIME, Elimination, Point
from hybridc.structure.jacobian import examined
from hybridc.structure.names import listing
from hybridc.structure.steps import defined_by, expressions_of
from hybridc.structure.system import Assignment, LinearBlock, NonlinearBlock, Step


class Noise:
    """Tells what changes with the white noises, allowing for terms that cancel."""

    def __init__(self, steps: Sequence[Step], differentiator: Differentiator, modes: Modes) -> None:
        self._differentiator, self._modes = differentiator, modes
        self._white = set(differentiator.white.values())
        self._silence = dict.fromkeys(self._white, 0)
        self._symbols = [each.symbol for each in modes.sets]
        self._point = Point()
        self._steps: list[tuple[Step, list[Symbol]]] = []
        """Those that noise reaches, each with the symbols that bring it."""
        self._position: dict[Symbol, int] = {}
        for step in steps:
            if carriers := self._carriers(*expressions_of(step)):
                self._position |= dict.fromkeys(defined_by(step), len(self._steps))
                self._steps.append((step, carriers))
        self._in_any_mode = self._two_values(range(len(self._steps)), {})

    def _carriers(self, *exprs: Expr) -> list[Symbol]:
        return [symbol for symbol in reads(*exprs).every if symbol in self._white or symbol in self._position]

    def may_drive(self, expr: Expr) -> bool:
        """Judged with the modes mixed, which can join noise in one mode to a reader in another."""
        return bool(self._carriers(expr)) and self._differs(expr, *self._in_any_mode)

    def drives(self, expr: Expr, when: Condition = ALWAYS) -> bool:
        if not self.may_drive(expr):
            return False
        carriers = reachable(
            self._carriers(expr), lambda each: self._steps[self._position[each]][1] if each in self._position else ()
        )
        positions = sorted({self._position[each] for each in carriers if each in self._position})
        read = set(reads(expr, *(each for index in positions for each in expressions_of(self._steps[index][0]))).every)
        possible = both(self._modes.every, when)
        tests = [{key: frozenset({mode})} for key in possible if self._symbols[key] in read for mode in possible[key]]
        return any(
            self._differs(expr, *self._two_values(positions, {self._symbols[key]: min(each[key]) for key in each}))
            for each in examined(Combinations(tests, possible), len(carriers))
        )

    def _differs(self, expr: Expr, loud: dict[Symbol, int], quiet: dict[Symbol, int]) -> bool:
        return self._point.value(expr, loud) != self._point.value(expr, ChainMap(self._silence, quiet))

    def _two_values(
        self, positions: Iterable[int], given: dict[Symbol, int]
    ) -> tuple[dict[Symbol, int], dict[Symbol, int]]:
        """The values of some steps with the noises, and without them."""
        loud, quiet = dict(given), dict(given)
        for position in positions:
            step, carriers = self._steps[position]
            quiet |= {symbol: 0 for symbol in carriers if symbol in self._white}
            self._evaluate(step, loud)
            self._evaluate(step, quiet)
        return loud, quiet

    def _evaluate(self, step: Step, values: dict[Symbol, int]) -> None:
        if isinstance(step, Assignment):
            values[step.symbol] = self._point.value(step.value, values)
        elif isinstance(step, LinearBlock):
            size = len(step.unknowns)
            matrix: list[dict[int, int]] = [{} for _ in range(size)]
            for (row, column), entry in step.matrix.items():
                matrix[row][column] = self._point.value(entry, values)
            solution = Elimination(matrix).solve([self._point.value(each, values) for each in step.right])
            values |= {unknown: solution.get(column, 0) for column, unknown in enumerate(step.unknowns)}
        else:
            inputs = sum(self._point.value(each, values) for each in expressions_of(step)) % PRIME
            values |= {symbol: self._point.draw((symbol, inputs)) for symbol in defined_by(step)}

    def smooth_terms(self) -> dict[Symbol, Expr]:
        """Zero for each of Itô's terms that belongs to a variable without noise."""
        covariations = self._differentiator.covariations.values()
        smooth = {
            each.symbol: ZERO
            for each in covariations
            if not (self.may_drive(each.first) and self.may_drive(each.second))
        }
        return smooth | {rate: ZERO for rate, each in self._differentiator.covariation_rates.items() if each in smooth}

    def nonlinear_faults(self, fallback: Span) -> list[Diagnostic]:
        errors = []
        for step, carriers in self._steps:
            if isinstance(step, NonlinearBlock) and any(map(self.drives, carriers)):
                message = f"noise enters the nonlinear equations for {listing(defined_by(step))}"
                advice = "write the stochastic equation so that it gives `d(...)` of a state from known values"
                errors.append(Diagnostic("E0406", message, step.spans[0] if step.spans else fallback, advice))
        for rate, span, when in self._differentiator.kinks:
            if self.drives(rate, when):
                message = "Itô's formula needs a smooth expression, and this one bends or jumps with a noisy variable"
                advice = "use a smooth function in place of `abs`, `min`, `max`, `floor` or the comparison"
                errors.append(Diagnostic("E0406", message, span, advice))
        return errors


def no_derivative(operand: Expr, span: Span) -> Diagnostic:
    name = listing([operand]) if operand.is_Symbol else "this expression"
    message = f"noise drives {name} directly, so it has no derivative"
    return Diagnostic("E0407", message, span, "use `d(...)` in a stochastic equation, or smooth it with a lag first")


def white_variable(symbol: Symbol, span: Span) -> Diagnostic:
    message = f"{listing([symbol])} would equal white noise, which has no value at an instant"
    advice = "let the noise drive a state, as in `d(x) = -x/tau*dt + sigma*d(W)`, and use that state"
    return Diagnostic("E0408", message, span, advice)
