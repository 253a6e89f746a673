/* Plans a segment of a model without noise: a step under error control, cut at the first thing that happens. */
#include "engine.h"

/* No step spans more than this share of the run, so that a slow start cannot skip what comes later. It is no round
 * number, since the stages of a step that is a multiple of some period would all see the same phase. */
#define LONGEST_SHARE (1 / 16.37)
#define STRAIGHT_TRIES 3

static double longest_step(const path *p) {
  const double share = LONGEST_SHARE * time_scale(p);
  return p->settings->step > 0 ? earlier_of(p->settings->step, share) : share;
}

static int may_change_method(const run_settings *settings) { return settings->method == METHOD_AUTO && settings->model->has_jacobian; }

static int pair_drift(void *p, double t, const double *x, double *out) { return solved_drift(p, t, x, out); }

static double explicit_trial(path *p, double end, int *is_stiff) {
  const pair_room room = {pair_drift, p, p->stages, p->probe, p->velocity, p->polynomial};
  const double ratio = pair_step(p->d, &p->ws, &room, p->s.t, end, p->settings->rtol, is_stiff);
  copy(p->end_drift, p->stages + (STAGES - 1) * p->d->states, p->d->states);
  p->s.plan.degree = POLYNOMIAL_DEGREE;
  return ratio;
}

/* A state that sinks to the edge of a square root's domain never crosses it. If a guard waits there, it is reached. */
static int reaches_guard(path *p) {
  if (!p->d->atoms) return 0;
  find_slopes(p);
  for (int a = 0; a < p->d->atoms; a++) {
    const double g = value_of(p, a), level = nearest_level(p, a, g), code = *code_slot(p, a);
    if (p->atoms[a].loose || !(fabs(g - level) <= 1e-3 * p->atoms[a].band && p->ws.slopes[a] * (level - code) > 0)) continue;
    p->s.plan.atom = a;
    return 1;
  }
  return 0;
}

static int fail_collapsed(path *p, double ratio) {
  if (isnan(ratio) && !isnan(p->failed_time)) return diagnose(p, p->failed_time, p->failed_states);
  int fastest = 0;
  double most = -1;
  for (int i = 0; i < p->d->states; i++) {
    const double speed = fabs(p->ws.drift[i]) / (p->settings->atol + p->settings->rtol * fabs(p->ws.now[i]));
    if (speed > most && p->model->state_sites[i] >= 0) most = speed, fastest = i;
  }
  fail(p, SITE_STEP_COLLAPSED, p->s.t);
  blame(p, p->model->state_sites[fastest]);
  return RUN_FAILED;
}

/* Whether millions of steps have got nowhere. */
static int crawls(path *p) {
  if (++p->s.control.unchecked < CRAWL_CHECK) return 0;
  p->s.control.unchecked = 0;
  const double gain = p->s.t - p->s.checked_time;
  p->s.checked_time = p->s.t;
  return gain < 1e-4 * p->s.t && gain < 1e-4 * (p->settings->until - p->s.t);
}

/* Leaves the plan with no length if an atom is reached where the path stands. */
static int take_step(path *p) {
  progress *s = &p->s;
  const int stiff = s->stiff;
  if (stiff && !p->model->has_jacobian) return fail(p, SITE_NO_JACOBIAN, s->t);
  if (stiff) prepare_rosenbrock(p);
  p->failed_time = NAN;
  int straight = 0;
  for (step_control *c = &s->control;;) {
    const double wanted = wanted_step(c, s->t, longest_step(p)), end = trial_end(s->t, wanted, s->due), h = end - s->t;
    int is_stiff = 0;
    const double ratio = stiff ? rosenbrock_step(p, end, straight) : explicit_trial(p, end, &is_stiff);
    if (crawls(p)) return fail_collapsed(p, 0);
    if (isnan(ratio) && reaches_guard(p)) return RUN_OK;
    adapt_step(c, h, wanted, ratio, isnan(ratio) ? 0.25 : stiff ? 0.9 / sqrt(sqrt(ratio)) : pair_factor(ratio));
    if (ratio <= 1) {
      vote(c, may_change_method(p->settings), stiff ? c->h * jacobian_bound(p) < 1 : is_stiff);
      if (c->votes == VOTES_TO_SWITCH) s->stiff = !s->stiff, c->votes = 0;
      s->plan.end = s->plan.whole_end = end;
      s->plan.length = h;
      return RUN_OK;
    }
    if (h > 8 * DBL_EPSILON * s->t && h >= 1e-200) continue;
    /* A jump can set off a transient too quick for time to resolve. The stiff method can step over that. */
    if (!s->after_instant || straight == STRAIGHT_TRIES || !(stiff || may_change_method(p->settings))) return fail_collapsed(p, ratio);
    c->h = 1e-11 * pow(100, straight++) * s->t;
    if (!stiff) return s->stiff = 1, take_step(p);
  }
}

/* With a constant drift the states are exact, up to the next thing that is due. */
static void take_leap(path *p) {
  progress *s = &p->s;
  const int hazard = p->d->hazard;
  double end = p->d->curved ? earlier_of(s->due, s->t + longest_step(p)) : s->due;
  if (hazard >= 0 && p->ws.drift[hazard] > 0) {
    const double fires = s->t + later_of(p->ws.m[p->d->threshold] - p->ws.now[hazard], 0) / p->ws.drift[hazard];
    if (fires < end) end = fires, s->plan.hazard = 1;
  }
  s->plan.end = s->plan.whole_end = end;
  s->plan.length = end - s->t;
  s->plan.degree = 1;
  for (int i = 0; i < p->d->states; i++) {
    p->polynomial[i] = s->plan.length * p->ws.drift[i];
    p->ws.next[i] = p->ws.now[i] + p->polynomial[i];
    p->end_drift[i] = p->ws.drift[i];
  }
}

/* Ends the planned segment where the hazard meets its threshold, if it does. */
static void cut_at_hazard(path *p) {
  const int hazard = p->d->hazard;
  if (hazard < 0 || p->s.plan.hazard || !(p->ws.next[hazard] >= p->ws.m[p->d->threshold])) return;
  const double lack = p->ws.m[p->d->threshold] - p->ws.now[hazard];
  double low = 0, high = 1, f = lack > 0 ? lack / (p->ws.next[hazard] - p->ws.now[hazard]) : 0;
  for (int iteration = 0; iteration < 60 && p->s.plan.degree > 1 && lack > 0; iteration++) {
    double value = 0, slope = 0;
    for (int k = p->s.plan.degree - 1; k >= 0; k--) {
      value = value * f + p->polynomial[k * p->d->states + hazard];
      slope = slope * f + (k + 1) * p->polynomial[k * p->d->states + hazard];
    }
    const double excess = f * value - lack;
    if (fabs(excess) <= 1e-12 * lack) break;
    *(excess > 0 ? &high : &low) = f;
    f -= excess / slope;
    if (!(f > low && f < high)) f = 0.5 * (low + high);
  }
  p->s.plan.end = earlier_of(p->s.t + f * p->s.plan.length, p->s.plan.end);
  p->s.plan.hazard = 1;
}

/* Makes `next` the complete frame at the given time of the planned segment. */
static void end_segment_at(path *p, double t) {
  segment *plan = &p->s.plan;
  if (t != plan->whole_end) {
    states_at(p, t, p->probe, NULL);
    copy(p->ws.next, p->probe, p->d->states);
    plan->whole_end = NAN;
  }
  plan->end = t;
  look(p->d, &p->ws, t, p->ws.next);
}

/* An atom that leaves its level with no slope is noticed only at the edge of its band, but it left at the start. */
static int left_at_start(path *p, const sample *hit) {
  const int a = p->s.plan.atom;
  if (a < 0 || !p->s.after_instant || !is_level(*code_slot(p, a)) || isnan(hit->value[a])) return 0;
  const double side = hit->value[a] > *code_slot(p, a) ? 1 : -1;
  sample *early = &p->samples[TRIAL_SAMPLE];
  take_sample(p, early, p->s.t + (hit->t - p->s.t) / 8);
  if (side * (early->value[a] - value_of(p, a)) > 0 && side * early->slope[a] > 0) p->s.plan.exit_side = (int)side;
  return p->s.plan.exit_side != 0;
}

/* Fails the path at the first time at which a value is at fault, if one is at the end of the segment. A value that
 * is undefined only for the rounding beyond a guard is left to the jump there. */
static int check_segment(path *p) {
  double good = p->s.t, bad = p->s.plan.end;
  if (is_healthy(p, bad, p->ws.next)) return RUN_OK;
  for (int iteration = 0; iteration < 40; iteration++) {
    const double t = 0.5 * (good + bad);
    states_at(p, t, p->probe, NULL);
    look(p->d, &p->ws, t, p->probe);
    *(is_healthy(p, t, p->probe) ? &good : &bad) = t;
  }
  if (p->s.plan.atom >= 0 && p->s.plan.end - bad <= 1e-6 * (bad - p->s.t) + SAME_CROSSING * bad) return RUN_OK;
  if (bad == p->s.plan.end) return diagnose(p, bad, p->ws.next);
  states_at(p, bad, p->probe, NULL);
  return diagnose(p, bad, p->probe);
}

static int plan_adaptive(path *p) {
  progress *s = &p->s;
  segment *plan = &s->plan;
  if (!s->drift_known && !drift_at(p, s->t, p->ws.now, p->ws.drift)) return diagnose(p, s->t, p->ws.now);
  if (p->model->still) take_leap(p);
  else TRY(take_step(p));
  if (plan->atom >= 0) {
    plan->whole_end = NAN, plan->degree = 0;
    end_segment_at(p, s->t);
    return RUN_OK;
  }
  cut_at_hazard(p);
  double end = plan->end;
  if (p->d->atoms) {
    const sample *last = scan(p);
    if (last->t < end) plan->hazard = 0;
    end = left_at_start(p, last) ? s->t : last->t;
    /* An atom that falls straight back may only follow the interpolant's error, which a shorter step lessens. */
    if (s->stiff && plan->atom >= 0 && end - p->atoms[plan->atom].hits.last < 1e-3 * plan->length)
      s->control.h = earlier_of(s->control.h, 0.2 * plan->length);
  }
  plan->blurs_drift = p->model->shift_count && plan->atom >= 0 && !has_flag(p, plan->atom, ATOM_KINK) && blurs_drift(p, end);
  end_segment_at(p, end);
  plan->climbs = p->d->peaks > 0;
  if (plan->hazard) {
    memset(p->weights, 0, (size_t)p->model->rate_count * sizeof *p->weights);
    weigh_rates(p, end, p->ws.next);
    if (!choose_event(p)) weigh_rates(p, s->t, p->ws.now), choose_event(p);
  }
  if (!all_finite(p->ws.next, p->d->states)) return diagnose(p, end, p->ws.next);
  return check_segment(p);
}
