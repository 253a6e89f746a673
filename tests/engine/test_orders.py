"""Each method converges at its stated order, and stiffness is noticed."""

import math

import numpy as np
import pytest
from known import exact, model, sampled
from scipy.integrate import solve_ivp

FORCED = """
  state x = 1; state y = 0.5
  der(x) = -x*y + sin(3*t); der(y) = x - y^2
  measure last = final(x)
  defaults until = 8
"""


def order(errors):
    return np.polyfit(-np.arange(len(errors)), np.log2(np.abs(errors)), 1)[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("method", "step", "expected"),
    [("euler", 0.01, 1), ("implicit", 0.01, 1), ("heun", 0.02, 2), ("stiff", 0.05, 4), ("rk", 0.1, 5)],
)
def test_order_without_noise(method, step, expected):
    """Huge tolerances leave an adaptive method at its longest step. The error is the largest at and between steps."""
    times = np.linspace(0, 8, 98)
    truth = solve_ivp(
        lambda t, s: [-s[0] * s[1] + math.sin(3 * t), s[0] - s[1] ** 2],
        (0, 8),
        [1, 0.5],
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-14,
    ).y[0]
    loose = {"rtol": 0.5, "atol": 1} if method in ("rk", "stiff") else {}
    runs = [model(FORCED).simulate(method=method, step=step / 2**k, every=8 / 97, vars="x", **loose) for k in range(3)]
    assert order([np.abs(run.values[0, :, 0] - truth).max() for run in runs]) == pytest.approx(expected, abs=0.4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("implicit", 1), ("heun", 2)])
def test_weak_order_for_additive_noise(method, expected):
    """The schemes are linear here, so with the noise's own square as a control the variance needs few paths."""
    body = """
      state x = 0; noise W; d(x) = -x*dt + exp(t)*d(W)
      measure square = final(x^2); defaults until = 1
    """
    truth = math.exp(-2) * (math.exp(4) - 1) / 4
    paths = 3_000_000 if expected == 2 else 200_000
    steps = (1, 0.5, 0.25) if expected == 2 else (0.25, 0.125, 0.0625)
    errors = [
        model(body).estimate(method=method, step=step, paths=paths, seed=1)["square"].mean - truth for step in steps
    ]
    assert order(errors) == pytest.approx(expected, abs=0.35)


def test_robertsons_reaction_needs_no_method_named():
    """The Test Set for IVP Solvers gives these values."""
    body = """
      state y[3] = [1, 0, 0]
      der(y[1]) = 1e4*y[2]*y[3] - 0.04*y[1]
      der(y[3]) = 3e7*y[2]^2
      der(y[2]) = -der(y[1]) - der(y[3])
      measure first = final(y[1])/2.083340149701255e-8; measure second = final(y[2])/8.333360770334713e-14
      defaults until = 1e11
    """
    exact(body, {"first": 1, "second": 1}, 1e-5, atol=1e-20, rtol=1e-8)


def test_a_stiff_oscillator_keeps_its_events():
    body = """
      state x = 2; state v = 0; der(x) = v; der(v) = 1000*(1 - x^2)*v - x
      discrete n = 0; when x < 0 { n := n + 1 }
      measure second = first_time(n >= 2); measure last = final(x)
      defaults until = 3000
    """
    truth = solve_ivp(
        lambda _, s: [s[1], 1000 * (1 - s[0] ** 2) * s[1] - s[0]],
        (0, 3000),
        [2, 0],
        "LSODA",
        events=lambda _, s: s[0],
        rtol=1e-11,
        atol=1e-12,
    )
    exact(body, {"second": truth.t_events[0][2], "last": truth.y[0, -1]}, 1e-6)


def test_a_long_integral_keeps_its_tolerance():
    body = "measure sun = integral(max(0, sin(2*pi*t/24))); defaults until = 8760"
    assert model(body).estimate()["sun"].mean == pytest.approx(8760 / math.pi, rel=1e-6)


def test_values_in_tiny_units_are_not_lost_in_the_tolerance():
    body = """
      state q: pC = 100; discrete n = 0; der(q) = -q/1[s]; when q <= 50[pC] { q := 100[pC]; n := n + 1 }
      measure count = final(n); measure last: pC = final(q); defaults until = 5[s]
    """
    found = model(body).estimate()
    assert (found["count"].mean, found["last"].mean) == pytest.approx((7, 100 * 2**7 / math.e**5), rel=1e-5)


@pytest.mark.parametrize("lag", [1e-4, 1e-9, 1e-13, 1e-15, 1e-18])
def test_a_state_that_is_slaved_to_another_is_right_between_the_steps(lag):
    """It is right at the end of a step of any length, so the method's own estimate would let the steps grow."""
    body = f"""
      state x = 0; discrete shift = 0; der(x) = (sin(t) + shift - x)/{lag}; after 20 {{ shift := 1 }}
      measure top = maximum(x); measure hit = first_time(x > 0.999); defaults until = 40
    """
    run = model(body).simulate(every=0.03, vars="x")
    assert run.values[0, :, 0] == pytest.approx(
        np.sin(run.times - lag) + (run.times > 20), abs=2e-4 if lag > 1e-5 else 1e-5
    )
    assert run.measures["top"][0] == pytest.approx(2, abs=1e-5)
    assert run.measures["hit"][0] == pytest.approx(math.asin(0.999) + lag, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_transient_too_quick_for_time_to_resolve_is_stepped_over(method):
    body = """
      state x = 0; discrete u = 0; after 1000 { u := 1 }; der(x) = 1e13*(u - x)
      measure delay = first_time(x > 0.5) - 1000; measure top = maximum(x); defaults until = 2000
    """
    exact(body, {"delay": 0, "top": 1}, 2e-6, method=method, rtol=1e-6, atol=1e-9)


OSCILLATOR = "state x = 1; state v = 0; der(x) = v; der(v) = -x; measure energy = final(x^2 + v^2)"
UNRELATED = {
    "a rate": "discrete n = 0; at rate 100 { n := n + 1 }",
    "a rate under noise": "discrete n = 0; at rate 100 { n := n + 1 }; state w = 0; noise W; d(w) = d(W)",
    "a sawtooth": "state s = 0; der(s) = 1; when s >= 0.0173 { s := 0 }; state w = 0; noise W; d(w) = d(W)",
    "a noisy reset": "state w = 0; noise W; d(w) = 30*dt + d(W); when w >= 1 { w := 0 }",
}


@pytest.mark.parametrize("events", UNRELATED.values(), ids=UNRELATED)
def test_events_that_cut_every_step_do_not_damp_an_oscillator(events):
    """On the chord, each of them would lose energy, and less than half would be left."""
    sampled(f"{OSCILLATOR}; {events}", {"energy": 1}, bias=0.003, paths=8, method="heun", step=0.05, until=60)


def test_frequent_rates_that_move_keep_the_order_of_heuns_method():
    """The counts are Poisson, with the integrals of the rates for means. A method of order 1 is off by about 10."""
    body = """
      state y = 0; der(y) = 1; state w = 0; noise W; d(w) = d(W); discrete rising = 0; discrete falling = 0
      at rate 200*y { rising := rising + 1 }; at rate 100*(1 - y) { falling := falling + 1 }
      measure up = final(rising); measure down = final(falling); defaults until = 1, step = 0.2
    """
    sampled(body, {"up": 100, "down": 50}, paths=4000, method="heun")
