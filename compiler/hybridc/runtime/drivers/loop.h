/* The stepping loop. Ensembles, single paths and splitting all drive it.
 *
 * A path moves in segments. `plan` works out the next one, which ends at a step's end or at the first thing that
 * happens. `commit` shows it to the observers, goes there, and lets it happen. */
#ifndef HYB_LOOP_H
#define HYB_LOOP_H

#include "../events/instant.h"
#include "adaptive_segment.h"
#include "quiet_steps.h"

/* Between two looks at whether the run has been cancelled. */
#define ROUNDS_IN_TURN 256

/* Whether new paths can start now. Fixed steps draw their noise for all lanes at once, so they wait for a round's
 * end. */
HYB_INLINE int can_start(const batch *b) {
  return !TAKES_FIXED_STEPS || !b->running || (round_is_spent(b) && !b->unfinished);
}

/* Clears the lanes, and sets the parameters of the paths in `b->numbers`. */
static inline void set_parameters(batch *b, lane_bits lanes) {
  const run_settings *settings = b->settings;
  const mask own = mask_of(lanes);
  for (int k = 0; k < MODEL->constant_slots; k++) {
    const double given = k >= MODEL->parameters ? 0 : settings->parameters ? settings->parameters[k] : NAN;
    b->m[k] = pick(own, splat(given), b->m[k]);
  }
  for (int k = 0; k < MODEL->frame; k++) now(b)[k] = pick(own, splat(0), now(b)[k]);
  FOR_LANES(lane, lanes) {
    const int mirrored = settings->antithetic && b->numbers[lane] % 2;
    put_lane(&b->mirror, lane, mirrored ? -1 : 1);
    bits_set(&b->mirror_bits, lane, mirrored ? UINT64_MAX : 0);
    take_key(
        b, lane,
        lineage_of(b) ? lineage_of(b)->keys[0] : random_key(settings->seed, (uint64_t)(b->numbers[lane] - mirrored)));
  }
  for (int k = 0; k < MODEL->draws; k++) b->draw_counts[k] = pick(own, splat(0), b->draw_counts[k]);
  put(&b->t, lanes, splat(0));
  b->running |= lanes;
  b->failed &= ~lanes;
  run_block(b, BLOCK_PARAMETERS, b->t, now(b), lanes);
}

static inline void clear_guards_and_events(batch *b, lane_bits lanes) {
  for (int g = 0; g < MODEL->guards; g++) {
    guard_state *state = &b->guards[g];
    lane_bits *const sets[] = {&state->touched, &state->falling, &state->resting, &state->loose,
                               &state->away,    &state->paused,  &state->skipped};
    for (size_t k = 0; k < sizeof sets / sizeof *sets; k++) *sets[k] &= ~lanes;
    put(&state->band, lanes, splat(b->settings->atol));
    put(sign_of(b, g), lanes, splat(0.5));
    FOR_LANES(lane, lanes) {
      state->last_hit[lane] = -INFINITY;
      state->last_gap[lane] = INFINITY;
      state->slack_gap[lane] = 0;
      state->crowding[lane] = state->jumps_at_hit[lane] = 0;
    }
  }
  FOR_LANES(lane, lanes) {
    for (int c = 0; c < MODEL->conditions; c++) count_signals(&b->events[c], lane, -b->events[c].signals[lane]);
    for (int g = 0; g < MODEL->boundaries; g++) *boundary_at(b, g, lane) = (boundary){0};
  }
}

static inline void clear_progress(batch *b, lane_bits lanes) {
  lane_bits *const sets[] = {&b->stopping,
                             &b->event_moved,
                             &b->planned,
                             &b->hazard_fires,
                             &b->crowded,
                             &b->mid_step,
                             &b->refused,
                             &b->unfinished,
                             &b->hit[DYNAMICS].lanes,
                             &b->hit[OBSERVERS].lanes,
                             &b->unsettled[DYNAMICS],
                             &b->unsettled[OBSERVERS],
                             &b->needs_instant[DYNAMICS],
                             &b->needs_instant[OBSERVERS]};
  for (size_t k = 0; k < sizeof sets / sizeof *sets; k++) *sets[k] &= ~lanes;
  b->differentiable |= lanes;
  b->steps_to_due = 0;
  b->switch_count = 0;
  put(&b->step_number, lanes, splat(0));
  put(&b->jumps, lanes, splat(0));
  put(&b->last_instant, lanes, splat(-INFINITY));
  if (!SIZE(noises)) start_step_control(b, lanes);
}

/* Starts the paths in `b->numbers`, up to their first instant. */
static HYB_NOINLINE void start_paths(batch *b, lane_bits lanes) {
  const run_settings *settings = b->settings;
  const double options[OPTION_SLOTS] = {time_scale(b), settings->rtol, settings->atol, settings->step};
  HYB_ASSERT(can_start(b) && !(lanes & b->running));
  b->common_step = b->running ? -1 : 0;
  b->cursor = ROUND_STEPS(MODEL->noises);
  b->per_step = 1 / settings->step;
  b->root_step = sqrt(settings->step);
  b->whole_steps = floor(settings->until * b->per_step * (1 + 2 * SAME_TIME) + GRID_SLACK);
  set_parameters(b, lanes);
  clear_progress(b, lanes);
  clear_guards_and_events(b, lanes);
  for (int k = 0; k < OPTION_SLOTS; k++) b->m[MODEL->options + k] = splat(options[k]);
  MODEL->constants(b->t, now(b), b->m, NULL, b->m + MODEL->constant_slots, b->work);
  start_schedule(b, lanes);
  run_block(b, BLOCK_FIRST_MODES, b->t, now(b), lanes & b->running);
  run_block(b, BLOCK_GUESSES, b->t, now(b), lanes & b->running);
  draw_for(b, BLOCK_START, b->t, now(b), lanes);
  if (SIZE(roots) && MODEL->start_loops.count)
    solve_levels(b, &MODEL->start_loops, b->t, now(b), b->u, lanes & b->running);
  apply_block(b, BLOCK_START, b->t, now(b), lanes);
  set_time_terms(b, b->t, now(b));
  renew_hazard(b, lanes);
  b->at_instant = b->starting = lanes & b->running;
}

HYB_INLINE void count_steps(batch *b, int count) {
  b->cursor += count;
  if (IS_SMALL) b->steps_to_due = b->steps_to_due > count ? b->steps_to_due - count : 0;
  if (IS_SMALL && MODEL->time_terms < MODEL->point && b->common_step >= 0) b->common_step += count;
}

/* Moves the lanes from the end of their steps to what is due within rounding of it. */
HYB_INLINE void arrive_at_due(batch *b, lane_bits lanes) {
  const lane_bits moved = MODEL->timed ? lanes & mask_bits(ne(b->due, b->t)) : 0;
  put(&b->t, lanes, b->due);
  if (moved) evaluate(b, b->t, now(b), moved);
  b->at_instant |= lanes;
}

/* Sets `b->planned` to the lanes that have a segment. A lane whose attempt was rejected has none, and tries again. */
static inline void plan(batch *b) {
  if (!TAKES_FIXED_STEPS) {
    b->planned = plan_adaptive_segment(b);
    return;
  }
  if (!b->unfinished && round_is_spent(b)) {
    draw_round(b);
    b->cursor = 0;
  }
  if (!b->unfinished) b->unfinished = b->running;
  b->planned = plan_fixed_segment(b);
}

/* Goes to the end of the planned segments, and notes the lanes that have come to an instant. */
static inline void commit(batch *b) {
  const span *s = &b->segment;
  lane_bits lanes = b->planned;
  b->planned = 0;
  if (MAY_DEFER) observe_and_switch(b, lanes);
  else if (SIZE(noises)) observe_noisy_segment(b, lanes);
  else if (HAS_MAXIMA && lanes)
    find_tops(b, s, may_raise_maximum(b, lanes), b->hit[DYNAMICS].lanes | has_come(b->due, arrival_time(b)));
  lanes &= b->running;
  if (SIZE(guards) && (!TAKES_FIXED_STEPS || lanes & b->unsettled[DYNAMICS])) {
    tighten_bounds(b, DYNAMICS, s->end, next(b), lanes);
    if (TAKES_FIXED_STEPS) note_unsettled(b, lanes);
  }
  if (EXCHANGES_FRAMES && lanes == b->running) b->parity ^= 1;
  else put_all(now(b), or_all_if(MODEL->constant_drift, lanes), next(b), MODEL->frame);
  put(&b->t, or_all_if(MODEL->constant_drift, lanes), s->end);
  b->after_instant &= ~lanes;
  b->at_instant = lanes & (b->hazard_fires | has_come(b->due, b->t));
  if (MODEL->guards) {
    b->at_instant |= lanes & (b->hit[DYNAMICS].lanes | b->needs_instant[DYNAMICS]);
    b->needs_instant[DYNAMICS] = 0;
  }
  if (!TAKES_FIXED_STEPS) keep_adaptive_step(b, lanes);
  keep_guesses(b, now(b), lanes);
  if (!TAKES_FIXED_STEPS) return;
  const lane_bits at_due = lanes & b->closes_step & due_after_step(b, s->number);
  advance_in_step(b, lanes);
  if (!MODEL->noises) put(&b->last_length, lanes & mask_bits(lt(splat(0), s->length)), s->length);
  if (at_due) arrive_at_due(b, at_due);
  if (!(b->unfinished &= b->running)) count_steps(b, 1);
}

/* Lets the instants happen that the lanes have come to. With `outside`, which may be NULL, all have. */
static void finish_turn(batch *b, const disturbance *outside) {
  const lane_bits due = outside ? b->running : b->at_instant;
  const lane_bits observed = IS_OBSERVED_UNDER_NOISE ? b->needs_instant[OBSERVERS] & b->running & ~due : 0;
  if (IS_OBSERVED_UNDER_NOISE) b->needs_instant[OBSERVERS] = 0;
  if (due) {
    if (MODEL->guards) put(&b->t, due & has_come(splat(b->settings->until), b->t), splat(b->settings->until));
    instant(b, due, outside);
  }
  if (SIZE(noises) && (HAS_OBSERVER_GUARDS || HAS_SAMPLES) && observed) observers_instant(b, b->t, now(b), observed);
}

#if IS_SMALL
/* Takes quiet steps up to the next instant, or to the end of a round if a new path is `waiting`. Gives whether it got
 * there. */
static inline int run_quietly(batch *b, int waiting) {
  if (!b->steps_to_due && !(b->steps_to_due = count_steps_to_due(b))) return 0;
  for (int rounds = waiting ? 1 : ROUNDS_IN_TURN; rounds > 0; rounds--) {
    if (round_is_spent(b)) {
      draw_round(b);
      b->cursor = 0;
    }
    const int left = ROUND_STEPS(MODEL->noises) - b->cursor,
              wanted = b->steps_to_due < left ? (int)b->steps_to_due : left;
    const int taken = take_quiet_steps(b, wanted);
    if (!taken) return 0;
    count_steps(b, taken);
    b->after_instant = 0;
    b->passes += taken;
    if (!MODEL->noises) b->last_length = splat(b->settings->step);
    if (taken < wanted) return 0;
    if (!b->steps_to_due) break;
  }
  b->at_instant = 0;
  if (!b->steps_to_due) arrive_at_due(b, b->running & due_after_step(b, b->step_number - 1));
  return 1;
}
#endif

/* One turn of the loop for all running lanes, but for the instants that it leads to. */
static inline void advance(batch *b, int waiting) {
#if IS_SMALL
  if (TAKES_FIXED_STEPS && may_take_quiet_steps(b) && run_quietly(b, waiting)) return;
#endif
  (void)waiting;
  b->passes++;
  plan(b);
  commit(b);
}

/* Writes a lane's row of results. */
static inline void write_results(batch *b, lane_bits lanes, double *rows, int64_t first) {
  MODEL->result(b->t, now(b), b->m, NULL, b->out, b->work);
  FOR_LANES(lane, lanes) {
    double *row = rows + (b->numbers[lane] - first) * MODEL->results;
    for (int k = 0; k < MODEL->results; k++)
      row[k] = k < MODEL->measures || has_lane(b->differentiable, lane) ? lane_get(b->out[k], lane) : NAN;
  }
}

#endif
