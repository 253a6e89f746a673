/* Chooses each lane's adaptive step from its error estimate (Hairer, Nørsett and Wanner I, II.4), and changes between
 * the explicit and the stiff method by counting votes, as DOPRI5 does to detect stiffness (Hairer and Wanner II,
 * IV.2). */
#ifndef HYB_STEP_CONTROL_H
#define HYB_STEP_CONTROL_H

#include "stepper.h"

/* No step spans more than this share of the run, so that a slow start cannot skip what comes later. It is no round
 * number, since the stages of a step that is a multiple of some period would all see the same phase. */
#define LONGEST_SHARE (1 / 16.37)
#define FIRST_STEP_SHARE 1e-3
#define MOST_GROWTH 10
#define MOST_SHRINKING 0.1
#define SHRINKING_AT_FAULT 0.25
/* A step is stretched this much to reach what is due. */
#define MOST_STRETCH 1.01
#define VOTES_TO_SWITCH 15
#define VOTES_TO_FORGET 6
/* After this many attempts, a path must have got on by this share of its time or of what is left. */
#define PROGRESS_CHECK 0x1p22
#define LEAST_PROGRESS 1e-4
#define SHORTEST_STEP 1e-200
/* Steps over a transient that time cannot resolve: their number, and the first one's share of the time. */
#define STRAIGHT_TRIES 3
#define STRAIGHT_SHARE 1e-11

HYB_INLINE double longest_step(const batch *b) {
  const double share = LONGEST_SHARE * time_scale(b);
  return b->settings->step > 0 ? min_of(b->settings->step, share) : share;
}

static inline void start_step_control(batch *b, lane_bits lanes) {
  const double longest = max_of(longest_step(b), DBL_MIN);
  put(&b->last_length, lanes, splat(longest));
  put(&b->proposed_step, lanes, splat(FIRST_STEP_SHARE * longest));
  put(&b->most_growth, lanes, splat(MOST_GROWTH));
  real *const counters[] = {&b->votes, &b->calm_votes, &b->unchecked_trials, &b->checked_time, &b->straight_tries};
  for (size_t k = 0; k < sizeof counters / sizeof *counters; k++) put(counters[k], lanes, splat(0));
  set_lanes(&b->stiff, lanes, starts_stiff(b) ? ALL_LANES : 0);
}

HYB_INLINE real wanted_step(const batch *b) {
  return larger(smaller(b->proposed_step, splat(longest_step(b))), 4 * DBL_EPSILON * b->t);
}

/* After an attempt of the given length in every running lane. */
HYB_INLINE void adapt_step(batch *b, real length, real wanted, const step_outcome *outcome) {
  const mask accepted = le(outcome->error, splat(1));
  const real factor = pick(eq(outcome->error, outcome->error), outcome->factor, splat(SHRINKING_AT_FAULT));
  const real proposed = length * larger(smaller(factor, b->most_growth), splat(MOST_SHRINKING));
  const mask was_cut_short = mask_and(accepted, mask_and(lt(length, wanted), le(splat(1), factor)));
  b->proposed_step = pick(was_cut_short, larger(proposed, wanted), proposed);
  b->most_growth = pick(accepted, splat(MOST_GROWTH), splat(1));
}

HYB_INLINE void count_votes(batch *b, lane_bits accepted, lane_bits prefers_other) {
  const lane_bits voting = accepted & (prefers_other | mask_bits(ne(b->votes, splat(0))));
  if (!may_change_method(b) || !voting) return;
  const mask for_change = mask_of(prefers_other);
  const real calm = pick(for_change, splat(0), b->calm_votes + 1);
  const real votes = pick(for_change, b->votes + 1, pick(eq(calm, splat(VOTES_TO_FORGET)), splat(0), b->votes));
  const mask changes = eq(votes, splat(VOTES_TO_SWITCH));
  b->stiff ^= voting & mask_bits(changes);
  put(&b->votes, voting, pick(changes, splat(0), votes));
  put(&b->calm_votes, voting, calm);
}

/* Fails the paths, for the value that was last not finite if `faulty`, and otherwise naming the fastest state. */
static HYB_COLD void fail_collapsed(batch *b, lane_bits lanes, int faulty) {
  if (faulty && !not_finite(b->failed_time)) diagnose(b, b->failed_time, b->failed_point, lanes);
  if (!(lanes & b->running)) return;
  int fastest = -1;
  double most = -1;
  for (int i = 0; i < MODEL->states && !IS_SPECIALISED; i++) {
    const double speed =
        fabs(lane_get(b->drift[i], 0)) / (b->settings->atol + b->settings->rtol * fabs(lane_get(now(b)[i], 0)));
    if (speed > most && MODEL->state_diagnostics[i] >= 0) {
      most = speed;
      fastest = MODEL->state_diagnostics[i];
    }
  }
  fail(b, lanes, DIAGNOSTIC_STEP_COLLAPSED, b->t);
  blame(b, fastest);
}

/* Fails the paths that millions of attempts have got nowhere. */
HYB_INLINE void check_progress(batch *b, lane_bits lanes) {
  b->unchecked_trials += 1;
  if (!HYB_RARELY(lanes &= mask_bits(le(splat(PROGRESS_CHECK), b->unchecked_trials)))) return;
  const real least = LEAST_PROGRESS * smaller(b->t, b->settings->until - b->t);
  fail_collapsed(b, lanes & mask_bits(lt(b->t - b->checked_time, least)), 0);
  put(&b->unchecked_trials, lanes, splat(0));
  put(&b->checked_time, lanes, b->t);
}

HYB_INLINE lane_bits cannot_shrink(real t, real length) {
  return mask_bits(mask_or(le(length, 8 * DBL_EPSILON * t), lt(length, splat(SHORTEST_STEP))));
}

/* For lanes whose step was rejected and cannot shrink. A jump can set off a transient too quick for time to resolve,
 * which the stiff method can step over. */
static HYB_COLD void step_over_transient(batch *b, lane_bits lanes, real error) {
  const lane_bits able = (may_change_method(b) ? ALL_LANES : b->stiff) & b->after_instant;
  const lane_bits trying = lanes & able & mask_bits(lt(b->straight_tries, splat(STRAIGHT_TRIES)));
  fail_collapsed(b, lanes & ~trying, isnan(lane_get(error, 0)));
  FOR_LANES(lane, trying)
    put_lane(&b->proposed_step, lane,
             STRAIGHT_SHARE * pow(100, lane_get(b->straight_tries, lane)) * lane_get(b->t, lane));
  put(&b->straight_tries, trying & b->stiff, b->straight_tries + 1);
  b->stiff |= trying;
}

#endif
