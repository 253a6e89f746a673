import numpy as np
import pytest
from c_build import BUILDS, SANITISED, SCALAR, assert_same_bits, from_lanes, run_c, to_lanes
from scipy import linalg, sparse

PROGRAM = """
#include "algebra/linear.h"
#include "algebra/sparse_lu.c"

static real *reals(size_t count) {
  return memset(aligned_alloc(sizeof(real), sizeof(real) * count), 0xff, sizeof(real) * count);
}

int main(void) {
  const int paths = (int)take(), n = (int)take();
  int start[17], row[256], order[16];
  for (int k = 0; k <= n; k++) start[k] = (int)take();
  for (int k = 0; k < start[n]; k++) row[k] = (int)take();
  for (int k = 0; k < n; k++) order[k] = k;
  const sparse_pattern pattern = {n, start, row, order, n * n};
  real *values = reals(start[n]), *right = reals(n), *factors = reals(FACTOR_ROOM(n, start[n], n * n));
  for (int first = 0; first < paths; first += HYB_LANES) {
    for (int k = 0; k < start[n]; k++) values[k] = take_lanes();
    for (int k = 0; k < n; k++) right[k] = take_lanes();
    const lane_bits regular = factorise(&pattern, values, factors, ALL_LANES);
    solve_factorised(&pattern, factors, right, regular);
    give_lanes(mask_real(mask_of(regular)));
    for (int k = 0; k < n; k++) give_lanes(right[k]);
  }
  free(values), free(right), free(factors);
}
"""
PATHS = 16


def solve(matrices, rights, build=SANITISED):
    """Which of the matrices are regular, and the solutions."""
    pattern = sparse.csc_array((matrices != 0).any(axis=0))
    columns = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    rows = to_lanes(np.c_[matrices[:, pattern.indices, columns], rights], build)
    numbers = run_c(PROGRAM, build, PATHS, pattern.shape[0], pattern.indptr, pattern.indices, rows)
    numbers = from_lanes(numbers, build, PATHS)
    return numbers[:, 0] == 1, numbers[:, 1:]


def systems(n):
    """Each has its large entries in other rows, and small ones or zeros elsewhere, so a wrong pivot ruins it."""
    rng = np.random.default_rng(n)
    small = rng.choice([0, 1e-14, 0.1], (PATHS, n, n)) * rng.normal(size=(PATHS, n, n))
    return small + [rng.permutation(np.eye(n)) for _ in range(PATHS)], rng.normal(size=(PATHS, n))


def by_numpy(matrices, rights):
    return np.linalg.solve(matrices, rights[..., None])[..., 0]


@pytest.mark.parametrize("n", [1, 2, 3, 7, 12, 13])
def test_agrees_with_numpy_in_any_units(n):
    matrices, rights = systems(n)
    units = 10 ** np.random.default_rng(1).uniform(-30, 30, (PATHS, n))
    regular, x = solve(matrices * units[..., None], rights * units)
    assert regular.all()
    np.testing.assert_allclose(x, by_numpy(matrices, rights), rtol=0, atol=1e-12)


@pytest.mark.parametrize("build", BUILDS[1:], ids=str)
def test_lanes_with_different_pivots_give_the_same_bits_at_each_width(build):
    for n in (7, 12):
        matrices, rights = systems(n)
        assert len({tuple(linalg.lu_factor(each)[1]) for each in matrices}) == PATHS
        assert_same_bits(solve(matrices, rights, build)[1], solve(matrices, rights, SCALAR)[1])


@pytest.mark.parametrize("n", [4, 12, 13])
def test_a_singular_lane_is_reported_and_spares_the_others(n):
    matrices, rights = systems(n)
    expected = solve(matrices, rights)[1]
    matrices[0, 2] = matrices[0, 0]
    matrices[3, 1] = matrices[6, :, 1] = 0
    matrices[9, 1, 2], matrices[12, 1, 2] = np.nan, np.inf
    regular, x = solve(matrices, rights)
    assert np.flatnonzero(~regular).tolist() == [0, 3, 6, 9, 12]
    assert_same_bits(x[regular], expected[regular])
