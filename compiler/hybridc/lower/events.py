"""Events, with their conditions, rates, timers and actions, and what entering a mode sets."""

from dataclasses import dataclass, field

from hybridc.algebra import Expr, Symbol, never_negative
from hybridc.diagnostics import Span
from hybridc.flatten import model
from hybridc.lower import symbolic as sx
from hybridc.lower.blocks import UpdateBlock
from hybridc.lower.build import Build
from hybridc.lower.memory import Kind, State
from hybridc.lower.switches import Value, Variability
from hybridc.lower.symbolic import SX
from hybridc.structure.blocks import reachable
from hybridc.structure.names import display_name


@dataclass(eq=False)
class Event:
    """`trigger` completes one of the runtime's TRIGGER_ names, and `index` is that of its rate, timer or signal."""

    written: model.Event
    trigger: str
    index: int
    active: SX
    condition: SX
    action: int
    diagnostic: int
    once_a_step: bool = False
    reflects: bool = False
    clearance: int = -1
    """If it may be deferred: the block that says whether nothing else would follow within the step."""

    @property
    def modes(self) -> tuple[int, ...]:
        """Those in which it is active, if it belongs to a mode set."""
        return self.written.scope.modes if self.written.scope else ()

    def restarts(self, other: "Event") -> bool:
        """Whether firing it must start the condition or the timer of another event of its mode set afresh."""
        if not self.written.targets:
            return False
        is_left = not {*self.modes}.isdisjoint(other.modes)
        is_entered = any(each.mode in other.modes for each in self.written.targets)
        if other.trigger == "TIMER":
            return is_entered or (is_left and (other is not self or other.is_periodic))
        # A transition that was not active has not fired since its condition was last false.
        return other.trigger == "WHEN" and is_entered and (is_left or not other.written.targets)

    @property
    def is_periodic(self) -> bool:
        return isinstance(self.written.trigger, model.Timer) and self.written.trigger.period is not None


@dataclass(frozen=True)
class Rate:
    value: Value
    """Zero where its event is not active."""
    intensity: SX
    """The same, but NaN where it is negative and changes only at jumps, so that the hazard shows the fault."""
    written: Expr
    span: Span


@dataclass(frozen=True)
class Timer:
    event: int
    arm: int
    span: Span
    first: SX
    slots: list[SX] = field(default_factory=lambda: [sx.symbol() for _ in ("first", "period", "count")])


class Events:
    def __init__(self, build: Build) -> None:
        self._build = build
        self.stop = build.memory.reserve(1, Kind.FLAG)
        self.signals = build.memory.reserve(len(build.flat.signals), Kind.FLAG)
        self.timers: list[Timer] = []
        self.rates: list[Rate] = []
        self.all: list[Event] = []
        for event in build.flat.events:
            self.all.append(self._lower(event))
        self._listeners: dict[int, list[Event]] = {}
        for each in self.all:
            if each.trigger == "SIGNAL":
                self._listeners.setdefault(each.index, []).append(each)
        self.hazard: State | None = None
        if self.rates:
            in_order = sorted(self.rates, key=lambda rate: rate.value.variability)
            self.hazard = build.memory.new_state(drift=sx.total(rate.intensity for rate in in_order))
        self.entries = self._lower_entries()

    def set_off_by(self, event: Event) -> list[Event]:
        """The event, and all that its signals may fire in turn."""
        return reachable([event], self.listeners)

    def listeners(self, event: Event) -> list[Event]:
        signals = dict.fromkeys(each.signal for each in event.written.emissions)
        return [listener for signal in signals for listener in self._listeners.get(signal, ())]

    def note_times_of_entry(self) -> None:
        """Once all is lowered, since few modes have a time of entry that anything reads."""
        build = self._build
        for event in self.all:
            if event.written.targets and event.written.scope:
                entered = build.flat.mode_sets[event.written.scope.mode_set].entered
                if entered in build.values.read:
                    build.blocks.all[event.action].set(build.given[entered].sx, build.time)

    def add_timer(self, event: int, first: SX, period: SX | None, span: Span) -> int:
        build, block = self._build, UpdateBlock()
        timer = Timer(event, build.blocks.add(block), span, first)
        if period is not None:
            diagnostic = build.diagnostics.add(
                "the period of `every` is not positive", span, "E0513", "give it a positive time"
            )
            block.require(sx.less(sx.ZERO, period), diagnostic)
        message = "this time is negative, or not a number"
        diagnostic = build.diagnostics.add(message, span, "E0513", "if it is drawn, cut it off with `max(..., 0)`")
        block.require(sx.at_most(sx.ZERO, first), diagnostic)
        starts = (sx.add(build.time, first), sx.ZERO if period is None else period, sx.ZERO)
        for slot, value in zip(timer.slots, starts, strict=True):
            block.set(slot, value)
        self.timers.append(timer)
        return len(self.timers) - 1

    def _lower(self, event: model.Event) -> Event:
        build, trigger = self._build, event.trigger
        values, active, action = build.values, build.in_scope(event.scope), self._action(event)
        condition, index = sx.ONE, -1
        if isinstance(trigger, model.When):
            kind, condition = "WHEN", values(trigger.condition, event.span)
        elif isinstance(trigger, model.AtRate):
            kind, index, rate = "RATE", len(self.rates), values.value(trigger.rate, event.span)
            is_checked = rate.variability == Variability.PIECEWISE_CONSTANT and not never_negative(trigger.rate)
            intensity = sx.pick(sx.less(rate.sx, sx.ZERO), sx.NAN, rate.sx) if is_checked else rate.sx
            value = Value(sx.only_if(active, rate.sx), rate.variability)
            self.rates.append(Rate(value, sx.only_if(active, intensity), trigger.rate, event.span))
            action.rates.append(rate.sx)
        elif isinstance(trigger, model.Timer):
            period = None if trigger.period is None else values(trigger.period, event.span)
            kind, index = "TIMER", self.add_timer(len(self.all), values(trigger.first, event.span), period, event.span)
        else:
            kind, index = "SIGNAL", trigger.signal
        diagnostic = build.diagnostics.add(f"the event `{event.label}` takes part", event.span)
        return Event(event, kind, index, active, condition, build.blocks.add(action), diagnostic)

    def _action(self, event: model.Event) -> UpdateBlock:
        build, block = self._build, UpdateBlock()
        values, slots = build.values, build.memory.symbols
        for check in event.checks:
            diagnostic = build.diagnostics.add(
                check.message, check.span, "E0514", "guard the action with `if`, or change it"
            )
            block.require(values.asserted(check.condition, check.span), diagnostic)
        updates: dict[Symbol, tuple[SX, model.Update]] = {}
        for update in event.updates:
            stored, sign = build.system.stores[update.target]
            value = values(update.value if sign > 0 else -update.value, update.span)
            before = updates[stored][0] if stored in updates else build.stored[stored]
            updates[stored] = (sx.pick(values(update.condition), value, before), update)
        for stored, (value, update) in updates.items():
            subject = f"the new value of `{display_name(update.target)}`"
            block.set(build.stored[stored], value, build.diagnostics.bad_value(subject, update.span))
        for signal in dict.fromkeys(each.signal for each in event.emissions):
            count = sx.total(values(each.condition) for each in event.emissions if each.signal == signal)
            block.set(slots[self.signals + signal], count)
        if not (stops := values(event.stops)).is_zero():
            block.set(slots[self.stop], stops)
        if event.targets and event.scope:
            mode_set = build.flat.mode_sets[event.scope.mode_set]
            weights = [values(choice.weight, event.span) for choice in event.targets]
            mode = build.draws.choice([choice.mode for choice in event.targets], weights, event.span)
            block.set(build.given[mode_set.symbol].sx, mode)
        return block

    def _lower_entries(self) -> dict[tuple[int, int], int]:
        build = self._build
        entries: dict[tuple[int, int], int] = {}
        for entry in build.system.entries:
            key = (entry.mode_set, entry.mode)
            if key not in entries:
                entries[key] = build.blocks.add(UpdateBlock())
            diagnostic = build.diagnostics.bad_value(
                f"the value of `{display_name(entry.symbol)}` on entry", entry.span
            )
            build.blocks.all[entries[key]].set(
                build.stored[entry.symbol], build.values(entry.value, entry.span), diagnostic
            )
        return entries
