"""A failed path, told in the model's own terms."""

from collections.abc import Sequence

from hybridc.diagnostics import Diagnostic
from hybridc.manifest import RuntimeDiagnostic
from hybridlang.errors import PathError

_LONG_UNITS = ((3 * 86_400, "d", 86_400), (3600, "h", 3600), (120, "min", 60))


def shown_time(time: float, has_units: bool) -> str:
    if not has_units:
        return f"{time:.6g}"
    longer = next((f" ({time / size:.6g} {name})" for least, name, size in _LONG_UNITS if time >= least), "")
    return f"{time:.{max(6, len(str(int(time))))}g} s{longer}"


def path_error(
    diagnostic: RuntimeDiagnostic,
    related: Sequence[RuntimeDiagnostic],
    path: int,
    time: float,
    has_units: bool,
    replay: str,
) -> PathError:
    """`replay` holds the options that run the path again, and is empty if there is only one path to run."""
    span = diagnostic.span or next((each.span for each in related if each.span), None)
    names = ", ".join(dict.fromkeys(each.message for each in related))
    message = f"{diagnostic.message}{': ' if names else ''}{names} (path {path}, at t = {shown_time(time, has_units)})"
    notes = tuple(dict.fromkeys((each.message, each.span) for each in related if each.span and each.span != span))
    advice = [diagnostic.advice] if diagnostic.advice else []
    if replay or not advice:
        options = f", the same options and `{replay}`" if replay else ""
        advice.append(f"To see this path alone, run `simulate` with `--out`{options}.")
    return PathError(str(Diagnostic(diagnostic.code, message, span, "\nhelp: ".join(advice), notes)), path, time)
