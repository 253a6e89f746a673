"""`hybridc show`."""

from typing import Annotated

from hybridlang.cli.arguments import Source
from hybridlang.cli.output import check_outputs
from hybridlang.cli.parsing import Option
from hybridlang.model import GRAPHS


def show(
    source: Source,
    latex: Annotated[bool, Option("--latex", "Write the equations in LaTeX.")] = False,
    graph: Annotated[str | None, Option("--graph", "Save the mode graph as .svg or .dot.", "FILE")] = None,
) -> None:
    """Show the equations as the compiler solved them."""
    check_outputs({"--graph": (graph, GRAPHS)})
    print(source.read().show(latex=latex, graph=graph))
