/* Keeps each guard's latched sign, and the bounds within which it holds, in step with the guard's value.
 *
 * A guard that reaches a level is touched: its sign is the level itself, so that `<=` holds and `<` does not. After the
 * jumps that this sets off, it departs to the side that its slope then points to, or rests on the level.
 *
 * Each pass first finds, in all lanes at once, the few guards that need attention, and then sees to those one by
 * one. */
#ifndef HYB_GUARDS_H
#define HYB_GUARDS_H

#include "../evaluation.h"

/* Within this share of a step's noise, a guard has landed on its level. */
#define LANDED_SHARE 1e-6
/* The least move off zero. Unlike the least double it survives a change of units. */
#define JUST_OFF_ZERO 1e-300
#define SPARE_BRANCH_ROUNDS 20

/* One guard of one path, at the time and frame of an instant. */
typedef struct {
  real *frame;
  int guard, lane;
} guard_at;

HYB_INLINE double value_at(const batch *b, guard_at at) { return lane_get(value_in(b, at.frame, at.guard), at.lane); }
HYB_INLINE double sign_at(batch *b, guard_at at) { return lane_get(*sign_of(b, at.guard), at.lane); }
HYB_INLINE double band_at(const batch *b, guard_at at) { return lane_get(b->guards[at.guard].band, at.lane); }
HYB_INLINE int is_level(double sign) { return sign == floor(sign); }
HYB_INLINE double nearest_level(const batch *b, int guard, double g) {
  return has_flag(b, guard, GUARD_STAIR) ? round(g) : 0;
}

/* The diffusion coefficient of a watched function that noise drives. */
HYB_INLINE real diffusion_in(const batch *b, const real *frame, int watched) {
  return (has_flag(b, watched, WATCHED_STEADY) ? b->m : frame)[MODEL->function[watched].diffusion];
}

HYB_INLINE double noise_in_step(const batch *b, guard_at at) {
  return fabs(lane_get(diffusion_in(b, at.frame, at.guard), at.lane)) * b->root_step;
}

/* The lanes in which noise drives a guard of the family at this moment. */
HYB_INLINE lane_bits driven_lanes(const batch *b, int family, const real *frame, int guard) {
  if (!MODEL->noises || guard >= guards_of(b, family).smooth) return 0;
  const mask active = ne(value_in(b, frame, guard), splat(INACTIVE));
  return mask_bits(mask_and(active, lt(splat(0), r_abs(diffusion_in(b, frame, guard)))));
}

/* The bounds, with no slack, of a sign that is not a level. */
HYB_INLINE void bounds_of_sign(const batch *b, int guard, real sign, real *low, real *high) {
  const int stair = has_flag(b, guard, GUARD_STAIR);
  *low = stair ? sign - 0.5 : pick(lt(sign, splat(0)), splat(-INFINITY), sign - 0.5);
  *high = stair ? sign + 0.5 : pick(lt(splat(0), sign), splat(INFINITY), sign + 0.5);
}

/* A sign that is NaN holds for NaN alone, and an infinite bound holds infinity. */
HYB_INLINE mask outside(real g, real low, real high) {
  const real finite = smaller(splat(DBL_MAX / 2), larger(splat(-DBL_MAX / 2), g));
  return mask_and(mask_not(mask_and(lt(low, finite), lt(finite, high))), mask_or(eq(low, low), eq(g, g)));
}

HYB_INLINE lane_bits outside_bounds(const batch *b, const real *frame, int guard) {
  return mask_bits(outside(value_in(b, frame, guard), b->low[guard], b->high[guard]));
}

/* Latches a sign, with bounds that hold the present value. Gives whether equations or other guards see a change. */
static HYB_NOINLINE int latch(batch *b, guard_at at, double sign) {
  guard_state *state = &b->guards[at.guard];
  const lane_bits own = 1u << at.lane;
  const int stair = has_flag(b, at.guard, GUARD_STAIR), resting = stair ? is_level(sign) : sign == 0;
  const double g = value_at(b, at), old = sign_at(b, at), band = band_at(b, at);
  double low = stair || !(sign < 0) ? sign - 0.5 : -INFINITY, high = stair || !(sign > 0) ? sign + 0.5 : INFINITY;
  const int loose = g != INACTIVE && !resting && state->touched & own;
  if (stair && g == INACTIVE) {
    low = 0.5 * INACTIVE;
    high = INFINITY;
  }
  if (resting) {
    low = min_of(sign, g) - band;
    high = max_of(sign, g) + band;
  }
  if (loose && sign > state->level[at.lane]) low = min_of(low, g) - band;
  if (loose && sign < state->level[at.lane]) high = max_of(high, g) + band;
  /* At a large level the band can be lost in rounding. */
  if (HYB_RARELY(low >= g) && isfinite(g)) low = nextafter(g, -INFINITY);
  if (HYB_RARELY(high <= g) && isfinite(g)) high = nextafter(g, INFINITY);
  put(sign_of(b, at.guard), own, splat(sign));
  put(&b->low[at.guard], own, splat(low));
  put(&b->high[at.guard], own, splat(high));
  set_lanes(&state->loose, own, loose ? own : 0);
  set_lanes(&state->resting, own, resting ? own : 0);
  if (old == sign || (isnan(old) && isnan(sign))) return 0;
  if (MODEL->local) b->conditions_stale = 1;
  return MODEL->trees || has_flag(b, at.guard, GUARD_FEEDS);
}

/* Latches the sign that the value itself has. */
static inline int latch_live_sign(batch *b, guard_at at) {
  guard_state *state = &b->guards[at.guard];
  const double sign = lane_get(live_sign(b, at.guard, splat(value_at(b, at))), 0);
  set_lanes(&state->touched, 1u << at.lane, is_level(sign) ? ALL_LANES : 0);
  state->level[at.lane] = sign;
  state->arrival[at.lane] = 0;
  return latch(b, at, sign);
}

static inline int touch(batch *b, guard_at at, double level, double slope) {
  guard_state *state = &b->guards[at.guard];
  set_lanes(&state->falling, 1u << at.lane, sign_at(b, at) > level ? ALL_LANES : 0);
  state->touched |= 1u << at.lane;
  state->level[at.lane] = level;
  state->arrival[at.lane] = slope;
  return latch(b, at, level);
}

HYB_INLINE void widen_band(batch *b, guard_at at, double band) {
  if (band > band_at(b, at)) put_lane(&b->guards[at.guard].band, at.lane, band);
}

/* Where a guard is one state less a constant, that state is put exactly on the level, or the least way to one side of
 * it, so that plain comparisons in actions and results agree with the sign. An observer's guard moves no state. */
static inline void snap_state(batch *b, guard_at at, int side) {
  const watched_function *described = &MODEL->function[at.guard];
  if (described->state < 0) return;
  const double g = value_at(b, at), before = lane_get(at.frame[described->state], at.lane);
  const double heading = side * described->orientation;
  if ((side == 0) == (g == 0)) return;
  const double x = side == 0     ? before - described->orientation * g
                   : before == 0 ? heading * JUST_OFF_ZERO
                                 : nextafter(before, heading * INFINITY);
  put_lane(&at.frame[described->state], at.lane, x);
  /* For a large state, even the least move can be wider than the band. */
  if (side) widen_band(b, at, 2 * fabs(x - before));
}

/* Takes the slack out of the bounds of the guards that have got clear of their levels by the end of a span. */
static inline void tighten_bounds(batch *b, int family, real end, const real *frame, lane_bits lanes) {
  const watched_range range = guards_of(b, family);
  for (int g = range.first; g < range.end; g++) {
    guard_state *state = &b->guards[g];
    if (!(state->loose & lanes)) continue;
    real low, high;
    bounds_of_sign(b, g, *sign_of(b, g), &low, &high);
    const real value = value_in(b, frame, g);
    const lane_bits inside = mask_bits(mask_and(lt(low, value), lt(value, high))) & ~b->hit[family].lanes;
    const lane_bits clear = lanes & state->loose & (inside | (state->away & mask_bits(le(state->away_from, end))));
    put(&b->low[g], clear, low);
    put(&b->high[g], clear, high);
    state->loose &= ~clear;
    state->away &= ~lanes;
  }
}

/* ---- After a jump ---- */

static inline int reclassify(batch *b, guard_at at, double previous) {
  guard_state *state = &b->guards[at.guard];
  const double g = value_at(b, at), level = nearest_level(b, at.guard, g), sign = sign_at(b, at), band = band_at(b, at);
  if (has_lane(b->starting, at.lane) || g == INACTIVE || !(fabs(g - level) <= band)) {
    state->paused &= ~(1u << at.lane);
    return latch_live_sign(b, at);
  }
  if (has_lane(state->touched, at.lane) && state->level[at.lane] == level) return latch(b, at, sign);
  const int only_near = fabs(previous - level) <= band && sign == lane_get(live_sign(b, at.guard, splat(g)), 0);
  return only_near ? 0 : touch(b, at, level, 0);
}

/* Latches the signs of the guards that have moved. Gives the lanes in which the frame is out of date for it, and in
 * `culprit` one guard that made it so. */
HYB_INLINE lane_bits reclassify_moved(batch *b, int family, real *frame, lane_bits lanes, int *culprit) {
  const watched_range range = guards_of(b, family);
  lane_bits changed = 0;
  for (int g = range.first; g < range.end; g++) {
    guard_state *state = &b->guards[g];
    const real value = value_in(b, frame, g), previous = state->previous;
    const lane_bits clear =
        mask_bits(mask_and(lt(b->low[g] + state->band, value), lt(value, b->high[g] - state->band)));
    const lane_bits special = state->touched | state->loose | state->paused | state->resting;
    put(&state->previous, lanes, value);
    FOR_LANES(lane, lanes & ((differs(value, previous) & (~clear | special)) | b->starting))
      if (reclassify(b, (guard_at){frame, g, lane}, lane_get(previous, lane))) {
        changed |= 1u << lane;
        *culprit = g;
      }
  }
  return changed;
}

/* Brings a family's signs up to date with a complete frame, and the frame with them. */
static HYB_NOINLINE void latch_signs(batch *b, int family, real t, real *frame, lane_bits lanes) {
  int culprit = 0;
  for (int round = 0; (lanes = reclassify_moved(b, family, frame, lanes, &culprit)); round++) {
    if (round > SPARE_BRANCH_ROUNDS + 2 * MODEL->guards) {
      fail(b, lanes, DIAGNOSTIC_NO_CONSISTENT_BRANCH, t);
      blame(b, MODEL->function[culprit].diagnostic);
      return;
    }
    refresh(b);
    solve_loops(b, t, frame, family == DYNAMICS ? lanes : 0);
    watch(b, t, frame);
  }
}

/* Brings the present frame and the signs of the dynamics up to date with the states and the derived values. */
HYB_INLINE void reassess_frame(batch *b, lane_bits lanes) {
  const loop_system *loops = &MODEL->loops;
  if (!MODEL->noises && !MODEL->constant_drift) {
    b->drift_known &= ~lanes;
    b->jacobian_known &= ~lanes;
  }
  for (lane_bits open = lanes, guessed = 0;; guessed = 1) {
    solve_loops(b, b->t, now(b), open);
    watch(b, b->t, now(b));
    if (SIZE(guards) > SIZE(observer_guards)) latch_signs(b, DYNAMICS, b->t, now(b), open);
    /* The last roots may lead nowhere after a jump, where the user's guesses still do. */
    if (!loops->count || guessed || !(open &= b->running & any_not_finite(now(b) + loops->roots, loops->count))) break;
    run_block(b, BLOCK_GUESSES, b->t, now(b), open);
  }
  keep_guesses(b, now(b), lanes);
}

/* The same after any change of the memory. */
static HYB_NOINLINE void reassess(batch *b, lane_bits lanes) {
  refresh(b);
  reassess_frame(b, lanes & b->running);
}

/* ---- For arrival.h and departure.h ---- */

/* Writes the watched functions' slopes along the drift to `b->slopes`. Inside a planned segment the path is its chord,
 * even where the drift points the other way. */
static HYB_NOINLINE void find_slopes(batch *b, real t, const real *frame, lane_bits lanes) {
  const span *chord = HAS_OBSERVER_GUARDS ? b->observed_span : NULL;
  if (chord)
    EACH(i, 0, MODEL->states) b->velocity[i] = (chord->to[i] - frame[i]) / (chord->end - t);
  else checked_drift(b, t, frame, b->velocity, lanes);
  b->velocity[MODEL->states] = splat(1);
  MODEL->slopes(t, frame, b->m, b->velocity, b->slopes, b->work);
}

/* The lanes in which a guard of the family needs more than the tests of a quiet step. */
HYB_INLINE lane_bits unsettled_guards(const batch *b, int family) {
  const watched_range range = guards_of(b, family);
  lane_bits lanes = 0;
  for (int g = range.first; g < range.end; g++)
    lanes |= b->guards[g].loose | b->guards[g].paused | (g < range.smooth ? b->guards[g].resting : 0);
  return lanes;
}

#endif
