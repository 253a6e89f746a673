"""Gradients from the derivatives that the generated code carries along each path."""

from dataclasses import dataclass, field

import numpy as np

from hybridlang.estimation.intervals import student
from hybridlang.estimation.moments import Moments
from hybridlang.estimation.result import Derivative
from hybridlang.estimation.sampler import Results
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared

SCORE_DEVIATIONS = 5
FEW_SLOPES = 10


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """For each parameter and measure, d measure + (measure - baseline)*score; then each parameter's score."""

    run: Prepared = field(repr=False)
    baseline: tuple[float, ...]
    """Any value leaves the mean alone. The measure's own mean makes the variance small."""

    @property
    def width(self) -> int:
        return self.run.result_count - len(self.baseline)

    def columns(self, results: Results) -> Floats:
        measures, derivatives, scores = np.split(results(self.run), [len(self.baseline), -len(self._names)])
        weighted = scores[:, None] * (measures - np.array(self.baseline)[:, None])
        return np.vstack([derivatives + weighted.reshape(derivatives.shape), scores])

    def objection(self, name: str, moments: Moments, measures: Moments) -> str:
        """Why the samples show that this parameter's derivatives cannot be trusted, if they do."""
        first, score = self._columns(name)
        if not np.isfinite(moments.squares[[*range(first, first + len(self.baseline)), score]]).all():
            return "some path has no finite derivative"
        if abs(moments.mean[score]) > SCORE_DEVIATIONS * moments.stderr[score]:
            return "it sets the chance of something that these paths never, or always, do"
        for index, info in enumerate(self.run.manifest.measures):
            # `x/abs(x)` and a steep `clamp` jump, or all but, with no comparison to show for it.
            column, varies = first + index, measures.least[index] < measures.most[index]
            is_flat = moments.nonzero[column] < min(FEW_SLOPES, measures.nonzero[index] / 10)
            if self.run.manifest.sloped[column] and varies and is_flat:
                return f"`{info.name}` varies, but has a slope on next to no path"
        return ""

    def derivative(self, name: str, measure: int, moments: Moments) -> Derivative:
        first, score = self._columns(name)
        estimator = "pathwise and likelihood ratio" if moments.nonzero[score] else "pathwise"
        return Derivative(**vars(student(moments, first + measure, self.run.manifest.is_random)), estimator=estimator)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.run.manifest.sensitivities

    def _columns(self, name: str) -> tuple[int, int]:
        position = self._names.index(name)
        return position * len(self.baseline), len(self._names) * len(self.baseline) + position
