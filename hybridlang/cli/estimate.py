"""`hybridc estimate`."""

from dataclasses import dataclass
from typing import Annotated, cast

from hybridlang.cli.arguments import Json, Running, Source, pairs
from hybridlang.cli.output import PICTURES, check_outputs, print_json, print_warnings
from hybridlang.cli.parsing import Option
from hybridlang.errors import UsageError
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.result import Estimate
from hybridlang.estimation.study import study
from hybridlang.estimation.sweeps import Sweep
from hybridlang.running.options import RunOptions
from hybridlang.running.prepared import Prepared

ABOVE, UNDECIDED = 3, 4
"""The exit statuses of `--below`."""


@dataclass(frozen=True)
class Estimating:
    """The fields are named as in `EstimateOptions`."""

    gradient: Annotated[list[str] | None, Option("--gradient", "Add derivatives by these parameters.", "P,Q")] = None
    precision: Annotated[
        list[str] | None, Option("--precision", "Run until each half-width is under X: 0.01, 1% or NAME=X.", "X")
    ] = None
    quantiles: Annotated[list[str] | None, Option("--quantiles", "Add quantiles, such as 0.05,0.95.", "Q,R")] = None
    below: Annotated[
        list[str] | None,
        Option("--below", "Test that a probability is below P; exit 3 if above, 4 if unsure.", "NAME=P"),
    ] = None
    risk: Annotated[str | None, Option("--risk", "The chance that --below errs; by default 0.05.", "X")] = None
    rare: Annotated[str | None, Option("--rare", "Estimate this very small probability by splitting.", "NAME")] = None
    importance: Annotated[str | None, Option("--importance", "What rises towards the rare event.", "EXPR")] = None
    check_step: Annotated[bool, Option("--check-step", "Estimate the bias of the step.")] = False
    compare: Annotated[bool, Option("--compare", "Add each point's difference from a sweep's first.")] = False
    checkpoint: Annotated[str | None, Option("--checkpoint", "Save progress here, and resume from it.", "FILE")] = None
    checkpoint_every: Annotated[str | None, Option("--checkpoint-every", "By default 10s.", "TIME")] = None
    trust_checkpoint: Annotated[
        bool, Option("--trust-checkpoint", "Resume a checkpoint of 0.1.0 whose adaptive step hides its study.")
    ] = False
    scheduler: Annotated[str | None, Option("--scheduler", "Run on this Dask cluster.", "ADDRESS")] = None


def estimate(
    source: Source,
    running: Running,
    estimating: Estimating,
    sweep: Annotated[list[str] | None, Option("--sweep", "Repeat over values; twice for a grid.", "P=A,B,C")] = None,
    out: Annotated[
        str | None, Option("--out", "Save a sweep, or a path to the rare event, as .csv or .nc.", "FILE")
    ] = None,
    plot: Annotated[str | None, Option("--plot", "Draw the same as .png, .pdf or .svg.", "FILE")] = None,
    as_json: Json = False,
) -> int:
    """Estimate the mean of each measure, with its 95% interval."""
    if (out or plot) and not (sweep or estimating.rare):
        raise UsageError(
            "--out and --plot need --sweep or --rare. Use `simulate` for paths, or --json for these numbers."
        )
    outputs = {"--out": (out, (".csv", ".nc")), "--plot": (plot, PICTURES)}
    check_outputs(outputs)
    model = source.read()

    def prepare(options: RunOptions) -> Prepared:
        run = model.prepare(options)
        check_outputs(outputs, run.data_files)
        return run

    options = cast(EstimateOptions, {**running.options(), **vars(estimating)})
    result = study(prepare, options, pairs("--sweep", sweep) or None)
    print_warnings(result.warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
    if out or plot:
        shown = result if isinstance(result, Sweep) else result.witness()
        if out:
            shown.save(out)
        if plot:
            shown.plot(path=plot)
    return _status(result.estimates if isinstance(result, Sweep) else (result,))


def _status(estimates: tuple[Estimate, ...]) -> int:
    outcomes = {measure.test.outcome for each in estimates for measure in each.values() if measure.test}
    if outcomes - {"below"}:
        return ABOVE if "above" in outcomes else UNDECIDED
    return 0 if all(each.converged for each in estimates) else 1
