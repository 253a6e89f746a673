"""The mean of each measure."""

from functools import reduce

from hybridlang.estimation import intervals
from hybridlang.estimation.moments import Moments
from hybridlang.estimation.result import Estimate
from hybridlang.running.prepared import Prepared
from hybridlang.running.threads import Cancel, in_order


def estimate(run: Prepared, threads: int) -> Estimate:
    paths = run.paths or (10_000 if run.manifest.is_random else 1)
    size = min(max(paths // 1024, 1) * 32, 65_536)

    def work(start: int, cancel: Cancel) -> Moments:
        return Moments.of(run.results(run.first_path + start, min(size, paths - start), cancel).T.copy())

    moments = reduce(Moments.merged, in_order(work, range(0, paths, size), threads))
    measures = {
        each.name: (
            intervals.probability(moments, index, False) if each.is_indicator else intervals.student(moments, index)
        ).declared(each.unit)
        for index, each in enumerate(run.manifest.measures)
    }
    return Estimate(measures, run.summary() | {"paths": paths, "warnings": run.warnings})
