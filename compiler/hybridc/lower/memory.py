"""The slots that hold a path's values: its memory, and its integrated states."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from hybridc.lower.symbolic import SX, ZERO, identity, symbol


class Kind(Enum):
    CONSTANT = auto()
    """Set at the start of a path."""
    VALUE = auto()
    """Changed by jumps."""
    FLAG = auto()
    """Changed by jumps, and with no derivative: modes, signs and the runtime's own."""


@dataclass(eq=False)
class State:
    symbol: SX
    diagnostic: int = -1
    drift: SX = ZERO
    diffusion_increment: SX = ZERO
    is_observer: bool = False
    """A measure's integral, or the sensitivity of one."""


class Memory:
    def __init__(self) -> None:
        self.symbols: list[SX] = []
        self.kinds: list[Kind] = []
        self.states: list[State] = []
        self.roots: list[SX] = []
        """Of algebraic loops. They follow the states in a point."""
        self._slots: dict[int, int] = {}

    def place(self, symbols: Iterable[SX], kind: Kind) -> int:
        """Give the symbols consecutive slots, and return the first."""
        first = len(self.symbols)
        for each in symbols:
            self._slots[identity(each)] = len(self.symbols)
            self.symbols.append(each)
            self.kinds.append(kind)
        return first

    def reserve(self, count: int, kind: Kind) -> int:
        return self.place([symbol() for _ in range(count)], kind)

    def new(self, kind: Kind) -> SX:
        return self.symbols[self.reserve(1, kind)]

    def new_state(self, diagnostic: int = -1, drift: SX = ZERO, *, is_observer: bool = False) -> State:
        self.states.append(State(symbol(), diagnostic, drift, is_observer=is_observer))
        return self.states[-1]

    def slot(self, held: SX) -> int:
        return self._slots[identity(held)]

    def kind(self, held: SX) -> Kind:
        """States count as values."""
        slot = self._slots.get(identity(held))
        return Kind.VALUE if slot is None else self.kinds[slot]

    @property
    def state_symbols(self) -> list[SX]:
        return [state.symbol for state in self.states]
