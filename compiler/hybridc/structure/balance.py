"""Finding and explaining equations that are too many or too few."""

import statistics
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from hybridc.algebra import Symbol
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten.model import Equation
from hybridc.structure.blocks import Matching
from hybridc.structure.calculus import reads
from hybridc.structure.conditions import Condition, Modes, implies, of_scope
from hybridc.structure.differentials import Expansion
from hybridc.structure.names import listing

MOST_ERRORS = 20
MOST_NOTES = 8

Fault = TypeVar("Fault")


def cite(equations: Iterable[Equation], remark: str) -> tuple[tuple[str, Span], ...]:
    owners: dict[Span, dict[str, None]] = {}
    for equation in equations:
        owners.setdefault(equation.span, {})[equation.owner] = None
    notes = []
    for span, names in list(owners.items())[:MOST_NOTES]:
        parts = [name for name in names if name]
        where = ", ".join(parts[:3]) + (f" and {len(parts) - 3} more" if len(parts) > 3 else "")
        notes.append((f"{remark} (in {where})" if parts else remark, span))
    return tuple(notes)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number > 1)}"


def _alike(faults: list[Fault], place: Callable[[Fault], Hashable]) -> list[list[Fault]]:
    """Gather the faults that the same lines of source cause, as in each part of an array."""
    groups: dict[Hashable, list[Fault]] = {}
    for fault in faults:
        groups.setdefault(place(fault), []).append(fault)
    return list(groups.values())[:MOST_ERRORS]


def _with_repeats(error: Diagnostic, repeats: int) -> Diagnostic:
    return replace(error, message=f"{error.message}; likewise in {_count(repeats, 'more place')}") if repeats else error


class Balance:
    """Matches the user's own equations to variables. A variable and its derivative count as one, so a fault found
    here is one that no index reduction can mend."""

    def __init__(self, expansion: Expansion, modes: Modes) -> None:
        self._modes = modes
        self._usual: dict[int, frozenset[int]] = {}
        self._variables = list(expansion.variables.values())
        column = {symbol: index for index, symbol in enumerate(expansion.variables)}
        column |= {derivative: column[symbol] for symbol, derivative in expansion.derivatives.items()}
        self._equations = [
            (equation, sorted({column[symbol] for symbol in reads(left, right).direct if symbol in column}))
            for equation, left, right in expansion.equations
        ]

    def check(self) -> None:
        """Refuse a model that is unbalanced in its first modes, or in any one mode whose count of equations is odd."""
        surplus: Counter[tuple[int, int] | None] = Counter()
        scopes = [(each.scope, 1) for each, _ in self._equations] + [(each.scope, -1) for each in self._variables]
        for scope, amount in scopes:
            for place in [(scope.mode_set, mode) for mode in scope.modes] if scope else [None]:
                surplus[place] += amount
        counts = {key: [surplus[key, mode] for mode in sorted(each)] for key, each in self._modes.every.items()}
        rules: list[Callable[[list[int]], int]] = [statistics.mode, max, min]
        rule = min(rules, key=lambda rule: abs(surplus[None] + sum(map(rule, counts.values()))))
        for key, each in counts.items():
            usual = rule(each)
            first_modes_first = [*sorted(self._modes.initial[key]), each.index(usual)]
            self._usual[key] = frozenset({next(mode for mode in first_modes_first if each[mode] == usual)})
        odd = [
            {key: frozenset({mode})}
            for key, each in counts.items()
            for mode, count in enumerate(each)
            if count != each[min(self._usual[key])]
        ]
        errors = [error for when in [{}, *odd[:MOST_ERRORS]] for error in self.faults(when)]
        if errors:
            raise ModelError(list(dict.fromkeys(errors))[: 2 * MOST_ERRORS])

    def faults(self, when: Condition, among: Sequence[Equation] | None = None) -> list[Diagnostic]:
        """The faults under a condition, with other parts in their usual modes. If `among` is given, there are none
        unless one of those equations is at fault whatever the other parts do."""
        combination = {**self._usual, **{key: frozenset({min(modes)}) for key, modes in when.items()}}
        in_force = [each for each in self._equations if implies(combination, of_scope(each[0].scope))]
        matching = Matching([columns for _, columns in in_force], len(self._variables))
        if matching.is_perfect:
            return []
        excess = [[in_force[row] for row in rows] for rows in matching.overdetermined()]
        if among is not None:
            certain = [group for group in excess if all(implies(when, of_scope(each.scope)) for each, _ in group)]
            if {id(each) for group in certain for each, _ in group}.isdisjoint(map(id, among)):
                return []
        missing = [
            columns
            for columns in matching.underdetermined()
            if implies(combination, of_scope(self._variables[columns[0]].scope))
        ]
        errors = []
        for group, *like in _alike(excess, lambda group: frozenset(each.span for each, _ in group)):
            errors.append(_with_repeats(self._too_many(group, when, combination), len(like)))
        for columns, *others in _alike(missing, lambda columns: frozenset(self._variables[at].span for at in columns)):
            wanted = set(columns)
            if holding := [equation for equation, held in in_force if not wanted.isdisjoint(held)]:
                errors.append(_with_repeats(self._too_few(columns, holding, when, combination), len(others)))
            else:
                errors.append(self._too_few(columns + [each[0] for each in others], [], when, combination))
        return errors

    def _where(self, equations: list[Equation], columns: set[int], when: Condition, combination: Condition) -> str:
        """Name only the modes that bear on a fault."""
        keys = {equation.scope.mode_set for equation in equations if equation.scope}
        keys |= {each.scope.mode_set for each, held in self._equations if each.scope and not columns.isdisjoint(held)}
        named = [key for key in when if key in keys] or sorted(keys)[:4]
        return self._modes.describe({key: combination[key] for key in named})

    def _names(self, columns: Iterable[int]) -> list[Symbol]:
        symbols = [self._variables[column].symbol for column in sorted(columns)]
        return sorted(symbols, key=lambda symbol: symbol.name.count("."))

    def _too_many(self, group: list[tuple[Equation, list[int]]], when: Condition, combination: Condition) -> Diagnostic:
        equations = [equation for equation, _ in group]
        columns = {column for _, held in group for column in held}
        where = self._where(equations, set(), when, combination)
        if not columns:
            advice = (
                "remove it, or declare with `var` what it should give. Parameters and discretes are known, and "
                "nothing is solved for through a comparison, `floor` or `ceil`"
            )
            return Diagnostic("E0402", f"this equation has no unknown to give{where}", equations[0].span, advice)
        message = (
            f"too many equations{where}: {len(equations)} equations over-determine {listing(self._names(columns))}"
        )
        excess = len(equations) - len(columns)
        advice = f"remove {excess} of them, or correct a name in one that should give another variable"
        if where:
            advice += ". If ideal diodes or switches meet here, use the library's `LeakyDiode` and `LeakySwitch`"
        last = max(reversed(equations), key=lambda equation: equation.scope is not None)
        others = cite((each for each in equations if each.span != last.span), "this equation competes with it")
        return Diagnostic("E0402", message, last.span, advice, others)

    def _too_few(
        self, columns: list[int], holding: list[Equation], when: Condition, combination: Condition
    ) -> Diagnostic:
        names = self._names(columns)
        where = self._where(holding, set(columns), when, combination)
        span = next(self._variables[column].span for column in columns if self._variables[column].symbol == names[0])
        if not holding:
            advice = (
                f"add an equation for it{where}. A state needs one for its derivative, and a value that changes "
                "only in actions is a `discrete`"
            )
            return Diagnostic("E0403", f"no equation gives {listing(names)}{where}", span, advice)
        counts = f"{_count(len(holding), 'equation')} for {len(names)} variables"
        message = f"too few equations{where}: {listing(names)} are under-determined, with {counts}"
        advice = (
            f"add {_count(len(names) - len(holding), 'equation')}{where}, or connect a part or input that is left open"
        )
        return Diagnostic("E0403", message, span, advice, cite(holding, "they share this equation"))
