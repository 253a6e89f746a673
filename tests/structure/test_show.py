"""The description of a model, and its mode graph."""

import re
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from structure.solved import ELECTRICAL, evaluate, system_of

from hybridc.diagnostics import HybridError
from hybridc.show.equations import describe
from hybridc.show.graph import mode_graph
from hybridc.show.latex import Latex
from hybridc.show.notation import Notation

TANKS = """
model Tank {
  param σ_in = 0.1
  state h = 1; var q; noise W
  mode Filling { q = 2; d(h) = q*dt + σ_in*sqrt(h)*d(W) }
  mode Emptying { q = -h; der(h) = q }
  mode Burst_open { q = 0; h = 0 }
  Filling -> Emptying when h >= 3 { h := h - 1 }
  Emptying -> choose(3: Filling, 1: Emptying) when h < 1
  * -> Burst_open at rate h^2
}
model Farm { part tank[k in 1..40] = Tank(); var total = 2*tank[1].h }
"""


def paragraphs(text):
    return {
        each.splitlines()[0]: [" ".join(line.split()) for line in each.splitlines()[1:]] for each in text.split("\n\n")
    }


def test_each_mode_of_like_parts_is_shown_once():
    shown = paragraphs(describe(system_of(TANKS), False))
    assert len(shown) == 5
    assert "total = 2*tank[1].h" in shown["Model Farm"]
    assert "Modes of tank[i] (40 parts, from tank[1] to tank[40])" in shown
    assert "tank[i].h | tank[i].q | tank[i].σ_in*sqrt(tank[i].h)*d(tank[i].W)" in shown["Mode Filling (initial):"]
    assert "-> Emptying when tank[i].h >= 3 { tank[i].h := tank[i].h - 1 }" in shown["Mode Filling (initial):"]
    assert "tank[i].h | tank[i].q | 0" in shown["Mode Emptying:"]
    assert sorted(shown["Mode Burst_open:"]) == ["equations", "tank[i].h = 0", "tank[i].q = 0"]


def test_modes_that_act_together_are_shown_together():
    system = system_of(f"""{ELECTRICAL} model M {{
          part e = Emf(e = t); part r = Res(); part g = Earth(); part key[k in 1..2] = Key(); part c[k in 1..2] = Cap()
          connect(e.a, r.a); connect(e.b, g.a)
          for k in 1..2 {{ connect(r.b, key[k].a); connect(key[k].b, c[k].a); connect(c[k].b, g.a) }}
        }}""")
    text = describe(system, False)
    assert "While key[1] is Shut and key[2] is Shut:" in text
    assert re.search(r"constraints\n +c\[.\]\.v - c\[.\]\.v = 0 while", text)
    assert not set("<#") & set(text)


def test_latex_escapes_names_and_balances():
    text = describe(system_of(TANKS), True)
    assert r"\subsubsection*{Mode Burst\_open}" in text
    assert r"\sigma _{\mathrm{in}}" in text
    assert text.isascii()
    assert (text.count("{"), text.count(r"\begin"), text.count(r"\left")) == tuple(
        map(text.count, ("}", r"\end", r"\right"))
    )


FORMS = ["{} + {}", "{} - {}", "{}*{}", "{}/(1 + {}^2)", "-{}^2/3 + {}", "(2 + sin({}))^{}", "max({}, {})", "({} < {})"]
FORMS += ["if {} > 1 and not a == b then {} else a/b/3", "1e-7*{} - {}/a^2"]
expressions = st.recursive(
    st.sampled_from(["a", "b", "2", "0.3"]),
    lambda inner: st.builds(lambda form, x, y: f"({form.format(x, y)})", st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(expressions)
def test_what_is_printed_reads_back_the_same(text):
    def read(source):
        flat = system_of(f"model M {{ param a = 1; param b = 1; var y = {source} }}").flat
        return flat, flat.equations[0].right

    flat, expr = read(text)
    point = {"a": 1.7, "b": -0.6}
    assert evaluate(read(Notation(flat)(expr))[1], point) == pytest.approx(evaluate(expr, point), rel=1e-7)
    assert MathTextParser("path").parse(f"${Latex(flat)(expr)}$").width > 0


def test_the_dot_graph_has_every_transition():
    text = mode_graph(system_of(TANKS).flat, "dot")
    assert sorted(re.findall(r"m0_(\d) -> m0_(\d)", text)) == [
        ("0", "1"),
        ("0", "2"),
        ("1", "0"),
        ("1", "1"),
        ("1", "2"),
    ]
    assert text.count("dashed") == 2
    assert text.count("subgraph") == 1


def test_the_svg_is_well_formed_and_holds_what_it_draws():
    root = ElementTree.fromstring(mode_graph(system_of(TANKS).flat, "svg"))
    texts = list(root.iterfind(".//{*}text"))
    assert "2. Emptying → Filling when tank[i].h < 1, weight 3" in [each.text for each in texts]
    assert len(root.findall(".//{*}path")) == 5
    assert all(0 < float(each.get("x")) < float(root.get("width")) for each in texts)
    assert all(0 < float(each.get("y")) < float(root.get("height")) for each in texts)


def test_a_model_without_modes_has_no_graph():
    with pytest.raises(HybridError, match="no modes"):
        mode_graph(system_of("model M { var y = 1 }").flat, "svg")
