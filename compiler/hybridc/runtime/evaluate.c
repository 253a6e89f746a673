/* Evaluates the model at a point, and says why if that fails.
 *
 * A branch can be undefined just beyond its atom's level, as in `if x > 0 then sqrt(x) else 0`. So what is not finite
 * with the codes in force is tried again with the codes that the point itself gives. */
#include "engine.h"

static double code_of(const atom *a, double g) {
  if (g == INACTIVE) return 0.5;
  if (a->flags & ATOM_STAIR) return 0.5 * (floor(g) + ceil(g));
  return g > 0 ? 0.5 : g < 0 ? -0.5 : g * 0;
}

static int same_value(double a, double b) { return a == b || (isnan(a) && isnan(b)); }

static void use_live_codes(path *p, double t, const double *x) {
  const dynamics *d = p->d;
  double *codes = p->ws.m + d->codes;
  copy(p->spare_codes, codes, d->atoms);
  copy(p->spare_frame, x, d->states);
  for (int round = 0, changed = 1; changed && round <= d->atoms; round++) {
    look(d, &p->ws, t, p->spare_frame);
    changed = 0;
    for (int a = 0; a < d->atoms; a++) {
      const double code = code_of(&p->model->atoms[a], p->spare_frame[atom_at(d, a)]);
      changed |= !same_value(code, codes[a]);
      codes[a] = code;
    }
    refresh(d, &p->ws);
  }
}

static void restore_codes(path *p) {
  copy(p->ws.m + p->d->codes, p->spare_codes, p->d->atoms);
  refresh(p->d, &p->ws);
}

/* The roots of the current point, whatever was looked at since. */
static void restore_roots(path *p) {
  copy(p->ws.m + p->d->loops.roots, p->ws.m + p->d->loops.seeds, p->d->loops.count);
}

/* The loops must be solved for the point. Gives whether the result is finite, and remembers the point if not. */
static int drift_at(path *p, double t, const double *x, double *out) {
  const dynamics *d = p->d;
  d->flow(t, x, p->ws.m, NULL, out, p->ws.work);
  if (all_finite(out, d->states)) return 1;
  if (d->atoms) {
    use_live_codes(p, t, x);
    d->flow(t, x, p->ws.m, NULL, out, p->ws.work);
    restore_codes(p);
    if (all_finite(out, d->states)) return 1;
  }
  p->failed_time = t;
  copy(p->failed_states, x, d->states);
  return 0;
}

static int solved_drift(path *p, double t, const double *x, double *out) {
  solve_loops(p->d, &p->ws, t, x);
  return drift_at(p, t, x, out);
}

static int is_healthy(path *p, double t, const double *frame) {
  if (isfinite(frame[health_at(p->d)])) return 1;
  use_live_codes(p, t, frame);
  restore_codes(p);
  return isfinite(p->spare_frame[health_at(p->d)]);
}

/* Fails the path for the first value that is at fault. */
static int diagnose(path *p, double t, const double *x) {
  use_live_codes(p, t, x);
  const int status = apply_program(p, PROGRAM_SUSPECTS, t, x);
  restore_codes(p);
  return status ? status : fail(p, SITE_NOT_FINITE, t);
}

/* `frame` needs only its states, and is completed. */
static void write_outputs(path *p, double t, double *frame, double *outputs) {
  look(p->d, &p->ws, t, frame);
  const int live = !isfinite(frame[health_at(p->d)]);
  if (live) use_live_codes(p, t, frame);
  p->model->outputs(t, frame, p->ws.m, NULL, outputs, p->ws.work);
  if (live) restore_codes(p);
}

/* The states on the planned segment's polynomial and, unless it is NULL, their velocity followed by time's. */
static void states_at(const path *p, double t, double *x, double *velocity) {
  const segment *plan = &p->s.plan;
  const int n = p->d->states;
  const double f = plan->length > 0 ? (t - p->s.t) / plan->length : 0, pace = plan->length > 0 ? 1 / plan->length : 0;
  on_polynomial(n, p->ws.now, p->polynomial, plan->degree, f, pace, x, velocity);
  if (t == plan->whole_end) memmove(x, p->ws.next, (size_t)n * sizeof *x);
}

/* Makes the straight line from `now` to `next` the planned segment's polynomial. */
static void take_chord(path *p) {
  segment *plan = &p->s.plan;
  plan->degree = 1;
  plan->length = plan->end - p->s.t;
  plan->whole_end = plan->end;
  for (int i = 0; i < p->d->states; i++) p->polynomial[i] = p->ws.next[i] - p->ws.now[i];
}
