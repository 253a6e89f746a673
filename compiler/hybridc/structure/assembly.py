"""From equations to a square system of rows."""

from dataclasses import dataclass, replace

from hybridc.algebra import Expr, Symbol
from hybridc.structure.aliases import Alias, find_aliases
from hybridc.structure.calculus import reads, substitute
from hybridc.structure.conditions import ALWAYS, Condition, Modes, of_scope
from hybridc.structure.differentials import Expansion
from hybridc.structure.names import copy_of
from hybridc.structure.rows import Case, Row
from hybridc.structure.system import State


@dataclass(frozen=True)
class Assembly:
    rows: list[Row]
    unknowns: list[Symbol]
    states: tuple[State, ...]
    integrated: dict[Symbol, list[Condition]]
    """For each variable that is a state only at times, the conditions under any of which it is one."""
    aliases: dict[Symbol, Alias]
    alias_values: dict[Symbol, Expr]
    guesses: dict[Symbol, Expr]


def assemble(expansion: Expansion, modes: Modes) -> Assembly:
    """The modes of one set must have equally many equations, once their own variables are allowed for."""
    aliases, used = find_aliases(expansion.equations, expansion.variables, expansion.derivatives)
    alias_values = {symbol: alias.value for symbol, alias in aliases.items()}
    cases = []
    for position, (equation, left, right) in enumerate(expansion.equations):
        if position not in used:
            left, right = substitute(left, alias_values), substitute(right, alias_values)
            cases.append(Case(left - right, of_scope(equation.scope), (equation,), _subject(left, right, expansion)))

    appearances = _appearances(expansion)
    rows, unknowns, states, integrated = [], [], [], {}
    for symbol, variable in expansion.variables.items():
        if symbol in aliases:
            continue
        derivative = expansion.derivatives.get(symbol)
        unknown = symbol if derivative is None else derivative
        unknowns.append(unknown)
        stored = symbol
        if variable.scope is not None:
            cases += _filler(unknown, unknown, _opposite(of_scope(variable.scope), modes))
        elif derivative is not None and (times := _part_time(appearances.get(derivative, []), modes)) is not None:
            stored = copy_of(symbol, "stored")
            unknowns.append(symbol)
            integrated[symbol] = times
            if len(times) == 1:
                cases += _filler(symbol - stored, symbol, times[0])
                cases += _filler(derivative, derivative, _opposite(times[0], modes))
            else:
                rows.append(Row((*(Case(symbol - stored, when) for when in times), Case(derivative, ALWAYS))))
        if derivative is not None:
            states.append(State(symbol, stored, derivative))

    by_mode: dict[int, list[list[Case]]] = {}
    for case in cases:
        if not case.when:
            rows.append(Row((case,)))
        for key, positions in case.when.items():
            lists = by_mode.setdefault(key, [[] for _ in modes.every[key]])
            for mode in positions:
                lists[mode].append(case)
    known = set(unknowns)
    for key, lists in by_mode.items():
        rows += _pair(key, lists, known)
    return Assembly(rows, unknowns, tuple(states), integrated, aliases, alias_values, _guesses(expansion, aliases))


def _subject(left: Expr, right: Expr, expansion: Expansion) -> Symbol | None:
    if left.is_Symbol and (left in expansion.variables or not right.is_Symbol):
        return left
    return right if right.is_Symbol and right in expansion.variables else left if left.is_Symbol else None


def _appearances(expansion: Expansion) -> dict[Symbol, list[Condition]]:
    found: dict[Symbol, list[Condition]] = {derivative: [] for derivative in expansion.derivatives.values()}
    for equation, left, right in expansion.equations:
        for symbol in reads(left, right).every:
            if symbol in found:
                found[symbol].append(of_scope(equation.scope))
    return found


def _part_time(appearances: list[Condition], modes: Modes) -> list[Condition] | None:
    """One condition for each mode set that makes a variable a state, or None if it always is one."""
    merged: dict[int, frozenset[int]] = {}
    for when in appearances:
        for key, positions in when.items():
            merged[key] = merged.get(key, positions) | positions
    if not all(appearances) or any(positions == modes.every[key] for key, positions in merged.items()):
        return None
    return [{key: positions} for key, positions in merged.items()]


def _opposite(when: Condition, modes: Modes) -> Condition:
    return {key: modes.every[key] - positions for key, positions in when.items()}


def _filler(residual: Expr, subject: Symbol, when: Condition) -> list[Case]:
    return [Case(residual, when, subject=subject)] if all(when.values()) else []


def _pair(key: int, lists: list[list[Case]], unknowns: set[Symbol]) -> list[Row]:
    """Any pairing of the modes' equations is right. Pairing like with like keeps the blocks small."""
    slots: list[dict[int, Case]] = [{} for _ in lists[0]]
    defining: dict[Symbol, list[int]] = {}
    holding: dict[Symbol, list[int]] = {}
    for mode, cases in enumerate(lists):
        held = {case: [symbol for symbol in case.reads.direct if symbol in unknowns] for case in cases}
        subjects = {case: [case.subject] if case.subject in unknowns else [] for case in cases}
        free = dict.fromkeys(range(len(slots)))
        waiting = sorted(cases, key=lambda case: len(held[case])) if mode else cases
        placed = {}
        for keys, index in ((subjects, defining), (held, defining), (held, holding)):
            for case in waiting:
                slot = next((slot for symbol in keys[case] for slot in index.get(symbol, ()) if slot in free), None)
                if slot is not None:
                    placed[case] = slot
                    del free[slot]
            waiting = [case for case in waiting if case not in placed]
        placed.update(zip(waiting, free, strict=True))
        for case, slot in placed.items():
            slots[slot][mode] = case
            for keys, index in ((subjects, defining), (held, holding)):
                for symbol in keys[case]:
                    index.setdefault(symbol, []).append(slot)
    rows = []
    for by_mode in slots:
        shared: dict[Case, set[int]] = {}
        for mode, case in by_mode.items():
            shared.setdefault(case, set()).add(mode)
        whens = [{key: frozenset(each)} if len(shared) > 1 else ALWAYS for each in shared.values()]
        rows.append(Row(tuple(replace(case, when=when) for case, when in zip(shared, whens, strict=True))))
    return rows


def _guesses(expansion: Expansion, aliases: dict[Symbol, Alias]) -> dict[Symbol, Expr]:
    guesses = {symbol: each.guess for symbol, each in expansion.variables.items() if each.guess is not None}
    for symbol, guess in list(guesses.items()):
        if symbol in aliases:
            guesses.setdefault(aliases[symbol].target, aliases[symbol].sign * guess)
    return guesses
