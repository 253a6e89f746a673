"""What a caller asks the compiler for. Everything here changes the generated code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Feed = Literal["held", "linear", "optional"] | int
"""How an input of the running model is supplied in place of its default.

`held` and `linear` read a series. `optional` reads a linear series once one is given, and the default until then.
A number n makes the input a schedule: n new parameters `u[1]` to `u[n]`, in the input's unit and with no value, of
which a held series named like the input, with values 1 to n, picks one.
"""


@dataclass(frozen=True)
class Request:
    file: str
    """The name that errors cite. Imports and tables are found beside it."""
    text: str
    model: str | None = None
    search_path: tuple[str, ...] = ()
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """`--set` values: numbers in the declared unit, or text such as `20kWh`. Only structural parameters read them."""
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    sensitivities: tuple[str, ...] = ()
    """The parameters whose derivatives are carried along each path."""
    rare: str | None = None
    """A measure for which an importance is derived, and added as the last measure."""
    rare_scales: tuple[float, ...] | None = None
    """The typical sizes of the margins that its `or` compares. With None, they are added as measures before it."""
