"""Checkpoints of format version 1, which Hybridlang 0.1.0 wrote.

They name a study and its stages only by digests, which take in that build and the method and step that it chose. So
they are recognised by working the digests out again for each choice that it could have made. The constants and the
formulas here are those of 0.1.0, and must not follow the rest of the program.
"""

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hybridc.syntax.source import read_source
from hybridlang.estimation.contrasts import Contrast
from hybridlang.estimation.differences import Differences
from hybridlang.estimation.identity import imports, is_step_open
from hybridlang.estimation.sampler import Sampler
from hybridlang.estimation.sensitivities import Sensitivities
from hybridlang.estimation.stages import Stage
from hybridlang.native.cache import digest
from hybridlang.running.options import listed
from hybridlang.running.prepared import Prepared

BUILD = {"version": "0.1.0", "runtime": "ce2c33624aef96589260d4257be6e649"}
LIBRARY = {
    "electrical": "51e192bf0b8eca73c9eae1737efe415a5cd086a951ca12c2279dad1e6817db36",
    "processes": "435d7a87d7b8a68f8d4c89c20944fd5fe3156f4c28efccdccaf928d248e7ab77",
    "signals": "b5814995f0c4f212deea5e667c5648b00ec4a38cdd196b7a8c5845bf559aabfa",
    "thermal": "ddce799f5015f1fcab0d84e504e4b4789141cc52f2dd472b000af7e4afecb544",
    "microgrid.generators": "00a84e06868089fe444518c9a626e463779356ddadfde6ec52c624196ab69d0d",
    "microgrid.loads": "1cb00defe420f4ef95c82d641d70c556c6c3ea623d172138cd11b8975275399f",
    "microgrid.power": "9f6446bfc0c8978ced8f25d2c416d1ee16333263045d5a6d4350899dba1a3484",
    "microgrid.solar": "23d2b6eec6c21af0433b3a5de384d74ca0b0f651f77523f03fb1b9c27d3129fe",
    "microgrid.storage": "d2c42a8cea2f6029c509b717ab553f9af2a84b211e2b53f4632616e0bf138940",
    "microgrid.wind": "36764c0e8ec70cf0fe1710b243d9201809166d7a8e3e25d62748b702ed052e02",
}
NEIGHBOURS = 1024
"""How many doubles are tried on each side of today's bound on an adaptive step."""
MOST_PLANS = 20_000

Stepping = tuple[str, float]
"""A method and a step."""


def recognised(study: str, run: Prepared, options: Mapping[str, Any], grid: Mapping[str, Any]) -> Stepping | None:
    """How the study with this digest began, if it is the one that is asked for."""
    names = ("gradient", "precision", "quantiles", "below", "risk", "check_step", "compare")
    values = {name: options.get(name) for name in names}
    choices = [(name, each if isinstance(each, Mapping) else listed(each)) for name, each in values.items()]
    asked = ([(name, each) for name, each in choices if each and each != [False]], grid)
    model = _model(run)
    found = (each for each in steppings(run, options) if digest(_fingerprint(model, run, each), asked) == study)
    return next(found, None)


def has_hidden_bound(run: Prepared, options: Mapping[str, Any]) -> bool:
    """Whether the step may have been any double at all, so that a search can miss it."""
    is_adaptive = not run.manifest.noises and options.get("method") not in ("euler", "heun")
    return run.manifest.has_flow and is_adaptive and is_step_open(run, options)


def steppings(run: Prepared, options: Mapping[str, Any]) -> list[Stepping]:
    method, is_open = options.get("method") or "auto", is_step_open(run, options)
    if run.manifest.noises:
        methods = ["heun", "implicit"] if method == "auto" else [method]
    else:
        methods = ["stiff" if method == "implicit" and is_open else method]
    steps = [run.step]
    if is_open and (run.manifest.noises or method in ("euler", "heun")):
        top = math.floor(math.log10(run.until))
        powers = itertools.product(range(top - 7, top + 1), (1, 2, 5))
        steps += [digit / 10.0**-power if power < 0 else digit * 10.0**power for power, digit in powers]
    elif is_open:
        distances = range(1, NEIGHBOURS + 1) if run.step else ()
        steps += [0.0, run.until / 5e4]
        steps += [run.step + sign * distance * math.ulp(run.step) for distance in distances for sign in (1, -1)]
    return [(method, step) for step in steps for method in methods]


@dataclass
class Backlog:
    """The stages that are yet to be given their names, in the order in which they were sampled."""

    stages: dict[str, Stage]
    in_order: bool = True
    """Whether all so far were asked for in that order, so that the next is known by its place."""

    @classmethod
    def of(cls, stages: dict[str, Stage]) -> "Backlog":
        # An unfinished stage before the last was given up, for another way to find a gradient.
        last = next(reversed(stages), None)
        return cls({key: stage for key, stage in stages.items() if key == last or stage.done == stage.end})

    def stepping(self, sampler: Sampler, paths: int, options: Mapping[str, Any]) -> Stepping | None:
        """That of a later point of a sweep, where its digest shows it."""
        run, model, probes = sampler.run, _model(sampler.run), next(_plans(sampler))
        for each in steppings(run, options):
            if digest(_fingerprint(model, run, each), probes, sampler.levels, paths) in self.stages:
                return each
        return None

    def taken(self, sampler: Sampler, paths: int) -> Stage | None:
        run, first = sampler.run, next(iter(self.stages))
        fingerprint = _fingerprint(_model(run), run, (run.method, run.step))
        keys = (digest(fingerprint, probes, sampler.levels, paths) for probes in _plans(sampler))
        key = next((each for each in keys if each in self.stages), None)
        # A digest takes in a score's baseline, a mean of that build's paths, which nothing can give back.
        if key is None and self.in_order and _fits(self.stages[first], sampler, paths):
            key = first
        self.in_order &= key == first
        return self.stages.pop(key) if key else None


def _fits(stage: Stage, sampler: Sampler, paths: int) -> bool:
    assert stage.tally
    width = len(sampler.run.manifest.measures) + sum(probe.width for probe in sampler.probes)
    levels = [tuple(window.level for window in own) for own in stage.tally.windows]
    is_alike = len(stage.tally.moments.mean) == width and levels == [sampler.levels] * len(sampler.ranked)
    # A failed path could change the order of several differences, which only the digest shows.
    is_plain = sum(isinstance(probe, Differences) for probe in sampler.probes) < 2
    return is_alike and is_plain and (stage.start >= paths or (stage.start, stage.end) == (0, paths))


def _model(run: Prepared) -> tuple[object, ...]:
    own, library = imports(run)
    # Today's library may import more of itself, so only what the user's files name is sure to have been read.
    texts = "\n".join([run.request.text, *map(read_source, own)])
    named = set(re.findall(r"(?:from|import)\s+([\w.]+)", texts)) & library.keys() & LIBRARY.keys()
    named |= {"microgrid.power" for name in named if name.startswith("microgrid.")}
    imported = sorted([*own.values(), *(LIBRARY[name] for name in named)])
    hashed = hashlib.sha256("".join([run.request.text, *imported]).encode(errors="replace")).hexdigest()
    return BUILD["version"], BUILD["runtime"], hashed, sorted(run.manifest.structural.items())


def _fingerprint(model: tuple[object, ...], run: Prepared, stepping: Stepping) -> str:
    method, step = stepping
    is_fixed = run.manifest.has_flow and (run.manifest.noises > 0 or method in ("euler", "heun", "implicit"))
    summary = {
        "model": run.manifest.name,
        "seed": run.seed,
        "until": run.until,
        "method": method,
        **({"step": step} if is_fixed else {"rtol": run.rtol, "atol": run.atol}),
        **({"first_path": run.first_path} if run.first_path else {}),
        **({"antithetic": True} if run.antithetic else {}),
    }
    arrays = (run.parameters, *(array for rows in run.series for array in rows))
    settings = (summary, step, run.rtol, run.atol, run.paths, sorted(run.request.feeds.items()))
    return digest(model, settings, *(array.tobytes() for array in arrays))


def _plans(sampler: Sampler) -> Iterator[bytes]:
    """The probes as 0.1.0 printed them: first with today's shifts, then with those that its trials might give."""
    forms = []
    for probe in sampler.probes:
        if isinstance(probe, Contrast):
            forms.append([f"Contrast(option={probe.option!a}, factor={probe.factor!a})"])
        elif isinstance(probe, Sensitivities):
            forms.append([f"Tangents(baseline={probe.baseline!a})"])
        elif isinstance(probe, Differences):
            near = itertools.product(*([(side, step * by) for by in (1, 0.5, 2)] for side, step in probe.stencils))
            start = f"Differences(name={probe.name!a}, value={probe.value!a}"
            forms.append([f"{start}, stencils={each!a})" for each in itertools.islice(near, MOST_PLANS)])
    for texts in itertools.islice(itertools.product(*forms), MOST_PLANS):
        yield f"({', '.join(texts)}{',' * (len(texts) == 1)})".encode()
