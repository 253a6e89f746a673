"""Index reduction, mode by mode, without enumerating the modes of the whole system.

Where a block is singular, some combination of its rows is free of its unknowns. That combination is a constraint on
the states, and it holds whenever the cases in it are in force. Under just that condition, its derivative takes the
place of one of those rows. A combination that involves no state shows that the model has no solution there.
"""

import itertools
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy

from hybridc.algebra import ZERO, Expr, Symbol
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten.model import Equation, FlatModel
from hybridc.structure.assembly import Assembly
from hybridc.structure.balance import MOST_ERRORS, Balance, cite
from hybridc.structure.blocks import Block, Partition, by_unknown
from hybridc.structure.calculus import reads, split, substitute
from hybridc.structure.conditions import ALWAYS, Condition, Modes, both, excludes, implies
from hybridc.structure.differentials import Differentiator
from hybridc.structure.generic import Elimination, Point, as_fraction
from hybridc.structure.jacobian import Jacobian, is_sampled
from hybridc.structure.names import copy_of, display_name, listing
from hybridc.structure.rates import Rates
from hybridc.structure.rounds import Round, peeled
from hybridc.structure.rows import Case, Row, combinations, sources_of

MOST_DIFFERENTIATIONS = 12
MOST_REWRITES = 32
"""Of one equation, each under its own condition on the modes of several parts."""
MOST_SAMPLED_REWRITES = 4
"""The same where the combinations are only sampled: more would show that the sample misses some."""
_USUAL_DIFFERENTIATIONS = 2


@dataclass(frozen=True)
class _Dependency:
    """Rows whose weighted sum is free of the block's unknowns. The first is the one to replace."""

    rows: list[Row]
    cases: list[Case]
    weights: list[int]
    when: Condition


def _with_cases(row: Row, new: list[Case]) -> Row:
    return Row((*new, *(case for case in row.cases if not any(implies(case.when, each.when) for each in new))))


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
        for turn in itertools.count():
            partition = Partition(self.rows, self.unknowns)
            blocks = partition.blocks() if partition.is_square else peeled(partition.overdetermined())
            self._round = Round(blocks, self.derivatives)
            for block in blocks:
                self._mend(block, turn)
            rewrites = self._round.rewrites
            if self._errors or not (rewrites or partition.is_square):
                errors = self._errors or [diagnostic for _, diagnostic in self.singular]
                raise ModelError(list(dict.fromkeys(errors))[: 2 * MOST_ERRORS])
            if not rewrites:
                break
            self.rows = [_with_cases(row, rewrites[row]) if row in rewrites else row for row in self.rows]
        return blocks

    def _span_of(self, sources: tuple[Equation, ...]) -> Span:
        return sources[0].span if sources else self._span

    def _mend(self, block: Block, turn: int) -> None:
        if len(block.rows) == len(block.unknowns) == 1 and self._plainly_gives(block.rows[0], block.unknowns[0]):
            return
        if frozenset(block.rows) in self._regular or len(self._errors) >= MOST_ERRORS:
            return
        jacobian = Jacobian(block.unknowns, self._point)
        variants = combinations(block.rows, self._modes.every)
        treated: list[Condition] = []
        for combination in jacobian.singular_in(block.rows, variants, turn):
            if not any(implies(combination, when) for when in treated) and not self._is_refused(combination):
                treated += self._mend_in(combination, block, jacobian)
        if block not in self._round.unsettled:
            self._regular.add(frozenset(block.rows))
        for row in block.rows:
            if row in self._round.rewrites:
                self._limit_rewrites(row, MOST_SAMPLED_REWRITES if is_sampled(variants) else MOST_REWRITES)

    def _is_refused(self, condition: Condition) -> bool:
        return any(implies(condition, when) for when, _ in self.singular)

    def _limit_rewrites(self, row: Row, limit: int) -> None:
        cases = [
            case for case in _with_cases(row, self._round.rewrites[row]).cases if case.order and len(case.when) > 1
        ]
        if len(cases) > limit:
            keys = sorted({key for each in cases for key in each.when})
            parts = listing(sympy.Symbol(self._modes.owner(key) or "self") for key in keys)
            message = f"the modes of {parts} tie states together in too many ways: the limit is {limit} for an equation"
            advice = "put a small resistance or compliance between the ideal switches and the states that they join"
            raise ModelError([Diagnostic("E0405", message, self._span_of(cases[0].sources), advice)])

    def _plainly_gives(self, row: Row, unknown: Symbol) -> bool:
        """A quick test that settles most rows: the unknown is a factor of exactly one term."""
        for case in row.cases:
            terms = [term for term in sympy.Add.make_args(case.residual) if unknown in reads(term).direct]
            if len(terms) != 1 or unknown not in sympy.Mul.make_args(terms[0]):
                return False
        return True

    def _mend_in(self, combination: Condition, block: Block, jacobian: Jacobian) -> list[Condition]:
        """Treat a combination in which a block is singular. Returns the conditions of the dependencies found."""
        cases = [row.in_force(combination) for row in block.rows]
        matrix = [jacobian.values(case) for case in cases]
        elimination = Elimination(matrix, [self._tier(case, jacobian) for case in cases])
        treated = []
        for dependency in self._dependencies(block, cases, combination, elimination):
            treated.append(dependency.when)
            if not self._is_refused(dependency.when) and not self._differentiate(dependency, block, jacobian):
                free = elimination.undetermined(len(block.unknowns), self._point)
                self._refuse(dependency, [block.unknowns[column] for column in free])
        return treated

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
        when, cases, current = dependency.when, dependency.cases, self._round
        if any(not excludes(when, case.when) for row in dependency.rows for case in current.rewrites.get(row, ())):
            return True
        found = self._constraint(dependency, jacobian)
        if found is None:
            return False
        residual, helper = found
        inputs = [*reads(residual).direct, *(symbol for row in helper.rows for symbol in row.reads.direct)]
        states, unsettled = current.trace(inputs, block)
        if unsettled:
            current.unsettled.add(block)
            return True
        sources = sources_of(cases) or current.sources_behind(inputs, when)
        order = 1 + max(case.order for case in cases)
        if not states or order > MOST_DIFFERENTIATIONS:
            return False
        if order == _USUAL_DIFFERENTIATIONS + 1 and self._balance.faults(when, sources):
            return False

        rates = self._rates(when, helper)
        derivative = rates.of(residual, self._span_of(sources), when)
        rows, unknowns = rates.take()
        for row, unknown in zip(helper.rows, helper.unknowns, strict=True):
            if unknown not in jacobian.column:
                rows.append(row.only_when(when, unknown))
                unknowns.append(unknown)
        self.rows += rows
        self.unknowns += unknowns
        current.rewrites.setdefault(dependency.rows[0], []).append(Case(derivative, when, sources, order=order))
        current.unsettled.add(block)
        self.constraints.append(Case(residual, when, sources, self._dependent(cases, residual, inputs, block)))
        return True

    def _rates(self, when: Condition, helper: Block) -> Rates:
        """Constraints under one condition share the derivatives of what they read."""
        key = (frozenset(when.items()), helper if helper.rows else None)
        if key not in self._round.rates:
            block_of = ChainMap(by_unknown([helper]), self._round.block_of)
            self._round.rates[key] = Rates(self._differentiator, self.derivatives, block_of, when, next(self._tags))
        return self._round.rates[key]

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
            copies = {each: copy_of(sympy.Symbol(f"{display_name(each)}*"), next(self._tags)) for each in given}
            renamed = dict.fromkeys(held, ZERO) | copies
        rows = [Row((replace(case, residual=substitute(case.residual, renamed), when=ALWAYS),)) for case in cases]
        return rows[0].cases[0].residual, Block(tuple(rows[1:]), tuple(renamed.get(each, each) for each in given))

    def _dependent(self, cases: list[Case], residual: Expr, inputs: list[Symbol], block: Block) -> Symbol | None:
        """The state that a constraint was written as the definition of, unless it only equates two states."""
        subjects = [case.subject for case in cases if case.subject in self.derivatives and not case.order]
        form = split(residual, subjects) if len(subjects) == 1 else None
        if form is None or form.rest in self.derivatives or -form.rest in self.derivatives:
            return None
        (subject,) = subjects
        if subject not in form.coefficients or not form.coefficients[subject].is_Number or inputs.count(subject) > 1:
            return None
        others, _ = self._round.trace([each for each in inputs if each != subject], block)
        return None if others & self._round.trace(subjects, block)[0] else subject

    def _refuse(self, dependency: _Dependency, undetermined: list[Symbol]) -> None:
        sources, when = sources_of(dependency.cases), dependency.when
        where = self._modes.describe(when)
        message = f"the equations have no unique solution{where}: this one repeats or contradicts others"
        if undetermined:
            message += f", and nothing determines {listing(undetermined)}"
        advice = (
            "replace one of these equations by one that says something new. In a circuit, look for a missing ground, "
            "a loop of ideal sources and closed switches, or a node that open switches leave floating. The library's "
            "`LeakyDiode` and `LeakySwitch` do neither"
        )
        if max(case.order for case in dependency.cases) >= MOST_DIFFERENTIATIONS:
            advice += f". Constraints are differentiated up to a limit of {MOST_DIFFERENTIATIONS} times"
        notes = cite(sources[1:], "it depends on this equation")
        diagnostic = Diagnostic("E0404", message, self._span_of(sources), advice, notes)
        self.singular.append((when, diagnostic))
        if len(when) <= 1 or implies(self._modes.initial, when):
            self._errors += self._balance.faults(when, sources) or [diagnostic]
