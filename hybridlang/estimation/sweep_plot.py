"""The measures of a sweep against its first parameter."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hybridlang.estimation.axes import Axis
from hybridlang.estimation.result import Estimate
from hybridlang.files import FilePath
from hybridlang.plots import figures
from hybridlang.records.columns import Names
from hybridlang.running.options import listed

LOGARITHMIC_RATIO = 100


def plot_sweep(
    data: xr.Dataset, swept: tuple[Axis, ...], first: Estimate, names: Names, path: FilePath | None
) -> Figure:
    along, *others = swept
    chosen = listed(names) or list(first)[: figures.DEFAULT_PANELS]
    units = [first[name].unit for name in chosen]
    figure, panels = figures.panels([1.8] * len(chosen))
    order = np.argsort(along.values)
    positions = np.array(along.values)[order]
    lines = [
        ", ".join(f"{axis.name} = {value:g} {axis.unit}".rstrip() for axis, value in zip(others, values, strict=True))
        for values in itertools.product(*(axis.values for axis in others))
    ]
    for axes, name, unit in zip(panels, chosen, units, strict=True):
        means, lows, highs = (
            data[name + suffix].values.reshape(len(order), -1)[order].T for suffix in ("", ".low", ".high")
        )
        entries: list[figures.Entry] = []
        for index, label in enumerate(lines):
            shade = figures.colour(index, len(lines))
            axes.fill_between(positions, lows[index], highs[index], color=shade, alpha=0.25, linewidth=0)
            (line,) = axes.plot(positions, means[index], "o-", color=shade, linewidth=1.2, markersize=3)
            entries.append((line, label))
        if 0 < LOGARITHMIC_RATIO * lows.min() < means.max() and LOGARITHMIC_RATIO * means.min() < means.max():
            axes.set_yscale("log")
        axes.set_ylabel(figures.label(name, unit))
        figures.legend(axes, entries if others and axes is panels[0] else [])
    if len(positions) > 2 and 0 < LOGARITHMIC_RATIO * positions[0] <= positions[-1] > 4 * np.median(positions):
        panels[-1].set_xscale("log")
    panels[-1].set_xlabel(figures.label(along.name, along.unit))
    return figures.finished(figure, path, 0 if names else len(first) - len(chosen))
