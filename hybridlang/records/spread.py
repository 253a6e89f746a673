"""An ensemble reduced to its mean and quantiles at each time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError
from hybridlang.records.columns import Column, Floats
from hybridlang.records.digest import Digest, exact_quantiles
from hybridlang.records.paths import Paths, one_ensemble

DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
EXACT_PATHS = 128


@dataclass(frozen=True, eq=False, repr=False)
class Spread:
    """Statistics over paths. Those of a variable are over the paths in which it has a value at that time."""

    times: Floats
    columns: tuple[Column, ...]
    levels: Floats
    mean: Floats
    """(t, column), like `count`."""
    count: NDArray[np.int64]
    quantiles: Floats
    """(level, t, column)"""
    occupancy: Mapping[int, Floats]
    """For the position of each mode column, the (t, mode) share of all paths."""
    paths: int
    provenance: Mapping[str, Any]
    time_unit: str

    @classmethod
    def of(cls, runs: Iterable[Paths], quantiles: Sequence[float] = DEFAULT_QUANTILES) -> Self:
        """Reduce chunks of one ensemble, in memory that does not grow with their number.

        Means and occupancies are exact. So are the quantiles of one chunk or of up to 128 paths; beyond that the
        quantile for q lies between the exact ones for q - 0.01 and q + 0.01, or 0.04 where many paths share a value.
        """
        levels = np.unique(np.asarray(quantiles, np.float64))
        if not np.all((levels > 0) & (levels < 1)):
            raise HybridError(f"quantiles must lie between 0 and 1, such as 0.05 and 0.95, but are {quantiles}")
        chunks = one_ensemble([runs] if isinstance(runs, Paths) else runs)
        reduction = _Reduction(next(chunks))
        for run in chunks:
            reduction.add(run)
        return cls(**vars(reduction.spread(levels)))


class _Reduction:
    def __init__(self, first: Paths) -> None:
        self.times, self.columns = first.times, first.columns
        self.provenance, self.time_unit = first.provenance, first.time_unit
        self.numeric = [index for index, column in enumerate(self.columns) if column.modes is None]
        self.paths = 0
        self.total = np.zeros(first.values.shape[1:])
        self.count = np.zeros(first.values.shape[1:], np.int64)
        self.visits = {i: np.zeros((len(self.times), len(c.modes))) for i, c in enumerate(self.columns) if c.modes}
        self.digest: Digest | None = None
        self.pending: list[Floats] = []
        self.add(first)

    def add(self, run: Paths) -> None:
        if sum(map(len, self.pending)) >= EXACT_PATHS:
            self.digest = self.digest or Digest(len(self.times) * len(self.numeric))
            self.digest.add(self._take_pending())
        self.pending.append(run.values.take(self.numeric, axis=2).reshape(len(run.paths), -1))
        self.paths += len(run.paths)
        present = ~np.isnan(run.values)
        self.total += run.values.sum(axis=0, where=present)
        self.count += present.sum(axis=0)
        for index, visits in self.visits.items():
            for mode in range(visits.shape[1]):
                visits[:, mode] += (run.values[:, :, index] == mode).sum(axis=0)

    def spread(self, levels: Floats) -> Spread:
        found = (self.digest.quantiles if self.digest else exact_quantiles)(levels, self._take_pending())
        quantiles = np.full((len(levels), *self.total.shape), np.nan)
        quantiles[..., self.numeric] = found.reshape(len(levels), len(self.times), len(self.numeric))
        return Spread(
            times=self.times,
            columns=self.columns,
            levels=levels,
            mean=self.total / np.where(self.count > 0, self.count, np.nan),
            count=self.count,
            quantiles=quantiles,
            occupancy={index: visits / self.paths for index, visits in self.visits.items()},
            paths=self.paths,
            provenance={**self.provenance, "paths": self.paths},
            time_unit=self.time_unit,
        )

    def _take_pending(self) -> Floats:
        pending, self.pending = self.pending, []
        return pending[0] if len(pending) == 1 else np.concatenate(pending)
