/* Takes the guards that are on their levels at an instant off them, one sign at a time, so that events and observers
 * see each condition that holds on the way. */
#ifndef HYB_DEPARTURE_H
#define HYB_DEPARTURE_H

#include "boundaries.h"

/* Beyond this many rounds, and four for each guard, the guards chatter. */
#define MOST_DEPARTURES 1000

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
