import math

import numpy as np
import pytest
from scipy import stats

import hybridlang
from hybridlang.estimation.gradients import Gradients
from hybridlang.running.prepared import Prepared

pytestmark = pytest.mark.filterwarnings("ignore::hybridlang.HybridWarning")

DRAWN = ["centre", "chance", "pace"]


@pytest.fixture
def by_differences(monkeypatch):
    """Takes the fall-back whatever the compiler can do."""
    start = Gradients.__init__

    def started(self, run, names):
        start(self, run, names)
        self._reasons = dict.fromkeys(self._parameters, "the test asks for it")

    monkeypatch.setattr(Prepared, "with_sensitivities", lambda run, names: run)
    monkeypatch.setattr(Gradients, "__init__", started)


def assert_near(found, truth, width):
    assert abs(found.mean - truth) <= 2 * found.half_width + 1e-9
    assert found.half_width <= width


def test_derivatives_are_in_declared_units(store):
    result = store.estimate(until="6h", gradient=["supply", "capacity", "outside", "shares"])
    filled = {name: each.mean for name, each in result["filled"].gradient.items()}
    assert filled == pytest.approx({"supply": -2.25, "capacity": 0.5, "outside": 0, "shares[1]": -4.5, "shares[2]": -9})
    assert result["filled"].gradient["supply"].unit == "h/kW"
    assert result["warmest"].gradient["outside"].mean == pytest.approx(1)


def test_differences_of_a_deterministic_model(store, by_differences):
    gradient = store.estimate(until="6h", gradient=["supply", "shares[2]"])["filled"].gradient
    assert_near(gradient["supply"], -2.25, 1e-5)
    assert_near(gradient["shares[2]"], -9, 1e-4)
    assert (gradient["supply"].estimator, gradient["supply"].reason) == ("central differences", "the test asks for it")


def test_a_kink_is_reported_and_a_near_one_is_avoided(store, by_differences):
    at_kink = store.estimate(params={"capacity": 5}, gradient="supply")
    assert "may not exist" in at_kink.warnings[0]
    assert at_kink["stored"].gradient["supply"].low <= 0 < 2 <= at_kink["stored"].gradient["supply"].high
    assert_near(store.estimate(params={"capacity": 5.0001}, gradient="supply")["stored"].gradient["supply"], 2, 1e-3)


def test_an_infinite_slope_is_reported_and_spoils_no_other():
    model = hybridlang.loads(
        "model M { param a = 1; param b = 2*a; param q = 0; state x = 1; der(x) = sqrt(q) - b*x; measure m = final(x) }"
    )
    result = model.estimate(until=1, gradient="a,q")
    assert_near(result["m"].gradient["a"], -2 * math.exp(-2), 1e-5)
    assert result.warnings == ("the derivative of `m` by `q` may not exist: the slope changes with the step.",)


def test_gradients_through_draws_rates_and_indicators(draws):
    result = draws.estimate(paths=100_000, seed=1, gradient=DRAWN)
    assert_near(result["value"].gradient["centre"], 1, 0.02)
    assert_near(result["positive"].gradient["centre"], stats.norm.pdf(0.5), 0.02)
    assert_near(result["rare"].gradient["chance"], 1, 0.25)
    assert_near(result["arrivals"].gradient["pace"], 1, 0.03)
    assert_near(result["value"].gradient["pace"], 0, 0.02)


def test_a_rate_or_a_chance_of_zero_still_has_a_gradient(draws):
    result = draws.estimate(paths=100_000, seed=1, gradient=DRAWN, params={"pace": 0, "chance": 0})
    for found in (result["arrivals"].gradient["pace"], result["rare"].gradient["chance"]):
        assert_near(found, 1, 0.15)
        assert found.estimator == "one-sided differences"
        assert found.reason


def test_a_rate_of_zero_is_raised_no_further_than_the_horizon_calls_for(draws):
    result = draws.estimate(paths=20_000, seed=1, gradient=DRAWN, params={"pace": 0}, until=1e8)
    assert_near(result["arrivals"].gradient["pace"], 1e8, 1.5e7)


def test_an_event_that_no_path_met_is_not_given_a_silent_zero(draws):
    result = draws.estimate(paths=1000, seed=1, gradient=DRAWN, params={"centre": -6})
    assert any("`positive` by `centre` cannot be trusted" in warning for warning in result.warnings)


def test_the_step_of_differences_follows_the_model_not_the_size_of_the_value(walk, by_differences):
    deviation = math.sqrt((1 - math.exp(-2)) / 2)
    drift = (300.3 - math.exp(-1)) / (1 - math.exp(-1))
    result = walk.estimate(paths=50_000, seed=1, step=0.02, gradient="level", params={"drift": drift, "level": 300})
    assert_near(result["high"].gradient["level"], -stats.norm.pdf(0.3, 0, deviation), 0.04)


def test_differences_retreat_from_a_bound(draws, by_differences):
    found = draws.estimate(paths=20_000, seed=1, gradient="chance", params={"chance": 0.999})["rare"].gradient["chance"]
    assert_near(found, 1, 0.5)
    assert found.estimator == "one-sided differences"


@pytest.mark.parametrize(
    "measure, name, value, truth", [("positive", "centre", 1e-9, stats.norm.pdf(0)), ("arrivals", "pace", 1e-9, 1)]
)
def test_a_value_that_is_tiny_for_its_effect_gets_a_useful_step(draws, measure, name, value, truth):
    result = draws.estimate(paths=20_000, seed=1, gradient=DRAWN, params={name: value})
    assert_near(result[measure].gradient[name], truth, 0.12)
    assert not any(f"`{measure}` by `{name}`" in warning for warning in result.warnings)


@pytest.mark.parametrize("forced", [False, True])
def test_intervals_of_gradients_cover_the_truth(draws, forced, request):
    if forced:
        request.getfixturevalue("by_differences")
    results = [draws.estimate(paths=1500, seed=seed, gradient=DRAWN, threads=1) for seed in range(40)]
    for measure, name, truth in (("positive", "centre", stats.norm.pdf(0.5)), ("arrivals", "pace", 1)):
        found = [each[measure].gradient[name] for each in results]
        assert np.mean([each.low <= truth <= each.high for each in found]) >= 0.85
        assert np.mean([each.half_width for each in found]) <= 3 * np.std([each.mean for each in found])


def test_a_path_that_fails_anyway_is_still_an_error(draws):
    with pytest.raises(hybridlang.PathError, match="`value`"):
        draws.estimate(gradient=DRAWN, params={"divisor": 0})
