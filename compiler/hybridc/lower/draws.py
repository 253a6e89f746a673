"""Random draws, as functions of the few kinds that the runtime makes.

A draw that is a smooth function of a standard one has a derivative along the path. For the others the parameters
change the odds and not the value, so they carry the slopes of their log-likelihood.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from hybridc.diagnostics import Span
from hybridc.flatten import model
from hybridc.lower import symbolic as sx
from hybridc.lower.diagnostics import RuntimeDiagnostics
from hybridc.lower.symbolic import SX

_log, _exp, _power = sx.unary("log"), sx.unary("exp"), sx.binary("pow")
_NEEDS = {
    "Normal": "a deviation that is not negative",
    "LogNormal": "a deviation that is not negative",
    "Uniform": "a lower end that is not above the upper one",
    "Exponential": "a mean that is not negative",
    "Poisson": "a mean that is not negative",
    "Weibull": "a positive shape and a scale that is not negative",
    "Gamma": "a positive shape and a scale that is not negative",
    "Beta": "two positive shapes",
    "Bernoulli": "a probability from 0 to 1",
    "choose": "weights that are not negative, and not all zero",
}


@dataclass(eq=False)
class Draw:
    """`kind` completes one of the runtime's DRAW_ names. `checked` holds what must be finite once it is drawn."""

    kind: str
    position: int
    arguments: list[SX]
    symbol: SX = field(default_factory=sx.symbol)
    slopes: list[SX] = field(default_factory=list)
    checked: list[SX] = field(default_factory=list)
    diagnostic: int = -1


class Draws:
    def __init__(self, written: Iterable[model.Draw], diagnostics: RuntimeDiagnostics) -> None:
        self.written = {draw.symbol: draw for draw in written}
        self.made: dict[int, Draw] = {}
        self._diagnostics = diagnostics

    def value(self, draw: model.Draw, arguments: list[SX]) -> SX:
        """NaN where the arguments are out of range."""
        first, last = arguments[0], arguments[-1]
        valid = sx.at_most(sx.ZERO, last)
        match draw.distribution:
            case "Normal" | "LogNormal":
                value = sx.add(first, sx.mul(last, self._make("NORMAL").symbol))
                value = _exp(value) if draw.distribution == "LogNormal" else value
            case "Uniform":
                value = sx.add(first, sx.mul(sx.sub(last, first), self.uniform()))
                valid = sx.at_most(first, last)
            case "Exponential":
                value = sx.mul(first, self._exponential())
            case "Weibull":
                value = sx.mul(last, _power(self._exponential(), sx.div(sx.ONE, first)))
                valid = sx.both(valid, sx.less(sx.ZERO, first))
            case "Gamma":
                value = sx.mul(last, _exp(self._log_gamma(first)))
            case "Beta":
                value = sx.div(sx.ONE, sx.add(sx.ONE, _exp(sx.sub(self._log_gamma(last), self._log_gamma(first)))))
            case "Poisson":
                made = self._make("POISSON", first)
                value = made.symbol
                made.slopes = [sx.sub(sx.only_if(value, sx.div(value, first)), sx.ONE)]
            case _:
                value = self._choice([sx.sub(sx.ONE, first), first])
        return self._checked(sx.pick(valid, value, sx.NAN), draw.distribution, draw.span)

    def choice(self, outcomes: Sequence[int], weights: Sequence[SX], span: Span) -> SX:
        if len(outcomes) == 1 and weights[0].is_one():
            return sx.constant(outcomes[0])
        position = self._checked(self._choice(weights), "choose", span)
        chosen = sx.NAN
        for index, outcome in enumerate(outcomes):
            chosen = sx.pick(sx.equal(position, sx.constant(index)), sx.constant(outcome), chosen)
        return chosen

    def uniform(self) -> SX:
        return self._make("UNIFORM").symbol

    def needed(self, values: Sequence[SX]) -> list[tuple[int, Draw]]:
        """The draws that the values read, each with its stage, in an order in which they can be made."""
        stages: dict[Draw, int] = {}
        inputs: dict[Draw, list[Draw]] = {}
        pending = self._read_by(values)
        while pending:
            if (draw := pending.pop()) not in inputs:
                inputs[draw] = self._read_by(draw.arguments)
                pending += inputs[draw]
        for draw in sorted(inputs, key=lambda draw: draw.position):
            stages[draw] = 1 + max((stages[each] for each in inputs[draw]), default=0) if draw.arguments else 0
        return sorted(((stage, draw) for draw, stage in stages.items()), key=lambda each: each[0])

    def _read_by(self, values: Sequence[SX]) -> list[Draw]:
        return [self.made[key] for key in sx.symbols_in(values) if key in self.made] if values and self.made else []

    def _make(self, kind: str, *arguments: SX) -> Draw:
        draw = Draw(kind, len(self.made), list(arguments))
        self.made[sx.identity(draw.symbol)] = draw
        return draw

    def _checked(self, value: SX, distribution: str, span: Span) -> SX:
        latest = next(reversed(self.made.values()))
        latest.checked = [value]
        advice = f"it needs finite arguments, and {_NEEDS[distribution]}"
        latest.diagnostic = self._diagnostics.add(
            f"`{distribution}` cannot draw with these arguments", span, "E0509", advice
        )
        return value

    def _exponential(self) -> SX:
        return sx.negative(_log(self.uniform()))

    def _log_gamma(self, shape: SX) -> SX:
        draw = self._make("LOG_GAMMA", shape)
        draw.slopes = [draw.symbol - _digamma(shape)]
        return draw.symbol

    def _choice(self, weights: Sequence[SX]) -> SX:
        draw = self._make("CHOICE", *weights)
        common = sx.div(sx.ONE, sx.total(weights))
        draw.slopes = [
            sx.sub(sx.only_if(sx.equal(draw.symbol, sx.constant(index)), sx.div(sx.ONE, weight)), common)
            for index, weight in enumerate(weights)
        ]
        return draw.symbol


def _digamma(value: SX) -> SX:
    """By the recurrence, and then the asymptotic series: good to about 1e-9."""
    shifted = value + 6
    square = 1 / shifted**2
    series = _log(shifted) - 0.5 / shifted - square * (1 / 12 - square * (1 / 120 - square / 252))
    return series - sx.total(1 / (value + step) for step in range(6))
