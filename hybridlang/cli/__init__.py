"""The `hybridc` command. Each subcommand is a module with a function of its own name, which may give a status."""

import os
import re
import sys
from argparse import ArgumentParser
from difflib import get_close_matches
from importlib import import_module

from hybridc import __version__
from hybridc.diagnostics import HybridError
from hybridlang.cli.parsing import call, declare
from hybridlang.errors import UsageError

COMMANDS = ("check", "show", "compile", "simulate", "estimate", "optimize")
DESCRIPTION = "Check, simulate, estimate and optimise models of stochastic hybrid systems."


def main() -> None:
    # Starting a pool of BLAS threads costs time, and nothing here would use it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    """Carry out a command line, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return _report("interrupted", 130)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except HybridError as error:
        return _report(str(error), 2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        return _report("there is not enough memory for this run", 1)
    except Exception as error:
        if os.environ.get("HYBRIDLANG_DEBUG"):
            raise
        advice = "help: please report it, with the model and the output under HYBRIDLANG_DEBUG=1"
        return _report(f"a fault in Hybridlang itself: {type(error).__name__}: {error}\n{advice}", 1)


def _report(message: str, status: int) -> int:
    is_marked = re.match(r"(.*:\d+:\d+: )?error[\[:]", message)
    print(message if is_marked else f"error: {message}", file=sys.stderr)
    return status


def _dispatch(arguments: list[str]) -> int:
    parser = ArgumentParser("hybridc", description=DESCRIPTION, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"hybridc {__version__}")
    choices = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    commands = {}
    # A run imports no command but its own.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        command = getattr(import_module(f"hybridlang.cli.{name}"), name)
        summary, usage = command.__doc__, "%(prog)s FILE [OPTIONS]"
        own = choices.add_parser(
            name, help=summary.replace("%", "%%"), description=summary, usage=usage, allow_abbrev=False
        )
        declare(own, command)
        commands[name] = command, own
    values, unknown = parser.parse_known_args(arguments)
    command, own = commands[values.command]
    if unknown:
        close = get_close_matches(unknown[0].partition("=")[0], re.findall(r"--[\w-]+", own.format_help()), 1)
        own.error(f"cannot use `{unknown[0]}`. " + (f"Did you mean `{close[0]}`?" if close else "See --help."))
    status: int = call(command, vars(values)) or 0
    sys.stdout.flush()
    return status
