"""A trust-region method on the unit box, for an objective with constraints.

Each step minimises a quadratic model of the objective plus a multiple of the violations. Sensitivities from earlier
points stay in the model as cuts, so a kink such as that of a maximum is seen from both sides.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from hybridlang.errors import PathError
from hybridlang.optimisation.sampling import Sample
from hybridlang.records.columns import Floats

_FIRST_CURVATURE = 0.1
_LARGEST_PENALTY = 1e5


@dataclass(frozen=True)
class Visit:
    """`values` are the objective and then the constraints, which hold at or below zero."""

    point: Floats
    values: Floats
    gradients: Floats


@dataclass(frozen=True)
class Outcome:
    point: Floats
    objective: float
    violation: float
    """The largest, as a share of that constraint's change over the box."""
    converged: bool
    iterations: int
    is_flat: bool
    meets_failures: bool = False
    """Its last steps ran into failing paths, or into a requirement with no slope."""


def descend(
    sample: Sample, start: Floats, equalities: NDArray[np.bool_], report: Callable[[int, float], None]
) -> Outcome:
    centre = Visit(start, sample.functions(start), sample.gradients(start, 1))
    sizes = np.abs(centre.gradients).max(axis=1, initial=0)
    scales = np.where(sizes > 0, sizes, np.maximum(np.abs(centre.values), 1e-300) + (centre.values == 0))
    # An equality is two inequalities.
    rows = np.concatenate([np.arange(len(scales)), 1 + np.flatnonzero(equalities)])
    signs = np.where(np.arange(len(rows)) < len(scales), 1.0, -1.0)
    curvature, cuts = _FIRST_CURVATURE * np.eye(len(start)), list[Visit]()
    radius, penalty, settled = 0.1, 10.0, np.inf
    last_failure = -np.inf
    most_iterations = 400 + 40 * len(start)

    def scaled(visit: Visit) -> Visit:
        factors = signs / scales[rows]
        return Visit(visit.point, visit.values[rows] * factors, visit.gradients[rows] * factors[:, None])

    def merit(values: Floats) -> float:
        return float(values[0] + penalty * np.maximum(values[1:], 0).sum())

    centre = scaled(centre)
    for iteration in range(1, most_iterations + 1):
        objective, violation = float(centre.values[0] * scales[0]), float(centre.values[1:].max(initial=0))
        report(iteration, objective)
        smallest, slack, negligible = (3e-4, 1e-4, 1e-4) if sample.is_rough else (1e-8, 1e-8, 1e-8)
        step, model, multipliers = _best_step(centre, cuts, curvature, radius, penalty)
        gain = merit(centre.values) - model
        if gain <= 1e-4 * negligible or radius < smallest:
            if violation > slack and penalty < _LARGEST_PENALTY:
                penalty *= 10
            elif merit(centre.values) > settled - negligible:
                is_flat = not sizes[0] and np.array_equal(centre.point, start)
                return Outcome(
                    centre.point, objective, violation, True, iteration, is_flat, iteration - last_failure < 10
                )
            else:
                # What was learnt of the curvature may be what holds it back, so it stops only if a fresh start does.
                settled = merit(centre.values)
            curvature, radius = _FIRST_CURVATURE * np.eye(len(start)), 0.03
            continue
        point, length = np.clip(centre.point + step, 0, 1), float(np.abs(step).max())
        try:
            trial = scaled(Visit(point, sample.functions(point), np.zeros((len(scales), len(point)))))
            ratio = (merit(centre.values) - merit(trial.values)) / gain
            if ratio > 0.05 or not sample.is_noisy:
                trial = Visit(
                    point, trial.values, scaled(Visit(point, scales, sample.gradients(point, length))).gradients
                )
        except PathError:
            ratio = np.nan
        if not np.isfinite(ratio) or not np.isfinite(trial.gradients).all():
            radius, last_failure = length / 4, iteration
            continue
        is_sloped = centre.gradients.any(axis=1) | trial.gradients.any(axis=1)
        if ((trial.values > np.maximum(centre.values, 0)) & ~is_sloped)[1:].any():
            last_failure = iteration
        cuts = [] if sample.is_noisy else [*cuts[-20 - 3 * len(start) :], centre if ratio > 0.05 else trial]
        turn, rise = multipliers @ (trial.gradients - centre.gradients), multipliers @ (trial.values - centre.values)
        # Along a parabola the mean of the two slopes gives the rise. Across a kink it does not.
        is_smooth = (
            abs(rise - multipliers @ centre.gradients @ step - turn @ step / 2) <= 0.1 * abs(turn @ step) + 1e-14
        )
        if (ratio > 0.05 and length > 0.02) if sample.is_noisy else is_smooth:
            curvature = _updated(curvature, step, turn)
        if ratio > 0.05:
            centre, radius = trial, min(max(radius, 2 * length), 0.5) if ratio > 0.5 else radius
        elif cuts and merit(_lowered(trial, centre) + trial.gradients @ step) > merit(centre.values) - 0.5 * gain:
            radius *= 0.7 if sample.is_rough else 0.9
        else:
            radius = 0.3 * length
    return Outcome(centre.point, objective, violation, False, most_iterations, False)


def _lowered(cut: Visit, centre: Visit) -> Floats:
    """A cut's height at the centre, lowered so as never to pass above it where the functions are not convex."""
    distance = centre.point - cut.point
    gap = np.abs(centre.values - cut.values - cut.gradients @ distance)
    return np.array(centre.values - np.maximum(gap, 0.01 * distance @ distance))


def _best_step(
    centre: Visit, cuts: list[Visit], curvature: Floats, radius: float, penalty: float
) -> tuple[Floats, float, Floats]:
    """The step, the model's merit there, and each function's multiplier. All is divided by the radius, so that the
    quadratic program is as well scaled at the end as at the start."""
    size, count = len(centre.point), len(centre.values)
    base = np.concatenate([[centre.values[0]], np.zeros(count - 1)])
    heights = [centre.values, *(_lowered(cut, centre) for cut in cuts)]
    slopes = [each.gradients for each in (centre, *cuts)]
    floor = np.concatenate([(each - base) / radius for each in heights])
    matrix = np.hstack([-np.vstack(slopes), np.tile(np.eye(count), (len(heights), 1))])
    # A violation that no step can remove is a constant, which would swamp the rest.
    least = np.concatenate([[0], np.maximum(centre.values[1:] / radius - np.abs(centre.gradients[1:]).sum(axis=1), 0)])
    floor -= np.tile(least, len(heights))
    weights = np.concatenate([[1], np.full(count - 1, penalty)]) / np.sqrt(penalty if count > 1 else 1)
    bent = radius * curvature * weights[0]

    def cost(unknowns: Floats) -> tuple[float, Floats]:
        pull = bent @ unknowns[:size]
        return float(0.5 * unknowns[:size] @ pull + weights @ unknowns[size:]), np.concatenate([pull, weights])

    bounds = [(max(-1, -each / radius), min(1, (1 - each) / radius)) for each in centre.point]
    found = minimize(
        cost,
        np.concatenate([np.zeros(size), np.maximum(floor[:count], 0)]),
        jac=True,
        method="SLSQP",
        bounds=bounds + [(None, None)] + [(-each, None) for each in least[1:]],
        constraints={"type": "ineq", "fun": lambda unknowns: matrix @ unknowns - floor, "jac": lambda _: matrix},
        options={"ftol": 1e-13, "maxiter": 200},
    )
    step = radius * found.x[:size]
    reached = np.max([height + slope @ step for height, slope in zip(heights, slopes, strict=True)], axis=0)
    model = reached[0] + penalty * np.maximum(reached[1:], 0).sum() + 0.5 * step @ curvature @ step
    return step, float(model), found.multipliers.reshape(-1, count).sum(axis=0) / weights[0]


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """BFGS with Powell's damping, which keeps the matrix positive."""
    pull = curvature @ step
    expected, seen = step @ pull, step @ change
    if not expected > 0:
        return curvature
    share = 1 if seen >= 0.2 * expected else 0.8 * expected / (expected - seen)
    change = share * change + (1 - share) * pull
    return np.array(curvature - np.outer(pull, pull) / expected + np.outer(change, change) / (step @ change))
