"""`--target casadi`: a model as functions with named arguments, and a manifest of what those hold. All is in SI."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import casadi

from hybridc import algebra
from hybridc.diagnostics import HybridError
from hybridc.flatten import model
from hybridc.flatten.driver import flatten
from hybridc.importance import Margins
from hybridc.lower import symbolic as sx
from hybridc.lower.diagnostics import RuntimeDiagnostics
from hybridc.lower.draws import Draws
from hybridc.lower.plain import Plain, advanced, parameter_values
from hybridc.lower.steps import lower_steps
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.quantities import Unit
from hybridc.request import Request
from hybridc.structure.driver import solve
from hybridc.structure.names import display_name
from hybridc.syntax.recursion import deep_recursion

FORMAT_VERSION = 1


class Functions(dict[str, Any]):
    manifest: dict[str, Any]

    def files(self) -> dict[str, bytes]:
        files = {}
        for name, function in self.items():
            # The same form as Function.save writes.
            stream = casadi.StringSerializer()
            stream.pack(function)
            files[f"{name}.casadi"] = stream.encode().encode()
        return files | {"manifest.json": json.dumps(self.manifest, indent=2, ensure_ascii=False).encode()}


@deep_recursion()
def functions_of(request: Request, given: Sequence[float]) -> Functions:
    """`given` holds a value, or NaN, for each parameter."""
    plain = Plain(solve(flatten(request)))
    if plain.system.constraints and any(event.updates for event in plain.system.flat.events):
        raise HybridError("actions on a model whose states are tied by constraints have no form in CasADi")
    maker, flat, values = _Maker(plain), plain.system.flat, plain.values
    shown = [each for each in flat.variables if not each.symbol.name.startswith("<")]
    integrands = [each for each in flat.statistics if each.kind in ("integral", "average")]
    guards = [(k, each.trigger.condition) for k, each in enumerate(flat.events) if isinstance(each.trigger, model.When)]
    rates = [(k, each.trigger.rate) for k, each in enumerate(flat.events) if isinstance(each.trigger, model.AtRate)]
    timers = [(k, each.trigger) for k, each in enumerate(flat.events) if isinstance(each.trigger, model.Timer)]

    def scoped(scope: model.Scope | None, expr: algebra.Expr, otherwise: SX) -> SX:
        inside = algebra.in_modes(flat.mode_sets[scope.mode_set].symbol, scope.modes) if scope else algebra.ONE
        return sx.pick(values(inside), values(expr), otherwise)

    diffusion = casadi.SX(len(plain.states), len(flat.noises))
    for index, row in enumerate(plain.diffusion):
        for noise, entry in row.items():
            diffusion[index, noise] = entry
    functions = Functions()
    for name, outputs in {
        "drift": {"drift": plain.drift, "integrands": [values(each.operand) for each in integrands]},
        "diffusion": {"diffusion": diffusion},
        "outputs": {"y": [scoped(each.scope, each.symbol, sx.NAN) for each in shown]},
        "guards": {
            "holds": [scoped(flat.events[k].scope, condition, sx.ZERO) for k, condition in guards],
            "margin": [scoped(flat.events[k].scope, Margins().of(each), -sx.INFINITY) for k, each in guards],
        },
        "rates": {"rates": [scoped(flat.events[k].scope, rate, sx.ZERO) for k, rate in rates]},
    }.items():
        functions[name] = maker.function(name, outputs)
    waits = {
        "first": [values(each.first) for _, each in timers],
        "period": [values(each.period or algebra.ZERO) for _, each in timers],
    }
    resets = {f"reset_{k}": maker.reset(event) for k, event in enumerate(flat.events)}
    start = maker.start()
    for name, outputs in {"timers": waits, **resets, "start": start}.items():
        functions[name] = maker.function(name, outputs, drawn=True)
    functions["step"] = _step(functions, len(flat.noises))
    functions.manifest = _manifest(plain, shown, given) | {
        "integrands": [f"line {each.span.line}: {each.span.source_line.strip()}" for each in integrands],
        "guards": [k for k, _ in guards],
        "rates": [k for k, _ in rates],
        "timers": [k for k, _ in timers],
        "draws": [draw.kind.lower() for draw in plain.draws.made.values()],
    }
    return functions


class _Maker:
    def __init__(self, plain: Plain) -> None:
        self._plain = plain
        pairs = list(zip(plain.system.flat.parameters, plain.parameters, strict=True))
        self._arguments = {
            "t": plain.time,
            "x": sx.column(plain.states),
            "q": sx.column(plain.jumping),
            "mode": sx.column(plain.modes),
            "p": sx.column(held for each, held in pairs if not each.is_input),
            "u": sx.column([*(held for each, held in pairs if each.is_input), *plain.series[::3]]),
        }
        self._start_loops: list[Any] = []

    def function(self, name: str, outputs: Mapping[str, Any], *, drawn: bool = False) -> Any:
        """The roots of algebraic loops are found inside it, by Newton's method from the guesses."""
        plain = self._plain
        arguments = self._arguments | ({"w": self._draws()} if drawn else {})
        loops = self._start_loops if name == "start" else plain.loops
        still = [(each, sx.ZERO) for each in plain.series[1::3] + plain.series[2::3]]

        def final(values: Any) -> Any:
            matrix = sx.column(values) if isinstance(values, list) else values
            return casadi.SX(matrix.sparsity(), sx.column(sx.substituted(plain.silent(matrix.nonzeros()), still)))

        results, symbols = [final(each) for each in outputs.values()], list(arguments.values())
        if not loops:
            return casadi.Function(name, symbols, results, list(arguments), list(outputs))
        roots = sx.column(root for loop in loops for root in loop.roots)
        given = [casadi.MX.sym(key, each.sparsity()) for key, each in arguments.items()]
        steps = casadi.Function(
            "steps", [roots, casadi.vertcat(*symbols)], [final([each for loop in loops for each in loop.residuals])]
        )
        guess = casadi.Function("guess", symbols, [final([each for loop in loops for each in loop.guesses])])
        found = casadi.rootfinder("roots", "newton", steps)(guess(*given), casadi.vertcat(*given))
        solved = casadi.Function("solved", [roots, *symbols], results).call([found, *given])
        return casadi.Function(name, given, solved, list(arguments), list(outputs))

    def reset(self, event: model.Event) -> dict[str, list[SX]]:
        plain, system, values = self._plain, self._plain.system, self._plain.values
        new = {each.stored: values(each.variable) for each in system.states} | {
            each: values(each) for each in plain.discretes
        }
        new |= {part: values(part) for each in system.flat.mode_sets for part in (each.entered, each.symbol)}
        for update in event.updates:
            stored, sign = system.stores[update.target]
            new[stored] = sx.pick(values(update.condition), values(sign * update.value), new[stored])
        if event.targets and event.scope:
            modes = system.flat.mode_sets[event.scope.mode_set]
            new[modes.symbol], new[modes.entered] = self._chosen(event.targets, values), plain.time
            entries = [each for each in system.entries if each.mode_set == event.scope.mode_set]
            if entries and plain.loops:
                raise HybridError("a mode's own variables have no form in CasADi if the model has a nonlinear loop")
            before, after = sx.column(values(each) for each in new), sx.column(new.values())
            for entry in entries:
                fresh = casadi.substitute(values(entry.value), before, after)
                new[entry.symbol] = sx.pick(new[modes.symbol] == entry.mode, fresh, new[entry.symbol])
        return self._whole_state(new) | {"stop": [values(event.stops)]}

    def start(self) -> dict[str, list[SX]]:
        plain, system = self._plain, self._plain.system
        values = Values(dict(plain.given), plain.draws, system.flat.span)
        for each in system.flat.mode_sets:
            values.known[each.entered] = values.value(algebra.ZERO)
            values.known[each.symbol] = values.known[each.symbol]._replace(sx=self._chosen(each.initial, values))
        self._start_loops = lower_steps(system.start, values)
        return self._whole_state({symbol: value.sx for symbol, value in values.known.items()})

    def _whole_state(self, new: Mapping[algebra.Symbol, SX]) -> dict[str, list[SX]]:
        system = self._plain.system
        return {
            "x_next": [new[each.stored] for each in system.states],
            "q_next": [
                new[each] for each in (*self._plain.discretes, *(modes.entered for modes in system.flat.mode_sets))
            ],
            "mode_next": [new[each.symbol] for each in system.flat.mode_sets],
        }

    def _chosen(self, choices: Sequence[model.Choice], values: Values) -> SX:
        """From a uniform draw, so that the caller need not know the weights."""
        weights, chosen = [values(each.weight) for each in choices], sx.constant(choices[-1].mode)
        if len(choices) > 1:
            point = self._plain.draws.uniform() * sx.total(weights)
            for count in range(len(choices) - 1, 0, -1):
                chosen = sx.pick(point < sx.total(weights[:count]), sx.constant(choices[count - 1].mode), chosen)
        return chosen

    def _draws(self) -> SX:
        return sx.column(draw.symbol for draw in self._plain.draws.made.values())


def _step(functions: Functions, noises: int) -> Any:
    drift, diffusion = functions["drift"], functions["diffusion"]
    time, states, *rest = drift.mx_in()
    step, increments = casadi.MX.sym("h"), casadi.MX.sym("dW", noises)
    diffusion_increment = (lambda t, x: diffusion(t, x, *rest) @ increments) if noises else None
    results = advanced(lambda t, x: drift(t, x, *rest), diffusion_increment, time, states, step)
    names = [*drift.name_in(), "h", "dW"], ["x_next", "integrals"]
    function = casadi.Function("step", [time, states, *rest, step, increments], list(results), *names)
    return function.expand() if drift.is_a("SXFunction") else function


def _manifest(plain: Plain, shown: list[model.Variable], given: Sequence[float]) -> dict[str, Any]:
    flat = plain.system.flat
    variables = {each.symbol: each for each in flat.variables}
    chosen = {
        each.symbol.name: sx.constant(value)
        for each, value in zip(flat.parameters, given, strict=True)
        if not math.isnan(value)
    }
    defaults = parameter_values(flat, chosen, Draws(flat.draws, RuntimeDiagnostics()))

    def items(named: Iterable[tuple[str, Unit]]) -> list[dict[str, Any]]:
        return [{"name": name, "unit": unit.text, "scale": unit.scale, "offset": unit.offset} for name, unit in named]

    def parameters(*, inputs: bool) -> list[dict[str, Any]]:
        own = [each for each in flat.parameters if each.is_input == inputs]
        numbers = [float(defaults(each.symbol)) for each in own]
        listed = zip(items((each.symbol.name, each.unit) for each in own), numbers, strict=True)
        return [item | {"value": None if math.isnan(number) else number} for item, number in listed]

    seconds = Unit("s" if flat.has_units else "")
    jumping = [(each.name, variables[each].unit) for each in plain.discretes]
    return {
        "format_version": FORMAT_VERSION,
        "model": flat.name,
        "x": items((display_name(each.variable), variables[each.variable].unit) for each in plain.system.states),
        "q": items(jumping + [(f"{each.symbol.name} entered", seconds) for each in flat.mode_sets]),
        "mode": [{"name": each.symbol.name, "modes": list(each.modes)} for each in flat.mode_sets],
        "p": parameters(inputs=False),
        "u": parameters(inputs=True) + items((each.name, each.unit) for each in flat.series),
        "y": items((each.symbol.name, each.unit) for each in shown),
        "dW": [each.name for each in flat.noises],
        "events": [
            {"label": each.label, "emits": [flat.signals[sent.signal] for sent in each.emissions]}
            for each in flat.events
        ],
    }
