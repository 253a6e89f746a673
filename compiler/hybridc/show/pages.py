"""Sections of equations, and their layout as text or LaTeX."""

from collections.abc import Iterable
from dataclasses import dataclass

from hybridc.show.latex import escape

_WIDEST_COLUMN = 60


@dataclass(frozen=True)
class Section:
    title: str
    level: int
    lists: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """Captions, each with its lines of mathematics."""
    table: tuple[tuple[str, str, str], ...] = ()
    """A state, its drift and its diffusion."""
    events: tuple[str, ...] = ()


def as_text(sections: Iterable[Section]) -> str:
    blocks = []
    for section in sections:
        lines = (
            [section.title, "=-"[section.level] * len(section.title)] if section.level < 2 else [f"{section.title}:"]
        )
        for caption, items in section.lists:
            lines += _listed(caption, items)
        if section.table:
            rows = [("state", "drift", "diffusion"), *section.table]
            widths = [max(len(row[k]) for row in rows if len(row[k]) <= _WIDEST_COLUMN) for k in range(2)]
            lines += [f"  {state:{widths[0]}} | {drift:{widths[1]}} | {diffusion}" for state, drift, diffusion in rows]
        blocks.append("\n".join(lines + _listed("events", section.events)))
    return "\n\n".join(blocks) + "\n"


def _listed(caption: str, items: tuple[str, ...]) -> list[str]:
    return [f"  {caption}", *(f"    {item}" for item in items)] if items else []


def as_latex(sections: Iterable[Section]) -> str:
    lines = [r"% Needs \usepackage{amsmath}."]
    for section in sections:
        lines.append(rf"\{'sub' * section.level}section*{{{escape(section.title)}}}")
        for caption, items in section.lists:
            lines += _aligned(caption, items)
        if section.table:
            lines += [r"\[ \begin{array}{l|l|l}", r"X & \text{drift } A(X) & \text{diffusion } B(X) \\ \hline"]
            lines += [" & ".join(row) + r" \\" for row in section.table] + [r"\end{array} \]"]
        lines += _aligned("events", section.events)
    return "\n".join(lines) + "\n"


def _aligned(caption: str, items: tuple[str, ...]) -> list[str]:
    body = " \\\\\n".join(f"& {item}" for item in items)
    return [f"{escape(caption[0].upper() + caption[1:])}:", r"\begin{align*}", body, r"\end{align*}"] if items else []
