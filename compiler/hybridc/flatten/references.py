"""From a name such as `ev[3].soc` to what it stands for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from hybridc import algebra
from hybridc.flatten import arithmetic, definitions, expressions, measures, members, structural
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.blueprints import Declared
from hybridc.flatten.context import EQUATION, FUNCTION, MEASURE, PROBLEM, Env, Instance, Slot
from hybridc.flatten.dimensions import NONE, SECONDS
from hybridc.flatten.faults import Fault, fault, listing, shown, unknown
from hybridc.flatten.values import Bare, Value, Values, alike, broadcast, demand_dim, plain
from hybridc.syntax import nodes
from hybridc.syntax.words import BUILT_IN

_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}


@dataclass(frozen=True, slots=True)
class Pick:
    """The element of an array that an index chooses during the run."""

    index: Term
    options: list[Any]


def resolve(node: nodes.Reference, env: Env) -> Any:
    """A value, a slot, an instance or a pick, or an array of them."""
    found, steps = _head(node, env)
    is_gathered = False
    for step in steps:
        if isinstance(step, nodes.Index) and is_gathered:
            advice = "Give the array of parts an index too, as in `[room[i].T[2] for i in 1..N]`."
            raise fault("E0207", step, f"it is not clear which array of {shown(node)} this index belongs to", advice)
        if isinstance(step, nodes.Name):
            is_gathered = is_gathered or type(found) is list
            found = _member_of(found, step, env)
        else:
            for index in step.indices:
                found = _element_of(found, _index(index, env), index, node, env)
    return found


def _head(node: nodes.Reference, env: Env) -> tuple[Any, tuple[nodes.Name | nodes.Index, ...]]:
    name, instance = node.head.text, env.instance
    if name in env.bindings:
        return env.bindings[name], node.steps
    if instance and name in instance.blueprint.declared:
        return _declared(instance, node.head, env), node.steps
    if name in BUILT_IN:
        return _built_in(node.head, env), node.steps
    module, (first, *steps) = env.module.qualified(node)
    assert isinstance(first, nodes.Name)
    declaration, home = module.names.get(("parameter", first.text), (None, module))
    if isinstance(declaration, nodes.Declaration):
        return members.member(env.job, None, Declared(declaration, home)).content, tuple(steps)
    if module is not env.module:
        raise unknown("parameter", first, module.known("parameter"), f"Look in {module.file}.", f"`{module.name}`")
    raise _unknown_name(first, env)


def _unknown_name(name: nodes.Name, env: Env) -> Fault:
    declared = env.instance.blueprint.declared if env.instance else {}
    if env.instance and name.text in env.instance.blueprint.modes:
        return fault("E0204", name, f"`{name.text}` is a mode, and has no value", f"Test it: `self is {name.text}`.")
    advice = f"Declare it, as in `param {name.text} = 1` or `var {name.text}`."
    if env.place is FUNCTION:
        advice = "A function sees only its arguments and the parameters of its file. Pass the value as an argument."
    elif any(("parameter", name.text) in library.names for library in env.module.imported.values()):
        advice = env.module.advise_import("parameter", name.text)
    elif name.text in ("time", "π"):
        advice = f"Did you mean `{'t' if name.text == 'time' else 'pi'}`?"
    elif name.text[0] == "d" and name.text[1:] in declared:
        return unknown("name", name, (), f"Did you mean `d({name.text[1:]})`?")
    known = [*env.bindings, *declared, *env.module.known("parameter"), *_CONSTANTS, "elapsed"]
    return unknown("name", name, known, advice)


def _built_in(name: nodes.Name, env: Env) -> Value | Instance:
    if name.text in _CONSTANTS:
        return plain(_CONSTANTS[name.text])
    if name.text == "self" and env.instance:
        return env.instance
    if name.text == "dt" and env.place is not EQUATION:
        raise fault("E0208", name, f"`dt` cannot be used in {env.place.description}", "Use it in an equation.")
    require_variables(name, env)
    assert env.instance
    if name.text == "elapsed":
        entered = env.job.mode_sets[members.mode_set(env.job, env.instance, name)].entered
        return Value(algebra.TIME - entered, SECONDS)
    return Value(algebra.TIME if name.text == "t" else algebra.DT, SECONDS)


def require_variables(node: nodes.Node, env: Env) -> None:
    if env.place.variables:
        return
    advice = {
        MEASURE: "Say which value is meant, with `final`, `integral`, `average`, `maximum`, `ever` or the like.",
        PROBLEM: "Declare a `measure` of it in the model, and use that.",
        FUNCTION: "Pass it as an argument.",
    }.get(env.place, "Use only numbers and parameters here. A value that changes is declared with `var`.")
    raise fault("E0208", node, f"{shown(node)} can change, so it cannot be used in {env.place.description}", advice)


def _declared(instance: Instance, name: nodes.Name, env: Env) -> Any:
    candidates = instance.blueprint.declared[name.text]
    for declared in candidates:
        if declared.mode is None or (instance is env.instance and env.scope and env.scope.modes == (declared.mode,)):
            return members.member(env.job, instance, declared).content
    mode = instance.blueprint.mode_nodes[candidates[0].mode or 0].name.text
    advice = "Use it only in that mode and in transitions that leave only that mode, or declare it outside the mode."
    note = ("it is declared here", candidates[0].node.name.span)
    raise fault("E0212", name, f"`{name.text}` exists only in the mode `{mode}`", advice, note)


def _member_of(owner: Any, name: nodes.Name, env: Env) -> Any:
    if isinstance(owner, Instance):
        declared = owner.blueprint.declared
        if name.text not in declared:
            where = f"`{owner.name or 'self'}` (a `{owner.blueprint.name}`)"
            raise unknown("member", name, declared, f"Its members are: {listing(declared)}.", where)
        return _declared(owner, name, env)
    if isinstance(owner, Pick):
        return Pick(owner.index, _member_of(owner.options, name, env))
    if type(owner) is list:
        return [_member_of(item, name, env) for item in owner]
    raise fault("E0204", name, f"`.{name.text}` follows something that has no members", "Only parts and ports do.")


def _index(node: nodes.Expression, env: Env) -> Term:
    value = expressions.scalar(node, env)
    demand_dim(env.job.dimensions, value, node, NONE, "an index")
    if type(value.term) is not float and structural.fix(value.term, env.job) is None:
        return value.term
    return structural.whole(structural.require(value.term, node, env.job, "an index"), node, "an index")


def _element_of(array: Any, index: Term, node: nodes.Expression, whole: nodes.Reference, env: Env) -> Any:
    if isinstance(array, Pick):
        first, *others = array.options
        unchecked = env._replace(checks=None)
        rest = [_element_of(option, index, node, whole, unchecked) for option in others]
        return Pick(array.index, [_element_of(first, index, node, whole, env), *rest])
    if type(array) is not list:
        advice = "Remove the index, or declare a shape. A unit in brackets follows only a number: `x*1[kW]`."
        raise fault("E0207", node, f"{shown(whole)} has an index where there is no array", advice)
    if type(index) is int and 1 <= index <= len(array):
        return array[index - 1]
    if type(index) is int or not array:
        message = f"the index {index if type(index) is int else shown(node)} is out of range in {shown(whole)}"
        advice = f"Indices start at 1, and here end at {len(array)}." if array else "The array is empty."
        raise fault("E0203", node, message, advice)
    apply = arithmetic.apply
    bounds = apply("le", 1.0, index), apply("le", index, float(len(array))), apply("eq", apply("floor", index), index)
    message = f"the index {shown(node)} in {shown(whole)} is not a whole number in the range 1 to {len(array)}"
    env.check(apply("and", *bounds), message, node.span)
    return Pick(index, array)


def read(found: Any, node: nodes.Node, env: Env, leaf: Callable[[Any, nodes.Node, Env], Value]) -> Values:
    """The values of what `resolve` found."""
    if type(found) is list:
        return [read(item, node, env, leaf) for item in found]
    if not isinstance(found, Pick):
        return leaf(found, node, env)

    def select(options: list[Value]) -> Value:
        term = arithmetic.apply("select", found.index, *(option.term for option in options))
        return alike(env.job.dimensions, term, options, [node] * len(options), node)

    selected: Values = broadcast(select, [read(option, node, env, leaf) for option in found.options], node)
    return selected


def alternatives(found: Any, env: Env) -> Iterator[tuple[Any, Env]]:
    """Each thing that a reference may stand for, under the condition that it does."""
    if isinstance(found, Pick):
        for position, option in enumerate(found.options, 1):
            yield from alternatives(option, env.under(arithmetic.apply("eq", found.index, float(position))))
    else:
        yield found, env


def value_of(found: Value | Slot | Instance, node: nodes.Node, env: Env) -> Value:
    if isinstance(found, Value):
        return found
    if isinstance(found, Instance):
        message = f"{shown(node)} is a {'port' if found.is_port else 'model'}, and has no value"
        raise fault("E0204", node, message, f"Name one of its members: {listing(found.blueprint.declared)}.")
    if found.kind == "param":
        return definitions.defined(found, node)
    if found.kind == "measure":
        return measures.measure_value(found, node, env)
    if found.kind == "signal":
        raise fault("E0204", node, f"{shown(node)} is a signal, and has no value", "Use it with `on` or `emit`.")
    if found.kind == "noise":
        advice = f"Write `d({nodes.quote(node)})` in an equation. For its value, add a state x with `d(x) = d(W)`."
        raise fault("E0208", node, f"the noise {shown(node)} can stand only alone inside `d(...)`", advice)
    require_variables(node, env)
    return found.value


def mode_test(node: nodes.ModeTest, env: Env) -> Values:
    def test(found: Any, subject: nodes.Node, env: Env) -> Value:
        if not isinstance(found, Instance):
            advice = "`is` tests the mode of a part or of `self`. Compare values with `==`."
            raise fault("E0204", subject, f"{shown(subject)} has no modes", advice)
        position = found.blueprint.mode(node.mode)
        require_variables(node, env)
        symbol = env.job.mode_sets[members.mode_set(env.job, found, node)].symbol
        return Value(algebra.in_modes(symbol, (position,)), NONE, Bare.NO)

    subject = resolve(node.subject, env) if isinstance(node.subject, nodes.Reference) else None
    return read(subject, node.subject, env, test)
