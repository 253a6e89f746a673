"""Finds the transitions that can be made within a plain step: see `light_switch` in the runtime's dynamics.h."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import casadi

from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Event, Events
from hybridc.lower.symbolic import SX
from hybridc.lower.watch import Watch, Watched


@dataclass(frozen=True)
class Way:
    event: int
    sources: tuple[int, ...]
    target: int


@dataclass(frozen=True)
class Light:
    mode_slot: int
    first_sibling: int
    end_sibling: int
    ways: tuple[Way, ...]
    """One, or two that share the atom."""
    is_turned: bool
    """The second way's diffusion is the first's with the other sign."""


def order_atoms(build: Build, events: Events, watch: Watch, others: Sequence[SX]) -> dict[int, Light]:
    """Put the noisy atoms first, those of one mode set together. Gives the light switches by their atom's position.

    `others` is everything besides the drift and the conditions that a change of mode must leave alone.
    """
    by_set: dict[int, list[tuple[int, Event]]] = {}
    for number, event in enumerate(events.all):
        if event.written.scope:
            by_set.setdefault(event.written.scope.mode_set, []).append((number, event))
    watched = {each.atom: each for each in watch.atoms}
    heeded = sx.symbols_in([*others, *(each.value for each in watch.atoms), *(each.condition for each in events.all)])
    states = sx.symbols_in(build.memory.state_symbols)
    asserting = {each.scope.mode_set for each in build.flat.assertions if each.scope}

    def own_atom(event: Event) -> Watched | None:
        use = watch.sole_uses[event]
        found = watched.get(use.atom) if use and use.holds_below else None
        return found if found and found.diffusion and not found.feeds and len(found.readers) == 1 else None

    ordered: list[Watched] = []
    placed: set[Watched] = set()
    lights = {}
    for key, members in by_set.items():
        mode_set = build.flat.mode_sets[key]
        mode = build.given[mode_set.symbol].sx
        guards = [(number, event, own_atom(event)) for number, event in members if event.trigger == "WHEN"]
        atoms = [atom for _, _, atom in guards if atom]
        if (
            len(atoms) < len(guards)
            or key in asserting
            or mode_set.entered in build.values.read
            or sx.identity(mode) in heeded
        ):
            continue
        busy = {each for _, event in members if event.trigger == "TIMER" for each in _sources(event)}
        for position in range(len(mode_set.modes)):
            test = build.switches.mode_tests.get((sx.identity(mode), position))
            if (key, position) in events.entries or (test and sx.identity(test[0]) in heeded):
                busy.add(position)
        ways: dict[Watched, tuple[Way, ...]] = {
            atom: (Way(number, _sources(event), target),)
            for number, event, atom in guards
            if atom
            and (target := _plain_target(build, event)) is not None
            and busy.isdisjoint((target, *_sources(event)))
        }
        placed.update(atoms)
        if pair := _pair(ways, states):
            kept, dropped = pair
            ways[kept] += ways[dropped]
            _share(kept, dropped, ways[kept], events, mode, len(mode_set.modes))
            atoms.remove(dropped)
        first = len(ordered)
        ordered += atoms
        for position, atom in enumerate(atoms, first):
            if atom in ways:
                is_turned = not atom.sign.is_one()
                lights[position] = Light(build.memory.slot(mode), first, len(ordered), ways[atom], is_turned)
    watch.atoms = ordered + sorted(
        (each for each in watch.atoms if each not in placed), key=lambda each: not each.diffusion
    )
    return lights


def _pair(ways: dict[Watched, tuple[Way, ...]], states: set[int]) -> tuple[Watched, Watched] | None:
    """The two ends of a relay: never in force together, and with one steady diffusion but for its sign."""
    single = [atom for atom, (way,) in ways.items() if len(way.sources) == len(atom.diffusion) == 1]
    for first, second in pairwise(single):
        ((noise, own),), other = first.diffusion.items(), second.diffusion
        is_alike = noise in other and (_is_same(own, other[noise]) or _is_same(sx.negative(own), other[noise]))
        if is_alike and sx.symbols_in([own]).isdisjoint(states) and ways[first][0].sources != ways[second][0].sources:
            return first, second
    return None


def _is_same(first: SX, second: SX) -> bool:
    return bool(casadi.is_equal(first, second, 8))


def _share(kept: Watched, dropped: Watched, ways: tuple[Way, ...], events: Events, mode: SX, mode_count: int) -> None:
    """One atom for both halves the work on guards, which is much of a fleet's."""
    is_second = sx.equal(mode, sx.constant(ways[1].sources[0]))
    kept.value, kept.is_shared = sx.pick(is_second, dropped.value, kept.value), True
    kept.readers = [sx.ONE] if mode_count == 2 else kept.readers + dropped.readers
    if not _is_same(*kept.diffusion.values(), *dropped.diffusion.values()):
        kept.sign = sx.pick(is_second, sx.constant(-1), sx.ONE)
    event = events.all[ways[1].event]
    event.condition = casadi.substitute(event.condition, dropped.atom.code, kept.atom.code)


def _sources(event: Event) -> tuple[int, ...]:
    return event.written.scope.modes if event.written.scope else ()


def _plain_target(build: Build, event: Event) -> int | None:
    """The other mode that the event leads to, if that and the time of entry are all that it sets."""
    targets, action = event.written.targets, build.programs.all[event.action]
    plain = len(targets) == 1 and len(action.values) == 2 and action.values[0].is_constant()
    return targets[0].mode if plain and targets[0].mode not in _sources(event) else None
