"""Choosing the steps of differences from trial paths: small enough for little bias, and no smaller."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridc.manifest import ParameterInfo
from hybridlang.errors import PathError
from hybridlang.estimation.differences import CLEAR, Differences, ShiftError, quotients, shifted, solver_error
from hybridlang.estimation.moments import Moments
from hybridlang.results.columns import Floats
from hybridlang.running.prepared import Prepared

SMOOTH_STEP = 2.0**-12
TIGHT_RTOL = 1e-11
MOST_HALVINGS = 30
ENOUGH_CHANGES = 200
MOST_TRIAL_VALUES = 2**17


@dataclass(frozen=True)
class Room:
    """The nearest shifts, down and up, at which the model is known to fail."""

    down: float = math.inf
    up: float = math.inf

    def without(self, shift: float) -> "Room":
        return Room(self.down, min(self.up, shift)) if shift > 0 else Room(min(self.down, -shift), self.up)

    def stencil(self, step: float) -> tuple[int, float]:
        """Both sides, unless that takes a much smaller step than one side does."""
        narrow, wide = sorted((self.down, self.up))
        while 2 * step >= wide:
            step /= 2
        for shorter in (step, step / 2, step / 4):
            if 2 * shorter < narrow:
                return 0, shorter
        return 1 if self.up > self.down else -1, step


def tightened(run: Prepared) -> Prepared:
    """A deterministic model is differenced with a small step, which needs an accurate solution."""
    if run.manifest.is_random or run.has_fixed_step or run.rtol <= TIGHT_RTOL:
        return run
    for rtol in (TIGHT_RTOL, math.sqrt(TIGHT_RTOL * run.rtol)):
        tight = replace(run, rtol=rtol, atol=run.atol * rtol / run.rtol)
        try:
            tight.results(0, 1)
        except PathError:
            continue
        return tight
    return run


def plan_differences(run: Prepared, parameter: ParameterInfo, paths: int, room: Room) -> Differences:
    """`paths` is how many the estimate itself will have."""
    value = run.constants[0][parameter.name]
    measures = len(run.manifest.measures)
    trials = min(max(min(paths // 20, MOST_TRIAL_VALUES // measures), 1000), paths)
    at = shifted(run, parameter.name, value, lambda each: each.results(run.first_path, trials).T)
    share = min(1.3 * paths**-0.2, 0.2) if run.manifest.is_random else max(SMOOTH_STEP, solver_error(run, 1) ** 0.4)
    # A power of two, so that every shift is exact.
    largest = 2.0 ** math.floor(math.log2(share * (abs(value) or parameter.unit.scale)) + 0.25)
    while True:
        try:
            side, step = room.stencil(largest)
            return Differences(run, parameter.name, value, _stencils(_Trial(run, at, paths), side, step))
        except ShiftError as error:
            room = room.without(error.args[1])
            if max(room.down, room.up) < largest * 2.0**-MOST_HALVINGS:
                raise


@dataclass(frozen=True)
class _Trial:
    run: Prepared
    at: Callable[[float], Floats]
    paths: int

    def is_too_long(self, measure: int, side: int, step: float) -> bool:
        def own(shift: float) -> Floats:
            return self.at(shift)[measure : measure + 1]

        found = Moments.of(quotients(own, side, step)[:, 0])
        noise = found.stderr if self.run.manifest.is_random else np.zeros(3)
        changes = found.nonzero.max() * self.paths / found.count
        if self.run.manifest.is_random and changes < min(ENOUGH_CHANGES, self.paths / 10):
            return False
        harmless = max(noise[0] * math.sqrt(found.count / self.paths) / 2, solver_error(self.run, own(0).mean()) / step)
        if np.any(np.abs(found.mean[1:]) > np.maximum(CLEAR * noise[1:], harmless)):
            return True
        return self.run.manifest.is_random and self._moves_too_far(own, side, step)

    def _moves_too_far(self, own: Callable[[float], Floats], side: int, step: float) -> bool:
        """A bias too small for the trial paths to show is kept small by moving the measure little for its spread."""
        shifts = [sign * step for sign in ([side] if side else [-1, 1])]
        moves = Moments.of(np.vstack([own(times * shift) - own(0) for times in (1, 2) for shift in shifts]))
        if not np.any(np.abs(moves.mean) > CLEAR * moves.stderr) or not moves.squares.any():
            return False
        spread = float(own(0).var())
        near = slice(len(shifts))
        if spread:
            distance = (moves.squares[near] / moves.count + moves.mean[near] ** 2).mean() / spread
        else:
            # Only a rate or a weight that starts from zero makes some paths change and not the others.
            distance = moves.nonzero[near].mean() / moves.count if moves.nonzero[0] < moves.count else float(side != 0)
        return bool(distance > min(3 * self.paths**-0.2, 0.5) / (3 if side else 1))


def _stencils(trial: _Trial, side: int, largest: float) -> tuple[tuple[int, float], ...]:
    steps = [largest * 2.0**-halvings for halvings in range(MOST_HALVINGS)]
    return tuple(
        (side, next((step for step in steps if not trial.is_too_long(measure, side, step)), steps[-1]))
        for measure in range(len(trial.run.manifest.measures))
    )
