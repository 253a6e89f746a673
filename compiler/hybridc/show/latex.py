"""Expressions and events in LaTeX."""

import re
import unicodedata
from collections.abc import Sequence

from hybridc.show.notation import Notation, Phrase

_ESCAPES = {char: f"\\{char}" for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)")
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def _greek(char: str) -> str | None:
    found = _GREEK.fullmatch(unicodedata.name(char, ""))
    if not found or char in _LIKE_LATIN:
        return _LIKE_LATIN.get(char)
    letter = found[2].lower().replace("lamda", "lambda")
    return f"\\{letter if found[1] == 'SMALL' else letter.title()} "


def escape(text: str) -> str:
    """For LaTeX's text mode."""
    return "".join(f"${_greek(char)}$" if _greek(char) else _ESCAPES.get(char, char) for char in text)


class Latex(Notation):
    """For the mathematics mode."""

    def words(self, text: str) -> str:
        return rf"\text{{{escape(text)}}}"

    def name(self, text: str) -> str:
        return re.sub(r"[^\W\d]\w*| ", lambda found: self._identifier(found[0]), super().name(text))

    def _identifier(self, text: str) -> str:
        if text == " ":
            return r"\,"
        stem, _, subscript = text.partition("_")
        if stem and subscript:
            return f"{self._letters(stem)}_{{{self._letters(subscript)}}}"
        return self._letters(text)

    def _letters(self, text: str) -> str:
        letters = "".join(_greek(c) or (_ESCAPES.get(c, c) if c.isascii() else self.words(c)) for c in text)
        return letters if sum(char.isascii() for char in text) <= 1 else rf"\mathrm{{{letters}}}"

    def number(self, value: float) -> str:
        digits, _, exponent = super().number(value).partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def sign(self, operator: str) -> str:
        return {"<=": r"\leq", ">=": r"\geq", "==": "=", "->": r"\to"}.get(operator, operator)

    def group(self, text: str) -> str:
        return rf"\left({text}\right)"

    def call(self, name: str, arguments: Sequence[str]) -> str:
        if name == "sqrt":
            return rf"\sqrt{{{arguments[0]}}}"
        return rf"\operatorname{{{name}}}" + self.group(", ".join(arguments))

    def product(self, factors: Sequence[str]) -> str:
        return r" \cdot ".join(factors)

    def quotient(self, above: Phrase, below: Phrase) -> str:
        return rf"\frac{{{above[0]}}}{{{below[0]}}}"

    def power(self, base: Phrase, exponent: Phrase) -> str:
        return f"{{{self._as_atom(base)}}}^{{{exponent[0]}}}"
