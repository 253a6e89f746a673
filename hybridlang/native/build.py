"""A compiled model with its library."""

import ctypes
from functools import cached_property
from typing import Any

from hybridc.diagnostics import HybridError
from hybridc.manifest import Compiled
from hybridlang.native.binding import load_library
from hybridlang.native.linking import runtime_digest, shared_library


class Build:
    """It pickles as its generated C, so another machine builds it for its own processor."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.manifest = compiled, compiled.manifest

    @cached_property
    def library(self) -> ctypes.CDLL:
        return load_library(shared_library(self.compiled.files))

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.compiled, runtime_digest())


def _received(compiled: Compiled, runtime: str) -> Build:
    if runtime != runtime_digest():
        raise HybridError("a worker has another version of Hybridlang\nhelp: install the same one on every machine")
    return Build(compiled)
