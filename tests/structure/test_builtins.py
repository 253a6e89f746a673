"""Each row of the table of built-in functions."""

import subprocess
import sys

import pytest
from pytest import approx

from hybridc.algebra import FOLDS
from hybridc.builtins import BUILTINS

POINTS = [(-1.7, 0.4), (-0.6, -1.2), (0.3, 0.8), (2.4, -0.5)]


def on_numbers(name, *operands):
    return operands[1 if operands[0] else 2] if name == "if" else FOLDS[name](*operands)


def central_difference(function, point, position, step=1e-6):
    above, below = ([x + move * (at == position) for at, x in enumerate(point)] for move in (step, -step))
    return (function(*above) - function(*below)) / (2 * step)


@pytest.mark.parametrize("row", BUILTINS.values(), ids=BUILTINS)
def test_the_derivative_agrees_with_differences_of_the_value(row):
    count, checked = len(row.arguments), 0
    for point in (each[:count] for each in POINTS):
        try:
            differences = tuple(central_difference(row.value, point, position) for position in range(count))
        except ValueError:
            assert row.can_fail
            continue
        assert row.derivative(on_numbers, *point) == approx(differences if count > 1 else differences[0])
        checked += 1
    assert checked


def test_the_table_imports_neither_sympy_nor_casadi():
    code = "import sys, hybridc.builtins; assert not {'sympy', 'casadi'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
