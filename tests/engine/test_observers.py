"""Measures, assertions and recording read a path, and never change it."""

import math

import numpy as np
import pytest
from known import exact, model, sampled
from scipy.integrate import quad
from scipy.stats import norm

import hybridlang

OBSERVERS = """
  measure a = ever(x > 0.4); measure b = first_time(x < -0.3 and t > 0.77); measure c = maximum(x)
  measure d = minimum(x*y)
  measure e = integral(x*y*(y > 0.1)); measure f = value_at(x, 0.333); measure g = average(abs(x)*(t > 0.123))
  measure h = ever(x >= 1); measure i = maximum(n*x); measure j = ever(x^2 + y^2 > 1.2)
  measure k = integral(floor(7*t))
  assert x < 50 and y > -50, "out of bounds"
"""
PATHS = {
    "a reset": "d(x) = 0.5*y*dt + d(W); der(y) = x*y - y + 0.3; when x >= 1 { x := 0; n := n + 1 }",
    "a relay with a timer and a rate": """
      var push; d(x) = push*dt + 0.5*d(W); der(y) = x - y
      mode Up { push = 2 }; mode Down { push = -2 }; mode Off { push = 0 }
      Up -> Down when x >= 0.5 { n := n + 1 }; Down -> Up when x <= -0.5; Down -> Off at rate 1 + x^2
      Off -> Up after 0.21
    """,
    "a floor": "d(x) = -dt + d(W); d(y) = x*dt + 0.3*d(V); when x < -0.4 { x := -0.4; n := n - 0.4 - x }",
    "a store and a loop": "var z; z^3 + z = x; d(x) = -z*dt + d(W); der(y) = if y >= 0.2 and z > 0 then 0 else z",
    "noise that only turns": "d(x) = -0.1*x*dt - 0.5*(1 + y)*d(W); d(y) = -0.1*y*dt + 0.5*x*d(W)",
}
FLEET = """
model Room {
  state T = Uniform(19, 21); var lit; discrete starts = 0; noise W; d(T) = (4*lit - 0.2*(T - 10))*dt + 0.4*d(W)
  mode Off { lit = 0 }; mode On { lit = 1 }
  Off -> On when T <= 19 { starts := starts + 1 }; On -> Off when T >= 21
}
model Fleet {
  part room[i in 1..30] = Room(); var load = sum(room.lit)
  measure last = final(sum(room.T)); measure count = final(sum(room.starts)); defaults until = 3, step = 0.02
"""


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["euler", "heun", "implicit"])
@pytest.mark.parametrize("dynamics", PATHS.values(), ids=PATHS)
def test_observers_change_no_bit_of_a_noisy_path(dynamics, method):
    body = f"""
      state x = 0; state y = 0; discrete n = 0; noise W, V; {dynamics}
      measure x_end = final(x); measure y_end = final(y); measure n_end = final(n); defaults until = 2, step = 0.05
    """
    plain, observed = (
        model(each).prepare({"seed": 3, "method": method}).results(0, 200) for each in (body, body + OBSERVERS)
    )
    assert np.array_equal(plain, observed[:, :3])
    assert np.ptp(observed, axis=0)[5:8].all()


@pytest.mark.parametrize(
    "observers",
    [
        "measure peak = maximum(load); measure busy = first_time(load > 20); measure cold = minimum(room[2].T)",
        "measure mixed = maximum(load*room[1].T); measure hot = ever(room[3].T > 20.9 and room[3] is On)",
    ],
)
def test_nor_of_a_fleet_whose_switches_do_not_cut_the_step(observers):
    plain, observed = (
        hybridlang.loads(f"{FLEET}{each} }}").prepare({"seed": 3}).results(0, 20) for each in ("", observers)
    )
    assert np.array_equal(plain, observed[:, :2])


def test_observers_of_a_fleet_agree_with_its_event_log():
    observers = """
      measure peak = maximum(load); measure warmest = maximum(room[1].T*room[1].lit)
      measure first = first_time(room[1].T <= 19)
    """
    run = hybridlang.loads(f"{FLEET}{observers} }}").simulate(seed=1, paths=30, vars=["load"], every=3)
    events = run.events
    assert run.measures["peak"][0].tolist() == events.groupby("path")["load after"].max().tolist()
    own = events[events["part"] == "room[1]"]
    cooled = own[own["target"] == "Off"]["path"].unique()
    assert len(cooled) > 10
    assert run.measures["warmest"][0][cooled] == pytest.approx(21, abs=1e-6)
    started = own[own["target"] == "On"].groupby("path")["t"].min()
    assert run.measures["first"][0][started.index] == pytest.approx(started.to_numpy(), abs=1e-6)


def test_an_observer_of_a_guards_function_agrees_with_the_guard():
    body = """
      state x = 0; noise W; d(x) = d(W); discrete n = 0; discrete fired = 1
      when x > 1 { x := 0; n := n + 1; fired := min(fired, t) }
      measure differ = ever(x > 1) != final(n > 0); measure lag = abs(first_time(x > 1) - final(fired))
      measure nearer = final(n > 0) > ever(2*x > 1.9); measure farther = ever(2*x > 2.001)
      measure top = maximum(x) > 1 + 1e-9
      measure reached = ever(x > 1); defaults until = 1, step = 0.1
    """
    sampled(body, {"differ": 0, "lag": 0, "nearer": 0, "farther": 0, "top": 0, "reached": 2 * norm.cdf(-1)})


def test_a_sample_inside_a_step_has_the_law_of_the_stopped_path():
    """A stopped Brownian motion is a martingale, and so is its square less the time."""
    body = """
      state x = 0.3; noise W; mode Alive { d(x) = d(W) }; mode Dead { d(x) = 0*dt }; Alive -> Dead when x <= 0
      measure mean = value_at(x, 0.13); measure square = value_at(x^2, 0.13); defaults until = 0.5, step = 0.25
    """
    alive = quad(lambda t: 2 * norm.cdf(0.3 / math.sqrt(t)) - 1, 0, 0.13)[0]
    sampled(body, {"mean": 0.3, "square": 0.09 + alive}, paths=200_000)


def test_an_integrand_that_switches_inside_a_step_keeps_its_order():
    body = """
      state x = 0; noise W; d(x) = d(W); state y = 0; der(y) = 1
      measure late = integral(y*(t > 0.33)); measure stairs = integral(floor(3*y)); defaults until = 1, step = 0.1
    """
    sampled(body, {"late": (1 - 0.33**2) / 2, "stairs": 1}, paths=4, bias=0.003)


def test_a_level_of_ever_is_no_boundary():
    """The noise only turns the phase, so by Ito's formula x^2 + y^2 = exp(0.02 t) on every path."""
    body = """
      state x = 1; state y = 0; noise W
      d(x) = -0.115*x*dt - 0.5*y*d(W); d(y) = -0.115*y*dt + 0.5*x*d(W)
      measure power = final(x^2 + y^2); measure tripped = ever(x^2 + y^2 > 1.2); defaults until = 20
    """
    sampled(body, {"power": math.exp(0.4), "tripped": 1}, paths=300, bias=0.03)


@pytest.mark.parametrize("noise", ["", "state w = 0; noise W; d(w) = d(W); defaults step = 0.3"])
def test_a_sample_on_a_switch_in_time_sees_the_condition_on_its_level(noise):
    body = f"""
      var y = if t <= 2 then sin(10*t) else 1; discrete n = 0; when y < 0 {{ n := n + 1 }}; {noise}
      measure at_two = value_at(y, 2); defaults until = 5
    """
    exact(body, {"at_two": math.sin(20)}, paths=2, seed=1)
    assert model(body).simulate(every=1, vars="y", seed=1).values[0, 2, 0] == pytest.approx(math.sin(20))


@pytest.mark.parametrize("noise", ["", "state w = 0; noise W; d(w) = d(W); defaults step = 0.7"])
def test_rows_and_conditions_on_time_change_together(noise, tmp_path):
    (tmp_path / "steps.csv").write_text("t,P\n0,1\n1,2\n2,9\n3,3\n4,4\n5,1\n")
    (tmp_path / "m.hyb").write_text(f"""model M {{
      input P = table("steps.csv", "P", interpolation = "hold"); {noise}
      measure opening = value_at(P, 3); measure peak = maximum(P*(t >= 3)); measure block = maximum(P*(floor(t/3) == 1))
      measure exceeded = ever(t >= 3 and P > 5); measure before = maximum(P*(t < 2)); defaults until = 5.5
    }}""")
    found = hybridlang.load(tmp_path / "m.hyb").estimate(paths=2, seed=1)
    assert [found[name].mean for name in found] == [3, 4, 4, 0, 2]
