"""Values that must be known while compiling. The parameters that they use are built in."""

from __future__ import annotations

from collections.abc import Iterator

from hybridc.algebra import Symbol
from hybridc.flatten import arithmetic, expressions
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.context import Env, Job, Slot
from hybridc.flatten.dimensions import NONE
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import demand_dim, plain
from hybridc.quantities import UnitError
from hybridc.syntax import nodes
from hybridc.units import to_si


def fix(term: Term, job: Job) -> Term | None:
    """The value of a term of parameters, which become structural. None if it can differ along or between paths."""
    if type(term) is float:
        return term
    needed = _dependencies(term, job)
    if not isinstance(needed, list):
        return None
    values = job.structural
    for slot in needed:
        value = _setting(slot, job) if slot.name in job.request.settings else arithmetic.fold(slot.definition, values)
        if type(value) is not float:
            raise fault("E0206", slot.member.node, f"`{slot.name}` is not a finite number", "Check its value.")
        slot.definition = values[slot.symbol] = value
        slot.value = slot.value._replace(term=value)
    return arithmetic.fold(term, values)


def _dependencies(term: Term, job: Job) -> list[Slot] | Symbol:
    """The parameters that are yet to be fixed, each after those that it needs; or a symbol that cannot be fixed."""
    ordered: dict[Slot, None] = {}
    stack = [(symbol, False) for symbol in _in_order(term)]
    while stack:
        symbol, is_ready = stack.pop()
        slot = job.slots.get(symbol)
        if not slot or slot.kind != "param":
            return symbol
        if symbol in job.structural or slot in ordered:
            continue
        if is_ready or slot.name in job.request.settings:
            ordered[slot] = None
        elif slot.definition is None:
            return symbol
        else:
            stack += [(symbol, True), *((inner, False) for inner in _in_order(slot.definition))]
    return list(ordered)


def _in_order(term: Term) -> list[Symbol]:
    return sorted(arithmetic.symbols(term), key=lambda symbol: symbol.name)


def _setting(slot: Slot, job: Job) -> float:
    try:
        return to_si(job.request.settings[slot.name], job.unit(slot))
    except UnitError as error:
        raise fault("E0301", slot.member.node, f"cannot set `{slot.name}`: {error.message}", error.advice) from None


def require(term: Term, node: nodes.Node, job: Job, what: str) -> float:
    value = fix(term, job)
    if type(value) is float:
        return value
    if value is not None:
        raise fault("E0206", node, f"{what} is not a finite number", "Look for a division by zero.")
    obstacle = _dependencies(term, job)
    slot = job.slots.get(obstacle)
    if slot and slot.kind == "param":
        advice = f"Give it one in the model, or with `--set {slot.name}=...`."
        raise fault("E0209", node, f"{what} depends on `{slot.name}`, which has no value", advice)
    message = f"{what} must be known before the run, but {shown(node)} can change"
    raise fault("E0206", node, message, "Use only numbers, loop variables and parameters that are not random.")


def whole(value: float, node: nodes.Node, what: str) -> int:
    # `0.3/0.1` means 3.
    if abs(value - round(value)) > 1e-12 * abs(value):
        raise fault("E0206", node, f"{what} must be a whole number, but is {value:.15g}", "Use `floor` or `ceil`.")
    return round(value)


def whole_number(node: nodes.Expression, env: Env, what: str) -> int:
    value = expressions.scalar(node, env)
    demand_dim(env.job.dimensions, value, node, NONE, what)
    return whole(require(value.term, node, env.job, what), node, what)


def iterate(over: nodes.Range, env: Env) -> Iterator[Env]:
    first, last = (whole_number(end, env, "the end of a range") for end in (over.first, over.last))
    inner = env.repeated(min(max(last - first + 1, 0), 10**18), over.span)
    for at in range(first, last + 1):
        expressions.count_step(env.job, over)
        yield inner.binding(over.variable.text, plain(float(at)))
