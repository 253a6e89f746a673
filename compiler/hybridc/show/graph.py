"""The graph of each part's modes and transitions."""

from typing import Literal

from hybridc.diagnostics import HybridError
from hybridc.flatten.model import AtRate, Event, FlatModel
from hybridc.show.likeness import distinct_parts
from hybridc.show.notation import Notation
from hybridc.show.svg import Automaton, Transition, as_svg
from hybridc.structure.conditions import Modes
from hybridc.syntax.recursion import deep_recursion

_LONGEST_LABEL = 110


def mode_graph(flat: FlatModel, form: Literal["dot", "svg"]) -> str:
    modes, notation = Modes(flat.mode_sets), Notation(flat)
    if not modes.every:
        raise HybridError(f"`{flat.name}` has no modes, so there is no mode graph to draw")
    events: dict[int, list[Event]] = {key: [] for key in modes.every}
    for event in flat.events:
        if event.scope and event.targets:
            events[event.scope.mode_set].append(event)

    def automaton(key: int) -> Automaton:
        transitions = tuple(each for event in events[key] for each in _transitions(event, notation))
        return Automaton(flat.mode_sets[key].modes, modes.initial[key], transitions)

    with deep_recursion():
        parts = distinct_parts([(key, modes.owner(key)) for key in modes.every], notation, automaton)
    titled = [(title or flat.name, each) for title, each in parts]
    return as_svg(titled) if form == "svg" else _as_dot(flat.name, titled)


def _transitions(event: Event, notation: Notation) -> list[Transition]:
    trigger = notation.trigger(event)
    if len(trigger) > _LONGEST_LABEL:
        trigger = trigger[: _LONGEST_LABEL - 1] + "…"
    transitions = []
    for target in event.targets:
        label = f"{trigger}, weight {notation(target.weight)}" if len(event.targets) > 1 else trigger
        for source in event.scope.modes if event.scope else ():
            transitions.append(Transition(source, target.mode, label, isinstance(event.trigger, AtRate)))
    return transitions


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _as_dot(name: str, parts: list[tuple[str, Automaton]]) -> str:
    lines = [f"digraph {_quoted(name)} {{", "  node [shape=box, style=rounded]"]
    for part, (title, automaton) in enumerate(parts):
        lines += [f"  subgraph cluster_{part} {{", f"    label={_quoted(title)}"]
        for mode, text in enumerate(automaton.modes):
            lines.append(f"    m{part}_{mode} [label={_quoted(text)}{', penwidth=2.5' * (mode in automaton.initial)}]")
        for each in automaton.transitions:
            style = ", style=dashed" * each.is_random
            lines.append(f"    m{part}_{each.source} -> m{part}_{each.target} [label={_quoted(each.label)}{style}]")
        lines.append("  }")
    return "\n".join([*lines, "}"]) + "\n"
