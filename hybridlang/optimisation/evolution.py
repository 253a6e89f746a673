"""A search that needs no slopes, for functions that are steps and for limits that only say yes or no.

It is the (1+1) evolution strategy of Arnold and Hansen (2012). Steps are drawn at random about the best point. Their
ellipsoid grows along those that succeed, and flattens against each limit that is hit, so it slides along the limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hybridlang.errors import PathError
from hybridlang.optimisation.sampling import Sample
from hybridlang.records.columns import Floats

MOST_DECISIONS = 30
_FIRST_REACH, _LONGEST_REACH = 0.05, 0.3
_WANTED_SUCCESS = 2 / 11
_MOST_RESTARTS = 4


@dataclass(frozen=True)
class Evolved:
    point: Floats
    objective: float
    trials: int
    converged: bool


def evolve(sample: Sample, start: Floats, report: Callable[[int, float], None]) -> Evolved:
    """The start counts as feasible, and no requirement is let fail by more than it does there."""
    generator = np.random.default_rng(0)
    found = _run(sample, start, generator, report)
    # An ellipsoid can collapse too early, so the search ends only when a fresh one gains next to nothing.
    for _ in range(_MOST_RESTARTS):
        before, found = found, _run(sample, found.point, generator, report)
        found = replace(found, trials=before.trials + found.trials)
        if before.objective - found.objective <= (3e-3 if sample.is_random else 1e-5) * abs(found.objective):
            break
    return found


def _run(
    sample: Sample, start: Floats, generator: np.random.Generator, report: Callable[[int, float], None]
) -> Evolved:
    size = len(start)
    point, values = start, sample.functions(start)
    objective, allowed = float(values[0]), np.maximum(values[1:], 0)
    shape, reach, success = np.eye(size), _FIRST_REACH, _WANTED_SUCCESS
    # The last limit is a path that fails.
    heading, normals = np.zeros(size), np.zeros((len(values), size))
    memory, learning, flattening = 2 / (size + 2), 2 / (size**2 + 6), 0.3 / (size + 2)
    shortest, most_trials = (5e-4, 400 * size) if sample.is_random else (1e-6, 1500 * size)
    for trial in range(1, most_trials + 1):
        report(trial, objective)
        if reach * np.linalg.norm(shape, 2) < shortest:
            return Evolved(point, objective, trial, True)
        step = shape @ generator.standard_normal(size)
        moved = np.clip(point + reach * step, 0, 1)
        found, broken = _judged(sample, moved, objective, allowed)
        if broken.any():
            normals[broken] += (step - normals[broken]) / (size + 2)
            for normal in normals[broken]:
                own = np.linalg.solve(shape, normal)
                shape -= flattening / broken.sum() * np.outer(normal, own) / (own @ own)
            continue
        success += ((found < objective) - success) / 12
        reach *= np.exp((success - _WANTED_SUCCESS) / (1 - _WANTED_SUCCESS) / (1 + size / 2))
        reach = min(reach, _LONGEST_REACH / np.linalg.norm(shape, 2))
        if found < objective:
            point, objective = moved, found
            heading = (1 - memory) * heading + np.sqrt(memory * (2 - memory)) * step
            own = np.linalg.solve(shape, heading)
            stretch = (np.sqrt(1 + learning * (own @ own) / (1 - learning)) - 1) / (own @ own)
            shape = np.sqrt(1 - learning) * (shape + stretch * np.outer(heading, own))
    return Evolved(point, objective, most_trials, False)


def _judged(sample: Sample, point: Floats, best: float, allowed: Floats) -> tuple[float, NDArray[np.bool_]]:
    """The objective, and which limits are broken."""
    if sample.known_objective(point) >= best:
        return best, np.zeros(len(allowed) + 1, bool)
    try:
        values = sample.functions(point)
    except PathError:
        return best, np.append(np.zeros(len(allowed), bool), True)
    return float(values[0]), np.append(values[1:] > allowed, not np.isfinite(values).all())
