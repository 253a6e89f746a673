"""A compiled model with its library."""

import ctypes
from functools import cached_property
from typing import Any

from hybridc.manifest import Compiled
from hybridlang.native.binding import load_library
from hybridlang.native.linking import shared_library


class Build:
    """It pickles as its generated C, so another machine builds it for its own processor."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.manifest = compiled, compiled.manifest

    @cached_property
    def library(self) -> ctypes.CDLL:
        return load_library(shared_library(self.compiled.files))

    def __reduce__(self) -> tuple[Any, ...]:
        return Build, (self.compiled,)
