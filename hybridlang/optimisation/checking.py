"""Checks a point by simulating it, on paths that it was not fitted to."""

import math

import numpy as np
from scipy import stats

from hybridlang.estimation.distributions import student_975
from hybridlang.estimation.intervals import Interval
from hybridlang.optimisation.result import Check
from hybridlang.optimisation.sampling import Sample
from hybridlang.optimisation.setting import Setting
from hybridlang.records.columns import Floats

_BATCHES = 20
_TOLERANCE = 1e-4
"""As a share of a requirement's size."""
_RISK = 1e-3


class Checked:
    def __init__(self, setting: Setting, point: Floats, fresh: Sample, fitted: int, sizes: Floats) -> None:
        """`sizes` are typical of each requirement's excess."""
        problem, results = setting.problem, fresh.measures(point)
        summaries = fresh.summaries(results)
        self.values, _, by_summary, left, right = (each.full() for each in setting.functions(point, summaries))
        self.values = self.values[:, 0]
        stderr = np.zeros(len(self.values))
        if len(results) >= _BATCHES:
            batches = [
                setting.functions(point, fresh.summaries(part))[0].full()[:, 0]
                for part in np.array_split(results, _BATCHES)
            ]
            stderr = np.std(np.subtract(batches, batches[0]), axis=0, ddof=1) / math.sqrt(_BATCHES)
        worst = np.array([each.kind == "worst" for each in problem.summaries], bool) & (len(results) > 1)
        by_worst = (by_summary[:, worst] != 0).any(axis=1)
        reach = student_975(_BATCHES - 1) * stderr

        def interval(row: int, sign: float = 1) -> Interval:
            value = sign * float(self.values[row])
            return Interval(value, float(stderr[row]), value - float(reach[row]), value + float(reach[row]))

        self.objective = interval(0, -1 if problem.maximize else 1).converted(
            problem.objective_unit.scale, problem.objective_unit.offset
        )
        self.requirements: list[Check] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        for row, each in enumerate(problem.requirements, 1):
            excess = abs(self.values[row]) if each.is_equality else self.values[row]
            rounding = _TOLERANCE * max(abs(left[row - 1, 0]), abs(right[row - 1, 0]), sizes[row - 1])
            # The point was fitted to a sample, whose own error may put it a little beyond the bound.
            holds = by_worst[row] or excess <= rounding + 4 * stderr[row] * math.sqrt(1 + len(results) / fitted)
            self.requirements.append(
                Check(
                    each.text,
                    interval(row).converted(each.unit.scale),
                    each.unit.text.replace("degC", "K"),
                    bool(holds),
                )
            )
            if by_worst[row]:
                names = [measure.name for measure in setting.run.manifest.measures]
                own = np.where(
                    worst[:, None], results.T[[names.index(s.measure) for s in problem.summaries]], summaries[:, None]
                )
                beyond = setting.functions.map(len(results))(point, own)[0].full()[row] > rounding
                self.notes.append(f"`{each.text}` fails on {beyond.mean():.3%} of {len(results):,} fresh paths.")
            elif holds and excess > rounding + 2 * reach[row]:
                amount = f"{excess / each.unit.scale:.3g} {self.requirements[-1].unit}".rstrip()
                self.warnings.append(
                    f"`{each.text}` fails by {amount} on fresh paths, which is within the error of the {fitted:,} "
                    "that it was fitted to. Fit to more with `--paths`."
                )
        if worst.any():
            self.notes.append(_guarantee(fitted, len(point) + int(by_worst[0])))


def _guarantee(scenarios: int, decisions: int) -> str:
    """Campi and Garatti's bound (2008) for the scenario approach."""
    if scenarios <= decisions:
        return f"{scenarios} scenarios guarantee nothing for {decisions} decisions. Fit to more with `--paths`."
    share = stats.beta.isf(_RISK, decisions, scenarios - decisions + 1)
    return (
        f"With {1 - _RISK:.1%} confidence, a new scenario is worse than the worst of these {scenarios:,} with a "
        f"probability of at most {share:.3g}. This assumes that the problem is convex in its {decisions} decisions, "
        "and that new scenarios have the model's law."
    )
