"""The summaries of a problem over a fixed set of paths, and their gradients."""

import math
from contextlib import closing

import numpy as np

from hybridc.flatten.model import Summary
from hybridlang.errors import PathError
from hybridlang.optimisation.setting import Setting
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared
from hybridlang.running.progress import Progress
from hybridlang.running.threads import in_order

# The reach of a difference, as a share of the range. Where paths jump, a short one would see only a few do so.
_SMOOTH_REACH, _SHORTEST_REACH, _LONGEST_REACH = 1e-5, 1e-3, 0.02
_FEW_PATHS = 200


def summarised(summary: Summary, values: Floats, changes: Floats | None = None) -> tuple[float, Floats]:
    """A summary of a measure's values, and its derivatives if the paths' own are given as columns."""
    count, level = len(values), summary.level or 0.0
    changes = np.empty((count, 0)) if changes is None else changes
    if summary.kind == "mean":
        return float(values.mean()), changes.mean(axis=0)
    if summary.kind == "worst":
        return float(values.max()), changes[values.argmax()]
    order = np.argsort(values)
    if summary.kind == "cvar":
        weights = np.clip(np.arange(1, count + 1) - level * count, 0, 1) / ((1 - level) * count)
        return float(weights @ values[order]), weights @ changes[order]
    rank, reach = min(int(level * count), count - 1), int(math.sqrt(count * level * (1 - level)))
    return float(np.quantile(values, level)), changes[order[max(rank - reach, 0) : rank + reach + 1]].mean(axis=0)


class Sample:
    """Every evaluation runs the same paths, so that a change is the point's doing and not chance."""

    def __init__(self, setting: Setting, paths: range, threads: int, progress: Progress) -> None:
        self._setting, self.paths, self._threads, self._progress = setting, paths, threads, progress
        names = [each.name for each in setting.run.manifest.measures]
        self._summaries = [(each, names.index(each.measure)) for each in setting.problem.summaries]
        self._carrier: Prepared | None = None
        self.differenced: set[str] = set()
        self.is_noisy = False
        """Whether the latest gradients describe the mean, and not this sample."""

    @property
    def is_random(self) -> bool:
        return self._setting.run.manifest.is_random

    @property
    def has_steps(self) -> bool:
        """Whether single jumps are large enough to stop a search: against a requirement, or with few paths."""
        return (
            self.is_rough
            and bool(self.differenced)
            and (len(self.paths) <= _FEW_PATHS or (self.is_noisy and bool(self._setting.problem.requirements)))
        )

    @property
    def is_rough(self) -> bool:
        """Whether the sampled functions are steps on a fine scale."""
        scored = self._carrier is not None and self._carrier.manifest.has_score
        return self.is_random and (scored or bool(self.differenced))

    def measures(self, point: Floats, run: Prepared | None = None) -> Floats:
        moved = (run or self._setting.run).with_parameters(self._setting.settings(point))
        size = max(-(-len(self.paths) // (2 * self._threads)), 32 if moved.has_fixed_step else 4)
        chunks = (self.paths[start : start + size] for start in range(0, len(self.paths), size))
        with closing(
            in_order(lambda chunk, cancel: moved.results(chunk.start, len(chunk), cancel), chunks, self._threads)
        ) as parts:
            results = np.concatenate(list(parts))
        self._progress.done += len(self.paths)
        self._progress.total = self._progress.done + 5 * len(self.paths)
        return results

    def summaries(self, results: Floats) -> Floats:
        return np.array([summarised(each, results[:, column])[0] for each, column in self._summaries])

    def functions(self, point: Floats) -> Floats:
        return np.array(self._setting.functions(point, self.summaries(self.measures(point)))[0].full().ravel())

    def known_objective(self, point: Floats) -> float:
        """The objective if it needs no simulation, and otherwise NaN."""
        return float(self._setting.functions(point, np.nan)[0][0])

    def gradients(self, point: Floats, reach: float) -> Floats:
        setting = self._setting
        if self._carrier is None:
            self._carrier = setting.run.with_sensitivities(setting.names)
            self.differenced |= self._carrier.manifest.rough.keys()
        results = self._carried(point)
        self.is_noisy = self._carrier.manifest.has_score
        slopes = np.zeros((len(self._summaries), len(point)))
        count, sensitivities = len(setting.run.manifest.measures), self._carrier.manifest.sensitivities
        if results.shape[1] > count:
            places = [setting.names.index(name) for name in sensitivities]
            scores = results[:, count * (1 + len(sensitivities)) :]
            for row, (each, column) in enumerate(self._summaries):
                values, changes = (
                    results[:, column],
                    results[:, count + column : count * (1 + len(sensitivities)) : count],
                )
                changes = changes + (values - values.mean())[:, None] * scores if each.kind == "mean" else changes
                slopes[row, places] = summarised(each, values, changes)[1] * (setting.high - setting.low)[places]
            # A score serves only a mean, and only while its own mean is zero: not where a rate is itself zero.
            unfit = np.abs(scores.mean(axis=0)) > 6 * scores.std(axis=0) / math.sqrt(len(scores))
            unfit |= scores.any(axis=0) & any(each.kind != "mean" for each, _ in self._summaries)
            unfit |= ~np.isfinite(slopes[:, places]).all(axis=0)
            doubted = {name for name, doubt in zip(sensitivities, unfit, strict=True) if doubt}
        else:
            doubted = set(sensitivities)
        doubted |= self._carrier.manifest.rough.keys()
        self.differenced |= doubted
        centre = self.summaries(results)
        for place, name in enumerate(setting.names):
            if name in doubted:
                slopes[:, place] = self._difference(point, place, results, reach)
        _, by_point, by_summary, *_ = setting.functions(point, centre)
        return np.array(by_point.full() + by_summary.full() @ slopes)

    def _carried(self, point: Floats) -> Floats:
        assert self._carrier
        try:
            return self.measures(point, self._carrier if self._carrier.manifest.sensitivities else None)
        except PathError:
            return self.measures(point)

    def _difference(self, point: Floats, place: int, centre: Floats, reach: float) -> Floats:
        reach = min(max(reach, _SHORTEST_REACH), _LONGEST_REACH) if self.is_rough else _SMOOTH_REACH
        ends = []
        for side in (-reach, reach):
            moved = point.copy()
            moved[place] = min(max(point[place] + side, 0), 1)
            try:
                ends.append((moved[place], self.measures(moved)))
            except PathError:
                ends.append((point[place], centre))
        (low, below), (high, above) = ends
        measures = self._setting.run.manifest.measures
        for _, column in self._summaries if self.is_rough else ():
            changes = np.count_nonzero(above[:, column] != below[:, column])
            if measures[column].is_indicator or (0 < changes < len(centre) / 2 and len(centre) > _FEW_PATHS):
                self.is_noisy = True
                if reach < _LONGEST_REACH:
                    return self._difference(point, place, centre, _LONGEST_REACH)
        return (self.summaries(above) - self.summaries(below)) / (high - low or 1)
