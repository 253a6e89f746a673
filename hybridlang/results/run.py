"""The recorded paths of one simulation."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from hybridlang.files import FilePath
from hybridlang.records.columns import Column, Names, stored_name
from hybridlang.records.paths import Paths
from hybridlang.results import describe, saving

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Run(Paths, describe.Summarised):
    """Paths sampled at common times, with their tables, files and plots."""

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
