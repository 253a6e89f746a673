"""Finds the transitions that reach the rest of a noisy model through the drift alone.

Their guards can share one watched function for each mode set, and in a large model they are made inside a step without
cutting it: see the runtime's events/deferred.h.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import casadi

from hybridc import abi
from hybridc.lower import symbolic as sx
from hybridc.lower.blocks import UpdateBlock
from hybridc.lower.build import Build
from hybridc.lower.events import Event, Events
from hybridc.lower.measures import Measures
from hybridc.lower.noise import diffusion_coefficient, mixtures
from hybridc.lower.symbolic import SX
from hybridc.lower.watch import Watch, Watched

# With fewer such guards, cutting a step costs no more than deferring.
_FEWEST_DEFERRED = 8
# After a deferred transition, a guard must be twice the bridge's reach from its level.
_CLEAR_VARIANCES = 4 * abi.CONSTANTS["BRIDGE_REACH"]


@dataclass
class Deferral:
    switches: dict[Watched, tuple[int, list[int]]] = field(default_factory=dict)
    """For each guard that may be deferred: the slot of its mode set, and its event in each mode, or -1."""
    written: list[SX] = field(default_factory=list)
    """What those events set, and the tests of their modes."""
    stand_ins: dict[Watched, Watched | None] = field(default_factory=dict)
    """See `Watch.add_observers`."""


@dataclass(frozen=True)
class _Transition:
    number: int
    event: Event
    guard: Watched
    written: list[SX]
    clearance: SX


def defer_transitions(build: Build, events: Events, watch: Watch, others: Sequence[SX]) -> Deferral:
    """Merge guards, and put those of the dynamics in their order: the noisy ones first, by the noises that drive them.

    `others` is everything of the dynamics besides the drift and the conditions that such a transition must leave alone.
    """
    by_set: dict[int, list[tuple[int, Event]]] = {}
    for number, event in enumerate(events.all):
        if event.written.scope:
            by_set.setdefault(event.written.scope.mode_set, []).append((number, event))
    finder, deferral = _Finder(build, events, watch, others), Deferral()
    groups = [(key, group) for key, members in by_set.items() for group in _exclusive(finder.transitions(key, members))]
    for key, group in groups:
        mode_set, guard = build.flat.mode_sets[key], _merged(group, len(build.flat.mode_sets[key].modes))
        deferral.stand_ins |= {each.guard: guard for each in group}
        if len(groups) < _FEWEST_DEFERRED:
            continue
        fired = {mode: each.number for each in group for mode in each.event.modes}
        slot = build.memory.slot(build.given[mode_set.symbol].sx)
        deferral.switches[guard] = slot, [fired.get(mode, -1) for mode in range(len(mode_set.modes))]
        for each in group:
            deferral.written += each.written
            each.event.clearance = build.blocks.add(UpdateBlock([None], [each.clearance], [-1]))

    deferral.written = list({sx.identity(each): each for each in deferral.written}.values())
    guards = list(dict.fromkeys(deferral.stand_ins.get(each) or each for each in watch.dynamic))
    noisy = [each for each in guards if each.diffusion]
    order = dict(zip(noisy, mixtures([each.diffusion for each in noisy]), strict=True))
    watch.dynamic = sorted(noisy, key=order.__getitem__) + [each for each in guards if not each.diffusion]
    if deferral.switches:
        deferral.stand_ins = dict.fromkeys(deferral.stand_ins)
    return deferral


def observed_switches(build: Build, watch: Watch, measures: Measures, deferral: Deferral) -> int:
    """See the field of that name in the runtime's model.h."""
    if not deferral.switches:
        return 0
    maxima = [maximum.value for maximum in measures.maxima]
    seen = [*maxima, *watch.assertions, *(each.condition for each in measures.sightings.values())]
    seen = [value for value, reads in zip(seen, sx.depends_on(seen, deferral.written), strict=True) if reads]
    between = [
        *(value for each in watch.observing for value in (each.value, each.active)),
        *watch.sampled(measures.sampled),
    ]
    if any(sx.depends_on(between, deferral.written)):
        return 2
    is_mixed = any(sx.depends_on(seen, [*build.moving, *(each.crossing.sign for each in watch.observing)]))
    return 0 if not seen else 2 if is_mixed or any(sx.depends_on(maxima, [build.time])) else 1


class _Finder:
    def __init__(self, build: Build, events: Events, watch: Watch, others: Sequence[SX]) -> None:
        self._build, self._events, self._watch = build, events, watch
        self._guards = {each.crossing: each for each in watch.dynamic}
        self._heeded = sx.symbols_in(
            [*others, *(each.value for each in watch.dynamic), *(each.condition for each in events.all)]
        )
        self._continuous = sx.symbols_in([*build.memory.state_symbols, *build.memory.roots])
        # Resolving them one by one would take time in proportion to the model for each.
        values = [list(build.blocks.all[each.action].values) for each in events.all]
        self._firsts = [timer.first for timer in events.timers]
        if any(each.diffusion for each in watch.dynamic):
            sx.rewrite([*values, self._firsts], watch.sampled)
        self._action_values = dict(zip(events.all, values, strict=True))

    def transitions(self, key: int, members: list[tuple[int, Event]]) -> list[_Transition]:
        guards = {event: self._own_guard(event) for _, event in members if event.trigger == "WHEN"}
        simple = {event: guard for event, guard in guards.items() if guard}
        found = []
        for number, event in members:
            targets = event.written.targets
            if event not in simple or len(targets) != 1 or (target := targets[0].mode) in event.modes:
                continue
            following = [each for _, each in members if target in each.modes]
            written = self._written(key, event, target)
            if written is None or any(each in guards and each not in simple for each in following):
                continue
            firsts = [self._firsts[each.index] for each in following if each.trigger == "TIMER"]
            unknown = self._continuous | sx.symbols_in(written) | self._build.draws.made.keys() if firsts else set()
            if unknown.isdisjoint(sx.symbols_in(firsts)):
                clearance = self._clearance([simple[each] for each in following if each in simple], firsts)
                found.append(_Transition(number, event, simple[event], written, clearance))
        return found

    def _own_guard(self, event: Event) -> Watched | None:
        """The noisy guard that alone fires the event by turning negative, and that nothing else reads."""
        use = self._watch.sole_uses[event]
        found = self._guards.get(use.crossing) if use and use.holds_below else None
        return found if found and found.diffusion and not found.feeds and len(found.readers) == 1 else None

    def _written(self, key: int, event: Event, target: int) -> list[SX] | None:
        """What the event sets, or None if that can matter to the dynamics other than through the drift."""
        build, action = self._build, self._build.blocks.all[event.action]
        mode = sx.identity(build.given[build.flat.mode_sets[key].symbol].sx)
        tests = (build.switches.mode_tests.get((mode, position)) for position in (target, *event.modes))
        written = [each for each in action.targets if each is not None] + [test[0] for test in tests if test]
        keys = sx.symbols_in(written)
        is_discrete = self._continuous.isdisjoint(keys | sx.symbols_in(self._action_values[event]))
        is_quiet = (
            not event.written.emissions and event.written.stops == 0 and (key, target) not in self._events.entries
        )
        return written if is_discrete and is_quiet and self._heeded.isdisjoint(keys) else None

    def _clearance(self, guards: list[Watched], firsts: list[SX]) -> SX:
        step, clear = self._build.step, sx.ONE
        for guard in guards:
            size = diffusion_coefficient(guard.diffusion)
            reach = sx.mul(sx.mul(sx.constant(_CLEAR_VARIANCES), step), sx.mul(size, size))
            clear = sx.both(clear, sx.less(reach, sx.mul(guard.value, sx.absolute(guard.value))))
        for first in firsts:
            clear = sx.both(clear, sx.less(step, first))
        return clear


def _exclusive(transitions: list[_Transition]) -> list[list[_Transition]]:
    """Groups that are never active together, and whose guards have one diffusion but for its sign."""
    groups: list[list[_Transition]] = []
    for each in transitions:
        fitting = (
            group
            for group in groups
            if _is_alike(group[0].guard, each.guard)
            and all({*other.event.modes}.isdisjoint(each.event.modes) for other in group)
        )
        if group := next(fitting, None):
            group.append(each)
        else:
            groups.append([each])
    return groups


def _is_alike(first: Watched, second: Watched) -> bool:
    if len(first.diffusion) != 1 or first.diffusion.keys() != second.diffusion.keys():
        return False
    (own,), (other,) = first.diffusion.values(), second.diffusion.values()
    return any(casadi.is_equal(each, other, 8) for each in (own, sx.negative(own)))


def _merged(group: list[_Transition], mode_count: int) -> Watched:
    """One guard for both ends of a relay halves the work on guards, which is much of a fleet's."""
    first = group[0].guard
    if len(group) == 1:
        return first
    ((noise, size),) = first.diffusion.items()
    merged = replace(first, crossing=replace(first.crossing, sign=sx.symbol()), variance=sx.mul(size, size))
    for each in group[1:]:
        merged.value = sx.pick(each.event.active, each.guard.value, merged.value)
        size = sx.pick(each.event.active, each.guard.diffusion[noise], size)
    merged.diffusion = {noise: size}
    is_always = sum(len(each.event.modes) for each in group) == mode_count
    merged.readers = [sx.ONE] if is_always else [each.event.active for each in group]
    for each in group:
        each.event.condition = casadi.substitute(each.event.condition, each.guard.crossing.sign, merged.crossing.sign)
    return merged
