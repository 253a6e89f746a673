"""Splits each derivative into its drift and its diffusion."""

import random
from collections.abc import Callable, Sequence

import casadi

from hybridc.lower import symbolic as sx
from hybridc.lower.symbolic import SX
from hybridc.lower.values import Values
from hybridc.structure.system import SolvedSystem

Row = dict[int, SX]
"""A value's diffusion, by the position of each noise that drives it."""
Mixture = tuple[tuple[int, ...], str]
"""The noises that drive a value, and their proportions."""


class Noise:
    def __init__(
        self, system: SolvedSystem, values: Values, states: list[SX], resolved: Callable[[list[SX]], list[SX]] = list
    ) -> None:
        """`states` are the system's, and then any that no noise drives. `resolved` removes stand-ins."""
        white = [values(each) for each in system.white]
        sides = [values(side) for each in system.covariations for side in (each.first, each.second)]
        derivatives = [values(state.derivative) for state in system.states]
        derivatives += [sx.ZERO] * (len(states) - len(derivatives)) + sides
        silent = [(each, sx.ZERO) for each in (*white, *(values(each.symbol) for each in system.covariations))]
        entries = sx.jacobian(resolved(derivatives), white) if white else {}
        rows: list[Row] = [{} for _ in derivatives]
        for (index, noise), entry in zip(entries, sx.substituted(list(entries.values()), silent), strict=True):
            if not entry.is_zero():
                rows[index][noise] = entry

        self._states = states
        self.rows, paired = rows[: len(self._states)], rows[len(self._states) :]
        self.meanings = silent[: len(white)] + [
            (values(each.symbol), sx.total(sx.mul(first[noise], second[noise]) for noise in first if noise in second))
            for each, first, second in zip(system.covariations, paired[::2], paired[1::2], strict=True)
        ]
        """Substituting these leaves the drift."""

    def diffusions(self, values: Sequence[SX]) -> list[Row]:
        driven = [index for index, row in enumerate(self.rows) if row]
        rows: list[Row] = [{} for _ in values]
        for (index, column), slope in sx.jacobian(values, [self._states[each] for each in driven]).items():
            for noise, entry in self.rows[driven[column]].items():
                rows[index][noise] = sx.add(rows[index].get(noise, sx.ZERO), sx.mul(slope, entry))
        return [{noise: row[noise] for noise in sorted(row) if not row[noise].is_zero()} for row in rows]

    def coefficients_to_zero(self, values: Sequence[SX], rows: Sequence[Row]) -> list[SX]:
        """Each value's diffusion coefficient half-way to zero, which differs if it is curved or multiplicative."""
        coefficients = [diffusion_coefficient(row) for row in rows]
        results = []
        for value, row, size, changes in zip(values, rows, coefficients, self.diffusions(coefficients), strict=True):
            growth = sx.total(sx.mul(row[noise], changes[noise]) for noise in row if noise in changes)
            if not growth.is_zero():
                ratio = -value * growth / (2 * size**3)
                size *= 1 + sx.only_if(sx.is_finite(ratio), casadi.fmax(casadi.fmin(ratio, 0.5), -0.5))
            results.append(size)
        return results

    def at_excursion(self, value: SX, row: Row, rise: SX) -> SX:
        """The value where the noise has moved the states by what would raise it by `rise`, if it were linear."""
        distance = rise / sx.total(sx.mul(each, each) for each in row.values())
        moved = [
            state + distance * sx.total(sx.mul(own[noise], row[noise]) for noise in own if noise in row)
            for state, own in zip(self._states, self.rows, strict=True)
        ]
        return casadi.substitute(value, sx.column(self._states), sx.column(moved))


def mixtures(rows: Sequence[Row]) -> list[Mixture]:
    """Rows that are multiples of one another at an arbitrary point have the same mixture."""
    entries = sx.column(entry for row in rows if len(row) > 1 for entry in row.values())
    symbols = sx.column(casadi.symvar(entries))
    generator = random.Random(1)
    point = [generator.uniform(0.5, 1.5) for _ in range(symbols.numel())]
    numbers = iter(casadi.Function("mixtures", [symbols], [entries])(point).elements() if entries.numel() else ())
    found = []
    for row in rows:
        weights = [next(numbers) for _ in row] if len(row) > 1 else [1.0]
        found.append((tuple(row), " ".join(f"{weight / (weights[0] or 1):.9g}" for weight in weights)))
    return found


def diffusion_coefficient(row: Row) -> SX:
    """The size of a diffusion, with the sign of its first part."""
    first, *others = row.values()
    if not others:
        return first
    size = sx.unary("sqrt")(sx.total(sx.mul(each, each) for each in row.values()))
    return sx.pick(sx.less(first, sx.ZERO), sx.negative(size), size)
