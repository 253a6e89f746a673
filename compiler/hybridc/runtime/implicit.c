/* The drift-implicit Euler step: weak order 1, and stable at any step. */
#include "engine.h"

#define IMPLICIT_ITERATIONS 25

/* As explicit_step. Gives whether Newton's method converged. */
static int implicit_step(path *p, const span *s) {
  const dynamics *d = p->d;
  const workspace *ws = &p->ws;
  const int n = d->states;
  double *change = ws->later_drift;
  d->kick(s->start, ws->now, ws->m, ws->increments, ws->kick, ws->work);
  for (int i = 0; i < n; i++) ws->next[i] = ws->kick[i] = ws->now[i] + (i < d->kicked ? ws->kick[i] : 0);
  if (!(s->length > 0)) return 1;
  for (int iteration = 0; iteration < IMPLICIT_ITERATIONS; iteration++) {
    if (!solved_drift(p, s->end, ws->next, change)) return 0;
    /* A linear drift needs one factorisation, and a second look to be sure. */
    if (iteration != 1) {
      take_jacobian(p, s->end, ws->next);
      if (!factor_shifted(p, 1 / s->length)) return 0;
    }
    for (int i = 0; i < n; i++) change[i] -= (ws->next[i] - ws->kick[i]) / s->length;
    lu_solve(&p->model->pattern, p->factors, change);
    for (int i = 0; i < n; i++) ws->next[i] += change[i];
    if (error_ratio(d, ws, p->settings->rtol, 1, change) <= 1) return 1;
  }
  return 0;
}
