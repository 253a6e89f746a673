"""A compiled model with its library."""

import ctypes
from functools import cached_property
from typing import Any

from hybridc.abi import METHODS
from hybridc.diagnostics import HybridError
from hybridc.manifest import Compiled
from hybridlang.native.binding import lanes_address, load_library
from hybridlang.native.linking import general_library, lanes_library, runtime_digest, start_lanes


class Build:
    """It pickles as its generated C, so another machine builds it for its own processor."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.manifest = compiled, compiled.manifest
        self._lanes: dict[str, int] = {}

    @cached_property
    def library(self) -> ctypes.CDLL:
        return load_library(general_library(self.compiled.files))

    def lanes(self, method: str) -> int | None:
        """The address of the engine as specialised for the model and a method. A model with no randomness has none."""
        if self.manifest.is_random and method not in self._lanes:
            self._lanes[method] = lanes_address(lanes_library(self.compiled.files, method))
        return self._lanes.get(method)

    def expect(self, method: str) -> None:
        """Start compiling that, for the method that a pilot run is likely to choose."""
        if self.manifest.is_random and method in METHODS:
            start_lanes(self.compiled.files, "heun" if method == "auto" and self.manifest.noises else method)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.compiled, runtime_digest())


def _received(compiled: Compiled, runtime: str) -> Build:
    if runtime != runtime_digest():
        raise HybridError("a worker has another version of Hybridlang\nhelp: install the same one on every machine")
    return Build(compiled)
