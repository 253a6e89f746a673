"""The wording of syntax errors."""

import difflib
import unicodedata
from collections.abc import Callable

from lark import Token

from hybridc.diagnostics import Diagnostic, Span
from hybridc.syntax.lexer import STRAY
from hybridc.syntax.words import RESERVED, SOFT, STARTING

_REPLACEMENTS = {
    "−–—‐‑": "`-`",
    "×·⋅∗∙": "`*`",
    "÷∕⁄": "`/`",
    "“”„‟‘’«»'`": 'straight double quotes, `"`,',
    "≤⩽": "`<=`",
    "≥⩾": "`>=`",
    "≠": "`!=`",
    "→⟶": "`->`",
    "…": "`..`",
    "²³¹⁰⁴⁵⁶⁷⁸⁹": "a power such as `x^2`",
    "√": "`sqrt(x)`",
    "&∧": "`and`",
    "|∨": "`or`, or `abs(x)`,",
    "!~¬": "`not`",
    "%": "`mod(a, b)` for a remainder, or `5[%]` for a percentage,",
    "°€$℃": "a unit in brackets, such as `20[°C]`,",
    "\\": "parentheses around a long expression",
}
_KINDS = {"NAME": "a name", "UNIT": "a unit", "STRING": "a string", "_END": "the end of the statement"}
_OPERATORS = {"+", "-", "*", "/", "^", "**", "RELATION", "and", "or", "is"}


def complain(
    token: Token, statement: list[Token], expected: set[str], unclosed: Token | None, locate: Callable[[Token], Span]
) -> Diagnostic:
    """`statement` holds the tokens before the faulty one, and `expected` the spellings or types that could follow."""
    span = locate(token)
    if token.type == STRAY or (token.type == "UNIT" and not token):
        return _stray(token, span, statement)
    if token in RESERVED and "NAME" in expected and statement and statement[-1].line == token.line:
        if "NUMBER" not in expected:
            return Diagnostic(
                "E0103", f"`{token}` is a reserved word", span, f"Choose another name, such as `{token}_`."
            )
        if token == "if":
            return Diagnostic(
                "E0101", "unexpected `if`", span, "Put the whole `if ... then ... else ...` in parentheses."
            )
    found = {"\n": "end of line", "": "end of file"}.get(token, f"`{token}`")
    message = f"unexpected {found}: expected {_describe(expected, bool(statement))}"
    if unclosed and (not token or (unclosed != "{" and (token == "}" or token.line != statement[-1].line))):
        closer = {"(": ")", "[": "]", "{": "}"}[unclosed]
        note = (f"this `{unclosed}` is still open", locate(unclosed))
        return Diagnostic("E0101", message, span, f"Add the missing `{closer}`.", (note,))
    return Diagnostic("E0101", message, span, _advise(token, statement, expected))


def _stray(token: Token, span: Span, statement: list[Token]) -> Diagnostic:
    if token == '"':
        return Diagnostic("E0101", "this string is not closed", span, 'End it with `"` on the same line.')
    character = token[:1] or "\xa0"
    name = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
    shown = f"`{character}` ({name})" if character.isprintable() else name
    replacement = next((text for characters, text in _REPLACEMENTS.items() if character in characters), None)
    if character in "'′’" and statement and statement[-1].type == "NAME" and statement[-1].end_pos == token.start_pos:
        replacement = f"`der({statement[-1]})`"
    if character.isspace():
        replacement = "an ordinary space"
    advice = f"Write {replacement} instead." if replacement else "Delete it."
    return Diagnostic("E0102", f"unexpected character {shown}", span, advice)


def _describe(expected: set[str], inside_statement: bool) -> str:
    if "NUMBER" in expected:
        return "a value" if inside_statement else "a statement"
    if "*" in expected:
        expected = (expected - _OPERATORS - {"(", "[", "."}) | {"an operator"}
    if "_END" in expected:
        expected = expected - {"}"} - (set() if inside_statement else {"_END"})
    names = sorted(_KINDS.get(name, name if " " in name else f"`{name}`") for name in expected - {"BUILT_IN"})
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or _KINDS["_END"]


def _advise(token: Token, statement: list[Token], expected: set[str]) -> str:
    first, last = (statement[0], statement[-1]) if statement else (token, token)
    misspelt = first if len(statement) <= 1 and first.type == "NAME" else token
    keywords = (
        STARTING | {"when", "after", "every"} if misspelt is first and statement else expected & (RESERVED | SOFT)
    )
    if token.type == "NAME" and (near := difflib.get_close_matches(misspelt.lower(), sorted(keywords), n=1)):
        return f"Did you mean `{near[0]}`?"
    cases = [
        (token == "/" and (last == "/" or not statement), "A comment starts with `#`."),
        (token == "=" and ":=" in expected, "An action sets a value with `:=`."),
        (token == "," and last.type == "NUMBER", "Write a decimal point, as in `1.5`, and put a list in `[ ]`."),
        (token == ":=", "`:=` belongs in the actions of an event. An equation uses `=`."),
        (token == "==" and "=" in expected, "An equation or a declaration uses a single `=`."),
        (token == "=" and "RELATION" in expected, "Compare with `==`."),
        (token == "{" and "then" in expected, "Write `x = if c then a else b`, or use modes. `if c { }` is an action."),
        ("else" in expected and "*" in expected, "An `if` expression needs an `else`."),
        (first in ("+", "-", "*", "/", "and", "or"), "To continue a line, end the line before with the operator."),
        (last.type == "NUMBER" and token.type == "NAME", f"Write `{last}*{token}`, or `{last}[{token}]` for a unit."),
        (token == "[" and "UNIT" in expected, "The unit of a declaration takes no brackets: `param P: kW`."),
        (token == "[" and last == ")", "A unit follows a number only: multiply by a quantity such as `1[kW]`."),
        ("rate" in expected, "A random event is written `at rate r`; for a fixed time, use `after`."),
        ("when" in expected and bool(statement), "A transition needs a trigger, as in `Off -> On when x > 1`."),
        (token in ("model", "connector", "problem", "function", "import"), "It belongs outside any `{ }`."),
        (not statement and "model" in expected, "Equations, parts and events belong inside `model Name { ... }`."),
        (not statement and "let" in expected, "The actions are `x := e`, `let`, `emit`, `if`, `for` and `stop`."),
        (token in ("let", "emit", "stop"), "An action belongs inside the braces of an event."),
        (token in RESERVED and "NUMBER" in expected, f"`{token}` is a reserved word, and cannot be a name."),
        ("NUMBER" in expected, "Put a number, a name or `(` here, or remove the sign before it."),
        ("=" in expected and token.type == "_END", "An equation has the form `left = right`."),
    ]
    return next((advice for applies, advice in cases if applies), "Look for a missing operator, comma or bracket.")
