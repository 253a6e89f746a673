"""Paths recorded at chosen times, a chunk of them at a time."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from typing import Any

import numpy as np

from hybridc.abi import CONSTANTS
from hybridc.diagnostics import HybridError
from hybridc.quantities import Unit
from hybridlang.errors import PathError, UsageError
from hybridlang.native import binding
from hybridlang.records.columns import Floats, select
from hybridlang.results import Column, EventLog, Run
from hybridlang.running.options import duration, listed
from hybridlang.running.prepared import Prepared
from hybridlang.running.progress import Progress
from hybridlang.running.threads import Cancel, in_order

DEFAULT_INTERVALS = 500
CHUNK_VALUES = 2**20
JUMP_COLUMNS = CONSTANTS["JUMP_COLUMNS"]
MOST_VALUES = 2**29
"""4 GB, in one path or in the paths that are held together."""


class Recorder:
    def __init__(self, run: Prepared, threads: int, every: Any = None, names: Any = None, events: bool = True) -> None:
        self.run, self.threads, self.logs_events = run, threads, events
        self.paths = run.paths or 1
        outputs = run.manifest.outputs
        columns = [Column(o.name, o.unit.text, o.doc, o.modes if o.kind == "mode" else None) for o in outputs]
        try:
            chosen = list(range(len(columns))) if names is None else select(columns, listed(names))
        except HybridError as error:
            raise UsageError(f"--vars: {error}") from None
        self.columns = [columns[index] for index in chosen]
        self._chosen = np.array(chosen, np.intc)
        self._units = [outputs[index].unit for index in chosen]
        self.times, self._sampled = _grid(run, every, len(chosen))
        self._provenance = {**run.provenance(), "paths": self.paths}

    @property
    def size(self) -> int:
        """How many values all the paths hold together."""
        return self.paths * len(self.times) * max(len(self.columns), 1)

    def chunks(self) -> Iterator[Run]:
        count = max(min(CHUNK_VALUES * self.paths // self.size, self.paths // 8), 1)
        first, end = self.run.first_path, self.run.first_path + self.paths
        ranges = (range(start, min(start + count, end)) for start in range(first, end, count))
        with (
            Progress(self.run.manifest.name, self.paths) as progress,
            closing(in_order(self._record, ranges, self.threads)) as chunks,
        ):
            for chunk in chunks:
                progress.done += len(chunk.paths)
                yield chunk

    def whole(self) -> Run:
        if self.size > MOST_VALUES:
            raise UsageError(
                f"these paths hold {self.size:,} values, past the limit of {MOST_VALUES:,}. "
                "Record fewer times or variables, or use `stream` or `bands`."
            )
        values, logs, measures = np.empty((self.paths, len(self.times), len(self.columns))), [], []
        for chunk in self.chunks():
            values[chunk.paths - self.run.first_path] = chunk.values
            logs.append(chunk.event_log)
            measures.append(chunk.measures)
        log = EventLog(*(_joined([vars(each)[name] for each in logs]) for name in vars(logs[0])))
        joined = {
            name: (np.concatenate([each[name][0] for each in measures]), unit)
            for name, (_, unit) in measures[0].items()
        }
        return self._run(self.times, values, self.run.first_path, log, joined)

    def _record(self, numbers: range, cancel: Cancel) -> Run:
        values = np.full((len(numbers), len(self.times), len(self.columns)), np.nan)
        results = np.full((len(numbers), self.run.result_count), np.nan)
        settings, fault, jumps = self.run.native(cancel), binding.Fault(), []
        for row, number in enumerate(numbers):
            status, own = self._record_path(settings, number, values[row], results[row], fault)
            jumps.append(own)
            try:
                self.run.check(status, fault)
            except PathError as error:
                reached = self.times <= error.time
                kept = _declared(values[row : row + 1, reached], self._units)
                error.partial = self._run(self.times[reached], kept, number, self._log([number], [own]), {})
                error.partial.provenance |= {"partial": True, "paths": 1, "first_path": number, "failed_at": error.time}
                raise
        measures = {
            each.name: (_declared(results[:, [index]], [each.unit])[:, 0], each.unit.text)
            for index, each in enumerate(self.run.manifest.measures)
        }
        return self._run(self.times, _declared(values, self._units), numbers[0], self._log([*numbers], jumps), measures)

    def _record_path(
        self, settings: binding.RunSettings, number: int, values: Floats, results: Floats, fault: binding.Fault
    ) -> tuple[int, Floats]:
        library = self.run.build.library
        record = binding.Recording(
            times=self._sampled.ctypes.data,
            columns=self._chosen.ctypes.data,
            time_count=len(self.times),
            column_count=len(self.columns),
            log_jumps=self.logs_events,
            values=values.ctypes.data,
        )
        try:
            status = library.run_recorded(settings, number, record, results.ctypes.data, fault)
            shape = (record.jump_count, JUMP_COLUMNS + 2 * len(self.columns))
            jumps = ctypes.cast(record.jumps, ctypes.POINTER(ctypes.c_double))
            return status, np.ctypeslib.as_array(jumps, shape).copy() if record.jump_count else np.empty(shape)
        finally:
            library.recording_free(record)

    def _log(self, numbers: list[int], jumps: list[Floats]) -> EventLog:
        rows, events = _joined(jumps), self.run.manifest.events
        fired = rows[:, 1].astype(np.intp)
        # Each event's modes follow an empty name, which the mode -1 picks.
        modes = np.array([name for event in events for name in ("", *event.modes)], object)
        first_mode = np.cumsum([1, *(len(event.modes) + 1 for event in events)])[fired]
        before, after = (_declared(half, self._units) for half in np.hsplit(rows[:, JUMP_COLUMNS:], 2))
        return EventLog(
            path=np.repeat(numbers, [len(each) for each in jumps]),
            t=rows[:, 0],
            event=np.array([event.label for event in events], object)[fired],
            part=np.array([event.part for event in events], object)[fired],
            source=modes[first_mode + rows[:, 2].astype(np.intp)],
            target=modes[first_mode + rows[:, 3].astype(np.intp)],
            before=before,
            after=after,
        )

    def _run(self, times: Floats, values: Floats, first: int, log: EventLog, measures: dict[str, Any]) -> Run:
        time_unit = "s" if self.run.manifest.has_units else ""
        paths = first + np.arange(len(values))
        return Run(times, values, self.columns, paths, log, measures, self._provenance, time_unit)


def _joined(parts: list[Any]) -> Any:
    """One path's log of jumps can be most of the memory, so it is not copied for nothing."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _declared(values: Floats, units: list[Unit]) -> Floats:
    values -= np.array([unit.offset for unit in units])
    values /= np.array([unit.scale for unit in units])
    return values


def _grid(run: Prepared, every: Any, columns: int) -> tuple[Floats, Floats]:
    """The times as they are shown, and as they are sampled. They differ by rounding alone."""
    if every is None:
        interval = Fraction(repr(run.until)) / DEFAULT_INTERVALS
    else:
        interval = Fraction(repr(duration("--every", every, run.manifest.has_units)))
    rows = math.floor(Fraction(run.until) / interval * Fraction(1 + 1e-14)) + 1
    if rows * (columns + 2) > MOST_VALUES:
        raise UsageError(f"--every {every} makes too many rows: a path may hold {MOST_VALUES:,} values")
    counts = np.arange(rows, dtype=np.float64)
    multiples = counts * float(interval)
    is_short = interval.numerator * rows < 2**53 and interval.denominator < 2**53
    shown = np.minimum(counts * interval.numerator / interval.denominator if is_short else multiples, run.until)
    # The row at 0.3 comes after an event at 3*0.1, which is a little more.
    return shown, np.minimum(np.maximum(shown, multiples), run.until)
