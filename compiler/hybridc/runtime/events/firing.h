/* Fires events under masks. Each lane fires one at a time, but different lanes fire different events together, and then
 * share the work of bringing the equations up to date. */
#ifndef HYB_FIRING_H
#define HYB_FIRING_H

#include "../algebra/projection.h"
#include "../observers/observe.h"
#include "../observers/outputs.h"
#include "boundary_search.h"
#include "saltation.h"

#if HAS_FEW_EVENTS
#define FIRING_ROOM (SIZE_events + 1)
#else
#define FIRING_ROOM HYB_LANES
#endif

/* The events that fire together, and their lanes. In a model with few events, entry k is for event k. */
typedef struct {
  int count, event[HYB_LANES];
  lane_bits lanes[FIRING_ROOM];
} firing;

#if HAS_FEW_EVENTS
#define FOR_FIRING(k, f) UNROLLED for (int k = 0; k < SIZE_events; k++)
#define FIRED(f, k) (k)
#else
#define FOR_FIRING(k, f) for (int k = 0; k < (f)->count; k++)
#define FIRED(f, k) ((f)->event[k])
#endif

HYB_INLINE void add_firing(firing *f, int e, lane_bits lanes) {
  HYB_ASSERT(HAS_FEW_EVENTS || f->count < HYB_LANES);
  if (HAS_FEW_EVENTS) f->lanes[e] |= lanes;
  else {
    f->event[f->count] = e;
    f->lanes[f->count++] = lanes;
  }
}

HYB_INLINE void count_signals(event_state *state, int lane, int change) {
  set_lanes(&state->signalled, 1u << lane, (state->signals[lane] += change) ? ALL_LANES : 0);
}

/* Starts an event's condition and timer afresh. The conditions must be up to date. */
static inline void arm_event(batch *b, int e, real t, lane_bits lanes) {
  const event *described = &MODEL->event[e];
  event_state *state = &b->events[described->condition];
  state->latched &= ~lanes;
  state->spent &= ~lanes;
  state->foreseen &= ~lanes;
  wake(b, described->condition);
  if (!MODEL->event_timers || described->trigger != TRIGGER_TIMER) return;
  const lane_bits active = lanes & condition_holds(b, described->condition);
  if (lanes & ~active) set_due(b, described->index, lanes, splat(INFINITY));
  if (active) arm_timer(b, described->index, t, active);
}

HYB_INLINE void arm_after(batch *b, int e, real t, lane_bits lanes) {
  for (int k = MODEL->event[e].first_armed; MODEL->armed && k < MODEL->event[e].end_armed; k++)
    arm_event(b, MODEL->armed[k], t, lanes);
}

/* Uses up what made the event ready. */
HYB_INLINE void consume_trigger(batch *b, int e, lane_bits lanes) {
  const event *described = &MODEL->event[e];
  if (!IS_SPECIALISED) b->firing_serials[e] = ++b->serial;
  if (!MODEL->conditions || described->trigger == TRIGGER_RATE) return;
  event_state *state = &b->events[described->condition];
  state->latched |= lanes;
  if (described->flags & EVENT_ONCE_A_STEP) state->spent |= lanes;
  if (described->trigger == TRIGGER_SIGNAL)
    FOR_LANES(lane, lanes) count_signals(state, lane, -1);
  if (described->trigger == TRIGGER_TIMER) {
    check_timer_time(b, described->index);
    advance_timer(b, described->index, lanes);
  }
}

/* Where every lane jumps in every turn, which rates fire cannot be predicted, and a branch costs more than an
 * action. */
HYB_INLINE void run_known_action(batch *b, int e, real t, lane_bits lanes) {
  const update_block *action = &MODEL->block[MODEL->event[e].action];
  const int always =
      MODEL->constant_drift && MODEL->event[e].trigger == TRIGGER_RATE && action->first_draw == action->end_draw;
  if (always || lanes) run_known_block(b, MODEL->event[e].action, t, now(b), lanes);
}

HYB_INLINE void run_actions(batch *b, const firing *f, real t) {
#if HAS_FEW_EVENTS
  /* Written out, so that the C compiler knows each block before it decides what to inline. */
#define HYB_RUN_ACTION(e) \
  if ((e) < SIZE_events) run_known_action(b, (e) % FIRING_ROOM, t, f->lanes[(e) % FIRING_ROOM]);
#define HYB_RUN_FOUR(e) HYB_RUN_ACTION(e) HYB_RUN_ACTION(e + 1) HYB_RUN_ACTION(e + 2) HYB_RUN_ACTION(e + 3)
  _Static_assert(FEW_EVENTS == 24, "each event must be listed");
  HYB_RUN_FOUR(0) HYB_RUN_FOUR(4) HYB_RUN_FOUR(8) HYB_RUN_FOUR(12) HYB_RUN_FOUR(16) HYB_RUN_FOUR(20)
#else
  FOR_FIRING(k, f) {
    const int action = MODEL->event[FIRED(f, k)].action;
    draw_for(b, action, t, now(b), f->lanes[k]);
    apply_block_inline(b, action, t, now(b), f->lanes[k]);
  }
#endif
}

/* Recomputes the derived values that the event graph says the actions can have changed. */
HYB_INLINE void refresh_after(batch *b, const firing *f) {
  if (!SIZE(local)) {
    refresh(b);
    return;
  }
  int all = 0;
  FOR_FIRING(k, f) {
    const int block = MODEL->event[FIRED(f, k)].refresh;
    if (block >= 0) recompute(b, block);
    else all |= f->lanes[k] != 0;
  }
  if (all) refresh(b);
  else recompute(b, MODEL->totals);
}

/* Starts the variables of the modes that have been entered. Gives the lanes in which there were any. */
HYB_INLINE lane_bits start_mode_variables(batch *b, int e, lane_bits lanes) {
  lane_bits started = 0;
  if (!MODEL->entries) return 0;
  const mode_set *set = &MODEL->mode_set[MODEL->event[e].mode_set];
  for (int mode = 0; mode < set[1].first_entry - set->first_entry; mode++) {
    const int entry = MODEL->entries[set->first_entry + mode];
    const lane_bits own = entry < 0 ? 0 : lanes & mask_bits(eq(b->m[set->slot], splat(mode)));
    if (own) {
      run_block(b, entry, b->t, now(b), own);
      note_targets(b, entry, own);
      started |= own;
    }
  }
  return started;
}

HYB_INLINE void deliver_signals(batch *b, int e, lane_bits lanes) {
  for (int k = MODEL->event[e].first_listener; MODEL->listeners && k < MODEL->event[e].end_listener; k++) {
    const event *listener = &MODEL->event[MODEL->listeners[k]];
    wake(b, listener->condition);
    FOR_LANES(lane, lanes)
      count_signals(&b->events[listener->condition], lane, (int)lane_get(b->m[MODEL->signals + listener->index], lane));
  }
}

/* After a change that is no action's, or with the diagnostic of the event whose action it is. */
HYB_INLINE void honour_constraints(batch *b, lane_bits lanes, int cause_diagnostic) {
  if (SIZE(residuals) && (lanes = move_tied_states(b, lanes & b->running, cause_diagnostic))) reassess(b, lanes);
}

/* What follows every change within an instant. */
HYB_INLINE void follow_and_observe(batch *b, lane_bits lanes) {
  run_known_block(b, BLOCK_FOLLOW, b->t, now(b), lanes);
  observe(b, b->t, now(b), lanes & b->running);
}

/* Makes one jump in each of `lanes`. `boundary_guard` is the guard for whose local time the one event fires, or -1. */
HYB_INLINE void fire(batch *b, const firing *f, lane_bits lanes, int boundary_guard) {
  lane_bits entering = 0, started = 0;
  FOR_FIRING(k, f) {
    if (f->lanes[k]) {
      consume_trigger(b, FIRED(f, k), f->lanes[k]);
      tell_listener(b, FIRED(f, k), 0, b->t, now(b));
    }
    if (MODEL->event[FIRED(f, k)].flags & EVENT_ENTERS) entering |= f->lanes[k];
  }
  if (MODEL->noises && MODEL->guards) put(&b->jumps, lanes, b->jumps + 1);
  note_residuals(b, lanes);
  if (!SIZE(boundaries) || boundary_guard < 0) run_actions(b, f, b->t);
  else run_boundary_action(b, boundary_guard, lowest_lane((int)lanes));
  FOR_FIRING(k, f) note_targets(b, MODEL->event[FIRED(f, k)].action, f->lanes[k]);
  refresh_after(b, f);
  reassess_frame(b, lanes & b->running);
  if (entering) {
    if (SIZE(boundaries)) doubt_boundaries(b, entering);
    run_block(b, BLOCK_MODE_CHECKS, b->t, now(b), entering);
    FOR_FIRING(k, f)
      if (f->lanes[k] & entering) started |= start_mode_variables(b, FIRED(f, k), f->lanes[k] & b->running);
    if (started) reassess(b, started);
  }
  honour_constraints(b, lanes, IS_SPECIALISED ? -1 : MODEL->event[FIRED(f, 0)].diagnostic);
  test_conditions(b);
  FOR_FIRING(k, f) {
    if (!f->lanes[k]) continue;
    arm_after(b, FIRED(f, k), b->t, f->lanes[k] & b->running);
    deliver_signals(b, FIRED(f, k), f->lanes[k] & b->running);
    tell_listener(b, FIRED(f, k), 1, b->t, now(b));
  }
  if (MODEL->can_stop) b->stopping |= lanes & mask_bits(ne(b->m[MODEL->stop], splat(0)));
  follow_and_observe(b, lanes);
}

/* Fires the boundaries that have local time: those of one mode set, or with -1 all. */
static HYB_NOINLINE void fire_boundaries(batch *b, int set, lane_bits lanes) {
  for (int g = 0; g < MODEL->boundaries; g++)
    FOR_LANES(lane, lanes & b->running) {
      const boundary *edge = boundary_at(b, g, lane);
      if (!(edge->local_time > 0) || (set >= 0 && MODEL->event[edge->event].mode_set != set)) continue;
      firing f = {0};
      add_firing(&f, edge->event, 1u << lane);
      fire(b, &f, 1u << lane, g);
    }
}

#endif
