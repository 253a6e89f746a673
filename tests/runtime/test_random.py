import numpy as np
import pytest
from c_build import CLANG, SANITISED, SCALAR, assert_same_bits, run_c
from scipy import special, stats

PROGRAM = """
#include "simd/random.c"
int main(void) {
  const int kind = (int)take(), count = (int)take();
  random_stream stream = {random_key(7, 0), 0};
  for (int k = 0; k < count; k++) {
    const double a = take();
    random_stream fresh = {random_key((uint64_t)k / 300, (uint64_t)k % 300), 0};
    give(kind == 0   ? random_uniform(&stream)
         : kind == 1 ? random_uniform(&fresh)
         : kind == 2 ? normal_quantile(a)
         : kind == 3 ? random_log_gamma(&stream, a)
                     : random_poisson(&stream, a));
  }
  give((double)stream.count);
}
"""
UNIFORM, FIRST_OF_EACH_KEY, QUANTILE, LOG_GAMMA, POISSON = range(5)
COUNT = 90_000


def sample(kind, arguments, build=SANITISED):
    numbers = run_c(PROGRAM, build, kind, len(arguments), arguments)
    assert numbers[-1] == (0 if kind in (FIRST_OF_EACH_KEY, QUANTILE) else len(arguments)), "a draw counts once"
    return numbers[:-1]


@pytest.mark.parametrize("kind", [UNIFORM, FIRST_OF_EACH_KEY])
def test_uniforms_within_a_stream_and_across_seeds_and_paths(kind):
    u = sample(kind, np.zeros(COUNT))
    assert np.unique(u).size == COUNT
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    for lag in (1, 299, 300):
        assert stats.chisquare(np.histogram2d(u[lag:], u[:-lag], 16)[0].ravel()).pvalue > 1e-3


def test_normal_quantile():
    u = np.r_[np.linspace(0, 1, 2001), np.logspace(-320, -1, 2000), 1 - np.logspace(-16, -1, 500), -1, 2, np.nan]
    np.testing.assert_allclose(sample(QUANTILE, u), special.ndtri(u), rtol=4e-15)


@pytest.mark.parametrize("shape", [1e-4, 0.3, 1, 2.5, 100, 1e12])
def test_gamma(shape):
    assert stats.kstest(sample(LOG_GAMMA, np.full(COUNT, shape)), stats.loggamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.01, 1, 30, 500, 500.5, 1e4, 1e9])
def test_poisson(mean):
    counts, law = sample(POISSON, np.full(COUNT, mean)), stats.poisson(mean)
    edges = np.r_[-1, np.unique(law.ppf(np.linspace(0.001, 0.999, 60)))[: None if mean > 1 else -1], np.inf]
    assert np.all(counts == np.floor(counts))
    assert stats.chisquare(np.histogram(counts, edges + 0.5)[0], COUNT * np.diff(law.cdf(edges))).pvalue > 1e-3


def test_arguments_at_and_beyond_the_edge():
    assert np.isnan(sample(LOG_GAMMA, [0, -1, np.inf, np.nan])).all()
    assert_same_bits(sample(POISSON, [0, 1e300, -1, np.inf, np.nan]), [0, 1e300, np.nan, np.nan, np.nan])
    assert sample(LOG_GAMMA, [1e308]) == pytest.approx(np.log(1e308))


@pytest.mark.parametrize("build", [SCALAR, CLANG], ids=str)
def test_every_build_gives_the_same_bits(build):
    for kind in (LOG_GAMMA, POISSON):
        assert_same_bits(sample(kind, np.logspace(-3, 9, 2000), build), sample(kind, np.logspace(-3, 9, 2000)))
