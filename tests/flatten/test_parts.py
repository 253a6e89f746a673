import hashlib

import numpy as np
import pytest
from flatten.flat_models import CIRCUIT, codes, errors, flat, given, parameters, value
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st

from hybridc.diagnostics import ModelError
from hybridc.flatten.driver import flatten
from hybridc.request import Request


def solve_linear(model):
    names = [variable.symbol.name for variable in model.variables]
    assert len(model.equations) == len(names)
    zero = parameters(model, **dict.fromkeys(names, 0))

    def residuals(known):
        return np.array([value(found.left, known) - value(found.right, known) for found in model.equations])

    matrix = np.array([residuals(zero | {name: 1}) - residuals(zero) for name in names]).T
    return dict(zip(names, np.linalg.solve(matrix, -residuals(zero)), strict=True))


@settings(derandomize=True, deadline=None, max_examples=15)
@for_all(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 9)), max_size=4), st.randoms())
def test_a_network_in_any_order_agrees_with_nodal_analysis(extra, random):
    edges = [(0, 1, 2), (1, 2, 3), (2, 3, 4), (3, 0, 5), *extra]
    hubs = ["g.p", "r0.n", "r1.n", "r2.n"]
    lines = ["part g = Ground()", "part b = Battery(emf = 10)", "connect(b.n, g.p)", "connect(b.p, r0.n)"]
    conductance = np.zeros((4, 4))
    for k, (a, b, ohms) in enumerate(edges):
        lines += [f"part r{k} = Resistor(R = {ohms})", f"connect(r{k}.p, {hubs[a]})", f"connect({hubs[b]}, r{k}.n)"]
        np.add.at(conductance, ([a, b, a, b], [a, b, b, a]), np.array([1, 1, -1, -1]) / ohms)
    random.shuffle(lines)
    solution = solve_linear(flat("\n".join(lines + [line for line in lines if "connect" in line][:2]), CIRCUIT))
    expected = np.linalg.solve(conductance[2:, 2:], -10 * conductance[2:, 1])
    assert [solution["r1.n.v"], solution["r2.n.v"]] == pytest.approx(expected)


def test_own_ports_pass_flow_on_and_loose_ports_carry_none():
    wrapper = "model Box { port p: Pin; port n: Pin; part r = Resistor(R = 4); connect(p, r.p); connect(r.n, n) }"
    body = """part g = Ground(); part b = Battery(emf = 8); part box = Box(); part loose = Resistor(R = 1)
              connect(b.p, box.p, loose.p); connect(b.n, box.n, g.p)"""
    solution = solve_linear(flat(body, CIRCUIT + wrapper))
    assert [solution[name] for name in ("box.p.i", "box.r.p.i", "b.p.i", "loose.n.v")] == pytest.approx([2, 2, -2, 8])


TANK = "model Tank { input u = 7; var y = 2*u }"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("part a = Tank()", 7),
        ("part a = Tank(u = 1)", 1),
        ("part a = Tank(); a.u = 2", 2),
        ("part a = Tank(); 6 = 2*a.u + 1", 2.5),
        ("part a = Tank(); var z = a.u", 7),
        ("part a = Tank(); var z; a.u = z", 7),
        ("part a = Tank(); var z = 3; a.u = z", 3),
        ("part a = Tank(); part b = Tank(); b.y = a.u", 14),
        ("part a = Tank(); part b = Tank(); a.u = 3*b.u", 21),
        ("part a = Tank(); part b = Tank(u = a.u)", 7),
    ],
)
def test_a_default_holds_unless_the_parent_gives_the_input(body, expected):
    assert solve_linear(flat(body, TANK))["a.u"] == pytest.approx(expected)


def test_a_default_holds_in_the_modes_that_do_not_give_the_input():
    model = flat("part a = Tank(); mode A {}; mode B { a.u = 1 }; mode C {}", TANK)
    assert {found.scope.modes: found.right for found in model.equations if found.scope} == {(1,): 1, (0, 2): 7}


def test_doubt_over_a_default_is_refused():
    assert codes("part a = Tank(); part b = Tank(); a.u = b.u", TANK) == ["E0215"]


def test_a_part_needs_its_parameters_and_inputs():
    library = "model P { param k }\nmodel Q { input u }"
    assert codes("part p = P()", library) == codes("part q = Q()", library) == ["E0209"]
    assert flat("part p = P()", library, settings={"p.k": 1}).parameters[0].value is None


def test_members_of_an_array_of_parts_form_an_array():
    model = flat("part p[i in 1..3] = P(k = i^2); var y = sum(p.k)", "model P { param k }")
    assert given(model, "y") == 14
    assert codes("part p[2] = P(); var y = sum(p.k[1])", "model P { param k[2] = 1 }") == ["E0207"]


def test_a_model_may_hold_smaller_copies_of_itself():
    tree = "model Tree { param n; part child[if n > 0 then 2 else 0] = Tree(n = n - 1); var x = 1 }"
    assert len(flat("part root = Tree(n = 3)", tree).variables) == 15


def test_a_derived_model_chooses_its_own_defaults_and_first_mode():
    base = "model B { mode X {}; mode Y {}; initial X; defaults until = 1, step = 0.5 }"
    model = flatten(Request("m.hyb", base + "\nmodel D extends B { initial Y; defaults until = 2 }"))
    assert model.defaults == {"until": 2, "step": 0.5}
    assert model.mode_sets[0].initial[0].mode == 1


def flatten_files(folder, files, **options):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return flatten(Request(str(folder / "main.hyb"), files["main.hyb"], **options))


def test_imports_look_beside_the_file_and_then_along_the_path(tmp_path):
    files = {
        "main.hyb": "import near\nimport pack.far as far\nmodel M extends far.B { param g = 5; var y = near.g + g }",
        "near.hyb": "param g = 1",
        "path/near.hyb": "param g = 100",
        "path/pack/far.hyb": "from twice import f\nparam g = 3\nmodel B { var z = f(1) }",
        "path/pack/twice.hyb": "param g = 2\nfunction f(x) = g*x",
    }
    model = flatten_files(tmp_path, files, search_path=(str(tmp_path / "path"),))
    assert (given(model, "y"), given(model, "z")) == (6, 2)
    assert model.sources[str(tmp_path / "near.hyb")] == hashlib.sha256(b"param g = 1").hexdigest()
    assert model.sources[str(tmp_path / "pack/far.hyb")] is None


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"main.hyb": "import a", "a.hyb": "import b", "b.hyb": "import a"}, "cycle: a.hyb -> b.hyb -> a.hyb"),
        ({"main.hyb": "import pumpz", "pumps.hyb": ""}, "Did you mean `pumps`?"),
        ({"main.hyb": "from a import Pomp", "a.hyb": "model Pump {}"}, "Did you mean `Pump`?"),
        ({"main.hyb": "import a\nmodel M { part p = Pump() }", "a.hyb": "model Pump {}"}, "`a.Pump`"),
        ({"main.hyb": "import a", "a.hyb": "\nmodel {"}, "a.hyb:2:7"),
        ({"main.hyb": "import a", "a.hyb": "\0\0\0"}, "not a text file"),
        ({"main.hyb": "param k = 1"}, "holds no model"),
    ],
)
def test_faults_of_files(tmp_path, files, words):
    with pytest.raises(ModelError) as caught:
        flatten_files(tmp_path, files)
    assert words in str(caught.value)


def test_a_model_is_chosen_by_name():
    assert flat("", "model First {}", model="First").name == "First"
    assert errors("", "model First {}", model="Frist")[0].advice == "Did you mean `First`?"
