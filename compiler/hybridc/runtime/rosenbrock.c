/* The stiffly accurate, L-stable Rosenbrock method of Hairer and Wanner (RODAS): order 4, an error estimate of order 3
 * and an interpolant of order 3. */
#include "engine.h"

#define ROSENBROCK_STAGES 6
#define ROSENBROCK_DEGREE 3

/* Errors between steps do not add up along a path, so they may be this many times the tolerance. */
#define INTERPOLANT_SLACK 2

/* The loops must be solved for the point. A slope that is infinite, as that of a square root at 0, is left out. */
static void take_jacobian(path *p, double t, const double *x) {
  const model *model = p->model;
  model->jacobian(t, x, p->ws.m, NULL, p->jacobian, p->ws.work);
  for (int k = 0; k < model->pattern.column_start[model->pattern.size]; k++)
    if (!isfinite(p->jacobian[k])) p->jacobian[k] = 0;
}

/* Factorises `shift` times the identity, less the Jacobian. */
static int factor_shifted(path *p, double shift) {
  const sparse_pattern *pattern = &p->model->pattern;
  for (int k = 0; k < pattern->column_start[pattern->size]; k++) p->matrix[k] = -p->jacobian[k];
  for (int i = 0; i < pattern->size; i++) p->matrix[p->model->diagonal[i]] += shift;
  return lu_factor(pattern, p->matrix, p->factors) == LU_OK;
}

/* A bound on the Jacobian's eigenvalues: its largest row sum, with each state in units of its tolerance. */
static double jacobian_bound(path *p) {
  const sparse_pattern *pattern = &p->model->pattern;
  double *sums = p->velocity, bound = 0;
  memset(sums, 0, (size_t)pattern->size * sizeof *sums);
  for (int j = 0; j < pattern->size; j++)
    for (int k = pattern->column_start[j]; k < pattern->column_start[j + 1]; k++)
      sums[pattern->row[k]] += fabs(p->jacobian[k]) * (p->settings->atol + p->settings->rtol * fabs(p->ws.now[j]));
  for (int i = 0; i < pattern->size; i++)
    bound = later_of(bound, sums[i] / (p->settings->atol + p->settings->rtol * fabs(p->ws.now[i])));
  return bound;
}

static double *time_derivative(const path *p) { return p->stages + ROSENBROCK_STAGES * p->d->states; }

/* Once for all the tries from one point. */
static void prepare_rosenbrock(path *p) {
  const int n = p->d->states;
  double *by_time = time_derivative(p);
  restore_roots(p);
  take_jacobian(p, p->s.t, p->ws.now);
  memset(p->velocity, 0, (size_t)n * sizeof *p->velocity);
  p->velocity[n] = 1;
  p->model->response(p->s.t, p->ws.now, p->ws.m, p->velocity, by_time, p->ws.work);
  for (int i = 0; i < n; i++)
    if (!isfinite(by_time[i])) by_time[i] = 0;
}

/* Leaves the interpolant's states at time t, the fraction f of a step h, in `probe`. Gives the drift there less their
 * velocity, or NULL. */
static double *interpolant_defect(path *p, double t, double f, double h) {
  double *defect = p->stages;
  on_polynomial(p->d->states, p->ws.now, p->polynomial, ROSENBROCK_DEGREE, f, 1 / h, p->probe, p->velocity);
  if (!solved_drift(p, t, p->probe, defect)) return NULL;
  for (int i = 0; i < p->d->states; i++) defect[i] -= p->velocity[i];
  return defect;
}

/* Whether the error of a stiff state swamps the drift at a time of the planned segment. */
static int blurs_drift(path *p, double t) {
  const double h = p->s.plan.length;
  const double *defect = p->s.plan.degree == ROSENBROCK_DEGREE ? interpolant_defect(p, t, (t - p->s.t) / h, h) : NULL;
  for (int i = 0; defect && i < p->d->states; i++)
    if (fabs(defect[i]) > 30 * (p->settings->atol + p->settings->rtol * fabs(p->probe[i])) / h) return 1;
  return 0;
}

/* A state that is slaved to others is right at the end of a step of any length, so the method's own estimate says nothing
 * of the interpolant. Its defect at two inner points does, once the step's matrix has turned that into an error. */
static double interpolant_ratio(path *p, double end) {
  const double h = end - p->s.t;
  double worst = 0;
  for (double f = 0.25; f < 1 && worst <= 1; f += 0.5) {
    double *defect = interpolant_defect(p, p->s.t + f * h, f, h);
    if (!defect) return NAN;
    lu_solve(&p->model->pattern, p->factors, defect);
    worst = later_of(worst, error_ratio(p->d, &p->ws, p->settings->rtol, 1, defect) / INTERPOLANT_SLACK);
  }
  return worst;
}

/* As pair_step. A `straight` step has a straight line for its interpolant, which is not checked. */
static double rosenbrock_step(path *p, double end, int straight) {
  static const double gamma = 0.25, nodes[] = {0, 0.386, 0.21, 0.63, 1, 1};
  static const double time_weights[] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
  static const double weights[ROSENBROCK_STAGES][ROSENBROCK_STAGES - 1] = {
      {0},
      {1.544},
      {0.9466785280815826, 0.2557011698983284},
      {3.314825187068521, 2.896124015972201, 0.9986419139977817},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1},
  };
  static const double couplings[ROSENBROCK_STAGES][ROSENBROCK_STAGES - 1] = {
      {0},
      {-5.6688},
      {-2.430093356833875, -0.2063599157091915},
      {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
      {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
      {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
  };
  static const double bow_weights[] = {10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
                                       1.025137723295662};
  static const double skew_weights[] = {-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
                                        -6.594389125716872};
  const int n = p->d->states;
  const double h = end - p->s.t, pace = 1 / h, *x = p->ws.now, *by_time = time_derivative(p);
  double *k = p->stages, *next = p->ws.next, *c = p->polynomial;
  if (!factor_shifted(p, pace / gamma)) return INFINITY;
  for (int stage = 0; stage < ROSENBROCK_STAGES; stage++) {
    double *right = k + stage * n;
    for (int i = 0; i < n; i++) {
      double sum = 0;
      for (int j = 0; j < stage; j++) sum += weights[stage][j] * k[j * n + i];
      next[i] = x[i] + sum;
    }
    if (stage == 0) copy(right, p->ws.drift, n);
    else if (!solved_drift(p, nodes[stage] == 1 ? end : p->s.t + nodes[stage] * h, next, right)) return NAN;
    for (int i = 0; i < n; i++) {
      double sum = 0;
      for (int j = 0; j < stage; j++) sum += couplings[stage][j] * k[j * n + i];
      right[i] += pace * sum + h * time_weights[stage] * by_time[i];
    }
    lu_solve(&p->model->pattern, p->factors, right);
  }
  const double *errors = k + (ROSENBROCK_STAGES - 1) * n;
  for (int i = 0; i < n; i++) {
    double bow = 0, skew = 0;
    for (int j = 0; j < ROSENBROCK_STAGES - 1; j++) bow += bow_weights[j] * k[j * n + i], skew += skew_weights[j] * k[j * n + i];
    next[i] += errors[i];
    c[i] = next[i] - x[i] + bow;
    c[n + i] = skew - bow;
    c[2 * n + i] = -skew;
  }
  p->s.plan.degree = ROSENBROCK_DEGREE;
  double ratio = error_ratio(p->d, &p->ws, p->settings->rtol, integral_share(p->s.t, end), errors);
  if (straight) p->s.plan.end = end, take_chord(p);
  else if (ratio <= 1) ratio = later_of(ratio, interpolant_ratio(p, end));
  return ratio <= 1 && !solved_drift(p, end, next, p->end_drift) ? NAN : ratio;
}
