"""Programs: what the runtime runs at starts and jumps. See its model.h."""

from dataclasses import dataclass, field

from hybridc import abi
from hybridc.lower.draws import Draw, Draws
from hybridc.lower.symbolic import SX, nan_unless

FIXED = abi.enumerated("BLOCK_")


@dataclass(eq=False)
class Program:
    targets: list[SX | None] = field(default_factory=list)
    values: list[SX] = field(default_factory=list)
    sites: list[int] = field(default_factory=list)
    draws: list[tuple[int, Draw]] = field(default_factory=list)
    rates: list[SX] = field(default_factory=list)
    """The rate that fires it, if one does."""

    def set(self, target: SX | None, value: SX, site: int = -1) -> None:
        self.targets.append(target)
        self.values.append(value)
        self.sites.append(site)

    def require(self, condition: SX, site: int) -> None:
        if not condition.is_one():
            self.set(None, nan_unless(condition), site)

    def gather_draws(self, draws: Draws, *, checked: bool) -> None:
        """Unchecked, a draw's fault shows only where its value is used."""
        self.draws = draws.needed(self.values)
        checks = [(value, draw.site) for _, draw in self.draws for value in draw.checked if checked]
        self.targets[:0] = [None] * len(checks)
        self.values[:0] = [value for value, _ in checks]
        self.sites[:0] = [site for _, site in checks]


class Programs:
    def __init__(self) -> None:
        self.all = [Program() for _ in FIXED]

    def __getitem__(self, name: str) -> Program:
        return self.all[FIXED.index(name)]

    def add(self, program: Program) -> int:
        self.all.append(program)
        return len(self.all) - 1
