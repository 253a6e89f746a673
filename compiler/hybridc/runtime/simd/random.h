/* Scalar random draws, for starts, timers and actions. */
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

/* The inverse of the standard normal distribution function. */
HYB_INTERNAL double normal_quantile(double u);

/* The logarithm of a gamma draw of unit scale, which for a tiny shape would itself underflow.
 * NaN unless the shape is positive and finite. */
HYB_INTERNAL double random_log_gamma(random_stream *stream, double shape);

/* NaN unless the mean is finite and not negative. */
HYB_INTERNAL double random_poisson(random_stream *stream, double mean);

#endif
