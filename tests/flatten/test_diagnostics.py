import contextlib
import re
from pathlib import Path

import pytest
from flatten.flat_models import CIRCUIT, codes, errors, flat, given
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st

from hybridc.diagnostics import ModelError
from hybridc.flatten.driver import flatten
from hybridc.request import Request

ROOT = Path(__file__).parents[2]
LIBRARY = CIRCUIT + "connector Shaft { var w; flow torque }\nmodel Box { part r = Resistor(R = 1); port s: Shaft }\n"


@pytest.mark.parametrize(
    ("body", "code", "marked", "words"),
    [
        ("param capacity = 1; var y = capacty", "E0201", "capacty", "Did you mean `capacity`?"),
        ("var y = sqr(2)", "E0201", "sqr", "`sqrt`"),
        ("var y = ln(2)", "E0201", "ln", "`log(x)`"),
        ("noise W; var x; d(x) = dW", "E0201", "dW", "`d(W)`"),
        ("part r = Resister(R = 1)", "E0201", "Resister", "`Resistor`"),
        ("part r = Resistor(r = 1)", "E0201", "r", "`R`"),
        ("part b = Box(); var y = b.q", "E0201", "q", "`r`, `s`"),
        ("mode Off {}; Off -> Of after 1", "E0201", "Of", "`Off`"),
        ("defaults untill = 1", "E0201", "untill", "`until`"),
        ('input u = table("a", "b", fil = 0)', "E0201", "fil", "`fill`"),
        ("var x; param x = 1", "E0202", "x", "first declared here"),
        ("param a[2] = 1; var y = a[0]", "E0203", "0", "start at 1"),
        ("param k = 1; var y = k(2)", "E0204", "k", "`k*(...)`"),
        ("param k = 1; after 1 { k := 2 }", "E0204", "k", "cannot be set"),
        ("part r = Resistor(R = 1, v = 2)", "E0204", "v", "no argument can set"),
        ("var x; on x { stop }", "E0204", "x", "not a signal"),
        ("for i in 1..2 { var x }", "E0205", "var x", "in a loop"),
        ("mode A { param k = 1 }", "E0205", "param k = 1", "in a mode"),
        ("var x[2.5]", "E0206", "2.5", "whole number"),
        ("param n = Poisson(2); var x[n]", "E0206", "n", "known before the run"),
        ("var x[i in 0..2]", "E0206", "0", "start at 1"),
        ("param a[3] = [1, 2]", "E0207", "[1, 2]", "an array of 3"),
        ("var a[2]; var b[2] = a*a", "E0207", "a*a", "two arrays"),
        ("var x; param k = x", "E0208", "x", "can change"),
        ("var x; measure m = x", "E0208", "x", "`final`"),
        ("noise W; var x = W", "E0208", "W", "`d(W)`"),
        ("measure m = 1; var x = m", "E0208", "m", "path ends"),
        ('var x = table("a", "b")', "E0208", 'table("a", "b")', "input"),
        ("param n; var x[n]", "E0209", "n", "--set n="),
        ("param a = b; param b = a", "E0211", "a", "depends on itself"),
        ("var y = atan2(1)", "E0213", "atan2(1)", "`atan2(y, x)`"),
        ("every 0 { stop }", "E0213", "0", "zero"),
        ("var x = Normal(0, 1)", "E0214", "Normal(0, 1)", "`noise`"),
        ("at rate Uniform(0, 1) { stop }", "E0214", "Uniform(0, 1)", "`every`"),
        ("part b = Box(); part g = Ground(); connect(g.p, b.s)", "E0216", "b.s", "`Shaft`"),
        ("part b = Box(); part g = Ground(); connect(g.p, b.r.p)", "E0216", "b.r.p", "inside"),
        ("discrete n = 0; after 1 { n := 1; n := 2 }", "E0217", "n := 2", "set twice"),
        ("part m = M()", "E0220", "part m = M()", "`M` contains itself"),
    ],
)
def test_an_error_marks_its_cause_and_advises(body, code, marked, words):
    (found,) = errors(body, LIBRARY)
    span = found.span
    assert (found.code, span.source_line[span.column - 1 :][: span.length]) == (code, marked)
    assert words in str(found)


def test_all_errors_come_at_once_and_each_only_once():
    body = "param a = p + q\nvar y = a\nfor i in 1..9 { y = r }\nvar z: kW = 1[s]\npart w[5] = W()"
    assert codes(body, "model W { var x = s }") == ["E0201"] * 4 + ["E0302"]


def test_a_flood_of_errors_is_cut_short():
    assert len(errors("\n".join(f"var x{i} = q{i}" for i in range(200)))) == 50


def test_a_broken_declaration_is_reported_though_its_first_use_is_not_taken():
    assert codes("param k = 0; var y = if k > 0 then x[1] else 0; param a[1] = 1; var x[a[2]]") == ["E0203"]


DOUBLING = "function f0(x) = x\n" + "".join(f"function f{i + 1}(x) = f{i}(x) + f{i}(x + 1)\n" for i in range(40))


@pytest.mark.parametrize(
    ("body", "before"),
    [
        ("var x[1e9]", ""),
        ("var x[1000, 1000]", ""),
        ("var y = sum(i for i in 1..1e300)", ""),
        ("for i in 1..1e5 { for j in 1..1e5 { } }", ""),
        ("part p[2000] = P()", "model P { var x[2000] }"),
        ("var y = f(t)", "function f(x) = f(x) + f(x)"),
        ("var y = f40(1)", DOUBLING),
        ("var y = " + "mod(" * 40 + "t" + ", 3)" * 40, ""),
        ("discrete x = 0; after 1 { let z = x; " + "let z = sin(z); " * 300 + "x := z }", ""),
        ("var y = " + "sin(" * 5000 + "t" + ")" * 5000, ""),
        ("".join(f"param p{i} = 1 + p{i + 1}\n" for i in range(2600)), ""),
    ],
    ids=lambda text: text[:25],
)
def test_limits_are_named(body, before):
    assert "limit" in errors(body, before)[-1].message


def test_long_expressions_are_ordinary():
    model = flat("var x[3000]; var y = " + " + ".join(f"x[{i}]" for i in range(1, 3001)))
    assert given(model, "y", **{f"x[{i}]": i for i in range(1, 3001)}) == 3000 * 3001 / 2
    cases = flat("var y = " + "".join(f"if t < {i} then {i} else " for i in range(150)) + "0")
    assert given(cases, "y", t=120.5) == 121


SAMPLE = """
param g = 9.81
function f(a, b) = if a > b then a^2 else f(b + 1, b)/2
connector Pin { var v: V; flow i: A }
model Cell {
  "A cell." ; param k[2]: 1/s = [1, 2]; input u: V = 0; port p: Pin; signal go; noise W
  state x: V = Uniform(0, 1); var y guess 1; discrete n = 1
  d(x) = (u - x)*k[n]*dt + 1[V/s^0.5]*d(W); y = interp(x/1[V], [0, 1], [g, f(1, 2)]); p.v = x
  mode A { state c = 0; der(c) = 1; assert c < 5[s], "late" } ; mode B {} ; initial choose(1: A, 2: B)
  A -> B when c > 1[s] and not elapsed < 0 { let z = Normal(0, 1); if z > 0 { n := mod(n, 2) + 1 } else { emit go } }
  * -> A after Exponential(2[s])
}
model Top {
  param N = 2; param w: degC = 20; input s: V = table("a.csv", "s", fill = 0); discrete j = 1
  part c[i in 1..N] = Cell(u = s*i); part e = Cell(); e.u = c[j].x
  for i in 2..N { connect(c[i - 1].p, c[i].p); on c[i].go { j := argmax(c[m].x for m in 1..N); stop } }
  measure m = average(sum(c[i] is A for i in 1..N)) + value_at(j, 1[s]); defaults until = 1[h]
}
problem P for Top { vary w in 0..30; control s in 0..1 every 1[min]; minimize m; require cvar(m, 0.9) <= 1 }
"""
PIECES = re.findall(r'\s+|"[^"]*"|[\d.]*\d|\w+|->|:=|\.\.|.', SAMPLE)
WORDS = [at for at, piece in enumerate(PIECES) if piece[0].isalnum()]
REPLACEMENTS = [*sorted(set(PIECES)), "", "[]", "[0, t]", "1e308", "(1/0)", "self", "−", "\0", "c.x", "der(t)", "-1"]


def test_the_sample_is_sound():
    assert len(flatten(Request("m.hyb", SAMPLE)).events) == 7


@settings(derandomize=True, deadline=None, max_examples=400)
@for_all(st.randoms(use_true_random=True))
def test_mutated_text_gives_a_model_or_a_diagnostic(random):
    pieces = list(PIECES)
    for _ in range(random.randint(1, 2)):
        at = random.choice(WORDS) if random.random() < 0.7 else random.randrange(len(pieces))
        pieces[at] = random.choice(REPLACEMENTS)
    with contextlib.suppress(ModelError):
        assert flatten(Request("m.hyb", "".join(pieces))).name


def test_every_code_is_documented():
    sources = [path for folder in ("compiler", "hybridlang") for path in (ROOT / folder).rglob("*.py")]
    used = {code for path in sources for code in re.findall(r'"(E\d{4})"', path.read_text(encoding="utf-8"))}
    assert used == set(re.findall(r"E\d{4}", (ROOT / "docs/errors.md").read_text(encoding="utf-8")))
