/* The explicit Runge-Kutta pair of Dormand and Prince: order 5, an error estimate of order 4, and Shampine's
 * interpolant of order 4. */
#include "engine.h"

/* The largest error of a step from `now` to `next`, in units of the tolerance. The errors of a measure's integral
 * never fade, so a step may take only a share of what its total allows. */
static double error_ratio(const path *p, double end, const double *errors) {
  const double share = p->fixed ? 1 : later_of((end - p->s.t) / end, 1e-4);
  double worst = 0;
  for (int i = 0; i < p->d->states; i++) {
    double size = later_of(fabs(p->ws.now[i]), fabs(p->ws.next[i]));
    if (i >= p->model->first_integral && i < p->model->end_integral) size = fabs(p->ws.next[i] - p->ws.now[i]) + share * size;
    worst = later_of(worst, fabs(errors[i]) / (p->settings->atol + p->settings->rtol * size));
  }
  return all_finite(p->ws.next, p->d->states) && all_finite(errors, p->d->states) ? worst : NAN;
}

/* Tries a step from `now` and its `drift` to the time `end`. Gives the error ratio, or NaN if a stage is not finite.
 * `stiffness` becomes the step times the drift's largest rate of change along it. */
static double dormand_prince_step(path *p, double end, double *stiffness) {
  static const double nodes[] = {0, 1 / 5., 3 / 10., 4 / 5., 8 / 9., 1, 1};
  static const double weights[STAGES][STAGES - 1] = {
      {0},
      {1 / 5.},
      {3 / 40., 9 / 40.},
      {44 / 45., -56 / 15., 32 / 9.},
      {19372 / 6561., -25360 / 2187., 64448 / 6561., -212 / 729.},
      {9017 / 3168., -355 / 33., 46732 / 5247., 49 / 176., -5103 / 18656.},
      {35 / 384., 0, 500 / 1113., 125 / 192., -2187 / 6784., 11 / 84.},
  };
  static const double error_weights[] = {71 / 57600.,      0,         -71 / 16695., 71 / 1920.,
                                         -17253 / 339200., 22 / 525., -1 / 40.};
  static const double bulge_weights[] = {-12715105075. / 11282082432.,  0,
                                         87487479700. / 32700410799.,   -10690763975. / 1880347072.,
                                         701980252875. / 199316789632., -1453857185. / 822651844.,
                                         69997945. / 29380423.};
  const int n = p->d->states;
  const double h = end - p->s.t, *x = p->ws.now;
  double *k = p->stages, *next = p->ws.next, *c = p->polynomial;
  copy(k, p->ws.drift, n);
  for (int stage = 1; stage < STAGES; stage++) {
    double *point = stage == STAGES - 1 ? next : p->probe;
    for (int i = 0; i < n; i++) {
      double sum = 0;
      for (int j = 0; j < stage; j++) sum += weights[stage][j] * k[j * n + i];
      point[i] = x[i] + h * sum;
    }
    if (!solved_drift(p, nodes[stage] == 1 ? end : p->s.t + nodes[stage] * h, point, k + stage * n)) return NAN;
  }
  double drift_change = 0, state_change = 0;
  for (int i = 0; i < n; i++) {
    double error = 0, bulge = 0;
    for (int j = 0; j < STAGES; j++) error += error_weights[j] * k[j * n + i], bulge += bulge_weights[j] * k[j * n + i];
    p->velocity[i] = h * error;
    const double rise = next[i] - x[i], first = h * k[i], last = h * k[6 * n + i];
    c[i] = first;
    c[n + i] = 3 * rise - 2 * first - last + h * bulge;
    c[2 * n + i] = first + last - 2 * rise - 2 * h * bulge;
    c[3 * n + i] = h * bulge;
    /* The last two stages share a time, so their difference probes the Jacobian. */
    const double scale = 1 / (p->settings->atol + p->settings->rtol * fabs(next[i]));
    drift_change = later_of(drift_change, fabs(k[6 * n + i] - k[5 * n + i]) * scale);
    state_change = later_of(state_change, fabs(next[i] - p->probe[i]) * scale);
  }
  *stiffness = state_change > 0 ? h * drift_change / state_change : 0;
  copy(p->end_drift, k + 6 * n, n);
  p->s.plan.degree = 4;
  return error_ratio(p, end, p->velocity);
}
