import math

import pytest
from flatten.flat_models import codes, flat, given, value

import hybridlang
from hybridc.flatten.driver import flatten, problem_models
from hybridc.manifest import TableFile
from hybridc.request import Request


def row(series, level, slope=0, origin=0):
    return {series.value.name: level, series.slope.name: slope, series.origin.name: origin}


def test_a_constant_input_is_a_parameter():
    model = flat("param k = 2; input a = 3*k; input b; input c = k*t")
    assert model.inputs == ("a", "b", "c")
    assert [found.symbol.name for found in model.parameters if found.is_input] == ["a", "b"]
    assert [found.symbol.name for found in model.variables] == ["c"]


def test_a_table_is_found_beside_its_file_and_passes_its_options_on():
    text = (
        'model M { input u: kW = table("a.csv", "P", interpolation = "hold", timezone = "UTC", fill = 0, sheet = "N") }'
    )
    (series,) = flatten(Request("site/m.hyb", text)).series
    assert (series.name, series.held, series.unit.text) == ("u", True, "kW")
    assert series.file == TableFile("site/a.csv", "P", "UTC", (("fill", "0"), ("sheet", "N")))


def test_a_table_may_be_scaled_and_may_be_an_argument():
    model = flat('part p = P(u = 2*table("a.csv", "P"))', "model P { input u: kW }")
    assert model.series[0].unit.text == "kW"
    assert given(model, "p.u", t=5, **row(model.series[0], 10, 2, 4)) == 24


@pytest.mark.parametrize("default", ["", "= 1", "= t", '= table("a.csv", "P")', '= 2*table("a.csv", "P")'])
def test_a_feed_replaces_the_default(default):
    model = flat(f"input u {default}", feeds={"u": "linear"})
    (series,) = model.series
    assert series.file is None
    assert given(model, "u", t=3, **row(series, 1, 2, 1)) == 5


def test_an_optional_feed_falls_back_on_the_default():
    model = flat("input u = 4", feeds={"u": "optional"})
    assert [given(model, "u", t=0, **row(model.series[0], level)) for level in (math.nan, 1)] == [4, 1]


def test_a_schedule_picks_among_new_parameters():
    model = flat("input u: kW = 0", feeds={"u": 2})
    assert [(p.symbol.name, p.value, p.unit.text) for p in model.parameters] == [
        ("u[1]", None, "kW"),
        ("u[2]", None, "kW"),
    ]
    assert model.series[0].unit.scale == 1
    assert given(model, "u", **row(model.series[0], 2), **{"u[1]": 5, "u[2]": 6}) == 6


def test_a_feed_names_an_input():
    assert codes("input load = 1", feeds={"lode": "held"}) == ["E0201"]


PLANT = "param size: kWh = 5; param N = 2; state x[N] = 0; input u: kW = 0; measure loss: kWh = integral(u)"


def test_a_problem_is_in_si():
    goals = """vary size in 0..10[kWh]; control u in -1[kW]..1[kW] every 15[min]
               maximize loss - size; require 1[kWh] <= cvar(loss, 0.9) <= 2[kWh]; require size >= worst(loss)"""
    model = flat(PLANT, after=f"problem P for M {{ {goals} }}")
    (problem,) = model.problems
    assert [(d.name, d.low, d.high, d.interval) for d in problem.decisions] == [
        ("size", 0, 36_000_000, None),
        ("u", -1000, 1000, 900),
    ]
    assert [(found.kind, found.level) for found in problem.summaries] == [
        ("mean", None),
        ("cvar", 0.9),
        ("worst", None),
    ]
    known = {"size": 1} | {found.symbol.name: level for found, level in zip(problem.summaries, (3, 4, 5), strict=True)}
    assert (problem.maximize, value(problem.objective, known), problem.objective_unit.text) == (True, 2, "kWh")
    sides = [(value(found.left, known), value(found.right, known)) for found in problem.requirements]
    assert sides == [(3.6e6, 4), (4, 7.2e6), (5, 1)]


@pytest.mark.parametrize(
    ("goals", "code"),
    [
        ("vary N in 1..3; minimize loss", "E0218"),
        ("vary x in 1..3; minimize loss", "E0218"),
        ("control size in 1..3 every 1[s]; minimize loss", "E0218"),
        ("vary size in 3..1; minimize loss", "E0218"),
        ("vary size in 1..3", "E0218"),
        ("minimize loss", "E0218"),
        ("vary size in 1..3; minimize loss; require loss", "E0218"),
        ("vary size in 1..3; minimize x[1]", "E0208"),
        ("vary size in 1..3; minimize quantile(loss, 95)", "E0213"),
        ("vary size in 1..3; minimize loss; require loss <= 2", "E0302"),
    ],
)
def test_faults_of_problems(goals, code):
    assert codes(PLANT, after=f"problem P for M {{ {goals} }}") == [code]


def test_each_problem_belongs_to_its_model():
    text = "model A { param k = 1 }\nproblem P for A { vary k in 0..1; minimize k }\nmodel B {}"
    assert problem_models(Request("m.hyb", text)) == {"P": "A"}
    assert [len(flatten(Request("m.hyb", text, model=name)).problems) for name in "AB"] == [1, 0]


def test_a_constant_input_of_the_model_leaves_the_equations_that_give_a_parts_inputs():
    text = """
      model Part { input u = 7; var y = u }
      model M { input c = 1; part a = Part(u = c); part b = Part(); b.u = a.y
                measure m = final(b.y); defaults until = 1 }
    """
    assert hybridlang.loads(text).estimate()["m"].mean == 1
