"""The lowering stage: from a solved system to the kernels, programs and tables that the runtime runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat

import casadi

from hybridc import algebra
from hybridc.diagnostics import HybridError
from hybridc.flatten.model import FlatModel
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.constraints import Constraints, describe_constraints, lower_residuals
from hybridc.lower.describe import describe, lower_outputs
from hybridc.lower.events import Events
from hybridc.lower.health import lower_health, lower_mode_checks
from hybridc.lower.light import Light, order_atoms
from hybridc.lower.measures import Measures
from hybridc.lower.memory import Kind
from hybridc.lower.saturation import unsaturated_along
from hybridc.lower.start import Start, lower_start
from hybridc.lower.symbolic import SX
from hybridc.lower.tangents import Tangents, add_tangents
from hybridc.lower.watch import Watch
from hybridc.manifest import DEFAULTS, Manifest
from hybridc.structure.system import SolvedSystem
from hybridc.syntax.recursion import deep_recursion

# A Jacobian is left out if it has more entries, or would take more operations to derive.
_MOST_JACOBIAN_ENTRIES = 300_000
_MOST_JACOBIAN_WORK = 2e8


@dataclass(frozen=True)
class Lowered:
    manifest: Manifest
    build: Build
    start: Start
    events: Events
    measures: Measures
    watch: Watch
    lights: dict[int, Light]
    constraints: Constraints
    tangents: Tangents
    inputs: list[SX]
    """The symbols of the argument `u`."""
    kernels: dict[str, list[SX]]
    """By their names in the runtime's dynamics.h and model.h."""
    jacobian: dict[tuple[int, int], SX] | None
    spread_slots: list[int]

    @property
    def has_steady_kick(self) -> bool:
        """Whether the diffusion is constant between jumps."""
        return not any(sx.depends_on(self.kernels["kick"], [self.build.time, *self.build.memory.state_symbols]))


@deep_recursion()
def lower(system: SolvedSystem, tangent_names: Sequence[str]) -> Lowered:
    if unknown := set(tangent_names) - {each.symbol.name for each in system.flat.parameters}:
        raise HybridError(f"there is no parameter `{min(unknown)}` to take a derivative for")
    build = Build(system)
    start = lower_start(build, tangent_names)
    events = Events(build)
    measures = Measures(build, events)
    health = [lower_health(build, events, measures)]
    lower_mode_checks(build)
    _keep_part_time_states(build)
    outputs = lower_outputs(build)
    defaults = {**_tolerance_for_units(system.flat), **system.flat.defaults}
    kernels = {
        "outputs": list(outputs.values()),
        "results": measures.values,
        "rates": [rate.sx for rate, _ in events.rates],
        "defaults": [build.values(defaults.get(name, algebra.NAN)) for name in DEFAULTS],
    }

    residuals = lower_residuals(build)
    newton = [loop.newton for loop in build.loops.loops]
    watch = Watch(build, events, measures, [kernels["rates"], residuals, *newton])
    measures.write_programs()
    inputs = [sx.symbol() for _ in range(max(len(build.draws.made), len(system.white)))]
    inputs[: len(build.draws.made)] = [draw.symbol for draw in build.draws.made.values()]
    kicks = [sx.total(sx.mul(entry, inputs[noise]) for noise, entry in row.items()) for row in watch.noise.rows]
    unmoved = [value for name in ("observe", "mode_checks", "assertions") for value in build.programs[name].values]
    unmoved = watch.sampled([*unmoved, *kicks, *residuals, *(value for each in newton for value in each)])
    lights = order_atoms(build, events, watch, unmoved)
    watched, spreads = watch.values_and_spreads(measures)
    kernels["crests"] = watch.crests(measures, inputs[0]) if system.white else []
    kernels["conditions"] = [sx.only_if(event.active, event.condition) for event in events.all]

    drifts, breaks = [state.drift for state in build.memory.states], [value for value, _ in build.values.breaks]
    _finish(build, watch, [*kernels.values(), health, residuals, *newton, kicks, drifts, watched, spreads, breaks])
    for state, drift, kick in zip(build.memory.states, drifts, kicks, strict=True):
        state.drift, state.kick = drift, kick
    build.memory.place([each.atom.code for each in watch.atoms], Kind.FLAG)
    build.memory.place([peak.record for peak in measures.peaks], Kind.VALUE)
    build.memory.place([slot for timer in events.timers for slot in timer.slots], Kind.VALUE)

    is_random = bool(system.white or events.rates or any(program.draws for program in build.programs.all))
    thresholds = list(zip(breaks, (span for _, span in build.values.breaks), strict=True))
    if system.white:
        thresholds += zip(watched[len(watch.atoms) :], (peak.span for peak in measures.peaks), strict=True)
    atoms = watched[: len(watch.atoms)]
    tangents = add_tangents(build, events, start.nudges, measures.values, atoms, thresholds if is_random else None)
    kernels["results"] = [*measures.values, *tangents.derivatives, *tangents.scores]
    kernels["leads"] = [lead for by_parameter in zip(*tangents.leads, strict=True) for lead in by_parameter]
    spread_slots = _constant_slots(build, spreads)
    signs = chain((each.sign for each in watch.atoms if each.diffusion), repeat(sx.ONE))
    kernels["watch"] = [*watched, *(() if spread_slots else map(sx.mul, signs, spreads)), *health]
    kernels |= _flow_kernels(build, watched, inputs)

    states = build.memory.state_symbols
    constraints, jacobian = describe_constraints(build, residuals), _jacobian(kernels["flow"], states)
    has_flow = any(sx.depends_on(kernels["flow"], [build.time, *states]))
    manifest = describe(
        build,
        tuple(outputs),
        start.random,
        tangents,
        is_random=is_random,
        has_flow=has_flow or bool(system.white),
        has_jacobian=jacobian is not None,
    )
    return Lowered(
        manifest,
        build,
        start,
        events,
        measures,
        watch,
        lights,
        constraints,
        tangents,
        inputs,
        kernels,
        jacobian,
        spread_slots,
    )


def _tolerance_for_units(flat: FlatModel) -> dict[str, algebra.Expr]:
    """The usual `atol` of 1e-9 in SI would swamp a value in picocoulombs."""
    smallest = min((each.unit.scale for each in flat.variables), default=1)
    return {"atol": algebra.number(float(f"{1e-6 * smallest:.0e}"))} if smallest < 5e-4 else {}


def _keep_part_time_states(build: Build) -> None:
    """Where a mode gives a variable by an equation, its state follows it, ready for a mode that integrates it."""
    for state in build.system.states:
        if state.stored != state.variable:
            build.programs["observe"].set(build.stored[state.stored], build.values(state.variable))


def _finish(build: Build, watch: Watch, groups: list[list[SX]]) -> None:
    """Remove the last stand-ins, from the programs too, and find each program's draws."""
    programs, draws = build.programs, build.draws.made.values()
    groups += [group for program in programs.all for group in (program.values, program.rates)]
    groups += [group for draw in draws for group in (draw.arguments, draw.slopes, draw.checked)]
    sx.rewrite(groups, lambda values: sx.substituted(watch.sampled(values), list(build.switches.mode_tests.values())))
    for program in programs.all:
        program.gather_draws(build.draws, checked=program not in (programs["parameters"], programs["start"]))


def _constant_slots(build: Build, values: list[SX]) -> list[int]:
    """Slots that the start sets to the values and their squares, if none can change. Equal values share theirs."""
    if not sx.symbols_in(values) <= sx.symbols_in(build.fixed):
        return []
    slots = {}
    for key, value in {sx.identity(value): value for value in values}.items():
        slots[key] = build.memory.reserve(2, Kind.FLAG)
        build.programs["start"].set(build.memory.symbols[-2], value)
        build.programs["start"].set(build.memory.symbols[-1], sx.mul(value, value))
    return [slots[sx.identity(value)] for value in values]


def _flow_kernels(build: Build, watched: list[SX], inputs: list[SX]) -> dict[str, list[SX]]:
    """This puts the states in their final order, and lengthens `inputs` to hold a direction."""
    states = build.memory.states
    states.sort(key=lambda state: state.kick.is_zero())
    moving = [*build.memory.state_symbols, build.time]
    inputs += [sx.symbol() for _ in range(len(moving) - len(inputs))]
    drifts = [state.drift for state in states]
    return {
        "flow": drifts,
        "kick": [state.kick for state in states if not state.kick.is_zero()],
        "slopes": sx.along(watched, moving, inputs[: len(moving)]),
        "response": (unsaturated_along if build.system.white else sx.along)(drifts, moving, inputs[: len(moving)]),
    }


def _jacobian(drifts: list[SX], states: list[SX]) -> dict[tuple[int, int], SX] | None:
    if not states:
        return {}
    flow = sx.column(drifts)
    pattern = casadi.jacobian_sparsity(flow, sx.column(states))
    if (
        pattern.nnz() > _MOST_JACOBIAN_ENTRIES
        or pattern.uni_coloring().size2() * casadi.n_nodes(flow) > _MOST_JACOBIAN_WORK
    ):
        return None
    return sx.jacobian(drifts, states)
