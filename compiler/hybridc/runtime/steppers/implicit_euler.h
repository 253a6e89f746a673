/* The drift-implicit Euler method, solved by Newton's method: weak order 1, and stable at any step (Kloeden and Platen,
 * 15.4). Observers' integrals take no part in the iteration. */
#ifndef HYB_IMPLICIT_EULER_H
#define HYB_IMPLICIT_EULER_H

#include "contract.h"

#define IMPLICIT_ITERATIONS 25

static const double implicit_euler_end_weight = 1;

static inline step_outcome implicit_euler_attempt(batch *b, const step *s, lane_bits lanes) {
  const int n = MODEL->jacobian_size;
  const real per_time = 1 / s->length;
  real *base = b->diffusion, *change = b->stages;
  MODEL->diffusion(s->start, s->from, b->m, s->increments, base, b->work);
  EACH(i, 0, MODEL->states) s->to[i] = base[i] = i < MODEL->driven_states ? s->from[i] + base[i] : s->from[i];
  lane_bits open = lanes & mask_bits(lt(splat(0), s->length)), solved = lanes & ~open;
  for (int iteration = 0; iteration < IMPLICIT_ITERATIONS && open; iteration++) {
    solved_drift(b, s->end, s->to, change, open);
    EACH(i, n, MODEL->states) put(&s->to[i], open, r_fma(s->length, change[i], s->from[i]));
    open &= ~any_not_finite(change, n);
    /* A linear drift needs one factorisation, and a second look to be sure. */
    if (iteration != 1) {
      take_jacobian(b, s->end, s->to);
      open = factorise_shifted(b, per_time, open);
    }
    EACH(i, 0, n) change[i] -= (s->to[i] - base[i]) * per_time;
    solve_shifted(b, change, open);
    EACH(i, 0, n) put(&s->to[i], open, s->to[i] + change[i]);
    solved |= open & mask_bits(le(error_norm(b, n, s->from, s->to, splat(1), change), splat(1)));
    open &= ~solved;
  }
  return (step_outcome){pick(mask_of(solved), splat(0), splat(INFINITY)), splat(1), 0};
}

#endif
