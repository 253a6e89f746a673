"""Choosing the steps of differences from trial paths: small enough for little bias, and no smaller."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hybridc.manifest import ParameterInfo
from hybridlang.errors import PathError
from hybridlang.estimation.differences import CLEAR, Differences, ShiftError, quotients, shifted, solver_error
from hybridlang.estimation.moments import Moments
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared

SMOOTH_STEP = 2.0**-12
TIGHT_RTOL = 1e-11
MOST_HALVINGS = 30
GROWTH = 8
FAR_UNITS = 4096
ENOUGH_CHANGES = 200
MOST_TRIAL_VALUES = 2**17

Outcome = TypeVar("Outcome")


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
    value, unit, measures = run.constants[0][parameter.name], parameter.unit.scale, len(run.manifest.measures)
    trials = min(max(min(paths // 20, MOST_TRIAL_VALUES // measures), 1000), paths)
    at = shifted(run, parameter.name, value, lambda each: each.results(run.first_path, trials).T)
    trial = _Trial(run, at, paths, room)
    if not run.manifest.is_random:
        usual = widest = max(SMOOTH_STEP, solver_error(run, 1) ** 0.4) * (abs(value) or unit)
    else:
        # A value at or near zero says nothing of how far the parameter must move before paths respond.
        share = min(1.3 * paths**-0.2, 0.2)
        usual = share * abs(value) or trial.grown(unit / GROWTH**10, share * unit, lambda *_: True)
        widest = trial.grown(usual, share * unit * (1 if value else FAR_UNITS), trial.changes_few)
    stencils = tuple(trial.choose(measure, usual, widest) for measure in range(measures))
    return Differences(run, parameter.name, value, stencils)


@dataclass
class _Trial:
    run: Prepared
    at: Callable[[float], Floats]
    paths: int
    room: Room

    def grown(self, step: float, limit: float, wants_more: Callable[[int, int, float], bool]) -> float:
        """From below, and only until some measure has moved far: a rate made far too large would never finish."""
        measures = range(len(self.run.manifest.measures))

        def goes_on(side: int, own: float) -> bool:
            wanted = any(wants_more(measure, side, own) for measure in measures)
            return wanted and not any(self._moves_too_far(measure, side, own) for measure in measures)

        while 2 * step < limit and self._within_room(step, goes_on):
            step = min(max(GROWTH * step, limit / GROWTH**12), limit)
        return step

    def choose(self, measure: int, usual: float, widest: float) -> tuple[int, float]:
        def longest_sound(side: int, first: float) -> tuple[int, float]:
            steps = [first * 2.0**-halvings for halvings in range(MOST_HALVINGS)]
            return side, next((step for step in steps if not self._is_too_long(measure, side, step)), steps[-1])

        stencil = self._within_room(usual, longest_sound)
        if widest > usual and self.changes_few(measure, *stencil):
            wider = self._within_room(widest, longest_sound)
            return stencil if self.changes_few(measure, *wider) else wider
        return stencil

    def changes_few(self, measure: int, side: int, step: float) -> bool:
        found = self._quotients(measure, side, step)
        expected = float(found.nonzero.max()) * self.paths / found.count
        return self.run.manifest.is_random and expected < min(ENOUGH_CHANGES, self.paths / 10)

    def _within_room(self, step: float, attempt: Callable[[int, float], Outcome]) -> Outcome:
        while True:
            try:
                # A power of two, so that every shift is exact.
                return attempt(*self.room.stencil(2.0 ** math.floor(math.log2(step) + 0.25)))
            except ShiftError as error:
                self.room = self.room.without(error.args[1])
                if max(self.room.down, self.room.up) < step * 2.0**-MOST_HALVINGS:
                    raise

    def _quotients(self, measure: int, side: int, step: float) -> Moments:
        return Moments.of(quotients(lambda shift: self.at(shift)[measure], side, step))

    def _is_too_long(self, measure: int, side: int, step: float) -> bool:
        if self.changes_few(measure, side, step):
            return False
        found, is_random = self._quotients(measure, side, step), self.run.manifest.is_random
        noise = found.stderr if is_random else np.zeros(3)
        sampling = noise[0] * math.sqrt(found.count / self.paths)
        harmless = max(sampling / 2, solver_error(self.run, self.at(0)[measure].mean()) / step)
        is_biased = np.any(np.abs(found.mean[1:]) > np.maximum(CLEAR * noise[1:], harmless))
        return bool(is_biased) or (is_random and self._moves_too_far(measure, side, step))

    def _moves_too_far(self, measure: int, side: int, step: float) -> bool:
        """A bias too small for the trial paths to show is kept small by moving the measure little for its spread."""
        shifts, middle = [sign * step for sign in ([side] if side else [-1, 1])], self.at(0)[measure]
        moves = Moments.of(np.array([self.at(times * shift)[measure] - middle for times in (1, 2) for shift in shifts]))
        if not np.any(np.abs(moves.mean) > CLEAR * moves.stderr):
            return False
        near = slice(len(shifts))
        if middle.min() < middle.max():
            distance = (moves.squares[near] / moves.count + moves.mean[near] ** 2).mean() / middle.var()
        elif np.any(moves.nonzero[near] < moves.count):
            # With no spread to go by, as at a rate of zero, the share of paths that change stands in.
            distance = moves.nonzero[near].mean() / moves.count
        else:
            return bool(side and moves.squares.any() and self._is_stepwise(measure, side, step))
        return bool(distance > min(3 * self.paths**-0.2, 0.5) / (3 if side else 1))

    def _is_stepwise(self, measure: int, side: int, step: float) -> bool:
        """Whether some paths stay as they are under a much shorter step. A smooth measure always changes."""
        return bool(np.any(self.at(side * step / GROWTH**3)[measure] == self.at(0)[measure]))
