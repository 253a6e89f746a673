"""Problems: what may vary, what to make best, and what to require."""

from __future__ import annotations

from hybridc.flatten import arithmetic, definitions, expressions, model, references
from hybridc.flatten.context import CONSTANT, PROBLEM, Env, Job, Slot
from hybridc.flatten.dimensions import SECONDS
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import Value, alike, broadcast, demand_dim
from hybridc.quantities import Unit
from hybridc.syntax import nodes


class Draft:
    """A problem whose units are not yet known."""

    def __init__(self, job: Job, definition: nodes.Definition) -> None:
        self.job, self.definition = job, definition
        self.decisions: dict[Slot, model.Decision] = {}
        self.objective = Value(0.0)
        self.maximize = False
        self.requirements: list[tuple[Value, Value, bool, nodes.Node]] = []
        env = Env(job, job.main, job.root, PROBLEM)
        for statement in definition.body:
            job.attempt(self._statement, statement, env)
        objectives = [node for node in definition.body if isinstance(node, nodes.Objective)]
        name = definition.name.text
        if len(objectives) != 1:
            message = f"the problem `{name}` has {len(objectives) or 'no'} objectives"
            job.report(fault("E0218", (*objectives, definition)[-1], message, "Give it one `minimize` or `maximize`."))
        if not any(isinstance(node, nodes.Decision) for node in definition.body):
            job.report(fault("E0218", definition.name, f"`{name}` has nothing to decide", "Add `vary` or `control`."))

    def _statement(self, node: nodes.Node, env: Env) -> None:
        if isinstance(node, nodes.Decision):
            bounds = expressions.evaluate_all([node.low, node.high], env.at(CONSTANT))
            targets = references.resolve(node.target, env)
            if not isinstance(targets, list):
                bounds = [expressions.single(bound, node) for bound in bounds]
            broadcast(lambda found: self._decide(found[0], found[1:], node, env), [targets, *bounds], node)
        elif isinstance(node, nodes.Objective):
            self.objective, self.maximize = expressions.scalar(node.value, env), node.maximize
        elif isinstance(node, nodes.Requirement):
            self._require(node.condition, env)

    def _decide(self, slot: object, bounds: list[Value], node: nodes.Decision, env: Env) -> None:
        is_control = node.kind == "control"
        kinds = ("input",) if is_control else ("param", "input")
        if not isinstance(slot, Slot) or slot.kind not in kinds or (slot.kind == "input" and "." in slot.name):
            message = f"{shown(node.target)} is not {'an input of the running model' if is_control else 'a parameter'}"
            raise fault("E0218", node.target, message, "`vary` takes a `param`, and `control` takes an `input`.")
        if slot in self.decisions:
            note = ("it is first named here", self.decisions[slot].span)
            raise fault("E0218", node.target, f"`{slot.name}` is decided twice", "Remove one of them.", note)
        if slot.kind == "param":
            definitions.defined(slot, node.target)
        low, high = definitions.converted(slot, bounds[0], node.low), definitions.converted(slot, bounds[1], node.high)
        if type(low) is float and type(high) is float and low > high:
            raise fault("E0218", node, f"the range of `{slot.name}` is empty", "Put the lower bound first.")
        interval = None
        if node.interval:
            value = expressions.scalar(node.interval, env.at(CONSTANT))
            demand_dim(self.job.dimensions, value, node.interval, SECONDS, "the interval of a control")
            if type(value.term) is float and value.term <= 0:
                raise fault("E0218", node.interval, "the interval is not positive", "Give a positive time.")
            interval = arithmetic.expr(value.term)
        self.decisions[slot] = model.Decision(
            slot.name, arithmetic.expr(low), arithmetic.expr(high), interval, node.span
        )

    def _require(self, node: nodes.Expression, env: Env) -> None:
        if isinstance(node, nodes.Logic) and node.operator == "and":
            for operand in node.operands:
                self._require(operand, env)
            return
        if not isinstance(node, nodes.Comparison) or "!=" in node.relations:
            advice = "Write it with `<=`, `>=` or `==`. For a probability: `require mean(m) <= 0.01`."
            raise fault("E0218", node, "a requirement is a comparison", advice)

        def compare(values: list[Value]) -> None:
            alike(self.job.dimensions, 0.0, values, node.operands, node)
            for at, relation in enumerate(node.relations):
                left, right = values[at : at + 2][:: -1 if relation[0] == ">" else 1]
                self.requirements.append((left, right, relation == "==", node))

        broadcast(compare, expressions.evaluate_all(node.operands, env), node)

    def check_decisions(self) -> None:
        """Only once every problem is read is it known which parameters are structural."""
        for slot, decision in self.decisions.items():
            is_fed = slot.name in self.job.request.feeds
            if slot.kind == "input" and decision.interval is None and not is_fed and slot not in self.job.parameters:
                message = f"the input `{slot.name}` is not a constant, so `vary` cannot set it"
                self.job.report(fault("E0218", nodes.Node(decision.span), message, "Use `control`."))
            if slot.symbol in self.job.structural:
                message = f"`{slot.name}` sets a shape, an index, a range or a first mode, so it cannot vary"
                advice = f"Compare its values with `estimate --sweep {slot.name}=...`."
                self.job.report(fault("E0218", nodes.Node(decision.span), message, advice))

    def finish(self) -> model.Problem:
        expr = arithmetic.expr
        values = [self.objective, *(value for entry in self.requirements for value in entry[:2])]
        used = set().union(*(arithmetic.symbols(value.term) for value in values))
        requirements = tuple(
            model.Requirement(expr(a.term), expr(b.term), is_equality, nodes.quote(node), self._unit(a, b), node.span)
            for a, b, is_equality, node in self.requirements
        )
        return model.Problem(
            name=self.definition.name.text,
            decisions=tuple(self.decisions.values()),
            summaries=tuple(summary for symbol, summary in self.job.summaries.items() if symbol in used),
            objective=expr(self.objective.term),
            objective_unit=self._unit(self.objective),
            maximize=self.maximize,
            requirements=requirements,
            span=self.definition.span,
        )

    def _unit(self, *values: Value) -> Unit:
        """That of a measure or a parameter in the values, if one has their dimension, and otherwise SI."""
        job = self.job
        inferred = job.dimensions.unit(next((value.dim for value in values if value.dim is not None), None))
        measures = {slot.name: slot for slot in job.measures}
        for value in values:
            for symbol in sorted(arithmetic.symbols(value.term), key=str):
                slot = measures[job.summaries[symbol].measure] if symbol in job.summaries else job.slots[symbol]
                unit, is_alone = job.unit(slot), symbol == value.term
                if is_alone or (unit.dimension and unit.dimension == inferred.dimension and not unit.offset):
                    return unit
        return inferred
