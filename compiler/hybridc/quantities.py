"""The description of a unit that outlives compilation. Using it needs no unit library."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Unit:
    """A value in SI is `declared*scale + offset`."""

    text: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: tuple[tuple[str, float], ...] = ()
    """Powers of kg, m, s, A, K, mol, cd, EUR and USD."""
