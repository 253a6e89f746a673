/* Random draws from the distributions of the language, for starts, timers and actions. */
#ifndef HYB_RANDOM_H
#define HYB_RANDOM_H

#include "real.h"

/* Every draw, of whatever distribution, adds one to `count`. Runs with nearby parameters thus stay in step. */
typedef struct {
  uint64_t key, count;
} random_stream;

/* A key unrelated to its parent and its siblings: a path's from the seed, a stream's from the path's. */
HYB_INTERNAL uint64_t random_key(uint64_t parent, uint64_t child);

/* Uniform on (0, 1), ends excluded. */
HYB_INTERNAL double random_uniform(random_stream *stream);

/* The inverse of the standard normal distribution function, by Wichura's algorithm AS 241 (Applied Statistics 37,
 * 1988). */
HYB_INTERNAL double normal_quantile(double u);

#define QUANTILE_CENTRE 0.425
static const double quantile_centre[2][8] = {
    {3.3871328727963666080, 133.14166789178437745, 1971.5909503065514427, 13731.693765509461125, 45921.953931549871457,
     67265.770927008700853, 33430.575583588128105, 2509.0809287301226727},
    {1, 42.313330701600911252, 687.18700749205790830, 5394.1960214247511077, 21213.794301586595867,
     39307.895800092710610, 28729.085735721942674, 5226.4952788528545610}};

/* A quotient of two polynomials of degree seven, each as a tree (Estrin's scheme) to keep latency low. */
#define HYB_RATIONAL(name, number, fused, spread)                                                             \
  static inline number name(const double c[2][8], number x) {                                                 \
    const number x2 = x * x;                                                                                  \
    number sides[2];                                                                                          \
    UNROLLED for (int k = 0; k < 2; k++) {                                                                    \
      number pairs[4];                                                                                        \
      UNROLLED for (int j = 0; j < 4; j++) pairs[j] = fused(spread(c[k][2 * j + 1]), x, spread(c[k][2 * j])); \
      sides[k] = fused(fused(pairs[3], x2, pairs[2]), x2 * x2, fused(pairs[1], x2, pairs[0]));                \
    }                                                                                                         \
    return sides[0] / sides[1];                                                                               \
  }

HYB_RATIONAL(r_rational, real, r_fma, splat)

/* The same quantile in `lanes`. Only the tails are taken one by one. */
static inline real r_normal_quantile(real u, lane_bits lanes) {
  const real q = u - 0.5;
  real z = q * r_rational(quantile_centre, QUANTILE_CENTRE * QUANTILE_CENTRE - q * q);
  FOR_LANES(lane, lanes & mask_bits(lt(splat(QUANTILE_CENTRE), r_abs(q))))
    put_lane(&z, lane, normal_quantile(lane_get(u, lane)));
  return z;
}

/* The logarithm of a gamma draw of unit scale, which for a tiny shape would itself underflow.
 * NaN unless the shape is positive and finite. */
HYB_INTERNAL double random_log_gamma(random_stream *stream, double shape);

/* NaN unless the mean is finite and not negative. */
HYB_INTERNAL double random_poisson(random_stream *stream, double mean);

#endif
