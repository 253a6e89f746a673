"""One seed gives one path, bit for bit: in lanes or alone, recorded or not, on any build."""

import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from known import model

import hybridlang
from hybridlang.errors import PathError

pytestmark = pytest.mark.lanes

FLEET = """
  param N = 66
  var load = sum(room[i].running for i in 1..N)
  part room[i in 1..N] = Room(power = 4 - 0.5*load/N + {coupling}, loss = 0.15 + 0.1*i/N + {spread})
  measure busy = average(load); measure last = final(room[3].T)
  defaults until = 3.01, step = 0.02
"""
FLEETS = {
    "coupled by modes": {"coupling": "0", "spread": "0"},
    "coupled by states, with random parts": {
        "coupling": "0.1*(room[N + 1 - i].T > room[i].T) + 0.001*sum(room.T)/N",
        "spread": "Uniform(0, 0.1)",
    },
}
ROOM = """
model Room {
  param loss; input power; state T = Uniform(19, 21); var running; noise W
  d(T) = (power*running - loss*(T - 10))*dt + 0.4*d(W)
  mode Off { running = 0 }; mode On { running = 1 }
  Off -> On when T <= 19; On -> Off when T >= 21
}
"""
MODELS = {
    "deferred switches": """
      state T = Uniform(19, 21); noise W; var heat
      d(T) = (heat - 0.2*(T - 10))*dt + 0.4*d(W)
      mode Off { heat = 0 }; mode On { heat = 4 }; mode Broken { heat = 0 }
      Off -> On when T <= 18; On -> Off when T >= 22; On -> Broken at rate 0.001*T; Broken -> Off after Exponential(2)
      measure energy = integral(heat); measure coldest = minimum(T); measure last = final(T)
      defaults until = 23.456, step = 0.02
    """,
    "everything else": """
      state x = 1; state E = 0; noise W, V; discrete n = 0; var y
      d(x) = (sin(t) - y)*dt + 0.3*x*d(W) + 0.2*d(V); y^3 + y = x
      der(E) = if E >= 0.5 and x > 0 then 0 else x
      when x^2 > 1.5 { x := 0.5*x; n := n + 1 }
      every 0.33 { E := E - Uniform(0, 0.1) }
      at rate 0.05*y^2 { stop }
      measure count = final(n); measure top = maximum(y); measure wave = maximum(sin(9*t)*E)
      measure low = first_time(x < -0.5); measure middle = value_at(y, 2.5)
      defaults until = 6, step = 0.05
    """,
}
MODELS["boundaries"] = """
  state x = 0; state y = 0.5; state T = 0; discrete given = 0; noise W, V, U; var heat
  d(x) = (heat - x)*dt + d(W); d(y) = (0.5 + 0.2*y)*d(V) + 0.3*d(W); d(T) = heat*dt + 0.4*d(U)
  mode Up { heat = 1 }; mode Down { heat = -1 }; Up -> Down when T > 0.5; Down -> Up when T < -0.5
  when x < 0 { x := 0; given := given - x }; when y*(1 - y) < 0 { y := clamp(y, 0, 1) }
  at rate 0.5 { x := x - 0.3 }; every 0.33 { }
  measure pushed = final(given); measure lowest = minimum(x); measure mean = average(y)
  measure far = ever(abs(x - y) > 2)
  defaults until = 6, step = 0.05
"""
MODELS["no noise"] = """
  param pull = Uniform(0.5, 2); param stiffness = if Bernoulli(0.1) then 3000 else 1
  state x = Normal(0, 1); state v = 0; state z = 0; state tank = 1; discrete n = 0
  der(x) = v; der(v) = pull*(1 - x^2)*v - x + 0.1*sin(t); der(z) = stiffness*(abs(x) - z)
  der(tank) = if tank > 0 then -0.3*sqrt(tank) else 0
  when x*v > 1.5 { n := n + 1 }
  at rate 0.05*x^2 { v := v + 1 }
  after 7.3 { x := 0.5*x }
  measure count = final(n); measure top = maximum(x + z); measure area = integral(z); measure low = first_time(v < -2)
  defaults until = 15
"""
SMOOTH = """
  state x = 1; state y = 0; state u = 0; state v = 0; state z = 0; var pull; var w
  der(x) = u; der(y) = v; der(u) = -pull*x; der(v) = -pull*y - 9; x^2 + y^2 = 1
  der(z) = 1e5*(w - z); w^3 + w = abs(x)
  when x < -0.5 { u := -u; v := -v }
  at rate 1 + x { z := Gamma(2, 1) }
  measure top = maximum(z); measure last = final(x)
  defaults until = 3
"""


def table(run):
    return np.column_stack([values for values, _ in run.measures.values()])


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("body", MODELS.values(), ids=MODELS)
def test_lanes_give_the_paths_that_are_recorded(body, antithetic):
    options = {"antithetic": antithetic, "method": "auto" if antithetic else "euler" if "noise" in body else "rk"}
    prepared = model(body).prepare({"seed": 7, **options})
    in_lanes = prepared.results(0, 300)
    assert np.array_equal(prepared.results(101, 50), in_lanes[101:151])
    fine, coarse = (model(body).simulate(seed=7, paths=300, every=every, **options) for every in (0.0125, 0.0375))
    assert np.array_equal(table(fine), in_lanes)
    assert np.array_equal(table(coarse), in_lanes)
    shared = len(coarse.times) - 1
    np.testing.assert_allclose(fine.values[:, ::3][:, :shared], coarse.values[:, :shared], atol=1e-9)
    assert len(fine.event_log) > 300


def test_adaptive_lanes_carry_sensitivities_as_a_path_alone_does():
    body = """
      param pull = 1; state x = Normal(0, 1); state v = 0; der(x) = v; der(v) = pull*(1 - x^2)*v - x
      measure top = maximum(v); measure last = final(x); defaults until = 9
    """
    run = model(body).prepare({"seed": 7}).with_sensitivities(["pull"])
    assert run.manifest.sensitivities == ("pull",)
    assert np.array_equal(run.results(0, 50), np.vstack([run.results(path, 1) for path in range(50)]))


@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("kind", FLEETS.values(), ids=FLEETS)
def test_a_fleet_in_lanes_gives_the_paths_that_are_recorded(kind, method):
    fleet = hybridlang.loads(ROOM + "model Fleet {" + FLEET.format(**kind) + "}")
    in_lanes = fleet.prepare({"seed": 7, "method": method}).results(0, 60)
    assert np.array_equal(table(fleet.simulate(seed=7, paths=60, method=method, every=1)), in_lanes)


def test_a_fleet_fails_in_lanes_where_it_fails_alone():
    blowing_up = "state y = 1; der(y) = 3*y^2*(t > Late); param Late = Uniform(0, 6)"
    fleet = hybridlang.loads(ROOM + "model Fleet {" + FLEET.format(coupling=0, spread=0) + blowing_up + "}")
    errors = []
    for run in (fleet.estimate, fleet.simulate):
        with pytest.raises(PathError, match="not finite") as caught, warnings.catch_warnings(action="ignore"):
            run(seed=7, paths=40, method="euler", step=0.001)
        errors.append((caught.value.path, caught.value.time))
    assert errors[0] == errors[1]


def test_a_switch_is_logged_on_its_guard():
    events = model(MODELS["deferred switches"]).simulate(seed=1, paths=20).events
    switched = events[events["event"] == "On -> Off"]
    assert len(switched) > 50
    assert switched.filter(regex=r"^T\b").to_numpy() == pytest.approx(22, abs=1e-6)


SCRIPT = """
import sys, hybridlang
for width, body in zip(map(int, sys.argv[1::2]), sys.argv[2::2]):
    model = hybridlang.loads("model M {" + body + "}")
    run = model.prepare({"seed": 3})
    print("".join(run.results(first, width).tobytes().hex() for first in range(0, 70, width)))
    print(model.simulate(seed=3, paths=2, method="implicit", step=0.01).values.tobytes().hex())
"""
BODIES = MODELS | {"constraints": SMOOTH}


def results_with(in_lanes, flags="-march=native", fused=1, bodies=BODIES, **environment):
    """Each build compiles the lanes of a few models, which is slow, and runs the others one path at a time."""
    environment["HYBRIDLANG_CFLAGS"] = f"{flags} -DHYB_FUSED={fused}"
    arguments = [each for name, body in bodies.items() for each in ("70" if name in in_lanes else "1", body)]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *arguments], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def reference():
    return results_with([])


@pytest.mark.parametrize(
    ("compiler", "flags", "in_lanes"),
    [("gcc", "", ["everything else", "constraints"]), ("clang", "-march=native", ["boundaries", "no noise"])],
)
def test_every_build_is_clean_and_gives_the_same_bits(reference, compiler, flags, in_lanes):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    assert results_with(in_lanes, f"{flags} -Wall -Wextra -Werror", CC=compiler) == reference


def test_a_cpu_that_cannot_fuse_differs_only_by_rounding(reference):
    plain = results_with([], "", fused=0, bodies={"first": next(iter(BODIES.values()))})
    ours, theirs = (np.frombuffer(bytes.fromhex(each.split()[0])) for each in (plain, reference))
    assert not np.array_equal(ours, theirs)
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_the_runtime_is_clean_under_the_sanitisers_and_its_own_assertions(reference):
    library = subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True).stdout.strip()
    if not os.path.isabs(library):
        pytest.skip("gcc has no address sanitiser here")
    flags = "-O0 -march=native -DHYB_CHECKED -fsanitize=address,undefined -fno-sanitize-recover=all"
    environment = {"CC": "gcc", "LD_PRELOAD": library, "ASAN_OPTIONS": "detect_leaks=0"}
    assert results_with(["deferred switches"], flags, **environment) == reference
