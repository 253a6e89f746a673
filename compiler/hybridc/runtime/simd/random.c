#include "random.h"

#include "real.h"

/* Up to this mean a Poisson draw rises with the mean, and exp(-mean) is far from underflow. */
#define POISSON_INVERSION_LIMIT 500.0

/* The finaliser of MurmurHash3: a bijection in which every bit affects every other. */
static uint64_t scramble_key(uint64_t a) {
  a = (a ^ a >> 33) * UINT64_C(0xff51afd7ed558ccd);
  a = (a ^ a >> 33) * UINT64_C(0xc4ceb9fe1a85ec53);
  return a ^ a >> 33;
}

HYB_INTERNAL uint64_t random_key(uint64_t parent, uint64_t child) {
  const uint64_t golden = UINT64_C(0x9e3779b97f4a7c15), base = scramble_key(parent + golden);
  /* The parent enters twice, so that one parent's children are not a shifted copy of another's. */
  return scramble_key(scramble_key(base + (child + 1) * golden) + parent);
}

/* The complement keeps a stream's draws apart from the children of its key. */
static uint64_t stream_bits(random_stream *stream) { return random_key(~stream->key, stream->count++); }

/* A stream for one draw by rejection, however many tries that takes. */
static random_stream stream_of_tries(random_stream *stream) { return (random_stream){stream_bits(stream), 0}; }

HYB_INTERNAL double random_uniform(random_stream *stream) {
  return ((double)(int64_t)(stream_bits(stream) >> 12) + 0.5) * 0x1p-52;
}

HYB_RATIONAL(one_rational, double, one_fma, )

HYB_INTERNAL double normal_quantile(double u) {
  static const double tail[2][8] = {
      {1.42343711074968357734, 4.63033784615654529590, 5.76949722146069140550, 3.64784832476320460504,
       1.27045825245236838258, 0.241780725177450611770, 0.0227238449892691845833, 7.74545014278341407640e-4},
      {1, 2.05319162663775882187, 1.67638483018380384940, 0.689767334985100004550, 0.148103976427480074590,
       0.0151986665636164571966, 5.47593808499534494600e-4, 1.05075007164441684324e-9}};
  static const double far_tail[2][8] = {
      {6.65790464350110377720, 5.46378491116411436990, 1.78482653991729133580, 0.296560571828504891230,
       0.0265321895265761230930, 0.00124266094738807843860, 2.71155556874348757815e-5, 2.01033439929228813265e-7},
      {1, 0.599832206555887937690, 0.136929880922735805310, 0.0148753612908506148525, 7.86869131145613259100e-4,
       1.84631831751005468180e-5, 1.42151175831644588870e-7, 2.04426310338993978564e-15}};
  const double q = u - 0.5;
  if (fabs(q) <= QUANTILE_CENTRE) return q * one_rational(quantile_centre, QUANTILE_CENTRE * QUANTILE_CENTRE - q * q);
  if (u == 0 || u == 1) return copysign(HUGE_VAL, q);
  const double r = sqrt(-log(q < 0 ? u : 1 - u));
  return copysign(r <= 5 ? one_rational(tail, r - 1.6) : one_rational(far_tail, r - 5), q);
}

/* log(1 + x) - x, without the cancellation near zero. */
static double log1p_less_linear(double x) {
  if (fabs(x) > 0.01) return log1p(x) - x;
  double sum = 0;
  for (int k = 10; k >= 2; k--) sum = 1.0 / k - x * sum;
  return -x * x * sum;
}

/* Marsaglia and Tsang (2000). A shape below 1 is raised by 1, and the draw scaled by U^(1/shape). */
HYB_INTERNAL double random_log_gamma(random_stream *stream, double shape) {
  random_stream tries = stream_of_tries(stream);
  if (!(shape > 0 && shape <= DBL_MAX)) return NAN;
  const double u = random_uniform(&tries), boost = shape < 1 ? log(u) / shape : 0;
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3, c = 1 / (3 * sqrt(d));
  for (;;) {
    const double z = normal_quantile(random_uniform(&tries)), y = c * z, level = log(random_uniform(&tries));
    if (y > -1 && level < z * z / 2 + d * (3 * log1p_less_linear(y) - y * y * (3 + y)))
      return log(d) + 3 * log1p(y) + boost;
  }
}

static double poisson_by_inversion(double u, double mean) {
  double count = 0, term = exp(-mean), total = term;
  while (u > total) {
    term *= mean / ++count;
    /* Rounding can leave the whole sum just short of u. */
    if (total + term == total) break;
    total += term;
  }
  return count;
}

/* The log of the probability of mean + excess, by Stirling's series, in a form that holds for any large mean. */
static double poisson_log_probability(double mean, double excess) {
  const double k = mean + excess, log_two_pi = 1.8378770664093453;
  const double deviance = k * log1p_less_linear(excess / mean) + excess * (excess / mean);
  return -deviance - (log_two_pi + log(k)) / 2 - (1 - 1 / (30 * k * k)) / (12 * k);
}

/* Hörmann's transformed rejection (1993). */
static double poisson_by_rejection(random_stream tries, double mean) {
  const double b = 0.931 + 2.53 * sqrt(mean), a = -0.059 + 0.02483 * b, whole = floor(mean), part = mean - whole;
  const double hat_area = 1.1239 + 1.1328 / (b - 3.4), surely_below = 0.9277 - 3.6224 / (b - 2);
  for (;;) {
    const double u = random_uniform(&tries) - 0.5, v = random_uniform(&tries), edge = 0.5 - fabs(u);
    const double offset = floor((2 * a / edge + b) * u + part + 0.43), count = whole + offset;
    if (edge >= 0.07 && v <= surely_below) return count;
    if (count >= 1 && log(v * hat_area / (a / (edge * edge) + b)) <= poisson_log_probability(mean, offset - part))
      return count;
  }
}

HYB_INTERNAL double random_poisson(random_stream *stream, double mean) {
  if (mean > POISSON_INVERSION_LIMIT && mean <= DBL_MAX) return poisson_by_rejection(stream_of_tries(stream), mean);
  const double u = random_uniform(stream);
  return mean >= 0 && mean <= POISSON_INVERSION_LIMIT ? poisson_by_inversion(u, mean) : NAN;
}
