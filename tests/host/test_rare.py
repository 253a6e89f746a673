"""Splitting, against probabilities that are known exactly."""

import math

import numpy as np
import pytest
from known import model
from scipy import stats
from scipy.linalg import expm

import hybridlang

WALK = "param level = 5; state x = 0; noise W; d(x) = d(W); measure hit = {}; defaults until = 1, step = 0.05"
UNITS = """
  discrete down = 0
  at rate 0.001*(3 - down) { down := down + 1 }
  at rate down { down := down - 1 }
  measure hit = 1 - always(down < 3); defaults until = 10
"""
MODES = """
  mode A {}; mode B {}; mode C {}; mode D {}
  A -> B at rate 0.003; B -> C at rate 0.002; C -> D at rate 0.001; B -> A at rate 1; C -> B at rate 2
  measure hit = ever(self is D); defaults until = 10
"""
ALL_DOWN = expm(10 * np.array([[-0.003, 0.003, 0, 0], [1, -1.002, 0.002, 0], [0, 2, -2.001, 0.001], [0, 0, 0, 0]]))[
    0, 3
]
CASES = {
    "a barrier": (WALK.format("ever(x >= level)"), 2 * stats.norm.sf(5)),
    "a maximum": (WALK.format("maximum(x) > level"), 2 * stats.norm.sf(5)),
    "an end": (WALK.format("final(x < -level)"), stats.norm.sf(5)),
    "either of two, in unlike units": (
        "state y = 0; noise V; d(y) = 100*d(V)\n" + WALK.format("ever(x > 5.5 or y > 500)"),
        2 * stats.norm.sf(5) + 2 * stats.norm.sf(5.5),
    ),
    "a value on the way": (WALK.format("value_at(x, 0.25) > 2.5"), stats.norm.sf(5)),
    "an early passage": (WALK.format("first_time(x > 3) < 0.36"), 2 * stats.norm.sf(5)),
    "repairs": (UNITS, ALL_DOWN),
    "modes": (MODES, ALL_DOWN),
    "a parameter": ("param z = Normal(0, 1); measure hit = z > 6; defaults until = 1", stats.norm.sf(6)),
    "a timer": (
        "mode A {}; mode B {}; A -> B after Weibull(3, 1000); measure hit = ever(self is B); defaults until = 1",
        1e-9,
    ),
    "a start and noise": (
        "state x = Normal(0, 1); noise W; d(x) = d(W); measure hit = final(x > 7); defaults until = 1, step = 0.1",
        stats.norm.sf(7 / math.sqrt(2)),
    ),
    "shocks": (
        "discrete x = 0; at rate 2 { x := x + Exponential(1) }; measure hit = ever(x > 25); defaults until = 1",
        sum(stats.poisson.pmf(n, 2) * stats.gamma.sf(25, n) for n in range(1, 60)),
    ),
}


@pytest.mark.parametrize(("body", "truth"), CASES.values(), ids=CASES)
def test_the_probability_is_found_and_a_path_reaches_the_event(body, truth):
    result = model(body).estimate(rare="hit", precision="20%", seed=1)
    assert result["hit"].mean == pytest.approx(truth, abs=4 * result["hit"].stderr)
    assert result["hit"].stderr < 0.11 * truth * 1.4
    assert result.witness().measures["hit"][0] == [1]


def test_intervals_cover_the_truth_and_threads_change_nothing():
    walk, options = model(CASES["a barrier"][0]), {"rare": "hit", "params": {"level": 3.5}, "step": 0.25}
    found = [walk.estimate(seed=seed, **options)["hit"] for seed in range(40)]
    assert sum(each.low < 2 * stats.norm.sf(3.5) < each.high for each in found) >= 34
    assert walk.estimate(seed=0, threads=1, **options)["hit"] == found[0]


def test_an_importance_of_the_users():
    result = model(UNITS).estimate(rare="hit", importance="down^2", seed=1, precision="20%")
    assert result["hit"].mean == pytest.approx(ALL_DOWN, rel=0.2)
    with pytest.raises(hybridlang.ModelError, match="dwon"):
        model(UNITS).estimate(rare="hit", importance="dwon")


def test_what_cannot_be_estimated_is_refused(monkeypatch):
    monkeypatch.setattr("hybridlang.estimation.rare.LEVEL_BUDGET", 10**5)
    never = model("param z = Uniform(0, 1); measure hit = z > 2; measure size = z; defaults until = 1")
    with pytest.raises(hybridlang.HybridError, match="may be impossible"):
        never.estimate(rare="hit", seed=1)
    with pytest.raises(hybridlang.UsageError, match="not the probability"):
        never.estimate(rare="size")
