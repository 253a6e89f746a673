"""From rows as they were found to samples a run can use: order, gaps and units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError
from hybridc.quantities import Unit

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Rows:
    times: Floats
    values: Floats
    """In `unit`, and not finite where a value is missing."""
    unit: Unit
    origin: str
    dated: bool
    """Times came from dates, so they count from the earliest row."""
    place: Callable[[int], str]
    """A row as the user would find it."""
    cause: Callable[[int], str]
    """Why the value of a row is missing."""
    fill_advice: str = 'say how to fill gaps: fill = "linear", fill = "hold", or a number such as fill = "0"'
    zone_advice: str = 'name the zone, as in timezone = "Europe/Berlin"'


def usable(rows: Rows, held: bool, until: float | None, fill: str | float | None) -> tuple[Floats, Floats]:
    """Rising times and SI values, with no gap between 0 and `until`."""
    rows = _rising(rows)
    if rows.dated:
        rows = _with_skipped_rows(rows)
    times, values = rows.times, rows.values
    if fill is not None:
        values = _filled(rows, fill)
    if not np.isfinite(values).all():
        times, values = _between_gaps(replace(rows, values=values), held, until, fill)
    if (rows.unit.scale, rows.unit.offset) != (1, 0):
        values = values * rows.unit.scale
        values += rows.unit.offset
    return np.ascontiguousarray(times), np.ascontiguousarray(values)


def _rising(rows: Rows) -> Rows:
    times, last = rows.times, len(rows.times) - 1
    if last < 0:
        raise HybridError(f"{rows.origin}: there are no rows of data")
    if not (known := np.isfinite(times)).all():
        raise HybridError(f"{rows.origin}, {rows.place(int(known.argmin()))}: the time is missing")
    newest_first = times[0] > times[-1] and 2 * np.count_nonzero(times[1:] < times[:-1]) > last
    wrong = times[1:] >= times[:-1] if newest_first else times[1:] <= times[:-1]
    if wrong.any():
        row = int(wrong.argmax()) + 1
        fault = "repeats that of" if times[row] == times[row - 1] else "is out of order after"
        clocks = (
            f"; if the clocks changed here, {rows.zone_advice}"
            if rows.dated and abs(times[row] - times[row - 1]) <= 3600
            else ""
        )
        raise HybridError(
            f"{rows.origin}, {rows.place(row)}: the time {fault} {rows.place(row - 1)}\n"
            f"help: give each time once, in order{clocks}"
        )
    if not newest_first:
        return rows
    return replace(
        rows,
        times=times[::-1],
        values=rows.values[::-1],
        place=lambda row: rows.place(last - row),
        cause=lambda row: rows.cause(last - row),
    )


def _with_skipped_rows(rows: Rows) -> Rows:
    """Mark each stretch that an otherwise regular series leaves out by missing values at its two ends."""
    step, before = _skips(rows.times)
    if not len(before):
        return rows
    first, last = rows.times[before] + step, rows.times[before + 1] - step
    several = last > first + step / 2
    added = np.sort(np.concatenate([first, last[several]]))
    at = np.searchsorted(rows.times, added)
    positions = at + np.arange(len(at))

    def original(row: int) -> int:
        return row - int(np.searchsorted(positions, row))

    def cause(row: int) -> str:
        if row not in positions:
            return rows.cause(original(row))
        skip = rows.times[original(row)] - rows.times[original(row) - 1]
        clocks = f" (if the clocks changed here, {rows.zone_advice})" if skip - step == 3600 else ""
        return f"rows are missing before it: it comes {skip:.10g} s after the last, not the usual {step:.10g} s{clocks}"

    return replace(
        rows,
        times=np.insert(rows.times, at, added),
        values=np.insert(rows.values, at, np.nan),
        place=lambda row: rows.place(original(row)),
        cause=cause,
    )


def _skips(times: Floats) -> tuple[float, NDArray[np.intp]]:
    """The usual step, and the rows after which some are left out. An irregular series leaves out none."""
    steps = np.diff(times)
    if len(steps) < 3:
        return 0, np.empty(0, np.intp)
    sample = steps[:: max(len(steps) // 10_007, 1)]
    step = float(np.median(sample))
    # The tolerance admits months, and loggers whose clocks jitter.
    if np.mean(np.abs(sample - step) <= 0.11 * step) < 2 / 3:
        return 0, np.empty(0, np.intp)
    long = np.flatnonzero(steps > 1.5 * step)
    # Three equal long steps in a row are a change of resolution, as when a market goes from hours to quarters.
    triple = (
        (long[2:] - long[:-2] == 2) & (steps[long[2:]] == steps[long[1:-1]]) & (steps[long[2:]] == steps[long[:-2]])
    )
    return step, np.setdiff1d(long, np.concatenate([long[:-2][triple], long[1:-1][triple], long[2:][triple]]))


def _filled(rows: Rows, fill: str | float) -> Floats:
    constant = None if fill in ("linear", "hold") else _constant(fill, rows.origin)
    known = np.isfinite(rows.values)
    if constant is not None:
        return rows.values if known.all() else np.where(known, rows.values, constant)
    if known.all() or not known.any():
        return rows.values
    gaps = np.flatnonzero(~known)
    edges = np.union1d(gaps[gaps > 0] - 1, gaps[gaps < len(known) - 1] + 1)
    edges = edges[known[edges]]
    values = rows.values.copy()
    if fill == "linear":
        values[gaps] = np.interp(rows.times[gaps], rows.times[edges], values[edges], left=np.nan, right=np.nan)
    else:
        values[gaps] = np.append(np.nan, values[edges])[np.searchsorted(edges, gaps)]
    return values


def _constant(fill: str | float, origin: str) -> float:
    try:
        if math.isfinite(constant := float(fill)):
            return constant
    except (TypeError, ValueError):
        pass
    raise HybridError(f'{origin}: fill must be "linear", "hold" or a number in the unit of the data, not "{fill}"')


def _between_gaps(rows: Rows, held: bool, until: float | None, fill: str | float | None) -> tuple[Floats, Floats]:
    """The unbroken stretch that the run lies in."""
    times, gaps = rows.times, np.flatnonzero(~np.isfinite(rows.values))
    first = max(int(np.searchsorted(times, 0, "right")) - 1, 0)
    start = int(gaps[gaps < first].max(initial=-1)) + 1
    stop = int(gaps[gaps >= first].min(initial=len(times)))
    if stop == len(times):
        return times[start:], rows.values[start:]
    if stop == first or until is None or until > times[stop if held else stop - 1] * (1 + 1e-12):
        unfilled = f'fill = "{fill}" has no value to go by here; fill with a number'
        advice = f"mend the data, or {rows.fill_advice}" if fill is None else unfilled
        raise HybridError(f"{rows.origin}, {rows.place(stop)}: {rows.cause(stop)}\nhelp: {advice}")
    if held:
        # The last good row lasts until the gap, however long the one before it was.
        return times[start : stop + 1], np.append(rows.values[start:stop], rows.values[stop - 1])
    return times[start:stop], rows.values[start:stop]
