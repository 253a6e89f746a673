"""Gradients of generated hybrid models, against differences; and how often their intervals cover the truth."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from known import model
from scipy.stats import norm

FLOWS = st.sampled_from(["a - b*x", "a*cos(t) + 1 - 0.3*x", "max(a, b*y) - 0.2*x", "w + a", "if y > b then a else 1.5"])
GUARDS = st.sampled_from(["when x >= b", "when x^2 + y >= 1 + a", "when x > 0.6 and t > b", "after 0.9*b"])
RESETS = st.sampled_from(["x := 0.4*a*x", "x := x - b; y := y + t", "y := -y*b", "n := n + x*a"])
MEASURES = "final(x + y + n)", "integral(x*y)", "maximum(x + 0.1*y)", "first_time(self is B)", "value_at(x, 1.9*a)"


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@example("if y > b then a else 1.5", "a - b*x", "when x >= b", "x := 0.4*a*x", "x := x - b; y := y + t")
@given(FLOWS, FLOWS, GUARDS, RESETS, RESETS)
def test_sensitivities_agree_with_differences(first, second, guard, reset, back):
    hybrid = model(f"""
      param a = 0.83; param b = 0.71; state x = 0.1*a; state y = 0; discrete n = 0; var w
      w^3 + w = b - 0.5*x; der(y) = x - y
      mode A {{ der(x) = {first} }}; mode B {{ der(x) = -({second}) }}
      A -> B {guard} {{ {reset} }}
      B -> A after 0.57*a {{ {back} }}
      {"; ".join(f"measure m{k} = {each}" for k, each in enumerate(MEASURES))}
      defaults until = 3, rtol = 1e-11, atol = 1e-13
    """)
    found = hybrid.estimate(gradient=["a", "b"])
    for name, value in {"a": 0.83, "b": 0.71}.items():
        below, above = (hybrid.estimate(params={name: value + side}) for side in (-1e-5, 1e-5))
        for measure in found:
            difference = (above[measure].mean - below[measure].mean) / 2e-5
            assert found[measure].gradient[name].mean == pytest.approx(difference, rel=1e-4, abs=1e-5)
            assert found[measure].gradient[name].reason is None


def test_two_causes_of_one_instant_are_not_given_one_shift():
    body = """
      param T = 1; state x = 0; state y = 0; discrete p = 1; discrete q = 1; der(x) = p; der(y) = q
      after T { p := 0 }; after 1 { q := 0 }
      measure own = final(x); measure other = final(y); defaults until = 2
    """
    found = model(body).estimate(gradient="T")
    assert [found[name].gradient["T"].mean for name in found] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_about_95_percent_of_intervals_cover_the_derivative():
    body = """
      param pace = 2; param shape = 1.5; param pull = 1; param level = 1
      discrete total = 0; at rate pace { total := total + Gamma(shape, 1) }
      state x = 1; state z = 0; noise W, V; d(x) = -pull*x*dt + d(W); d(z) = d(V)
      measure sum = final(total); measure last = final(x^2); measure hit = ever(z > level)
      defaults until = 1, step = 0.05
    """
    fall = math.exp(-2)
    truths = {("sum", "pace"): 1.5, ("sum", "shape"): 2, ("last", "pull"): -2 * fall + fall - (1 - fall) / 2}
    truths["hit", "level"] = -2 * math.exp(-0.5) / math.sqrt(2 * math.pi)
    covered = 0
    for seed in range(50):
        found = model(body).estimate(gradient=["pace", "shape", "pull", "level"], paths=2000, seed=seed)
        for (measure, name), truth in truths.items():
            covered += found[measure].gradient[name].low <= truth <= found[measure].gradient[name].high
    assert 0.91 <= covered / 200 <= 0.995


@pytest.mark.parametrize(("angle", "leap"), [("atan2(x - a, -1)", 2), ("atan(1/(x - a))", 1)])
def test_an_angle_that_leaps_shifts_its_leap(angle, leap):
    """The integral over x from 0 to 1 changes with a by the integrand at its two ends."""
    body = f"param a = 0.3; state x = 0; der(x) = 1; measure m = integral({angle}); defaults until = 1"
    slope = -leap * math.pi + math.atan(0.3) + math.atan(0.7)
    assert model(body).estimate(gradient="a")["m"].gradient["a"].mean == pytest.approx(slope, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("measure", "leap", "smooth"),
    [("atan2(y, -1)", 2 * math.pi, 1), ("atan(1/y)", math.pi, 1), ("y/abs(y)", 2, 0), ("clamp(1e6*y, 0, 1)", 1, 0)],
)
def test_a_random_value_that_leaps_with_no_comparison(measure, leap, smooth):
    body = f"param a = 0.3; param y = a + Normal(0, 1); measure m = {measure}; defaults until = 1"
    found = model(body).estimate(gradient="a", seed=1, paths=40_000)["m"].gradient["a"]
    slope = leap * norm.pdf(0.3) - smooth * norm(0.3).expect(lambda y: 1 / (1 + y**2))
    assert found.mean == pytest.approx(slope, abs=4 * found.stderr)
    assert found.stderr < 0.1 * slope


@pytest.mark.parametrize("pace", [1e2, 1e4, 1e6, 1e8])
def test_the_time_at_which_a_stiff_state_reaches_a_level(pace):
    body = """
      param A = 1; param k = 1; state x = 0; der(x) = k*(A*sin(t) - x)
      measure time = first_time(x > 0.5); defaults until = 3
    """
    found = model(body).estimate(gradient="A", params={"k": pace}, method="stiff")["time"].gradient["A"]
    assert found.mean == pytest.approx(-1 / math.sqrt(3), rel=1e-3)
