"""The `hybridc` command. Each subcommand is a module with a function of its own name."""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from hybridc import __version__
from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError

if TYPE_CHECKING:
    import typer

COMMANDS = ("check", "show", "simulate", "estimate")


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
        _application(arguments[:1])(arguments, prog_name="hybridc")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except HybridError as error:
        return _report(str(error), 2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        return _report("there is not enough memory for this run", 1)
    except Exception as error:
        if os.environ.get("HYBRIDLANG_DEBUG"):
            raise
        advice = "help: please report it, with the model and the output under HYBRIDLANG_DEBUG=1"
        return _report(f"a fault in Hybridlang itself: {type(error).__name__}: {error}\n{advice}", 1)
    return 0


def _report(message: str, status: int) -> int:
    print(message if "error[" in message.partition("\n")[0] else f"error: {message}", file=sys.stderr)
    return status


def _application(first: list[str]) -> "typer.Typer":
    import typer

    def version(wanted: bool) -> None:
        if wanted:
            print(f"hybridc {__version__}")
            raise typer.Exit

    def root(_: bool = typer.Option(False, "--version", callback=version, help="Show the version and exit.")) -> None:
        """Check, simulate, estimate and optimise models of stochastic hybrid systems."""

    application = typer.Typer(
        callback=root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [name for name in first if name in COMMANDS] or COMMANDS:
        application.command(name)(getattr(import_module(f"hybridlang.cli.{name}"), name))
    return application
