/* Puts the guards that a segment has brought to their levels on them, at the start of an instant. */
#ifndef HYB_ARRIVAL_H
#define HYB_ARRIVAL_H

#include "guards.h"

/* How far rounding can carry a guard past its level: a share of the largest value in the model, and a multiple of
 * atol. */
#define OVERSHOOT_SHARE 1e-11
#define OVERSHOOT_ATOLS 1e3

/* The most by which rounding could carry a guard past its level. Anything more is a leap in the guard itself. */
static HYB_COLD double largest_overshoot(const batch *b, guard_at at) {
  double largest = 0;
  for (int k = 0; k < MODEL->memory + MODEL->dynamic_states; k++) {
    const double size = fabs(lane_get(k < MODEL->memory ? b->m[k] : at.frame[k - MODEL->memory], at.lane));
    if (size < INACTIVE) largest = max_of(largest, size);
  }
  return OVERSHOOT_SHARE * largest + OVERSHOOT_ATOLS * b->settings->atol;
}

/* `is_hit` says whether root finding ended the span for this guard. */
static HYB_NOINLINE void arrive_smoothly(batch *b, guard_at at, double t, double slope, int is_hit, int exit_side) {
  guard_state *state = &b->guards[at.guard];
  const double g = value_at(b, at), sign = sign_at(b, at), band = band_at(b, at);
  const int beyond = has_lane(outside_bounds(b, at.frame, at.guard), at.lane),
            has_left = beyond || (is_hit && !is_level(sign));
  if (is_hit && exit_side) {
    state->touched |= 1u << at.lane;
    state->level[at.lane] = sign;
    state->arrival[at.lane] = 0;
    latch(b, at, sign + 0.5 * exit_side);
  } else if (isnan(g) || isnan(sign)) {
    if (has_left) latch_live_sign(b, at);
  } else if (is_level(sign)) {
    /* Leaving by a leap of rounding shows that the band was too narrow. */
    const double leap = fabs(g - sign) - band;
    const int by_rounding = has_left && is_hit && leap > 0.5 * band && leap < largest_overshoot(b, at);
    if (by_rounding) widen_band(b, at, band + 8 * leap);
    if (has_left && !by_rounding) latch_live_sign(b, at);
    else touch(b, at, sign, 0);
  } else {
    /* A slope that leads the other way is that of a pole, and explains no miss. */
    const double level = nearest_level(b, at.guard, g), miss = fabs(g - level);
    const int heads_on = slope * (level - sign) > 0;
    const double reach = heads_on ? fabs(slope) * SAME_CROSSING * t : 0;
    if (!has_left && !(heads_on && miss <= reach)) return;
    if (!has_lane(state->loose, at.lane) && 2 * miss > band) {
      if (miss > reach && beyond && miss > largest_overshoot(b, at)) {
        latch_live_sign(b, at);
        return;
      }
      widen_band(b, at, band + 2 * miss);
    }
    touch(b, at, level, slope);
    snap_state(b, at, 0);
  }
}

static inline void arrive_by_noise(batch *b, int family, guard_at at) {
  guard_state *state = &b->guards[at.guard];
  const double g = value_at(b, at);
  if (has_lane(state->paused, at.lane) || !(fabs(g) <= LANDED_SHARE * noise_in_step(b, at) + band_at(b, at))) {
    if (IS_OBSERVERS(family)) state->paused &= ~(1u << at.lane);
    latch_live_sign(b, at);
    return;
  }
  widen_band(b, at, 2 * fabs(g));
  touch(b, at, 0, 0);
  snap_state(b, at, 0);
}

/* Opens an instant: latches the family's guards that are on their levels, or beyond. Gives the lanes that had any. */
static inline lane_bits arrive(batch *b, int family, real t, real *frame, lane_bits lanes) {
  const watched_range range = guards_of(b, family);
  const crossing *hit = &b->hit[family];
  int slopes_known = range.smooth < range.end;
  lane_bits arrived = 0;
  if (slopes_known) find_slopes(b, t, frame, lanes);
  FOR_LANES(lane, lanes & hit->lanes) b->guards[hit->guard[lane]].hit |= 1u << lane;
  for (int g = range.first; g < range.end; g++) {
    guard_state *state = &b->guards[g];
    const real value = value_in(b, frame, g),
               reach = g < range.smooth ? splat(0) : r_abs(b->slopes[g]) * (SAME_CROSSING * t);
    const lane_bits clear = mask_bits(mask_and(lt(b->low[g] + reach, value), lt(value, b->high[g] - reach)));
    const lane_bits active = mask_bits(ne(value, splat(INACTIVE))), is_hit = state->hit;
    const lane_bits due = lanes & active & (~clear | state->paused | is_hit),
                    driven = driven_lanes(b, family, frame, g);
    const lane_bits smooth = (due | (lanes & active & state->resting)) & ~driven;
    state->touched &= ~lanes;
    state->hit = 0;
    put(&state->previous, lanes, value);
    arrived |= due | smooth;
    FOR_LANES(lane, due & driven) arrive_by_noise(b, family, (guard_at){frame, g, lane});
    if (smooth && !slopes_known++) find_slopes(b, t, frame, lanes);
    FOR_LANES(lane, smooth)
      arrive_smoothly(b, (guard_at){frame, g, lane}, lane_get(t, lane), lane_get(b->slopes[g], lane),
                      has_lane(is_hit, lane), hit->exit_side[lane]);
  }
  return arrived;
}

/* Puts the guards that time alone has brought to their levels at this instant back on those levels, so that `t <= 2`
 * holds at t = 2. If it gives 1, call restore_arrival_signs after looking. */
static inline int put_on_time_levels(batch *b, lane_bits lanes) {
  int moved = 0;
  for (int g = 0; g < MODEL->family[DYNAMICS].end; g++) {
    if (!MODEL->time_guards || !has_flag(b, g, GUARD_OF_TIME)) continue;
    FOR_LANES(lane, lanes & b->after_instant & b->guards[g].touched) {
      if (!moved) copy(b->arrival_signs, sign_of(b, 0), MODEL->guards);
      put_lane(sign_of(b, g), lane, b->guards[g].level[lane]);
      moved = 1;
    }
  }
  if (moved) refresh(b);
  return moved;
}

static inline void restore_arrival_signs(batch *b) {
  copy(sign_of(b, 0), b->arrival_signs, MODEL->guards);
  refresh(b);
}

#endif
