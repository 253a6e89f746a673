/* Event iteration: at one time, events fire in order and guards leave their levels, until nothing more does. */
#ifndef HYB_INSTANT_H
#define HYB_INSTANT_H

#include "firing.h"
#include "rates.h"

/* Beyond this many jumps in a row, and ten for each event, a chain is endless. */
#define LONGEST_CHAIN 100000
/* Zeno behaviour is this many instants in a row, and four for each guard and timer, each within this share of the time
 * after the last. */
#define MOST_CROWDING 1000
#define CROWDED_GAP 1e-10
/* One guard's returns within these shares of a fixed step, or of the run, count a little, since so many would never
 * end. */
#define SHORT_GAP_OF_STEP 1e-3
#define SHORT_GAP_OF_RUN 1e-9
#define SHORT_GAP_WEIGHT 1e-4
/* A noisy slope near zero can bring a guard back any number of times. After this many that fire no event, it is
 * paused. */
#define HOVERING 16
#define BLAMED_JUMPS 64

/* Values for slots of the memory, from outside the model. */
typedef struct {
  int count;
  const int *slots;
  const double *values;
} disturbance;

/* Fails the paths, and names the events that have been firing, or else the guard. */
static HYB_COLD void fail_among_events(batch *b, lane_bits lanes, int diagnostic, real since, int guard) {
  fail(b, lanes, diagnostic, since);
  for (int e = 0; e < MODEL->events && !IS_SPECIALISED; e++)
    if (b->firing_serials[e] > b->serial_before_crowding && b->firing_serials[e] > b->serial - BLAMED_JUMPS)
      blame(b, MODEL->event[e].diagnostic);
  if (guard >= 0 && !b->fault.related_count) blame(b, MODEL->function[guard].diagnostic);
}

/* Counts a guard's returns, also those that are `stuck` on its level. */
static inline void count_return(batch *b, int g, int lane) {
  guard_state *state = &b->guards[g];
  const double t = lane_get(b->t, lane), gap = t - state->last_hit[lane];
  const double short_gap = TAKES_FIXED_STEPS ? SHORT_GAP_OF_STEP * b->settings->step : SHORT_GAP_OF_RUN * time_scale(b);
  const int is_loose = has_lane(state->loose, lane);
  /* Bounces that shrink to the resolution of time end in a fall through the slack, which starts them afresh. The new
   * ones last at most twice as long as that fall, and belong to the same pile. */
  if (TAKES_FIXED_STEPS && is_loose && state->last_gap[lane] <= CROWDED_GAP * t && gap <= b->settings->step)
    state->slack_gap[lane] = 2 * gap;
  const int is_short = gap <= short_gap || gap <= state->slack_gap[lane];
  const double weight = is_loose || gap <= CROWDED_GAP * t ? 1 : is_short ? SHORT_GAP_WEIGHT : 0;
  state->last_gap[lane] = gap;
  if (weight == 0) state->slack_gap[lane] = 0;
  if (weight == 0 || state->crowding[lane] == 0) state->crowded_since[lane] = t;
  state->crowding[lane] = weight == 0 ? 0 : state->crowding[lane] + weight;
  state->last_hit[lane] = t;
  if (HYB_RARELY(state->crowding[lane] > MOST_CROWDING)) {
    b->serial_before_crowding = state->serial_before_crowding;
    fail_among_events(b, 1u << lane, DIAGNOSTIC_ZENO, splat(state->crowded_since[lane]), g);
  }
  if (!IS_SPECIALISED && weight == 0) state->serial_before_crowding = b->serial;
  if (!MODEL->noises) return;
  if (state->crowding[lane] >= HOVERING && state->jumps_at_hit[lane] == lane_get(b->jumps, lane))
    state->paused |= 1u << lane;
  state->jumps_at_hit[lane] = lane_get(b->jumps, lane);
}

static inline void check_for_zeno(batch *b, lane_bits lanes) {
  if (SIZE(guards))
    FOR_LANES(lane, lanes & b->hit[DYNAMICS].lanes) count_return(b, b->hit[DYNAMICS].guard[lane], lane);
  const lane_bits crowded = lanes & mask_bits(le(b->t - b->last_instant, CROWDED_GAP * b->t));
  if (HYB_RARELY(crowded)) {
    put(&b->crowded_since, crowded & ~b->crowded, b->t);
    put(&b->crowding, crowded & ~b->crowded, splat(0));
    put(&b->crowding, crowded, b->crowding + 1);
    const lane_bits endless =
        crowded & mask_bits(lt(splat(MOST_CROWDING + 4 * (MODEL->guards + MODEL->timers)), b->crowding));
    if (endless) fail_among_events(b, endless, DIAGNOSTIC_ZENO, b->crowded_since, -1);
  }
  if (!IS_SPECIALISED && !crowded) b->serial_before_crowding = b->serial;
  if (HYB_RARELY(crowded | b->crowded)) set_lanes(&b->crowded, lanes, crowded);
  put(&b->last_instant, or_all_if(MODEL->constant_drift && !MODEL->curved, lanes), b->t);
}

/* Gives the lanes in which the event of a condition is ready. Noise takes a condition back and forth without end, so
 * one that has had its firing of this step is armed again only by a jump, unless it is there to keep a state from its
 * level. */
HYB_INLINE lane_bits examine_condition(batch *b, int c, lane_bits lanes, int after_jump) {
  const event *described = &MODEL->event[MODEL->condition_events[c]];
  event_state *state = &b->events[c];
  const lane_bits holds = lanes & condition_holds(b, c), fails = lanes & ~holds;
  if (described->trigger == TRIGGER_TIMER) return holds & has_come(due_of(b, described->index), b->t);
  if (described->trigger == TRIGGER_SIGNAL) {
    FOR_LANES(lane, fails & state->signalled) count_signals(state, lane, -state->signals[lane]);
    return holds & state->signalled;
  }
  state->latched &= ~(after_jump || described->flags & EVENT_REFLECTS ? fails : fails & ~state->spent);
  const lane_bits ready = holds & ~state->latched & ~state->spent;
  state->foreseen = (state->foreseen & ~fails) | (after_jump ? 0 : ready);
  return ready;
}

/* Of one round of event iteration. */
typedef struct {
  firing events;
  lane_bits lanes;      /* Those that have an event. */
  lane_bits unforeseen; /* Where that is a `when` that an earlier jump of the round has brought into play. */
} selection;

HYB_INLINE lane_bits select_if_first(batch *b, selection *chosen, int c, lane_bits lanes, int after_jump) {
  const int e = MODEL->condition_events[c];
  const lane_bits ready = examine_condition(b, c, lanes, after_jump), first = ready & ~chosen->lanes;
  if (HAS_FEW_EVENTS || first) add_firing(&chosen->events, e, first);
  chosen->lanes |= first;
  if (MODEL->event[e].trigger == TRIGGER_WHEN) chosen->unforeseen |= first & ~b->events[c].foreseen;
  return ready;
}

/* Gives each lane that has no event yet its first that is ready, in the order of writing. */
HYB_INLINE void select_ready(batch *b, selection *chosen, lane_bits lanes, int after_jump) {
  if (HAS_FEW_EVENTS) {
    UNROLLED for (int c = 0; c < MODEL->conditions; c++) select_if_first(b, chosen, c, lanes, after_jump);
  } else if (!MODEL->local) {
    for (int c = 0; c < MODEL->conditions; c++) select_if_first(b, chosen, c, lanes, after_jump);
  } else {
    for (int word = 0; 64 * word < MODEL->conditions; word++)
      for (uint64_t left = b->awake[word]; left; left &= left - 1) {
        const int c = 64 * word + lowest_bit(left);
        if (!select_if_first(b, chosen, c, lanes, after_jump) && !b->events[c].spent) b->awake[word] &= ~(left & -left);
      }
  }
}

/* The events that the hazard has chosen. */
HYB_INLINE void select_rates(batch *b, selection *chosen, lane_bits lanes) {
  const int may_be_none = !MODEL->steady_rates || MODEL->rate_tree >= 0;
  chosen->lanes = lanes &= may_be_none ? mask_bits(eq(b->chosen_rate, b->chosen_rate)) : ALL_LANES;
  if (HAS_FEW_EVENTS) {
    UNROLLED for (int k = 0; k < MODEL->rates; k++)
        add_firing(&chosen->events, MODEL->rate_events[k], lanes & mask_bits(eq(b->chosen_rate, splat(k))));
  } else {
    UNROLLED for (int lane = 0; lane < HYB_LANES; lane++) if (has_lane(lanes, lane))
        add_firing(&chosen->events, MODEL->rate_events[(int)lane_get(b->chosen_rate, lane)], 1u << lane);
  }
}

/* A ball that has just bounced is no longer below the floor, for the events that the bounce brought into play. Takes
 * the lanes in which that changed a sign out of the selection. */
HYB_INLINE void reconsider(batch *b, selection *chosen) {
  int guard;
  const lane_bits moved = depart(b, DYNAMICS, MOVE_BACK, b->t, now(b), chosen->unforeseen, &guard);
  if (!moved) return;
  reassess(b, moved);
  test_conditions(b);
  FOR_FIRING(k, &chosen->events) chosen->events.lanes[k] &= ~moved;
  chosen->lanes &= ~moved;
}

/* Fires events until none is ready, starting with the hazard's in `by_hazard`. Gives the lanes that jumped. */
static inline lane_bits fire_ready(batch *b, lane_bits lanes, lane_bits by_hazard) {
  lane_bits jumped = 0;
  test_conditions(b);
  for (int round = 0; MODEL->events; round++) {
    selection chosen = {0};
    if (MODEL->rates && round == 0) select_rates(b, &chosen, lanes & by_hazard);
    select_ready(b, &chosen, lanes, round > 0);
    if (!(lanes = chosen.lanes)) break;
    if (SIZE(guards) && HYB_RARELY(chosen.unforeseen)) reconsider(b, &chosen);
    FOR_FIRING(k, &chosen.events) {
      const event *described = &MODEL->event[FIRED(&chosen.events, k)];
      if (SIZE(boundaries) && described->flags & EVENT_ENTERS)
        fire_boundaries(b, described->mode_set, chosen.events.lanes[k]);
    }
    if (chosen.lanes) fire(b, &chosen.events, chosen.lanes, -1);
    jumped |= chosen.lanes;
    if (!MODEL->conditions) break;
    if (HYB_RARELY(round > LONGEST_CHAIN + 10 * MODEL->events))
      fail_among_events(b, lanes, DIAGNOSTIC_ENDLESS_CHAIN, b->t, -1);
    if (HYB_RARELY(round > BLAMED_JUMPS)) heed_cancellation(b);
    lanes &= b->running & ~b->stopping;
  }
  return jumped;
}

HYB_INLINE lane_bits ending_lanes(const batch *b) {
  return (MODEL->can_stop ? b->stopping : 0) | mask_bits(le(splat(b->settings->until), b->t));
}

/* Alternates between firing events and moving the guards off their levels. */
static inline void iterate_events(batch *b, lane_bits lanes, lane_bits by_hazard) {
  departures d = {0};
  for (int round = 0;; round++) {
    const lane_bits jumped = fire_ready(b, lanes & b->running, round == 0 ? by_hazard : 0);
    if (SIZE(guards) == SIZE(observer_guards) || !(lanes &= b->running & ~ending_lanes(b) & any_touched(b, DYNAMICS)))
      return;
    if (!(lanes = move_off_levels(b, DYNAMICS, b->t, now(b), lanes, jumped, &d))) return;
    if (HYB_RARELY(is_chatter(b, round))) fail_among_events(b, lanes, DIAGNOSTIC_CHATTER, b->t, d.last_guard);
    reassess(b, lanes);
    follow_and_observe(b, lanes);
  }
}

/* The lanes in which noise has a guard or an event on its level, which waits for the step's end. */
HYB_INLINE lane_bits paused_dynamics(const batch *b) {
  lane_bits lanes = 0;
  for (int g = 0; g < MODEL->family[DYNAMICS].end && MODEL->noises; g++) lanes |= b->guards[g].paused;
  for (int c = 0; c < MODEL->conditions && MODEL->family[DYNAMICS].smooth; c++) lanes |= b->events[c].spent;
  return lanes;
}

/* Notes the lanes whose next fixed step needs more than the tests of a quiet one. */
HYB_INLINE void note_unsettled(batch *b, lane_bits lanes) {
  set_lanes(&b->unsettled[DYNAMICS], lanes, unsettled_guards(b, DYNAMICS) | paused_dynamics(b));
}

/* The iteration of an instant whose causes have been applied, and all that must be done before time goes on. */
static inline void complete_instant(batch *b, lane_bits lanes, lane_bits by_hazard) {
  lane_bits open = lanes;
  for (int round = 0;; round++, by_hazard = 0) {
    iterate_events(b, open, by_hazard);
    if (!SIZE(boundaries) || round == BOUNDARY_ITERATIONS || !(open = catch_at_boundaries(b, open & b->running))) break;
    reassess(b, open);
    follow_and_observe(b, open);
    open &= ~b->stopping;
  }
  if (SIZE(boundaries)) {
    fire_boundaries(b, -1, lanes & ending_lanes(b));
    if ((open = activate_boundaries(b, lanes & b->running))) {
      reassess(b, open);
      observe(b, b->t, now(b), open);
    }
  }
  const lane_bits ending = lanes & ending_lanes(b), faulty = unhealthy(b, b->t, now(b), lanes & b->running);
  if (HYB_RARELY(faulty)) diagnose(b, b->t, now(b), faulty);
  if (HAS_OBSERVER_GUARDS) settle_observers(b, b->t, now(b), lanes, ending);
  run_known_block(b, BLOCK_ASSERTIONS, b->t, now(b), lanes);
  if (!MODEL->constant_drift || MODEL->guards) b->after_instant |= lanes;
  const lane_bits sampled = HAS_SAMPLES ? lanes & (samples_due_by(b, b->t) | b->stopping) : 0;
  if (sampled) take_samples(b, b->t, now(b), sampled, 1);
  if (TAKES_FIXED_STEPS && MODEL->guards) note_unsettled(b, lanes);
  if (SIZE(timers) || SIZE(series)) find_next_due(b);
  b->running &= ~ending;
  leave_event_time(b, lanes & b->running);
}

/* At the end of a fixed step, the guards and events that noise had on their levels take part again. */
HYB_INLINE void resume_paused(batch *b, lane_bits lanes) {
  if (!(lanes &= b->unsettled[DYNAMICS])) return;
  for (int g = 0; g < MODEL->family[DYNAMICS].end; g++) b->guards[g].paused &= ~lanes;
  for (int c = 0; c < MODEL->conditions; c++) b->events[c].spent &= ~lanes;
  if (SIZE(boundaries)) doubt_boundaries(b, lanes);
}

HYB_INLINE void exchange_arrival_signs(batch *b) {
  for (int g = 0; g < MODEL->guards; g++) exchange(mask_all(), sign_of(b, g), &b->arrival_signs[g]);
}

/* Applies the causes of an instant at the end of a segment: the guards that have arrived, the rows that are due and
 * what comes from `outside`, which may be NULL. They all take effect together. */
static inline void open_instant(batch *b, lane_bits lanes, const disturbance *outside) {
  const int looks_back = !MODEL->noises && (MOVING_PARAMETERS || HAS_MAXIMA);
  const lane_bits on_grid = TAKES_FIXED_STEPS ? lanes & ~b->mid_step : 0,
                  given = lanes & (outside ? ALL_LANES : rows_are_due(b));
  lane_bits changed = given;
  check_for_zeno(b, lanes);
  if (looks_back) copy(b->arrival_signs, sign_of(b, 0), MODEL->guards);
  if (SIZE(guards) > SIZE(observer_guards)) changed |= arrive(b, DYNAMICS, b->t, now(b), lanes);
  const lane_bits observed = HAS_OBSERVER_GUARDS ? arrive(b, OBSERVERS, b->t, now(b), lanes) : 0;
  if (MODEL->noises && MODEL->guards) resume_paused(b, on_grid);
  if (looks_back) {
    /* Sensitivities and maxima need the equations that the path came by. */
    exchange_arrival_signs(b);
    enter_event_time(b, (given | ending_lanes(b)) != 0);
    apply_block(b, BLOCK_MAXIMA, b->t, now(b), lanes);
    exchange_arrival_signs(b);
  }
  if (MODEL->guards) {
    b->hit[DYNAMICS].lanes &= ~lanes;
    b->hit[OBSERVERS].lanes &= ~lanes;
  }
  if (given) {
    note_residuals(b, given);
    load_due_rows(b, given);
    for (int k = 0; outside && k < outside->count; k++) b->m[outside->slots[k]] = splat(outside->values[k]);
    if (outside) {
      MODEL->constants(b->t, now(b), b->m, NULL, b->m + MODEL->constant_slots, b->work);
      set_time_terms(b, b->t, now(b));
    }
  }
  if (changed | observed) reassess(b, changed);
  if (given) honour_constraints(b, given, -1);
  follow_and_observe(b, lanes);
  if (SIZE(boundaries)) fire_boundaries(b, -1, on_grid);
  if (MODEL->local && MODEL->event_timers) wake_due_timers(b, 1, lanes);
}

/* The same for the first instant, once the start values are set. */
static HYB_NOINLINE void open_first_instant(batch *b, lane_bits lanes) {
  run_block(b, BLOCK_MODE_CHECKS, b->t, now(b), lanes);
  reassess(b, lanes);
  note_residuals(b, lanes);
  run_block(b, BLOCK_START_CHECKS, b->t, now(b), lanes);
  honour_constraints(b, lanes, -1);
  if (HAS_OBSERVER_GUARDS) latch_signs(b, OBSERVERS, b->t, now(b), lanes);
  b->starting = 0;
  test_conditions(b);
  for (int c = 0; c < MODEL->conditions; c++) arm_event(b, MODEL->condition_events[c], b->t, lanes & b->running);
  for (int k = MODEL->event_timers; k < MODEL->timers; k++) arm_timer(b, k, b->t, lanes & b->running);
  find_sample_due(b);
  find_next_due(b);
  follow_and_observe(b, lanes);
}

/* All that happens at the present time in `lanes`. */
static inline void instant(batch *b, lane_bits lanes, const disturbance *outside) {
  const lane_bits by_hazard = lanes & b->hazard_fires;
  if (HYB_RARELY(b->starting)) open_first_instant(b, lanes);
  else open_instant(b, lanes, IS_SPECIALISED ? NULL : outside);
  if (by_hazard) {
    renew_hazard(b, by_hazard);
    b->hazard_fires = 0;
  }
  complete_instant(b, lanes, by_hazard);
}

#endif
