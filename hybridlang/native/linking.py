"""Generated C and the runtime, compiled and linked to shared libraries.

The general build of the engine is compiled once for each C compiler, and linked with each model. The specialised build
is compiled for each model and method. Both can be started in the background, before anything waits for them.
"""

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hybridc.abi import METHODS, RUNTIME
from hybridc.diagnostics import HybridError
from hybridlang.native import cache
from hybridlang.native.toolchain import GENERAL_OPTIMISATION, Job, Toolchain, find_toolchain

_lock = threading.RLock()
_started: dict[str, tuple[Job, Path]] = {}
"""Compilations that nobody has waited for yet, with their folders, by their keys."""


@dataclass(frozen=True)
class _Product:
    """What one call of the C compiler makes from some files."""

    toolchain: Toolchain
    key: str
    files: Mapping[str, str]
    arguments: Sequence[str | Path]
    suffix: str

    def start(self) -> None:
        if self.key in _started or cache.find(self.key):
            return
        folder = Path(tempfile.mkdtemp(prefix="hybridlang-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8")
        job = self.toolchain.start([*self.arguments, "-o", f"product{self.suffix}"], folder)
        atexit.register(job.stop)
        _started[self.key] = job, folder

    def finish(self) -> Path:
        while self.key not in _started:
            if found := cache.find(self.key):
                return found
            self.start()
        with self.finished() as file:
            return cache.store(self.key, file.read_bytes(), self.suffix)

    @contextlib.contextmanager
    def finished(self) -> Iterator[Path]:
        """The product of a compilation that has been started, for as long as it is needed."""
        job, folder = _started.pop(self.key)
        try:
            job.finish()
            yield folder / f"product{self.suffix}"
        finally:
            job.stop()
            shutil.rmtree(folder, ignore_errors=True)


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def runtime_digest() -> str:
    return cache.digest(*(file.read_bytes() for file in sorted(RUNTIME.rglob("*.[ch]"))))


def start_runtime() -> None:
    """Any fault is left for `general_library` to report."""
    with contextlib.suppress(HybridError, OSError), _lock:
        _runtime(find_toolchain()).start()


def start_lanes(files: Mapping[str, str], method: str) -> None:
    """Any fault is left for `lanes_library` to report."""
    with contextlib.suppress(HybridError, OSError), _lock:
        _lanes(find_toolchain(), files, method).start()


def general_library(files: Mapping[str, str]) -> Path:
    toolchain = find_toolchain()
    key = _model_key(toolchain, files)
    with _building():
        if found := cache.find(key):
            return found
        runtime = _runtime(toolchain)
        model = _Product(toolchain, cache.digest(key, "object"), files, ["-I", RUNTIME, "-c", "model.c"], ".o")
        runtime.start()
        model.start()
        with model.finished() as compiled:
            return _Product(toolchain, key, {}, ["-shared", runtime.finish(), compiled, "-lm"], ".so").finish()


def lanes_library(files: Mapping[str, str], method: str) -> Path:
    with _building():
        return _lanes(find_toolchain(), files, method).finish()


@contextlib.contextmanager
def _building() -> Iterator[None]:
    try:
        with _lock:
            yield
    except OSError as error:
        raise HybridError(f"cannot build the model in {tempfile.gettempdir()}: {error.strerror}") from None


def _runtime(toolchain: Toolchain) -> _Product:
    key = cache.digest("runtime", runtime_digest(), toolchain.identity)
    return _Product(toolchain, key, {}, [GENERAL_OPTIMISATION, "-c", RUNTIME / "runtime.c"], ".o")


def _model_key(toolchain: Toolchain, files: Mapping[str, str]) -> str:
    return cache.digest(_runtime(toolchain).key, *(part.encode() for file in sorted(files.items()) for part in file))


def _lanes(toolchain: Toolchain, files: Mapping[str, str], method: str) -> _Product:
    arguments: list[str | Path] = ["-I", RUNTIME, f"-DHYB_METHOD={METHODS[method].number}", "-shared", "lanes.c", "-lm"]
    return _Product(toolchain, cache.digest(_model_key(toolchain, files), method), files, arguments, ".so")
