/* Measures and assertions, which read a path and cannot write it.
 *
 * The compiler checks that their blocks set only slots that the dynamics never read. Under noise they also have guards
 * and random numbers of their own: a segment is planned without them, and they then walk along it on frames of their
 * own. Without noise their guards may end a step, as the error of their integrals may, but move no state. */
#ifndef HYB_OBSERVE_H
#define HYB_OBSERVE_H

#include "../events/departure.h"
#include "../events/timers.h"
#include "maxima.h"

/* More crossings than this in one segment are Zeno behaviour. */
#define MOST_OBSERVED_CROSSINGS 1000000

enum { FRAME_PASSED, FRAME_REACHED, FRAME_BEFORE_SWITCH, FRAME_AFTER_SWITCH };

HYB_INLINE real *observed_frame(batch *b, int which) { return b->observed_frames + which * MODEL->frame; }
HYB_INLINE lane_bits samples_due_by(const batch *b, real t) {
  return HAS_SAMPLES ? mask_bits(le(b->sample_due, t + SAME_CROSSING * t)) : 0;
}

HYB_INLINE real count_sighted(const batch *b) {
  real count = splat(0);
  for (int k = 0; k < MODEL->sightings; k++) count += b->m[MODEL->sighted + k];
  return count;
}

/* Brings the observers up to date with a complete frame. A condition of `ever` that has held needs its guards no
 * longer. */
HYB_INLINE void observe(batch *b, real t, real *frame, lane_bits lanes) {
  if (HAS_OBSERVER_GUARDS) latch_signs(b, OBSERVERS, t, frame, lanes);
  const real sighted = MODEL->sightings_guarded ? count_sighted(b) : splat(0);
  run_known_block(b, BLOCK_OBSERVE, t, frame, lanes);
  if (!SIZE(sightings_guarded) || !HYB_RARELY(lanes &= differs(sighted, count_sighted(b)))) return;
  refresh(b);
  watch(b, t, frame);
  latch_signs(b, OBSERVERS, t, frame, lanes);
}

/* Takes the values of `value_at` whose times have come, and all of them in the lanes that have `stopped`. */
static HYB_NOINLINE void take_samples(batch *b, real t, real *frame, lane_bits lanes, int at_instant) {
  const int moved = at_instant && put_on_time_levels(b, lanes);
  if (moved) {
    copy(b->probe, frame, MODEL->point);
    solve_loops(b, t, b->probe, lanes);
  }
  apply_block(b, BLOCK_SAMPLE, t, moved ? b->probe : frame, lanes);
  if (moved) restore_arrival_signs(b);
  for (int k = MODEL->event_timers; k < MODEL->timers; k++)
    set_due(b, k, lanes & mask_bits(le(due_of(b, k), t + SAME_CROSSING * t)), splat(INFINITY));
  find_sample_due(b);
  b->steps_to_due = 0;
}

/* Closes an instant for the observers' own guards. In `ending` the path goes no further, so they stay on their
 * levels. */
static inline void settle_observers(batch *b, real t, real *frame, lane_bits lanes, lane_bits ending) {
  departures d = {0};
  lane_bits open = lanes & ~ending;
  for (int round = 0; (open &= b->running & any_touched(b, OBSERVERS)); round++) {
    if (!(open = move_off_levels(b, OBSERVERS, t, frame, open, 0, &d))) break;
    if (is_chatter(b, round)) {
      fail(b, open, DIAGNOSTIC_CHATTER, t);
      blame(b, MODEL->function[d.last_guard].diagnostic);
    }
    refresh(b);
    watch(b, t, frame);
    observe(b, t, frame, open);
    apply_block(b, BLOCK_ASSERTIONS, t, frame, open & d.one_idle);
  }
  set_lanes(&b->unsettled[OBSERVERS], lanes, unsettled_guards(b, OBSERVERS));
}

/* An instant at which nothing happens but to observers. */
static HYB_NOINLINE void observers_instant(batch *b, real t, real *frame, lane_bits lanes) {
  if (HAS_OBSERVER_GUARDS) {
    if (arrive(b, OBSERVERS, t, frame, lanes)) {
      refresh(b);
      watch(b, t, frame);
    }
    observe(b, t, frame, lanes);
    settle_observers(b, t, frame, lanes, 0);
    apply_block(b, BLOCK_ASSERTIONS, t, frame, lanes);
  }
  b->hit[OBSERVERS].lanes &= ~lanes;
  if (lanes & samples_due_by(b, t)) take_samples(b, t, frame, lanes & samples_due_by(b, t), 0);
}

/* The same inside the planned segment, where the integrands may change for the rest of it. */
static inline void observe_inside(batch *b, real t, real *frame, int lane) {
  const lane_bits own = 1u << lane;
  const int integrates = MODEL->dynamic_states < MODEL->states && HAS_OBSERVER_GUARDS;
  real *before = b->stages, *after = before + MODEL->states;
  if (integrates) checked_drift(b, t, frame, before, own);
  observers_instant(b, t, frame, own);
  if (integrates) checked_drift(b, t, frame, after, own);
  for (int i = MODEL->dynamic_states; i < MODEL->states && integrates; i++) {
    const real change = after[i] - before[i];
    put(&next(b)[i], own, next(b)[i] + (b->segment.end - t) * change);
    put(&last_drift(b)[i], own, last_drift(b)[i] + change);
  }
}

/* The same span with a bridge of the observers' own, which must allow for what the dynamics did not do. */
HYB_INLINE void give_own_bridge(batch *b, span *s, lane_bits lanes) {
  put_bits(&s->key, lanes, fresh_key(b, OBSERVERS, lanes));
  s->whole &= ~lanes;
  s->conditioned |= lanes;
}

/* Walks one lane's observers along a span, from one of their crossings or samples to the next. What falls on its end is
 * left to an instant there, which must follow. */
static HYB_NOINLINE void observe_in_lane(batch *b, const span *whole, int lane) {
  const lane_bits own = 1u << lane;
  const double end = lane_get(whole->end, lane), last = end - SAME_CROSSING * end;
  real *passed = observed_frame(b, FRAME_PASSED);
  span s = *whole, before;
  s.confining = MODEL->family[DYNAMICS].smooth;
  for (int crossings = 0; b->running & own; crossings++) {
    const double limit =
        HAS_SAMPLES ? max_of(min_of(lane_get(b->sample_due, lane), end), lane_get(s.start, lane)) : end;
    const cause found = first_crossing(b, &s, OBSERVERS, limit, last, 1, lane, &before);
    if (found.guard >= 0) note_crossing(&b->hit[OBSERVERS], own, found.guard);
    tighten_bounds(b, OBSERVERS, splat(found.t), before.to ? before.to : s.to, own);
    if (!before.to) break;
    /* Drawing the point has used the bridge that leads to it. */
    copy(observed_frame(b, FRAME_REACHED), b->probe, MODEL->frame);
    before.to = observed_frame(b, FRAME_REACHED);
    before.confining = MODEL->family[OBSERVERS].smooth;
    give_own_bridge(b, &before, own);
    if (HAS_MAXIMA) raise_maxima(b, &before, own);
    copy(passed, before.to, MODEL->frame);
    b->observed_span = whole;
    observe_inside(b, before.end, passed, lane);
    b->observed_span = NULL;
    watch(b, s.end, s.to);
    s.from = passed;
    s.start = before.end;
    s.length = s.end - s.start;
    give_own_bridge(b, &s, own);
    if (crossings > MOST_OBSERVED_CROSSINGS) {
      fail(b, own, DIAGNOSTIC_ZENO, s.start);
      blame(b, found.guard < 0 ? -1 : MODEL->function[found.guard].diagnostic);
    }
    heed_cancellation(b);
  }
  if (HAS_MAXIMA) raise_maxima(b, &s, own & b->running);
}

/* Observes the planned segment under noise. */
static inline void observe_noisy_segment(batch *b, lane_bits lanes) {
  if (!IS_OBSERVED_UNDER_NOISE) return;
  span s = b->segment;
  s.confining = MODEL->family[DYNAMICS].smooth;
  if (lanes & s.conditioned) give_own_bridge(b, &s, lanes & s.conditioned);
  lane_bits doubtful = samples_due_by(b, s.end);
  if (HAS_OBSERVER_GUARDS) {
    if (MODEL->family[OBSERVERS].curved) chord_slopes(b, &s, b->slopes);
    doubtful |= b->unsettled[OBSERVERS] | ~mask_bits(has_no_root(b, &s, OBSERVERS, b->slopes)) |
                may_have_crossed(b, &s, OBSERVERS, lanes);
  }
  if (HAS_MAXIMA) raise_maxima(b, &s, lanes & ~doubtful);
  if (HAS_OBSERVER_GUARDS || HAS_SAMPLES)
    FOR_LANES(lane, lanes & doubtful) observe_in_lane(b, &s, lane);
  b->needs_instant[OBSERVERS] |= lanes & doubtful;
}

#endif
