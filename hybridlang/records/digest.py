"""Quantiles of many streams of numbers at once, in fixed memory: a merging t-digest for each stream."""

import numpy as np

from hybridlang.records.columns import Floats

CENTROIDS = 100
NUMBERS_AT_ONCE = 200_000


class Digest:
    """Each stream is kept as weighted centroids, which are smallest in the tails. NaN is left out."""

    def __init__(self, streams: int) -> None:
        self._means = np.full((streams, CENTROIDS), np.nan)
        self._weights = np.zeros((streams, CENTROIDS))

    def add(self, samples: Floats) -> None:
        """Take in samples of shape (sample, stream)."""
        for block in _blocks(len(self._means), len(samples)):
            means, weights = self._with(samples, block)
            ranks = weights.cumsum(axis=1)
            levels = (ranks - weights / 2) / np.maximum(ranks[:, -1:], 1)
            slots = np.minimum(np.arccos(1 - 2 * levels) * (CENTROIDS / np.pi), CENTROIDS - 1).astype(np.intp)
            slots += CENTROIDS * np.arange(len(slots))[:, None]
            merged, totals = (
                np.bincount(slots.ravel(), each.ravel(), len(slots) * CENTROIDS).reshape(-1, CENTROIDS)
                for each in (weights, np.where(weights > 0, means * weights, 0))
            )
            self._weights[block] = merged
            self._means[block] = totals / np.where(merged > 0, merged, np.nan)

    def quantiles(self, levels: Floats, samples: Floats) -> Floats:
        """(level, stream) quantiles of what was added together with `samples`."""
        result = np.empty((len(levels), len(self._means)))
        for block in _blocks(len(self._means), len(samples)):
            result[:, block] = _interpolate(levels, *self._with(samples, block))
        return result

    def _with(self, samples: Floats, block: slice) -> tuple[Floats, Floats]:
        fresh = np.sort(samples[:, block].T, axis=1)
        means = np.hstack([self._means[block], fresh])
        weights = np.hstack([self._weights[block], ~np.isnan(fresh)])
        order = means.argsort(axis=1, kind="stable")
        return np.take_along_axis(means, order, 1), np.take_along_axis(weights, order, 1)


def exact_quantiles(levels: Floats, samples: Floats) -> Floats:
    """As numpy.nanquantile along the first axis, which loops over the streams in Python."""
    result = np.empty((len(levels), samples.shape[1]))
    for block in _blocks(samples.shape[1], len(samples)):
        ordered = np.sort(samples[:, block].T, axis=1)
        result[:, block] = _interpolate(levels, ordered, (~np.isnan(ordered)).astype(np.float64))
    return result


def _blocks(streams: int, samples: int) -> list[slice]:
    size = max(NUMBERS_AT_ONCE // (samples + CENTROIDS), 1)
    return [slice(start, start + size) for start in range(0, streams, size)]


def _interpolate(levels: Floats, means: Floats, weights: Floats) -> Floats:
    """Quantiles of rows of sorted centroids, in which the empty ones come last."""
    ranks = weights.cumsum(axis=1) - (weights + 1) / 2
    last = np.maximum(np.count_nonzero(weights, axis=1) - 1, 0)
    rows = np.arange(len(means))
    result = np.empty((len(levels), len(means)))
    for index, level in enumerate(levels):
        wanted = level * (weights.sum(axis=1) - 1)
        low = np.clip((ranks <= wanted[:, None]).sum(axis=1) - 1, 0, last)
        high = np.minimum(low + 1, last)
        share = np.clip((wanted - ranks[rows, low]) / np.maximum(ranks[rows, high] - ranks[rows, low], 1), 0, 1)
        result[index] = means[rows, low] + share * (means[rows, high] - means[rows, low])
    return result
