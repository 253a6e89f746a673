"""Chooses how to solve a problem, and has the answer checked."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from hybridc.diagnostics import HybridError
from hybridc.syntax.recursion import deep_recursion
from hybridlang.errors import PathError
from hybridlang.optimisation import evolution
from hybridlang.optimisation.checking import Checked
from hybridlang.optimisation.result import Optimum
from hybridlang.optimisation.sampling import Sample
from hybridlang.optimisation.setting import Setting
from hybridlang.optimisation.shooting import UnsuitedError
from hybridlang.optimisation.transcription import Solution, Transcription
from hybridlang.optimisation.trust_region import Outcome, descend
from hybridlang.records.columns import Floats
from hybridlang.running.options import RunOptions, thread_count
from hybridlang.running.progress import Progress
from hybridlang.running.runnable import Runnable

PATHS, SCENARIOS = 10_000, 100
"""The defaults for the simulator and for a transcription."""
MOST_SIMULATED_DECISIONS = 1000
_SCAN = 16
_NUDGE = 0.003
_ROUNDINGS = (3e-2, 3e-3, 3e-4, 3e-5)
_MOST_SUBSTEPS = 64
_AGREEMENT = 5e-5


@dataclass(frozen=True)
class _Found:
    point: Floats
    status: str
    method: str
    paths: int
    notes: tuple[str, ...] = ()


@deep_recursion()
def optimise(model: Runnable, name: str | None, options: RunOptions) -> Optimum:
    setting = Setting(model, name, options)
    with Progress(setting.problem.name, 1) as progress:
        solver = _Solver(setting, thread_count(options), progress)
        found = solver.solve()
        checked = solver.check(found)
    holds = all(each.holds for each in checked.requirements)
    values = setting.values(found.point)
    decided = {
        block.name: ((values[block.places] - block.unit.offset) / block.unit.scale).tolist() for block in setting.blocks
    }
    edges = {block.name: block.edges.tolist() for block in setting.blocks if block.edges is not None}
    run = replace(setting.run.with_parameters(setting.settings(found.point)), paths=1)
    return Optimum(
        status="unfinished" if found.status == "optimal" and not holds else found.status,
        interval=checked.objective,
        variables={key: own[0] for key, own in decided.items() if key not in edges},
        controls={key: decided[key] for key in edges},
        edges=edges,
        units={"": setting.problem.objective_unit.text} | {block.name: block.unit.text for block in setting.blocks},
        requirements=tuple(checked.requirements),
        method=found.method,
        notes=(*found.notes, *checked.notes),
        warnings=(*setting.run.warnings, *checked.warnings),
        provenance=run.summary() | dict(run.origin) | {"problem": setting.problem.name, "paths": found.paths},
        run=run,
    )


class _Solver:
    def __init__(self, setting: Setting, threads: int, progress: Progress) -> None:
        self._setting, self._threads, self._progress = setting, threads, progress
        self._is_random = setting.run.manifest.is_random
        self._equalities = np.array([each.is_equality for each in setting.problem.requirements], bool)
        scan = self._scanned(self._sample(0, 100 if self._is_random else 1), 4)
        self._spans = np.ptp([values for _, values in scan], axis=0) if scan else np.zeros(1 + len(self._equalities))

    def solve(self) -> _Found:
        if all(block.edges is None for block in self._setting.blocks):
            return self._by_simulator()
        try:
            return self._by_transcription()
        except UnsuitedError as reason:
            if len(self._setting.names) > MOST_SIMULATED_DECISIONS:
                limit = f"the simulator takes at most {MOST_SIMULATED_DECISIONS:,} decisions"
                raise HybridError(f"the problem cannot be transcribed, as {reason}; and {limit}") from None
            found = self._by_simulator()
            return replace(found, notes=(f"The problem was not transcribed, as {reason}.", *found.notes))

    def check(self, found: _Found) -> Checked:
        self._progress.label = f"{self._setting.problem.name}: checking"
        fresh = self._sample(found.paths, max(found.paths, min(PATHS, 100 * found.paths)) if self._is_random else 1)
        return Checked(self._setting, found.point, fresh, found.paths, 0.1 * self._spans[1:])

    def _sample(self, first: int, count: int) -> Sample:
        start = self._setting.run.first_path + first
        return Sample(self._setting, range(start, start + count), self._threads, self._progress)

    def _scanned(self, sample: Sample, count: int) -> list[tuple[Floats, Floats]]:
        """The functions at the start, at both corners, and at points spread over the box, where they can be run."""
        size, found = len(self._setting.start), []
        spread = qmc.Sobol(size, rng=0).random(count) if size < 2000 else []
        for point in (self._setting.start, np.zeros(size), np.ones(size), *spread):
            with suppress(PathError):
                if np.isfinite(values := sample.functions(point)).all():
                    found.append((point, values))
        return found

    def _by_simulator(self) -> _Found:
        setting = self._setting
        sample = self._sample(0, setting.run.paths or PATHS if self._is_random else 1)

        def report(iteration: int, value: float) -> None:
            unit, sign = setting.problem.objective_unit, -1 if setting.problem.maximize else 1
            self._progress.label = (
                f"{setting.problem.name}: step {iteration}, objective {(sign * value - unit.offset) / unit.scale:.6g}"
            )

        def slack() -> float:
            return 1e-3 if sample.is_rough else 1e-6

        def rank(outcome: Outcome) -> tuple[float, float]:
            return (outcome.violation if outcome.violation > slack() else 0, outcome.objective)

        def shortfall(entry: tuple[Floats, Floats]) -> tuple[float, float]:
            excess = np.where(self._equalities, np.abs(entry[1][1:]), np.maximum(entry[1][1:], 0))
            return float((excess / np.where(self._spans[1:] > 0, self._spans[1:], 1)).sum()), float(entry[1][0])

        outcomes = [descend(sample, setting.start, self._equalities, report)]
        # A start on a plateau shows no way down, and one far from the feasible points may not lead to them.
        is_lost = outcomes[0].is_flat or outcomes[0].violation > slack()
        others = [each for each in self._scanned(sample, _SCAN) if not np.array_equal(each[0], setting.start)]
        for point, values in sorted(others, key=shortfall)[: 2 if is_lost else 1]:
            if is_lost or shortfall((point, values)) < (0, outcomes[0].objective):
                outcomes.append(descend(sample, point, self._equalities, report))
        best = min(outcomes, key=rank)
        point, converged = best.point, best.converged
        slopes = "differences" if sample.differenced else "gradients"
        method = f"{sum(each.iterations for each in outcomes)} trust-region steps on the simulator's {slopes}"
        notes: tuple[str, ...] = (
            ("The objective has no slope here, so a better point may lie elsewhere.",) if best.is_flat else ()
        )
        if (sample.has_steps or best.meets_failures) and best.violation <= slack() and len(point) > 1:
            if len(point) <= evolution.MOST_DECISIONS and not self._equalities.any():
                evolved = evolution.evolve(sample, point, report)
                point, converged = evolved.point, evolved.converged
                method += f" and {evolved.trials} trials of an evolution strategy"
            elif best.meets_failures:
                converged = False
                notes += ("A limit with no slope stopped the search. Require a `maximum` or `minimum` in its place.",)
        if sample.is_rough and sample.differenced:
            notes += ("Paths jump as the decisions change, which can stop the search early. Try another start too.",)
        status = "unfinished" if not converged else "infeasible" if best.violation > slack() else "optimal"
        return _Found(point, status, method, len(sample.paths), notes)

    def _by_transcription(self) -> _Found:
        """The grid is refined until a finer one agrees, and then the simulator must agree too."""
        setting = self._setting
        scenarios = setting.run.paths or SCENARIOS if self._is_random else 1
        transcription = Transcription(setting, scenarios)
        # A start at rest may be a saddle, and would hide that a grid is unstable.
        nudge = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, len(setting.start))
        point, iterations = np.clip(setting.start, _NUDGE, 1 - _NUDGE) + nudge, 0
        roundings = list(_ROUNDINGS if transcription.has_kinks else (0.0,))
        agreement = 5e-3 if setting.run.manifest.noises else _AGREEMENT
        blunter: Solution | None = None

        def refined(least: int) -> int:
            while not transcription.resolves(point, least, agreement, 0.1 * self._spans):
                least *= 2
                if least > _MOST_SUBSTEPS:
                    raise UnsuitedError("no grid was fine enough")
            return least

        substeps = refined(1)
        while True:
            self._progress.label = f"{setting.problem.name}: IPOPT, {substeps} steps an interval"
            solution = transcription.solved(point, substeps, roundings[0], is_near=iterations > 0)
            iterations += solution.iterations
            solved = solution.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
            if not solved and blunter and roundings[0] in _ROUNDINGS[1:-1]:
                # IPOPT may still follow a smaller change of the rounding.
                roundings[:1] = [3 * roundings[0], 0.9 * roundings[0]]
                continue
            if not solved and blunter and roundings[0] < 3e-4:
                solution, solved, roundings = blunter, True, [0]
            if not solved and solution.status != "Infeasible_Problem_Detected":
                raise UnsuitedError(f"IPOPT ended with {solution.status}")
            point, sizes = solution.point, np.maximum(np.abs(solution.sharp), 0.1 * self._spans)
            if (needed := refined(substeps)) > substeps:
                substeps, blunter = needed, None
            elif len(roundings) == 1 or (blunter and (np.abs(solution.sharp - blunter.sharp) <= 5e-4 * sizes).all()):
                break
            else:
                roundings, blunter = roundings[1:], solution if solved else None
        found = _Found(point, "optimal" if solved else "infeasible", f"{iterations} iterations of IPOPT", scenarios)
        if (
            not self._is_random
            and not (np.abs(self.check(found).values - solution.sharp) <= 10 * _AGREEMENT * sizes).all()
        ):
            raise UnsuitedError("the simulator did not agree with the transcription")
        return found
