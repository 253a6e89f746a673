"""A scheduling problem as one sparse nonlinear program, by multiple shooting, for IPOPT."""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from hybridlang.optimisation.shooting import EXTREMES, Shooting, UnsuitedError, merged
from hybridlang.records.columns import Floats


@dataclass(frozen=True)
class Solution:
    point: Floats
    status: str
    """IPOPT's."""
    iterations: int
    sharp: Floats
    """The problem's functions there, with no kink rounded."""


class Transcription(Shooting):
    def solved(self, point: Floats, substeps: int, rounding: float, *, is_near: bool) -> Solution:
        times = self._times(substeps)
        coarse = merged(self._noise(2 * len(times) - 2))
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
        options |= {"show_eval_warnings": False, "jac_g": program.pop("slopes")}
        solver = casadi.nlpsol("schedule", "ipopt", program, options)
        found = np.clip(solver(**bounds)["x"].full().ravel()[: len(point)], 0, 1)
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        return Solution(found, status, solver.stats()["iter_count"], self._rolled(found, times, coarse)[3][:, 0])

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
            if each.kind in EXTREMES:
                factor = (1 if each.kind == "maximum" else -1) / total_sizes[index]
                below += [factor * (outputs[part][index, :] - totals[index, owners]) for part in (2, 3)]
            elif each.kind in ("integral", "average"):
                # A running sum keeps the rows short, and with them the work of a Jacobian.
                running = unknown(np.zeros((1, count * steps)), total_sizes[index : index + 1])
                before = casadi.horzcat(casadi.MX(1, count), running)[:, sources.tolist()]
                gain = outputs[1][index, :] / (times[-1] if each.kind == "average" else 1)
                equal.append((running - before - gain) / total_sizes[index])
                equal.append((totals[index, :] - running[:, steps - 1 :: steps]) / total_sizes[index])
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
        # Piece by piece, so that a long row in one does not multiply the sweeps through all the steps.
        slopes = casadi.vertcat(*(casadi.jacobian(casadi.vec(each), program["x"]) for each in equal + below))
        program["slopes"] = casadi.Function("slopes", [program["x"], casadi.MX(0, 1)], [program["g"], slopes])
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
