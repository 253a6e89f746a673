"""A drift's derivative as if no `min` or `max` were saturated, since one that is hides how stiff the drift can be."""

from collections.abc import Sequence

import casadi

from hybridc.lower import symbolic as sx
from hybridc.lower.symbolic import SX

_KINKS = (casadi.OP_FMIN, casadi.OP_FMAX)


def unsaturated_along(values: Sequence[SX], moving: Sequence[SX], direction: Sequence[SX]) -> list[SX]:
    """As `sx.along`, but a kink with one moving side always passes that side's derivative on."""
    known = sx.symbols_in(moving)
    others = [each for each in casadi.symvar(sx.column(values)) if sx.identity(each) not in known]
    function = casadi.Function("drift", [sx.column([*moving, *others])], [casadi.densify(sx.column(values))])
    codes = [function.instruction_id(k) for k in range(function.n_instructions())]
    if set(codes).isdisjoint(_KINKS):
        return sx.along(values, moving, direction)
    # Each value is built twice: from twins of the moving symbols, which are differentiated, and from themselves.
    twins = [sx.symbol() for _ in moving]
    leaves = [*zip(twins, moving, strict=True), *((None, each) for each in others)]
    registers: dict[int, tuple[SX | None, SX]] = {}
    opened = [sx.ZERO] * len(values)
    for k, code in enumerate(codes):
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == casadi.OP_INPUT:
            registers[writes[0]] = leaves[reads[1]]
        elif code == casadi.OP_CONST:
            registers[writes[0]] = None, sx.constant(function.instruction_constant(k))
        elif code == casadi.OP_OUTPUT:
            twin = registers[reads[0]][0]
            opened[writes[1]] = sx.ZERO if twin is None else twin
        else:
            registers[writes[0]] = _applied(code, [registers[read] for read in reads])
    return sx.scalars(
        casadi.substitute(sx.column(sx.along(opened, twins, direction)), sx.column(twins), sx.column(moving))
    )


def _applied(code: int, operands: list[tuple[SX | None, SX]]) -> tuple[SX | None, SX]:
    """The twin is None for what does not move."""
    apply = casadi.SX.unary if len(operands) == 1 else casadi.SX.binary
    plain = apply(code, *(own for _, own in operands))
    moved = [(twin, own) for twin, own in operands if twin is not None]
    if code in _KINKS and len(moved) == 1:
        return plain + (moved[0][0] - moved[0][1]), plain
    return apply(code, *(own if twin is None else twin for twin, own in operands)) if moved else None, plain
