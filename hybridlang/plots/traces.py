"""One path as points to draw: its samples, and the values on both sides of each jump."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hybridlang.records.columns import Floats
from hybridlang.records.paths import Paths


@dataclass(frozen=True)
class Trace:
    times: Floats
    """An instant with jumps appears twice."""
    values: Floats
    """(point, column)"""

    @classmethod
    def of(cls, run: Paths, position: int) -> "Trace":
        log = run.event_log
        own = np.flatnonzero(np.asarray(log.path) == run.paths[position])
        # What lies between the jumps of one instant lasts no time, and is left out.
        instants, first, count = np.unique(np.asarray(log.t)[own], return_index=True, return_counts=True)
        between = ~np.isin(run.times, instants)
        times = np.concatenate([instants, instants, run.times[between]])
        values = np.concatenate(
            [log.before[own[first]], log.after[own[first + count - 1]], run.values[position, between]]
        )
        order = times.argsort(kind="stable")
        return cls(times[order], values[order])

    def flow(self, column: int) -> tuple[Floats, Floats]:
        """The line, broken where it jumps."""
        breaks = self._jumps(column) + 1
        return np.insert(self.times, breaks, np.nan), np.insert(self.values[:, column], breaks, np.nan)

    def jumps(self, column: int) -> tuple[Floats, Floats, Floats]:
        """The time of each jump, and the values before and after it."""
        at = self._jumps(column)
        return self.times[at], self.values[at, column], self.values[at + 1, column]

    def stays(self, column: int, mode: int) -> tuple[Floats, Floats]:
        """When each stay in a mode starts and ends."""
        modes = self.values[:, column]
        inside = (modes[:-1] == mode) & ~np.isnan(modes[1:])
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False))
        return self.times[edges[::2]], self.times[edges[1::2]]

    def _jumps(self, column: int) -> NDArray[np.intp]:
        values = self.values[:, column]
        changed = ~np.isclose(values[1:], values[:-1], rtol=1e-9, atol=0)
        return np.flatnonzero((np.diff(self.times) == 0) & changed)
