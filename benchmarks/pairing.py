"""Compares speeds on a machine whose own speed wanders, by short runs in turn."""

import sys
import time

import numpy as np

from hybridlang.running.threads import Cancel

ROUNDS = 9
SECONDS = 0.12
# Whole batches, both for our lanes and for heyoka's.
BATCH = 16


class Side:
    """One program under the clock. `means(paths)` runs that many new paths, and gives the mean of each measure."""

    def __init__(self, means):
        self.means, self.times, self.answers = means, [], []
        means(BATCH)
        self.paths = BATCH
        while (seconds := self.clocked()[0]) < SECONDS / 5:
            self.paths *= 4
        self.paths = BATCH * max(round(self.paths * SECONDS / seconds / BATCH), 1)

    def clocked(self):
        start = time.process_time()
        answer = self.means(self.paths)
        return time.process_time() - start, answer

    def take_turn(self):
        seconds, answer = self.clocked()
        self.times.append(seconds / self.paths)
        self.answers.append(answer)

    @property
    def seconds(self):
        """For one path."""
        return np.median(self.times)

    @property
    def answer(self):
        return np.mean(self.answers, axis=0)

    @property
    def total_paths(self):
        return self.paths * len(self.answers)


class Ours(Side):
    def __init__(self, run):
        self.run, self.cancel, self.done = run, Cancel(), 0
        self.scales = np.array([each.unit.scale for each in run.manifest.measures])
        super().__init__(self.next_means)

    def next_means(self, paths):
        self.latest = self.run.results(self.done, paths, self.cancel)
        self.done += paths
        return np.array([column.mean() for column in self.latest.T]) / self.scales

    def ratio(self, peer):
        """The peer's time over ours. Each pair of runs met much the same machine."""
        return np.median(np.divide(peer.times, self.times))

    def check(self, label, answer, paths=np.inf, bias=0):
        """Stop unless `answer`, from that many paths, is within five standard errors and a relative `bias` of ours."""
        error = self.latest.std(axis=0) / self.scales * np.sqrt(1 / self.total_paths + 1 / paths)
        if not np.all(np.abs(self.answer - answer) <= 5 * error + bias * np.abs(answer)):
            sys.exit(f"{label}: the answers differ: {self.answer} against {answer}")


def race(label, runs, loop, bias=0):
    """Our side for each of one or two prepared runs, and the peer's, whose turn is next to both."""
    own, peer = [Ours(run) for run in runs], Side(loop)
    for _ in range(ROUNDS):
        for side in (own[0], peer, *own[1:]):
            side.take_turn()
    for side in own:
        side.check(label, peer.answer, peer.total_paths, bias)
    return own, peer
