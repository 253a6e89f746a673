/* Runs of whole fixed steps in which screening shows that nothing happens in any lane, for a small model.
 *
 * This is the stepping loop with all that such a step skips left out, and with its frames in registers. It calls the
 * same stepper and the same tests, and hands the first step in doubt back to the loop, so it changes no number. */
#ifndef HYB_QUIET_STEPS_H
#define HYB_QUIET_STEPS_H

#include "fixed_segment.h"

#define MOST_QUIET_STEPS 0x1p50

#if IS_SMALL

HYB_INLINE int may_take_quiet_steps(const batch *b) {
  /* Without noise, smooth maxima are sought in every step. */
  const int is_suited = is_explicit(b) && !SIZE(residuals) && (MODEL->noises || !HAS_MAXIMA);
  return is_suited && !(b->running & (b->unfinished | b->unsettled[DYNAMICS] | b->unsettled[OBSERVERS]));
}

/* The steps that end before what is due in any lane, or on it. */
static inline int64_t count_steps_to_due(const batch *b) {
  real last = b->due_step;
  if (HAS_SAMPLES) last = smaller(r_ceil(b->sample_due * b->per_step * (1 - 10 * SAME_CROSSING)) - 1, last);
  const real counts = pick(mask_of(b->running), last - b->step_number, splat(MOST_QUIET_STEPS));
  double least = MOST_QUIET_STEPS;
  UNROLLED for (int lane = 0; lane < HYB_LANES; lane++) least = min_of(lane_get(counts, lane), least);
  return least > 0 ? (int64_t)least : 0;
}

static HYB_COLD void tabulate_time_terms(batch *b) {
  const int count = MODEL->point - MODEL->time_terms;
  set_time_terms(b, splat((double)(b->tabulated + 1) * b->settings->step), b->stage_point);
  for (int k = 0; k < count; k++)
    b->time_table[b->tabulated * count + k] =
        lane_get(b->stage_point[MODEL->time_terms + k], lowest_lane((int)b->running));
  b->tabulated++;
}

/* Where all lanes share the time, the terms of time alone are computed once for all the paths of a run. */
HYB_INLINE void set_time_terms_of_step(batch *b, real end, real *x, int64_t number) {
  const int count = MODEL->point - MODEL->time_terms;
  if (number < 0) set_time_terms(b, end, x);
  else
    EACH(k, 0, count) x[MODEL->time_terms + k] = splat(b->time_table[number * count + k]);
}

/* Takes up to `count` steps, and gives how many. */
static HYB_NOINLINE HYB_FLATTEN int take_quiet_steps(batch *b, int count) {
  enum { MAXIMA = SIZE_watched - SIZE_guards };
  real from[SIZE_frame], to[SIZE_frame], drift[SIZE_states + 1], end_drift[SIZE_states + 1];
  real slopes[2 * SIZE_watched + 1], highest[MAXIMA + 1];
  const double step_length = b->settings->step, per_step = screen_per_step(b);
  const lane_bits running = b->running;
  const long first = b->cursor;
  const int tabulated =
      MODEL->time_terms < MODEL->point && b->common_step >= 0 && b->common_step + count <= b->table_room;
  while (tabulated && HYB_RARELY(b->tabulated < b->common_step + count)) tabulate_time_terms(b);
  span s = {b->t, b->t, splat(step_length), b->step_number, b->bridge_key, from, to, first, ALL_LANES, 0, 0, NULL};
  EACH(i, 0, SIZE_frame) from[i] = to[i] = now(b)[i];
  EACH(k, 0, MAXIMA) highest[k] = *running_maximum(b, SIZE_guards + k);
  for (; s.cursor < first + count; s.cursor++) {
    s.end = (s.number + 1) * step_length;
    const step attempt = {s.start, s.end, s.length, from, to, step_increments(b, s.cursor), drift, end_drift};
    set_time_terms_of_step(b, s.end, to, tabulated ? b->common_step + s.cursor - first : -1);
    MODEL->drift(s.start, from, b->m, NULL, drift, b->work);
    attempt_step(b, &attempt, running, STEPPER_FIXED);
    solve_loops(b, s.end, to, running);
    watch(b, s.end, to);

    if (MODEL->curved) chord_slopes(b, &s, slopes);
    mask quiet = mask_and(has_no_root(b, &s, DYNAMICS, slopes), has_no_root(b, &s, OBSERVERS, slopes));
    if (MODEL->curved) quiet = mask_and(quiet, mask_not(may_have_top(b, &s, slopes, highest)));
    EACH(g, 0, SIZE_guards) {
      if (g >= family_of(b, g).smooth) continue;
      quiet = mask_and(quiet, stays_clear(b, &s, g, towards_level(b, g), clearance_of(b, &s, g), per_step));
    }
    if (MODEL->hazard >= 0) quiet = mask_and(quiet, lt(to[MODEL->hazard < 0 ? 0 : MODEL->hazard], b->threshold));
    if (MODEL->can_fail) quiet = mask_and(quiet, is_finite(health_in(b, to)));
    /* Guesses cannot be taken back. */
    if (MODEL->loops.count) quiet = mask_and(quiet, mask_of(ALL_LANES & ~any_not_finite(to, SIZE_states)));
    if (HYB_RARELY(~mask_bits(quiet) & running)) break;

    if (HAS_MAXIMA)
      EACH(k, 0, MAXIMA) highest[k] = raised_maximum(b, &s, SIZE_guards + k, highest[k], per_step, running);
    keep_guesses(b, to, running);
    EACH(i, 0, SIZE_frame) from[i] = to[i];
    s.start = s.end;
    s.number += 1;
  }
  /* A state that is not finite stays so, and can be looked for once. */
  if (s.cursor == first || HYB_RARELY(running & any_not_finite(from, SIZE_states))) return 0;
  EACH(i, 0, SIZE_frame) now(b)[i] = from[i];
  EACH(k, 0, MAXIMA) *running_maximum(b, SIZE_guards + k) = highest[k];
  b->step_number += (double)(s.cursor - first);
  b->t = b->step_number * step_length;
  return (int)(s.cursor - first);
}

#endif
#endif
