import functools
from itertools import islice

import numpy as np
import pytest
from c_build import BUILDS, CLANG, SANITISED, SCALAR, WIDEST, assert_same_bits, from_lanes, run_c
from scipy import stats

PROGRAM = """
#include "simd/normals.h"
#include "simd/random.c"
int main(void) {
  const int paths = (int)take(), count = (int)take(), batch = (int)take(), stream = (int)take();
  for (int first = 0; first < paths; first += HYB_LANES) {
    normal_source source;
    real_bits keys = {0};
    real normals[64];
    for (int lane = 0; lane < HYB_LANES; lane++) {
      bits_set(&keys, lane, random_key(1, first + lane));
      normals_seed(&source, lane, bits_get(keys, lane));
    }
    for (int k = 0; k < count; k++) {
      if (k % batch == 0) normals_fill(&source, normals, batch, splat(1));
      give_lanes(stream < 0 ? normals[k % batch] : uniform_at(keys, splat(k), stream));
    }
  }
}
"""

FROM_BITS = """
#include "simd/normals.h"
int main(void) {
  for (int count = (int)take(); count > 0; count--) {
    const single_bits radius = (single_bits)take();
    normal_pair pair = begin_pair(radius, (single_bits)take());
    singles first, second;
    find_radius(&pair, 1);
    finish_pair(&pair, &first, &second);
    give(first), give(second);
  }
}
"""

WORDS = """
#include "simd/normals.h"
int main(void) {
  const int paths = (int)take(), count = (int)take();
  for (int first = 0; first < paths; first += HYB_LANES) {
    word_source source = {0};
    for (int lane = 0; lane < HYB_LANES; lane++) words_seed(&source, lane, (uint64_t)take());
    for (int k = 0; k < count; k++, source = advanced_words(&source)) give_lanes(from_bits(current_word(&source)));
  }
}
"""
WORD = 2**64


@functools.cache
def draws(build, paths, count, batch=64, stream=-1):
    """Normals, or with a `stream` its uniforms: a row for each path."""
    return from_lanes(run_c(PROGRAM, build, paths, count, batch, stream), build, paths)


def assert_uncorrelated(a, b):
    for f, g in ((a, b), (a * a - 1, b * b - 1), (a, b * b - 1)):
        assert abs(np.mean(f * g)) < 4.5 * f.std() * g.std() / np.sqrt(f.size)


@pytest.mark.parametrize("build", BUILDS, ids=str)
def test_a_path_depends_on_neither_build_nor_batch(build):
    assert_same_bits(draws(build, 16, 2048, batch=4), draws(SCALAR, 24, 2048)[:16])
    assert_same_bits(draws(build, 16, 256, stream=3), draws(SCALAR, 16, 256, stream=3))


def test_distribution_and_tails():
    z = draws(WIDEST, 2048, 2048).ravel()
    edges = np.r_[-np.inf, -4.5, -4, -3.5, stats.norm.ppf(np.arange(1, 500) / 500), 3.5, 4, 4.5, np.inf]
    assert stats.chisquare(np.histogram(z, edges)[0], z.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    for values, mean in ((z, 0), (z * z, 1), (z * z * z, 0), (np.square(z * z), 3)):
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(z.size)
    assert stats.poisson.interval(0.999, z.size * 2 * stats.norm.sf(4))[0] < np.sum(np.abs(z) > 4)


def test_pairs_follow_box_and_muller_out_to_the_last_radius():
    rng = np.random.default_rng(1)
    spread = np.floor(2 ** rng.uniform(0, 32, 20_000))
    radius = np.r_[0, 2**32 - np.arange(1, 2000), spread, 2**32 - spread]
    angle = rng.integers(0, 2**32, radius.size)
    first, second = run_c(FROM_BITS, SCALAR, radius.size, np.c_[radius, angle]).reshape(-1, 2).T
    # Near zero the radius is ill-conditioned, so its square is what single precision keeps.
    np.testing.assert_allclose(first**2 + second**2, -2 * np.log((radius // 2 + 0.5) / 2**31), rtol=2e-6, atol=3e-7)
    assert np.hypot(first, second).max() == pytest.approx(6.66, abs=0.001)
    turned = np.where(angle >> 30 & 1, -1, 1) * np.exp(2j * np.pi * angle / 2**32)
    np.testing.assert_allclose(second + 1j * first, np.hypot(first, second) * turned, atol=5e-6)


@pytest.mark.parametrize("stream", [-1, 0])
def test_paths_lanes_and_steps_are_independent(stream):
    z = draws(WIDEST, 2048, 2048)[:512] if stream < 0 else stats.norm.ppf(draws(WIDEST, 512, 1024, stream=stream))
    for lag in (1, 2, 3, 4, 8):
        assert_uncorrelated(z[lag:], z[:-lag])
        assert_uncorrelated(z[:, lag:], z[:, :-lag])
    for sample in (z[:, 0], z.sum(0) / np.sqrt(z.shape[0]), z.sum(1) / np.sqrt(z.shape[1])):
        assert stats.kstest(sample, "norm").pvalue > 1e-3


def test_counted_uniforms_are_uniform_and_streams_are_independent():
    first, second = (draws(WIDEST, 512, 1024, stream=stream) for stream in (0, 1))
    assert 0 < first.min() < first.max() < 1
    assert stats.kstest(first.ravel(), "uniform").pvalue > 1e-3
    assert_uncorrelated(stats.norm.ppf(first), stats.norm.ppf(second))
    assert_uncorrelated(stats.norm.ppf(first), draws(WIDEST, 2048, 2048)[:512, :1024])
    assert np.intersect1d(first, second).size == 0


def splitmix64(state):
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) % WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        yield z ^ z >> 31


def xoroshiro128plus(s0, s1):
    """Blackman and Vigna's version 1.0, with a = 24, b = 16 and c = 37."""

    def rotl(x, k):
        return x * 2**k % WORD + x // 2 ** (64 - k)

    while True:
        yield (s0 + s1) % WORD
        s1 ^= s0
        s0, s1 = rotl(s0, 24) ^ s1 ^ (s1 << 16) % WORD, rotl(s1, 37)


@pytest.mark.parametrize("build", [SCALAR, SANITISED, CLANG], ids=str)
def test_words_follow_xoroshiro128plus_seeded_by_splitmix64(build):
    keys = [0, 1, 2, 3, 1234567, 2**32, 2**63, WORD - 2048]
    expected = [list(islice(xoroshiro128plus(*islice(splitmix64(key), 2)), 200)) for key in keys]
    words = run_c(WORDS, build, len(keys), 200, keys).view(np.uint64)
    assert from_lanes(words, build, len(keys)).tolist() == expected
