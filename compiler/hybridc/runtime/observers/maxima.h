/* Running maxima of values that move between jumps. A minimum is the maximum of its operand's negative. */
#ifndef HYB_MAXIMA_H
#define HYB_MAXIMA_H

#include "../events/first_crossing.h"

HYB_INLINE real *running_maximum(batch *b, int k) { return &b->m[MODEL->running_maxima + k - MODEL->maxima.first]; }

/* The greatest of `highest` and of what watched function k reaches in the span: by the law of the bridge's maximum
 * (Glasserman, 6.4) if noise drives it, and otherwise at the end. */
HYB_INLINE real raised_maximum(batch *b, const span *s, int k, real highest, double per_step, lane_bits lanes) {
  const real first = value_in(b, s->from, k), last = value_in(b, s->to, k);
  highest = larger(last, highest);
  if (k >= MODEL->maxima.smooth) return highest;
  const real clearance = (highest - first) * (highest - last), variance = variance_rate(b, s, k) * s->length;
  if (!(lanes = may_reach(b, s, k, splat(1), clearance, per_step, lanes))) return highest;
  if (!(lanes &= mask_bits(mask_and(lt(clearance, BRIDGE_REACH * variance), is_finite(variance))))) return highest;
  real u = excursion(b, s, k, heads_backward(b, s->from, k, splat(1)));
  FOR_LANES(lane, lanes & s->conditioned)
    put_lane(&u, lane, conditioned_excursion(b, s, k, splat(1), lane, lane_get(u, lane)));
  const real rise = last - first;
  real top = 0.5 * (first + last + r_sqrt(rise * rise - 2 * variance * log_of_positive_normal(u)));
  if (MODEL->maxima.curved) {
    /* The bridge takes the operand as linear, and would carry it past a `clamp` or any other end of its range. */
    const real further = top - last;
    MODEL->ceilings(s->end, s->to, b->m, &further, b->out, b->work);
    top = r_min(top, b->out[k - MODEL->maxima.first]);
  }
  return pick(mask_and(mask_of(lanes), mask_and(lt(highest, top), lt(u, splat(1)))), top, highest);
}

/* The lanes in which a smooth operand may have a top inside the span, above its running maximum. */
HYB_INLINE mask may_have_top(const batch *b, const span *s, const real *slopes, const real *highest) {
  mask found = mask_none();
  EACH(k, MODEL->maxima.smooth, MODEL->maxima.curved ? MODEL->maxima.end : 0)
    found = mask_or(found, may_turn_outside(b, s, slopes, k, splat(-INFINITY), highest[k - MODEL->maxima.first]));
  return found;
}

/* For the sample that was taken last. The block carries the maxima's sensitivities too. */
static inline void note_sample(batch *b, const sample *at, lane_bits lanes) {
  lane_bits higher = 0;
  for (int k = MODEL->maxima.smooth; k < MODEL->maxima.end; k++)
    higher |= mask_bits(lt(*running_maximum(b, k), at->value[k]));
  if (lanes & higher) apply_block(b, BLOCK_MAXIMA, at->t, b->probe, lanes & higher);
}

/* Raises the maxima of the smooth operands to their greatest values in the span, by the subdivision that finds roots.
 * In `before_instant` the end is left to the instant there, which adds the effect of its own time's sensitivity. */
static HYB_NOINLINE void find_tops(batch *b, const span *s, lane_bits lanes, lane_bits before_instant) {
  if (!lanes) return;
  subdivision walk = begin_subdivision(b, s, s->end, lanes);
  while (walk.open) {
    const lane_bits divisible = sample_right_end(b, s, MODEL->maxima, &walk);
    lane_bits doubtful = 0;
    note_sample(b, &walk.right, walk.open & ~(before_instant & mask_bits(eq(walk.right.t, s->end))));
    if (divisible) {
      sample_middle(b, s, &walk);
      note_sample(b, &walk.middle, divisible);
    }
    for (int k = MODEL->maxima.smooth; k < MODEL->maxima.end && divisible; k++) {
      const real highest = *running_maximum(b, k);
      const hull range = hull_of(&walk.left, &walk.middle, &walk.right, k,
                                 NEGLIGIBLE_SHARE * (b->settings->atol + b->settings->rtol * r_abs(highest)));
      doubtful |= divisible & mask_bits(mask_and(mask_not(range.monotone), lt(highest, range.high)));
    }
    move_on(b, &walk, doubtful);
  }
}

/* Raises all running maxima over a span under noise. */
static inline void raise_maxima(batch *b, const span *s, lane_bits lanes) {
  if (MODEL->maxima.curved && MODEL->maxima.smooth < MODEL->maxima.end) {
    chord_slopes(b, s, b->slopes);
    const lane_bits turning = lanes & mask_bits(may_have_top(b, s, b->slopes, running_maximum(b, MODEL->maxima.first)));
    if (turning) find_tops(b, s, turning, 0);
  }
  EACH(k, MODEL->maxima.first, MODEL->maxima.end)
    put(running_maximum(b, k), lanes, raised_maximum(b, s, k, *running_maximum(b, k), screen_per_step(b), lanes));
}

#endif
