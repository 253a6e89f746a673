"""What is said of a model that has no solution."""

import pytest
from structure.solved import ELECTRICAL, Solved, errors_of


def test_both_the_excess_and_the_lack_are_named():
    many, few = errors_of("model M {\n var a\n var b\n var c\n a = 1\n a^2 = t\n b = c\n}")
    assert (many.code, many.span.line, [span.line for _, span in many.notes]) == ("E0402", 6, [5])
    assert "`a`" in many.message
    assert (few.code, [span.line for _, span in few.notes]) == ("E0403", [7])
    assert "`b` and `c`" in few.message


def test_each_faulty_mode_of_each_part_is_named():
    errors = errors_of("""
        model Pump { var q; mode On { q = 1 }; mode Off { q = 0 }; mode Stuck {} }
        model M { part pump = Pump(); var y; mode A { y = 1 }; mode B { y = 1; y = 2 }; mode C { y = 3 } }""")
    assert {error.message for error in errors} == {
        "no equation gives `pump.q` while pump is Stuck",
        "too many equations in mode B: 2 equations over-determine `y`",
    }


def test_a_mode_with_the_right_count_of_the_wrong_equations():
    errors = errors_of("model M { var a; var b; mode Good { a = 1; b = 2 }; mode Bad { a = 1; a = 2 } }")
    assert [error.message for error in errors] == [
        "too many equations in mode Bad: 2 equations over-determine `a`",
        "no equation gives `b` in mode Bad",
    ]


def test_a_state_that_one_mode_gives_twice():
    errors = errors_of("""model M {
          state x = 1; var a; var b; der(x) = a + b
          mode Good { a = 1; b = 2 }; mode Bad { x = sin(t); x^2 = t }
        }""")
    assert [error.code for error in errors] == ["E0402", "E0403"]
    assert all("in mode Bad" in error.message for error in errors)


@pytest.mark.parametrize("second", ["2*a + 2*b = 3", "k*a = 1 - k*b", "0.1*a + 0.2*a + 0.3*b = t", "sin(a + b) = 0"])
def test_equations_that_say_the_same(second):
    (error,) = errors_of(f"model M {{ param k = 2; var a; var b; a + b = 1; {second} }}")
    assert error.code == "E0404"
    assert "`a`" in error.message
    assert "`b`" in error.message


@pytest.mark.parametrize("load", ["Res", "Cap"])
def test_a_circuit_without_a_ground(load):
    (error,) = errors_of(f"""{ELECTRICAL} model M {{
          part e = Emf(e = 1); part r = Res(); part load = {load}()
          connect(e.a, r.a); connect(r.b, load.a); connect(load.b, e.b)
        }}""")
    assert error.code == "E0404"
    assert "ground" in error.advice


IN_SERIES = """{library}
model Breaker extends Key {{ initial {first} }}
model M {{
  part e = Emf(e = 6); part one = Breaker(); part two = Key(); part r = Res(R = 2); part g = Earth()
  connect(e.a, one.a); connect(one.b, two.a); connect(two.b, r.a); connect(r.b, e.b, g.a)
}}"""


def test_modes_of_two_parts_that_have_no_solution_together_are_left_to_the_run():
    model = Solved(IN_SERIES.format(library=ELECTRICAL, first="Shut"))
    (error,) = model.singular({"one": "Open"})
    assert "while one is Open and two is Open" in error.message
    assert not model.singular({})
    assert model.at({"two": "Shut"})["r.i"] == 3


def test_first_modes_that_have_no_solution_together_are_refused():
    errors = errors_of(IN_SERIES.format(library=ELECTRICAL, first="Open"))
    assert all("while one is Open and two is Open" in error.message for error in errors)


def test_a_fault_in_every_part_of_an_array_is_told_once():
    (error,) = errors_of("model P { var y }\nmodel M { part p[k in 1..50] = P() }")
    assert "`p[1].y`" in error.message
    assert "more" in error.message


@pytest.mark.parametrize(
    ("statements", "code"),
    [
        ("param k = 1; k = 2", "E0402"),
        ("var y; floor(y) = 2", "E0402"),
        ("state x = 1", "E0403"),
        ("var a; var b; a = b; b = a", "E0404"),
        ("mode A {}; mode B { var x; der(x) = 1 }", "E0409"),
        ("var y = t; after 1 { y := 2 }", "E0410"),
        ("mode A { var x; der(x) = 1; initially x^3 = 2 }", "E0411"),
    ],
)
def test_other_faults(statements, code):
    assert errors_of(f"model M {{ {statements} }}")[0].code == code
