"""Gradients from differences between runs that share their random numbers."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hybridc.diagnostics import HybridError
from hybridlang.errors import PathError
from hybridlang.estimation.intervals import student
from hybridlang.estimation.moments import Moments
from hybridlang.estimation.result import Derivative
from hybridlang.estimation.sampler import Results
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared

FEW_CHANGES = 30
UNSEEN = 3.7
"""Something that n paths never did may still happen to this many in n."""
CLEAR = 3.5
"""Standard errors beyond which an effect is taken to be real."""


class ShiftError(HybridError):
    """A path failed because a parameter was moved. The arguments are its name, the shift, and the path's error."""

    def __str__(self) -> str:
        name, _, cause = self.args
        return f"{cause}\nnote: this happened when `{name}` was moved to find a gradient by differences"


@dataclass(frozen=True, eq=False)
class Differences:
    """For each measure: the slope, the bias that extrapolation took out of it, and half the kink in the function."""

    run: Prepared = field(repr=False)
    name: str
    value: float
    stencils: tuple[tuple[int, float], ...]
    """For each measure, the side (0 for both) and the step."""

    @property
    def width(self) -> int:
        return 3 * len(self.stencils)

    def columns(self, results: Results) -> Floats:
        at = shifted(self.run, self.name, self.value, results)
        found = {stencil: quotients(at, *stencil) for stencil in set(self.stencils)}
        return np.vstack([found[stencil][:, measure] for measure, stencil in enumerate(self.stencils)])

    def has_changes(self, measure: int, moments: Moments) -> bool:
        return bool(moments.nonzero[3 * measure] >= min(FEW_CHANGES, moments.count))

    def derivative(self, measure: int, moments: Moments, size: float, spread: float) -> tuple[Derivative, str]:
        """With a doubt about it, if there is one. `size` and `spread` are the measure's own mean and range."""
        side, step = self.stencils[measure]
        is_random = self.run.manifest.is_random
        slope, bias, kink = (student(moments, 3 * measure + column, is_random) for column in range(3))
        floor = solver_error(self.run, size) / step
        corner = abs(kink.mean) if abs(kink.mean) > CLEAR * kink.stderr + floor else 0.0
        reach = math.hypot(slope.half_width, bias.mean) + corner + floor
        changes, doubt = moments.nonzero[3 * measure], ""
        if is_random and not self.has_changes(measure, moments):
            reach += 2 * UNSEEN * spread / (moments.count * step * (1 if side else 2))
            doubt = f"rests on only {changes:.0f} paths that changed" if changes else ""
        elif corner > max(slope.half_width, 0.01 * abs(slope.mean)):
            doubt = "may not exist: the slopes on the two sides differ"
        elif abs(bias.mean) > max(CLEAR * bias.stderr + floor, slope.half_width, 0.1 * abs(slope.mean)):
            doubt = "may not exist: the slope changes with the step"
        estimator = f"{'one-sided' if side else 'central'} differences"
        ends = (slope.mean - reach, slope.mean + reach)
        return Derivative(slope.mean, slope.stderr, *ends, estimator=estimator, step=step), doubt


def shifted(run: Prepared, name: str, value: float, results: Results) -> Callable[[float], Floats]:
    """Gives (result, path) with the parameter moved by a shift."""

    @functools.lru_cache(maxsize=32)
    def at(shift: float) -> Floats:
        try:
            return results(run.with_parameters({name: value + shift}) if shift else run)
        except PathError as error:
            raise (ShiftError(name, shift, str(error)) if shift else error) from None

    return at


def quotients(at: Callable[[float], Floats], side: int, step: float) -> Floats:
    """(3, measure, path), by Richardson's extrapolation from one step and two."""
    if side:
        near, far = ((at(shift) - at(0)) / shift for shift in (side * step, 2 * side * step))
        return np.array([2 * near - far, far - near, np.zeros_like(near)])
    near, far = ((at(shift) - at(-shift)) / (2 * shift) for shift in (step, 2 * step))
    near_bend, far_bend = ((at(shift) - at(0) + (at(-shift) - at(0))) / shift for shift in (step, 2 * step))
    bias = (far - near) / 3
    return np.array([near - bias, bias, near_bend - far_bend / 2])


def solver_error(run: Prepared, size: float) -> float:
    """How much of a measure may be the solver's doing, and not change smoothly with a parameter."""
    if run.has_fixed_step or not run.manifest.has_flow:
        return 1e-13 * abs(size)
    return 2 * (run.rtol * abs(size) + min(run.atol, abs(size)))
