"""Adds the derivatives of a path with respect to parameters.

Each slot that a parameter reaches gets a sensitivity, which the flow and the update blocks carry along. With no
randomness an instant's shift in time is part of that. With randomness, jump times and discrete draws are held fixed,
and a score accounts for the change in their odds. That misses the paths which a parameter moves across a threshold, so
a parameter that reaches one is left to differences.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import casadi

from hybridc.diagnostics import Span
from hybridc.lower import symbolic as sx
from hybridc.lower.blocks import UpdateBlock
from hybridc.lower.build import Build
from hybridc.lower.events import Events
from hybridc.lower.memory import Kind, State
from hybridc.lower.symbolic import SX

Threshold = tuple[SX, Span]


@dataclass
class Sensitivities:
    carried: list[str] = field(default_factory=list)
    rough: dict[str, str] = field(default_factory=dict)
    derivatives: list[SX] = field(default_factory=list)
    scores: list[SX] = field(default_factory=list)
    time_sensitivities: int = 0
    guard_sensitivities: list[list[SX]] = field(default_factory=list)
    """For each carried parameter, if instants can shift."""


def add_sensitivities(
    build: Build,
    events: Events,
    nudges: Mapping[str, SX],
    measures: Sequence[SX],
    crossings: Sequence[SX],
    thresholds: Sequence[Threshold] | None,
) -> Sensitivities:
    """`thresholds` is None for a model with no randomness."""
    result = Sensitivities()
    if not nudges:
        return result
    dues = [first + count * period for first, period, count in (timer.slots for timer in events.timers)]
    parameters = {each.symbol.name: build.given[each.symbol].sx for each in build.flat.parameters}
    graph = _Influence(build)
    reached: dict[str, list[SX]] = {}
    moves_events = False
    for name, nudge in nudges.items():
        slots = graph.reached([parameters[name], nudge])
        if thresholds is None:
            if any(sx.depends_on([*crossings, *dues], slots)):
                moves_events, slots = True, graph.reached([*slots, build.time, *build.memory.state_symbols])
        else:
            limits = [*thresholds, *zip(dues, (timer.span for timer in events.timers), strict=True)]
            moved = sx.depends_on([value for value, _ in limits], slots)
            if any(moved):
                result.rough[name] = (
                    f"it moves a threshold, a time or an extreme at line {limits[moved.index(True)][1].line}"
                )
                continue
        reached[name] = slots

    result.carried = list(reached)
    result.time_sensitivities = build.memory.reserve(len(reached) if moves_events else 0, Kind.FLAG)
    time_sensitivities = build.memory.symbols[result.time_sensitivities :] if moves_events else [sx.ZERO] * len(reached)
    states = list(build.memory.states)
    blocks = [(block, len(block.values)) for block in build.blocks.all]
    for (name, slots), time_sensitivity in zip(reached.items(), time_sensitivities, strict=True):
        own = {sx.identity(parameters[name]), sx.identity(nudges[name])}
        sensitivity = _Sensitivity(
            build, states, [slot for slot in slots if slot is not build.time], own, time_sensitivity
        )
        sensitivity.carry_through(blocks)
        result.derivatives += sensitivity.at_instant(measures)
        hazard = [] if events.hazard is None else sensitivity.at_fixed_time([events.hazard.symbol])
        result.scores.append(sx.sub(sensitivity.score, sx.total(hazard)))
        if moves_events:
            result.guard_sensitivities.append(sensitivity.at_fixed_time([*crossings, *dues]))
    return result


class _Influence:
    """Which slots and states feed which, through the flow and the update blocks."""

    def __init__(self, build: Build) -> None:
        memory = build.memory
        self._symbols = [build.time, *memory.symbols, *memory.state_symbols, *memory.roots]
        self._index = {sx.identity(each): index for index, each in enumerate(self._symbols)}
        flows = [(state.symbol, value) for state in memory.states for value in (state.drift, state.diffusion_increment)]
        updates = [
            (target, value)
            for block in build.blocks.all
            for target, value in zip(block.targets, block.values, strict=True)
            if target is not None and memory.kind(target) != Kind.FLAG
        ]
        links = flows + updates
        targets = [self._index[sx.identity(target)] for target, _ in links]
        pattern = casadi.jacobian_sparsity(sx.column(value for _, value in links), sx.column(self._symbols))
        self._feeds: list[list[int]] = [[] for _ in self._symbols]
        for row, source in zip(*pattern.get_triplet(), strict=True):
            self._feeds[source].append(targets[row])

    def reached(self, sources: Iterable[SX]) -> list[SX]:
        pending = [self._index[sx.identity(each)] for each in sources]
        found = set(pending)
        while pending:
            fresh = [each for each in self._feeds[pending.pop()] if each not in found]
            found.update(fresh)
            pending += fresh
        return [self._symbols[index] for index in sorted(found)]


class _Sensitivity:
    """The derivatives with respect to one parameter."""

    def __init__(
        self, build: Build, states: Sequence[State], slots: list[SX], own: set[int], time_sensitivity: SX
    ) -> None:
        self._build, self._slots, self._time_sensitivity = build, slots, time_sensitivity
        self.score: SX = sx.ZERO
        keys = {sx.identity(each) for each in slots}
        pairs = [
            (state, build.memory.new_state(is_observer=state.is_observer))
            for state in states
            if sx.identity(state.symbol) in keys
        ]
        self._held = {sx.identity(state.symbol): sensitivity.symbol for state, sensitivity in pairs}
        for slot in slots:
            if sx.identity(slot) not in self._held and sx.identity(slot) not in own:
                self._held[sx.identity(slot)] = build.memory.new(build.memory.kind(slot))
        self._direction = [self._held.get(sx.identity(slot), sx.ONE) for slot in slots]
        flows = self.at_fixed_time([value for state, _ in pairs for value in (state.drift, state.diffusion_increment)])
        for (state, sensitivity), drift, diffusion_increment in zip(pairs, flows[::2], flows[1::2], strict=True):
            sensitivity.drift, sensitivity.diffusion_increment = drift, diffusion_increment
            if not time_sensitivity.is_zero():
                moved = sx.only_if(time_sensitivity, sx.mul(state.drift, time_sensitivity))
                build.blocks["arrive"].set(sensitivity.symbol, sx.add(sensitivity.symbol, moved))
                build.blocks["leave"].set(sensitivity.symbol, sx.sub(sensitivity.symbol, moved))

    def at_fixed_time(self, values: Sequence[SX]) -> list[SX]:
        return sx.along(values, self._slots, self._direction)

    def at_instant(self, values: Sequence[SX]) -> list[SX]:
        return sx.along(values, [*self._slots, self._build.time], [*self._direction, self._time_sensitivity])

    def carry_through(self, blocks: Sequence[tuple[UpdateBlock, int]]) -> None:
        """Each update block comes with the count of its own updates."""
        updates = [
            (block, self._held[sx.identity(target)], value)
            for block, count in blocks
            for target, value in zip(block.targets[:count], block.values, strict=False)
            if target is not None and sx.identity(target) in self._held
        ]
        odds = [(block, sx.div(sx.ONE, rate), rate) for block, _ in blocks for rate in block.rates]
        odds += [
            (block, slope, argument)
            for block, _ in blocks
            for _, draw in block.draws
            for slope, argument in zip(draw.slopes, draw.arguments, strict=True)
        ]
        changes = self.at_instant([value for _, _, value in updates + odds])
        for (block, target, _), change in zip(updates, changes, strict=False):
            block.set(target, change)
        gains: dict[UpdateBlock, list[SX]] = {}
        for (block, slope, _), change in zip(odds, changes[len(updates) :], strict=True):
            if not change.is_zero():
                # A draw in a branch that is not taken may have no odds at all.
                gains.setdefault(block, []).append(sx.only_if(sx.is_finite(slope), sx.mul(slope, change)))
        if gains:
            self.score = self._build.memory.new(Kind.VALUE)
        for block, terms in gains.items():
            block.set(self.score, sx.add(self.score, sx.total(terms)))
