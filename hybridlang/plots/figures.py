"""The look that all plots share. Figures are made without pyplot, so they need no display and no closing."""

import io
import re
from collections.abc import Sequence

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from hybridc.diagnostics import HybridError
from hybridlang.files import FilePath, suffix_among, written_whole
from hybridlang.records.columns import Floats

SUFFIXES = (".png", ".pdf", ".svg")
MOST_PANELS = 24
DEFAULT_PANELS = 6
LEGEND_ENTRIES = 16
INK = "#222222"

# Okabe and Ito's colours, and Paul Tol's light ones, stay apart for colour-blind readers.
_STRONG = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288", "#777777")
COLOURS = len(_STRONG)
_LIGHT = ("#DDDDDD", "#EEDD88", "#EE8866", "#77AADD", "#44BB99", "#FFAABB", "#BBCC33", "#99DDFF")
_SIGNS = {"degC": "°C", "degF": "°F", "deg": "°", "ohm": "Ω", "kohm": "kΩ"}
_QUANTITIES = {
    "[mkMG]?W": "power",
    "[kMG]?(Wh|J)": "energy",
    "deg[CF]|K": "temperature",
    "[mk]?V": "voltage",
    "[mk]?A": "current",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The longest span, in seconds, that each unit is used for.
_TIME_UNITS = ((1e-4, "µs", 1e-6), (0.1, "ms", 1e-3), (600, "s", 1), (7200, "min", 60), (4 * 86_400, "h", 3600))

Entry = tuple[Artist, str]


class Plot(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=130)
        return picture.getvalue()


def panels(heights: Sequence[float]) -> tuple[Plot, list[Axes]]:
    """Axes above one another, of these heights in inches, on a figure as wide as a page's text."""
    if not heights:
        raise HybridError("there is nothing to plot: no variables were recorded or chosen")
    if len(heights) > MOST_PANELS:
        raise HybridError(
            f"this plot needs {len(heights)} panels, past the limit of {MOST_PANELS}; choose fewer variables"
        )
    figure = Plot(figsize=(6.5, max(sum(heights) + 0.6, 3 if max(heights) > 1 else 0)), layout="constrained")
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    for axes in grid[:, 0]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8.5)
        axes.ticklabel_format(useOffset=False, useMathText=True)
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        axes.yaxis.label.set_fontsize(9.5)
        axes.xaxis.label.set_fontsize(9.5)
    return figure, list(grid[:, 0])


def time_axis(axes: Axes, times: Floats, unit: str) -> float:
    """Label the axis in a unit that suits the span, and return what times must be divided by."""
    if not len(times):
        raise HybridError("there is nothing to plot: no times were recorded")
    scale = 1.0
    if unit == "s":
        unit, scale = next(((name, size) for most, name, size in _TIME_UNITS if times[-1] <= most), ("d", 86_400))
    if unit == "h" and 12 <= times[-1] / scale <= 96:
        axes.xaxis.set_major_locator(
            MultipleLocator(next(step for step in (2, 3, 6, 12) if times[-1] / scale <= 8 * step))
        )
    axes.set_xlabel(label("t", unit))
    if times[-1] > times[0]:
        axes.set_xlim(times[0] / scale, times[-1] / scale)
    return scale


def label(name: str, unit: str) -> str:
    unit = re.sub(r"[A-Za-z]+", lambda word: _SIGNS.get(word[0], word[0]), unit)
    unit = re.sub(r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_SUPERSCRIPTS), unit).replace("*", "·")
    gap = "\n" if len(name) + len(unit) > 16 else " "
    return _literal(f"{name}{gap}[{unit}]".strip() if unit else name)


def quantity(unit: str) -> str:
    """What to call an axis that several variables share."""
    return next((name for pattern, name in _QUANTITIES.items() if re.fullmatch(pattern, unit)), "")


def colour(index: int, count: int, light: bool = False) -> str:
    palette = _LIGHT if light else _STRONG
    if count <= len(palette):
        return palette[index]
    return matplotlib.colors.to_hex(
        matplotlib.colormaps["Spectral" if light else "viridis"](0.92 * index / (count - 1))
    )


def legend(axes: Axes, entries: Sequence[Entry]) -> None:
    """Beside the axes, where it hides no data. Of very many entries, a few stand for the range of colours."""
    if len(entries) > LEGEND_ENTRIES:
        entries = [entries[round(step * (len(entries) - 1) / 5)] for step in range(6)]
    if entries:
        handles, names = [handle for handle, _ in entries], [_literal(name) for _, name in entries]
        axes.legend(
            handles,
            names,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            fontsize=8.5,
            handlelength=1.4,
            labelspacing=0.3,
        )


def finished(figure: Plot, path: FilePath | None, left_out: int = 0) -> Figure:
    if left_out:
        figure.supxlabel(f"{left_out:,} more not shown: choose the variables to plot", fontsize=8, color="#666666")
    figure.align_ylabels()
    if path is not None:
        suffix = suffix_among(path, SUFFIXES, "a plot")
        # Journals refuse Type 3 fonts, and Agg refuses a very long line that is not cut in pieces.
        settings = matplotlib.rc_context({"pdf.fonttype": 42, "agg.path.chunksize": 20_000})
        with written_whole(path) as temporary, settings:
            figure.savefig(temporary, format=suffix[1:], dpi=300)
    return figure


def _literal(text: str) -> str:
    """Matplotlib takes text between dollar signs for mathematics, and may drop a name that starts with `_`."""
    return re.sub("^_", " _", text.replace("$", r"\$"))
