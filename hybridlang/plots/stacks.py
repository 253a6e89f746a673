"""How a total is made up: stacked areas, with what is negative below zero."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hybridc.diagnostics import HybridError
from hybridc.units import parse_unit
from hybridlang.files import FilePath
from hybridlang.plots import figures
from hybridlang.plots.figures import Entry
from hybridlang.plots.traces import Trace
from hybridlang.records.columns import Column, Floats, Names, select
from hybridlang.records.paths import Paths


def plot_stack(run: Paths, names: Names, line: str | None, path: FilePath | None) -> Figure:
    totals = _signed(run.columns, line) if line else []
    if names is None:
        names = [column.name for column in run.columns if column.modes is None and column.name != line]
    parts = _signed(run.columns, names)
    figure, (axes,) = figures.panels([2.6] if parts else [])
    first = run.columns[parts[0][0]]
    trace = Trace.of(run, 0) if len(run.paths) == 1 else Trace(run.times, _mean(run.values))
    times = trace.times / figures.time_axis(axes, run.times, run.time_unit)

    def series(index: int, sign: str) -> Floats:
        return trace.values[:, index] * _factor(run.columns[index], first) * (-1 if sign else 1)

    entries: list[Entry] = []
    above, below = np.zeros((2, len(times)))
    for number, (index, sign) in enumerate(parts):
        values, shade = series(index, sign), figures.colour(number, len(parts))
        for edge, part in ((above, np.maximum(values, 0)), (below, np.minimum(values, 0))):
            area = axes.fill_between(times, edge, edge + part, facecolor=shade, alpha=0.8, linewidth=0)
            edge += np.nan_to_num(part)
        entries.append((area, sign + run.columns[index].name))
    for index, sign in totals:
        (drawn,) = axes.plot(times, series(index, sign), color=figures.INK, linewidth=1.2)
        entries.append((drawn, sign + run.columns[index].name))
    axes.axhline(0, color=figures.INK, linewidth=0.6)
    mean = "" if len(run.paths) == 1 else f", mean of {len(run.paths):,} paths"
    axes.set_ylabel(figures.label(figures.quantity(first.unit), first.unit) + mean if first.unit else mean.lstrip(", "))
    figures.legend(axes, entries[::-1])
    return figures.finished(figure, path)


def _signed(columns: Sequence[Column], names: str | Sequence[str]) -> list[tuple[int, str]]:
    """Positions, each with the minus that its name had, if any."""
    return [
        (index, "−" * name.startswith("-"))
        for name in ([names] if isinstance(names, str) else names)
        for index in select(columns, name.removeprefix("-"))
    ]


def _mean(values: Floats) -> Floats:
    """Over the paths still running, so that the parts add up even where a variable exists only in some modes."""
    running = (~np.isnan(values)).any(axis=2).sum(axis=0)
    mean: Floats = np.nansum(values, axis=0) / np.where(running > 0, running, np.nan)[:, None]
    return mean


def _factor(column: Column, first: Column) -> float:
    if column.modes is not None:
        raise HybridError(f"'{column.name}' holds modes, which cannot be stacked")
    if column.unit == first.unit:
        return 1
    own, wanted = parse_unit(column.unit), parse_unit(first.unit)
    if (own.dimension, own.offset) != (wanted.dimension, wanted.offset):
        both = " and ".join(f"'{each.name}' ({each.unit or 'no unit'})" for each in (first, column))
        raise HybridError(f"{both} cannot be stacked; choose variables of one kind")
    return own.scale / wanted.scale
