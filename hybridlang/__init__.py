"""Simulate, estimate and optimise stochastic hybrid systems written in `.hyb` files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybridc import __version__
from hybridc.diagnostics import HybridError, ModelError
from hybridlang.errors import HybridWarning, PathError, UsageError

if TYPE_CHECKING:
    from hybridlang.model import Model, load, loads
    from hybridlang.running.inputs import Input

__all__ = [
    "HybridError",
    "HybridWarning",
    "Input",
    "Model",
    "ModelError",
    "PathError",
    "UsageError",
    "__version__",
    "load",
    "loads",
]

_LAZY = {"Model": "model", "load": "model", "loads": "model", "Input": "running.inputs"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'hybridlang' has no attribute '{name}'")
    return getattr(import_module(f"hybridlang.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
