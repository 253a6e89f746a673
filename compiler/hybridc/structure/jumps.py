"""What jumps set: the targets of actions, and the values that a mode starts with at each entry."""

from collections.abc import Mapping, Sequence

from hybridc.algebra import Expr, Symbol, number
from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.flatten.model import Equation, FlatModel, Variable
from hybridc.structure.assembly import Assembly
from hybridc.structure.blocks import strong_components
from hybridc.structure.calculus import isolate, reads, substitute
from hybridc.structure.names import display_name, listing
from hybridc.structure.steps import StepGraph, defined_by, expressions_of
from hybridc.structure.system import Assignment, Entry


def stored_symbols(variables: Mapping[Symbol, Variable], assembly: Assembly) -> dict[Symbol, Symbol]:
    """For each state and discrete, the symbol that holds its value."""
    discretes = {symbol: symbol for symbol, variable in variables.items() if variable.kind == "discrete"}
    return {state.variable: state.stored for state in assembly.states} | discretes


def find_stores(
    flat: FlatModel, stored: Mapping[Symbol, Symbol], assembly: Assembly
) -> dict[Symbol, tuple[Symbol, int]]:
    stores, errors = {}, []
    for update in (update for event in flat.events for update in event.updates):
        alias = assembly.aliases.get(update.target)
        symbol, sign = (alias.target, alias.sign) if alias else (update.target, 1)
        if symbol in stored:
            stores[update.target] = (stored[symbol], sign)
        else:
            message = f"an action cannot set {listing([update.target])}: the equations give its value at every instant"
            advice = "set a state or a `discrete` that it follows from"
            errors.append(Diagnostic("E0410", message, update.span, advice))
    if errors:
        raise ModelError(dict.fromkeys(errors))
    return stores


def find_entries(
    flat: FlatModel, variables: Mapping[Symbol, Variable], assembly: Assembly, graph: StepGraph
) -> tuple[Entry, ...]:
    stored = stored_symbols(variables, assembly)
    values: dict[tuple[int, int], dict[Symbol, tuple[Expr, Equation]]] = {}
    errors = []
    for equation in flat.initial_equations:
        for mode in equation.scope.modes if equation.scope else ():
            assert equation.scope is not None
            given = values.setdefault((equation.scope.mode_set, mode), {})
            left, right = (substitute(side, assembly.alias_values) for side in (equation.left, equation.right))
            targets = [each for each in reads(right, left).direct if each in stored and variables[each].scope]
            target = next((each for each in targets if stored[each] not in given), None)
            value = None if target is None else isolate(left - right, target)
            if value is None:
                errors.append(_not_explicit(equation))
            else:
                given[stored[target]] = (value, equation)
    for symbol in stored:
        scope = variables[symbol].scope
        if scope is not None and symbol not in values.get((scope.mode_set, scope.modes[0]), {}):
            message = f"{listing([symbol])} starts afresh at each entry into its mode, and has no start value"
            advice = f"give it one in that mode, as in `initially {display_name(symbol)} = 0`"
            errors.append(Diagnostic("E0409", message, variables[symbol].span, advice))
    if errors:
        raise ModelError(dict.fromkeys(errors))
    return tuple(
        Entry(key, mode, symbol, value, given[symbol][1].span)
        for (key, mode), given in values.items()
        for symbol, value in _independent(given, {flat.mode_sets[key].symbol: number(mode)}, graph).items()
    )


def _independent(
    given: Mapping[Symbol, tuple[Expr, Equation]], mode: Mapping[Symbol, Expr], graph: StepGraph
) -> dict[Symbol, Expr]:
    """The entries of a mode are set at once, so none may read what another one sets."""
    symbols = list(given)
    values = [_written_out(value, symbols, mode, graph, equation) for value, equation in given.values()]
    index = {symbol: position for position, symbol in enumerate(symbols)}
    needs = [[index[each] for each in reads(value).every if each in index] for value in values]
    done: dict[Symbol, Expr] = {}
    for first, *others in strong_components(needs):
        if others or first in needs[first]:
            raise ModelError([_not_explicit(given[symbols[first]][1])])
        done[symbols[first]] = substitute(values[first], done)
    return done


def _written_out(
    value: Expr, entered: Sequence[Symbol], mode: Mapping[Symbol, Expr], graph: StepGraph, equation: Equation
) -> Expr:
    """Substitute the steps through which a value reads the symbols that are being set."""
    steps = graph.needed(reads(value).every)
    stale = set(entered) if steps else set()
    inlined = dict(mode)
    for step in steps:
        if isinstance(step, Assignment):
            expr = substitute(step.value, inlined)
            if not stale.isdisjoint(reads(expr).every):
                inlined[step.symbol] = expr
        elif not stale.isdisjoint(reads(*(substitute(each, inlined) for each in expressions_of(step))).every):
            stale.update(defined_by(step))
    value = substitute(value, inlined)
    if not stale.difference(entered).isdisjoint(reads(value).every):
        raise ModelError([_not_explicit(equation)])
    return value


def _not_explicit(equation: Equation) -> Diagnostic:
    message = "a start equation inside a mode must give one of its states or discretes outright, and only once"
    advice = "write it as `initially x = ...`, where the value does not depend on x"
    return Diagnostic("E0411", message, equation.span, advice)
