"""One estimate: the mean of each measure of a prepared run, and all that was asked for with it."""

import math
from dataclasses import replace

import numpy as np

from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError
from hybridlang.estimation import intervals, stopping
from hybridlang.estimation.contrasts import Contrast, step_bias
from hybridlang.estimation.gradients import Gradients
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.result import Estimate, Measure
from hybridlang.estimation.sampler import Sampler, Tally
from hybridlang.estimation.session import Session
from hybridlang.running.options import listed, positive
from hybridlang.running.prepared import Prepared

DEFAULT_PATHS = 10_000
DEFAULT_RISK = 0.05
FEW_NONZERO = 20
HARMLESS_TOLERANCES = 100


class Estimation:
    """`reference` is a run to compare this one with, path by path."""

    def __init__(self, run: Prepared, options: EstimateOptions, reference: Prepared | None = None) -> None:
        manifest = run.manifest
        if not manifest.measures:
            advice = "help: add one, such as `measure peak = maximum(x)`, or use `simulate`"
            raise HybridError(f"the model `{manifest.name}` has no measure to estimate\n{advice}")
        self.run = run = replace(run, antithetic=False) if run.antithetic and not manifest.is_random else run
        self.precision = stopping.read_precision(options.get("precision"), manifest)
        self.bounds = stopping.read_bounds(options.get("below"), manifest)
        risk = options.get("risk")
        self.risk = DEFAULT_RISK if risk is None else positive("--risk", risk, below=1)
        self.levels = tuple(sorted({positive("--quantiles", q, below=1) for q in listed(options.get("quantiles"))}))
        self.paths = self.limit = run.paths or (DEFAULT_PATHS if manifest.is_random else 1)
        if manifest.is_random and (self.precision or self.bounds):
            self.limit = stopping.DEFAULT_LIMIT if options.get("paths") is None else self.paths
            self.paths = min(stopping.FIRST_PATHS, self.limit)
        self._check_options(risk is not None)
        self.step_bias = step_bias(run) if options.get("check_step") else None
        self.difference = Contrast("--compare", run, reference) if reference else None
        self.gradients = Gradients(run, options.get("gradient"))
        self._wants_gradients = bool(listed(options.get("gradient")))

    def carry_out(self, session: Session) -> Estimate:
        measures = self.run.manifest.measures
        ranked = tuple(index for index, each in enumerate(measures) if self.levels and not each.is_indicator)
        sampler = Sampler(self.run, tuple(filter(None, (self.step_bias, self.difference))), ranked, self.levels)
        paths = self.paths
        if self._wants_gradients and paths < self.limit:
            # The steps of differences depend on the number of paths, so plain paths settle that first.
            paths = session.tally(Sampler(self.run), paths, self._more).paths
        sampler, tally = self.gradients.sampled(sampler, paths, lambda each: session.tally(each, paths, self._more))

        found, warnings = {}, list(self.run.warnings)
        for index, info in enumerate(measures):
            found[info.name], doubts = self._measure(sampler, tally, index)
            warnings += doubts
        unmet = [name for name, wanted in self.precision.items() if wanted.paths_needed(found[name], tally.paths)]
        warnings += [
            f"`{name}` did not reach the precision, which needs more than the limit of {self.limit:,} paths. "
            "Ask for less, or raise the limit with `--paths`."
            for name in unmet
        ]
        return Estimate(found, tally.paths, self.run.provenance(), self.run.description(), tuple(warnings), not unmet)

    def _check_options(self, has_risk: bool) -> None:
        if has_risk and not self.bounds:
            raise UsageError("--risk needs --below")
        if self.run.antithetic and self.bounds:
            raise UsageError("--below needs independent paths. Leave out --antithetic.")
        if self.run.antithetic and (self.limit % 2 or self.run.first_path % 2):
            raise UsageError("antithetic paths come in pairs. Give an even --paths and --first-path.")

    def _more(self, tally: Tally) -> int:
        totals = [0]
        for index, info in enumerate(self.run.manifest.measures):
            if info.name in self.bounds and self._verdict(tally, index).outcome == "undecided":
                totals.append(stopping.next_total(tally.paths, math.inf, self.limit, 1.5))
            if wanted := self.precision.get(info.name):
                found = self._mean(tally, index)
                needed = wanted.paths_needed(found, tally.paths)
                if not info.is_indicator:
                    needed = max(needed, stopping.paths_to_trust(tally.moments.nonzero[index], tally.paths))
                if needed and wanted.paths_needed(found, tally.paths, hopeful=True) <= 4 * max(self.limit, 10**9):
                    totals.append(stopping.next_total(tally.paths, needed, self.limit, 8))
        return max(totals)

    def _is_probability(self, tally: Tally, index: int) -> bool:
        info = self.run.manifest.measures[index]
        return info.is_indicator or (not info.unit.dimension and intervals.is_zero_or_one(tally.moments, index))

    def _mean(self, tally: Tally, index: int) -> intervals.Interval:
        info, is_random = self.run.manifest.measures[index], self.run.manifest.is_random
        if not np.isfinite(tally.moments.squares[index]):
            raise HybridError(f"the measure `{info.name}` is too large to average\nhelp: scale it down")
        if is_random and self._is_probability(tally, index):
            found = intervals.probability(tally.moments, index, self.run.antithetic)
        else:
            found = intervals.student(tally.moments, index, is_random)
        return found.converted(info.unit.scale, info.unit.offset)

    def _verdict(self, tally: Tally, index: int) -> stopping.Verdict:
        name = self.run.manifest.measures[index].name
        if not self._is_probability(tally, index):
            raise UsageError(f"--below tests a probability, but `{name}` takes other values than 0 and 1")
        bound, hits = self.bounds[name], int(tally.moments.nonzero[index])
        if not self.run.manifest.is_random:
            return stopping.Verdict(bound, 0.0, "above" if hits else "below")
        return stopping.Verdict(
            bound, self.risk, stopping.outcome(hits, tally.paths, bound, self.risk / len(self.bounds))
        )

    def _measure(self, sampler: Sampler, tally: Tally, index: int) -> tuple[Measure, list[str]]:
        info, is_random = self.run.manifest.measures[index], self.run.manifest.is_random
        mean, unit = self._mean(tally, index), info.unit

        def contrast(probe: Contrast | None) -> intervals.Interval | None:
            if probe is None:
                return None
            return intervals.student(sampler.moments_of(probe, tally), index, is_random).converted(unit.scale)

        windows = tally.windows[sampler.ranked.index(index)] if index in sampler.ranked else ()
        gradient, warnings = self.gradients.derivatives(sampler, tally, index)
        measure = Measure(
            **vars(mean),
            unit=unit.text,
            gradient=gradient,
            quantiles={
                each.level: each.interval(self.run.antithetic).converted(unit.scale, unit.offset) if is_random else mean
                for each in windows
            },
            step_bias=contrast(self.step_bias),
            difference=contrast(self.difference),
            test=self._verdict(tally, index) if info.name in self.bounds else None,
        )
        nonzero = int(tally.moments.nonzero[index])
        if is_random and not nonzero and not info.is_indicator and self._is_probability(tally, index):
            warnings.append(
                f"`{info.name}` was 0 on all {tally.paths:,} paths. Its interval holds only if it can never exceed 1. "
                "If it can, run more paths."
            )
        elif (
            is_random and nonzero < min(FEW_NONZERO, tally.moments.count / 2) and not self._is_probability(tally, index)
        ):
            warnings.append(
                f"`{info.name}` was other than 0 on {nonzero} of {tally.paths:,} paths, "
                "so its interval may be too narrow. Run more paths."
            )
        return measure, warnings + self._step_warnings(info.name, measure)

    def _step_warnings(self, name: str, measure: Measure) -> list[str]:
        bias = measure.step_bias
        harmless = max(measure.stderr, HARMLESS_TOLERANCES * (self.run.rtol * abs(measure.mean) + self.run.atol))
        if not bias or bias.low <= 0 <= bias.high or abs(bias.mean) <= harmless:
            return []
        cause, option = ("step", "--step") if self.run.has_fixed_step else ("tolerance", "--rtol")
        sampling = f", more than its sampling error of {measure.stderr:.2g}" if measure.stderr else ""
        return [f"the {cause} biases `{name}` by about {bias.mean:.2g}{sampling}. Give a smaller `{option}`."]
