"""A very small probability, from independent replicates of multilevel splitting."""

import ctypes
import math
from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np

from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError, unknown
from hybridlang.estimation.distributions import student_975
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.result import Estimate, Measure
from hybridlang.estimation.session import Session
from hybridlang.native import binding
from hybridlang.native.build import Build
from hybridlang.native.generating import generate
from hybridlang.running.options import listed, positive, thread_count
from hybridlang.running.prepared import Prepared
from hybridlang.running.threads import Cancel, in_order

PARTICLES = 300
SCALING_PATHS = 1000
TRIAL_REPLICATES = 8
FEWEST_REPLICATES = 30
MOST_REPLICATES = 20_000
LEVEL_BUDGET = 10**8
TOTAL_BUDGET = 2 * 10**9
"""In segments of paths: for one level of one replicate, and for all replicates once there are the fewest."""

_APART = ("gradient", "quantiles", "below", "check_step", "compare", "checkpoint", "scheduler", "antithetic")
_ADVICE = "help: give `--importance` something that rises steadily on the way to the event"


class RareEstimation:
    def __init__(self, run: Prepared, options: EstimateOptions) -> None:
        self._name = options.get("rare") or ""
        names = [each.name for each in run.manifest.measures]
        if not self._name:
            raise UsageError("--importance needs --rare")
        if self._name not in names:
            raise unknown("measure", self._name, names)
        self._index = names.index(self._name)
        self._info = run.manifest.measures[self._index]
        if not self._info.is_indicator or not run.manifest.is_random:
            raise UsageError(f"--rare: `{self._name}` is not the probability of a random event, as `ever(...)` is")
        for name in _APART:
            if options.get(name):
                raise UsageError(f"--rare cannot be used with --{name.replace('_', '-')}")
        self._precision = self._read_precision(options.get("precision"))
        if options.get("paths"):
            run = replace(
                run, warnings=(*run.warnings, "--rare ignores --paths: it runs until it has its --precision.")
            )
        self._plain, self._threads = run, thread_count(options)
        self._planning = 0
        self._is_derived = not options.get("importance")
        self._run = _with_importance(run, self._name, options.get("importance"))

    def carry_out(self, session: Session) -> Estimate:
        plan = self._best_plan()
        values: list[float] = []
        trials = segments = 0
        with closing(
            in_order(lambda number, cancel: self._split(plan, number, cancel), count(), self._threads)
        ) as jobs:
            for job in jobs:
                values.append(self._passed(job).probability)
                trials, segments = trials + job.trials, segments + job.segments
                mean, stderr = float(np.mean(values)), float(np.std(values) / math.sqrt(max(len(values) - 1, 1)))
                reach, wanted = (
                    student_975(max(len(values) - 1, 1)) * stderr,
                    self._precision[0] + self._precision[1] * mean,
                )
                # The extra 1/n keeps a run from stopping on a spread that is low by luck.
                needed = max(FEWEST_REPLICATES, len(values) * (reach / wanted) ** 2 * (1 + 10 / len(values)))
                session.progress.done, session.progress.total = trials, int(trials * needed / len(values))
                spent = len(values) >= MOST_REPLICATES or (len(values) >= FEWEST_REPLICATES and segments > TOTAL_BUDGET)
                if len(values) >= needed or spent:
                    break
        # Replicates lean to the right, so the interval is even on the scale of logarithms.
        bounds = mean * math.exp(-reach / mean), min(mean * math.exp(reach / mean), 1.0)
        measure = Measure(mean, stderr, *bounds, self._info.unit.text).converted(self._info.unit.scale)
        facts = {"replicates": len(values), "levels": plan.level_count, "segments": segments}
        facts["planning_segments"] = self._planning
        description = f"{self._plain.description()}, {len(values)} replicates of splitting at {plan.level_count} levels"
        warnings = self._doubts(values, len(values) >= needed)
        resampled = replace(self._run, resampled=job, paths=1)
        provenance = self._plain.provenance() | {"splitting": facts}
        return Estimate(
            {self._name: measure}, trials, provenance, description, warnings, len(values) >= needed, resampled
        )

    def _read_precision(self, given: object) -> tuple[float, float]:
        """The half-width allowed: an absolute part, and a share of the estimate."""
        items = [f"{name}={each}" for name, each in given.items()] if isinstance(given, dict) else listed(given)
        name, _, text = str(items[-1] if items else "10%").rpartition("=")
        if name not in ("", self._name):
            raise UsageError(f"--precision names `{name}`, but only `{self._name}` is estimated")
        if text.endswith("%"):
            return 0.0, positive("--precision", text[:-1]) / 100
        return positive("--precision", text) * self._info.unit.scale, 0.0

    def _best_plan(self) -> binding.Splitting:
        """Levels chosen by a first run. A derived distance is also tried against the time left, which suits an event
        that must be hurried towards."""
        first = len(self._run.manifest.measures) - 1
        blanks = [binding.Splitting(self._index, first, timed, 2 * PARTICLES) for timed in range(1 + self._is_derived)]
        plans = list(in_order(lambda blank, cancel: self._split(blank, -1, cancel), blanks, self._threads))
        self._planning += sum(plan.segments for plan in plans)
        plans = [plan for plan in plans if plan.passed == plan.level_count] or [self._passed(plans[0])]
        for plan in plans:
            plan.particles = PARTICLES
        return min(plans, key=self._cost) if len(plans) > 1 else plans[0]

    def _cost(self, plan: binding.Splitting) -> float:
        numbers = range(-2, -2 - TRIAL_REPLICATES, -1)
        jobs = list(in_order(lambda number, cancel: self._split(plan, number, cancel), numbers, self._threads))
        segments = sum(int(job.segments) for job in jobs)
        self._planning += segments
        if any(job.passed < job.level_count for job in jobs):
            return math.inf
        return math.expm1(min(float(np.var(np.log([job.probability for job in jobs]))), 100)) * segments

    def _split(self, plan: binding.Splitting, number: int, cancel: Cancel) -> binding.Splitting:
        library, settings, fault = self._run.build.library, self._run.native(cancel), binding.Fault()
        job = binding.Splitting.from_buffer_copy(plan)
        job.room = (ctypes.c_double * (library.run_retained_count(settings) + 1))()
        job.budget, job.retained = LEVEL_BUDGET, ctypes.addressof(job.room)
        try:
            self._run.check(library.run_splitting(settings, number, job, fault), fault)
        except HybridError as error:
            # The advice on replaying does not fit a path that was resampled.
            raise HybridError(str(error).partition("\nhelp: To see this path")[0]) from None
        return job

    def _passed(self, job: binding.Splitting) -> binding.Splitting:
        if job.passed < job.level_count:
            raise HybridError(
                f"splitting did not reach `{self._name}`: it found no way on from level {job.passed}, which has a "
                f"probability near {job.probability:.1g}. The event may be impossible.\n{_ADVICE}"
            )
        return job

    def _doubts(self, values: list[float], converged: bool) -> tuple[str, ...]:
        doubts = list(self._plain.warnings)
        if not converged:
            doubts.append("the precision was not reached within the limit on work.")
        if max(values) > 0.2 * sum(values) or np.var(np.log(values)) > 1.5:
            doubts.append(
                f"the estimate of `{self._name}` is not to be trusted: a few replicates carry most of it, so it is "
                f"likely too low.\n{_ADVICE}"
            )
        return tuple(doubts)


def _with_importance(run: Prepared, name: str, importance: str | None) -> Prepared:
    """The user's importance goes through the parser, as the last measure of a model that extends theirs."""
    request = run.request
    if importance:
        if set(importance) & set("\n\r;{}#"):
            raise UsageError("--importance takes one expression")
        base = request.model or run.manifest.name
        own, hidden = f"{base.rpartition('.')[2]}_with_importance", f"importance_of_{run.manifest.name}"
        text = f"{request.text}\nmodel {own} extends {base} {{\nmeasure {hidden} = final({importance})\n}}\n"
        request = replace(request, text=text, model=own)
    else:
        request = replace(request, rare=name)
    steered = replace(run, request=request, build=Build(generate(request)))
    if len(steered.manifest.measures) > len(run.manifest.measures) + 1:
        sizes = replace(steered, seed=0).results(0, SCALING_PATHS)[:, len(run.manifest.measures) : -1].mean(axis=0)
        request = replace(request, rare_scales=tuple(float(f"{each:.2g}") or 1 for each in sizes))
        steered = replace(run, request=request, build=Build(generate(request)))
    return steered
