from collections import Counter

import casadi as ca

from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.tape import record
from hybridc.targets.c_fusing import fused

X = ca.SX.sym("x", 30)


def fused_operations(value):
    (tape,) = record(Arguments(ca.SX.sym("t"), X, ca.SX.sym("m", 0), ca.SX.sym("u", 0)), [Kernel("flow", [value])])
    return Counter(node.op for node in fused(tape, 1).nodes if node.args)


def test_a_product_and_its_sum_become_one():
    assert fused_operations(X[0] - X[1] * X[2]) == {"fma": 1, "neg": 1}


def test_a_difference_under_a_root_keeps_its_exact_zero():
    assert fused_operations(ca.sqrt(X[0] * X[1] - X[2])) == {"mul": 1, "sub": 1, "sqrt": 1}


def test_a_long_sum_stays_a_sum():
    assert "fma" not in fused_operations(sum(X[k] * X[k - 1] for k in range(1, 30)))
