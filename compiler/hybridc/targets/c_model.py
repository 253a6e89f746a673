"""The C of one model: the files that hold its code, with the tables that describe it to the runtime's model.h.

No text of the user's appears in it.
"""

from collections import Counter
from itertools import accumulate, groupby

from hybridc.lower import symbolic as sx
from hybridc.lower.build import LoopSystem
from hybridc.lower.driver import Lowered
from hybridc.lower.memory import Kind
from hybridc.lower.noise import Mixture, mixtures
from hybridc.lower.symbolic import SX
from hybridc.targets.c_code import FUSED_KERNELS, GENERAL_KERNELS, Code, print_code
from hybridc.targets.c_data import CData, by_column, flags, initialiser
from hybridc.targets.c_events import describe_blocks, describe_events

_KERNELS = (
    "drift diffusion watch health slopes ceilings of_time constants refresh test intensities result response jacobian"
)
_DESCRIPTION = """/* Generated: the model's kernels, update blocks and tables, for both builds of the engine. */
#include "model.h"

#ifdef HYB_SPECIALISED
#define GENERAL_ONLY(name) NULL
#define SPECIALISED_ONLY(name) name
{sizes}
/* Reading what all paths share from one copy after the memory spares the cache. */
#define uniform_slot(m, slot) splat(((const double *)(m + SIZE_memory))[slot])

{code.specialised}
#else
#define GENERAL_ONLY(name) name
#define SPECIALISED_ONLY(name) NULL

{code.general}
#endif

{code.shared}
{tables}
#ifdef HYB_SPECIALISED
static const model described_model
#else
HYB_INTERNAL const model hyb_model
#endif
= {fields};
"""
_GENERAL = """/* Generated: the model, for the general build of the engine. */
#define HYB_LANES 1
#include "kernels.h"
"""
_SPECIALISED = """/* Generated: the engine, specialised for the model and the processor's vectors. */
#define HYB_SPECIALISED
#ifdef __GNUC__
#define HYB_INTERNAL static __attribute__((unused))
#else
#define HYB_INTERNAL static
#endif
#include "kernels.h"

#include "drivers/lanes.h"
"""
Fields = dict[str, object]


def print_model(lowered: Lowered) -> dict[str, str]:
    """A model with no randomness has one path, and needs no lanes."""
    memory, data = lowered.build.memory, CData()
    first_condition = memory.reserve(len(lowered.kernels["test"]), Kind.FLAG)
    code = print_code(lowered, first_condition)
    targets = {sx.identity(each): slot for slot, each in enumerate(memory.symbols)}
    targets |= {sx.identity(each): target for target, each in enumerate(memory.state_symbols, code.hoisted.end)}
    fields = _sizes(lowered, code) | _properties(lowered, code) | _first_slots(lowered, code, first_condition)
    fields |= _equations(lowered, code, data) | _constraints(lowered, targets, data) | _watched(lowered, code, data)
    fields |= describe_events(lowered, code, data) | describe_blocks(lowered, code, targets, data)
    sizes = "".join(f"#define SIZE_{name} {int(value)}\n" for name, value in fields.items() if isinstance(value, int))
    description = _DESCRIPTION.format(sizes=sizes, code=code, tables=data.text(), fields=initialiser(fields))
    return {"kernels.h": description, "model.c": _GENERAL} | (
        {"lanes.c": _SPECIALISED} if lowered.manifest.is_random else {}
    )


def _point(lowered: Lowered, code: Code) -> int:
    return len(lowered.build.memory.states) + len(lowered.build.memory.roots) + len(code.hoisted.of_time.outputs)


def _sizes(lowered: Lowered, code: Code) -> Fields:
    build, manifest, kernels = lowered.build, lowered.manifest, lowered.kernels
    states, integrals = build.memory.states, lowered.measures.integrals
    blocks = [len(each.values) + sum(len(draw.arguments) for _, draw in each.draws) for each in build.blocks.all]
    blocks += [len(each.targets) for each in code.recomputations]
    single_calls = [len(kernels[name]) for name in ("output", "result", "intensities", "guard_sensitivities", "slopes")]
    first_integral = states.index(integrals[0]) if integrals else 0
    return {
        "memory": code.hoisted.end,
        "states": len(states),
        "point": _point(lowered, code),
        "frame": _point(lowered, code) + len(kernels["watch"]),
        "noises": manifest.noises,
        "inputs": len(build.draws.made),
        "work": code.work,
        "largest_output": max(*blocks, *single_calls, len(build.flat.mode_sets)),
        "parameters": len(manifest.parameters),
        "outputs": len(manifest.outputs),
        "measures": len(manifest.measures),
        "results": len(kernels["result"]),
        "series": len(manifest.series),
        "trees": len(code.hoisted.trees),
        "sightings": len(lowered.measures.sightings),
        "roots": len(build.memory.roots),
        "driven_states": len(kernels["diffusion"]),
        "dynamic_states": lowered.dynamic_states,
        "first_integral": first_integral,
        "end_integral": first_integral + len(integrals),
        "hazard": states.index(lowered.events.hazard) if lowered.events.hazard else -1,
        "time_terms": len(states) + len(build.memory.roots),
        "rate_tree": code.hoisted.rate_tree,
        "event_time_parameters": len(lowered.sensitivities.guard_sensitivities),
    }


def _properties(lowered: Lowered, code: Code) -> Fields:
    build, kernels = lowered.build, lowered.kernels
    sighted = [each.seen for each in lowered.measures.sightings.values()]
    stop = sx.identity(build.memory.symbols[lowered.events.stop])
    return {
        "has_jacobian": lowered.manifest.has_jacobian,
        "constant_drift": not lowered.manifest.has_flow,
        "steady_diffusion": lowered.is_steady(kernels["diffusion"]),
        "steady_rates": lowered.is_steady(kernels["intensities"]),
        "forced": any(sx.depends_on(sx.along(kernels["drift"], [build.time], [sx.ONE]), [build.time])),
        "curved": not lowered.is_steady(kernels["slopes"]),
        "timed": code.is_timed,
        "can_fail": not kernels["watch"][-1].is_zero(),
        "can_stop": any(
            each is not None and sx.identity(each) == stop for own in build.blocks.all for each in own.targets
        ),
        "local": code.graph.after is not None,
        "sightings_guarded": bool(lowered.watch.guards and sighted),
        "observed_switches": lowered.observed_switches,
    }


def _first_slots(lowered: Lowered, code: Code, first_condition: int) -> Fields:
    def first(symbols: list[SX]) -> int:
        return lowered.build.memory.slot(symbols[0]) if symbols else 0

    return {
        "options": lowered.build.options,
        "stop": lowered.events.stop,
        "signals": lowered.events.signals,
        "sighted": lowered.measures.seen,
        "signs": first([each.crossing.sign for each in lowered.watch.guards]),
        "running_maxima": first([maximum.slot for maximum in lowered.measures.moving_maxima]),
        "timer_slots": first([timer.slots[0] for timer in lowered.events.timers]),
        "event_time_sensitivities": lowered.sensitivities.time_sensitivities,
        "condition_slots": first_condition,
        "constant_slots": len(lowered.build.memory.symbols),
        "derived_slots": code.hoisted.first_derived,
    }


def _equations(lowered: Lowered, code: Code, data: CData) -> Fields:
    states, size = lowered.build.memory.states, lowered.dynamic_states
    pattern = by_column(size, lowered.jacobian or ())
    text, capacity = data.pattern("jacobian", size, list(pattern))
    fused = (f"SPECIALISED_ONLY({name}_kernel)" if name in code.fused_kernels else "NULL" for name in FUSED_KERNELS)
    return {
        **{name: f"{name}_kernel" for name in _KERNELS.split()},
        **{name: f"GENERAL_ONLY({name}_kernel)" for name in GENERAL_KERNELS},
        "fused": f"{{{', '.join(fused)}}}",
        "pattern": text,
        "jacobian_size": size,
        "jacobian_entries": len(pattern),
        "jacobian_capacity": capacity,
        "diagonal": data.ints("diagonal", (pattern[index, index] for index in range(size))),
        "state_diagnostics": data.ints("state_diagnostics", (state.diagnostic for state in states)),
        "loops": _loops(lowered.build.loops, len(states), "newton", data),
        "start_loops": _loops(lowered.start.loops, len(states), "start_newton", data),
        "tree": data.records(
            "sum_tree", "trees", [(each.slot, each.leaves, int(each.is_whole)) for each in code.hoisted.trees]
        ),
        "input_series": data.records(
            "series", "all_series", [(each.slot, int(each.held)) for each in lowered.manifest.series]
        ),
    }


def _loops(system: LoopSystem, first_root: int, prefix: str, data: CData) -> str:
    sizes = [(level, len(list(members))) for level, members in groupby(system.loops, key=lambda loop: loop.level)]
    ends = accumulate(size for _, size in sizes)
    levels = [(f"{prefix}{level}_kernel", end - size, end) for (level, size), end in zip(sizes, ends, strict=True)]
    starts = list(accumulate((len(loop.roots) for loop in system.loops), initial=0))
    tables = data.records("loop_level", f"{prefix}_levels", levels), data.ints(f"{prefix}_starts", starts)
    return f"{{{len(levels)}, {starts[-1]}, {first_root + system.roots}, {system.guesses}, {tables[0]}, {tables[1]}}}"


def _watched(lowered: Lowered, code: Code, data: CData) -> Fields:
    """The groups of the dynamics' guards come first, so that observers do not change their random numbers."""
    watch, rows = lowered.watch, lowered.watch.rows()
    noisy = [index for index, row in enumerate(rows) if row]
    mixture = dict(zip(noisy, mixtures([rows[index] for index in noisy]), strict=True))
    groups: dict[Mixture, int] = {each: number for number, each in enumerate(dict.fromkeys(mixture.values()))}
    own = len(watch.dynamic if lowered.manifest.noises else watch.guards)
    members = Counter(each for index, each in mixture.items() if index < own)
    references = {each: index for index, each in mixture.items() if index < own and members[each] == 1}
    pinned = iter(code.hoisted.pinned)
    places = {index: (next(pinned), next(pinned)) for index in lowered.steady}
    varying = [index for index in noisy if index not in places]
    places |= {index: (place, 0) for place, index in enumerate(varying, _point(lowered, code) + len(rows))}
    noise_fields = {index: (*places[index], groups[each], references.get(each, -1)) for index, each in mixture.items()}

    positions = {sx.identity(each): index for index, each in enumerate(lowered.build.memory.state_symbols)}
    values = [each.value for each in watch.guards]
    of_states = sx.depends_on(values, lowered.build.moving[1:])
    functions: list[tuple[object, ...]] = []
    switch_events: list[int] = []
    for index in range(len(rows)):
        each = watch.guards[index] if index < len(values) else None
        described, switches = ("0", -1, -1, 0), (0, -1)
        if each:
            kinds = {
                "STAIR": each.crossing.is_stair,
                "KINK": each.crossing.is_kink,
                "ASSERTED": each.crossing.is_asserted,
            }
            feeds = each.feeds or (each.is_observed and bool(noisy))
            described = (
                flags("GUARD", **kinds, FEEDS=feeds, OF_TIME=not of_states[index]),
                each.diagnostic,
                *watch.own_state(each, positions),
            )
        if each in lowered.deferral.switches:
            slot, events = lowered.deferral.switches[each]
            switches = slot, len(switch_events)
            switch_events += events
        steady = " | WATCHED_STEADY" * (index in lowered.steady)
        functions.append((described[0] + steady, *described[1:], *noise_fields.get(index, (0, 0, 0, -1)), *switches))

    def extent(first: int, end: int) -> str:
        curved = not lowered.is_steady(lowered.kernels["slopes"][first:end])
        return f"{{{first}, {first + sum(map(bool, rows[first:end]))}, {end}, {int(curved)}}}"

    noisy_guards = sum(members.values())
    return {
        "guards": len(values),
        "observer_guards": len(values) - own,
        "time_guards": not all(of_states),
        "watched": len(rows),
        "groups": len(groups),
        "boundaries": noisy_guards if any(each.reflects for each in lowered.events.all) else 0,
        "switchable": noisy_guards if switch_events else 0,
        "family": f"{{{extent(0, own)}, {extent(own, len(values))}}}",
        "maxima": extent(len(values), len(rows)),
        "lone_guards": len(references) == noisy_guards
        and all(index in lowered.steady for index in references.values()),
        "function": data.records("watched_function", "functions", functions or [(0,) * 10]),
        "switch_events": data.ints("switch_events", switch_events),
        "group_starts": data.ints("group_starts", accumulate((len(noises) for noises, _ in groups), initial=0)),
        "group_noises": data.ints("group_noises", (noise for noises, _ in groups for noise in noises)),
    }


def _constraints(lowered: Lowered, targets: dict[int, int], data: CData) -> Fields:
    each = lowered.constraints
    size = each.movable + len(each.residuals)
    lower = [(each.movable + row, column) if column < each.movable else (0, 0) for row, column in each.entries]
    upper = [position[::-1] for position in lower]
    pattern = by_column(size, lower + upper)
    text, capacity = data.pattern("projection", size, list(pattern))
    tables = {
        "targets": [targets[sx.identity(column)] for column in each.columns],
        "column_diagnostics": each.column_diagnostics,
        "diagnostics": each.diagnostics,
        "dependents": each.dependents,
        "entry_rows": [row for row, _ in each.entries],
        "entry_columns": [column for _, column in each.entries],
        "upper": [pattern[position] for position in upper],
        "lower": [pattern[position] for position in lower],
        "diagonal": [pattern[index, index] for index in range(size)],
    }
    system: Fields = {"count": len(each.residuals), "columns": len(each.columns), "movable": each.movable}
    system |= {"entries": len(each.entries), "evaluate": "constraints_kernel", "pattern": text}
    system |= {name: data.ints(f"constraint_{name}", values) for name, values in tables.items()}
    return {
        "constraints": initialiser(system, "  "),
        "residuals": len(each.residuals),
        "residual_columns": len(each.columns),
        "residual_entries": len(each.entries),
        "projection_size": size,
        "projection_entries": len(pattern),
        "projection_capacity": capacity,
    }
