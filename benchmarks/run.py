"""Times Hybridlang beside its peers on one core, checks that the answers agree, and prints the ratios.

usage: run.py [SECTION ...] [--ouessant FILE]
"""

import argparse
import math
import os
import sys
import time
from pathlib import Path

import jax
import loops
import numpy as np
import solvers

import hybridlang
from hybridlang.running.threads import Cancel

MODELS = Path(__file__).parent / "models"
RNG = np.random.Generator(np.random.SFC64(1))


def load(name):
    file = MODELS / f"{name.lower()}.hyb"
    return hybridlang.load(file) if file.exists() else hybridlang.load(MODELS / "small.hyb", model=name)


def timed(action, repeats=3):
    """The best time after a first call, and the answer."""
    answer, times = float(action()), []
    for _ in range(repeats):
        start = time.perf_counter()
        float(action())
        times.append(time.perf_counter() - start)
    return min(times), answer


def ours(name, paths=1, **options):
    """The seconds for each path, and the mean."""
    run = load(name).prepare({"seed": 1, **options})
    cancel = Cancel()
    seconds, mean = timed(lambda: run.results(0, paths, cancel)[:, 0].mean())
    return seconds / paths, mean / run.manifest.measures[0].unit.scale


def compare(label, own, peer, paths, within):
    seconds, answer = timed(peer, 2)
    if not abs(answer - own[1]) <= within:
        sys.exit(f"{label}: the answers differ: {own[1]} against {answer}")
    print(f"  {label}: {seconds / paths / own[0]:.3g} times as long")


def ensembles(_):
    print(f"normals alone, in Numba: {timed(lambda: loops.numba_normals(10**8, RNG))[0] * 10:.2f} ns each")
    alone = ours("Passage", 20_000, step=1e-4, method="euler", params={"level": 99})
    print(f"our normals, with one state and one guard: {alone[0] * 1e5:.2f} ns a step")
    for name, paths, steps, within in (
        ("thermostat", 32_000, 2400, 0.7),
        ("microgrid", 9600, 7200, 0.04),
        ("fleet", 320, 240_000, 0.005),
    ):
        own, few = ours(name, paths, method="euler"), paths // 4
        print(f"{name}: {own[0] / steps * 1e9:.2f} ns a step")
        by_numba, by_jax = getattr(loops, f"numba_{name}"), jax.jit(getattr(loops, f"jax_{name}"), static_argnums=0)
        compare("Numba", own, lambda loop=by_numba, count=paths: loop(count, RNG), paths, within)
        compare("JAX", own, lambda loop=by_jax, count=few: loop(count), few, within)
    print(f"fleet of 1,000: {ours('fleet', 32, method='euler', params={'N': 1000})[0] / 2.4e-3:.2f} ns a step")


def events(_):
    own = ours("Balls", 20_000)
    print(f"bouncing balls: {own[0] * 1e6:.1f} µs a path")
    compare("Diffrax", own, solvers.diffrax_balls(1 + (np.arange(2000) + 0.5) / 2000), 2000, 0.01)
    compare("scipy", own, solvers.scipy_balls(1 + (np.arange(100) + 0.5) / 100), 100, 0.01)
    own = ours("Oscillators", 20_000)
    print(f"oscillators: {own[0] * 1e6:.1f} µs a path")
    compare("Diffrax", own, solvers.diffrax_oscillators(1 + (np.arange(2000) + 0.5) / 2000), 2000, 0.01)
    own = ours("BirthDeath", 5000)
    print(f"birth and death: {own[0] * 1e6:.1f} µs a path")
    compare("GillesPy2", own, solvers.gillespy_birth_death(5000), 5000, 2.5)


def accuracy(_):
    """Half of the error of 0.002 goes to two standard errors, and half to the loop's bias of 0.28 sqrt(step)."""
    paths, steps = math.ceil(4 * 0.3173 * 0.6827 / 0.001**2), math.ceil((0.282 / 0.001) ** 2)
    seconds, mean = ours("Passage", paths, step=0.1)
    peer, answer = timed(lambda: loops.numba_passage(3000, steps, RNG), 1)
    assert abs(mean - 0.31731) < 0.002 and abs(answer - 0.31731) < 0.04
    print(
        f"first passage within 0.002: {seconds * paths:.2f} s\n"
        f"  Numba, scaled from 3,000 paths: {peer / 3000 / seconds:.0f} times as long"
    )


def stiff(_):
    """Each solver gets the loosest tolerance from which on it is within 1e-6 of the published value."""

    def fitted(runner, truth):
        close = [(rtol, abs(runner(rtol)() / truth - 1) < 1e-6) for rtol in 10.0 ** np.arange(-9, -2.5, 0.5)]
        misses = [index for index, (_, good) in enumerate(close) if not good] + [len(close)]
        return timed(runner(close[max(misses[0] - 1, 0)][0]))[0]

    robertson = {"IDAS": solvers.idas_robertson}
    robertson |= {name: lambda rtol, name=name: solvers.scipy_robertson(name, rtol) for name in ("Radau", "BDF")}
    for name, truth, floor, peers in (
        ("Robertson", 2.083340149701255e-8, 1e-10, robertson),
        ("Amplifier", 1.236995868091548, 1, {"IDAS": solvers.idas_amplifier}),
    ):

        def runner(rtol, name=name, floor=floor):
            run, cancel = load(name).prepare({"rtol": rtol, "atol": floor * rtol}), Cancel()
            return lambda: run.results(0, 1, cancel)[0, 0]

        own = fitted(runner, truth)
        print(f"{name}: {own * 1e3:.2f} ms")
        for label, peer in peers.items():
            print(f"  {label}: {fitted(peer, truth) / own:.3g} times as long")


def gradient(_):
    model, names = load("microgrid"), ["mean_wind", "P_max", "outage", "base", "gain"]
    plain, carried = (
        timed(lambda more=more: model.estimate(paths=10_000, seed=1, gradient=more)["result"].mean, 2)[0]
        for more in (None, names)
    )
    print(f"a gradient in five parameters: {carried / plain:.2f} plain runs")


def schedule(_):
    start = time.perf_counter()
    result = load("schedule").optimize(seed=1, paths=50)
    print(f"96 intervals over 50 scenarios: {result.status} by {result.method}, in {time.perf_counter() - start:.1f} s")


def rare(_):
    result = load("Passage").estimate(rare="result", params={"level": 6}, step=0.01, seed=1)
    found, truth = result["result"], math.erfc(6 / math.sqrt(2))
    assert abs(found.mean - truth) < 4 * found.stderr
    plain, work = 100 * found.mean / found.stderr**2, result.provenance["splitting"]
    print(f"2e-9 by plain sampling: {plain / (work['segments'] + work['planning_segments']):.2g} times the steps")


def days(_):
    for study in ("shs_microgrid", "demand_side_control", "component_sizing", "dc_bus"):
        model = hybridlang.load(MODELS.parents[1] / "examples" / study / "model.hyb")
        run, cancel = model.prepare({"seed": 1, "until": "24h"}), Cancel()
        print(f"a day of {study}: {timed(lambda run=run, cancel=cancel: run.results(0, 1, cancel)[0, 0])[0]:.2g} s")


def year(arguments):
    if not arguments.ouessant:
        print("the Ouessant year needs --ouessant Ouessant_data_2016.csv, from the project Microgrids.py")
        return
    inputs = {
        name: hybridlang.Input(f"{arguments.ouessant}:{name}", interpolation="hold")
        for name in ("Load", "Ppv1k", "Wind")
    }
    seconds, generated = ours("island", inputs=inputs)
    assert abs(generated / 1672884.362 - 1) < 1e-5
    print(f"the Ouessant year: {seconds * 1e3:.1f} ms")


if __name__ == "__main__":
    every = (ensembles, events, accuracy, stiff, gradient, schedule, rare, days, year)
    sections = {each.__name__: each for each in every}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--ouessant")
    given = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    # GillesPy2 looks for SCons on the path.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    for section in given.sections:
        sections[section](given)
