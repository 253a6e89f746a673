/* The Euler-Maruyama method: weak order 1 (Kloeden and Platen, Numerical Solution of Stochastic Differential Equations,
 * 14.1). For large models lower/fused_steps.py repeats it, operation for operation. */
#ifndef HYB_EULER_H
#define HYB_EULER_H

#include "contract.h"

static const double euler_end_weight = 0;

/* With the diffusion taken at the complete point `x`, at the time t. */
HYB_INLINE void euler_step(batch *b, const step *s, real t, const real *x) {
  SCRATCH(diffusion, SIZE(states), b->diffusion);
  MODEL->diffusion(t, x, b->m, s->increments, diffusion, b->work);
  EACH(i, 0, MODEL->driven_states) s->to[i] = r_fma(s->length, s->drift[i], s->from[i] + diffusion[i]);
  EACH(i, MODEL->driven_states, MODEL->states) s->to[i] = r_fma(s->length, s->drift[i], s->from[i]);
}

HYB_INLINE step_outcome euler_attempt(batch *b, const step *s, lane_bits lanes) {
  (void)lanes;
  euler_step(b, s, s->start, s->from);
  return (step_outcome){splat(0), splat(1), 0};
}

#endif
