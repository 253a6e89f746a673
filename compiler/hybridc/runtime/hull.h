/* What an atom or a peak can do along a segment's polynomial, from three samples.
 *
 * Values and slopes at two times give a cubic, which lies within the hull of its Bézier points. A third time between
 * them shows how far that cubic can be trusted. */
#ifndef HYB_HULL_H
#define HYB_HULL_H

#include "adaptive_step.h"

/* Off the centre, so that a period cannot hide by dividing the interval. */
#define SPLIT 0.4714
#define UNRESOLVED_DOUBT 1e4

typedef struct {
  real t, *value, *slope;
} sample;

typedef struct {
  real low, high;
  mask monotone;
} hull;

/* The states now + f*(c1 + f*(c2 + ...)) and, unless it is NULL, their velocity followed by time's. */
HYB_INLINE void on_polynomial(int n, const real *now, const real *c, int degree, real f, real pace, real *x, real *velocity) {
  for (int i = 0; i < n; i++) {
    real value = splat(0), slope = splat(0);
    for (int k = degree - 1; k >= 0; k--) value = r_fma(value, f, c[k * n + i]), slope = r_fma(slope, f, (k + 1) * c[k * n + i]);
    x[i] = now[i] + f * value;
    if (velocity) velocity[i] = slope * pace;
  }
  if (velocity) velocity[n] = splat(1);
}

/* Changes under `negligible` are rounding. */
HYB_INLINE hull hull_of(const sample *a, const sample *middle, const sample *b, int k, real negligible) {
  const real h = b->t - a->t, f = (middle->t - a->t) / h, e = 1 - f, third = h * (1 / 3.);
  const real c0 = a->value[k], c3 = b->value[k], d0 = third * a->slope[k], d2 = third * b->slope[k];
  const real c1 = c0 + d0, c2 = c3 - d2, d1 = (c3 - c0) - d0 - d2;
  const real rise = d0 * (1 - e * e * e) + d1 * f * f * (3 - 2 * f) + d2 * f * f * f;
  const real slope = 3 * (d0 * e * e + 2 * d1 * e * f + d2 * f * f);
  const real misfit = 4 * r_abs(middle->value[k] - c0 - rise) + r_abs(h * middle->slope[k] - slope);
  /* A cubic that misses by as much as it moves bounds nothing: there may be a pole or a spike between the samples. */
  const real doubt = pick(lt(0.5 * (r_abs(d0) + r_abs(d1) + r_abs(d2)) + negligible, misfit), UNRESOLVED_DOUBT * misfit, misfit);
  const real stir = r_abs(d0) + r_abs(d2) + r_abs(h * middle->slope[k]) + 1e-6 * r_abs(c3 - c0);
  const mask flat = mask_or(mask_and(eq(c0, c3), eq(c0, middle->value[k])), lt(stir, negligible));
  const mask one_way = mask_or(le(doubt, smaller(smaller(d0, d1), d2)), le(larger(larger(d0, d1), d2), -doubt));
  return (hull){smaller(smaller(c0, c1), smaller(c2, c3)) - doubt + negligible,
                larger(larger(c0, c1), larger(c2, c3)) + doubt - negligible, mask_or(flat, one_way)};
}

/* Whether a peak cannot rise above its record between the samples. */
HYB_INLINE mask stays_below(const sample *a, const sample *middle, const sample *b, int k, real record, double rtol, double atol) {
  const hull range = hull_of(a, middle, b, k, 1e-3 * (atol + rtol * r_abs(record)));
  return mask_or(range.monotone, mask_not(lt(record, range.high)));
}

#endif
