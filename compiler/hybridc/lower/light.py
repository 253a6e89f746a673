"""Finds the transitions that can be made within a plain step: see `light_switch` in the runtime's dynamics.h."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Event, Events
from hybridc.lower.symbolic import SX
from hybridc.lower.watch import Watch, Watched


@dataclass(frozen=True)
class Light:
    event: int
    mode_slot: int
    target: int
    first_sibling: int
    end_sibling: int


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
    asserting = {each.scope.mode_set for each in build.flat.assertions if each.scope}

    def own_atom(event: Event) -> Watched | None:
        use = watch.sole_uses[event]
        found = watched.get(use.atom) if use and use.holds_below else None
        return found if found and found.diffusion and not found.feeds and len(found.readers) == 1 else None

    ordered: list[Watched] = []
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
        first = len(ordered)
        ordered += atoms
        for position, (number, event, _) in enumerate(guards, first):
            if (target := _plain_target(build, event)) is not None and busy.isdisjoint((target, *_sources(event))):
                lights[position] = Light(number, build.memory.slot(mode), target, first, len(ordered))
    placed = set(ordered)
    watch.atoms = ordered + sorted(
        (each for each in watch.atoms if each not in placed), key=lambda each: not each.diffusion
    )
    return lights


def _sources(event: Event) -> tuple[int, ...]:
    return event.written.scope.modes if event.written.scope else ()


def _plain_target(build: Build, event: Event) -> int | None:
    """The other mode that the event leads to, if that and the time of entry are all that it sets."""
    targets, action = event.written.targets, build.programs.all[event.action]
    plain = len(targets) == 1 and len(action.values) == 2 and action.values[0].is_constant()
    return targets[0].mode if plain and targets[0].mode not in _sources(event) else None
