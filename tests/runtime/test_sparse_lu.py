import numpy as np
import pytest
from c_build import CLANG, SANITISED, assert_same_bits, run_c
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hybridc.lower.ordering import plan_factorisation

PROGRAM = """
#include "algebra/sparse_lu.c"

static int *take_ints(int count) {
  int *ints = malloc(sizeof(int) * count);
  for (int k = 0; k < count; k++) ints[k] = (int)take();
  return ints;
}

static double *take_doubles(int count) {
  double *doubles = malloc(sizeof(double) * count);
  for (int k = 0; k < count; k++) doubles[k] = take();
  return doubles;
}

int main(void) {
  const int n = (int)take(), capacity = (int)take();
  int *start = take_ints(n + 1), *row = take_ints(start[n]), *order = take_ints(n);
  double *values = take_doubles(start[n]), *right = take_doubles(n);
  const sparse_pattern pattern = {n, start, row, order, capacity};
  const size_t bytes = sizeof(double) * LU_DOUBLES(n, capacity);
  void *memory = memset(malloc(bytes), 0x7f, bytes);
  lu_factor(&pattern, values, memory);
  const int status = lu_factor(&pattern, values, memory);
  if (status == LU_OK) lu_solve(&pattern, memory, right);
  give(status);
  for (int k = 0; k < n; k++) give(right[k]);
  free(start), free(row), free(order), free(values), free(right), free(memory);
}
"""
OK, SINGULAR, OUT_OF_ROOM = range(3)


def solve(matrix, right, capacity=None, build=SANITISED):
    a = sparse.csc_array(matrix)
    order, planned = plan_factorisation(len(right), a.indptr, a.indices)
    assert sorted(order) == list(range(len(right)))
    numbers = run_c(PROGRAM, build, len(right), capacity or planned, a.indptr, a.indices, order, a.data, right)
    return numbers[0], numbers[1:]


def assert_solves(matrix, rng):
    expected = rng.normal(size=matrix.shape[0])
    right = matrix @ expected
    status, x = solve(matrix, right)
    assert status == OK
    assert np.max(np.abs(matrix @ x - right) / (abs(matrix) @ np.ones(len(x)))) < 1e-11
    np.testing.assert_allclose(x, expected, atol=1e-6)


def scattered(n, rng):
    entries = (rng.normal(size=3 * n), rng.integers(0, n, (2, 3 * n)))
    return sparse.csr_array(sparse.coo_array(entries, (n, n)) + sparse.diags(rng.uniform(1, 2, n)))


def grid(side):
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("n", [1, 2, 5, 12, 13, 40, 600])
def test_agrees_with_scipy(n):
    rng = np.random.default_rng(n)
    matrix, right = scattered(n, rng), rng.normal(size=n)
    np.testing.assert_allclose(solve(matrix, right)[1], spsolve(matrix, right), rtol=1e-7)
    assert_same_bits(solve(matrix, right, build=CLANG)[1], solve(matrix, right)[1])


@pytest.mark.parametrize("n", [3, 12, 13, 100, 1000])
def test_shuffled_rows_in_any_units(n):
    rng = np.random.default_rng(n)
    assert_solves(sparse.diags(10 ** rng.uniform(-30, 30, n)) @ scattered(n, rng)[rng.permutation(n)], rng)


@pytest.mark.parametrize("shuffled", [False, True])
def test_large_structured_matrices_fit_their_plan(shuffled):
    rng, n = np.random.default_rng(1), 5000
    hub = sparse.coo_array((rng.uniform(0.5, 1, n), (np.zeros(n, int), np.arange(n))), (n, n))
    weak_diagonal = sparse.diags([1.0, 1e-3, -1.0], [-1, 0, 1], (n, n))
    constraints = sparse.eye(300, 900) - sparse.eye(300, 900, 450)
    saddle = sparse.bmat([[grid(30), constraints.T], [constraints, None]])
    for matrix in (grid(60), sparse.eye(n) - hub + hub.T, weak_diagonal, saddle):
        rows = rng.permutation(matrix.shape[0]) if shuffled else np.arange(matrix.shape[0])
        assert_solves(sparse.csr_array(matrix)[rows], rng)


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize("fault", ["equal rows", "empty row", "empty column", np.nan, np.inf])
def test_singular_matrices_are_reported(n, fault):
    matrix = np.random.default_rng(1).normal(size=(n, n))
    match fault:
        case "equal rows":
            matrix[2] = matrix[0]
        case "empty row":
            matrix[1] = 0
        case "empty column":
            matrix[:, 1] = 0
        case _:
            matrix[1, 2] = fault
    assert solve(matrix, np.ones(n))[0] == SINGULAR


def test_too_little_room_is_reported():
    assert solve(grid(10), np.ones(100), capacity=300)[0] == OUT_OF_ROOM
