"""Text to a syntax tree. After an error the parser skips that statement and goes on, to report the rest."""

import functools
from importlib import resources

from lark import Lark, Token, Tree
from lark.parsers.lalr_analysis import Shift

from hybridc.diagnostics import Diagnostic, ModelError, Span
from hybridc.syntax import nodes
from hybridc.syntax.builder import Builder
from hybridc.syntax.complaints import complain
from hybridc.syntax.lexer import Lexer
from hybridc.syntax.source import plain_newlines
from hybridc.syntax.words import SOFT, STARTING

MAX_NESTING = 200
MAX_SYNTAX_ERRORS = 20


def parse(text: str, file: str) -> tuple[nodes.Node, ...]:
    """The statements of a file. Raises `ModelError`."""
    text = plain_newlines(text)
    builder = Builder(file, text.split("\n"))
    tree = _Parser(text, builder).run()
    _check_nesting(tree, builder)
    statements: tuple[nodes.Node, ...] = builder.transform(tree)
    if builder.diagnostics:
        raise ModelError(sorted(builder.diagnostics, key=lambda found: found.span.line if found.span else 0))
    return statements


@functools.cache
def grammar() -> Lark:
    text = resources.files("hybridc.grammar").joinpath("hyb.lark").read_text(encoding="utf-8")
    return Lark(text, parser="lalr", lexer="basic", propagate_positions=True)


@functools.cache
def _lexer() -> Lexer:
    return Lexer(grammar())


class _Parser:
    def __init__(self, text: str, builder: Builder) -> None:
        self.tokens = _lexer().tokens(text)
        self.builder = builder
        self.lark = grammar().parse_interactive("")
        self.position = 0
        self.statement: list[Token] = []
        """The tokens of the current statement so far."""
        self.brackets: list[Token] = []
        self.braces: list[Token] = []
        self.errors: list[Diagnostic] = []

    def run(self) -> Tree[Token]:
        while self.position < len(self.tokens) and len(self.errors) < MAX_SYNTAX_ERRORS:
            token = self.tokens[self.position]
            if self.feed(token):
                self.position += 1
            else:
                self.report(token)
                self.recover()
        if not self.errors:
            last = next((token for token in reversed(self.tokens) if token != "\n"), Token("", "", 0, 1, 1, 1, 1, 0))
            end = Token("$END", "", last.end_pos, last.line, last.end_column, last.line, last.end_column, last.end_pos)
            if self.accepts("$END"):
                tree: Tree[Token] = self.lark.feed_token(end)
                return tree
            self.report(end)
        raise ModelError(self.errors)

    def feed(self, token: Token) -> bool:
        """A token that does not fit is never passed to Lark, whose reductions would blur what was expected."""
        if token == "\n" and self.brackets:
            return True
        spellings = [token.type, _lexer().fixed[token]] if token.type == "NAME" and token in SOFT else [token.type]
        terminal = next(filter(self.accepts, spellings), None)
        if not terminal and not self.statement and self.accepts("_END"):
            # A closing brace ends its statement, with or without a newline.
            self.lark.feed_token(token.update("_END"))
            terminal = next(filter(self.accepts, spellings), None)
        if not terminal:
            return False
        self.lark.feed_token(token if terminal == token.type else token.update(terminal))
        if token.type != "UNIT":
            self.track_brackets(token)
        if token.type in ("_END", "LBRACE", "RBRACE"):
            self.statement = []
        else:
            self.statement.append(token)
        return True

    def track_brackets(self, token: Token) -> None:
        if token in ("(", "["):
            self.brackets.append(token)
        elif token in (")", "]"):
            self.brackets.pop()
        elif token == "{":
            self.braces.append(token)
        elif token == "}":
            self.braces.pop()

    def accepts(self, terminal: str) -> bool:
        """This follows the reductions that the terminal would cause, without making them."""
        state = self.lark.parser_state
        table, stack = state.parse_conf.states, state.state_stack
        depth, top = len(stack) - 1, [stack[-1]]
        while terminal in table[top[-1]]:
            action, rule = table[top[-1]][terminal]
            if action is Shift:
                return True
            if (below := len(rule.expansion) - len(top)) >= 0:
                depth -= below + 1
                top = [stack[depth]]
            else:
                del top[-below:]
            top.append(table[top[-1]][rule.origin.name][1])
            if terminal == "$END" and top[-1] == state.parse_conf.end_state:
                return True
        return False

    def report(self, token: Token) -> None:
        spellings = {name: text for text, name in _lexer().fixed.items()}
        terminals = [terminal.name for terminal in grammar().terminals]
        expected = {spellings.get(name, name) for name in terminals if self.accepts(name)}
        unclosed = next(reversed(self.brackets or self.braces), None)
        self.errors.append(complain(token, self.statement, expected, unclosed, self.builder.span))

    def recover(self) -> None:
        """Forget the faulty statement, and move to the start of the next."""
        state = self.lark.parser_state
        while state.value_stack and state.parse_conf.states[state.position].get("_END", (None,))[0] is not Shift:
            state.value_stack.pop()
            state.state_stack.pop()
        brackets, braces, first = len(self.brackets), 0, self.position
        for self.position in range(first, len(self.tokens) + 1):  # noqa: B020
            token = self.tokens[self.position] if self.position < len(self.tokens) else None
            if token is None or (not braces and self.resumes(token, brackets, self.position > first)):
                break
            brackets += (token in ("(", "[")) - (token in (")", "]"))
            braces = max(braces + (token == "{") - (token == "}"), 0)
        self.lark.feed_token(Token("_END", ""))
        self.statement, self.brackets = [], []

    def resumes(self, token: Token, open_brackets: int, has_moved: bool) -> bool:
        if token.type == "_END":
            return open_brackets <= 0
        if token == "}":
            return bool(self.braces)
        begins_line = self.tokens[self.position - 1].line != token.line
        return token in STARTING and begins_line and (has_moved or bool(self.statement))


def _check_nesting(tree: Tree[Token], builder: Builder) -> None:
    level = [tree]
    for _ in range(MAX_NESTING):
        level = [child for parent in level for child in parent.children if isinstance(child, Tree)]
    if level:
        span: Span = builder.span(level[0].meta)
        message = f"this is nested past the limit of {MAX_NESTING} levels"
        advice = "Name some of the inner expressions with `var` or `param`, or use `interp` for a long chain of cases."
        raise ModelError([Diagnostic("E0104", message, span, advice)])
