"""Series that Python holds already. Large arrays are copied only where they must change."""

import datetime
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridc.quantities import Unit
from hybridlang.data.cells import FileError
from hybridlang.data.headers import SECOND, Header, unit_of
from hybridlang.data.rows import Floats, Rows

_FORMS = "give a pandas Series, an xarray DataArray of one dimension, or a pair of arrays (times, values)"


def read_arrays(data: Any, origin: str, unit: Unit | None) -> Rows:
    """`unit` is the input's, or None in a model without units."""
    try:
        labels, values, time_header, header = _parts(data)
        labels, time_header = _without_quantity(labels, time_header)
        values, header = _without_quantity(values, header)
        times, dated = _times(labels)
        numbers = _floats(values, "values")
        if times.ndim != 1 or times.shape != numbers.shape:
            raise FileError(
                f"the times have shape {times.shape} and the values {numbers.shape}", "give one value a time"
            )
        if unit is not None:
            unit = unit_of(header, unit, named_in_full=True) or unit
            if dated is None and (time_unit := unit_of(time_header, SECOND, named_in_full=True)):
                times = times if time_unit.scale == 1 else times * time_unit.scale
    except FileError as error:
        raise error.located(origin) from None

    def place(row: int) -> str:
        return f"position {row} ({getattr(labels, 'iloc', labels)[row]})"

    return Rows(
        times,
        numbers,
        unit or Unit(),
        origin,
        bool(dated),
        place,
        cause=lambda row: f"the value is missing ({numbers[row]})",
        fill_advice="fill the gaps first, as with series.asfreq(step).interpolate() or series.fillna(value)",
        zone_advice='give the index its zone, as with series.tz_localize("Europe/Berlin", ambiguous="infer")',
    )


def _parts(data: Any) -> tuple[Any, Any, Header, Header]:
    # Whoever made such an object has imported its library.
    pandas, xarray = sys.modules.get("pandas"), sys.modules.get("xarray")
    if pandas and isinstance(data, pandas.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if pandas and isinstance(data, pandas.Series):
        return (
            data.index,
            data,
            Header(str(data.index.name or "")),
            Header(str(data.name or ""), data.attrs.get("units")),
        )
    if xarray and isinstance(data, xarray.DataArray):
        data = data.squeeze() if data.ndim > 1 else data
        if data.ndim != 1 or data.dims[0] not in data.coords:
            raise FileError(
                f"the array, over {data.dims}, is not a series in time", "give it one dimension, with times"
            )
        time = data.coords[data.dims[0]]
        return time.to_index(), data.data, Header("", time.attrs.get("units")), Header("", data.attrs.get("units"))
    if isinstance(data, tuple | list) and len(data) == 2:
        return data[0], data[1], Header(""), Header("")
    raise FileError(f"a {type(data).__name__} is not a series in time", _FORMS)


def _without_quantity(array: Any, header: Header) -> tuple[Any, Header]:
    """numpy would silently drop the unit of a pint quantity."""
    if hasattr(array, "magnitude") and hasattr(array, "units"):
        return array.magnitude, Header("", f"{array.units:~C}" or "1")
    return array, header


def _times(labels: Any) -> tuple[Floats, bool | None]:
    """The times, and True if they were dates, False if durations, None if plain numbers."""
    if hasattr(labels, "to_timestamp") and str(labels.dtype).startswith("period"):
        labels = labels.to_timestamp()
    if getattr(getattr(labels, "dtype", None), "tz", None) is not None:
        labels = labels.array.tz_convert(None)
    array = _array(labels, "times")
    if array.dtype == object and array.ndim == 1 and len(array):
        array = _from_objects(array)
    if array.dtype.kind not in "mM" or not array.size:
        return _floats(array, "times"), None
    if np.datetime_data(array.dtype)[0] in "YM" and array.dtype.kind == "M":
        array = array.astype("datetime64[D]")
    dated = array.dtype.kind == "M"
    return (array - np.fmin.reduce(array, axis=None) if dated else array) / np.timedelta64(1, "s"), dated


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    if not isinstance(array[0], datetime.date | datetime.timedelta):
        return array
    import pandas as pd

    try:
        if isinstance(array[0], datetime.timedelta):
            return np.asarray(pd.to_timedelta(array))
        return np.asarray(pd.to_datetime(array, utc=True).tz_convert(None))
    except (TypeError, ValueError) as error:
        raise FileError(f"the times are not all of one kind ({error})", "give all as dates, or as numbers") from None


def _array(values: Any, what: str) -> NDArray[Any]:
    try:
        return np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMA(values) else np.asarray(values)
    except (TypeError, ValueError):
        raise FileError(f"the {what} are not an array", _FORMS) from None


def _floats(values: Any, what: str) -> Floats:
    if hasattr(values, "isna") and values.dtype.kind in "biuf":
        values = values.to_numpy(np.float64, na_value=np.nan) if not isinstance(values.dtype, np.dtype) else values
    array = _array(values, what)
    try:
        if array.dtype.kind in "biuf" or (array.dtype == object and not any(isinstance(x, str) for x in array.flat)):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    advice = "convert text with pandas.to_numeric or pandas.to_datetime"
    raise FileError(f"the {what} are not all real numbers{' or dates' if what == 'times' else ''}", advice)
