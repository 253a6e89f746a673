"""Decides which guards the runtime follows, and when, and gives every expression its view.

The drift must be smooth within a step, so its comparisons are frozen, except for noisy ones, which switch too often
to follow. Conditions must see every crossing, so theirs are all frozen. Whatever is only sampled, such as outputs and
actions, is live unless the drift needs the same guard.

The dynamics are settled first, as if there were no observers. Under noise, observers then get guards of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import casadi

from hybridc import abi
from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Events
from hybridc.lower.measures import Measures
from hybridc.lower.noise import Noise, Row, diffusion_coefficient
from hybridc.lower.switches import Use, Variability, ZeroCrossing
from hybridc.lower.symbolic import SX

_INACTIVE = sx.constant(abi.CONSTANTS["INACTIVE"])


@dataclass(eq=False)
class Watched:
    crossing: ZeroCrossing
    value: SX
    feeds: bool = False
    """Equations or other guards read it, so it is always followed."""
    readers: list[SX] = field(default_factory=list)
    """For each condition that reads it, when that condition matters."""
    diffusion: Row = field(default_factory=dict)
    diagnostic: int = -1
    is_dynamic: bool = False
    """It is followed whether or not there are observers."""
    is_observed: bool = False
    covered: SX = sx.ZERO
    """For an observer's guard: when one of the dynamics watches the same function, and stands in for it."""
    variance: SX | None = None
    """If it stands for several guards, by the mode: the square of its diffusion coefficient."""

    @property
    def active(self) -> SX:
        needed = sx.ONE if self.feeds else sx.any_of(self.readers)
        return needed if self.covered.is_zero() else sx.both(needed, sx.opposite(self.covered))


class Watch:
    def __init__(self, build: Build, events: Events, measures: Measures, flowing: Sequence[list[SX]]) -> None:
        """Resolves the states' drifts, the conditions and the maxima, and the lists in `flowing` like the drifts."""
        self._build, self._measures = build, measures
        self._is_smooth = not build.system.white
        self.noise = Noise(
            build.system,
            build.values,
            build.memory.state_symbols,
            lambda values: build.switches.resolved(values, self._flow_view),
        )
        states = build.memory.states
        drifts = [state.drift for state in states]
        sx.rewrite([drifts, *flowing], lambda values: self._resolved(values, flow=True))
        for state, drift in zip(states, drifts, strict=True):
            state.drift = drift

        self.assertions = [build.values.asserted(each.condition, each.span) for each in build.flat.assertions]
        self.sole_uses = {event: build.switches.uses.get(sx.identity(event.condition)) for event in events.all}
        self._sighted = [each.condition for each in measures.sightings.values()]
        self._maxima = [maximum.value for maximum in measures.maxima]
        conditions, values = (
            [event.condition for event in events.all],
            [crossing.value for crossing in build.switches.crossings],
        )
        groups = [conditions, self._sighted, self.assertions, self._maxima, values]
        sx.rewrite(groups, lambda values: self._resolved(values, flow=False))
        self._all = {
            sx.identity(crossing.sign): Watched(crossing, value)
            for crossing, value in zip(build.switches.crossings, values, strict=True)
        }
        for event, condition in zip(events.all, conditions, strict=True):
            event.condition = condition
        self._read_conditions(events)
        self._follow_always(
            [
                *(state.drift for state in states if not state.is_observer),
                *(entry for row in self.noise.rows for entry in row.values()),
                *(value for each in flowing for value in each),
                *(each.crossing.sign for each in self._all.values() if each.crossing.closes_loop),
            ]
        )
        self.dynamic = self._newly_followed()
        """The guards of the dynamics."""
        for each in self.dynamic:
            each.is_dynamic = True
        self.observing: list[Watched] = []
        self.maximum_diffusions: list[Row] = []
        """Of the maxima that move."""

    @property
    def guards(self) -> list[Watched]:
        return self.dynamic + self.observing

    def add_observers(self, stand_ins: Mapping[Watched, Watched | None]) -> None:
        """`stand_ins` names what a guard of the dynamics was merged into, or None if observers cannot share it."""
        build, measures = self._build, self._measures
        integrals = [state for state in build.memory.states if state.is_observer]
        integrands = [state.drift for state in integrals]
        if not self._is_smooth:
            self._separate_observers([integrands, self._sighted, self.assertions, self._maxima], stand_ins)
        for state, integrand in zip(integrals, integrands, strict=True):
            state.drift = integrand
        for sighting, condition in zip(measures.sightings.values(), self._sighted, strict=True):
            sighting.condition = condition
            self._read(condition, sx.opposite(sighting.seen))
        self._require_assertions()
        for maximum, value in zip(measures.maxima, self._maxima, strict=True):
            maximum.value = value
        self._follow_always([*integrands, *self._maxima])
        self.observing = sorted(self._newly_followed(), key=lambda each: not each.diffusion)

        moving = [
            maximum
            for maximum, moves in zip(measures.maxima, sx.depends_on(self._maxima, build.moving), strict=True)
            if moves
        ]
        rows = dict(zip(moving, self.noise.diffusions([maximum.value for maximum in moving]), strict=True))
        measures.moving_maxima = sorted(moving, key=lambda maximum: not rows[maximum])
        self.maximum_diffusions = [rows[maximum] for maximum in measures.moving_maxima]

    def sampled(self, values: Sequence[SX]) -> list[SX]:
        def view(use: Use) -> bool:
            watched = self._all[sx.identity(use.crossing.sign)]
            return self._flow_view(use) and watched.feeds and (watched.is_dynamic or self._is_smooth)

        return self._build.switches.resolved(values, view, self.noise.meanings)

    def values(self) -> list[SX]:
        """The watched functions, once they are in their order."""
        guards = [sx.pick(each.active, each.value, _INACTIVE) for each in self.guards]
        return guards + [maximum.value for maximum in self._measures.moving_maxima]

    def rows(self) -> list[Row]:
        """How the noises drive each watched function."""
        return [each.diffusion for each in self.guards] + self.maximum_diffusions

    def coefficients(self) -> list[SX]:
        """The diffusion coefficient of each watched function that has one."""
        noisy = [each for each in self.guards if each.diffusion]
        sizes = self.noise.coefficients_to_zero([each.value for each in noisy], [each.diffusion for each in noisy])
        moving = sx.depends_on(sizes, self._build.moving)
        guards = [
            sx.only_if(each.active, size) if moves else size
            for each, size, moves in zip(noisy, sizes, moving, strict=True)
        ]
        return guards + [diffusion_coefficient(row) for row in self.maximum_diffusions if row]

    def ceilings(self, rise: SX) -> list[SX]:
        """What the `ceilings` kernel gives. A maximum that is linear, or that reads a loop's roots, sets no limit."""
        states, roots = self._build.memory.state_symbols, self._build.memory.roots
        rows = [row for row in self.maximum_diffusions if row]
        values = [maximum.value for maximum in self._measures.moving_maxima[: len(rows)]]
        curved = sx.depends_on(sx.along(values, states, [sx.symbol() for _ in states]), states)
        return [
            self.noise.at_excursion(value, row, rise) if bends and not solved else sx.INFINITY
            for value, row, bends, solved in zip(values, rows, curved, sx.depends_on(values, roots), strict=True)
        ]

    def own_state(self, watched: Watched, positions: dict[int, int]) -> tuple[int, int]:
        """The position and sign of the state, if any, that a guard of the dynamics compares with a fixed level."""
        crossing = watched.crossing
        if watched.is_dynamic and watched.variance is None and not crossing.is_stair:
            for side, other, sign in ((crossing.left, crossing.right, 1), (crossing.right, crossing.left, -1)):
                if sx.identity(side.sx) in positions and other.variability == Variability.PIECEWISE_CONSTANT:
                    return positions[sx.identity(side.sx)], sign
        return -1, 0

    def _flow_view(self, use: Use) -> bool:
        """Under noise the step is fixed and of low order, so stopping at kinks would gain nothing."""
        return self._is_smooth if use.is_kink else not use.crossing.is_noisy

    def _resolved(self, values: list[SX], *, flow: bool) -> list[SX]:
        def view(use: Use) -> bool:
            return self._flow_view(use) if flow or use.is_kink else True

        return self._build.switches.resolved(values, view, self.noise.meanings)

    def _read_conditions(self, events: Events) -> None:
        build = self._build
        driven = {
            sx.identity(state.symbol) for state, row in zip(build.memory.states, self.noise.rows, strict=True) if row
        }
        for event in events.all:
            noisy = [each.value for each in self._read(event.condition, event.active) if each.crossing.is_noisy]
            event.once_a_step = bool(noisy) and not event.written.targets
            if event.once_a_step:
                targets = (
                    target for each in events.set_off_by(event) for target in build.blocks.all[each.action].targets
                )
                moved = {sx.identity(each) for each in targets if each is not None}
                event.reflects = bool(moved & driven & sx.symbols_in(noisy))

    def _require_assertions(self) -> None:
        build = self._build
        fixed = sx.symbols_in(build.fixed)
        for index, assertion in enumerate(build.flat.assertions):
            active = build.in_scope(assertion.scope)
            self._read(self.assertions[index], active)
            advice = "this assertion states a limit of the model; change the model or its values so that it holds"
            diagnostic = build.diagnostics.add(assertion.message, assertion.span, "E0516", advice)
            holds = self.assertions[index] = sx.either(sx.opposite(active), self.assertions[index])
            # What parameters settle is checked once, and before a bad value can spoil the start.
            build.blocks["first_modes" if sx.symbols_in([holds]) <= fixed else "assertions"].require(holds, diagnostic)

    def _separate_observers(self, groups: list[list[SX]], stand_ins: Mapping[Watched, Watched | None]) -> None:
        """An observer shares a guard of the dynamics while that is followed, so that they agree, or has a copy."""
        signs, meanings = [], []
        for each in [each for each in self._all.values() if each.is_dynamic and not each.feeds]:
            shared = stand_ins.get(each, each)
            own = Watched(
                replace(each.crossing, sign=sx.symbol()), each.value, covered=each.active if shared else sx.ZERO
            )
            self._all[sx.identity(own.crossing.sign)] = own
            signs.append(each.crossing.sign)
            if shared:
                self._all[sx.identity(shared.crossing.sign)] = shared
                meanings.append(sx.pick(each.active, shared.crossing.sign, own.crossing.sign))
            else:
                meanings.append(own.crossing.sign)
        others = [each for each in self._all.values() if not each.is_dynamic]
        values = [each.value for each in others]
        sx.rewrite(
            [*groups, values], lambda values: sx.scalars(casadi.substitute(*map(sx.column, (values, signs, meanings))))
        )
        for each, value in zip(others, values, strict=True):
            each.value = value

    def _guards_in(self, values: Sequence[SX]) -> list[Watched]:
        """Under noise, this leaves out the guards of the dynamics once those are settled, and only notes their use."""
        found = [self._all[key] for key in sx.symbols_in(values) if key in self._all]
        for each in found:
            each.is_observed |= each.is_dynamic
        return [each for each in found if self._is_smooth or not each.is_dynamic]

    def _read(self, condition: SX, active: SX) -> list[Watched]:
        found = [] if condition.is_constant() else self._guards_in([condition])
        for each in found:
            each.readers.append(active)
        return found

    def _follow_always(self, values: list[SX]) -> None:
        values += [each.value for each in self._all.values() if each.readers and not each.is_dynamic]
        while fresh := [each for each in self._guards_in(values) if not each.feeds]:
            for each in fresh:
                each.feeds = True
            values = [each.value for each in fresh]

    def _newly_followed(self) -> list[Watched]:
        found = [each for each in self._all.values() if (each.feeds or each.readers) and not each.is_dynamic]
        _refuse_noisy_stairs(found)
        for each, row in zip(found, self.noise.diffusions([each.value for each in found]), strict=True):
            each.diffusion, each.diagnostic = (
                row,
                self._build.diagnostics.add("a condition here takes part", each.crossing.span),
            )
        return found


def _refuse_noisy_stairs(guards: Sequence[Watched]) -> None:
    message = "a condition or an extreme value cannot follow `floor`, `ceil` or `mod` of something that noise drives"
    advice = "compare the noisy value with the levels themselves, or sample it into a `discrete` with `every`"
    spans = dict.fromkeys(each.crossing.span for each in guards if each.crossing.is_stair and each.crossing.is_noisy)
    if spans:
        raise ModelError(Diagnostic("E0517", message, span, advice) for span in spans)
