"""A solved system as plain CasADi expressions, for tools that do their own stepping."""

from collections.abc import Callable, Mapping, Sequence

from hybridc import algebra
from hybridc.algebra import Expr, Symbol
from hybridc.diagnostics import HybridError, ModelError
from hybridc.flatten.model import FlatModel
from hybridc.lower import symbolic as sx
from hybridc.lower.diagnostics import RuntimeDiagnostics
from hybridc.lower.draws import Draws
from hybridc.lower.noise import Noise
from hybridc.lower.steps import lower_steps
from hybridc.lower.switches import Value
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.structure.system import SolvedSystem


def parameter_values(flat: FlatModel, given: Mapping[str, SX], draws: Draws) -> Values:
    """Every parameter, from those that are given and the model's own expressions. One with no value is NaN."""
    values = Values({}, draws, flat.span)
    for each in flat.parameters:
        own = algebra.NAN if each.value is None else each.value
        values.known[each.symbol] = Value(given[each.symbol.name] if each.symbol.name in given else values(own))
    return values


class Plain:
    """`jumping` holds the discretes and then the times of entry. Each series has a value, a slope and an origin."""

    def __init__(self, system: SolvedSystem, kind: type[Values] = Values) -> None:
        flat = system.flat
        self.system, self.draws = system, Draws(flat.draws, RuntimeDiagnostics())
        self._known: dict[Symbol, Value] = {}
        (self.time,) = self._symbols([algebra.TIME])
        self.parameters = self._symbols([each.symbol for each in flat.parameters])
        self.modes = self._symbols([each.symbol for each in flat.mode_sets])
        entered = self._symbols([each.entered for each in flat.mode_sets])
        self.series = self._symbols([part for each in flat.series for part in (each.value, each.slope, each.origin)])
        self.given = dict(self._known)
        self.discretes = [each.symbol for each in flat.variables if each.kind == "discrete"]
        self.jumping = self._symbols(self.discretes) + entered
        self.states = self._symbols([each.stored for each in system.states])
        self._symbols([*system.white, *(each.symbol for each in system.covariations)])
        self.values = kind(self._known, self.draws, flat.span)
        try:
            self.loops = lower_steps(system.steps, self.values)
        except ModelError:
            raise HybridError("a condition that depends on its own outcome has no form in CasADi") from None
        noise = Noise(system, self.values, self.states)
        self._silence = noise.meanings
        self.drift = self.lowered([each.derivative for each in system.states])
        self.diffusion = noise.rows

    def lowered(self, exprs: Sequence[Expr]) -> list[SX]:
        return self.silent([self.values(each) for each in exprs])

    def silent(self, values: Sequence[SX]) -> list[SX]:
        return sx.substituted(values, self._silence)

    def _symbols(self, symbols: Sequence[Symbol]) -> list[SX]:
        made = [sx.symbol(each.name) for each in symbols]
        self._known |= {each: Value(held) for each, held in zip(symbols, made, strict=True)}
        return made


def advanced(
    flow: Callable[[SX, SX], tuple[SX, SX]],
    diffusion_increment: Callable[[SX, SX], SX] | None,
    time: SX,
    states: SX,
    step: SX,
) -> tuple[SX, SX]:
    """The states after a step, and the integrals over it. `flow` gives the drift and the integrands.

    Without noise it is one step of the classical Runge-Kutta method. The noise comes between two half steps, which
    has weak order 2 if it is additive. The ends are sampled just inside, so a switch there belongs to the next step.
    """
    if diffusion_increment:
        middle, first = advanced(flow, None, time, states, step / 2)
        end, second = advanced(
            flow, None, time + step / 2, middle + diffusion_increment(time + step / 2, middle), step / 2
        )
        return end, first + second
    slope, change, integrals = 0, 0, 0
    for node, weight in ((0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1, 1 / 6)):
        slope, integrands = flow(time + min(max(node, 1e-9), 1 - 1e-9) * step, states + node * step * slope)
        change, integrals = change + weight * step * slope, integrals + weight * step * integrands
    return states + change, integrals
