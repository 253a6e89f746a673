"""A command's arguments, read from the annotations of its function.

A parameter is `Annotated` with an `Option`. A `bool` is a flag, a list may be repeated, and anything else is text: the
library checks it, so the command and Python take the same values. A dataclass stands for all its fields.
"""

import inspect
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import Any, get_args, get_origin


@dataclass(frozen=True)
class Option:
    name: str
    """Without dashes, it is a positional argument."""
    meaning: str
    metavar: str | None = None


def declare(parser: ArgumentParser, command: Callable[..., Any]) -> None:
    for name, parameter in inspect.signature(command).parameters.items():
        if _is_group(parameter):
            declare(parser, parameter.annotation)
            continue
        kind, option = get_args(parameter.annotation)
        meaning = option.meaning.replace("%", "%%")
        if not option.name.startswith("-"):
            parser.add_argument(name, metavar=option.name, help=meaning)
        elif kind is bool:
            parser.add_argument(option.name, dest=name, action="store_true", help=meaning)
        else:
            action = "append" if any(get_origin(each) is list for each in get_args(kind)) else "store"
            parser.add_argument(
                option.name, dest=name, action=action, default=parameter.default, metavar=option.metavar, help=meaning
            )


def call(command: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    parameters = inspect.signature(command).parameters.items()
    return command(*(call(each.annotation, values) if _is_group(each) else values[name] for name, each in parameters))


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)
