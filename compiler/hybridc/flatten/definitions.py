"""The values that declarations are given, by themselves or by the arguments of a part."""

from __future__ import annotations

from typing import Any

from hybridc.flatten import arithmetic, expressions, members
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.context import EQUATION, INPUT, MEASURE, PARAMETER, Env, Member, Place, Slot
from hybridc.flatten.dimensions import NONE, Side
from hybridc.flatten.faults import Fault, fault, shown
from hybridc.flatten.values import Bare, Value, alike, describe_shape, shape_of
from hybridc.syntax import nodes


def argument(member: Member) -> nodes.Expression | None:
    instance = member.env.instance
    if instance and instance.declaration and member.node.kind in ("param", "input"):
        for named in instance.declaration.arguments:
            if named.name.text == member.node.name.text:
                return named.value
    return None


def source(member: Member) -> nodes.Expression | None:
    return argument(member) or member.node.value


def given(slot: Slot, node: nodes.Expression, place: Place) -> Value:
    """One element's share of its declaration's value, guess or argument."""
    member = slot.member
    job, instance = member.env.job, member.env.instance
    values: Any = member.given.get(node)
    if values is None:
        is_own = node is member.node.value or node is member.node.guess
        env = members.element_env(member, slot.index) if is_own else instance and instance.outer
        assert isinstance(env, Env)
        is_indexed = is_own and bool(env.bindings)
        if is_own and not is_indexed:
            env = member.env
        checks = job.assertions if place in (PARAMETER, EQUATION, INPUT) else None
        env = env._replace(place=place, checks=checks, feeding=slot if place is INPUT else None)
        fresh = len(job.draws), len(job.series)
        values = expressions.evaluate(node, env)
        _check_shape(member, values, node, is_indexed)
        # A random value is drawn anew for each element that it fills.
        if slot.index and not is_indexed and (type(values) is list or fresh == (len(job.draws), len(job.series))):
            member.given[node] = values
    if type(values) is list:
        for at in slot.index:
            values = values[at - 1]
    assert isinstance(values, Value)
    return values


def _check_shape(member: Member, values: object, node: nodes.Expression, is_indexed: bool) -> None:
    shape, wanted = shape_of(values), () if is_indexed else member.shape
    if shape and shape != wanted[: wanted.index(0) + 1 if 0 in wanted else None]:
        name = member.node.name.text
        message = f"`{name}` takes {describe_shape(wanted)}, but {shown(node)} is {describe_shape(shape)}"
        advice = f"Pick one element with an index, or declare the shape: `{name}[{', '.join(map(str, shape))}]`."
        raise fault("E0207", node, message, "Give one value for each element, or one for all." if wanted else advice)


def converted(slot: Slot, value: Value, node: nodes.Node, *, takes_unit: bool = True) -> Term:
    """A value for a slot, in SI."""
    member = slot.member
    unit, dimensions = member.unit, member.env.job.dimensions
    if takes_unit and unit and value.bare >= (Bare.RATIO if unit.dimension else Bare.YES):
        if value.dim:
            dimensions.demand(Side(NONE, f"a value in `{unit.text}` must be"), Side(value.dim, node), member.node)
        if unit.scale == 1 and not unit.offset:
            return value.term
        return arithmetic.add([arithmetic.multiply([value.term, unit.scale]), unit.offset])
    alike(dimensions, value.term, [slot.value, value], [member.node.name, node], member.node)
    return value.term


def defined(slot: Slot, user: nodes.Node) -> Value:
    """A parameter or a measure. It is worked out on first use, and so after all that it depends on."""
    if slot.progress == "new":
        slot.progress = "open"
        try:
            if slot.kind == "param":
                _define_parameter(slot)
            else:
                _define_measure(slot)
        except Fault as error:
            # The fault is the declaration's, whatever branch its first user stands in.
            slot.progress = "broken"
            slot.member.env.job.report(error)
        else:
            slot.progress = "done"
    if slot.progress == "open":
        note = (f"`{slot.name}` is declared here", slot.member.node.name.span)
        advice = "Break the cycle. To solve for a value, declare it with `var`."
        raise fault("E0211", user, f"the value of `{slot.name}` depends on itself", advice, note)
    if slot.progress == "broken":
        raise Fault
    return slot.value


def _define_parameter(slot: Slot) -> None:
    member, node = slot.member, source(slot.member)
    job, unit, bare = member.env.job, member.unit, Bare.YES
    if node:
        value = given(slot, node, PARAMETER)
        if not unit and value.dim is not None:
            slot.value = slot.value._replace(dim=value.dim, absolutes=value.absolutes)
        slot.definition = converted(slot, value, node)
        bare = value.bare or (Bare.RATIO if value.dim == NONE else Bare.NO)
    elif (part := member.env.instance and member.env.instance.declaration) and slot.name not in job.request.settings:
        note = ("it is declared here, with no value", member.node.span)
        advice = f"Add the argument `{member.node.name.text} = ...`."
        raise fault("E0209", part, f"nothing gives the parameter `{slot.name}`", advice, note)
    if not unit or unit.text == "1":
        slot.value = slot.value._replace(bare=bare)
    job.parameters.append(slot)


def _define_measure(slot: Slot) -> None:
    node = slot.member.node.value
    assert node
    value = given(slot, node, MEASURE)
    slot.definition = converted(slot, value, node, takes_unit=False)
    slot.value = slot.value._replace(term=value.term) if slot.member.unit else value._replace(bare=Bare.NO)
