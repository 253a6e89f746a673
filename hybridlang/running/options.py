"""The options that every kind of run takes, and the checks on their values."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from hybridc.quantities import Unit, UnitError
from hybridc.units import to_si
from hybridlang.errors import UsageError, unknown
from hybridlang.native.linking import processors

MOST_PATHS = 10**15
MOST_THREADS = 1024
SECONDS = Unit("s", dimension=(("s", 1.0),))


class RunOptions(TypedDict, total=False):
    """A value of None is the same as leaving the option out."""

    params: Mapping[str, Any] | None
    inputs: Mapping[str, Any] | None
    until: float | str | None
    step: float | str | None
    method: str | None
    rtol: float | None
    atol: float | None
    paths: float | None
    first_path: int | None
    seed: int | None
    threads: int | None
    antithetic: bool | None


def check_keywords(options: Mapping[str, object], further: Iterable[str] = ()) -> None:
    known = dict.fromkeys([*RunOptions.__annotations__, *further])
    for name in options.keys() - known.keys():
        raise unknown("option", name, known)
    for name in ("params", "inputs"):
        if options.get(name) is not None and not hasattr(options[name], "items"):
            raise UsageError(f"`{name}` takes a dictionary from names to values")


def whole(option: str, value: Any, least: int, most: int) -> int:
    """`1e6` is as good as `1000000`."""
    try:
        is_plain = isinstance(value, str) and not value.strip().isdigit()
        number = float(value) if is_plain else int(value) if isinstance(value, str) else value
        if not isinstance(value, bool) and number == int(number) and least <= number <= most:
            return int(number)
    except (TypeError, ValueError, OverflowError):
        pass
    raise UsageError(f"{option} takes a whole number from {least} to {most:,}, but was given `{value}`")


def quantity(option: str, value: Any, unit: Unit) -> float:
    try:
        return to_si(value, unit)
    except UnitError as error:
        raise UsageError(f"{option}: {error}") from None
    except ValueError:
        raise UsageError(f"{option}: `{value}` is not a number") from None


def positive(option: str, value: Any, unit: Unit = Unit(), below: float = math.inf) -> float:  # noqa: B008
    number = quantity(option, value, unit)
    if not 0 < number < below:
        bound = f" and below {below:g}" if below < math.inf else ""
        raise UsageError(f"{option} must be above 0{bound}, but is `{value}`")
    return number


def duration(option: str, value: Any, has_units: bool) -> float:
    if has_units and hasattr(value, "total_seconds"):
        value = value.total_seconds()
    return positive(option, value, SECONDS if has_units else Unit())


def thread_count(options: RunOptions) -> int:
    threads = options.get("threads")
    return processors() if threads is None else whole("--threads", threads, 1, MOST_THREADS)


def split_list(text: str) -> list[str]:
    """The items between the commas that stand outside brackets, so that `A[1,2]` stays whole."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "[(") - (letter in "])")
        if letter == "," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items]


def listed(items: Any) -> list[Any]:
    """One item, a sequence of them, or text with commas, as a list."""
    if items is None:
        return []
    if isinstance(items, str):
        return split_list(items)
    if not isinstance(items, Iterable):
        return [items]
    return [each for item in items for each in (split_list(item) if isinstance(item, str) else [item])]
