"""What an optimisation gives back. Every number is in declared units."""

import csv
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridlang.errors import UsageError
from hybridlang.estimation.intervals import Interval
from hybridlang.estimation.tables import Table, shown
from hybridlang.files import FilePath, suffix_among, written_whole
from hybridlang.results.describe import stamped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybridlang.results import Run
    from hybridlang.running.prepared import Prepared


@dataclass(frozen=True)
class Check:
    """A requirement, on the paths that checked the optimum. `excess` is how far it is from holding."""

    text: str
    excess: Interval
    unit: str
    holds: bool


@dataclass(frozen=True, repr=False)
class Optimum:
    status: str
    """`optimal`, `infeasible` or `unfinished`."""
    interval: Interval
    """Of the objective."""
    variables: dict[str, float]
    controls: dict[str, list[float]]
    edges: dict[str, list[float]]
    """For each control, the times between which its values hold."""
    units: dict[str, str]
    """Of the decisions, and of the objective under the empty name."""
    requirements: tuple[Check, ...]
    method: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    provenance: dict[str, Any]
    run: "Prepared"

    @property
    def objective(self) -> float:
        return self.interval.mean

    @property
    def failure(self) -> str:
        unmet = ", ".join(f"`{each.text}`" for each in self.requirements if not each.holds)
        if self.status == "infeasible":
            return f"the problem is infeasible: the nearest point found does not meet {unmet or 'every requirement'}"
        unchecked = f", and its last point does not meet {unmet}" if unmet else ""
        return "" if self.status == "optimal" else f"the optimisation is unfinished{unchecked}"

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        facts = {
            name: getattr(self, name) for name in ("status", "objective", "variables", "controls", "edges", "method")
        }
        checks = {
            "objective_interval": asdict(self.interval),
            "requirements": [asdict(each) for each in self.requirements],
        }
        return stamped(self.provenance) | facts | checks | {"notes": self.notes, "warnings": self.warnings}

    def simulate(self, every: float | str | None = None) -> "Run":
        """One path at the optimum."""
        from hybridlang.running.recording import Recorder

        return Recorder(self.run, 1, every).whole()

    def save(self, path: FilePath) -> None:
        """Write the schedule as a table for `--input`. Each value has a row at both ends of its interval, so it reads
        back the same whether rows are held or joined by lines."""
        suffix_among(path, (".csv",), "a schedule")
        edges = np.unique(np.concatenate(list(self._scheduled().values())))
        times = np.column_stack([edges[:-1], edges[1:] - 1e-10 * edges[-1]]).ravel()
        times[-1] = edges[-1]
        columns = [
            np.array(self.controls[name])[np.searchsorted(own[:-1], times, "right") - 1]
            for name, own in self.edges.items()
        ]
        units = {"t": "s" if self.run.manifest.has_units else ""} | {name: self.units[name] for name in self.edges}
        with written_whole(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            table = csv.writer(file)
            table.writerow(f"{name} [{unit}]" if unit else name for name, unit in units.items())
            table.writerows(np.column_stack([times, *columns]).tolist())

    def plot(self, *, path: FilePath | None = None) -> "Figure":
        """The controls against time."""
        return self.simulate().plot(list(self._scheduled()), path=path)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _scheduled(self) -> dict[str, list[float]]:
        if not self.edges:
            raise UsageError("this problem has no `control`, so there is no schedule")
        return self.edges

    def _table(self) -> Table:
        rows = [["objective", *shown(self.interval), self.units[""], ""]]
        rows += [[name, f"{value:.7g}", "", self.units[name], ""] for name, value in self.variables.items()]
        rows += [
            [name, f"{min(values):.4g} to {max(values):.4g}", "", self.units[name], f"{len(values)} intervals"]
            for name, values in self.controls.items()
        ]
        rows += [
            [f"{each.text}: excess", *shown(each.excess), each.unit, "holds" if each.holds else "FAILS"]
            for each in self.requirements
        ]
        heading = f"{self.provenance['problem']}: {self.status}, by {self.method}; {self.run.description()}"
        return Table(heading, ["", "value", "95% interval", "unit", ""], rows, self.notes)
