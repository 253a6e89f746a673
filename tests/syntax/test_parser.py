import codecs
import dataclasses

import pytest

from hybridc.diagnostics import HybridError, ModelError, Span
from hybridc.syntax.parser import parse
from hybridc.syntax.source import read_source


def shape(node):
    """A tree without its places in the text."""
    if isinstance(node, tuple):
        return [shape(item) for item in node]
    if dataclasses.is_dataclass(node):
        return [type(node).__name__, *(shape(item) for item in vars(node).values() if not isinstance(item, Span))]
    return node


def tree(body):
    return shape(parse(f"model M {{\n{body}\n}}", "m.hyb"))


def errors(text):
    with pytest.raises(ModelError) as caught:
        parse(text, "m.hyb")
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("y = a +  # why\n\n b", "y = a + b"),
        ("y = (a\n + b)*f([1,\n 2\n])", "y = (a + b)*f([1, 2])"),
        ("y = if a then\n b else\n c", "y = if a then b else c"),
        ("y = if a\n then b\n else c", "y = if a then b else c"),
        ("x = 1;; y = 2;", "x = 1\ny = 2"),
        ("mode A\n{ }  mode B {}", "mode A {}; mode B {}"),
        ("mode A {} rate = 1", "mode A {}; rate = 1"),
        ("y = -a^b**c", "y = -(a^(b^c))"),
        ("y = not a < b or c and p is On", "y = (not (a < b)) or (c and (p is On))"),
        ("y = if a then b else c or e", "y = if a then b else (c or e)"),
        ("for i in 1..n + 1 {}", "for i in 1 .. (n + 1) {}"),
        ("param L: in\nvar x", "param L: in; var x"),
        ("var guess: kW guess guess", "var guess: kW guess (guess)"),
        ("at rate rate { stop }", "at rate (rate) { stop }"),
        ("var \u00b5", "var \u03bc"),
    ],
)
def test_two_spellings_read_the_same(text, same_as):
    assert tree(text) == tree(same_as)


TEXT = 'model M {\n\t"Größe"\n\tvar ω: °C  # ok\n}'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "utf-32"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(tmp_path, newline, mark, encoding):
    (tmp_path / "m.hyb").write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert shape(parse(read_source(tmp_path / "m.hyb"), "m.hyb")) == shape(parse(TEXT + "\n", "m.hyb"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(HybridError, match=r"gone\.hyb: no such file"):
        read_source(tmp_path / "gone.hyb")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("y = 2 * * x", "E0101", "unexpected `*`: expected a value"),
        ("y = 2 x", "E0101", "`2*x`"),
        ("parm k = 1", "E0101", "Did you mean `param`?"),
        ("when x > 1 { x = 0 }", "E0101", "`:=`"),
        ("when x = 1 { stop }", "E0101", "`==`"),
        ("y = if a then b", "E0101", "`else`"),
        ("A -> B", "E0101", "trigger"),
        ("y = 1 // why", "E0101", "`#`"),
        ('assert x, "open', "E0101", "not closed"),
        ("param P: [kW] = 1", "E0101", "no brackets"),
        ("y = a − b", "E0102", "MINUS SIGN"),
        ("y = a × b", "E0102", "MULTIPLICATION SIGN"),
        ("assert x, “no”", "E0102", "LEFT DOUBLE QUOTATION MARK"),
        ("y =\xa0a", "E0102", "NO-BREAK SPACE"),
        ("y = x²", "E0102", "`x^2`"),
        ("x' = -x", "E0102", "`der(x)`"),
        ("param k = 1,5", "E0101", "decimal point"),
        ("var t", "E0103", "reserved"),
        ("y = " + "-" * 300 + "x", "E0104", "limit"),
        ("y = 1e999", "E0105", "too large"),
        ("part r = R(10)", "E0105", "no name"),
    ],
)
def test_a_slip_is_named_on_its_line(line, code, words):
    (found,) = errors(f"model M {{\n{line}\nvar z\n}}")
    assert (found.code, found.span.line) == (code, 2)
    assert words in str(found)


def test_every_faulty_statement_is_reported():
    found = errors("model M {\n x = * 2\n var y\n mode A { z = ) }\n y = (1 + 2\n var z\n param 3\n}")
    assert [error.span.line for error in found] == [2, 4, 6, 7]
    assert found[2].notes[0][1].line == 5


def test_an_open_brace_is_pointed_to():
    (found,) = errors("model M {\n var x\n")
    assert found.advice == "Add the missing `}`."
