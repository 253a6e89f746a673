"""What a checkpoint holds of the sampling. Stored files rest on all of this, so it must not change."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridlang.estimation.moments import Moments
from hybridlang.estimation.quantiles import Window
from hybridlang.estimation.sampler import Tally


@dataclass(frozen=True)
class Stage:
    """Sampling that is on its way from `start` to `end` paths."""

    start: int
    end: int
    tally: Tally | None = None

    @property
    def done(self) -> int:
        return self.tally.paths if self.tally else 0


def plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else vars(value)


def read_stages(stored: dict[str, Any]) -> dict[str, Stage]:
    return {key: _stage(**stage) for key, stage in stored.items()}


def _stage(start: int, end: int, tally: dict[str, Any]) -> Stage:
    def restored(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: np.array(each, np.float64) if isinstance(each, list) else each for name, each in fields.items()}

    windows = tuple(tuple(Window(**restored(window)) for window in own) for own in tally["windows"])
    return Stage(start, end, Tally(tally["paths"], Moments(**restored(tally["moments"])), windows))
