"""One input of a model against time, from a file or from Python."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError
from hybridc.quantities import Unit
from hybridlang.data.rows import Rows, usable
from hybridlang.files import FilePath

OPTIONS = ("fill", "decimal", "dates", "encoding", "sheet", "units")


@dataclass
class Samples:
    times: NDArray[np.float64]
    """Strictly rising; in seconds, or in the bare time of a model without units."""
    values: NDArray[np.float64]
    """In SI."""
    origin: str
    """Where the data came from, for messages."""
    time_unit: str = ""
    """Seconds if the model has units, for messages."""


def from_file(
    path: FilePath,
    column: str,
    unit: Unit,
    *,
    has_units: bool,
    held: bool,
    timezone: str | None = None,
    until: float | None = None,
    **options: str,
) -> Samples:
    """Read one column for an input declared in `unit`. Only gaps between 0 and `until` are errors."""
    from hybridlang.data.reading import read_column

    if unknown := sorted(options.keys() - OPTIONS):
        known = ", ".join(["interpolation", "timezone", *OPTIONS])
        raise HybridError(f"{path}: a table has no option '{unknown[0]}'; the options are {known}")
    fill = options.pop("fill", None)
    rows = read_column(Path(path), column, unit if has_units else None, timezone=timezone, **options)
    return _samples(rows, has_units, held, until, fill)


def from_python(
    data: Any,
    name: str,
    unit: Unit,
    *,
    has_units: bool,
    held: bool,
    until: float | None = None,
    fill: str | float | None = None,
) -> Samples:
    """Take a pandas Series, an xarray DataArray or a pair (times, values). Arrays that need no change are shared."""
    from hybridlang.data.arrays import read_arrays

    return _samples(read_arrays(data, f"input '{name}'", unit if has_units else None), has_units, held, until, fill)


def check_covers(samples: Samples, held: bool, until: float) -> None:
    """Refuse a run from 0 to `until` that the samples do not span."""
    times = samples.times
    end = times[-1] + (times[-1] - times[-2] if held and len(times) > 1 else 0)

    def shown(time: float) -> str:
        hours = f" ({time / 3600:.10g} h)" if samples.time_unit and abs(time) >= 3600 else ""
        return f"{time:.10g} {samples.time_unit}".rstrip() + hours

    if times[0] > 0:
        raise HybridError(
            f"{samples.origin}: the table starts at t = {shown(times[0])}, but the run starts at 0\n"
            "help: add a row for t = 0, or count the times from 0"
        )
    if until > end + 1e-12 * abs(end):
        hold = "" if held else '; with interpolation = "hold" the last row lasts as long as the one before it'
        raise HybridError(
            f"{samples.origin}: the table ends at t = {shown(end)}, but the run goes on until {shown(until)}\n"
            f"help: shorten the run, add rows, or check the unit of time (as in 'time [h]'){hold}"
        )


def split_input_option(text: str) -> tuple[str, str, str]:
    """`name=FILE:COLUMN` as (name, file, column). Without `:COLUMN`, the column is the input's name."""
    name, _, source = text.partition("=")
    if not name.strip() or not source:
        raise HybridError(f"--input takes name=FILE:COLUMN, such as load=demand.csv:P, but was given '{text}'")
    drive = re.match(r"(\\\\\?\\)?[A-Za-z]:[\\/]", source)
    colons = [at for at in range(drive.end() if drive else 1, len(source)) if source[at] == ":"]
    cuts = [*colons, len(source)]
    existing = [at for at in cuts if os.path.isfile(source[:at])]
    after_suffix = [at for at in cuts if re.search(r"\.[A-Za-z]\w{1,3}$", source[:at])]
    cut = (existing or after_suffix or cuts)[0]
    return name.strip(), source[:cut], source[cut + 1 :] or name.strip()


def _samples(rows: Rows, has_units: bool, held: bool, until: float | None, fill: str | float | None) -> Samples:
    return Samples(*usable(rows, held, until, fill), rows.origin, "s" if has_units else "")
