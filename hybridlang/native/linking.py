"""Generated C and the runtime, compiled and linked to one shared library."""

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path

import hybridc
from hybridc.diagnostics import HybridError
from hybridlang.native import cache
from hybridlang.native.toolchain import Job, Toolchain, find_toolchain

RUNTIME = Path(hybridc.__file__).parent / "runtime"

_lock = threading.RLock()
_started: dict[str, tuple[Job, Path]] = {}
"""Compilations of the runtime that nobody has waited for yet, by their keys."""


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_runtime() -> None:
    """Compile the runtime in the background, unless it is cached. Any fault is left for `shared_library` to report."""
    with contextlib.suppress(HybridError, OSError), _lock:
        _start_runtime(find_toolchain())


def shared_library(files: Mapping[str, str]) -> Path:
    toolchain = find_toolchain()
    key = cache.digest(_runtime_key(toolchain), *(part.encode() for file in sorted(files.items()) for part in file))
    with _lock:
        try:
            return cache.find(key) or cache.store(key, _link(toolchain, files), ".so")
        except OSError as error:
            raise HybridError(f"cannot build the model in {tempfile.gettempdir()}: {error.strerror}") from None


@functools.cache
def runtime_digest() -> str:
    return cache.digest(*(file.read_bytes() for file in sorted(RUNTIME.rglob("*.[ch]"))))


def _runtime_key(toolchain: Toolchain) -> str:
    return cache.digest("runtime", runtime_digest(), toolchain.identity)


def _link(toolchain: Toolchain, files: Mapping[str, str]) -> bytes:
    _start_runtime(toolchain)
    with tempfile.TemporaryDirectory(prefix="hybridlang-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        sources = sorted((name for name in files if name.endswith(".c")), key=lambda name: -len(files[name]))
        _run_all(toolchain, (["-I", RUNTIME, "-c", name, "-o", f"{name}.o"] for name in sources), folder)
        objects = [_runtime_object(toolchain), *(folder / f"{name}.o" for name in sources)]
        _run_all(toolchain, [["-shared", *objects, "-o", "model.so", "-lm"]], folder)
        return (folder / "model.so").read_bytes()


def _run_all(toolchain: Toolchain, calls: Iterable[list[str | Path]], folder: Path) -> None:
    from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

    waiting = deque(calls)
    running: dict[Future[None], Job] = {}
    with ThreadPoolExecutor(processors()) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < processors():
                    job = toolchain.start(waiting.popleft(), folder)
                    running[pool.submit(job.finish)] = job
                for done in wait(running, return_when=FIRST_COMPLETED).done:
                    del running[done]
                    done.result()
        finally:
            for job in running.values():
                job.stop()


def _start_runtime(toolchain: Toolchain) -> None:
    key = _runtime_key(toolchain)
    if key not in _started and not cache.find(key):
        folder = Path(tempfile.mkdtemp(prefix="hybridlang-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        job = toolchain.start(["-c", RUNTIME / "runtime.c", "-o", "runtime.o"], folder)
        atexit.register(job.stop)
        _started[key] = job, folder


def _runtime_object(toolchain: Toolchain) -> Path:
    key = _runtime_key(toolchain)
    while key not in _started:
        if found := cache.find(key):
            return found
        _start_runtime(toolchain)
    job, folder = _started.pop(key)
    try:
        job.finish()
        return cache.store(key, (folder / "runtime.o").read_bytes(), ".o")
    finally:
        job.stop()
        shutil.rmtree(folder, ignore_errors=True)
