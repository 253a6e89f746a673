/* A trial step under error control. Lanes and scalar code share it, so a path has the same bits in both.
 *
 * It is the explicit Runge-Kutta pair of Dormand and Prince: order 5, an error estimate of order 4, and Shampine's
 * interpolant of order 4. */
#ifndef HYB_ADAPTIVE_STEP_H
#define HYB_ADAPTIVE_STEP_H

#include "dynamics.h"

#define STAGES 7
#define POLYNOMIAL_DEGREE 4

/* The pair is stable while the step times the fastest rate stays under about 3.3. */
#define STIFF_PRODUCT 2.0
#define VOTES_TO_SWITCH 15
#define MOST_GROWTH 10

/* Votes are for the other of the explicit and the stiff method. `unchecked` counts trials since the last look at progress. */
typedef struct {
  real h, most_growth, unchecked, votes, calm_votes;
} step_control;

#define CONTROL_ITEMS ((int)(sizeof(step_control) / sizeof(real)))
#define CRAWL_CHECK 0x1p22

HYB_INLINE real larger(real a, real b) { return pick(lt(b, a), a, b); }
HYB_INLINE real smaller(real a, real b) { return pick(lt(a, b), a, b); }

HYB_INLINE real wanted_step(const step_control *c, real t, double longest) {
  return larger(smaller(c->h, splat(longest)), 4 * DBL_EPSILON * t);
}

HYB_INLINE real trial_end(real t, real wanted, real due) { return pick(le(due, t + 1.01 * wanted), due, t + wanted); }

/* 0.9 ratio^(-1/5) within 3%, since a number's bits are nearly its logarithm. */
HYB_INLINE real pair_factor(real ratio) { return from_bits(UINT64_C(0x4cb6000000000000) - (to_bits(ratio) >> 32) * 0x33333333); }

/* After a trial of length h with an error ratio for which the step should change by `factor`. */
HYB_INLINE void adapt_step(step_control *c, real h, real wanted, real ratio, real factor) {
  const mask accepted = le(ratio, splat(1));
  const real proposed = h * larger(smaller(factor, c->most_growth), splat(0.1));
  const mask was_cut_short = mask_and(accepted, mask_and(lt(h, wanted), le(splat(1), factor)));
  c->h = pick(was_cut_short, larger(proposed, wanted), proposed);
  c->most_growth = pick(accepted, splat(MOST_GROWTH), splat(1));
}

HYB_INLINE void vote(step_control *c, mask voting, mask for_change) {
  const real calm_votes = pick(for_change, splat(0), c->calm_votes + 1);
  c->votes = pick(voting, pick(for_change, c->votes + 1, pick(eq(calm_votes, splat(6)), splat(0), c->votes)), c->votes);
  c->calm_votes = pick(voting, calm_votes, c->calm_votes);
}

/* The errors of a measure's integral never fade, so a step may take only this share of what its total allows. */
HYB_INLINE real integral_share(real t, real end) { return larger((end - t) / end, splat(1e-4)); }

/* The largest error of a step from `now` to `next`, in units of the tolerance, or NaN if anything is not finite. */
HYB_INLINE real error_ratio(const dynamics *d, const workspace *ws, double rtol, real share, const real *errors) {
  real worst = splat(0), faults = splat(0);
  EACH(i, 0, d->states) {
    real size = larger(r_abs(ws->now[i]), r_abs(ws->next[i]));
    if (i >= d->first_integral && i < d->end_integral) size = r_abs(ws->next[i] - ws->now[i]) + share * size;
    worst = larger(worst, r_abs(errors[i]) / (ws->atol + rtol * size));
    faults += (ws->next[i] + errors[i]) * 0;
  }
  return worst + faults;
}

/* Gives whether the drift could be found. */
typedef int stage_drift(void *context, real t, const real *x, real *out);

typedef struct {
  stage_drift *drift;
  void *context;
  real *stages, *point, *errors, *polynomial;
} pair_room;

/* Tries a step from `now` and its `drift` to the states of `next`, whose drift is the last stage. Gives the error
 * ratio. `is_stiff` says whether the drift changes along it too fast for an explicit method. */
HYB_INLINE real pair_step(const dynamics *d, const workspace *ws, const pair_room *room, real t, real end, double rtol,
                          mask *is_stiff) {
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
  const int n = d->states;
  const real h = end - t, *x = ws->now;
  real *k = room->stages, *next = ws->next, *c = room->polynomial;
  EACH(i, 0, n) k[i] = ws->drift[i];
  UNROLLED for (int stage = 1; stage < STAGES; stage++) {
    real *point = stage == STAGES - 1 ? next : room->point;
    for (int i = 0; i < n; i++) {
      real sum = weights[stage][0] * k[i];
      UNROLLED for (int j = 1; j < stage; j++) sum = r_fma(splat(weights[stage][j]), k[j * n + i], sum);
      point[i] = r_fma(h, sum, x[i]);
    }
    if (!room->drift(room->context, nodes[stage] == 1 ? end : t + nodes[stage] * h, point, k + stage * n)) return splat(NAN);
  }
  real drift_change = splat(0), state_change = splat(0);
  for (int i = 0; i < n; i++) {
    real error = splat(0), bulge = splat(0);
    UNROLLED for (int j = 0; j < STAGES; j++)
      error = r_fma(splat(error_weights[j]), k[j * n + i], error), bulge = r_fma(splat(bulge_weights[j]), k[j * n + i], bulge);
    room->errors[i] = h * error;
    const real rise = next[i] - x[i], first = h * k[i], last = h * k[6 * n + i];
    c[i] = first;
    c[n + i] = 3 * rise - 2 * first - last + h * bulge;
    c[2 * n + i] = first + last - 2 * rise - 2 * h * bulge;
    c[3 * n + i] = h * bulge;
    /* The last two stages share a time, so their difference probes the Jacobian. */
    const real scale = 1 / (ws->atol + rtol * r_abs(next[i]));
    drift_change = larger(drift_change, r_abs(k[6 * n + i] - k[5 * n + i]) * scale);
    state_change = larger(state_change, r_abs(next[i] - room->point[i]) * scale);
  }
  *is_stiff = mask_and(lt(splat(0), state_change), lt(STIFF_PRODUCT * state_change, h * drift_change));
  return error_ratio(d, ws, rtol, integral_share(t, end), room->errors);
}

#endif
