"""The description of a recorded variable, and finding variables by name."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridc.diagnostics import HybridError

Floats = NDArray[np.float64]
Names = str | Sequence[str] | None


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    unit: str = ""
    doc: str = ""
    modes: tuple[str, ...] | None = None
    """For a mode column, the names that its values 0, 1, ... stand for."""

    @property
    def attributes(self) -> dict[str, str]:
        attributes = {"units": self.unit, "long_name": self.doc, "modes": " ".join(self.modes or ())}
        return {key: text for key, text in attributes.items() if text}

    def shown(self, values: Floats) -> NDArray[Any]:
        """The values as users see them: modes by name, with no name after a path's end."""
        if self.modes is None:
            return values
        return np.array([*self.modes, ""], object)[self.mode_numbers(values)]

    @staticmethod
    def mode_numbers(values: Floats) -> NDArray[np.intp]:
        """Positions in `modes`, and -1 after a path's end."""
        return np.where(np.isnan(values), -1, values).astype(np.intp)


def stored_name(name: str) -> str:
    """A model may call a variable `path`, which results need for the path's number."""
    return "self.path" if name == "path" else name


def select(columns: Sequence[Column], names: str | Sequence[str]) -> list[int]:
    """The positions of the named columns. An array's or a part's name stands for all that it holds."""
    known = [column.name for column in columns]
    chosen: list[int] = []
    for name in [names] if isinstance(names, str) else names:
        found = [i for i, each in enumerate(known) if each == name or each.startswith((f"{name}.", f"{name}["))]
        if not found:
            raise unknown_name("recorded variable", name, known)
        chosen += found
    return list(dict.fromkeys(chosen))


def unknown_name(kind: str, name: str, known: Sequence[str]) -> HybridError:
    if close := difflib.get_close_matches(str(name), known, 1):
        return HybridError(f"there is no {kind} '{name}'; did you mean '{close[0]}'?")
    listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    return HybridError(f"there is no {kind} '{name}'; the run has {listed or 'none'}")
