import operator
from collections import Counter

import casadi as ca
import numpy as np
import pytest

from hybridc.lower.hoist import Layout, hoist
from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.tape import record

ARGUMENTS = Arguments(ca.SX.sym("t"), ca.SX.sym("x"), ca.SX.sym("m", 3), ca.SX.sym("u", 0))
X = ARGUMENTS.x
CONSTANT, SLOW, FAST = ca.vertsplit(ARGUMENTS.m)


def hoisted(reciprocals=(), **outputs):
    tapes = record(ARGUMENTS, [Kernel(name, [output]) for name, output in outputs.items()])
    return hoist(tapes, [], Layout([0], [1], 3), reciprocals)


def refresh(result):
    return result.discrete.tape("refresh", list(result.discrete.nodes))


def operations(tape):
    return Counter(node.op for node in tape.nodes if node.args)


def test_work_moves_to_the_slowest_tier_that_can_do_it():
    result = hoisted(step=ca.sin(ca.exp(CONSTANT) * SLOW) * X + ca.cos(FAST))
    assert operations(result.constants) == {"exp": 1}
    assert operations(refresh(result)) == {"mul": 1, "sin": 1}
    assert operations(result.tapes[0]) == {"mul": 1, "cos": 1, "add": 1}
    assert (result.first_derived, result.end) == (4, 5)


def test_kernels_share_slots():
    assert hoisted(first=ca.exp(CONSTANT) * X, second=X - ca.exp(CONSTANT)).end == 4


def test_a_test_of_a_mode_is_not_stored():
    assert hoisted(step=ca.if_else(SLOW == 2, X, FAST)).end == 3


def test_only_the_named_kernels_trade_division_for_multiplication():
    value = X / CONSTANT + X / 3
    quick, exact = hoisted(["quick"], quick=value, exact=value).tapes
    assert operations(quick) == {"mul": 2, "add": 1}
    assert operations(exact) == {"div": 2, "add": 1}


def test_a_fleet_stores_what_its_modes_choose_between_and_not_each_choice():
    modes = ca.SX.sym("m", 41)
    choices = [ca.if_else(modes[k] == 1, ca.exp(modes[0]), 0) * X for k in range(1, 41)]
    tapes = record(Arguments(ARGUMENTS.t, X, modes, ARGUMENTS.u), [Kernel("step", choices)])
    assert operations(refresh(hoist(tapes, [], Layout([], range(41), 41)))) == {"exp": 1}


def evaluate(tape, memory, x=np.nan):
    functions = vars(operator) | {"sin": np.sin, "number": float}
    values = []
    for op, args, leaf in tape.nodes:
        if args:
            values.append(functions[op](*(values[arg] for arg in args)))
        else:
            values.append(memory[leaf] if op == "m" else {"literal": float(leaf), "x": x}[op])
    return [values[index] for index in tape.outputs]


def hoisted_sum(term, count):
    """Every third term is subtracted."""
    slots, total = ca.SX.sym("m", count), 0
    for k in range(count):
        total = total - term(slots[k]) if k % 3 == 2 else total + term(slots[k])
    tapes = record(Arguments(ARGUMENTS.t, X, slots, ARGUMENTS.u), [Kernel("step", [ca.sin(total) * X])])
    return hoist(tapes, [], Layout([], range(count), count))


@pytest.mark.parametrize(("count", "leaves"), [(24, 32), (64, 64), (65, 128)])
@pytest.mark.parametrize(("term", "is_whole"), [(lambda a: a * a, False), (lambda a: a < 0.7, True)])
def test_a_long_sum_becomes_a_tree_with_the_same_total(term, is_whole, count, leaves):
    result, given = hoisted_sum(term, count), np.random.default_rng(1).random(count)
    (tree,) = result.trees
    assert (tree.leaves, tree.is_whole) == (leaves, is_whole)

    memory = np.r_[given, np.full(result.end - count, np.nan)]
    memory[count : result.first_derived] = evaluate(result.constants, memory)
    memory[list(result.discrete.nodes)] = evaluate(refresh(result), memory)
    nodes = memory[tree.slot :]
    for k in reversed(range(1, leaves)):
        nodes[k] = nodes[2 * k] + nodes[2 * k + 1]
    late = list(result.totals.nodes)
    memory[late] = evaluate(result.totals.tape("totals", late), memory)

    total = np.where(np.arange(count) % 3 == 2, -1, 1) @ term(given)
    assert nodes[1] == pytest.approx(total, abs=1e-13)
    assert evaluate(result.tapes[0], memory, x=3) == pytest.approx([3 * np.sin(total)], abs=1e-12)


def test_a_short_sum_gets_no_tree():
    assert hoisted_sum(ca.sin, 23).trees == []
