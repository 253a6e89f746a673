"""A trust-region method on the unit box, for an objective with constraints.

Each step minimises a quadratic model of the objective plus a multiple of the violations. Tangents from nearby earlier
points stay in the model as cuts, so a kink such as that of a maximum is seen from both sides.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from hybridlang.errors import PathError
from hybridlang.optimisation.sampling import Sample
from hybridlang.results.columns import Floats

MOST_ITERATIONS = 400
_MOST_CUTS = 12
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


def descend(sample: Sample, start: Floats, equalities: NDArray[np.bool_], report: Callable[[int, float], None]) -> Outcome:
    centre = Visit(start, sample.functions(start), sample.gradients(start))
    sizes = np.abs(centre.gradients).max(axis=1, initial=0)
    scales = np.where(sizes > 0, sizes, np.maximum(np.abs(centre.values), 1e-300) + (centre.values == 0))
    # An equality is two inequalities.
    rows = np.concatenate([np.arange(len(scales)), 1 + np.flatnonzero(equalities)])
    signs = np.where(np.arange(len(rows)) < len(scales), 1.0, -1.0)
    curvature, cuts = np.eye(len(start)), list[Visit]()
    radius, penalty = 0.1, 10.0

    def scaled(visit: Visit) -> Visit:
        factors = signs / scales[rows]
        return Visit(visit.point, visit.values[rows] * factors, visit.gradients[rows] * factors[:, None])

    def merit(values: Floats) -> float:
        own = values[rows] * signs / scales[rows]
        return float(own[0] + penalty * np.maximum(own[1:], 0).sum())

    for iteration in range(1, MOST_ITERATIONS + 1):
        report(iteration, float(centre.values[0]))
        smallest, slack = (3e-4, 1e-4) if sample.is_rough else (1e-8, 1e-8)
        violation = float(scaled(centre).values[1:].max(initial=0))
        near = [scaled(each) for each in cuts if np.abs(each.point - centre.point).max() <= 2.5 * radius]
        step, model, multipliers = _best_step(scaled(centre), near, curvature, radius, penalty)
        gain = merit(centre.values) - model
        if gain <= 1e-13 or radius < smallest:
            if violation <= slack or penalty >= _LARGEST_PENALTY:
                return Outcome(centre.point, float(centre.values[0]), violation, True, iteration, not sizes[0] and iteration == 1)
            penalty, radius, cuts = 10 * penalty, max(radius, 0.03), []
            continue
        point, length = np.clip(centre.point + step, 0, 1), float(np.abs(step).max())
        try:
            values = sample.functions(point)
            ratio = (merit(centre.values) - merit(values)) / gain
            trial = Visit(point, values, sample.gradients(point) if ratio > 0.05 or not sample.is_rough else centre.gradients)
        except PathError:
            radius = length / 4
            continue
        if not np.isfinite(trial.gradients).all() or not np.isfinite(ratio):
            radius = length / 4
            continue
        if not sample.is_rough:
            cuts = [*cuts[-_MOST_CUTS:], centre if ratio > 0.05 else trial]
        if ratio > 0.05:
            if not sample.is_rough or length > 0.02:
                curvature = _updated(curvature, step, multipliers @ (scaled(trial).gradients - scaled(centre).gradients))
            centre = trial
        radius = min(max(radius, 2 * length), 0.5) if ratio > 0.5 else radius if ratio > 0.05 else length * (0.3 if sample.is_rough else 0.6)
    return Outcome(centre.point, float(centre.values[0]), violation, False, MOST_ITERATIONS, False)


def _best_step(centre: Visit, cuts: list[Visit], curvature: Floats, radius: float, penalty: float) -> tuple[Floats, float, Floats]:
    """The step, the model's merit there, and each function's multiplier. All is divided by the radius, so that the
    quadratic program is as well scaled at the end as at the start."""
    size, count = len(centre.point), len(centre.values)
    base = np.concatenate([[centre.values[0]], np.zeros(count - 1)])
    heights, slopes = [centre.values], [centre.gradients]
    for cut in cuts:
        distance = centre.point - cut.point
        # Lowered so as never to pass above the centre, where the functions are not convex.
        gap = np.abs(centre.values - cut.values - cut.gradients @ distance)
        heights.append(centre.values - np.maximum(gap, 0.1 * distance @ distance))
        slopes.append(cut.gradients)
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
