"""Update blocks: what the runtime runs at starts and jumps. See its model.h."""

from dataclasses import dataclass, field

from hybridc import abi
from hybridc.lower.draws import Draw, Draws
from hybridc.lower.symbolic import SX, nan_unless

NAMED_BLOCKS = abi.enumerated("BLOCK_")


@dataclass(eq=False)
class UpdateBlock:
    targets: list[SX | None] = field(default_factory=list)
    values: list[SX] = field(default_factory=list)
    diagnostics: list[int] = field(default_factory=list)
    draws: list[tuple[int, Draw]] = field(default_factory=list)
    rates: list[SX] = field(default_factory=list)
    """The rate that fires it, if one does."""

    def set(self, target: SX | None, value: SX, diagnostic: int = -1) -> None:
        self.targets.append(target)
        self.values.append(value)
        self.diagnostics.append(diagnostic)

    def require(self, condition: SX, diagnostic: int) -> None:
        if not condition.is_one():
            self.set(None, nan_unless(condition), diagnostic)

    def gather_draws(self, draws: Draws, *, checked: bool) -> None:
        """Unchecked, a draw's fault shows only where its value is used."""
        self.draws = draws.needed(self.values)
        checks = [(value, draw.diagnostic) for _, draw in self.draws for value in draw.checked if checked]
        self.targets[:0] = [None] * len(checks)
        self.values[:0] = [value for value, _ in checks]
        self.diagnostics[:0] = [diagnostic for _, diagnostic in checks]


class UpdateBlocks:
    def __init__(self) -> None:
        self.all = [UpdateBlock() for _ in NAMED_BLOCKS]

    def __getitem__(self, name: str) -> UpdateBlock:
        return self.all[NAMED_BLOCKS.index(name)]

    def add(self, block: UpdateBlock) -> int:
        self.all.append(block)
        return len(self.all) - 1
