import math

import casadi
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridc.lower.linear import solve_linear


def solver(literal, varying, size, nominal=None):
    """A function of the varying entries and the right-hand side."""
    entries, right = casadi.SX.sym("a", len(varying)), casadi.SX.sym("b", size)
    matrix = {place: casadi.SX(value) for place, value in literal.items()}
    matrix |= dict(zip(varying, casadi.vertsplit(entries) if varying else [], strict=True))
    solution = solve_linear(matrix, casadi.vertsplit(right), nominal)
    return casadi.Function("solve", [entries, right], [casadi.vertcat(*solution)])


def run(function, entries, right):
    return function(list(entries), right).full().ravel()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_small_systems_with_vanishing_entries_are_solved_or_not_finite(seed, size):
    random = np.random.default_rng(seed)
    places = [(i, j) for i in range(size) for j in range(size) if random.random() < 0.6]
    literal = {place: float(random.choice([-1, 1, 0.3, 2])) for place in places if random.random() < 0.5}
    varying = [place for place in places if place not in literal]
    function = solver(literal, varying, size, dict.fromkeys(varying, 1.0))
    for _ in range(5):
        entries, right = random.choice([0, 0, 1, -1, 0.1, 0.7], len(varying)), random.normal(size=size)
        dense = np.zeros((size, size))
        for place, value in [*literal.items(), *zip(varying, entries, strict=True)]:
            dense[place] = value
        if np.linalg.matrix_rank(dense) == size:
            np.testing.assert_allclose(run(function, entries, right), np.linalg.solve(dense, right), 1e-8, 1e-10)
        else:
            assert not np.isfinite(run(function, entries, right)).all()


def test_a_matrix_that_is_singular_but_for_rounding_is_not_finite():
    function = solver({}, [(0, 0), (0, 1), (1, 0), (1, 1)], 2)
    assert not np.isfinite(run(function, [0.1, 0.7, 0.1 * 3, 2.1], [1, 3])).any()


def test_a_vanishing_pivot_shows_with_a_zero_right_side():
    entry = casadi.SX.sym("a")
    function = casadi.Function("f", [entry], solve_linear({(0, 0): entry}, [casadi.SX(0)], None))
    assert math.isnan(function(0))
    assert function(2) == 0


@pytest.mark.parametrize("values", [[1, 1, 1, 1, 2, 1, 1, 1, 3], [0, 1, 2, 0, 3, 1, 4, 1, 1]])
def test_derivatives_survive_entries_that_cancel_or_vanish(values):
    function = solver({}, [(i, j) for i in range(3) for j in range(3)], 3)
    entries, right = casadi.SX.sym("a", 9), [1.0, 2.0, 4.0]
    jacobian = casadi.Function("j", [entries], [casadi.jacobian(function(entries, right), entries)])
    inverse = np.linalg.inv(np.reshape(values, (3, 3)))
    np.testing.assert_allclose(jacobian(values).full(), -np.kron(inverse, inverse @ right), atol=1e-12)


def network(shape, nodes):
    """Potentials and branch currents of a resistive network in which every node leaks to the ground."""
    parent = {"ladder": lambda k: k - 1, "tree": lambda k: (k - 1) // 2, "star": lambda k: 0}[shape]
    literal, varying = {}, [(k, k) for k in range(2 * nodes - 1)]
    for node in range(1, nodes):
        branch = nodes + node - 1
        literal |= {
            (node, branch): -1.0,
            (parent(node), branch): 1.0,
            (branch, node): 1.0,
            (branch, parent(node)): -1.0,
        }
    return literal, varying, 2 * nodes - 1


@pytest.mark.parametrize("shape", ["ladder", "tree", "star"])
def test_networks_are_solved_accurately_in_a_linear_number_of_operations(shape):
    literal, varying, size = network(shape, 200)
    function = solver(literal, varying, size)
    assert function.n_instructions() < 5 * solver(*network(shape, 50)).n_instructions()
    random = np.random.default_rng(1)
    entries, right = 10 ** random.uniform(-2, 2, size), random.normal(size=size)
    entries[-5:] = 0
    places = np.array([*literal, *varying]).T
    expected = scipy.sparse.linalg.spsolve(scipy.sparse.csc_array(([*literal.values(), *entries], places)), right)
    np.testing.assert_allclose(run(function, entries, right), expected, rtol=1e-8, atol=1e-11)


def test_nominal_values_scale_the_rows():
    places = [(0, 0), (0, 1), (1, 0), (1, 1)]
    entries = [10.0, 1e20, 1.0, 1.0]
    function = solver({}, places, 2, dict(zip(places, entries, strict=True)))
    np.testing.assert_allclose(run(function, entries, [1e20, 2]), [1, 1], rtol=1e-14)
