"""A Pygments lexer for `.hyb` files. Pygments finds it by itself once Hybridlang is installed."""

from collections.abc import Iterable
from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, include
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from hybridc.syntax import words

_UNIT = r'(?:(?![ \t]guess\b)[^\[\]{}=;,"#\n])+'
_NUMBER = r"(?:\d+(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?"


def _any_of(names: Iterable[str]) -> str:
    return rf"\b(?:{'|'.join(sorted(names))})\b"


class HybridlangLexer(RegexLexer):  # type: ignore[misc]
    name = "Hybridlang"
    aliases = ("hyb", "hybridlang")
    filenames = ("*.hyb",)
    mimetypes = ("text/x-hybridlang",)

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"(?:[^"\\\n]|\\.)*"', String),
            (rf"({_NUMBER})(\[)({_UNIT})(\])", bygroups(Number, Punctuation, Keyword.Type, Punctuation)),
            (_NUMBER, Number),
            (_any_of(words.WITH_UNIT), Keyword.Declaration, "declaration"),
            (_any_of(words.DECLARING), Keyword.Declaration),
            (_any_of(words.BUILT_IN), Name.Builtin.Pseudo),
            (_any_of(words.WORD_OPERATORS), Operator.Word),
            (r"(at)([ \t]+)(rate)\b", bygroups(Keyword, Whitespace, Keyword)),
            (_any_of(words.RESERVED), Keyword),
            # These are ordinary names too, but only a keyword is followed by a space and a value.
            (rf"{_any_of(words.SOFT - {'rate'})}(?=[ \t]+(?!{_any_of(words.INFIX)})(?:[\w(]|-\S))", Keyword),
            (rf"{_any_of(words.FUNCTIONS | {'choose'})}(?=\()", Name.Builtin),
            (r"\w+", Name),
            (r"->|:=|\.\.|[-+*/^<>=!]", Operator),
            (r"[()\[\]{},;:.]", Punctuation),
            (r".", Text),
        ],
        "declaration": [
            (
                r"([ \t]+)(\w+)(?=(?:\[[^\n=:;]*\])?[ \t]*:)",
                bygroups(Whitespace, Name),
                ("#pop", "shape"),
            ),
            (r"([ \t]*)(\w*)", bygroups(Whitespace, Name), "#pop"),
        ],
        "shape": [
            (rf"(:)([ \t]*)((?:{_UNIT})?)", bygroups(Punctuation, Whitespace, Keyword.Type), "#pop"),
            include("root"),
        ],
    }
