"""Means and variances of several columns, merged chunk by chunk."""

from dataclasses import dataclass

import numpy as np

from hybridlang.records.columns import Floats


@dataclass(frozen=True, eq=False)
class Moments:
    count: int
    mean: Floats
    squares: Floats
    """The sum of squared distances from the mean."""
    least: Floats
    most: Floats
    nonzero: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Moments":
        """`columns` is (column, sample). No sum goes through BLAS, whose order differs between machines."""
        least, most = columns.min(axis=1), columns.max(axis=1)
        nonzero = np.array([np.count_nonzero(column) for column in columns != 0], np.float64)
        with np.errstate(all="ignore"):
            mean = np.where(least == most, least, columns.mean(axis=1))
            distances = columns - mean[:, None]
            distances *= distances
            return cls(columns.shape[1], mean, distances.sum(axis=1), least, most, nonzero)

    def merged(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        with np.errstate(all="ignore"):
            shift = other.mean - self.mean
            return Moments(
                count,
                self.mean + shift * (other.count / count),
                self.squares + other.squares + shift * shift * (self.count * other.count / count),
                np.minimum(self.least, other.least),
                np.maximum(self.most, other.most),
                self.nonzero + other.nonzero,
            )

    def part(self, columns: slice) -> "Moments":
        arrays = (self.mean, self.squares, self.least, self.most, self.nonzero)
        return Moments(self.count, *(each[columns] for each in arrays))

    @property
    def stderr(self) -> Floats:
        if self.count < 2:
            return np.full_like(self.mean, np.inf)
        return np.sqrt(self.squares / (self.count - 1) / self.count)
