"""The built-in mathematical functions, one row each. Importing this loads neither sympy nor CasADi.

A new function needs a row here, `r_NAME` in `runtime/simd/vmath.h`, and its name in `grammar/hyb.tmLanguage.json`.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any


class Units(Enum):
    """How the unit of a function's result follows from those of its arguments."""

    PLAIN = auto()
    """The one argument and the result have no unit."""
    SAME = auto()
    """The result has the unit of the one argument."""
    ROOT = auto()
    """The result has the square root of the unit of the one argument."""
    RATIO = auto()
    """The arguments share a unit, and the result has none."""


@dataclass(frozen=True)
class Builtin:
    name: str
    """In models and in `algebra`. The generated C calls `r_NAME`."""
    value: Callable[..., float]
    """On plain numbers. It raises ValueError or OverflowError where there is no finite value."""
    derivative: Callable[..., Any]
    """Takes `f` and the arguments, where `f(name, *operands)` builds an operation of `algebra`.

    With several arguments, it gives a tuple of the partial derivatives.
    """
    casadi: str | None
    """CasADi's operation, without `OP_`. If it has none, `lower/values.py` composes one, and no `r_NAME` is needed."""
    _: KW_ONLY
    arguments: tuple[str, ...] = ("x",)
    units: Units = Units.PLAIN
    can_fail: bool = False
    """Finite arguments can lie outside its domain or make it overflow, so paths check its value."""
    costly: bool = True
    """Worth a test that skips it in a branch that no lane takes."""
    never_negative: bool = False
    """A rate made of it needs no check of its sign."""
    singular_at_zero: bool = False
    """Its derivative is zero or undefined at zero, so Newton's method must start elsewhere."""


_ROWS = (
    Builtin("sin", math.sin, lambda f, x: f("cos", x), "sin"),
    Builtin("cos", math.cos, lambda f, x: -f("sin", x), "cos", singular_at_zero=True),
    Builtin("tan", math.tan, lambda f, x: 1 + f("tan", x) ** 2, "tan"),
    Builtin("asin", math.asin, lambda f, x: 1 / f("sqrt", 1 - x**2), "asin", can_fail=True),
    Builtin("acos", math.acos, lambda f, x: -1 / f("sqrt", 1 - x**2), "acos", can_fail=True),
    Builtin("atan", math.atan, lambda f, x: 1 / (1 + x**2), "atan"),
    Builtin(
        "atan2",
        math.atan2,
        lambda f, y, x: (x / (x**2 + y**2), -y / (x**2 + y**2)),
        "atan2",
        arguments=("y", "x"),
        units=Units.RATIO,
    ),
    Builtin("sinh", math.sinh, lambda f, x: f("cosh", x), "sinh", can_fail=True),
    Builtin("cosh", math.cosh, lambda f, x: f("sinh", x), "cosh", can_fail=True, singular_at_zero=True),
    Builtin("tanh", math.tanh, lambda f, x: 1 - f("tanh", x) ** 2, "tanh"),
    Builtin("exp", math.exp, lambda f, x: f("exp", x), "exp", can_fail=True, never_negative=True),
    Builtin("log", math.log, lambda f, x: 1 / x, "log", can_fail=True, singular_at_zero=True),
    Builtin("log10", math.log10, lambda f, x: 1 / math.log(10) / x, None, can_fail=True, singular_at_zero=True),
    Builtin("erf", math.erf, lambda f, x: 2 / math.sqrt(math.pi) * f("exp", -(x**2)), "erf"),
    Builtin(
        "sqrt",
        math.sqrt,
        lambda f, x: 1 / (2 * f("sqrt", x)),
        "sqrt",
        units=Units.ROOT,
        can_fail=True,
        costly=False,
        singular_at_zero=True,
    ),
    Builtin(
        "abs",
        abs,
        lambda f, x: f("if", f("lt", x, 0), -1, 1),
        "fabs",
        units=Units.SAME,
        costly=False,
        never_negative=True,
    ),
    Builtin("floor", math.floor, lambda f, x: 0, "floor", costly=False),
    Builtin("ceil", math.ceil, lambda f, x: 0, "ceil", costly=False),
)
BUILTINS = {row.name: row for row in _ROWS}

EXPANDED = {"sign": ("x",), "mod": ("a", "b"), "clamp": ("x", "lo", "hi")}
"""The arguments of the functions that `flatten/functions.py` writes out, so that no later stage sees them."""
