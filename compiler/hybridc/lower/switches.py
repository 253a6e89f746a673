"""Comparisons, `floor`, `abs` and the like, of values that move between jumps.

Each use is first lowered to a stand-in symbol with two meanings: live, which computes it plainly, and frozen, which
reads the latched sign of a zero-crossing function (see the runtime's model.h). A view picks one meaning for every use.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from hybridc.diagnostics import Span
from hybridc.lower.symbolic import SX, ZERO, identity, sub, substituted, symbol


class Variability(IntEnum):
    """How a value moves between jumps."""

    PIECEWISE_CONSTANT = 0
    SMOOTH = 1
    NOISY = 2
    INNER = 3
    """With the unknowns of the loop that is being solved."""


class Value(NamedTuple):
    sx: SX
    variability: Variability = Variability.PIECEWISE_CONSTANT
    branches: "tuple[Value, ...]" = ()
    """If it is noisy, and the greatest or the least of several values: those."""
    is_greatest: bool = False


@dataclass(eq=False)
class ZeroCrossing:
    """The difference `left - right`. If it closes a loop, it is lowered late and never live."""

    left: Value
    right: Value
    span: Span
    is_stair: bool = False
    is_asserted: bool = False
    closes_loop: bool = False
    is_kink: bool = True
    """Whether every use of it is continuous."""
    sign: SX = field(default_factory=symbol)

    @property
    def value(self) -> SX:
        return sub(self.left.sx, self.right.sx)

    @property
    def is_noisy(self) -> bool:
        return max(self.left.variability, self.right.variability) == Variability.NOISY


@dataclass(frozen=True, eq=False)
class Use:
    stand_in: SX
    crossing: ZeroCrossing
    frozen: SX
    live: SX
    is_kink: bool
    holds_below: bool
    """It is `<` or `<=`, and turns true as the zero-crossing function falls through zero."""


View = Callable[[Use], bool]
"""Whether a use is frozen."""


class Switches:
    def __init__(self) -> None:
        self.crossings: list[ZeroCrossing] = []
        self.uses: dict[int, Use] = {}
        self.mode_tests: dict[tuple[int, int], tuple[SX, SX]] = {}
        """For a mode's slot symbol and a position, a stand-in and its meaning. They show which modes a value heeds."""
        self._known: dict[tuple[int, int, bool, bool], ZeroCrossing] = {}

    def crossing(
        self, left: Value, right: Value, span: Span, *, stair: bool, asserted: bool
    ) -> tuple[ZeroCrossing, bool]:
        """The zero-crossing function for a difference, and whether it is the other way round."""
        first, second = identity(left.sx), identity(right.sx)
        if not stair and (flipped := self._known.get((second, first, stair, asserted))):
            return flipped, True
        key = (first, second, stair, asserted)
        if key not in self._known:
            self._known[key] = ZeroCrossing(left, right, span, stair, asserted)
            self.crossings.append(self._known[key])
        return self._known[key], False

    def late_crossing(self, span: Span, *, stair: bool) -> ZeroCrossing:
        self.crossings.append(ZeroCrossing(Value(ZERO), Value(ZERO), span, stair, closes_loop=True))
        return self.crossings[-1]

    def use(self, crossing: ZeroCrossing, frozen: SX, live: SX, *, kink: bool = False, holds_below: bool = False) -> SX:
        crossing.is_kink &= kink
        stand_in = symbol()
        self.uses[identity(stand_in)] = Use(stand_in, crossing, frozen, live, kink, holds_below)
        return stand_in

    def resolved(self, values: Sequence[SX], view: View, first: Sequence[tuple[SX, SX]] = ()) -> list[SX]:
        meanings = [
            (use.stand_in, use.frozen if use.crossing.closes_loop or view(use) else use.live)
            for use in self.uses.values()
        ]
        return substituted(values, [*first, *meanings])
