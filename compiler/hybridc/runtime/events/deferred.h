/* Transitions that are made inside a fixed step without cutting it.
 *
 * Cutting a step costs as much as the model is large, and a fleet of N parts has N times as many transitions. But the
 * event graph shows when a noisy guard sets off nothing but changes of discrete values that reach the other parts
 * through the drift alone. Such a transition fires at its crossing time as any other does, and the new drift is applied
 * once for all of them, over the rest of the step. The local error is of second order, as it is for cutting. */
#ifndef HYB_DEFERRED_H
#define HYB_DEFERRED_H

#include "firing.h"

#define EVERY_BYTE UINT64_C(0x0101010101010101)

#define MAY_DEFER (SIZE(switchable) && is_explicit(b))

/* Lists a guard's crossing, and gives whether it could. */
static inline int defer_crossing(batch *b, int g, int lane) {
  const span *s = &b->segment;
  const watched_function *guard = &MODEL->function[g];
  if (!has_bridge(b, s, g, lane)) return lane_get(value_in(b, s->from, g), lane) == INACTIVE;
  if (!has_crossed(b, s, g, lane)) return 1;
  const int e =
      guard->switches < 0 ? -1 : MODEL->switch_events[guard->switches + (int)lane_get(b->m[guard->mode_slot], lane)];
  if (e < 0) return 0;
  const update_block *clearance = &MODEL->block[MODEL->event[e].clearance];
  clearance->run(s->end, s->to, b->m, NULL, b->out, b->work, clearance->at, clearance->c);
  if (lane_get(b->out[0], lane) == 0) return 0;
  for (const deferred_switch *other = b->switches; other < b->switches + b->switch_count; other++)
    if (other->lane == lane && MODEL->function[other->guard].mode_slot == guard->mode_slot) return 0;
  const deferred_switch made = {crossing_fraction(b, s, g, lane), lane, g, e};
  int place = b->switch_count++;
  for (; place > 0 && b->switches[place - 1].fraction > made.fraction; place--)
    b->switches[place] = b->switches[place - 1];
  b->switches[place] = made;
  return 1;
}

/* Lists the crossings of the planned segment in order of time. Gives the lanes in which one cannot be deferred, and
 * which therefore defer none. */
static inline lane_bits list_switches(batch *b, lane_bits lanes) {
  const span *s = &b->segment;
  const double per_step = screen_per_step(b);
  const span ends = {.length = s->length, .from = now(b), .to = next(b), .cursor = s->cursor, .whole = ALL_LANES};
  const int count = MODEL->family[DYNAMICS].smooth,
            in_eights = IS_SPECIALISED && !(lanes & ~s->whole) ? count / 8 * 8 : 0;
  uint64_t *end = b->suspects;
  lane_bits cut = 0;
  /* Eight guards' suspect lanes make a word, which is listed with no branch, since none could be predicted. */
  for (int first = 0; first < count; first += 8) {
    uint64_t clear = 0;
    if (first < in_eights) {
      UNROLLED for (int k = 0; k < 8; k++) {
        const int g = (first & -8) + k;
        clear |= (uint64_t)mask_bits(stays_clear(b, &ends, g, towards_level(b, g), clearance_of(b, &ends, g), per_step))
                 << 8 * k;
      }
    } else {
      clear = UINT64_MAX;
      for (int g = first; g < first + 8 && g < count; g++)
        clear ^= (uint64_t)may_reach(b, s, g, towards_level(b, g), clearance_of(b, s, g), per_step, lanes)
                 << 8 * (g - first);
    }
    end[0] = ~clear & lanes * EVERY_BYTE;
    end[1] = (uint64_t)first;
    end += end[0] ? 2 : 0;
  }
  for (const uint64_t *listed = b->suspects; listed < end; listed += 2)
    for (uint64_t left = listed[0]; left; left &= left - 1) {
      const int lane = lowest_bit(left) % 8;
      if (!defer_crossing(b, (int)listed[1] + lowest_bit(left) / 8, lane)) cut |= 1u << lane;
    }
  int kept = 0;
  for (int k = 0; k < b->switch_count && cut; k++)
    if (!has_lane(cut, b->switches[k].lane)) b->switches[kept++] = b->switches[k];
  if (cut) b->switch_count = kept;
  return cut;
}

HYB_INLINE double switch_time(const batch *b, const deferred_switch *made) {
  const double start = lane_get(b->segment.start, made->lane), end = lane_get(b->segment.end, made->lane);
  return min_of(start + made->fraction * (end - start), end);
}

static inline void make_switch(batch *b, const deferred_switch *made) {
  const real t = splat(switch_time(b, made));
  real *point = observed_frame(b, FRAME_REACHED);
  firing f = {0};
  add_firing(&f, made->event, 1u << made->lane);
  if (HAS_LISTENER) {
    fill(b->offsets, 0, MODEL->noises);
    if (!land_on_level(b, &b->segment, made->guard, lane_get(t, 0), 0)) states_at(b, &b->segment, t, b->probe, NULL);
    copy(point, b->probe, MODEL->states);
  }
  tell_listener(b, made->event, 0, t, point);
  run_block(b, MODEL->event[made->event].action, t, now(b), 1u << made->lane);
  refresh_after(b, &f);
  test_conditions(b);
  arm_after(b, made->event, t, 1u << made->lane);
  tell_listener(b, made->event, 1, t, point);
}

/* For observers that read both states and what the switches set: each switch ends a span of theirs. */
static HYB_NOINLINE void switch_and_observe(batch *b, int lane) {
  const lane_bits own = 1u << lane;
  real *before_switch = observed_frame(b, FRAME_BEFORE_SWITCH), *after_switch = observed_frame(b, FRAME_AFTER_SWITCH);
  span s = b->segment, before;
  for (const deferred_switch *made = b->switches; made < b->switches + b->switch_count && b->running & own; made++) {
    if (made->lane != lane) continue;
    cause found = {switch_time(b, made), made->guard, 1};
    if (!draw_point(b, &s, &found, OBSERVERS, lane, &before)) {
      found.by_bridge = 0;
      draw_point(b, &s, &found, OBSERVERS, lane, &before);
    }
    copy(before_switch, b->probe, MODEL->frame);
    before.to = before_switch;
    give_own_bridge(b, &before, own);
    observe_in_lane(b, &before, lane);
    copy(after_switch, before_switch, MODEL->frame);
    observe_inside(b, before.end, after_switch, lane);
    make_switch(b, made);
    watch(b, before.end, after_switch);
    observe(b, before.end, after_switch, own);
    observe_inside(b, before.end, after_switch, lane);
    apply_block(b, BLOCK_ASSERTIONS, before.end, after_switch, own);
    watch(b, s.end, s.to);
    s.from = after_switch;
    s.start = before.end;
    s.length = s.end - s.start;
  }
  give_own_bridge(b, &s, own);
  observe_in_lane(b, &s, lane);
  b->needs_instant[OBSERVERS] |= own;
}

HYB_INLINE lane_bits switching_lanes(const batch *b) {
  lane_bits lanes = 0;
  for (int k = 0; k < b->switch_count; k++) lanes |= 1u << b->switches[k].lane;
  return lanes;
}

/* The lanes in which a guard of the family ends the segment on the wrong side of its level. */
HYB_INLINE lane_bits on_wrong_side(batch *b, int family) {
  const watched_range range = MODEL->family[family];
  real_bits flips = to_bits(splat(0));
  lane_bits lanes = 0;
  UNROLLED for (int g = range.first; g < range.smooth; g++) flips |=
      to_bits(value_in(b, next(b), g)) ^ to_bits(*sign_of(b, g));
  for (int g = range.smooth; g < range.end; g++) lanes |= outside_bounds(b, next(b), g);
  return lanes | mask_bits(lt(times_sign_of(splat(1), from_bits(flips)), splat(0)));
}

/* Gives the lanes that have switched the new drift for the rest of their step. Several switches in one step share their
 * mean time, which leaves the mean of the correction right. */
static inline void correct_for_switches(batch *b, lane_bits lanes) {
  const span *s = &b->segment;
  real rest = splat(0), number = splat(0);
  for (const deferred_switch *made = b->switches; made < b->switches + b->switch_count; made++) {
    const real own = mask_real(mask_of(1u << made->lane));
    rest += own * (1 - made->fraction);
    number += own;
  }
  const real lag = rest * (s->length / larger(number, splat(1)));
  if (MODEL->fused.correction) {
    MODEL->fused.correction(s->end, NULL, b->m, &lag, next(b), last_drift(b));
  } else {
    MODEL->drift(s->end, next(b), b->m, NULL, b->diffusion, b->work);
    for (int i = 0; i < MODEL->states; i++)
      next(b)[i] = r_fma(lag, pick(lt(splat(0), lag), b->diffusion[i] - last_drift(b)[i], splat(0)), next(b)[i]);
    evaluate(b, s->end, next(b), lanes);
  }
  b->needs_instant[DYNAMICS] |=
      lanes & (on_wrong_side(b, DYNAMICS) | (MODEL->can_fail ? not_finite(health_in(b, next(b))) : 0));
  if (HAS_OBSERVER_GUARDS) b->needs_instant[OBSERVERS] |= lanes & on_wrong_side(b, OBSERVERS);
}

/* Observes the planned segment of `lanes`, and makes its switches. */
static inline void observe_and_switch(batch *b, lane_bits lanes) {
  const lane_bits switching = switching_lanes(b), interleaved = SIZE(observed_switches) > 1 ? switching : 0;
  observe_noisy_segment(b, lanes & ~interleaved);
  if (!switching) return;
  if (SIZE(observed_switches) > 1)
    FOR_LANES(lane, interleaved) switch_and_observe(b, lane);
  for (const deferred_switch *made = b->switches; made < b->switches + b->switch_count && !interleaved; made++) {
    make_switch(b, made);
    if (!MODEL->observed_switches) continue;
    apply_block(b, BLOCK_OBSERVE, splat(switch_time(b, made)), now(b), 1u << made->lane);
    apply_block(b, BLOCK_ASSERTIONS, splat(switch_time(b, made)), now(b), 1u << made->lane);
  }
  correct_for_switches(b, switching);
  if (MODEL->event_timers) find_next_due(b);
  b->switch_count = 0;
}

#endif
