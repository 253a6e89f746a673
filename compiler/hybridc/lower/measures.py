"""The statistics of a path, and the measures built from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hybridc import abi
from hybridc.algebra import ONE, TRUTHS, ZERO, Expr, Symbol, operation_name
from hybridc.diagnostics import Span
from hybridc.flatten.model import Statistic
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Events
from hybridc.lower.memory import Kind, State
from hybridc.lower.switches import Value
from hybridc.lower.symbolic import SX

FOLLOWED_VALUE = "the value that this measure follows"

# The runtime takes a sample within half this margin of its time.
_SAME_TIME = 1 + 2 * abi.CONSTANTS["SAME_CROSSING"]


@dataclass(eq=False)
class RunningMaximum:
    """A minimum is the maximum of its operand's negative."""

    value: SX
    span: Span
    slot: SX = field(default_factory=sx.symbol)


@dataclass(eq=False)
class Sighting:
    """A condition of `ever` or `first_time`."""

    condition: SX
    seen: SX = field(default_factory=sx.symbol)
    time: SX | None = None


class Measures:
    def __init__(self, build: Build, events: Events) -> None:
        self._build, self._events = build, events
        self.maxima: list[RunningMaximum] = []
        self.sightings: dict[Expr, Sighting] = {}
        self.moving_maxima: list[RunningMaximum] = []
        """Those that change between jumps, once that is known."""
        self.sampled: list[SX] = []
        self.integrands: list[tuple[SX, Span]] = []
        self.integrals: list[State] = []
        """Their states, which stand together."""
        for statistic in build.flat.statistics:
            build.values.known[statistic.symbol] = Value(self._lower(statistic))
        self.seen = build.memory.place([each.seen for each in self.sightings.values()], Kind.FLAG)
        self.values = [build.values(measure.value, measure.span) for measure in build.flat.measures]

    def write_blocks(self) -> None:
        """Once the maxima and conditions have their final form."""
        build, moving = self._build, set(self.moving_maxima)
        for maximum in self.maxima:
            build.blocks["start"].set(maximum.slot, sx.negative(sx.INFINITY))
            raised = sx.pick(sx.less(maximum.slot, maximum.value), maximum.value, maximum.slot)
            build.blocks["observe"].set(maximum.slot, raised)
            if maximum in moving:
                build.blocks["maxima"].set(maximum.slot, raised)
            else:
                build.blocks["observe"].set(
                    None, maximum.value, build.diagnostics.not_finite(FOLLOWED_VALUE, maximum.span)
                )
        for each in self.sightings.values():
            build.blocks["observe"].set(each.seen, sx.either(each.seen, each.condition))
            if each.time is not None:
                build.blocks["observe"].set(each.time, sx.pick(each.seen, each.time, build.time))

    def _lower(self, statistic: Statistic) -> SX:
        build, kind = self._build, statistic.kind
        operand = build.values(statistic.operand, statistic.span)
        if kind in ("integral", "average"):
            self.integrands.append((operand, statistic.span))
            diagnostic = build.diagnostics.add("this integral takes part", statistic.span)
            self.integrals.append(build.memory.new_state(diagnostic, operand, is_observer=True))
            integral = self.integrals[-1].symbol
            if kind == "integral":
                return integral
            return sx.pick(sx.less(sx.ZERO, build.time), sx.div(integral, build.time), operand)
        if kind in ("maximum", "minimum"):
            self.maxima.append(RunningMaximum(operand if kind == "maximum" else sx.negative(operand), statistic.span))
            return self.maxima[-1].slot if kind == "maximum" else sx.sub(sx.ZERO, self.maxima[-1].slot)
        if kind in ("ever", "first_time"):
            sighting = self.sightings.setdefault(statistic.operand, Sighting(operand))
            if kind == "ever":
                return sighting.seen
            sighting.time = build.memory.new(Kind.VALUE) if sighting.time is None else sighting.time
            return sx.pick(sighting.seen, sighting.time, build.time)
        if kind == "value_at":
            return self._value_at(operand, statistic)
        assert kind == "final", kind
        return operand

    def _value_at(self, operand: SX, statistic: Statistic) -> SX:
        build = self._build
        time, held = build.values(statistic.time), build.memory.new(Kind.VALUE)
        self._events.add_timer(-1, time, None, statistic.span)
        taken, has_come = build.memory.new(Kind.FLAG), sx.at_most(time, sx.mul(build.time, sx.constant(_SAME_TIME)))
        build.blocks["sample"].set(held, sx.pick(taken, held, operand))
        build.blocks["sample"].set(taken, sx.either(taken, has_come))
        self.sampled.append(operand)
        return sx.pick(sx.either(taken, build.memory.symbols[self._events.stop]), held, sx.NAN)


def is_indicator(value: Expr, statistics: Mapping[Symbol, Statistic]) -> bool:
    """Whether the form of an expression makes it 0 or 1."""
    if value in statistics:
        statistic = statistics[value]
        keeps_values = statistic.kind in ("final", "value_at", "maximum", "minimum")
        return statistic.kind == "ever" or (keeps_values and is_indicator(statistic.operand, statistics))
    name = operation_name(value)
    if name in TRUTHS or value in (ZERO, ONE):
        return True
    if value.is_Add:
        return len(value.args) == 2 and value.args[0] == ONE and is_indicator(-value.args[1], statistics)
    operands = value.args[1:] if name == "if" else value.args if value.is_Mul or name in ("min", "max") else ()
    return bool(operands) and all(is_indicator(each, statistics) for each in operands)
