"""A model inside a Python loop."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from known import model
from scipy.optimize import minimize

import hybridlang


def test_stepping_gives_the_path_of_simulate(plant):
    stepper, run = plant.stepper(seed=3), plant.simulate(seed=3, every=1000, vars="T")
    assert [stepper.advance(time)["T"] for time in run.times] == run.values[0, :, 0].tolist()
    stepper.advance("24h")
    assert stepper.measures()["energy"] == run.measures["energy"][0][0]
    assert [label for _, label in stepper.events] == list(run.event_log.event)


def test_inputs_act_from_the_moment_they_are_set_and_states_can_be_restored():
    stepper = model("input u = 0; input w = t; state x = 0; der(x) = u + w - x; defaults until = 9").stepper(rtol=1e-10)
    stepper.set(w=0)
    stepper.advance(0.37)
    saved = stepper.save()
    stepper.set(u=2)
    assert stepper.advance(1.37)["x"] == pytest.approx(2 * (1 - math.exp(-1)))
    stepper.restore(saved)
    assert stepper.advance(5)["x"] == 0
    with pytest.raises(hybridlang.UsageError, match="cannot go"):
        stepper.advance(1)


def test_setting_an_input_inside_a_step_leaves_the_noise_its_law():
    body = (
        "input u = 0; state x = 0; noise W; d(x) = u*dt + d(W); measure m = ever(x > 1); defaults until = 1, step = 0.4"
    )
    stepper, rows = model(body).stepper(seed=1), []
    for path in range(3000):
        stepper.reset(path)
        early = stepper.advance(0.3)["x"]
        stepper.set(u=1e-9)
        rows.append((early**2, (stepper.advance(1)["x"] - early) ** 2, stepper.measures()["m"]))
    assert np.mean(rows, axis=0) == pytest.approx([0.3, 0.7, 0.3173], rel=0.1)


def test_scipy_minimises_a_measure():
    body = "param a = 0; state x = a; noise W; d(x) = -x*dt + d(W); measure miss = final((x - 1)^2); defaults until = 1"
    objective = model(body).objective("miss", ["a"], seed=1, paths=20_000)
    assert minimize(objective, [0.5], jac=True).x == pytest.approx([math.e], abs=0.06)


@pytest.mark.filterwarnings("ignore")
def test_the_gymnasium_example_is_an_environment_that_control_improves():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/gymnasium/environment.py"))
    room = example["RoomEnvironment"]()
    check_env(room, skip_render_check=True)
    assert (
        example["episode"](room, lambda seen: np.clip(20 - seen, -1, 1)) > example["episode"](room, lambda _: [-1]) / 20
    )
