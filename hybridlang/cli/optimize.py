"""`hybridc optimize`."""

from typing import Annotated

from hybridc.diagnostics import HybridError
from hybridlang.cli.arguments import Json, Running, Source
from hybridlang.cli.output import PICTURES, check_outputs, print_json, print_warnings
from hybridlang.cli.parsing import Option


def optimize(
    source: Source,
    running: Running,
    problem: Annotated[str | None, Option("--problem", "The problem to solve; by default the last.", "NAME")] = None,
    out: Annotated[str | None, Option("--out", "Save the schedule as .csv, for --input.", "FILE")] = None,
    plot: Annotated[str | None, Option("--plot", "Draw the schedule as .png, .pdf or .svg.", "FILE")] = None,
    as_json: Json = False,
) -> None:
    """Solve a problem, and check the answer by simulating it."""
    from hybridlang.optimisation.solving import optimise

    outputs = {"--out": (out, (".csv",)), "--plot": (plot, PICTURES)}
    check_outputs(outputs)
    result = optimise(source.read(), problem, running.options())
    print_warnings(result.warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
    if result.failure:
        raise HybridError(result.failure)
    check_outputs(outputs, result.run.data_files)
    if out:
        result.save(out)
    if plot:
        result.plot(path=plot)
