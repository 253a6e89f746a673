"""`hybridc compile`."""

from typing import Annotated

from hybridlang.cli.arguments import Json, Running, Source
from hybridlang.cli.output import print_json
from hybridlang.cli.parsing import Option
from hybridlang.errors import UsageError
from hybridlang.running.options import whole


def compile(
    source: Source,
    running: Running,
    output: Annotated[str | None, Option("-o", "The folder to write, or the .fmu file.", "DIR")] = None,
    target: Annotated[str, Option("--target", "c, casadi or fmu; by default c.", "NAME")] = "c",
    fmi: Annotated[str, Option("--fmi", "The version of FMI: 3, the default, or 2.", "N")] = "3",
    as_json: Json = False,
) -> None:
    """Write the model out for use without this package."""
    if not output:
        raise UsageError("say where to write with `-o DIR`")
    written = source.read().compile(output, target=target, fmi=whole("--fmi", fmi, 2, 3), **running.options())
    if as_json:
        print_json({"target": target, "output": str(written)})
    else:
        print(f"Wrote {written}")
