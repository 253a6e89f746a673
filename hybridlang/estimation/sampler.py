"""What is taken from each path, and its reduction to a tally of fixed size."""

import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hybridlang.estimation.moments import Moments
from hybridlang.estimation.quantiles import Window
from hybridlang.records.columns import Floats
from hybridlang.running.prepared import Prepared
from hybridlang.running.threads import Cancel

MOST_CHUNK_PATHS = 2**16
MOST_CHUNK_VALUES = 2**20

Results = Callable[[Prepared], Floats]
"""Gives (result, path) of a run, for the paths of the chunk in hand."""


class Probe(Protocol):
    """Further numbers to average over the same paths. `identity.stage_name` names each kind for checkpoints."""

    @property
    def width(self) -> int: ...

    def columns(self, results: Results) -> Floats:
        """(column, path)"""


@dataclass(frozen=True)
class Chunk:
    paths: int
    moments: Moments
    values: Floats
    """(measure, path) of those that quantiles are wanted for."""


@dataclass(frozen=True)
class Tally:
    paths: int
    moments: Moments
    """Of the measures, then of each probe's columns. An antithetic pair counts as one sample."""
    windows: tuple[tuple[Window, ...], ...]
    """For each ranked measure and each level."""


@dataclass(frozen=True)
class Sampler:
    run: Prepared
    probes: tuple[Probe, ...] = ()
    ranked: tuple[int, ...] = ()
    levels: tuple[float, ...] = ()

    def ranges(self, start: int, end: int) -> Iterator[range]:
        """They depend on nothing but the job, so sums are the same whoever works on them."""
        width = self.run.result_count + sum(probe.width for probe in self.probes)
        size = min((end - start) // 32, MOST_CHUNK_PATHS, MOST_CHUNK_VALUES // width)
        # Whole blocks of lanes, unless that would leave a second thread with nothing.
        size = (size + 16) // 32 * 32 or min(32, max((end - start) // 4, 1) * 2)
        return (range(first, min(first + size, end)) for first in range(start, end, size))

    def sample(self, paths: range, cancel: Cancel | None = None) -> Chunk:
        @functools.lru_cache(maxsize=8)
        def results(run: Prepared) -> Floats:
            return np.ascontiguousarray(run.results(self.run.first_path + paths.start, len(paths), cancel).T)

        measures = results(self.run)[: len(self.run.manifest.measures)]
        with np.errstate(all="ignore"):
            columns = np.vstack([measures, *(p.columns(results) for p in self.probes)]) if self.probes else measures
            if self.run.antithetic:
                columns = (columns[:, ::2] + columns[:, 1::2]) / 2
        return Chunk(len(paths), Moments.of(columns), measures[list(self.ranked)])

    def added(self, tally: Tally | None, chunk: Chunk) -> Tally:
        before = tally.windows if tally else [[Window(level) for level in self.levels]] * len(self.ranked)
        windows = tuple(
            tuple(window.added(values) for window in own) for own, values in zip(before, chunk.values, strict=True)
        )
        if tally is None:
            return Tally(chunk.paths, chunk.moments, windows)
        return Tally(tally.paths + chunk.paths, tally.moments.merged(chunk.moments), windows)

    def moments_of(self, probe: Probe, tally: Tally) -> Moments:
        position = next(at for at, each in enumerate(self.probes) if each is probe)
        start = len(self.run.manifest.measures) + sum(each.width for each in self.probes[:position])
        return tally.moments.part(slice(start, start + probe.width))


Workers = Callable[[Sampler, Iterable[range]], Generator[Chunk, None, None]]
"""Gives the chunk of each range, in order."""
