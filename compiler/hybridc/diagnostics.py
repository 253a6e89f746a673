"""Places in source text, and the errors that cite them."""

from collections.abc import Iterable
from dataclasses import dataclass, field


class HybridError(Exception):
    """A fault in a model, its data or a run. The message is complete, and meant for the user."""


@dataclass(frozen=True, slots=True)
class Span:
    """Part of one source line. It carries that line, so a cached build can cite it without the file."""

    file: str
    line: int
    column: int
    length: int
    source_line: str = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        gutter = " " * len(str(self.line))
        indent = len(self.source_line[: self.column - 1].expandtabs(4))
        return f" {self.line} | {self.source_line.expandtabs(4)}\n {gutter} | {' ' * indent}{'^' * max(self.length, 1)}"


@dataclass(frozen=True, slots=True)
class Diagnostic:
    code: str
    message: str
    span: Span | None
    advice: str
    notes: tuple[tuple[str, Span], ...] = ()

    def __str__(self) -> str:
        heading = f"error[{self.code}]: {self.message}"
        lines = [f"{self.span}: {heading}", self.span.excerpt()] if self.span else [heading]
        for note, span in self.notes:
            lines += [f"{span}: note: {note}", span.excerpt()]
        return "\n".join([*lines, f"help: {self.advice}"])


class ModelError(HybridError):
    """Every error that one stage found."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))
