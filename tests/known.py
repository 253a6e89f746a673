"""Runs small models, and compares their measures with answers known from outside."""

import functools
import warnings

import pytest

import hybridlang
from hybridlang.errors import PathError


@functools.cache
def model(body):
    return hybridlang.loads(f"model M {{\n{body}\n}}")


def exact(body, expected, within=1e-7, **options):
    found = model(body).estimate(**{"rtol": 1e-10, "atol": 1e-12} | options)
    assert {name: found[name].mean for name in expected} == pytest.approx(expected, rel=within, abs=within)


def sampled(body, expected, bias=0.0, **options):
    """Each mean lies within 4.5 standard errors, and `bias`, of its answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = model(body).estimate(**{"paths": 100_000, "seed": 1} | options)
    near = {name: pytest.approx(value, abs=4.5 * found[name].stderr + bias + 1e-12) for name, value in expected.items()}
    assert {name: found[name].mean for name in expected} == near


def failure(body, **options):
    with pytest.raises(PathError) as caught, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model(body).estimate(**{"seed": 1} | options)
    return caught.value
