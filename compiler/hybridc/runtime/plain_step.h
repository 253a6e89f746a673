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
  EACH(i, 0, d->kicked) ws->next[i] = r_fma(splat(h), ws->drift[i], ws->now[i] + ws->kick[i]);
  EACH(i, d->kicked, d->states) ws->next[i] = r_fma(splat(h), ws->drift[i], ws->now[i]);
  if (!heun) return;
  solve_loops(d, ws, s->end, ws->next);
  d->flow(s->end, ws->next, ws->m, NULL, ws->later_drift, ws->work);
  EACH(i, 0, d->states) ws->next[i] = r_fma(splat(0.5 * h), ws->later_drift[i] - ws->drift[i], ws->next[i]);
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

/* x - x has no bit set if x is finite, and bits are joined sooner than numbers are added. */
HYB_INLINE mask finite_states(const dynamics *d, const real *frame) {
  real_bits faults = to_bits(splat(0));
  EACH(i, 0, d->states) faults |= to_bits(frame[i] - frame[i]);
  return eq(from_bits(faults), splat(0));
}

/* Of the lanes in `quiet`, those in which no value is at fault, no rate fires, and no atom crosses but by the bridge. */
HYB_INLINE mask smooth_sailing(const dynamics *d, const workspace *ws, const span *s, mask quiet) {
  const real health = ws->next[health_at(d)];
  if (d->can_fail) quiet = mask_and(quiet, is_finite(health));
  EACH(a, d->noisy_atoms, d->atoms) {
    const real g = ws->next[atom_at(d, a)];
    quiet = mask_and(quiet, mask_and(lt(ws->m[d->lows + a], g), lt(g, ws->m[d->highs + a])));
  }
  if (d->hazard >= 0) quiet = mask_and(quiet, lt(ws->next[d->hazard], ws->m[d->threshold]));
  if (!d->curved) return quiet;
  chord_slopes(d, ws, s);
  mask suspect = peaks_bulge(d, ws);
  for (int a = 0; a < d->noisy_atoms; a++) suspect = mask_or(suspect, dips(d, ws, a));
  for (int a = d->noisy_atoms; a < d->atoms; a++)
    suspect = mask_or(suspect, bulges(d, ws, a, ws->m[d->lows + a], ws->m[d->highs + a]));
  return mask_and(quiet, mask_not(suspect));
}

typedef struct {
  int lane, atom, second; /* Whether it is the second of the atom's transitions. */
  double fraction, source;
} switch_made;

typedef struct {
  uint64_t lanes;
  int first;
} suspects;

/* There is room for one switch a lane and noisy atom, and in lanes for the suspects of all atoms. */
typedef struct {
  switch_made *made;
  suspects *suspects;
  kernel *correction; /* As in `strides`. */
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

static inline int lowest_bit(uint64_t bits) {
#ifdef __GNUC__
  return __builtin_ctzll(bits);
#else
  int position = 0;
  while (!(bits >> position & 1)) position++;
  return position;
#endif
}

/* Changes the mode in a lane where the atom crossed. Gives whether it is that simple. */
HYB_INLINE int note_switch(const dynamics *d, const workspace *ws, const span *s, int atom, int lane, switch_list *list) {
  if (!d->lights || d->lights[atom].events[0] < 0) return 0;
  const light_switch *light = &d->lights[atom];
  if (!isfinite(lane_get(ws->next[atom_at(d, atom)], lane) + lane_variance(d, ws, ws->next, s, atom, lane))) return 0;
  real *mode = &ws->m[light->mode_slot];
  /* Only a sibling's switch in this very step can have changed the mode since the atom was looked at. */
  for (int k = list->count - 1; k >= 0 && list->made[k].atom >= light->first_sibling; k--)
    if (list->made[k].lane == lane) return 0;
  const double source = lane_get(*mode, lane);
  const int second = source == light->second_source;
  list->made[list->count++] = (switch_made){lane, atom, second, 0, source};
  *mode = pick(only_lane(lane), splat(light->targets[second]), *mode);
  return 1;
}

/* Gives each switch the new drift for the rest of its step, and then the lanes in which that set off nothing more.
 * Several switches in one step share their mean time, which leaves the mean of the correction right. */
HYB_INLINE mask follow_switches(const dynamics *d, const workspace *ws, const span *s, int heun, const switch_list *list) {
  real rest = splat(0), number = splat(0);
  for (switch_made *made = list->made; made < list->made + list->count; made++) {
    const real own = mask_real(only_lane(made->lane));
    made->fraction = crossing_fraction(d, ws, s, made->atom, made->lane);
    rest += own * (1 - made->fraction), number += own;
  }
  const mask switched = lt(splat(0), number);
  const real lag = rest * (s->length / pick(switched, number, splat(1)));
  real *old = heun ? ws->later_drift : ws->drift;
  refresh(d, ws);
  if (list->correction) {
    list->correction(s->end, NULL, ws->m, &lag, ws->next, old);
  } else {
    d->flow(s->end, ws->next, ws->m, NULL, ws->kick, ws->work);
    EACH(i, 0, d->states) ws->next[i] = r_fma(lag, ws->kick[i] - old[i], ws->next[i]);
    look(d, ws, s->end, ws->next);
  }

  real_bits flips = to_bits(splat(0));
  EACH(a, 0, d->noisy_atoms) flips |= to_bits(ws->next[atom_at(d, a)]) ^ to_bits(d->all_light ? splat(0) : ws->now[atom_at(d, a)]);
  mask calm = lt(splat(0), times_sign_of(splat(1), from_bits(flips)));
  for (int k = 0; k < list->count; k++) {
    const light_switch *light = &d->lights[list->made[k].atom];
    const mask others = mask_not(only_lane(list->made[k].lane));
    for (int a = light->first_sibling; a < light->end_sibling; a++) {
      const real g = ws->next[atom_at(d, a)], spread = spread_in(d, ws, ws->next, a);
      const real variance = d->spread_slots ? variance_rate(d, ws, ws->next, a) : spread * spread;
      calm = mask_and(calm, mask_or(others, lt(4 * BRIDGE_REACH * s->length * variance, g * g)));
    }
  }
  return mask_or(mask_not(switched), calm);
}

/* For eight atoms from `first` on, a byte each of the lanes in which they may have crossed. */
HYB_INLINE uint64_t sift(const dynamics *d, const workspace *ws, const span *s, const real *words, int first, int count) {
  uint64_t likely = 0;
  EACH(k, 0, count) {
    const real_bits bytes = bytes_towards_zero(d, ws, s, words, first + k);
    likely |= (uint64_t)mask_bits(may_have_crossed(d, ws, ws->next, s, first + k, bytes)) << 8 * k;
  }
  return likely;
}

/* Of the lanes in `quiet`, those whose step to the complete frame `next` is plain. Others keep their memory.
 * Lanes give the round's `words`. The list starts empty. Whether the states are finite is left to the caller. */
HYB_INLINE mask plain_outcome(const dynamics *d, const workspace *ws, const span *s, int heun, int lightly, mask quiet,
                              const real *words, switch_list *list) {
  if (words) {
    /* The suspects are gathered with no branch, since none could be predicted. */
    const uint64_t wanted = mask_bits(quiet) * UINT64_C(0x0101010101010101);
    const int whole = d->noisy_atoms / 8 * 8;
    suspects few[2], *found = whole > 8 ? list->suspects : few, *end = found;
    for (int a = 0; a < whole; a += 8) *end = (suspects){wanted & sift(d, ws, s, words, a, 8), a}, end += end->lanes != 0;
    *end = (suspects){wanted & sift(d, ws, s, words, whole, d->noisy_atoms - whole), whole}, end += end->lanes != 0;
    for (; found < end; found += !(found->lanes &= found->lanes - 1)) {
      const int a = found->first + lowest_bit(found->lanes) / 8, lane = lowest_bit(found->lanes) % 8;
      if (crossed_in_lane(d, ws, ws->next, s, a, bytes_towards_zero(d, ws, s, words, a), lane) && !note_switch(d, ws, s, a, lane, list))
        quiet = mask_and(quiet, mask_not(only_lane(lane)));
    }
  } else {
    for (int a = 0; a < d->noisy_atoms && any(quiet); a++)
      if (crossed(d, ws, ws->next, s, a) && !(lightly && note_switch(d, ws, s, a, 0, list))) quiet = mask_none();
  }
  if (d->lights && list->count) quiet = mask_and(quiet, follow_switches(d, ws, s, heun, list));
  quiet = smooth_sailing(d, ws, s, quiet);
  if (d->lights && list->count && any(mask_not(quiet))) undo_switches(d, ws, list, ~mask_bits(quiet));
  return quiet;
}

#endif
