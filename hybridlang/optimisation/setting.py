"""A problem set up for a model: its decisions as parameters, and its functions over summaries of the measures."""

import math
import secrets
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from hybridc.diagnostics import Diagnostic, HybridError, ModelError
from hybridc.flatten.driver import flatten, problem_models
from hybridc.flatten.model import Decision, FlatModel
from hybridc.lower import symbolic as sx
from hybridc.lower.diagnostics import RuntimeDiagnostics
from hybridc.lower.draws import Draws
from hybridc.lower.plain import parameter_values
from hybridc.lower.switches import Value
from hybridc.quantities import Unit
from hybridc.request import Feed
from hybridlang.errors import UsageError, unknown
from hybridlang.records.columns import Floats
from hybridlang.running.inputs import Input
from hybridlang.running.options import RunOptions
from hybridlang.running.parameters import Assignments
from hybridlang.running.runnable import Runnable

MOST_DECISIONS = 20_000


@dataclass(frozen=True)
class Block:
    """One `vary` or `control`, and its places in the vector of decisions. A control has the edges of its intervals."""

    name: str
    unit: Unit
    places: range
    edges: Floats | None = None


class Setting:
    """A point has each decision scaled from 0 at its lower bound to 1 at its upper."""

    def __init__(self, model: Runnable, name: str | None, options: RunOptions) -> None:
        model, name = _owner(model, name)
        request = model.request()
        flat = flatten(replace(request, settings={**request.settings, **_texts(options)}))
        (self.problem,) = (each for each in flat.problems if each.name == name)
        controls = [each for each in self.problem.decisions if each.interval is not None]
        given = {**request.settings, **(options.get("params") or {})}
        for each in self.problem.decisions:
            if each.name in flat.structural or (each in controls and each.name in (options.get("inputs") or {})):
                raise _refusal(
                    each, f"`{each.name}` sets a shape, an index, a range or a first mode, or was given as data"
                )
        varied = {each.name for each in self.problem.decisions}
        open_ended = {each.symbol.name for each in flat.parameters if each.value is None} & varied - given.keys()
        seed = options.get("seed")
        options = {**options, "seed": secrets.randbits(32) if seed is None else seed}
        options["params"] = {**dict.fromkeys(open_ended, 1), **(options.get("params") or {})}
        self._flat = flat
        placeholders: dict[str, Any] = {each.name: 0 for each in controls if each.name not in given}
        held = model.prepare({**options, "params": {**(options["params"] or {}), **placeholders}})
        self._lay_out(flat, held.constants[0], held.until, open_ended, given.keys())

        schedules = [block for block in self.blocks if block.edges is not None]
        feeds: dict[str, Feed] = {block.name: len(block.places) for block in schedules}
        rows = {
            b.name: Input((b.edges, np.minimum(np.arange(1, len(b.places) + 2), len(b.places))), interpolation="hold")
            for b in schedules
        }
        params = {key: value for key, value in (options["params"] or {}).items() if key not in feeds}
        params |= {self.names[place]: 0 for block in schedules for place in block.places}
        options = {**options, "params": params, "inputs": {**(options.get("inputs") or {}), **rows}}
        self.run = model.prepare(options, feeds) if schedules else held
        self.functions = self._functions()

    def values(self, point: Floats) -> Floats:
        return np.array(self.low + np.clip(point, 0, 1) * (self.high - self.low))

    def settings(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def fixed(self) -> dict[str, Any]:
        """The parameters that the caller set, as CasADi constants."""
        pairs = zip(self.run.manifest.parameters, self.run.parameters.tolist(), strict=True)
        return {each.name: sx.constant(value) for each, value in pairs if not math.isnan(value)}

    def _lay_out(self, flat: FlatModel, known: dict[str, float], until: float, valueless: set[str], given: Any) -> None:
        constants = {name: sx.constant(value) for name, value in known.items()}
        numbers = parameter_values(flat, constants, Draws(flat.draws, RuntimeDiagnostics()))
        own = parameter_values(flat, {}, Draws(flat.draws, RuntimeDiagnostics()))
        units = {each.symbol.name: each.unit for each in flat.parameters}
        units |= {each.symbol.name: each.unit for each in flat.variables}
        defaults = {each.symbol.name: float(own(each.symbol)) for each in flat.parameters if each.is_input}
        self.names: list[str] = []
        self.blocks: list[Block] = []
        rows: list[tuple[float, float, float]] = []
        for each in self.problem.decisions:
            low, high, edges = float(numbers(each.low)), float(numbers(each.high)), None
            if not (math.isfinite(high - low) and low <= high):
                raise _refusal(each, f"the bounds of `{each.name}` are not finite, or not in rising order")
            start = math.nan if each.name in valueless else known.get(each.name, math.nan)
            if each.interval is not None:
                interval = float(numbers(each.interval))
                if not until / MOST_DECISIONS <= interval < math.inf:
                    raise _refusal(
                        each, f"`{each.name}` needs a positive interval, and at most {MOST_DECISIONS:,} of them"
                    )
                edges = np.append(interval * np.arange(max(math.ceil(until / interval - 1e-9), 1)), until)
                start = start if each.name in given else defaults.get(each.name, math.nan)
            names = [each.name] if edges is None else [f"{each.name}[{k}]" for k in range(1, len(edges))]
            self.blocks.append(Block(each.name, units[each.name], range(len(rows), len(rows) + len(names)), edges))
            self.names += names
            rows += [(low, high, 0.5 if math.isnan(start) or low == high else (start - low) / (high - low))] * len(
                names
            )
        self.low, self.high, start_point = np.array(rows).reshape(-1, 3).T
        self.start = np.clip(start_point, 0, 1)

    def _functions(self) -> Any:
        """From a point and the summaries: what to minimise, then each requirement's excess; their derivatives by
        both; and the two sides of each requirement."""
        problem = self.problem
        point, summaries = casadi.SX.sym("point", len(self.names)), casadi.SX.sym("summaries", len(problem.summaries))
        decided = sx.scalars(casadi.DM(self.low) + point * casadi.DM(self.high - self.low))
        given = self.fixed() | dict(zip(self.names, decided, strict=True))
        draws = Draws(self._flat.draws, RuntimeDiagnostics())
        values = parameter_values(self._flat, given, draws)
        values.known.update({each.symbol: Value(summaries[k]) for k, each in enumerate(problem.summaries)})
        sides = [(values(each.left), values(each.right)) for each in problem.requirements]
        objective = values(problem.objective)
        rows = sx.column([-objective if problem.maximize else objective, *(left - right for left, right in sides)])
        if draws.needed([rows]):
            message, advice = "a problem cannot use a random parameter directly", "make it a measure, and use that"
            raise ModelError([Diagnostic("E0601", message, problem.span, advice)])
        both = [sx.column(pair[side] for pair in sides) for side in (0, 1)]
        return casadi.Function(
            "problem", [point, summaries], [rows, casadi.jacobian(rows, point), casadi.jacobian(rows, summaries), *both]
        )


def _owner(model: Runnable, name: str | None) -> tuple[Runnable, str]:
    request = model.request()
    owners = problem_models(request)
    own = [each for each, owner in owners.items() if request.model in (None, owner)]
    if name is None and not own:
        raise HybridError(
            f"{request.file} has no problem to solve\nhelp: add a block `problem Name for Model {{ ... }}`"
        )
    name = name or own[-1]
    if name not in owners:
        raise unknown("problem", name, owners)
    if name not in own:
        raise UsageError(f"the problem `{name}` is for the model `{owners[name]}`, not `{request.model}`")
    return model.for_model(owners[name]), name


def _texts(options: RunOptions) -> dict[str, float | str]:
    return Assignments(options.get("params") or {}).values


def _refusal(decision: Decision, message: str) -> ModelError:
    return ModelError([Diagnostic("E0601", message, decision.span, "change the problem, or the values that it uses")])
