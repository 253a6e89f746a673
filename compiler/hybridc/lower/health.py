"""Checks on a path: a sum that each step tests, and the update blocks that name what is at fault."""

from hybridc import algebra
from hybridc.algebra import Expr, never_negative, operation_name
from hybridc.builtins import BUILTINS
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Events
from hybridc.lower.measures import FOLLOWED_VALUE, Measures
from hybridc.lower.switches import Value, Variability
from hybridc.lower.symbolic import SX
from hybridc.structure.calculus import reads, subexpressions
from hybridc.structure.names import display_name, listing
from hybridc.structure.system import Assignment, LinearBlock, NonlinearBlock

_PARTIAL = {"pow", "select"} | {name for name, row in BUILTINS.items() if row.can_fail}

# A rate that moves may dip below zero by the solver's error. It counts once it is worth this many jumps in a run.
_NEGLIGIBLE_JUMPS = 1e-6


def lower_health(build: Build, events: Events, measures: Measures) -> tuple[SX, SX]:
    """A sum of what can fail by itself, and a cheaper one that is not finite if that is not.

    Whatever reaches a derivative fails with the states.
    """
    suspects, diagnostics = build.blocks["suspects"], build.diagnostics
    for state in build.system.states:
        diagnostic = diagnostics.not_finite(f"`{display_name(state.variable)}`", build.variables[state.variable].span)
        suspects.set(None, build.stored[state.stored], diagnostic)
    derivatives = {state.derivative for state in build.system.states}
    terms: list[Value] = []
    quotients: list[Value] = []
    reciprocals: list[Value] = []
    for step in build.system.steps:
        if not isinstance(step, Assignment):
            terms.append(_check_block(build, step))
        for each in [step] if isinstance(step, Assignment) else step.inner if isinstance(step, NonlinearBlock) else []:
            checked = _check_assignment(build, each, build.values(step.active))
            if each.symbol in derivatives or not checked:
                continue
            divisors = [build.values.value(part.base) for part in subexpressions(each.value) if _is_quotient(part)]
            if _is_partial(each.value) or any(
                divisor.variability != Variability.PIECEWISE_CONSTANT for divisor in divisors
            ):
                terms += checked
            elif divisors:
                quotients += checked
                reciprocals += [Value(sx.div(sx.ONE, divisor.sx)) for divisor in divisors]

    for each_rate in events.rates:
        rate, span = each_rate.value, each_rate.span
        suspects.set(None, rate.sx, diagnostics.not_finite("this rate", span))
        if never_negative(each_rate.written):
            continue
        least = (
            sx.ZERO
            if rate.variability == Variability.PIECEWISE_CONSTANT
            else sx.div(sx.constant(-_NEGLIGIBLE_JUMPS), build.until)
        )
        negative = sx.only_if(sx.less(rate.sx, least), sx.NAN)
        advice = "if it is meant to stop at zero, write `max(..., 0)`"
        suspects.set(None, negative, diagnostics.add("this rate is negative", span, "E0515", advice))
        if rate.variability != Variability.PIECEWISE_CONSTANT:
            terms.append(Value(negative, rate.variability))
    for operand, span in [*measures.integrands, *((maximum.value, maximum.span) for maximum in measures.maxima)]:
        suspects.set(None, operand, diagnostics.not_finite(FOLLOWED_VALUE, span))
    return _total(terms + quotients), _total(terms + reciprocals)


def _total(terms: list[Value]) -> SX:
    return sx.total(term.sx for term in sorted(terms, key=lambda term: term.variability))


def lower_mode_checks(build: Build) -> None:
    for reached, fault in build.system.singular_modes:
        diagnostic = build.diagnostics.add(fault.message, fault.span, fault.code, fault.advice)
        build.blocks["mode_checks"].require(sx.opposite(build.values(reached)), diagnostic)


def _check_assignment(build: Build, step: Assignment, active: SX) -> list[Value]:
    if not step.origins or step.value.is_Symbol or (-step.value).is_Symbol:
        return []
    value = build.values.value(step.symbol)
    in_force = [sx.both(active, build.values(when)) if when != algebra.ONE else active for when, _ in step.origins]
    for condition, (_, span) in zip(in_force, step.origins, strict=True):
        diagnostic = build.diagnostics.not_finite(f"`{display_name(step.symbol)}`", span)
        build.blocks["suspects"].set(None, sx.only_if(condition, value.sx), diagnostic)
    return [Value(sx.only_if(sx.any_of(in_force), value.sx), value.variability)]


def _check_block(build: Build, block: LinearBlock | NonlinearBlock) -> Value:
    values = [build.values.value(unknown) for unknown in block.unknowns]
    checked = sx.only_if(build.values(block.active), sx.total(each.sx for each in values))
    if isinstance(block, LinearBlock):
        message, advice = "have no single solution here", "a coefficient may be zero, or a part may be cut off"
    else:
        message, advice = (
            "could not be solved",
            "they may have no solution here; if they have one, add a `guess` near it",
        )
    span = block.spans[0] if block.spans else build.flat.span
    diagnostic = build.diagnostics.add(f"the equations for {listing(block.unknowns)} {message}", span, "E0510", advice)
    build.blocks["suspects"].set(None, checked, diagnostic)
    return Value(checked, values[0].variability)


def _is_partial(expr: Expr) -> bool:
    return algebra.NAN in reads(expr).every or any(operation_name(each) in _PARTIAL for each in subexpressions(expr))


def _is_quotient(expr: Expr) -> bool:
    return bool(expr.is_Pow and expr.exp < 0)
