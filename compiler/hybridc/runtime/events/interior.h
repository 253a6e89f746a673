/* Points inside a span of a fixed step, for one lane: on the chord between its ends, plus the noise's bridge. Each is
 * built as a complete frame in `b->probe`, with the noise's distance from its own chord in `b->offsets`. */
#ifndef HYB_INTERIOR_H
#define HYB_INTERIOR_H

#include "boundaries.h"
#include "root_finding.h"

#define LANDING_ITERATIONS 12
/* A landing aims this share of a step's noise beyond the level, and after half its iterations a hundred times that. */
#define LANDING_MARGIN 1e-9
/* No landing moves the noise by more than this many of its standard deviations in a step. */
#define FARTHEST_LANDING 10
#define PLACING_TRIALS 32
/* Of the bridge's standard deviation: how far short of a level a point is put when chance does not do it. */
#define FORCED_CLEARANCE 0.1

static inline void build_point(batch *b, const span *s, double t, int lane) {
  states_at(b, s, splat(t), b->probe, NULL);
  if (MODEL->driven_states) {
    SCRATCH(diffusion, SIZE(states), b->diffusion);
    MODEL->diffusion(s->start, s->from, b->m, b->offsets, diffusion, b->work);
    EACH(i, 0, MODEL->driven_states) b->probe[i] += diffusion[i];
  }
  for (int g = 0; g < MODEL->boundaries; g++) {
    const boundary *edge = boundary_at(b, g, lane);
    const double share = (t - lane_get(s->start, lane)) / lane_get(b->segment.end - b->segment.start, lane);
    if (edge->planned > 0 && share > 0) move_along(edge, -edge->planned * share, b->probe, lane);
  }
  evaluate(b, splat(t), b->probe, 1u << lane);
  if (SIZE(boundaries)) reflect(b, s, splat(t), b->probe, lane);
}

HYB_INLINE const int *first_noise(const batch *b, int guard) {
  return MODEL->group_noises + MODEL->group_starts[group_of(b, guard)];
}
HYB_INLINE const int *end_noise(const batch *b, int guard) {
  return MODEL->group_noises + MODEL->group_starts[group_of(b, guard) + 1];
}

/* Sets `b->heading`, for the noises that drive a guard, to the direction that moves it most. Gives its slope along
 * that. */
static inline double find_heading(batch *b, const span *s, int guard, int lane) {
  const int *first = first_noise(b, guard), *end = end_noise(b, guard);
  if (MODEL->noises == 1 || end == first + 1) {
    b->heading[*first] = splat(1);
    return lane_get(diffusion_in(b, s->from, guard), lane);
  }
  real *unit = b->heading + MODEL->noises;
  double slope = 0;
  fill(unit, 0, MODEL->noises);
  fill(b->velocity, 0, MODEL->states + 1);
  for (const int *noise = first; noise < end; noise++) {
    unit[*noise] = splat(1);
    MODEL->diffusion(s->start, s->from, b->m, unit, b->velocity, b->work);
    MODEL->slopes(s->start, s->from, b->m, b->velocity, b->out, b->work);
    unit[*noise] = splat(0);
    b->heading[*noise] = b->out[guard];
    slope += lane_get(b->out[guard] * b->out[guard], lane);
  }
  return slope;
}

static inline void move_noise(batch *b, int guard, double amount) {
  for (const int *noise = first_noise(b, guard); noise < end_noise(b, guard); noise++)
    b->offsets[*noise] += amount * b->heading[*noise];
}

/* Builds the point at which the guard is on its level or just beyond, by moving the noise along its heading with the
 * secant method. That is the noise's law given the crossing. It fails where the bridge, which takes the guard as
 * linear, promised a level that the noise cannot reach. */
static inline int land_on_level(batch *b, const span *s, int guard, double t, int lane) {
  const guard_at at = {b->probe, guard, lane};
  const int snaps = MODEL->function[guard].state >= 0;
  const double far = lane_get(*sign_of(b, guard), lane) > 0 ? -1 : 1, root_step = b->root_step;
  const double noise = fabs(lane_get(diffusion_in(b, s->from, guard), lane)) * root_step;
  double slope = find_heading(b, s, guard, lane), before = 0, move = 0, moved = 0;
  const double first = lane_get(value_in(b, s->from, guard), lane), last = lane_get(value_in(b, s->to, guard), lane);
  /* The drift alone can carry a guard far in a step, and the chord's distance from the level then grows with it. */
  const double farthest = FARTHEST_LANDING * noise + fabs(last - first), first_slope = slope;
  if (!family_of(b, guard).curved && MODEL->noises == 1 && !MODEL->boundaries) {
    /* The first iteration needs no point. */
    const double elapsed = t - lane_get(s->start, lane),
                 chord = first + (last - first) * (elapsed > 0 ? elapsed / lane_get(s->end - s->start, lane) : 0);
    b->offsets[0] = splat(moved = ((snaps ? 0 : far * LANDING_MARGIN * noise) - chord) / slope);
  }
  for (int iteration = 0; iteration < LANDING_ITERATIONS; iteration++) {
    build_point(b, s, t, lane);
    const double g = value_at(b, at), margin = LANDING_MARGIN * noise * (2 * iteration < LANDING_ITERATIONS ? 1 : 100);
    if (far * g >= (snaps ? -margin : 0) && far * g <= 4 * margin) {
      if (snaps && g != 0) {
        snap_state(b, at, 0);
        evaluate(b, splat(t), b->probe, 1u << lane);
      }
      return 1;
    }
    if (iteration > 0 && g != before) slope = (g - before) / move;
    before = g;
    move = ((snaps ? 0 : far * margin) - g) / slope;
    if (!(fabs((moved += move) * first_slope) <= farthest)) return 0;
    move_noise(b, guard, move);
  }
  return 0;
}

/* What ends a span early: at the time t a guard crosses, or with a guard of -1 something else happens. */
typedef struct {
  double t;
  int guard;
  int by_bridge; /* Otherwise root finding found it on the chord. */
} cause;

/* Whether a noisy guard cannot have crossed before the cause. */
static inline int must_be_uncrossed(batch *b, const span *s, const cause *c, int g, int lane) {
  return g != c->guard && !has_lane(b->guards[g].paused, lane) && has_bridge(b, s, g, lane) &&
         !(c->by_bridge && shares_excursion(b, s->from, c->guard, g, towards_level(b, g), lane));
}

/* Whether a noisy guard ends the span on its level, having first reached it there. */
static inline int ends_on_level(batch *b, const span *s, int g, int lane) {
  const guard_at last = {s->to, g, lane};
  return has_bridge(b, s, g, lane) && fabs(value_at(b, last)) <= LANDED_SHARE * noise_in_step(b, last);
}

/* Whether the point is one that the path can have passed, given the guards that have not crossed. Those of the dynamics
 * have not in the rest of the span either, if it is an observer who looks. */
static inline int is_possible(batch *b, const span *s, const span *before, const cause *c, int family, int lane) {
  for (int own = DYNAMICS; own <= IS_OBSERVERS(family); own++)
    for (int g = MODEL->family[own].first; g < MODEL->family[own].smooth; g++) {
      if (!must_be_uncrossed(b, before, c, g, lane)) continue;
      if (IS_OBSERVERS(family) && own < family && ends_on_level(b, s, g, lane) &&
          lane_get(clearance_of(b, before, g), lane) > 0)
        continue;
      const double heading = lane_get(towards_level(b, g), lane);
      if (has_crossed(b, before, g, lane) &&
          !(SIZE(boundaries) && within_boundaries(b, before, g, heading, lane, 0) > 0))
        return 0;
      if (!IS_OBSERVERS(family) || own == family || !(lane_get(clearance_of(b, s, g), lane) > 0)) continue;
      span after = *before;
      after.from = before->to;
      after.to = s->to;
      after.length = s->end - before->end;
      after.key = ~before->key;
      if (has_crossed(b, &after, g, lane)) return 0;
    }
  return 1;
}

/* Moves the noise so that the guards that are beyond their levels in `b->probe` are a little short of them. */
static HYB_COLD void keep_short_of_levels(batch *b, const span *before, const cause *c, int family, double deviation,
                                          int lane) {
  for (int own = DYNAMICS; own <= IS_OBSERVERS(family); own++)
    for (int g = MODEL->family[own].first; g < MODEL->family[own].smooth; g++) {
      if (!must_be_uncrossed(b, before, c, g, lane) || !(lane_get(clearance_of(b, before, g), lane) < 0)) continue;
      const double value = lane_get(value_in(b, b->probe, g), lane),
                   diffusion = lane_get(diffusion_in(b, before->from, g), lane);
      const double move =
          (-copysign(FORCED_CLEARANCE * deviation * diffusion, value) - value) / find_heading(b, before, g, lane);
      if (isfinite(move)) move_noise(b, g, move);
    }
}

/* A guard of the dynamics that first reaches its level at the span's end is a three-dimensional Bessel bridge (Williams
 * 1974). This moves the noise of the point in `b->probe` to that law, and gives whether there was such a guard. */
static HYB_COLD int follow_first_passage(batch *b, const span *s, const cause *c, real_bits key, double deviation,
                                         int lane) {
  for (int g = 0; g < MODEL->family[DYNAMICS].smooth; g++) {
    if (!must_be_uncrossed(b, s, c, g, lane) || !ends_on_level(b, s, g, lane)) continue;
    const double value = lane_get(value_in(b, b->probe, g), lane),
                 size = deviation * lane_get(diffusion_in(b, s->from, g), lane);
    const double u =
        one_uniform_at(bits_get(key, lane), lane_get(s->number, lane), bridge_stream(group_of(b, g), BRIDGE_TIME));
    const double target = copysign(sqrt(value * value - 2 * size * size * log(u)), lane_get(*sign_of(b, g), lane));
    const double move = (target - value) / find_heading(b, s, g, lane);
    if (isfinite(move)) {
      move_noise(b, g, move);
      return 1;
    }
  }
  return 0;
}

static inline int build_point_for(batch *b, const span *s, const cause *c, int lane) {
  if (MODEL->noises && c->by_bridge) return land_on_level(b, s, c->guard, c->t, lane);
  build_point(b, s, c->t, lane);
  return 1;
}

/* Draws the point at the time of a cause, given that no noisy guard has crossed before, by rejection. `before` becomes
 * the span that leads to it. Gives whether there is such a point. */
static inline int draw_point(batch *b, const span *s, const cause *c, int family, int lane, span *before) {
  const double elapsed = c->t - lane_get(s->start, lane), length = lane_get(s->end - s->start, lane);
  const double deviation = length > 0 ? sqrt(max_of(elapsed * (1 - elapsed / length), 0)) : 0;
  const int is_noisy = MODEL->noises && c->guard >= 0 && c->guard < family_of(b, c->guard).smooth;
  *before = *s;
  before->end = splat(c->t);
  before->length = splat(elapsed);
  before->to = b->probe;
  before->whole = 0;
  if (!MODEL->noises) return build_point_for(b, s, c, lane);
  for (int trial = 0; trial < PLACING_TRIALS; trial++) {
    before->key = fresh_key(b, family, 1u << lane);
    /* A guard's own noise is settled by its crossing. */
    if (is_noisy && MODEL->noises == 1) {
      b->offsets[0] = splat(0);
    } else {
      keyed_normals(b, before->key, s->number, b->offsets, 1u << lane);
      EACH(j, 0, MODEL->noises) b->offsets[j] *= deviation;
      for (const int *noise = is_noisy ? first_noise(b, c->guard) : NULL;
           noise && !c->by_bridge && noise < end_noise(b, c->guard); noise++)
        b->offsets[*noise] = splat(0);
    }
    if (!build_point_for(b, s, c, lane)) return 0;
    if (IS_OBSERVERS(family) && follow_first_passage(b, s, c, before->key, deviation, lane) &&
        !build_point_for(b, s, c, lane))
      return 0;
    if (is_possible(b, s, before, c, family, lane)) return 1;
  }
  /* The condition is too unlikely to be met by chance. */
  keep_short_of_levels(b, before, c, family, deviation, lane);
  return build_point_for(b, s, c, lane);
}

#endif
