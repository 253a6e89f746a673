import functools
import itertools
import subprocess

import numpy as np
import pytest
import scipy.special
from c_build import BUILDS, CLANG, SANITISED, SCALAR, assert_same_bits, from_lanes, run_c, to_lanes

SAME_NAME = "exp log sin cos tanh tan sinh cosh log1p expm1 sqrt floor ceil abs sign"
UNARY = {name: getattr(np, name) for name in SAME_NAME.split()} | {
    f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
BINARY = {
    "pow": np.power,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "fmod": np.fmod,
    "min": np.minimum,
    "max": np.maximum,
}
NAMES = [*UNARY, *BINARY, "erf"]
CALLS = "".join(f"give_lanes(r_{name}({'a, b' if name in BINARY else 'a'}));" for name in NAMES)
PROGRAM = f"""
#include "simd/vmath.h"
int main(void) {{
  for (int count = (int)take(); count > 0; count -= HYB_LANES) {{
    const real a = take_lanes(), b = take_lanes();
    {CALLS}
  }}
}}
"""

LOG_OF_UNIFORM = """
#include "simd/vmath.h"
int main(void) {
  for (int count = (int)take(); count > 0; count -= HYB_LANES) give_lanes(log_of_uniform(take_lanes()));
}
"""


@functools.cache
def arguments():
    rng, n = np.random.default_rng(1), 4096
    sizes = [
        0,
        5e-324,
        1e-310,
        2.3e-308,
        1e-20,
        0.5,
        1,
        2,
        3,
        20,
        708,
        709.7,
        710,
        745,
        746,
        2**27,
        1e22,
        1.7e308,
        np.inf,
    ]
    special = [*sizes, *np.negative(sizes), np.nan, np.pi]
    anywhere = np.exp(rng.uniform(-744, 709, n))
    near_one = 1 + rng.uniform(-1, 1, n) * 10 ** rng.uniform(-15, 0, n)
    quarter_turns = np.floor(2 ** rng.uniform(0, 28, n)) * (np.pi / 2)
    groups = [
        np.transpose(list(itertools.product(special, repeat=2))),
        rng.uniform(-4, 4, (2, n)),
        [rng.uniform(-750, 750, n), rng.integers(-9, 9, n)],
        rng.integers(0, 2**64, (2, n), np.uint64).view(float),
        [quarter_turns, rng.normal(size=n)],
        # Exponents that take the power across the whole range of doubles.
        *([a, rng.uniform(-750, 715, n) / np.log(a + (a == 1))] for a in (anywhere, near_one, rng.uniform(0.5, 2, n))),
    ]
    rows = np.hstack(groups).T
    rows[np.isnan(rows)] = np.nan
    return rng.permutation(rows)


@functools.cache
def results(build):
    rows = arguments()
    return from_lanes(run_c(PROGRAM, build, len(rows), to_lanes(rows, build)), build, len(rows))


@pytest.mark.parametrize("name", NAMES)
def test_within_four_ulp_of_libm(name):
    a, b = arguments().T.astype(np.longdouble)
    actual = results(SCALAR)[:, NAMES.index(name)]
    with np.errstate(all="ignore"):
        if name == "erf":
            exact = scipy.special.erf(a.astype(float))
        else:
            exact = BINARY[name](a, b) if name in BINARY else UNARY[name](a)
        rounded = exact.astype(float)
    finite = np.isfinite(rounded)
    np.testing.assert_array_equal(actual[~finite], rounded[~finite])
    assert np.max(np.abs(actual[finite] - exact[finite]) / np.spacing(np.abs(rounded[finite]))) <= 4
    if name not in ("min", "max", "sign"):
        assert_same_bits(actual[exact == 0], rounded[exact == 0])


def test_exact_cases_are_exact():
    a, b = arguments().T
    value = dict(zip(NAMES, results(SCALAR).T, strict=True))
    assert set(value["exp"][a == 0]) == set(value["cos"][a == 0]) == set(value["pow"][(a == 1) | (b == 0)]) == {1}
    assert all(np.nanmax(np.abs(value[name])) == 1 for name in ("sin", "cos", "tanh"))


@pytest.mark.parametrize(("flag", "refused"), [("-pedantic-errors", False), ("-ffast-math", True)])
def test_one_lane_is_strict_c11_and_fast_math_is_refused(flag, refused):
    names = ("simd/vmath.h", "simd/normals.h", "simd/random.c", "algebra/sparse_lu.c")
    source = "".join(f'#include "{name}"\n' for name in names)
    command = [*SCALAR.command(), flag, "-fsyntax-only", "-xc", "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    assert (done.returncode != 0, "without -ffast-math" in done.stderr) == (refused, refused)


@pytest.mark.parametrize("build", BUILDS[1:], ids=str)
def test_every_build_gives_the_same_bits(build):
    assert_same_bits(results(build), results(SCALAR))


def test_the_log_of_a_uniform_has_ten_digits_and_the_same_bits_at_each_width():
    tails = 2.0 ** np.linspace(-53, -1, 1000)
    # The series is at its worst where the exponent changes.
    worst = np.sqrt(0.5) + np.linspace(-1e-9, 1e-9, 1000)
    u = np.r_[tails, 1 - tails, worst, np.random.default_rng(1).random(5000)]
    scalar = run_c(LOG_OF_UNIFORM, SCALAR, u.size, u)
    np.testing.assert_allclose(scalar, np.log(u), rtol=1e-10)
    for build in (SANITISED, CLANG):
        assert_same_bits(run_c(LOG_OF_UNIFORM, build, u.size, u), scalar)
