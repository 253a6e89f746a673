/* Evaluates the model at a point, and says why if that fails.
 *
 * A branch can be undefined just beyond its guard's level, as in `if x > 0 then sqrt(x) else 0`. So what is not finite
 * with the latched signs is tried again with the live signs, which are those that the point itself gives. */
#ifndef HYB_EVALUATION_H
#define HYB_EVALUATION_H

#include "algebra/newton.h"
#include "events/blocks.h"
#include "events/derived.h"

HYB_INLINE void set_time_terms(batch *b, real t, real *x) {
  if (MODEL->time_terms < MODEL->point) MODEL->of_time(t, x, b->m, NULL, x + MODEL->time_terms, b->work);
}

/* Completes a point whose states are set. */
HYB_INLINE void complete_point(batch *b, real t, real *x, lane_bits lanes) {
  set_time_terms(b, t, x);
  solve_loops(b, t, x, lanes);
}

/* Completes a frame whose point is. Lanes in which nothing has changed keep their values, given their own time. */
HYB_INLINE void watch(batch *b, real t, real *frame) {
  MODEL->watch(t, frame, b->m, NULL, frame + MODEL->point, b->work);
}

/* Completes a frame whose states are set. */
static inline void evaluate(batch *b, real t, real *frame, lane_bits lanes) {
  complete_point(b, t, frame, lanes);
  watch(b, t, frame);
}

HYB_INLINE real live_sign(const batch *b, int guard, real g) {
  const real plain = pick(lt(splat(0), g), splat(0.5), pick(lt(g, splat(0)), splat(-0.5), g * 0));
  if (!has_flag(b, guard, GUARD_STAIR)) return plain;
  return pick(eq(g, splat(INACTIVE)), splat(0.5), 0.5 * (r_floor(g) + r_ceil(g)));
}

HYB_INLINE lane_bits differs(real a, real b) { return mask_bits(mask_and(ne(a, b), mask_or(eq(a, a), eq(b, b)))); }

/* Leaves the frame of the states `x` in `b->live_frame`. Call restore_signs afterwards. */
static HYB_COLD void use_live_signs(batch *b, real t, const real *x, lane_bits lanes) {
  copy(b->saved_signs, sign_of(b, 0), MODEL->guards);
  copy(b->live_frame, x, MODEL->states);
  lane_bits changed = lanes;
  for (int round = 0; changed && round <= MODEL->guards; round++) {
    evaluate(b, t, b->live_frame, lanes);
    changed = 0;
    for (int g = 0; g < MODEL->guards; g++) {
      const real sign = live_sign(b, g, value_in(b, b->live_frame, g));
      changed |= lanes & differs(sign, *sign_of(b, g));
      put(sign_of(b, g), lanes, sign);
    }
    refresh(b);
  }
}

static HYB_COLD void restore_signs(batch *b) {
  copy(sign_of(b, 0), b->saved_signs, MODEL->guards);
  refresh(b);
}

/* Replaces only the values that are not finite, so that an observer's cannot affect the others. */
static HYB_COLD lane_bits mend_drift(batch *b, real t, const real *x, real *out, lane_bits lanes) {
  if (SIZE(guards)) {
    use_live_signs(b, t, x, lanes);
    MODEL->drift(t, b->live_frame, b->m, NULL, b->live_drift, b->work);
    restore_signs(b);
    for (int i = 0; i < MODEL->states; i++) put(&out[i], lanes & not_finite(out[i]), b->live_drift[i]);
    lanes &= any_not_finite(out, MODEL->states);
  }
  if (!IS_SPECIALISED && lanes && not_finite(b->failed_time)) {
    b->failed_time = t;
    copy(b->failed_point, x, MODEL->states);
  }
  return lanes;
}

/* Writes the drift at a complete point. Gives those of `lanes` in which it is not finite. */
static inline lane_bits checked_drift(batch *b, real t, const real *x, real *out, lane_bits lanes) {
  MODEL->drift(t, x, b->m, NULL, out, b->work);
  lanes &= any_not_finite(out, MODEL->states);
  return HYB_RARELY(lanes) ? mend_drift(b, t, x, out, lanes) : 0;
}

static HYB_COLD lane_bits check_health(batch *b, real t, const real *frame, lane_bits lanes) {
  real health;
  MODEL->health(t, frame, b->m, NULL, &health, b->work);
  if (!(lanes &= not_finite(health)) || !MODEL->guards) return lanes;
  use_live_signs(b, t, frame, lanes);
  MODEL->health(t, b->live_frame, b->m, NULL, &health, b->work);
  restore_signs(b);
  return lanes & not_finite(health);
}

/* Those of `lanes` in which an equation in force has a value that is not finite. */
HYB_INLINE lane_bits unhealthy(batch *b, real t, const real *frame, lane_bits lanes) {
  return SIZE(can_fail) && HYB_RARELY(lanes &= not_finite(health_in(b, frame))) ? check_health(b, t, frame, lanes) : 0;
}

/* Fails the paths, for the first value that is at fault at the states `x`. */
static inline void diagnose(batch *b, real t, const real *x, lane_bits lanes) {
  if (!IS_SPECIALISED && lanes & b->running) {
    use_live_signs(b, t, x, lanes);
    apply_block(b, BLOCK_SUSPECTS, t, b->live_frame, lanes);
    restore_signs(b);
  }
  fail(b, lanes, DIAGNOSTIC_NOT_FINITE, t);
}

#endif
