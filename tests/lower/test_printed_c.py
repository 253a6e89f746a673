"""Printed C gives CasADi's own values, with the same bits however it is rolled up, hoisted or compiled."""

import random

import casadi as ca
import numpy as np
import pytest
from c_build import CLANG, SANITISED, SCALAR, WIDEST, assert_same_bits, from_lanes, run_c, to_lanes

from hybridc.lower.hoist import Layout, hoist
from hybridc.lower.kernels import Arguments, Kernel
from hybridc.lower.tape import record
from hybridc.targets import c_machine, c_printer
from hybridc.targets.c_branches import WHERE, skip_untaken
from hybridc.targets.c_printer import print_blocks, print_kernels

PATHS = 16
# CasADi and C agree on these to the last bit, so a comparison of their results falls the same way in both.
EXACT = [
    lambda a, b, c: (a + b) / 2,
    lambda a, b, c: a - 0.3 * b,
    lambda a, b, c: a * b / (1 + a * a + b * b),
    lambda a, b, c: -a,
    lambda a, b, c: ca.fmin(a, b),
    lambda a, b, c: ca.fmax(a, c),
    lambda a, b, c: ca.sqrt(ca.fabs(a)),
    lambda a, b, c: ca.floor(2 * a) / 3 - ca.ceil(b) / 4,
    lambda a, b, c: ca.sign(a) * b,
    lambda a, b, c: ca.if_else(a < b, c, a),
    lambda a, b, c: ca.if_else(a > 0, ca.sqrt(a), ca.if_else(b <= c, b, 1 / (2 + c * c))),
    lambda a, b, c: ca.logic_or(ca.logic_and(a < c, b != c), ca.logic_not(a >= 0.25)),
    lambda a, b, c: ca.if_else(a, b, c) - (a == b),
    lambda a, b, c: ca.if_else(c < 0.5, ca.fmod(a, 0.7), ca.if_else(b > 0, ca.remainder(a, 0.6), b)),
]


def symbols(states, memory=0):
    arguments = Arguments(ca.SX.sym("t"), ca.SX.sym("x", states), ca.SX.sym("m", memory), ca.SX.sym("u", 2))
    return arguments, ca.vertsplit(arguments.x), ca.vertsplit(arguments.m)


def points(arguments):
    return np.random.default_rng(1).uniform(-1, 1, (PATHS, 3 + arguments.x.numel() + arguments.m.numel()))


def by_casadi(arguments, outputs, rows):
    inputs = ca.vertcat(arguments.t, arguments.x, arguments.u, arguments.m)
    return np.array(ca.Function("f", [inputs], [ca.vcat(outputs)])(rows.T)).T


def run_printed(arguments, printed, calls, rows, build, memory=None):
    """Each call is a statement and how many outputs it leaves. Arrays have no slack, and scratch starts as NaN."""
    states, known = arguments.x.numel(), arguments.m.numel()
    statements = "\n".join(
        f"out = fresh({count}); {{ {call}; }}\nfor (int k = 0; k < {count}; k++) give_lanes(out[k]);\nfree(out);"
        for call, count in calls
    )
    source = f"""
#include "simd/vmath.h"
{printed.text}
static HYB_NOINLINE real *fresh(size_t count) {{
  return memset(aligned_alloc(sizeof(real), sizeof(real) * (count + !count)), 0xff, sizeof(real) * count);
}}
int main(void) {{
  for (int first = 0; first < {len(rows)}; first += HYB_LANES) {{
    real t = take_lanes(), *x = fresh({states}), u[2], *m = fresh({memory or known}), *w = fresh({printed.work}), *out;
    for (int k = 0; k < {states}; k++) x[k] = take_lanes();
    for (int k = 0; k < 2; k++) u[k] = take_lanes();
    for (int k = 0; k < {known}; k++) m[k] = take_lanes();
    {statements}
    free(x), free(m), free(w);
  }}
}}
"""
    return from_lanes(run_c(source, build, to_lanes(rows, build)), build, len(rows))


def calls_of(tapes):
    return [(f"{tape.name}(t, x, m, u, out, w)", len(tape.outputs)) for tape in tapes]


def by_c(arguments, groups, rows, build):
    tapes = record(arguments, [Kernel(f"kernel{k}", outputs) for k, outputs in enumerate(groups)])
    return run_printed(arguments, print_kernels(tapes), calls_of(tapes), rows, build)


def assert_exact(arguments, groups, builds):
    rows = points(arguments)
    expected = by_casadi(arguments, [output for outputs in groups for output in outputs], rows)
    assert np.isfinite(expected).all()
    for build in builds:
        np.testing.assert_array_equal(by_c(arguments, groups, rows, build), expected)


def tangle(rng, leaves, size):
    """Some of the values of `size` random operations, which reach back to recent values and to any."""
    values = list(leaves)
    for _ in range(size):
        values.append(rng.choice(EXACT)(rng.choice(values[-9:]), rng.choice(values), rng.choice(values)))
    return [values[-1], *rng.choices(values, k=1 + size // 4)]


def random_model(seed, parts):
    """Like parts of a few random kinds, coupled through a neighbour and through long sums, maxima and the like."""
    rng = random.Random(seed)
    arguments, x, m = symbols(parts, parts)
    kinds = sorted(rng.choices(range(3), k=parts)) if seed % 2 else rng.choices(range(3), k=parts)
    leaves = [[arguments.t, arguments.u[1], m[i], m[0], m[i] * (i / 7), x[i - 1], x[i]] for i in range(parts)]
    values = [tangle(random.Random(3 * seed + kind), own, 5) for kind, own in zip(kinds, leaves, strict=True)]
    total, highest, fired, chosen = 0, x[0], 0, 0
    for i, (first, *_) in enumerate(values):
        total, highest = total + first * m[i], ca.fmax(highest, first - x[i])
        fired, chosen = ca.logic_or(fired, x[i] * m[i] > 0.8), ca.if_else(m[i] > 0.9, first, chosen)
    outputs = [value + total * x[i] for i, own in enumerate(values) for value in own]
    return arguments, [*outputs, total, highest, fired, chosen, total, x[0], ca.SX(2.5)]


@pytest.mark.parametrize("build", [SCALAR, WIDEST, CLANG], ids=str)
def test_small_random_kernels(build):
    arguments, x, m = symbols(4, 3)
    leaves = [arguments.t, arguments.u[0], *m, *x]
    assert_exact(arguments, [tangle(random.Random(seed), leaves, seed) for seed in range(24)] + [[]], [build])


@pytest.mark.parametrize("seed", range(6))
def test_random_models_rolled_into_loops(seed):
    arguments, outputs = random_model(seed, 30 + 25 * seed)
    assert_exact(arguments, [outputs], [SCALAR, [WIDEST, SANITISED, CLANG][seed % 3]])


@pytest.mark.parametrize("room", [0, 100, 600])
def test_kernels_run_from_tables_when_text_runs_out(monkeypatch, room):
    monkeypatch.setattr(c_machine, "_WINDOW", 5 + room)
    monkeypatch.setattr(c_printer, "_SHARED_TEXT", room)
    monkeypatch.setattr(c_printer, "_ASSURED_TEXT", room)
    arguments, outputs = random_model(2, 250)
    outputs += tangle(random.Random(1), ca.vertsplit(arguments.x), 400)
    assert "_machine" in print_kernels(record(arguments, [Kernel("f", outputs)])).text
    assert_exact(arguments, [outputs], [SCALAR, SANITISED if room else CLANG])


def ladder(size):
    arguments, x, m = symbols(size, 2 * size)
    currents = [((x[i - 1] if i else 1) - x[i]) / m[i] for i in range(size)] + [0]
    slopes = [(currents[i] - currents[i + 1]) / m[size + i] for i in range(size)]
    return arguments, slopes + ca.jacobian(ca.vcat(slopes), arguments.x).nonzeros()


def recurrence(size):
    arguments, x, m = symbols(size, size)
    values = [x[0]]
    for state, weight in zip(x[1:], m[1:], strict=True):
        values.append((state - values[-1] * weight) / (2 + values[-1] * values[-1]))
    return arguments, values


def products(size):
    arguments, x, _ = symbols(size)
    return arguments, [sum((1 + i + k / 64) * x[i] for i in range(size)) for k in range(12)]


@pytest.mark.parametrize("model", [ladder, recurrence, products])
def test_regular_models(model):
    arguments, outputs = model(100)
    assert_exact(arguments, [outputs], [SANITISED])


@pytest.mark.parametrize("model", [ladder, recurrence, products, lambda size: random_model(1, size)])
def test_code_does_not_grow_with_the_model(model):
    def statements(size):
        arguments, outputs = model(size)
        return print_kernels(record(arguments, [Kernel("f", outputs)])).text.count(";")

    assert statements(600) < 1.3 * statements(150)


def test_functions_and_their_derivatives():
    arguments, (a, b), _ = symbols(2)
    names = "exp sin cos tan asin acos atan sinh cosh tanh asinh atanh erf log1p expm1"
    values = [getattr(ca, name)(a) for name in names.split()]
    values += [ca.log(2 + a), ca.acosh(2 + a), ca.atan2(a, b), ca.hypot(a, b), ca.copysign(a, b), (2 + a) ** b]
    values += [ca.constpow(2 + a, power) for power in (-17, -3, -0.5, 0.5, 1.3, 1.5, 2.5, 7)]
    values += ca.jacobian(ca.vcat(values), arguments.x).nonzeros()
    rows = points(arguments)
    scalar = by_c(arguments, [values], rows, SCALAR)
    np.testing.assert_allclose(scalar, by_casadi(arguments, values, rows), rtol=1e-14)
    assert_same_bits(by_c(arguments, [values], rows, WIDEST), scalar)


@pytest.mark.parametrize("build", [SCALAR, WIDEST], ids=str)
def test_an_untaken_branch_leaks_no_nan(build):
    arguments, (a, b), _ = symbols(2)
    shared = ca.exp(b)
    values = [
        ca.if_else(a > 0, ca.log(a) + shared, ca.if_else(b > 0, b**1.3, ca.sqrt(-b) * shared)),
        ca.if_else(a > 5, ca.log(-1 - a * a) / 0, ca.sin(b)),
        ca.if_else(ca.if_else(a < 0, ca.log(-a), 0) < -1, ca.cos(a), 0) + ca.if_else(b < 0, ca.cos(a), 0),
    ]
    values += ca.vertsplit(ca.jtimes(ca.vcat(values), arguments.x, ca.SX.ones(2)))
    rows = points(arguments)
    expected = by_casadi(arguments, values, rows)
    np.testing.assert_allclose(by_c(arguments, [values], rows, build), expected, rtol=1e-13, equal_nan=False)


def test_only_functions_that_one_branch_alone_needs_are_skipped():
    arguments, (a, b), _ = symbols(2)
    value = ca.if_else(a > 0, ca.log(a) + ca.exp(b), ca.exp(b) * ca.if_else(b > 0, b**a, 1)) + ca.sin(a)
    (tape,) = record(arguments, [Kernel("f", [value])])
    assert {node.op for node in skip_untaken(tape).nodes if node.op.startswith(WHERE)} == {WHERE + "log", WHERE + "pow"}


@pytest.mark.parametrize("build", [SCALAR, WIDEST], ids=str)
def test_literals_round_trip_and_clamps_keep_nan(build):
    arguments, (a, b), _ = symbols(2)
    literals = [0.1 + 0.2, 1 / 3, 5e-324, 1.7976931348623157e308, -1e22, 2.0**63, np.inf, -np.inf, np.nan]
    clamps = [ca.fmin(a, b), ca.fmin(b, a), ca.fmax(a, 0), ca.fmax(0, a)]
    rows = points(arguments)
    rows[:, 1] = np.nan
    actual = by_c(arguments, [[*map(ca.SX, literals), *clamps]], rows, build)
    assert_same_bits(actual, np.tile(literals + [np.nan] * len(clamps), (PATHS, 1)))


@pytest.mark.parametrize("parts", [4, 60])
def test_hoisting_keeps_every_bit(parts):
    arguments, outputs = random_model(5, parts)
    _, a, b, c = ca.vertsplit(arguments.m)[:4]
    outputs += [ca.if_else(a * b < b * b, arguments.t, c), ca.if_else(a * a < 0.3, c + b, b * a), a + c, a * b < 0]
    tapes = record(arguments, [Kernel("step", outputs), Kernel("other", outputs[::-3])])
    hoisted = hoist(tapes, [], Layout(range(1, parts, 2), range(2, parts, 2), parts))
    first = hoisted.first_derived
    assert parts < first < hoisted.end
    refresh = hoisted.discrete.tape("refresh", range(first, hoisted.end))
    printed = print_kernels([hoisted.constants, refresh, *hoisted.tapes])
    filling = [(f"constants(t, x, m, u, m + {parts}, w)", 0), (f"refresh(t, x, m, u, m + {first}, w)", 0)]
    rows = points(arguments)
    actual = run_printed(arguments, printed, filling + calls_of(tapes), rows, SANITISED, hoisted.end)
    assert_same_bits(actual, by_c(arguments, [outputs, outputs[::-3]], rows, SCALAR))


def test_blocks_of_one_shape_share_a_function():
    arguments, x, m = symbols(400, 400)
    groups = [[ca.if_else(m[i] > 0, x[i] * (i + 2.5), x[0]), x[i - 1] + 0.5] for i in range(2, 400)]
    groups += [[x[i] - m[7]] for i in range(400)] + [[], [sum(x)], [sum(x)]]
    shared = print_blocks(record(arguments, [Kernel("program", outputs) for outputs in groups]), "action")
    assert len({name for name, _, _ in shared.calls}) == 4
    table = ", ".join(f"{{{', '.join(call)}}}" for call in shared.calls)
    text = f"""{shared.text}
static const struct {{
  void (*run)(real, const real *, const real *, const real *, real *, real *, const int *, const double *);
  const int *at;
  const double *c;
}} table[] = {{{table}}};
static const int sizes[] = {{{", ".join(str(len(outputs)) for outputs in groups)}}};
"""
    call = f"""for (int k = 0, done = 0; k < {len(groups)}; done += sizes[k++])
      table[k].run(t, x, m, u, out + done, w, table[k].at, table[k].c)"""
    outputs, rows = [output for group in groups for output in group], points(arguments)
    actual = run_printed(arguments, c_printer.Printed(text, shared.work), [(call, len(outputs))], rows, SANITISED)
    np.testing.assert_array_equal(actual, by_casadi(arguments, outputs, rows))
