"""The mean and quantiles of an ensemble at each time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridlang.files import FilePath, suffix_among, written_whole
from hybridlang.records.columns import Column, Names
from hybridlang.records.spread import Spread
from hybridlang.results import describe
from hybridlang.results.saving import csv_file

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bands(Spread, describe.Summarised):
    """Statistics over paths, with their table, files and plot."""

    @cached_property
    def data(self) -> xr.Dataset:
        """`x.mean` and `x.count` over t, `x.quantiles` over (quantile, t), and a probability such as `mode.On`."""
        import xarray as xr

        variables: dict[str, Any] = {}
        for index, column in enumerate(self.columns):
            if column.modes is None:
                variables[f"{column.name}.mean"] = ("t", self.mean[:, index], column.attributes)
                variables[f"{column.name}.quantiles"] = (
                    ("quantile", "t"),
                    self.quantiles[..., index],
                    column.attributes,
                )
                variables[f"{column.name}.count"] = ("t", self.count[:, index])
            for number, mode in enumerate(column.modes or ()):
                variables[f"{column.name}.{mode}"] = ("t", self.occupancy[index][:, number])
        coordinates = {"quantile": self.levels, "t": ("t", self.times, Column("t", self.time_unit).attributes)}
        return xr.Dataset(variables, coordinates, describe.attributes(self.provenance))

    def save(self, path: FilePath) -> None:
        """Write a .nc file, or a .csv file in which the quantiles are columns such as `x.q0.05`."""
        if suffix_among(path, (".csv", ".nc"), "bands") == ".nc":
            with written_whole(path) as temporary:
                self.data.to_netcdf(temporary, engine="netcdf4")
            return
        table: dict[Column, NDArray[Any]] = {}
        for name, variable in self.data.items():
            names = [f"{str(name).removesuffix('uantiles')}{q}" for q in self.levels] if variable.ndim == 2 else [name]
            for each, values in zip(names, np.atleast_2d(variable.values), strict=True):
                table[Column(str(each), variable.attrs.get("units", ""))] = values
        with csv_file(path) as file:
            file.describe(self.provenance, self.time_unit, list(table))
            file.append({"t": self.times} | {column.name: values for column, values in table.items()})

    def plot(self, vars: Names = None, *, path: FilePath | None = None) -> Figure:
        """A fan chart for each variable, and the probabilities of the modes."""
        from hybridlang.plots.fans import plot_bands

        return plot_bands(self, vars, path)

    def _summary(self) -> describe.Summary:
        counts = [describe.counted(self.paths, "path"), describe.counted(len(self.levels), "quantile")]
        heading = describe.heading("Bands", self.provenance, counts, self.times, self.time_unit)
        return describe.Summary(heading, describe.column_rows(self.columns, lambda index: self.quantiles[..., index]))
