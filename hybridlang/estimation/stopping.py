"""When to stop sampling: at a precision, or once a probability is shown to be on one side of a bound."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hybridc.manifest import Manifest, MeasureInfo
from hybridc.quantities import Unit
from hybridlang.errors import UsageError
from hybridlang.estimation.distributions import log_beta
from hybridlang.estimation.intervals import Interval
from hybridlang.running.options import listed, positive
from hybridlang.running.parameters import Names

FIRST_PATHS = 2000
DEFAULT_LIMIT = 10**9
ENOUGH_NONZERO = 100
"""The variance of a measure that is mostly zero is not trusted until this many paths gave something else."""
ALL_ZERO_PATHS = 20_000


@dataclass(frozen=True)
class Precision:
    width: float
    is_relative: bool

    def paths_needed(self, found: Interval, paths: int, hopeful: bool = False) -> float:
        """`hopeful` takes the mean to be as far from zero as its interval allows."""
        size = max(abs(found.low), abs(found.high)) if hopeful else abs(found.mean)
        wanted = self.width * size if self.is_relative else self.width
        if found.half_width <= wanted:
            return 0
        if not wanted:
            return math.inf
        excess = min(found.half_width / wanted, 1e100)
        # With no hit at all, a probability's interval shrinks as 1/n, not as its root.
        return paths * (excess if found.stderr == 0 and not self.is_relative else excess**2)


@dataclass(frozen=True)
class Verdict:
    bound: float
    risk: float
    outcome: str
    """`below`, `above` or `undecided`."""


def paths_to_trust(nonzero: float, paths: int) -> float:
    """A mean would stop too soon on just those runs whose rare large values had not yet come up."""
    if nonzero == 0:
        return ALL_ZERO_PATHS if paths < ALL_ZERO_PATHS else 0
    return paths * ENOUGH_NONZERO / nonzero if nonzero < ENOUGH_NONZERO else 0


def next_total(paths: int, needed: float, limit: int, most_growth: float) -> int:
    """A little more than is needed, so that a lucky last look is seldom what ends the run."""
    return min(2 * math.ceil(min(max(1.05 * needed, 1.1 * paths), most_growth * paths) / 2), limit)


def outcome(hits: int, trials: int, bound: float, risk: float) -> str:
    """Robbins's mixture test: the ratio is a martingale, so it errs with at most `risk`, however often it looks."""
    mixture = log_beta(hits + 0.5, trials - hits + 0.5) - math.log(math.pi)
    if mixture - hits * math.log(bound) - (trials - hits) * math.log1p(-bound) < -math.log(risk):
        return "undecided"
    return "below" if hits < bound * trials else "above"


def read_precision(given: Any, manifest: Manifest) -> dict[str, Precision]:
    """One width for all measures, or `name=width` for some."""
    widths: dict[str, Precision] = {}
    for name, value in sorted(_named(given), key=lambda item: bool(item[0])):
        for measure in _measures(name, manifest):
            is_relative = isinstance(value, str) and value.endswith("%")
            # A width is a difference, so 0.1 degC means 0.1 K.
            unit = Unit() if is_relative else Unit(measure.unit.text, measure.unit.scale, 0, measure.unit.dimension)
            width = positive("--precision", value[:-1] if is_relative else value, unit)
            widths[measure.name] = Precision(width / (100 if is_relative else unit.scale), is_relative)
    return widths


def read_bounds(given: Any, manifest: Manifest) -> dict[str, float]:
    bounds = {}
    for name, value in _named(given):
        if not name:
            raise UsageError(f"--below takes MEASURE=BOUND, such as blackout=0.001, but was given `{value}`")
        for measure in _measures(name, manifest):
            bounds[measure.name] = positive(f"the bound on `{measure.name}`", value, below=1)
    return bounds


def _named(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    split = [item.rpartition("=") if isinstance(item, str) else ("", "", item) for item in listed(given)]
    return [(name.strip(), value) for name, _, value in split]


def _measures(name: str, manifest: Manifest) -> list[MeasureInfo]:
    known = {each.name: each for each in manifest.measures}
    return [known[each] for each in (Names(known).members(name, "measure") if name else known)]
