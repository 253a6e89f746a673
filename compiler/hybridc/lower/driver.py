"""The lowering stage: from a solved system to the kernels, update blocks and tables that the runtime runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi

from hybridc import algebra
from hybridc.diagnostics import HybridError
from hybridc.flatten.model import FlatModel
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.constraints import Constraints, describe_constraints, lower_residuals
from hybridc.lower.deferral import Deferral, defer_transitions, observed_switches
from hybridc.lower.describe import describe, lower_outputs
from hybridc.lower.events import Events
from hybridc.lower.health import lower_health, lower_mode_checks
from hybridc.lower.measures import Measures
from hybridc.lower.memory import Kind
from hybridc.lower.saturation import unsaturated_along
from hybridc.lower.sensitivities import Sensitivities, add_sensitivities
from hybridc.lower.start import Start, lower_start
from hybridc.lower.symbolic import SX
from hybridc.lower.watch import Watch
from hybridc.manifest import DEFAULTS, Manifest
from hybridc.structure.system import SolvedSystem
from hybridc.syntax.recursion import deep_recursion

# A Jacobian is left out if it has more entries, or would take more operations to derive.
_MOST_JACOBIAN_ENTRIES = 300_000
_MOST_JACOBIAN_WORK = 2e8

OBSERVER_BLOCKS = ("observe", "maxima", "sample", "assertions")


@dataclass(frozen=True)
class Lowered:
    manifest: Manifest
    build: Build
    start: Start
    events: Events
    measures: Measures
    watch: Watch
    deferral: Deferral
    observed_switches: int
    constraints: Constraints
    sensitivities: Sensitivities
    inputs: list[SX]
    """The symbols of the argument `u`."""
    kernels: dict[str, list[SX]]
    """By their names in the runtime's model.h."""
    jacobian: dict[tuple[int, int], SX] | None
    dynamic_states: int
    """Under noise, the states that are not observers'. Otherwise all."""
    steady: dict[int, tuple[SX, SX]]
    """The diffusion coefficient and its square, by the watched function's position, if only jumps change them."""

    def is_steady(self, values: Sequence[SX]) -> bool:
        """Whether the values change only at jumps."""
        return not any(sx.depends_on(values, self.build.moving))


@deep_recursion()
def lower(system: SolvedSystem, sensitivity_names: Sequence[str]) -> Lowered:
    if unknown := set(sensitivity_names) - {each.symbol.name for each in system.flat.parameters}:
        raise HybridError(f"there is no parameter `{min(unknown)}` to take a derivative for")
    build = Build(system)
    start = lower_start(build, sensitivity_names)
    events = Events(build)
    measures = Measures(build, events)
    health = list(lower_health(build, events, measures))
    lower_mode_checks(build)
    _keep_part_time_states(build)
    outputs = lower_outputs(build)
    defaults = {**_tolerance_for_units(system.flat), **system.flat.defaults}
    kernels = {
        "output": list(outputs.values()),
        "result": measures.values,
        "intensities": [rate.intensity for rate in events.rates],
        "defaults": [build.values(defaults.get(name, algebra.NAN)) for name in DEFAULTS],
    }

    residuals = lower_residuals(build)
    newton = [loop.newton for loop in build.loops.loops]
    watch = Watch(build, events, measures, [kernels["intensities"], residuals, *newton])
    events.note_times_of_entry()
    inputs = [sx.symbol() for _ in range(max(len(build.draws.made), len(system.white)))]
    inputs[: len(build.draws.made)] = [draw.symbol for draw in build.draws.made.values()]
    diffusion_increments = [
        sx.total(sx.mul(entry, inputs[noise]) for noise, entry in row.items()) for row in watch.noise.rows
    ]
    others = [*build.blocks["follow"].values, *build.blocks["mode_checks"].values, *diffusion_increments, *residuals]
    deferral = defer_transitions(
        build, events, watch, watch.sampled([*others, *(value for each in newton for value in each)])
    )
    watch.add_observers(deferral.stand_ins)
    measures.write_blocks()
    observed = observed_switches(build, watch, measures, deferral)

    watched, coefficients = watch.values(), watch.coefficients()
    maxima = [maximum.value for maximum in measures.maxima]
    kernels["ceilings"] = watch.ceilings(inputs[0]) if system.white else []
    kernels["test"] = [sx.only_if(event.active, event.condition) for event in events.all if event.trigger != "RATE"]
    health = [sx.total([each, *(maximum.value for maximum in measures.moving_maxima)]) for each in health]
    drifts, breaks = [state.drift for state in build.memory.states], [value for value, _ in build.values.breaks]
    _finish(
        build,
        watch,
        [
            *kernels.values(),
            health,
            residuals,
            *newton,
            diffusion_increments,
            drifts,
            watched,
            coefficients,
            maxima,
            breaks,
        ],
    )
    for state, drift, diffusion_increment in zip(build.memory.states, drifts, diffusion_increments, strict=True):
        state.drift, state.diffusion_increment = drift, diffusion_increment
    build.memory.place([each.crossing.sign for each in watch.guards], Kind.FLAG)
    build.memory.place(
        [maximum.slot for maximum in dict.fromkeys([*measures.moving_maxima, *measures.maxima])], Kind.VALUE
    )
    build.memory.place([slot for timer in events.timers for slot in timer.slots], Kind.VALUE)

    is_random = bool(system.white or events.rates or any(block.draws for block in build.blocks.all))
    thresholds = list(zip(breaks, (span for _, span in build.values.breaks), strict=True))
    if system.white:
        thresholds += zip(maxima, (maximum.span for maximum in measures.maxima), strict=True)
    crossings = watched[: len(watch.guards)]
    sensitivities = add_sensitivities(
        build, events, start.nudges, measures.values, crossings, thresholds if is_random else None
    )
    kernels["result"] = [*measures.values, *sensitivities.derivatives, *sensitivities.scores]
    kernels["guard_sensitivities"] = [
        sensitivity
        for by_parameter in zip(*sensitivities.guard_sensitivities, strict=True)
        for sensitivity in by_parameter
    ]
    steady, varying = _split_coefficients(build, watch, coefficients)
    kernels["health"], kernels["watch"] = health[:1], [*watched, *varying, health[1]]
    kernels |= _flow_kernels(build, watched, inputs)

    states = [state.symbol for state in build.memory.states if not (system.white and state.is_observer)]
    constraints, jacobian = describe_constraints(build, residuals), _jacobian(kernels["drift"][: len(states)], states)
    manifest = describe(
        build,
        tuple(outputs),
        start.random,
        sensitivities,
        is_random=is_random,
        has_flow=bool(system.white) or any(sx.depends_on(kernels["drift"], build.moving)),
        has_jacobian=jacobian is not None,
    )
    parts = (build, start, events, measures, watch, deferral, observed, constraints, sensitivities)
    lowered = Lowered(manifest, *parts, inputs, kernels, jacobian, len(states), steady)
    assert not _reads_observers(lowered), "observers must not be able to change a path"
    return lowered


def _tolerance_for_units(flat: FlatModel) -> dict[str, algebra.Expr]:
    """The usual `atol` of 1e-9 in SI would swamp a value in picocoulombs."""
    smallest = min((each.unit.scale for each in flat.variables), default=1)
    return {"atol": algebra.number(float(f"{1e-6 * smallest:.0e}"))} if smallest < 5e-4 else {}


def _keep_part_time_states(build: Build) -> None:
    """Where a mode gives a variable by an equation, its state follows it, ready for a mode that integrates it."""
    for state in build.system.states:
        if state.stored != state.variable:
            build.blocks["follow"].set(build.stored[state.stored], build.values(state.variable))


def _finish(build: Build, watch: Watch, groups: list[list[SX]]) -> None:
    """Remove the last stand-ins, from the update blocks too, and find each update block's draws."""
    blocks, draws = build.blocks, build.draws.made.values()
    groups += [group for block in blocks.all for group in (block.values, block.rates)]
    groups += [group for draw in draws for group in (draw.arguments, draw.slopes, draw.checked)]
    sx.rewrite(groups, lambda values: sx.substituted(watch.sampled(values), list(build.switches.mode_tests.values())))
    for block in blocks.all:
        block.gather_draws(build.draws, checked=block not in (blocks["parameters"], blocks["start"]))


def _split_coefficients(
    build: Build, watch: Watch, coefficients: list[SX]
) -> tuple[dict[int, tuple[SX, SX]], list[SX]]:
    """Those that change only at jumps, as in `Lowered.steady`, and the others."""
    noisy = [index for index, row in enumerate(watch.rows()) if row]
    known = {index: each.variance for index, each in enumerate(watch.guards) if each.variance is not None}
    variances = sx.substituted(list(known.values()), list(build.switches.mode_tests.values()))
    known = dict(zip(known, variances, strict=True))
    steady, varying = {}, []
    for index, size, moves in zip(noisy, coefficients, sx.depends_on(coefficients, build.moving), strict=True):
        if moves:
            varying.append(size)
        else:
            steady[index] = size, known.get(index, sx.mul(size, size))
    return steady, varying


def _flow_kernels(build: Build, watched: list[SX], inputs: list[SX]) -> dict[str, list[SX]]:
    """This puts the states in their final order, and lengthens `inputs` to hold a direction."""
    states = build.memory.states
    states.sort(key=lambda state: (state.diffusion_increment.is_zero(), state.is_observer and bool(build.system.white)))
    moving = [*build.memory.state_symbols, build.time]
    inputs += [sx.symbol() for _ in range(len(moving) - len(inputs))]
    drifts = [state.drift for state in states]
    return {
        "drift": drifts,
        "diffusion": [state.diffusion_increment for state in states if not state.diffusion_increment.is_zero()],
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


def _reads_observers(lowered: Lowered) -> bool:
    """Whether the drift, a condition or an action reads anything that an observer sets."""
    build, kernels = lowered.build, lowered.kernels
    states = build.memory.states
    written = [target for name in OBSERVER_BLOCKS for target in build.blocks[name].targets if target is not None]
    written += [state.symbol for state in states if state.is_observer]
    if lowered.manifest.noises:
        written += [each.crossing.sign for each in lowered.watch.observing]
    read = [*kernels["diffusion"], *kernels["test"], *(state.drift for state in states if not state.is_observer)]
    read += [value for event in lowered.events.all for value in build.blocks.all[event.action].values]
    return not sx.symbols_in(written).isdisjoint(sx.symbols_in(read))
