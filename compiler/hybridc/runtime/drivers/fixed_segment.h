/* Plans a segment under a fixed step. Steps lie on one grid, and each draws its noise whole. What happens inside a step
 * cuts it into segments, which share that noise by the bridge. Lanes that have finished a step wait for the others. */
#ifndef HYB_FIXED_SEGMENT_H
#define HYB_FIXED_SEGMENT_H

#include "../events/deferred.h"
#include "../events/instant.h"
#include "../steppers/step_control.h"
#include "noise.h"

/* A segment is not refused once it is this small a share of a step. */
#define SHORTEST_SEGMENT 0x1p-40

/* The lanes that have something due at the end of the step with this number. */
HYB_INLINE lane_bits due_after_step(const batch *b, real number) {
  return b->due_on_grid & mask_bits(le(b->due_step, number + 1));
}

/* Gives the segment increments of its own, which a cut can change. Until then they are the whole step's. */
static inline void own_increments(batch *b) {
  if (b->own_increments) return;
  const real *drawn = step_increments(b, b->cursor);
  EACH(j, 0, MODEL->noises) b->remaining[j] = b->increments[j] = drawn[j];
  b->own_increments = 1;
}

/* For lanes whose segment is less than a whole step of the grid: it starts or ends inside one, or that is the run's
 * last. */
static inline void take_part_of_step(batch *b, lane_bits cut_by_due, lane_bits lanes) {
  span *s = &b->segment;
  const lane_bits fresh = lanes & ~b->mid_step;
  const lane_bits is_last = cut_by_due & mask_bits(le(splat(b->whole_steps), b->step_number));
  real left = pick(mask_of(fresh), s->length, larger(s->end - b->t, splat(0)));
  if (MODEL->noises && fresh) put_all(b->remaining, fresh, step_increments(b, b->cursor), MODEL->noises);
  if (HYB_RARELY(is_last)) {
    put(&left, is_last, larger(b->settings->until - b->t, splat(0)));
    for (int j = 0; j < MODEL->noises; j++)
      put(&b->remaining[j], is_last & fresh, b->remaining[j] * r_sqrt(left * b->per_step));
    b->closes_step &= ~cut_by_due | (is_last & mask_bits(le(splat(b->settings->until), b->due)));
  } else {
    b->closes_step &= ~cut_by_due;
  }
  s->end = larger(pick(mask_of(cut_by_due), b->due, s->end), b->t);
  if (HYB_RARELY(b->refused)) {
    put(&s->end, b->refused, b->refused_end);
    b->closes_step &= ~b->refused;
  }
  s->whole = b->closes_step & fresh;
  s->length = pick(mask_of(b->closes_step), left, s->end - b->t);
  if (!MODEL->noises) return;
  put_bits(&s->key, lanes & ~s->whole, fresh_key(b, DYNAMICS, lanes & ~s->whole));
  b->own_increments = 1;
  EACH(j, 0, MODEL->noises) b->increments[j] = b->remaining[j];
  if (!(lanes &= ~b->closes_step)) return;
  const real share = pick(lt(splat(0), left), s->length / left, splat(1)),
             deviation = r_sqrt(larger(s->length * (1 - share), splat(0)));
  keyed_normals(b, s->key, s->number, b->offsets, lanes);
  EACH(j, 0, MODEL->noises) put(&b->increments[j], lanes, share * b->remaining[j] + deviation * b->offsets[j]);
}

static inline void begin_fixed_segment(batch *b, lane_bits lanes) {
  span *s = &b->segment;
  const lane_bits cut_by_due = lanes & mask_bits(le(b->due_step, b->step_number));
  s->start = b->t;
  s->end = (b->step_number + 1) * b->settings->step;
  s->length = splat(b->settings->step);
  s->number = b->step_number;
  s->key = b->bridge_key;
  s->from = now(b);
  s->to = next(b);
  s->cursor = b->cursor;
  s->whole = b->closes_step = lanes;
  s->conditioned = 0;
  b->own_increments = 0;
  if (lanes & (cut_by_due | b->mid_step | b->refused)) take_part_of_step(b, cut_by_due, lanes);
}

/* Asks for the segment again, half as long, where it is not too short for that. Gives those lanes. */
static HYB_COLD lane_bits refuse_segment(batch *b, lane_bits lanes) {
  const real length = b->segment.end - b->t;
  lanes &= mask_bits(lt(larger(SAME_CROSSING * b->segment.end, splat(SHORTEST_SEGMENT * b->settings->step)), length));
  put(&b->refused_end, lanes, b->t + 0.5 * length);
  b->refused |= lanes;
  return lanes;
}

/* A sum is finite only if its terms are. Several sums run side by side, so that none waits for the last addition. */
HYB_INLINE lane_bits may_not_be_finite(const batch *b, const real *states) {
  if (IS_SMALL) return any_not_finite(states, MODEL->states);
  real sums[4] = {splat(0), splat(0), splat(0), splat(0)};
  int i = 0;
  for (; i + 4 <= MODEL->states; i += 4) UNROLLED for (int k = 0; k < 4; k++) sums[k] += states[i + k];
  for (; i < MODEL->states; i++) sums[0] += states[i];
  return not_finite((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/* Completes the frame at the segment's end. Gives the lanes in which that was possible. */
static inline lane_bits take_fixed_step(batch *b, lane_bits lanes) {
  const span *s = &b->segment;
  const real *increments = b->own_increments ? b->increments : step_increments(b, b->cursor);
  const step attempt = {s->start, s->end, s->length, now(b), next(b), increments, b->drift, b->end_drift};
  int is_watched = fused_step(b) != NULL;
  b->refused &= ~lanes;
  if (is_watched) {
    last_drift(b)[MODEL->states] = s->length;
    last_drift(b)[MODEL->states + 1] = s->end;
    fused_step(b)(s->start, now(b), b->m, increments, next(b), last_drift(b));
  } else {
    set_time_terms(b, s->end, next(b));
    if (is_explicit(b)) MODEL->drift(s->start, now(b), b->m, NULL, b->drift, b->work);
    const step_outcome outcome = attempt_step(b, &attempt, lanes, STEPPER_USES_JACOBIAN);
    const lane_bits unsolved = is_explicit(b) ? 0 : lanes & ~mask_bits(le(outcome.error, splat(1)));
    if (HYB_RARELY(unsolved)) {
      diagnose(b, s->start, now(b), checked_drift(b, s->start, now(b), b->drift, unsolved));
      fail_collapsed(b, unsolved & ~refuse_segment(b, unsolved), 0);
      lanes &= ~unsolved;
    }
  }
  if (HYB_RARELY(lanes & may_not_be_finite(b, next(b)))) {
    const lane_bits faulty = lanes & any_not_finite(next(b), MODEL->states);
    diagnose(b, s->start, now(b), checked_drift(b, s->start, now(b), b->stages, faulty));
    fall_back_on_euler(b, &attempt, faulty);
    diagnose(b, s->end, next(b), faulty & any_not_finite(next(b), MODEL->states));
    lanes &= b->running;
    is_watched = 0;
  }
  if (SIZE(residuals)) project(b, s->end, next(b), 0, lanes);
  if (!is_watched) {
    solve_loops(b, s->end, next(b), lanes);
    watch(b, s->end, next(b));
  }
  if (SIZE(boundaries))
    FOR_LANES(lane, lanes)
      if (reflect_segment(b, lane)) b->segment.conditioned |= 1u << lane;
  return lanes;
}

/* Ends a lane's segment at the time t, with the frame in `b->probe` and the noise in `b->offsets`. */
static inline void cut_segment(batch *b, double t, int lane) {
  span *s = &b->segment;
  const lane_bits own = 1u << lane;
  const double elapsed = t - lane_get(s->start, lane), length = lane_get(s->end - s->start, lane),
               f = length > 0 ? elapsed / length : 0;
  own_increments(b);
  EACH(j, 0, MODEL->noises) put(&b->increments[j], own, f * b->increments[j] + b->offsets[j]);
  put_all(next(b), own, b->probe, MODEL->frame);
  keep_local_time(b, lane);
  if (t < lane_get(s->end, lane)) b->closes_step &= ~own;
  put(&s->end, own, splat(t));
  put(&s->length, own, splat(elapsed));
  s->whole &= ~own;
  s->conditioned |= own;
}

/* Whether the chord heads back to a level that the drift is leaving, so that the segment is too long for the bounce. */
static inline int skips_bounce(batch *b, int hit, int lane) {
  for (int g = 0, slopes_known = 0; g < MODEL->family[DYNAMICS].end; g++) {
    const guard_state *state = &b->guards[g];
    if (!has_lane(state->loose & ~state->away & ~state->skipped, lane)) continue;
    const double side = lane_get(departure_side(b, g), lane);
    if (g != hit && !(side * lane_get(value_in(b, next(b), g) - value_in(b, now(b), g), lane) < 0)) continue;
    if (!slopes_known++) find_slopes(b, b->t, now(b), 1u << lane);
    if (side * lane_get(b->slopes[g], lane) > 0) return 1;
  }
  return 0;
}

/* Whether the chord crosses a smooth guard's level at `b->probe` although the drift there leads away from it. A ball
 * that bounced at such a point would be sent down through the floor. */
static inline int crosses_backwards(batch *b, const cause *found, int lane) {
  const guard_at at = {b->probe, found->guard, lane};
  if (at.guard < MODEL->family[DYNAMICS].smooth || is_level(sign_at(b, at)) || !(found->t > lane_get(b->t, lane)))
    return 0;
  find_slopes(b, splat(found->t), b->probe, 1u << lane);
  return lane_get(b->slopes[at.guard], lane) * (sign_at(b, at) - nearest_level(b, at.guard, value_at(b, at))) > 0;
}

/* The planned segment with its dense output. A point on the chord is off by the square of the step, which would cost a
 * method of order 2 that order when most steps are cut (Hairer, Nørsett and Wanner, II.6). */
static inline const span *with_dense_output(batch *b, span *room) {
  if (!has_quadratic_output(b)) return &b->segment;
  real *first = b->curvature, *last = first + MODEL->states;
  *room = b->segment;
  room->curvature = b->curvature;
  MODEL->drift(room->start, room->from, b->m, NULL, first, b->work);
  MODEL->drift(room->end, room->to, b->m, NULL, last, b->work);
  EACH(i, 0, MODEL->states) {
    const real change = 0.5 * room->length * (last[i] - first[i]);
    b->curvature[i] = pick(is_finite(change), change, splat(0));
  }
  return room;
}

/* The fraction of a span at which the hazard reaches its threshold, in the lanes where it does. */
HYB_INLINE real hazard_fraction(const batch *b, const span *s) {
  const real lack = b->threshold - s->from[MODEL->hazard], rise = s->to[MODEL->hazard] - s->from[MODEL->hazard];
  if (!IS_PARABOLA(s) || MODEL->steady_rates) return pick(lt(splat(0), lack), lack / rise, splat(0));
  const real curvature = s->curvature[MODEL->hazard], slope = rise - curvature;
  const real f = 2 * lack / (slope + r_sqrt(larger(slope * slope + 4 * curvature * lack, splat(0))));
  return pick(lt(splat(0), lack), smaller(f, splat(1)), splat(0));
}

/* Cuts a lane's segment at the first thing that happens in it, or refuses it. */
static HYB_NOINLINE void cut_at_first_cause(batch *b, int scans, int lane) {
  span room;
  const span *s = with_dense_output(b, &room);
  const lane_bits own = 1u << lane;
  const double start = lane_get(s->start, lane), end = lane_get(s->end, lane);
  const int by_hazard = MODEL->hazard >= 0 && has_lane(mask_bits(le(b->threshold, next(b)[MODEL->hazard])), lane);
  const double fraction = by_hazard ? lane_get(hazard_fraction(b, s), lane) : 1;
  const double limit = by_hazard ? min_of(start + fraction * (end - start), end) : end;
  span before;
  const cause found = first_crossing(b, s, DYNAMICS, limit, end, scans, lane, &before);
  const int bounces_too_fast =
      MODEL->guards && (skips_bounce(b, found.guard, lane) || crosses_backwards(b, &found, lane));
  if (HYB_RARELY(bounces_too_fast) && refuse_segment(b, own)) return;
  if (by_hazard && found.t == limit) {
    b->hazard_fires |= own;
    put(&b->chosen_rate, own, choose_rate(b, s, IS_PARABOLA(s) ? fraction : end_weight(b)));
  }
  if (found.guard >= 0) note_crossing(&b->hit[DYNAMICS], own, found.guard);
  if (before.to) cut_segment(b, found.t, lane);
  lane_bits stale = b->unsettled[DYNAMICS] & b->closes_step & own ? paused_dynamics(b) : 0;
  for (int g = 0; g < MODEL->family[DYNAMICS].end && found.guard < 0; g++)
    stale |= ~b->guards[g].paused & outside_bounds(b, next(b), g);
  b->needs_instant[DYNAMICS] |= own & stale;
}

/* Plans the next segment of the lanes that have not finished the current step. Gives those that got one. */
static inline lane_bits plan_fixed_segment(batch *b) {
  const span *s = &b->segment;
  lane_bits lanes = b->unfinished & b->running;
  if (!is_explicit(b) && !MODEL->has_jacobian) {
    fail(b, lanes, DIAGNOSTIC_NO_JACOBIAN, b->t);
    return 0;
  }
  begin_fixed_segment(b, lanes);
  lanes = take_fixed_step(b, lanes);
  if (MODEL->family[DYNAMICS].curved) chord_slopes(b, s, b->slopes);
  const lane_bits scanned = lanes & (b->unsettled[DYNAMICS] | ~mask_bits(has_no_root(b, s, DYNAMICS, b->slopes)));
  lane_bits doubtful = scanned | (MODEL->hazard < 0 ? 0 : lanes & mask_bits(le(b->threshold, next(b)[MODEL->hazard])));
  doubtful |= MAY_DEFER ? list_switches(b, lanes & ~doubtful) : may_have_crossed(b, s, DYNAMICS, lanes);
  if (SIZE(guards) || SIZE(rates))
    FOR_LANES(lane, doubtful) cut_at_first_cause(b, has_lane(scanned, lane), lane);
  lanes &= ~b->refused;
  const lane_bits faulty = unhealthy(
      b, s->end, next(b), lanes & ~b->hit[DYNAMICS].lanes & (MODEL->switchable ? ~switching_lanes(b) : ALL_LANES));
  if (HYB_RARELY(faulty)) diagnose(b, s->end, next(b), faulty);
  return lanes & b->running;
}

/* The time after the planned segment, which is `due` if that is within rounding of a step's end. */
HYB_INLINE real arrival_time(const batch *b) {
  return TAKES_FIXED_STEPS
             ? pick(mask_of(b->closes_step & due_after_step(b, b->segment.number)), b->due, b->segment.end)
             : b->segment.end;
}

/* The fixed step's share of a commit. */
HYB_INLINE void advance_in_step(batch *b, lane_bits lanes) {
  const lane_bits closing = lanes & b->closes_step;
  for (int g = 0; g < MODEL->boundaries; g++)
    FOR_LANES(lane, lanes) boundary_at(b, g, lane)->local_time += boundary_at(b, g, lane)->planned;
  if (lanes & ~closing)
    EACH(j, 0, MODEL->noises) put(&b->remaining[j], lanes, b->remaining[j] - b->increments[j]);
  set_lanes(&b->mid_step, lanes, ~closing);
  put(&b->step_number, closing, b->step_number + 1);
  /* Keys start afresh in each step, so that what happens in one leaves the next one's numbers alone. */
  if (MODEL->noises && closing & ~b->segment.whole) put_bits(&b->split_key, closing, b->bridge_key);
  b->unfinished &= ~closing;
}

#endif
