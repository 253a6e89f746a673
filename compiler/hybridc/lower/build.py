"""What the parts of the lowering share: the model's slots, and its equations over them."""

from collections.abc import Sequence
from dataclasses import dataclass

from hybridc import abi, algebra
from hybridc.algebra import Symbol
from hybridc.flatten.model import Scope
from hybridc.lower import symbolic as sx
from hybridc.lower.blocks import UpdateBlocks
from hybridc.lower.diagnostics import RuntimeDiagnostics
from hybridc.lower.draws import Draws
from hybridc.lower.memory import Kind, Memory
from hybridc.lower.steps import Loop, lower_steps
from hybridc.lower.switches import Switches, Value, Variability
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.structure.calculus import reads
from hybridc.structure.names import display_name
from hybridc.structure.steps import defined_by, expressions_of
from hybridc.structure.system import SolvedSystem


@dataclass(frozen=True)
class LoopSystem:
    loops: list[Loop]
    roots: int
    guesses: int


class Build:
    def __init__(self, system: SolvedSystem) -> None:
        flat = system.flat
        self.system, self.flat = system, flat
        self.memory, self.diagnostics, self.blocks, self.switches = (
            Memory(),
            RuntimeDiagnostics(),
            UpdateBlocks(),
            Switches(),
        )
        self.draws = Draws(flat.draws, self.diagnostics)
        self.time = sx.symbol()
        self.variables = {variable.symbol: variable for variable in flat.variables}
        self.given: dict[Symbol, Value] = {algebra.TIME: Value(self.time, Variability.SMOOTH)}
        """What is known before the start is solved for."""
        self._give([each.symbol for each in flat.parameters], Kind.CONSTANT)
        self.fixed = [self.given[each.symbol].sx for each in flat.parameters if not each.is_input]
        """The parameters that nothing can change along a path."""
        self._give([each.symbol for each in flat.mode_sets], Kind.FLAG)
        self._give([each.entered for each in flat.mode_sets], Kind.VALUE)
        self._give([symbol for each in flat.series for symbol in (each.value, each.slope, each.origin)], Kind.FLAG)
        self.options = self.memory.reserve(abi.CONSTANTS["OPTION_SLOTS"], Kind.CONSTANT)
        self.until, self.rtol, self.atol, self.step = self.memory.symbols[self.options :]

        self.stored = {each.symbol: self.memory.new(Kind.VALUE) for each in flat.variables if each.kind == "discrete"}
        known = self.given | {symbol: Value(held) for symbol, held in self.stored.items()}
        driven = _driven_by_noise(system)
        for state in system.states:
            diagnostic = self.diagnostics.add(
                f"`{display_name(state.variable)}` takes part", self.variables[state.variable].span
            )
            self.stored[state.stored] = self.memory.new_state(diagnostic).symbol
            known[state.stored] = Value(
                self.stored[state.stored], Variability.NOISY if state.derivative in driven else Variability.SMOOTH
            )
        known |= {symbol: Value(sx.symbol(), Variability.NOISY) for symbol in system.white}
        known |= {each.symbol: Value(sx.symbol(), Variability.NOISY) for each in system.covariations}
        self.values = Values(known, self.draws, flat.span, self.switches)
        self.values.modes.update(each.symbol for each in flat.mode_sets)
        self.loops = self.place_loops(lower_steps(system.steps, self.values))
        self.values.close_loops()
        for state, lowered in zip(system.states, self.memory.states, strict=True):
            lowered.drift = self.values(state.derivative)

    def place_loops(self, loops: list[Loop]) -> LoopSystem:
        roots = [root for loop in loops for root in loop.roots]
        placed = LoopSystem(loops, len(self.memory.roots), self.memory.reserve(len(roots), Kind.FLAG))
        self.memory.roots += roots
        guesses = [guess for loop in loops for guess in loop.guesses]
        for seed, guess in zip(self.memory.symbols[placed.guesses :], guesses, strict=True):
            self.blocks["guesses"].set(seed, guess)
        return placed

    @property
    def moving(self) -> list[SX]:
        """All that changes between jumps."""
        return [self.time, *self.memory.state_symbols, *self.memory.roots]

    def in_scope(self, scope: Scope | None) -> SX:
        if scope is None or len(scope.modes) >= len(self.flat.mode_sets[scope.mode_set].modes):
            return sx.ONE
        return self.values(algebra.in_modes(self.flat.mode_sets[scope.mode_set].symbol, scope.modes))

    def _give(self, symbols: Sequence[Symbol], kind: Kind) -> None:
        self.given |= {symbol: Value(self.memory.new(kind)) for symbol in symbols}


def _driven_by_noise(system: SolvedSystem) -> set[Symbol]:
    driven = set(system.white)
    for step in system.steps if driven else ():
        if not driven.isdisjoint(reads(*expressions_of(step)).every):
            driven.update(defined_by(step))
    return driven
