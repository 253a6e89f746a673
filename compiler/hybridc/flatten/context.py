"""The things that names stand for, the place where an expression stands, and the state of one flattening."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hybridc.algebra import Expr, Symbol
from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.flatten import arithmetic, model
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.blueprints import Blueprint, draw_up
from hybridc.flatten.dimensions import Dim, Dimensions, dim_of
from hybridc.flatten.faults import Fault, PastLimit, fault
from hybridc.flatten.limits import MAX_ERRORS, MAX_REPEATS
from hybridc.flatten.modules import Module
from hybridc.flatten.values import Value, Values
from hybridc.quantities import Unit, UnitError
from hybridc.request import Request
from hybridc.syntax import nodes
from hybridc.units import parse_unit


@dataclass(frozen=True, eq=False)
class Place:
    """What an expression may use."""

    description: str
    variables: bool = False
    draws: bool = False


PARAMETER = Place("a parameter's value", draws=True)
CONSTANT = Place("a value that is fixed before the run")
START = Place("a start value", variables=True, draws=True)
EQUATION = Place("an equation", variables=True)
INPUT = Place("an input", variables=True)
CONDITION = Place("a condition or a rate", variables=True)
PERIOD = Place("the time of `every`", variables=True)
JUMP = Place("a jump", variables=True, draws=True)
PATH = Place("a function of a path", variables=True)
MEASURE = Place("a measure")
PROBLEM = Place("a problem")
FUNCTION = Place("a function")


@dataclass(eq=False, slots=True)
class Instance:
    """The running model, a part or a port."""

    name: str
    blueprint: Blueprint
    declaration: nodes.Declaration | None = None
    outer: Env | None = None
    """Where it is declared, and where its arguments are evaluated."""
    level: int = 0
    repeats: int = 1
    members: dict[nodes.Declaration, Member | None] = field(default_factory=dict)
    mode_set: int | None = None

    @property
    def parent(self) -> Instance | None:
        return self.outer.instance if self.outer else None

    @property
    def is_port(self) -> bool:
        return self.declaration is not None and self.declaration.kind == "port"

    def qualify(self, name: str) -> str:
        return f"{self.name}.{name}" if self.name else name


@dataclass(eq=False, slots=True)
class Member:
    """One declaration in one instance."""

    node: nodes.Declaration
    name: str
    env: Env
    unit: Unit | None
    shape: tuple[int, ...] = ()
    content: Any = None
    """A slot or an instance, or an array of them."""
    is_broken: bool = False
    given: dict[nodes.Expression, Values] = field(default_factory=dict)
    """Its value and its guess, once they are known to be the same for every element."""


@dataclass(eq=False, slots=True)
class Slot:
    """One element of a declaration that is not a part or a port."""

    member: Member
    kind: str
    name: str
    index: tuple[int, ...]
    symbol: Symbol
    value: Value
    """What a reference to it gives."""
    progress: str = "new"
    """For a parameter or a measure: `new`, `open`, `done` or `broken`."""
    definition: Term | None = None
    guess: Term | None = None


class Guard(NamedTuple):
    """The conditions under which a branch is taken."""

    condition: Term
    holds: bool
    outer: Guard | None


class Env(NamedTuple):
    job: Job
    module: Module
    instance: Instance | None
    place: Place = CONSTANT
    bindings: Mapping[str, Values] = {}
    scope: model.Scope | None = None
    guard: Guard | None = None
    checks: list[model.Assertion] | None = None
    """Where run-time checks go. Without it, a bad index just gives NaN."""
    repeats: int = 1
    calls: int = 0
    feeding: Slot | None = None
    """The input whose value this is."""

    def at(self, place: Place, checks: list[model.Assertion] | None = None) -> Env:
        return self._replace(place=place, checks=checks)

    def binding(self, name: str, value: Values) -> Env:
        return self._replace(bindings={**self.bindings, name: value})

    def under(self, condition: Term, holds: bool = True) -> Env:
        return self._replace(guard=Guard(condition, holds, self.guard))

    def repeated(self, count: int, span: Span) -> Env:
        if self.repeats * count > MAX_REPEATS:
            message = f"this repeats {self.repeats * count:.6g} times in all, past the limit of {MAX_REPEATS:,}"
            raise PastLimit(span, message, "Shorten the range, or the loops and arrays around it.")
        return self._replace(repeats=self.repeats * count)

    def taken(self) -> Term:
        """1 where the branches around this place are taken."""
        guard, conditions = self.guard, []
        while guard:
            conditions.append(guard.condition if guard.holds else arithmetic.apply("not", guard.condition))
            guard = guard.outer
        return arithmetic.apply("and", *reversed(conditions))

    def check(self, condition: Term, message: str, span: Span) -> None:
        if self.checks is not None:
            holds = arithmetic.apply("or", arithmetic.apply("not", self.taken()), condition)
            if holds != 1.0:
                self.checks.append(model.Assertion(arithmetic.expr(holds), message, span, self.scope))


def _position(diagnostic: Diagnostic) -> tuple[str, int, int]:
    span = diagnostic.span
    return (span.file, span.line, span.column) if span else ("", 0, 0)


class Job:
    def __init__(self, request: Request, main: Module, definition: nodes.Definition) -> None:
        self.request, self.main = request, main
        self.diagnostics: dict[tuple[str, Span | None], Diagnostic] = {}
        self.dimensions = Dimensions()
        self.blueprints: dict[nodes.Definition, Blueprint | None] = {}
        self.root = Instance("", Blueprint(definition.name.text))
        self.file_members: dict[nodes.Declaration, Member | None] = {}
        self.slots: dict[Symbol, Slot] = {}
        self.structural: dict[Symbol, float] = {}
        self.sizes: dict[Expr, tuple[int, int]] = {}
        """The depth and the number of operations of each expression so far."""
        self.scalars = self.parts = self.statements = self.steps = self.depth = self.calls = 0

        self.parameters: list[Slot] = []
        self.variables: list[Slot] = []
        self.inputs: list[Slot] = []
        self.measures: list[Slot] = []
        self.noises: list[Symbol] = []
        self.signals: dict[Slot, int] = {}
        self.derivatives: dict[tuple[Expr, model.Scope | None], tuple[model.Variable, Dim | None]] = {}
        self.equations: list[model.Equation] = []
        self.initial_equations: list[model.Equation] = []
        self.draws: list[model.Draw] = []
        self.mode_sets: list[model.ModeSet] = []
        self.events: list[model.Event] = []
        self.assertions: list[model.Assertion] = []
        self.series: list[tuple[model.Series, Slot]] = []
        self.statistics: dict[tuple[str, Expr, Expr | None], model.Statistic] = {}
        self.summaries: dict[Symbol, model.Summary] = {}
        self.defaults: dict[str, Expr] = {}

    def report(self, error: Fault) -> None:
        for diagnostic in error.diagnostics:
            self.diagnostics.setdefault((diagnostic.code, diagnostic.span), diagnostic)
            if len(self.diagnostics) == MAX_ERRORS:
                raise self.failure()

    def failure(self) -> ModelError:
        return ModelError(sorted(self.diagnostics.values(), key=_position))

    def attempt(self, action: Callable[..., object], *arguments: object) -> bool:
        try:
            action(*arguments)
        except Fault as error:
            self.report(error)
            return False
        return True

    def blueprint(self, definition: nodes.Definition, module: Module) -> Blueprint:
        if definition not in self.blueprints:
            self.blueprints[definition] = None
            self.blueprints[definition] = draw_up(definition, module, self.report)
        if blueprint := self.blueprints[definition]:
            return blueprint
        raise Fault

    def read_unit(self, text: nodes.Name) -> Unit:
        try:
            unit = parse_unit(text.text)
        except UnitError as error:
            raise fault("E0301", text, error.message, error.advice) from None
        self.dimensions.spellings.setdefault(dim_of(unit), unit.text)
        return unit

    def unit(self, slot: Slot) -> Unit:
        """Valid once the dimensions are solved."""
        return slot.member.unit or self.dimensions.unit(slot.value.dim)

    def is_parametric(self, term: Term) -> bool:
        return all(symbol in self.slots and self.slots[symbol].kind == "param" for symbol in arithmetic.symbols(term))
