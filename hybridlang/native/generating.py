"""The compiler behind the cache: a request that was seen before imports none of it."""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import hybridc
from hybridc.manifest import Compiled, Manifest
from hybridc.request import Request
from hybridlang.native import cache, linking

COMPILER = Path(hybridc.__file__).parent


def generate(request: Request) -> Compiled:
    general = replace(request, settings={}, feeds=dict(sorted(request.feeds.items())))
    key = cache.digest("generated", general, _compiler_digest())
    for _, data in cache.entries(key):
        settings, compiled = _unpickled(data)
        if settings == _structural(request.settings, compiled.manifest) and _imports_unchanged(compiled.manifest):
            return compiled
    linking.start_runtime()
    from hybridc.driver import compile_model

    compiled = compile_model(request)
    cache.store(key, pickle.dumps((_structural(request.settings, compiled.manifest), compiled)), ".pickle")
    return compiled


@functools.lru_cache(maxsize=8)
def _unpickled(data: bytes) -> tuple[dict[str, float | str], Compiled]:
    settings, compiled = pickle.loads(data)
    return settings, compiled


@functools.cache
def _compiler_digest() -> str:
    files = sorted(COMPILER.rglob("*.py")) + sorted(COMPILER.rglob("*.in"))
    grammar = find_spec("hybridc.grammar")
    for place in (grammar and grammar.submodule_search_locations) or ():
        files += sorted(Path(place).glob("*.lark"))
    return cache.digest(str(COMPILER), *(file.read_bytes() for file in files))


def _structural(settings: Mapping[str, float | str], manifest: Manifest) -> dict[str, float | str]:
    return {name: value for name, value in settings.items() if name in manifest.structural}


def _imports_unchanged(manifest: Manifest) -> bool:
    return all(_file_digest(name) == known for name, known in manifest.sources.items())


def _file_digest(name: str) -> str | None:
    if os.path.isfile(name):
        with contextlib.suppress(OSError):
            return hashlib.sha256(Path(name).read_bytes()).hexdigest()
    return None
