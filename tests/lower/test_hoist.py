from collections import Counter

import casadi as ca

from hybridc.lower.hoist import hoist
from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.tape import record

ARGUMENTS = Arguments(ca.SX.sym("t"), ca.SX.sym("x"), ca.SX.sym("m", 3), ca.SX.sym("u", 0))
X = ARGUMENTS.x
CONSTANT, SLOW, FAST = ca.vertsplit(ARGUMENTS.m)


def hoisted(reciprocals=(), **outputs):
    tapes = record(ARGUMENTS, [Kernel(name, [output]) for name, output in outputs.items()])
    return hoist(tapes, [0], [1], 3, reciprocals)


def operations(tape):
    return Counter(node.op for node in tape.nodes if node.args)


def test_work_moves_to_the_slowest_tier_that_can_do_it():
    result = hoisted(step=ca.sin(ca.exp(CONSTANT) * SLOW) * X + ca.cos(FAST))
    assert operations(result.constants) == {"exp": 1}
    assert operations(result.refresh) == {"mul": 1, "sin": 1}
    assert operations(result.tapes[0]) == {"mul": 1, "cos": 1, "add": 1}
    assert (result.slow_start, result.end) == (4, 5)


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
    assert operations(hoist(tapes, [], range(41), 41).refresh) == {"exp": 1}
