"""Calls: of the user's functions, of `der` and `d`, and of the other built-in functions by kind."""

from __future__ import annotations

from typing import Any

import sympy

from hybridc.flatten import arithmetic, draws, expressions, functions, inputs, measures, model, references
from hybridc.flatten.context import EQUATION, FUNCTION, INPUT, START, Env, Slot
from hybridc.flatten.dimensions import SECONDS, combine
from hybridc.flatten.faults import PastLimit, duplicate, fault, shown, unknown
from hybridc.flatten.limits import MAX_CALLS, MAX_RECURSION
from hybridc.flatten.modules import Module
from hybridc.flatten.values import Value, Values, broadcast
from hybridc.quantities import Unit
from hybridc.syntax import nodes, words

_OTHER_SPELLINGS = {"ln": "log(x)", "pow": "x^y", "round": "floor(x + 0.5)", "diff": "der(x)", "rand": "Uniform(0, 1)"}
_OTHER_SPELLINGS |= {"arcsin": "asin(x)", "arccos": "acos(x)", "arctan": "atan(x)", "clip": "clamp(x, lo, hi)"}


def call(node: nodes.Call, env: Env) -> Any:
    module, (last, *rest) = env.module.qualified(node.function)
    assert isinstance(last, nodes.Name)
    name = last.text
    if rest:
        advice = "Write `*` to multiply. To call a library's function, import the library first."
        raise fault("E0204", node.function, f"{shown(node.function)} is not a function", advice)
    function, home = module.names.get(("function", name), (None, module))
    if isinstance(function, nodes.Function):
        return _expand(function, home, node, env)
    if name not in words.FUNCTIONS or module is not env.module:
        _refuse_unknown(last, module, env)
    if name == "table":
        return inputs.table(node, env)
    if name in words.REDUCTIONS:
        if node.named:
            raise fault("E0213", node.named[0], f"`{name}` takes no named arguments", "Remove the name.")
        return functions.reduction(name, node, env)
    sources = bind_arguments(node, words.SIGNATURES[name].split(", "))
    if name in words.MATHEMATICAL:
        operands = expressions.evaluate_all(sources, env)
        return broadcast(lambda values: functions.apply(name, values, sources, node, env), operands, node)
    if name in words.DISTRIBUTIONS:
        return draws.draw(name, sources, node, env)
    if name in words.STATISTICS:
        return measures.statistic(name, sources, node, env)
    if name in words.SUMMARIES:
        return measures.summary(name, sources, node, env)
    if name == "interp":
        return functions.interpolate(sources, node, env)
    return _derivative(sources[0], node, env) if name == "der" else _differential(sources[0], node, env)


def _refuse_unknown(name: nodes.Name, module: Module, env: Env) -> None:
    if name.text in env.bindings or (env.instance and name.text in env.instance.blueprint.declared):
        advice = f"Write `{name.text}*(...)` to multiply, or `{name.text}[...]` for an element."
        raise fault("E0204", name, f"`{name.text}` is not a function", advice)
    if name.text in _OTHER_SPELLINGS:
        raise unknown("function", name, (), f"Write `{_OTHER_SPELLINGS[name.text]}`.")
    if ("model", name.text) in module.names:
        raise fault("E0204", name, f"`{name.text}` is not a function", f"Write `part name = {name.text}(...)`.")
    known = [*module.known("function"), *words.FUNCTIONS]
    raise unknown("function", name, known, env.module.advise_import("function", name.text))


def bind_arguments(node: nodes.Call, parameters: list[str]) -> list[nodes.Expression]:
    given = dict(zip(parameters, node.arguments, strict=False))
    given |= {named.name.text: named.value for named in node.named}
    if len(node.arguments) + len(node.named) != len(parameters) or given.keys() != set(parameters):
        name = nodes.quote(node.function)
        message = f"`{name}` takes {len(parameters)} argument{'s' * (len(parameters) != 1)}, and these do not fit"
        raise fault("E0213", node, message, f"Write `{name}({', '.join(parameters)})`.")
    return [given[parameter] for parameter in parameters]


def _expand(function: nodes.Function, home: Module, node: nodes.Call, env: Env) -> Values:
    job, name = env.job, function.name.text
    seen: dict[str, nodes.Name] = {}
    for parameter in function.parameters:
        if seen.setdefault(parameter.text, parameter) is not parameter:
            raise duplicate(parameter, seen[parameter.text])
    arguments = expressions.evaluate_all(bind_arguments(node, list(seen)), env)
    advice = "Make sure that the recursion ends on a condition that is known before the run, or use `sum` or `prod`."
    if env.calls >= MAX_RECURSION:
        raise fault("E0221", node, f"calls of `{name}` are nested past the limit of {MAX_RECURSION} levels", advice)
    outer_calls = job.calls
    job.calls = job.calls + 1 if env.calls else 0
    if job.calls > MAX_CALLS:
        raise PastLimit(node.span, f"one call leads to more calls than the limit of {MAX_CALLS:,}", advice)
    bindings = dict(zip(seen, arguments, strict=True))
    inner = Env(job, home, None, FUNCTION, bindings, env.scope, env.guard, env.checks, env.repeats, env.calls + 1)
    result = expressions.evaluate(function.value, inner)
    job.calls = job.calls if env.calls else outer_calls
    return result


def _derivative(source: nodes.Expression, node: nodes.Call, env: Env) -> Any:
    references.require_variables(node, env)

    def derive(values: list[Value]) -> Value:
        (value,) = values
        dim = None if value.dim is None else combine([(value.dim, 1), (SECONDS, -1)])
        if type(value.term) is float:
            return Value(0.0, dim)
        term = arithmetic.apply("der", value.term)
        if env.place in (EQUATION, START, INPUT):
            return Value(term, dim)
        # Only equations may hold a derivative, so a variable stands in for it.
        job, scope = env.job, env.scope if env.scope and len(env.scope.modes) == 1 else None
        if (term, scope) not in job.derivatives:
            assert env.instance
            symbol = sympy.Symbol(f"<{env.instance.qualify(nodes.quote(node))} {len(job.derivatives) + 1}>")
            job.derivatives[term, scope] = model.Variable(symbol, "var", Unit(), "", node.span, scope=scope), dim
            job.equations.append(model.Equation(symbol, term, node.span, env.instance.name, scope))
        return Value(job.derivatives[term, scope][0].symbol, dim)

    inner = env if env.place in (EQUATION, START) else env._replace(place=INPUT)
    return broadcast(derive, [expressions.evaluate(source, inner)], node)


def _differential(source: nodes.Expression, node: nodes.Call, env: Env) -> Any:
    if env.place is not EQUATION:
        message = f"`d(...)` cannot be used in {env.place.description}"
        raise fault("E0208", node, message, "Use it in an equation, as in `d(x) = a*dt + b*d(W)`.")

    def differential(value: Value) -> Value:
        return Value(0.0 if type(value.term) is float else arithmetic.apply("d", value.term), value.dim)

    def leaf(found: Any, node: nodes.Node, env: Env) -> Value:
        is_noise = isinstance(found, Slot) and found.kind == "noise"
        return differential(found.value if is_noise else references.value_of(found, node, env))

    if isinstance(source, nodes.Reference):
        return references.read(references.resolve(source, env), source, env, leaf)
    return broadcast(lambda values: differential(values[0]), [expressions.evaluate(source, env)], node)
