/* What is known ahead: timers, and the rows of series.
 *
 * The events' next times are the leaves of a tournament tree in `b->dues`: node k is the earlier of nodes 2k and 2k
 * + 1. The times of `value_at` follow them. */
#ifndef HYB_TIMERS_H
#define HYB_TIMERS_H

#include "../steppers/stepper.h"

/* Something that is due within this share of a fixed step from its end comes at its end. */
#define GRID_SLACK 1e-9

enum { SERIES_VALUE, SERIES_SLOPE, SERIES_ORIGIN };

HYB_INLINE real *timer_slots(batch *b, int k) { return b->m + MODEL->timer_slots + TIMER_SLOTS * k; }
HYB_INLINE real due_of(const batch *b, int k) { return b->dues[MODEL->event_timers + k]; }

HYB_INLINE void set_due(batch *b, int k, lane_bits lanes, real due) {
  unsigned node = (unsigned)(MODEL->event_timers + k);
  put(&b->dues[node], lanes, due);
  for (; node > 1 && k < MODEL->event_timers; node /= 2) b->dues[node / 2] = smaller(b->dues[node], b->dues[node ^ 1]);
}

static inline void arm_timer(batch *b, int k, real t, lane_bits lanes) {
  run_block(b, MODEL->timer[k].arm, t, now(b), lanes);
  set_due(b, k, lanes, timer_slots(b, k)[TIMER_FIRST]);
}

/* Each time is counted from the first, so that rounding does not add up. */
HYB_INLINE void advance_timer(batch *b, int k, lane_bits lanes) {
  real *slots = timer_slots(b, k);
  const mask repeats = lt(splat(0), slots[TIMER_PERIOD]);
  put(&slots[TIMER_COUNT], lanes, slots[TIMER_COUNT] + mask_real(repeats));
  set_due(b, k, lanes, pick(repeats, slots[TIMER_FIRST] + slots[TIMER_COUNT] * slots[TIMER_PERIOD], splat(INFINITY)));
}

/* Wakes the events of the timers under a node that have come. */
static inline void wake_due_timers(batch *b, int node, lane_bits lanes) {
  if (!(lanes &= has_come(b->dues[node], b->t))) return;
  if (node >= MODEL->event_timers) wake(b, MODEL->event[MODEL->timer[node - MODEL->event_timers].event].condition);
  else {
    wake_due_timers(b, 2 * node, lanes);
    wake_due_timers(b, 2 * node + 1, lanes);
  }
}

static HYB_NOINLINE void load_row(batch *b, int k, int lane) {
  const series_rows *data = &b->settings->series[k];
  const series *described = &MODEL->input_series[k];
  const double t = lane_get(b->t, lane);
  int64_t row = b->rows[k * HYB_LANES + lane];
  while (row + 1 < data->count && data->times[row + 1] <= t + SAME_TIME * t) row++;
  int64_t after = row + 1;
  const double value = data->values[row];
  const int is_flat = described->held || after == data->count;
  real *slots = b->m + described->slot;
  put_lane(&slots[SERIES_VALUE], lane, value);
  put_lane(&slots[SERIES_SLOPE], lane,
           is_flat ? 0 : (data->values[after] - value) / (data->times[after] - data->times[row]));
  put_lane(&slots[SERIES_ORIGIN], lane, data->times[row]);
  while (described->held && after < data->count && data->values[after] == value) after++;
  b->rows[k * HYB_LANES + lane] = after - 1;
  put_lane(&b->next_rows[k], lane, after < data->count ? data->times[after] : INFINITY);
}

/* Gives the lanes in which any row was due. */
static inline lane_bits load_due_rows(batch *b, lane_bits lanes) {
  lane_bits loaded = 0;
  if (!SIZE(series)) return 0;
  for (int k = 0; k < SIZE(series); k++)
    FOR_LANES(lane, lanes & has_come(b->next_rows[k], b->t)) {
      load_row(b, k, lane);
      loaded |= 1u << lane;
    }
  return loaded;
}

HYB_INLINE lane_bits rows_are_due(const batch *b) {
  lane_bits due = 0;
  for (int k = 0; k < MODEL->series; k++) due |= has_come(b->next_rows[k], b->t);
  return due;
}

static inline void start_schedule(batch *b, lane_bits lanes) {
  for (int k = 0; k < MODEL->event_timers + MODEL->timers; k++) put(&b->dues[k], lanes, splat(INFINITY));
  for (int k = 0; k < MODEL->series; k++) {
    put(&b->next_rows[k], lanes, splat(INFINITY));
    put(&b->m[MODEL->input_series[k].slot + SERIES_VALUE], lanes, splat(NAN));
    if (!SIZE(series) || !b->settings->series || !b->settings->series[k].count) continue;
    FOR_LANES(lane, lanes) {
      b->rows[k * HYB_LANES + lane] = 0;
      load_row(b, k, lane);
    }
  }
}

HYB_INLINE void find_sample_due(batch *b) {
  b->sample_due = splat(INFINITY);
  for (int k = MODEL->event_timers; k < MODEL->timers; k++) b->sample_due = smaller(b->sample_due, due_of(b, k));
}

/* Under noise the time of a `value_at` does not end a segment, since that would change the path's numbers. */
HYB_INLINE void find_next_due(batch *b) {
  real due = MODEL->event_timers ? b->dues[1] : splat(INFINITY);
  for (int k = 0; k < MODEL->series; k++) due = smaller(due, b->next_rows[k]);
  if (!MODEL->noises && MODEL->timers > MODEL->event_timers) due = smaller(due, b->sample_due);
  const real until = splat(b->settings->until);
  b->due = pick(le(until, due + SAME_TIME * due), until, due);
  if (!TAKES_FIXED_STEPS) return;
  const real steps = b->due * b->per_step, slack = GRID_SLACK + 2 * SAME_TIME * steps;
  b->due_step = r_floor(steps + slack);
  b->due_on_grid = mask_bits(le(steps - b->due_step, slack));
  b->steps_to_due = 0;
}

#endif
