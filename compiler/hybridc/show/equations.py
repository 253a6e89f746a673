"""The solved equations, with the drift, the diffusion and the events of each mode.

Each part's modes are shown on their own. What depends on the modes of several parts is shown with its conditions.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy

from hybridc.algebra import ONE, ZERO, Expr, Symbol, number, operation_name
from hybridc.flatten.model import Event
from hybridc.show.latex import Latex
from hybridc.show.likeness import distinct_parts
from hybridc.show.notation import Notation
from hybridc.show.pages import Section, as_latex, as_text
from hybridc.structure.calculus import reads, split, subexpressions, substitute
from hybridc.structure.conditions import Modes
from hybridc.structure.names import display_name, is_copy
from hybridc.structure.steps import defined_by, expressions_of, map_step
from hybridc.structure.system import Assignment, Constraint, LinearBlock, SolvedSystem, State, Step
from hybridc.syntax.recursion import deep_recursion


@dataclass
class _Share:
    """What is shown together."""

    steps: list[Step] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


def describe(system: SolvedSystem, latex: bool = False) -> str:
    with deep_recursion():
        sections = _Description(system, (Latex if latex else Notation)(system.flat)).sections()
    return as_latex(sections) if latex else as_text(sections)


class _Description:
    def __init__(self, system: SolvedSystem, notation: Notation) -> None:
        flat = system.flat
        self._system, self._write, self._modes = system, notation, Modes(flat.mode_sets)
        self._keys = {flat.mode_sets[key].symbol: key for key in self._modes.every}
        self._defining = {symbol: step for step in system.steps for symbol in defined_by(step)}
        self._noises = dict(zip(system.white, flat.noises, strict=True))
        self._scopes = {variable.symbol: variable.scope for variable in flat.variables}
        self._derivatives = {state.derivative for state in system.states}
        self._noisy = set(system.white)
        for step in system.steps if system.white else ():
            if not self._noisy.isdisjoint(reads(*expressions_of(step)).direct):
                self._noisy.update(symbol for symbol in defined_by(step) if symbol not in self._scopes)

        self._common = _Share()
        self._parts = {key: _Share() for key in self._modes.every}
        self._joint: dict[Expr, _Share] = {}
        self._share_out()

    def _sets_in(self, *exprs: Expr) -> set[int]:
        return {self._keys[symbol] for symbol in reads(*exprs).every if symbol in self._keys}

    def _home(self, keys: set[int]) -> _Share:
        return self._parts[min(keys)] if len(keys) == 1 else self._common

    def _share_out(self) -> None:
        for step in self._system.steps:
            keys = self._sets_in(step.active) or self._sets_in(*expressions_of(step))
            if step.active is not ONE and len(keys) > 1:
                self._joint.setdefault(step.active, _Share()).steps.append(step)
            else:
                self._home(keys).steps.append(step)
        owners = {self._modes.owner(key): key for key in self._parts}
        for state in self._system.states:
            keys = self._sets_in(*expressions_of(self._defining[state.derivative]))
            owner = owners.get(display_name(state.variable).rpartition(".")[0])
            self._home(keys or ({owner} if owner is not None else set())).states.append(state)
        for constraint in self._system.constraints:
            self._home(self._sets_in(constraint.active)).constraints.append(constraint)
        for event in self._system.flat.events:
            self._home({event.scope.mode_set} if event.scope else set()).events.append(event)

    def sections(self) -> list[Section]:
        flat = self._system.flat
        title = f"Model {flat.name}" + (" (all numbers in SI units)" if flat.has_units else "")
        sections = [self._section(title, 0, self._common, {})]
        for active, share in self._joint.items():
            tests = [each.args for each in subexpressions(active) if operation_name(each) == "eq"]
            sections.append(self._section(f"While {Notation(flat)(active)}", 2, share, dict(tests)))
        owners = [(key, self._modes.owner(key)) for key in self._parts]
        for name, modes in distinct_parts(owners, self._write, self._part):
            sections += [Section(f"Modes of {name or flat.name}", 1), *modes]
        return sections

    def _part(self, key: int) -> tuple[Section, ...]:
        mode_set, share = self._system.flat.mode_sets[key], self._parts[key]
        sections = []
        for mode, name in enumerate(mode_set.modes):
            events = [event for event in share.events if event.scope and mode in event.scope.modes]
            steps = [step for step in share.steps if self._exists(defined_by(step)[0], mode)]
            states = [state for state in share.states if self._exists(state.variable, mode)]
            title = f"Mode {name}" + (" (initial)" if mode in self._modes.initial[key] else "")
            in_mode = replace(share, steps=steps, states=states, events=events)
            sections.append(self._section(title, 2, in_mode, {mode_set.symbol: number(mode)}))
        return tuple(sections)

    def _exists(self, symbol: Symbol, mode: int) -> bool:
        scope = self._scopes.get(symbol)
        return scope is None or mode in scope.modes

    def _section(self, title: str, level: int, share: _Share, modes: Mapping[Symbol, Expr]) -> Section:
        steps = [step for step in share.steps if substitute(step.active, modes) is not ZERO]
        steps = [map_step(step, lambda expr: substitute(expr, modes)) for step in steps]
        tabled = {display_name(state.derivative) for state in share.states}
        lists: list[tuple[str, list[str]]] = []
        for step in steps:
            if not isinstance(step, Assignment):
                unknowns = ", ".join(Notation.name(self._write, display_name(each)) for each in defined_by(step))
                kind = "linear" if isinstance(step, LinearBlock) else "nonlinear"
                lists.append((f"a {kind} system for {unknowns}", list(self._block(step))))
            elif self._says_something(step, tabled):
                if not lists or lists[-1][0] != "equations":
                    lists.append(("equations", []))
                lists[-1][1].append(self._equation(step.symbol, step.value))
        lists.append(("constraints", list(self._constraints(share.constraints, modes))))
        table = tuple(self._table_row(state, modes) for state in share.states if self._is_integrated(state, modes))
        events = tuple(map(self._write.event, share.events))
        return Section(title, level, tuple((caption, tuple(lines)) for caption, lines in lists), table, events)

    def _says_something(self, step: Assignment, tabled: set[str]) -> bool:
        name = display_name(step.symbol)
        if step.symbol in self._derivatives or name in tabled or (is_copy(step.symbol) and step.value is ZERO):
            return False
        return not _only_copies(step.value, name)

    def _equation(self, left: Expr, right: Expr) -> str:
        return f"{self._write(left)} = {self._write(right)}"

    def _block(self, step: Step) -> Iterable[str]:
        if isinstance(step, LinearBlock):
            terms: list[list[Expr]] = [[] for _ in step.right]
            for (row, column), entry in step.matrix.items():
                terms[row].append(entry * step.unknowns[column])
            for left, right in zip(terms, step.right, strict=True):
                yield self._equation(sympy.Add(*left), right)
        elif not isinstance(step, Assignment):
            yield from (self._equation(each.symbol, each.value) for each in step.inner)
            yield from (self._equation(residual, ZERO) for residual in step.residuals)

    def _constraints(self, constraints: Sequence[Constraint], modes: Mapping[Symbol, Expr]) -> Iterable[str]:
        for constraint in constraints:
            if (active := substitute(constraint.active, modes)) is not ZERO:
                condition = "" if active is ONE else self._write.words(" while ") + self._write(active)
                yield self._equation(constraint.residual, ZERO) + condition

    def _value(self, symbol: Symbol, modes: Mapping[Symbol, Expr]) -> Expr:
        """What an assignment gives a symbol in some modes, seen through its copies."""
        step = self._defining.get(symbol)
        if not isinstance(step, Assignment):
            return symbol
        value = substitute(step.value, modes)
        if not _only_copies(value, display_name(symbol)):
            return value
        return self._value(value, modes) if value.is_Symbol else symbol

    def _is_integrated(self, state: State, modes: Mapping[Symbol, Expr]) -> bool:
        value = self._value(state.variable, modes)
        return value == state.variable or state.stored in reads(value).direct

    def _table_row(self, state: State, modes: Mapping[Symbol, Expr]) -> tuple[str, str, str]:
        """A derivative that another one reads stands for its drift in one column, and its diffusion in the other."""
        value = self._value(state.derivative, modes)
        coefficients, drift = split(value, self._noisy) or ({}, value)
        terms = []
        for symbol, coefficient in sorted(coefficients.items(), key=lambda item: item[0].name):
            if symbol in self._noises:
                terms.append(self._write.times(coefficient, self._write.call("d", [self._write(self._noises[symbol])])))
            else:
                inner = display_name(symbol).removeprefix("der(").removesuffix(")")
                drift += coefficient * sympy.Symbol(f"<drift({inner})>")
                terms.append(self._write(coefficient * sympy.Symbol(f"<diffusion({inner})>")))
        return self._write(state.variable), self._write(drift), " + ".join(terms) or "0"


def _only_copies(expr: Expr, name: str) -> bool:
    """Whether a value merely selects among the copies of one symbol."""
    if operation_name(expr) in ("if", "select"):
        return all(_only_copies(branch, name) for branch in expr.args[1:])
    return bool(expr.is_Symbol and display_name(expr) == name)
