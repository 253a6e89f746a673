"""What exports and optimisers need of a `Model`, whose methods call them."""

from collections.abc import Mapping
from typing import Protocol

from hybridc.request import Feed, Request
from hybridlang.running.options import RunOptions
from hybridlang.running.prepared import Prepared


class Runnable(Protocol):
    def request(self) -> Request: ...

    def prepare(self, options: RunOptions, feeds: Mapping[str, Feed] | None = None) -> Prepared: ...

    def for_model(self, name: str) -> "Runnable": ...
