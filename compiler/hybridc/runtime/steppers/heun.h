/* Heun's predictor-corrector method, which averages the drift over both ends of an Euler step (Kloeden and Platen,
 * 15.5). It has weak order 2 unless the diffusion depends on a noisy state. The diffusion is taken half a step along
 * the drift, which anticipates no noise. For large models lower/fused_steps.py repeats it, operation for operation. */
#ifndef HYB_HEUN_H
#define HYB_HEUN_H

#include "euler.h"

static const double heun_end_weight = 0.5;

HYB_INLINE step_outcome heun_attempt(batch *b, const step *s, lane_bits lanes) {
  const real half = 0.5 * s->length;
  if (MODEL->steady_diffusion) {
    euler_step(b, s, s->start, s->from);
  } else {
    SCRATCH(middle, SIZE(point), b->stage_point);
    EACH(i, 0, MODEL->states) middle[i] = s->from[i] + half * s->drift[i];
    EACH(i, MODEL->states, MODEL->point) middle[i] = s->from[i];
    complete_point(b, s->start + half, middle, lanes);
    euler_step(b, s, s->start + half, middle);
  }
  solve_loops(b, s->end, s->to, lanes);
  MODEL->drift(s->end, s->to, b->m, NULL, s->end_drift, b->work);
  EACH(i, 0, MODEL->states) s->to[i] = r_fma(half, s->end_drift[i] - s->drift[i], s->to[i]);
  return (step_outcome){splat(0), splat(1), 0};
}

#endif
