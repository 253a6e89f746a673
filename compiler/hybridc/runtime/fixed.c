/* Plans a segment under a fixed step. Steps lie on one grid, and each draws its noise whole. What happens inside a
 * step splits it into segments, which share that noise by the bridge. */
#include "engine.h"

#define MOST_HALVINGS 40

static void add_increments(path *p, double length) {
  progress *s = &p->s;
  for (int j = 0; j < p->d->noises; j++) {
    if (!s->normals_left)
      normals_fill(&s->source, s->normals, HYB_NORMAL_BATCH, s->sign * sqrt(length)), s->normals_left = HYB_NORMAL_BATCH;
    p->rest[j] += s->normals[HYB_NORMAL_BATCH - s->normals_left--];
  }
  if (round_steps(p->d) == 1) s->normals_left = 0;
}

/* Lanes make their increments for whole steps, so those of a short last step are scaled from such. */
static void draw_step_noise(path *p, double length) {
  const int count = p->d->noises, parts = 1 + p->settings->merged;
  const double step = p->settings->step;
  if (p->given_increments) {
    copy(p->rest, p->given_increments, count);
  } else {
    memset(p->rest, 0, (size_t)count * sizeof *p->rest);
    for (int part = 0; part < parts; part++) add_increments(p, step / parts);
  }
  for (int j = 0; j < count && length != step; j++) p->rest[j] *= sqrt(length / step);
}

/* Something due this near the end of a step comes at its end. */
static double grid_slack(const path *p, double time) { return 1e-9 * p->settings->step + SAME_TIME * time; }

static int uses_heun(const path *p) { return p->settings->method == METHOD_AUTO || p->settings->method == METHOD_HEUN; }

/* From `now` to the complete frame `next`. Gives whether its states are finite. */
static int advance(path *p, const span *s) {
  const dynamics *d = p->d;
  copy(p->ws.increments, p->part, d->noises);
  restore_roots(p);
  if (p->settings->method == METHOD_IMPLICIT) {
    if (!implicit_step(p, s)) return 0;
  } else {
    explicit_step(d, &p->ws, s, uses_heun(p));
    if (uses_heun(p) && !all_finite(p->ws.next, d->states)) {
      /* Heun's look ahead may lie beyond a guard, where the drift need not be defined. */
      restore_roots(p);
      explicit_step(d, &p->ws, s, 0);
      copy(p->ws.later_drift, p->ws.drift, d->states);
    }
  }
  if (!all_finite(p->ws.next, d->states)) return 0;
  if (p->model->constraints.count) project(p, s->end, p->ws.next, 0);
  look(d, &p->ws, s->end, p->ws.next);
  reflect_step(p, s, uses_heun(p));
  return 1;
}

/* Sorts the noisy atoms into those that the bridge has crossed, those that are scanned like smooth ones, and others. */
static void test_bridges(path *p) {
  const dynamics *d = p->d;
  const workspace *ws = &p->ws;
  segment *plan = &p->s.plan;
  if (d->curved) chord_slopes(d, ws, &plan->bridge);
  plan->climbs |= d->curved && peaks_bulge(d, ws);
  for (int a = 0; a < d->noisy_atoms; a++) {
    atom_state *state = &p->atoms[a];
    const double variance = bridge_variance(d, ws, ws->next, &plan->bridge, a);
    const int defined = !isnan(value_of(p, a) * ws->next[atom_at(d, a)]);
    state->fraction = INFINITY;
    state->scanned = !state->cooled && (!defined || !(variance > 0 && variance < INFINITY) || (d->curved && dips(d, ws, a)));
    if (!state->cooled && !state->scanned && crossed(d, ws, ws->next, &plan->bridge, a))
      state->fraction = crossing_fraction(d, ws, &plan->bridge, a, 0);
  }
  for (int a = 0; a < p->wall_count; a++)
    if (p->atoms[a].fraction <= 1 && is_behind_wall(p, a)) p->atoms[a].fraction = INFINITY;
  /* A chord that heeds the step's end can leave a level before the noisy drift does, only to fall back at once. So
   * an atom that rests on its level leaves it at the end of a segment. */
  const int looks_ahead = d->noises && p->settings->method != METHOD_EULER;
  for (int a = d->noisy_atoms; a < d->atoms; a++)
    p->atoms[a].scanned = !p->atoms[a].cooled && !(looks_ahead && is_level(*code_slot(p, a)));
}

/* Whether the same excursion of the noise has crossed a level that is nearer. */
static int is_screened(const path *p, int a) {
  for (int b = 0; b < p->d->noisy_atoms; b++)
    if (p->atoms[b].fraction <= 1 && shares_excursion(p, a, b, -*code_slot(p, b)) &&
        fabs(value_of(p, b) * spread_now(p, a)) < fabs(value_of(p, a) * spread_now(p, b)))
      return 1;
  return 0;
}

/* By the rates at the same ends of the step as the method took for the hazard, so that each event gets its share. */
static void choose_stepped_event(path *p) {
  const int method = p->settings->method;
  memset(p->weights, 0, (size_t)p->model->rate_count * sizeof *p->weights);
  if (method != METHOD_IMPLICIT) weigh_rates(p, p->s.t, p->ws.now);
  if (method != METHOD_EULER) weigh_rates(p, p->s.plan.end, p->ws.next);
  choose_event(p);
}

/* Ends the plan at the frame in `probe`. */
static void end_at_probe(path *p, double t) {
  segment *plan = &p->s.plan;
  const double f = plan->length > 0 ? (t - p->s.t) / plan->length : 0;
  for (int j = 0; j < p->d->noises; j++) p->part[j] = f * p->part[j] + p->offsets[j];
  copy(p->ws.next, p->probe, frame_size(p->d));
  keep_pushes(p);
  plan->closes_step &= t >= plan->end;
  plan->end = t;
}

/* Whether the chord heads back to a level that the drift is leaving, so that the segment is too long for the bounce. */
static int skips_bounce(path *p) {
  for (int a = 0, known = 0; a < p->d->atoms; a++) {
    if (!p->atoms[a].loose || !p->atoms[a].scanned) continue;
    const double inward = *code_slot(p, a) - p->atoms[a].level;
    if (a != p->s.plan.atom && !(inward * (p->ws.next[atom_at(p->d, a)] - value_of(p, a)) < 0)) continue;
    if (!known++) find_slopes(p);
    if (inward * p->ws.slopes[a] > 0) return 1;
  }
  return 0;
}

/* Whether the chord crosses a smooth atom's level at `probe` although the drift there leads away from it. A ball that
 * bounced at such a point would be sent down through the floor. */
static int crosses_backwards(path *p, int a, double t) {
  const double code = *code_slot(p, a);
  if (a < p->d->noisy_atoms || is_level(code) || !drift_at(p, t, p->probe, p->velocity)) return 0;
  p->velocity[p->d->states] = 1;
  p->d->slopes(t, p->probe, p->ws.m, p->velocity, p->ws.slopes, p->ws.work);
  return t > p->s.t && p->ws.slopes[a] * (code - nearest_level(p, a, p->probe[atom_at(p->d, a)])) > 0;
}

/* Cuts a segment that is not plain at the first thing that happens. Gives 0 if it must first be made shorter. */
static int cut_at_first_hit(path *p, int may_refuse) {
  const dynamics *d = p->d;
  segment *plan = &p->s.plan;
  const double whole = plan->end;
  test_bridges(p);
  take_chord(p);
  for (;;) {
    plan->atom = plan->landed = -1, plan->hazard = 0, plan->end = whole;
    cut_at_hazard(p);
    int scanning = 0;
    for (int a = 0; a < d->atoms; a++) scanning |= p->atoms[a].scanned;
    double t = scanning ? scan(p)->t : plan->end;
    if (may_refuse && skips_bounce(p)) return loosen(p, p->s.t), 0;
    for (int a = 0; a < d->noisy_atoms; a++) {
      const double crossing = earlier_of(p->s.t + p->atoms[a].fraction * plan->length, whole);
      if (p->atoms[a].fraction <= 1 && (crossing < t || (crossing == t && plan->atom < 0)) && !is_screened(p, a))
        t = crossing, plan->atom = plan->landed = a;
    }
    plan->hazard &= t == plan->end;
    plan->end = whole;
    if (t == whole && plan->atom < 0 && !plan->hazard) return 1;
    if (plan->hazard) choose_stepped_event(p);
    if (!place_inside(p, t)) {
      p->atoms[plan->landed].fraction = INFINITY;
      p->atoms[plan->landed].scanned = 1;
      continue;
    }
    if (may_refuse && plan->atom >= 0 && crosses_backwards(p, plan->atom, t)) return loosen(p, p->s.t), 0;
    end_at_probe(p, t);
    return 1;
  }
}

/* Gives whether the segment is plain. Its switches are then listed in order of time, and wait for the commit. */
static int try_plain(path *p) {
  if (p->s.unsettled) return 0;
  const int lightly = p->settings->method != METHOD_IMPLICIT && !p->model->constraints.count;
  switch_list list = {.made = p->switches};
  const int plain = plain_outcome(p->d, &p->ws, &p->s.plan.bridge, uses_heun(p), lightly, 1, NULL, &list);
  if (list.count && plain) undo_switches(p->d, &p->ws, &list, 1);
  if (!plain || (list.count && !all_finite(p->ws.next, p->d->states))) {
    if (list.count) advance(p, &p->s.plan.bridge);
    return 0;
  }
  for (int k = 1; k < list.count; k++)
    for (int j = k; j > 0 && list.made[j].fraction < list.made[j - 1].fraction; j--) {
      const switch_made later = list.made[j - 1];
      list.made[j - 1] = list.made[j], list.made[j] = later;
    }
  p->s.switch_count = list.count;
  return 1;
}

static int plan_fixed(path *p) {
  progress *s = &p->s;
  segment *plan = &s->plan;
  const double step = p->settings->step, until = p->settings->until;
  const double start = s->mid_step ? s->t : s->step_number * step, grid = (s->step_number + 1) * step;
  const double slack = grid_slack(p, grid), step_end = until < grid - slack ? until : grid;
  const double left = s->mid_step || step_end != grid ? later_of(step_end - start, 0) : step;
  if (p->settings->method == METHOD_IMPLICIT && !p->model->has_jacobian) return fail(p, SITE_NO_JACOBIAN, s->t);
  if (!s->mid_step) draw_step_noise(p, left);
  if (!drift_at(p, start, p->ws.now, p->ws.drift)) return diagnose(p, start, p->ws.now);

  const segment blank = *plan;
  double end = s->due <= grid + slack ? s->due : later_of(grid, s->t);
  for (int halvings = 0;; halvings++, end = s->t + 0.5 * (end - s->t)) {
    *plan = blank;
    plan->end = end;
    plan->closes_step = !halvings && end >= step_end - slack;
    plan->climbs = !p->d->noises && p->d->peaks;
    const int whole = plan->closes_step && !s->mid_step;
    const uint64_t key = whole || !p->d->noises ? stream_key(p, STREAM_BRIDGE) : fresh_key(p);
    const double length = plan->closes_step ? left : later_of(end - start, 0), share = left > 0 ? length / left : 1;
    plan->bridge = (span){start, end, s->step_number, s->sign, key, length};
    for (int j = 0; j < p->d->noises; j++)
      p->part[j] = plan->closes_step ? p->rest[j]
                                     : share * p->rest[j] + sqrt(length * (1 - share)) * keyed_normal(p, key, -1, j);
    const int may_refuse = halvings < MOST_HALVINGS && end - s->t > SAME_CROSSING * end;
    if (advance(p, &plan->bridge)) {
      if (try_plain(p)) return take_chord(p), RUN_OK;
      if (cut_at_first_hit(p, may_refuse)) break;
    } else if (p->settings->method != METHOD_IMPLICIT) {
      return diagnose(p, end, p->ws.next);
    } else if (!may_refuse) {
      return fail_collapsed(p, 0);
    }
  }
  take_chord(p);
  plan->stale = s->unsettled && plan->closes_step;
  for (int a = 0; a < p->d->atoms; a++) plan->stale |= !p->atoms[a].cooled && is_outside(p, a, p->ws.next[atom_at(p->d, a)]);
  return plan->atom >= 0 || is_healthy(p, plan->end, p->ws.next) ? RUN_OK : diagnose(p, plan->end, p->ws.next);
}

static double switch_time(const path *p, int k) { return p->s.t + p->switches[k].fraction * p->s.plan.length; }

static void set_switch(path *p, int k, int made) {
  const light_switch *light = &p->d->lights[p->switches[k].atom];
  p->ws.m[light->mode_slot] = made ? light->targets[p->switches[k].second] : p->switches[k].source;
}

/* Makes the planned switches up to a time, or takes them back. */
static void set_switches(path *p, double t, int made) {
  int k = 0;
  while (k < p->s.switch_count && switch_time(p, k) <= t) set_switch(p, k++, made);
  if (k) refresh(p->d, &p->ws);
}

static void report_switches(path *p) {
  for (int k = 0; k < p->s.switch_count; k++) {
    const int a = p->switches[k].atom, e = p->d->lights[a].events[p->switches[k].second];
    const double t = earlier_of(switch_time(p, k), p->s.plan.end);
    memset(p->offsets, 0, (size_t)p->d->noises * sizeof *p->offsets);
    if (!land_on_level(p, a, t, find_heading(p, a))) states_at(p, t, p->probe, NULL);
    tell_listener(p, e, 0, t, p->probe);
    set_switch(p, k, 1);
    refresh(p->d, &p->ws);
    tell_listener(p, e, 1, t, p->probe);
  }
}

/* Ends the planned segment early, at a time when something comes from outside. */
static void shorten_fixed(path *p, double t) {
  segment *plan = &p->s.plan;
  while (p->s.switch_count && switch_time(p, p->s.switch_count - 1) > t) p->s.switch_count--;
  for (int k = 0; k < p->s.switch_count; k++) p->switches[k].fraction *= plan->length / (t - p->s.t);
  detail_at(p, t, p->probe);
  end_at_probe(p, t);
  take_chord(p);
  set_switches(p, INFINITY, 1);
  look(p->d, &p->ws, t, p->ws.next);
  set_switches(p, INFINITY, 0);
  plan->bridge.length = t - p->s.t;
  plan->landed = -1;
}

/* The fixed step's share of a commit, while `now` is still the start. */
static void commit_fixed(path *p) {
  progress *s = &p->s;
  for (int k = 0; k < p->d->peaks && p->d->noises; k++) {
    const int noisy = k < p->d->noisy_peaks, bounded = noisy && shares_excursion(p, s->plan.landed, p->d->noisy_atoms + k, 1);
    if (bounded && p->model->atoms[s->plan.landed].state >= 0) continue; /* The instant finds it exactly. */
    raise_record(p->d, &p->ws, &s->plan.bridge, k, 1, !bounded && !(noisy && is_walled_off(p, p->d->noisy_atoms + k, 1, INFINITY)));
  }
  if (p->listener) report_switches(p);
  set_switches(p, INFINITY, 1);
  s->switch_count = 0;
  for (wall *w = p->walls; w < p->walls + p->wall_count; w++) w->owed += w->planned;
  for (int j = 0; j < p->d->noises; j++) p->rest[j] -= p->part[j];
  s->mid_step = !s->plan.closes_step;
  s->step_number += s->plan.closes_step;
}
