"""Stochastic equations and Itô's formula."""

import pytest
from pytest import approx
from structure.solved import Solved, errors_of


@pytest.mark.parametrize(
    "equation",
    [
        "d(x) = -x*dt + 3*d(W)",
        "3*d(W) - d(x) = x*d(t)",
        "(d(2*x) - 6*d(W))/x + 2*dt = 0",
        "d(x) = (if x > 0 then 3*d(W) else 0) - x*dt",
    ],
)
def test_any_arrangement_gives_the_same_drift_and_diffusion(equation):
    model = Solved(f"model M {{ state x = 2; noise W; {equation} }}")
    assert (model.at(x=2)["x'"], model.diffusion("x", "W", x=2)) == approx((-2, 3))


def test_the_logarithm_of_a_geometric_motion():
    model = Solved("model M { state x = 1; noise W; d(log(x)) = 0.1*dt + 0.4*d(W) }")
    assert (model.at(x=3)["x'"], model.diffusion("x", "W", x=3)) == approx((3 * (0.1 + 0.08), 1.2))


@pytest.mark.parametrize("product", ["d(x*y)", "d(p)"])
def test_a_product_of_correlated_motions(product):
    model = Solved(f"""model M {{
          state x = 0; state y = 0; state z = 0; noise W, V
          var p = x*y
          d(x) = 2*d(W); d(y) = dt + 3*d(W) + 5*d(V); d(z) = {product}
        }}""")
    point = {"x": 7, "y": 11, "p": 77, "z": 0}
    assert model.at(**point)["z'"] == approx(7 + 6)
    assert [model.diffusion("z", noise, **point) for noise in "WV"] == approx([43, 35])


def test_ito_terms_pass_through_algebraic_variables():
    model = Solved("""model M {
          state x = 1; state z = 0; noise W
          var cube = x^3; var sixth = cube^2
          d(x) = d(W); d(z) = d(sixth)
        }""")
    assert model.at(x=2, z=0, sixth=64)["z'"] == approx(15 * 2**4)
    assert model.start()["sixth"] == 1
    assert [each.dependent.name for each in model.system.constraints] == ["sixth"]


def test_a_pendulum_shaken_by_noise_has_no_ito_term():
    model = Solved("""model M {
          state x = 0.6; state y = -0.8; state u = 0; state v = 0; var pull; noise W
          der(x) = u; der(y) = v; x^2 + y^2 = 1
          d(u) = -pull*x*dt - y*d(W); d(v) = -(pull*y + 1)*dt + x*d(W)
        }""")
    assert not model.system.covariations
    assert model.at(**model.start())["pull"] == approx(0.8)


def test_noise_that_cancels_leaves_a_value():
    model = Solved("model M { state x = 1; var drift; noise W; d(x) = -x*dt + d(W); drift*dt = d(x) - d(W) }")
    assert model.at(noise="W", x=3)["drift"] == approx(-3)


def test_der_is_allowed_in_the_modes_without_noise():
    model = Solved("""model M {
          state x = 1; var y; noise W
          mode Calm { der(x) = -x; y = der(abs(x)) }; mode Rough { d(x) = d(W); y = 0 }
        }""")
    assert [model.diffusion("x", "W", {"": mode}, x=1) for mode in ("Calm", "Rough")] == [0, 1]
    assert model.at({"": "Calm"}, x=-2)["y"] == -2


@pytest.mark.parametrize(
    ("statements", "code"),
    [
        ("d(x) = d(W)^2", "E0401"),
        ("d(x) = dt*d(W)", "E0401"),
        ("d(x) = 1 + d(W)", "E0401"),
        ("der(x) = d(W)", "E0401"),
        ("d(x) = (d(W) > 0)*dt", "E0401"),
        ("d(x) = d(W); state y = 0; d(y) = d(abs(x))", "E0406"),
        ("d(x) = d(W); var y = der(x)", "E0407"),
        ("d(x) = d(W); var y = 2*x + 1; measure m = maximum(der(y))", "E0407"),
        ("d(x) = d(W); var y; d(y) = d(x^2) - y*dt; var z; z*dt = d(y) - 2*x*d(W); initially z = 1", "E0409"),
        ("d(x) = d(W); var y; y*dt = d(x)", "E0408"),
        ("var push; d(x) = push*dt + d(W); x = 0", "E0408"),
        ("var v; var f; d(x) = v*dt + d(W); d(v) = f*dt; x = 0", "E0407"),
    ],
)
def test_misused_noise_is_refused(statements, code):
    assert errors_of(f"model M {{ state x = 0; noise W; {statements} }}")[0].code == code
