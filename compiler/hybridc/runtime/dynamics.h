/* What a model does between jumps, over the type `real`. Scalar code and lanes each have a copy.
 *
 * States `x` are integrated, and the memory `m` holds all else. An atom is a function g of time and state whose sign
 * (or whole part, for `floor`) decides something. Kernels read its code from the memory rather than testing g, so they
 * stay smooth through a step, and the runtime changes the code where g crosses. A code is the level that g is on, or
 * half-way between the two that it lies between. A peak is a function whose greatest value is kept as a record. */
#ifndef HYB_DYNAMICS_H
#define HYB_DYNAMICS_H

#include "lanes.h"

/* The value of an atom that nothing reads in the current mode. Its square is finite. */
#define INACTIVE 1e150

typedef void kernel(real t, const real *x, const real *m, const real *u, real *out, real *w);

/* Nonlinear blocks that do not read one another. `newton` gives each root's step, then each block's squared residual,
 * which keeps its sign if the block has one root. */
typedef struct {
  kernel *newton;
  int first_block, end_block;
} loop_level;

/* The memory holds the roots for the latest point looked at, and as seeds those for the last accepted one. */
typedef struct {
  int level_count, count, roots, seeds;
  const loop_level *levels;
  const int *block_starts;
} loop_system;

/* A transition that changes only the drift, and that the noisy atom of the same index sets off by turning negative.
 * It is made within a plain step. The siblings are the atoms of its mode set. The first event is -1 for other atoms.
 *
 * Two such transitions from different modes may share an atom, whose value is then that of the one in force. The second
 * is in force in the mode `second_source`. In the mode `turned` the atom's constant diffusion has the other sign. */
typedef struct {
  int mode_slot, first_sibling, end_sibling, events[2], targets[2], second_source;
  double turned; /* NaN for none. */
} light_switch;

typedef struct {
  int memory, states, noises, work;
  int kicked;                               /* The first states, which noise drives directly. */
  int atoms, noisy_atoms, peaks, noisy_peaks; /* The noisy ones come first. */
  int first_integral, end_integral;         /* The states that are integrals of measures. */
  int hazard;                               /* The state that integrates the sum of the rates, or -1. */
  int curved;                               /* Whether some atom or peak is not affine in time and the states. */
  int can_fail;                             /* Whether the sum that `watch` ends with is more than zero alone. */
  int steady_kick;                          /* Whether the diffusion is constant between jumps. */
  int codes, lows, highs, records, threshold, slow; /* Slots of the memory. */
  kernel *flow;                             /* The drift. */
  kernel *kick;                             /* The diffusion times the increments u. */
  kernel *watch;   /* Atoms, peaks, the diffusion of each noisy atom and noisy peak, and a sum that must be finite. */
  kernel *slopes;  /* The derivatives of atoms and peaks along u, which holds the states' changes and then time's. */
  kernel *crests;  /* Each noisy peak after the noise has pushed it up by u[0], as far as its tangent tells. */
  kernel *refresh; /* The memory from `slow` on: what changes only at jumps. */
  loop_system loops;
  int group_count;
  const int *groups; /* For noisy atoms, then noisy peaks: equal where the same mixture of noises drives them. */
  const int *spread_slots; /* Unless NULL, their diffusions are constant, and stand in these slots, each before its square. */
  int all_light;              /* Whether every noisy atom has a light switch, and so is positive between steps. */
  const light_switch *lights; /* NULL if there is none. */
} dynamics;

/* For a fleet's lanes, kernels that do the work of several in one pass. Any may be NULL.
 *
 * A step goes from the states `x` to the whole frame `out`, given its length and its end after the states' slots of `w`.
 * It leaves its last drift in those slots. The correction moves `out` by the change from that drift, for the time u[0]. */
typedef struct {
  kernel *euler, *heun, *correction;
} strides;

/* Before the lanes' memory stands one path's, backwards. Reading what all paths share from there spares the cache. */
HYB_INLINE real uniform_slot(const real *m, long slot) { return splat(((const double *)m)[-1 - slot]); }

/* The steps for which random numbers are made at once. A lane takes a new path only between two such rounds. */
HYB_INLINE int round_steps(const dynamics *d) { return d->noises >= 32 ? 1 : d->noises > 4 ? 4 : 8; }
HYB_INLINE int round_normals(const dynamics *d) { return (round_steps(d) * d->noises + 3) / 4 * 4; }

/* A word of the bridge's bytes serves one group for a round of several steps, or eight groups for a round of one. */
HYB_INLINE int groups_in_word(const dynamics *d) { return round_steps(d) == 1 ? 8 : 1; }
HYB_INLINE int word_count(const dynamics *d) { return (d->group_count + groups_in_word(d) - 1) / groups_in_word(d); }

/* A frame holds the states at one time, and then what `watch` gives there. */
HYB_INLINE int watched_count(const dynamics *d) {
  return d->atoms + d->peaks + (d->spread_slots ? 0 : d->noisy_atoms + d->noisy_peaks) + 1;
}

HYB_INLINE int frame_size(const dynamics *d) { return d->states + watched_count(d); }
HYB_INLINE int atom_at(const dynamics *d, int atom) { return d->states + atom; }
HYB_INLINE int peak_at(const dynamics *d, int peak) { return d->states + d->atoms + peak; }
HYB_INLINE int health_at(const dynamics *d) { return frame_size(d) - 1; }

typedef struct {
  real *m, *now, *next;
  real *drift, *later_drift, *kick, *increments, *slopes, *newton, *work;
  double atol;
} workspace;

HYB_INLINE real spread_in(const dynamics *d, const workspace *ws, const real *frame, int noisy) {
  if (!d->spread_slots) return frame[d->states + d->atoms + d->peaks + noisy];
  const real spread = ws->m[d->spread_slots[noisy]];
  if (!d->lights || noisy >= d->noisy_atoms) return spread;
  return pick(eq(ws->m[d->lights[noisy].mode_slot], splat(d->lights[noisy].turned)), -spread, spread);
}

HYB_INLINE int newton_size(const loop_system *loops) { return 7 * loops->count; }

HYB_INLINE int scratch_size(const dynamics *d) {
  return 3 * d->states + 1 + d->noises + 2 * (d->atoms + d->peaks) + newton_size(&d->loops) + d->work;
}

HYB_INLINE workspace lay_out(const dynamics *d, real *m, real *now, real *next, real *scratch, double atol) {
  workspace ws = {.m = m, .now = now, .next = next, .drift = scratch, .atol = atol};
  ws.later_drift = ws.drift + d->states;
  ws.kick = ws.later_drift + d->states;
  ws.increments = ws.kick + d->states + 1;
  ws.slopes = ws.increments + d->noises;
  ws.newton = ws.slopes + 2 * (d->atoms + d->peaks);
  ws.work = ws.newton + newton_size(&d->loops);
  return ws;
}

#endif
