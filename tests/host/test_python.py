import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hybridlang
from hybridlang import Input


def stored(store, **options):
    return store.estimate(**options)["stored"].mean


@pytest.mark.parametrize(
    "params, expected",
    [
        ({}, 5),
        ({"start": "3.6 MJ", "supply": "500 W"}, 2),
        ({"shares": [0.5, 0.5]}, 7),
        ({"shares": np.array([0, 0.25])}, 3),
        ({"shares": 0.25}, 4),
        ({"shares[2]": 0, "shares": 0.25}, 2),
        ({"shares[ 1 ]": "50%"}, 3),
    ],
)
def test_parameters_by_unit_array_and_element(store, params, expected):
    assert stored(store, params=params) == pytest.approx(expected)


def test_inputs_from_python_and_from_files(store, tmp_path):
    ramp = ([0, 3600, 7200], [0, 2, 2])
    assert stored(store, inputs={"supply": ramp}) == pytest.approx(4)
    assert stored(store, inputs={"supply": Input(ramp, interpolation="hold")}) == pytest.approx(3)
    dated = pd.Series([1.0, 1, 1], pd.date_range("2024-01-01", periods=3, freq="h"))
    assert stored(store, inputs={"supply": dated}) == pytest.approx(3)
    assert stored(store, inputs={"supply": 1.5}) == pytest.approx(4)
    for power, expected in ((1000, 3), (2000, 5)):
        (tmp_path / "a.csv").write_text(f"time [h],P [W]\n0,{power}\n2,{power}\n")
        assert stored(store, inputs={"supply": f"{tmp_path / 'a.csv'}:P"}) == pytest.approx(expected)
    with pytest.raises(hybridlang.HybridError, match="ends at"):
        stored(store, inputs={"supply": ramp}, until="3h")


def test_a_table_is_found_beside_its_model_and_keeps_its_interpolation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("u.csv").write_text("t,u\n0,1\n1,3\n")
    Path("m.hyb").write_text(
        'model M { input u = table("u.csv", "u", interpolation = "hold"); measure area = integral(u) }'
    )
    model = hybridlang.load("m.hyb")
    assert model.estimate(until=2)["area"].mean == pytest.approx(4)
    assert model.estimate(until=2, inputs={"u": ([0, 1], [2, 6])})["area"].mean == pytest.approx(8)
    assert model.estimate(until=2, params={"u": 5})["area"].mean == pytest.approx(10)
    monkeypatch.chdir(tmp_path.parent)
    assert model.estimate(until=1)["area"].mean == pytest.approx(1)
    with pytest.raises(hybridlang.UsageError, match="--until"):
        model.estimate()


def test_a_path_does_not_depend_on_its_company_or_on_what_is_recorded(walk):
    many = walk.simulate(paths=37, seed=5, every=0.25, threads=2)
    alone = walk.simulate(first_path=21, seed=5, every=0.125, vars="x", threads=1)
    assert np.array_equal(many.data["x"].sel(path=21), alone.data["x"].sel(path=21)[::2])
    assert walk.estimate(first_path=21, paths=1, seed=5)["last"].mean == many.data["last"].sel(path=21)
    streamed = np.concatenate([chunk.values for chunk in walk.stream(paths=37, seed=5, every=0.25)])
    assert np.array_equal(streamed, many.values)


def test_bands_follow_the_distribution(walk):
    bands = walk.bands(paths=2000, seed=1, every=1, vars=["x"], quantiles=[0.8413]).data.sel(t=1)
    assert bands["x.mean"] == pytest.approx(math.exp(-1), abs=0.06)
    assert bands["x.quantiles"].item() == pytest.approx(math.exp(-1) + math.sqrt((1 - math.exp(-2)) / 2), abs=0.1)


def test_events_of_several_paths_are_joined(draws):
    run = draws.simulate(paths=20, seed=2)
    assert np.array_equal(np.bincount(run.events["path"], minlength=20), run.data["arrivals"])
    assert (run.events["count after"] - run.events["count before"] == 1).all()
    assert set(run.events["source"]) == {""}


def test_a_failure_carries_the_path_so_far(walk):
    with pytest.raises(hybridlang.PathError) as caught:
        walk.simulate(paths=100, seed=1, params={"floor": 0})
    error = caught.value
    assert error.partial.paths.tolist() == [error.path]
    assert error.time - 0.002 <= error.partial.times[-1] <= error.time
    assert error.partial.provenance["partial"]


def test_faults_are_hybrid_errors(walk):
    with pytest.raises(hybridlang.ModelError, match="<text>:1:"):
        hybridlang.loads("model M { state x = y }")
    with pytest.raises(hybridlang.UsageError, match="`paths`"):
        walk.estimate(pahts=3)
    with pytest.raises(hybridlang.UsageError, match="dictionary"):
        walk.simulate(params=[1])
    with pytest.raises(hybridlang.UsageError, match="takes a number"):
        walk.simulate(params={"pull": None})
    with pytest.raises(KeyError, match="`last`"):
        walk.estimate(paths=10)["lats"]
    with pytest.warns(hybridlang.HybridWarning, match="inaccurate") as caught:
        walk.simulate(params={"pull": 20})
    assert caught[0].filename == __file__


def test_notebook_display(store):
    assert "A store that fills" in store._repr_html_()
    assert "kWh" in store.estimate()._repr_html_()
    assert repr(store.estimate()).splitlines()[2].split() == ["stored", "5", "kWh"]
