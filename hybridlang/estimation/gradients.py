"""Which estimator finds each parameter's gradient, and the change to another when the samples call for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hybridc.manifest import MeasureInfo, ParameterInfo
from hybridlang.errors import PathError, UsageError
from hybridlang.estimation.difference_steps import Room, plan_differences, tightened
from hybridlang.estimation.differences import FEW_CHANGES, Differences, ShiftError
from hybridlang.estimation.result import Derivative
from hybridlang.estimation.sampler import Sampler, Tally
from hybridlang.estimation.sensitivities import Sensitivities
from hybridlang.running.options import listed
from hybridlang.running.parameters import Names, tight
from hybridlang.running.prepared import Prepared

BASELINE_PATHS = 512
MOST_RETREATS = 8


class Gradients:
    def __init__(self, run: Prepared, names: Any) -> None:
        self._run = run
        self._parameters = _differentiable(run, names)
        self._carrier = run.with_sensitivities(list(self._parameters)) if self._parameters else run
        self._reasons = dict(self._carrier.manifest.rough)
        """Why each parameter that needs differences does."""
        self._rooms = dict.fromkeys(self._parameters, Room())
        self._sensitivities: Sensitivities | None = None
        self._differences: dict[str, Differences] = {}

    def sampled(self, plain: Sampler, paths: int, tally_of: Callable[[Sampler], Tally]) -> tuple[Sampler, Tally]:
        """`plain` with the probes that the gradients need, and its tally. `paths` is about how many that will have."""
        retreats = 0
        while True:
            try:
                self._plan(paths)
                probes = (*plain.probes, *filter(None, [self._sensitivities]), *self._differences.values())
                sampler = replace(plain, run=self._carrier if self._sensitivities else self._run, probes=probes)
                tally = tally_of(sampler)
                if not self._object(sampler, tally):
                    return sampler, tally
            except ShiftError as error:
                name, shift, _ = error.args
                retreats += 1
                if retreats > MOST_RETREATS or not self._differences.pop(name, None):
                    raise
                self._rooms[name] = self._rooms[name].without(shift)
            except PathError as error:
                if not self._carried():
                    raise
                self._run.results(error.path, 1)
                self._reasons |= dict.fromkeys(self._carried(), f"the derivatives could not follow path {error.path}")

    def derivatives(self, sampler: Sampler, tally: Tally, measure: int) -> tuple[dict[str, Derivative], list[str]]:
        """In declared units, with any warnings."""
        info, moments = self._run.manifest.measures[measure], tally.moments
        spread = 1.0 if info.is_indicator else float(moments.most[measure] - moments.least[measure])
        found, warnings = {}, []
        for name, parameter in self._parameters.items():
            if probe := self._differences.get(name):
                own = sampler.moments_of(probe, tally)
                derivative, doubt = probe.derivative(measure, own, float(moments.mean[measure]), spread)
                doubt = doubt or ("" if probe.has_changes(measure, own) else self._scarcity(tally, measure))
            else:
                assert self._sensitivities
                derivative = self._sensitivities.derivative(
                    name, measure, sampler.moments_of(self._sensitivities, tally)
                )
                doubt = self._scarcity(tally, measure)
            if doubt:
                warnings.append(f"the derivative of `{info.name}` by `{name}` {doubt}.")
            found[name] = _declared(replace(derivative, reason=self._reasons.get(name)), info, parameter)
        return found, warnings

    def _scarcity(self, tally: Tally, measure: int) -> str:
        """A derivative knows nothing of what the paths did not do."""
        info, moments = self._run.manifest.measures[measure], tally.moments
        unusual = moments.nonzero[measure]
        if info.is_indicator or moments.least[measure] == moments.most[measure] == 1:
            unusual = min(unusual, round(moments.count * (1 - moments.mean[measure])))
        if self._run.manifest.is_random and unusual < min(FEW_CHANGES, moments.count / 4):
            where = f"all but {unusual:.0f} of the paths" if unusual else "every path"
            return f"cannot be trusted: `{info.name}` was the same on {where}. Run more paths"
        return ""

    def _carried(self) -> list[str]:
        return [name for name in self._carrier.manifest.sensitivities if name not in self._reasons]

    def _plan(self, paths: int) -> None:
        if self._carried() and not self._sensitivities:
            self._sensitivities = Sensitivities(self._carrier, (0.0,) * len(self._run.manifest.measures))
            if self._carrier.manifest.has_score:
                sampler = Sampler(self._carrier, (self._sensitivities,))
                tally = sampler.added(None, sampler.sample(range(min(paths, BASELINE_PATHS))))
                baseline = tally.moments.mean[: len(self._sensitivities.baseline)]
                self._sensitivities = Sensitivities(self._carrier, tuple(baseline.tolist()))
        if not self._carried():
            self._sensitivities = None
        if unplanned := [name for name in self._reasons if name not in self._differences]:
            run = tightened(self._run)
            for name in unplanned:
                self._differences[name] = plan_differences(run, self._parameters[name], paths, self._rooms[name])

    def _object(self, sampler: Sampler, tally: Tally) -> bool:
        """Hand over to differences each parameter that the samples speak against. True if there was one."""
        if not self._sensitivities:
            return False
        moments = sampler.moments_of(self._sensitivities, tally)
        objections = {
            name: why
            for name in self._carried()
            if (why := self._sensitivities.objection(name, moments, tally.moments))
        }
        self._reasons |= objections
        return bool(objections)


def _differentiable(run: Prepared, given: Any) -> dict[str, ParameterInfo]:
    manifest = run.manifest
    known = {each.name: (each, value) for each, value in zip(manifest.parameters, run.parameters, strict=True)}
    names, chosen = Names([*known, *manifest.structural]), {}
    for item in listed(given):
        if tight(item) in manifest.inputs and tight(item) not in known:
            raise UsageError(f"--gradient: the input `{item}` varies in time. Scale it by a parameter, and use that.")
        for name in names.members(item, "parameter"):
            if name in manifest.structural:
                raise UsageError(
                    f"--gradient: `{name}` sets a shape, an index, a range or a first mode, so it has no derivative."
                )
            chosen[name], value = known[name]
            if chosen[name].random and value != value:
                raise UsageError(f"--gradient: `{name}` is random. Use a parameter of its distribution.")
    return chosen


def _declared(derivative: Derivative, measure: MeasureInfo, parameter: ParameterInfo) -> Derivative:
    above, below = ("K" if unit.text == "degC" else unit.text for unit in (measure.unit, parameter.unit))
    unit = f"{above or 1}/{below if below.isalpha() else f'({below})'}" if below else above
    step = derivative.step and derivative.step / parameter.unit.scale
    return replace(derivative.converted(measure.unit.scale / parameter.unit.scale), unit=unit, step=step)
