"""`hybridc estimate`."""

from hybridlang.cli.arguments import Json, Running, Source, grouped
from hybridlang.cli.output import print_json


@grouped
def estimate(source: Source, running: Running, as_json: Json = False) -> None:
    """Estimate the mean of each measure."""
    print_json(source.read().estimate(**running.options()).to_dict())
