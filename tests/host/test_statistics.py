from functools import reduce

import numpy as np
import pytest
from scipy import stats

from hybridlang.estimation import intervals, stopping
from hybridlang.estimation.moments import Moments
from hybridlang.estimation.quantiles import Window


def merged(samples, size):
    return reduce(Moments.merged, (Moments.of(samples[:, at : at + size]) for at in range(0, samples.shape[1], size)))


def window_of(samples, level, size=1000):
    return reduce(Window.added, (samples[at : at + size] for at in range(0, len(samples), size)), Window(level))


def test_merged_moments_keep_a_small_variance_beside_a_large_mean():
    samples = 1e9 + np.random.default_rng(1).normal(size=(2, 10_001))
    found = merged(samples, 97)
    assert found.mean == pytest.approx(samples.mean(axis=1), rel=1e-14)
    assert found.stderr == pytest.approx(stats.sem(samples, axis=1), rel=1e-6)


def test_a_constant_has_its_own_value_and_no_error():
    found = intervals.student(merged(np.full((1, 1000), 0.1), 7), 0)
    assert (found.mean, found.stderr, found.low, found.high) == (0.1, 0, 0.1, 0.1)


def test_student_interval_matches_scipy():
    samples = np.random.default_rng(2).exponential(size=(1, 12))
    found = intervals.student(merged(samples, 5), 0)
    assert (found.low, found.high) == pytest.approx(stats.ttest_1samp(samples[0], 0).confidence_interval())


@pytest.mark.parametrize(
    "samples, expected",
    [([0, 1, 1, 0, 0], True), ([0, 0], True), ([1, 1], True), ([0, 0.5, 1], False), ([0, 2], False)],
)
def test_samples_of_zero_and_one_are_recognised(samples, expected):
    assert intervals.is_zero_or_one(merged(np.array([samples], float), 2), 0) == expected


@pytest.mark.parametrize("event", [lambda z: z > 0.3, lambda z: abs(z) > 1, lambda z: z > 2.7, lambda z: z > 0.002])
def test_antithetic_probabilities_keep_their_coverage(event):
    grid = stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6)
    truth, covered = event(grid).mean(), 0
    for draws in np.random.default_rng(3).normal(size=(200, 1, 500)):
        found = intervals.probability(Moments.of((1.0 * event(draws) + event(-draws)) / 2), 0, paired=True)
        covered += found.low <= truth <= found.high
    assert covered >= 184


@pytest.mark.parametrize("level", [0.001, 0.3, 0.5, 0.99])
@pytest.mark.parametrize("draw", [lambda g: g.lognormal(size=200_000), lambda g: 1.0 * g.poisson(2, 200_000)])
def test_streamed_quantiles_are_exact_and_keep_few_values(level, draw):
    samples = draw(np.random.default_rng(4))
    window = window_of(samples, level, 5000)
    found, reference = window.interval(paired=False), stats.quantile_test(samples, p=level).confidence_interval()
    assert found.mean == np.quantile(samples, level, method="inverted_cdf")
    assert (found.low, found.high) == (reference.low, reference.high)
    assert len(window.values) < 6000


def test_too_few_samples_leave_a_quantile_unbounded():
    found = window_of(np.arange(20.0), 0.99).interval(paired=False)
    assert (found.mean, found.high) == (19, np.inf)


def test_the_sequential_test_seldom_errs_however_often_it_looks():
    hits = (np.random.default_rng(5).random((300, 4000)) < 0.1).cumsum(axis=1)
    looks = range(20, 4001, 20)
    wrong = sum(any(stopping.outcome(row[n - 1], n, 0.1, 0.05) != "undecided" for n in looks) for row in hits)
    assert wrong <= 15
    assert {stopping.outcome(row[-1], 4000, 0.15, 0.05) for row in hits} == {"below"}
    assert {stopping.outcome(row[-1], 4000, 0.06, 0.05) for row in hits} == {"above"}
