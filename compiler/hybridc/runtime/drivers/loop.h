/* The stepping loop. Ensembles, single paths and splitting all drive it.
 *
 * A path moves in segments. `plan` works out the next one, which ends at a step's end or at the first thing that happens.
 * `commit` shows it to the observers, goes there, and lets it happen. */
#ifndef HYB_LOOP_H
#define HYB_LOOP_H

#include "../events/instant.h"
#include "adaptive_segment.h"
#include "quiet_steps.h"

/* Whether new paths can start now. Fixed steps draw their noise for all lanes at once, so they wait for a round's end. */
HYB_INLINE int can_start(const batch *b) { return !takes_fixed_steps(b) || !b->running || (round_is_spent(b) && !b->unfinished); }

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
    take_key(b, lane, lineage_of(b) ? lineage_of(b)->keys[0] : random_key(settings->seed, (uint64_t)(b->numbers[lane] - mirrored)));
    for (int k = 0; k < MODEL->draws; k++) b->draw_counts[k * HYB_LANES + lane] = 0;
  }
  put(&b->t, lanes, splat(0));
  b->running |= lanes, b->failed &= ~lanes;
  run_block(b, BLOCK_PARAMETERS, b->t, now(b), lanes);
}

static inline void clear_guards_and_events(batch *b, lane_bits lanes) {
  for (int g = 0; g < MODEL->guards; g++) {
    guard_state *state = &b->guards[g];
    lane_bits *const sets[] = {&state->touched, &state->falling, &state->resting, &state->loose, &state->away, &state->paused, &state->skipped};
    for (size_t k = 0; k < sizeof sets / sizeof *sets; k++) *sets[k] &= ~lanes;
    put(&state->band, lanes, splat(b->settings->atol)), put(sign_of(b, g), lanes, splat(0.5));
    FOR_LANES(lane, lanes) state->last_hit[lane] = -INFINITY, state->crowding[lane] = state->jumps_at_hit[lane] = 0;
  }
  FOR_LANES(lane, lanes) {
    for (int c = 0; c < MODEL->conditions; c++) count_signals(&b->events[c], lane, -b->events[c].signals[lane]);
    for (int g = 0; g < MODEL->boundaries; g++) *boundary_at(b, g, lane) = (boundary){0};
  }
}

static inline void clear_progress(batch *b, lane_bits lanes) {
  lane_bits *const sets[] = {&b->stopping, &b->event_moved, &b->planned, &b->hazard_fires, &b->crowded, &b->mid_step, &b->refused,
                             &b->unfinished, &b->hit[DYNAMICS].lanes, &b->hit[OBSERVERS].lanes, &b->unsettled[DYNAMICS],
                             &b->unsettled[OBSERVERS], &b->needs_instant[DYNAMICS], &b->needs_instant[OBSERVERS]};
  for (size_t k = 0; k < sizeof sets / sizeof *sets; k++) *sets[k] &= ~lanes;
  b->differentiable |= lanes, b->steps_to_due = 0, b->switch_count = 0;
  put(&b->step_number, lanes, splat(0)), put(&b->hazard_count, lanes, splat(0)), put(&b->jumps, lanes, splat(0));
  put(&b->last_instant, lanes, splat(-INFINITY));
  start_step_control(b, lanes);
}

/* Starts the paths in `b->numbers`, and lets their first instant happen. */
static HYB_NOINLINE void start_paths(batch *b, lane_bits lanes) {
  const run_settings *settings = b->settings;
  const double options[OPTION_SLOTS] = {time_scale(b), settings->rtol, settings->atol, settings->step};
  HYB_ASSERT(can_start(b) && !(lanes & b->running));
  b->common_step = b->running ? -1 : 0, b->cursor = ROUND_STEPS(MODEL->noises);
  set_parameters(b, lanes);
  clear_progress(b, lanes);
  clear_guards_and_events(b, lanes);
  for (int k = 0; k < OPTION_SLOTS; k++) b->m[MODEL->options + k] = splat(options[k]);
  MODEL->constants(b->t, now(b), b->m, NULL, b->m + MODEL->constant_slots, b->work);
  start_schedule(b, lanes);
  run_block(b, BLOCK_FIRST_MODES, b->t, now(b), lanes & b->running);
  run_block(b, BLOCK_GUESSES, b->t, now(b), lanes & b->running);
  if (MODEL->block[BLOCK_START].first_draw < MODEL->block[BLOCK_START].end_draw) make_draws(b, BLOCK_START, b->t, now(b), lanes);
  if (MODEL->start_loops.count) solve_levels(b, &MODEL->start_loops, b->t, now(b), b->u, lanes & b->running);
  apply_block(b, BLOCK_START, b->t, now(b), lanes);
  set_time_terms(b, b->t, now(b));
  renew_hazard(b, lanes);
  if ((b->starting = lanes & b->running)) instant(b, b->starting, NULL);
}

HYB_INLINE void count_steps(batch *b, int count) {
  b->cursor += count, b->passes += count - 1;
  b->steps_to_due = b->steps_to_due > count ? b->steps_to_due - count : 0;
  if (b->common_step >= 0) b->common_step += count;
}

/* Lets the instants happen that the lanes have come to. */
HYB_INLINE void reach_instants(batch *b, lane_bits lanes, const disturbance *outside) {
  lane_bits due = b->hit[DYNAMICS].lanes | b->hazard_fires | b->needs_instant[DYNAMICS] | has_come(b->due, b->t);
  const lane_bits observed = MODEL->noises ? lanes & b->running & b->needs_instant[OBSERVERS] : 0;
  b->needs_instant[DYNAMICS] = b->needs_instant[OBSERVERS] = 0;
  if ((due = lanes & b->running & (outside ? ALL_LANES : due))) {
    put(&b->t, due & has_come(splat(b->settings->until), b->t), splat(b->settings->until));
    instant(b, due, outside);
  }
  if ((has_observer_guards(b) || has_samples(b)) && observed & ~due) observers_instant(b, b->t, now(b), observed & ~due);
}

/* Moves the lanes from the end of their steps to what is due within rounding of it. */
HYB_INLINE void arrive_at(batch *b, real arrival, lane_bits lanes) {
  const lane_bits moved = MODEL->timed ? lanes & mask_bits(ne(arrival, b->t)) : 0;
  put(&b->t, lanes, arrival);
  if (moved) evaluate(b, b->t, now(b), MODEL->loops.count ? moved : 0);
}

/* Sets `b->planned` to the lanes that have a segment. A lane whose attempt was rejected has none, and tries again. */
HYB_INLINE void plan(batch *b) {
  if (!takes_fixed_steps(b)) {
    b->planned = plan_adaptive_segment(b);
    return;
  }
  if (!b->unfinished && round_is_spent(b)) draw_round(b), b->cursor = 0;
  if (!b->unfinished) b->unfinished = b->running;
  b->planned = plan_fixed_segment(b);
}

/* Goes to the end of the planned segments. `outside` may be NULL. */
HYB_INLINE void commit(batch *b, const disturbance *outside) {
  const span *s = &b->segment;
  lane_bits lanes = b->planned;
  b->planned = 0;
  if (may_defer(b)) observe_and_switch(b, lanes);
  else if (MODEL->noises) observe_noisy_segment(b, lanes);
  else if (MODEL->maxima.first < MODEL->maxima.end && lanes) find_tops(b, s, lanes, b->hit[DYNAMICS].lanes | has_come(b->due, b->arrival));
  lanes &= b->running;
  if (MODEL->guards && (!takes_fixed_steps(b) || lanes & b->unsettled[DYNAMICS])) tighten_bounds(b, DYNAMICS, s->end, next(b), lanes);
  if (EXCHANGES_FRAMES && lanes == b->running) b->parity ^= 1;
  else put_all(now(b), lanes, next(b), MODEL->frame);
  put(&b->t, lanes, s->end);
  b->after_instant &= ~lanes;
  if (takes_fixed_steps(b)) {
    advance_in_step(b, lanes);
    if (!MODEL->noises) put(&b->last_length, lanes & mask_bits(lt(splat(0), s->length)), s->length);
  } else {
    keep_adaptive_step(b, lanes);
  }
  keep_guesses(b, now(b), lanes);
  if (takes_fixed_steps(b)) arrive_at(b, b->arrival, lanes);
  reach_instants(b, lanes, outside);
  if (takes_fixed_steps(b) && !(b->unfinished &= b->running)) count_steps(b, 1);
}

/* One turn of the loop for all running lanes. */
HYB_INLINE void advance(batch *b) {
  b->passes++;
#if IS_SMALL
  if (takes_fixed_steps(b) && may_take_quiet_steps(b)) {
    if (round_is_spent(b)) draw_round(b), b->cursor = 0;
    if (!b->steps_to_due) b->steps_to_due = count_steps_to_due(b);
    const int left = ROUND_STEPS(MODEL->noises) - b->cursor, wanted = b->steps_to_due < left ? (int)b->steps_to_due : left;
    const int taken = wanted ? take_quiet_steps(b, wanted) : 0;
    if (taken) {
      count_steps(b, taken), b->after_instant = 0;
      if (!MODEL->noises) b->last_length = splat(b->settings->step);
      if (!b->steps_to_due) arrive_at(b, arrival_at(b, b->t), b->running), reach_instants(b, b->running, NULL);
      if (taken == wanted) return;
    }
  }
#endif
  plan(b);
  commit(b, NULL);
}

/* Writes a lane's row of results. */
static inline void write_results(batch *b, lane_bits lanes, double *rows, int64_t first) {
  MODEL->result(b->t, now(b), b->m, NULL, b->out, b->work);
  FOR_LANES(lane, lanes) {
    double *row = rows + (b->numbers[lane] - first) * MODEL->results;
    for (int k = 0; k < MODEL->results; k++) row[k] = k < MODEL->measures || has_lane(b->differentiable, lane) ? lane_get(b->out[k], lane) : NAN;
  }
}

/* Runs `count` paths through the lanes, each of which takes the next path when its own has ended. It gives a RUN_ status,
 * and reports the lowest path that failed. */
static inline int run_paths(batch *b, int64_t first, int64_t count, double *results, ensemble_report *report) {
  int64_t following = first, end = first + count;
  lane_bits occupied = 0;
  for (;;) {
    const lane_bits ended = occupied & ~b->running;
    if (ended) {
      write_results(b, ended & ~b->failed, results, first);
      FOR_LANES(lane, ended & b->failed) end = b->numbers[lane] < end ? b->numbers[lane] : end;
      /* Only paths below a failed one still matter. */
      FOR_LANES(lane, b->running) if (b->numbers[lane] >= end) b->running &= ~(1u << lane);
      occupied = b->running, b->unfinished &= b->running;
    }
    heed_cancellation(b);
    if (b->cancelled) return RUN_CANCELLED;
    if (occupied != ALL_LANES && following < end && can_start(b)) {
      lane_bits fresh = 0;
      FOR_LANES(lane, ALL_LANES & ~occupied) if (following < end) b->numbers[lane] = following++, fresh |= 1u << lane;
      start_paths(b, fresh);
      for (int k = 0; k < MODEL->derived_slots && MODEL->fused.euler && !occupied; k++)
        ((double *)(b->m + MODEL->memory))[k] = lane_get(b->m[k], lowest_lane((int)fresh));
      occupied |= fresh;
    } else if (occupied) {
      advance(b);
    } else {
      *report = (ensemble_report){HYB_LANES, b->passes, end};
      return end < first + count ? RUN_FAILED : RUN_OK;
    }
  }
}

#endif
