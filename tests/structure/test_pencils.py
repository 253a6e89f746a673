"""Random linear systems with modes, of any index, against the theory of matrix pencils."""

import itertools

import numpy as np
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st
from structure.solved import Solved

from hybridc.diagnostics import ModelError


def random_row(random, size):
    """The coefficients of the derivatives, and of the values."""
    row = np.zeros((2, size), dtype=int)
    for _ in range(random.integers(1, 4)):
        row[int(random.random() < 0.7), random.integers(size)] = random.choice([-1, 1, 1, 2])
    return row


def equation(row, name, scale):
    terms = [
        f"{scale}*({c})*{form.format(name.format(k + 1))}"
        for form, each in zip(("der({})", "{}"), row, strict=True)
        for k, c in enumerate(each)
        if c
    ]
    return " + ".join(terms) + " = 0"


def source_text(random, fixed, parts, size):
    def written(row, name):
        return equation(row, name, random.choice(["1", "1", "k"]))

    lines = []
    for index, (first, second) in enumerate(parts):
        modes = f"mode A {{ {written(first, 'u[{}]')} }}; mode B {{ {written(second, 'u[{}]')} }}"
        lines.append(f"model P{index} {{ param k = 3; input u[{size}]; {modes} }}")
    statements = [f"param k = 2; state x[{size}] = 0", *(written(row, "x[{}]") for row in fixed)]
    statements += [f"part p{index} = P{index}(u = x)" for index in range(len(parts))]
    return "\n".join([*lines, f"model M {{ {'; '.join(statements)} }}"])


def degrees_of_freedom(rows):
    """The degree of det(s*E + A), or None if that is zero."""
    points = np.exp(2j * np.pi * np.arange(len(rows) + 1) / (len(rows) + 1))
    coefficients = np.fft.fft([np.linalg.det(s * rows[:, 0] + rows[:, 1]) for s in points])
    return max(np.flatnonzero(abs(coefficients) > 1e-6), default=None)


def check_combination(model, modes, rows):
    names = list(model.stored)
    responses = [model.at(modes, **dict(zip(names, unit, strict=True))) for unit in np.eye(len(names))]
    if not names:
        return
    constraints = np.array([[*model.constraints(each), 0] for each in responses]).T
    consistent = scipy.linalg.null_space(constraints, 1e-9)
    flow = np.array([[each[f"{name}'"] for each in responses] for name in names])
    values = np.array([[each[f"x[{k + 1}]"] for each in responses] for k in range(len(rows))])
    np.testing.assert_allclose(constraints @ flow @ consistent, 0, atol=1e-8)
    np.testing.assert_allclose((rows[:, 0] @ values @ flow + rows[:, 1] @ values) @ consistent, 0, atol=1e-8)
    assert np.linalg.matrix_rank(np.c_[values @ consistent, np.zeros(len(rows))], 1e-8) == degrees_of_freedom(rows)


@settings(derandomize=True, deadline=None, max_examples=300)
@example(9, 1, 3)
@example(2182, 2, 2)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 3))
def test_every_solution_is_found_and_no_other(seed, fixed_count, part_count):
    random = np.random.default_rng(seed)
    size = fixed_count + part_count
    fixed = [random_row(random, size) for _ in range(fixed_count)]
    parts = [(random_row(random, size), random_row(random, size)) for _ in range(part_count)]
    choices = list(itertools.product((0, 1), repeat=part_count))
    systems = [np.array(fixed + [part[mode] for part, mode in zip(parts, each, strict=True)]) for each in choices]
    solvable = [degrees_of_freedom(rows) is not None for rows in systems]
    try:
        model = Solved(source_text(random, fixed, parts, size))
    except ModelError as error:
        assert {each.code for each in error.diagnostics} <= {"E0402", "E0403", "E0404"}
        lost_modes = [
            (part, mode)
            for part in range(part_count)
            for mode in (0, 1)
            if not any(ok for each, ok in zip(choices, solvable, strict=True) if each[part] == mode)
        ]
        assert lost_modes or not solvable[0]
        return
    for choice, rows, ok in zip(choices, systems, solvable, strict=True):
        modes = {f"p{index}": "AB"[mode] for index, mode in enumerate(choice)}
        assert bool(model.singular(modes)) != ok
        if ok:
            check_combination(model, modes, rows)
