"""The description of a unit that outlives compilation. Using it needs no unit library."""

from dataclasses import dataclass

from hybridc.diagnostics import HybridError

Dimension = tuple[tuple[str, float], ...]


@dataclass(frozen=True, slots=True)
class Unit:
    """A value in SI is `declared*scale + offset`."""

    text: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: Dimension = ()
    """Powers of kg, m, s, A, K, mol, cd, EUR and USD."""


class UnitError(HybridError):
    def __init__(self, message: str, advice: str) -> None:
        super().__init__(message, advice)
        self.message, self.advice = message, advice

    def __str__(self) -> str:
        return f"{self.message}. {self.advice}"
