import numpy as np
import pytest
from scipy import special, stats

from hybridlang.estimation.distributions import clopper_pearson, log_beta, student_975


@pytest.mark.parametrize("freedom", [1, 2, 3, 5, 9, 30, 99, 999, 1000, 1001, 9999, 10**7, 10**12])
def test_student_quantile(freedom):
    assert student_975(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-9)


@pytest.mark.parametrize("trials", [1, 2, 7, 100, 10**4, 10**6, 10**8, 10**10, 10**12])
def test_clopper_pearson_leaves_its_tail_on_each_side(trials):
    counts = {0, 1, 2, 5, 40, 1000, 10**5 - 2, 10**5 + 1, 10**7, trials // 10, trials // 2}
    for hits in sorted(count for count in counts if count <= trials / 2):
        low, high = clopper_pearson(hits, trials)
        mirrored = clopper_pearson(trials - hits, trials)
        assert (low, high) == pytest.approx((1 - mirrored[1], 1 - mirrored[0]), abs=1e-10)
        assert stats.binom.cdf(hits, trials, high) == pytest.approx(0.025, rel=1e-4), hits
        assert stats.binom.sf(hits - 1, trials, low) == pytest.approx(0.025, rel=1e-4) if hits else low == 0


def test_no_hits_leave_room_for_a_few():
    assert clopper_pearson(0, 10_000) == pytest.approx((0, 3.688e-4), rel=1e-3)
    assert clopper_pearson(10_000, 10_000) == pytest.approx((1 - 3.688e-4, 1), rel=1e-6)


@pytest.mark.parametrize("trials", [10, 57, 400])
def test_the_interval_never_covers_too_seldom(trials):
    low, high = np.array([clopper_pearson(hits, trials) for hits in range(trials + 1)]).T
    for p in np.linspace(0.001, 0.999, 97):
        assert stats.binom.pmf(np.flatnonzero((low <= p) & (p <= high)), trials, p).sum() >= 0.95


@pytest.mark.parametrize("a, b", [(0.5, 3), (2, 9999), (2, 10001), (0.5, 1e12), (300, 1e9), (1e5, 1e5)])
def test_log_beta(a, b):
    assert log_beta(a, b) == pytest.approx(special.betaln(a, b), rel=1e-10)
