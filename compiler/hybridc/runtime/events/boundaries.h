/* Reflecting boundaries: events that hold a noisy value at a level, as `when x < 0 { x := 0 }` does.
 *
 * In continuous time such an event fires without end and reflects the path. Here it fires once a step. While it waits,
 * the states that it would move are raised by the depth to which the bridge passes the level, which is the local time
 * of Skorokhod's problem (Lépingle 1995). At the step's end the action runs once, on a state as far beyond the level as
 * that local time adds up to. */
#ifndef HYB_BOUNDARIES_H
#define HYB_BOUNDARIES_H

#include "../steppers/stepper.h"
#include "bridge.h"

#define BOUNDARY_ITERATIONS 6
/* Of the distance to be made good: how far a move aims beyond its target, and how far short of it one may end. */
#define BOUNDARY_MARGIN 1e-9
#define BOUNDARY_SHORTFALL 1e-3
/* A boundary holds a function back if it takes back this share of what the noise does to it. */
#define HELD_SHARE 0.99

HYB_INLINE boundary *boundary_at(batch *b, int guard, int lane) { return &b->boundaries[guard * HYB_LANES + lane]; }
HYB_INLINE int is_holding(batch *b, int guard, int lane) {
  return boundary_at(b, guard, lane)->holds && has_lane(b->guards[guard].paused, lane);
}
HYB_INLINE double height(batch *b, guard_at at) { return boundary_at(b, at.guard, at.lane)->side * value_at(b, at); }

static inline void move_along(const boundary *edge, double amount, real *x, int lane) {
  for (int k = 0; k < edge->count; k++)
    put_lane(&x[edge->states[k]], lane, lane_get(x[edge->states[k]], lane) + amount * edge->direction[k]);
}

/* The slope of a watched function along the boundary's direction. */
static HYB_COLD double slope_along(batch *b, const boundary *edge, int k, real t, const real *frame, int lane) {
  fill(b->velocity, 0, MODEL->states + 1);
  move_along(edge, 1, b->velocity, lane);
  MODEL->slopes(t, frame, b->m, b->velocity, b->out, b->work);
  return lane_get(b->out[k], lane);
}

/* Whether the guard is a boundary in force that takes back all that noise does to watched function k towards
 * `heading`. */
static inline int holds_back(batch *b, guard_at at, real t, int k, double heading) {
  const boundary *edge = boundary_at(b, at.guard, at.lane);
  if (at.guard == k || !is_holding(b, at.guard, at.lane) || group_of(b, at.guard) != group_of(b, k)) return 0;
  const double ratio =
      lane_get(diffusion_in(b, at.frame, k) / diffusion_in(b, at.frame, at.guard), at.lane) / edge->side;
  return heading * ratio < 0 && slope_along(b, edge, k, t, at.frame, at.lane) / ratio > HELD_SHARE;
}

/* The excursion u of watched function k, cut off where it would pass a boundary. */
static inline double within_boundaries(batch *b, const span *s, int k, double heading, int lane, double u) {
  for (int g = 0; g < MODEL->boundaries; g++) {
    if (!holds_back(b, (guard_at){s->from, g, lane}, s->start, k, heading)) continue;
    const double clear = max_of(lane_get(clearance_of(b, s, g), lane), 0), variance = variance_in_lane(b, s, g, lane);
    u = max_of(u, variance > 0 ? min_of((1 + LANDED_SHARE) * exp(-2 * clear / variance), 1) : 1);
  }
  return u;
}

/* Whether a touched guard cannot leave its level to that side. */
static inline int meets_boundary(batch *b, guard_at at, real t, int side) {
  for (int g = 0; g < MODEL->boundaries; g++) {
    const guard_at edge = {at.frame, g, at.lane};
    if (holds_back(b, edge, t, at.guard, side) && height(b, edge) <= LANDED_SHARE * noise_in_step(b, edge)) return 1;
  }
  return 0;
}

/* Moves a complete frame to a height, or just above it, and gives the move. It stops where a curved boundary has turned
 * so far that moving no longer helps. */
static HYB_COLD double move_to_height(batch *b, guard_at at, real t, double target) {
  const boundary *edge = boundary_at(b, at.guard, at.lane);
  const double margin = BOUNDARY_MARGIN * fabs(target - height(b, at));
  double total = 0, lack = target + margin - height(b, at);
  for (int round = 0; round < BOUNDARY_ITERATIONS && fabs(lack) > margin; round++) {
    move_along(edge, lack, at.frame, at.lane);
    evaluate(b, t, at.frame, 1u << at.lane);
    const double left = target + margin - height(b, at);
    if (!(fabs(left) < fabs(lack))) {
      move_along(edge, -lack, at.frame, at.lane);
      evaluate(b, t, at.frame, 1u << at.lane);
      break;
    }
    total += lack;
    lack = left;
  }
  return total;
}

/* Adds the local time of the boundaries that are `reflecting` to a complete frame at the time t of the span, which the
 * noise alone has brought there. Gives whether there was any. */
static HYB_NOINLINE int reflect(batch *b, const span *s, real t, real *frame, int lane) {
  int moved = 0;
  for (int g = 0; g < MODEL->boundaries; g++) {
    boundary *edge = boundary_at(b, g, lane);
    if (!edge->reflecting) continue;
    const double first = max_of(height(b, (guard_at){s->from, g, lane}), 0),
                 last = height(b, (guard_at){frame, g, lane});
    const double diffusion = lane_get(diffusion_in(b, s->from, g), lane);
    const double variance = diffusion * diffusion * max_of(lane_get(t - s->start, lane), 0);
    const double deepest =
        0.5 * (first + last - sqrt((last - first) * (last - first) - 2 * variance * log(edge->excursion)));
    edge->latest = deepest < 0 ? -deepest : 0;
    if (deepest < 0) {
      move_along(edge, edge->latest, frame, lane);
      moved = 1;
    }
  }
  if (moved) evaluate(b, t, frame, 1u << lane);
  for (int g = 0; g < MODEL->boundaries && moved; g++) {
    const guard_at at = {frame, g, lane};
    if (boundary_at(b, g, lane)->reflecting && height(b, at) < 0)
      boundary_at(b, g, lane)->latest += move_to_height(b, at, t, 0);
  }
  return moved;
}

/* Makes the local time of the latest reflection that of the planned segment. */
static inline void keep_local_time(batch *b, int lane) {
  for (int g = 0; g < MODEL->boundaries; g++) {
    boundary *edge = boundary_at(b, g, lane);
    edge->planned = edge->reflecting ? edge->latest : 0;
  }
}

/* Reflects the end of the planned segment, and gives whether a boundary is in force. A method that looks ahead gets the
 * drift there, also where an earlier boundary is about to be touched again, so that nothing is integrated from
 * beyond. */
static inline int reflect_segment(batch *b, int lane) {
  const span *s = &b->segment;
  const int looks_ahead = is_explicit(b) && end_weight(b) > 0;
  int reflecting = 0, holding = 0;
  for (int g = 0; g < MODEL->boundaries; g++) {
    boundary *edge = boundary_at(b, g, lane);
    const int returns = looks_ahead && edge->count && !has_lane(b->guards[g].paused, lane) &&
                        height(b, (guard_at){s->from, g, lane}) > 0 && has_bridge(b, s, g, lane) &&
                        has_crossed(b, s, g, lane);
    edge->reflecting = returns || is_holding(b, g, lane);
    if (edge->reflecting) {
      edge->excursion = excursion_in_lane(b, s, g, splat(-edge->side), lane);
      reflecting = 1;
    }
  }
  if (reflecting && looks_ahead) {
    copy(b->probe, s->to, MODEL->frame);
    if (reflect(b, s, s->end, b->probe, lane)) {
      checked_drift(b, s->end, b->probe, b->diffusion, 1u << lane);
      for (int i = 0; i < MODEL->states; i++) {
        const lane_bits own = 1u << lane & ~not_finite(b->diffusion[i]);
        put(&s->to[i], own, s->to[i] + end_weight(b) * s->length * (b->diffusion[i] - b->end_drift[i]));
        put(&b->end_drift[i], own, b->diffusion[i]);
      }
      evaluate(b, s->end, s->to, 1u << lane);
    }
  }
  for (int g = 0; g < MODEL->boundaries; g++)
    holding |= boundary_at(b, g, lane)->reflecting = (char)is_holding(b, g, lane);
  if (holding) reflect(b, s, s->end, s->to, lane);
  keep_local_time(b, lane);
  return holding;
}

/* Puts the present frame, with the boundary's states changed if `states` is not NULL, in `b->probe`. */
static inline double height_with(batch *b, int guard, int lane, const double *states) {
  const boundary *edge = boundary_at(b, guard, lane);
  copy(b->probe, now(b), MODEL->point);
  for (int k = 0; k < edge->count && states; k++) b->probe[edge->states[k]] = splat(states[k]);
  evaluate(b, b->t, b->probe, 1u << lane);
  return height(b, (guard_at){b->probe, guard, lane});
}

/* Gives whether the present states, which are beyond the boundary, could be moved back onto it. */
static HYB_COLD int lift_onto_boundary(batch *b, int guard, int lane) {
  const guard_at at = {b->probe, guard, lane};
  const double depth = -height_with(b, guard, lane, NULL), amount = move_to_height(b, at, b->t, 0);
  if (!(height(b, at) > -BOUNDARY_SHORTFALL * depth)) return 0;
  put_all(now(b), 1u << lane, b->probe, MODEL->dynamic_states);
  boundary_at(b, guard, lane)->local_time += amount;
  return 1;
}

/* Catches what a jump has thrown beyond a boundary whose event must wait. Gives the lanes in which a state moved. */
static inline lane_bits catch_at_boundaries(batch *b, lane_bits lanes) {
  lane_bits moved = 0;
  for (int g = 0; g < MODEL->boundaries; g++)
    FOR_LANES(lane, lanes & ~b->guards[g].touched & driven_lanes(b, DYNAMICS, now(b), g)) {
      const boundary *edge = boundary_at(b, g, lane);
      if (!edge->count || !(height(b, (guard_at){now(b), g, lane}) < 0)) continue;
      const int condition = MODEL->event[edge->event].condition;
      const lane_bits waiting =
          condition_holds(b, condition) & b->events[condition].spent & ~b->events[condition].latched;
      if (has_lane(waiting, lane) && lift_onto_boundary(b, g, lane)) moved |= 1u << lane;
    }
  return moved;
}

/* Runs the boundary's action for all its local time, from where it was touched. Nothing else sees the states there. */
static HYB_NOINLINE void run_boundary_action(batch *b, int guard, int lane) {
  boundary *edge = boundary_at(b, guard, lane);
  const guard_at at = {now(b), guard, lane};
  const int action = MODEL->event[edge->event].action,
            is_inside = !(height(b, at) < 0) || lift_onto_boundary(b, guard, lane);
  const double depth = edge->local_time / edge->gain;
  double kept[MOST_REFLECTED];
  edge->local_time = 0;
  for (int k = 0; k < edge->count; k++) kept[k] = lane_get(now(b)[edge->states[k]], lane);
  if (is_inside) {
    height_with(b, guard, lane, edge->contact);
    move_to_height(b, (guard_at){b->probe, guard, lane}, b->t, -depth);
    put_all(now(b), 1u << lane, b->probe, MODEL->point);
  }
  run_block(b, action, b->t, now(b), 1u << lane);
  if (!is_inside) return;
  refresh(b);
  /* An action that has come to do something else since it was examined keeps its effect. */
  const double excess = height_with(b, guard, lane, NULL) - (edge->gain - 1) * depth;
  if (!(excess < depth + noise_in_step(b, at))) return;
  for (int k = 0; k < edge->count; k++) put_lane(&now(b)[edge->states[k]], lane, kept[k]);
  move_along(edge, max_of(excess, 0), now(b), lane);
}

#endif
