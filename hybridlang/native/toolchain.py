"""The C compiler of this machine, and how it is called."""

import contextlib
import functools
import importlib.util
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hybridc.diagnostics import HybridError

# If the compiler chose where to fuse multiply-adds, a path would depend on the lane that it runs in.
REQUIRED_FLAGS = ("-std=c11", "-O2", "-fPIC", "-ffp-contract=off", "-fno-math-errno")
TUNINGS = (("-march=native", "-mprefer-vector-width=512"), ("-march=native",), ("-mcpu=native",))
"""The first that the compiler accepts is used. Clang splits 512-bit vectors unless it is told to prefer them."""
GENERAL_OPTIMISATION = "-O1"
"""The general build is long, and calls a model's kernels through pointers, so more would double the wait for little."""
QUICKER = (
    *("-fno-tree-vectorize", "-fno-tree-pre", "-fno-tree-vrp", "-fno-tree-tail-merge", "-fno-gcse"),
    *("-fno-code-hoisting", "-fno-crossjumping", "-fno-thread-jumps", "-fno-rerun-cse-after-loop"),
    *("-fno-schedule-insns2", "-fno-expensive-optimizations", "-fno-ipa-icf"),
)
"""GCC's passes that take a third of its time, and gain nothing on code that is in vectors already."""


@dataclass(frozen=True)
class Toolchain:
    command: tuple[str, ...]
    own_flags: tuple[str, ...] | None
    """From HYBRIDLANG_CFLAGS. They take the place of the tuning for this CPU."""
    identity: str
    """Changes whenever the same C could give another library. Finding it starts no process."""

    def start(self, arguments: Sequence[str | Path], folder: Path) -> "Job":
        # The user's flags come last, so that they prevail.
        tuning = _first_accepted(self.command, TUNINGS) if self.own_flags is None else self.own_flags
        quicker = _first_accepted(self.command, (QUICKER,))
        return Job([*self.command, *REQUIRED_FLAGS, *quicker, *map(str, arguments), *tuning], folder)


class Job:
    """A running compiler. It has a process group of its own, so that stopping it stops its helpers too."""

    def __init__(self, command: list[str], folder: Path) -> None:
        self._command = command
        try:
            self._process = subprocess.Popen(
                command,
                cwd=folder,
                env={**os.environ, "TMPDIR": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=0,
            )
        except OSError as error:
            raise HybridError(f"the C compiler {command[0]} cannot be started: {error.strerror}") from None

    def finish(self) -> None:
        output = self._process.communicate()[0].decode(errors="replace")
        if self._process.returncode:
            lines = [f"  {line[:200]}" for line in output.splitlines()[:20]]
            advice = "help: check CC and HYBRIDLANG_CFLAGS, and that the C library's headers are installed"
            raise HybridError("\n".join([f"the C compiler failed: {shlex.join(self._command)}", *lines, advice]))

    def stop(self) -> None:
        if self._process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        if self._process.stdout:
            self._process.stdout.close()


def find_toolchain() -> Toolchain:
    command, program = _find_compiler()
    flags = _words("HYBRIDLANG_CFLAGS") if "HYBRIDLANG_CFLAGS" in os.environ else None
    status = os.stat(program)
    identity = (
        command,
        os.path.realpath(program),
        status.st_size,
        status.st_mtime_ns,
        REQUIRED_FLAGS,
        TUNINGS,
        QUICKER,
        flags,
    )
    return Toolchain(command, flags, repr((identity, _processor())))


def _find_compiler() -> tuple[tuple[str, ...], str]:
    if named := _words("CC"):
        if program := shutil.which(named[0]):
            return (os.path.abspath(program), *named[1:]), program
        raise HybridError(f"the C compiler `{named[0]}`, which CC names, was not found\nhelp: correct or unset CC")
    for name in ("cc", "gcc", "clang"):
        if program := shutil.which(name):
            return (os.path.abspath(program),), program
    if (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        return (sys.executable, "-m", "ziglang", "cc"), zig.origin
    raise HybridError(
        "running a model needs a C compiler, and none was found\n"
        "help: install gcc or clang, name one in the variable CC, or run `pip install ziglang`"
    )


def _words(variable: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(os.environ.get(variable, "")))
    except ValueError as error:
        raise HybridError(f"the variable {variable} cannot be read: {error}") from None


@functools.cache
def _first_accepted(command: tuple[str, ...], choices: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    for tuning in choices:
        with contextlib.suppress(OSError):
            trial = subprocess.run([*command, *tuning, "-Werror", "-E", "-x", "c", "-"], input=b"", capture_output=True)
            if trial.returncode == 0:
                return tuning
    return ()


@functools.cache
def _processor() -> list[str]:
    """Machines that share a home folder must not share code tuned for one of them."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as file:
        lines = file.read(8192).partition("\n\n")[0].splitlines()
        if described := [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))]:
            return [*described, *platform.libc_ver()]
    return [platform.machine(), platform.node()]
