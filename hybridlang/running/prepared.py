"""A model that is ready to run: its library, and a value for every setting."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridc.abi import METHODS
from hybridc.diagnostics import HybridError
from hybridc.manifest import DEFAULTS, Manifest, RuntimeDiagnostic
from hybridc.request import Request
from hybridlang.errors import PathError
from hybridlang.native import binding
from hybridlang.native.build import Build
from hybridlang.native.generating import generate
from hybridlang.records.columns import Floats
from hybridlang.running.faults import path_error, shown_time
from hybridlang.running.inputs import Rows
from hybridlang.running.threads import Cancel, interruptibly


@dataclass(frozen=True, eq=False)
class Prepared:
    """Everything is in SI. It is immutable and can be pickled; `dataclasses.replace` gives a changed copy."""

    request: Request
    build: Build
    parameters: Floats
    """In the manifest's order. NaN keeps the model's own value, which may depend on other parameters."""
    seed: int
    series: tuple[Rows, ...] = ()
    until: float = 0.0
    step: float = 0.0
    rtol: float = 1e-6
    atol: float = 1e-9
    method: str = "auto"
    antithetic: bool = False
    merged: bool = False
    first_path: int = 0
    paths: int | None = None
    """As the caller or the model asks; None leaves it to the kind of run."""
    warnings: tuple[str, ...] = ()
    origin: Mapping[str, Any] = field(default_factory=dict)
    """The source and the data, for the record."""
    data_files: tuple[str, ...] = ()
    resampled: binding.Splitting | None = None
    """A finished splitting, whose path to the event then stands for every path. This cannot be pickled."""

    @property
    def manifest(self) -> Manifest:
        return self.build.manifest

    @property
    def has_fixed_step(self) -> bool:
        return self.manifest.has_flow and (
            self.manifest.noises > 0 or (self.method != "auto" and not METHODS[self.method].is_adaptive)
        )

    @property
    def result_count(self) -> int:
        measures = len(self.manifest.measures)
        return measures + len(self.manifest.sensitivities) * (measures + 1)

    def with_parameters(self, values: Mapping[str, float]) -> "Prepared":
        """The same random numbers, method and step under other values, in SI, of parameters that aren't structural."""
        positions = {each.name: position for position, each in enumerate(self.manifest.parameters)}
        changed = self.parameters.copy()
        changed[[positions[name] for name in values]] = list(values.values())
        return replace(self, parameters=changed)

    def with_sensitivities(self, names: Sequence[str]) -> "Prepared":
        """The same paths from a build that carries derivatives. Its manifest says which of them it could."""
        request = replace(self.request, sensitivities=tuple(names))
        return replace(self, request=request, build=Build(generate(request)))

    @cached_property
    def constants(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each parameter's value on path 0, and the defaults that the model gives."""
        names = [each.name for each in self.manifest.parameters]
        values, fault = np.full(len(names) + len(DEFAULTS), np.nan), binding.Fault()
        self.check(self.build.library.run_constants(self.native(), values.ctypes.data, fault), fault)
        defaults = zip(DEFAULTS, values[len(names) :].tolist(), strict=True)
        return dict(zip(names, values.tolist(), strict=False)), {name: each for name, each in defaults if each == each}

    def results(
        self, first: int, count: int, cancel: Cancel | None = None, report: binding.EnsembleReport | None = None
    ) -> Floats:
        """(path, result): the measures, their derivatives for each sensitivity parameter, then each one's score.

        Without `cancel` it runs on a thread of its own, so that Ctrl-C stops it.
        """
        library, lanes = self.build.library, self.lanes(count)
        if cancel is None:
            return interruptibly(lambda own: self.results(first, count, own, report))
        settings = self.native(cancel)
        settings.lanes = lanes
        results, fault = np.empty((count, self.result_count)), binding.Fault()
        self.check(library.run_ensemble(settings, first, count, results.ctypes.data, fault, report), fault)
        self.check_finite(results[:, : len(self.manifest.measures)], first)
        return results

    def lanes(self, count: int) -> int | None:
        """The address of the specialised engine, if that many paths run in it. It is compiled now if need be."""
        return self.build.lanes(self.method) if count > 1 else None

    def native(self, cancel: Cancel | None = None) -> binding.RunSettings:
        """The runtime's `run_settings`. It points into this object, which must outlive it."""
        rows = [binding.SeriesRows(times.ctypes.data, values.ctypes.data, len(times)) for times, values in self.series]
        settings = binding.RunSettings(
            model=binding.model_address(self.build.library),
            until=self.until,
            step=self.step,
            rtol=self.rtol,
            atol=self.atol,
            seed=self.seed,
            method=METHODS[self.method].number,
            antithetic=self.antithetic,
            merged=self.merged,
            parameters=self.parameters.ctypes.data,
            series=(binding.SeriesRows * len(self.manifest.series))(*rows),
            lineage=self.resampled and ctypes.pointer(binding.lineage_of(self.resampled)),
            cancel=None if cancel is None else ctypes.addressof(cancel),
        )
        settings.cancel_flag = cancel
        return settings

    def check(self, status: int, fault: binding.Fault) -> None:
        """Raise the error that a status of the runtime stands for."""
        if status == binding.FAILED:
            diagnostics = self.manifest.diagnostics
            related = [diagnostics[index] for index in fault.related[: fault.related_count]]
            raise self._failure(diagnostics[fault.diagnostic], related, fault.path, fault.time)
        if status != binding.OK:
            raise HybridError("the run was stopped" if status == binding.CANCELLED else "the run ran out of memory")

    def summary(self) -> dict[str, Any]:
        """How the paths are made."""
        return {
            "model": self.manifest.name,
            "seed": self.seed,
            "until": self.until,
            "method": self.method,
            **({"step": self.step} if self.has_fixed_step else {"rtol": self.rtol, "atol": self.atol}),
            **({"first_path": self.first_path} if self.first_path else {}),
            **({"antithetic": True} if self.antithetic else {}),
        }

    def description(self) -> str:
        has_units = self.manifest.has_units
        facts = [f"until {shown_time(self.until, has_units)}"]
        if self.has_fixed_step:
            facts.append(f"method {self.method}, step {shown_time(self.step, has_units)}")
        elif self.manifest.has_flow:
            facts.append(f"method {self.method}, rtol {self.rtol:g}")
        return ", ".join(facts + [f"seed {self.seed}"] * self.manifest.is_random)

    def provenance(self) -> dict[str, Any]:
        """What it takes to repeat the run. Parameters are in their declared units."""
        values = self.constants[0]
        parameters = {
            each.name: float(f"{(values[each.name] - each.unit.offset) / each.unit.scale:.15g}")
            for each, given in zip(self.manifest.parameters, self.parameters, strict=True)
            if not each.random or given == given
        }
        return {**self.summary(), **self.origin, "parameters": {**self.manifest.structural, **parameters}}

    def check_finite(self, measures: Floats, first: int) -> None:
        if not np.isfinite(measures).all():
            row, column = np.argwhere(~np.isfinite(measures))[0].tolist()
            measure = self.manifest.measures[column]
            message = f"the measure `{measure.name}` is {measures[row, column]}, not a finite number"
            advice = "Look for a division by zero, a function outside its domain, or a `value_at` beyond the end."
            raise self._failure(RuntimeDiagnostic(message, measure.span, "E0501", advice), [], first + row, self.until)

    def _failure(
        self, diagnostic: RuntimeDiagnostic, related: list[RuntimeDiagnostic], path: int, time: float
    ) -> PathError:
        replay = f"--first-path {path} --paths 1 --seed {self.seed}" if self.manifest.is_random else ""
        return path_error(diagnostic, related, path, time, self.manifest.has_units, replay)
