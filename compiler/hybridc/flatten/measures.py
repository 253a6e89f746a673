"""Functions of one path, in measures, and functions of all paths, in problems."""

from __future__ import annotations

from typing import Any, cast

import sympy

from hybridc.flatten import arithmetic, definitions, expressions, model, references, structural
from hybridc.flatten.context import CONSTANT, MEASURE, PATH, PROBLEM, Env, Slot
from hybridc.flatten.dimensions import NONE, SECONDS, combine
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import Value, Values, broadcast, demand_dim
from hybridc.syntax import nodes


def measure_value(slot: Slot, node: nodes.Node, env: Env) -> Value:
    if env.place is PROBLEM:
        return _summarize(slot, "mean", None, node, env)
    if env.place is not MEASURE:
        message = f"the measure {shown(node)} is known only when a path ends, so {env.place.description} cannot use it"
        raise fault("E0208", node, message, "For a running total, declare a state: `der(total) = e`.")
    return definitions.defined(slot, node)


def statistic(name: str, sources: list[nodes.Expression], node: nodes.Call, env: Env) -> Any:
    if env.place is not MEASURE:
        advice = f"Use it at the top of a measure: `measure m = {name}(...)`."
        if name in ("maximum", "minimum"):
            advice += f" To compare values, use `{name[:3]}`."
        raise fault("E0208", node, f"`{name}` cannot be used in {env.place.description}", advice)
    job, time = env.job, None
    if name == "value_at":
        moment = expressions.scalar(sources[1], env.at(CONSTANT))
        demand_dim(job.dimensions, moment, sources[1], SECONDS, "the time of `value_at`")
        time = arithmetic.expr(moment.term)

    def note(kind: str, term: arithmetic.Term) -> arithmetic.Term:
        key = (kind, arithmetic.expr(term), time)
        if key not in job.statistics:
            symbol = sympy.Symbol(f"<{kind} {len(job.statistics) + 1}>")
            job.statistics[key] = model.Statistic(symbol, kind, key[1], time, node.span)
        return job.statistics[key].symbol

    def one(values: list[Value]) -> Value:
        (value,) = values
        if name in ("ever", "always", "first_time"):
            test = expressions.truth(value, sources[0], env)
            if name == "always":
                return Value(1 - note("ever", arithmetic.apply("not", test)))
            return Value(note(name, test), SECONDS if name == "first_time" else NONE)
        if name == "integral":
            return Value(note(name, value.term), None if value.dim is None else combine([(value.dim, 1), (SECONDS, 1)]))
        return Value(note(name, value.term), value.dim, absolutes=value.absolutes)

    checks = None if name in ("final", "value_at") else job.assertions
    return broadcast(one, [expressions.evaluate(sources[0], env._replace(place=PATH, guard=None, checks=checks))], node)


def summary(name: str, sources: list[nodes.Expression], node: nodes.Call, env: Env) -> Values:
    if env.place is not PROBLEM:
        advice = "It is taken over paths. Over time, use `average` or `maximum`; over an array, `sum(x)/N` or `max(x)`."
        raise fault("E0208", node, f"`{name}` can be used only in a problem", advice)
    level = None
    if len(sources) == 2:
        value = expressions.scalar(sources[1], env.at(CONSTANT))
        demand_dim(env.job.dimensions, value, sources[1], NONE, f"the level of `{name}`")
        level = structural.require(value.term, sources[1], env.job, f"the level of `{name}`")
        if not 0 < level < 1:
            raise fault("E0213", sources[1], f"the level of `{name}` must lie between 0 and 1", "Write 95% as `0.95`.")

    def leaf(found: object, source: nodes.Node, env: Env) -> Value:
        if not isinstance(found, Slot) or found.kind != "measure":
            advice = "Declare it as a `measure` in the model, and give that name."
            raise fault("E0204", source, f"`{name}` takes a measure, and {shown(source)} is not one", advice)
        return _summarize(found, name, level, source, env)

    found = references.resolve(sources[0], env) if isinstance(sources[0], nodes.Reference) else None
    return references.read(found, sources[0], env, leaf)


def _summarize(slot: Slot, kind: str, level: float | None, node: nodes.Node, env: Env) -> Value:
    symbol = sympy.Symbol(f"<{kind}({slot.name}{'' if level is None else f', {level}'})>")
    env.job.summaries[symbol] = model.Summary(symbol, cast(Any, kind), slot.name, level)
    return definitions.defined(slot, node)._replace(term=symbol)
