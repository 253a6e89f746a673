/* The model's outputs at a point, for recording and for listeners. They are for the general build alone. */
#ifndef HYB_OUTPUTS_H
#define HYB_OUTPUTS_H

#include "../evaluation.h"

/* `frame` needs only its states, and is completed. */
static inline void write_outputs(batch *b, real t, real *frame, real *outputs) {
  evaluate(b, t, frame, ALL_LANES);
  real health = health_in(b, frame);
  if (not_finite(health)) MODEL->health(t, frame, b->m, NULL, &health, b->work);
  const int live = not_finite(health) != 0;
  if (live) use_live_signs(b, t, frame, ALL_LANES);
  MODEL->output(t, live ? b->live_frame : frame, b->m, NULL, outputs, b->work);
  if (live) restore_signs(b);
}

#define HAS_LISTENER (!IS_SPECIALISED && b->listener)

/* Tells the listener of a jump at the states `x`, which may be `b->probe`. */
HYB_INLINE void tell_listener(batch *b, int e, int done, real t, const real *x) {
  if (!HAS_LISTENER || !b->running) return;
  const int set = MODEL->event[e].mode_set;
  memmove(b->probe, x, (size_t)MODEL->states * sizeof *x);
  write_outputs(b, t, b->probe, b->out);
  b->listener(b->context, e, done, lane_get(t, 0), set < 0 ? -1 : (int)lane_get(b->m[MODEL->mode_set[set].slot], 0),
              (const double *)b->out);
}

#endif
