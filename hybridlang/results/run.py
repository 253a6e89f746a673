"""The recorded paths of one simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridlang.files import FilePath
from hybridlang.results import describe, saving
from hybridlang.results.columns import Column, Floats, Names, stored_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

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


class Run(describe.Summarised):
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

    @cached_property
    def data(self) -> xr.Dataset:
        """Variables over (path, t) and measures over path. Modes are held by name."""
        import xarray as xr

        variables: dict[str, Any] = {
            stored_name(column.name): (("path", "t"), column.shown(self.values[:, :, index]), column.attributes)
            for index, column in enumerate(self.columns)
        }
        for name, (values, unit) in self.measures.items():
            variables[stored_name(name)] = ("path", values, Column(name, unit).attributes)
        coordinates = {"path": self.paths, "t": ("t", self.times, Column("t", self.time_unit).attributes)}
        return xr.Dataset(variables, coordinates, describe.attributes(self.provenance))

    @cached_property
    def events(self) -> pd.DataFrame:
        """One row for each jump, with every recorded variable just before and just after it."""
        import pandas as pd

        return pd.DataFrame(saving.event_table(self))

    def save(self, path: FilePath) -> None:
        """Write the paths to a .csv or .nc file."""
        saving.stream_to(path, [self])

    def save_events(self, path: FilePath) -> None:
        """Write the event log to a .csv file."""
        saving.stream_events_to(path, [self])

    def plot(self, vars: Names = None, *, path: FilePath | None = None) -> Figure:
        """Trajectories, one panel for each unit. Many paths give a fan chart."""
        from hybridlang.plots.trajectories import plot_trajectories

        return plot_trajectories(self, vars, path)

    def plot_fan(self, vars: Names = None, *, path: FilePath | None = None) -> Figure:
        """The mean and quantile bands over the paths."""
        from hybridlang.plots.fans import plot_fan

        return plot_fan(self, vars, path)

    def plot_stack(self, vars: Names, line: str | None = None, *, path: FilePath | None = None) -> Figure:
        """Stacked areas with negative parts below zero, and `line` on top. Several paths give their mean."""
        from hybridlang.plots.stacks import plot_stack

        return plot_stack(self, vars, line, path)

    def plot_histogram(self, measure: str, *, path: FilePath | None = None) -> Figure:
        """The distribution of a measure over the paths."""
        from hybridlang.plots.histograms import plot_histogram

        return plot_histogram(self, measure, path)

    def _summary(self) -> describe.Summary:
        counts = [describe.counted(len(self.paths), "path"), describe.counted(len(self.event_log), "event")]
        rows = describe.column_rows(self.columns, lambda index: self.values[:, :, index])
        rows += [describe.row(Column(name, unit, "measure"), each) for name, (each, unit) in self.measures.items()]
        return describe.Summary(describe.heading("Run", self.provenance, counts, self.times, self.time_unit), rows)
