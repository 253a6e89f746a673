/* The embedded Runge-Kutta method of Dormand and Prince (1980): order 5, with an error estimate of order 4, and
 * Shampine's dense output of order 4 (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
 * II.5-6). */
#ifndef HYB_DORMAND_PRINCE_H
#define HYB_DORMAND_PRINCE_H

#include "contract.h"

#define DORMAND_PRINCE_STAGES 7
/* The method is stable while the step times the fastest rate stays under about 3.3. */
#define STIFF_PRODUCT 2.0

static const double dormand_prince_end_weight = 1;

/* STEP_SAFETY*error^(-1/5) within 3%, since a number's bits are nearly its logarithm. */
HYB_INLINE real fifth_root_factor(real error) {
  return from_bits(UINT64_C(0x4cb6000000000000) - (to_bits(error) >> 32) * 0x33333333);
}

/* Whether anything looks inside steps. */
HYB_INLINE int needs_dense_output(const batch *b) {
  return !IS_SPECIALISED || MODEL->watched || MODEL->hazard >= 0 || MODEL->can_fail;
}

/* With `checked`, a drift that is not finite is tried again with live signs. */
HYB_INLINE step_outcome dormand_prince_step(batch *b, const step *s, lane_bits lanes, int checked) {
  enum { STAGES = DORMAND_PRINCE_STAGES };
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
  static const double dense_weights[] = {-12715105075. / 11282082432.,  0,
                                         87487479700. / 32700410799.,   -10690763975. / 1880347072.,
                                         701980252875. / 199316789632., -1453857185. / 822651844.,
                                         69997945. / 29380423.};
  const int n = MODEL->states;
  const real h = s->length, *x = s->from;
  SCRATCH(k, (DORMAND_PRINCE_STAGES + 1) * SIZE(states), b->stages);
  SCRATCH(inner, SIZE(point), b->stage_point);
  real *errors = k + STAGES * n, *c = b->dense;
  EACH(i, 0, n) k[i] = s->drift[i];
  EACH(i, n, MODEL->point) inner[i] = x[i];
  UNROLLED for (int stage = 1; stage < STAGES; stage++) {
    real *point = stage == STAGES - 1 ? s->to : inner;
    const real t = nodes[stage] == 1 ? s->end : s->start + nodes[stage] * h;
    EACH(i, 0, n) {
      real sum = weights[stage][0] * k[i];
      UNROLLED for (int j = 1; j < stage; j++) if (weights[stage][j] != 0) sum =
          r_fma(splat(weights[stage][j]), k[j * n + i], sum);
      point[i] = r_fma(h, sum, x[i]);
    }
    solve_loops(b, t, point, lanes);
    if (checked) checked_drift(b, t, point, k + stage * n, lanes);
    else MODEL->drift(t, point, b->m, NULL, k + stage * n, b->work);
  }
  real drift_change = splat(0), state_change = splat(0);
  EACH(i, 0, n) {
    /* The second stage has no weight, but a fault in it must show. */
    real error = k[n + i] * 0, quartic = splat(0);
    UNROLLED for (int j = 0; j < STAGES; j++) {
      if (j == 1) continue;
      error = r_fma(splat(error_weights[j]), k[j * n + i], error);
      quartic = r_fma(splat(dense_weights[j]), k[j * n + i], quartic);
    }
    errors[i] = h * error;
    s->end_drift[i] = k[6 * n + i];
    if (needs_dense_output(b)) {
      const real rise = s->to[i] - x[i], first = h * k[i], last = h * k[6 * n + i];
      c[i] = first;
      c[n + i] = 3 * rise - 2 * first - last + h * quartic;
      c[2 * n + i] = first + last - 2 * rise - 2 * h * quartic;
      c[3 * n + i] = h * quartic;
    }
    /* The last two stages share a time, so their difference probes the Jacobian (Hairer and Wanner II, IV.2). */
    const real scale = 1 / (b->settings->atol + b->settings->rtol * r_abs(s->to[i]));
    drift_change = larger(drift_change, r_abs(k[6 * n + i] - k[5 * n + i]) * scale);
    state_change = larger(state_change, r_abs(s->to[i] - inner[i]) * scale);
  }
  const mask is_stiff = mask_and(lt(splat(0), state_change), lt(STIFF_PRODUCT * state_change, h * drift_change));
  const real error = error_norm(b, n, x, s->to, integral_share(s), errors);
  return (step_outcome){error, fifth_root_factor(error), mask_bits(is_stiff)};
}

static HYB_COLD step_outcome dormand_prince_again(batch *b, const step *s, lane_bits lanes) {
  return dormand_prince_step(b, s, lanes, 1);
}

/* Checking changes nothing where all is finite, so the specialised build first tries without. */
HYB_INLINE step_outcome dormand_prince_attempt(batch *b, const step *s, lane_bits lanes) {
  const step_outcome outcome = dormand_prince_step(b, s, lanes, !IS_SPECIALISED);
  const int again = IS_SPECIALISED && MODEL->guards && lanes & mask_bits(ne(outcome.error, outcome.error));
  return HYB_RARELY(again) ? dormand_prince_again(b, s, lanes) : outcome;
}

#endif
