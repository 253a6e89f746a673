"""Text to tokens, with the grammar's own patterns. This is where a newline ends a statement or does not."""

import re
import unicodedata
from collections.abc import Iterator

from lark import Lark, Token

from hybridc.syntax.words import BUILT_IN, RESERVED, WITH_UNIT

STRAY = "STRAY"
"""The type of a character that no terminal matches."""

_CONTINUING = frozenset("+ - * / ^ ** < <= > >= == != = := -> .. , and or not is in then else".split())  # noqa: SIM905
_JOINING = frozenset({"then", "else", "{"})


class Lexer:
    def __init__(self, grammar: Lark) -> None:
        patterns = {terminal.name: terminal.pattern for terminal in grammar.terminals}
        self.fixed = {pattern.value: name for name, pattern in patterns.items() if pattern.type == "str"}
        """The terminal of each keyword and sign."""
        signs = sorted((text for text in self.fixed if not text.isalpha()), key=len, reverse=True)
        names = ("SPACE", "_END", "NAME", "NUMBER", "STRING", "RELATION")
        parts = [f"(?P<{name}>{patterns[name].to_regexp()})" for name in names]
        self._token = re.compile("|".join([*parts, f"(?P<SIGN>{'|'.join(map(re.escape, signs))})", f"(?P<{STRAY}>.)"]))
        self._unit = re.compile(patterns["UNIT"].to_regexp())

    def tokens(self, text: str) -> list[Token]:
        """Newlines inside brackets are kept: only the parser knows whether a bracket was left open by mistake."""
        kept: list[Token] = []
        for token in self._scan(text):
            # The unit `in` is not the keyword.
            if token == "\n" and kept and kept[-1].type != "UNIT" and (kept[-1] in _CONTINUING or kept[-1] == "\n"):
                continue
            if token in _JOINING and kept and kept[-1] == "\n":
                kept.pop()
            kept.append(token)
        return kept

    def _scan(self, text: str) -> Iterator[Token]:
        position, line, line_start = 0, 1, 0
        previous, before_unit, declaring = "", False, False
        while position < len(text):
            unit = self._unit.match(text, position) if before_unit and text[position] not in " \t" else None
            found = unit or self._token.match(text, position)
            assert found
            kind, start, position = "UNIT" if unit else str(found.lastgroup), position, found.end()
            if kind == "SPACE":
                continue
            value = found[0].rstrip() if unit else found[0]
            column, length = start - line_start + 1, len(value)
            if kind == "NAME":
                # So that the micro and ohm signs are the Greek letters that they look like.
                value = value if value.isascii() else unicodedata.normalize("NFC", value).replace("µ", "μ")
                kind = "BUILT_IN" if value in BUILT_IN else self.fixed[value] if value in RESERVED else kind
            elif kind == "SIGN":
                kind = self.fixed[value]
            yield Token(kind, value, start, line, column, line, column + length, start + length)
            before_unit = (value == "[" and previous == "NUMBER") or (value == ":" and declaring)
            declaring = value in WITH_UNIT or (declaring and kind != "_END" and value not in ("=", ":", "}"))
            previous = kind
            if value == "\n":
                line, line_start = line + 1, position
