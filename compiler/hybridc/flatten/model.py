"""The flat model: no parts, arrays, loops, functions or units. Every value is in SI.

A symbol's name is the user's dotted name, such as `ev[3].soc`. Symbols of the compiler's own making have names in
angle brackets. `sign`, `mod`, `clamp`, `interp`, `argmin` and the like are written out in the operations of `algebra`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from hybridc.algebra import Expr, Symbol
from hybridc.diagnostics import Span
from hybridc.manifest import TableFile
from hybridc.quantities import Unit


@dataclass(frozen=True, slots=True)
class Scope:
    """Some of the modes of one mode set, by position."""

    mode_set: int
    modes: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Parameter:
    """An input of the running model whose default is constant, and that no feed replaces, is a parameter too."""

    symbol: Symbol
    value: Expr | None
    """Of earlier parameters and draws. None where the user must give it."""
    unit: Unit
    doc: str
    span: Span
    is_input: bool = False


@dataclass(frozen=True, slots=True)
class Variable:
    """An unknown or a discrete. An input is an unknown with an equation that gives it."""

    symbol: Symbol
    kind: Literal["var", "input", "discrete"]
    unit: Unit
    doc: str
    span: Span
    guess: Expr | None = None
    scope: Scope | None = None
    """The one mode that it exists in."""


@dataclass(frozen=True, slots=True)
class Equation:
    """It may hold `der(e)`, or `d(e)` and `DT`. Whether it is linear in those is not yet checked."""

    left: Expr
    right: Expr
    span: Span
    owner: str
    """The dotted name of the part that states it, or empty."""
    scope: Scope | None = None


@dataclass(frozen=True, slots=True)
class Draw:
    """One random value. Wherever its symbol appears within one jump, or within the start, it is the same value."""

    symbol: Symbol
    distribution: str
    """As the language spells it: `Normal`."""
    arguments: tuple[Expr, ...]
    span: Span


@dataclass(frozen=True, slots=True)
class Choice:
    mode: int
    weight: Expr


@dataclass(frozen=True, slots=True)
class ModeSet:
    """A model instance that uses `elapsed` has a mode set even if it declares no mode: its `modes` is empty."""

    symbol: Symbol
    """Holds the position of the current mode, from 0. Named `mode` or `turbine.mode`."""
    entered: Symbol
    """The time of the latest entry: `elapsed` is `TIME - entered`."""
    modes: tuple[str, ...]
    initial: tuple[Choice, ...]
    span: Span


@dataclass(frozen=True, slots=True)
class When:
    condition: Expr


@dataclass(frozen=True, slots=True)
class AtRate:
    rate: Expr


@dataclass(frozen=True, slots=True)
class Timer:
    """`after T` has only `first`; `every T` has `first` and `period` both T. Both count from arming."""

    first: Expr
    period: Expr | None


@dataclass(frozen=True, slots=True)
class OnSignal:
    signal: int


@dataclass(frozen=True, slots=True)
class Update:
    """`target := value` where `condition` holds. `let` is substituted, and `if` and `for` are unrolled."""

    target: Symbol
    value: Expr
    condition: Expr
    span: Span


@dataclass(frozen=True, slots=True)
class Emission:
    signal: int
    condition: Expr


@dataclass(frozen=True, slots=True)
class Assertion:
    condition: Expr
    message: str
    span: Span
    scope: Scope | None = None


@dataclass(frozen=True, slots=True)
class Event:
    label: str
    """For logs and errors: `ev[2]: Off -> On`, or `when h <= 0`."""
    trigger: When | AtRate | Timer | OnSignal
    scope: Scope | None
    """Where it is active. None is always."""
    targets: tuple[Choice, ...]
    """Modes of the scope's set. Empty if the event keeps the mode."""
    updates: tuple[Update, ...]
    emissions: tuple[Emission, ...]
    stops: Expr
    checks: tuple[Assertion, ...]
    """What must hold just before the jump: indices in range, and no variable set twice."""
    span: Span


@dataclass(frozen=True, slots=True)
class Series:
    """Data against time. Its symbols are constant between rows, and equations hold `value + slope*(TIME - origin)`,
    or `value` alone if it is held. Until an optional series is given, `value` is NaN."""

    name: str
    """The input that it feeds."""
    value: Symbol
    slope: Symbol
    origin: Symbol
    held: bool
    optional: bool
    unit: Unit
    file: TableFile | None
    span: Span


@dataclass(frozen=True, slots=True)
class Statistic:
    """A function of a whole path. `always(c)` is written as `1 - ever(not c)`."""

    symbol: Symbol
    kind: str
    """Its name in the language."""
    operand: Expr
    time: Expr | None
    span: Span


@dataclass(frozen=True, slots=True)
class Measure:
    name: str
    value: Expr
    """Of parameters and statistics. Other measures are substituted."""
    unit: Unit
    doc: str
    span: Span


@dataclass(frozen=True, slots=True)
class Decision:
    """`vary` a parameter, or `control` an input, which has an `interval`. Bounds are expressions of parameters."""

    name: str
    low: Expr
    high: Expr
    interval: Expr | None
    span: Span


@dataclass(frozen=True, slots=True)
class Summary:
    """One number from the values of a measure over all paths."""

    symbol: Symbol
    kind: Literal["mean", "quantile", "cvar", "worst"]
    measure: str
    level: float | None


@dataclass(frozen=True, slots=True)
class Requirement:
    """`left <= right`, or `left == right`: expressions of summaries and parameters."""

    left: Expr
    right: Expr
    is_equality: bool
    text: str
    unit: Unit
    span: Span


@dataclass(frozen=True, slots=True)
class Problem:
    name: str
    decisions: tuple[Decision, ...]
    summaries: tuple[Summary, ...]
    objective: Expr
    objective_unit: Unit
    maximize: bool
    requirements: tuple[Requirement, ...]
    span: Span


@dataclass(frozen=True)
class FlatModel:
    name: str
    doc: str
    span: Span
    has_units: bool
    parameters: tuple[Parameter, ...]
    """Each comes after those that it depends on."""
    structural: Mapping[str, float]
    """The parameters, and all they depend on, that set a shape, an index or a range, with the SI values built in."""
    variables: tuple[Variable, ...]
    noises: tuple[Symbol, ...]
    """They appear only inside `d(...)`."""
    equations: tuple[Equation, ...]
    initial_equations: tuple[Equation, ...]
    """Start values of states and discretes, with the variable alone on the left, and `initially` equations. One with
    a scope holds at each entry into that mode."""
    draws: tuple[Draw, ...]
    mode_sets: tuple[ModeSet, ...]
    signals: tuple[str, ...]
    events: tuple[Event, ...]
    """In the order in which the events of one instant fire."""
    assertions: tuple[Assertion, ...]
    series: tuple[Series, ...]
    inputs: tuple[str, ...]
    """The inputs of the running model."""
    statistics: tuple[Statistic, ...]
    measures: tuple[Measure, ...]
    problems: tuple[Problem, ...]
    """The problems of the file that are for this model."""
    defaults: Mapping[str, Expr]
    """Expressions of parameters."""
    sources: Mapping[str, str | None]
    """Each file that an import read, with the SHA-256 of its bytes, and each place where it looked in vain."""
