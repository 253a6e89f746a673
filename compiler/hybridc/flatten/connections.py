"""Connections, merged into nodes: equal potentials, and flows that sum to zero."""

from __future__ import annotations

from hybridc.algebra import ZERO
from hybridc.flatten import arithmetic, members, model, references
from hybridc.flatten.context import Env, Instance, Job, Slot
from hybridc.flatten.dimensions import Side
from hybridc.flatten.faults import fault, shown
from hybridc.flatten.values import broadcast, elements
from hybridc.syntax import nodes


class Connections:
    """Those of one instance."""

    def __init__(self, job: Job, instance: Instance) -> None:
        self.job, self.instance = job, instance
        self._leaders: dict[Instance, Instance] = {}
        self._places: dict[Instance, nodes.Connect] = {}

    def connect(self, node: nodes.Connect, env: Env) -> None:
        found = [references.resolve(port, env) if isinstance(port, nodes.Reference) else None for port in node.ports]
        if len(found) < 2:
            raise fault("E0216", node, "`connect` takes two ports or more", "Write `connect(a.p, b.n)`.")
        broadcast(lambda ports: self._join(ports, node), found, node)

    def _join(self, ports: list[Instance], node: nodes.Connect) -> None:
        for port, source in zip(ports, node.ports, strict=True):
            if not isinstance(port, Instance) or not port.is_port:
                advice = "Connect ports, with indices that are known before the run. Join variables by an equation."
                raise fault("E0216", source, f"{shown(source)} is not a port", advice)
            assert port.parent
            if self.instance not in (port.parent, port.parent.parent):
                advice = "Give the part a port of its own, and connect the inner port to that."
                raise fault("E0216", source, f"{shown(source)} lies inside a part of a part", advice)
            if port is not ports[0]:
                self._compare(ports[0], port, source, node)
        for port in ports:
            self._places.setdefault(port, node)
            self._leaders[self._leader(port)] = self._leader(ports[0])

    def _compare(self, first: Instance, port: Instance, source: nodes.Node, node: nodes.Connect) -> None:
        ours, theirs = _slots(self.job, first), _slots(self.job, port)
        if ours.keys() != theirs.keys():
            message = f"`{first.name}` is a `{first.blueprint.name}`, but `{port.name}` is a `{port.blueprint.name}`"
            raise fault("E0216", source, message, "Connect only ports with the same variables and flows.")
        for key, one in ours.items():
            if one.value.dim != (other := theirs[key]).value.dim:
                sides = [Side(slot.value.dim or (), f"`{slot.name}` is") for slot in (one, other)]
                self.job.dimensions.demand(sides[0], sides[1], node)

    def _leader(self, port: Instance) -> Instance:
        leaders = self._leaders
        while leaders.setdefault(port, port) is not port:
            leaders[port] = leaders[leaders[port]]
            port = leaders[port]
        return port

    def close(self, outer_ports: list[Instance]) -> None:
        """Write the equations. Those of `outer_ports` that nothing joins carry no flow."""
        groups: dict[Instance, list[Instance]] = {}
        for port in self._places:
            groups.setdefault(self._leader(port), []).append(port)
        joined = set()
        for ports in groups.values():
            if len(ports) > 1:
                self._write_node(ports)
                joined.update(ports)
        for port in outer_ports:
            if port not in joined:
                seal(self.job, port, self.instance)

    def _write_node(self, ports: list[Instance]) -> None:
        job, owner = self.job, self.instance.name
        slots = [_slots(job, port) for port in ports]
        for key, first in slots[0].items():
            if first.kind == "flow":
                flows = [
                    -found[key].symbol if port.parent is self.instance else found[key].symbol
                    for port, found in zip(ports, slots, strict=True)
                ]
                job.equations.append(model.Equation(arithmetic.add(flows), ZERO, self._places[ports[0]].span, owner))
            else:
                for port, found in zip(ports[1:], slots[1:], strict=True):
                    job.equations.append(
                        model.Equation(first.symbol, found[key].symbol, self._places[port].span, owner)
                    )


def seal(job: Job, port: Instance, owner: Instance) -> None:
    declaration = (port.parent and port.parent.declaration) or port.declaration
    assert declaration
    for slot in _slots(job, port).values():
        if slot.kind == "flow":
            job.equations.append(model.Equation(slot.symbol, ZERO, declaration.span, owner.name))


def _slots(job: Job, port: Instance) -> dict[tuple[str, str, tuple[int, ...]], Slot]:
    slots = {}
    for name, declared in port.blueprint.declared.items():
        for slot in elements(members.member(job, port, declared[0]).content):
            slots[name, slot.kind, slot.index] = slot
    return slots
