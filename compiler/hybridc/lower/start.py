"""The update blocks that start a path: parameters, first modes and start values."""

from collections.abc import Collection
from dataclasses import dataclass

from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build, LoopSystem
from hybridc.lower.memory import Kind
from hybridc.lower.steps import lower_steps
from hybridc.lower.switches import Value
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.structure.names import display_name

# A redundant start equation may miss by this many times the run's tolerance.
_START_SLACK = 10


@dataclass(frozen=True)
class Start:
    loops: LoopSystem
    random: list[bool]
    """For each parameter."""
    nudges: dict[str, SX]
    """For each requested parameter, a zero added to its own value, so that it has a derivative when not set."""


def lower_start(build: Build, sensitivities: Collection[str]) -> Start:
    nudges = {name: build.memory.new(Kind.CONSTANT) for name in sensitivities}
    parameters = _lower_parameters(build, nudges)
    values = Values(dict(build.given), build.draws, build.flat.span)
    values.breaks = build.values.breaks
    for each in build.flat.mode_sets:
        weights = [values(choice.weight, each.span) for choice in each.initial]
        mode = build.draws.choice([choice.mode for choice in each.initial], weights, each.span)
        build.blocks["first_modes"].set(build.given[each.symbol].sx, mode)

    loops = build.place_loops(lower_steps(build.system.start, values))
    block = build.blocks["start"]
    variables = {state.stored: state.variable for state in build.system.states}
    for symbol, held in build.stored.items():
        span = build.variables[variables.get(symbol, symbol)].span
        subject = f"the start value of `{display_name(symbol)}`"
        if loops.loops:
            advice = "the start equations may have no solution; if they have one, add a `guess` near it"
            diagnostic = build.diagnostics.add(f"{subject} cannot be found", span, "E0510", advice)
        else:
            diagnostic = build.diagnostics.bad_value(subject, span)
        block.set(held, values(symbol), diagnostic)
    # The path goes on from the roots that its start was solved with.
    for index, unknown in enumerate(unknown for loop in build.loops.loops for unknown in loop.unknowns):
        if unknown in values.known:
            block.set(build.memory.symbols[build.loops.guesses + index], values(unknown))
    _lower_checks(build)
    return Start(loops, sx.depends_on(parameters, [draw.symbol for draw in build.draws.made.values()]), nudges)


def _lower_parameters(build: Build, nudges: dict[str, SX]) -> list[SX]:
    """A parameter's slot comes holding the value that the user set, or NaN."""
    values = Values({}, build.draws, build.flat.span)
    values.breaks = build.values.breaks
    block = build.blocks["parameters"]
    for parameter in build.flat.parameters:
        name, given = parameter.symbol.name, build.given[parameter.symbol].sx
        if parameter.value is None:
            value = given
            diagnostic = build.diagnostics.add(
                f"`{name}` has no value", parameter.span, "E0511", f"give it one: `--set {name}=...`"
            )
        else:
            own = sx.add(values(parameter.value, parameter.span), nudges.get(name, sx.ZERO))
            value = sx.pick(sx.is_nan(given), own, given)
            diagnostic = build.diagnostics.bad_value(f"the parameter `{name}`", parameter.span)
        values.known[parameter.symbol] = Value(value)
        block.set(given, value, diagnostic)
    return list(block.values)


def _lower_checks(build: Build) -> None:
    for check in build.system.start_checks:
        left, right = build.values(check.left, check.span), build.values(check.right, check.span)
        allowed = _START_SLACK * (build.atol + build.rtol * (sx.absolute(left) + sx.absolute(right)))
        agrees = sx.either(sx.opposite(build.values(check.active)), sx.at_most(sx.absolute(left - right), allowed))
        advice = "the other start values already settle this one; remove it, or make them agree"
        diagnostic = build.diagnostics.add("the start contradicts this equation", check.span, "E0512", advice)
        build.blocks["start_checks"].require(agrees, diagnostic)
