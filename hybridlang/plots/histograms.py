"""The distribution of a measure over the paths."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hybridc.diagnostics import HybridError
from hybridlang.files import FilePath
from hybridlang.plots import figures
from hybridlang.plots.figures import Entry
from hybridlang.records.columns import Floats, unknown_name
from hybridlang.records.paths import Paths

MOST_BINS = 60


def plot_histogram(run: Paths, measure: str, path: FilePath | None) -> Figure:
    if measure not in run.measures:
        raise unknown_name("measure", measure, list(run.measures))
    every, unit = run.measures[measure]
    values = every[np.isfinite(every)]
    if not len(values):
        raise HybridError(f"the measure '{measure}' has no finite value to plot")
    figure, (axes,) = figures.panels([2.6])
    whole = bool(np.all(values == values.round())) and np.abs(values).max() < 2**40
    counts, edges = np.histogram(values, _edges(values, whole))
    shade = figures.colour(0, 1)
    axes.bar(edges[:-1], counts / len(every), np.diff(edges), align="edge", color=shade, alpha=0.6, edgecolor="white")
    if whole:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    entries: list[Entry] = [
        (axes.axvline(values.mean(), color=figures.INK, linewidth=1.1), f"mean {values.mean():.4g}")
    ]
    if len(counts) > 2:
        for level in (5, 95):
            value = np.percentile(values, level, method="inverted_cdf")
            entries.append(
                (axes.axvline(value, color=figures.INK, linewidth=0.9, linestyle=":"), f"{level}%: {value:.4g}")
            )
    figures.legend(axes, entries)
    lacking = f"\n({len(every) - len(values):,} have no value)" if len(values) < len(every) else ""
    axes.set_xlabel(figures.label(measure, unit).replace("\n", " "))
    axes.set_ylabel(f"share of {len(every):,} paths{lacking}")
    return figures.finished(figure, path)


def _edges(values: Floats, whole: bool) -> Floats:
    low, high = values.min(), values.max()
    if whole:
        # Each bin must hold the same number of whole numbers, or the picture shows a comb.
        width = (high - low) // MOST_BINS + 1
        return np.arange(low - 0.5, high + width, width, dtype=np.float64)
    if high - low <= 1e-12 * abs(high):
        return np.array([low - 0.01 * abs(low), high + 0.01 * abs(high)])
    return np.linspace(low, high, min(int(2 * len(values) ** (1 / 3)), MOST_BINS) + 1, dtype=np.float64)
