"""`hybridc show`."""

from typing import Annotated

from typer import Option

from hybridlang.cli.arguments import Source, grouped, text
from hybridlang.cli.output import check_outputs
from hybridlang.model import GRAPHS


@grouped
def show(
    source: Source,
    latex: Annotated[bool, Option("--latex", help="Write the equations in LaTeX.")] = False,
    graph: Annotated[str | None, text("--graph", "FILE", "Save the mode graph as .svg or .dot.")] = None,
) -> None:
    """Show the equations as the compiler solved them."""
    check_outputs({"--graph": (graph, GRAPHS)})
    print(source.read().show(latex=latex, graph=graph))
