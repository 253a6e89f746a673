"""Splits each derivative into its drift and its diffusion."""

from collections.abc import Sequence

from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.switches import View
from hybridc.lower.symbolic import SX

Row = dict[int, SX]
"""A value's diffusion, by the position of each noise that drives it."""


class Noise:
    def __init__(self, build: Build, view: View) -> None:
        values, system = build.values, build.system
        white = [values(each) for each in system.white]
        sides = [values(side) for each in system.covariations for side in (each.first, each.second)]
        derivatives = [state.drift for state in build.memory.states] + sides
        silent = [(each, sx.ZERO) for each in (*white, *(values(each.symbol) for each in system.covariations))]
        entries = sx.jacobian(build.switches.resolved(derivatives, view), white) if white else {}
        rows: list[Row] = [{} for _ in derivatives]
        for (index, noise), entry in zip(entries, sx.substituted(list(entries.values()), silent), strict=True):
            if not entry.is_zero():
                rows[index][noise] = entry

        self._states = build.memory.state_symbols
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


def spread(row: Row) -> SX:
    """The size of a diffusion, with the sign of its first part."""
    first, *others = row.values()
    if not others:
        return first
    size = sx.unary("sqrt")(sx.total(sx.mul(each, each) for each in row.values()))
    return sx.pick(sx.less(first, sx.ZERO), sx.negative(size), size)
