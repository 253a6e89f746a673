"""Times Hybridlang beside its peers on one core, and stops if the answers disagree.

A ratio is the peer's time over ours. Models narrow the sections `ensembles` and `first`.
"""

import argparse
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import solvers
from pairing import race

import hybridlang
from hybridlang.running.threads import Cancel

MODELS = Path(__file__).parent / "models"
RNG = np.random.Generator(np.random.SFC64(1))
OPTIONAL = {"diffrax", "gillespy2", "heyoka", "jax", "numba", "optimistix"}

# How far, relatively, the answers may differ beyond their scatter: under noise the loops notice crossings late.
BIAS = {
    "thermostat": 0.005,
    "microgrid": 0.002,
    "fleet": 0.005,
    "counted": 0.03,
    "neuron": 0.025,
    "sampled": 0.01,
    "cabin": 0.02,
    "epidemic": 0,
    "plant": 0,
    "balls": 1e-4,
    "oscillator": 1e-4,
}
FOR_HEYOKA = ("balls", "oscillator")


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


def peer_of(name):
    if name in FOR_HEYOKA:
        import taylor

        return "heyoka", getattr(taylor, name)()
    import loops

    return "Numba", getattr(loops, name)


def ensembles(arguments):
    row = "{:<15}{:<8}{:>10}{:>10}{:>8}{:>12}{:>8}  {}".format
    print(row("µs a path", "peer", "peer's", "Euler", "ratio", "default", "ratio", "default method"))
    ratios = {}
    for name in arguments.models or BIAS:
        model, (label, loop) = load(name), peer_of(name)
        runs = [model.prepare({"seed": 1})]
        if noisy := runs[0].manifest.noises:
            runs.insert(0, model.prepare({"seed": 1, "method": "euler", "step": runs[0].step}))
        own, peer = race(name, runs, partial(loop, rng=RNG), BIAS[name])
        ratios[name] = own[0].ratio(peer), own[-1].ratio(peer)
        cells = [f"{peer.seconds * 1e6:.2f}"]
        for side in (own[0], own[-1]):
            cells += [f"{side.seconds * 1e6:.2f}", f"{side.ratio(peer):.2f}"]
        print(row(name, label, *cells, runs[-1].method if noisy else "no noise: in both columns"), flush=True)
    columns = list(zip(*ratios.values(), strict=True))
    euler, default = (f"{statistics.geometric_mean(each):.2f}" for each in columns)
    print(row("geometric mean", "", "", "", euler, "", default, ""))
    euler, default = (min(zip(each, ratios, strict=True)) for each in columns)
    print(row("worst case", "", "", "", f"{euler[0]:.2f}", "", f"{default[0]:.2f}", f"{euler[1]}; {default[1]}"))


def floor(_):
    import loops

    print(f"normals alone, in Numba: {timed(lambda: loops.normals(10**7, RNG))[0] * 100:.2f} ns each")
    alone = ours("Passage", 8000, step=1e-4, method="euler", params={"level": 99})
    print(f"our normals, with one state and one guard: {alone[0] * 1e5:.2f} ns a step")
    print(f"fleet of 1,000: {ours('fleet', 32, method='euler', params={'N': 1000})[0] / 2.4e-3:.2f} ns a step")


def jax(_):
    import with_jax

    for name, paths, within in (("thermostat", 8000, 0.7), ("microgrid", 2400, 0.04), ("fleet", 80, 0.5)):
        own = ours(name, 4 * paths, method="euler")
        print(f"{name}: {own[0] * 1e6:.2f} µs a path")
        compare("JAX", own, partial(getattr(with_jax, name), paths), paths, within)


def diffrax(_):
    import with_jax

    for name, peer in (("balls", with_jax.diffrax_balls), ("oscillator", with_jax.diffrax_oscillator)):
        own = ours(name, 20_000)
        print(f"{name}: {own[0] * 1e6:.2f} µs a path")
        compare("Diffrax", own, peer(1 + (np.arange(2000) + 0.5) / 2000), 2000, 0.01)


def scipy(_):
    own = ours("balls", 20_000)
    print(f"balls: {own[0] * 1e6:.2f} µs a path")
    compare("scipy", own, solvers.scipy_balls(1 + (np.arange(100) + 0.5) / 100), 100, 0.01)


def gillespy(_):
    # GillesPy2 looks for SCons on the path.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    peer, own = solvers.gillespy_birth_death(5000), ours("BirthDeath", 5000)
    print(f"birth and death: {own[0] * 1e6:.1f} µs a path")
    compare("GillesPy2", own, peer, 5000, 2.5)


def accuracy(_):
    """With a bridge test neither side has a bias at any step, so both need the same paths for two standard errors."""
    import loops

    truth = math.erfc(1 / math.sqrt(2))
    paths = math.ceil(4 * truth * (1 - truth) / 0.002**2)
    print(f"first passage within 0.002, by {paths:,} paths")
    for steps in (1, 10, 100):
        run = load("Passage").prepare({"seed": 1, "step": 1 / steps})
        (own,), peer = race("first passage", [run], partial(loops.passage, steps, rng=RNG))
        own.check("first passage and its closed form", truth)
        ours_ms, peer_ms = (side.seconds * paths * 1e3 for side in (own, peer))
        print(f"  step {1 / steps:g}: {ours_ms:.1f} ms, Numba {peer_ms:.1f} ms, ratio {own.ratio(peer):.2f}")


def first(arguments):
    """Wall time of the command, on all cores, since it compiles several things at once."""

    def estimate(cache, file, *options):
        command = [sys.executable, "-m", "hybridlang", "estimate", MODELS / file, "--paths", "1000", *options]
        start = time.perf_counter()
        done = subprocess.run(command, env=os.environ | {"HYBRIDLANG_CACHE": str(cache)}, capture_output=True)
        if done.returncode:
            sys.exit(done.stderr.decode())
        return time.perf_counter() - start

    row = "{:<15}{:>13}{:>16}{:>12}".format
    print(row("seconds", "empty cache", "runtime cached", "all cached"))
    with tempfile.TemporaryDirectory() as folder:
        # Another model leaves nothing but the runtime that these can use.
        estimate(primed := Path(folder, "primed"), "small.hyb", "--model", "Passage")
        for name in arguments.models or ["thermostat"]:
            times = []
            for _ in range(3):
                empty = Path(tempfile.mkdtemp(dir=folder))
                warm = shutil.copytree(primed, f"{empty}-warm")
                times.append([estimate(cache, f"{name}.hyb") for cache in (empty, warm, warm)])
            print(row(name, *(f"{each:.2f}" for each in np.median(times, axis=0))), flush=True)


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


def main():
    peers = (ensembles, floor, jax, diffrax, scipy, gillespy, accuracy, stiff)
    sections = {each.__name__: each for each in (*peers, gradient, schedule, rare, days, year, first)}
    known = f"Sections: {', '.join(sections)}. Models: {', '.join(BIAS)}."
    parser = argparse.ArgumentParser(description=__doc__, epilog=known)
    parser.add_argument("names", nargs="*", metavar="SECTION|MODEL", help="by default, every section")
    parser.add_argument("--ouessant", metavar="FILE", help="the data for the section `year`")
    given = parser.parse_args()
    if unknown := set(given.names) - {*sections, *BIAS}:
        parser.error(f"there is no `{min(unknown)}`. {known}")
    given.models = [name for name in given.names if name in BIAS]
    chosen = [name for name in given.names if name in sections]
    cores = os.sched_getaffinity(0)
    for name in chosen or (["ensembles"] if given.models else sections):
        os.sched_setaffinity(0, cores if name == "first" else {min(cores)})
        try:
            sections[name](given)
        except ModuleNotFoundError as error:
            if error.name not in OPTIONAL:
                raise
            message = f"the section `{name}` needs {error.name}, from the extra `bench`"
            if given.names:
                sys.exit(message)
            print(message)


if __name__ == "__main__":
    main()
