"""The options that an estimate takes beyond those of any run."""

from collections.abc import Mapping, Sequence
from typing import Any

from hybridlang.files import FilePath
from hybridlang.running.options import RunOptions


class EstimateOptions(RunOptions, total=False):
    gradient: str | Sequence[str] | None
    precision: float | str | Mapping[str, float | str] | None
    quantiles: float | str | Sequence[float] | None
    below: Mapping[str, float | str] | None
    risk: float | None
    check_step: bool | None
    compare: bool | None
    checkpoint: FilePath | None
    checkpoint_every: float | str | None
    trust_checkpoint: bool | None
    rare: str | None
    importance: str | None
    scheduler: Any
    """An address, or a `distributed.Client`."""
