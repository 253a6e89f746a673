"""The faults that the host adds to the compiler's."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from hybridc.diagnostics import HybridError

if TYPE_CHECKING:
    from hybridlang.results import Run


class UsageError(HybridError):
    """A wrong call: the fault is in an option, not in the model or its data."""


class EndlessRunError(UsageError):
    """Neither the caller nor the model says when a run ends."""


class PathError(HybridError):
    """A path could not be finished. After `simulate`, `partial` holds it up to that time."""

    def __init__(self, message: str, path: int, time: float) -> None:
        super().__init__(message, path, time)
        self.path, self.time = path, time
        self.partial: Run | None = None

    def __str__(self) -> str:
        return str(self.args[0])


class HybridWarning(UserWarning):
    """A result was found, but there is a reason to doubt it."""


def warn(messages: Iterable[str], depth: int = 1) -> None:
    """Blame the line that is `depth` calls above the caller."""
    for message in messages:
        warnings.warn(message, HybridWarning, stacklevel=depth + 2)


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    names = list(known)
    if close := difflib.get_close_matches(str(name), names, 1):
        return UsageError(f"there is no {kind} `{name}`. Did you mean `{close[0]}`?")
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return UsageError(
        f"there is no {kind} `{name}`. " + (f"Choose from: {listed}." if names else "The model has none.")
    )
