"""Estimates over a grid of parameter values."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridlang.estimation.axes import Axis
from hybridlang.estimation.result import Estimate
from hybridlang.estimation.tables import Table
from hybridlang.files import FilePath, suffix_among, written_whole
from hybridlang.records.columns import Column, Names
from hybridlang.results import describe

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

STATISTICS = ("mean", "stderr", "low", "high")


@dataclass(frozen=True, repr=False)
class Sweep:
    axes: tuple[Axis, ...]
    estimates: tuple[Estimate, ...]
    """One for each of `points`."""

    @property
    def points(self) -> list[dict[str, float]]:
        """The last parameter changes fastest."""
        names = [axis.name for axis in self.axes]
        return [dict(zip(names, each, strict=True)) for each in itertools.product(*(a.values for a in self.axes))]

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.estimates)

    @property
    def warnings(self) -> tuple[str, ...]:
        places: dict[str, list[str]] = {}
        for point, estimate in zip(self.points, self.estimates, strict=True):
            for warning in estimate.warnings:
                places.setdefault(warning, []).append(", ".join(f"{name}={each:g}" for name, each in point.items()))
        return tuple(
            f"at {at[0]}{f' and {len(at) - 1} more' if at[1:] else ''}: {warning}" for warning, at in places.items()
        )

    @cached_property
    def data(self) -> xr.Dataset:
        """Over the swept parameters: `x` is the mean of a measure, beside `x.stderr`, `x.low` and `x.high`."""
        import xarray as xr

        shape = [len(axis.values) for axis in self.axes]
        dimensions = [axis.name for axis in self.axes]
        variables = {
            column.name: (dimensions, np.reshape(values, shape), column.attributes)
            for column, values in self._columns().items()
        }
        coordinates = {a.name: (a.name, list(a.values), Column(a.name, a.unit).attributes) for a in self.axes}
        return xr.Dataset(variables, coordinates, describe.attributes(self._provenance()))

    def save(self, path: FilePath) -> None:
        """Write `data` to a .nc file, or to a .csv file with a row for each point."""
        suffix = suffix_among(path, (".csv", ".nc"), "a sweep")
        with written_whole(path) as temporary:
            if suffix == ".csv":
                self.data.to_dataframe([axis.name for axis in self.axes]).to_csv(temporary)
            else:
                # NetCDF takes a slash for a group.
                names = {name: name.replace("/", "_") for name in map(str, self.data) if "/" in name}
                self.data.rename(names).to_netcdf(temporary, engine="netcdf4")

    def plot(self, measures: Names = None, *, path: FilePath | None = None) -> Figure:
        """Each measure and its interval against the first parameter, with a line for each value of the others."""
        from hybridlang.estimation.sweep_plot import plot_sweep

        return plot_sweep(self.data, self.axes, self.estimates[0], measures, path)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        kept = ("paths", "method", "until", "measures")
        points = [
            {"parameters": point} | {key: value for key, value in estimate.to_dict().items() if key in kept}
            for point, estimate in zip(self.points, self.estimates, strict=True)
        ]
        facts = {"converged": self.converged, "warnings": list(self.warnings)}
        sweep = {axis.name: list(axis.values) for axis in self.axes}
        return {**describe.stamped(self._provenance()), **facts, "sweep": sweep, "points": points}

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _provenance(self) -> dict[str, Any]:
        """What all the points have in common."""
        records: list[dict[str, Any]] = [each.provenance | {"paths": each.paths} for each in self.estimates]

        def common(mappings: list[dict[str, Any]]) -> dict[str, Any]:
            return {key: value for key, value in mappings[0].items() if all(m.get(key) == value for m in mappings)}

        return common(records) | {"parameters": common([record["parameters"] for record in records])}

    def _columns(self) -> dict[Column, list[float]]:
        columns: dict[Column, list[float]] = {}
        for position, estimate in enumerate(self.estimates):
            for label, interval, unit in (part for name, each in estimate.items() for part in each.parts(name)):
                for statistic in STATISTICS:
                    column = Column(label if statistic == "mean" else f"{label}.{statistic}", unit)
                    if column not in columns:
                        columns[column] = [np.nan] * len(self.estimates)
                    columns[column][position] = getattr(interval, statistic)
        return columns | {Column("paths.count"): [each.paths for each in self.estimates]}

    def _table(self) -> Table:
        first, rows = self.estimates[0], []
        for point, estimate in zip(self.points, self.estimates, strict=True):
            lead = [f"{value:g}" for value in point.values()] + [f"{estimate.paths:,}"]
            rows += [[*(lead if not at else [""] * len(lead)), *row] for at, row in enumerate(estimate.rows())]
        titles = [f"{axis.name} [{axis.unit}]" if axis.unit else axis.name for axis in self.axes]
        heading = f"{first.provenance['model']}: {describe.counted(len(self.estimates), 'point')}, {first.description}"
        notes = dict.fromkeys(note for each in self.estimates for note in each.notes())
        return Table(heading, [*titles, "paths", "", "estimate", "95% interval", "unit", ""], rows, list(notes))
