"""Solving for the start.

Values that are given outright are taken first. The states left open are solved for from the constraints and the other
start equations, with as much of the model as those read. Whatever is not needed is checked instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from hybridc.algebra import Expr, Symbol
from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.flatten.model import Equation, Variable
from hybridc.structure.assembly import Assembly
from hybridc.structure.balance import MOST_ERRORS
from hybridc.structure.blocks import Block, Partition, connected_groups, reachable
from hybridc.structure.calculus import isolate, substitute
from hybridc.structure.conditions import ALWAYS, Combinations, Condition, Modes, excludes, implies, of_scope
from hybridc.structure.generic import Elimination, Point
from hybridc.structure.jacobian import Jacobian, examined, is_sampled
from hybridc.structure.jumps import stored_symbols
from hybridc.structure.names import display_name, listing
from hybridc.structure.rows import Case, Row, plain_row
from hybridc.structure.steps import StepGraph, StepWriter
from hybridc.structure.system import StartCheck, Step

MOST_STARTS = 64
"""Combinations of random first modes that call for different start equations, in one coupled group of states."""
_IDLE, _EXPLICIT, _CONSTRAINT, _IMPLICIT = range(4)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """An equation that may serve for the start. Those of a lower tier are used first."""

    case: Case
    tier: int
    check: StartCheck | None = None
    unless: Sequence[Condition] = ()

    def applies(self, combination: Condition) -> bool:
        return not excludes(combination, self.case.when) and all(excludes(combination, each) for each in self.unless)


class Start:
    def __init__(
        self,
        variables: Mapping[Symbol, Variable],
        assembly: Assembly,
        block_of: Mapping[Symbol, Block],
        modes: Modes,
        zeros: Mapping[Symbol, Expr],
    ) -> None:
        """`zeros` are the white noises, and Itô's terms of smooth variables."""
        self._assembly, self._block_of, self._modes, self._zeros = assembly, block_of, modes, zeros
        self._stored = stored_symbols(variables, assembly)
        self._open = {stored: variables[symbol] for symbol, stored in self._stored.items()}
        self._targets = set(self._open)
        self._candidates: list[_Candidate] = []
        self._rows: list[Row] = []
        self._unknowns: list[Symbol] = []
        self._point = Point()
        self.checks: list[StartCheck] = []

    def solve(
        self, equations: Sequence[Equation], constraints: Sequence[Case], singular: Sequence[Condition]
    ) -> list[Step]:
        for equation in equations:
            if not excludes(self._modes.initial, of_scope(equation.scope)):
                self._offer(equation)
        for case in constraints:
            if not excludes(self._modes.initial, case.when):
                check = StartCheck(*_two_sides(case.residual), self._modes.test(case.when), case.sources[0].span)
                self._candidates.append(_Candidate(case, _CONSTRAINT, check))
        self._offer_idle_values()
        if self._open:
            self._solve_open(singular)
        else:
            self.checks += [each.check for each in self._candidates if each.check]
        guesses = self._assembly.guesses
        guesses = guesses | {stored: guesses[symbol] for symbol, stored in self._stored.items() if symbol in guesses}
        blocks = Partition(self._rows, self._unknowns).blocks(merge_switch_loops=True)
        steps = StepWriter(self._modes, guesses, singular, starting=True).write(blocks)
        return StepGraph(steps).needed(self._stored.values())

    def _offer(self, equation: Equation) -> None:
        when = of_scope(equation.scope)
        check = StartCheck(equation.left, equation.right, self._modes.test(when), equation.span)
        residual = substitute(equation.left - equation.right, self._assembly.alias_values)
        case = Case(residual, when, (equation,))
        varying = [symbol for symbol in case.reads.every if symbol in self._targets or symbol in self._block_of]
        if (
            len(varying) == 1
            and self._stored.get(varying[0]) in self._open
            and not case.reads.switched.count(varying[0])
        ):
            symbol, stored = varying[0], self._stored[varying[0]]
            certain = implies(self._modes.initial, when) or self._open[stored].scope == equation.scope
            if certain and self._may_be_state(symbol) and (value := isolate(residual, symbol)) is not None:
                self._give(stored, Row((Case(stored - value, ALWAYS, (equation,)),)).only_when(when, stored))
                if stored != symbol:
                    self.checks.append(check)
                return
        self._candidates.append(_Candidate(case, _EXPLICIT if equation.left in self._stored else _IMPLICIT, check))

    def _may_be_state(self, symbol: Symbol) -> bool:
        return any(not excludes(self._modes.initial, when) for when in self._assembly.integrated.get(symbol, [ALWAYS]))

    def _give(self, stored: Symbol, row: Row) -> None:
        del self._open[stored]
        self._rows.append(row.under(self._modes.initial))
        self._unknowns.append(stored)

    def _offer_idle_values(self) -> None:
        """What the first modes do not use starts at zero."""
        for stored, variable in list(self._open.items()):
            in_use = self._assembly.integrated.get(variable.symbol, [of_scope(variable.scope)])
            if all(excludes(self._modes.initial, when) for when in in_use):
                self._give(stored, plain_row(stored))
            elif not any(implies(self._modes.initial, when) for when in in_use):
                self._candidates.append(_Candidate(Case(stored, ALWAYS), _IDLE, unless=in_use))

    def _solve_open(self, singular: Sequence[Condition]) -> None:
        rows, unknowns = self._model_rows()
        readers: dict[Symbol, list[Symbol]] = {}
        for row, unknown in zip(rows, unknowns, strict=True):
            for symbol in row.reads.direct:
                readers.setdefault(symbol, []).append(unknown)
        moving = set(reachable(self._open, lambda symbol: readers.get(symbol, ())))
        self._rows += rows
        self._unknowns += [*unknowns, *self._open]

        items: list[Row | _Candidate | Symbol] = [*self._open, *self._candidates]
        items += [row for row, unknown in zip(rows, unknowns, strict=True) if unknown in moving]
        held = {index: [symbol for symbol in _symbols(item) if symbol in moving] for index, item in enumerate(items)}
        undetermined: list[tuple[Symbol, Condition]] = []
        for group in connected_groups(held):
            members = [items[index] for index in group]
            undetermined += self._select(
                [each for each in members if isinstance(each, Row)],
                [each for each in members if isinstance(each, _Candidate)],
                list(dict.fromkeys(symbol for index in group for symbol in held[index])),
                singular,
            )
        if undetermined:
            raise ModelError(self._no_start(undetermined))

    def _model_rows(self) -> tuple[list[Row], list[Symbol]]:
        """The rows that the candidates read, as they are in the first modes."""
        rows: dict[Symbol, Row] = {}

        def following(symbol: Symbol) -> list[Symbol]:
            if symbol in rows or symbol not in self._block_of:
                return []
            block = self._block_of[symbol]
            for row, unknown in zip(block.rows, block.unknowns, strict=True):
                rows[unknown] = row.under(self._modes.initial).map(lambda each: substitute(each, self._zeros))
            return [each for unknown in block.unknowns for each in rows[unknown].reads.every]

        reachable((symbol for each in self._candidates for symbol in each.case.reads.every), following)
        partition = Partition(list(rows.values()), list(rows))
        if not partition.is_square:
            return list(rows.values()), list(rows)
        blocks = partition.blocks()
        return [row for block in blocks for row in block.rows], [each for block in blocks for each in block.unknowns]

    def _select(
        self, rows: list[Row], candidates: list[_Candidate], columns: list[Symbol], singular: Sequence[Condition]
    ) -> list[tuple[Symbol, Condition]]:
        """Add as many candidates as there are open states in one coupled group, or return those left open."""
        jacobian = Jacobian(columns, self._point)
        conditions = [case.when for row in rows for case in row.cases]
        conditions += [when for each in candidates for when in (each.case.when, *each.unless)]
        variants = Combinations(conditions, self._modes.initial)
        chosen: list[tuple[Condition, list[_Candidate]]] = []
        spare: dict[_Candidate, None] = {}
        for when in examined(variants, len(columns) + 1):
            if any(implies(when, each) for each in singular):
                continue
            offered = [each for each in candidates if each.applies(when)]
            cases = [each.case for each in offered] + [row.in_force(when) for row in rows]
            matrix = [jacobian.values(case) for case in cases]
            elimination = Elimination(matrix)
            if elimination.dependent:
                elimination = Elimination(matrix, [each.tier for each in offered] + [-1] * len(rows))
            if len(elimination.pivots) < len(columns):
                free = [columns[column] for column in elimination.undetermined(len(columns), self._point)]
                chance = {key: modes for key, modes in when.items() if modes != self._modes.initial[key]}
                return [(symbol, chance) for symbol in free if symbol in self._open]
            chosen.append((when, [each for index, each in enumerate(offered) if index in elimination.pivots]))
            spare |= {each: None for index, each in enumerate(offered) if index not in elimination.pivots}

        states = [symbol for symbol in columns if symbol in self._open]
        if not chosen:
            self._rows += map(plain_row, states)
        elif all(used == chosen[0][1] for _, used in chosen):
            self._rows += [Row((replace(each.case, when=ALWAYS),)) for each in chosen[0][1]]
        elif variants.count <= MOST_STARTS:
            for slot in range(len(states)):
                self._rows.append(Row(tuple(replace(used[slot].case, when=when) for when, used in chosen)))
        else:
            message = (
                f"which equations start {listing(states)} depends on more than {MOST_STARTS} "
                "combinations of random first modes, which is the limit"
            )
            raise ModelError(
                [Diagnostic("E0405", message, self._open[states[0]].span, "give these states start values")]
            )
        sampled = is_sampled(variants)
        self.checks += [each.check for each in candidates if each.check and (sampled or each in spare)]
        return []

    def _no_start(self, undetermined: list[tuple[Symbol, Condition]]) -> list[Diagnostic]:
        by_declaration: dict[object, list[tuple[Symbol, Condition]]] = {}
        for symbol, when in undetermined:
            by_declaration.setdefault(self._open[symbol].span, []).append((symbol, when))
        errors = []
        for group in list(by_declaration.values())[:MOST_ERRORS]:
            symbol, when = group[0]
            name, variable = display_name(symbol), self._open[symbol]
            message = f"nothing determines the start value of {listing(each for each, _ in group)}"
            advice = f"give it one, as in `initially {name} = 0`"
            if variable.kind != "discrete":
                advice += f", or start in a steady state with `initially der({name}) = 0` if that has one solution"
            errors.append(Diagnostic("E0409", message + self._modes.describe(when), variable.span, advice))
        return errors


def _symbols(item: Row | _Candidate | Symbol) -> tuple[Symbol, ...]:
    if isinstance(item, _Candidate):
        return item.case.reads.direct
    return item.reads.direct if isinstance(item, Row) else (item,)


def _two_sides(residual: Expr) -> tuple[Expr, Expr]:
    """A check is relative to the size of its sides, so the terms are shared out by sign."""
    terms = residual.args if residual.is_Add else (residual,)
    negative = [term.as_coeff_Mul()[0] < 0 for term in terms]
    left = [term for term, moved in zip(terms, negative, strict=True) if not moved]
    right = [-term for term, moved in zip(terms, negative, strict=True) if moved]
    return sympy.Add(*left), sympy.Add(*right)
