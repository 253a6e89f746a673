"""The solved start."""

import pytest
from pytest import approx
from structure.solved import Solved, errors_of


def test_a_steady_start_through_algebraic_variables():
    model = Solved("""model M {
          var level guess 1; discrete inflow = 6; var outflow = 2*sqrt(level)
          der(level) = inflow - outflow; initially der(level) = 0
        }""")
    assert model.start()["level"] == approx(9)
    assert not model.system.start_checks


def test_start_values_may_read_each_other_in_any_order():
    model = Solved("""model M {
          discrete n = floor(y); state b = 2*a; state a = 1.3; var y = a + b
          der(a) = 0; der(b) = 0
        }""")
    assert model.start() == approx({"a": 1.3, "b": 2.6, "n": 3})


def test_a_start_given_for_an_algebraic_variable_or_its_derivative():
    text = "model M {{ var x; var y = 2*x + 1; der(x) = -x; initially {} }}"
    assert Solved(text.format("y = 7")).start()["x"] == approx(3)
    assert Solved(text.format("der(y) = 8")).start()["x"] == approx(-4)


def test_a_steady_start_that_needs_the_conserved_total():
    text = (
        "model M {{ var a; var b; der(a) = b - 2*a; der(b) = 2*a - b; initially der(a) = 0; initially der(b) = 0; {} }}"
    )
    model = Solved(text.format("initially a + b = 6"))
    assert model.start() == approx({"a": 2, "b": 4})
    assert model.start_is_consistent()
    assert [error.code for error in errors_of(text.format(""))] == ["E0409", "E0409"]


@pytest.mark.parametrize(
    "statements",
    [
        "state x = 1; der(x) = 0; initially 2*x = k",
        "state x = 1; der(x) = 0; var y = 2*x; initially y = k",
        "state x = 2; state y = k; var f; der(x) = f; der(y) = -f; x = y",
        "state x = k; mode Held { x = 2 }; mode Loose { der(x) = 1 }",
    ],
)
def test_a_redundant_start_is_checked(statements):
    model = Solved(f"model M {{ param k = 2; {statements} }}")
    assert model.start_is_consistent()
    assert not model.start_is_consistent(k=3)


def test_the_start_follows_a_random_first_mode():
    model = Solved("""model M {
          state a = 1; var b; var f
          der(a) = f
          mode Tied { b = 2*a; der(b) = -f }
          mode Free { f = 0; b = 5; state clock = 4*a; der(clock) = 1 }
          initial choose(1: Tied, 1: Free)
        }""")
    assert model.start({"": "Tied"})["b"] == approx(2)
    assert model.start({"": "Free"})["clock"] == approx(4)


def test_a_steady_start_of_forty_coupled_parts_with_random_modes():
    model = Solved("""
        model Room {
          input supply; var T; var heat
          der(T) = heat - T; initially der(T) = 0
          mode Off { heat = 0 }; mode On { heat = supply - T }
          initial choose(1: Off, 1: On)
        }
        model M {
          var supply = 9 - sum(room[k].heat for k in 1..40)
          part room[k in 1..40] = Room(supply = supply)
        }""")
    start = model.start({"room[7]": "On"})
    assert (start["room[7].T"], start["room[8].T"]) == approx((3, 0))


def test_a_state_needs_a_start_only_if_a_first_mode_integrates_it():
    text = "model M {{ var p; mode Held {{ p = 1 }}; mode Loose {{ der(p) = 1 }}; initial {} }}"
    assert Solved(text.format("Held")).start_is_consistent()
    (error,) = errors_of(text.format("choose(1: Held, 1: Loose)"))
    assert error.message == "nothing determines the start value of `p` in mode Loose"


def test_a_steady_start_through_a_comparison():
    model = Solved("model M { var x; der(x) = 6 - (if x > 1 then 2*x else x); initially der(x) = 0 }")
    assert model.start()["x"] == approx(3)
