"""One path, advanced by the caller."""

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridc.request import Feed
from hybridlang.errors import UsageError, unknown
from hybridlang.native import binding
from hybridlang.running.options import SECONDS, RunOptions, quantity, whole
from hybridlang.running.prepared import Prepared

_ROUNDING = 1e-13


def settable(prepare: Callable[[RunOptions, dict[str, Feed]], Prepared], options: RunOptions) -> Prepared:
    """A run in which an input whose default varies in time can be set from outside too."""
    run = prepare(options, {})
    held = {each.name for each in run.manifest.parameters} | {each.name for each in run.manifest.series}
    feeds: dict[str, Feed] = {name: "optional" for name in run.manifest.inputs if name not in held}
    return prepare({**options, "seed": run.seed}, feeds) if feeds else run


@dataclass(frozen=True)
class State:
    """All of a stepper at one time. Only the stepper that saved it can restore it."""

    time: float
    events: tuple[tuple[float, str], ...]
    data: bytes
    run: Prepared


class Stepper:
    """Values are in declared units, and times in seconds if the model has units."""

    def __init__(self, run: Prepared) -> None:
        self._run, self._library, self._settings = run, run.build.library, run.native()
        self._path = self._library.path_create(self._settings)
        run.check(binding.OK if self._path else binding.NO_MEMORY, binding.Fault())
        weakref.finalize(self, self._library.path_destroy, self._path)
        self.time = 0.0
        self.events: list[tuple[float, str]] = []
        """The time and the label of each jump so far."""
        events, labels = self.events, [each.label for each in run.manifest.events]

        def note(_context: int, event: int, done: int, time: float, _mode: int, _outputs: int) -> None:
            if done:
                events.append((time, labels[event]))

        self._listener = binding.JumpListener(note)
        self._library.path_listen(self._path, self._listener, None)
        self.reset(run.first_path)

    @property
    def until(self) -> float:
        return self._run.until

    @property
    def ended(self) -> bool:
        return bool(self._library.path_ended(self._path))

    def reset(self, path: int = 0) -> None:
        """Start again, on a path of the same seed."""
        self.time = 0.0
        self.events.clear()
        self._check(self._library.path_start(self._path, whole("the path", path, 0, 2**62)))

    def advance(self, time: float | str) -> dict[str, float | str]:
        """Go to a time, and give the values there. Where it stops never changes the path."""
        target = quantity("the time", time, SECONDS) if isinstance(time, str) else float(time)
        if not self.time * (1 - _ROUNDING) <= target <= self.until * (1 + 1e-9):
            raise UsageError(f"cannot go to t = {target:g} from {self.time:g}, in a run that ends at {self.until:g}")
        self.time = self.until if target >= self.until * (1 - 1e-9) else max(target, self.time)
        return self.values()

    def values(self) -> dict[str, float | str]:
        """Every variable, and each mode by its name."""
        outputs = self._run.manifest.outputs
        values = np.empty(len(outputs))
        self._check(self._library.path_reach(self._path, self.time, values.ctypes.data))
        return {
            each.name: each.modes[int(value)] if each.modes else (value - each.unit.offset) / each.unit.scale
            for each, value in zip(outputs, values.tolist(), strict=True)
        }

    def set(self, inputs: dict[str, Any] | None = None, **more: Any) -> None:
        """Hold inputs at values from now on."""
        manifest, given = self._run.manifest, {**(inputs or {}), **more}
        places = {each.name: (each.slot, each.unit) for each in manifest.parameters if each.is_input}
        for each, (times, _) in zip(manifest.series, self._run.series, strict=True):
            if not len(times):
                places[each.name] = (each.slot, each.unit)
        for name in given.keys() - places.keys():
            if name in manifest.inputs:
                raise UsageError(f"the input `{name}` follows data, so it cannot be set")
            raise unknown("input", name, places)
        slots = np.array([places[name][0] for name in given], np.intc)
        values = np.array([quantity(f"`{name}`", value, places[name][1]) for name, value in given.items()])
        self._check(
            self._library.path_disturb(self._path, self.time, len(given), slots.ctypes.data, values.ctypes.data)
        )

    def measures(self) -> dict[str, float]:
        if not self.ended:
            raise UsageError("the measures are known only at the end of the path")
        results = np.empty((1, self._run.result_count))
        self._library.path_results(self._path, results.ctypes.data)
        self._run.check_finite(results, self._run.first_path)
        pairs = zip(self._run.manifest.measures, results[0].tolist(), strict=True)
        return {each.name: (value - each.unit.offset) / each.unit.scale for each, value in pairs}

    def save(self) -> State:
        data = ctypes.create_string_buffer(self._library.path_bytes(self._path))
        self._library.path_save(self._path, data)
        return State(self.time, tuple(self.events), data.raw, self._run)

    def restore(self, state: State) -> None:
        if state.run is not self._run:
            raise UsageError("this state was saved by another stepper")
        self._library.path_load(self._path, state.data)
        self.time, self.events[:] = state.time, state.events

    def _check(self, status: int) -> None:
        self._run.check(status, self._library.path_fault(self._path).contents)
