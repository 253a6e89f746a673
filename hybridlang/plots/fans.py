"""Fan charts: the mean and the quantile bands of an ensemble."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from hybridlang.files import FilePath
from hybridlang.plots import figures
from hybridlang.plots.figures import Entry
from hybridlang.records.columns import Column, Floats, Names, select
from hybridlang.records.paths import Paths
from hybridlang.records.spread import Spread


def plot_fan(run: Paths, names: Names, path: FilePath | None) -> Figure:
    chosen, left_out = _chosen(run.columns, names)
    shown = Paths(
        run.times, run.values[:, :, chosen], [run.columns[index] for index in chosen], time_unit=run.time_unit
    )
    return _plot(Spread.of([shown]), list(range(len(chosen))), left_out, path)


def plot_bands(bands: Spread, names: Names, path: FilePath | None) -> Figure:
    return _plot(bands, *_chosen(bands.columns, names), path)


def _chosen(columns: tuple[Column, ...], names: Names) -> tuple[list[int], int]:
    """The columns to draw, and how many others were asked for."""
    if names is not None:
        return select(columns, names), 0
    ordered = sorted(range(len(columns)), key=lambda index: columns[index].modes is not None)
    return ordered[: figures.DEFAULT_PANELS], max(len(ordered) - figures.DEFAULT_PANELS, 0)


def _plot(bands: Spread, chosen: list[int], left_out: int, path: FilePath | None) -> Figure:
    figure, panels = figures.panels([1.1 if bands.columns[index].modes else 1.5 for index in chosen])
    times = bands.times / figures.time_axis(panels[-1], bands.times, bands.time_unit)
    explained = False
    for axes, index in zip(panels, chosen, strict=True):
        if bands.columns[index].modes:
            _draw_occupancy(axes, times, bands.occupancy[index], bands.columns[index])
            continue
        entries = _draw_fan(axes, times, bands, index)
        figures.legend(axes, [] if explained else entries)
        explained = True
    return figures.finished(figure, path, left_out)


def _draw_fan(axes: Axes, times: Floats, bands: Spread, index: int) -> list[Entry]:
    levels, quantiles, blue = bands.levels, bands.quantiles[:, :, index], figures.colour(0, 1)
    pairs = len(levels) // 2
    entries: list[Entry] = []
    for low in range(pairs):
        # Opaque tints, so that the legend shows the very colour of each band.
        red, green, rest = 1 - (1 - np.array(to_rgb(blue))) * 0.45 * (low + 1) / pairs
        band = axes.fill_between(times, quantiles[low], quantiles[-1 - low], color=(red, green, rest), linewidth=0)
        entries.append((band, f"{100 * levels[low]:g}–{100 * levels[-1 - low]:g}%"))
    if len(levels) % 2:
        (middle,) = axes.plot(times, quantiles[pairs], color=blue, linewidth=1.2)
        entries.append((middle, "median" if levels[pairs] == 0.5 else f"{100 * levels[pairs]:g}%"))
    (mean,) = axes.plot(times, bands.mean[:, index], color=figures.INK, linewidth=0.9, linestyle="--")
    axes.set_ylabel(figures.label(bands.columns[index].name, bands.columns[index].unit))
    return [(mean, "mean"), *reversed(entries)]


def _draw_occupancy(axes: Axes, times: Floats, shares: Floats, column: Column) -> None:
    modes = column.modes or ()
    colours = [figures.colour(number, len(modes), light=True) for number in range(len(modes))]
    areas = axes.stackplot(times, shares.T, colors=colours, linewidth=0)
    axes.set_ylim(0, 1)
    axes.set_ylabel(figures.label(f"{column.name}\nprobability", ""))
    figures.legend(axes, list(zip(areas, modes, strict=True))[::-1])
