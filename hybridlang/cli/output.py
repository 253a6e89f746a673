"""What commands print, and the checks on the files that they will write."""

import json
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hybridc.diagnostics import HybridError
from hybridlang.errors import UsageError
from hybridlang.files import suffix_among

PICTURES = (".png", ".pdf", ".svg")


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(_strict(result), indent=2))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def check_outputs(outputs: Mapping[str, tuple[str | None, Sequence[str]]], read: Iterable[str] = ()) -> None:
    """Refuse, before any time is spent, a file that could not be written or that the run itself reads."""
    taken = {os.path.realpath(name): "is read by this run" for name in read}
    for option, (name, suffixes) in outputs.items():
        if name is None:
            continue
        try:
            suffix_among(name, tuple(suffixes), option)
        except HybridError as error:
            raise UsageError(str(error)) from None
        target = os.path.realpath(os.path.expanduser(name))
        if target in taken:
            raise UsageError(f"{option} names {name}, which {taken[target]}. Choose another name.")
        taken[target] = f"{option} names too"
        folder = Path(target).parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            fault = "cannot be written to" if folder.is_dir() else "does not exist"
            raise HybridError(f"cannot write {name}: the folder {folder} {fault}")


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
