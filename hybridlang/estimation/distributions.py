"""Quantiles of Student's and the beta distribution. Importing scipy would double the time of a short run."""

import functools
import math

NORMAL_975 = 1.959963984540054
_LARGE = 1e5
"""Where both shapes of a beta distribution are beyond this, it is normal but for its skewness."""


@functools.cache
def student_975(freedom: int) -> float:
    if freedom > 1000:
        z = NORMAL_975
        terms = ((z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
        return z + (terms[0] + (terms[1] + terms[2] / freedom) / freedom) / freedom
    share = _beta_quantile(0.95, 0.5, freedom / 2)
    return math.sqrt(freedom * share / (1 - share))


def clopper_pearson(hits: float, trials: float) -> tuple[float, float]:
    """The exact 95% interval of a probability."""
    misses = trials - hits
    if hits > misses:
        low, high = clopper_pearson(misses, trials)
        return 1 - high, 1 - low
    if hits == 0:
        return 0.0, -math.expm1(math.log(0.025) / trials)
    return _beta_end(-1, hits, misses + 1), _beta_end(1, hits + 1, misses)


def log_beta(a: float, b: float) -> float:
    a, b = sorted((a, b))
    if b < 1e4:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    # Stirling's series, since the two large terms would cancel.
    return math.lgamma(a) + a - a * math.log(a + b) - (b - 0.5) * math.log1p(a / b) + a / (12 * b * (a + b))


def _beta_end(side: int, a: float, b: float) -> float:
    if min(a, b) < _LARGE:
        return _beta_quantile(0.5 + 0.475 * side, a, b)
    deviation = math.sqrt(a * b / (a + b + 1)) / (a + b)
    skewness = 2 * (b - a) * math.sqrt((a + b + 1) / (a * b)) / (a + b + 2)
    return a / (a + b) + deviation * (side * NORMAL_975 + skewness * (NORMAL_975**2 - 1) / 6)


def _beta_quantile(level: float, a: float, b: float) -> float:
    """Newton's method, kept inside a bracket."""
    low, high, x = 0.0, 1.0, a / (a + b)
    x = min(max(x + math.copysign(math.sqrt(x * (1 - x) / (a + b + 1)), level - 0.5), x / 2), (1 + x) / 2)
    for _ in range(200):
        kernel = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta(a, b))
        excess = _beta_below(x, a, b, kernel) - level
        low, high = (low, x) if excess > 0 else (x, high)
        following = x - excess * x * (1 - x) / kernel if kernel else math.nan
        if abs(following - x) < 1e-10 * x:
            return following
        x = following if low < following < high else (low + high) / 2
        if high - low < 1e-10 * x:
            break
    return x


def _beta_below(x: float, a: float, b: float, kernel: float) -> float:
    """The hypergeometric series (DLMF 8.17.8). Its terms are positive, so it is accurate for the smallest x too."""
    if x > 0.5:
        return 1 - _beta_below(1 - x, b, a, kernel)
    if kernel < 1e-30:
        return float(x > a / (a + b))
    total, term, index = 0.0, 1.0, 0
    while term > 1e-17 * total:
        total += term
        term *= x * (a + b + index) / (a + 1 + index)
        index += 1
    return kernel / a * total
