/* Takes the guards that are on their levels at an instant off them, one sign at a time, so that events and observers
 * see each condition that holds on the way. */
#ifndef HYB_DEPARTURE_H
#define HYB_DEPARTURE_H

#include "arrival.h"
#include "boundaries.h"

/* Beyond this many rounds, and four for each guard, the guards chatter. */
#define MOST_DEPARTURES 1000
/* A guard that leaves its level with less than this share of the slope that it came with has no slope. */
#define LEAST_REBOUND 1e-9

HYB_INLINE lane_bits any_touched(const batch *b, int family) {
  const watched_range range = guards_of(b, family);
  lane_bits touched = 0;
  for (int g = range.first; g < range.end; g++) touched |= b->guards[g].touched;
  return touched;
}

/* Which touched guards are to move: those that have departed already and now point back, all but those of assertions,
 * or those. An assertion waits till all else has settled, so that it judges where the path really goes. */
enum { MOVE_BACK, MOVE_OWN, MOVE_ASSERTED };

static inline int depart_in_lane(batch *b, guard_at at, double slope) {
  const guard_state *state = &b->guards[at.guard];
  const double sign = sign_at(b, at), level = state->level[at.lane], arrival = state->arrival[at.lane];
  const double least = min_of(arrival != 0 ? LEAST_REBOUND * fabs(arrival) : INFINITY,
                              band_at(b, at) / lane_get(b->last_length, at.lane));
  const int side = slope > 0 ? 1 : -1;
  if (!(fabs(slope) > (MODEL->noises ? 0 : least)) || sign == level + 0.5 * side) return 0;
  latch(b, at, sign == level ? level + 0.5 * side : level);
  if (sign == level) snap_state(b, at, side);
  else if (fabs(value_at(b, at)) < 10 * JUST_OFF_ZERO) snap_state(b, at, 0);
  return 1;
}

/* Moves each touched guard that noise does not drive one sign towards the side of its slope. Gives the lanes in which
 * one moved, and in `last` one such guard. */
static HYB_NOINLINE lane_bits depart(batch *b, int family, int which, real t, real *frame, lane_bits lanes, int *last) {
  const watched_range range = guards_of(b, family);
  lane_bits moved = 0;
  for (int g = range.first, slopes_known = 0; g < range.end; g++) {
    const guard_state *state = &b->guards[g];
    lane_bits own = lanes & state->touched & ~(which == MOVE_BACK ? state->resting : 0);
    if (!own || !has_flag(b, g, GUARD_ASSERTED) == (which == MOVE_ASSERTED)) continue;
    own &= ~driven_lanes(b, family, frame, g);
    if (own && !slopes_known++) find_slopes(b, t, frame, lanes);
    FOR_LANES(lane, own)
      if (depart_in_lane(b, (guard_at){frame, g, lane}, lane_get(b->slopes[g], lane))) {
        moved |= 1u << lane;
        *last = g;
      }
  }
  return moved;
}

/* Of each lane's turns from one side of a noisy level to the other, within one instant. */
typedef struct {
  lane_bits odd;      /* The next leads back. */
  lane_bits one_idle; /* One has been made since the last jump, */
  lane_bits two_idle; /* or two, after which there are no more. */
  int last_guard;
} departures;

/* Noise that touches a level passes to both sides of it at once, but takes no observer through a boundary. */
static inline lane_bits turn_noisy_guards(batch *b, int family, real t, real *frame, lane_bits lanes, departures *d) {
  const watched_range range = guards_of(b, family);
  lane_bits moved = 0;
  for (int g = range.first; g < range.smooth; g++) {
    guard_state *state = &b->guards[g];
    if (!(lanes & state->touched)) continue;
    FOR_LANES(lane, lanes & state->touched & driven_lanes(b, family, frame, g)) {
      const guard_at at = {frame, g, lane};
      int side = has_lane(d->odd ^ state->falling, lane) ? -1 : 1;
      if (IS_OBSERVERS(family) && SIZE(boundaries) && meets_boundary(b, at, t, side)) side = -side;
      latch(b, at, 0.5 * side);
      snap_state(b, at, side);
      state->paused |= 1u << lane;
      moved |= 1u << lane;
      d->last_guard = g;
    }
  }
  return moved;
}

/* Makes the next move of a family's touched guards. `jumped` are the lanes with a jump since the last. Gives the lanes
 * in which a guard moved, whose frame is then out of date. */
static HYB_NOINLINE lane_bits move_off_levels(batch *b, int family, real t, real *frame, lane_bits lanes,
                                              lane_bits jumped, departures *d) {
  lane_bits moved = depart(b, family, MOVE_OWN, t, frame, lanes, &d->last_guard);
  d->one_idle &= ~jumped;
  d->two_idle &= ~jumped;
  const lane_bits turning = MODEL->noises ? lanes & ~moved & ~d->two_idle : 0;
  if (turning) moved |= turn_noisy_guards(b, family, t, frame, turning, d);
  d->two_idle |= turning & d->one_idle;
  d->one_idle |= turning;
  d->odd ^= turning;
  return lanes & ~moved ? moved | depart(b, family, MOVE_ASSERTED, t, frame, lanes & ~moved, &d->last_guard) : moved;
}

HYB_INLINE int is_chatter(const batch *b, int round) { return round > MOST_DEPARTURES + 4 * MODEL->guards; }

#endif
