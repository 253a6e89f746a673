/* Finds whether an event is a reflecting boundary, and its direction, by evaluating its action just beyond the level
 * that the path has touched. */
#ifndef HYB_BOUNDARY_SEARCH_H
#define HYB_BOUNDARY_SEARCH_H

#include "boundaries.h"

/* The depth at which the action is evaluated, as a share of a step's noise. */
#define TRIAL_DEPTH 1e-3
/* A boundary's action makes good the whole depth, or more as a mirror does, and next to nothing on the level itself. */
#define LEAST_GAIN 0.99
#define MOST_GAIN 10
#define LEAST_OFFSET (-0.01)
#define MOST_OFFSET 100

/* Lists the states that the action sets and the guard reads, and for a start heads along the guard's gradient. */
static inline int find_reflected_states(batch *b, guard_at at, boundary *edge) {
  const update_block *block = &MODEL->block[MODEL->event[edge->event].action];
  double square = 0;
  for (int k = block->first_update; k < block->end_update; k++) {
    const boundary unit = {.count = 1, .states = {MODEL->update[k].target - MODEL->memory}, .direction = {1}};
    const double slope = *unit.states < 0 ? 0 : edge->side * slope_along(b, &unit, at.guard, b->t, at.frame, at.lane);
    if (slope == 0) continue;
    if (edge->count == MOST_REFLECTED) return 0;
    edge->states[edge->count] = *unit.states;
    edge->direction[edge->count++] = slope;
    square += slope * slope;
  }
  for (int k = 0; k < edge->count; k++) {
    edge->direction[k] /= square;
    edge->contact[k] = lane_get(at.frame[edge->states[k]], at.lane);
  }
  return square > 0;
}

/* Heights before and after an action, and how it moves each state. */
typedef struct {
  double before, after, moves[MOST_REFLECTED];
} action_effect;

static HYB_NOINLINE action_effect effect_from_depth(batch *b, guard_at at, const boundary *edge, double depth) {
  const int action = MODEL->event[edge->event].action, lane = at.lane;
  const update_block *block = &MODEL->block[action];
  const guard_at moved = {b->probe, at.guard, lane};
  copy(b->probe, at.frame, MODEL->point);
  move_along(edge, -depth - edge->side * value_at(b, at), b->probe, lane);
  evaluate(b, b->t, b->probe, 1u << lane);
  action_effect effect = {.before = edge->side * value_at(b, moved)};
  if (block->first_draw < block->end_draw) {
    const real drawn = *draw_count(b, action);
    make_draws(b, action, b->t, at.frame, 1u << lane);
    *draw_count(b, action) = drawn;
  }
  block->run(b->t, b->probe, b->m, b->u, b->out, b->work, block->at, block->c);
  for (int k = block->first_update, j = 0; j < edge->count; k++) {
    if (MODEL->update[k].target != MODEL->memory + edge->states[j]) continue;
    const real value = b->out[block->arguments + k - block->first_update];
    effect.moves[j] = lane_get(value - b->probe[edge->states[j]], lane);
    b->probe[edge->states[j++]] = value;
  }
  evaluate(b, b->t, b->probe, 1u << lane);
  effect.after = edge->side * value_at(b, moved);
  return effect;
}

static inline int is_boundary(batch *b, guard_at at, boundary *edge) {
  if (!find_reflected_states(b, at, edge)) return 0;
  const double unit = TRIAL_DEPTH * noise_in_step(b, at);
  const action_effect near = effect_from_depth(b, at, edge, unit), far = effect_from_depth(b, at, edge, 2 * unit);
  const double rise = (far.after - far.before) - (near.after - near.before);
  edge->gain = rise / (near.before - far.before);
  for (int k = 0; k < edge->count; k++) edge->direction[k] = (far.moves[k] - near.moves[k]) / rise;
  const double offset = near.after + (edge->gain - 1) * near.before;
  return edge->gain > LEAST_GAIN && edge->gain < MOST_GAIN && offset > LEAST_OFFSET * unit &&
         offset < MOST_OFFSET * unit;
}

/* For a guard on its level. What is found serves till the step ends or a mode changes. */
static HYB_NOINLINE void examine_boundary(batch *b, guard_at at) {
  boundary *known = boundary_at(b, at.guard, at.lane);
  if (known->examined) return;
  known->examined = 1;
  known->holds = 0;
  real *above = b->trial_conditions, *below = above + MODEL->conditions;
  /* Other guards that noise has on their levels are on neither side, so that each part of an `or` shows. */
  copy(b->saved_signs, sign_of(b, 0), MODEL->guards);
  for (int g = 0; g < MODEL->boundaries; g++) put(sign_of(b, g), b->guards[g].touched, splat(NAN));
  for (int side = 0; side < 2; side++) {
    *sign_of(b, at.guard) = splat(side ? -0.5 : 0.5);
    refresh(b);
    MODEL->test(b->t, at.frame, b->m, NULL, side ? below : above, b->work);
  }
  restore_signs(b);
  for (int c = 0; c < MODEL->conditions && !known->holds; c++) {
    const int e = MODEL->condition_events[c];
    const double side = lane_get(below[c] - above[c], at.lane);
    if (!(MODEL->event[e].flags & EVENT_REFLECTS) || side == 0) continue;
    boundary found = {.event = e, .side = side, .local_time = known->local_time, .examined = 1, .holds = 1};
    if (is_boundary(b, at, &found)) *known = found;
  }
}

static inline void doubt_boundaries(batch *b, lane_bits lanes) {
  for (int g = 0; g < MODEL->boundaries; g++)
    FOR_LANES(lane, lanes) boundary_at(b, g, lane)->examined = 0;
}

/* At the end of an instant. Landing leaves a guard just beyond its level, where equations need not be defined. Gives
 * the lanes in which a state moved. */
static inline lane_bits activate_boundaries(batch *b, lane_bits lanes) {
  lane_bits moved = 0;
  for (int g = 0; g < MODEL->boundaries; g++)
    FOR_LANES(lane, lanes) {
      boundary *edge = boundary_at(b, g, lane);
      const guard_at at = {now(b), g, lane};
      if (!has_lane(b->guards[g].paused & driven_lanes(b, DYNAMICS, now(b), g), lane)) {
        edge->examined = edge->holds = edge->reflecting = 0;
        continue;
      }
      examine_boundary(b, at);
      if (edge->holds && height(b, at) < 0) {
        move_along(edge, -2 * height(b, at), now(b), lane);
        moved |= 1u << lane;
      }
    }
  return moved;
}

#endif
