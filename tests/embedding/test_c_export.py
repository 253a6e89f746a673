"""`--target c`: a folder that builds alone and gives the paths of `simulate`."""

import io
import shutil
import subprocess

import numpy as np
import pytest

import hybridlang

STRICT = "-Og -Wall -Wextra -Werror"
SANITISED = "-O0 -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all"
PROGRAM = r"""
#include <cstdio>
#include <cstring>
#include <vector>
#include "plant/hyb_Plu00e4ne.h"
#include "ball/hyb_Ball.h"
#define P(name) hyb_Plu00e4ne_##name
#define CHECK(condition) if (!(condition)) return std::printf("line %d: %s\n", __LINE__, P(error)(plant)), 1
static void count(void *events, int, double, const double *) { ++*static_cast<int *>(events); }
int main() {
  auto *plant = P(create)(5, 0), *other = P(create)(9, 9);
  auto *ball = hyb_Ball_create(0, 0);
  int bounces = 0;
  hyb_Ball_listen(ball, count, &bounces);
  CHECK(!hyb_Ball_advance(ball, 3) && hyb_Ball_ended(ball));
  double energies[40], energy, again, times[] = {0, 86400}, values[] = {-5, -5};
  CHECK(!P(ensemble)(plant, 0, 40, energies));
  CHECK(!P(advance)(plant, 40000.5) && P(advance)(plant, 1) && P(set_parameter)(plant, 0, 1));
  std::vector<char> state(P(state_size)(plant));
  CHECK(!P(save)(plant, state.data(), state.size()) && !P(restore)(other, state.data(), state.size()));
  CHECK(hyb_Ball_restore(ball, state.data(), state.size()) == HYB_BALL_WRONG_CALL);
  CHECK(!P(advance)(plant, 86400) && !P(measures)(plant, &energy) && energy == energies[0]);
  CHECK(!P(advance)(other, 86400) && !P(measures)(other, &again) && again == energy);
  CHECK(!P(reset)(plant, 5, 0) && !P(set_table)(plant, P(find)(HYB_PLU00E4NE_INPUTS, "outside"), times, values, 2));
  CHECK(!P(advance)(plant, 86400) && !P(measures)(plant, &again));
  std::printf("%d\n%.17g\n%.17g\n%s\n", bounces, energies[39], again, P(describe)(HYB_PLU00E4NE_PARAMETERS, 0)->doc);
  CHECK(!P(reset)(plant, 5, 0) && !P(advance)(plant, 100));
  CHECK(!P(set_input)(plant, P(find)(HYB_PLU00E4NE_INPUTS, "extra"), 50));
  CHECK(P(advance)(plant, 86400) == HYB_PLU00E4NE_FAILED);
  std::puts(P(error)(plant));
  P(destroy)(plant), P(destroy)(other), hyb_Ball_destroy(ball);
}
"""


def shell(command, folder):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(plant, ball, tmp_path_factory):
    root = tmp_path_factory.mktemp("exports")
    # The lanes take minutes to compile for the sanitisers, and the engine's own tests check them.
    shell(f"make CFLAGS='{STRICT}' $(ls *_lanes.c | sed s/c$/o/)", plant.compile(root / "plant"))
    ball.compile(root / "ball")
    for name in ("plant", "ball"):
        shell(f"make CFLAGS='{SANITISED}'", root / name)
    return root


def test_the_example_gives_the_path_of_simulate(folder, plant):
    table = np.loadtxt(io.StringIO(shell("./example 5 86400 48", folder / "plant")), delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 1:], plant.simulate(seed=5, every=1800).values[0])


def test_two_models_link_into_one_cpp_program(folder, plant, ball):
    (folder / "both.cpp").write_text(PROGRAM)
    bounces, energy, colder, doc, error = shell(f"g++ {SANITISED} both.cpp */*.a && ./a.out", folder).split("\n", 4)
    assert int(bounces) == len(ball.simulate().event_log)
    assert float(energy) == plant.simulate(seed=5, first_path=39).measures["energy"][0][0]
    cold = plant.simulate(seed=5, inputs={"outside": ([0, 86400], [-5, -5])})
    assert float(colder) == pytest.approx(cold.measures["energy"][0][0])
    assert doc == "R < 10 & */"
    assert "too hot */ ??/ ü" in error


@pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not installed")
def test_cmake_builds_a_model_with_its_own_table(tmp_path):
    (tmp_path / "u.csv").write_text("t,u\n0,0\n4,8\n")
    (tmp_path / "m.hyb").write_text('model path { input u = table("u.csv", "u"); state x = 0; der(x) = u }')
    hybridlang.load(tmp_path / "m.hyb").compile(tmp_path / "c", until=4)
    last = shell("cmake -S c -B b >/dev/null && cmake --build b >/dev/null && b/hyb_path_example", tmp_path).split()[-1]
    assert [float(each) for each in last.split(",")] == pytest.approx([4, 8, 16])


def test_a_file_of_the_users_is_never_replaced(ball, tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(hybridlang.HybridError, match="another file"):
        ball.compile(tmp_path)
    assert [each.name for each in tmp_path.iterdir()] == ["Makefile"]
    assert ball.compile(tmp_path / "c") == ball.compile(tmp_path / "c")
