"""Evaluating an expression to a value in SI, with its dimension."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hybridc.algebra import NAN, Expr
from hybridc.flatten import arithmetic, calls, references, structural
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.context import Env, Job
from hybridc.flatten.dimensions import NONE, combine, dim_of
from hybridc.flatten.faults import Fault, PastLimit, fault, shown
from hybridc.flatten.limits import MAX_DEPENDENCE, MAX_DEPTH, MAX_OPERATIONS, MAX_STEPS
from hybridc.flatten.values import (
    Bare,
    Value,
    Values,
    alike,
    broadcast,
    common_dim,
    complain_of_temperature,
    demand_dim,
    describe_shape,
    elements,
    least_bare,
    plain,
    shape_of,
)
from hybridc.syntax import nodes

_Result = TypeVar("_Result")
_ZERO = Value(0.0, None, Bare.YES, 0.0)


def evaluate(node: nodes.Expression, env: Env) -> Values:
    job = env.job
    count_step(job, node)
    if job.depth > MAX_DEPENDENCE:
        message = f"values depend on one another past the limit of {MAX_DEPENDENCE:,} levels"
        raise PastLimit(node.span, message, "Declare each parameter after those that it uses.")
    job.depth += 1
    try:
        result: Values = _EVALUATORS[type(node)](node, env)
    finally:
        job.depth -= 1
    if isinstance(result, Value):
        _check_size(result.term, node, job)
    else:
        for value in elements(result):
            count_step(job, node)
            _check_size(value.term, node, job)
    return result


def count_step(job: Job, node: nodes.Node) -> None:
    job.steps += 1
    if job.steps > MAX_STEPS:
        raise PastLimit(node.span, f"the model is past the limit of {MAX_STEPS:,} operations", "Use shorter loops.")


def _check_size(term: Term, node: nodes.Node, job: Job) -> None:
    if type(term) is float or term.is_Symbol:
        return
    depth, operations = _size(term, job.sizes)
    if depth > MAX_DEPTH or operations > MAX_OPERATIONS:
        limit = f"{MAX_DEPTH} levels" if depth > MAX_DEPTH else f"{MAX_OPERATIONS:,} operations"
        advice = "Name some of the inner values with `var` or `param`."
        raise PastLimit(node.span, f"written out, this expression is past the limit of {limit}", advice)


def _size(term: Expr, sizes: dict[Expr, tuple[int, int]]) -> tuple[int, int]:
    found = sizes.get(term)
    if not found:
        depth = operations = 0
        for operand in term.args:
            inner = _size(operand, sizes) if operand.args else (0, 1)
            depth, operations = max(depth, inner[0]), operations + inner[1]
        found = sizes[term] = depth + 1, operations + 1
    return found


def evaluate_all(items: Sequence[nodes.Expression], env: Env) -> list[Any]:
    """An unknown name in one operand does not hide those in the others."""
    results, has_failed = [], False
    for item in items:
        try:
            results.append(evaluate(item, env))
        except Fault as error:
            if env.calls or (error.diagnostics and not error.has("E0201")):
                raise
            env.job.report(error)
            has_failed = True
    if has_failed:
        raise Fault
    return results


def scalar(node: nodes.Expression, env: Env) -> Value:
    return single(evaluate(node, env), node)


def single(values: Values, node: nodes.Node) -> Value:
    if isinstance(values, list):
        message = f"{shown(node)} is {describe_shape(shape_of(values))}, but a single value is needed"
        raise fault("E0207", node, message, "Pick an element with an index, or use `sum`, `max`, `any` or the like.")
    return values


def condition(node: nodes.Expression, env: Env) -> Term:
    return truth(scalar(node, env), node, env)


def truth(value: Value, node: nodes.Node, env: Env) -> Term:
    demand_dim(env.job.dimensions, value, node, NONE, "a condition")
    return arithmetic.truth(value.term)


def branches(test: Term, env: Env, take: Callable[[bool, Env], _Result]) -> dict[bool, _Result]:
    """The result of each branch that can be taken.

    `if i < n then x[i + 1] else 0` protects an index, so there the parameter `n` becomes structural.
    """
    job = env.job
    if type(test) is not float and job.structural and arithmetic.symbols(test) <= job.structural.keys():
        test = structural.fix(test, job) if test is not NAN else test
    if type(test) is not float:
        try:
            return {holds: take(holds, env.under(test, holds)) for holds in (True, False)}
        except Fault as error:
            if not error.has("E0203", "E0221") or type(test := structural.fix(test, job)) is not float:
                raise
    return {bool(test): take(bool(test), env)}


def _number(node: nodes.Number, env: Env) -> Value:
    if not node.unit:
        return plain(node.value) if node.value else _ZERO
    unit = env.job.read_unit(node.unit)
    term = arithmetic.settle(node.value * unit.scale + unit.offset)
    return Value(term, dim_of(unit), Bare.NO, 1.0 if unit.offset else None)


def _text(node: nodes.Text, _: Env) -> Value:
    raise fault("E0204", node, "a string is not a value", 'To read a file, write `table("file.csv", "column")`.')


def _reference(node: nodes.Reference, env: Env) -> Values:
    return references.read(references.resolve(node, env), node, env, references.value_of)


def add(values: list[Value], signs: Sequence[str], sources: Sequence[nodes.Node], node: nodes.Node, env: Env) -> Value:
    terms, known, is_open, subtracts_open = [], 0.0, False, False
    for sign, value in zip(signs, values, strict=True):
        terms.append(value.term if sign == "+" else arithmetic.negate(value.term))
        if value.absolutes is None:
            is_open, subtracts_open = True, subtracts_open or sign == "-"
        else:
            known += value.absolutes if sign == "+" else -value.absolutes
    swings = [source for value, source in zip(values, sources, strict=True) if value.is_swing]
    if len(swings) == 1 and known == 1:
        message = f"{shown(swings[0])} scales an absolute temperature, and is then added to another"
        complain_of_temperature(env.job.dimensions, swings[0], message)
    # A value in `K` that is added to a temperature is a difference; one that is taken from it may be either.
    absolutes = None if subtracts_open or (is_open and known < 1) else known
    dim = common_dim(env.job.dimensions, values, sources, node)
    return Value(arithmetic.add(terms), dim, least_bare(values), absolutes)


def _sum(node: nodes.Sum, env: Env) -> Any:
    signs, sources = zip(*node.terms, strict=True)
    return broadcast(lambda values: add(values, signs, sources, node, env), evaluate_all(sources, env), node)


def multiply(above: list[Value], below: list[Value]) -> Value:
    term = arithmetic.multiply([value.term for value in above], [value.term for value in below])
    values = above + below
    if any(value.dim is None for value in above):
        return Value(term, None, least_bare(values), 0.0)
    dim = combine([(value.dim or NONE, 1) for value in above] + [(value.dim or NONE, -1) for value in below])
    with_dim = [value for value in values if value.dim]
    if len(with_dim) != 1 or with_dim[0].absolutes is None or any(value.dim for value in below):
        return Value(term, dim, least_bare(values))
    factors = [value.absolutes if value.dim else value.term for value in above]
    count = arithmetic.multiply(factors, [value.term for value in below])
    is_known = type(count) is float
    return Value(term, dim, least_bare(values), count if is_known else None, is_swing=not is_known)


def _product(node: nodes.Product, env: Env) -> Any:
    operators, sources = zip(*node.factors, strict=True)
    operands = evaluate_all(sources, env)
    if sum(type(operand) is list for operand in operands) > 1:
        advice = "Write it out: `[a[i]*b[i] for i in 1..N]`, or `sum(A[i, j]*x[j] for j in 1..N)`."
        raise fault("E0207", node, "a product of two arrays could mean several things", advice)

    def product(values: list[Value]) -> Value:
        above = [value for operator, value in zip(operators, values, strict=True) if operator == "*"]
        return multiply(above, [value for operator, value in zip(operators, values, strict=True) if operator == "/"])

    return broadcast(product, operands, node)


def _power(node: nodes.Power, env: Env) -> Any:
    def power(values: list[Value]) -> Value:
        base, exponent = values
        demand_dim(env.job.dimensions, exponent, node.exponent, NONE, "an exponent")
        if env.job.dimensions.spellings and base.dim and base.dim[0][0][0] != "?":
            # The dimension of the result depends on the exponent, so it is structural.
            fixed = structural.fix(exponent.term, env.job)
            exponent = exponent if fixed is None else exponent._replace(term=fixed)
        if type(exponent.term) is float and abs(exponent.term) < 1e6:
            dim = combine([(base.dim or NONE, exponent.term)])
        else:
            demand_dim(env.job.dimensions, base, node.base, NONE, "the base of a power that can change")
            dim = NONE
        return Value(arithmetic.power(base.term, exponent.term), dim, least_bare(values))

    operands = evaluate_all([node.base, node.exponent], env)
    if len(shape_of(operands[0])) > 1:
        raise fault("E0207", node, "a power of a matrix could mean several things", "Write it out with indices.")
    return broadcast(power, operands, node)


def relate(relation: str, left: Term, right: Term) -> Term:
    if relation in (">", ">="):
        left, right = right, left
    result = arithmetic.apply({"<": "lt", ">": "lt", "<=": "le", ">=": "le"}.get(relation, "eq"), left, right)
    return arithmetic.apply("not", result) if relation == "!=" else result


def _comparison(node: nodes.Comparison, env: Env) -> Any:
    def compare(values: list[Value]) -> Value:
        links = [relate(relation, values[at].term, values[at + 1].term) for at, relation in enumerate(node.relations)]
        bare = alike(env.job.dimensions, 0.0, values, node.operands, node).bare
        return Value(arithmetic.apply("and", *links), NONE, bare)

    return broadcast(compare, evaluate_all(node.operands, env), node)


def _logic(node: nodes.Logic, env: Env) -> Value:
    """An operand counts only where those before it leave the answer open, as in `i > 1 and x[i - 1] > 0`."""
    undecided, tests, values = node.operator == "and", list[Term](), list[Value]()
    for operand in node.operands:
        try:
            values.append(scalar(operand, env))
        except Fault as error:
            before = (structural.fix(test, env.job) for test in tests)
            if not error.has("E0203", "E0221") or float(not undecided) not in before:
                raise
            tests = [float(not undecided)]
            break
        tests.append(truth(values[-1], operand, env))
        if tests[-1] == float(not undecided):
            break
        env = env.under(tests[-1], undecided)
    return Value(arithmetic.apply(node.operator, *tests), NONE, least_bare(values))


def _conditional(node: nodes.Conditional, env: Env) -> Any:
    test = condition(node.condition, env)
    taken = branches(test, env, lambda holds, inner: evaluate(node.then if holds else node.otherwise, inner))
    if len(taken) == 1:
        return taken.popitem()[1]

    def choose(values: list[Value]) -> Value:
        term = arithmetic.apply("if", test, values[0].term, values[1].term)
        return alike(env.job.dimensions, term, values, [node.then, node.otherwise], node)

    return broadcast(choose, [taken[True], taken[False]], node)


def _array(items: list[Values], node: nodes.Node) -> Values:
    if len({shape_of(item) for item in items}) > 1:
        raise fault("E0207", node, "the rows of this array differ in shape", "Give each row as many elements.")
    return items


def generate(node: nodes.Generator, env: Env, may_vary: bool = False) -> list[tuple[Values, Term, Env]]:
    """Each item, with the condition under which it counts and the place where it was evaluated."""
    places = [env]
    for over in node.ranges:
        places = [inner for outer in places for inner in structural.iterate(over, outer)]
    items: list[tuple[Values, Term, Env]] = []
    for inner in places:
        if not node.condition:
            items.append((evaluate(node.item, inner), 1.0, inner))
            continue
        test = condition(node.condition, inner)
        if not may_vary:
            test = structural.require(test, node.condition, env.job, "this filter")
        taken = branches(test, inner, lambda holds, place: evaluate(node.item, place) if holds else [])
        if True in taken:
            items.append((taken[True], test if len(taken) == 2 else 1.0, inner))
    return items


def _comprehension(node: nodes.Generator, env: Env) -> Values:
    return _array([item for item, _, _ in generate(node, env)], node)


_EVALUATORS: dict[type, Callable[[Any, Env], Values]] = {
    nodes.Number: _number,
    nodes.Text: _text,
    nodes.Reference: _reference,
    nodes.Call: lambda node, env: calls.call(node, env),
    nodes.Sum: _sum,
    nodes.Product: _product,
    nodes.Power: _power,
    nodes.Comparison: _comparison,
    nodes.Logic: _logic,
    nodes.Conditional: _conditional,
    nodes.ModeTest: lambda node, env: references.mode_test(node, env),
    nodes.ArrayLiteral: lambda node, env: _array(evaluate_all(node.items, env), node),
    nodes.Generator: _comprehension,
}
