"""Inputs: their values, the tables and feeds that supply them, and their defaults."""

from __future__ import annotations

import os

import sympy

from hybridc.algebra import NAN, TIME
from hybridc.diagnostics import Diagnostic
from hybridc.flatten import arithmetic, definitions, members, model
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.context import INPUT, Env, Job, Slot
from hybridc.flatten.faults import Fault, PastLimit, duplicate, fault, listing, suggest, unknown
from hybridc.flatten.given_inputs import default_scopes
from hybridc.flatten.limits import MAX_ARRAY
from hybridc.flatten.values import Value
from hybridc.manifest import TableFile
from hybridc.quantities import Unit
from hybridc.syntax import nodes

_TABLE_OPTIONS = ("interpolation", "timezone", "fill", "decimal", "dates", "encoding", "sheet", "units")


def supply_inputs(job: Job) -> None:
    """This comes after all other equations, since a default holds only where none of them gives the input."""
    _check_feeds(job)
    left_open = []
    for slot in job.inputs:
        if slot.member.env.instance is job.root or slot.name in job.request.feeds or definitions.argument(slot.member):
            job.attempt(_supply, slot, None)
        else:
            left_open.append(slot)
    if job.diagnostics:
        return
    for slot, scope in default_scopes(job, left_open):
        job.attempt(_supply, slot, scope)
    _drop_replaced_tables(job)


def _drop_replaced_tables(job: Job) -> None:
    if job.series and job.request.feeds:
        used = set().union(*(arithmetic.symbols(equation.right) for equation in job.equations))
        job.series = [(series, slot) for series, slot in job.series if series.value in used or series.name == slot.name]


def _check_feeds(job: Job) -> None:
    names = [slot.name for slot in job.inputs]
    for name in sorted(job.request.feeds.keys() - set(names)) if not job.diagnostics else ():
        advice = suggest(name, names) or f"Its inputs are: {listing(names)}."
        job.report(Fault(Diagnostic("E0201", f"`{job.root.blueprint.name}` has no input `{name}`", None, advice)))


def _supply(slot: Slot, scope: model.Scope | None) -> None:
    member, node = slot.member, definitions.source(slot.member)
    job, instance = member.env.job, member.env.instance
    assert instance
    feed, term = job.request.feeds.get(slot.name), None
    first_series = len(job.series)
    if node:
        term = definitions.converted(slot, definitions.given(slot, node, INPUT), node)
    is_table = any(series.name == slot.name for series, _ in job.series[first_series:])
    if feed == "optional" and not is_table:
        series = _series(slot, slot.name, held=False, optional=True)
        term = arithmetic.apply(
            "if", arithmetic.apply("isnan", series.value), NAN if term is None else term, _at(series)
        )
    elif feed is not None and feed != "optional":
        if is_table:
            job.series.pop()
        series = _series(slot, slot.name, held=feed != "linear")
        term = _schedule(slot, series, feed) if isinstance(feed, int) else _at(series)
    elif term is None or (instance is job.root and job.is_parametric(term)):
        slot.definition = term
        job.parameters.append(slot)
        return
    argument = definitions.argument(member)
    owner = instance.parent if argument and instance.parent else instance
    span = (argument or member.node).span
    job.equations.append(model.Equation(slot.symbol, arithmetic.expr(term), span, owner.name, scope))


def _schedule(slot: Slot, series: model.Series, count: int) -> Term:
    job = slot.member.env.job
    if count > MAX_ARRAY:
        message = f"the schedule of `{slot.name}` is past the limit of {MAX_ARRAY:,} intervals"
        raise PastLimit(slot.member.node.span, message, "Use longer intervals.")
    levels = [members.new_slot(slot.member, "param", f"{slot.name}[{at + 1}]", ()) for at in range(count)]
    for level in levels:
        level.value = slot.value._replace(term=level.symbol)
    job.parameters += levels
    return arithmetic.apply("select", series.value, *(level.symbol for level in levels))


def _series(slot: Slot, name: str, held: bool, optional: bool = False, file: TableFile | None = None) -> model.Series:
    value, slope, origin = (sympy.Symbol(f"<{name.strip('<>')} {part}>") for part in ("value", "slope", "origin"))
    span = (definitions.argument(slot.member) or slot.member.node).span
    series = model.Series(name, value, slope, origin, held, optional, Unit(), file, span)
    slot.member.env.job.series.append((series, slot))
    return series


def _at(series: model.Series) -> Term:
    return series.value if series.held else series.value + series.slope * (TIME - series.origin)


def table(node: nodes.Call, env: Env) -> Value:
    slot = env.feeding
    if not slot:
        advice = 'Declare `input u: kW = table("file.csv", "column")`, and use `u` here.'
        raise fault("E0208", node, "a table can be only the value of an input", advice)
    texts = [argument.value for argument in node.arguments if isinstance(argument, nodes.Text)]
    if len(texts) != 2 or len(node.arguments) != 2:
        raise fault("E0213", node, "`table` takes a file and a column, as strings", 'Write `table("load.csv", "P")`.')
    options = _table_options(node)
    is_held = options.pop("interpolation", "linear") == "hold"
    path = os.path.join(os.path.dirname(env.module.file), texts[0])
    file = TableFile(path, texts[1], options.pop("timezone", None), tuple(options.items()))
    is_whole = node is definitions.source(slot.member)
    name = slot.name if is_whole else f"<table {len(env.job.series) + 1} of {slot.name}>"
    return slot.value._replace(term=_at(_series(slot, name, is_held, file=file)))


def _table_options(node: nodes.Call) -> dict[str, str]:
    options, seen = {}, dict[str, nodes.Name]()
    for named in node.named:
        name, value = named.name.text, named.value
        if name not in _TABLE_OPTIONS:
            raise unknown("option", named.name, _TABLE_OPTIONS, f"It has: {listing(_TABLE_OPTIONS)}.", "`table`")
        if seen.setdefault(name, named.name) is not named.name:
            raise duplicate(named.name, seen[name], "given")
        if isinstance(value, nodes.Text):
            options[name] = value.value
        elif isinstance(value, nodes.Number) and not value.unit and name in ("fill", "sheet"):
            options[name] = repr(value.value).removesuffix(".0")
        else:
            raise fault("E0213", value, f"the option `{name}` takes a string", "Put its value in double quotes.")
        if name == "interpolation" and options[name] not in ("linear", "hold"):
            raise fault("E0213", value, f"unknown interpolation `{options[name]}`", 'Write "linear" or "hold".')
    return options
