/* How an instant moves in time with each tangent parameter, in a model with no randomness.
 *
 * During the instant the tangents are total derivatives, which include that shift. If two causes meet in one instant
 * and move differently, one shift cannot serve both, and the path's derivatives are given up. */
#include "engine.h"

static void offer_shift(path *p, const double *lead, double factor, int *known) {
  double *shifts = p->ws.m + p->model->shifts;
  for (int j = 0; j < p->model->shift_count; j++) {
    const double shift = factor == 0 || lead[j] == 0 ? 0 : factor * lead[j];
    if (!*known) shifts[j] = shift;
    if (!(fabs(shift - shifts[j]) <= 1e-5 * fabs(shift))) p->s.smooth_tangents = 0;
  }
  *known = 1;
}

static const double *find_leads(path *p) {
  restore_roots(p);
  p->model->leads(p->s.t, p->ws.now, p->ws.m, NULL, p->out, p->ws.work);
  return p->out;
}

static int enter_shift(path *p, int on_fixed_time) {
  const int count = p->model->shift_count, hit = p->s.plan.atom;
  if (!count) return RUN_OK;
  const double *leads = find_leads(p);
  int known = 0;
  if (on_fixed_time) offer_shift(p, leads, 0, &known);
  for (int k = 0; k < p->model->timer_count; k++)
    if (has_come(p->dues[k], p->s.t)) offer_shift(p, leads + (p->d->atoms + k) * count, 1, &known);
  /* A kink's shift matters only to a peak that lies on it. */
  for (int kinks = 0; kinks < 2; kinks++)
    for (int a = 0; a < p->d->atoms && !(kinks && known); a++)
      if (p->atoms[a].touched && p->atoms[a].arrival != 0 && !has_flag(p, a, ATOM_KINK) == !kinks)
        offer_shift(p, leads + a * count, -1 / p->atoms[a].arrival, &known);
  /* An atom that leaves its level with no slope gives no time of its own. */
  const int slopeless = hit >= 0 && !has_flag(p, hit, ATOM_KINK) && !(p->atoms[hit].touched && p->atoms[hit].arrival != 0);
  if (slopeless && (p->s.shifted || !p->s.plan.exit_side)) p->s.smooth_tangents = 0;
  for (int j = 0; j < count && p->s.plan.blurs_drift; j++)
    if (p->ws.m[p->model->shifts + j] != 0) p->s.smooth_tangents = 0;
  return run_program(p, PROGRAM_ARRIVE);
}

/* For a timer that fires, perhaps in the instant that armed it. */
static void check_timer_shift(path *p, int k) {
  int known = 1;
  if (p->model->shift_count) offer_shift(p, find_leads(p) + (p->d->atoms + k) * p->model->shift_count, 1, &known);
}

static int leave_shift(path *p) {
  if (!p->model->shift_count) return RUN_OK;
  TRY(run_program(p, PROGRAM_LEAVE));
  p->s.shifted = p->s.drift_known = 0;
  for (int j = 0; j < p->model->shift_count; j++) {
    p->s.shifted |= p->ws.m[p->model->shifts + j] != 0;
    p->ws.m[p->model->shifts + j] = 0;
  }
  refresh(p->d, &p->ws);
  return RUN_OK;
}
