"""The tables of a model's events and update blocks: see the runtime's model.h."""

from itertools import accumulate

from hybridc.lower import symbolic as sx
from hybridc.lower.driver import Lowered
from hybridc.lower.events import Event
from hybridc.targets.c_code import Code
from hybridc.targets.c_data import CData, flags

_NO_CALL = ("NULL",) * 3


def describe_blocks(lowered: Lowered, code: Code, targets: dict[int, int], data: CData) -> dict[str, object]:
    """`targets` numbers the slots and the states."""
    blocks = lowered.build.blocks.all
    rows: list[tuple[object, ...]] = []
    draws: list[tuple[object, ...]] = []
    updates: list[tuple[int, int]] = []
    for number, block in enumerate(blocks):
        first_draw, first_update, arguments = len(draws), len(updates), 0
        for stage, draw in block.draws:
            draws.append((f"DRAW_{draw.kind}", stage, draw.position, arguments, arguments + len(draw.arguments)))
            arguments += len(draw.arguments)
        slots = (-1 if each is None else targets[sx.identity(each)] for each in block.targets)
        updates += zip(slots, block.diagnostics, strict=True)
        rows.append((*code.calls.get(number, _NO_CALL), first_draw, len(draws), arguments, first_update, len(updates)))
    for number, each in enumerate(code.recomputations, len(blocks)):
        rows.append((*code.calls.get(number, _NO_CALL), 0, 0, 0, len(updates), len(updates) + len(each.targets)))
        updates += zip(each.targets, each.trees, strict=True)
    return {
        "blocks": len(rows),
        "draws": len(draws),
        "totals": len(blocks),
        "block": data.records("update_block", "blocks", rows),
        "draw": data.records("draw", "draws", draws),
        "update": data.records("update", "updates", updates),
    }


def describe_events(lowered: Lowered, code: Code, data: CData) -> dict[str, object]:
    build, events = lowered.build, lowered.events
    numbers = {each: number for number, each in enumerate(events.all)}
    conditional = [each for each in events.all if each.trigger != "RATE"]
    conditions = {each: position for position, each in enumerate(conditional)}
    blocks = {id(each): number for number, each in enumerate(code.recomputations, len(build.blocks.all))}
    rows: list[tuple[object, ...]] = []
    listeners: list[int] = []
    armed: list[int] = []
    members: list[list[Event]] = [[] for _ in build.flat.mode_sets]
    for each in conditional:
        if each.written.scope:
            members[each.written.scope.mode_set].append(each)
    for each, after in zip(events.all, code.graph.after or [None] * len(events.all), strict=True):
        scope, first_listener = each.written.scope, len(listeners)
        listeners += [numbers[listener] for listener in events.listeners(each)]
        first_armed = len(armed)
        armed += [numbers[other] for other in (members[scope.mode_set] if scope else ()) if each.restarts(other)]
        kinds = flags("EVENT", ENTERS=bool(each.written.targets), ONCE_A_STEP=each.once_a_step, REFLECTS=each.reflects)
        places = (scope.mode_set if scope else -1, each.diagnostic, each.index, conditions.get(each, -1))
        own_blocks = (each.action, blocks[id(after)] if after else -1, each.clearance)
        rows.append(
            (
                f"TRIGGER_{each.trigger}",
                kinds,
                *places,
                *own_blocks,
                first_armed,
                len(armed),
                first_listener,
                len(listeners),
            )
        )

    sizes = [max(len(each.modes), 1) for each in build.flat.mode_sets]
    slots = [build.memory.slot(build.given[each.symbol].sx) for each in build.flat.mode_sets]
    mode_sets = zip([*slots, -1], accumulate(sizes, initial=0), strict=True)
    entries = [events.entries.get((key, mode), -1) for key, size in enumerate(sizes) for mode in range(size)]
    return {
        "events": len(rows),
        "conditions": len(conditional),
        "rates": len(events.rates),
        "timers": len(events.timers),
        "event_timers": sum(each.event >= 0 for each in events.timers),
        "mode_sets": len(sizes),
        "event": data.records("event", "events", rows),
        "timer": data.records("timer", "timers", [(each.event, each.arm) for each in events.timers]),
        "mode_set": data.records("mode_set", "mode_sets", list(mode_sets)),
        "entries": data.ints("entries", entries if events.entries else ()),
        "armed": data.ints("armed", armed),
        "listeners": data.ints("listeners", listeners),
        "rate_events": data.ints("rate_events", (numbers[each] for each in events.all if each.trigger == "RATE")),
        "condition_events": data.ints("condition_events", (numbers[each] for each in conditional)),
    }
