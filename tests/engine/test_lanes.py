"""Ordinary models of every kind run in all the lanes, and give the bits of a path alone."""

import math

import numpy as np
import pytest
from known import sampled

import hybridlang
from hybridlang.native.binding import EnsembleReport

pytestmark = pytest.mark.lanes

PATHS = 64
UNITS = """
model Unit {
  param failing; signal broke; mode Up {}; mode Down {}
  Up -> Down at rate failing { emit broke }; Down -> Up REPAIR
}
model M {
  part unit[i in 1..40] = Unit(failing = 0.1 + 0.01*i); var down = sum(unit[i] is Down for i in 1..40)
  var lost = sum(0.1*i*(unit[i] is Down) for i in 1..40); discrete alarms = 0; discrete first = 0
  when down >= 14 { alarms := alarms + 1 }; on unit[1].broke { first := first + 1 }
  measure mean = average(down); measure worst = maximum(lost); measure last = final(lost); measure count = final(alarms)
  measure own = final(first); measure negative = minimum(lost) < 0; defaults until = 20
}
"""
MODELS = {
    "a reset and a timer": """
      state v = 0; discrete n = 0; noise W; mode A { d(v) = (1.5 - v)*dt + 0.3*d(W) }; mode B { der(v) = 0 }
      A -> B when v >= 1 { v := 0; n := n + 1 }; B -> A after Uniform(0.4, 0.8)
      measure m = final(n + v); measure top = maximum(v); measure at_one = value_at(v, 1.005)
      defaults until = 8, step = 0.01
    """,
    "a digital controller": """
      state x = 0; discrete u = 0; noise W; d(x) = (u - x + cos(t))*dt + 0.3*d(W)
      every 0.05 { u := clamp(2*(1 - x - Normal(0, 0.1)), 0, 1.5) }; measure m = integral((x - 1)^2)
      defaults until = 5, step = 0.01
    """,
    "pure jumps": """
      discrete n = 20; at rate 20 { n := n + 1 }; at rate n { n := n - 1 }; measure m = average(n); defaults until = 10
    """,
    "impacts": """
      state h = Uniform(1, 2); state v = 0; der(h) = v; der(v) = -9.81 - 0.1*v; when h <= 0 { v := -0.9*v }
      measure m = final(h); measure fastest = maximum(v); defaults until = 4
    """,
    "a constraint, a loop and stiffness": """
      state x = 1; state y = 0; state u = 0; state v = Uniform(-1, 0); state z = 0; var pull; var w
      der(x) = u; der(y) = v; der(u) = -pull*x; der(v) = -pull*y - 9; x^2 + y^2 = 1; der(z) = 1e5*(w - z); w^3 + w = x
      measure m = final(z); defaults until = 1
    """,
    "implicit steps": """
      state x = 0; state y = 0; noise W; d(x) = -x*dt + d(W); der(y) = 1e4*(x - y^3 - y); when x > 1 { x := 0 }
      measure m = integral(y); defaults until = 2, step = 0.01
    """,
}
TEXTS = {name: f"model M {{ {body} }}" for name, body in MODELS.items()} | {
    "many rates": UNITS.replace("REPAIR", "at rate 1"),
    "many timers": UNITS.replace("REPAIR", "after Gamma(2, 0.5)"),
}


def passes(run, first, count):
    report = EnsembleReport()
    return run.results(first, count, report=report), report


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_a_model_fills_the_lanes(text):
    """A pass of the loop takes every lane one segment on, so the lanes need far fewer than the paths do alone."""
    run = hybridlang.loads(text).prepare({"seed": 5})
    together, report = passes(run, 0, PATHS)
    alone = [passes(run, path, 1) for path in range(PATHS)]
    assert np.array_equal(together, np.vstack([results for results, _ in alone]))
    assert report.width > 1
    assert report.passes < 1.5 / report.width * sum(each.passes for _, each in alone)


@pytest.mark.parametrize("repair", ["at rate 1", "after Gamma(2, 0.5)"])
def test_many_units_have_the_availability_of_renewal_theory(repair):
    found = hybridlang.loads(UNITS.replace("REPAIR", repair)).estimate(seed=1, paths=20_000)
    shares = {i: 1 / (1 + 1 / (0.1 + 0.01 * i)) for i in range(1, 41)}
    assert found["last"].mean == pytest.approx(
        sum(0.1 * i * share for i, share in shares.items()), abs=4.5 * found["last"].stderr
    )
    assert found["own"].mean == pytest.approx(20 * shares[1], abs=0.04)
    assert found["negative"].mean == 0


def test_draws_in_lanes_keep_their_tails():
    body = "discrete n = 0; every 1 { n := n + (Normal(0, 1) > 2.5) }; measure count = final(n); defaults until = 100"
    sampled(body, {"count": 50 * math.erfc(2.5 / math.sqrt(2))}, paths=20_000)
