import math

import numpy as np
import pytest
from flatten.flat_models import codes, flat, given, parameters, value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", lambda x: -(x**2)),
        ("2^x^2", lambda x: 2 ** (x**2)),
        ("2**-x", lambda x: 2**-x),
        ("1/2*x - 3 - x/4/2", lambda x: x / 2 - 3 - x / 8),
        ("-1 < x <= 2", lambda x: -1 < x <= 2),
        ("x != 2", lambda x: x != 2),
        ("not x > 0 or x >= 2 and x < 3", lambda x: x <= 0 or 2 <= x < 3),
        ("3*(x > 0) + true", lambda x: 3 * (x > 0) + 1),
        ("if x then 1 else 2", lambda x: 1 if x else 2),
        ("if x > 0 then sqrt(x) else 0", lambda x: math.sqrt(max(x, 0))),
        ("sign(x)", np.sign),
        ("mod(x, 2)", lambda x: x % 2),
        ("mod(x, -2)", lambda x: x % -2),
        ("clamp(x, -1, 2)", lambda x: np.clip(x, -1, 2)),
        ("atan2(x, -1) + erf(x) + ceil(x)", lambda x: math.atan2(x, -1) + math.erf(x) + math.ceil(x)),
        ("interp(x, [-1, 0, 2, 3], [5, 7, 1, 2])", lambda x: np.interp(x, [-1, 0, 2, 3], [5, 7, 1, 2])),
        ("argmin(abs(x - i) for i in -1..3)", lambda x: np.argmin(abs(x - np.arange(-1, 4))) - 1),
        ("argmax([x*i for i in 0..2])", lambda x: np.argmax([0, x, 2 * x]) + 1),
        ("sum(i*j for i in 1..3, j in i..3 if i < x)", lambda x: 6 * (x > 1) + 10 * (x > 2) + 9 * (x > 3)),
        ("prod(x + i for i in 1..2) + sum(x for i in 1..0)", lambda x: (x + 1) * (x + 2)),
        ("any(x == i for i in 1..2) + 2*all([x > 0, x < 3])", lambda x: (x in (1, 2)) + 2 * (0 < x < 3)),
        ("max(x, 1, -x) + min(2*[x, 1])", lambda x: max(abs(x), 1) + 2 * min(x, 1)),
    ],
)
def test_a_variable_a_number_and_a_structural_parameter_give_the_same_value(text, expected):
    model = flat(f"var x; var y = {text}")
    for x in (-2.5, -1, 0, 0.5, 2, 2.5, 4):
        assert given(model, "y", x=x) == pytest.approx(float(expected(x)))
        assert given(flat(f"var y = f({x})", f"function f(x) = {text}"), "y") == pytest.approx(float(expected(x)))
        sized = flat(f"param x = {x}; var y = sum(1 for k in 1..floor(({text})*1e-6 + 1.5))*({text})")
        assert given(sized, "y") == pytest.approx(float(expected(x)))


def test_counts_divide_exactly():
    for divisor in (3, 7, 49, 103):
        model = flat(f"discrete n = 0; var r = mod(n + 1, {divisor}); var f = floor(n/{divisor})")
        above = flat(f"discrete n = 0; var c = ceil((n - 2)/{divisor})")
        for n in range(-110, 330):
            assert (given(model, "r", n=n), given(model, "f", n=n)) == ((n + 1) % divisor, n // divisor)
            assert given(above, "c", n=n) == -((2 - n) // divisor)


@pytest.mark.parametrize("text", ["x/x", "(2*x)/(3*x)", "x^2*(1/x)", "(x + 0)*k/(k*x)", "0*(1/0)", "1/0 - 1/0"])
def test_a_division_by_zero_is_not_cancelled(text):
    assert math.isnan(given(flat(f"param k = 1; var x; var y = {text}"), "y", x=0))


def test_a_high_power_of_a_ratio_does_not_overflow():
    assert given(flat("var x; var y = (x/1e10)^40"), "y", x=2e10) == pytest.approx(2**40)


def test_interp_and_argmin_pass_nan_on():
    model = flat("var x; var y = interp(x, [0, 1], [0, 1]); var z = argmin([1, x])")
    assert math.isnan(given(model, "y", x=math.nan))
    assert math.isnan(given(model, "z", x=math.nan))


def test_interp_checks_its_points_during_the_run_if_they_can_be_set():
    model = flat("param xs[2] = [0, 1]; var y = interp(t, xs, [0, 1])")
    (check,) = model.assertions
    assert value(check.condition, {"xs[1]": 0, "xs[2]": 1})
    assert not value(check.condition, {"xs[1]": 2, "xs[2]": 1})
    assert codes("var y = interp(t, [1, 0], [0, 1])") == ["E0213"]


def test_names_of_functions_and_libraries_are_ordinary_names():
    names = ["E", "I", "S", "N", "gamma", "lambda", "rate", "d", "sin", "guess", "as", "control", "ΔP", "choose"]
    model = flat("".join(f"param {name} = 2\n" for name in names) + f"var y = {'*'.join(names)} + sin(0)")
    assert given(model, "y") == 2 ** len(names)


def test_parameters_stay_symbols_unless_they_are_structural():
    model = flat("param L = 6; param h = 2; param N = L/h; param k = 5; var y = k*sum(i for i in 1..N)")
    assert model.structural == {"L": 6, "h": 2, "N": 3}
    assert given(model, "y", k=2) == 12
    larger = flat("param L: m = 6; param N = L/2[m]; state x[N] = 0", settings={"L": "0.01km"})
    assert len(larger.variables) == 5
    assert parameters(larger) == {"L": 10, "N": 5}


def test_a_condition_protects_an_index():
    body = "param n = 3; param a[3] = [1, 2, 4]; var y[i in 1..3] = if i < n then a[i + 1] else 0"
    model = flat(body + "; var z[i in 1..3] = i < n and a[i + 1] > 3")
    assert [given(model, f"y[{i}]") for i in (1, 2, 3)] == [2, 4, 0]
    assert [given(model, f"z[{i}]") for i in (1, 2, 3)] == [0, 1, 0]
    assert codes(body, settings={"n": 4}) == ["E0203"]


def test_recursion_ends_on_a_parameter():
    model = flat("param n = 10; var y = fib(n)", "function fib(n) = if n < 2 then n else fib(n - 1) + fib(n - 2)")
    assert given(model, "y") == 55
    assert model.structural == {"n": 10}


def test_a_discrete_index_selects_and_is_checked_only_in_its_branch():
    model = flat(
        "param A[2, 2] = [[1, 2], [3, 4]]; discrete i = 1; discrete j = 1; var y = if i > 0 then A[i, j] else 0"
    )
    assert [given(model, "y", i=i, j=j) for i in (1, 2) for j in (1, 2)] == [1, 2, 3, 4]

    def passes(**known):
        return all(value(check.condition, known) for check in model.assertions)

    assert [passes(i=0, j=9), passes(i=2, j=2), passes(i=3, j=1), passes(i=1, j=1.5)] == [True, True, False, False]


def test_each_element_and_each_part_draws_its_own():
    model = flat(
        "state x[3] = Normal(0, 1); param one = Uniform(0, 1); param same[2] = one; part p[2] = P(k = Beta(1, 1))\n"
        "var z[2]; initially z = Normal(0, 1)",
        "model P { param k }",
    )
    assert len({equation.right for equation in model.initial_equations}) == 5
    values = {parameter.symbol.name: parameter.value for parameter in model.parameters}
    assert values["same[1]"] == values["same[2]"]
    assert values["p[1].k"] != values["p[2].k"]


def test_parameters_come_after_those_that_they_need():
    count = 1000
    chain = "".join(f"param p{i} = p{i + 1} + 1\n" for i in range(count)) + f"param p{count} = 0"
    assert parameters(flat(chain))["p0"] == count


def test_a_derivative_outside_equations_becomes_a_variable():
    model = flat("state x = 1; der(x) = -x; when der(x) > -0.5 { stop }")
    name = model.variables[-1].symbol.name
    assert given(model, name, **{"der(x)": 7}) == 7
    assert value(model.events[0].trigger.condition, {name: 0})


def test_measures_share_statistics_and_substitute_each_other():
    model = flat("var x = t; measure b = 2*a + final(x); measure a = final(x); measure safe = always(x < 1)")
    final, ever = model.statistics
    assert (final.kind, ever.kind) == ("final", "ever")
    assert value(ever.operand, {"x": 1}) == 1
    known = {final.symbol.name: 5, ever.symbol.name: 1}
    assert {measure.name: value(measure.value, known) for measure in model.measures} == {"a": 5, "b": 15, "safe": 0}
