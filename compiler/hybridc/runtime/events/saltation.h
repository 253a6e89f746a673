/* The sensitivity of an instant's time to each parameter, in a model with no randomness (Galán, Feehery and Barton
 * 1999). Such a model has one path, so this is for the general build alone.
 *
 * During the instant the forward sensitivities are total derivatives, which include that of its time. If two causes
 * meet in one instant and move differently, one time cannot serve both, and the path's derivatives are given up. */
#ifndef HYB_SALTATION_H
#define HYB_SALTATION_H

#include "guards.h"
#include "timers.h"

#define SAME_SENSITIVITY 1e-5

#define MOVING_PARAMETERS (IS_SPECIALISED ? 0 : MODEL->event_time_parameters)

/* Offers `factor` times the sensitivities of a guard, or of a timer after the guards. The first offer is taken. */
static inline void offer_event_time(batch *b, int index, double factor, int *known) {
  real *taken = b->m + MODEL->event_time_sensitivities;
  for (int j = 0; j < MOVING_PARAMETERS; j++) {
    const double lead = factor == 0 ? 0 : lane_get(b->out[index * MOVING_PARAMETERS + j], 0);
    const double offered = lead == 0 ? 0 : factor * lead;
    if (!*known) taken[j] = splat(offered);
    if (!(fabs(offered - lane_get(taken[j], 0)) <= SAME_SENSITIVITY * fabs(offered))) b->differentiable = 0;
  }
  *known = 1;
}

static inline int event_time_moves(const batch *b) {
  for (int j = 0; j < MOVING_PARAMETERS; j++)
    if (lane_get(b->m[MODEL->event_time_sensitivities + j], 0) != 0) return 1;
  return 0;
}

HYB_INLINE int arrived_with_slope(const batch *b, int g) {
  return b->guards[g].touched && b->guards[g].arrival[0] != 0;
}

/* Opens an instant, with the signs that the path came by. `on_fixed_time` says that one of its causes cannot move. */
static inline void enter_event_time(batch *b, int on_fixed_time) {
  const crossing *hit = &b->hit[DYNAMICS];
  int known = 0;
  if (!MOVING_PARAMETERS) return;
  MODEL->guard_sensitivities(b->t, now(b), b->m, NULL, b->out, b->work);
  if (on_fixed_time) offer_event_time(b, 0, 0, &known);
  for (int k = 0; k < MODEL->timers; k++)
    if (has_come(due_of(b, k), b->t)) offer_event_time(b, MODEL->guards + k, 1, &known);
  /* A kink's time matters only to a maximum that lies on it. */
  for (int kinks = 0; kinks < 2; kinks++)
    for (int g = 0; g < MODEL->guards && !(kinks && known); g++)
      if (arrived_with_slope(b, g) && !has_flag(b, g, GUARD_KINK) == !kinks)
        offer_event_time(b, g, -1 / b->guards[g].arrival[0], &known);
  /* A guard that leaves its level with no slope gives no time of its own. */
  const int slopeless = hit->lanes && !has_flag(b, hit->guard[0], GUARD_KINK) && !arrived_with_slope(b, hit->guard[0]);
  if ((slopeless && (b->event_moved || !hit->exit_side[0])) || (b->blurred && event_time_moves(b)))
    b->differentiable = 0;
  run_block(b, BLOCK_ARRIVE, b->t, now(b), ALL_LANES);
}

/* For a timer that fires, perhaps in the instant that armed it. */
HYB_INLINE void check_timer_time(batch *b, int k) {
  int known = 1;
  if (!MOVING_PARAMETERS) return;
  MODEL->guard_sensitivities(b->t, now(b), b->m, NULL, b->out, b->work);
  offer_event_time(b, MODEL->guards + k, 1, &known);
}

HYB_INLINE void leave_event_time(batch *b, lane_bits lanes) {
  if (!MOVING_PARAMETERS || !lanes) return;
  run_block(b, BLOCK_LEAVE, b->t, now(b), lanes);
  b->event_moved = event_time_moves(b) ? lanes : 0;
  b->drift_known = b->jacobian_known = 0;
  fill(b->m + MODEL->event_time_sensitivities, 0, MOVING_PARAMETERS);
  refresh(b);
}

#endif
