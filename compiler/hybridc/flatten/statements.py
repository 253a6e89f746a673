"""The statements of an instance, in the order written, and those of its parts where they are declared."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from hybridc.algebra import ONE, TRUTHS, operation_name
from hybridc.flatten import arithmetic, definitions, draws, events, expressions, members, model, structural
from hybridc.flatten.arithmetic import Term
from hybridc.flatten.blueprints import Declared
from hybridc.flatten.connections import Connections
from hybridc.flatten.context import CONDITION, CONSTANT, EQUATION, START, Env, Instance, Job, Slot
from hybridc.flatten.dimensions import NONE, SECONDS
from hybridc.flatten.faults import PastLimit, duplicate, fault, listing, unknown
from hybridc.flatten.limits import MAX_STATEMENTS
from hybridc.flatten.values import Value, alike, broadcast, demand_dim, elements
from hybridc.syntax import nodes

_OPTIONS = {"until": SECONDS, "step": SECONDS, "rtol": NONE, "atol": NONE, "paths": NONE}


class Walk:
    def __init__(self, job: Job, instance: Instance) -> None:
        self.job, self.instance = job, instance
        self.connections = Connections(job, instance)
        self.ports: list[Instance] = []
        self.ports_of_parts: list[Instance] = []

    def run(self) -> list[Instance]:
        """Returns the instance's own ports."""
        job, instance = self.job, self.instance
        env = None
        for statement, module in instance.blueprint.statements:
            if env is None or env.module is not module:
                env = Env(job, module, instance, EQUATION, checks=job.assertions, repeats=instance.repeats)
            job.attempt(self._statement, statement, env)
        job.attempt(self.connections.close, self.ports_of_parts)
        return self.ports

    def _block(self, statements: Iterable[nodes.Node], env: Env) -> bool:
        outcomes = [self.job.attempt(self._statement, statement, env) for statement in statements]
        return all(outcomes)

    def _statement(self, node: nodes.Node, env: Env) -> None:
        job = self.job
        count = len(job.equations) + len(job.initial_equations) + len(job.events) + len(job.assertions)
        if max(count, env.repeats) > MAX_STATEMENTS:
            message = f"the model is past the limit of {MAX_STATEMENTS:,} equations, events and assertions"
            raise PastLimit(node.span, message, "Use shorter loops.")
        if isinstance(node, nodes.Declaration):
            self._declare(node, env)
        elif isinstance(node, nodes.Equation):
            self._equation(node, env.at(START) if node.is_initial else env)
        elif isinstance(node, nodes.Connect):
            self.connections.connect(node, env)
        elif isinstance(node, nodes.Event):
            events.add_event(node, env)
        elif isinstance(node, nodes.Loop):
            all(self._block(node.body, inner) for inner in structural.iterate(node.range, env))
        elif isinstance(node, nodes.Mode):
            mode = self.instance.blueprint.mode(node.name)
            self._block(node.body, env._replace(scope=model.Scope(members.mode_set(job, self.instance, node), (mode,))))
        elif isinstance(node, nodes.Assert):
            holds = expressions.condition(node.condition, env.at(CONDITION, job.assertions))
            message = f"in `{self.instance.name}`: {node.message}" if self.instance.name else node.message
            job.assertions.append(model.Assertion(arithmetic.expr(holds), message, node.span, env.scope))
        elif isinstance(node, nodes.Initial):
            self._initial(node, env)
        elif isinstance(node, nodes.Defaults) and self.instance is job.root:
            for option in node.options:
                job.attempt(self._default, option, node, env)

    def _declare(self, node: nodes.Declaration, env: Env) -> None:
        mode = env.scope.modes[0] if env.scope else None
        member = members.member(self.job, self.instance, Declared(node, env.module, mode))
        for item in elements(member.content):
            if isinstance(item, Slot):
                self._slot(item)
            elif item.is_port:
                Walk(self.job, item).run()
                self.ports.append(item)
            else:
                self.ports_of_parts += Walk(self.job, item).run()

    def _slot(self, slot: Slot) -> None:
        job, node = self.job, slot.member.node
        if slot.kind == "param":
            definitions.defined(slot, node)
        elif slot.kind == "measure":
            definitions.defined(slot, node)
            job.measures.append(slot)
        elif slot.kind == "noise":
            job.noises.append(slot.symbol)
        elif slot.kind == "signal":
            job.signals.setdefault(slot, len(job.signals))
        elif slot.kind == "input":
            job.inputs.append(slot)
            job.variables.append(slot)
        else:
            job.variables.append(slot)
            if node.guess:
                slot.guess = definitions.converted(slot, definitions.given(slot, node.guess, CONSTANT), node.guess)
            if node.value:
                is_start = slot.kind in ("state", "discrete")
                value = definitions.given(slot, node.value, START if is_start else EQUATION)
                term = definitions.converted(slot, value, node.value, takes_unit=is_start)
                self._add(slot.symbol, term, node, slot.member.env, is_start)

    def _add(self, left: Term, right: Term, node: nodes.Node, env: Env, is_initial: bool) -> None:
        equation = model.Equation(
            arithmetic.expr(left), arithmetic.expr(right), node.span, self.instance.name, env.scope
        )
        (self.job.initial_equations if is_initial else self.job.equations).append(equation)

    def _equation(self, node: nodes.Equation, env: Env) -> None:
        sources = [node.left, node.right]

        def state(sides: list[Value]) -> None:
            left, right = (side.term for side in sides)
            slots = [self.job.slots.get(side.term) if node.is_initial else None for side in sides]
            if node.is_initial and env.scope:
                self._check_entry(node, sides, env)
            # `initially x = 1` is the long form of `state x = 1`, so a bare value takes the unit of x.
            if slots[0] and slots[0].kind != "param" and sides[1].bare:
                right = definitions.converted(slots[0], sides[1], node.right)
            elif slots[1] and slots[1].kind != "param" and sides[0].bare:
                left, right = right, definitions.converted(slots[1], sides[0], node.left)
            else:
                alike(self.job.dimensions, 0.0, sides, sources, node)
            self._add(left, right, node, env, node.is_initial)

        drawn = len(self.job.draws)
        left, right = expressions.evaluate_all(sources, env)
        if drawn < len(self.job.draws):
            left, right = draws.fill(right, left, node.left, env), draws.fill(left, right, node.right, env)
        broadcast(state, [left, right], node)

    def _check_entry(self, node: nodes.Equation, sides: list[Value], env: Env) -> None:
        slots = (self.job.slots.get(symbol) for side in sides for symbol in arithmetic.symbols(side.term))
        if not any(slot and slot.member.env.scope == env.scope for slot in slots):
            advice = "Move it out of the mode. To set a variable on entry, use an action of the transition."
            raise fault("E0205", node, "`initially` in a mode must start a variable of that mode", advice)

    def _initial(self, node: nodes.Initial, env: Env) -> None:
        choices = events.choices(node.choices, env.at(CONSTANT))
        initial = self.instance.blueprint.initial
        if initial and initial[0] is node:
            choices = self._settled(choices)
            at = members.mode_set(self.job, self.instance, node)
            self.job.mode_sets[at] = dataclasses.replace(self.job.mode_sets[at], initial=choices)

    def _settled(self, choices: tuple[model.Choice, ...]) -> tuple[model.Choice, ...]:
        """Weights that are conditions on parameters may leave one mode, and then nothing is drawn."""
        if not all(operation_name(each.weight) in TRUTHS or each.weight.is_Number for each in choices):
            return choices
        weights = [structural.fix(arithmetic.settle(each.weight), self.job) for each in choices]
        possible = [each for each, weight in zip(choices, weights, strict=True) if weight != 0.0]
        return (model.Choice(possible[0].mode, ONE),) if len(possible) == 1 and None not in weights else choices

    def _default(self, option: nodes.Named, statement: nodes.Defaults, env: Env) -> None:
        name = option.name.text
        if name not in _OPTIONS:
            raise unknown("option", option.name, _OPTIONS, f"The options are: {listing(_OPTIONS)}.")
        first = next(other for other in statement.options if other.name.text == name)
        if first is not option:
            raise duplicate(option.name, first.name, "given")
        value = expressions.scalar(option.value, env.at(CONSTANT))
        demand_dim(self.job.dimensions, value, option.value, _OPTIONS[name], f"`{name}`")
        self.job.defaults[name] = arithmetic.expr(value.term)
