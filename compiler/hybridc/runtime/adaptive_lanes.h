/* The lane code of a model without noise. It is included after `model_dynamics`.
 *
 * Each lane has its own time and step. A trial that is rejected, or in which clearly nothing happens, is dealt with here. */
#include "hull.h"
#include "lane_batch.h"

static int lane_drift(void *workspace_, real t, const real *x, real *out) {
  const workspace *ws = workspace_;
  model_dynamics.flow(t, x, ws->m, NULL, out, ws->work);
  return 1;
}

/* The lanes in which the first level of the scalar scan would find nothing. `records` gets the peaks' new records. */
HYB_INLINE mask clearly_nothing(const lane_batch *batch, const workspace *ws, const pair_room *room, real t, real end,
                                real *records) {
  const dynamics *d = &model_dynamics;
  const int n = d->states, watched = d->atoms + d->peaks;
  real *slopes = records + d->peaks;
  const sample samples[] = {{t, ws->now + n, slopes},
                            {t + SPLIT * (end - t), slopes + 3 * watched, slopes + watched},
                            {end, ws->next + n, slopes + 2 * watched}};
  const sample *first = samples, *middle = samples + 1, *last = samples + 2;
  for (const sample *s = first; s <= last; s++) {
    on_polynomial(n, ws->now, room->polynomial, POLYNOMIAL_DEGREE, (s->t - t) / (end - t), 1 / (end - t), room->point, ws->kick);
    if (s == middle) d->watch(s->t, room->point, ws->m, NULL, s->value, ws->work);
    d->slopes(s->t, s == last ? ws->next : room->point, ws->m, ws->kick, s->slope, ws->work);
  }
  mask clear = mask_all();
  for (int a = 0; a < d->atoms; a++) {
    const real low = ws->m[d->lows + a], high = ws->m[d->highs + a];
    const hull range = hull_of(first, middle, last, a, splat(1e-3 * batch->atol));
    clear = mask_and(clear, mask_or(range.monotone, mask_and(lt(low, range.low), lt(range.high, high))));
    EACH(k, 0, 3) clear = mask_and(clear, mask_and(lt(low, samples[k].value[a]), lt(samples[k].value[a], high)));
  }
  for (int k = 0; k < d->peaks; k++) {
    const int at = d->atoms + k;
    const real old = ws->m[d->records + k];
    records[k] = larger(middle->value[at], larger(last->value[at], old));
    clear = mask_and(clear, is_finite(first->slope[at] + middle->slope[at] + last->slope[at]));
    clear = mask_and(clear, stays_below(first, middle, last, at, records[k], batch->rtol, batch->atol));
    if (batch->has_tangents) clear = mask_and(clear, eq(records[k], old));
  }
  return clear;
}

/* Makes one trial, and gives the lanes that it leaves untouched for the scalar code. */
HYB_INLINE unsigned try_step(const lane_batch *batch) {
  const dynamics *d = &model_dynamics;
  const int n = d->states;
  real *block = batch->block, *m = block + PAIR_MEMORY, *next = batch->scratch, *stages = next + frame_size(d);
  workspace ws = lay_out(d, m, m + d->memory, next, next + pair_scratch_size(d) - scratch_size(d), batch->atol);
  ws.drift = ws.now + frame_size(d);
  const pair_room room = {lane_drift, &ws, stages, stages + STAGES * n, stages + (STAGES + 1) * n, stages + (STAGES + 2) * n};
  real *records = room.polynomial + POLYNOMIAL_DEGREE * n;

  step_control c;
  memcpy(&c, block + PAIR_CONTROL, sizeof c);
  const real t = block[PAIR_TIME], wanted = wanted_step(&c, t, batch->step), end = trial_end(t, wanted, block[PAIR_DUE]), h = end - t;
  mask is_stiff = mask_none();
  const real ratio = pair_step(d, &ws, &room, t, end, batch->rtol, &is_stiff);
  const mask accepted = le(ratio, splat(1));
  c.unchecked += 1;
  adapt_step(&c, h, wanted, ratio, pair_factor(ratio));
  if (batch->may_turn_stiff) vote(&c, accepted, is_stiff);
  mask plain = mask_and(is_finite(ratio), mask_and(lt(1e-13 * end + 1e-200, h), lt(end + 1e-13 * end, block[PAIR_DUE])));
  plain = mask_and(plain, mask_and(lt(c.unchecked, splat(CRAWL_CHECK)), lt(c.votes, splat(VOTES_TO_SWITCH))));

  d->watch(end, next, m, NULL, next + n, ws.work);
  mask quiet = is_finite(next[health_at(d)]);
  if (d->hazard >= 0) quiet = mask_and(quiet, lt(next[d->hazard], m[d->threshold]));
  if (d->atoms + d->peaks) quiet = mask_and(quiet, clearly_nothing(batch, &ws, &room, t, end, records));
  plain = mask_and(plain, mask_or(quiet, mask_not(accepted)));

  const mask moves = mask_and(plain, accepted);
  real control[CONTROL_ITEMS];
  memcpy(control, &c, sizeof c);
  EACH(k, 0, CONTROL_ITEMS) block[PAIR_CONTROL + k] = pick(plain, control[k], block[PAIR_CONTROL + k]);
  block[PAIR_TIME] = pick(moves, end, t), block[PAIR_LENGTH] = pick(moves, h, block[PAIR_LENGTH]);
  EACH(i, 0, frame_size(d)) ws.now[i] = pick(moves, next[i], ws.now[i]);
  EACH(i, 0, n) ws.drift[i] = pick(moves, stages[(STAGES - 1) * n + i], ws.drift[i]);
  EACH(k, 0, d->peaks) m[d->records + k] = pick(moves, records[k], m[d->records + k]);
  return mask_bits(mask_not(plain));
}

static unsigned advance_lanes(lane_batch *batch) {
  unsigned attention = 0;
  for (int round = 0; round < batch->rounds && !attention; round++) attention = try_step(batch) & batch->live;
  return attention;
}

const lane_code hyb_lanes = {HYB_LANES, advance_lanes, NULL};
