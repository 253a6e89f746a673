"""A model's outputs, and the manifest that names everything for a host."""

from hybridc import manifest
from hybridc.flatten.model import Event, FlatModel
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.measures import is_indicator
from hybridc.lower.sensitivities import Sensitivities
from hybridc.lower.symbolic import SX
from hybridc.quantities import Unit


def lower_outputs(build: Build) -> dict[manifest.OutputInfo, SX]:
    states = {state.variable for state in build.system.states}
    outputs = {}
    for each in build.flat.variables:
        if not each.symbol.name.startswith("<"):
            kind = "state" if each.symbol in states and each.kind == "var" else each.kind
            value = sx.pick(build.in_scope(each.scope), build.values(each.symbol), sx.NAN)
            outputs[manifest.OutputInfo(each.symbol.name, each.unit, each.doc, kind)] = value
    for given in build.flat.parameters:
        if given.is_input:
            outputs[manifest.OutputInfo(given.symbol.name, given.unit, given.doc, "input")] = build.values(given.symbol)
    for modes in build.flat.mode_sets:
        if modes.modes:
            outputs[manifest.OutputInfo(modes.symbol.name, Unit(), "", "mode", modes.modes)] = build.values(
                modes.symbol
            )
    return outputs


def describe(
    build: Build,
    outputs: tuple[manifest.OutputInfo, ...],
    random_parameters: list[bool],
    sensitivities: Sensitivities,
    *,
    is_random: bool,
    has_flow: bool,
    has_jacobian: bool,
) -> manifest.Manifest:
    flat = build.flat
    statistics = {each.symbol: each for each in flat.statistics}
    return manifest.Manifest(
        name=flat.name,
        doc=flat.doc,
        has_units=flat.has_units,
        parameters=tuple(
            manifest.ParameterInfo(
                each.symbol.name, each.unit, each.doc, each.span, slot, each.value is None, random, each.is_input
            )
            for slot, (each, random) in enumerate(zip(flat.parameters, random_parameters, strict=True))
        ),
        structural=dict(flat.structural),
        inputs=flat.inputs,
        outputs=outputs,
        measures=tuple(
            manifest.MeasureInfo(each.name, each.unit, each.doc, each.span, is_indicator(each.value, statistics))
            for each in flat.measures
        ),
        events=tuple(_event_info(event, flat) for event in flat.events),
        series=tuple(
            manifest.SeriesInfo(
                each.name,
                each.unit,
                each.span,
                each.held,
                each.optional,
                each.file,
                build.memory.slot(build.given[each.value].sx),
            )
            for each in flat.series
        ),
        diagnostics=build.diagnostics.all(),
        problems=tuple(problem.name for problem in flat.problems),
        noises=len(flat.noises),
        is_random=is_random,
        has_flow=has_flow,
        has_jacobian=has_jacobian,
        sensitivities=tuple(sensitivities.carried),
        rough=sensitivities.rough,
        sloped=tuple(not each.is_zero() for each in sensitivities.derivatives),
        has_score=not all(score.is_zero() for score in sensitivities.scores),
        sources=dict(flat.sources),
    )


def _event_info(event: Event, flat: FlatModel) -> manifest.EventInfo:
    if event.scope is None:
        return manifest.EventInfo(event.label, "", ())
    modes = flat.mode_sets[event.scope.mode_set]
    return manifest.EventInfo(event.label, modes.symbol.name.rpartition(".")[0], modes.modes)
