"""What 0.1.0 stored opens whole, and today's files of the same format version hold all that those did."""

import json
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released_surface import command, keys, missing, read

import hybridlang

FOLLOWER = """
model Follower {
  input cellar: K = table("run.csv", "T")
  state area: K*s = 0
  der(area) = cellar
  measure mean: K = average(cellar)
  defaults until = 2[d]
}
"""


def layout(file):
    with xr.open_dataset(file) as data:
        variables = [f"{name} {each.dims} {each.dtype.kind} {each.attrs}" for name, each in data.variables.items()]
        return [*variables, *keys(data.attrs), f"format {data.attrs['format_version']}"]


def test_its_trajectories_are_inputs_with_their_units():
    stored = pd.read_csv("run.csv")
    mean = np.trapezoid(stored["T"], stored["t"]) / 172800 + 273.15
    follower = hybridlang.loads(FOLLOWER)
    assert follower.estimate()["mean"].mean == pytest.approx(mean, rel=1e-7)
    with xr.open_dataset("run.nc") as data:
        path = data["T"].isel(path=0).load()
    mean = np.trapezoid(path, path["t"]) / 172800 + 273.15
    assert follower.estimate(inputs={"cellar": path})["mean"].mean == pytest.approx(mean, rel=1e-7)


def test_its_schedule_gives_the_optimum_again():
    optimum = read("printed/optimize.json")["printed"]
    line = f"estimate heater.hyb --input power=plan.csv:power --set tank={optimum['variables']['tank']} --json"
    assert json.loads(command(line))["measures"]["bill"]["mean"] == pytest.approx(optimum["objective"], rel=1e-5)


def test_csv_files_keep_their_columns_and_records(tmp_path):
    line = "simulate cellar.hyb --seed 1 --every 12h"
    command(f"{line} --out {tmp_path}/run.csv")
    command(f"{line} --paths 3 --out {tmp_path}/paths.csv --events {tmp_path}/events.csv --bands {tmp_path}/bands.csv")
    for name in ("run.csv", "paths.csv", "events.csv", "bands.csv"):
        columns = list(pd.read_csv(name))
        assert list(pd.read_csv(tmp_path / name))[: len(columns)] == columns
        released, today = read(f"{name}.json"), read(tmp_path / f"{name}.json")
        assert missing(keys(released), keys(today)) == []
        assert released["columns"].items() <= today["columns"].items()
        assert today["format_version"] == 1


@pytest.mark.parametrize(
    "name, line",
    [("run.nc", "simulate cellar.hyb --paths 2"), ("sweep.nc", "estimate stock.hyb --paths 100 --sweep pull=1,2")],
)
def test_netcdf_files_keep_their_layout(tmp_path, name, line):
    command(f"{line} --seed 1 --out {tmp_path / name}")
    assert missing(layout(name), layout(tmp_path / name)) == []


def test_the_casadi_export_keeps_its_manifest_and_functions(tmp_path):
    command(f"compile cellar.hyb --target casadi -o {tmp_path / 'casadi'}")
    released, today = read("casadi/manifest.json"), read(tmp_path / "casadi/manifest.json")
    assert missing(keys(released), keys(today)) == []
    assert today["format_version"] == 1
    for vector in ("x", "q", "mode", "p", "u", "y"):
        assert all(old.items() <= new.items() for old, new in zip(released[vector], today[vector], strict=True))
    files = sorted(Path("casadi").glob("*.casadi"))
    assert len(files) == 12
    for file in files:
        old, new = (casadi.Function.load(str(each)) for each in (file, tmp_path / file))
        arguments = {name: np.full(old.size_in(name), 1.0 if name == "mode" else 0.4) for name in old.name_in()}
        assert (new.name_in(), new.name_out()[: old.n_out()]) == (old.name_in(), old.name_out())
        for name, value in old(**arguments).items():
            np.testing.assert_allclose(new(**arguments)[name].full(), value.full(), rtol=1e-9, err_msg=str(file))
