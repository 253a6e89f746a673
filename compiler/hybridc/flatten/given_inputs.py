"""Which inputs of parts the equations around them give, and which keep their defaults.

To name an input is not to give it: `y = 2*tank.inflow` only reads it. An input is given where an equation would be
left over without it, which a matching of equations to unknowns shows, whichever way the equation is arranged.
"""

from collections import defaultdict
from collections.abc import Iterable

from hybridc.algebra import Symbol
from hybridc.flatten import arithmetic, model
from hybridc.flatten.context import Job, Slot
from hybridc.flatten.faults import fault, listing
from hybridc.syntax import nodes

Uses = dict[Symbol, list[int]]


def default_scopes(job: Job, inputs: list[Slot]) -> list[tuple[Slot, model.Scope | None]]:
    """The inputs whose defaults hold, each with the modes in which it does."""
    if not inputs:
        return []
    uses = _uses(job, inputs)
    for slot in inputs:
        if not slot.member.node.value and slot.symbol not in uses:
            _refuse_missing(job, slot)
    defaulted = [slot for slot in inputs if slot.member.node.value]
    named = [slot for slot in defaulted if slot.symbol in uses]
    # All mode sets step through their modes together, since the product of modes can be vast.
    count = max([len(modes.modes) for modes in job.mode_sets] + [1]) if named else 0
    rounds = [_given(job, uses, named, step) for step in range(count)]
    result: list[tuple[Slot, model.Scope | None]] = []
    for slot in defaulted:
        is_given = [slot in given for given in rounds]
        scopes = [scope for at in uses.get(slot.symbol, ()) if (scope := job.equations[at].scope)]
        if not any(is_given):
            result.append((slot, None))
        elif scopes:
            modes = range(len(job.mode_sets[scopes[0].mode_set].modes))
            if left := tuple(mode for mode in modes if not is_given[mode]):
                result.append((slot, model.Scope(scopes[0].mode_set, left)))
    return result


def _uses(job: Job, inputs: list[Slot]) -> Uses:
    """The equations that could give each unknown. A part's own equations cannot give its inputs."""
    owners = {slot.symbol: slot.name.rpartition(".")[0] for slot in inputs}
    unknowns = {slot.symbol for slot in job.variables if slot.kind != "discrete"} - {
        slot.symbol for slot in job.parameters
    }
    unknowns |= {variable.symbol for variable, _ in job.derivatives.values()}
    uses: Uses = defaultdict(list)
    for at, equation in enumerate(job.equations):
        for symbol in (arithmetic.symbols(equation.left) | arithmetic.symbols(equation.right)) & unknowns:
            if owners.get(symbol) != equation.owner:
                uses[symbol].append(at)
    return dict(uses)


def _given(job: Job, uses: Uses, named: list[Slot], step: int) -> set[Slot]:
    def is_active(scope: model.Scope | None) -> bool:
        return not scope or min(step, len(job.mode_sets[scope.mode_set].modes) - 1) in scope.modes

    def is_buried(slot: Slot) -> bool:
        return not any(slot.symbol in (job.equations[at].left, job.equations[at].right) for at in active[slot.symbol])

    active = {symbol: [at for at in found if is_active(job.equations[at].scope)] for symbol, found in uses.items()}
    optional = {slot.symbol for slot in named}
    matching: dict[int, Symbol] = {}
    _extend(matching, active, sorted(active.keys() - optional, key=lambda symbol: len(active[symbol])))
    # An input that stands alone on one side comes first. Beyond that, the order must make no difference.
    choices = []
    for order in (named, named[::-1]):
        matched = _extend(dict(matching), active, [slot.symbol for slot in sorted(order, key=is_buried)])
        choices.append({slot for slot in named if slot.symbol in matched})
    if doubtful := sorted(choices[0] ^ choices[1], key=lambda slot: slot.name):
        equation = job.equations[active[doubtful[0].symbol][0]]
        message = f"it is not clear which of {listing(slot.name for slot in doubtful)} keeps its default"
        advice = "Give one of them by an argument of its part."
        job.report(fault("E0215", nodes.Node(equation.span), message, advice))
    return choices[0]


def _extend(matching: dict[int, Symbol], uses: Uses, unknowns: Iterable[Symbol]) -> set[Symbol]:
    """Match each unknown that can be, along an alternating path. Those already matched stay so."""
    matched, exhausted = set(), set[int]()
    for unknown in unknowns:
        reached_from: dict[int, int | None] = {}
        queue: list[tuple[Symbol, int | None]] = [(unknown, None)]
        free = None
        for symbol, previous in queue:
            for at in uses[symbol]:
                if at not in reached_from and at not in exhausted:
                    reached_from[at] = previous
                    if at not in matching:
                        free = at
                        break
                    queue.append((matching[at], at))
            if free is not None:
                matched.add(unknown)
                break
        else:
            exhausted.update(reached_from)
        while free is not None:
            previous = reached_from[free]
            matching[free] = unknown if previous is None else matching[previous]
            free = previous
    return matched


def _refuse_missing(job: Job, slot: Slot) -> None:
    instance = slot.member.env.instance
    assert instance and instance.declaration
    advice = f"Add the argument `{slot.member.node.name.text} = ...`, or an equation `{slot.name} = ...`."
    note = ("it is declared here, with no default", slot.member.node.span)
    job.report(fault("E0209", instance.declaration, f"nothing gives the input `{slot.name}`", advice, note))
