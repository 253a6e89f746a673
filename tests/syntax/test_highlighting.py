import json
import re
import tomllib
from importlib import metadata, resources
from pathlib import Path

import pytest
from pygments.token import Keyword, Name, Operator

from hybridc.syntax import words
from hybridc.syntax.parser import grammar
from hybridlang.highlight import HybridlangLexer

PATTERNS = [terminal.pattern for terminal in grammar().terminals]
KEYWORDS = {pattern.value for pattern in PATTERNS if pattern.type == "str" and pattern.value.isalpha()}
KEYWORDS |= set(re.findall("[a-z]+", grammar().get_terminal("BUILT_IN").pattern.value))
TEXTMATE = json.loads(resources.files("hybridc.grammar").joinpath("hyb.tmLanguage.json").read_text(encoding="utf-8"))


def by_pygments(line):
    tokens = list(HybridlangLexer().get_tokens(line))
    assert "".join(text for _, text in tokens) == line + "\n"
    kinds = {Keyword.Type: "unit", Name.Builtin.Pseudo: "keyword", Name.Builtin: "function", Name: "name"}
    kinds |= {Keyword: "keyword", Keyword.Declaration: "keyword", Operator.Word: "keyword"}
    return {text.strip(): kinds.get(token) for token, text in tokens}


def by_textmate(line):
    """As editors do it: the earliest match wins, and then the first rule."""
    kinds = {"support.type": "unit", "support.function": "function", "variable.other": "name"}
    kinds |= dict.fromkeys(("keyword.control", "keyword.operator", "storage.type", "constant.language"), "keyword")
    found, position = {}, 0
    while matches := [
        (m, rule) for rule in TEXTMATE["patterns"] if (m := re.compile(rule["match"]).search(line, position))
    ]:
        match, rule = min(matches, key=lambda pair: pair[0].start())
        for group, capture in rule.get("captures", {"0": rule}).items():
            for word in (match[int(group)] or "").split():
                found[word] = kinds.get(".".join(capture.get("name", "").split(".")[:2]))
        position = match.end()
    return found


def test_the_word_lists_are_the_grammars():
    assert KEYWORDS == words.RESERVED | words.SOFT


@pytest.mark.parametrize("highlight", [by_pygments, by_textmate])
class TestHighlighters:
    def test_every_keyword_and_function_is_marked(self, highlight):
        for word in KEYWORDS:
            assert highlight("at rate x" if word == "rate" else f"{word} x")[word] == "keyword"
            assert highlight(f"{word}2 = my_{word}")[f"{word}2"] == "name"
        for word in words.FUNCTIONS:
            assert highlight(f"{word}(x)")[word] == "function"

    def test_soft_keywords_and_functions_are_names_elsewhere(self, highlight):
        for word in words.SOFT | words.FUNCTIONS:
            assert highlight(f"{word} = {word} - 1 < {word} and x")[word] == "name"

    def test_units_are_not_names_or_keywords(self, highlight):
        found = highlight('var x[N]: kW/m^2 guess 2[min]*ω[k] "in"  # if')
        assert [found[word] for word in ("kW/m^2", "min", "guess", "ω", "k")] == [
            "unit",
            "unit",
            "keyword",
            "name",
            "name",
        ]
        assert not {"in", "if"} & {word for word, kind in found.items() if kind == "keyword"}


def test_the_lexer_is_a_plug_in():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    ((name, target),) = project["entry-points"]["pygments.lexers"].items()
    assert metadata.EntryPoint(name, target, "pygments.lexers").load() is HybridlangLexer
