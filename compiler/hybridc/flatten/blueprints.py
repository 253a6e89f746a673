"""What all instances of one model share: its statements, with those that it inherits, and its names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from hybridc.flatten.faults import Fault, duplicate, fault, listing, unknown
from hybridc.flatten.limits import MAX_LEVELS
from hybridc.flatten.modules import Module
from hybridc.syntax import nodes


class Declared(NamedTuple):
    node: nodes.Declaration
    module: Module
    mode: int | None = None


@dataclass(eq=False)
class Blueprint:
    name: str
    statements: list[tuple[nodes.Node, Module]] = field(default_factory=list)
    declared: dict[str, list[Declared]] = field(default_factory=dict)
    """Different modes may each declare the same name."""
    modes: dict[str, int] = field(default_factory=dict)
    mode_nodes: list[nodes.Mode] = field(default_factory=list)
    initial: tuple[nodes.Initial, Module] | None = None

    def mode(self, name: nodes.Name) -> int:
        if name.text not in self.modes:
            advice = f"Its modes are: {listing(self.modes)}. Declare one with `mode {name.text} {{ ... }}`."
            raise unknown("mode", name, self.modes, advice, f"`{self.name}`")
        return self.modes[name.text]


def draw_up(definition: nodes.Definition, module: Module, report: Callable[[Fault], None]) -> Blueprint:
    blueprint = Blueprint(definition.name.text)
    for ancestor, home in reversed(_lineage(definition, module)):
        for statement in ancestor.body:
            if _admit(statement, definition.kind, report):
                _enter(blueprint, statement, home, None, report)
                blueprint.statements.append((statement, home))
        initials = [statement for statement in ancestor.body if isinstance(statement, nodes.Initial)]
        for extra in initials[1:]:
            note = ("it is first named here", initials[0].span)
            report(fault("E0202", extra, "the first mode is named twice", "Keep one `initial`.", note))
        if initials:
            blueprint.initial = (initials[0], home)
    return blueprint


def _lineage(definition: nodes.Definition, module: Module) -> list[tuple[nodes.Definition, Module]]:
    lineage = [(definition, module)]
    while base := definition.base:
        definition, module = module.definition(base, "model")
        if (definition, module) in lineage:
            raise fault("E0211", base, f"`{definition.name.text}` extends itself", "Remove one `extends`.")
        if len(lineage) > MAX_LEVELS:
            raise fault("E0220", base, f"`extends` goes past the limit of {MAX_LEVELS} levels", "Merge some models.")
        lineage.append((definition, module))
    return lineage


def _enter(
    blueprint: Blueprint, node: nodes.Node, module: Module, mode: int | None, report: Callable[[Fault], None]
) -> None:
    if isinstance(node, nodes.Declaration):
        others = blueprint.declared.setdefault(node.name.text, [])
        if clash := next((other for other in others if mode is None or other.mode in (None, mode)), None):
            report(duplicate(node.name, clash.node.name))
        others.append(Declared(node, module, mode))
    elif isinstance(node, nodes.Mode):
        if node.name.text in blueprint.modes:
            report(duplicate(node.name, blueprint.mode_nodes[blueprint.modes[node.name.text]]))
        mode = blueprint.modes.setdefault(node.name.text, len(blueprint.mode_nodes))
        blueprint.mode_nodes.append(node)
        for statement in node.body:
            _enter(blueprint, statement, module, mode, report)


def _admit(node: nodes.Node, within: str, report: Callable[[Fault], None], in_mode: bool = False) -> bool:
    """Whether a statement, and all within it, stands where it may."""
    if objection := _objection(node, within, in_mode):
        report(fault("E0205", node, *objection))
    if objection or not isinstance(node, nodes.Mode | nodes.Loop):
        return not objection
    inner = "mode" if isinstance(node, nodes.Mode) else "loop"
    verdicts = [_admit(statement, inner, report, in_mode or inner == "mode") for statement in node.body]
    if not all(verdicts):
        raise Fault
    return True


def _objection(node: nodes.Node, within: str, in_mode: bool) -> tuple[str, str] | None:
    kind = node.kind if isinstance(node, nodes.Declaration) else type(node).__name__.lower()
    if isinstance(node, nodes.Text):
        return "this string documents nothing", "Put it first in the braces or last in a declaration, or use `#`."
    if within == "connector":
        if kind in ("var", "flow") and not getattr(node, "value", None):
            return None
        return "a connector holds only `var` and `flow`, with no values", "Move this into a model."
    if kind == "flow":
        return "a `flow` belongs in a connector", "Declare it with `var`."
    if kind == "connect" and in_mode:
        return "a connection cannot depend on the mode", "Connect a switch, whose modes are `v = 0` and `i = 0`."
    if within == "model" or kind in ("equation", "event", "assert", "loop", "connect"):
        return None
    if within == "loop":
        return f"`{kind}` cannot stand in a loop", "Move it out. Declare an array for many values: `var x[N]`."
    if kind in ("var", "state", "discrete"):
        return None
    return f"`{kind}` cannot stand in a mode", "Move it out of the mode. For modes within modes, use a part."
