"""Problems whose optima are known."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

import hybridlang
from hybridlang import cli

pytestmark = pytest.mark.filterwarnings("error::FutureWarning")


def solved(model, problem, **options):
    return hybridlang.loads(f"model M {{\n{model}\n}}\nproblem P for M {{\n{problem}\n}}").optimize(seed=1, **options)


def test_a_curved_valley_with_an_equality_and_a_bound():
    model = """
      param a[2] = [-1.2, 1]; param c: kW = 3; param free
      measure valley = 100*(a[2] - a[1]^2)^2 + (1 - a[1])^2; measure ring = free^2
      defaults until = 1[s]
    """
    problem = """
      vary a[1] in -2..2; vary a[2] in -1..3; vary c in 1[kW]..5[kW]; vary free in 0..9
      minimize valley + c/1[kW]; require ring == 2
    """
    result = solved(model, problem)
    assert result.variables == pytest.approx({"a[1]": 1, "a[2]": 1, "c": 1, "free": math.sqrt(2)}, abs=2e-3)


def test_a_minimum_on_a_kink():
    model = """
      param a = 0; param b = 0
      measure miss = maximum(abs(exp(t) - a - b*t)); defaults until = 1
    """
    result, slope = solved(model, "vary a in -3..3; vary b in -3..3; minimize miss"), math.e - 1
    assert result.variables == pytest.approx({"a": (math.e - slope * math.log(slope)) / 2, "b": slope}, abs=1e-3)


def test_a_chance_constraint_from_a_start_on_its_plateau():
    model = "param stock = 0; param need = Normal(50, 2); measure short = need > stock; defaults until = 1"
    result = solved(model, "vary stock in 0..100; minimize stock; require short <= 0.1", paths=40_000)
    assert result.status == "optimal"
    assert result.variables["stock"] == pytest.approx(stats.norm.isf(0.1, 50, 2), abs=0.1)


@pytest.mark.parametrize(
    ("summary", "expected"), [("quantile(over, 0.9)", 0.9), ("cvar(over, 0.8)", 0.9), ("worst(over)", 1)]
)
def test_summaries_of_the_tail(summary, expected):
    model = "param size = 2; param need = Uniform(0, 1); measure over = need - size; defaults until = 1"
    result = solved(model, f"vary size in 0..3; minimize size; require {summary} <= 0")
    assert result.variables["size"] == pytest.approx(expected, abs=0.012)
    if summary.startswith("worst"):
        assert f"at most {1 - 0.001 ** (1 / 10_000):.3g}" in result.notes[-1]


def test_a_rate_and_a_choice_are_tuned_through_their_odds():
    model = """
      param care = 0.2; discrete faults = 0
      at rate 9/(1 + care) { faults := faults + 1 }
      measure cost = care + final(faults); defaults until = 1
    """
    result = solved(model, "vary care in 0..6; minimize cost", paths=100_000)
    assert result.variables["care"] == pytest.approx(2, abs=0.15)
    assert result.interval.low - 0.01 < 5 < result.interval.high + 0.01


def test_a_regulator_with_and_without_noise():
    model = "input u = 0; state x = 1; measure cost = integral(x^2 + u^2); defaults until = 1; "
    problem = "control u in -5..5 every 0.05; minimize cost"
    calm = solved(model + "der(x) = u", problem)
    assert calm.objective == pytest.approx(math.tanh(1), abs=2e-4)
    assert "IPOPT" in calm.method
    noisy = solved(model + "noise W; d(x) = u*dt + 0.2*d(W)", problem, paths=200)
    assert noisy.objective == pytest.approx(math.tanh(1) + 0.02, abs=0.01)
    assert "IPOPT" in noisy.method


BATTERY = """
model Home {
  param size: kWh = 1
  input charge: kW = 0
  input price: EUR/kWh = table("price.csv", "price", interpolation = "hold")
  var need: kW = if t > 2.5[h] then 2[kW] else 0.5[kW]
  state E: kWh = 0
  der(E) = charge - 0.1*abs(charge)
  measure cost: EUR = integral(price*max(need + charge, 0)) + size*0.05[EUR/kWh]
  measure overflow: kWh = maximum(E - size)
  measure emptiest: kWh = minimum(E)
  defaults until = 6[h]
}
problem Plan for Home {
  vary size in 0[kWh]..10[kWh]
  control charge in -3[kW]..3[kW] every 30[min]
  minimize cost
  require overflow <= 0
  require emptiest >= 0
}
"""


def test_a_sized_schedule_with_kinks_matches_its_linear_program_and_reads_back(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = [0.1, 0.2, 0.15, 0.5, 0.3, 0.6]
    (tmp_path / "price.csv").write_text("t [h],price\n" + "".join(f"{k},{p}\n" for k, p in enumerate(prices)))
    (tmp_path / "home.hyb").write_text(BATTERY)
    price, need, sums = np.repeat(prices, 2) / 2, np.repeat([0.5, 2], [5, 7]), np.tril(np.ones((12, 12))) / 2
    level = np.hstack([0.9 * sums, -1.1 * sums, np.zeros((12, 1))])
    rows = np.vstack([level - np.eye(25)[-1], -level])
    best = linprog(
        [*price, *-price, 0.05], rows, np.zeros(24), bounds=[(0, 3)] * 12 + [(0, n) for n in need] + [(0, 10)]
    )

    assert cli.run(["optimize", "home.hyb", "--json", "--out", "plan.csv", "--plot", "plan.png"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objective"] == pytest.approx(best.fun + price @ need, abs=1e-3)
    assert "IPOPT" in result["method"]
    again = hybridlang.load("home.hyb").estimate(params=result["variables"], inputs={"charge": "plan.csv:charge"})
    assert again["cost"].mean == pytest.approx(result["objective"], rel=1e-6)


def test_a_schedule_for_a_model_with_modes_goes_by_the_simulator():
    model = """
      input u = 1; state x = 0
      mode Slow { der(x) = u }; mode Fast { der(x) = 2*u }
      Slow -> Fast when x >= 1
      measure effort = integral(u^2); measure place = final(x); defaults until = 2
    """
    result = solved(model, "control u in 0..4 every 0.5; minimize effort; require place >= 4")
    assert result.controls["u"] == pytest.approx([1.25] * 4, abs=2e-3)
    assert "simulator" in result.method


def test_an_infeasible_schedule_says_so():
    model = "input u = 0; state x = 0; der(x) = u; measure place = final(x); defaults until = 1"
    with pytest.warns(hybridlang.HybridWarning, match="infeasible"):
        assert solved(model, "control u in 0..1 every 0.1; minimize place; require place >= 2").status == "infeasible"


@pytest.mark.parametrize(
    ("limit", "requirement", "least"),
    [
        (
            "param z = Normal(4, 1); measure k = a*b < z",
            "require k <= 0.05",
            2 * math.sqrt(3 * stats.norm.isf(0.05, 4)),
        ),
        ("param z = Uniform(2, 3); measure k = a*b < z", "require worst(k) <= 0", 6),
        ("state x = 0; der(x) = a + b - 4; measure k = ever(x < -1)", "require k <= 0", 3),
        ('state x = 0; der(x) = a*b - 4; assert x >= -1, "empty"', "", 6),
    ],
)
def test_the_search_slides_along_a_limit_that_only_says_yes_or_no(limit, requirement, least):
    model = f"param a = 5; param b = 5; {limit}; measure cost = a + 3*b; defaults until = 1"
    result = solved(model, f"vary a in 0..10; vary b in 0..10; minimize cost; {requirement}")
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=0.005))


def test_too_many_decisions_against_such_a_limit_are_left_unfinished():
    model = "input u = 0; state x = 0; der(x) = u; measure area = integral(x); measure low = always(x <= 0.5)"
    with pytest.warns(hybridlang.HybridWarning, match="unfinished"):
        result = solved(model, "control u in -1..1 every 0.025; maximize area; require low >= 1", until=1)
    assert "no slope" in result.notes[-1]


@pytest.mark.parametrize(
    ("flow", "cost", "least"),
    [
        ("u", "-integral(u^2)", -4),
        ("u", "0.1*integral(u^2) + final((x^2 - 1)^2)", 0.0975),
        ("u", "first_time(x >= 0.5) + 0.25*integral(u^2)", 0.5),
        ("1e4*(u - x)", "integral((x - t)^2)", 1 / 192),
    ],
)
def test_a_start_at_rest_is_not_taken_for_the_optimum(flow, cost, least):
    model = f"input u = 0; state x = 0; der(x) = {flow}; measure cost = {cost}; defaults until = 1"
    assert solved(model, "control u in -2..2 every 0.25; minimize cost").objective == pytest.approx(least, rel=0.005)
