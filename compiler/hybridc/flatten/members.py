"""Declarations become slots and instances when they are first needed, so their order never matters."""

from __future__ import annotations

import math
from typing import Any

import sympy

from hybridc.algebra import ONE
from hybridc.flatten import model, structural
from hybridc.flatten.blueprints import Declared
from hybridc.flatten.context import Env, Instance, Job, Member, Slot
from hybridc.flatten.dimensions import SECONDS, combine, dim_of, unknown_dim
from hybridc.flatten.faults import Fault, PastLimit, duplicate, fault, listing, unknown
from hybridc.flatten.limits import MAX_ARRAY, MAX_LEVELS, MAX_PARTS, MAX_SCALARS
from hybridc.flatten.modules import Module
from hybridc.flatten.values import Value, plain
from hybridc.syntax import nodes

_MAX_DIMENSIONS = 8


def member(job: Job, instance: Instance | None, declared: Declared) -> Member:
    """A declaration of an instance, or a parameter of a file."""
    node = declared.node
    members = instance.members if instance else job.file_members
    if node not in members:
        members[node] = None
        name = _member_name(instance, declared) if instance else _file_parameter_name(job, node, declared.module)
        scope = None
        if instance and declared.mode is not None:
            scope = model.Scope(mode_set(job, instance, node), (declared.mode,))
        env = Env(job, declared.module, instance, scope=scope, repeats=instance.repeats if instance else 1)
        created = Member(node, name, env, None)
        created.is_broken = not job.attempt(_fill, created)
        members[node] = created
    found = members[node]
    if found is None:
        message = f"the shape of `{node.name.text}` depends on itself"
        raise fault("E0211", node.name, message, "Give the shape by a separate parameter.")
    if found.is_broken:
        raise Fault
    return found


def _member_name(instance: Instance, declared: Declared) -> str:
    name, blueprint = declared.node.name.text, instance.blueprint
    if declared.mode is not None and len(blueprint.declared[name]) > 1:
        mode = blueprint.mode_nodes[declared.mode].name.text
        name = f"{name}@{mode}" if mode in blueprint.declared else f"{mode}.{name}"
    return instance.qualify(name)


def _file_parameter_name(job: Job, node: nodes.Declaration, module: Module) -> str:
    name, own = node.name.text, job.root.blueprint.declared
    if module is job.main and name not in own:
        return name
    name = f"{module.name}.{name}"
    taken = {other.name for other in job.file_members.values() if other}
    while name in taken or name.partition(".")[0] in own:
        name = f"_{name}"
    return name


def _fill(member: Member) -> None:
    node, job = member.node, member.env.job
    member.unit = job.read_unit(node.unit) if node.unit else None
    member.shape = tuple([_extent(extent, member.env) for extent in node.shape])
    count = math.prod(max(extent, 1) for extent in member.shape)
    if count > MAX_ARRAY or len(member.shape) > _MAX_DIMENSIONS:
        message = f"`{member.name}` is past the limit of {MAX_ARRAY:,} elements in {_MAX_DIMENSIONS} dimensions"
        raise PastLimit(node.span, message, "Use a smaller array. Long data belongs in a `table`.")
    job.scalars += count
    job.parts += count * (node.kind == "part")
    for total, limit, what in ((job.scalars, MAX_SCALARS, "variables and parameters"), (job.parts, MAX_PARTS, "parts")):
        # The other elements of the arrays around this one are taken to be as large.
        if max(total, count * member.env.repeats * (limit == MAX_SCALARS or node.kind == "part")) > limit:
            raise PastLimit(node.span, f"the model is past the limit of {limit:,} {what}", "Use smaller arrays.")
    member.content = _array(member, ())


def _extent(extent: nodes.Expression | nodes.Range, env: Env) -> int:
    if isinstance(extent, nodes.Range):
        if structural.whole_number(extent.first, env, "the start of a range") != 1:
            raise fault("E0206", extent.first, "the indices of an array start at 1", "Write the range as `1..N`.")
        extent = extent.last
    length = structural.whole_number(extent, env, "the length of an array")
    if length < 0:
        raise fault("E0206", extent, f"an array cannot have {length} elements", "Give a length of 0 or more.")
    return length


def _array(member: Member, index: tuple[int, ...]) -> Any:
    if len(index) < len(member.shape):
        return [_array(member, (*index, at + 1)) for at in range(member.shape[len(index)])]
    name = f"{member.name}[{','.join(map(str, index))}]" if index else member.name
    return _instance(member, name, index) if member.node.of else new_slot(member, member.node.kind, name, index)


def new_slot(member: Member, kind: str, name: str, index: tuple[int, ...]) -> Slot:
    symbol, unit = sympy.Symbol(name), member.unit
    if kind == "noise":
        value = Value(symbol, combine([(SECONDS, 0.5)]))
    elif unit:
        value = Value(symbol, dim_of(unit), absolutes=1.0 if unit.offset else None)
    else:
        value = Value(symbol, unknown_dim(name))
    slot = member.env.job.slots[symbol] = Slot(member, kind, name, index, symbol, value)
    return slot


def element_env(member: Member, index: tuple[int, ...]) -> Env:
    """With the variables of `x[i in 1..N]` bound."""
    env = member.env
    if index:
        env = env._replace(repeats=env.repeats * math.prod(member.shape))
    for extent, at in zip(member.node.shape, index, strict=True):
        if isinstance(extent, nodes.Range):
            env = env.binding(extent.variable.text, plain(float(at)))
    return env


def _instance(member: Member, name: str, index: tuple[int, ...]) -> Instance:
    node, env = member.node, element_env(member, index)
    assert node.of and env.instance
    blueprint = env.job.blueprint(*env.module.definition(node.of, "model" if node.kind == "part" else "connector"))
    instance = Instance(name, blueprint, node, env, env.instance.level + 1, env.repeats)
    if instance.level > MAX_LEVELS and node.kind == "part":
        _refuse_depth(instance, node)
    if max(index, default=1) == 1:
        _check_arguments(instance, node, env.job)
    return instance


def _refuse_depth(instance: Instance, node: nodes.Declaration) -> None:
    message = f"parts are nested past the limit of {MAX_LEVELS} levels"
    outer = instance.parent
    while outer and outer.blueprint is not instance.blueprint:
        outer = outer.parent
    if outer:
        message = f"`{instance.blueprint.name}` contains itself, so {message}"
    raise PastLimit(node.span, message, "Remove this part, or use an array of parts in place of nesting.")


def _check_arguments(instance: Instance, node: nodes.Declaration, job: Job) -> None:
    blueprint, seen = instance.blueprint, dict[str, nodes.Name]()
    for argument in node.arguments:
        name = argument.name
        if seen.setdefault(name.text, name) is not name:
            job.report(duplicate(name, seen[name.text], "given"))
        declared = blueprint.declared.get(name.text)
        if declared and declared[0].node.kind in ("param", "input"):
            continue
        settable = [text for text, found in blueprint.declared.items() if found[0].node.kind in ("param", "input")]
        advice = f"Its parameters and inputs are: {listing(settable)}."
        if declared:
            message = f"`{name.text}` is a `{declared[0].node.kind}` of `{blueprint.name}`, so no argument can set it"
            raise fault("E0204", name, message, advice)
        raise unknown("parameter or input", name, settable, advice, f"`{blueprint.name}`")


def mode_set(job: Job, instance: Instance, user: nodes.Node) -> int:
    """The position of an instance's set of modes. It starts in its first mode until `initial` says otherwise."""
    if instance.mode_set is None:
        instance.mode_set = len(job.mode_sets)
        name, blueprint = instance.qualify("mode"), instance.blueprint
        span = (blueprint.mode_nodes[0] if blueprint.modes else user).span
        symbols = sympy.Symbol(name), sympy.Symbol(f"<{name} entered>")
        job.mode_sets.append(model.ModeSet(*symbols, tuple(blueprint.modes), (model.Choice(0, ONE),), span))
    return instance.mode_set
