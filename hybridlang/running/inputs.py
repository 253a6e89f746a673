"""The rows of each series that a model reads: its own tables, and what the caller gives for its inputs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridc.diagnostics import HybridError
from hybridc.manifest import Manifest, SeriesInfo
from hybridc.quantities import Unit
from hybridc.request import Feed
from hybridlang.errors import UsageError, unknown
from hybridlang.records.columns import Floats
from hybridlang.running.options import quantity
from hybridlang.running.parameters import tight

if TYPE_CHECKING:
    from hybridlang.data.series import Samples

Rows = tuple[Floats, Floats]
_OPTIONS = ("interpolation", "timezone", "fill", "decimal", "dates", "encoding", "sheet", "units")


class Input:
    """Data for an input, with the options that `table` takes, such as `interpolation="hold"` and `fill`.

    `data` is a pandas Series, an xarray DataArray, a pair (times, values), or the text `FILE:COLUMN`.
    """

    def __init__(self, data: Any, **options: Any) -> None:
        for name in options.keys() - _OPTIONS:
            raise unknown("input option", name, _OPTIONS)
        self.interpolation = options.pop("interpolation", None)
        if self.interpolation not in (None, "hold", "linear"):
            raise UsageError(f"the interpolation is `hold` or `linear`, not `{self.interpolation}`")
        self.data, self.options = os.fspath(data) if isinstance(data, os.PathLike) else data, options


@dataclass(frozen=True)
class Constant:
    """One value for an input that the model itself varies in time."""

    value: float | str


Supplies = Mapping[str, Input | Constant]


def supplies_of(inputs: Mapping[str, Any], manifest: Manifest) -> dict[str, Input | Constant]:
    for name in map(tight, inputs):
        # The manifest does not list the inputs of parts: the compiler checks those.
        if name not in manifest.inputs and "." not in name:
            raise unknown("input", name, manifest.inputs)
    return {tight(name): data if isinstance(data, Input | Constant) else Input(data) for name, data in inputs.items()}


def feeds_for(supplies: Supplies, manifest: Manifest) -> dict[str, Feed]:
    """Data that replaces a table is interpolated as that table was, unless the caller says otherwise."""
    held = {series.name for series in manifest.series if series.held}

    def is_held(name: str, supply: Input | Constant) -> bool:
        chosen = supply.interpolation if isinstance(supply, Input) else "linear"
        return chosen == "hold" if chosen else name in held

    return {name: "held" if is_held(name, supply) else "linear" for name, supply in supplies.items()}


def series_rows(series: SeriesInfo, supplies: Supplies, has_units: bool, until: float) -> Rows:
    supply = None if series.file else supplies.get(series.name)
    if isinstance(supply, Constant):
        return np.array([0, until]), np.full(2, quantity(f"`{series.name}`", supply.value, series.unit))
    if series.optional and supply is None:
        return np.empty(0), np.empty(0)
    from hybridlang.data.series import check_covers

    try:
        samples = _samples(series, supply, has_units, until)
        check_covers(samples, series.held, until)
    except HybridError as error:
        if series.file:
            raise HybridError(f"{series.span}: error: {_cited(str(error), series)}") from None
        raise
    return np.ascontiguousarray(samples.times, np.float64), np.ascontiguousarray(samples.values, np.float64)


def data_files(manifest: Manifest, supplies: Supplies) -> tuple[str, ...]:
    files = [series.file.path for series in manifest.series if series.file]
    for name, supply in supplies.items():
        if isinstance(supply, Input) and isinstance(supply.data, str):
            files.append(_file_and_column(name, supply.data)[0])
    return tuple(files)


def _file_and_column(name: str, text: str) -> tuple[str, str]:
    from hybridlang.data.series import split_input_option

    return split_input_option(f"{name}={text}")[1:]


def _cited(message: str, series: SeriesInfo) -> str:
    heading, *rest = message.split("\n")
    return "\n".join([heading, series.span.excerpt(), *rest])


def _samples(series: SeriesInfo, supply: Input | None, has_units: bool, until: float) -> "Samples":
    from hybridlang.data.series import from_python

    if series.file:
        path, column = series.file.path, series.file.column
        options = {"timezone": series.file.timezone, **dict(series.file.options)}
    elif supply is None:
        raise UsageError(f"the input `{series.name}` needs data: give `--input {series.name}=FILE:COLUMN`")
    elif isinstance(supply.data, str):
        path, column = _file_and_column(series.name, supply.data)
        options = {name: str(value) for name, value in supply.options.items()}
    else:
        for name in supply.options.keys() - {"fill"}:
            raise UsageError(f"the option `{name}` of the input `{series.name}` applies only to a file")
        return from_python(
            supply.data, series.name, series.unit, has_units=has_units, held=series.held, until=until, **supply.options
        )
    return _read(path, _stamp(path), column, series.unit, has_units, series.held, until, tuple(options.items()))


@lru_cache(maxsize=32)
def _read(
    path: str,
    stamp: object,
    column: str,
    unit: Unit,
    has_units: bool,
    held: bool,
    until: float,
    options: tuple[tuple[str, Any], ...],
) -> "Samples":
    from hybridlang.data.series import from_file

    return from_file(path, column, unit, has_units=has_units, held=held, until=until, **dict(options))


def _stamp(path: str) -> object:
    """Differs once the file has changed. The bytes decide, since a clock may not tick between two writes."""
    from zlib import crc32

    try:
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return tuple(map(crc32, iter(lambda: file.read(1 << 24), b"")))
    except OSError:
        pass
    return object()
