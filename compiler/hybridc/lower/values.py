"""From the solved system's expressions to CasADi's."""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, MutableMapping, Sequence
from functools import partial, reduce

from hybridc import algebra
from hybridc.algebra import RELATIONS, Expr, Symbol, operation_name
from hybridc.builtins import BUILTINS
from hybridc.diagnostics import Span
from hybridc.lower import symbolic as sx
from hybridc.lower.draws import Draws
from hybridc.lower.switches import Switches, Value, Variability, ZeroCrossing
from hybridc.lower.symbolic import SX
from hybridc.structure.calculus import subexpressions

_PLAIN: dict[str, Callable[..., SX]] = {
    **{
        name: (sx.unary if len(row.arguments) == 1 else sx.binary)(row.casadi)
        for name, row in BUILTINS.items()
        if row.casadi
    },
    **{name: sx.binary(name) for name in ("pow", "lt", "le", "eq", "and", "or")},
    "log10": lambda value: _log10(value),
    "not": sx.opposite,
    "min": sx.binary("fmin"),
    "max": sx.binary("fmax"),
    "isnan": sx.is_nan,
    "if": sx.pick,
}
_STAIRS = ("floor", "ceil")
_LONG_SUM = 16
_KINKS = ("abs", "min", "max")


class NotYetDefined(Exception):
    def __init__(self, symbol: Symbol) -> None:
        super().__init__(symbol)
        self.symbol = symbol


class Values:
    """Lowers expressions over the `known` symbols. With no `switches`, everything is live."""

    def __init__(
        self, known: MutableMapping[Symbol, Value], draws: Draws, span: Span, switches: Switches | None = None
    ) -> None:
        self.known, self.draws, self.switches, self.span = known, draws, switches, span
        self.modes: set[Symbol] = set()
        self.read: set[Symbol] = set()
        self.breaks: list[tuple[SX, Span]] = []
        """The values at whose levels something jumps, with where that is written."""
        self._late: list[tuple[ZeroCrossing, tuple[Expr, ...]]] = []
        self._lowered: dict[Expr, Value] = {algebra.NAN: Value(sx.NAN)}

    def __call__(self, expr: Expr, span: Span | None = None) -> SX:
        return self.value(expr, span).sx

    def value(self, expr: Expr, span: Span | None = None) -> Value:
        self.span = span or self.span
        found = self._lowered.get(expr)
        if found is None:
            found = self._lowered[expr] = self._lower(expr)
        return found

    def within(self, own: dict[Symbol, Value]) -> "Values":
        """For the inside of a loop, where some symbols have other values."""
        child = Values(ChainMap(own, self.known), self.draws, self.span, self.switches)
        child.modes, child.read, child.breaks, child._late = self.modes, self.read, self.breaks, self._late
        return child

    def asserted(self, condition: Expr, span: Span) -> SX:
        """A condition that only checks. It gets zero-crossing functions of its own, and makes nothing jump."""
        name = operation_name(condition)
        if name in ("and", "or", "not"):
            operands = [self.asserted(each, span) for each in condition.args]
            return _PLAIN[name](operands[0]) if name == "not" else reduce(_PLAIN[name], operands)
        if name in RELATIONS and condition.args[0] not in self.modes:
            return self._switch(name, [self.value(each, span) for each in condition.args], asserted=True).sx
        return self(condition, span)

    def close_loops(self) -> None:
        """Lower the zero-crossing functions that read symbols which were defined only later."""
        while self._late:
            crossing, operands = self._late.pop()
            crossing.left, crossing.right = (self.value(each, crossing.span) for each in (*operands, algebra.ZERO)[:2])
            self.breaks.append((crossing.value, crossing.span))

    def _lower(self, expr: Expr) -> Value:
        if expr.is_Symbol:
            return self._symbol(expr)
        if expr.is_Number:
            return Value(sx.constant(float(expr)) if expr.is_finite else sx.NAN)
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or expr.is_Pow:
            return self._product(expr.args if expr.is_Mul else [expr])
        name = expr.name
        if name == "eq" and self.switches and (test := self._mode_test(*expr.args)):
            return test
        if name in RELATIONS or name in _STAIRS:
            return self._step_function(name, expr.args)
        operands = [self.value(each) for each in expr.args]
        if name in _KINKS:
            return self._extreme(name, operands)
        values, variability = [each.sx for each in operands], max(each.variability for each in operands)
        if name == "select":
            self.breaks.append((values[0], self.span))
            return Value(_selected(values[0], values[1:]), variability)
        plain = reduce(_PLAIN[name], values) if name in ("and", "or") else _PLAIN[name](*values)
        if name == "atan2":
            return Value(sx.add(plain, self._half_turn(plain, *operands)), variability)
        if name == "atan":
            return Value(sx.add(plain, self._pole_passed(plain, expr.args[0])), variability)
        return Value(plain, variability)

    def _half_turn(self, angle: SX, y: Value, x: Value) -> SX:
        """What continues `atan2` past its leap, so that the step can be cut there."""
        if self.switches is None or y.variability != Variability.SMOOTH:
            self.breaks.append((y.sx, self.span))
            return sx.ZERO
        passed = sx.sub(sx.less(angle, sx.ZERO), self._switch("lt", [y, Value(sx.ZERO)]).sx)
        return sx.only_if(sx.less(x.sx, sx.ZERO), sx.mul(sx.constant(2 * math.pi), passed))

    def _pole_passed(self, angle: SX, argument: Expr) -> SX:
        """The same for `atan`. The sine of twice the angle goes smoothly through zero where the angle leaps."""
        causes = [self.value(each) for each in _causes_of_poles(argument)]
        ratio, zero = self.value(argument), Value(sx.ZERO)
        self.breaks += [(each.sx, self.span) for each in causes]
        if (
            self.switches is None
            or ratio.variability != Variability.SMOOTH
            or all(each.variability == Variability.PIECEWISE_CONSTANT for each in causes)
        ):
            return sx.ZERO
        wave = Value(_PLAIN["sin"](sx.add(angle, angle)), ratio.variability)
        rose = sx.both(self._switch("lt", [zero, wave]).sx, sx.less(ratio.sx, sx.constant(-1)))
        fell = sx.both(self._switch("lt", [wave, zero]).sx, sx.less(sx.ONE, ratio.sx))
        return sx.mul(sx.constant(math.pi), sx.sub(rose, fell))

    def _symbol(self, symbol: Symbol) -> Value:
        if symbol in self.known:
            self.read.add(symbol)
            return self.known[symbol]
        draw = self.draws.written.get(symbol)
        if draw is None:
            raise NotYetDefined(symbol)
        arguments = [self.value(each) for each in draw.arguments]
        return Value(
            self.draws.value(draw, [each.sx for each in arguments]), max(each.variability for each in arguments)
        )

    def _sum(self, expr: Expr) -> Value:
        # sympy spreads a factor over a sum, which makes a mean of many parts as many divisions.
        factor = expr.args[-1].as_coeff_Mul()[0]
        if len(expr.args) >= _LONG_SUM and factor.is_Rational and abs(factor) != 1:
            shared = [rest for own, rest in (term.as_coeff_Mul() for term in expr.args) if own == factor]
            if len(shared) >= _LONG_SUM:
                others = [term for term in expr.args if term.as_coeff_Mul()[0] != factor]
                return self._total(
                    [*map(self.value, others), self._product([factor], self._total(map(self.value, shared)))]
                )
        return self._total(map(self.value, expr.args))

    def _total(self, values: Iterable[Value]) -> Value:
        # What is piecewise constant comes first, so that it can be summed once for many steps.
        terms = sorted(values, key=lambda term: term.variability)
        return Value(sx.total(term.sx for term in terms), terms[-1].variability)

    def _product(self, factors: Sequence[Expr], *lowered: Value) -> Value:
        above, below, sign = list(lowered), [], 1
        for factor in factors:
            if factor.is_Rational:
                sign = -1 if factor.p < 0 else 1
                above.append(Value(sx.constant(float(abs(factor.p)))))
                below.append(Value(sx.constant(float(factor.q))))
            elif factor.is_Pow:
                base, exponent = self.value(factor.base), float(factor.exp)
                power = base.sx if abs(exponent) == 1 else _PLAIN["pow"](base.sx, sx.constant(abs(exponent)))
                (above if exponent > 0 else below).append(Value(power, base.variability))
            else:
                above.append(self.value(factor))
        numerator, denominator = (
            reduce(sx.mul, (each.sx for each in sorted(side, key=lambda each: each.variability)), sx.ONE)
            for side in (above, below)
        )
        quotient = sx.div(numerator, denominator)
        return Value(quotient if sign > 0 else sx.negative(quotient), max(each.variability for each in above + below))

    def _mode_test(self, left: Expr, right: Expr) -> Value | None:
        assert self.switches is not None
        if left not in self.modes or not right.is_Number:
            return None
        mode = self.known[left].sx
        test = (sx.symbol(), sx.equal(mode, self(right)))
        return Value(self.switches.mode_tests.setdefault((sx.identity(mode), int(right)), test)[0])

    def _step_function(self, name: str, operands: tuple[Expr, ...]) -> Value:
        try:
            return self._switch(name, [self.value(each) for each in operands])
        except NotYetDefined:
            if self.switches is None:
                raise
        crossing = self.switches.late_crossing(self.span, stair=name in _STAIRS)
        self._late.append((crossing, operands))
        frozen = _PLAIN[name](*(crossing.sign, sx.ZERO)[: len(operands)])
        return Value(self.switches.use(crossing, frozen, frozen))

    def _switch(self, name: str, operands: list[Value], *, asserted: bool = False) -> Value:
        left, right = (*operands, Value(sx.ZERO))[:2]
        if self.switches and name in RELATIONS and (cut := _side_to_split(left, right)):
            if name == "eq":
                orders = ([left, right], [right, left])
                return Value(sx.both(*(self._switch("le", each, asserted=asserted).sx for each in orders)))
            pairs = [[each, right] if cut is left else [left, each] for each in cut.branches]
            join = sx.both if cut.is_greatest == (cut is left) else sx.either
            return Value(reduce(join, [self._switch(name, pair, asserted=asserted).sx for pair in pairs]))
        live = _PLAIN[name](*(each.sx for each in operands))
        variability = max(left.variability, right.variability)
        if not asserted:
            self.breaks.append((sx.sub(left.sx, right.sx), self.span))
        if (
            self.switches is None
            or variability in (Variability.PIECEWISE_CONSTANT, Variability.INNER)
            or live.is_constant()
        ):
            return Value(live, variability if variability == Variability.INNER else Variability.PIECEWISE_CONSTANT)
        crossing, flipped = self.switches.crossing(left, right, self.span, stair=name in _STAIRS, asserted=asserted)
        frozen = _PLAIN[name](*((sx.ZERO, crossing.sign) if flipped else (crossing.sign, sx.ZERO))[: len(operands)])
        return Value(self.switches.use(crossing, frozen, live, holds_below=name in ("lt", "le") and not flipped))

    def _extreme(self, name: str, operands: list[Value]) -> Value:
        if name == "abs":
            result = self._kink(name, operands[0], Value(sx.ZERO))
            operands = [*operands, Value(sx.negative(operands[0].sx), result.variability)]
        else:
            result = reduce(partial(self._kink, name), sorted(operands, key=lambda each: each.variability))
        return (
            Value(result.sx, result.variability, tuple(operands), name != "min")
            if result.variability == Variability.NOISY
            else result
        )

    def _kink(self, name: str, left: Value, right: Value) -> Value:
        live = sx.absolute(left.sx) if name == "abs" else _PLAIN[name](left.sx, right.sx)
        variability = max(left.variability, right.variability)
        if self.switches is None or variability != Variability.SMOOTH:
            return Value(live, variability)
        crossing, flipped = self.switches.crossing(left, right, self.span, stair=False, asserted=False)
        lower, higher = (sx.negative(left.sx), left.sx) if name == "abs" else (left.sx, right.sx)
        lower, higher = (higher, lower) if name == "max" else (lower, higher)
        below, above = (sx.less(sx.ZERO, crossing.sign), sx.less(crossing.sign, sx.ZERO))[:: 1 if flipped else -1]
        # On the level the two may differ by a little, and the plain value keeps `max(x, 0)` from going negative.
        frozen = sx.pick(below, lower, sx.pick(above, higher, live))
        return Value(self.switches.use(crossing, frozen, live, kink=True), variability)


def _side_to_split(left: Value, right: Value) -> Value | None:
    """The bridge sees only one branch of a noisy extreme, and none where that lies flat, so each is compared by itself.

    Where both sides are extremes of several noisy values, that would make too many pairs."""
    if all(sum(each.variability == Variability.NOISY for each in side.branches) > 1 for side in (left, right)):
        return None
    return left if left.branches else right if right.branches else None


def _causes_of_poles(expr: Expr) -> list[Expr]:
    """Its divisors, and the arguments of its sensitivities."""
    parts = subexpressions(expr)
    return [each.args[0] for each in parts if (each.is_Pow and each.exp < 0) or operation_name(each) == "tan"]


def _log10(value: SX) -> SX:
    """Exact at the powers of ten, where `floor` of it would otherwise be one too low."""
    plain = sx.div(_PLAIN["log"](value), _PLAIN["log"](sx.constant(10)))
    whole = _PLAIN["floor"](sx.add(plain, sx.constant(0.5)))
    return sx.add(
        plain, sx.only_if(sx.less(sx.absolute(sx.sub(whole, plain)), sx.constant(4e-15)), _rest(whole, plain))
    )


def _rest(whole: SX, plain: SX) -> SX:
    """`whole - plain` where that is tiny, with no derivative."""
    scale = sx.constant(2.0**110)
    return sx.div(_PLAIN["floor"](sx.mul(sx.sub(whole, plain), scale)), scale)


def _selected(index: SX, choices: list[SX]) -> SX:
    chosen = sx.NAN
    for position, choice in enumerate(choices, 1):
        chosen = sx.pick(sx.equal(index, sx.constant(position)), choice, chosen)
    return chosen
