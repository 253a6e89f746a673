"""Random circuits against nodal analysis."""

import numpy as np
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from structure.solved import ELECTRICAL, Solved


def circuit(random, nodes, extra):
    """A tree of resistors, so that no node floats, with more branches across it. Node 0 is earthed."""
    branches = [("Res", node, int(random.integers(node))) for node in range(1, nodes)]
    branches += [(kind, *map(int, random.choice(nodes, 2, replace=False))) for kind in extra]
    return [(kind, a, b, round(random.uniform(0.5, 3), 2)) for kind, a, b in branches]


def source_text(branches, nodes):
    lines, pins = ["part earth = Earth()"], [["earth.a"]] + [[] for _ in range(nodes - 1)]
    for index, (kind, a, b, value) in enumerate(branches):
        arguments = {"Res": f"R = {value}", "Cap": f"C = {value}", "Coil": f"L = {value}", "Key": ""}[kind]
        lines.append(f"part p{index} = {kind}({arguments})")
        pins[a].append(f"p{index}.a")
        pins[b].append(f"p{index}.b")
    lines += [f"connect({', '.join(each)})" for each in pins if len(each) > 1]
    return ELECTRICAL + "model M {\n" + "\n".join(lines) + "\n}"


def nodal_analysis(branches, nodes, shut, random):
    """Consistent states and their derivatives, or None if the shut switches form a loop."""
    incidence = np.array([np.eye(nodes)[a] - np.eye(nodes)[b] for _, a, b, _ in branches])[:, 1:]
    values = np.array([branch[3] for branch in branches])
    resistors, capacitors, coils = (
        [k for k, b in enumerate(branches) if b[0] == kind] for kind in ("Res", "Cap", "Coil")
    )
    free = scipy.linalg.null_space(incidence[shut]) if shut else np.eye(nodes - 1)
    if free.shape[1] != nodes - 1 - len(shut):
        return None
    across = incidence @ free
    conductance = across[resistors].T @ (across[resistors] / values[resistors, None])
    capacitance = across[capacitors].T @ (across[capacitors] * values[capacitors, None])
    currents, potentials = random.normal(size=len(coils)), random.normal(size=free.shape[1])
    injected = -across[coils].T @ currents
    sizes, directions = np.linalg.eigh(capacitance)
    quick, slow = directions[:, sizes < 1e-9], directions[:, sizes >= 1e-9]
    potentials += quick @ np.linalg.solve(
        quick.T @ conductance @ quick, quick.T @ (injected - conductance @ potentials)
    )
    slopes = slow @ (slow.T @ (injected - conductance @ potentials) / sizes[sizes >= 1e-9])
    states = {f"p{k}.v": across[k] @ potentials for k in capacitors}
    states |= {f"p{k}.i": current for k, current in zip(coils, currents, strict=True)}
    expected = {f"p{k}.v": across[k] @ potentials for k in range(len(branches))}
    expected |= {f"p{k}.i": values[k] * across[k] @ slopes for k in capacitors}
    return states, expected | {f"p{k}.i'": across[k] @ potentials / values[k] for k in coils}


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(0, 10**6), st.integers(2, 6), st.lists(st.sampled_from(["Res", "Cap", "Key", "Coil"]), max_size=8))
def test_random_networks_agree_with_nodal_analysis(seed, nodes, extra):
    random = np.random.default_rng(seed)
    branches = circuit(random, nodes, ["Coil", *extra])
    model = Solved(source_text(branches, nodes))
    keys = [index for index, branch in enumerate(branches) if branch[0] == "Key"]
    for _ in range(8):
        shut = [key for key in keys if random.random() < 0.5]
        modes = {f"p{key}": "Shut" for key in shut}
        answer = nodal_analysis(branches, nodes, shut, random)
        assert bool(model.singular(modes)) == (answer is None)
        if answer:
            states, expected = answer
            values = model.at(modes, **states)
            np.testing.assert_allclose([values[name] for name in expected], list(expected.values()), atol=1e-8)
            np.testing.assert_allclose(model.constraints(values), 0, atol=1e-8)
