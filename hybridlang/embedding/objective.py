"""A measure as a function of parameters, in the form that `scipy.optimize` takes."""

import secrets
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hybridlang.errors import UsageError
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.result import Estimate
from hybridlang.records.columns import Floats

Objective = Callable[[ArrayLike], tuple[float, Floats]]


def objective(
    estimate: Callable[..., Estimate], measure: str, names: Sequence[str], options: EstimateOptions
) -> Objective:
    """Every call uses the same random numbers and the same step, so the function is as smooth as the model allows."""
    seed = options.get("seed")
    fixed: EstimateOptions = {
        **options,
        "seed": secrets.randbits(32) if seed is None else seed,
        "gradient": list(names),
    }

    def evaluate(point: ArrayLike) -> tuple[float, Floats]:
        values = np.ravel(point).tolist()
        if len(values) != len(names):
            raise UsageError(f"this function takes {len(names)} values, for {', '.join(names)}")
        own: EstimateOptions = {
            **fixed,
            "params": {**(options.get("params") or {}), **dict(zip(names, values, strict=True))},
        }
        result = estimate(**own)
        fixed["step"] = fixed.get("step") or result.provenance.get("step")
        return result[measure].mean, np.array([result[measure].gradient[name].mean for name in names])

    return evaluate
