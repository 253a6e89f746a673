"""Results in words: summaries for the terminal and for notebooks, and provenance for files."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from hybridc import __version__
from hybridlang.records.columns import Column, Floats

FORMAT_VERSION = 1
MOST_ROWS = 30
Row = tuple[str, str, str, str]


@dataclass(frozen=True)
class Summary:
    heading: str
    rows: Sequence[Row]

    def text(self) -> str:
        widths = [max(map(len, cells)) for cells in zip(*self.rows, strict=True)]
        lines = ["  ".join(["", *map(str.ljust, cells, widths)]).rstrip() for cells in self.rows]
        return "\n".join([self.heading, *lines])

    def html(self) -> str:
        def line(tag: str, cells: Row) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells) + "</tr>"

        head = line("th", ("Name", "Unit", "Values", ""))
        body = "".join(line("td", cells) for cells in self.rows)
        return f"<p><b>{escape(self.heading)}</b></p><table><thead>{head}</thead><tbody>{body}</tbody></table>"


class Summarised(ABC):
    """Shown by its summary, in the terminal and in notebooks."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def heading(kind: str, provenance: Mapping[str, Any], counts: Sequence[str], times: Floats, time_unit: str) -> str:
    facts = [*counts, counted(len(times), "time")]
    if len(times):
        facts[-1] += f" from {times[0]:.10g} to {times[-1]:.10g} {time_unit}".rstrip()
    if provenance.get("seed") is not None:
        facts.append(f"seed {provenance['seed']}")
    return f"{kind} of {provenance.get('model', 'a model')}: {', '.join(facts)}"


def column_rows(columns: Sequence[Column], values_of: Callable[[int], Floats]) -> list[Row]:
    rows = [row(column, values_of(index)) for index, column in enumerate(columns[:MOST_ROWS])]
    if len(columns) > MOST_ROWS:
        rows.append((f"and {len(columns) - MOST_ROWS:,} more", "", "", ""))
    return rows


def row(column: Column, values: Floats) -> Row:
    if column.modes is not None:
        return column.name, "", ", ".join(column.modes), column.doc
    low, high = (extreme.reduce(values, axis=None, initial=np.nan) for extreme in (np.fmin, np.fmax))
    extent = f"{low:.6g} to {high:.6g}" if low < high else f"{low:.6g}"
    return column.name, column.unit, extent, column.doc


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)


def stamped(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """What every file of results says of itself."""
    return {"format_version": FORMAT_VERSION, "version": __version__, **plain(provenance)}


def attributes(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Provenance as NetCDF can hold it: text and numbers as they are, anything else as JSON."""

    def fits(value: Any) -> bool:
        return isinstance(value, str | float) or (type(value) is int and -(2**63) <= value < 2**63)

    return {
        key: value if fits(value) else json.dumps(value, ensure_ascii=False)
        for key, value in stamped(provenance).items()
        if value is not None
    }
