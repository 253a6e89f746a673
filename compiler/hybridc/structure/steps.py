"""From blocks of rows to the steps that solve them."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from hybridc.algebra import NAN, ONE, Expr, Symbol
from hybridc.diagnostics import Span
from hybridc.structure.blocks import Block, Partition, reachable
from hybridc.structure.calculus import isolate, reads, split, substitute
from hybridc.structure.conditions import Combinations, Condition, Modes, implies
from hybridc.structure.names import copy_of
from hybridc.structure.rows import Row, combinations, sources_of
from hybridc.structure.system import Assignment, LinearBlock, NonlinearBlock, Step
from hybridc.structure.tearing import default_guess, tear

MOST_VARIANTS = 16
"""Of one block, each solved for its own combination of modes. Past it, the modes select between residuals."""
_MOST_LINEAR_COPIES = 256
"""Lanes evaluate every variant, so a large linear block is cheaper with selected entries."""


class StepWriter:
    def __init__(
        self, modes: Modes, guesses: Mapping[Symbol, Expr], singular: Sequence[Condition], *, starting: bool = False
    ) -> None:
        """While `starting`, only the first modes are possible, and nothing settles a loop through a switch."""
        self._modes, self._guesses, self._singular, self._starting = modes, dict(guesses), singular, starting
        self._tags = (f"m{count}" for count in itertools.count())

    def write(self, blocks: Iterable[Block]) -> list[Step]:
        return [step for block in blocks for step in self._solve(block, ONE)]

    def _solve(self, block: Block, active: Expr) -> list[Step]:
        members = set(block.unknowns)
        looped = self._starting and any(not members.isdisjoint(row.reads.switched) for row in block.rows)
        if len(block.rows) == 1 and not looped:
            row, unknown = block.rows[0], block.unknowns[0]
            values = [(case.when, isolate(case.residual, unknown)) for case in row.cases]
            if all(value is not None for _, value in values):
                return [Assignment(unknown, self._modes.choose(values), row.origins(self._modes))]
        residuals = [row.residual(self._modes) for row in block.rows]
        forms = [] if looped else [form for residual in residuals if (form := split(residual, members))]
        linear = len(forms) == len(residuals)
        variants = combinations(block.rows, self._modes.initial if self._starting else self._modes.every)
        if 1 < variants.count <= MOST_VARIANTS and not (linear and variants.count * len(members) > _MOST_LINEAR_COPIES):
            return self._by_variant(block, variants)
        spans = tuple(dict.fromkeys(each.span for each in sources_of(case for row in block.rows for case in row.cases)))
        if linear:
            column = {unknown: index for index, unknown in enumerate(block.unknowns)}
            matrix = {
                (index, column[unknown]): coefficient
                for index, form in enumerate(forms)
                for unknown, coefficient in form.coefficients.items()
            }
            return [LinearBlock(block.unknowns, matrix, tuple(-form.rest for form in forms), active, spans)]
        torn = tear(residuals, block.unknowns, self._guesses, plain=self._starting)
        fallback = default_guess(residuals, members)
        guesses = tuple(self._guesses.get(unknown, fallback) for unknown in torn.varied)
        inner = tuple(Assignment(unknown, value, ()) for _, unknown, value in torn.inner)
        remaining = tuple(residuals[position] for position in torn.remaining)
        return [NonlinearBlock(tuple(torn.varied), guesses, inner, remaining, active, spans)]

    def _by_variant(self, block: Block, variants: Combinations) -> list[Step]:
        """Solve for copies of the unknowns in each combination of modes, and then select among the copies."""
        steps: list[Step] = []
        options: dict[Symbol, list[tuple[Condition, Expr]]] = {unknown: [] for unknown in block.unknowns}
        origins: dict[Symbol, list[tuple[Expr, Span]]] = {unknown: [] for unknown in block.unknowns}
        for when in variants:
            active = self._modes.test(when)
            partition = Partition([row.under(when) for row in block.rows], block.unknowns)
            solvable = partition.is_square and not any(implies(when, each) for each in self._singular)
            tag = next(self._tags)
            values = {unknown: copy_of(unknown, tag) if solvable else NAN for unknown in block.unknowns}
            self._guesses |= {values[each]: self._guesses[each] for each in block.unknowns if each in self._guesses}
            for part in partition.blocks(merge_switch_loops=self._starting) if solvable else ():
                rows = tuple(
                    Row((replace(case, residual=substitute(case.residual, values)),))
                    for row in part.rows
                    for case in row.cases
                )
                for step in self._solve(Block(rows, tuple(values[unknown] for unknown in part.unknowns)), active):
                    if not isinstance(step, Assignment):
                        steps.append(step)
                    elif step.value.args or any(part.unknowns[0] in row.reads.switched for row in block.rows):
                        steps.append(replace(step, origins=(), active=active))
                    else:
                        values[part.unknowns[0]] = step.value
                for row, unknown in zip(part.rows, part.unknowns, strict=True):
                    origins[unknown] += [(active, source.span) for source in row.cases[0].sources[:1]]
            for unknown in block.unknowns:
                options[unknown].append((when, values[unknown]))
        return steps + [Assignment(each, self._modes.choose(options[each]), tuple(origins[each])) for each in options]


def defined_by(step: Step) -> tuple[Symbol, ...]:
    if isinstance(step, Assignment):
        return (step.symbol,)
    return step.unknowns + (tuple(each.symbol for each in step.inner) if isinstance(step, NonlinearBlock) else ())


def expressions_of(step: Step) -> tuple[Expr, ...]:
    if isinstance(step, Assignment):
        return (step.value,)
    if isinstance(step, LinearBlock):
        return (*step.matrix.values(), *step.right)
    return (*(each.value for each in step.inner), *step.residuals)


def map_step(step: Step, change: Callable[[Expr], Expr]) -> Step:
    if isinstance(step, Assignment):
        return replace(step, value=change(step.value))
    if isinstance(step, LinearBlock):
        matrix = {place: change(entry) for place, entry in step.matrix.items()}
        return replace(step, matrix=matrix, right=tuple(map(change, step.right)))
    inner = tuple(replace(each, value=change(each.value)) for each in step.inner)
    return replace(step, inner=inner, residuals=tuple(map(change, step.residuals)))


class StepGraph:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps = steps
        self.position = {symbol: index for index, step in enumerate(steps) for symbol in defined_by(step)}

    def needed(self, symbols: Iterable[Symbol]) -> list[Step]:
        """The steps that some symbols are computed by, in order."""

        def defining(each: Iterable[Symbol]) -> list[int]:
            return [self.position[symbol] for symbol in each if symbol in self.position]

        found = reachable(defining(symbols), lambda index: defining(reads(*expressions_of(self.steps[index])).every))
        return [self.steps[index] for index in sorted(found)]
