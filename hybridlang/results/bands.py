"""An ensemble reduced to its mean and quantiles at each time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError
from hybridlang.files import FilePath, suffix_among, written_whole
from hybridlang.results import describe
from hybridlang.results.columns import Column, Floats, Names
from hybridlang.results.digest import Digest, exact_quantiles
from hybridlang.results.run import Run
from hybridlang.results.saving import csv_file, one_ensemble

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
EXACT_PATHS = 128


@dataclass(frozen=True, eq=False, repr=False)
class Bands(describe.Summarised):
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
    def of(cls, runs: Iterable[Run], quantiles: Sequence[float] = DEFAULT_QUANTILES) -> Bands:
        """Reduce chunks of one ensemble, in memory that does not grow with their number.

        Means and occupancies are exact. So are the quantiles of one chunk or of up to 128 paths; beyond that the
        quantile for q lies between the exact ones for q - 0.01 and q + 0.01, or 0.04 where many paths share a value.
        """
        levels = np.unique(np.asarray(quantiles, np.float64))
        if not np.all((levels > 0) & (levels < 1)):
            raise HybridError(f"quantiles must lie between 0 and 1, such as 0.05 and 0.95, but are {quantiles}")
        chunks = one_ensemble([runs] if isinstance(runs, Run) else runs)
        reduction = _Reduction(next(chunks))
        for run in chunks:
            reduction.add(run)
        return reduction.bands(levels)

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


class _Reduction:
    def __init__(self, first: Run) -> None:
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

    def add(self, run: Run) -> None:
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

    def bands(self, levels: Floats) -> Bands:
        found = (self.digest.quantiles if self.digest else exact_quantiles)(levels, self._take_pending())
        quantiles = np.full((len(levels), *self.total.shape), np.nan)
        quantiles[..., self.numeric] = found.reshape(len(levels), len(self.times), len(self.numeric))
        return Bands(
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
