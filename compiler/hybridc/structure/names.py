"""Symbols of this stage's own making, and how messages spell them."""

import re
from collections.abc import Iterable

import sympy

from hybridc.algebra import Symbol

MOST_NAMED = 12
_TAG = re.compile(r" #\w+")


def derivative_of(symbol: Symbol) -> Symbol:
    return sympy.Symbol(f"<der({display_name(symbol)})>")


def copy_of(symbol: Symbol, tag: str) -> Symbol:
    """A separate symbol that messages call by the same name."""
    return sympy.Symbol(f"<{symbol.name.strip('<>')} #{tag}>")


def is_copy(symbol: Symbol) -> bool:
    return bool(_TAG.search(symbol.name))


def display_name(symbol: Symbol) -> str:
    """The user's name for a symbol: `x` or `der(x)`."""
    return _TAG.sub("", symbol.name).strip("<>")


def listing(symbols: Iterable[Symbol]) -> str:
    names = [f"`{name}`" for name in dict.fromkeys(map(display_name, symbols))]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED - 1 :] = [f"{len(names) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
