"""From a request and options to a prepared run."""

import hashlib
import numbers
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from hybridc.diagnostics import HybridError
from hybridc.manifest import Manifest
from hybridc.request import Feed, Request
from hybridlang.errors import EndlessRunError, UsageError
from hybridlang.native.build import Build
from hybridlang.native.generating import generate
from hybridlang.running.inputs import Constant, Input, Supplies, data_files, feeds_for, series_rows, supplies_of
from hybridlang.running.options import MOST_PATHS, RunOptions, duration, positive, whole
from hybridlang.running.parameters import Assignments, check_complete, tight
from hybridlang.running.prepared import Prepared
from hybridlang.running.stepping import settled

FOR_ENSEMBLE = "for_ensemble"
"""A key among the options, for callers only: the lanes will be needed, so they are compiled beside all else."""


def prepare(request: Request, options: RunOptions, feeds: Mapping[str, Feed] | None = None) -> Prepared:
    """`feeds` are as in `Request`. Those that the option `inputs` needs are added."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    seed = whole("--seed", given.get("seed", secrets.randbits(32)), 0, 2**64 - 1)
    inputs = dict(given.get("inputs", {}))
    constants = {name: inputs.pop(name) for name in list(inputs) if isinstance(inputs[name], numbers.Real)}
    assignments = Assignments({**given.get("params", {}), **constants})
    for name in map(tight, inputs):
        if name in assignments.values:
            raise UsageError(f"the input `{name}` was given both a value and data. Give one of them.")

    request, manifest = specialised(replace(request, feeds=dict(feeds or {})), assignments)
    supplies = supplies_of(inputs | _constant_inputs(assignments, manifest), manifest)
    request = replace(request, feeds={**feeds_for(supplies, manifest), **request.feeds})
    build = Build(generate(request))
    manifest = build.manifest
    if given.get(FOR_ENSEMBLE):
        build.expect(given.get("method", "auto"))

    run = Prepared(request, build, assignments.vector(manifest), seed, origin=_origin(request, manifest, supplies))
    check_complete(manifest, run.parameters)
    run = replace(run, **_numerics(given, run.constants[1], manifest))
    rows = tuple(series_rows(series, supplies, manifest.has_units, run.until) for series in manifest.series)
    return settled(replace(run, series=rows, data_files=data_files(manifest, supplies)))


def specialised(request: Request, assignments: Assignments) -> tuple[Request, Manifest]:
    """The request with the values of its structural parameters, which are known only once it is compiled."""
    while True:
        request = replace(request, settings=dict(assignments.values))
        manifest = generate(request).manifest
        if not assignments.spread_over(manifest.structural):
            return request, manifest


def check_settings(assignments: Assignments, manifest: Manifest) -> None:
    """Refuse a wrong name, shape or unit, without running anything."""
    _constant_inputs(assignments, manifest)
    assignments.vector(manifest)


def _constant_inputs(assignments: Assignments, manifest: Manifest) -> dict[str, Constant]:
    """Takes out the values given for inputs that are not parameters, since the model varies them in time."""
    varying = set(manifest.inputs) - {each.name for each in manifest.parameters}
    return {name: Constant(assignments.values.pop(name)) for name in sorted(varying & assignments.values.keys())}


def _numerics(given: Mapping[str, Any], defaults: Mapping[str, float], manifest: Manifest) -> dict[str, Any]:
    readers: dict[str, Callable[[str, Any], float]] = {
        "until": lambda label, value: duration(label, value, manifest.has_units),
        "step": lambda label, value: duration(label, value, manifest.has_units),
        "rtol": lambda label, value: positive(label, value, below=1),
        "atol": positive,
        "paths": lambda label, value: whole(label, value, 1, MOST_PATHS),
    }
    chosen: dict[str, Any] = {}
    for name, read in readers.items():
        if name in given:
            chosen[name] = read(f"--{name}", given[name])
        elif name in defaults:
            try:
                chosen[name] = read(f"the model's default `{name}`", defaults[name])
            except UsageError as error:
                raise HybridError(str(error)) from None
    if "until" not in chosen:
        raise EndlessRunError("the run has no end. Give `--until`, or write `defaults until = ...` in the model.")
    return chosen | {
        "method": given.get("method", "auto"),
        "antithetic": bool(given.get("antithetic")),
        "first_path": whole("--first-path", given.get("first_path", 0), 0, MOST_PATHS),
    }


def _origin(request: Request, manifest: Manifest, supplies: Supplies) -> dict[str, Any]:
    imported = sorted(digest for digest in manifest.sources.values() if digest)
    source = "".join([request.text, *imported]).encode(errors="replace")
    files = {
        name: supply.data if isinstance(supply.data, str) else "from Python"
        for name, supply in supplies.items()
        if isinstance(supply, Input)
    }
    inputs = files | {name: supply.value for name, supply in supplies.items() if isinstance(supply, Constant)}
    return {"file": request.file, "model_hash": hashlib.sha256(source).hexdigest()} | (
        {"inputs": inputs} if inputs else {}
    )
