"""The constants, structures and functions that the runtime shares with Python, read from its `abi.h`.

That header is their one source. Importing this loads neither sympy nor CasADi.
"""

import ctypes
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

RUNTIME = Path(__file__).parent / "runtime"

_TEXT = re.sub(r"/\*.*?\*/|\\\n", " ", (RUNTIME / "abi.h").read_text("utf-8"), flags=re.S)
_SCALARS = {
    "int": ctypes.c_int,
    "double": ctypes.c_double,
    "int64_t": ctypes.c_int64,
    "uint64_t": ctypes.c_uint64,
    "size_t": ctypes.c_size_t,
}


class Method(NamedTuple):
    number: int
    order: int
    """Without noise. It is 0 for `auto`."""
    is_adaptive: bool
    uses_jacobian: bool


def _constants() -> Iterator[tuple[str, Any]]:
    for name, text in re.findall(r"^#define (\w+) +([\d.e+-]+) *$", _TEXT, re.M):
        yield name, int(text) if text.isdigit() else float(text)
    for members in re.findall(r"enum \{([^(}]*)\}", _TEXT):
        for position, (name, given) in enumerate(re.findall(r"(\w+)(?: = (\d+))?", members)):
            yield name, int(given or position)


CONSTANTS: dict[str, Any] = dict(_constants())
METHODS = {"auto": Method(0, 0, False, False)} | {
    name.lower(): Method(number, int(order), "ADAPTIVE" in flags, "JACOBIAN" in flags)
    for number, (name, order, flags) in enumerate(re.findall(r"\bX\((\w+), \w+, (\d+), ([^)]*)\)", _TEXT), 1)
}
STRUCTURES: dict[str, Any] = {}
"""A ctypes class for each struct. Its pointers to other structs are typed, and all others are plain addresses."""


def enumerated(prefix: str) -> tuple[str, ...]:
    """The members of an enum in their order, in lower case and without the prefix."""
    return tuple(name.removeprefix(prefix).lower() for name in CONSTANTS if name.startswith(prefix))


def _declared(base: str, declarator: str) -> tuple[str, Any]:
    """The name and the ctypes type of a declarator such as `*times` or `keys[MOST_LEVELS + 1]`."""
    kind: Any = _SCALARS.get(base)
    if "*" in declarator:
        kind = ctypes.POINTER(STRUCTURES[base]) if base in STRUCTURES else ctypes.c_void_p
    for length in reversed(re.findall(r"\[(.*?)\]", declarator)):
        kind *= sum(int(CONSTANTS.get(term, term)) for term in length.split(" + "))
    return re.findall(r"\w+", declarator)[0], kind


def _declarations(text: str) -> list[tuple[str, Any]]:
    base, declarators = re.sub(r"\b(const|volatile)\b", "", text).split(maxsplit=1)
    return [_declared(base, each) for each in declarators.split(",")]


for _tag, _body, _name in re.findall(r"struct (\w*) ?\{([^}]*)\} ?(\w*);", _TEXT):
    _fields = [field for text in _body.split(";") if text.strip() for field in _declarations(text)]
    STRUCTURES[_tag or _name] = type(_tag or _name, (ctypes.Structure,), {"_fields_": _fields})


def signatures(marker: str) -> Iterator[tuple[str, Any, list[Any]]]:
    """The name, result and arguments of each function that is declared after `HYB_INTERNAL`, or after `typedef`."""
    for heading, parameters in re.findall(rf"^{marker} ([\w *]+)\(([^)]*)\);", _TEXT, re.M):
        ((name, result),) = _declarations(heading)
        yield name, result, [_declarations(each)[0][1] for each in parameters.split(",")]
