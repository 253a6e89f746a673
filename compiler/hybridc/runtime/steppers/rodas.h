/* RODAS, the stiffly accurate, L-stable Rosenbrock method of Hairer and Wanner (Solving Ordinary Differential Equations
 * II, VI.4): order 4, with an error estimate of order 3 and dense output of order 3.
 *
 * It takes turns with the explicit method, so it writes its own lanes alone. */
#ifndef HYB_RODAS_H
#define HYB_RODAS_H

#include "contract.h"

#define RODAS_STAGES 6
/* Errors between steps do not add up along a path, so they may be this many times the tolerance. */
#define DENSE_OUTPUT_SLACK 2
/* A defect of this many tolerances over a step swamps the drift. */
#define SWAMPING_DEFECT 30

static const double rodas_end_weight = 1;

HYB_INLINE real *rodas_time_derivative(batch *b) { return b->stages + (STAGE_VECTORS - 1) * MODEL->states; }

/* A bound on the Jacobian's eigenvalues: its largest row sum, with each state in units of its tolerance. */
static inline real jacobian_bound(batch *b, const real *x) {
  const sparse_pattern *pattern = &MODEL->pattern;
  const double atol = b->settings->atol, rtol = b->settings->rtol;
  real *sums = b->velocity, bound = splat(0);
  fill(sums, 0, pattern->size);
  for (int j = 0; j < pattern->size; j++)
    for (int k = pattern->column_start[j]; k < pattern->column_start[j + 1]; k++)
      sums[pattern->row[k]] += r_abs(b->jacobian[k]) * (atol + rtol * r_abs(x[j]));
  for (int i = 0; i < pattern->size; i++) bound = larger(bound, sums[i] / (atol + rtol * r_abs(x[i])));
  return bound;
}

/* Once for all the attempts from one point. */
static inline void linearise(batch *b, const step *s, lane_bits lanes) {
  const int n = MODEL->states;
  real *by_time = rodas_time_derivative(b);
  if (!(lanes & ~b->jacobian_known)) return;
  b->jacobian_known = lanes;
  take_jacobian(b, s->start, s->from);
  fill(b->velocity, 0, n);
  b->velocity[n] = splat(1);
  MODEL->response(s->start, s->from, b->m, b->velocity, by_time, b->work);
  for (int i = 0; i < n; i++) by_time[i] = pick(is_finite(by_time[i]), by_time[i], splat(0));
}

/* Leaves the dense output's states at the fraction f of a step in `b->probe`, and gives the drift there less their
 * velocity. */
static HYB_NOINLINE real *dense_output_defect(batch *b, const real *from, real start, real length, real f,
                                              lane_bits lanes) {
  real *defect = b->stages;
  on_dense_output(b, from, b->dense, f, length, b->probe, b->velocity);
  solved_drift(b, start + f * length, b->probe, defect, lanes);
  for (int i = 0; i < MODEL->states; i++) defect[i] -= b->velocity[i];
  return defect;
}

/* The lanes in which the error of a stiff state swamps the drift at a time of the last step. */
static inline lane_bits drift_is_swamped(batch *b, real t, lane_bits lanes) {
  const real *defect = dense_output_defect(b, now(b), b->t, b->dense_length, (t - b->t) / b->dense_length, lanes);
  lane_bits swamped = 0;
  for (int i = 0; i < MODEL->states; i++) {
    const real tolerance = b->settings->atol + b->settings->rtol * r_abs(b->probe[i]);
    swamped |= mask_bits(lt(SWAMPING_DEFECT * tolerance / b->dense_length, r_abs(defect[i])));
  }
  return lanes & swamped;
}

/* A state that is slaved to others is right at the end of a step of any length, so the method's own estimate says
 * nothing of the dense output. Its defect at two inner points does, once the step's matrix has turned that into an
 * error. */
static inline real with_dense_output_error(batch *b, const step *s, real error, lane_bits lanes) {
  for (double f = 0.25; f < 1 && (lanes &= mask_bits(le(error, splat(1)))); f += 0.5) {
    real *defect = dense_output_defect(b, s->from, s->start, s->length, splat(f), lanes);
    solve_shifted(b, defect, lanes);
    put(&error, lanes,
        larger(error, error_norm(b, MODEL->states, s->from, s->to, splat(1), defect) / DENSE_OUTPUT_SLACK));
  }
  return error;
}

/* Where `b->straight_tries` is not zero, the dense output is a straight line, and is not checked. */
static HYB_NOINLINE step_outcome rodas_attempt(batch *b, const step *s, lane_bits lanes) {
  static const double gamma = 0.25, nodes[] = {0, 0.386, 0.21, 0.63, 1, 1};
  static const double time_weights[] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
  static const double weights[RODAS_STAGES][RODAS_STAGES - 1] = {
      {0},
      {1.544},
      {0.9466785280815826, 0.2557011698983284},
      {3.314825187068521, 2.896124015972201, 0.9986419139977817},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895},
      {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1},
  };
  static const double couplings[RODAS_STAGES][RODAS_STAGES - 1] = {
      {0},
      {-5.6688},
      {-2.430093356833875, -0.2063599157091915},
      {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
      {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616},
      {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
  };
  static const double dense_weights[2][RODAS_STAGES - 1] = {
      {10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662},
      {-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872},
  };
  const int n = MODEL->states;
  const real h = s->length, per_time = 1 / h, *x = s->from, *by_time = rodas_time_derivative(b);
  real *k = b->stages, *point = b->stage_point, *c = b->dense;
  linearise(b, s, lanes);
  const lane_bits regular = factorise_shifted(b, per_time / gamma, lanes);
  for (int stage = 0; stage < RODAS_STAGES; stage++) {
    real *right = k + stage * n;
    for (int i = 0; i < n; i++) {
      real sum = splat(0);
      for (int j = 0; j < stage; j++) sum += weights[stage][j] * k[j * n + i];
      point[i] = x[i] + sum;
    }
    if (stage == 0) copy(right, s->drift, n);
    else solved_drift(b, nodes[stage] == 1 ? s->end : s->start + nodes[stage] * h, point, right, regular);
    for (int i = 0; i < n; i++) {
      real sum = splat(0);
      for (int j = 0; j < stage; j++) sum += couplings[stage][j] * k[j * n + i];
      right[i] += per_time * sum + h * time_weights[stage] * by_time[i];
    }
    solve_shifted(b, right, regular);
  }
  const real *errors = k + (RODAS_STAGES - 1) * n;
  const mask straight = ne(b->straight_tries, splat(0));
  for (int i = 0; i < n; i++) {
    real quadratic = splat(0), cubic = splat(0);
    for (int j = 0; j < RODAS_STAGES - 1; j++) {
      quadratic += dense_weights[0][j] * k[j * n + i];
      cubic += dense_weights[1][j] * k[j * n + i];
    }
    quadratic = pick(straight, splat(0), quadratic);
    cubic = pick(straight, splat(0), cubic);
    const real last = point[i] + errors[i], terms[] = {last - x[i] + quadratic, cubic - quadratic, -cubic, splat(0)};
    put(&s->to[i], lanes, last);
    for (int j = 0; j < DENSE_DEGREE; j++) put(&c[j * n + i], lanes, terms[j]);
  }
  real error = error_norm(b, n, x, s->to, integral_share(s), errors);
  error = with_dense_output_error(b, s, error, regular & ~mask_bits(straight));
  const lane_bits accepted = regular & mask_bits(le(error, splat(1)));
  if (accepted) put(&error, solved_drift(b, s->end, s->to, k, accepted), splat(NAN));
  put_all(s->end_drift, accepted, k, n);
  put(&error, lanes & ~regular, splat(INFINITY));
  const real factor = STEP_SAFETY / r_sqrt(r_sqrt(error)), following = h * smaller(factor, b->most_growth);
  return (step_outcome){error, factor, accepted ? mask_bits(lt(following * jacobian_bound(b, x), splat(1))) : 0};
}

#endif
