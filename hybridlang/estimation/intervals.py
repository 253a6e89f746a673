"""95% intervals for means and probabilities."""

import math
from dataclasses import dataclass, replace
from typing import Self

from hybridlang.estimation.distributions import clopper_pearson, student_975
from hybridlang.estimation.moments import Moments

FEW_HITS = 50


@dataclass(frozen=True)
class Interval:
    mean: float
    stderr: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """The longer side, for an interval that is lopsided."""
        return max(self.high - self.mean, self.mean - self.low)

    def converted(self, scale: float, offset: float = 0.0) -> Self:
        """From SI to a unit."""
        mean, low, high = ((value - offset) / scale for value in (self.mean, self.low, self.high))
        return replace(self, mean=mean, stderr=self.stderr / scale, low=low, high=high)


def student(moments: Moments, column: int, is_random: bool = True) -> Interval:
    mean = float(moments.mean[column])
    if not is_random:
        return Interval(mean, 0.0, mean, mean)
    stderr = float(moments.stderr[column])
    reach = student_975(moments.count - 1) * stderr if moments.count > 1 else math.inf
    return Interval(mean, stderr, mean - reach, mean + reach)


def probability(moments: Moments, column: int, paired: bool) -> Interval:
    """`paired` samples are the means of antithetic pairs."""
    trials: float = moments.count
    halves = 2 if paired else 1
    share = round(moments.mean[column] * trials * halves) / (trials * halves)
    stderr = float(moments.stderr[column]) if trials > 1 else 0.5
    if paired and min(share, 1 - share) * trials >= FEW_HITS:
        # As many independent trials as would give this variance, but no more than leaves room for one unseen pair.
        trials = max(share * (1 - share) / max(stderr, 1 / trials) ** 2, trials)
    hits = share * trials if paired else round(share * trials)
    return Interval(share, stderr, *clopper_pearson(hits, trials))


def is_zero_or_one(moments: Moments, column: int) -> bool:
    """Only such samples have the largest variance that their mean allows between 0 and 1."""
    mean, least, most = moments.mean[column], moments.least[column], moments.most[column]
    return {least, most} <= {0, 1} and math.isclose(moments.squares[column], moments.count * mean * (1 - mean))
