"""A model on a grid of times, over fixed scenarios, as CasADi functions."""

import math
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from hybridc.flatten.driver import flatten
from hybridc.lower import symbolic as sx
from hybridc.lower.plain import Plain, advanced, parameter_values
from hybridc.lower.steps import lower_steps
from hybridc.lower.switches import Value
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.structure.driver import solve
from hybridlang.optimisation.sampling import summarised
from hybridlang.optimisation.setting import Setting
from hybridlang.records.columns import Floats

MOST_NODES = 200_000
"""Of all scenarios together."""
EXTREMES = ("maximum", "minimum")
_ON_A_GRID = ("final", "value_at", "integral", "average", *EXTREMES)
_FEW_DECISIONS = 24
"""So few that the simulator's differences are affordable."""
_TIME_SAMPLES = 20_001


class UnsuitedError(Exception):
    """Why the problem must go by the simulator."""


class _Rounded(Values):
    """Gives each kink a width, and lists the values that jump."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.kinks: list[tuple[SX, SX]] = []
        self.jumps: list[SX] = []

    def _kink(self, name: str, left: Value, right: Value) -> Value:
        gap, width = left.sx - right.sx, sx.symbol()
        self.kinks.append((gap, width))
        size = casadi.if_else(width > 0, casadi.sqrt(gap**2 + width**2), casadi.fabs(gap))
        return Value(size if name == "abs" else (left.sx + right.sx + (size if name == "max" else -size)) / 2)

    def _switch(self, name: str, operands: list[Value], *, asserted: bool = False) -> Value:
        value = super()._switch(name, operands, asserted=asserted)
        self.jumps.append(value.sx)
        return value


class Shooting:
    def __init__(self, setting: Setting, scenarios: int) -> None:
        self._setting, self._scenarios, run = setting, scenarios, setting.run
        controls = {block.name for block in setting.blocks if block.edges is not None}
        system = solve(flatten(replace(run.request, feeds={**run.request.feeds, **dict.fromkeys(controls, "held")})))
        flat = self._flat = system.flat
        if flat.events or flat.mode_sets or flat.assertions or system.constraints:
            raise UnsuitedError("the model has modes, events, assertions or constraints on its states")
        plain = self._plain = Plain(system, _Rounded)
        assert isinstance(plain.values, _Rounded)
        self._values = values = plain.values
        wanted = {each.measure for each in setting.problem.summaries}
        self._measures = [each for each in flat.measures if each.name in wanted]
        read = {symbol for each in self._measures for symbol in each.value.free_symbols}
        self._statistics = [each for each in flat.statistics if each.symbol in read]
        if plain.loops or any(each.kind not in _ON_A_GRID for each in self._statistics):
            raise UnsuitedError("it has a nonlinear loop, or a measure that waits for a condition")
        if any(each.kind == "quantile" for each in setting.problem.summaries):
            raise UnsuitedError("a quantile is not smooth")
        self._operands = plain.lowered([each.operand for each in self._statistics])
        driven = [state for state, row in zip(plain.states, plain.diffusion, strict=True) if row]
        extremes = [
            operand for operand, each in zip(self._operands, self._statistics, strict=True) if each.kind in EXTREMES
        ]
        if len(setting.names) <= _FEW_DECISIONS and any(sx.depends_on(extremes, driven)):
            raise UnsuitedError("an extreme follows noise, which a grid sees only in part")
        self._flowing_kinks = len(values.kinks)
        self._totals = [sx.symbol() for _ in self._statistics]
        values.known.update(
            {each.symbol: Value(held) for each, held in zip(self._statistics, self._totals, strict=True)}
        )
        self._results = plain.lowered([each.value for each in self._measures])
        self._widths = sx.column(width for _, width in values.kinks)
        self._start = self._start_function()
        self._draws = self._drawn()
        self._edges = self._grid(controls)

    def resolves(self, point: Floats, substeps: int, tolerance: float, least: Floats) -> bool:
        """Whether a grid twice as fine gives the same functions, to a share of their size or of `least`."""
        noise = self._noise(2 * len(self._times(substeps)) - 2)
        coarse = self._rolled(point, self._times(substeps), merged(noise))[3][:, 0]
        fine = self._rolled(point, self._times(2 * substeps), noise)[3][:, 0]
        return bool((np.abs(coarse - fine) <= tolerance * np.maximum(np.abs(fine), least)).all())

    @property
    def has_kinks(self) -> bool:
        return bool(self._values.kinks)

    def _start_function(self) -> Any:
        """From a point, the draws and the first rows of the series to the parameters and the states."""
        plain, setting = self._plain, self._setting
        point = casadi.SX.sym("point", len(setting.names))
        decided = sx.scalars(casadi.DM(setting.low) + point * casadi.DM(setting.high - setting.low))
        values = parameter_values(
            self._flat, setting.fixed() | dict(zip(setting.names, decided, strict=True)), plain.draws
        )
        parameters = [values(each.symbol) for each in self._flat.parameters]
        start = Values(plain.given | dict(values.known), plain.draws, self._flat.span)
        if lower_steps(plain.system.start, start) or any(draw.arguments for draw in plain.draws.made.values()):
            raise UnsuitedError("its start needs iteration, or a draw that is not smooth")
        stored = [each.stored for each in plain.system.states] + plain.discretes
        firsts = casadi.substitute(sx.column(start(each) for each in stored), plain.time, 0)
        breaks = [each for each, _ in values.breaks + start.breaks]
        if any(sx.depends_on(breaks, sx.scalars(point))):
            raise UnsuitedError("a decision sets off a switch")
        self._varied = [
            held
            for held, moves in zip(plain.parameters, sx.depends_on(parameters, sx.scalars(point)), strict=True)
            if moves
        ]
        constants = casadi.vertcat(sx.column(parameters), firsts[len(plain.states) :, 0])
        arguments = [point, sx.column(draw.symbol for draw in plain.draws.made.values()), sx.column(plain.series)]
        return casadi.Function("start", arguments, [constants, firsts[: len(plain.states), 0]])

    def _drawn(self) -> Floats:
        generator, shape = np.random.default_rng([self._setting.run.seed, 0]), self._scenarios
        rows = [
            generator.standard_normal(shape) if draw.kind == "NORMAL" else generator.random(shape)
            for draw in self._plain.draws.made.values()
        ]
        return np.array(rows).reshape(-1, shape)

    def _noise(self, steps: int) -> Floats:
        shape = (len(self._flat.noises), self._scenarios, steps)
        return np.random.default_rng([self._setting.run.seed, 1]).standard_normal(shape)

    def _grid(self, controls: set[str]) -> Floats:
        """Every time at which something switches: controls, rows, `value_at`, and conditions on time and data."""
        plain, setting, until = self._plain, self._setting, self._setting.run.until
        steered = [plain.series[3 * k] for k, each in enumerate(self._flat.series) if each.name in controls]
        moving = [*plain.states, *plain.jumping, *steered, *self._varied, *self._totals]
        moments = plain.lowered([each.time for each in self._statistics if each.time is not None])
        if any(sx.depends_on(self._values.jumps + moments, moving)):
            raise UnsuitedError("a condition depends on the state or on a decision")
        constants = self._start.map(self._scenarios)(
            setting.start, self._draws, self._series(np.array([0.0, 1e-9]), setting.start)
        )[0].full()
        own = sx.column(plain.parameters + plain.jumping)
        random = [held for held, row in zip(sx.scalars(own), constants, strict=True) if np.ptp(row) > 0]
        if any(
            np.logical_and(sx.depends_on(self._values.jumps, random), sx.depends_on(self._values.jumps, [plain.time]))
        ) or any(sx.depends_on(moments, random)):
            raise UnsuitedError("something switches at a random time")
        self._moments = casadi.Function("moments", [own], [sx.column(moments)])(constants[:, 0]).full().ravel()
        edges = np.concatenate([[0, until], self._moments, *(times for times, _ in setting.run.series)])
        jumps = casadi.Function(
            "jumps", [plain.time, sx.column(plain.series), own, self._widths], [sx.column(self._values.jumps)]
        )

        def sides(times: Floats) -> Floats:
            series = self._series(np.append(times, until), setting.start, at_start=True)
            return np.array(jumps.map(len(times))(times[None], series, constants[:, 0], 0).full())

        if self._values.jumps:
            times = np.linspace(0, until, _TIME_SAMPLES)
            changed = np.flatnonzero((np.diff(sides(times)) != 0).any(axis=0))
            low, high = times[changed], times[changed + 1]
            for _ in range(45 if len(changed) else 0):
                middle = (low + high) / 2
                same = (sides(middle) == sides(low)).all(axis=0)
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            edges = np.append(edges, high)
        edges = np.unique(np.clip(edges, 0, until))
        return np.array(edges[np.append(np.diff(edges) > 1e-10 * until, True)])

    def _times(self, substeps: int) -> Floats:
        count = len(self._edges)
        if count * substeps * self._scenarios > 2 * MOST_NODES:
            raise UnsuitedError(f"it would need more than {MOST_NODES:,} nodes")
        return np.interp(np.arange((count - 1) * substeps + 1) / substeps, np.arange(count), self._edges)

    def _series(self, times: Floats, point: Any, *, at_start: bool = False) -> Any:
        """The value, slope and origin of each series on each step. A control's value comes from the point."""
        setting, rows = self._setting, []
        middles = times[:-1] if at_start else (times[:-1] + times[1:]) / 2
        data = {each.name: own for each, own in zip(setting.run.manifest.series, setting.run.series, strict=True)}
        blocks = {block.name: block for block in setting.blocks if block.edges is not None}
        for each in self._flat.series:
            known, values = data[each.name]
            row = np.clip(np.searchsorted(known, middles, side="right") - 1, 0, len(known) - 1)
            slopes = np.zeros(len(known)) if each.held else np.append(np.diff(values) / np.diff(known), 0)
            first = values[row]
            if each.name in blocks:
                places = (blocks[each.name].places.start + values[row] - 1).astype(int)
                low, reach = casadi.DM(setting.low[places]), casadi.DM((setting.high - setting.low)[places])
                first = low + reach * casadi.vec(point[places.tolist()])
            rows += [casadi.reshape(part, 1, -1) for part in (first, slopes[row], known[row])]
        return casadi.vertcat(*rows)

    def _step(self) -> Any:
        """Gives the next states, and each statistic's operand integrated over the step, at its start and at its end."""
        plain = self._plain
        states, constants, series = map(sx.column, (plain.states, plain.parameters + plain.jumping, plain.series))
        step, normals = sx.symbol(), casadi.SX.sym("normals", len(self._flat.noises))
        diffusion_increments = [
            sx.total(entry * normals[noise] for noise, entry in row.items()) * casadi.sqrt(step)
            for row in plain.diffusion
        ]
        gaps = plain.silent([gap for gap, _ in self._values.kinks[: self._flowing_kinks]])
        rest = [constants, series, self._widths, normals, step]
        parts = casadi.Function(
            "parts",
            [plain.time, states, *rest],
            list(map(sx.column, (plain.drift, self._operands, diffusion_increments, gaps))),
        )
        diffusion_increment = (lambda t, x: parts(t, x, *rest)[2]) if self._flat.noises else None
        end, integrals = advanced(lambda t, x: parts(t, x, *rest)[:2], diffusion_increment, plain.time, states, step)
        first, last = parts(plain.time + 1e-9 * step, states, *rest), parts(plain.time + (1 - 1e-9) * step, end, *rest)
        return casadi.Function(
            "step", [states, plain.time, *rest], [end, integrals, first[1], last[1], first[3]], {"cse": True}
        )

    def _ending(self) -> Any:
        gaps = self._plain.silent([gap for gap, _ in self._values.kinks[self._flowing_kinks :]])
        arguments = [sx.column(self._totals), sx.column(self._plain.parameters + self._plain.jumping), self._widths]
        return casadi.Function("ending", arguments, [sx.column(self._results), sx.column(gaps)])

    def _linear_total(self, index: int, times: Floats, outputs: list[Any]) -> Any:
        """A statistic other than an extreme, for each scenario. The outputs have one column a scenario and step."""
        kind, steps = self._statistics[index].kind, len(times) - 1
        integrals, firsts, lasts = (casadi.reshape(each[index, :], steps, -1) for each in outputs[1:4])
        if kind in ("integral", "average"):
            return casadi.sum1(integrals) / (times[-1] if kind == "average" else 1)
        timed = [k for k, each in enumerate(self._statistics) if each.time is not None]
        node = int(np.abs(times - self._moments[timed.index(index)]).argmin()) if kind == "value_at" else steps
        return lasts[-1, :] if node == steps else firsts[node, :]

    def _rolled(self, point: Floats, times: Floats, noise: Floats) -> list[Floats]:
        """By plain stepping: the states at the steps' starts, the statistics, the kinks' gaps and the functions."""
        series, steps = self._series(times, point), len(times) - 1
        constants, starts = self._start.map(self._scenarios)(point, self._draws, series[:, 0])
        walk = self._step().mapaccum(steps).map(self._scenarios)
        normals = noise.reshape(len(noise), self._scenarios * steps)
        outputs = walk(
            starts,
            times[None, :-1],
            np.repeat(constants.full(), steps, axis=1),
            series,
            0,
            normals,
            np.diff(times)[None],
        )
        totals = np.zeros((len(self._statistics), self._scenarios))
        for index, each in enumerate(self._statistics):
            if each.kind in EXTREMES:
                ends = np.hstack([outputs[part].full()[index].reshape(self._scenarios, steps) for part in (2, 3)])
                totals[index] = ends.max(axis=1) if each.kind == "maximum" else ends.min(axis=1)
            else:
                totals[index] = self._linear_total(index, times, outputs).full()
        results, last_gaps = (each.full() for each in self._ending().map(self._scenarios)(totals, constants, 0))
        states = np.roll(outputs[0].full(), 1, axis=1)
        states[:, ::steps] = starts.full()
        names = [each.name for each in self._measures]
        summaries = [
            summarised(each, results[names.index(each.measure)])[0] for each in self._setting.problem.summaries
        ]
        gaps = np.concatenate([np.abs(each).max(axis=1, initial=0) for each in (outputs[4].full(), last_gaps)])
        return [
            states,
            totals,
            gaps[:, None],
            self._setting.functions(point, summaries)[0].full(),
            results,
            constants.full(),
        ]


def merged(normals: Floats) -> Floats:
    """The same noise for steps twice as long."""
    return (normals[:, :, ::2] + normals[:, :, 1::2]) / math.sqrt(2)
