"""A swept parameter and its values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hybridc.manifest import Manifest
from hybridlang.errors import UsageError
from hybridlang.running.options import quantity
from hybridlang.running.parameters import family


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str
    values: tuple[float, ...]

    @classmethod
    def of(cls, name: str, given: Sequence[Any], manifest: Manifest) -> Axis:
        units = [(each.name, each.unit) for each in manifest.parameters]
        units += [(each.name, each.unit) for each in manifest.series]
        unit = next(unit for known, unit in units if name in (known, family(known)))
        si = (quantity(f"--sweep {name}", value, unit) for value in given)
        values = tuple(float(f"{(value - unit.offset) / unit.scale:.13g}") for value in si)
        if len(set(values)) < len(values):
            raise UsageError(f"--sweep gives `{name}` the same value twice")
        return cls(name, unit.text, values)
