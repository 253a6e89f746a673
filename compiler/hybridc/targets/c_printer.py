"""Prints tapes as C functions over the runtime's `real`, which is a double or a vector of lanes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from hybridc.lower.tape import COMPARISONS, Tape
from hybridc.targets.c_branches import skip_untaken
from hybridc.targets.c_loops import Run, Tables, find_runs, print_run
from hybridc.targets.c_machine import Machine
from hybridc.targets.c_pieces import cut
from hybridc.targets.c_shapes import RUNNING, Operand, Piece, Place, c_number, c_table, indented, write_piece

# Sizes in operations. A C compiler manages some thousands a second, and fewer in a long function.
_LARGEST_INLINE = 300
_MOST_INLINE_OUTPUTS = 64
_LARGEST_PART = 300
_LARGEST_ROLLED = 500
# Large tapes share this much straight code, first come first served. The rest have the smaller allowance each.
_SHARED_TEXT = 6000
_ASSURED_TEXT = 1000
# Straight code that covers less of a tape than this is not worth the wait.
_LEAST_SHARE = 0.2

_PARAMETERS = {
    "t": "real t",
    "x": "const real *x",
    "m": "const real *m",
    "u": "const real *u",
    "out": "real *restrict out",
    "w": "real *restrict w",
}
_ARGUMENTS = ", ".join(_PARAMETERS)
_PART_PARAMETERS = _PARAMETERS | {RUNNING: f"real {RUNNING}"}
_MACHINE_PARAMETERS = _PART_PARAMETERS | {"start": "int start"}
_BLOCK_PARAMETERS = _PARAMETERS | {"at": "const int *at", "c": "const double *c"}


@dataclass(frozen=True)
class Printed:
    """C text that needs vmath.h, and how many `real`s of scratch its functions need in `w`."""

    text: str
    work: int


@dataclass(frozen=True)
class PrintedBlocks(Printed):
    """`calls` holds, for each tape, the function's name and constant expressions for its `at` and `c`."""

    calls: list[tuple[str, str, str]]


def print_kernels(tapes: Sequence[Tape]) -> Printed:
    """For each tape, `static void NAME(t, x, m, u, out, w)`. Neither `out` nor `w` may overlap what it reads.

    List the busiest tapes first: later ones may get code that is quicker to compile and slower to run.
    """
    large = _LargePrinter(_PARAMETERS)
    printed = [
        large.print(tape, tape.name)
        if is_large(tape)
        else Printed(_function(f"inline void {tape.name}", _PARAMETERS, _whole(tape).lines()), 0)
        for tape in map(skip_untaken, tapes)
    ]
    return Printed("\n".join(each.text for each in printed), max((each.work for each in printed), default=0))


def print_rolled(tape: Tape) -> Printed | None:
    """As a kernel, if it rolls into a few short loops that read no slot of `out` after they have written it."""
    tape = skip_untaken(tape)
    pieces, _ = cut(tape)
    written: set[Place] = set()
    for piece in pieces:
        read = [tape.nodes[arg] for member in piece.members for arg in tape.nodes[member].args]
        read += [tape.nodes[arg] for node in read if node.op in COMPARISONS for arg in node.args]
        if any(Place("out", int(node.leaf)) in written for node in read if node.op == "out"):
            return None
        written.update(place for place, _ in piece.results)
    is_short = sum(run.cost for run in find_runs(pieces)) <= _LARGEST_ROLLED
    return _LargePrinter(_PARAMETERS).print(tape, tape.name) if is_short else None


def print_blocks(tapes: Sequence[Tape], prefix: str) -> PrintedBlocks:
    """Functions of `(t, x, m, u, out, w, at, c)`, shared by the tapes that differ only in slots and literals."""
    calls = [("", "NULL", "NULL")] * len(tapes)
    functions: list[Printed] = []
    large = _LargePrinter(_BLOCK_PARAMETERS)
    names: dict[object, str] = {}
    families: dict[str, dict[int, Piece]] = {}
    for number, tape in enumerate(map(skip_untaken, tapes)):
        if is_large(tape):
            fresh = f"{prefix}_{len(functions)}"
            name = names.setdefault((tuple(tape.nodes), tuple(tape.outputs)), fresh)
            if name == fresh:
                functions.append(large.print(tape, name))
            calls[number] = (name, "NULL", "NULL")
        else:
            piece = _whole(tape)
            families.setdefault(piece.shape, {})[number] = piece

    tables: dict[str, list[Operand]] = {"at": [], "c": []}
    for family in families.values():
        name = f"{prefix}_{len(functions)}"
        body, columns = _share(list(family.values()))
        functions.append(Printed(_function(f"void {name}", _BLOCK_PARAMETERS, body), 0))
        for member, number in enumerate(family):
            at, c = (f"{prefix}_{key} + {len(table)}" if columns[key] else "NULL" for key, table in tables.items())
            calls[number] = (name, at, c)
            for key, table in tables.items():
                table += [column[member] for column in columns[key]]
    texts = [c_table(f"{prefix}_{key}", table) for key, table in tables.items() if table]
    texts += [function.text for function in functions]
    return PrintedBlocks("\n".join(texts), max((function.work for function in functions), default=0), calls)


def _share(pieces: list[Piece]) -> tuple[list[str], dict[str, dict[tuple[Operand, ...], int]]]:
    """One body for pieces of one shape, and the columns of operands that it reads from `at` and from `c`."""
    columns: dict[str, dict[tuple[Operand, ...], int]] = {"at": {}, "c": {}}
    holes = []
    for column in zip(*(piece.operands for piece in pieces), strict=True):
        if len(set(column)) == 1:
            holes.append(c_number(column[0]))
        else:
            key = "at" if isinstance(column[0], int) else "c"
            holes.append(f"{key}[{columns[key].setdefault(column, len(columns[key]))}]")
    return pieces[0].fill(holes), columns


def is_large(tape: Tape) -> bool:
    operations = sum(1 for node in tape.nodes if node.args)
    return operations + len(tape.outputs) > _LARGEST_INLINE or len(tape.outputs) > _MOST_INLINE_OUTPUTS


def _whole(tape: Tape) -> Piece:
    members = [index for index, node in enumerate(tape.nodes) if node.args]
    return write_piece(
        tape.nodes, members, [(Place("out", slot), index) for slot, index in enumerate(tape.outputs)], {}
    )


def _function(heading: str, parameters: dict[str, str], body: list[str]) -> str:
    words = set(re.findall(r"\b[a-z]+\b", "\n".join(body)))
    unused = ", ".join(f"(void){name}" for name in parameters if name not in words)
    lines = indented([f"{unused};", *body] if unused else body)
    return "\n".join([f"static {heading}({', '.join(parameters.values())}) {{", *lines, "}\n"])


class _LargePrinter:
    """Loops where a tape repeats itself, and straight code elsewhere, unless that would take too long to compile."""

    def __init__(self, parameters: dict[str, str]) -> None:
        self._parameters = parameters
        self._shared = _SHARED_TEXT

    def print(self, tape: Tape, name: str) -> Printed:
        tables = Tables(name)
        pieces, work = cut(tape)
        runs = list(find_runs(pieces))
        chosen = _worth_compiling(runs, max(self._shared, _ASSURED_TEXT))
        machine = Machine(tape.nodes, work)
        blocks = []
        for compiled, numbers in groupby(range(len(runs)), chosen.__contains__):
            section = [runs[number] for number in numbers]
            if compiled:
                blocks += [(print_run(run, tables), run.cost) for run in section]
            else:
                start = machine.add([piece for run in section for piece in run.pieces])
                blocks.append(([f"{RUNNING} = {name}_machine({_ARGUMENTS}, {RUNNING}, {start});"], 1))
        self._shared -= sum(cost for _, cost in blocks)

        functions = []
        if len(chosen) < len(runs):
            functions.append(_part(f"{name}_machine", _MACHINE_PARAMETERS, machine.body(tables)))
        body = [f"real {RUNNING} = splat(0);"]
        for number, lines in enumerate(_parts(blocks)):
            functions.append(_part(f"{name}_part{number}", _PART_PARAMETERS, lines))
            body.append(f"{RUNNING} = {name}_part{number}({_ARGUMENTS}, {RUNNING});")
        functions.append(_function(f"void {name}", self._parameters, body))
        return Printed("\n".join([tables.text(), *functions]), machine.work)


def _worth_compiling(runs: list[Run], room: int) -> set[int]:
    """The positions of the runs that there is room for. The longest loops have the first claim."""
    fewest_turns = 1 if room >= _LEAST_SHARE * sum(run.cost for run in runs) else 2
    chosen = set()
    for number, run in sorted(enumerate(runs), key=lambda entry: -entry[1].turns):
        room -= run.cost
        if room < 0 or run.turns < fewest_turns:
            break
        chosen.add(number)
    return chosen


def _part(name: str, parameters: dict[str, str], body: list[str]) -> str:
    return _function(f"HYB_NOINLINE real {name}", parameters, [*body, f"return {RUNNING};"])


def _parts(blocks: list[tuple[list[str], int]]) -> Iterator[list[str]]:
    part: list[str] = []
    size = 0
    for lines, cost in blocks:
        if part and size + cost > _LARGEST_PART:
            yield part
            part, size = [], 0
        part += lines
        size += cost
    yield part
