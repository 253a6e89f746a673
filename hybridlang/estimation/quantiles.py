"""Exact sample quantiles of a stream, with distribution-free intervals."""

import functools
import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from hybridc.diagnostics import HybridError
from hybridlang.estimation.distributions import NORMAL_975, clopper_pearson
from hybridlang.estimation.intervals import Interval
from hybridlang.records.columns import Floats

KEPT_DEVIATIONS = 12
KEPT_RANKS = 200


@dataclass(frozen=True, eq=False)
class Window:
    """Only the values near the quantile so far. Later samples are alike, so it all but never leaves them behind."""

    level: float
    total: int = 0
    below: int = 0
    """How many samples were less than `low`."""
    low: float = -math.inf
    high: float = math.inf
    values: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.empty(0))

    def added(self, samples: Floats) -> "Window":
        inside = samples[(samples >= self.low) & (samples <= self.high)]
        values, places = np.unique(np.concatenate([self.values, inside]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([self.counts, np.ones(len(inside))])).astype(np.float64)
        total, below = self.total + len(samples), self.below + int(np.count_nonzero(samples < self.low))
        reach = KEPT_DEVIATIONS * math.sqrt(total * self.level * (1 - self.level)) + KEPT_RANKS
        first, last = np.searchsorted(below + counts.cumsum(), [total * self.level - reach, total * self.level + reach])
        low = float(values[first]) if 0 < first < len(values) else self.low
        high = float(values[last]) if last < len(values) - 1 else self.high
        kept = slice(first, last + 1)
        return Window(self.level, total, below + int(counts[:first].sum()), low, high, values[kept], counts[kept])

    def interval(self, paired: bool) -> Interval:
        """`mean` is the least sample with at least the share `level` at or below it. A pair counts as one trial."""
        size = 2 if paired else 1
        lower, upper = _ranks(self.level, self.total // size)
        low, high = self._ranked(size * (lower - 1) + 1), self._ranked(size * upper)
        middle = self._ranked(math.ceil(self.total * self.level * (1 - 1e-15)))
        return Interval(middle, (high - low) / (2 * NORMAL_975), low, high)

    def _ranked(self, rank: int) -> float:
        if not 1 <= rank <= self.total:
            return math.inf if rank > 0 else -math.inf
        position = int(np.searchsorted(self.below + self.counts.cumsum(), rank))
        if rank <= self.below or position == len(self.values):
            raise HybridError(f"the {self.level:g} quantile was lost by a rare chance\nhelp: use another seed")
        return float(self.values[position])


@functools.lru_cache(maxsize=256)
def _ranks(level: float, trials: int) -> tuple[int, int]:
    """The order statistics between which the quantile lies, in at least 95% of samples."""
    hits = range(trials + 1)
    return (
        bisect_left(hits, True, key=lambda count: clopper_pearson(count, trials)[1] > level),
        bisect_left(hits, True, key=lambda count: clopper_pearson(count, trials)[0] >= level),
    )
