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
    EACH(i, 0, d->states) ws->next[i] = ws->now[i] + 0.5 * h * ws->drift[i];
    solve_loops(d, ws, s->start + 0.5 * h, ws->next);
    d->kick(s->start + 0.5 * h, ws->next, ws->m, ws->increments, ws->kick, ws->work);
  } else {
    d->kick(s->start, ws->now, ws->m, ws->increments, ws->kick, ws->work);
  }
  EACH(i, 0, d->kicked) ws->next[i] = ws->now[i] + ws->kick[i] + h * ws->drift[i];
  EACH(i, d->kicked, d->states) ws->next[i] = ws->now[i] + h * ws->drift[i];
  if (!heun) return;
  solve_loops(d, ws, s->end, ws->next);
  d->flow(s->end, ws->next, ws->m, NULL, ws->later_drift, ws->work);
  EACH(i, 0, d->states) ws->next[i] += 0.5 * h * (ws->later_drift[i] - ws->drift[i]);
}

/* The changes of atoms and peaks over the step, as their tangents at its start and then at its end foretell them. */
HYB_INLINE void chord_slopes(const dynamics *d, const workspace *ws, const span *s) {
  EACH(i, 0, d->states) ws->kick[i] = ws->next[i] - ws->now[i];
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

/* Of the lanes in `quiet`, those in which all is finite, no rate fires, and no atom crosses other than by the bridge. */
HYB_INLINE mask smooth_sailing(const dynamics *d, const workspace *ws, const span *s, mask quiet) {
  /* x - x has no bit set if x is finite, and bits are joined sooner than numbers are added. */
  real_bits faults = to_bits(ws->next[health_at(d)] - ws->next[health_at(d)]);
  EACH(i, 0, d->states) faults |= to_bits(ws->next[i] - ws->next[i]);
  EACH(a, d->noisy_atoms, d->atoms) {
    const real g = ws->next[atom_at(d, a)];
    quiet = mask_and(quiet, mask_and(lt(ws->m[d->lows + a], g), lt(g, ws->m[d->highs + a])));
  }
  if (d->hazard >= 0) quiet = mask_and(quiet, lt(ws->next[d->hazard], ws->m[d->threshold]));
  quiet = mask_and(quiet, eq(from_bits(faults), splat(0)));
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

/* There is room for one switch a lane and noisy atom, and for one suspect a noisy atom. */
typedef struct {
  switch_made *made;
  int *suspects;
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

static inline int lowest_lane(unsigned lanes) {
  const unsigned lowest = lanes & -lanes;
  return !!(lowest & 0xaa) + 2 * !!(lowest & 0xcc) + 4 * !!(lowest & 0xf0);
}

/* Changes the mode in the lanes where the atom crossed. Gives the lanes in which that is not so simple. */
HYB_INLINE mask note_switches(const dynamics *d, const workspace *ws, const span *s, int atom, mask hit,
                                       switch_list *list) {
  const light_switch *light = &d->lights[atom];
  real *mode = &ws->m[light->mode_slot];
  mask simple = mask_and(hit, is_finite(ws->next[atom_at(d, atom)] + bridge_variance(d, ws, ws->next, s, atom)));
  for (int other = light->first_sibling; other < atom; other++)
    simple = mask_and(simple, mask_not(crossed(d, ws, ws->next, s, other)));
  for (unsigned lanes = mask_bits(simple); lanes; lanes &= lanes - 1) {
    const int lane = lowest_lane(lanes);
    list->made[list->count++] = (switch_made){lane, atom, crossing_fraction(d, ws, s, atom, lane), lane_get(*mode, lane)};
  }
  *mode = pick(simple, splat(light->target), *mode);
  return mask_and(hit, mask_not(simple));
}

/* Gives each switch the new drift for the rest of its step, and then the lanes in which that set off nothing more.
 * Several switches in one step share their mean time, which leaves the mean of the correction right. */
HYB_INLINE mask follow_switches(const dynamics *d, const workspace *ws, const span *s, int heun, switch_list *list) {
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
  EACH(i, 0, d->states)
    ws->next[i] = pick(switched, ws->next[i] + lag * (ws->kick[i] - old[i]), ws->next[i]);
  look(d, ws, s->end, ws->next);

  real_bits flips = to_bits(splat(0));
  EACH(a, 0, d->noisy_atoms) flips |= to_bits(ws->now[atom_at(d, a)]) ^ to_bits(ws->next[atom_at(d, a)]);
  const mask calm = lt(splat(0), times_sign_of(splat(1), from_bits(flips)));
  real crowded = splat(0);
  for (int k = 0; k < list->count; k++) {
    const int lane = list->made[k].lane;
    const light_switch *light = &d->lights[list->made[k].atom];
    for (int a = light->first_sibling; a < light->end_sibling; a++) {
      const double g = lane_get(ws->next[atom_at(d, a)], lane), spread = lane_get(spread_in(d, ws, ws->next, a), lane);
      if (!(g * g > 4 * BRIDGE_REACH * spread * spread * s->length)) lane_set(&crowded, lane, 1);
    }
  }
  return mask_or(mask_not(switched), mask_and(calm, eq(crowded, splat(0))));
}

/* Of the lanes in `quiet`, those whose step to the complete frame `next` is plain. Others keep their memory. */
HYB_INLINE mask plain_outcome(const dynamics *d, const workspace *ws, const span *s, int heun, int lightly, mask quiet,
                              switch_list *list) {
  /* The suspects are sifted with no branch, which among many atoms could not be predicted. */
  int near = 0, likely = list->count = 0;
  EACH(a, 0, d->noisy_atoms) list->suspects[near] = a, near += any(is_near(d, ws, ws->next, s, a));
  for (int k = 0; k < near; k++) {
    const int a = list->suspects[likely] = list->suspects[k];
    likely += any(may_have_crossed(d, ws, ws->next, s, a, step_byte(d, s, a)));
  }
  for (int k = 0; k < likely; k++) {
    const int a = list->suspects[k];
    mask hit = crossed(d, ws, ws->next, s, a);
    if (lightly && d->lights && d->lights[a].event >= 0) hit = note_switches(d, ws, s, a, mask_and(hit, quiet), list);
    quiet = mask_and(quiet, mask_not(hit));
  }
  if (d->lights && list->count) quiet = mask_and(quiet, follow_switches(d, ws, s, heun, list));
  quiet = smooth_sailing(d, ws, s, quiet);
  if (d->lights && list->count && any(mask_not(quiet))) undo_switches(d, ws, list, ~mask_bits(quiet));
  return quiet;
}

#endif
