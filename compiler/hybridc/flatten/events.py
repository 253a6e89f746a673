"""Events and transitions, and the choice of a mode."""

from __future__ import annotations

from hybridc.algebra import ONE
from hybridc.flatten import actions, arithmetic, expressions, members, model, references
from hybridc.flatten.context import CONDITION, JUMP, PERIOD, Env, Place
from hybridc.flatten.dimensions import SECONDS, combine
from hybridc.flatten.faults import fault
from hybridc.flatten.values import common_dim, demand_dim
from hybridc.syntax import nodes

_PER_SECOND = combine([(SECONDS, -1)])


def add_event(node: nodes.Event, env: Env) -> None:
    job = env.job
    env = env._replace(scope=_sources(node, env)) if node.sources else env
    checks: list[model.Assertion] = []
    jump = env.at(JUMP, checks)
    effects = actions.unroll(node.actions, jump)
    updates = [effect for effect in effects if isinstance(effect, tuple)]
    job.attempt(actions.check_set_once, updates, jump)
    emissions = tuple(effect for effect in effects if isinstance(effect, model.Emission))
    stops = arithmetic.apply("or", *(effect for effect in effects if not isinstance(effect, tuple | model.Emission)))
    event = model.Event(
        label=_label(node, env),
        trigger=_trigger(node.trigger, env),
        scope=env.scope,
        targets=choices(node.targets, jump),
        updates=tuple(update for update, _ in updates),
        emissions=emissions,
        stops=arithmetic.expr(stops),
        checks=tuple(dict.fromkeys(checks)),
        span=node.span,
    )
    job.events.append(event)


def _sources(node: nodes.Event, env: Env) -> model.Scope:
    assert env.instance
    blueprint = env.instance.blueprint
    targets = {blueprint.mode(choice.mode) for choice in node.targets}
    if node.sources[0].text == "*":
        sources = set(blueprint.modes.values()) - targets
    else:
        sources = {blueprint.mode(name) for name in node.sources}
    if not sources:
        raise fault(
            "E0205", node.sources[0], "`*` stands for no mode here", "It leaves out the targets. Name the modes."
        )
    scope = model.Scope(members.mode_set(env.job, env.instance, node), tuple(sorted(sources)))
    if env.scope and env.scope != scope:
        raise fault("E0205", node, "this transition leaves another mode than the one it is in", "Move it outside.")
    return scope


def _label(node: nodes.Event, env: Env) -> str:
    assert env.instance
    if node.sources:
        targets = " or ".join(choice.mode.text for choice in node.targets)
        label = f"{', '.join(name.text for name in node.sources)} -> {targets}"
    else:
        label = nodes.quote(node.trigger)
    if env.bindings:
        counters = (f"{name} = {expressions.single(value, node).term:.0f}" for name, value in env.bindings.items())
        label += f" ({', '.join(counters)})"
    return f"{env.instance.name}: {label}" if env.instance.name else label


def _trigger(node: nodes.Trigger, env: Env) -> model.When | model.AtRate | model.Timer | model.OnSignal:
    job = env.job

    def duration(source: nodes.Expression, place: Place) -> arithmetic.Term:
        value = expressions.scalar(source, env.at(place))
        demand_dim(job.dimensions, value, source, SECONDS, f"the time of `{node.kind}`")
        is_period = node.kind == "every" and source is node.value
        if type(value.term) is float and (value.term < 0 or (is_period and value.term == 0)):
            message = f"the time of `{node.kind}` is {'negative' if value.term else 'zero'}"
            raise fault("E0213", source, message, "Give a positive time.")
        return arithmetic.expr(value.term)

    if node.kind == "when":
        return model.When(arithmetic.expr(expressions.condition(node.value, env.at(CONDITION, job.assertions))))
    if node.kind == "rate":
        rate = expressions.scalar(node.value, env.at(CONDITION, job.assertions))
        demand_dim(job.dimensions, rate, node.value, _PER_SECOND, "an intensity")
        return model.AtRate(arithmetic.expr(rate.term))
    if node.kind == "after":
        return model.Timer(duration(node.value, JUMP), None)
    if node.kind == "every":
        period = duration(node.value, PERIOD)
        return model.Timer(duration(node.start, PERIOD) if node.start else period, period)
    assert isinstance(node.value, nodes.Reference)
    return model.OnSignal(actions.signal_index(references.resolve(node.value, env), node.value, job))


def choices(targets: tuple[nodes.Choice, ...], env: Env) -> tuple[model.Choice, ...]:
    assert env.instance
    modes = [env.instance.blueprint.mode(choice.mode) for choice in targets]
    sources = [choice.weight for choice in targets if choice.weight]
    if not sources:
        return tuple(model.Choice(mode, ONE) for mode in modes)
    weights = [expressions.scalar(source, env) for source in sources]
    common_dim(env.job.dimensions, weights, sources, targets[0])
    terms = [weight.term for weight in weights]
    if any(type(term) is float and term < 0 for term in terms) or all(term == 0.0 for term in terms):
        raise fault("E0213", targets[0], "these weights give no chances", "Give weights of 0 or more, and not all 0.")
    return tuple(model.Choice(mode, arithmetic.expr(term)) for mode, term in zip(modes, terms, strict=True))
