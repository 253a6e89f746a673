"""The actions of one event, unrolled into updates and emissions that each have a condition."""

from __future__ import annotations

import itertools
from typing import Any

from hybridc.flatten import arithmetic, draws, expressions, model, references, structural
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.context import Env, Guard, Job, Slot
from hybridc.flatten.faults import Fault, fault, shown
from hybridc.flatten.values import Value, alike, broadcast, elements, shape_of
from hybridc.syntax import nodes

_MAX_PAIRED = 30
"""Past this many updates of one variable, the run checks them even if they exclude each other."""

Effect = tuple[model.Update, Guard | None] | model.Emission | Term
"""A term is the condition of a `stop`."""


def signal_index(found: object, node: nodes.Node, job: Job) -> int:
    if not isinstance(found, Slot) or found.kind != "signal":
        advice = "Name one signal, declared with `signal`. To react to a condition, use `when`."
        raise fault("E0204", node, f"{shown(node)} is not a signal", advice)
    return job.signals.setdefault(found, len(job.signals))


def unroll(actions: tuple[nodes.Node, ...], env: Env) -> list[Effect]:
    effects: list[Effect] = []
    for action in actions:
        if isinstance(action, nodes.Let):
            env = env.binding(action.name.text, expressions.evaluate(action.value, env))
            continue
        try:
            effects += _effects(action, env)
        except Fault as error:
            # A branch around this action may yet turn out never to be taken.
            if env.guard and error.has("E0203", "E0221"):
                raise
            env.job.report(error)
    return effects


def _effects(action: nodes.Node, env: Env) -> list[Effect]:
    if isinstance(action, nodes.Assign):
        targets = references.resolve(action.target, env)
        return _assign(targets, _values_for(targets, action, env), action, env)
    if isinstance(action, nodes.Emit):
        return _emit(references.resolve(action.signal, env), action, env)
    if isinstance(action, nodes.Loop):
        return [effect for inner in structural.iterate(action.range, env) for effect in unroll(action.body, inner)]
    if isinstance(action, nodes.Branch):
        bodies = {True: action.then, False: action.otherwise}
        test = expressions.condition(action.condition, env)
        taken = expressions.branches(test, env, lambda holds, inner: unroll(bodies[holds], inner))
        return [effect for effects in taken.values() for effect in effects]
    return [env.taken()]


def _emit(found: Any, action: nodes.Emit, env: Env) -> list[Effect]:
    if isinstance(found, list):
        return [effect for item in found for effect in _emit(item, action, env)]
    if isinstance(found, references.Pick):
        return [effect for item, inner in references.alternatives(found, env) for effect in _emit(item, action, inner)]
    return [model.Emission(signal_index(found, action.signal, env.job), arithmetic.expr(env.taken()))]


def _values_for(targets: Any, action: nodes.Assign, env: Env) -> Any:
    drawn = len(env.job.draws)
    values = expressions.evaluate(action.value, env)
    while isinstance(targets, references.Pick):
        targets = targets.options[0]
    if isinstance(values, list) and not shape_of(targets):
        expressions.single(values, action.value)
    return draws.fill(targets, values, action.value, env) if drawn < len(env.job.draws) else values


def _assign(targets: Any, values: Any, action: nodes.Assign, env: Env) -> list[Effect]:
    if isinstance(targets, references.Pick):
        options = references.alternatives(targets, env)
        return [effect for target, inner in options for effect in _assign(target, values, action, inner)]
    if isinstance(targets, list):
        pairs: list[tuple[Any, Value]] = list(elements(broadcast(tuple, [targets, values], action)))
        return [effect for target, value in pairs for effect in _assign(target, value, action, env)]
    if not isinstance(targets, Slot) or targets.kind not in ("state", "discrete", "var", "flow"):
        advice = "Only a `state` or a `discrete` can be set. Declare it as one of those."
        raise fault("E0204", action.target, f"{shown(action.target)} cannot be set by an action", advice)
    expressions.count_step(env.job, action)
    alike(env.job.dimensions, 0.0, [targets.value, values], [action.target, action.value], action)
    update = model.Update(targets.symbol, arithmetic.expr(values.term), arithmetic.expr(env.taken()), action.span)
    return [(update, env.guard)]


def check_set_once(updates: list[tuple[model.Update, Guard | None]], env: Env) -> None:
    by_target: dict[object, list[tuple[model.Update, Guard | None]]] = {}
    for entry in updates:
        by_target.setdefault(entry[0].target, []).append(entry)
    for target, entries in by_target.items():
        message = f"`{target}` is set twice in one jump"
        certain = [update for update, guard in entries if not guard]
        if len(certain) > 1:
            advice = "Every action reads the values from before the jump, so combine the two into one."
            raise fault("E0217", nodes.Node(certain[1].span), message, advice, ("it is set here too", certain[0].span))
        pairs = itertools.combinations([guard for _, guard in entries], 2)
        if len(entries) > _MAX_PAIRED or not all(_exclude(*pair) for pair in pairs):
            count = arithmetic.add([arithmetic.settle(update.condition) for update, _ in entries])
            env.check(arithmetic.apply("le", count, 1.0), message, entries[-1][0].span)


def _exclude(one: Guard | None, other: Guard | None) -> bool:
    opposites = set()
    while one:
        opposites.add((one.condition, not one.holds))
        one = one.outer
    while other and (other.condition, other.holds) not in opposites:
        other = other.outer
    return other is not None
