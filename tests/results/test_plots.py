import subprocess
import sys

import numpy as np
import pytest

from hybridc.diagnostics import HybridError
from hybridlang.results import Bands, Column, EventLog, Run

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def extents(collection, axis):
    return [(path.vertices[:, axis].min(), path.vertices[:, axis].max()) for path in collection.get_paths()]


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_a_jump_and_a_change_of_mode_are_drawn_at_their_instant(tanks):
    figure = tanks(3).plot()
    level, power = figure.axes
    assert [level.get_ylabel(), power.get_ylabel(), power.get_xlabel()] == ["tank[1].h [m]", "P [kW]", "t [s]"]
    line = [[0, 3], [1, 4], [1.5, 4.5], [np.nan, np.nan], [1.5, 0], [2, 0], [3, 0]]
    np.testing.assert_array_equal(level.lines[0].get_xydata(), line)
    jump, filling, shut = level.collections
    assert jump.get_segments()[0].tolist() == [[1.5, 4.5], [1.5, 0]]
    assert (extents(filling, 0), extents(shut, 0)) == ([(0, 1.5)], [(1.5, 3)])
    assert texts(figure.legends[0]) == ["Filling", "Shüt"]


def test_jumps_of_one_instant_on_a_sample_are_one_jump():
    log = EventLog(np.zeros(2, int), np.ones(2), *[["", ""]] * 4, np.array([[1.0], [99]]), np.array([[99.0], [5]]))
    (axes,) = Run([0, 1, 2], [[[0], [5], [6]]], [Column("x")], events=log).plot().axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [0, 1, np.nan, 5, 6])


def test_nothing_is_shaded_after_a_path_ends(tanks):
    run = tanks(0)
    run.values[0, 3] = np.nan
    assert extents(run.plot("P").axes[0].collections[-1], 0) == [(1.5, 2)]


def test_a_large_model_is_grouped_and_says_what_is_left_out():
    columns = [Column(f"ev[{i}].P", "kW") for i in range(30)] + [Column(f"x{i}") for i in range(9)]
    columns += [Column(f"ev[{i}].mode", modes=("Away", "Home")) for i in range(30)]
    figure = Run([0, 86_400], np.zeros((1, 2, len(columns))), columns, time_unit="s").plot()
    assert [len(axes.lines) for axes in figure.axes] == [30, 1, 1, 1, 1, 1, 0]
    assert len(figure.axes[-1].collections) == 30
    assert (figure.axes[-1].get_xlabel(), figure.axes[-1].get_xlim()) == ("t [h]", (0, 24))
    assert figure.get_supxlabel().startswith("4 more")


def test_many_paths_give_a_fan(tanks):
    run = tanks(*range(101))
    for figure in (run.plot(["tank", "mode"]), Bands.of([run]).plot(["tank", "mode"])):
        fan, modes = figure.axes
        assert texts(fan.get_legend()) == ["mean", "median", "25–75%", "5–95%"]
        assert [extents(band, 1)[0][1] for band in fan.collections] == [96, 76]
        assert texts(modes.get_legend()) == ["Shüt", "Filling"]


def test_a_stack_converts_units_and_keeps_signs_apart():
    columns = [Column("pv", "kW"), Column("wind", "MW"), Column("charge", "kW"), Column("load", "kW")]
    run = Run([0, 1], np.broadcast_to([300, 0.5, 200, 600], (2, 2, 4)), columns)
    (axes,) = run.plot_stack(["pv", "wind", "-charge"], "load").axes
    areas = [extents(area, 1)[0] for area in axes.collections]
    assert [(low, high) for low, high in areas if high > low] == [(0, 300), (300, 800), (-200, 0)]
    assert axes.lines[0].get_ydata().tolist() == [600, 600]
    assert axes.get_ylabel() == "power [kW], mean of 2 paths"


@pytest.mark.parametrize(
    ("values", "shares"),
    [([0, 1, 1, 1], [0.25, 0.75]), ([0.3] * 4, [1]), ([0.0] * 4, [1]), ([0.1, 0.2, 0.9, np.nan], [0.5, 0.25])],
)
def test_a_histogram_shows_shares_of_all_paths(values, shares):
    (axes,) = Run([], np.empty((4, 0, 0)), [], measures={"cost": (values, "$/m^2")}).plot_histogram("cost").axes
    assert [bar.get_height() for bar in axes.patches] == shares
    assert axes.get_xlabel() == r"cost [\$/m²]"


def test_what_cannot_be_plotted(tanks, tmp_path):
    run = tanks(0)
    for attempt, message in [
        (lambda: run.plot("mod"), "did you mean 'mode'"),
        (lambda: run.plot([]), "nothing to plot"),
        (lambda: run.plot(path=tmp_path / "a.doc"), "must end in"),
        (lambda: run.plot_stack(["P", "tank"]), r"'P' \(kW\) and 'tank\[1\].h' \(m\) cannot be stacked"),
        (lambda: run.plot_stack(["mode"]), "holds modes"),
        (lambda: run.plot_histogram("P"), "no measure 'P'"),
    ]:
        with pytest.raises(HybridError, match=message):
            attempt()


def test_a_notebook_gets_a_picture(tanks):
    assert tanks(0, 1).plot()._repr_png_().startswith(b"\x89PNG")


def test_files_need_no_display_and_leave_matplotlib_as_it_was(tmp_path):
    script = """
import sys, matplotlib
from hybridlang.results import Column, Run
before = matplotlib.rcParams.copy()
for suffix in ("png", "pdf", "svg"):
    Run([0, 1], [[[0], [1]]], [Column("ω", "rad/s")]).plot(path=f"{sys.argv[1]}/a.{suffix}")
assert "matplotlib.pyplot" not in sys.modules and dict.__eq__(before, matplotlib.rcParams)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert [path.read_bytes()[1:4] for path in sorted(tmp_path.iterdir())] == [b"PDF", b"PNG", b"?xm"]
