"""Compiles small C programs against the runtime, and passes doubles to them and back."""

import functools
import platform
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest

FLAGS = ["-std=c11", "-O2", "-ffp-contract=off", "-fno-math-errno", "-DHYB_FUSED=1", "-Wall", "-Wextra", "-Werror"]

_PRELUDE = """
#include <stdio.h>
#include <stdlib.h>
#include "simd/real.h"

static HYB_NOINLINE double take(void) {
  double value;
  if (fread(&value, sizeof value, 1, stdin) != 1) exit(3);
  return value;
}

static HYB_NOINLINE void give(double value) { fwrite(&value, sizeof value, 1, stdout); }

static HYB_NOINLINE real take_lanes(void) {
  real a = splat(0);
  for (int lane = 0; lane < HYB_LANES; lane++) lane_set(&a, lane, take());
  return a;
}

static HYB_NOINLINE void give_lanes(real a) {
  for (int lane = 0; lane < HYB_LANES; lane++) give(lane_get(a, lane));
}
"""


@dataclass(frozen=True)
class Build:
    """A compiler, a width, and the x86 extension to use. A CPU that lacks it runs the same width without."""

    compiler: str
    lanes: int
    extension: str = ""
    sanitised: bool = False

    def __str__(self):
        return "-".join(filter(None, [self.compiler, str(self.lanes), self.extension, "sanitised" * self.sanitised]))

    def command(self):
        flags = [*FLAGS, f"-DHYB_LANES={self.lanes}", f"-I{files('hybridc') / 'runtime'}"]
        if self.extension in _cpu_features():
            flags.append("-march=native" if self.extension == "avx512dq" else f"-m{self.extension}")
        elif self.extension:
            flags.append("-Wno-psabi")
        if self.sanitised:
            flags += ["-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
        return [self.compiler, *flags]


SCALAR = Build("gcc", 1)
WIDEST = Build("gcc", 8, "avx512dq")
SANITISED = Build("gcc", 4, "avx2", sanitised=True)
CLANG = Build("clang", 8, "avx512dq")
BUILDS = [
    SCALAR,
    Build("gcc", 2),
    Build("gcc", 4, "avx2"),
    WIDEST,
    SANITISED,
    Build("clang", 1),
    Build("clang", 2),
    CLANG,
]


@functools.cache
def _cpu_features():
    info = Path("/proc/cpuinfo")
    return set(info.read_text().split()) if platform.machine() == "x86_64" and info.exists() else set()


@functools.cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="hybridlang-tests-")


@functools.cache
def compile_c(source, build):
    """The path of the program. It may call `take`, `give`, `take_lanes` and `give_lanes`."""
    if not shutil.which(build.compiler):
        pytest.skip(f"{build.compiler} is not installed")
    folder = Path(tempfile.mkdtemp(dir=_scratch().name))
    (folder / "main.c").write_text(_PRELUDE + source)
    done = subprocess.run([*build.command(), "main.c", "-o", "main", "-lm"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:5000]
    return folder / "main"


def run_c(source, build, *inputs):
    """What the program gives, when it takes the numbers and arrays of `inputs` one after another."""
    numbers = b"".join(np.asarray(each, float).tobytes() for each in inputs)
    done = subprocess.run([compile_c(source, build)], input=numbers, capture_output=True, timeout=120)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return np.frombuffer(done.stdout)


def to_lanes(rows, build):
    """A row for each path, in the order that `take_lanes` reads them. The rows must fill whole blocks."""
    return np.reshape(rows, (len(rows) // build.lanes, build.lanes, -1)).transpose(0, 2, 1)


def from_lanes(numbers, build, paths):
    """A row for each path, from what `give_lanes` wrote."""
    return numbers.reshape(paths // build.lanes, -1, build.lanes).transpose(0, 2, 1).reshape(paths, -1)


def assert_same_bits(actual, expected):
    """Tells -0 from 0, but not one NaN from another."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    np.testing.assert_array_equal(actual, expected)
    np.testing.assert_array_equal(np.signbit(actual[actual == 0]), np.signbit(expected[expected == 0]))
