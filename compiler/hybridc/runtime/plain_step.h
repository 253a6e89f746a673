/* A fixed step in which nothing happens but light switches. Lanes and scalar code share it, so a path has the same
 * bits in both. */
#ifndef HYB_PLAIN_STEP_H
#define HYB_PLAIN_STEP_H

#include "bridge.h"
#include "loops.h"

/* From the frame `now`, its `drift` and the noise's `increments` to the states of `next`.
 *
 * Euler-Maruyama has weak order 1. Heun's method averages the drift over both ends, and has weak order 2 unless the
 * diffusion depends on a noisy state. Its diffusion is taken half a step along the drift, which anticipates no noise. */
HYB_INLINE void explicit_step(const dynamics *d, const workspace *ws, const span *s, int heun) {
  const double h = s->length;
  if (heun && !d->steady_kick) {
    for (int i = 0; i < d->states; i++) ws->next[i] = ws->now[i] + 0.5 * h * ws->drift[i];
    solve_loops(d, ws, s->start + 0.5 * h, ws->next);
    d->kick(s->start + 0.5 * h, ws->next, ws->m, ws->increments, ws->kick, ws->work);
  } else {
    d->kick(s->start, ws->now, ws->m, ws->increments, ws->kick, ws->work);
  }
  for (int i = 0; i < d->kicked; i++) ws->next[i] = ws->now[i] + ws->kick[i] + h * ws->drift[i];
  for (int i = d->kicked; i < d->states; i++) ws->next[i] = ws->now[i] + h * ws->drift[i];
  if (!heun) return;
  solve_loops(d, ws, s->end, ws->next);
  d->flow(s->end, ws->next, ws->m, NULL, ws->later_drift, ws->work);
  for (int i = 0; i < d->states; i++) ws->next[i] += 0.5 * h * (ws->later_drift[i] - ws->drift[i]);
}

/* The changes of atoms and peaks over the step, as their tangents at its start and then at its end foretell them. */
HYB_INLINE void chord_slopes(const dynamics *d, const workspace *ws, const span *s) {
  for (int i = 0; i < d->states; i++) ws->kick[i] = ws->next[i] - ws->now[i];
  ws->kick[d->states] = splat(s->length);
  d->slopes(s->start, ws->now, ws->m, ws->kick, ws->slopes, ws->work);
  d->slopes(s->end, ws->next, ws->m, ws->kick, ws->slopes + d->atoms + d->peaks, ws->work);
}

/* Whether a noisy atom may pass through zero and come back on the straight line between the ends, as (x - 1)^2 does. */
HYB_INLINE mask dips(const dynamics *d, const workspace *ws, int atom) {
  const real first = ws->now[atom_at(d, atom)], last = ws->next[atom_at(d, atom)];
  return mask_and(lt(first * (first + ws->slopes[atom]), splat(0)),
                  lt(splat(0), last * ws->slopes[d->atoms + d->peaks + atom]));
}

/* Whether a smooth atom or peak may turn round within the step, outside the given bounds. */
HYB_INLINE mask bulges(const dynamics *d, const workspace *ws, int index, real low, real high) {
  const real first = ws->now[d->states + index], last = ws->next[d->states + index], rise = last - first;
  const real bend = r_abs(ws->slopes[index] - rise) + r_abs(ws->slopes[d->atoms + d->peaks + index] - rise);
  const mask inside = mask_and(lt(low, r_min(first, last) - bend), lt(r_max(first, last) + bend, high));
  return mask_and(lt(r_abs(rise), bend), mask_not(inside));
}

HYB_INLINE mask peaks_bulge(const dynamics *d, const workspace *ws) {
  mask found = mask_none();
  for (int k = d->noisy_peaks; k < d->peaks; k++)
    found = mask_or(found, bulges(d, ws, d->atoms + k, splat(-INFINITY), ws->m[d->records + k]));
  return found;
}

/* The lanes in which all is finite, no rate fires, and no atom crosses other than by the bridge. */
HYB_INLINE mask smooth_sailing(const dynamics *d, const workspace *ws, const span *s) {
  real sum = ws->next[health_at(d)];
  for (int i = 0; i < d->states; i++) sum += ws->next[i];
  mask quiet = is_finite(sum);
  if (d->hazard >= 0) quiet = mask_and(quiet, lt(ws->next[d->hazard], ws->m[d->threshold]));
  for (int a = d->noisy_atoms; a < d->atoms; a++) {
    const real g = ws->next[atom_at(d, a)];
    quiet = mask_and(quiet, mask_and(lt(ws->m[d->lows + a], g), lt(g, ws->m[d->highs + a])));
  }
  if (!d->curved) return quiet;
  chord_slopes(d, ws, s);
  mask suspect = peaks_bulge(d, ws);
  for (int a = 0; a < d->noisy_atoms; a++) suspect = mask_or(suspect, dips(d, ws, a));
  for (int a = d->noisy_atoms; a < d->atoms; a++)
    suspect = mask_or(suspect, bulges(d, ws, a, ws->m[d->lows + a], ws->m[d->highs + a]));
  return mask_and(quiet, mask_not(suspect));
}

typedef struct {
  int lane, atom;
  double fraction, source;
} switch_made;

/* Room for one switch a lane and noisy atom. */
typedef struct {
  switch_made *made;
  int count;
} switch_list;

HYB_INLINE void refresh(const dynamics *d, const workspace *ws) {
  d->refresh(splat(0), ws->now, ws->m, NULL, ws->m + d->slow, ws->work);
}

static inline void undo_switches(const dynamics *d, const workspace *ws, const switch_list *list, unsigned lanes) {
  for (int k = list->count - 1; k >= 0; k--) {
    const switch_made *made = &list->made[k];
    if (lanes >> made->lane & 1) lane_set(&ws->m[d->lights[made->atom].mode_slot], made->lane, made->source);
  }
  refresh(d, ws);
}

/* Changes the mode in the lanes where the atom crossed. Gives the lanes in which that is not so simple. */
static HYB_NOINLINE mask note_switches(const dynamics *d, const workspace *ws, const span *s, int atom, mask hit,
                                       switch_list *list) {
  const light_switch *light = &d->lights[atom];
  real *mode = &ws->m[light->mode_slot];
  mask simple = mask_and(hit, is_finite(ws->next[atom_at(d, atom)] + bridge_variance(d, ws->now, ws->next, s, atom)));
  for (int other = light->first_sibling; other < atom; other++)
    simple = mask_and(simple, mask_not(crossed(d, ws->now, ws->next, s, other)));
  for (unsigned lanes = mask_bits(simple), lane = 0; lanes; lanes >>= 1, lane++) {
    if (!(lanes & 1)) continue;
    const double fraction = crossing_fraction(d, ws->now, ws->next, s, atom, (int)lane);
    list->made[list->count++] = (switch_made){(int)lane, atom, fraction, lane_get(*mode, (int)lane)};
  }
  *mode = pick(simple, splat(light->target), *mode);
  return mask_and(hit, mask_not(simple));
}

/* Gives each switch the new drift for the rest of its step, and then the lanes in which that set off nothing more.
 * Several switches in one step share their mean time, which leaves the mean of the correction right. */
static inline mask follow_switches(const dynamics *d, const workspace *ws, const span *s, int heun, switch_list *list) {
  real rest = splat(0), count = splat(0);
  for (int k = 0; k < list->count; k++) {
    const int lane = list->made[k].lane;
    lane_set(&rest, lane, lane_get(rest, lane) + (1 - list->made[k].fraction));
    lane_set(&count, lane, lane_get(count, lane) + 1);
  }
  const mask switched = lt(splat(0), count);
  const real lag = rest / count * s->length, *old = heun ? ws->later_drift : ws->drift;
  refresh(d, ws);
  d->flow(s->end, ws->next, ws->m, NULL, ws->kick, ws->work);
  for (int i = 0; i < d->states; i++)
    ws->next[i] = pick(switched, ws->next[i] + lag * (ws->kick[i] - old[i]), ws->next[i]);
  look(d, ws, s->end, ws->next);

  mask calm = mask_all();
  for (int a = 0; a < d->noisy_atoms; a++)
    calm = mask_and(calm, lt(splat(0), ws->now[atom_at(d, a)] * ws->next[atom_at(d, a)]));
  real crowded = splat(0);
  for (int k = 0; k < list->count; k++) {
    const int lane = list->made[k].lane;
    const light_switch *light = &d->lights[list->made[k].atom];
    for (int a = light->first_sibling; a < light->end_sibling; a++) {
      const double g = lane_get(ws->next[atom_at(d, a)], lane), spread = lane_get(ws->next[spread_at(d, a)], lane);
      if (!(g * g > 4 * BRIDGE_REACH * spread * spread * s->length)) lane_set(&crowded, lane, 1);
    }
  }
  return mask_or(mask_not(switched), mask_and(calm, eq(crowded, splat(0))));
}

/* Of the lanes in `quiet`, those whose step to the complete frame `next` is plain. Others keep their memory. */
HYB_INLINE mask plain_outcome(const dynamics *d, const workspace *ws, const span *s, int heun, int lightly, mask quiet,
                              switch_list *list) {
  list->count = 0;
  for (int a = 0; a < d->noisy_atoms; a++) {
    mask hit = crossed(d, ws->now, ws->next, s, a);
    if (!HYB_RARELY(any(hit))) continue;
    if (lightly && d->lights && d->lights[a].event >= 0) hit = note_switches(d, ws, s, a, mask_and(hit, quiet), list);
    quiet = mask_and(quiet, mask_not(hit));
  }
  if (d->lights && HYB_RARELY(list->count)) quiet = mask_and(quiet, follow_switches(d, ws, s, heun, list));
  quiet = mask_and(quiet, smooth_sailing(d, ws, s));
  if (d->lights && HYB_RARELY(list->count) && any(mask_not(quiet))) undo_switches(d, ws, list, ~mask_bits(quiet));
  return quiet;
}

#endif
