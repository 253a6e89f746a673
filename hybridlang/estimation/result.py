"""What an estimate gives back."""

from dataclasses import asdict, dataclass
from typing import Any

from hybridlang.estimation.intervals import Interval


@dataclass(frozen=True)
class Estimate:
    measures: dict[str, Interval]
    settings: dict[str, Any]

    def __getitem__(self, name: str) -> Interval:
        return self.measures[name]

    def to_dict(self) -> dict[str, Any]:
        return self.settings | {"measures": {name: asdict(each) for name, each in self.measures.items()}}
