"""The C functions of one model: its kernels, its programs and its lanes."""

from dataclasses import dataclass
from itertools import groupby

from hybridc.lower import symbolic as sx
from hybridc.lower.build import LoopSystem
from hybridc.lower.driver import Lowered
from hybridc.lower.hoist import Hoisted, hoist
from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.memory import Kind
from hybridc.lower.symbolic import SX
from hybridc.lower.tape import Tape, record
from hybridc.targets.c_data import by_column
from hybridc.targets.c_fusing import fused
from hybridc.targets.c_lanes import print_lanes
from hybridc.targets.c_printer import Printed, PrintedPrograms, print_kernels, print_programs

STEPPING = ("flow", "kick", "watch", "slopes", "crests")
_BY_RECIPROCAL = ("flow_kernel", "kick_kernel", "jacobian_kernel", "response_kernel")


@dataclass(frozen=True)
class Code:
    hoisted: Hoisted
    shared: str
    scalar: str
    programs: PrintedPrograms
    work: int
    lanes: Printed | None


def _newton_kernels(system: LoopSystem, prefix: str) -> dict[str, list[SX]]:
    kernels = {}
    for level, members in groupby(system.loops, key=lambda loop: loop.level):
        loops = list(members)
        kernels[f"{prefix}{level}"] = [step for loop in loops for step in loop.newton[:-1]] + [
            loop.newton[-1] for loop in loops
        ]
    return kernels


def print_code(lowered: Lowered) -> Code:
    build, constraints = lowered.build, lowered.constraints
    memory = build.memory
    shared = {name: lowered.kernels[name] for name in STEPPING} | _newton_kernels(build.loops, "newton")
    jacobian = lowered.jacobian or {}
    scalar = {"jacobian": [jacobian.get(each, sx.ZERO) for each in by_column(len(memory.states), jacobian)]}
    scalar |= {name: values for name, values in lowered.kernels.items() if name not in shared}
    scalar |= {"constraints": [*constraints.residuals, *constraints.entries.values()]}
    scalar |= _newton_kernels(lowered.start.loops, "start_newton")
    kernels = [Kernel(f"{name}_kernel", values) for name, values in (shared | scalar).items()]
    programs = [
        Kernel("program", [*(each for _, draw in program.draws for each in draw.arguments), *program.values])
        for program in build.programs.all
        if program.values
    ]
    columns = map(sx.column, (memory.state_symbols, memory.symbols, lowered.inputs))
    tapes = record(Arguments(build.time, *columns), kernels + programs)

    # Lanes refresh all that is hoisted, so under noise only what they read is.
    hot = len(shared) + (not lowered.manifest.noises)
    slots = {kind: [slot for slot, each in enumerate(memory.kinds) if each == kind] for kind in Kind}
    slow = slots[Kind.VALUE] + slots[Kind.FLAG]
    hoisted = hoist(tapes[:hot], slots[Kind.CONSTANT], slow, len(memory.symbols), _BY_RECIPROCAL)
    rest = [*hoisted.tapes[len(shared) :], *tapes[hot : len(kernels)], _renamed(hoisted.constants)]
    flow, *others = hoisted.tapes[: len(shared)]
    flow = fused(flow) if lowered.manifest.noises else flow
    first = print_kernels([flow, *others, _renamed(hoisted.refresh)])
    second, third = print_kernels(rest), print_programs(tapes[len(kernels) :], "program")
    lanes = print_lanes(lowered, hoisted, flow, *others[:2])
    work = max(each.work for each in (first, second, third, lanes) if each)
    return Code(hoisted, first.text, second.text, third, work, lanes)


def _renamed(tape: Tape) -> Tape:
    return Tape(f"{tape.name}_kernel", tape.nodes, tape.outputs)
