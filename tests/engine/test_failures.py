"""A path that cannot go on says where, when and why."""

import math
import re

import pytest
from known import failure

BALL = "state h = 5; state v = 0; der(h) = v; der(v) = -10; when {} {{ v := -{}*v }}"
CASES = {
    "zeno": (BALL.format("h <= 0", 0.5), "E0505", 3, "when h <= 0"),
    "zeno, strictly and slowly": (BALL.format("h < 0", 0.99), "E0505", 199, "when h < 0"),
    "zeno on a curved floor": (BALL.format("exp(h + 1) <= exp(1)", 0.5), "E0505", 3, "when exp"),
    "shrinking timers": ("discrete T = 1; mode A {}; A -> A after T { T := T/2 }", "E050[35]", 2, "A -> A"),
    "an explosion of jumps": ("discrete n = 1; at rate n^3 { n := n + 1 }", "E050[35]", None, "at rate"),
    "sliding by if": ("state x = 1; der(x) = if x > 0 then -1 else 1", "E0504", 1, "if x > 0"),
    "sliding by sign": ("state x = 1; der(x) = -sign(x) + 0.5", "E0504", 2, "sign"),
    "a relay with no band": (
        "state x = 0; mode A { der(x) = 1 }; mode B { der(x) = -1 }; A -> B when x >= 1; B -> A when x < 1",
        "E0504",
        1,
        "B -> A",
    ),
    "a noisy relay with no band": (
        "state x = 0; noise W; d(x) = dt + d(W); mode A {}; mode B {}; A -> B when x > 1; B -> A when x < 1",
        "E0504",
        None,
        "B -> A",
    ),
    "an endless chain": ("mode A {}; mode B {}; A -> B when t >= 2; B -> A when true", "E0503", 2, "A -> B"),
    "no consistent branch": ("var y; y = if y > 0 then -5 else 1", "E0506", 0, "y > 0"),
    "blow-up": ("state x = 1; der(x) = x^2", "E050[12]", 1, "`x`"),
    "an unused root": ("state x = 2; der(x) = -1; var depth = sqrt(x)", "E0501", 2, "`depth`"),
    "a root in the drift": ("state x = 2; state y = 0; der(x) = -1; der(y) = log(x)", "E050[12]", 2, "y"),
    "a lost root": ("var v guess 2; v^2 = 4 - t", "E0510", 4, "`v`"),
    "a bad action": ("discrete n = 1; every 1 { n := 1/(n - 1) }", "E0501", 1, "`n`"),
    "a bad draw": ("discrete n = 1; every 1 { n := n - 1 + (Normal(0, n) > 1e9) }", "E0509", 3, "`Normal`"),
    "a negative time": ("mode A {}; mode B {}; A -> B after 1; B -> A after 0.5 - t", "E0513", 1, "negative"),
    "a negative rate": ("at rate 2 - t { }", "E0515", 2, "negative"),
    "an assertion": (
        'state x = 0; der(x) = 1; assert sin(x) < 0.9999, "too high"',
        "E0516",
        math.asin(0.9999),
        "too high",
    ),
    "a contradicted start": ("state x = 1; der(x) = -x; initially der(x) = 0", "E0512", 0, "contradicts"),
    "a contradicted jump": (
        "state a = 1; state b = 0; var i; der(a) = -i; der(b) = i; mode O { i = 0 }; mode C { a = b }; O -> C after 1",
        "E0507",
        1,
        "`b`",
    ),
}


@pytest.mark.parametrize(("body", "code", "time", "words"), CASES.values(), ids=CASES)
def test_the_error_names_its_cause_and_time(body, code, time, words):
    error = failure(f"{body}\nmeasure end = final(t); defaults until = 300")
    assert re.search(code, str(error))
    assert words in str(error)
    assert time is None or error.time == pytest.approx(time, abs=1e-3)


def test_the_lowest_failing_path_is_named_whatever_runs_beside_it():
    body = """
      state x = 3; noise W; d(x) = d(W); var root = sqrt(x)
      measure last = final(x); defaults until = 1, step = 0.1
    """
    first = failure(body, paths=100_000, threads=2)
    alone = failure(body, paths=1, first_path=first.path)
    before = failure(body, paths=first.path + 1, threads=1)
    assert first.path > 32
    assert (alone.path, alone.time) == (before.path, before.time) == (first.path, first.time)
