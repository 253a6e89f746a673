"""Time derivatives by the chain rule and by Itô's formula, and the removal of `der`, `d` and `dt` from equations."""

from collections.abc import Callable
from dataclasses import replace

import sympy

from hybridc.algebra import DT, ONE, RELATIONS, TIME, ZERO, Expr, Symbol, operation_name
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten.model import Equation, FlatModel
from hybridc.quantities import Unit
from hybridc.structure.calculus import HALF, gradient, is_zero, reads, rebuild, split, subexpressions, transform
from hybridc.structure.conditions import Condition, of_scope
from hybridc.structure.names import derivative_of, display_name
from hybridc.structure.system import Covariation

Rate = Callable[[Symbol], Expr]
"""The time derivative of a variable, which is zero for a constant."""

ROUGH = sympy.Symbol("<the derivative of noise>")
"""It has no value. A model is refused if its solution needs it."""


class Differentiator:
    """Which variables carry noise is known only once the system is solved. So Itô's terms are written for all of
    them, and noted here, and those of smooth variables are struck out afterwards."""

    def __init__(self, flat: FlatModel) -> None:
        self.white = {noise: sympy.Symbol(f"<d({noise.name})/dt>") for noise in flat.noises}
        self.covariations: dict[Symbol, Covariation] = {}
        self.covariation_rates: dict[Symbol, Symbol] = {}
        """Stand-ins for the derivatives of covariations, which have a value only if that is zero."""
        self.kinks: list[tuple[Expr, Span, Condition]] = []
        """The rates of the operands at which a differentiated expression bends or jumps."""
        self._fixed_rates = {TIME: ONE, ROUGH: ROUGH, **self.white, **dict.fromkeys(self.white.values(), ROUGH)}

    def total(self, expr: Expr, rate: Rate, span: Span, when: Condition) -> Expr:
        """The differential of an expression, divided by dt."""
        rates = self._rates(reads(expr).direct, rate)
        slopes = gradient(expr, rates)
        terms = [slope * rates[symbol] for symbol, slope in slopes.items()]
        if self.white:
            random = {symbol: each for symbol, each in rates.items() if each.is_Symbol and each != ROUGH}
            for first in [symbol for symbol in slopes if symbol in random]:
                for second, curvature in gradient(slopes[first], random).items():
                    terms.append(HALF * curvature * self._covariation(random[first], random[second]))
            for operand in _kinks(expr):
                self.kinks += [(each, span, when) for each in self._rates(reads(operand).every, rate).values()]
        return sympy.Add(*terms)

    def _rates(self, symbols: tuple[Symbol, ...], rate: Rate) -> dict[Symbol, Expr]:
        rates = {
            symbol: self._fixed_rates[symbol] if symbol in self._fixed_rates else rate(symbol) for symbol in symbols
        }
        return {symbol: each for symbol, each in rates.items() if each is not ZERO}

    def _covariation(self, first: Symbol, second: Symbol) -> Expr:
        if first in self.covariation_rates or second in self.covariation_rates:
            return ZERO
        first, second = sorted((first, second), key=lambda symbol: symbol.name)
        symbol = sympy.Symbol(f"<cov({first.name.strip('<>')}, {second.name.strip('<>')})>")
        if symbol not in self.covariations:
            self.covariations[symbol] = Covariation(symbol, first, second)
            stand_in = sympy.Symbol(f"<der({symbol.name.strip('<>')})>")
            self.covariation_rates[stand_in] = symbol
            self._fixed_rates[symbol] = self._fixed_rates[stand_in] = stand_in
        return symbol


def _kinks(expr: Expr) -> list[Expr]:
    bending = RELATIONS | {"abs", "min", "max", "floor", "ceil"}
    return [part for part in subexpressions(expr) if operation_name(part) in bending]


def holds(expr: Expr, *names: str) -> bool:
    return any(operation_name(part) in names for part in subexpressions(expr))


class Expansion:
    """The equations over variables, their derivatives and white noises."""

    def __init__(self, flat: FlatModel, differentiator: Differentiator) -> None:
        self._differentiator = differentiator
        self.variables = {variable.symbol: variable for variable in flat.variables if variable.kind != "discrete"}
        """The unknowns, with one more for each derivative that is differentiated again."""
        self.derivatives: dict[Symbol, Symbol] = {}
        self.smooth: list[tuple[Expr, Expr, Equation]] = []
        """The operand and the value of each `der`: noise must not drive it."""
        self.equations: list[tuple[Equation, Expr, Expr]] = []
        """Each with its two sides written out."""
        self._pending = list(flat.equations)
        errors: list[Diagnostic] = []
        for equation in self._pending:
            try:
                self.equations.append((equation, *self._sides(equation)))
            except ModelError as error:
                errors += error.diagnostics
        if errors:
            raise ModelError(dict.fromkeys(errors))

    def _rate(self, symbol: Symbol) -> Expr:
        if symbol not in self.variables:
            return ZERO
        if symbol not in self.derivatives:
            self.derivatives[symbol] = derivative_of(symbol)
        return self.derivatives[symbol]

    def _velocity(self, symbol: Symbol, equation: Equation) -> Expr:
        """A variable that equals a derivative, which makes an equation of the second order two of the first."""
        if symbol not in self.variables:
            return ZERO
        velocity = sympy.Symbol(f"<der({display_name(symbol)}) #state>")
        if velocity not in self.variables:
            variable = self.variables[symbol]
            self.variables[velocity] = replace(variable, symbol=velocity, kind="var", unit=Unit(), doc="", guess=None)
            self._pending.append(replace(equation, left=self._rate(symbol), right=velocity, scope=variable.scope))
            self.smooth.append((symbol, self._rate(symbol), equation))
        return velocity

    def _without_der(self, expr: Expr, equation: Equation, *, nested: bool = False) -> Expr:
        def change(part: Expr) -> Expr | None:
            name = operation_name(part)
            if name not in ("der", "d"):
                return None
            _refuse_inner_differential(part, equation)
            operand = self._without_der(part.args[0], equation, nested=True)
            if name == "d":
                return rebuild(part, [operand])
            rate = (lambda symbol: self._velocity(symbol, equation)) if nested else self._rate
            value = self._differentiator.total(operand, rate, equation.span, of_scope(equation.scope))
            self.smooth.append((operand, value, equation))
            return value

        return transform(expr, change)

    def _sides(self, equation: Equation) -> tuple[Expr, Expr]:
        sides = (equation.left, equation.right)
        names = {operation_name(part) for part in subexpressions(*sides)}
        if "der" in names:
            sides = (self._without_der(sides[0], equation), self._without_der(sides[1], equation))
        if "d" in names or DT in reads(*sides).every:
            sides = (self._per_unit_time(sides[0], equation), self._per_unit_time(sides[1], equation))
        return sides

    def _per_unit_time(self, side: Expr, equation: Equation) -> Expr:
        values = {DT: ONE}

        def name_differential(part: Expr) -> Expr | None:
            if operation_name(part) != "d":
                return None
            _refuse_inner_differential(part, equation)
            symbol = sympy.Symbol(f"<differential {len(values)}>")
            values[symbol] = self._differentiator.total(
                part.args[0], self._rate, equation.span, of_scope(equation.scope)
            )
            return symbol

        named = transform(side, name_differential)
        form = split(named, values)
        if form is None or not is_zero(form.rest) or any(symbol in values for symbol in reads(named).switched):
            raise _not_linear(equation)
        return sympy.Add(*(coefficient * values[symbol] for symbol, coefficient in form.coefficients.items()))


def _refuse_inner_differential(call: Expr, equation: Equation) -> None:
    if holds(call.args[0], "d") or DT in reads(call.args[0]).every:
        raise _not_linear(equation)


def _not_linear(equation: Equation) -> ModelError:
    message = "a stochastic equation must be linear in `dt` and `d(...)`"
    advice = "give every term exactly one of them as a factor, as in `d(x) = a*dt + b*d(W)`"
    return ModelError([Diagnostic("E0401", message, equation.span, advice)])
