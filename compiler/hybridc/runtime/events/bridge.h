/* What noise does between the ends of a span, by the law of the Brownian bridge (Gobet 2000; Glasserman, Monte Carlo
 * Methods in Financial Engineering, 6.4).
 *
 * A function that is g0 and g1 at the ends meets zero with the probability exp(-2 g0 g1/variance). All that one group
 * of noises drives shares one uniform number a span, which says how far the bridge strays: u for one direction and 1 -
 * u for the other. So nested levels are crossed in order, and an observer agrees with a guard.
 *
 * In a whole step the number's leading byte is drawn ahead, and mostly settles the matter by itself. */
#ifndef HYB_BRIDGE_H
#define HYB_BRIDGE_H

#include "guards.h"

/* SCREEN_SCALE/(u + SCREEN_SHIFT) exceeds -log(u)/2, and at u = 0 the bridge's reach. */
#define SCREEN_SCALE 0.196
#define SCREEN_SHIFT 0.0195

/* Successive keys for parts of a step differ by this odd number. */
#define KEY_STRIDE UINT64_C(0xda942042e4dd58b5)

enum { BRIDGE_EXCURSION, BRIDGE_TIME, BRIDGE_NORMAL, BRIDGE_STREAMS };

HYB_INLINE uint32_t bridge_stream(int index, int purpose) { return (uint32_t)(BRIDGE_STREAMS * index + purpose); }
HYB_INLINE int is_lone(const batch *b, int k) { return MODEL->lone_guards && k < MODEL->family[DYNAMICS].smooth; }
HYB_INLINE int group_of(const batch *b, int k) { return is_lone(b, k) ? k : MODEL->function[k].group; }

/* A word of bytes serves one group for eight steps, or eight groups if a round is one step. */
HYB_INLINE int words_in_group(const batch *b) { return ROUND_STEPS(MODEL->noises) / 8; }
HYB_INLINE int word_sources(const batch *b) { return words_in_group(b) ? MODEL->groups : (MODEL->groups + 7) / 8; }

/* A new key, for a part of a step. Observers take theirs from a sequence of their own. */
HYB_INLINE real_bits fresh_key(batch *b, int family, lane_bits lanes) {
  real_bits *last = family == DYNAMICS ? &b->split_key : &b->observer_key;
  put_bits(last, lanes, family == DYNAMICS ? *last + KEY_STRIDE : *last - KEY_STRIDE);
  return *last;
}

/* Has the sign of the way that the noise must go to move a watched function towards `heading`. */
HYB_INLINE real noise_direction(const batch *b, const real *frame, int k, real heading) {
  return times_sign_of(heading, diffusion_in(b, frame, k));
}

HYB_INLINE real towards_level(batch *b, int guard) { return -*sign_of(b, guard); }

/* Where a function takes 1 - u. A group's only guard always takes u, whatever observers are added. */
HYB_INLINE mask heads_backward(batch *b, const real *frame, int k, real heading) {
  const int reference = is_lone(b, k) ? k : MODEL->function[k].reference;
  if (reference == k) return mask_none();
  real direction = noise_direction(b, frame, k, times_sign_of(splat(1), heading));
  if (reference >= 0)
    direction = times_sign_of(direction, noise_direction(b, frame, reference, towards_level(b, reference)));
  return lt(direction, splat(0));
}

/* 1 + byte/4096, for the leading byte of the function's uniform number in a whole step. */
HYB_INLINE real leading_byte(const batch *b, const span *s, int k, mask backward) {
  const size_t group = (size_t)group_of(b, k), place = words_in_group(b) ? (size_t)s->cursor : group;
  const real_bits *first = b->words + 1 + group * (size_t)words_in_group(b);
  const uint64_t field = UINT64_C(255) << 40;
  real_bits bits;
#if HYB_LANES == 1
  bits = first[place / 8] >> 8 * (place % 8) << 40;
#else
  _Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a big-endian CPU needs HYB_LANES=1");
  /* A load that is a few bytes off does the shift for nothing. */
  memcpy(&bits, (const char *)first + place + (place & -(size_t)8) * (HYB_LANES - 1) - 5, sizeof bits);
#endif
  return from_bits((bits & field) ^ to_bits(pick(backward, splat(1 + 255 / 4096.), splat(1))));
}

/* Small where the noise strays far in the direction that `backward` stands for. */
HYB_INLINE real excursion(const batch *b, const span *s, int k, mask backward) {
  const real drawn = uniform_at(s->key, s->number, bridge_stream(group_of(b, k), BRIDGE_EXCURSION));
  const real fine = pick(lt(pick(backward, -b->mirror, b->mirror), splat(0)), 1 - drawn, drawn);
  return pick(mask_of(s->whole), 16 * (leading_byte(b, s, k, backward) - 1) + 0x1p-8 * fine, fine);
}

/* The same for one lane, which is quicker in scalar arithmetic. */
static inline double excursion_in_lane(batch *b, const span *s, int k, real heading, int lane) {
  const mask backward = heads_backward(b, s->from, k, heading);
  const double drawn = one_uniform_at(bits_get(s->key, lane), lane_get(s->number, lane),
                                      bridge_stream(group_of(b, k), BRIDGE_EXCURSION));
  const double either[] = {drawn, 1 - drawn},
               fine = either[has_lane(mask_bits(backward), lane) != (lane_get(b->mirror, lane) < 0)];
  return has_lane(s->whole, lane) ? 16 * (lane_get(leading_byte(b, s, k, backward), lane) - 1) + 0x1p-8 * fine : fine;
}

/* Each end's distance from the level is measured in its own diffusion coefficient. */
HYB_INLINE real variance_rate(const batch *b, const span *s, int k) {
  if (is_lone(b, k) || has_flag(b, k, WATCHED_STEADY)) return b->m[MODEL->function[k].variance];
  return r_abs(diffusion_in(b, s->from, k) * diffusion_in(b, s->to, k));
}

HYB_INLINE double variance_in_lane(const batch *b, const span *s, int k, int lane) {
  return lane_get(variance_rate(b, s, k), lane) * lane_get(s->length, lane);
}

HYB_INLINE real clearance_of(const batch *b, const span *s, int guard) {
  return value_in(b, s->from, guard) * value_in(b, s->to, guard);
}

/* The lanes in which the bridge of a whole step surely stays clear of a level, given the product of the two ends'
 * distances from it. That is none where anything is NaN. `per_step` is from screen_per_step. */
HYB_INLINE mask stays_clear(batch *b, const span *s, int k, real heading, real clearance, double per_step) {
  const real byte = leading_byte(b, s, k, heads_backward(b, s->from, k, heading));
  return lt(variance_rate(b, s, k),
            r_fma(byte, splat(16 * per_step), splat((SCREEN_SHIFT - 16) * per_step)) * clearance);
}

HYB_INLINE double screen_per_step(const batch *b) { return b->per_step * (1 / SCREEN_SCALE); }

/* Those of `lanes` in which it may not, in any span. */
HYB_INLINE lane_bits may_reach(batch *b, const span *s, int k, real heading, real clearance, double per_step,
                               lane_bits lanes) {
  const lane_bits in_step =
      lanes & s->whole ? s->whole & mask_bits(stays_clear(b, s, k, heading, clearance, per_step)) : 0;
  const lane_bits far =
      lanes & ~s->whole ? ~s->whole & mask_bits(lt(BRIDGE_REACH * s->length * variance_rate(b, s, k), clearance)) : 0;
  return lanes & ~(in_step | far);
}

/* Whether the bridge says anything of a guard: noise drives it, and both ends are numbers. */
HYB_INLINE int has_bridge(const batch *b, const span *s, int guard, int lane) {
  const double variance = variance_in_lane(b, s, guard, lane);
  return variance > 0 && variance < INFINITY && !isnan(lane_get(clearance_of(b, s, guard), lane));
}

/* Whether the excursion u takes a guard that has a bridge to its level. */
HYB_INLINE int reaches_level(const batch *b, const span *s, int guard, int lane, double u) {
  const double variance = variance_in_lane(b, s, guard, lane), clear = lane_get(clearance_of(b, s, guard), lane);
  /* (1 - u)/(1 + u) is less than -log(u)/2, and mostly spares the logarithm. */
  return (1 + u) * clear <= (1 - u) * variance || (u < 1 && clear <= -0.5 * log(u) * variance);
}

/* Whether a guard that has a bridge is near enough to its level to be tested. */
HYB_INLINE int is_near_level(const batch *b, const span *s, int guard, int lane) {
  return lane_get(clearance_of(b, s, guard), lane) <= BRIDGE_REACH * variance_in_lane(b, s, guard, lane);
}

static inline int has_crossed(batch *b, const span *s, int guard, int lane) {
  if (lane_get(clearance_of(b, s, guard), lane) <= 0) return 1;
  return is_near_level(b, s, guard, lane) &&
         reaches_level(b, s, guard, lane, excursion_in_lane(b, s, guard, towards_level(b, guard), lane));
}

/* When, as a fraction f of the span, a guard that crossed first met zero. f/(1 - f) is inverse Gaussian, and is drawn
 * by the method of Michael, Schucany and Haas (1976), arranged so that an end on the level is safe. */
static inline double crossing_fraction(const batch *b, const span *s, int guard, int lane) {
  const double first = lane_get(value_in(b, s->from, guard), lane), last = lane_get(value_in(b, s->to, guard), lane);
  const double both = fabs(first * last);
  const uint64_t word = one_word_at(bits_get(s->key, lane), bits_get(to_bits(s->number + 0x1p52), lane),
                                    bridge_stream(group_of(b, guard), BRIDGE_TIME));
  const double z = normal_quantile(((uint32_t)word + 0.5) * 0x1p-32), u = ((uint32_t)(word >> 32) + 0.5) * 0x1p-32;
  const double q = z * z * (0.5 * variance_in_lane(b, s, guard, lane));
  const double root = both + q + sqrt(q * (q + 2 * both)), terms[] = {last * last, root, first * first};
  const double *chosen = terms + (u * (root + both) <= root), fraction = chosen[1] / (chosen[0] + chosen[1]);
  return fraction <= 1 ? fraction : 0;
}

/* Whether the excursion that takes a guard to its level also takes watched function k towards `heading`. */
static inline int shares_excursion(batch *b, const real *frame, int guard, int k, real heading, int lane) {
  if (guard < 0 || group_of(b, guard) != group_of(b, k)) return 0;
  const double own = lane_get(heading * diffusion_in(b, frame, k), lane);
  return own * lane_get(towards_level(b, guard) * diffusion_in(b, frame, guard), lane) > 0;
}

/* Writes one standard normal for each noise to `out`, for a key. They are valid in `lanes`. */
static inline void keyed_normals(batch *b, real_bits key, real number, real *out, lane_bits lanes) {
  if (MODEL->noises >= HYB_NORMAL_BATCH) {
    normal_source source = {0};
    FOR_LANES(lane, lanes)
      normals_seed(
          &source, lane,
          one_word_at(bits_get(key, lane), bits_get(to_bits(number + 0x1p52), lane), bridge_stream(0, BRIDGE_NORMAL)));
    normals_fill(&source, out, (MODEL->noises + HYB_NORMAL_BATCH - 1) / HYB_NORMAL_BATCH * HYB_NORMAL_BATCH, b->mirror);
    return;
  }
  EACH(j, 0, MODEL->noises)
    out[j] = b->mirror * r_normal_quantile(uniform_at(key, number, bridge_stream(j, BRIDGE_NORMAL)), lanes);
}

#endif
