/* Plans a segment of a model without noise: a step under error control, or an exact leap, cut at the first thing that
 * happens. Each lane has its own time and step. */
#ifndef HYB_ADAPTIVE_SEGMENT_H
#define HYB_ADAPTIVE_SEGMENT_H

#include "../events/rates.h"
#include "../events/root_finding.h"
#include "../events/saltation.h"
#include "../steppers/step_control.h"
#include "dense_screening.h"

#define HAZARD_ITERATIONS 60
#define HAZARD_TOLERANCE 1e-12
#define FAULT_BISECTIONS 40
/* A fault within this share of a segment from a guard's crossing is due to the rounding beyond it. */
#define FAULT_AT_GUARD 1e-6
/* A guard that returns within this share of a stiff step shortens the next by the factor. */
#define QUICK_RETURN 1e-3
#define SHRINKING_AT_RETURN 0.2

/* Makes the frame at the time t the end of the planned segment. */
static inline void end_segment_at(batch *b, real t, lane_bits lanes) {
  span *s = &b->segment;
  if (!(lanes &= mask_bits(ne(t, s->end)))) return;
  states_at(b, s, t, b->probe, NULL);
  put_all(next(b), lanes, b->probe, MODEL->states);
  put(&s->end, lanes, t);
  b->drift_at_end &= ~lanes;
  evaluate(b, s->end, next(b), lanes);
}

/* A state that sinks to the edge of a square root's domain never crosses it. If a guard waits there, it is reached.
 * Gives those lanes, whose segment then has no length. */
static HYB_COLD lane_bits reach_guard_at_edge(batch *b, lane_bits lanes) {
  lane_bits reached = 0;
  find_slopes(b, b->t, now(b), lanes);
  for (int g = 0; g < MODEL->guards; g++)
    FOR_LANES(lane, lanes & ~reached & ~b->guards[g].loose) {
      const guard_at at = {now(b), g, lane};
      const double level = nearest_level(b, g, value_at(b, at));
      if (!(fabs(value_at(b, at) - level) <= NEGLIGIBLE_SHARE * band_at(b, at))) continue;
      if (lane_get(b->slopes[g], lane) * (level - sign_at(b, at)) > 0) {
        note_crossing(&b->hit[DYNAMICS], 1u << lane, g);
        reached |= 1u << lane;
      }
    }
  put_all(next(b), reached, now(b), MODEL->point);
  put(&b->segment.end, reached, b->t);
  return reached;
}

/* Makes one attempt in each lane. Gives those that accepted it, and in `reached` those that stand at a guard
 * instead. */
static inline lane_bits take_adaptive_step(batch *b, lane_bits lanes, lane_bits *reached) {
  const real wanted = wanted_step(b), end = pick(le(b->due, b->t + MOST_STRETCH * wanted), b->due, b->t + wanted);
  const step attempt = {b->t, end, end - b->t, now(b), next(b), NULL, b->drift, b->end_drift};
  if (HYB_RARELY(!MODEL->has_jacobian && b->stiff & lanes)) {
    fail(b, lanes, DIAGNOSTIC_NO_JACOBIAN, b->t);
    return 0;
  }
  if (!IS_SPECIALISED) b->failed_time = splat(NAN);
  const step_outcome outcome = attempt_step(b, &attempt, lanes, STEPPER_ADAPTIVE | STEPPER_USES_JACOBIAN);
  const lane_bits accepted = lanes & mask_bits(le(outcome.error, splat(1))),
                  faulty = lanes & mask_bits(ne(outcome.error, outcome.error));
  b->segment.end = end;
  b->dense_length = attempt.length;
  b->drift_at_end = accepted;
  check_progress(b, lanes);
  if (MODEL->guards && HYB_RARELY(faulty)) *reached = reach_guard_at_edge(b, faulty);
  const real proposed = b->proposed_step;
  adapt_step(b, attempt.length, wanted, &outcome);
  if (HYB_RARELY(*reached)) put(&b->proposed_step, *reached, proposed);
  b->took_stiff_step = b->stiff;
  count_votes(b, accepted, outcome.prefers_other);
  if (b->stiff) put(&b->straight_tries, accepted, splat(0));
  const lane_bits stuck = lanes & ~accepted & ~*reached & cannot_shrink(b->t, attempt.length);
  if (HYB_RARELY(stuck)) step_over_transient(b, stuck, outcome.error);
  return accepted & b->running;
}

/* With a constant drift the states are exact, up to the next thing that is due or the next random jump. */
HYB_INLINE void take_leap(batch *b, lane_bits lanes) {
  real end = MODEL->curved ? smaller(b->due, b->t + longest_step(b)) : b->due;
  if (MODEL->hazard >= 0) {
    const real fires = b->t + larger(b->threshold - now(b)[MODEL->hazard], splat(0)) / b->drift[MODEL->hazard];
    const mask first = mask_and(lt(splat(0), b->drift[MODEL->hazard]), lt(fires, end));
    end = pick(first, fires, end);
    b->hazard_fires = lanes & mask_bits(first);
  }
  b->segment.end = end;
  b->dense_length = end - b->t;
  EACH(i, 0, MODEL->states) next(b)[i] = now(b)[i] + (end - b->t) * b->drift[i];
  solve_loops(b, end, next(b), lanes);
}

/* The time at which the dense output of the hazard meets its threshold: Newton's method within a bracket. */
static inline real hazard_time(batch *b, lane_bits lanes) {
  const real *c = b->dense + MODEL->hazard, lack = b->threshold - now(b)[MODEL->hazard];
  const mask lacking = lt(splat(0), lack);
  real low = splat(0), high = splat(1),
       f = pick(lacking, lack / (next(b)[MODEL->hazard] - now(b)[MODEL->hazard]), splat(0));
  lanes &= mask_bits(lacking);
  for (int iteration = 0; iteration < HAZARD_ITERATIONS && lanes; iteration++) {
    real value = splat(0), slope = splat(0);
    for (int k = DENSE_DEGREE - 1; k >= 0; k--) {
      value = value * f + c[k * MODEL->states];
      slope = slope * f + (k + 1) * c[k * MODEL->states];
    }
    const real excess = f * value - lack, newton = f - excess / slope;
    lanes &= ~mask_bits(le(r_abs(excess), HAZARD_TOLERANCE * lack));
    high = pick(lt(splat(0), excess), f, high);
    low = pick(lt(splat(0), excess), low, f);
    put(&f, lanes, pick(mask_and(lt(low, newton), lt(newton, high)), newton, 0.5 * (low + high)));
  }
  return smaller(b->t + f * b->dense_length, b->segment.end);
}

/* A guard that leaves its level with no slope is noticed only at the edge of its band, but it left at the start. Gives
 * whether that is so of the lane's hit at the time t. */
static HYB_COLD int left_at_start(batch *b, real t, int lane) {
  crossing *hit = &b->hit[DYNAMICS];
  const guard_at at = {now(b), hit->guard[lane], lane};
  const double found = lane_get(sample_room(b, ROOT_SAMPLE).value[at.guard], lane),
               side = found > sign_at(b, at) ? 1 : -1;
  sample early = sample_room(b, TRIAL_SAMPLE);
  if (isnan(found)) return 0;
  take_sample(b, &b->segment, &early, b->t + (t - b->t) / 8, 1u << lane);
  if (side * (lane_get(early.value[at.guard], lane) - value_at(b, at)) > 0 &&
      side * lane_get(early.slope[at.guard], lane) > 0)
    hit->exit_side[lane] = (int)side;
  return hit->exit_side[lane] != 0;
}

static inline void cut_at_first_root(batch *b, lane_bits lanes) {
  crossing *hit = &b->hit[DYNAMICS];
  if (!(lanes = may_have_root(b, lanes))) return;
  real t = find_first_root(b, &b->segment, DYNAMICS, b->segment.end, lanes, hit);
  const lane_bits early = lanes & mask_bits(lt(t, b->segment.end));
  b->hazard_fires &= ~early;
  if (HYB_RARELY(early & ~hit->lanes)) end_segment_at(b, t, early & ~hit->lanes);
  if (!(lanes &= hit->lanes)) return;
  FOR_LANES(lane, lanes) {
    const guard_state *state = &b->guards[hit->guard[lane]];
    if (HYB_RARELY(has_lane(state->resting & b->after_instant, lane)) && left_at_start(b, t, lane))
      put(&t, 1u << lane, b->t);
    /* A guard that falls straight back may only follow the dense output's error, which a shorter step lessens. */
    if (has_lane(b->stiff, lane) &&
        lane_get(t, lane) - state->last_hit[lane] < QUICK_RETURN * lane_get(b->dense_length, lane))
      put(&b->proposed_step, 1u << lane, smaller(b->proposed_step, SHRINKING_AT_RETURN * b->dense_length));
  }
  if (MOVING_PARAMETERS && b->took_stiff_step && !has_flag(b, hit->guard[0], GUARD_KINK))
    b->blurred = drift_is_swamped(b, t, lanes);
  end_segment_at(b, t, lanes);
}

/* Fails the paths at the first time at which a value is at fault, given that one is at the end of the segment. A value
 * that is undefined only for the rounding beyond a guard is left to the jump there. */
static HYB_COLD void find_fault(batch *b, lane_bits lanes) {
  const span *s = &b->segment;
  real good = s->start, bad = s->end;
  for (int iteration = 0; iteration < FAULT_BISECTIONS; iteration++) {
    const real t = 0.5 * (good + bad);
    states_at(b, s, t, b->probe, NULL);
    evaluate(b, t, b->probe, lanes);
    const lane_bits faulty = unhealthy(b, t, b->probe, lanes);
    put(&bad, faulty, t);
    put(&good, ~faulty & ALL_LANES, t);
  }
  lanes &=
      ~(b->hit[DYNAMICS].lanes & mask_bits(le(s->end - bad, FAULT_AT_GUARD * (bad - s->start) + SAME_CROSSING * bad)));
  states_at(b, s, bad, b->probe, NULL);
  diagnose(b, bad, b->probe, lanes);
}

/* Makes one attempt in every running lane. Gives those that got a segment. */
static inline lane_bits plan_adaptive_segment(batch *b) {
  span *s = &b->segment;
  lane_bits lanes = b->running, reached = 0;
  const lane_bits unknown = MODEL->constant_drift ? lanes : lanes & ~b->drift_known;
  if (unknown) {
    /* With loops, the drift that is known came from other guesses, and must keep its last bits. */
    real *drift = MODEL->constant_drift ? b->drift : b->velocity;
    const lane_bits faulty = checked_drift(b, b->t, now(b), drift, unknown);
    if (HYB_RARELY(faulty)) {
      diagnose(b, b->t, now(b), faulty);
      lanes &= b->running;
    }
    if (!MODEL->constant_drift) {
      put_all(b->drift, unknown, drift, MODEL->states);
      b->drift_known |= unknown;
    }
  }
  s->start = b->t;
  s->from = now(b);
  s->to = next(b);
  b->blurred = 0;
  if (SIZE(constant_drift)) take_leap(b, lanes);
  else lanes = take_adaptive_step(b, lanes, &reached);
  watch(b, s->end, next(b));
  if (MODEL->hazard >= 0 && !MODEL->constant_drift &&
      (b->hazard_fires = lanes & mask_bits(le(b->threshold, next(b)[MODEL->hazard]))))
    end_segment_at(b, hazard_time(b, b->hazard_fires), b->hazard_fires);
  if (SIZE(guards) && lanes) cut_at_first_root(b, lanes);
  if (MODEL->hazard >= 0 && b->hazard_fires) b->chosen_rate = choose_rate(b, s, 1);
  const lane_bits overflowed = MODEL->constant_drift && MODEL->states > (MODEL->hazard >= 0)
                                   ? lanes & any_not_finite(next(b), MODEL->states)
                                   : 0;
  if (HYB_RARELY(overflowed)) diagnose(b, s->end, next(b), overflowed);
  const lane_bits faulty = unhealthy(b, s->end, next(b), lanes & b->running);
  if (HYB_RARELY(faulty)) find_fault(b, faulty);
  return (lanes | reached) & b->running;
}

/* The adaptive step's share of a commit, once the lanes stand at the segment's end. */
HYB_INLINE void keep_adaptive_step(batch *b, lane_bits lanes) {
  if (MODEL->guards) put(&b->last_length, lanes & mask_bits(lt(splat(0), b->dense_length)), b->dense_length);
  if (!MODEL->constant_drift) {
    put_all(b->drift, lanes, b->end_drift, MODEL->states);
    set_lanes(&b->drift_known, lanes, b->drift_at_end);
    b->jacobian_known &= ~lanes;
  }
  /* At a guard, a projection could put the path back before it. */
  if (!SIZE(residuals) || !(lanes &= ~b->hit[DYNAMICS].lanes)) return;
  b->drift_known &= ~project(b, b->t, now(b), 0, lanes);
  evaluate(b, b->t, now(b), lanes);
}

#endif
