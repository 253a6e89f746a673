"""How flattening gives up on one statement, or on the whole model."""

import difflib
from collections.abc import Iterable

from hybridc.diagnostics import Diagnostic, Span
from hybridc.syntax import nodes


class Fault(Exception):
    """Ends one statement. With no diagnostics, it follows from a fault that was reported already."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        self.diagnostics = diagnostics

    def has(self, *codes: str) -> bool:
        return any(diagnostic.code in codes for diagnostic in self.diagnostics)


class PastLimit(Exception):
    """Ends flattening at once."""

    def __init__(self, span: Span, message: str, advice: str) -> None:
        self.diagnostic = Diagnostic("E0220", message, span, advice)


def fault(code: str, node: nodes.Node, message: str, advice: str, *notes: tuple[str, Span]) -> Fault:
    return Fault(Diagnostic(code, message, node.span, advice, notes))


def duplicate(name: nodes.Name, first: nodes.Node, verb: str = "declared") -> Fault:
    note = (f"it is first {verb} here", first.span)
    return fault("E0202", name, f"`{name.text}` is {verb} twice", "Remove or rename one of them.", note)


def unknown(what: str, name: nodes.Name, known: Iterable[str], otherwise: str, where: str = "") -> Fault:
    message = f"{where} has no {what} `{name.text}`" if where else f"unknown {what} `{name.text}`"
    return fault("E0201", name, message, suggest(name.text, known) or otherwise)


def suggest(name: str, known: Iterable[str]) -> str:
    spellings = {candidate.lower(): candidate for candidate in sorted(known) if candidate != name}
    near = difflib.get_close_matches(name.lower()[:100], spellings, n=1, cutoff=0.66)
    return f"Did you mean `{spellings[near[0]]}`?" if near else ""


def listing(names: Iterable[str]) -> str:
    quoted = [f"`{name}`" for name in names]
    return ", ".join(quoted[:12] + ["..."] * (len(quoted) > 12)) or "none"


def shown(node: nodes.Node) -> str:
    text = nodes.quote(node)
    return f"`{text}`" if len(text) <= 50 else f"`{text[:47]}...`"
