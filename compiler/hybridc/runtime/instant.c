/* All that happens at one time: events fire in order and atoms leave their levels, until nothing more does. */
#include "engine.h"

#define LONGEST_CHAIN 100000
#define MOST_DEPARTURES 1000
#define MOST_CROWDING 1000
#define HOVERING 16

/* Fails the path, and names the events that have been firing since the given time. */
static int fail_among_events(path *p, int site, double since, int atom) {
  fail(p, site, since);
  for (int e = 0; e < p->model->event_count; e++) {
    const event_state *state = &p->events[e];
    if (state->serial > 0 && state->serial > p->s.jumps - 64 && state->firings.last >= since)
      blame(p, p->model->events[e].site);
  }
  if (atom >= 0 && !p->s.fault.related_count) blame(p, p->model->atoms[atom].site);
  return RUN_FAILED;
}

/* Whether something has come back a thousand times running with next to no time between, or `stuck` on its level.
 * Gaps under `short_gap` count a little, since so many would never end either. */
static int piles_up(const path *p, recurrence *r, int stuck, double short_gap) {
  const double t = p->s.t, gap = t - r->last;
  const double weight = stuck || gap <= 1e-10 * t ? 1 : gap <= short_gap ? 1e-4 : 0;
  if (weight == 0 || r->crowding == 0) r->since = t;
  r->crowding = weight == 0 ? 0 : r->crowding + weight;
  r->last = t;
  return r->crowding > MOST_CROWDING;
}

static void tell_listener(path *p, int e, int done, double t, double *frame) {
  if (!p->listener) return;
  const int set = p->model->events[e].mode_set;
  write_outputs(p, t, frame, p->out);
  p->listener(p->context, e, done, t, set < 0 ? -1 : (int)p->ws.m[p->model->mode_sets[set].slot], p->out);
}

static void test_conditions(path *p) {
  p->model->conditions(p->s.t, p->ws.now, p->ws.m, NULL, p->conditions, p->ws.work);
}

static double count_seen(const path *p) {
  double count = 0;
  for (int k = 0; k < p->model->seen_count; k++) count += p->ws.m[p->model->seen + k];
  return count;
}

/* A condition that has been seen needs its atoms no longer. */
static int observe(path *p) {
  const double seen = count_seen(p);
  TRY(apply_program(p, PROGRAM_OBSERVE, p->s.t, p->ws.now));
  return count_seen(p) != seen ? reassess(p) : RUN_OK;
}

/* Starts the timers and conditions of a mode set's present mode afresh. -1 stands for the events outside any mode. */
static int arm_events(path *p, int set, int all) {
  for (int e = 0; e < p->model->event_count; e++) {
    const event *described = &p->model->events[e];
    if (!all && described->mode_set != set) continue;
    p->events[e].held = p->events[e].spent = p->events[e].foreseen = 0;
    if (described->trigger != TRIGGER_TIMER) continue;
    p->dues[described->index] = INFINITY;
    if (p->conditions[e] != 0) TRY(arm_timer(p, described->index));
  }
  return RUN_OK;
}

static void deliver_signals(path *p) {
  double *signals = p->ws.m + p->model->signals;
  for (int e = 0; e < p->model->event_count; e++)
    if (p->model->events[e].trigger == TRIGGER_SIGNAL) p->events[e].pending += (int)signals[p->model->events[e].index];
  memset(signals, 0, (size_t)p->model->signal_count * sizeof *signals);
}

/* `wall` is the atom for whose pushes the program runs, or -1. */
static int act(path *p, int program, int wall) {
  TRY(wall < 0 ? run_program(p, program) : run_wall_action(p, wall));
  note_targets(p, program);
  return reassess(p);
}

static int jump(path *p, int e, int wall) {
  const model *model = p->model;
  const event *described = &model->events[e];
  event_state *state = &p->events[e];
  if (state->firings.last < p->s.t && piles_up(p, &state->firings, 0, 0))
    return fail_among_events(p, SITE_ZENO, state->firings.since, -1);
  state->serial = ++p->s.jumps;
  state->held = 1;
  state->spent = (described->flags & EVENT_ONCE_A_STEP) != 0;
  if (state->pending) state->pending--;
  if (described->trigger == TRIGGER_TIMER) check_timer_shift(p, described->index), wind_timer(p, described->index);

  tell_listener(p, e, 0, p->s.t, p->ws.now);
  note_residuals(p);
  restore_roots(p);
  TRY(act(p, described->action, wall));
  if (described->flags & EVENT_ENTERS) {
    doubt_walls(p);
    TRY(run_program(p, PROGRAM_MODE_CHECKS));
    const mode_set *set = &model->mode_sets[described->mode_set];
    const int entry = model->entries[set->first_entry + (int)p->ws.m[set->slot]];
    if (entry >= 0) TRY(act(p, entry, -1));
  }
  TRY(honour_constraints(p, described->site));
  test_conditions(p);
  if (described->flags & EVENT_ENTERS) TRY(arm_events(p, described->mode_set, 0));
  if (described->flags & EVENT_EMITS) deliver_signals(p);
  tell_listener(p, e, 1, p->s.t, p->ws.now);
  restore_roots(p);
  p->s.ended = p->ws.m[model->stop] != 0;
  return observe(p);
}

/* Fires the walls that have pushed: those of one mode set, or with -1 all. */
static int fire_walls(path *p, int set) {
  for (int a = 0; a < p->wall_count; a++) {
    const wall *w = &p->walls[a];
    if (w->owed > 0 && (set < 0 || p->model->events[w->event].mode_set == set)) TRY(jump(p, w->event, a));
  }
  return RUN_OK;
}

/* The first event that is ready, or -1. Noise takes a condition back and forth without end, so one that has had its
 * firing of this step is armed again only by a jump, unless it is there to keep a state from its level. */
static int first_ready(path *p, int after_jump) {
  int first = -1;
  for (int e = p->model->event_count - 1; e >= 0; e--) {
    const event *described = &p->model->events[e];
    event_state *state = &p->events[e];
    if (p->conditions[e] == 0) {
      state->pending = state->foreseen = 0;
      if (after_jump || !state->spent || described->flags & EVENT_REPELS) state->held = 0;
    } else if (described->trigger == TRIGGER_WHEN    ? !state->held && !state->spent
               : described->trigger == TRIGGER_TIMER ? has_come(p->dues[described->index], p->s.t)
                                                     : state->pending) {
      first = e;
      state->foreseen |= !after_jump || described->trigger != TRIGGER_WHEN;
    }
  }
  return first;
}

static int fire_ready(path *p, int64_t last_jump) {
  test_conditions(p);
  for (int e = first_ready(p, 0); e >= 0 && !p->s.ended; e = first_ready(p, 1)) {
    if (cancelled(p->settings)) return RUN_CANCELLED;
    if (p->s.jumps >= last_jump) return fail_among_events(p, SITE_ENDLESS_CHAIN, p->s.t, -1);
    /* A ball that has just bounced is no longer below the floor, for the events that the bounce brought into play. */
    if (!p->events[e].foreseen && depart(p, MOVE_BACK) >= 0) {
      TRY(reassess(p));
      test_conditions(p);
    } else {
      if (p->model->events[e].flags & EVENT_ENTERS) TRY(fire_walls(p, p->model->events[e].mode_set));
      TRY(jump(p, e, -1));
    }
  }
  return RUN_OK;
}

/* Noise that touches a level passes to both sides of it at once. Even turns go to the far side, odd ones back.
 * An assertion is not taken through a wall. */
static int wander(path *p, int turn) {
  int moved = -1;
  for (int a = 0; a < p->d->noisy_atoms; a++) {
    atom_state *state = &p->atoms[a];
    if (!state->touched || !is_shaken(p, a)) continue;
    int side = (turn % 2 ? -1 : 1) * (state->far < 0 ? -1 : 1);
    if (has_flag(p, a, ATOM_ASSERTED) && meets_wall(p, a, side)) side = -side;
    set_code(p, a, 0.5 * side);
    place_state(p, a, side);
    state->cooled = 1;
    moved = a;
  }
  return moved;
}

static int settle(path *p) {
  const int64_t last_jump = p->s.jumps + LONGEST_CHAIN + 10 * (int64_t)p->model->event_count;
  const int at_end = p->s.t >= p->settings->until;
  int turn = 0, idle_turns = 0;
  for (int round = 0;; round++) {
    const int64_t jumps = p->s.jumps;
    TRY(fire_ready(p, last_jump));
    if (p->s.ended || at_end) return RUN_OK;
    if (p->s.jumps != jumps) idle_turns = 0;
    int moved = depart(p, MOVE_OWN);
    if (moved < 0 && idle_turns++ < 2) moved = wander(p, turn++);
    if (moved < 0) moved = depart(p, MOVE_ASSERTED);
    if (moved < 0) return RUN_OK;
    if (round > MOST_DEPARTURES + 4 * p->d->atoms) return fail_among_events(p, SITE_CHATTER, p->s.t, moved);
    TRY(reassess(p));
    TRY(observe(p));
    if (turn) TRY(run_program(p, PROGRAM_ASSERTIONS));
  }
}

/* Whether the next fixed step needs more than a plain one does. */
static int is_unsettled(const path *p) {
  for (int a = 0; a < p->d->atoms; a++)
    if (p->atoms[a].loose || p->atoms[a].cooled || (a < p->d->noisy_atoms && is_level(*code_slot(p, a)))) return 1;
  for (int e = 0; e < p->model->event_count; e++)
    if (p->events[e].spent) return 1;
  return 0;
}

static int close_instant(path *p) {
  TRY(settle(p));
  for (int round = 0; round < PUSH_ITERATIONS && catch_at_walls(p); round++) {
    TRY(reassess(p));
    TRY(observe(p));
    if (!p->s.ended) TRY(settle(p));
  }
  if (p->s.ended || p->s.t >= p->settings->until) TRY(fire_walls(p, -1));
  if (raise_walls(p)) TRY(reassess(p));
  if (!is_healthy(p, p->s.t, p->ws.now)) return diagnose(p, p->s.t, p->ws.now);
  restore_roots(p);
  TRY(run_program(p, PROGRAM_ASSERTIONS));
  for (int k = 0; k < p->model->timer_count; k++)
    if (p->model->timers[k].event < 0 && has_come(p->dues[k], p->s.t)) p->dues[k] = INFINITY;
  p->s.ended |= p->s.t >= p->settings->until;
  p->s.after_instant = 1;
  p->s.unsettled = p->fixed && is_unsettled(p);
  find_next_due(p);
  return p->s.ended ? RUN_OK : leave_shift(p);
}

static int first_instant(path *p) {
  p->s.starting = 1;
  note_residuals(p);
  TRY(run_program(p, PROGRAM_MODE_CHECKS));
  TRY(reassess(p));
  TRY(run_program(p, PROGRAM_START_CHECKS));
  TRY(honour_constraints(p, -1));
  p->s.starting = 0;
  restore_roots(p);
  test_conditions(p);
  TRY(arm_events(p, -1, 1));
  for (int k = 0; k < p->model->timer_count; k++)
    if (p->model->timers[k].event < 0) TRY(arm_timer(p, k));
  TRY(observe(p));
  return close_instant(p);
}

/* Values for slots of the memory, from outside the model. */
typedef struct {
  int count;
  const int *slots;
  const double *values;
} disturbance;

static void swap_codes(path *p) {
  for (int a = 0; a < p->d->atoms; a++) {
    const double other = p->spare_codes[a];
    p->spare_codes[a] = *code_slot(p, a), *code_slot(p, a) = other;
  }
}

/* The instant at the end of the segment just committed. */
static int instant(path *p, const disturbance *outside) {
  const segment *plan = &p->s.plan;
  if (plan->atom >= 0) {
    atom_state *hit = &p->atoms[plan->atom];
    if (piles_up(p, &hit->hits, hit->loose, p->fixed ? 1e-3 * p->settings->step : 1e-9 * time_scale(p)))
      return fail_among_events(p, SITE_ZENO, hit->hits.since, plan->atom);
    /* A noisy slope near zero can bring an atom back any number of times. If that fires no event, it is no fault. */
    if (p->d->noises && hit->hits.crowding >= HOVERING && hit->jumps == p->s.jumps) hit->cooled = 1;
    hit->jumps = p->s.jumps;
  }
  const int changed = arrive(p), rows = rows_are_due(p);
  if (p->fixed && !p->s.mid_step) {
    for (int a = 0; a < p->d->atoms; a++) p->atoms[a].cooled = 0;
    for (int e = 0; e < p->model->event_count; e++) p->events[e].spent = 0;
    doubt_walls(p);
  }
  /* Tangents and peaks need the equations that the path came by. */
  swap_codes(p);
  TRY(enter_shift(p, rows || outside || p->s.t >= p->settings->until));
  restore_roots(p);
  if (changed) TRY(apply_program(p, PROGRAM_RECORDS, p->s.t, p->ws.now));
  swap_codes(p);
  if (changed) TRY(reassess(p));
  TRY(observe(p));
  if (!p->s.mid_step) TRY(fire_walls(p, -1));
  if (rows || outside) {
    note_residuals(p);
    load_due_rows(p);
    for (int k = 0; outside && k < outside->count; k++) p->ws.m[outside->slots[k]] = outside->values[k];
    if (outside) p->model->constants(p->s.t, p->ws.now, p->ws.m, NULL, p->ws.m + p->model->constant, p->ws.work);
    TRY(reassess(p));
    TRY(honour_constraints(p, -1));
    TRY(observe(p));
  }
  if (plan->hazard) {
    renew_hazard(p);
    if (plan->event >= 0) p->events[plan->event].pending = 1;
  }
  return close_instant(p);
}
