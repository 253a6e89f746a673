"""A slow and plain reading of a solved system, to test it by."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

from hybridc.algebra import FOLDS, NAN, TIME, operation_name
from hybridc.diagnostics import ModelError
from hybridc.flatten.driver import flatten
from hybridc.request import Request
from hybridc.structure.driver import solve
from hybridc.structure.system import Assignment, LinearBlock

ELECTRICAL = """
connector Pin { var v; flow i }
model Branch {
  port a: Pin; port b: Pin
  var v = a.v - b.v
  var i = a.i
  a.i + b.i = 0
}
model Earth { port a: Pin; a.v = 0 }
model Res extends Branch { param R = 1; v = R*i }
model Emf extends Branch { input e; v = e }
model Cap extends Branch { param C = 1; param v0 = 0; C*der(v) = i; initially v = v0 }
model Coil extends Branch { param L = 1; param i0 = 0; L*der(i) = v; initially i = i0 }
model Key extends Branch { mode Open { i = 0 }; mode Shut { v = 0 } }
"""


def system_of(text):
    return solve(flatten(Request("m.hyb", text)))


def errors_of(text):
    flat = flatten(Request("m.hyb", text))
    with pytest.raises(ModelError) as caught:
        solve(flat)
    return caught.value.diagnostics


def evaluate(expr, values):
    """A symbol that is read before it is defined raises KeyError."""
    if expr.is_Symbol:
        return math.nan if expr == NAN else values[expr.name]
    if expr.is_Number:
        return float(expr)
    name = operation_name(expr)
    if name == "if":
        return evaluate(expr.args[1 if evaluate(expr.args[0], values) else 2], values)
    if name == "select":
        return evaluate(expr.args[int(evaluate(expr.args[0], values))], values)
    operands = [evaluate(operand, values) for operand in expr.args]
    try:
        return float(
            FOLDS[name or "pow"](*operands) if name or expr.is_Pow else (sum if expr.is_Add else math.prod)(operands)
        )
    except (ValueError, OverflowError):
        return math.nan


def find_root(block, names, values):
    def residuals(point):
        values.update(zip(names, point, strict=True))
        run_steps(block.inner, values)
        return [evaluate(residual, values) for residual in block.residuals]

    root = scipy.optimize.root(residuals, [evaluate(guess, values) for guess in block.guesses], tol=1e-13)
    assert np.abs(residuals(root.x)).max() < 1e-9


def run_steps(steps, values):
    for step in steps:
        if isinstance(step, Assignment):
            values[step.symbol.name] = evaluate(step.value, values)
            continue
        names = [unknown.name for unknown in step.unknowns]
        if not evaluate(step.active, values):
            values |= dict.fromkeys(names + [each.symbol.name for each in getattr(step, "inner", ())], math.nan)
        elif isinstance(step, LinearBlock):
            matrix = np.zeros((len(names), len(names)))
            for place, entry in step.matrix.items():
                matrix[place] = evaluate(entry, values)
            values.update(zip(names, np.linalg.solve(matrix, [evaluate(e, values) for e in step.right]), strict=True))
        else:
            find_root(step, names, values)
    return values


class Solved:
    """Values are by name, and modes by the name of their part: `{"key": "Shut"}`, or `{"": "On"}`."""

    def __init__(self, text):
        self.system = system_of(text)
        self.stored = {state.variable.name: state.stored.name for state in self.system.states}

    def _constants(self, modes, given):
        flat = self.system.flat
        values = {TIME.name: given.get("t", 0.0)}
        for parameter in flat.parameters:
            name = parameter.symbol.name
            values[name] = given[name] if name in given else evaluate(parameter.value, values)
        for each in flat.mode_sets:
            mode = (modes or {}).get(each.symbol.name.rpartition(".")[0])
            values[each.symbol.name] = each.modes.index(mode) if mode else each.initial[0].mode if each.initial else 0
            values[each.entered.name] = 0.0
        return values

    def start(self, modes=None, **given):
        values = run_steps(self.system.start, self._constants(modes, given))
        discretes = [each.symbol.name for each in self.system.flat.variables if each.kind == "discrete"]
        return {name: values[stored] for name, stored in self.stored.items()} | {
            name: values[name] for name in discretes
        }

    def start_is_consistent(self, modes=None, **given):
        values = self.at(modes, **given, **self.start(modes, **given))
        checks = [check for check in self.system.start_checks if evaluate(check.active, values)]
        return all(abs(evaluate(check.left - check.right, values)) < 1e-9 for check in checks)

    def at(self, modes=None, noise=None, **given):
        """Every value, with the derivatives as `x'`. They are the drift, plus the diffusion of one `noise`."""
        system = self.system
        known = self._constants(modes, given) | {self.stored.get(name, name): value for name, value in given.items()}
        known |= {each.symbol.name: 0.0 for each in system.covariations}

        def run(loud):
            white = {each.name: float(w.name == loud) for w, each in zip(system.flat.noises, system.white, strict=True)}
            return run_steps(system.steps, known | white)

        if system.covariations:
            quiet, loud = run(None), [run(each.name) for each in system.flat.noises]
            for each in system.covariations:
                one, two = each.first.name, each.second.name
                known[each.symbol.name] = sum((v[one] - quiet[one]) * (v[two] - quiet[two]) for v in loud)
        values = run(noise)
        return values | {f"{state.variable.name}'": values[state.derivative.name] for state in system.states}

    def diffusion(self, name, noise, modes=None, **given):
        return self.at(modes, noise, **given)[f"{name}'"] - self.at(modes, **given)[f"{name}'"]

    def constraints(self, values):
        return [evaluate(each.residual, values) for each in self.system.constraints if evaluate(each.active, values)]

    def singular(self, modes):
        values = self._constants(modes, {})
        return [diagnostic for test, diagnostic in self.system.singular_modes if evaluate(test, values)]

    def final(self, until, modes=None, method="DOP853", tolerance=1e-10):
        start = self.start(modes)

        def at(time, point):
            return self.at(modes, t=time, **start | dict(zip(self.stored, point, strict=True)))

        def flow(time, point):
            values = at(time, point)
            return [values[f"{name}'"] for name in self.stored]

        first = [start[name] for name in self.stored]
        path = scipy.integrate.solve_ivp(flow, (0, until), first, method, rtol=tolerance, atol=tolerance)
        return at(until, path.y[:, -1])
