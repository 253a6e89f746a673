"""`hybridc check`."""

from hybridlang.cli.arguments import Json, Source
from hybridlang.cli.output import print_json
from hybridlang.overview import Overview


def check(source: Source, as_json: Json = False) -> None:
    """Report every error in a model, or summarise it. Needs no C compiler."""
    from hybridc.flatten.driver import flatten
    from hybridc.lower.driver import lower
    from hybridc.structure.driver import solve

    model = source.read()
    manifest = lower(solve(flatten(model.request())), ()).manifest
    model.check_settings(manifest)
    if as_json:
        print_json(Overview(manifest).to_dict())
    else:
        print(Overview(manifest).text())
