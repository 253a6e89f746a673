/* Elementary functions over lanes.
 *
 * exp, log, pow, sin, cos and tanh are vector code, good to 4 ulp. Arguments outside their fast range are mended
 * afterwards, lane by lane, so no lane's result depends on its neighbours. The polynomials are Chebyshev fits,
 * evaluated as trees (Estrin's scheme) to keep latency low. */
#ifndef HYB_VMATH_H
#define HYB_VMATH_H

#include "real.h"

/* Adding this rounds a number to a whole one, and leaves that in the low bits of the sum. */
#define HYB_ROUNDER 0x1.8p52
#define HYB_SIGN_BIT (UINT64_C(1) << 63)
#define HYB_LOG2_E 1.4426950408889634
/* ln 2 in two parts; the first is short, so its product with an exponent is exact. */
#define HYB_LN2_HEAD 0x1.62e42fefa2p-1
#define HYB_LN2_TAIL 0x1.9ef35793c7673p-41
/* Within this bound, exp gives a normal number. */
#define HYB_EXP_RANGE 708.0

static HYB_NOINLINE real mend_unary(real result, mask fine, double (*function)(double), real a) {
  const unsigned keep = mask_bits(fine);
  for (int lane = 0; lane < HYB_LANES; lane++)
    if (!(keep >> lane & 1)) lane_set(&result, lane, function(lane_get(a, lane)));
  return result;
}

static HYB_NOINLINE real mend_binary(real result, mask fine, double (*function)(double, double), real a, real b) {
  const unsigned keep = mask_bits(fine);
  for (int lane = 0; lane < HYB_LANES; lane++)
    if (!(keep >> lane & 1)) lane_set(&result, lane, function(lane_get(a, lane), lane_get(b, lane)));
  return result;
}

static inline int all_lanes(mask a) { return mask_bits(a) == ALL_LANES; }
static inline real leading_bits(real a, int count) { return from_bits(to_bits(a) & (UINT64_MAX << (53 - count))); }
static inline real times_sign_of(real a, real b) { return from_bits(to_bits(a) ^ (to_bits(b) & HYB_SIGN_BIT)); }

/* 2^k, given k + HYB_ROUNDER. */
static inline real power_of_two(real rounded) { return from_bits((to_bits(rounded) + 1023) << 52); }

/* exp(r) - 1 for |r| <= ln(2)/2. */
static inline real expm1_near_zero(real r) {
  const real r2 = r * r, r4 = r2 * r2;
  const real low = (0.5000000000000001 + r * 0.16666666666666669) * r2;
  const real middle =
      (0.041666666666623824 + r * 0.008333333333330039) + r2 * (0.0013888888917367081 + r * 0.00019841269863171557);
  const real high = (2.4801521057868204e-05 + r * 2.7557268276905696e-06) +
                    r2 * (2.7620201591031547e-07 + r * 2.5100472505694996e-08);
  return ((r + low) + r4 * middle) + (r4 * r4) * high;
}

/* Logistic curves underflow and overflow all the time, and libm is slow to report it. */
static inline double exp_beyond_range(double a) { return a < -746 ? 0 : a > 710 ? HUGE_VAL : exp(a); }

static inline real r_exp(real a) {
  const real rounded = a * HYB_LOG2_E + HYB_ROUNDER, k = rounded - HYB_ROUNDER;
  const real result = (1.0 + expm1_near_zero((a - k * HYB_LN2_HEAD) - k * HYB_LN2_TAIL)) * power_of_two(rounded);
  const mask fine = le(r_abs(a), splat(HYB_EXP_RANGE));
  return HYB_RARELY(!all_lanes(fine)) ? mend_unary(result, fine, exp_beyond_range, a) : result;
}

static inline real r_tanh(real a) {
  const real size = r_abs(a), twice = pick(lt(splat(20), size), splat(40), size + size);
  const real rounded = twice * HYB_LOG2_E + HYB_ROUNDER, k = rounded - HYB_ROUNDER, scale = power_of_two(rounded);
  const real rest = scale * expm1_near_zero((twice - k * HYB_LN2_HEAD) - k * HYB_LN2_TAIL);
  return times_sign_of((rest + (scale - 1.0)) / (rest + (scale + 1.0)), a);
}

static inline mask is_positive_normal(real a) { return mask_and(le(splat(DBL_MIN), a), le(a, splat(DBL_MAX))); }

/* Writes a positive normal number as 2^exponent times the result, which lies between sqrt(1/2) and sqrt(2). */
static inline real split_exponent(real a, real *exponent) {
  const uint64_t one = UINT64_C(0x3ff0000000000000), root_half = UINT64_C(0x3fe6a09e667f3bcd);
  const real_bits shifted = to_bits(a) + (one - root_half);
  *exponent = from_bits(shifted >> 52 | to_bits(splat(0x1p52))) - (0x1p52 + 1023);
  return from_bits((shifted & (UINT64_MAX >> 12)) + root_half);
}

/* log(1 + f) = 2 atanh(s) with s = f/(2 + f), and 2s = f - fs puts the exact f first. */
static inline real log_of_positive_normal(real a) {
  real k;
  const real m = split_exponent(a, &k), f = m - 1.0, s = f / (m + 1.0), z = s * s, z2 = z * z;
  const real low = (0.666666666666667 + z * 0.3999999999989889) + z2 * (0.28571428626253836 + z * 0.22222211089379496);
  const real high = (0.1818289243253687 + z * 0.15331611722055008) + z2 * 0.14617807153417325;
  const real small = (k * HYB_LN2_TAIL - f * s) + (s * z) * (low + (z2 * z2) * high);
  return (k * HYB_LN2_HEAD + f) + small;
}

/* The same to ten digits, by the series, for a random number that has no more. */
static inline real log_of_uniform(real u) {
  real k;
  const real m = split_exponent(u, &k), s = (m - 1.0) / (m + 1.0), z = s * s;
  const real series = r_fma(r_fma(r_fma(r_fma(splat(2 / 11.), z, splat(2 / 9.)), z, splat(2 / 7.)), z, splat(2 / 5.)),
                            z, splat(2 / 3.));
  return r_fma(s, r_fma(series, z, splat(2)), k * (HYB_LN2_HEAD + HYB_LN2_TAIL));
}

static inline real r_log(real a) {
  const real result = log_of_positive_normal(a);
  const mask fine = is_positive_normal(a);
  return HYB_RARELY(!all_lanes(fine)) ? mend_unary(result, fine, log, a) : result;
}

/* log(a) to 64 bits or so, as the result (of 26 bits) plus `tail`.
 * The series is 2s + 2s³/3 + ..., and s is close to 3b for a b so short that 6b and 18b³ are exact. */
static inline real log_in_two_parts(real a, real *tail) {
  real k;
  const real m = split_exponent(a, &k), f = m - 1.0, inverse = 1.0 / (m + 1.0), s = f * inverse;
  const real b = leading_bits((f * (1.0 / 3)) * inverse, 16), near = 3.0 * b, f_head = leading_bits(f, 26);
  const real gap = (((f - 2.0 * near) - near * f_head) - near * (f - f_head)) * inverse;
  const real z = s * s, z2 = z * z, z4 = z2 * z2;
  const real series =
      ((0.4 + z * 0.2857142857142937) + z2 * (0.22222222221652765 + z * 0.18181818336099848)) +
      z4 * ((0.1538459488700718 + z * 0.1333480879881234) + z2 * (0.11706126464563398 + z * 0.11724327060846747));
  const real whole = k * HYB_LN2_HEAD, linear = 6.0 * b, cubic = (18.0 * b) * (b * b);
  const real inner = linear + cubic, sum = whole + inner, head = leading_bits(sum, 26);
  const real roundings = ((linear - inner) + cubic) + ((whole - sum) + inner);
  const real from_gap = gap * (2.0 + (2.0 / 3) * (z + near * (s + near)));
  *tail = ((sum - head) + (roundings + (k * HYB_LN2_TAIL + from_gap))) + (s * z2) * series;
  return head;
}

static inline real r_pow(real a, real b) {
  real log_tail;
  const real log_head = log_in_two_parts(a, &log_tail), b_head = leading_bits(b, 26);
  const real head = b_head * log_head, tail = (b - b_head) * log_head + b * log_tail, total = head + tail;
  const real rounded = total * HYB_LOG2_E + HYB_ROUNDER, k = rounded - HYB_ROUNDER;
  const real r = (head - k * HYB_LN2_HEAD) + (tail - k * HYB_LN2_TAIL);
  const real result = (1.0 + expm1_near_zero(r)) * power_of_two(rounded);
  const mask fine = mask_and(is_positive_normal(a), le(r_abs(total), splat(HYB_EXP_RANGE)));
  return HYB_RARELY(!all_lanes(fine)) ? mend_binary(result, fine, pow, a, b) : result;
}

/* Below this, the multiples of the short parts of π/2 are exact. */
#define HYB_SINE_RANGE 0x1p27

/* sin(a + quarters π/2) for 0 <= a <= HYB_SINE_RANGE. */
static inline real shifted_sine(real a, uint64_t quarters) {
  const real rounded = a * 0.6366197723675814 + HYB_ROUNDER, k = rounded - HYB_ROUNDER;
  const real r = ((((a - k * 0x1.921fb5p+0) - k * 0x1.110b46p-26) - k * 0x1.1a6263p-54) - k * 0x1.8a2e03p-81) -
                 k * 0x1.c1cd129024e09p-107;
  const real z = r * r, z2 = z * z, z4 = z2 * z2;
  const real odd = ((-0.16666666666666666 + z * 0.008333333333330936) +
                    z2 * (-0.00019841269836740532 + z * 2.7557316093198404e-06)) +
                   z4 * (-2.5051129896450185e-08 + z * 1.5917988979397435e-10);
  const real even =
      ((0.041666666666666664 + z * -0.0013888888888887389) + z2 * (2.48015872987544e-05 + z * -2.755731726587808e-07)) +
      z4 * (2.087614504941318e-09 + z * -1.138254464534925e-11);
  const real_bits quadrant = to_bits(rounded) + quarters, use_cosine = 0 - (quadrant & 1);
  const real_bits sine = to_bits(r + (r * z) * odd), cosine = to_bits((1.0 - 0.5 * z) + z2 * even);
  return from_bits(((cosine & use_cosine) | (sine & ~use_cosine)) ^ (quadrant >> 1 << 63));
}

static inline real r_sin(real a) {
  const real result = times_sign_of(shifted_sine(r_abs(a), 0), a);
  const mask fine = le(r_abs(a), splat(HYB_SINE_RANGE));
  return HYB_RARELY(!all_lanes(fine)) ? mend_unary(result, fine, sin, a) : result;
}

static inline real r_cos(real a) {
  const real result = shifted_sine(r_abs(a), 1);
  const mask fine = le(r_abs(a), splat(HYB_SINE_RANGE));
  return HYB_RARELY(!all_lanes(fine)) ? mend_unary(result, fine, cos, a) : result;
}

/* -1 or 1; zero and NaN stay as they are. */
static inline real r_sign(real a) { return pick(lt(splat(0), r_abs(a)), times_sign_of(splat(1), a), a); }

/* The sign of a NaN differs between compilers, so it counts as positive. */
static inline real r_copysign(real a, real b) { return pick(eq(b, b), times_sign_of(r_abs(a), b), r_abs(a)); }

HYB_PER_LANE(r_tan, tan)
HYB_PER_LANE(r_asin, asin)
HYB_PER_LANE(r_acos, acos)
HYB_PER_LANE(r_atan, atan)
HYB_PER_LANE(r_sinh, sinh)
HYB_PER_LANE(r_cosh, cosh)
HYB_PER_LANE(r_asinh, asinh)
HYB_PER_LANE(r_acosh, acosh)
HYB_PER_LANE(r_atanh, atanh)
HYB_PER_LANE(r_erf, erf)
HYB_PER_LANE(r_log1p, log1p)
HYB_PER_LANE(r_expm1, expm1)

static inline real r_atan2(real a, real b) { return mend_binary(a, mask_none(), atan2, a, b); }
static inline real r_hypot(real a, real b) { return mend_binary(a, mask_none(), hypot, a, b); }
static inline real r_fmod(real a, real b) { return mend_binary(a, mask_none(), fmod, a, b); }
static inline real r_remainder(real a, real b) { return mend_binary(a, mask_none(), remainder, a, b); }

/* A function's value in the lanes that need it. The others get an argument that needs no mending. */
static inline real unary_where(real (*function)(real), mask needed, real a) {
  return any(needed) ? function(pick(needed, a, splat(0.5))) : a;
}

static inline real binary_where(real (*function)(real, real), mask needed, real a, real b) {
  return any(needed) ? function(pick(needed, a, splat(0.5)), pick(needed, b, splat(0.5))) : a;
}

#endif
