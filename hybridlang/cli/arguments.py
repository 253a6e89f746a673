"""The arguments that commands share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, cast

from hybridc.abi import METHODS
from hybridlang.cli.parsing import Option
from hybridlang.errors import UsageError
from hybridlang.model import Model
from hybridlang.running.inputs import Input
from hybridlang.running.options import RunOptions

Json = Annotated[bool, Option("--json", "Print one JSON object.")]


@dataclass(frozen=True)
class Source:
    file: Annotated[str, Option("FILE", "The .hyb file.")]
    model: Annotated[str | None, Option("--model", "The model to use; by default the last.", "NAME")] = None
    path: Annotated[list[str] | None, Option("--path", "A folder to look for imports in.", "DIR")] = None
    settings: Annotated[list[str] | None, Option("--set", "A parameter: R=4, C=20kWh, w=[1,2].", "NAME=VALUE")] = None

    def read(self) -> Model:
        return Model.from_file(self.file, self.model, self.path or (), pairs("--set", self.settings))


@dataclass(frozen=True)
class Running:
    inputs: Annotated[list[str] | None, Option("--input", "Data for an input.", "NAME=FILE:COLUMN")] = None
    input_options: Annotated[
        list[str] | None, Option("--input-option", "As for `table`: u.interpolation=hold.", "NAME.OPTION=VALUE")
    ] = None
    until: Annotated[str | None, Option("--until", "The end of each path, such as 24h.", "TIME")] = None
    step: Annotated[str | None, Option("--step", "The step; chosen if left out.", "TIME")] = None
    method: Annotated[str | None, Option("--method", f"One of {', '.join(METHODS)}.", "NAME")] = None
    rtol: Annotated[str | None, Option("--rtol", "Relative tolerance; by default 1e-6.", "X")] = None
    atol: Annotated[
        str | None, Option("--atol", "Absolute tolerance; by default 1e-9, or less for tiny units.", "X")
    ] = None
    paths: Annotated[str | None, Option("--paths", "How many paths to run.", "N")] = None
    first_path: Annotated[str | None, Option("--first-path", "The number of the first path.", "N")] = None
    seed: Annotated[str | None, Option("--seed", "Drawn and reported if left out.", "N")] = None
    threads: Annotated[str | None, Option("--threads", "By default one for each processor.", "N")] = None
    antithetic: Annotated[bool, Option("--antithetic", "Run paths in mirrored pairs.")] = False

    def options(self) -> RunOptions:
        data = pairs("--input", self.inputs)
        own: dict[str, dict[str, str]] = {name: {} for name in data}
        for key, value in pairs("--input-option", self.input_options).items():
            name, _, option = key.rpartition(".")
            if name not in own:
                raise UsageError(f"--input-option takes NAME.OPTION=VALUE, for a NAME that --input gives, not `{key}`")
            own[name][option] = value
        options = {name: value for name, value in vars(self).items() if name != "input_options"}
        return cast(RunOptions, options | {"inputs": {name: Input(data[name], **own[name]) for name in data}})


def pairs(option: str, items: Sequence[str] | None) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise UsageError(f"{option} takes NAME=VALUE, but was given `{item}`")
        found[name] = value
    return found
