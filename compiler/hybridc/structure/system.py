"""The solved hybrid system: an order in which every unknown follows from what is known.

Known at any time are `TIME`, parameters, discretes, modes, times of entry, series, the stored states, the `white`
noises and the covariations. Each step defines further symbols from those and from earlier steps. Every variable of
the flat model is a discrete, a stored state, or defined by one step. No step holds `der`, `d` or `DT`.

A step may read its own or later symbols only inside the operands of a relation, `floor` or `ceil`. Such a switch
closes an algebraic loop, which the runtime settles by iteration.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from hybridc.algebra import ONE, Expr, Symbol
from hybridc.diagnostics import Diagnostic, Span
from hybridc.flatten.model import FlatModel


@dataclass(frozen=True, slots=True)
class Assignment:
    symbol: Symbol
    value: Expr
    origins: tuple[tuple[Expr, Span], ...]
    """The equations behind it, each with the condition on modes under which it is the one in force."""
    active: Expr = ONE
    """Where it is false, nothing reads the symbol."""


@dataclass(frozen=True, slots=True)
class LinearBlock:
    """`matrix @ unknowns = right`. Where `active` is false, nothing reads the unknowns."""

    unknowns: tuple[Symbol, ...]
    matrix: Mapping[tuple[int, int], Expr]
    right: tuple[Expr, ...]
    active: Expr
    spans: tuple[Span, ...]


@dataclass(frozen=True, slots=True)
class NonlinearBlock:
    """Newton's method varies `unknowns` until the residuals, which may read `inner`, are zero."""

    unknowns: tuple[Symbol, ...]
    guesses: tuple[Expr, ...]
    """Expressions of parameters."""
    inner: tuple[Assignment, ...]
    residuals: tuple[Expr, ...]
    active: Expr
    spans: tuple[Span, ...]


Step = Assignment | LinearBlock | NonlinearBlock


@dataclass(frozen=True, slots=True)
class State:
    """A variable whose derivative appears in the equations of some mode."""

    variable: Symbol
    stored: Symbol
    """What is integrated. It is `variable` itself, unless some modes give the variable by an equation: then a step
    defines `variable`, the derivative is 0 in those modes, and `stored` takes the variable's value before each jump."""
    derivative: Symbol
    """Defined by a step, and affine in the white noises: the drift where they are zero, plus the diffusion."""


@dataclass(frozen=True, slots=True)
class Constraint:
    """An equation among states that index reduction replaced by its derivative. The runtime holds it at zero."""

    residual: Expr
    active: Expr
    dependent: Symbol | None
    """The stored state that it gives outright, as `y` in `y = x^2`. Only that one is moved to remove drift."""
    span: Span


@dataclass(frozen=True, slots=True)
class Covariation:
    """The sum over the noises of the products of the diffusions in two derivatives: Itô's term."""

    symbol: Symbol
    first: Symbol
    second: Symbol


@dataclass(frozen=True, slots=True)
class StartCheck:
    """A start equation that is not needed, and must agree with the rest."""

    left: Expr
    right: Expr
    active: Expr
    span: Span


@dataclass(frozen=True, slots=True)
class Entry:
    """The value that a stored state or a discrete of a mode takes at each entry, from the values after the jump."""

    mode_set: int
    mode: int
    symbol: Symbol
    value: Expr
    span: Span


@dataclass(frozen=True)
class SolvedSystem:
    flat: FlatModel
    """With `der` in its events, assertions and statistics written out over symbols that steps define."""
    states: tuple[State, ...]
    steps: tuple[Step, ...]
    white: tuple[Symbol, ...]
    """dW/dt for each of `flat.noises`."""
    covariations: tuple[Covariation, ...]
    constraints: tuple[Constraint, ...]
    stores: Mapping[Symbol, tuple[Symbol, int]]
    """For each target of an update, the stored state or discrete that it sets, and the sign between the two."""
    singular_modes: tuple[tuple[Expr, Diagnostic], ...]
    """Combinations of several parts' modes that have no solution: an error only for a path that reaches one."""
    start: tuple[Step, ...]
    """Defines every stored state and discrete from parameters, draws, series, the first modes and `TIME`. It has a
    name space of its own, and may define other symbols on the way, as `steps` does. Relations in it are plain."""
    start_checks: tuple[StartCheck, ...]
    """Over the symbols of `steps`, once the start is set."""
    entries: tuple[Entry, ...]
