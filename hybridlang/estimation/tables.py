"""Estimates laid out for a terminal and for a notebook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from hybridlang.estimation.intervals import Interval


@dataclass(frozen=True)
class Table:
    heading: str
    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]

    def text(self) -> str:
        rows = self._filled()
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        lines = ["  ".join(["", *map(str.ljust, cells, widths)]).rstrip() for cells in rows]
        return "\n".join([self.heading, *lines, *self.notes])

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells) + "</tr>"

        titles, *rows = self._filled()
        table = f"<table>{line('th', titles)}{''.join(line('td', cells) for cells in rows)}</table>"
        return f"<p><b>{escape(self.heading)}</b></p>{table}" + "".join(f"<p>{escape(n)}</p>" for n in self.notes)

    def _filled(self) -> list[list[str]]:
        """The titles and the rows, without the columns that are empty."""
        kept = [index for index in range(len(self.titles)) if any(row[index] for row in self.rows)]
        return [[row[index] for index in kept] for row in (self.titles, *self.rows)]


def shown(interval: Interval) -> tuple[str, str]:
    """The estimate and its interval, to the digits that the interval's width makes meaningful."""
    width, size = interval.high - interval.low, max(abs(interval.low), abs(interval.high))
    if not width:
        return f"{interval.mean:.10g}", ""
    digits = min(max(math.ceil(math.log10(size / width)) + 2, 3), 12) if math.isfinite(width) else 6
    mean, low, high = (_rounded(value, digits) for value in (interval.mean, interval.low, interval.high))
    return mean, f"{low} to {high}"


def _rounded(value: float, digits: int) -> str:
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"
