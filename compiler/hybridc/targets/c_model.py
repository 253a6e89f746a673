"""The C of one model: the files that hold its code, with the tables that describe it to the runtime.

No text of the user's appears in it.
"""

from itertools import accumulate, groupby

from hybridc.lower import symbolic as sx
from hybridc.lower.build import LoopSystem
from hybridc.lower.driver import Lowered
from hybridc.lower.light import Light
from hybridc.lower.memory import Kind
from hybridc.lower.noise import Mixture, mixtures
from hybridc.lower.symbolic import SX
from hybridc.targets.c_code import STEPPING, Code, print_code
from hybridc.targets.c_data import CData, by_column, flags, initialiser
from hybridc.targets.c_lanes import DECLARATION
from hybridc.targets.c_printer import PrintedPrograms


def print_model(lowered: Lowered) -> dict[str, str]:
    memory = lowered.build.memory
    bounds = memory.reserve(2 * len(lowered.watch.atoms) + 1, Kind.FLAG)
    code = print_code(lowered)
    shared, scalar = CData(), CData()
    dynamics = initialiser(_dynamics(lowered, code, bounds, shared))
    model = initialiser({"lanes": "LANE_CODE" if code.lanes else "NULL"} | _model(lowered, code, scalar))
    files = {
        "kernels.h": "\n".join(
            [
                '/* Generated: what the model does between jumps. */\n#include "dynamics.h"\n#include "vmath.h"\n',
                code.shared,
                shared.text(),
                f"static const dynamics model_dynamics = {dynamics};\n",
            ]
        ),
        "model.c": "\n".join(
            [
                '/* Generated: the model, for the scalar runtime. */\n#include "model.h"\n\n#include "kernels.h"\n',
                code.scalar,
                code.programs.text,
                scalar.text(),
                DECLARATION if code.lanes else "",
                f"HYB_INTERNAL const model hyb_model = {model};\n",
            ]
        ),
    }
    return files | {"lanes.c": code.lanes.text} if code.lanes else files


def _loops(system: LoopSystem, prefix: str, data: CData) -> str:
    sizes = [(level, len(list(members))) for level, members in groupby(system.loops, key=lambda loop: loop.level)]
    ends = accumulate(size for _, size in sizes)
    levels = [(f"{prefix}{level}_kernel", end - size, end) for (level, size), end in zip(sizes, ends, strict=True)]
    starts = list(accumulate((len(loop.roots) for loop in system.loops), initial=0))
    tables = data.records("loop_level", f"{prefix}_levels", levels), data.ints(f"{prefix}_starts", starts)
    return f"{{{len(levels)}, {starts[-1]}, {system.roots}, {system.seeds}, {tables[0]}, {tables[1]}}}"


def _noise_groups(lowered: Lowered) -> list[Mixture]:
    """What drives each noisy atom, and then each noisy peak."""
    rows = [each.diffusion for each in lowered.watch.atoms]
    rows += [lowered.watch.peak_diffusions[peak] for peak in lowered.measures.peaks]
    return mixtures([row for row in rows if row])


def _first_slot(lowered: Lowered, symbols: list[SX]) -> int:
    return lowered.build.memory.slot(symbols[0]) if symbols else 0


def _light(light: Light | None) -> tuple[object, ...]:
    if light is None:
        return 0, 0, 0, "{-1, -1}", "{0, 0}", -1, "NAN"
    first, last = light.ways[0], light.ways[-1]
    source = last.sources[0] if last is not first else -1
    both = f"{{{first.event}, {last.event}}}", f"{{{first.target}, {last.target}}}"
    return light.mode_slot, light.first_sibling, light.end_sibling, *both, source, source if light.is_turned else "NAN"


def _dynamics(lowered: Lowered, code: Code, bounds: int, data: CData) -> dict[str, object]:
    build, atoms, peaks = lowered.build, lowered.watch.atoms, lowered.measures.peaks
    moving = [build.time, *build.memory.state_symbols]
    groups = _noise_groups(lowered)
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    noisy = sum(1 for each in atoms if each.diffusion)
    lights = [_light(lowered.lights.get(atom)) for atom in range(noisy if lowered.lights else 0)]
    hazard, integrals = lowered.events.hazard, lowered.measures.integrals
    first_integral = build.memory.states.index(integrals[0]) if integrals else 0
    return {
        "memory": code.hoisted.end,
        "states": len(build.memory.states),
        "noises": lowered.manifest.noises,
        "work": code.work,
        "kicked": len(lowered.kernels["kick"]),
        "atoms": len(atoms),
        "noisy_atoms": noisy,
        "peaks": len(peaks),
        "noisy_peaks": len(groups) - noisy,
        "first_integral": first_integral,
        "end_integral": first_integral + len(integrals),
        "hazard": build.memory.states.index(hazard) if hazard else -1,
        "curved": any(sx.depends_on(lowered.kernels["slopes"], moving)),
        "can_fail": not lowered.kernels["watch"][-1].is_zero(),
        "steady_kick": lowered.has_steady_kick,
        "codes": _first_slot(lowered, [each.atom.code for each in atoms]),
        "lows": bounds,
        "highs": bounds + len(atoms),
        "threshold": bounds + 2 * len(atoms),
        "records": _first_slot(lowered, [peak.record for peak in peaks]),
        "slow": code.hoisted.slow_start,
        **{name: f"{name}_kernel" for name in (*STEPPING, "refresh")},
        "loops": _loops(build.loops, "newton", data),
        "group_count": len(numbers),
        "groups": data.ints("groups", (numbers[group] for group in groups)),
        "spread_slots": data.ints("spread_slots", lowered.spread_slots),
        "all_light": len(lowered.lights) == noisy,
        "lights": data.records("light_switch", "lights", lights),
    }


def _model(lowered: Lowered, code: Code, data: CData) -> dict[str, object]:
    build, manifest, events = lowered.build, lowered.manifest, lowered.events
    states = build.memory.states
    positions = {sx.identity(state.symbol): index for index, state in enumerate(states)}
    slots = {sx.identity(each): slot for slot, each in enumerate(build.memory.symbols)}
    slots |= {key: code.hoisted.end + index for key, index in positions.items()}
    pattern = by_column(len(states), lowered.jacobian or ())
    groups = [noises for noises, _ in dict.fromkeys(_noise_groups(lowered))]
    atoms = [
        (
            flags(
                "ATOM",
                STAIR=each.atom.is_stair,
                KINK=each.atom.is_kink,
                FEEDS=each.feeds,
                ASSERTED=each.atom.is_asserted,
            ),
            *lowered.watch.own_state(each, positions),
            each.site,
        )
        for each in lowered.watch.atoms
    ]
    names = ("constants", "defaults", "conditions", "rates", "outputs", "results", "response", "leads", "jacobian")
    return {
        "dynamics": "&model_dynamics",
        "parameter_count": len(manifest.parameters),
        "output_count": len(manifest.outputs),
        "measure_count": len(manifest.measures),
        "result_count": len(lowered.kernels["results"]),
        "series_count": len(manifest.series),
        "seen_count": len(lowered.measures.sightings),
        "shift_count": len(lowered.tangents.leads),
        "forced": any(sx.depends_on(sx.along(lowered.kernels["flow"], [build.time], [sx.ONE]), [build.time])),
        "still": not manifest.has_flow,
        "has_jacobian": manifest.has_jacobian,
        "limits": build.limits,
        "seen": lowered.measures.seen,
        "timer_slots": _first_slot(lowered, [timer.slots[0] for timer in events.timers]),
        "shifts": lowered.tangents.shifts,
        "constant": len(build.memory.symbols),
        **{name: f"{name}_kernel" for name in names},
        "pattern": data.pattern("jacobian", len(states), list(pattern)),
        "diagonal": data.ints("diagonal", (pattern[index, index] for index in range(len(states)))),
        "state_sites": data.ints("state_sites", (state.site for state in states)),
        "group_starts": data.ints("group_starts", accumulate(map(len, groups), initial=0)),
        "group_noises": data.ints("group_noises", (noise for group in groups for noise in group)),
        "start_loops": _loops(lowered.start.loops, "start_newton", data),
        "constraints": initialiser(_constraints(lowered, slots, data), "  "),
        "atoms": data.records("atom", "atoms", atoms),
        "series": data.records("series", "all_series", [(each.slot, int(each.held)) for each in manifest.series]),
        **_programs(lowered, code.programs, slots, data),
        **_events(lowered, data),
    }


def _programs(lowered: Lowered, printed: PrintedPrograms, slots: dict[int, int], data: CData) -> dict[str, object]:
    programs, calls = lowered.build.programs.all, iter(printed.calls)
    rows: list[tuple[object, ...]] = []
    draws: list[tuple[object, ...]] = []
    updates = largest = 0
    for program in programs:
        first_draw, arguments = len(draws), 0
        for stage, draw in program.draws:
            draws.append((f"DRAW_{draw.kind}", stage, draw.position, arguments, arguments + len(draw.arguments)))
            arguments += len(draw.arguments)
        call = next(calls) if program.values else ("NULL",) * 3
        rows.append((*call, first_draw, len(draws), arguments, updates, updates + len(program.values)))
        updates += len(program.values)
        largest = max(largest, arguments + len(program.values))
    targets = (-1 if each is None else slots[sx.identity(each)] for program in programs for each in program.targets)
    return {
        "program_count": len(programs),
        "draw_count": len(lowered.build.draws.made),
        "largest_program": largest,
        "programs": data.records("program", "programs", rows),
        "draws": data.records("draw", "draws", draws),
        "targets": data.ints("targets", targets),
        "update_sites": data.ints("update_sites", (site for program in programs for site in program.sites)),
    }


def _events(lowered: Lowered, data: CData) -> dict[str, object]:
    build, events = lowered.build, lowered.events
    rows = [
        (
            f"TRIGGER_{each.trigger}",
            each.index,
            flags(
                "EVENT",
                ENTERS=bool(each.written.targets),
                EMITS=bool(each.written.emissions),
                ONCE_A_STEP=each.once_a_step,
                REPELS=each.repels,
            ),
            each.written.scope.mode_set if each.written.scope else -1,
            each.action,
            each.site,
        )
        for each in events.all
    ]
    sizes = [max(len(each.modes), 1) for each in build.flat.mode_sets]
    slots = [build.memory.slot(build.given[each.symbol].sx) for each in build.flat.mode_sets]
    entries = (events.entries.get((key, mode), -1) for key, size in enumerate(sizes) for mode in range(size))
    return {
        "event_count": len(rows),
        "rate_count": len(events.rates),
        "timer_count": len(events.timers),
        "signal_count": len(build.flat.signals),
        "mode_set_count": len(sizes),
        "stop": events.stop,
        "signals": events.signals,
        "events": data.records("event", "events", rows),
        "timers": data.records("timer", "timers", [(each.event, each.arm) for each in events.timers]),
        "mode_sets": data.records(
            "mode_set", "mode_sets", list(zip([*slots, -1], accumulate(sizes, initial=0), strict=True))
        ),
        "entries": data.ints("entries", entries),
    }


def _constraints(lowered: Lowered, slots: dict[int, int], data: CData) -> dict[str, object]:
    each = lowered.constraints
    fields: dict[str, object] = {"count": len(each.residuals), "evaluate": "constraints_kernel"}
    if not each.residuals:
        return fields
    size = each.movable + len(each.residuals)
    lower = [(each.movable + row, column) if column < each.movable else (0, 0) for row, column in each.entries]
    upper = [position[::-1] for position in lower]
    pattern = by_column(size, lower + upper)
    tables = {
        "slots": [slots[sx.identity(column)] for column in each.columns],
        "column_sites": each.column_sites,
        "sites": each.sites,
        "dependents": each.dependents,
        "entry_rows": [row for row, _ in each.entries],
        "entry_columns": [column for _, column in each.entries],
        "upper": [pattern[position] for position in upper],
        "lower": [pattern[position] for position in lower],
        "diagonal": [pattern[index, index] for index in range(size)],
    }
    fields |= {"columns": len(each.columns), "movable": each.movable, "entries": len(each.entries)}
    fields |= {name: data.ints(f"constraint_{name}", values) for name, values in tables.items()}
    return fields | {"pattern": data.pattern("projection", size, list(pattern))}
