"""The saved CasADi functions."""

import math
import subprocess
import sys

import pytest
from known import model

REGULATOR = """
import json, sys, casadi
step, manifest = casadi.Function.load("step.casadi"), json.load(open("manifest.json"))
problem = casadi.Opti()
u, x, cost = problem.variable(50), casadi.Function.load("start.casadi")()["x_next"], 0
for k in range(50):
    result = step(x=x, u=u[k], h=0.02)
    x, cost = result["x_next"], cost + result["integrals"]
problem.minimize(cost)
problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
print(problem.solve().value(cost), manifest["u"][0]["name"], any(name.startswith("hybrid") for name in sys.modules))
"""


def test_a_process_without_this_package_solves_the_regulator(tmp_path):
    model("input u = 0; state x = 1; der(x) = u; measure cost = integral(x^2 + u^2)").compile(tmp_path, target="casadi")
    printed = subprocess.run(
        [sys.executable, "-c", REGULATOR], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    cost, name, imported = printed.stdout.split()
    assert (float(cost), name, imported) == (pytest.approx(math.tanh(1), abs=1e-4), "u", "False")


def test_each_function_gives_its_part_of_the_model():
    body = """
      param k = 2; param twice = 2*k; input w = sin(t); state x = Normal(3, 2); discrete n = 0; noise W
      mode A { d(x) = (w - k*x)*dt + x*d(W) }
      mode B { x = 7; discrete seen = n + 10 }
      A -> choose(1: A, 3: B) when x >= 5 and n < 9 { n := n + 1 }
      B -> A at rate twice*x
      every 4 { stop }
    """
    functions = model(body).casadi(params={"k": 3})
    assert [each["value"] for each in functions.manifest["p"]] == [3, 6]
    at = {"x": 4, "q": [1, 0, 0], "mode": 0, "p": [3, 6], "u": 0.5, "t": 2}

    def call(name, **changes):
        return {key: value.full().ravel().tolist() for key, value in functions[name](**at | changes).items()}

    assert (call("drift")["drift"], call("diffusion")["diffusion"]) == ([-11.5], [4])
    assert call("guards") == {"holds": [0], "margin": [-1]}
    assert (call("rates")["rates"], call("rates", mode=1)["rates"]) == ([0], [42])
    assert functions.manifest["draws"] == ["uniform", "normal"]
    assert call("reset_0", w=[0.3, 0]) == {"x_next": [4], "q_next": [2, 12, 2], "mode_next": [1], "stop": [0]}
    assert call("reset_1", mode=1)["x_next"] == [7]
    assert (call("start", w=[0, 1])["x_next"], call("timers")["period"]) == ([5], [4])


def test_a_loop_is_solved_inside_and_can_be_differentiated():
    drift = model("state x = 1; var y guess 1; y^3 + y = x; der(x) = -y").casadi()["drift"]
    assert float(drift(x=10)["drift"]) == pytest.approx(-2)
    assert float(drift.jacobian()(x=10)["jac_drift_x"]) == pytest.approx(-1 / 13)
