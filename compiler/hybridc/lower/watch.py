"""Decides which atoms the runtime follows, and when, and gives every expression its view.

The drift must be smooth within a step, so its comparisons are frozen, except for noisy ones, which switch too often
to follow. Conditions must see every crossing, so theirs are all frozen. Whatever is only sampled, such as outputs and
actions, is live unless the drift needs the same atom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hybridc.diagnostics import Diagnostic, ModelError
from hybridc.lower import symbolic as sx
from hybridc.lower.build import Build
from hybridc.lower.events import Events
from hybridc.lower.measures import Measures
from hybridc.lower.memory import Kind
from hybridc.lower.noise import Noise, Row, spread
from hybridc.lower.switches import Atom, Pace, Use
from hybridc.lower.symbolic import SX

INACTIVE = sx.constant(1e150)
"""As in the runtime's dynamics.h."""


@dataclass(eq=False)
class Watched:
    atom: Atom
    value: SX
    feeds: bool = False
    """Equations or other atoms read it, so it is always followed."""
    readers: list[SX] = field(default_factory=list)
    """For each condition that reads it, when that condition matters."""
    diffusion: Row = field(default_factory=dict)
    site: int = -1
    is_shared: bool = False
    """It stands for two guards, by the mode."""
    sign: SX = sx.ONE
    """What the diffusion is then multiplied by."""

    @property
    def active(self) -> SX:
        return sx.ONE if self.feeds else sx.any_of(self.readers)


class Watch:
    def __init__(self, build: Build, events: Events, measures: Measures, flowing: Sequence[list[SX]]) -> None:
        """Resolves the states' drifts, the conditions and the peaks, and the lists in `flowing` like the drifts."""
        self._build = build
        self._is_smooth = not build.system.white
        self.noise = Noise(
            build.system,
            build.values,
            build.memory.state_symbols,
            lambda values: build.switches.resolved(values, self._flow_view),
        )
        states, sightings = build.memory.states, list(measures.sightings.values())
        drifts = [state.drift for state in states]
        sx.rewrite([drifts, *flowing], lambda values: self._resolved(values, flow=True))
        for state, drift in zip(states, drifts, strict=True):
            state.drift = drift

        assertions = [build.values.asserted(each.condition, each.span) for each in build.flat.assertions]
        self.sole_uses = {event: build.switches.uses.get(sx.identity(event.condition)) for event in events.all}
        conditions, seen = [event.condition for event in events.all], [each.condition for each in sightings]
        peaks, values = [peak.value for peak in measures.peaks], [atom.value for atom in build.switches.atoms]
        sx.rewrite([conditions, seen, assertions, peaks, values], lambda values: self._resolved(values, flow=False))
        self._all = {
            sx.identity(atom.code): Watched(atom, value)
            for atom, value in zip(build.switches.atoms, values, strict=True)
        }

        shaken = {sx.identity(state.symbol) for state, row in zip(states, self.noise.rows, strict=True) if row}
        for event, condition in zip(events.all, conditions, strict=True):
            event.condition = condition
            noisy = [each.value for each in self._read(condition, event.active) if each.atom.is_noisy]
            event.once_a_step = bool(noisy) and not event.written.targets
            if event.once_a_step:
                targets = (
                    target for each in events.set_off_by(event) for target in build.programs.all[each.action].targets
                )
                moved = {sx.identity(each) for each in targets if each is not None}
                event.repels = bool(moved & shaken & sx.symbols_in(noisy))
        for sighting, condition in zip(sightings, seen, strict=True):
            sighting.condition = condition
            self._read(condition, sx.opposite(sighting.seen))
        fixed = sx.symbols_in(build.fixed)
        for assertion, condition in zip(build.flat.assertions, assertions, strict=True):
            active = build.in_scope(assertion.scope)
            self._read(condition, active)
            advice = "this assertion states a limit of the model; change the model or its values so that it holds"
            site = build.sites.add(assertion.message, assertion.span, "E0516", advice)
            holds = sx.either(sx.opposite(active), condition)
            # What parameters settle is checked once, and before a bad value can spoil the start.
            build.programs["first_modes" if sx.symbols_in([holds]) <= fixed else "assertions"].require(holds, site)
        for peak, value in zip(measures.peaks, peaks, strict=True):
            peak.value = value
        diffusions = [entry for row in self.noise.rows for entry in row.values()]
        self._follow_always([*drifts, *diffusions, *peaks, *(value for each in flowing for value in each)])

        self.atoms = [each for each in self._all.values() if each.feeds or each.readers]
        self._refuse_noisy_stairs()
        rows = self.noise.diffusions([each.value for each in self.atoms] + peaks)
        for each, row in zip(self.atoms, rows, strict=False):
            each.diffusion, each.site = row, build.sites.add("a condition here takes part", each.atom.span)
        self.peak_diffusions = dict(zip(measures.peaks, rows[len(self.atoms) :], strict=True))
        measures.peaks.sort(key=lambda peak: not self.peak_diffusions[peak])

    def sampled(self, values: Sequence[SX]) -> list[SX]:
        def view(use: Use) -> bool:
            return self._flow_view(use) and self._all[sx.identity(use.atom.code)].feeds

        return self._build.switches.resolved(values, view, self.noise.meanings)

    def values_and_spreads(self, measures: Measures) -> tuple[list[SX], list[SX]]:
        """What the `watch` kernel gives, once the atoms are in their order."""
        values = [sx.pick(each.active, each.value, INACTIVE) for each in self.atoms]
        noisy = [each for each in self.atoms if each.diffusion]
        spreads = self.noise.spreads_to_zero([each.value for each in noisy], [each.diffusion for each in noisy])
        moving = sx.depends_on(spreads, [self._build.time, *self._build.memory.state_symbols])
        spreads = [
            sx.only_if(each.active, size) if moves else size
            for each, size, moves in zip(noisy, spreads, moving, strict=True)
        ]
        rows = [self.peak_diffusions[peak] for peak in measures.peaks]
        return values + [peak.value for peak in measures.peaks], spreads + [spread(row) for row in rows if row]

    def crests(self, measures: Measures, rise: SX) -> list[SX]:
        """What the `crests` kernel gives. A peak that is linear, or that reads a loop's roots, sets no limit."""
        memory = self._build.memory
        states, roots = memory.state_symbols, [each for each in memory.symbols if memory.kind(each) == Kind.ROOT]
        peaks = [peak for peak in measures.peaks if self.peak_diffusions[peak]]
        values = [peak.value for peak in peaks]
        curved = sx.depends_on(sx.along(values, states, [sx.symbol() for _ in states]), states)
        return [
            self.noise.strayed(peak.value, self.peak_diffusions[peak], rise) if bends and not solved else sx.INFINITY
            for peak, bends, solved in zip(peaks, curved, sx.depends_on(values, roots), strict=True)
        ]

    def own_state(self, watched: Watched, positions: dict[int, int]) -> tuple[int, int]:
        """The position and sign of the state that the atom compares with something still, if it is that simple."""
        atom = watched.atom
        for side, other, sign in ((atom.left, atom.right, 1), (atom.right, atom.left, -1)):
            if (
                sx.identity(side.sx) in positions
                and other.pace == Pace.STILL
                and not (atom.is_stair or watched.is_shared)
            ):
                return positions[sx.identity(side.sx)], sign
        return -1, 0

    def _flow_view(self, use: Use) -> bool:
        """Under noise the step is fixed and of low order, so stopping at kinks would gain nothing."""
        return self._is_smooth if use.is_kink else not use.atom.is_noisy

    def _resolved(self, values: list[SX], *, flow: bool) -> list[SX]:
        def view(use: Use) -> bool:
            return self._flow_view(use) if flow or use.is_kink else True

        return self._build.switches.resolved(values, view, self.noise.meanings)

    def _atoms_in(self, values: Sequence[SX]) -> list[Watched]:
        return [self._all[key] for key in sx.symbols_in(values) if key in self._all]

    def _read(self, condition: SX, active: SX) -> list[Watched]:
        found = [] if condition.is_constant() else self._atoms_in([condition])
        for each in found:
            each.readers.append(active)
        return found

    def _follow_always(self, values: list[SX]) -> None:
        values += [each.value for each in self._all.values() if each.readers]
        values += [each.atom.code for each in self._all.values() if each.atom.closes_loop]
        while fresh := [each for each in self._atoms_in(values) if not each.feeds]:
            for each in fresh:
                each.feeds = True
            values = [each.value for each in fresh]

    def _refuse_noisy_stairs(self) -> None:
        message = (
            "a condition or an extreme value cannot follow `floor`, `ceil` or `mod` of something that noise drives"
        )
        advice = "compare the noisy value with the levels themselves, or sample it into a `discrete` with `every`"
        spans = dict.fromkeys(each.atom.span for each in self.atoms if each.atom.is_stair and each.atom.is_noisy)
        if spans:
            raise ModelError(Diagnostic("E0517", message, span, advice) for span in spans)
