/* Starts a path, and moves it from segment to segment. */
#include "engine.h"

static int keep_status(path *p, int status) { return p->s.status = status; }

static int keep_score(path *p, int status) {
  if (!status && p->settings->lineage) follow_lineage(p);
  return keep_status(p, status);
}

static int set_parameters(path *p, int64_t number) {
  const run_settings *settings = p->settings;
  const int mirror = settings->antithetic && number % 2;
  memset(&p->s, 0, sizeof p->s);
  memset(p->ws.m, 0, p->saved_bytes);
  p->s.number = number;
  p->s.sign = mirror ? -1 : 1;
  take_key(p, settings->lineage ? settings->lineage->keys[0] : random_key(settings->seed, (uint64_t)(number - mirror)));
  p->s.best[0] = p->s.best[1] = -INFINITY;
  for (int k = 0; k < p->model->parameter_count; k++) p->ws.m[k] = settings->parameters ? settings->parameters[k] : NAN;
  return run_program(p, PROGRAM_PARAMETERS);
}

static int start(path *p, int64_t number) {
  const model *model = p->model;
  const run_settings *settings = p->settings;
  progress *s = &p->s;
  double *m = p->ws.m;
  TRY(set_parameters(p, number));
  adopt_settings(p);
  copy(m + model->limits, (double[]){time_scale(p), settings->rtol, settings->atol}, 3);
  model->constants(0, p->ws.now, m, NULL, m + model->constant, p->ws.work);
  s->smooth_tangents = 1;
  s->stiff = settings->method == METHOD_STIFF;
  s->last_length = later_of(longest_step(p), DBL_MIN);
  s->control = (step_control){.h = 1e-3 * s->last_length, .most_growth = MOST_GROWTH};
  s->plan.atom = -1;
  for (int a = 0; a < p->d->atoms; a++) {
    p->atoms[a] = (atom_state){.hits.last = -INFINITY, .band = settings->atol, .scanned = 1};
    m[p->d->codes + a] = 0.5;
  }
  for (int e = 0; e < model->event_count; e++) p->events[e].firings.last = -INFINITY;
  start_series(p);
  TRY(run_program(p, PROGRAM_FIRST_MODES));
  TRY(run_program(p, PROGRAM_GUESSES));
  draw_for(p, PROGRAM_START);
  if (model->start_loops.count)
    solve_levels(&model->start_loops, 0, p->ws.now, m, p->u, p->start_newton, p->ws.work, settings->atol);
  TRY(apply_program(p, PROGRAM_START, 0, p->ws.now));
  renew_hazard(p);
  return first_instant(p);
}

HYB_INTERNAL int path_start(path *p, int64_t number) { return keep_score(p, start(p, number)); }

HYB_INTERNAL int path_plan(path *p) {
  if (p->s.status || p->s.planned || p->s.ended) return p->s.status;
  if (cancelled(p->settings)) return keep_status(p, RUN_CANCELLED);
  p->s.plan = (segment){.atom = -1, .event = -1, .landed = -1};
  p->s.planned = 1;
  restore_roots(p);
  return keep_status(p, p->fixed ? plan_fixed(p) : plan_adaptive(p));
}

static int commit(path *p, const disturbance *outside) {
  progress *s = &p->s;
  const segment *plan = &s->plan;
  const dynamics *d = p->d;
  if (plan->climbs) climb(p);
  if (p->fixed) commit_fixed(p);
  loosen(p, plan->end);
  if (plan->atom < 0 && plan->end > s->t) tighten(p, plan->end, p->ws.next + d->states);
  s->drift_known = !p->fixed && plan->end == plan->whole_end;
  if (s->drift_known) copy(p->ws.drift, p->end_drift, d->states);
  copy(p->ws.now, p->ws.next, frame_size(d));
  if (plan->length > 0) s->last_length = plan->length;
  s->t = plan->end;
  s->planned = s->after_instant = 0;
  /* At a guard, a projection could put the path back before it. */
  if (!p->fixed && p->model->constraints.count && plan->atom < 0 && project(p, s->t, p->ws.now, 0)) {
    s->drift_known = 0;
    look(d, &p->ws, s->t, p->ws.now);
  } else {
    solve_loops(d, &p->ws, s->t, p->ws.now);
  }
  keep_roots(d, p->ws.m, 1);
  const int happens = plan->atom >= 0 || plan->hazard || plan->stale || outside || has_come(s->due, s->t);
  if (happens && has_come(p->settings->until, s->t)) s->t = p->settings->until;
  return happens ? instant(p, outside) : RUN_OK;
}

HYB_INTERNAL int path_commit(path *p) {
  TRY(path_plan(p));
  return p->s.ended ? RUN_OK : keep_score(p, commit(p, NULL));
}

HYB_INTERNAL int path_finish(path *p) {
  while (!p->s.status && !p->s.ended) path_commit(p);
  return p->s.status;
}

static int is_reached(double reached, double time) { return reached <= time + SAME_CROSSING * time; }

/* Plans no further than it must, so that a failure beyond `time` does not hide the values at it. */
static int commit_until(path *p, double time) {
  for (;;) {
    if (p->s.status || p->s.ended || (!p->s.planned && is_reached(time, p->s.t) && !is_reached(p->s.due, time)))
      return p->s.status;
    TRY(path_plan(p));
    if (!is_reached(p->s.plan.end, time)) return RUN_OK;
    TRY(path_commit(p));
  }
}

HYB_INTERNAL int path_reach(path *p, double time, double *outputs) {
  TRY(commit_until(p, time));
  if (!outputs) return RUN_OK;
  if (p->s.ended || is_reached(time, p->s.t)) {
    copy(p->probe, p->ws.now, p->d->states);
    write_outputs(p, p->s.t, p->probe, outputs);
    return RUN_OK;
  }
  if (p->fixed) detail_at(p, time, p->probe);
  else states_at(p, time, p->probe, NULL);
  set_switches(p, time, 1);
  write_outputs(p, time, p->probe, outputs);
  set_switches(p, time, 0);
  return RUN_OK;
}

HYB_INTERNAL int path_disturb(path *p, double time, int count, const int *slots, const double *values) {
  const disturbance outside = {count, slots, values};
  segment *plan = &p->s.plan;
  TRY(commit_until(p, time));
  int changes = 0;
  for (int k = 0; k < count; k++) changes |= p->ws.m[slots[k]] != values[k];
  if (p->s.ended || !changes) return RUN_OK;
  plan->atom = -1, plan->hazard = plan->exit_side = plan->blurs_drift = 0;
  if (is_reached(time, p->s.t)) {
    /* A step that was planned has drawn its noise, which it keeps. */
    p->s.mid_step |= p->s.planned && p->fixed;
    p->s.planned = p->s.switch_count = 0;
    loosen(p, p->s.t);
    return keep_status(p, instant(p, &outside));
  }
  if (p->fixed) shorten_fixed(p, time);
  else end_segment_at(p, time);
  return keep_status(p, commit(p, &outside));
}

HYB_INTERNAL void path_listen(path *p, jump_listener *listener, void *context) {
  p->listener = listener;
  p->context = context;
}

HYB_INTERNAL double path_time(const path *p) { return p->s.t; }
HYB_INTERNAL int path_ended(const path *p) { return p->s.ended; }
HYB_INTERNAL const fault *path_fault(const path *p) { return &p->s.fault; }

HYB_INTERNAL void path_results(path *p, double *results) {
  const model *model = p->model;
  restore_roots(p);
  model->results(p->s.t, p->ws.now, p->ws.m, NULL, results, p->ws.work);
  for (int k = model->measure_count; k < model->result_count && !p->s.smooth_tangents; k++) results[k] = NAN;
}
