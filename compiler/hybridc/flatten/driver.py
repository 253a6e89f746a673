"""From source text to the flat model."""

import contextlib
import dataclasses
import gc
from collections.abc import Iterator
from typing import Any, cast

from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.flatten import arithmetic, connections, inputs, model, statements
from hybridc.flatten.context import Job, Slot
from hybridc.flatten.faults import Fault, PastLimit, listing, suggest
from hybridc.flatten.modules import Loader, Module
from hybridc.flatten.problems import Draft
from hybridc.quantities import Unit
from hybridc.request import Request
from hybridc.syntax import nodes
from hybridc.syntax.recursion import deep_recursion


def flatten(request: Request) -> model.FlatModel:
    """Raises `ModelError`, with every error found."""
    with deep_recursion(), _collector_paused():
        loader = Loader(request)
        main = loader.load()
        definition, home = _choose_model(main, request.model)
        job = Job(request, main, definition)
        try:
            problems = _elaborate(job, definition, home)
        except PastLimit as error:
            raise ModelError([*job.diagnostics.values(), error.diagnostic]) from None
        except RecursionError:
            # Some versions of Python have a limit of their own that cannot be raised.
            message, advice = "the model is nested past Python's limit", "Declare each value after those that it uses."
            raise ModelError([Diagnostic("E0220", message, definition.span, advice)]) from None
        if job.dimensions.spellings:
            job.report(Fault(*job.dimensions.solve()))
        if job.diagnostics:
            raise job.failure()
        return _assemble(job, definition, problems, loader.sources)


def problem_models(request: Request) -> dict[str, str]:
    """Each problem of the file, in order, with the name to give as `Request.model` to reach it."""
    problems = Loader(request).load().definitions("problem")
    return {problem.name.text: ".".join(nodes.dotted(problem.base)) for problem in problems if problem.base}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Nearly all that flattening makes stays alive, so collecting only costs time, and more for a larger model."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _choose_model(main: Module, name: str | None) -> tuple[nodes.Definition, Module]:
    own = main.definitions("model")
    if name is None and own:
        return own[-1], main
    if name is None:
        raise ModelError([Diagnostic("E0201", f"{main.file} holds no model", None, "Add `model Name { ... }`.")])
    prefix, _, last = name.rpartition(".")
    module = main.imported.get(prefix) if prefix else main
    node, home = module.names.get(("model", last), (None, main)) if module else (None, main)
    if isinstance(node, nodes.Definition) and node.kind == "model":
        return node, home
    names = [definition.name.text for definition in own]
    advice = suggest(name, names) or f"Its models are: {listing(names)}."
    raise ModelError([Diagnostic("E0201", f"{main.file} has no model `{name}`", None, advice)])


def _elaborate(job: Job, definition: nodes.Definition, home: Module) -> list[Draft]:
    try:
        job.root.blueprint = job.blueprint(definition, home)
    except Fault as error:
        job.report(error)
        return []
    for port in statements.Walk(job, job.root).run():
        job.attempt(connections.seal, job, port, job.root)
    inputs.supply_inputs(job)
    drafts = []
    for problem in job.main.definitions("problem"):
        assert problem.base
        try:
            if job.main.definition(problem.base, "model")[0] is definition:
                drafts.append(Draft(job, problem))
        except Fault as error:
            job.report(error)
    for draft in drafts:
        draft.check_decisions()
    return drafts


def _assemble(
    job: Job, definition: nodes.Definition, problems: list[Draft], sources: dict[str, str | None]
) -> model.FlatModel:
    stand_ins = [dataclasses.replace(found, unit=job.dimensions.unit(dim)) for found, dim in job.derivatives.values()]
    constant = set(job.parameters)
    return model.FlatModel(
        name=definition.name.text,
        doc=definition.doc,
        span=definition.span,
        has_units=bool(job.dimensions.spellings),
        parameters=tuple(_parameter(job, slot) for slot in job.parameters),
        structural={symbol.name: value for symbol, value in job.structural.items()},
        variables=(*(_variable(job, slot) for slot in job.variables if slot not in constant), *stand_ins),
        noises=tuple(job.noises),
        equations=tuple(job.equations),
        initial_equations=tuple(job.initial_equations),
        draws=tuple(job.draws),
        mode_sets=tuple(job.mode_sets),
        signals=tuple(slot.name for slot in job.signals),
        events=tuple(job.events),
        assertions=tuple(dict.fromkeys(job.assertions)),
        series=tuple(_series(job, series, slot) for series, slot in job.series),
        inputs=tuple(slot.name for slot in job.inputs if slot.member.env.instance is job.root),
        statistics=tuple(job.statistics.values()),
        measures=tuple(_measure(job, slot) for slot in job.measures),
        problems=tuple(draft.finish() for draft in problems),
        defaults=job.defaults,
        sources=sources,
    )


def _parameter(job: Job, slot: Slot) -> model.Parameter:
    node, value = slot.member.node, arithmetic.expr(slot.definition)
    return model.Parameter(slot.symbol, value, job.unit(slot), node.doc, node.span, is_input=slot.kind == "input")


def _variable(job: Job, slot: Slot) -> model.Variable:
    node, scope = slot.member.node, slot.member.env.scope
    kind = cast(Any, slot.kind if slot.kind in ("input", "discrete") else "var")
    return model.Variable(slot.symbol, kind, job.unit(slot), node.doc, node.span, arithmetic.expr(slot.guess), scope)


def _series(job: Job, series: model.Series, slot: Slot) -> model.Series:
    is_schedule = series.name == slot.name and isinstance(job.request.feeds.get(slot.name), int)
    return dataclasses.replace(series, unit=Unit() if is_schedule else job.unit(slot))


def _measure(job: Job, slot: Slot) -> model.Measure:
    node = slot.member.node
    return model.Measure(slot.name, arithmetic.expr(slot.definition), job.unit(slot), node.doc, node.span)
