"""Index reduction, mode by mode, without enumerating the modes of the whole system.

Where a block is singular, some combination of its rows is free of its unknowns. That combination is a constraint on
the states, and it holds whenever the cases in it are in force. Under just that condition, its derivative takes the
place of one of those rows. A combination that involves no state shows that the model has no solution there.
"""

import itertools
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten.model import Equation, FlatModel
from hybridc.structure.assembly import Assembly
from hybridc.structure.balance import MOST_ERRORS, Balance, cite
from hybridc.structure.blocks import Block, Partition, by_unknown, reachable
from hybridc.structure.calculus import reads, split, substitute
from hybridc.structure.conditions import ALWAYS, Condition, Modes, both, excludes, implies
from hybridc.structure.differentials import Differentiator
from hybridc.structure.generic import Elimination, Point, as_fraction
from hybridc.structure.jacobian import Jacobian, examined
from hybridc.structure.names import copy_of, listing
from hybridc.structure.rates import Rates
from hybridc.structure.rows import Case, Row, combinations, sources_of

MOST_DIFFERENTIATIONS = 12
MOST_REWRITES = 32
"""Of one equation, each under its own condition on modes."""
_USUAL_DIFFERENTIATIONS = 2


@dataclass(frozen=True)
class _Dependency:
    """Rows whose weighted sum is free of the block's unknowns. The first is the one to replace."""

    rows: list[Row]
    cases: list[Case]
    weights: list[int]
    when: Condition


class Reduction:
    def __init__(
        self, flat: FlatModel, assembly: Assembly, modes: Modes, differentiator: Differentiator, balance: Balance
    ) -> None:
        self.rows, self.unknowns = list(assembly.rows), list(assembly.unknowns)
        self.constraints: list[Case] = []
        self.singular: list[tuple[Condition, Diagnostic]] = []
        self.derivatives = {state.stored: state.derivative for state in assembly.states}
        self._span, self._modes, self._differentiator, self._balance = flat.span, modes, differentiator, balance
        self._constants = {parameter.symbol for parameter in flat.parameters}
        self._point = Point()
        self._tags = (f"r{count}" for count in itertools.count())
        self._regular: set[frozenset[Row]] = set()
        self._errors: list[Diagnostic] = []
        self.blocks = self._reduce()

    def _reduce(self) -> list[Block]:
        while True:
            partition = Partition(self.rows, self.unknowns)
            blocks = partition.blocks() if partition.is_square else partition.overdetermined()
            self._block_of = by_unknown(blocks)
            self._rewrites: dict[Row, list[Case]] = {}
            self._unsettled: set[Block] = set()
            for block in blocks:
                self._mend(block)
            if self._errors or not (self._rewrites or partition.is_square):
                errors = self._errors or [diagnostic for _, diagnostic in self.singular]
                raise ModelError(list(dict.fromkeys(errors))[:MOST_ERRORS])
            if not self._rewrites:
                return blocks
            self.rows = [self._rewritten(row) if row in self._rewrites else row for row in self.rows]

    def _rewritten(self, row: Row) -> Row:
        new = self._rewrites[row]
        cases = [*new, *(case for case in row.cases if not any(implies(case.when, each.when) for each in new))]
        if sum(case.order > 0 and len(case.when) > 1 for case in cases) > MOST_REWRITES:
            parts = sorted({key for case in cases for key in case.when})
            message = (
                f"the modes of {listing(self._modes.sets[key].symbol for key in parts)} tie states together in too "
                f"many ways: the limit is {MOST_REWRITES} for one equation"
            )
            advice = "put a small resistance or compliance between the ideal switches and the states that they join"
            raise ModelError([Diagnostic("E0405", message, self._span_of(new[0].sources), advice)])
        return Row(tuple(cases))

    def _span_of(self, sources: tuple[Equation, ...]) -> Span:
        return sources[0].span if sources else self._span

    def _mend(self, block: Block) -> None:
        if len(block.rows) == len(block.unknowns) == 1 and self._plainly_gives(block.rows[0], block.unknowns[0]):
            return
        if frozenset(block.rows) in self._regular:
            return
        jacobian = Jacobian(block.unknowns, self._point)
        solvable = False
        known = len(self.singular)
        for combination in examined(combinations(block.rows, self._modes.every), len(block.rows)):
            if len(self._errors) >= MOST_ERRORS:
                return
            if not any(implies(combination, when) for when, _ in self.singular):
                solvable |= self._mend_in(combination, block, jacobian)
        if not solvable:
            self._errors += [diagnostic for _, diagnostic in self.singular[known:]]
        if block not in self._unsettled:
            self._regular.add(frozenset(block.rows))

    def _plainly_gives(self, row: Row, unknown: Symbol) -> bool:
        """A quick test that settles most rows: the unknown is a factor of exactly one term."""
        for case in row.cases:
            terms = [term for term in sympy.Add.make_args(case.residual) if unknown in reads(term).direct]
            if len(terms) != 1 or unknown not in sympy.Mul.make_args(terms[0]):
                return False
        return True

    def _mend_in(self, combination: Condition, block: Block, jacobian: Jacobian) -> bool:
        """False if the block has no solution in this combination."""
        cases = [row.in_force(combination) for row in block.rows]
        matrix = [jacobian.values(case) for case in cases]
        if not Elimination(matrix).dependent:
            return True
        elimination = Elimination(matrix, [self._tier(case, jacobian) for case in cases])
        solvable = True
        for dependency in self._dependencies(block, cases, combination, elimination):
            if any(implies(dependency.when, when) for when, _ in self.singular):
                solvable = False
            elif not self._differentiate(dependency, block, jacobian):
                free = elimination.undetermined(len(block.unknowns), self._point)
                self._refuse(dependency, [block.unknowns[column] for column in free])
                solvable = False
        return solvable

    def _tier(self, case: Case, jacobian: Jacobian) -> int:
        """The rows that stay must give their unknowns at every instant, so those with varying slopes go first."""
        varying = not self._constants.issuperset(reads(*jacobian.slopes(case).values()).every)
        return 8 * varying + 4 * (case.order > 0) + 2 * bool(case.when and case.sources) + bool(case.sources)

    def _dependencies(
        self, block: Block, cases: list[Case], combination: Condition, elimination: Elimination
    ) -> Iterator[_Dependency]:
        for dependent in elimination.dependent:
            weights = elimination.weights(dependent)
            rows = [block.rows[index] for index in weights]
            when = ALWAYS
            for row in rows:
                when = both(when, row.reason(combination, self._modes))
            when = {key: modes for key, modes in when.items() if modes != self._modes.every[key]}
            yield _Dependency(rows, [cases[index] for index in weights], list(weights.values()), when)

    def _differentiate(self, dependency: _Dependency, block: Block, jacobian: Jacobian) -> bool:
        """Rewrite a row, now or in a later round. False if that cannot help."""
        when, cases = dependency.when, dependency.cases
        if any(not excludes(when, case.when) for row in dependency.rows for case in self._rewrites.get(row, ())):
            return True
        found = self._constraint(dependency, jacobian)
        if found is None:
            return False
        residual, helper = found
        block_of = ChainMap(dict.fromkeys(helper.unknowns, helper), self._block_of)
        upstream = self._upstream(residual, when, block_of)
        if any(self._block_of.get(symbol) in self._unsettled for symbol in upstream if symbol not in jacobian.column):
            self._unsettled.add(block)
            return True
        sources = sources_of(cases)
        order = 1 + max(case.order for case in cases)
        if not any(symbol in self.derivatives for symbol in upstream) or order > MOST_DIFFERENTIATIONS:
            return False
        if order == _USUAL_DIFFERENTIATIONS + 1 and self._balance.faults(when, sources):
            return False

        rates = Rates(self._differentiator, self.derivatives, block_of, when, next(self._tags))
        derivative = rates.of(residual, self._span_of(sources))
        for row, unknown in zip(helper.rows, helper.unknowns, strict=True):
            if unknown not in jacobian.column:
                self.rows.append(row.only_when(when, unknown))
                self.unknowns.append(unknown)
        self.rows += rates.rows
        self.unknowns += rates.unknowns
        self._rewrites.setdefault(dependency.rows[0], []).append(Case(derivative, when, sources, order=order))
        self._unsettled.add(block)
        self.constraints.append(Case(residual, when, sources, self._dependent(cases, residual, when, block_of)))
        return True

    def _upstream(self, expr: Expr, when: Condition, block_of: Mapping[Symbol, Block]) -> list[Symbol]:
        """Everything that an expression is computed from."""

        def following(node: Symbol | Block) -> list[Symbol | Block]:
            if isinstance(node, Block):
                return [symbol for row in node.rows for symbol in row.under(when).reads.direct]
            return [block_of[node]] if node in block_of else []

        return [node for node in reachable(reads(expr).direct, following) if not isinstance(node, Block)]

    def _constraint(self, dependency: _Dependency, jacobian: Jacobian) -> tuple[Expr, Block] | None:
        """The constraint, and the block that gives whatever it reads besides the states and earlier unknowns."""
        cases = dependency.cases
        forms = [form for case in cases if (form := split(case.residual, jacobian.column))]
        weights = [weight for weight in map(as_fraction, dependency.weights) if weight]
        if len(forms) == len(weights) == len(cases):
            terms = (sympy.Rational(weight) * form.rest for weight, form in zip(weights, forms, strict=True))
            return sympy.Add(*terms), Block((), ())

        # The weights vary. So the other rows give the unknowns, and the first row is the constraint as it stands.
        symbols = list(jacobian.column)
        pivots = Elimination([jacobian.values(case) for case in cases[1:]]).pivots
        given = [symbols[pivots[index]] for index in range(len(cases) - 1)]
        held = {symbol for case in cases for symbol in case.reads.direct if symbol in jacobian.column}
        renamed: dict[Symbol, Expr] = {}
        if len(held) > len(given):
            # Some unknowns cancel, so any value of them will do: a copy of the rows takes them as zero.
            if len(forms) < len(cases):
                return None
            tag = next(self._tags)
            renamed = dict.fromkeys(held, ZERO) | {symbol: copy_of(symbol, tag) for symbol in given}
        rows = [Row((replace(case, residual=substitute(case.residual, renamed), when=ALWAYS),)) for case in cases]
        return rows[0].cases[0].residual, Block(tuple(rows[1:]), tuple(renamed.get(each, each) for each in given))

    def _dependent(
        self, cases: list[Case], residual: Expr, when: Condition, block_of: Mapping[Symbol, Block]
    ) -> Symbol | None:
        """The state that a constraint was written as the definition of, unless it only equates two states."""
        subjects = [case.subject for case in cases if case.subject in self.derivatives and not case.order]
        form = split(residual, subjects) if len(subjects) == 1 else None
        if form is None or not form.coefficients.get(subjects[0], sympy.Dummy()).is_Number:
            return None
        if form.rest in self.derivatives or -form.rest in self.derivatives:
            return None
        return None if subjects[0] in self._upstream(form.rest, when, block_of) else subjects[0]

    def _refuse(self, dependency: _Dependency, undetermined: list[Symbol]) -> None:
        sources, when = sources_of(dependency.cases), dependency.when
        where = self._modes.describe(when)
        message = f"the equations have no unique solution{where}: this one repeats or contradicts others"
        if undetermined:
            message += f", and nothing determines {listing(undetermined)}"
        advice = (
            "replace one of these equations by one that says something new. In a circuit, look for a missing ground, "
            "a loop of ideal sources and closed switches, or a node that open switches leave floating"
        )
        if max(case.order for case in dependency.cases) >= MOST_DIFFERENTIATIONS:
            advice += f". Constraints are differentiated up to a limit of {MOST_DIFFERENTIATIONS} times"
        notes = cite(sources[1:], "it depends on this equation")
        diagnostic = Diagnostic("E0404", message, self._span_of(sources), advice, notes)
        self.singular.append((when, diagnostic))
        if len(when) <= 1:
            self._errors += self._balance.faults(when, sources) or [diagnostic]
