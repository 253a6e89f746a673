"""What tells one study from another, and apart from that, one build of Hybridlang from another."""

from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hybridc import __version__
from hybridlang.estimation.contrasts import Contrast
from hybridlang.estimation.differences import Differences
from hybridlang.estimation.sampler import Probe, Sampler
from hybridlang.native.cache import digest
from hybridlang.native.linking import runtime_digest
from hybridlang.running.options import listed
from hybridlang.running.prepared import Prepared

CHOICES = ("gradient", "precision", "quantiles", "below", "risk", "check_step", "compare")


def study_of(run: Prepared, options: Mapping[str, Any], grid: Mapping[str, list[Any]]) -> dict[str, Any]:
    """It has only what the user gave, since the rest may change between versions."""
    given = {
        each.name: float(f"{(value - each.unit.offset) / each.unit.scale:.15g}")
        for each, value in zip(run.manifest.parameters, run.parameters, strict=True)
        if value == value
    }
    structural = {name: value for name, value in run.manifest.structural.items() if name in run.request.settings}
    settings = {
        "until": run.until,
        "method": options.get("method") or "auto",
        "step": None if is_step_open(run, options) else run.step,
        "rtol": run.rtol,
        "atol": run.atol,
        "paths": run.paths,
        "first_path": run.first_path or None,
        "antithetic": run.antithetic or None,
        **{name: _text(options.get(name)) for name in CHOICES},
        "sweep": " ".join(f"{name}={_text(values)}" for name, values in grid.items()) or None,
    }
    return {
        "model": {"name": run.manifest.name, "text": digest(run.request.text, *sorted(imports(run)[0].values()))},
        "parameters": structural | given,
        "data": _data(run),
        "options": {name: value for name, value in settings.items() if value is not None},
        "seed": run.seed,
    }


def build_of(run: Prepared) -> dict[str, Any]:
    return {"version": __version__, "runtime": runtime_digest(), "library": digest(sorted(imports(run)[1].items()))}


def changes(saved: Mapping[str, Any], study: Mapping[str, Any]) -> Iterator[str]:
    """Each item of `study` that is not as it was saved, in words."""
    if saved["model"]["name"] != study["model"]["name"]:
        yield f"the model was `{saved['model']['name']}`, and is now `{study['model']['name']}`"
    elif saved["model"] != study["model"]:
        yield "the text of the model, or of a file that it imports, has changed"
    if saved["seed"] != study["seed"]:
        yield f"the seed was {saved['seed']}, and is now {study['seed']}"
    for group in ("parameters", "data", "options"):
        for name in saved[group] | study[group]:
            before, now = (each[group].get(name, "not given") for each in (saved, study))
            if before != now and group == "data":
                yield f"the data of `{name}` have changed"
            elif before != now:
                label = f"--{name.replace('_', '-')}" if group == "options" else f"the parameter `{name}`"
                yield f"{label} was {before}, and is now {now}"


def stage_name(sampler: Sampler, paths: int) -> str:
    """It leaves out what trial paths settle: stages with other baselines or shifts estimate the same derivatives."""

    def named(probe: Probe) -> str:
        if isinstance(probe, Contrast):
            return probe.option
        if isinstance(probe, Differences):
            return f"differences by {probe.name}"
        return f"tangents by {' '.join(sampler.run.manifest.sensitivities)}"

    data = [f"data {digest(sorted(_data(sampler.run).items()))}"] if sampler.run.series else []
    quantiles = ["quantiles"] if sampler.levels else []
    return ", ".join([f"{paths} paths", *map(named, sampler.probes), *quantiles, *data])


def is_step_open(run: Prepared, options: Mapping[str, Any]) -> bool:
    return options.get("step") is None and "step" not in run.constants[1]


def imports(run: Prepared) -> tuple[dict[str, str], dict[str, str]]:
    """The SHA-256 of the user's imports by file, and of the standard library's by module."""
    spec = find_spec("hybridc.stdlib")
    folders = (spec and spec.submodule_search_locations) or ()
    own, library = {}, {}
    for file, hashed in run.manifest.sources.items():
        folder = next((each for each in folders if Path(file).is_relative_to(each)), None)
        if hashed and folder:
            library[".".join(Path(file).relative_to(folder).with_suffix("").parts)] = hashed
        elif hashed:
            own[file] = hashed
    return own, library


def _data(run: Prepared) -> dict[str, str]:
    return {
        each.name: digest(each.held, *(array.tobytes() for array in rows))
        for each, rows in zip(run.manifest.series, run.series, strict=True)
    }


def _text(option: Any) -> str | None:
    """The same for the command's form of an option and for Python's."""
    items = [f"{name}={each}" for name, each in option.items()] if isinstance(option, Mapping) else listed(option)
    return ",".join(str(each) for each in items if each is not False) or None
