/* Random numbers in lanes. A lane's numbers depend on its key alone: not on the width, nor on the other lanes. */
#ifndef HYB_NORMALS_H
#define HYB_NORMALS_H

#include "real.h"

/* Normals are made this many at a time in each lane. */
#define HYB_NORMAL_BATCH 4
#define BATCHES_ABREAST 4

/* SplitMix64 (Steele, Lea and Flood, 2014) scrambles the multiples of this odd number. */
#define HYB_GOLDEN UINT64_C(0x9e3779b97f4a7c15)

/* `word_at` is word number `counter` of a stream, whose key comes from random_key. `uniform_at` is the same as a
 * uniform on (0, 1), for a whole counter below 2^52. The forms that start with `one_` serve a single lane, and answer
 * sooner. */
#define HYB_COUNTED_STREAMS(prefix, word, number)                                             \
  static inline word prefix##scrambled(word a) {                                              \
    a = (a ^ a >> 30) * UINT64_C(0xbf58476d1ce4e5b9);                                         \
    a = (a ^ a >> 27) * UINT64_C(0x94d049bb133111eb);                                         \
    return a ^ a >> 31;                                                                       \
  }                                                                                           \
  static inline word prefix##word_at(word key, word counter, uint32_t stream) {               \
    const uint64_t stream_start = (stream + UINT64_C(1)) * UINT64_C(0xd1342543de82ef95);      \
    return prefix##scrambled((key ^ stream_start) + counter * HYB_GOLDEN);                    \
  }                                                                                           \
  static inline number prefix##uniform_at(word key, number counter, uint32_t stream) {        \
    union {                                                                                   \
      number value;                                                                           \
      word bits;                                                                              \
    } both = {counter + 0x1p52};                                                              \
    both.bits = prefix##word_at(key, both.bits, stream) >> 12 | UINT64_C(0x3ff0000000000000); \
    return both.value - (1 - 0x1p-53);                                                        \
  }

HYB_COUNTED_STREAMS(, real_bits, real)
HYB_COUNTED_STREAMS(one_, uint64_t, double)

/* One xoroshiro128+ generator (Blackman and Vigna, 2021) in each lane, for streams that are drawn from less often. */
typedef struct {
  real_bits state[2];
} word_source;

static inline void words_seed(word_source *source, int lane, uint64_t key) {
  for (int word = 0; word < 2; word++) bits_set(&source->state[word], lane, one_scrambled(key += HYB_GOLDEN));
}

static inline real_bits current_word(const word_source *source) { return source->state[0] + source->state[1]; }

static inline word_source advanced_words(const word_source *source) {
  const real_bits first = source->state[0], mixed = source->state[1] ^ first;
  return (word_source){{(first << 24 | first >> 40) ^ mixed ^ mixed << 16, mixed << 37 | mixed >> 27}};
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
static inline singles singles_fma(singles a, singles b, singles c) { return HYB_FUSED ? fmaf(a, b, c) : a * b + c; }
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

static inline singles singles_fma(singles a, singles b, singles c) {
#if !HYB_FUSED
  return a * b + c;
#elif HYB_LANES == 8 && defined(__AVX512F__)
  return __builtin_ia32_vfmaddps512_mask(a, b, c, -1, 4);
#elif HYB_LANES == 4 && defined(__FMA__) && !defined(__clang__)
  return __builtin_ia32_vfmaddps256(a, b, c);
#else
  for (int k = 0; k < 2 * HYB_LANES; k++) c[k] = fmaf(a[k], b[k], c[k]);
  return c;
#endif
}
#endif

static inline singles all_singles(float value) { return value - (singles){0}; }
static inline singles horner(singles higher, singles z, float term) {
  return singles_fma(higher, z, all_singles(term));
}

/* A pair of normals by Box and Muller's method, on its way through three stages. */
typedef struct {
  single_bits angle;
  singles exponent, radius;
} normal_pair;

/* For a uniform u of 31 bits, log u = exponent*log 2 + 2 atanh(s), and `radius` holds s for now. The least u is 2^-32,
 * so no normal exceeds 6.66. */
static inline normal_pair begin_pair(single_bits bits, single_bits angle) {
  const uint32_t root_half = 0x3f3504f3, fraction = 0x007fffff, two_to_31 = 31u << 23;
  const single_bits u = singles_to_bits(singles_from_signed(bits >> 1) + 0.5f) - (two_to_31 + root_half);
  const singles m = singles_from_bits((u & fraction) + root_half);
  return (normal_pair){angle, singles_from_signed(u & ~fraction), (m - 1.0f) / (m + 1.0f)};
}

static inline void find_radius(normal_pair *pair, singles scale) {
  const singles s = pair->radius, z = s * s;
  const singles series = horner(horner(all_singles(-0.825924766f), z, -1.33304475f), z, -4.00000047f);
  pair->radius = scale * singles_sqrt(singles_fma(s, series, pair->exponent * (-1.38629436f * 0x1p-23f)));
}

/* The top bit of the angle picks half of the circle, and the rest a point on it. */
static inline void finish_pair(const normal_pair *pair, singles *first, singles *second) {
  const singles a = singles_from_signed(pair->angle << 1) * 0x1p-31f, z = a * a;
  const singles sine_tail = horner(horner(all_singles(0.000151671704f), z, -0.00467414384f), z, 0.0796899183f);
  const singles cosine_tail = horner(horner(all_singles(0.000858134467f), z, -0.0208105152f), z, 0.253650674f);
  const singles r = singles_from_bits(singles_to_bits(pair->radius) ^ (pair->angle & 0x80000000u));
  *first = r * (a * horner(horner(sine_tail, z, -0.64596376f), z, 1.57079632f));
  *second = r * horner(horner(cosine_tail, z, -1.2336982f), z, 0.999999953f);
}

/* Two xoshiro128+ generators (Blackman and Vigna, 2021) for each lane, since single precision fits two numbers where a
 * lane has one. Generator g of a lane is element g*HYB_LANES + lane of each word of the state. */
#define SINGLE_VECTORS (HYB_LANES == 1 ? 2 : 1)
typedef struct {
  single_bits state[4][SINGLE_VECTORS];
} normal_source;

/* Sets one word of the state of both of a lane's generators. */
static inline void set_normal_state(normal_source *source, int word, int lane, uint64_t bits) {
  for (int g = 0; g < 2; g++) {
#if HYB_LANES == 1
    (void)lane;
    source->state[word][g] = (uint32_t)(bits >> 32 * g);
#else
    source->state[word][0][g * HYB_LANES + lane] = (uint32_t)(bits >> 32 * g);
#endif
  }
}

static inline void normals_seed(normal_source *source, int lane, uint64_t key) {
  for (int word = 0; word < 4; word++) set_normal_state(source, word, lane, one_scrambled(key += HYB_GOLDEN));
}

static inline single_bits next_bits(normal_source *source, int vector) {
  single_bits *s[] = {&source->state[0][vector], &source->state[1][vector], &source->state[2][vector],
                      &source->state[3][vector]};
  const single_bits result = *s[0] + *s[3], shifted = *s[1] << 9;
  *s[2] ^= *s[0];
  *s[3] ^= *s[1];
  *s[1] ^= *s[2];
  *s[0] ^= *s[3];
  *s[2] ^= shifted;
  *s[3] = *s[3] << 11 | *s[3] >> 21;
  return result;
}

/* Two draws give a pair. The generator's low bits, which are its weakest, mostly end in rounding. */
static inline normal_pair draw_pair(normal_source *source, int vector) {
  const single_bits radius = next_bits(source, vector);
  return begin_pair(radius, next_bits(source, vector));
}

#if HYB_LANES == 1
static inline void normal_batches(normal_source *source, real *out, int batches, real scale) {
  for (int k = 0; k < 2 * batches; k++) {
    normal_pair pair = draw_pair(source, k % 2);
    singles first, second;
    find_radius(&pair, (singles)scale);
    finish_pair(&pair, &first, &second);
    out[2 * k - k % 2] = first;
    out[2 * k - k % 2 + 2] = second;
  }
}
#else
/* Stage by stage, so that the processor has other work while it divides and takes roots. */
HYB_INLINE void normal_batches(normal_source *source, real *out, int batches, real scale) {
  typedef double widened __attribute__((vector_size(16 * HYB_LANES)));
  typedef union {
    real each[2];
    widened both;
  } two_reals;
  const two_reals twice = {{scale, scale}};
  const singles narrow = __builtin_convertvector(twice.both, singles);
  normal_pair pairs[BATCHES_ABREAST] = {0};
  UNROLLED for (int k = 0; k < batches; k++) pairs[k] = draw_pair(source, 0);
  UNROLLED for (int k = 0; k < batches; k++) find_radius(&pairs[k], narrow);
  UNROLLED for (int k = 0; k < batches; k++) {
    singles halves[2];
    finish_pair(&pairs[k], &halves[0], &halves[1]);
    UNROLLED for (int half = 0; half < 2; half++) {
      const two_reals wide = {.both = __builtin_convertvector(halves[half], widened)};
      out[4 * k + 2 * half] = wide.each[0];
      out[4 * k + 2 * half + 1] = wide.each[1];
    }
  }
}
#endif

/* Each lane's next `count` standard normals, times `scale` in single precision. The count is a multiple of
 * HYB_NORMAL_BATCH. */
HYB_INLINE void normals_fill(normal_source *source, real *out, int count, real scale) {
  const int stride = BATCHES_ABREAST * HYB_NORMAL_BATCH, whole = count - count % stride;
  normal_source local = *source;
  for (int done = 0; done < whole; done += stride) normal_batches(&local, out + done, BATCHES_ABREAST, scale);
  normal_batches(&local, out + whole, count % stride / HYB_NORMAL_BATCH, scale);
  *source = local;
}

#endif
