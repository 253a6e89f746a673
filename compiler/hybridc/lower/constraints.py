"""The constraints that the runtime holds the states on, and the layout of its projection."""

from dataclasses import dataclass

from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.symbolic import SX
from hybridc.structure.names import display_name


@dataclass(frozen=True)
class Constraints:
    """See `constraint_system` in the runtime's model.h."""

    residuals: list[SX]
    columns: list[SX]
    movable: int
    entries: dict[tuple[int, int], SX]
    column_diagnostics: list[int]
    diagnostics: list[int]
    dependents: list[int]


def lower_residuals(build: Build) -> list[SX]:
    return [
        sx.only_if(build.values(each.active), build.values(each.residual, each.span))
        for each in build.system.constraints
    ]


def describe_constraints(build: Build, residuals: list[SX]) -> Constraints:
    """The columns are the states, and then the discretes, that the residuals read."""
    read = sx.symbols_in(residuals)
    variables = {state.stored: state.variable for state in build.system.states}
    names = sorted(
        (name for name, held in build.stored.items() if sx.identity(held) in read),
        key=lambda name: name not in variables,
    )
    columns = [build.stored[name] for name in names]
    movable = {name: column for column, name in enumerate(names) if name in variables}
    spans = [build.variables[variables.get(name, name)].span for name in names]
    return Constraints(
        residuals,
        columns,
        len(movable),
        sx.jacobian(residuals, columns),
        [
            build.diagnostics.add(f"`{display_name(name)}` takes part", span)
            for name, span in zip(names, spans, strict=True)
        ],
        [build.diagnostics.add("this equation does not hold", each.span) for each in build.system.constraints],
        [movable.get(each.dependent, -1) for each in build.system.constraints],
    )
