"""Equations in any order and arrangement, loops, and the variables of modes."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from structure.solved import Solved, evaluate

from hybridc.algebra import FOLDS, TRUTHS
from hybridc.structure.system import Assignment, LinearBlock, NonlinearBlock

SIDES = [
    ("der(x)", "a - x"),
    ("a + b", "3*x"),
    ("a - 2*b", "c"),
    ("c", "-e"),
    ("e^3 + e", "x + 8"),
    ("f", "e"),
    ("g*(1 + x)", "f + t"),
]
FORMS = ["{0} = {1}", "{1} = {0}", "0 = {0} - ({1})", "3*({0}) + x = x + 3*({1})", "({0})/k = ({1})/k"]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.permutations(SIDES), st.lists(st.sampled_from(FORMS), min_size=7, max_size=7), st.permutations("abcefg"))
def test_order_and_arrangement_change_nothing(sides, forms, names):
    equations = [form.format(*each) for form, each in zip(forms, sides, strict=True)]
    text = "; ".join(["param k = 4; state x = 2", *(f"var {name}" for name in names), *equations])
    values = Solved(f"model M {{ {text} }}").at(x=2, t=1)
    expected = {"e": 2, "f": 2, "c": -2, "g": 1, "b": 8 / 3, "a": 10 / 3, "x'": 4 / 3}
    assert {name: values[name] for name in expected} == approx(expected)


@pytest.mark.parametrize("name", sorted(FOLDS.keys() - TRUTHS))
def test_the_derivative_of_each_function_agrees_with_differences(name):
    calls = {"pow": "x^(x + 1)", "atan2": "atan2(x, 1 - x^2)", "abs": "abs(x - 1)"}
    calls |= {each: f"{each}(2*x, x^2, 0.5, 3*x)" for each in ("min", "max")}
    call = calls.get(name, f"{name}(0.9*x)")
    model = Solved(f"model M {{ state x = 0; der(x) = 2; var y = {call}; var slope = der({call}) }}")
    difference = (model.at(x=0.3 + 1e-6)["y"] - model.at(x=0.3 - 1e-6)["y"]) / 1e-6
    assert model.at(x=0.3)["slope"] == approx(difference, abs=1e-7)


def test_a_second_derivative():
    model = Solved("model M { state x = 0; der(der(x)) = -4*x; initially der(x) = 2 }")
    assert model.final(0.5)["x"] == approx(math.sin(1))


@pytest.mark.parametrize(("guess", "root"), [(5, 3), (-5, -2)])
def test_a_guess_picks_the_root_through_an_alias(guess, root):
    model = Solved(f"model M {{ var a; var minus guess {-guess}; var b; minus = -a; b = a - 1; a*b = 6 }}")
    assert model.at()["a"] == approx(root)


def test_nonlinear_loops_are_torn_and_linear_ones_are_not():
    loop = "model M {{ var a; var b; var c; b = 2*a + 1; c = a + b; {} = 4 }}"
    (nonlinear,) = Solved(loop.format("exp(a) + c")).system.steps
    assert isinstance(nonlinear, NonlinearBlock)
    assert (len(nonlinear.unknowns), len(nonlinear.inner)) == (1, 2)
    (linear,) = Solved(loop.format("a + c")).system.steps
    assert isinstance(linear, LinearBlock)
    assert len(linear.unknowns) == 3


def test_tearing_never_divides_by_a_parameter():
    model = Solved("model M { param R = 1; var v; var i; v - 1 = R*i; v^3 + i = 5 }")
    assert model.at(R=0)["i"] == approx(4)


def test_what_a_comparison_reads_is_computed_first():
    model = Solved("model M { var y = if z > 1 then 2 else 3; var z = w + 1; var w = t }")
    assert [model.at(t=time)["y"] for time in (-1, 1)] == [3, 2]


def test_a_loop_through_a_comparison_is_left_to_the_runtime():
    model = Solved("model M { var s; var v = if s < 0 then s else 0; var i = if s < 0 then 0 else s; v + 2*i = t }")
    assert [model.at(t=time, s=time)["i"] for time in (-4, 4)] == approx([0, 2])


def test_a_variable_that_is_a_state_only_in_some_modes():
    model = Solved("model M { var p; var q = 2*p; mode Held { p = t }; mode Loose { der(p) = -q } }")
    assert all(isinstance(step, Assignment) for step in model.system.steps)
    held, loose = model.at({"": "Held"}, t=3, p=7), model.at({"": "Loose"}, t=3, p=7)
    assert (held["p"], held["p'"], loose["p"], loose["p'"]) == (3, 0, 7, -14)


def test_two_parts_can_each_make_a_variable_a_state():
    model = Solved("""
        model Meter { input u; var slope; mode Off { slope = 0 }; mode On { slope = der(u) } }
        model M {
          part meter = Meter()
          var y
          meter.u = t^2
          mode A { y = 1 }; mode B { y = 3*der(meter.u) }
        }""")
    for outer in "AB":
        for inner in ("Off", "On"):
            values = model.at({"": outer, "meter": inner}, t=2, **{"meter.u": 4})
            assert (values["y"], values["meter.slope"]) == approx((12 if outer == "B" else 1, 4 * (inner == "On")))


def test_the_variables_of_a_mode_start_afresh_from_each_other():
    model = Solved("""model M {
          state x = 5; der(x) = 0
          mode A {}
          mode B { state q = twice + 1; state p = x; var twice = 2*p; der(p) = 1; der(q) = twice; discrete n = q }
        }""")
    values = model.at({"": "B"}, x=5, p=-1, q=-1, n=-1)
    assert {each.symbol.name: evaluate(each.value, values) for each in model.system.entries} == {
        "p": 5,
        "q": 11,
        "n": 11,
    }
    assert model.at({"": "A"}, x=5, p=1, q=1)["q'"] == 0


def test_many_modes_of_one_part():
    modes = "; ".join(f"mode M{k} {{ {k + 1}*y = z; z = {k} + y*{k % 2} }}" for k in range(300))
    model = Solved(f"model M {{ var y; var z; {modes} }}")
    assert [model.at({"": f"M{k}"})["y"] for k in (0, 7, 298)] == approx([0, 1, 298 / 299])


def test_a_nonlinear_loop_whose_causality_changes_with_the_mode():
    model = Solved("model M { var v; var i; v + i^3 = 10; mode Volts { v = 2 }; mode Amps { i = 1 } }")
    assert model.at({"": "Volts"})["i"] == approx(2)
    assert model.at({"": "Amps"})["v"] == approx(9)


def test_a_nonlinear_loop_through_forty_parts_with_modes():
    model = Solved("""
        model Load { input v; var i; mode Off { i = 0 }; mode On { v*i = 1 } }
        model M {
          var v guess 10
          part load[k in 1..40] = Load(v = v)
          v = 10 - sum(load[k].i for k in 1..40)
        }""")
    assert model.at({f"load[{k}]": "On" for k in range(1, 17)})["v"] == approx(8)


def test_der_in_a_measure_makes_no_state():
    model = Solved("""model M {
          state x = 1; der(x) = 3
          var a; var b; a + b = x^2; a - b = 0.5*x
          measure slope = final(der(a)); measure bend = final(der(der(a)))
        }""")
    assert list(model.stored) == ["x"]
    assert [evaluate(each.operand, model.at(x=2)) for each in model.system.flat.statistics] == approx([6.75, 9])


def test_an_action_sets_a_state_through_its_alias():
    system = Solved("model M { var y; state x = 1; y = -x; der(x) = 1; after 1 { y := 2 } }").system
    assert {target.name: (stored.name, sign) for target, (stored, sign) in system.stores.items()} == {"y": ("x", -1)}


def test_long_chains_need_no_recursion():
    model = Solved("""model M {
          var a[1500]; var b[1500]
          a[1500] = t; b[1] = a[1]
          for k in 2..1500 { a[k - 1] = a[k] + 1; b[k] = -b[k - 1] }
        }""")
    assert model.at(t=1)["b[1500]"] == -1500
