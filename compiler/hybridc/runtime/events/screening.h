/* Cheap tests, in all lanes at once, that show for most fixed steps that no guard can have crossed. */
#ifndef HYB_SCREENING_H
#define HYB_SCREENING_H

#include "bridge.h"

/* Writes the changes of the watched functions over the span, as their slopes at its start and then at its end foretell
 * them. */
HYB_INLINE void chord_slopes(batch *b, const span *s, real *slopes) {
  SCRATCH(chord, SIZE(states) + 1, b->velocity);
  EACH(i, 0, MODEL->states) chord[i] = s->to[i] - s->from[i];
  chord[MODEL->states] = s->length;
  MODEL->slopes(s->start, s->from, b->m, chord, slopes, b->work);
  MODEL->slopes(s->end, s->to, b->m, chord, slopes + MODEL->watched, b->work);
}

/* Whether a noisy guard may pass through zero and come back along the chord, as (x - 1)^2 does. */
HYB_INLINE mask dips(const batch *b, const span *s, const real *slopes, int guard) {
  const real first = value_in(b, s->from, guard), last = value_in(b, s->to, guard);
  const mask heads_through = lt(first * (first + slopes[guard]), splat(0));
  const mask heads_away = lt(splat(0), last * slopes[MODEL->watched + guard]);
  return mask_and(lt(splat(0), first * last), mask_and(heads_through, heads_away));
}

/* Whether a smooth watched function may turn round within the span, outside the given bounds. */
HYB_INLINE mask may_turn_outside(const batch *b, const span *s, const real *slopes, int k, real low, real high) {
  const real first = value_in(b, s->from, k), last = value_in(b, s->to, k), rise = last - first;
  const real bend = r_abs(slopes[k] - rise) + r_abs(slopes[MODEL->watched + k] - rise);
  const mask inside = mask_and(lt(low, smaller(first, last) - bend), lt(larger(first, last) + bend, high));
  return mask_and(lt(r_abs(rise), bend), mask_not(inside));
}

/* The lanes in which none of the family's guards needs root finding along the chord. `slopes` are from chord_slopes,
 * and are read only if the family is curved. */
HYB_INLINE mask has_no_root(const batch *b, const span *s, int family, const real *slopes) {
  const watched_range range = MODEL->family[family];
  mask inside = mask_all(), suspect = mask_none();
  EACH(g, range.smooth, range.end) {
    const real last = value_in(b, s->to, g);
    inside = mask_and(inside, mask_and(lt(b->low[g], last), lt(last, b->high[g])));
    if (range.curved) suspect = mask_or(suspect, may_turn_outside(b, s, slopes, g, b->low[g], b->high[g]));
  }
  EACH(g, range.first, range.curved ? range.smooth : range.first) suspect = mask_or(suspect, dips(b, s, slopes, g));
  return range.curved ? mask_and(inside, mask_not(suspect)) : inside;
}

/* Those of `lanes` in which the bridge of one of the family's guards may have reached its level. */
static inline lane_bits may_have_crossed(batch *b, const span *s, int family, lane_bits lanes) {
  const watched_range range = MODEL->family[family];
  const double per_step = screen_per_step(b);
  lane_bits suspect = 0;
  EACH(g, range.first, range.smooth)
    suspect |= may_reach(b, s, g, towards_level(b, g), clearance_of(b, s, g), per_step, lanes);
  return suspect;
}

#endif
