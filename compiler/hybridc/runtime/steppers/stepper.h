/* The steppers behind one interface. See contract.h. */
#ifndef HYB_STEPPER_H
#define HYB_STEPPER_H

#include "dormand_prince.h"
#include "euler.h"
#include "heun.h"
#include "implicit_euler.h"
#include "rodas.h"

/* The specialised build may be compiled for one method alone. These are macros so that the others then cost no time. */
#ifdef HYB_METHOD
#define GIVEN_METHOD HYB_METHOD
#else
#define GIVEN_METHOD (b->settings->method)
#endif
#define METHOD (SIZE(noises) && GIVEN_METHOD == METHOD_AUTO ? METHOD_HEUN : GIVEN_METHOD)

#define HYB_FLAGS_IF_USED(name, prefix, order, flags) METHOD == METHOD_##name ? (flags):
#define METHOD_FLAGS (HYB_METHODS(HYB_FLAGS_IF_USED) STEPPER_ADAPTIVE)

static inline int stepper_flags(int method) {
#define HYB_FLAGS(name, prefix, order, flags) \
  if (method == METHOD_##name) return flags;
  HYB_METHODS(HYB_FLAGS)
  return STEPPER_ADAPTIVE;
}

HYB_INLINE double end_weight(const batch *b) {
  (void)b;
#define HYB_END_WEIGHT(name, prefix, order, flags) \
  if (METHOD == METHOD_##name) return prefix##_end_weight;
  HYB_METHODS(HYB_END_WEIGHT)
  return 1;
}

/* With a constant drift and no noise the states are exact, and no method is needed. */
#define TAKES_FIXED_STEPS (SIZE(noises) || !(SIZE(constant_drift) || METHOD_FLAGS & STEPPER_ADAPTIVE))

HYB_INLINE int is_explicit(const batch *b) { return (void)b, !(METHOD_FLAGS & STEPPER_USES_JACOBIAN); }

/* Whether a fixed step's dense output is a parabola, and not its chord. */
HYB_INLINE int has_quadratic_output(const batch *b) {
  return !MODEL->constant_drift && is_explicit(b) && end_weight(b) > 0;
}

HYB_INLINE int may_change_method(const batch *b) { return METHOD == METHOD_AUTO && MODEL->has_jacobian; }

/* For an explicit method: the drift that it took last, which a change within the step is measured against. */
HYB_INLINE real *last_drift(batch *b) { return end_weight(b) > 0 ? b->end_drift : b->drift; }

/* The kernel that takes a whole step of a large model, or NULL. */
HYB_INLINE kernel *fused_step(const batch *b) {
  return METHOD == METHOD_EULER ? MODEL->fused.euler : METHOD == METHOD_HEUN ? MODEL->fused.heun : NULL;
}

/* Tries one step by the run's method. The caller names the flags that it can have, so that no other's code is
 * included. */
HYB_INLINE step_outcome attempt_step(batch *b, const step *s, lane_bits lanes, int possible) {
  step_outcome outcome = {splat(INFINITY), splat(1), 0};
  if (!SIZE(noises) && !SIZE(constant_drift) && possible & STEPPER_ADAPTIVE &&
      (METHOD == METHOD_AUTO || METHOD == METHOD_RK || METHOD == METHOD_STIFF)) {
    const lane_bits stiff = METHOD == METHOD_STIFF ? lanes : may_change_method(b) ? lanes & b->stiff : 0;
    if (METHOD != METHOD_STIFF && lanes & ~stiff) outcome = dormand_prince_attempt(b, s, lanes & ~stiff);
    if (HYB_RARELY(stiff)) {
      const step_outcome other = rodas_attempt(b, s, stiff);
      put(&outcome.error, stiff, other.error);
      put(&outcome.factor, stiff, other.factor);
      set_lanes(&outcome.prefers_other, stiff, other.prefers_other);
    }
    return outcome;
  }
#define HYB_ATTEMPT(name, prefix, order, flags)                                                  \
  if (METHOD == METHOD_##name && METHOD_##name != METHOD_RK && METHOD_##name != METHOD_STIFF &&  \
      !((flags) & ~possible) && !((flags) & STEPPER_ADAPTIVE) == !(possible & STEPPER_ADAPTIVE)) \
    return prefix##_attempt(b, s, lanes);
  HYB_METHODS(HYB_ATTEMPT)
  return outcome;
}

/* Whether the lanes take stiff steps from the start. */
HYB_INLINE int starts_stiff(const batch *b) { return (void)b, METHOD == METHOD_STIFF; }

/* What an explicit step falls back on where its states are not finite. Its look ahead may lie beyond a guard, where the
 * drift need not be defined. Each state is mended by itself, so that an observer's cannot affect the others. */
static HYB_COLD void fall_back_on_euler(batch *b, const step *s, lane_bits lanes) {
  real *drift = b->stages, *states = drift + MODEL->states;
  const step plain = {s->start, s->end, s->length, s->from, states, s->increments, drift, NULL};
  checked_drift(b, s->start, s->from, drift, lanes);
  euler_step(b, &plain, s->start, s->from);
  for (int i = 0; i < MODEL->states; i++) {
    const lane_bits faulty = lanes & not_finite(s->to[i]);
    put(&s->to[i], faulty, states[i]);
    put(&last_drift(b)[i], faulty, drift[i]);
  }
}

#endif
