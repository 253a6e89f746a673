/* Random numbers in lanes. A lane's numbers depend on its key alone: not on the width, nor on the other lanes. */
#ifndef HYB_NORMALS_H
#define HYB_NORMALS_H

#include "lanes.h"

/* Normals are made this many at a time in each lane. */
#define HYB_NORMAL_BATCH 4

/* SplitMix64 (Steele, Lea and Flood, 2014) scrambles the multiples of this odd number. */
#define HYB_GOLDEN UINT64_C(0x9e3779b97f4a7c15)

static inline real_bits scramble_lanes(real_bits a) {
  a = (a ^ a >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
  a = (a ^ a >> 27) * UINT64_C(0x94d049bb133111eb);
  return a ^ a >> 31;
}

/* Word number `counter` of a stream. Keys come from random_key. */
static inline real_bits word_at(real_bits key, real_bits counter, uint32_t stream) {
  const uint64_t stream_start = (stream + UINT64_C(1)) * UINT64_C(0xd1342543de82ef95);
  return scramble_lanes((key ^ stream_start) + counter * HYB_GOLDEN);
}

/* The same as a uniform on (0, 1), for a whole counter below 2^52. */
static inline real uniform_at(real_bits key, real counter, uint32_t stream) {
  return from_bits(word_at(key, to_bits(counter + 0x1p52), stream) >> 12 | to_bits(splat(1))) - (1 - 0x1p-53);
}

/* One xoshiro256+ generator (Blackman and Vigna, 2021) in each lane. */
typedef struct {
  real_bits state[4];
} normal_source;

static inline void normals_seed(normal_source *source, int lane, uint64_t key) {
  for (int word = 0; word < 4; word++) {
    const real_bits zero = {0};
    key += HYB_GOLDEN;
    bits_set(&source->state[word], lane, bits_get(scramble_lanes(zero + key), 0));
  }
}

static inline real_bits next_bits(normal_source *source) {
  real_bits *s = source->state;
  const real_bits result = s[0] + s[3], shifted = s[1] << 17;
  s[2] ^= s[0];
  s[3] ^= s[1];
  s[1] ^= s[2];
  s[0] ^= s[3];
  s[2] ^= shifted;
  s[3] = s[3] << 45 | s[3] >> 19;
  return result;
}

/* Single precision fits two numbers where a lane has one. */
#if HYB_LANES == 1
typedef float singles;
typedef uint32_t single_bits;

static inline singles singles_from_bits(single_bits bits) {
  singles a;
  memcpy(&a, &bits, sizeof a);
  return a;
}

static inline single_bits singles_to_bits(singles a) {
  single_bits bits;
  memcpy(&bits, &a, sizeof bits);
  return bits;
}

static inline singles singles_from_signed(single_bits bits) {
  int32_t whole;
  memcpy(&whole, &bits, sizeof whole);
  return (singles)whole;
}

static inline singles singles_sqrt(singles a) { return sqrtf(a); }
#else
typedef float singles __attribute__((vector_size(8 * HYB_LANES)));
typedef uint32_t single_bits __attribute__((vector_size(8 * HYB_LANES)));

static inline singles singles_from_bits(single_bits bits) { return (singles)bits; }
static inline single_bits singles_to_bits(singles a) { return (single_bits)a; }

static inline singles singles_from_signed(single_bits bits) {
  typedef int32_t wholes __attribute__((vector_size(8 * HYB_LANES)));
  return __builtin_convertvector((wholes)bits, singles);
}

#ifdef __has_builtin
#define HYB_HAS_BUILTIN(name) __has_builtin(name)
#else
#define HYB_HAS_BUILTIN(name) 0
#endif

static inline singles singles_sqrt(singles a) {
#if HYB_HAS_BUILTIN(__builtin_elementwise_sqrt)
  return __builtin_elementwise_sqrt(a);
#elif HYB_LANES == 8 && defined(__AVX512F__) && defined(__clang__)
  return __builtin_ia32_sqrtps512(a, 4);
#elif HYB_LANES == 8 && defined(__AVX512F__)
  return __builtin_ia32_sqrtps512_mask(a, a, -1, 4);
#elif HYB_LANES == 4 && defined(__AVX__)
  return __builtin_ia32_sqrtps256(a);
#elif HYB_LANES == 2 && defined(__SSE2__)
  return __builtin_ia32_sqrtps(a);
#else
  for (int k = 0; k < 2 * HYB_LANES; k++) a[k] = sqrtf(a[k]);
  return a;
#endif
}
#endif

/* sqrt(-2 log u) for a uniform u of 31 bits. The least u is 2^-32, so no normal exceeds 6.66. */
static inline singles normal_radius(single_bits bits) {
  const uint32_t root_half = 0x3f3504f3, fraction = 0x007fffff, two_to_31 = 31u << 23;
  const single_bits u = singles_to_bits(singles_from_signed(bits >> 1) + 0.5f) - (two_to_31 + root_half);
  const singles m = singles_from_bits((u & fraction) + root_half), s = (m - 1.0f) / (m + 1.0f), z = s * s;
  const singles from_exponent = singles_from_signed(u & ~fraction) * (-1.38629436f * 0x1p-23f);
  return singles_sqrt(from_exponent + s * (-4.00000047f + z * (-1.33304475f + z * -0.825924766f)));
}

/* Box and Muller's pair of normals. The top bit of `angle` picks half of the circle, and the rest a point on it. */
static inline void normal_pair(single_bits radius, single_bits angle, singles *first, singles *second) {
  const singles a = singles_from_signed(angle << 1) * 0x1p-31f, z = a * a;
  const singles sine =
      a * (1.57079632f + z * (-0.64596376f + z * (0.0796899183f + z * (-0.00467414384f + z * 0.000151671704f))));
  const singles cosine =
      0.999999953f + z * (-1.2336982f + z * (0.253650674f + z * (-0.0208105152f + z * 0.000858134467f)));
  const singles r = singles_from_bits(singles_to_bits(normal_radius(radius)) ^ (angle & 0x80000000u));
  *first = r * sine;
  *second = r * cosine;
}

#if HYB_LANES == 2
#define HYB_LOW_HALVES 0, 2, 4, 6
#define HYB_HIGH_HALVES 1, 3, 5, 7
#elif HYB_LANES == 4
#define HYB_LOW_HALVES 0, 2, 4, 6, 8, 10, 12, 14
#define HYB_HIGH_HALVES 1, 3, 5, 7, 9, 11, 13, 15
#elif HYB_LANES == 8
#define HYB_LOW_HALVES 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30
#define HYB_HIGH_HALVES 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31
#endif

#ifdef __clang__
#define HYB_SHUFFLE(a, b, indices) __builtin_shufflevector((single_bits)(a), (single_bits)(b), indices)
#else
#define HYB_SHUFFLE(a, b, indices) __builtin_shuffle((single_bits)(a), (single_bits)(b), (single_bits){indices})
#endif

/* Each draw of 64 bits gives a pair. Its low bits, the generator's weakest, end in the rounding of the angle. */
static inline void normal_batch(real_bits a, real_bits b, real *out) {
  singles first, second;
#if HYB_LANES == 1
  for (int k = 0; k < 2; k++, a = b) {
    normal_pair((single_bits)(a >> 32), (single_bits)a, &first, &second);
    out[k] = first;
    out[2 + k] = second;
  }
#else
  _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a big-endian CPU needs HYB_LANES=1");
  typedef double widened __attribute__((vector_size(16 * HYB_LANES)));
  normal_pair(HYB_SHUFFLE(a, b, HYB_HIGH_HALVES), HYB_SHUFFLE(a, b, HYB_LOW_HALVES), &first, &second);
  const union {
    widened both;
    real each[2];
  } sines = {__builtin_convertvector(first, widened)}, cosines = {__builtin_convertvector(second, widened)};
  out[0] = sines.each[0];
  out[1] = sines.each[1];
  out[2] = cosines.each[0];
  out[3] = cosines.each[1];
#endif
}

/* Each lane's next `count` standard normals, a multiple of HYB_NORMAL_BATCH. */
static inline void normals_fill(normal_source *source, real *out, int count) {
  normal_source local = *source;
  for (int done = 0; done < count; done += HYB_NORMAL_BATCH) {
    const real_bits a = next_bits(&local), b = next_bits(&local);
    normal_batch(a, b, out + done);
  }
  *source = local;
}

#endif
