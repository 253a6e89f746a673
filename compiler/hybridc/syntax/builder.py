"""Lark's tree to typed nodes. Each rule has a method of its name, which takes a span and the children."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

from lark import Token, Tree
from lark.tree import Meta

from hybridc.diagnostics import Diagnostic, Span
from hybridc.syntax import nodes
from hybridc.syntax.nodes import Expression, Node

Body = tuple[Node, ...]
Shape = tuple[Expression | nodes.Range, ...]
Arguments = tuple[Expression | nodes.Named, ...]
Choices = tuple[nodes.Choice, ...]


def _string(token: Token | None) -> str:
    return re.sub(r'\\(["\\])', r"\1", token[1:-1]) if token else ""


def _gather(_builder: object, _span: Span, *children: Any) -> tuple[Any, ...]:
    return children


class Builder:
    def __init__(self, file: str, lines: list[str]) -> None:
        self.file, self.lines = file, lines
        self.diagnostics: list[Diagnostic] = []

    def transform(self, tree: Tree[Token]) -> Any:
        children = [self.transform(child) if isinstance(child, Tree) else child for child in tree.children]
        return getattr(self, tree.data)(None if tree.meta.empty else self.span(tree.meta), *children)

    def span(self, place: Meta | Token) -> Span:
        assert place.line and place.column and place.end_column
        text = self.lines[place.line - 1]
        end = place.end_column if place.end_line == place.line else len(text.rstrip()) + 1
        return Span(self.file, place.line, place.column, end - place.column, text)

    def name(self, token: Token) -> nodes.Name:
        return nodes.Name(self.span(token), str(token))

    def reject(self, span: Span, message: str, advice: str) -> None:
        self.diagnostics.append(Diagnostic("E0105", message, span, advice))

    def positional(self, arguments: Arguments | None) -> tuple[Expression, ...]:
        for argument in arguments or ():
            if isinstance(argument, nodes.Named):
                self.reject(argument.span, "a value here takes no name", "Remove the name, or compare with `==`.")
        return tuple(argument for argument in arguments or () if not isinstance(argument, nodes.Named))

    shape = arguments = _gather

    def body(self, _: Span, *items: Node | Body) -> Body:
        return tuple(node for item in items for node in (item if isinstance(item, tuple) else (item,)))

    start = body

    def names(self, _: Span, *tokens: Token) -> tuple[nodes.Name, ...]:
        return tuple(map(self.name, tokens))

    sources = names

    def dotted(self, span: Span, head: Token, *rest: Token) -> Node:
        return nodes.Reference(span, self.name(head), self.names(span, *rest))

    def plain_import(self, span: Span, module: nodes.Reference, alias: Token | None) -> Node:
        return nodes.Import(span, module, (), self.name(alias) if alias else None)

    def from_import(self, span: Span, module: nodes.Reference, names: tuple[nodes.Name, ...]) -> Node:
        return nodes.Import(span, module, names, None)

    def function(
        self, span: Span, name: Token, parameters: tuple[nodes.Name, ...] | None, value: Expression, doc: Token | None
    ) -> Node:
        return nodes.Function(span, self.name(name), parameters or (), value, _string(doc))

    def definition(self, kind: str, name: Token, base: nodes.Reference | None, body: Body) -> Node:
        doc, body = _split_doc(body)
        return nodes.Definition(self.span(name), kind, self.name(name), base, doc, body)

    def connector(self, _: Span, name: Token, body: Body) -> Node:
        return self.definition("connector", name, None, body)

    def model(self, _: Span, name: Token, base: nodes.Reference | None, body: Body) -> Node:
        return self.definition("model", name, base, body)

    def problem(self, _: Span, name: Token, base: nodes.Reference, body: Body) -> Node:
        return self.definition("problem", name, base, body)

    def kind(self, _: Span, keyword: Token) -> str:
        return str(keyword)

    marker_kind = kind

    def declaration(
        self,
        span: Span,
        kind: str,
        name: Token,
        shape: Shape | None,
        unit: Token | None,
        value: Expression | None,
        guess: Expression | None,
        doc: Token | None,
    ) -> Node:
        if guess and kind not in ("var", "flow", "state"):
            self.reject(guess.span, f"a `{kind}` takes no guess", "Only a `var` is found by the solver.")
        if value is None and kind == "measure":
            self.reject(span, f"the measure `{name}` has no value", f"Give one: `measure {name} = final(x)`.")
        unit_name = self.name(unit) if unit else None
        return nodes.Declaration(span, kind, self.name(name), shape or (), unit_name, value, guess, _string(doc))

    def marker(self, span: Span, name: Token, shape: Shape | None) -> Node:
        return nodes.Declaration(span, "", self.name(name), shape or ())

    def markers(self, _: Span, kind: str, *rest: Any) -> Body:
        return tuple(dataclasses.replace(marker, kind=kind, doc=_string(rest[-1])) for marker in rest[:-1])

    def port(self, span: Span, name: Token, shape: Shape | None, of: nodes.Reference, doc: Token | None) -> Node:
        return nodes.Declaration(span, "port", self.name(name), shape or (), doc=_string(doc), of=of)

    def part(
        self,
        span: Span,
        name: Token,
        shape: Shape | None,
        of: nodes.Reference,
        arguments: Arguments | None,
        doc: Token | None,
    ) -> Node:
        for argument in arguments or ():
            if not isinstance(argument, nodes.Named):
                self.reject(argument.span, "this argument has no name", "Name what it sets: `Resistor(R = 10)`.")
        named = tuple(argument for argument in arguments or () if isinstance(argument, nodes.Named))
        return nodes.Declaration(span, "part", self.name(name), shape or (), doc=_string(doc), of=of, arguments=named)

    def range(self, span: Span, variable: Token, first: Expression, last: Expression) -> Node:
        return nodes.Range(span, self.name(variable), first, last)

    def defaults(self, span: Span, *options: nodes.Named) -> Node:
        return nodes.Defaults(span, options)

    def equation(self, span: Span, left: Expression, right: Expression) -> Node:
        return nodes.Equation(span, left, right, is_initial=False)

    def initially(self, span: Span, left: Expression, right: Expression) -> Node:
        return nodes.Equation(span, left, right, is_initial=True)

    def connect(self, span: Span, ports: Arguments) -> Node:
        return nodes.Connect(span, self.positional(ports))

    def assertion(self, span: Span, condition: Expression, message: Token | None) -> Node:
        return nodes.Assert(span, condition, _string(message) or f"`{nodes.quote(condition)}` does not hold")

    def mode(self, _: Span, name: Token, body: Body) -> Node:
        return nodes.Mode(self.span(name), self.name(name), _split_doc(body)[1])

    def initial(self, span: Span, choices: Choices) -> Node:
        return nodes.Initial(span, choices)

    def loop(self, span: Span, over: nodes.Range, body: Body) -> Node:
        return nodes.Loop(span, over, body)

    def event(
        self,
        span: Span,
        sources: tuple[nodes.Name, ...] | None,
        targets: Choices | None,
        trigger: nodes.Trigger,
        actions: Body | None,
    ) -> Node:
        if sources is None and actions is None:
            self.reject(span, "this event does nothing", "Add `{ actions }`, or make it a transition with `A -> B`.")
        return nodes.Event(span, sources or (), targets or (), trigger, actions or ())

    def target(self, span: Span, name: Token, *choices: nodes.Choice | None) -> Choices:
        given = tuple(filter(None, choices))
        if given and name != "choose":
            self.reject(self.span(name), f"unexpected `{name}`: expected `choose`", "Write `choose(1: A, 3: B)`.")
        return given or (nodes.Choice(span, self.name(name), None),)

    def choice(self, span: Span, weight: Expression, mode: Token) -> Node:
        return nodes.Choice(span, self.name(mode), weight)

    def when(self, span: Span, condition: Expression) -> Node:
        return nodes.Trigger(span, "when", condition)

    def at_rate(self, span: Span, rate: Expression) -> Node:
        return nodes.Trigger(span, "rate", rate)

    def after(self, span: Span, delay: Expression) -> Node:
        return nodes.Trigger(span, "after", delay)

    def every(self, span: Span, period: Expression, start: Expression | None) -> Node:
        return nodes.Trigger(span, "every", period, start)

    def on(self, span: Span, signal: Expression) -> Node:
        return nodes.Trigger(span, "on", signal)

    def let(self, span: Span, name: Token, value: Expression) -> Node:
        return nodes.Let(span, self.name(name), value)

    def branch(self, span: Span, condition: Expression, then: Body, otherwise: Body | Node | None) -> Node:
        return nodes.Branch(span, condition, then, self.body(span, otherwise or ()))

    def decision(
        self, span: Span, kind: Token, target: nodes.Reference, low: Expression, high: Expression, every: Any
    ) -> Node:
        if (kind == "control") != (every is not None):
            advice = "Write `vary p in 0..1` for a parameter, and `control u in 0..1 every 15[min]` for an input."
            self.reject(span, f"`{kind}` {'takes no' if every else 'needs an'} interval", advice)
        return nodes.Decision(span, str(kind), target, low, high, every)

    def objective(self, span: Span, direction: Token, value: Expression) -> Node:
        return nodes.Objective(span, direction == "maximize", value)

    assign, emit, stop, requirement = nodes.Assign, nodes.Emit, nodes.Stop, nodes.Requirement
    conditional, power = nodes.Conditional, nodes.Power

    def disjunction(self, span: Span, *operands: Expression) -> Node:
        return nodes.Logic(span, "or", operands)

    def conjunction(self, span: Span, *operands: Expression) -> Node:
        return nodes.Logic(span, "and", operands)

    def logical_not(self, span: Span, operand: Expression) -> Node:
        return nodes.Logic(span, "not", (operand,))

    def comparison(self, span: Span, *items: Any) -> Node:
        return nodes.Comparison(span, items[::2], tuple(map(str, items[1::2])))

    def mode_test(self, span: Span, subject: Expression, negated: Token | None, mode: Token) -> Node:
        test = nodes.ModeTest(span, subject, self.name(mode))
        return self.logical_not(span, test) if negated else test

    def sum(self, span: Span, *items: Any) -> Node:
        return nodes.Sum(span, _pairs(("+", *items)))

    def product(self, span: Span, *items: Any) -> Node:
        return nodes.Product(span, _pairs(("*", *items)))

    def signed(self, span: Span, sign: Token, operand: Expression) -> Node:
        if sign == "-" and isinstance(operand, nodes.Number):
            # The minus of `-5[degC]` belongs to the number.
            return nodes.Number(span, -operand.value, operand.unit)
        return nodes.Sum(span, _pairs((sign, operand)))

    def number(self, span: Span, digits: Token, unit: Token | None) -> Node:
        if math.isinf(value := float(digits)):
            self.reject(span, "this number is too large", "The limit is about 1e308.")
        return nodes.Number(span, value, self.name(unit) if unit else None)

    def text(self, span: Span, string: Token) -> Node:
        return nodes.Text(span, _string(string))

    doc = text

    def call(self, span: Span, function: nodes.Reference, arguments: Arguments | nodes.Generator | None) -> Node:
        given = (arguments,) if isinstance(arguments, nodes.Generator) else arguments or ()
        named = tuple(argument for argument in given if isinstance(argument, nodes.Named))
        return nodes.Call(span, function, tuple(item for item in given if not isinstance(item, nodes.Named)), named)

    def array(self, span: Span, items: Arguments | None) -> Node:
        return nodes.ArrayLiteral(span, self.positional(items))

    def comprehension(self, span: Span, generator: nodes.Generator) -> Node:
        return dataclasses.replace(generator, span=span, is_array=True)

    def generator(self, span: Span, item: Expression, *rest: Any) -> Node:
        return nodes.Generator(span, item, rest[:-1], rest[-1])

    def reference(self, span: Span, head: Token, *steps: nodes.Name | nodes.Index) -> Node:
        return nodes.Reference(span, self.name(head), steps)

    def member(self, _: Span, name: Token) -> Node:
        return self.name(name)

    def index(self, span: Span, *indices: Expression) -> Node:
        return nodes.Index(span, indices)

    def named(self, span: Span, name: Token, value: Expression) -> Node:
        return nodes.Named(span, self.name(name), value)


def _pairs(items: Sequence[Any]) -> tuple[tuple[str, Expression], ...]:
    return tuple(zip(map(str, items[::2]), items[1::2], strict=True))


def _split_doc(body: Body) -> tuple[str, Body]:
    """Several strings at the head of a body are the lines of one text."""
    lines = []
    for node in body:
        if not isinstance(node, nodes.Text):
            break
        lines.append(node.value)
    return " ".join(lines), body[len(lines) :]
