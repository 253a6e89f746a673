/* The type `real`: HYB_LANES doubles, one for each path in a batch.
 *
 * Every operation here is exact or correctly rounded, so a lane's value does not depend on the width, the compiler or
 * the CPU, provided that the compiler fuses no multiplication and addition by itself (-ffp-contract=off). One lane is
 * plain C11. Memory that holds `real`s must be aligned to sizeof(real). */
#ifndef HYB_REAL_H
#define HYB_REAL_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* Either would break the rounding in vmath.h, and the first would hide NaNs as well. */
#if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 2
#error "Hybridlang needs plain IEEE doubles: compile without -ffast-math, and on 32-bit x86 with -msse2 -mfpmath=sse"
#endif

#ifndef HYB_INTERNAL
#define HYB_INTERNAL
#endif

#ifndef HYB_LANES
#if !defined(__GNUC__)
#define HYB_LANES 1
#elif defined(__AVX512F__)
#define HYB_LANES 8
#elif defined(__AVX2__)
#define HYB_LANES 4
#else
#define HYB_LANES 2
#endif
#endif

/* Whether r_fma rounds once. That is slow on a CPU without the instruction, whose last bits therefore differ. */
#ifndef HYB_FUSED
#if defined(FP_FAST_FMA) || defined(__FMA__) || defined(__ARM_FEATURE_FMA)
#define HYB_FUSED 1
#else
#define HYB_FUSED 0
#endif
#endif

/* HYB_NOINLINE is for long functions and HYB_COLD for rare ones: inlining them would only slow the C compiler down. */
#ifdef __GNUC__
#define HYB_NOINLINE __attribute__((noinline, unused))
#define HYB_COLD __attribute__((noinline, unused, cold))
#define HYB_FLATTEN __attribute__((flatten))
#define HYB_RARELY(condition) __builtin_expect(!!(condition), 0)
#else
#define HYB_NOINLINE
#define HYB_COLD
#define HYB_FLATTEN
#define HYB_RARELY(condition) (condition)
#endif

/* Inlining lets a model's constants fold into the engine. The general build has none. */
#if defined(__OPTIMIZE__) && (defined(HYB_SPECIALISED) || HYB_LANES > 1)
#define HYB_INLINE static inline __attribute__((always_inline))
#else
#define HYB_INLINE static inline
#endif

#ifdef __GNUC__
#define UNROLLED _Pragma("GCC unroll 32")
#else
#define UNROLLED
#endif

/* A set of lanes, in which bit k is lane k. Control flow uses these, and arithmetic uses the type `mask`. */
typedef unsigned lane_bits;
#define ALL_LANES ((1u << HYB_LANES) - 1)

static inline int lowest_bit(uint64_t bits) {
#ifdef __GNUC__
  return __builtin_ctzll(bits);
#else
  int position = 0;
  while (!(bits >> position & 1)) position++;
  return position;
#endif
}

#define FOR_LANES(lane, set)                                                                    \
  for (int left_##lane = (int)(set), lane; left_##lane && (lane = lowest_lane(left_##lane), 1); \
       left_##lane &= left_##lane - 1)

static inline int lowest_lane(int lanes) { return HYB_LANES == 1 ? 0 : lowest_bit((uint64_t)lanes); }
static inline int has_lane(lane_bits lanes, int lane) { return lanes >> lane & 1; }

static inline void set_lanes(lane_bits *set, lane_bits lanes, lane_bits values) {
  *set = (*set & ~lanes) | (values & lanes);
}

#if HYB_LANES == 1

typedef double real;
typedef uint64_t real_bits;
typedef int mask;

static inline real splat(double value) { return value; }
static inline double lane_get(real a, int lane) { return (void)lane, a; }
static inline void lane_set(real *a, int lane, double value) { (void)lane, *a = value; }
static inline uint64_t bits_get(real_bits a, int lane) { return (void)lane, a; }
static inline void bits_set(real_bits *a, int lane, uint64_t value) { (void)lane, *a = value; }

static inline real_bits to_bits(real a) {
  real_bits bits;
  memcpy(&bits, &a, sizeof bits);
  return bits;
}

static inline real from_bits(real_bits bits) {
  real a;
  memcpy(&a, &bits, sizeof a);
  return a;
}

static inline mask mask_none(void) { return 0; }
static inline mask mask_not(mask a) { return !a; }
static inline lane_bits mask_bits(mask a) { return (lane_bits)a; }
static inline mask mask_of(lane_bits lanes) { return (mask)lanes; }
static inline real pick(mask which, real yes, real no) { return which ? yes : no; }
static inline real r_abs(real a) { return fabs(a); }
static inline real pack_mask(mask a) { return from_bits((real_bits)a); }
static inline mask unpack_mask(real a) { return (mask)to_bits(a); }

#else

/* Vectors pass only between static functions, so their calling convention is of no concern. */
#pragma GCC diagnostic ignored "-Wpsabi"

typedef double real __attribute__((vector_size(8 * HYB_LANES)));
typedef uint64_t real_bits __attribute__((vector_size(8 * HYB_LANES)));

/* Subtracting zero broadcasts a number, and unlike adding it keeps the sign of -0. */
static inline real splat(double value) { return value - (real){0}; }
static inline double lane_get(real a, int lane) { return a[lane]; }
static inline void lane_set(real *a, int lane, double value) { (*a)[lane] = value; }
static inline uint64_t bits_get(real_bits a, int lane) { return a[lane]; }
static inline void bits_set(real_bits *a, int lane, uint64_t value) { (*a)[lane] = value; }
static inline real_bits to_bits(real a) { return (real_bits)a; }
static inline real from_bits(real_bits bits) { return (real)bits; }

static inline real r_abs(real a) { return from_bits(to_bits(a) & (UINT64_MAX >> 1)); }

/* Left to itself, GCC moves every AVX-512 mask through a whole vector. */
#if HYB_LANES == 8 && defined(__AVX512DQ__) && !defined(__clang__)

#define HYB_COMPARE(a, relation, predicate, b) __builtin_ia32_cmppd512_mask(a, b, predicate, 255, 4)
typedef unsigned char mask;

static inline mask mask_none(void) { return 0; }
static inline mask mask_not(mask a) { return (mask)~a; }
static inline lane_bits mask_bits(mask a) { return a; }
static inline mask mask_of(lane_bits lanes) { return (mask)lanes; }
static inline real pick(mask which, real yes, real no) { return __builtin_ia32_blendmpd_512_mask(no, yes, which); }
static inline real pack_mask(mask a) { return pick(a, splat(1), splat(0)); }
static inline mask unpack_mask(real a) { return HYB_COMPARE(a, !=, 4, splat(0)); }

#else

typedef long long mask __attribute__((vector_size(8 * HYB_LANES)));

static inline mask mask_none(void) { return (mask){0}; }
static inline mask mask_not(mask a) { return ~a; }

static inline lane_bits mask_bits(mask a) {
#if HYB_LANES == 8 && defined(__AVX512DQ__)
  return (unsigned char)__builtin_ia32_cvtq2mask512(a);
#elif HYB_LANES == 4 && defined(__AVX__)
  return (unsigned)__builtin_ia32_movmskpd256((real)a);
#elif HYB_LANES == 2 && defined(__SSE2__)
  return (unsigned)__builtin_ia32_movmskpd((real)a);
#else
  unsigned bits = 0;
  for (int lane = 0; lane < HYB_LANES; lane++) bits |= (unsigned)(a[lane] & 1) << lane;
  return bits;
#endif
}

static inline mask mask_of(lane_bits lanes) {
#if HYB_LANES == 4
#define HYB_MASK(k) {-((k) & 1), -((k) >> 1 & 1), -((k) >> 2 & 1), -((k) >> 3)}
#define HYB_MASKS(k) HYB_MASK(k), HYB_MASK(k + 1), HYB_MASK(k + 2), HYB_MASK(k + 3)
  static const mask masks[] = {HYB_MASKS(0), HYB_MASKS(4), HYB_MASKS(8), HYB_MASKS(12)};
  return masks[lanes];
#else
  mask own;
  for (int lane = 0; lane < HYB_LANES; lane++) own[lane] = 1 << lane;
  return (own & (long long)lanes) == own;
#endif
}

static inline real pick(mask which, real yes, real no) { return (real)((which & (mask)yes) | (~which & (mask)no)); }

/* A mask's own bits, to keep among numbers. */
static inline real pack_mask(mask a) { return (real)a; }
static inline mask unpack_mask(real a) { return (mask)a; }

#endif
#endif

#ifndef HYB_COMPARE
#define HYB_COMPARE(a, relation, predicate, b) (mask)(a relation b)
#endif

static inline mask lt(real a, real b) { return HYB_COMPARE(a, <, 17, b); }
static inline mask le(real a, real b) { return HYB_COMPARE(a, <=, 18, b); }
static inline mask eq(real a, real b) { return HYB_COMPARE(a, ==, 0, b); }
static inline mask ne(real a, real b) { return HYB_COMPARE(a, !=, 4, b); }
static inline mask mask_and(mask a, mask b) { return a & b; }
static inline mask mask_or(mask a, mask b) { return a | b; }
static inline mask mask_all(void) { return mask_not(mask_none()); }
static inline int any(mask a) { return mask_bits(a) != 0; }
static inline real mask_real(mask a) { return pick(a, splat(1), splat(0)); }
static inline mask is_finite(real a) { return le(r_abs(a), splat(DBL_MAX)); }

static inline lane_bits not_finite(real a) { return mask_bits(ne(a - a, splat(0))); }

/* Sets some lanes of a variable. Unlike lane_set it writes the whole vector, so that the next load need not wait. */
static inline void put(real *variable, lane_bits lanes, real value) {
  *variable = pick(mask_of(lanes), value, *variable);
}
static inline void put_lane(real *variable, int lane, double value) { put(variable, 1u << lane, splat(value)); }
static inline void put_bits(real_bits *variable, lane_bits lanes, real_bits value) {
  *variable = to_bits(pick(mask_of(lanes), from_bits(value), from_bits(*variable)));
}

/* These give `b` if either argument is NaN, as the processor's own instructions do. */
#if HYB_LANES == 4 && defined(__AVX__)
static inline real smaller(real a, real b) { return __builtin_ia32_minpd256(a, b); }
static inline real larger(real a, real b) { return __builtin_ia32_maxpd256(a, b); }
#else
static inline real smaller(real a, real b) { return pick(lt(a, b), a, b); }
static inline real larger(real a, real b) { return pick(lt(b, a), a, b); }
#endif
static inline double min_of(double a, double b) { return a < b ? a : b; }
static inline double max_of(double a, double b) { return a > b ? a : b; }

/* Unlike fmin and fmax, these give NaN if either argument is NaN: a fault must not vanish in a clamp. */
#if HYB_LANES == 8 && defined(__AVX512DQ__) && !defined(__clang__)
static inline real r_min(real a, real b) { return __builtin_ia32_minpd512_mask(a, b, a, eq(a, a), 4); }
static inline real r_max(real a, real b) { return __builtin_ia32_maxpd512_mask(a, b, a, eq(a, a), 4); }
#elif HYB_LANES == 4 && defined(__AVX__)
static inline real r_min(real a, real b) { return (real)((mask)smaller(a, b) | ne(a, a)); }
static inline real r_max(real a, real b) { return (real)((mask)larger(a, b) | ne(a, a)); }
#else
static inline real r_min(real a, real b) { return pick(mask_or(lt(a, b), ne(a, a)), a, b); }
static inline real r_max(real a, real b) { return pick(mask_or(lt(b, a), ne(a, a)), a, b); }
#endif

/* Defines `name` as the scalar function `scalar` applied to each lane. */
#define HYB_PER_LANE(name, scalar)                                                                   \
  static inline real name(real a) {                                                                  \
    real result = a;                                                                                 \
    for (int lane = 0; lane < HYB_LANES; lane++) lane_set(&result, lane, scalar(lane_get(a, lane))); \
    return result;                                                                                   \
  }

/* Clang turns the loop over lanes into one instruction. GCC has to be told. */
#if HYB_LANES == 8 && defined(__AVX512F__) && !defined(__clang__)
static inline real r_sqrt(real a) { return __builtin_ia32_sqrtpd512_mask(a, a, -1, 4); }
static inline real r_floor(real a) { return __builtin_ia32_rndscalepd_mask(a, 9, a, -1, 4); }
#elif HYB_LANES == 4 && defined(__AVX__) && !defined(__clang__)
static inline real r_sqrt(real a) { return __builtin_ia32_sqrtpd256(a); }
static inline real r_floor(real a) { return __builtin_ia32_roundpd256(a, 9); }
#elif HYB_LANES == 2 && defined(__SSE2__) && !defined(__clang__)
static inline real r_sqrt(real a) { return __builtin_ia32_sqrtpd(a); }
HYB_PER_LANE(r_floor, floor)
#else
HYB_PER_LANE(r_sqrt, sqrt)
HYB_PER_LANE(r_floor, floor)
#endif

static inline double one_fma(double a, double b, double c) { return HYB_FUSED ? fma(a, b, c) : a * b + c; }

static inline real r_fma(real a, real b, real c) {
#if !HYB_FUSED
  return a * b + c;
#elif HYB_LANES == 8 && defined(__AVX512F__)
  return __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, 4);
#elif HYB_LANES == 4 && defined(__FMA__) && !defined(__clang__)
  return __builtin_ia32_vfmaddpd256(a, b, c);
#else
  for (int lane = 0; lane < HYB_LANES; lane++)
    lane_set(&c, lane, fma(lane_get(a, lane), lane_get(b, lane), lane_get(c, lane)));
  return c;
#endif
}

static inline real r_ceil(real a) { return -r_floor(-a); }

#endif
