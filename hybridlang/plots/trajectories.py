"""Paths against time, with modes shaded and jumps drawn as jumps."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridlang.files import FilePath
from hybridlang.plots import figures
from hybridlang.plots.fans import plot_fan
from hybridlang.plots.figures import Entry
from hybridlang.plots.traces import Trace
from hybridlang.records.columns import Column, Names, select
from hybridlang.records.paths import Paths

MOST_PATHS = 10
DOTTED_JUMPS = 100
"""More jumps than this are too close together for dots to be seen."""


def plot_trajectories(run: Paths, names: Names, path: FilePath | None) -> Figure:
    if len(run.paths) > MOST_PATHS:
        return plot_fan(run, names, path)
    chosen = list(range(len(run.columns))) if names is None else select(run.columns, names)
    traces = [Trace.of(run, position) for position in range(len(run.paths))]
    groups = _by_unit(run.columns, [index for index in chosen if run.columns[index].modes is None])
    modal = [index for index in chosen if run.columns[index].modes]
    shaded = _shaded_column(run.columns, modal) if len(traces) == 1 and groups else None
    strips = _by_family(run.columns, [index for index in modal if index != shaded])
    if names is None:
        groups, strips = groups[: figures.DEFAULT_PANELS], strips[: figures.DEFAULT_PANELS]
    left_out = len(set(chosen).difference([shaded], *groups, *strips))

    heights = [1.5] * len(groups)
    heights += [_strip_height(run.columns[strip[0]], len(strip) * len(traces)) for strip in strips]
    figure, panels = figures.panels(heights)
    scale = figures.time_axis(panels[-1], run.times, run.time_unit)
    traces = [Trace(trace.times / scale, trace.values) for trace in traces]
    for axes, group in zip(panels, groups, strict=False):
        _draw_lines(axes, traces, run.columns, group)
    if shaded is not None:
        rows = [(traces[0], shaded)]
        entries = [_shade(axes, rows, run.columns[shaded], alpha=0.45) for axes in panels[: len(groups)]]
        _legend_above(figure, run.columns[shaded].name, entries[0])
    for axes, strip in zip(panels[len(groups) :], strips, strict=True):
        _draw_strip(axes, traces, run.columns, strip)
    return figures.finished(figure, path, left_out)


def _by_unit(columns: Sequence[Column], chosen: list[int]) -> list[list[int]]:
    """Variables of one unit share a panel while each can have a colour. Those with no unit need not be alike."""
    groups: list[list[int]] = []
    unfilled: dict[str, list[int]] = {}
    for family in _by_family(columns, chosen):
        unit = columns[family[0]].unit
        if unit in unfilled and len(unfilled[unit]) + len(family) <= figures.COLOURS:
            unfilled[unit] += family
            continue
        groups.append(family)
        if unit and len(family) < figures.COLOURS:
            unfilled[unit] = family
    return groups


def _by_family(columns: Sequence[Column], chosen: list[int]) -> list[list[int]]:
    """The elements of each array, together."""
    families: dict[object, list[int]] = {}
    for index in chosen:
        families.setdefault((_family(columns[index]), columns[index].unit, columns[index].modes), []).append(index)
    return list(families.values())


def _family(column: Column) -> str:
    return re.sub(r"\[[^]]*\]", "", column.name)


def _shaded_column(columns: Sequence[Column], chosen: list[int]) -> int | None:
    """The modes that fill the background: the only ones chosen, or the model's own."""
    candidates = chosen or [index for index, column in enumerate(columns) if column.modes]
    own = (index for index in candidates if columns[index].name == "mode")
    return candidates[0] if len(candidates) == 1 else next(own, None)


def _draw_lines(axes: Axes, traces: list[Trace], columns: Sequence[Column], group: list[int]) -> None:
    entries: list[Entry] = []
    for number, index in enumerate(group):
        for position, trace in enumerate(traces):
            # A variable that has the panel to itself can tell its paths apart by colour.
            shade = figures.colour(number, len(group)) if len(group) > 1 else figures.colour(position, len(traces))
            width = 1.2 if len(traces) == 1 and len(trace.times) < 3000 and len(group) <= figures.COLOURS else 0.7
            marker = "o" if len(trace.times) == 1 else ""
            (line,) = axes.plot(*trace.flow(index), color=shade, linewidth=width, marker=marker)
            times, before, after = trace.jumps(index)
            dashes: Literal[":", "-"] = ":" if len(times) <= DOTTED_JUMPS else "-"
            axes.vlines(times, before, after, colors=shade, linewidth=0.8, linestyles=dashes)
            if position == 0 and len(group) > 1:
                entries.append((line, columns[index].name))
    first = columns[group[0]]
    shared = _family(first) if len({_family(columns[index]) for index in group}) == 1 else figures.quantity(first.unit)
    axes.set_ylabel(figures.label(first.name if len(group) == 1 else shared, first.unit))
    figures.legend(axes, entries)


def _shade(axes: Axes, rows: list[tuple[Trace, int]], column: Column, alpha: float) -> list[Entry]:
    """Colour the stays in each mode, in rows of a path and a column each, from the top down."""
    entries: dict[int, Entry] = {}
    modes, height = column.modes or (), 1 / len(rows)
    for row, (trace, index) in enumerate(rows, 1):
        for number, name in enumerate(modes):
            starts, ends = trace.stays(index, number)
            if np.any(ends > starts):
                bars = axes.broken_barh(
                    list(zip(starts, ends - starts, strict=True)),
                    (1 - row * height, height if len(rows) == 1 else 0.85 * height),
                    transform=axes.get_xaxis_transform(),
                    facecolor=figures.colour(number, len(modes), light=True),
                    alpha=alpha,
                    linewidth=0,
                    zorder=0,
                )
                entries[number] = (bars, name)
    return [entries[number] for number in sorted(entries)]


def _legend_above(figure: Figure, name: str, entries: list[Entry]) -> None:
    if entries:
        prefix = name.removesuffix("mode")
        handles, names = [bars for bars, _ in entries], [figures.label(prefix + mode, "") for _, mode in entries]
        across = max(70 // (max(map(len, names)) + 6), 1)
        figure.legend(handles, names, loc="outside upper center", ncols=across, frameon=False, fontsize=8.5)


def _strip_height(column: Column, rows: int) -> float:
    return max(0.17 * min(len(column.modes or ()), figures.LEGEND_ENTRIES), min(0.08 * rows, 2))


def _draw_strip(axes: Axes, traces: list[Trace], columns: Sequence[Column], strip: list[int]) -> None:
    entries = _shade(axes, [(trace, index) for index in strip for trace in traces], columns[strip[0]], alpha=1)
    named = np.unique(np.linspace(0, len(strip) - 1, min(1 + len(strip) // 2, 5)).round().astype(int))
    names = [figures.label(columns[strip[row]].name.removesuffix(".mode"), "") for row in named]
    axes.set_yticks(1 - (named + 0.5) / len(strip), names)
    axes.set_ylim(0, 1)
    axes.spines["left"].set_visible(False)
    figures.legend(axes, entries)
