"""A scheduling problem as one sparse nonlinear program, by multiple shooting, for IPOPT."""

import math
from dataclasses import dataclass, replace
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
from hybridlang.results.columns import Floats

MOST_NODES = 200_000
"""Of all scenarios together."""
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


@dataclass(frozen=True)
class Solution:
    point: Floats
    status: str
    """IPOPT's."""
    iterations: int
    sharp: Floats
    """The problem's functions there, with no kink rounded."""
    finer: Floats
    """The same on a grid twice as fine."""


class Transcription:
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
        if plain.loops or any(each.kind in ("ever", "first_time") for each in self._statistics):
            raise UnsuitedError("it has a nonlinear loop, or a measure that waits for a condition")
        if any(each.kind == "quantile" for each in setting.problem.summaries):
            raise UnsuitedError("a quantile is not smooth")
        self._operands = plain.lowered([each.operand for each in self._statistics])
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

    def solved(self, point: Floats, substeps: int, rounding: float, *, is_near: bool) -> Solution:
        times = self._times(substeps)
        if len(times) * self._scenarios > MOST_NODES:
            raise UnsuitedError(f"it would need more than {MOST_NODES:,} nodes")
        noise = self._noise(2 * len(times) - 2)
        coarse = (noise[:, :, ::2] + noise[:, :, 1::2]) / math.sqrt(2)
        generator = np.random.default_rng(0)
        trials = [
            self._rolled(each, times, coarse)
            for each in (point, generator.random(len(point)), np.full(len(point), 0.5))
        ]
        sizes = [
            np.nan_to_num(np.hstack([each[part] for each in trials]), nan=0, posinf=0, neginf=0) for part in range(4)
        ]
        if not np.isfinite(trials[0][0]).all():
            raise UnsuitedError("the model is too stiff for an explicit transcription")
        states, totals, gaps, rows = (np.abs(each).max(axis=1, initial=0) for each in sizes)
        states, totals, rows = (np.where(each > 0, each, 1) for each in (states, totals, rows))
        program, bounds = self._program(times, coarse, rounding * gaps, states, totals, rows, trials[0], point)
        near = {"mu_init": 1e-2 * max(rounding, 1e-4), "bound_push": 1e-5, "bound_frac": 1e-5}
        options = {
            "print_time": False,
            "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 600} | (near if is_near else {}),
        }
        solver = casadi.nlpsol("schedule", "ipopt", program, options | {"show_eval_warnings": False})
        found = np.clip(solver(**bounds)["x"].full().ravel()[: len(point)], 0, 1)
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        sharp, finer = self._rolled(found, times, coarse)[3], self._rolled(found, self._times(2 * substeps), noise)[3]
        return Solution(found, status, solver.stats()["iter_count"], sharp[:, 0], finer[:, 0])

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
        kicks = [
            sx.total(entry * normals[noise] for noise, entry in row.items()) * casadi.sqrt(step)
            for row in plain.diffusion
        ]
        gaps = plain.silent([gap for gap, _ in self._values.kinks[: self._flowing_kinks]])
        rest = [constants, series, self._widths, normals, step]
        parts = casadi.Function(
            "parts", [plain.time, states, *rest], list(map(sx.column, (plain.drift, self._operands, kicks, gaps)))
        )
        kick = (lambda t, x: parts(t, x, *rest)[2]) if self._flat.noises else None
        end, integrals = advanced(lambda t, x: parts(t, x, *rest)[:2], kick, plain.time, states, step)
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
            if each.kind in ("maximum", "minimum"):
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

    def _program(
        self,
        times: Floats,
        noise: Floats,
        widths: Floats,
        state_sizes: Floats,
        total_sizes: Floats,
        row_sizes: Floats,
        guess: list[Floats],
        start: Floats,
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        setting, count, steps = self._setting, self._scenarios, len(times) - 1
        unknowns: list[tuple[Any, Floats]] = []

        def unknown(value: Floats, sizes: Floats) -> Any:
            unknowns.append((casadi.MX.sym("v", *value.shape), value / sizes[:, None]))
            return casadi.diag(sizes) @ unknowns[-1][0] if len(sizes) else unknowns[-1][0]

        point = unknown(start[:, None], np.ones(len(start)))
        states, totals = unknown(guess[0], state_sizes), unknown(guess[1], total_sizes)
        series = self._series(times, point)
        constants, starts = self._start.map(count)(point, self._draws, series[:, 0])
        owners = np.repeat(np.arange(count), steps).tolist()
        normals = noise.reshape(len(noise), count * steps)
        outputs = self._step().map(count * steps)(
            states, times[None, :-1], constants[:, owners], series, widths, normals, np.diff(times)[None]
        )
        sources = np.arange(count * steps) - 1 + count
        sources[::steps] = np.arange(count)
        equal = (
            [casadi.diag(1 / state_sizes) @ (states - casadi.horzcat(starts, outputs[0])[:, sources.tolist()])]
            if len(state_sizes)
            else []
        )
        below = []
        for index, each in enumerate(self._statistics):
            if each.kind in ("maximum", "minimum"):
                factor = (1 if each.kind == "maximum" else -1) / total_sizes[index]
                below += [factor * (outputs[part][index, :] - totals[index, owners]) for part in (2, 3)]
            else:
                equal.append((totals[index, :] - self._linear_total(index, times, outputs)) / total_sizes[index])
        results = self._ending().map(count)(totals, constants, widths)[0]

        summaries, names = [], [each.name for each in self._measures]
        for summary in setting.problem.summaries:
            own, first = results[names.index(summary.measure), :], guess[4][names.index(summary.measure)]
            size = np.array([np.abs(first).max() or 1])
            if summary.kind == "mean":
                summaries.append(unknown(np.array([[first.mean()]]), size))
                equal.append((summaries[-1] - casadi.sum2(own) / count) / size[0])
                continue
            # Rockafellar and Uryasev's form of CVaR, which with no excess allowed is the worst case.
            level = unknown(np.array([[first.max()]]), size)
            excess = unknown(np.zeros((1, count)), size) if summary.kind == "cvar" else casadi.MX(1, count)
            below += [(own - level - excess) / size[0], *([-excess / size[0]] if summary.kind == "cvar" else [])]
            summaries.append(level + casadi.sum2(excess) / (count * (1 - (summary.level or 0))))
        self._check_pressed(start, guess)
        rows = setting.functions(point, casadi.vertcat(*summaries))[0] / row_sizes
        for index, requirement in enumerate(setting.problem.requirements, 1):
            (equal if requirement.is_equality else below).append(rows[index])
        equalities, inequalities = (casadi.veccat(casadi.MX(0, 1), *each) for each in (equal, below))
        free = np.full(sum(value.size for _, value in unknowns) - len(start), np.inf)
        program = {
            "x": casadi.veccat(*(each for each, _ in unknowns)),
            "f": rows[0],
            "g": casadi.vertcat(equalities, inequalities),
        }
        return program, {
            "x0": np.concatenate([value.ravel(order="F") for _, value in unknowns]),
            "lbx": np.append(np.zeros(len(start)), -free),
            "ubx": np.append(np.ones(len(start)), free),
            "lbg": np.append(np.zeros(equalities.numel()), np.full(inequalities.numel(), -np.inf)),
            "ubg": 0,
        }

    def _check_pressed(self, point: Floats, guess: list[Floats]) -> None:
        """An extreme is written as a bound on the path, which is right only if the problem presses that bound."""
        problem, names = self._setting.problem, [each.name for each in self._measures]
        columns = [names.index(each.measure) for each in problem.summaries]
        by_summary = self._setting.functions(point, guess[4][columns].mean(axis=1))[2].full()
        by_total = self._ending().jacobian()(guess[1][:, 0], guess[5][:, 0], 0, 0, 0)[0].full()[columns]
        signs = np.array([{"maximum": 1, "minimum": -1}.get(each.kind, 0) for each in self._statistics])
        pulls = np.hstack(
            [by_summary @ by_total * signs, by_summary * [each.kind != "mean" for each in problem.summaries]]
        )
        if (pulls < 0).any() or pulls[1:][[each.is_equality for each in problem.requirements]].any():
            raise UnsuitedError("it pushes an extreme outwards, or holds one to a value")
