/* Runs a model's update blocks under a mask: starts, actions, observations and checks. */
#ifndef HYB_BLOCKS_H
#define HYB_BLOCKS_H

#include "../batch.h"

/* A lineage retains the draws of this many runs of a block that can run again. */
#define RETAINED_RUNS 4
/* A block with no more values than this keeps them in registers. */
#define LOCAL_VALUES 16

/* The position of the weight that u falls in, or NaN unless the weights are finite, not negative and not all zero. */
HYB_INLINE real choose_by_weight(const real *weights, int count, real u) {
  real total = splat(0), chosen = splat(NAN);
  mask valid = mask_all();
  for (int k = 0; k < count; k++) {
    total += weights[k];
    valid = mask_and(valid, le(splat(0), weights[k]));
  }
  real left = pick(mask_and(valid, is_finite(total)), u * total, splat(NAN));
  for (int k = 0; k < count; k++) {
    chosen = pick(mask_and(le(splat(0), left), lt(splat(0), weights[k])), splat(k), chosen);
    left -= weights[k];
  }
  return chosen;
}

static inline int retained_draws(const model *described, int index) {
  const update_block *block = &described->block[index];
  return (block->end_draw - block->first_draw) * (index <= BLOCK_START ? 1 : RETAINED_RUNS);
}

/* How many draws a block has made on each lane's path. */
HYB_INLINE real *draw_count(batch *b, int index) { return &b->draw_counts[MODEL->block[index].first_draw]; }

/* Parameters and start values must keep their streams from release to release. A pilot run's bound on an adaptive step
 * depends on them, and a checkpoint of format version 1 is recognised by that bound. */
static inline random_stream start_stream(const batch *b, int index, real count, int lane) {
  return (random_stream){stream_key(b, lane, STREAM_START + index), (uint64_t)lane_get(count, lane)};
}

static inline real block_uniform(const batch *b, int index, real count, lane_bits lanes) {
  if (index > BLOCK_START) return uniform_at(b->draw_key, count, (uint32_t)index);
  real drawn = splat(0.5);
  FOR_LANES(lane, lanes) {
    random_stream own = start_stream(b, index, count, lane);
    put_lane(&drawn, lane, random_uniform(&own));
  }
  return drawn;
}

/* These cannot be mirrored, and equal draws would make an antithetic pair worse than none. */
static inline real draw_by_rejection(const batch *b, const draw *d, int index, real count, real u, lane_bits lanes) {
  real value = splat(0);
  FOR_LANES(lane, lanes) {
    random_stream own = {bits_get(to_bits(u), lane), 0};
    if (index <= BLOCK_START && lane_get(b->mirror, lane) > 0) own = start_stream(b, index, count, lane);
    const double argument = lane_get(b->out[d->first_argument], lane);
    put_lane(&value, lane, d->kind == DRAW_POISSON ? random_poisson(&own, argument) : random_log_gamma(&own, argument));
  }
  return value;
}

/* Makes a block's draws into `b->u`. Each block has a stream of its own, and every draw takes one number of it, so that
 * a change in one part of a model, or in a parameter, leaves the other draws alone. */
static HYB_NOINLINE void make_draws(batch *b, int index, real t, const real *x, lane_bits lanes) {
  const update_block *block = &MODEL->block[index];
  real count = *draw_count(b, index);
  for (int k = block->first_draw, stage = 0; k < block->end_draw; k++, count += 1) {
    const draw *d = &MODEL->draw[k];
    if (d->stage != stage) block->run(t, x, b->m, b->u, b->out, b->work, block->at, block->c);
    stage = d->stage;
    const real drawn = block_uniform(b, index, count, lanes);
    real u = pick(lt(b->mirror, splat(0)), 1 - drawn, drawn), *value = &b->u[d->position];
    if (d->kind == DRAW_LOG_GAMMA || d->kind == DRAW_POISSON) {
      *value = draw_by_rejection(b, d, index, count, u, lanes);
      continue;
    }
    if (lineage_of(b) && lane_get(count, 0) < retained_draws(MODEL, index)) {
      const double z = lineage_of(b)->retained[b->retained_starts[index] + (int)lane_get(count, 0)];
      *value = splat(z), u = splat(max_of(min_of(0.5 * erfc(-z * sqrt(0.5)), 1 - 0x1p-53), DBL_MIN));
    } else if (d->kind == DRAW_NORMAL) {
      *value = r_normal_quantile(u, lanes);
    }
    if (d->kind == DRAW_UNIFORM) *value = u;
    if (d->kind == DRAW_CHOICE)
      *value = choose_by_weight(b->out + d->first_argument, d->end_argument - d->first_argument, u);
  }
  put(draw_count(b, index), lanes, count);
}

HYB_INLINE void set_target(batch *b, int target, real value, real *x, lane_bits lanes) {
  if (target >= 0) put(target < MODEL->memory ? &b->m[target] : &x[target - MODEL->memory], lanes, value);
}

/* Sets the block's targets in `lanes`, from its values at the point `x` and the draws in `b->u`. */
HYB_INLINE void apply_block_inline(batch *b, int index, real t, real *x, lane_bits lanes) {
  const update_block *block = &MODEL->block[index];
  if (!block->run) return;
  block->run(t, x, b->m, b->u, b->out, b->work, block->at, block->c);
  const real *value = b->out + block->arguments;
  for (const update *each = MODEL->update + block->first_update, *end = MODEL->update + block->end_update; each < end;
       each++, value++) {
    if (each->diagnostic >= 0 && HYB_RARELY(lanes & not_finite(*value)))
      fail(b, lanes & not_finite(*value), each->diagnostic, t);
    set_target(b, each->target, *value, x, lanes);
  }
}

static HYB_NOINLINE void apply_block(batch *b, int index, real t, real *x, lane_bits lanes) {
  apply_block_inline(b, index, t, x, lanes);
}

HYB_INLINE void draw_for(batch *b, int index, real t, const real *x, lane_bits lanes) {
  if (SIZE(draws) && MODEL->block[index].first_draw < MODEL->block[index].end_draw) make_draws(b, index, t, x, lanes);
}

/* Draws, and applies. */
HYB_INLINE void run_block(batch *b, int index, real t, real *x, lane_bits lanes) {
  if (!MODEL->block[index].run) return;
  draw_for(b, index, t, x, lanes);
  apply_block(b, index, t, x, lanes);
}

/* The same for a block that is run often, and whose index is a constant. A short one is compiled into its caller, where
 * the cause of a failure is of no concern. */
HYB_INLINE void run_known_block(batch *b, int index, real t, real *x, lane_bits lanes) {
  const update_block *block = &MODEL->block[index];
  const int count = block->end_update - block->first_update;
  if (!IS_SPECIALISED || !block->run || block->first_draw < block->end_draw || count > LOCAL_VALUES) {
    run_block(b, index, t, x, lanes);
    return;
  }
  real values[LOCAL_VALUES];
  block->run(t, x, b->m, NULL, values, b->work, block->at, block->c);
  const update *updates = MODEL->update + block->first_update;
  real_bits faults = to_bits(splat(0));
  int is_checked = 0;
  UNROLLED for (int k = 0; k < count; k++) {
    if (updates[k].diagnostic >= 0) {
      faults |= to_bits(values[k] - values[k]);
      is_checked = 1;
    }
    set_target(b, updates[k].target, values[k], x, lanes);
  }
  if (is_checked && HYB_RARELY(lanes &= mask_bits(ne(from_bits(faults), splat(0)))))
    fail(b, lanes, DIAGNOSTIC_NOT_FINITE, t);
}

#endif
