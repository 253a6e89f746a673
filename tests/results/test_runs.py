import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hybridc import __version__
from hybridc.diagnostics import HybridError
from hybridc.units import parse_unit
from hybridlang.data.series import from_file
from hybridlang.files import written_whole
from hybridlang.results import Column, Run, stream_events_to, stream_to


def test_data_has_units_and_modes_by_name(tanks):
    data = tanks(0, 5).data
    assert data["tank[1].h"].sel(path=5, t=1) == 6
    assert data["tank[1].h"].attrs == {"units": "m", "long_name": "Level"}
    assert data["mode"].values[0].tolist() == ["Filling", "Filling", "Shüt", "Shüt"]
    assert (data["peak"].values.tolist(), data["t"].attrs["units"]) == ([1.5, 6.5], "s")


def test_events_hold_both_sides_of_a_jump(tanks, tmp_path):
    events = tanks(0, 5).events
    chosen = ["path", "t", "source", "tank[1].h before", "tank[1].h after"]
    assert events.loc[1, chosen].tolist() == [5, 1.5, "Filling", 6.5, 0]
    stream_events_to(tmp_path / "e.csv", [tanks(0), tanks(5)])
    assert pd.read_csv(tmp_path / "e.csv")[chosen].values.tolist() == events[chosen].values.tolist()


def test_csv_and_what_it_records(tanks, tmp_path):
    tanks(0).save(tmp_path / "one.csv")
    assert (tmp_path / "one.csv").read_text("utf-8").split()[:2] == ["t,tank[1].h,P,mode", "0.0,0.0,2.0,Filling"]
    stream_to(tmp_path / "two.csv", [tanks(0), tanks(5)])
    assert (tmp_path / "two.csv").read_text("utf-8").split()[::8] == ["t,path,tank[1].h,P,mode", "3.0,5,0.0,0.0,Shüt"]
    record = json.loads((tmp_path / "two.csv.json").read_text("utf-8"))
    assert record.pop("columns")["P"] == {"units": "kW"}
    assert record == {"format_version": 1, "version": __version__, **tanks(0).provenance}


def test_a_saved_run_is_an_exact_input_with_its_units(tmp_path):
    values = np.random.default_rng(1).normal(size=50)
    Run(np.arange(50), values[None, :, None], [Column("P", "kW")], time_unit="s").save(tmp_path / "run.csv")
    samples = from_file(tmp_path / "run.csv", "P", parse_unit("W"), has_units=True, held=False)
    assert np.array_equal(samples.values, 1000 * values)


def test_streamed_netcdf_opens_as_the_whole_run(tanks, tmp_path):
    whole, last = tanks(0, 1, 2), tanks(2)
    whole.values[2, 3] = last.values[0, 3] = np.nan
    stream_to(tmp_path / "run.NC", iter([tanks(0, 1), last]))
    saved = xr.load_dataset(tmp_path / "run.NC")
    xr.testing.assert_identical(saved, whole.data)
    assert saved["mode"].values[2, 3] == ""
    assert (int(saved.attrs["seed"]), json.loads(saved.attrs["parameters"])) == (2**63 + 1, {"q": 0.1})
    assert (saved.attrs["hash"], saved.attrs["version"], saved.attrs["format_version"]) == ("abc", __version__, 1)


@pytest.mark.parametrize("name", ["run.csv", "run.nc"])
def test_streaming_keeps_no_paths(tmp_path, name):
    def peak(chunks):
        runs = (Run(np.arange(100), np.zeros((10, 100, 1)), [Column("x")]) for _ in range(chunks))
        tracemalloc.start()
        stream_to(tmp_path / name, runs)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(60) < 1.5 * peak(5)


@pytest.mark.parametrize("name", ["run.csv", "run.nc"])
def test_a_failure_leaves_the_old_file(tanks, tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(HybridError, match="cannot be combined"):
        stream_to(tmp_path / name, [tanks(0, 1), Run([0], [[[1]]], [Column("x")])])
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]


def test_a_file_is_replaced_through_a_link_and_keeps_its_mode(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (tmp_path / "link").symlink_to(target)
    with written_whole(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(
    ("name", "message"), [("absent/a.csv", "does not exist"), ("a.txt", "must end in"), ("folder.csv", "is a folder")]
)
def test_a_place_that_cannot_be_written(tanks, tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(HybridError, match=message):
        tanks(0).save(tmp_path / name)


def test_a_variable_may_be_called_path(tmp_path):
    Run([0], [[[7]], [[8]]], [Column("path")]).save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().split() == ["t,path,self.path", "0.0,0,7.0", "0.0,1,8.0"]


def test_text_stays_text(tanks, tmp_path):
    run = tanks(0)
    run.event_log.event[0] = "=1+1"
    run.provenance["model"] = "<script>"
    run.save_events(tmp_path / "e.csv")
    assert ",'=1+1," in (tmp_path / "e.csv").read_text()
    assert "&lt;script&gt;" in run._repr_html_()


def test_the_summary(tanks):
    heading, level, *_ = repr(tanks(0, 5)).splitlines()
    assert heading.startswith("Run of Tank: 2 paths, 2 events, 4 times from 0 to 3 s")
    assert level.split() == ["tank[1].h", "m", "0", "to", "6", "Level"]
