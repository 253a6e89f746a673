/* What a stepper is given, and what it gives back.
 *
 * A stepper is a row of HYB_METHODS in abi.h, and a file here that defines two things:
 *
 *   step_outcome PREFIX_attempt(batch *b, const step *s, lane_bits lanes)
 *     Tries one step in `lanes`, and writes the states of `s->to`. It may leave anything in the other lanes, unless it
 *     takes turns with another method. An adaptive one also writes the drift at the end, with the roots of the loops
 *     there, and its dense output to `b->dense`: the states are from + f*(c1 + f*(c2 + ...)) at the fraction f of the
 *     step. Its scratch is `b->stages`, `b->stage_point` and the matrices.
 *
 *   const double PREFIX_end_weight
 *     The weight of the step's end in its quadrature of the drift. An explicit method that gives it any leaves its
 *     estimate of the drift there in `s->end_drift`, and with a fixed step has a parabola for its dense output. */
#ifndef HYB_CONTRACT_H
#define HYB_CONTRACT_H

#include "../algebra/linear.h"
#include "../evaluation.h"

/* The errors of a measure's integral never fade, so a step may take only its share of what the total allows. */
#define LEAST_INTEGRAL_SHARE 1e-4
#define STEP_SAFETY 0.9

typedef struct {
  real start, end, length;
  const real *from;       /* A complete point. */
  real *to;               /* Its terms of time are set. */
  const real *increments; /* Of the noises. */
  const real *drift;      /* At `from`. A fixed step that uses the Jacobian is not given it. */
  real *end_drift;
} step;

typedef struct {
  real error;              /* In units of the tolerance: above 1 the step is rejected. NaN if a value was not finite. */
  real factor;             /* By which an adaptive method would change its step. */
  lane_bits prefers_other; /* The problem looks stiff to an explicit method, or not stiff to an implicit one. */
} step_outcome;

HYB_INLINE real integral_share(const step *s) { return larger(s->length / s->end, splat(LEAST_INTEGRAL_SHARE)); }

/* The largest of the first `count` states' errors in a step, in units of the tolerance, or NaN if any is not finite. */
HYB_INLINE real error_norm(const batch *b, int count, const real *from, const real *to, real share,
                           const real *errors) {
  real worst = splat(0), faults = splat(0);
  EACH(i, 0, count) {
    real size = larger(r_abs(from[i]), r_abs(to[i]));
    if (i >= MODEL->first_integral && i < MODEL->end_integral) size = r_abs(to[i] - from[i]) + share * size;
    worst = larger(worst, r_abs(errors[i]) / (b->settings->atol + b->settings->rtol * size));
    faults += (to[i] + errors[i]) * 0;
  }
  return worst + faults;
}

/* Solves the loops at a point, and writes the drift there. Gives the lanes in which that is not finite. */
static inline lane_bits solved_drift(batch *b, real t, real *x, real *out, lane_bits lanes) {
  solve_loops(b, t, x, lanes);
  return checked_drift(b, t, x, out, lanes);
}

/* The Jacobian at a complete point. A slope that is infinite, as that of a square root at 0, is left out. */
static inline void take_jacobian(batch *b, real t, const real *x) {
  MODEL->jacobian(t, x, b->m, NULL, b->jacobian, b->work);
  for (int k = 0; k < MODEL->jacobian_entries; k++)
    b->jacobian[k] = pick(is_finite(b->jacobian[k]), b->jacobian[k], splat(0));
}

/* Factorises `shift` times the identity, less the Jacobian. Gives the lanes in which that is regular. */
static inline lane_bits factorise_shifted(batch *b, real shift, lane_bits lanes) {
  for (int k = 0; k < MODEL->jacobian_entries; k++) b->matrix[k] = -b->jacobian[k];
  for (int i = 0; i < MODEL->jacobian_size; i++) b->matrix[MODEL->diagonal[i]] += shift;
  return factorise(&MODEL->pattern, b->matrix, b->factors, lanes);
}

static inline void solve_shifted(batch *b, real *right, lane_bits lanes) {
  solve_factorised(&MODEL->pattern, b->factors, right, lanes);
}

/* The states of the dense output `c` at the fraction f of its step and, unless it is NULL, their velocity. */
HYB_INLINE void on_dense_output(const batch *b, const real *from, const real *c, real f, real length, real *x,
                                real *velocity) {
  const int n = MODEL->states;
  const real per_time = 1 / length;
  EACH(i, 0, n) {
    real value = c[(DENSE_DEGREE - 1) * n + i], slope = DENSE_DEGREE * value;
    UNROLLED for (int k = DENSE_DEGREE - 2; k >= 0; k--) {
      value = r_fma(value, f, c[k * n + i]);
      slope = r_fma(slope, f, (k + 1) * c[k * n + i]);
    }
    x[i] = from[i] + f * value;
    if (velocity) velocity[i] = slope * per_time;
  }
}

#endif
