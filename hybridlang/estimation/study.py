"""An estimate or a sweep of them, from the caller's options."""

import itertools
import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from hybridlang.errors import PathError, UsageError
from hybridlang.estimation.axes import Axis
from hybridlang.estimation.checkpoints import SteppingFound
from hybridlang.estimation.estimating import Estimation
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.rare import RareEstimation
from hybridlang.estimation.result import Estimate
from hybridlang.estimation.session import Session, open_session
from hybridlang.estimation.sweeps import Sweep
from hybridlang.running.options import RunOptions, listed
from hybridlang.running.parameters import tight
from hybridlang.running.prepared import Prepared
from hybridlang.running.preparing import FOR_ENSEMBLE

MOST_POINTS = 100_000

Prepare = Callable[[RunOptions], Prepared]


def study(prepare: Prepare, options: EstimateOptions, sweep: Mapping[str, Any] | None) -> Estimate | Sweep:
    if options.get("compare") and not sweep:
        raise UsageError("--compare needs --sweep")
    grid = _grid(sweep) if sweep is not None else {}
    with open_session(options) as session:
        if options.get("seed") is None:
            resumed = session.checkpoint.seed if session.checkpoint else None
            options = {**options, "seed": secrets.randbits(32) if resumed is None else resumed}
        if grid:
            return _swept(prepare, options, grid, session)
        run = prepare(cast(RunOptions, {**options, FOR_ENSEMBLE: not options.get("rare")}))
        estimation = _estimation(run, options)
        # Wrong options are refused above, before a file is written for them.
        if session.checkpoint:
            estimation = _estimation(session.checkpoint.claim(run, options, grid), options)
        session.progress.label = run.manifest.name
        estimate = estimation.carry_out(session)
        return session.checkpoint.marked(estimate) if session.checkpoint else estimate


def _estimation(run: Prepared, options: EstimateOptions, first: Prepared | None = None) -> Estimation | RareEstimation:
    if options.get("rare") or options.get("importance"):
        return RareEstimation(run, options)
    return Estimation(run, options, first)


def _grid(sweep: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(sweep, Mapping):
        raise UsageError("`sweep` takes a dictionary from parameters to their values")
    grid = {tight(name): listed(values) for name, values in sweep.items()}
    if not 0 < (count := math.prod(map(len, grid.values()))) <= MOST_POINTS:
        raise UsageError(f"a sweep has from 1 to {MOST_POINTS:,} points, but this one has {count:,}")
    return grid


def _swept(prepare: Prepare, options: EstimateOptions, grid: dict[str, list[Any]], session: Session) -> Sweep:
    checkpoint = session.checkpoint
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]

    def prepared(point: dict[str, Any], step: float | None = None) -> Prepared:
        given = options.get("params")
        own: EstimateOptions = {**options, "params": {**dict({} if given is None else given), **point}}
        run = prepare(own)
        # A resumed sweep may have a longer step than this version chooses, so the method must be judged at that step.
        if step and step > run.step > 0:
            own["step"] = step
            return prepare(own)
        return replace(run, step=step or run.step)

    def estimated(number: int, run: Prepared) -> Estimate:
        begun = checkpoint.at_point(number, run) if checkpoint else run
        return _estimation(begun, options, first if options.get("compare") else None).carry_out(session)

    first = prepared(points[0])
    axes = tuple(Axis.of(name, values, first.manifest) for name, values in grid.items())
    # Paths share their noise only if they share their step.
    step = min(prepared(point).step for point in points) if first.has_fixed_step else None
    first = replace(first, step=step or first.step)
    if checkpoint:
        first = checkpoint.claim(first, options, grid)
        step = step and first.step
    estimates = []
    for number, point in enumerate(points, 1):
        session.progress.label = f"{first.manifest.name}, point {number:,} of {len(points):,}"
        try:
            run = prepared(point, step)
            if options.get("compare") and _names(run) != _names(first):
                raise UsageError("--compare needs the same measures at every point of the sweep")
            try:
                estimates.append(estimated(number, run))
            except SteppingFound:
                estimates.append(estimated(number, run))
        except PathError as error:
            settings = " ".join(f"--set {name}={value}" for name, value in point.items())
            raise PathError(f"{error}\nnote: this point of the sweep is `{settings}`", error.path, error.time) from None
    return Sweep(axes, tuple(map(checkpoint.marked, estimates) if checkpoint else estimates))


def _names(run: Prepared) -> list[str]:
    return [each.name for each in run.manifest.measures]
