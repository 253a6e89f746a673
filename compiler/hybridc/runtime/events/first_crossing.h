/* The first crossing of a family's guards in a span of a fixed step, for one lane that screening could not clear. Noisy
 * guards cross by their bridges, and the others by root finding along the chord. */
#ifndef HYB_FIRST_CROSSING_H
#define HYB_FIRST_CROSSING_H

#include "interior.h"
#include "screening.h"

/* The excursion of watched function k towards `heading`, given all that is known not to have happened in the span. */
static inline double conditioned_excursion(batch *b, const span *s, int k, real heading, int lane, double u) {
  double least = 0;
  for (int own = DYNAMICS; own < FAMILIES; own++)
    for (int g = MODEL->family[own].first; g < MODEL->family[own].smooth && g < s->confining; g++) {
      if (g == k || has_lane(b->guards[g].paused, lane) || !shares_excursion(b, s->from, g, k, heading, lane)) continue;
      if (!has_bridge(b, s, g, lane) || !is_near_level(b, s, g, lane)) continue;
      least =
          max_of(least, min_of(exp(-2 * lane_get(clearance_of(b, s, g), lane) / variance_in_lane(b, s, g, lane)), 1));
    }
  u = least + (1 - least) * u;
  return SIZE(boundaries) ? within_boundaries(b, s, k, lane_get(heading, lane), lane, u) : u;
}

/* The fraction of the span at which the bridge of a guard crosses, or INFINITY. */
static inline double bridge_crossing(batch *b, const span *s, int family, int g, int lane) {
  if (!is_near_level(b, s, g, lane)) return INFINITY;
  const int changes_side = !(lane_get(clearance_of(b, s, g), lane) > 0);
  /* An observer of the function that has ended the segment shares that crossing. */
  if (IS_OBSERVERS(family) && (changes_side || has_lane(b->hit[DYNAMICS].lanes, lane)) && ends_on_level(b, s, g, lane))
    return 1;
  if (!changes_side) {
    double u = excursion_in_lane(b, s, g, towards_level(b, g), lane);
    if ((SIZE(boundaries) || IS_OBSERVERS(family)) && has_lane(s->conditioned, lane))
      u = conditioned_excursion(b, s, g, towards_level(b, g), lane, u);
    if (!reaches_level(b, s, g, lane, u)) return INFINITY;
  }
  return crossing_fraction(b, s, g, lane);
}

/* Whether the same excursion of the noise has crossed a level that is nearer. */
static inline int is_screened(batch *b, const span *s, int family, int g, int lane) {
  for (int other = MODEL->family[family].first; other < MODEL->family[family].smooth; other++) {
    if (other == g || !(b->fractions[other] <= 1) ||
        !shares_excursion(b, s->from, g, other, towards_level(b, other), lane))
      continue;
    const real its = value_in(b, s->from, other) * diffusion_in(b, s->from, g),
               own = value_in(b, s->from, g) * diffusion_in(b, s->from, other);
    if (fabs(lane_get(its, lane)) < fabs(lane_get(own, lane))) return 1;
  }
  return 0;
}

/* Writes `b->fractions` for the noisy guards, and marks the guards that root finding must skip. Gives whether it has
 * any to look at. `scans` says whether screening left a smooth guard in doubt. */
static inline int sort_guards(batch *b, const span *s, int family, int scans, int lane) {
  const watched_range range = MODEL->family[family];
  const lane_bits own = 1u << lane;
  lane_bits scanned = 0;
  if (range.curved && range.first < range.smooth) chord_slopes(b, s, b->slopes);
  for (int g = range.first; g < range.end; g++) {
    guard_state *state = &b->guards[g];
    lane_bits skipped = state->paused;
    if (g >= range.smooth) {
      /* A chord can leave a level before the noisy drift does, only to fall back at once. So under noise a guard that
       * rests on its level leaves it at the end of a segment. */
      skipped |= !scans ? ALL_LANES : MODEL->noises ? state->resting : 0;
    } else {
      const int by_bridge = !(skipped & own) && has_bridge(b, s, g, lane) &&
                            !(range.curved && has_lane(mask_bits(dips(b, s, b->slopes, g)), lane));
      b->fractions[g] = by_bridge ? bridge_crossing(b, s, family, g, lane) : INFINITY;
      if (by_bridge || lane_get(value_in(b, s->from, g), lane) == INACTIVE) skipped |= own;
    }
    set_lanes(&state->skipped, own, skipped);
    scanned |= own & ~skipped;
  }
  return scanned != 0;
}

/* Screening looks along the chord, so a parabola can still have taken a smooth guard out of its bounds at `b->probe`.
 */
static inline int has_missed_root(batch *b, const span *s, const cause *found, int family, int lane) {
  lane_bits missed = 0;
  if (!IS_PARABOLA(s) || (found->guard >= 0 && !found->by_bridge)) return 0;
  for (int g = MODEL->family[family].smooth; g < MODEL->family[family].end; g++)
    missed |= outside_bounds(b, b->probe, g) & ~b->guards[g].paused;
  return has_lane(missed, lane);
}

/* Gives the first crossing in the span up to `limit`, or else `limit` with no guard. Unless that is at or after `last`,
 * and for the dynamics also if a guard crosses there, it draws the point into `b->probe`. `before` then leads to it,
 * and otherwise its `to` is NULL. */
static inline cause first_crossing(batch *b, const span *s, int family, double limit, double last, int scans, int lane,
                                   span *before) {
  const watched_range range = MODEL->family[family];
  const double start = lane_get(s->start, lane), end = lane_get(s->end, lane);
  scans = sort_guards(b, s, family, scans, lane);
  for (int rescanned = 0;;) {
    cause found = {limit, -1, 0};
    crossing root = {0};
    if (scans) found.t = lane_get(find_first_root(b, s, family, splat(limit), 1u << lane, &root), lane);
    if (root.lanes) found.guard = root.guard[lane];
    for (int g = range.first; g < range.smooth; g++) {
      if (!(b->fractions[g] <= 1)) continue;
      const double t = b->fractions[g] == 1 ? end : min_of(start + b->fractions[g] * (end - start), end);
      if ((t < found.t || (t == found.t && found.guard < 0)) && !is_screened(b, s, family, g, lane))
        found = (cause){t, g, 1};
    }
    before->to = NULL;
    if (found.t >= last && (IS_OBSERVERS(family) || found.guard < 0)) return found;
    if (!draw_point(b, s, &found, family, lane, before)) {
      b->fractions[found.guard] = INFINITY;
      b->guards[found.guard].skipped &= ~(1u << lane);
    } else if (has_missed_root(b, s, &found, family, lane) && !rescanned++) {
      limit = found.t;
      sort_guards(b, s, family, 1, lane);
    } else {
      return found;
    }
    scans = 1;
  }
}

#endif
