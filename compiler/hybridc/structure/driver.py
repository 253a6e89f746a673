"""The structural stage: from a flat model to an order in which every unknown can be computed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hybridc.algebra import ONE, ZERO, Expr, Symbol
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten.model import FlatModel
from hybridc.structure.assembly import assemble
from hybridc.structure.balance import MOST_ERRORS, Balance
from hybridc.structure.calculus import reads, substitute
from hybridc.structure.conditions import Modes, of_scope
from hybridc.structure.differentials import ROUGH, Differentiator, Expansion
from hybridc.structure.jumps import find_entries, find_stores, stored_symbols
from hybridc.structure.noise import Noise, no_derivative, white_variable
from hybridc.structure.observers import Observers, without_stand_ins
from hybridc.structure.reduction import Reduction
from hybridc.structure.start import Start
from hybridc.structure.steps import StepGraph, StepWriter, expressions_of, map_step
from hybridc.structure.system import Assignment, Constraint, Covariation, SolvedSystem, Step
from hybridc.syntax.recursion import deep_recursion


@deep_recursion()
def solve(flat: FlatModel) -> SolvedSystem:
    flat = without_stand_ins(flat)
    modes, differentiator = Modes(flat.mode_sets), Differentiator(flat)
    expansion = Expansion(flat, differentiator)
    balance = Balance(expansion, modes)
    balance.check()
    assembly = assemble(expansion, modes)
    reduction = Reduction(flat, assembly, modes, differentiator, balance)
    observers = Observers(flat, assembly, reduction.blocks, differentiator)
    singular = [when for when, _ in reduction.singular]
    steps = StepWriter(modes, assembly.guesses, singular).write(observers.blocks)

    constraints, zeros = reduction.constraints, {}
    covariations: tuple[Covariation, ...] = ()
    if flat.noises:
        noise = Noise(steps, differentiator, modes)
        _check_noise(noise, expansion, observers, flat.span)
        zeros = noise.smooth_terms()
        constraints = [replace(case, residual=substitute(case.residual, zeros)) for case in constraints]
        steps = [map_step(step, lambda expr: substitute(expr, zeros)) for step in steps] if zeros else steps
        observers.strike_out(zeros)
        roots = [*expansion.variables, *expansion.derivatives.values()]
        roots += reads(*(case.residual for case in constraints), *(each[1] for each in observers.smooth)).every
        steps, covariations = _with_covariations(steps, roots, differentiator, zeros, flat.span)
        zeros |= dict.fromkeys(differentiator.white.values(), ZERO)
    steps += [
        Assignment(symbol, assembly.alias_values[symbol], ((ONE, alias.source.span),))
        for symbol, alias in assembly.aliases.items()
    ]

    variables = {variable.symbol: variable for variable in flat.variables} | expansion.variables
    start = Start(variables, assembly, observers.block_of, modes, zeros)
    start_steps = start.solve(observers.flat.initial_equations, constraints, singular)
    _refuse_ito_terms(start_steps, covariations, flat.span)
    return SolvedSystem(
        flat=replace(observers.flat, variables=tuple(variables.values())),
        states=assembly.states,
        steps=tuple(steps),
        white=tuple(differentiator.white.values()),
        covariations=covariations,
        constraints=tuple(
            Constraint(case.residual, modes.test(case.when), case.subject, case.sources[0].span) for case in constraints
        ),
        stores=find_stores(flat, stored_symbols(variables, assembly), assembly),
        singular_modes=tuple((modes.test(when), diagnostic) for when, diagnostic in reduction.singular),
        start=tuple(start_steps),
        start_checks=tuple(start.checks),
        entries=find_entries(observers.flat, variables, assembly, StepGraph(steps)),
    )


def _check_noise(noise: Noise, expansion: Expansion, observers: Observers, span: Span) -> None:
    smooth = [(operand, value, each.span, each.scope) for operand, value, each in expansion.smooth] + observers.smooth
    errors = [
        no_derivative(operand, where) for operand, value, where, scope in smooth if noise.drives(value, of_scope(scope))
    ]
    errors = errors or [
        white_variable(symbol, each.span) for symbol, each in expansion.variables.items() if noise.drives(symbol)
    ]
    if errors := errors or noise.nonlinear_faults(span):
        raise ModelError(list(dict.fromkeys(errors))[:MOST_ERRORS])


def _with_covariations(
    steps: Sequence[Step], roots: list[Symbol], differentiator: Differentiator, zeros: Mapping[Symbol, Expr], span: Span
) -> tuple[list[Step], tuple[Covariation, ...]]:
    """The steps that are needed, and the covariations that they read."""
    covariations = tuple(each for symbol, each in differentiator.covariations.items() if symbol not in zeros)
    needed = StepGraph(steps).needed([*roots, *(side for each in covariations for side in (each.first, each.second))])
    for step in needed:
        if any(
            each == ROUGH or each in differentiator.covariation_rates for each in reads(*expressions_of(step)).every
        ):
            message = "solving these equations would need the derivative of white noise"
            advice = "let the noise drive a state that no constraint ties down, or smooth it with a lag first"
            raise ModelError([Diagnostic("E0407", message, _span_of(step, span), advice)])
    return needed, covariations


def _refuse_ito_terms(start: Sequence[Step], covariations: Sequence[Covariation], span: Span) -> None:
    symbols = {each.symbol for each in covariations}
    for step in start if symbols else ():
        if not symbols.isdisjoint(reads(*expressions_of(step)).every):
            message = "the start cannot be solved through an equation that needs Itô's formula"
            raise ModelError([Diagnostic("E0409", message, _span_of(step, span), "give the states start values")])


def _span_of(step: Step, fallback: Span) -> Span:
    spans = [span for _, span in step.origins] if isinstance(step, Assignment) else step.spans
    return spans[0] if spans else fallback
