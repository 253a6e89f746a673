"""Values given for parameters, by name, element or whole array."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.manifest import Manifest
from hybridlang.errors import UsageError, unknown
from hybridlang.records.columns import Floats
from hybridlang.running.options import quantity, split_list

MOST_DIMENSIONS = 8


class Assignments:
    """`values` has an entry for each element of an array that was given. One value may stand for a whole array."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.values: dict[str, float | str] = {}
        self._arrays: list[str] = []
        for raw, value in given.items():
            name = tight(raw)
            for index, each in _elements(name, value, ()):
                self.values[f"{name}[{','.join(map(str, index))}]" if index else name] = each
            if _items(value) is not None:
                self._arrays.append(name)

    def spread_over(self, structural: Iterable[str]) -> bool:
        """Name each of these elements that has a value only through its array. True if there were any."""
        filled = {name: self.values[family(name)] for name in structural if family(name) in self.values}
        count = len(self.values)
        self.values = filled | self.values
        return len(self.values) > count

    def vector(self, manifest: Manifest) -> Floats:
        """In SI, in the manifest's order, and NaN where a parameter keeps its own value."""
        names = Names([*(each.name for each in manifest.parameters), *manifest.structural])
        for array in self._arrays:
            elements = names.members(array, "parameter")
            if elements == [array]:
                raise UsageError(f"`{array}` is one number, but was given an array")
            given = [name for name in self.values if family(name) == array]
            if sorted(given) != sorted(map(tight, elements)):
                raise UsageError(f"`{array}` has the elements {elements[0]} to {elements[-1]}: give a value for each")
        chosen: dict[str, float | str] = {}
        # An element overrides its array, whichever came first.
        for name, value in sorted(self.values.items(), key=lambda item: item[0].endswith("]")):
            chosen |= dict.fromkeys(names.members(name, "parameter"), value)
        return np.array(
            [
                quantity(f"`{each.name}`", chosen[each.name], each.unit) if each.name in chosen else np.nan
                for each in manifest.parameters
            ]
        )


class Names:
    """Finds names whatever their spacing. The name of an array stands for its elements."""

    def __init__(self, names: Iterable[str]) -> None:
        self._members: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            for key in {tight(name), family(tight(name))}:
                self._members.setdefault(key, []).append(name)

    def members(self, name: str, kind: str) -> list[str]:
        if tight(name) not in self._members:
            raise unknown(kind, name, dict.fromkeys(sorted(self._members, key=lambda each: each.endswith("]"))))
        return self._members[tight(name)]


def tight(name: object) -> str:
    return re.sub(r"\s+", "", str(name))


def family(name: str) -> str:
    return name.rpartition("[")[0] if name.endswith("]") else name


def _items(value: Any) -> list[Any] | None:
    if isinstance(value, str):
        text = value.strip()
        return split_list(text[1:-1]) if text.startswith("[") and text.endswith("]") else None
    return list(value) if isinstance(value, list | tuple | range) or getattr(value, "ndim", None) else None


def _elements(name: str, value: Any, index: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float | str]]:
    items = _items(value)
    if items is None:
        yield index, _scalar(name, value)
    elif len(index) == MOST_DIMENSIONS:
        raise UsageError(f"the value of `{name}` is nested more than {MOST_DIMENSIONS} deep")
    else:
        for position, item in enumerate(items, 1):
            yield from _elements(name, item, (*index, position))


def _scalar(name: str, value: Any) -> float | str:
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return f"{float(value.magnitude)!r} {value.units:~C}"
    try:
        return float({"true": 1, "false": 0}.get(value, value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        if isinstance(value, str):
            return value.strip()
        raise UsageError(f"`{name}` takes a number, or text such as `20kWh`, but was given `{value}`") from None


def check_complete(manifest: Manifest, vector: Floats) -> None:
    missing: dict[str, Diagnostic] = {}
    for each, value in zip(manifest.parameters, vector, strict=True):
        if each.required and np.isnan(value):
            kind, table = ("input", f", or `--input {each.name}=FILE:COLUMN`") if each.is_input else ("parameter", "")
            advice = f"Give it one here, or with `--set {each.name}=VALUE`{table}."
            fault = Diagnostic("E0209", f"the {kind} `{each.name}` has no value", each.span, advice)
            missing.setdefault(family(each.name), fault)
    if missing:
        raise ModelError(missing.values())
