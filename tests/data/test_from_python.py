import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

from hybridc.diagnostics import HybridError
from hybridc.units import parse_unit
from hybridlang.data.series import from_python

HOURS = pd.date_range("2024-03-31", periods=3, freq="h")
SECONDS, KW, W = [0, 3600, 7200], [1, 2, 4], [1000, 2000, 4000]


def take(data, unit="kW", **options):
    return from_python(data, "load", parse_unit(unit), has_units=True, held=True, **options)


@pytest.mark.parametrize(
    "data",
    [
        (SECONDS, KW),
        (HOURS.to_numpy(), np.array(KW, np.float32)),
        (list(HOURS.to_pydatetime()), KW),
        ([datetime.timedelta(seconds=each) for each in SECONDS], KW),
        (pint.Quantity([0, 1, 2], "hour"), pint.Quantity(W, "W")),
        pd.Series(KW, SECONDS),
        pd.Series(KW, HOURS),
        pd.Series(KW, HOURS)[::-1],
        pd.Series(KW, HOURS, dtype="Int64"),
        pd.Series(KW, HOURS - HOURS[0]),
        pd.Series(KW, HOURS.to_period()),
        pd.Series(KW, pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin")),
        pd.Series(W, pd.Index([0, 1, 2], name="time [h]"), name="P [W]"),
        pd.DataFrame({"P": KW}, HOURS),
        xr.DataArray(W, {"time": HOURS}, attrs={"units": "W"}),
        xr.DataArray([KW], {"path": [0], "t": ("t", [0, 1, 2], {"units": "h"})}, ("path", "t")),
    ],
)
def test_each_form_gives_seconds_and_si(data):
    samples = take(data)
    assert (samples.times.tolist(), samples.values.tolist()) == (SECONDS, W)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series([1, None, 4], HOURS), r"position 1 \(2024-03-31 01:00:00\): the value is missing"),
        (pd.Series([1, None, 4], HOURS, dtype="Int64"), "position 1 .*missing"),
        ((SECONDS, np.ma.array(KW, mask=[0, 1, 0])), "position 1 .*missing"),
        (pd.Series(KW, [HOURS[0], pd.NaT, HOURS[2]]), "the time is missing"),
        (pd.Series(KW, HOURS[[0, 1, 1]]), "repeats.*tz_localize"),
        (pd.Series(KW, ["a", "b", "c"]), "to_datetime"),
        (pd.Series(KW, HOURS, name="E [kWh]"), "cannot be converted"),
        (pd.DataFrame({"a": KW, "b": KW}), "not a series"),
        ((SECONDS, [1, 2]), "shape"),
        ((SECONDS, [1j, 2, 3]), "real numbers"),
        (([], []), "no rows"),
        (np.ones(3), "not a series"),
        (xr.DataArray(KW), "not a series"),
    ],
)
def test_a_fault_is_named(data, message):
    with pytest.raises(HybridError, match=f"(?s)input 'load'.*{message}"):
        take(data)


def test_the_callers_arrays_are_shared_but_never_changed():
    times, values = np.arange(3.0), np.array([1, np.nan, 3])
    assert take((times, values), fill="linear").values.tolist() == [1000, 2000, 3000]
    assert np.array_equal(values, [1, np.nan, 3], equal_nan=True)
    assert np.shares_memory(take((times, times), "W").values, times)


def test_memory_is_proportional_to_the_data():
    rows = 1_000_000
    series = pd.Series(np.ones(rows), pd.date_range("2023-01-01", periods=rows, freq="s", tz="UTC"))
    take(series[:5])
    tracemalloc.start()
    samples = take(series)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert samples.times[-1] == rows - 1
    assert peak < 2 * 16 * rows
