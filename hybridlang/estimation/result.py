"""What an estimate gives back. Every number is in declared units."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from hybridlang.errors import UsageError, unknown
from hybridlang.estimation.intervals import Interval
from hybridlang.estimation.stopping import Verdict
from hybridlang.estimation.tables import Table, shown
from hybridlang.results.describe import counted, stamped

if TYPE_CHECKING:
    from hybridlang.results import Run
    from hybridlang.running.prepared import Prepared


@dataclass(frozen=True)
class Derivative(Interval):
    estimator: str
    unit: str = ""
    reason: str | None = None
    """Why differences were used."""
    step: float | None = None


@dataclass(frozen=True)
class Measure(Interval):
    unit: str = ""
    gradient: dict[str, Derivative] = field(default_factory=dict)
    quantiles: dict[float, Interval] = field(default_factory=dict)
    step_bias: Interval | None = None
    difference: Interval | None = None
    """From the first point of a sweep, path by path."""
    test: Verdict | None = None

    def parts(self, name: str) -> Iterator[tuple[str, Interval, str]]:
        """This and each estimate that goes with it, with a label and a unit."""
        change = "K" if self.unit == "degC" else self.unit
        yield name, self, self.unit
        yield from ((f"d({name})/d({by})", each, each.unit) for by, each in self.gradient.items())
        yield from ((f"{name}.q{level}", each, self.unit) for level, each in self.quantiles.items())
        if self.step_bias:
            yield f"{name}.step_bias", self.step_bias, change
        if self.difference:
            yield f"{name}.difference", self.difference, change


class _UnknownMeasureError(UsageError, KeyError):
    __str__ = Exception.__str__


@dataclass(frozen=True, repr=False)
class Estimate(Mapping[str, Measure]):
    measures: dict[str, Measure]
    paths: int
    provenance: dict[str, Any]
    description: str
    warnings: tuple[str, ...] = ()
    converged: bool = True
    """False if the precision that was asked for was not reached."""
    resampled: "Prepared | None" = None

    def witness(self, every: float | str | None = None) -> "Run":
        """A path that reaches the rare event."""
        from hybridlang.running.recording import Recorder

        if self.resampled is None:
            raise UsageError("only an estimate with `rare` has a path to show")
        return Recorder(self.resampled, 1, every).whole()

    @property
    def seed(self) -> int:
        return int(self.provenance["seed"])

    def __getitem__(self, name: str) -> Measure:
        if name not in self.measures:
            raise _UnknownMeasureError(str(unknown("measure", name, self.measures)))
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        measures = {name: asdict(each, dict_factory=_present) for name, each in self.measures.items()}
        facts = {"paths": self.paths, "converged": self.converged, "warnings": list(self.warnings)}
        return {**stamped(self.provenance), **facts, "measures": measures}

    def rows(self) -> list[list[str]]:
        return [
            [label, *shown(interval), unit, _remark(interval)]
            for name, measure in self.measures.items()
            for label, interval, unit in measure.parts(name)
        ]

    def notes(self) -> list[str]:
        reasons = {by: each.reason for measure in self.values() for by, each in measure.gradient.items()}
        return [f"Differences were used for `{name}`: {reason}" for name, reason in reasons.items() if reason]

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> Table:
        heading = f"{self.provenance['model']}: {counted(self.paths, 'path')}, {self.description}"
        return Table(heading, ["", "estimate", "95% interval", "unit", ""], self.rows(), self.notes())


def _remark(interval: Interval) -> str:
    if isinstance(interval, Measure) and (test := interval.test):
        if test.outcome == "undecided":
            return f"not shown to be below or above {test.bound:g}"
        return f"{test.outcome} {test.bound:g}, at a risk of {test.risk:g}"
    return interval.estimator if isinstance(interval, Derivative) else ""


def _present(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in items if value is not None and value != {}}
