"""Constraints among states."""

import math

import pytest
import scipy.special
from pytest import approx
from structure.solved import ELECTRICAL, Solved, errors_of

PENDULUM = """model M {{
  var x guess 1; state y = {y}; var u; state v = 0; var pull
  der(x) = u; der(y) = v; der(u) = -pull*x; der(v) = -pull*y - 1
  x^2 + y^2 = 1
}}"""


def test_a_pendulum_swings_through_the_bottom_in_a_quarter_period():
    model = Solved(PENDULUM.format(y=0))
    values = model.final(scipy.special.ellipk(0.5))
    assert (values["x"], values["u"], values["pull"]) == approx((0, -math.sqrt(2), 3), abs=1e-7)
    assert model.constraints(values) == approx([0, 0], abs=1e-7)
    assert model.at(x=0, y=-1, u=1, v=0)["pull"] == approx(2)


def test_constraints_complete_the_start():
    assert Solved(PENDULUM.format(y=-0.6)).start() == approx({"x": 0.8, "y": -0.6, "u": 0, "v": 0})


def test_inverse_dynamics_differentiates_as_often_as_needed():
    model = Solved("model M { var x[5]; x[1] = sin(2*t); for k in 1..4 { der(x[k]) = x[k + 1] } }")
    assert model.at(t=0.3, **model.start(t=0.3))["x[5]"] == approx(16 * math.sin(0.6))


def test_a_gear_with_a_ratio_that_is_a_parameter():
    model = Solved("""model M {
          param n = 3; state fast = 0; var slow; var torque
          2*der(fast) = 1 - torque; 9*der(slow) = n*torque; fast = n*slow
        }""")
    assert model.at(fast=0, slow=0)["fast'"] == approx(1 / 3)
    assert [each.dependent.name for each in model.system.constraints] == ["fast"]


@pytest.mark.parametrize("second", ["c*der(b - a) = -b", "k*c*der(b - a) = -k*b", "0.3*c*der(b - a)/0.1 = -3*b"])
def test_a_mass_matrix_that_is_only_numerically_singular(second):
    """A capacitor between two unit resistors, the first fed by one volt."""
    model = Solved(f"""model M {{
          param c = 2; param k = 5; var a; var b
          c*der(a - b) = 1 - a; {second}
          initially a = b
        }}""")
    values = model.final(1)
    assert values["b"] == approx(0.5 * math.exp(-1 / 4))
    assert model.constraints(values) == approx([0], abs=1e-8)


def test_coils_in_series_share_one_current():
    model = Solved(f"""{ELECTRICAL} model M {{
          part e = Emf(e = 6); part p = Coil(L = 1); part r = Res(R = 3); part q = Coil(L = 2); part g = Earth()
          connect(e.a, p.a); connect(p.b, r.a); connect(r.b, q.a); connect(q.b, e.b, g.a)
        }}""")
    values = model.final(1)
    assert (values["q.i"], values["q.v"]) == approx((2 - 2 / math.e, 4 / math.e))


def test_a_constraint_through_a_nonlinear_equation():
    model = Solved("model M { var x; var y; var push; der(x) = push; y^3 + y = x; y = t }")
    assert model.at(t=2, x=10)["push"] == approx(13)


def test_forty_clutches_in_a_row():
    model = Solved("""
        model Clutch { input a; input b; var torque; mode Apart { torque = 0 }; mode Locked { a = b } }
        model M {
          state w[41] = 0
          part c[k in 1..40] = Clutch(a = w[k], b = w[k + 1])
          der(w[1]) = 12 - c[1].torque
          for k in 2..40 { der(w[k]) = c[k - 1].torque - c[k].torque }
          der(w[41]) = c[40].torque
        }""")
    assert len(model.system.constraints) == 40
    values = model.at({f"c[{k}]": "Locked" for k in (1, 2, 3, 5, 40)}, **model.start())
    assert [values[f"w[{k}]'"] for k in range(1, 7)] == approx([3, 3, 3, 3, 0, 0])
    assert len(model.constraints(values)) == 5


CHARGERS = """{library} model M {{
  part e = Emf(e = 2*t); part g = Earth(); part feed = {feed}
  part key[k in 1..{count}] = Key(); part c[k in 1..{count}] = Cap(C = k)
  connect(e.a, feed.a); connect(e.b, g.a)
  for k in 1..{count} {{ connect(feed.b, key[k].a); connect(key[k].b, c[k].a); connect(c[k].b, g.a) }}
}}"""


def test_forty_switches_from_a_source_onto_capacitors():
    model = Solved(CHARGERS.format(library=ELECTRICAL, feed="Emf(e = 0)", count=40))
    values = model.at({"key[3]": "Shut", "key[40]": "Shut"}, **model.start())
    assert (values["c[3].i"], values["c[4].i"], values["feed.i"]) == approx((6, 0, 86))


def test_switches_that_join_capacitors_in_any_combination():
    model = Solved(CHARGERS.format(library=ELECTRICAL, feed="Res()", count=5))
    for pattern in range(1, 32):
        shut = [k for k in range(1, 6) if pattern >> (k - 1) & 1]
        values = model.at({f"key[{k}]": "Shut" for k in shut}, t=1, **model.start())
        assert [values[f"c[{k}].v'"] for k in range(1, 6)] == approx([2 / sum(shut) * (k in shut) for k in range(1, 6)])
        assert len(model.constraints(values)) == len(shut) - 1


def test_too_many_ways_of_joining_states_are_refused():
    (error,) = errors_of(CHARGERS.format(library=ELECTRICAL, feed="Res()", count=40))
    assert error.code == "E0405"
    assert "limit" in error.message
