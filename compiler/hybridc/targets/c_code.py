"""The C functions of one model: its kernels and its update blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from hybridc.lower import symbolic as sx
from hybridc.lower.blocks import NAMED_BLOCKS
from hybridc.lower.build import LoopSystem
from hybridc.lower.driver import OBSERVER_BLOCKS, Lowered
from hybridc.lower.event_graph import EventGraph, Recomputation, event_graph
from hybridc.lower.fused_steps import FusedSteps, uniform_slots
from hybridc.lower.hoist import Hoisted, Layout, hoist
from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.memory import Kind
from hybridc.lower.symbolic import SX
from hybridc.lower.tape import Tape, record
from hybridc.targets.c_data import by_column
from hybridc.targets.c_fusing import fused
from hybridc.targets.c_printer import Printed, print_blocks, print_kernels, print_rolled

GENERAL_KERNELS = ("output", "defaults", "guard_sensitivities")
"""Those that only the general build of the engine calls."""
FUSED_KERNELS = ("euler", "heun", "correction")

_HOT = ("drift", "diffusion", "watch", "slopes", "ceilings", "pinned")
_COLD = ("test", "intensities")
_BY_RECIPROCAL = ("drift", "diffusion", "jacobian")
_FUSED_STATES = 32
_SUSPECTS = NAMED_BLOCKS.index("suspects")

Call = tuple[str, str, str]


@dataclass(frozen=True)
class Code:
    hoisted: Hoisted
    graph: EventGraph
    recomputations: list[Recomputation]
    """They follow the lowered update blocks among the blocks. The first is the graph's `totals`."""
    calls: dict[int, Call]
    """For each block that does anything, its function with its `at` and `c`."""
    shared: str
    general: str
    """For the general build alone,"""
    specialised: str
    """and for the specialised one."""
    fused_kernels: tuple[str, ...]
    is_timed: bool
    work: int


def print_code(lowered: Lowered, first_condition: int) -> Code:
    build, memory = lowered.build, lowered.build.memory
    is_noisy, is_large = bool(lowered.manifest.noises), lowered.dynamic_states >= _FUSED_STATES
    tapes = _tapes(lowered)
    newton = [name for name in tapes if name.startswith("newton")]
    hot = [*_HOT, *newton, *(() if is_noisy else ("jacobian",))]
    # The blocks that run once the derived values are up to date.
    running = [NAMED_BLOCKS.index(name) for name in OBSERVER_BLOCKS] + list(
        range(len(NAMED_BLOCKS), len(build.blocks.all))
    )
    cold = [*_COLD, *(name for number in running if (name := f"block{number}") in tapes)]

    slots = {kind: [slot for slot, each in enumerate(memory.kinds) if each == kind] for kind in Kind}
    # Observers set their slots with no refresh after them.
    observed = {
        memory.slot(each) for name in OBSERVER_BLOCKS for each in build.blocks[name].targets if each is not None
    }
    observed -= {memory.slot(each.seen) for each in lowered.measures.sightings.values() if lowered.watch.guards}
    uniform = {each.slot for each in lowered.manifest.parameters if not each.random}
    first_term = len(memory.states) + len(memory.roots) if is_noisy and not is_large else None
    discrete = set(slots[Kind.VALUE] + slots[Kind.FLAG]) - observed
    layout = Layout(slots[Kind.CONSTANT], discrete, len(memory.symbols), uniform, first_term)
    hazard = memory.states.index(lowered.events.hazard) if lowered.events.hazard else -1
    hoisted = hoist([tapes[name] for name in hot], [tapes[name] for name in cold], layout, _BY_RECIPROCAL, hazard)
    tapes |= {tape.name: tape for tape in (*hoisted.tapes, hoisted.constants, hoisted.of_time)}
    tapes["refresh"] = hoisted.discrete.tape("refresh", list(hoisted.discrete.nodes))
    del tapes["pinned"]
    if is_noisy:
        tapes["drift"] = fused(tapes["drift"], lowered.dynamic_states)

    states = {sx.identity(each) for each in memory.state_symbols}
    actions = [build.blocks.all[event.action].targets for event in lowered.events.all]
    written = [
        [memory.slot(each) for each in own if each is not None and sx.identity(each) not in states] for own in actions
    ]
    graph = event_graph(hoisted, written, first_condition)
    recomputations = [graph.totals, *{id(each): each for each in graph.after or () if each}.values()]
    blocks = {number: tapes.pop(name) for number in range(len(build.blocks.all)) if (name := f"block{number}") in tapes}
    blocks |= {number: each.tape for number, each in enumerate(recomputations, len(build.blocks.all)) if each.targets}
    suspects = {_SUSPECTS: blocks.pop(_SUSPECTS)} if _SUSPECTS in blocks else {}
    common, diagnosing = (
        print_blocks(list(blocks.values()), "block"),
        print_blocks(list(suspects.values()), "suspects"),
    )
    calls = dict(zip(blocks, common.calls, strict=True))
    for call in diagnosing.calls:
        calls[_SUSPECTS] = f"GENERAL_ONLY({call[0]})", f"GENERAL_ONLY({call[1]})", f"GENERAL_ONLY({call[2]})"

    busiest = [name for name in (*hot, "refresh", "of_time") if name in tapes]
    rest = [name for name in tapes if name not in busiest and name not in GENERAL_KERNELS]
    first, second, general = (
        print_kernels([_named(tapes[name]) for name in names]) for names in (busiest, rest, GENERAL_KERNELS)
    )
    steps = (
        _fused_steps(lowered, tapes, uniform_slots(uniform, hoisted.constants, len(memory.symbols)))
        if is_noisy and is_large
        else {}
    )
    printed = [first, second, common, general, diagnosing, *steps.values()]
    return Code(
        hoisted,
        graph,
        recomputations,
        calls,
        _joined(printed[:3]),
        _joined(printed[3:5]),
        _joined(printed[5:]),
        tuple(steps),
        any(node.op == "t" for name in ("watch", "of_time", *newton) for node in tapes[name].nodes),
        max(each.work for each in printed),
    )


def _tapes(lowered: Lowered) -> dict[str, Tape]:
    build, constraints, memory = lowered.build, lowered.constraints, lowered.build.memory
    jacobian = lowered.jacobian or {}
    values = (
        lowered.kernels | _newton_kernels(build.loops, "newton") | _newton_kernels(lowered.start.loops, "start_newton")
    )
    values["pinned"] = [value for pair in lowered.steady.values() for value in pair]
    values["jacobian"] = [jacobian.get(each, sx.ZERO) for each in by_column(lowered.dynamic_states, jacobian)]
    values["constraints"] = [*constraints.residuals, *constraints.entries.values()]
    for number, block in enumerate(build.blocks.all):
        if block.values:
            values[f"block{number}"] = [
                *(each for _, draw in block.draws for each in draw.arguments),
                *block.values,
            ]
    columns = map(sx.column, ([*memory.state_symbols, *memory.roots], memory.symbols, lowered.inputs))
    return {
        tape.name: tape for tape in record(Arguments(build.time, *columns), (Kernel(*each) for each in values.items()))
    }


def _newton_kernels(system: LoopSystem, prefix: str) -> dict[str, list[SX]]:
    kernels = {}
    for level, members in groupby(system.loops, key=lambda loop: loop.level):
        loops = list(members)
        steps = [step for loop in loops for step in loop.newton[:-1]]
        kernels[f"{prefix}{level}"] = steps + [loop.newton[-1] for loop in loops]
    return kernels


def _fused_steps(lowered: Lowered, tapes: dict[str, Tape], uniform: set[int]) -> dict[str, Printed]:
    if lowered.build.memory.roots or lowered.constraints.residuals:
        return {}
    steps = FusedSteps(tapes["drift"], tapes["diffusion"], tapes["watch"], uniform)
    printed = {"euler": print_rolled(steps.step("euler_kernel", heun=False))}
    if printed["euler"] and lowered.is_steady(lowered.kernels["diffusion"]):
        printed["heun"] = print_rolled(steps.step("heun_kernel", heun=True))
    if printed["euler"] and lowered.deferral.switches:
        printed["correction"] = print_rolled(steps.correction("correction_kernel"))
    return {name: each for name, each in printed.items() if each}


def _named(tape: Tape) -> Tape:
    return replace(tape, name=f"{tape.name}_kernel")


def _joined(parts: Sequence[Printed]) -> str:
    return "\n".join(each.text for each in parts)
