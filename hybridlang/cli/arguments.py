"""The arguments that commands share. A command names a group of them as one parameter, and `grouped` spreads it."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any

from typer import Argument, Option

from hybridlang.errors import UsageError
from hybridlang.model import Model
from hybridlang.running.inputs import Input
from hybridlang.running.options import RunOptions

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def text(name: str, metavar: str, meaning: str) -> Any:
    """An option that the library checks, so that the command and Python take the same values."""
    return Option(name, metavar=metavar, help=meaning, show_default=False)


@dataclass(frozen=True)
class Source:
    file: Annotated[str, Argument(metavar="FILE", help="The .hyb file.", show_default=False)]
    model: Annotated[str | None, text("--model", "NAME", "The model to use; by default the last.")] = None
    path: Annotated[list[str] | None, text("--path", "DIR", "A folder to look for imports in.")] = None
    settings: Annotated[list[str] | None, text("--set", "NAME=VALUE", "A parameter: R=4, C=20kWh, w=[1,2].")] = None

    def read(self) -> Model:
        return Model.from_file(self.file, self.model, self.path or (), pairs("--set", self.settings))


@dataclass(frozen=True)
class Running:
    inputs: Annotated[list[str] | None, text("--input", "NAME=FILE:COLUMN", "Data for an input.")] = None
    input_options: Annotated[
        list[str] | None, text("--input-option", "NAME.OPTION=VALUE", "As for `table`: u.interpolation=hold.")
    ] = None
    until: Annotated[str | None, text("--until", "TIME", "The end of each path, such as 24h.")] = None
    step: Annotated[str | None, text("--step", "TIME", "The step; chosen if left out.")] = None
    method: Annotated[str | None, text("--method", "NAME", "auto, euler, heun, implicit, rk or stiff.")] = None
    rtol: Annotated[str | None, text("--rtol", "X", "Relative tolerance; by default 1e-6.")] = None
    atol: Annotated[str | None, text("--atol", "X", "Absolute tolerance; by default 1e-9.")] = None
    paths: Annotated[str | None, text("--paths", "N", "How many paths to run.")] = None
    first_path: Annotated[str | None, text("--first-path", "N", "The number of the first path.")] = None
    seed: Annotated[str | None, text("--seed", "N", "Drawn and reported if left out.")] = None
    threads: Annotated[str | None, text("--threads", "N", "By default one for each processor.")] = None
    antithetic: Annotated[bool, Option("--antithetic", help="Run paths in mirrored pairs.")] = False

    def options(self) -> RunOptions:
        data = pairs("--input", self.inputs)
        own: dict[str, dict[str, str]] = {name: {} for name in data}
        for key, value in pairs("--input-option", self.input_options).items():
            name, _, option = key.rpartition(".")
            if name not in own:
                raise UsageError(f"--input-option takes NAME.OPTION=VALUE, for a NAME that --input gives, not `{key}`")
            own[name][option] = value
        options: Any = {name: value for name, value in vars(self).items() if name != "input_options"}
        return RunOptions(options | {"inputs": {name: Input(data[name], **own[name]) for name in data}})


def pairs(option: str, items: Sequence[str] | None) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise UsageError(f"{option} takes NAME=VALUE, but was given `{item}`")
        found[name] = value
    return found


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        made = {name: kind(*(values.pop(field.name) for field in fields(kind))) for name, kind in groups.items()}
        command(**made, **values)

    parameters = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in own.items()
        for member in (inspect.signature(groups[name]).parameters.values() if name in groups else [each])
    ]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread
