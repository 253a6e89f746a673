"""Sampled paths and their jumps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridc.diagnostics import HybridError
from hybridlang.records.columns import Column, Floats

Labels = Sequence[str] | NDArray[Any]


@dataclass(frozen=True, eq=False)
class EventLog:
    """One entry for each jump, in the order of firing within each path."""

    path: NDArray[np.integer]
    t: Floats
    event: Labels
    part: Labels
    source: Labels
    target: Labels
    before: Floats
    """(event, column), in declared units, like `after`."""
    after: Floats

    @classmethod
    def empty(cls, columns: int) -> EventLog:
        return cls(np.empty(0, np.int64), np.empty(0), (), (), (), (), np.empty((0, columns)), np.empty((0, columns)))

    def __len__(self) -> int:
        return len(self.t)


class Paths:
    """Paths sampled at common times. `values` is (path, t, column) in declared units, and NaN after a path's end."""

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        columns: Sequence[Column],
        paths: ArrayLike | None = None,
        events: EventLog | None = None,
        measures: Mapping[str, tuple[ArrayLike, str]] | None = None,
        provenance: Mapping[str, Any] | None = None,
        time_unit: str = "",
    ) -> None:
        self.times = np.asarray(times, np.float64)
        self.values = np.asarray(values, np.float64)
        self.columns = tuple(columns)
        self.paths = np.arange(len(self.values)) if paths is None else np.asarray(paths, np.int64)
        self.event_log = EventLog.empty(len(self.columns)) if events is None else events
        self.measures = {name: (np.asarray(each, np.float64), unit) for name, (each, unit) in (measures or {}).items()}
        self.provenance = dict(provenance or {})
        self.time_unit = time_unit
        if self.values.shape != (len(self.paths), len(self.times), len(self.columns)):
            raise ValueError(f"values of shape {self.values.shape} are not (path, t, column)")


def one_ensemble(runs: Iterable[Paths]) -> Iterator[Paths]:
    """The runs, checked to be at least one and to differ only in their paths."""
    layout = times = None
    for run in runs:
        if times is None:
            layout, times = (run.columns, list(run.measures)), run.times.copy()
        elif layout != (run.columns, list(run.measures)) or not np.array_equal(times, run.times):
            raise HybridError("these runs cannot be combined: they record different variables or times")
        yield run
    if times is None:
        raise HybridError("there are no runs to combine")
