"""Sampling in stages, on threads or a cluster, with progress and checkpoints."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain

from hybridlang.errors import UsageError
from hybridlang.estimation.checkpoints import Checkpoint
from hybridlang.estimation.options import EstimateOptions
from hybridlang.estimation.sampler import Chunk, Sampler, Tally, Workers
from hybridlang.estimation.stages import Stage
from hybridlang.running.options import duration, thread_count
from hybridlang.running.progress import Progress
from hybridlang.running.threads import in_order

CHECKPOINT_SECONDS = 10.0


@dataclass(frozen=True)
class Session:
    workers: Workers
    progress: Progress
    checkpoint: Checkpoint | None

    def tally(self, sampler: Sampler, paths: int, more: Callable[[Tally], int] = lambda tally: 0) -> Tally:
        """Sample `paths`, and go on for as long as `more` asks for a larger total."""
        checkpoint = self.checkpoint
        key, stage = checkpoint.resumed(sampler, paths) if checkpoint else ("", Stage(0, paths))
        while True:
            tally, done = stage.tally, stage.done
            self.progress.done, self.progress.total = done, stage.end
            # Another version may have stopped inside one of these ranges.
            ranges = sampler.ranges(stage.start, stage.end)
            left = (range(max(each.start, done), each.stop) for each in ranges if each.stop > done)
            with closing(self.workers(sampler, left)) as chunks:
                for chunk in chunks:
                    tally = sampler.added(tally, chunk)
                    self.progress.done = tally.paths
                    if checkpoint:
                        checkpoint.note(key, Stage(stage.start, stage.end, tally))
            assert tally
            if (total := more(tally)) <= tally.paths:
                return tally
            stage = Stage(tally.paths, total, tally)


@contextmanager
def open_session(options: EstimateOptions) -> Iterator[Session]:
    threads, file, every = thread_count(options), options.get("checkpoint"), options.get("checkpoint_every")
    if every is not None and file is None:
        raise UsageError("--checkpoint-every needs --checkpoint")
    if options.get("trust_checkpoint") and file is None:
        raise UsageError("--trust-checkpoint needs --checkpoint")
    interval = CHECKPOINT_SECONDS if every is None else duration("--checkpoint-every", every, has_units=True)
    checkpoint = None if file is None else Checkpoint(file, interval)

    def on_threads(sampler: Sampler, ranges: Iterable[range]) -> Generator[Chunk, None, None]:
        # A build belongs on the main thread, where Ctrl-C can stop it.
        rest = iter(ranges)
        first = next(rest, range(0))
        _ = sampler.run.build.library, sampler.run.lanes(len(first))
        return in_order(sampler.sample, chain([first] if first else [], rest), threads)

    with ExitStack() as stack:
        workers: Workers = on_threads
        if options.get("scheduler") is not None:
            from hybridlang.estimation.cluster import cluster_workers

            workers = stack.enter_context(cluster_workers(options["scheduler"]))
        if checkpoint:
            stack.callback(checkpoint.save)
        yield Session(workers, stack.enter_context(Progress("Preparing", 0)), checkpoint)
