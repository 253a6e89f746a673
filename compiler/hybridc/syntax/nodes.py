"""The syntax tree. Nodes compare by identity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

from hybridc.diagnostics import Span

_Class = TypeVar("_Class")


@dataclass_transform(frozen_default=True, eq_default=False)
def _node(cls: type[_Class]) -> type[_Class]:
    return dataclass(frozen=True, eq=False)(cls)


@_node
class Node:
    span: Span


@_node
class Name(Node):
    text: str


@_node
class Number(Node):
    value: float
    unit: Name | None


@_node
class Text(Node):
    value: str


@_node
class Index(Node):
    indices: tuple[Expression, ...]


@_node
class Reference(Node):
    """`ev[3].soc`: a first name, then members and indices."""

    head: Name
    steps: tuple[Name | Index, ...]


@_node
class Named(Node):
    name: Name
    value: Expression


@_node
class Call(Node):
    function: Reference
    arguments: tuple[Expression, ...]
    named: tuple[Named, ...]


@_node
class Sum(Node):
    """A leading minus is a sum of one term."""

    terms: tuple[tuple[str, Expression], ...]


@_node
class Product(Node):
    factors: tuple[tuple[str, Expression], ...]


@_node
class Power(Node):
    base: Expression
    exponent: Expression


@_node
class Comparison(Node):
    operands: tuple[Expression, ...]
    relations: tuple[str, ...]


@_node
class Logic(Node):
    operator: str
    operands: tuple[Expression, ...]


@_node
class Conditional(Node):
    condition: Expression
    then: Expression
    otherwise: Expression


@_node
class ModeTest(Node):
    subject: Expression
    mode: Name


@_node
class ArrayLiteral(Node):
    items: tuple[Expression, ...]


@_node
class Range(Node):
    variable: Name
    first: Expression
    last: Expression


@_node
class Generator(Node):
    item: Expression
    ranges: tuple[Range, ...]
    condition: Expression | None
    is_array: bool = False
    """Whether it stands in square brackets."""


Expression = (
    Number
    | Text
    | Reference
    | Call
    | Sum
    | Product
    | Power
    | Comparison
    | Logic
    | Conditional
    | ModeTest
    | ArrayLiteral
    | Generator
)


@_node
class Declaration(Node):
    kind: str
    """Its keyword."""
    name: Name
    shape: tuple[Expression | Range, ...] = ()
    unit: Name | None = None
    value: Expression | None = None
    guess: Expression | None = None
    doc: str = ""
    of: Reference | None = None
    """The model of a part, or the connector of a port."""
    arguments: tuple[Named, ...] = ()


@_node
class Defaults(Node):
    options: tuple[Named, ...]


@_node
class Equation(Node):
    left: Expression
    right: Expression
    is_initial: bool


@_node
class Connect(Node):
    ports: tuple[Expression, ...]


@_node
class Assert(Node):
    condition: Expression
    message: str


@_node
class Mode(Node):
    name: Name
    body: tuple[Node, ...]


@_node
class Choice(Node):
    mode: Name
    weight: Expression | None


@_node
class Initial(Node):
    choices: tuple[Choice, ...]


@_node
class Loop(Node):
    range: Range
    body: tuple[Node, ...]


@_node
class Trigger(Node):
    kind: str
    """`when`, `rate`, `after`, `every` or `on`."""
    value: Expression
    start: Expression | None = None


@_node
class Event(Node):
    sources: tuple[Name, ...]
    targets: tuple[Choice, ...]
    trigger: Trigger
    actions: tuple[Node, ...]


@_node
class Assign(Node):
    target: Reference
    value: Expression


@_node
class Let(Node):
    name: Name
    value: Expression


@_node
class Emit(Node):
    signal: Reference


@_node
class Stop(Node):
    pass


@_node
class Branch(Node):
    condition: Expression
    then: tuple[Node, ...]
    otherwise: tuple[Node, ...]


@_node
class Decision(Node):
    kind: str
    target: Reference
    low: Expression
    high: Expression
    interval: Expression | None


@_node
class Objective(Node):
    maximize: bool
    value: Expression


@_node
class Requirement(Node):
    condition: Expression


@_node
class Import(Node):
    module: Reference
    names: tuple[Name, ...]
    """Empty where the whole module is imported."""
    alias: Name | None


@_node
class Function(Node):
    name: Name
    parameters: tuple[Name, ...]
    value: Expression
    doc: str


@_node
class Definition(Node):
    kind: str
    """`model`, `connector` or `problem`."""
    name: Name
    base: Reference | None
    """The model that it extends, or that a problem is for."""
    doc: str
    body: tuple[Node, ...]


def quote(node: Node) -> str:
    """The node as it was written, up to the end of its first line."""
    span = node.span
    return span.source_line[span.column - 1 : span.column - 1 + span.length].strip()


def dotted(reference: Reference) -> list[str]:
    return [reference.head.text, *(step.text for step in reference.steps if isinstance(step, Name))]
