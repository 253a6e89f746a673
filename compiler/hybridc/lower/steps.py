"""Lowers the steps of a solved system, and sets up Newton's method for its loops."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridc.algebra import Symbol
from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.lower import symbolic as sx
from hybridc.lower.linear import solve_linear
from hybridc.lower.switches import Value, Variability
from hybridc.lower.symbolic import SX
from hybridc.lower.values import NotYetDefined, Values
from hybridc.structure.calculus import reads
from hybridc.structure.names import listing
from hybridc.structure.steps import defined_by, expressions_of
from hybridc.structure.system import Assignment, LinearBlock, NonlinearBlock, Step


@dataclass(frozen=True)
class Loop:
    unknowns: tuple[Symbol, ...]
    roots: list[SX]
    guesses: list[SX]
    residuals: list[SX]
    """Where the loop is not in force, they hold the roots at their guesses."""
    newton: list[SX]
    """The step for each root, and then the squared residual."""
    level: int
    """It reads only loops of lower levels."""


def lower_steps(steps: Sequence[Step], values: Values) -> list[Loop]:
    """Make every symbol of the steps known to `values`. Gives the loops by rising level."""
    loops: list[Loop] = []
    levels: dict[Symbol, int] = {}
    has_loops = any(isinstance(step, NonlinearBlock) for step in steps)
    # The order does not heed the arguments of draws, so at the start a step may have to wait.
    while steps:
        waiting: list[tuple[Step, Symbol]] = []
        for step in steps:
            read = reads(*expressions_of(step)).every if has_loops else ()
            level = max((levels.get(symbol, 0) for symbol in read), default=0)
            try:
                if isinstance(step, NonlinearBlock):
                    level += 1
                    loops.append(_lower_loop(step, values, read, level))
                elif isinstance(step, LinearBlock):
                    _lower_linear(step, values)
                else:
                    _assign(step, values)
            except NotYetDefined as missing:
                waiting.append((step, missing.symbol))
            if level:
                levels.update(dict.fromkeys(defined_by(step), level))
        if len(waiting) == len(steps):
            message = f"a draw at the start cannot take {listing([waiting[0][1]])} as an argument"
            advice = "build its arguments from parameters, and from states and discretes that do not depend on it"
            raise ModelError([Diagnostic("E0409", message, values.span, advice)])
        steps = [step for step, _ in waiting]
    return sorted(loops, key=lambda loop: loop.level)


def _assign(step: Assignment, values: Values) -> None:
    values.known[step.symbol] = values.value(step.value, step.origins[0][1] if step.origins else None)


def _lower_linear(block: LinearBlock, values: Values) -> None:
    span = block.spans[0] if block.spans else None
    matrix = {position: values.value(entry, span) for position, entry in block.matrix.items()}
    right = [values.value(each, span) for each in block.right]
    variability = max(each.variability for each in (*matrix.values(), *right))
    solution = solve_linear({position: entry.sx for position, entry in matrix.items()}, [each.sx for each in right])
    values.known.update(
        {unknown: Value(each, variability) for unknown, each in zip(block.unknowns, solution, strict=True)}
    )


def _lower_loop(block: NonlinearBlock, values: Values, read: Sequence[Symbol], level: int) -> Loop:
    span = block.spans[0] if block.spans else None
    roots = [sx.symbol() for _ in block.unknowns]
    inside = values.within(
        {unknown: Value(root, Variability.INNER) for unknown, root in zip(block.unknowns, roots, strict=True)}
    )
    for step in block.inner:
        _assign(step, inside)
    residuals = [inside(each, span) for each in block.residuals]
    active = values(block.active)
    steps = [sx.only_if(active, step) for step in solve_linear(sx.jacobian(residuals, roots), residuals)]
    sizes = [sx.absolute(residuals[0])] if len(residuals) == 1 else residuals
    norm = sx.only_if(active, sx.total(map(sx.mul, residuals, sizes)))

    # One more Newton step, written out, gives the roots the derivatives of the implicit function.
    variability = max(
        (values.known[symbol].variability for symbol in read if symbol in values.known),
        default=Variability.PIECEWISE_CONSTANT,
    )
    for unknown, root, step in zip(block.unknowns, roots, steps, strict=True):
        values.known[unknown] = Value(sx.sub(root, sx.only_if(sx.is_finite(step), step)), variability)
    for step in block.inner:
        _assign(step, values)
    guesses = [values(guess) for guess in block.guesses]
    held = [
        sx.pick(active, each, sx.sub(root, guess)) for each, root, guess in zip(residuals, roots, guesses, strict=True)
    ]
    return Loop(block.unknowns, roots, guesses, held, [*steps, norm], level)
