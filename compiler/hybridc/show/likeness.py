"""Showing the parts of an array once, where they read the same."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from hybridc.show.notation import Notation

Content = TypeVar("Content", bound=Hashable)


def distinct_parts(
    owners: Iterable[tuple[int, str]], notation: Notation, render: Callable[[int], Content]
) -> list[tuple[str, Content]]:
    """A title and a rendering for each mode set and its part. Like parts go by one name, such as `ev[i]`."""
    groups: dict[tuple[str, Content], list[tuple[int, str]]] = {}
    for key, owner in owners:
        pattern = re.sub(r"\[[^\]]*\]", "[i]", owner)
        notation.renamed = (owner, pattern)
        groups.setdefault((pattern, render(key)), []).append((key, owner))
    notation.renamed = ("", "")
    parts = []
    for (pattern, content), members in groups.items():
        (key, first), (_, last) = members[0], members[-1]
        if len(members) > 1:
            parts.append((f"{pattern} ({len(members)} parts, from {first} to {last})", content))
        else:
            parts.append((first, content if first == pattern else render(key)))
    return parts
