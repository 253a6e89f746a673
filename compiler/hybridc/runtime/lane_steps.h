/* A model's lane code. It is included after the model's `model_dynamics`, whose sizes and kernels fold into it. */
#include "lane_batch.h"
#include "plain_step.h"
#include "random.c"

/* Scratch this small stands on the stack, where the compiler can turn it into registers. */
#define LOCAL_SCRATCH 96

HYB_INLINE unsigned step_block(const dynamics *d, const lane_batch *batch, real *block, int cursor, double root_step) {
  real local[LOCAL_SCRATCH];
  const workspace ws =
      lay_out(d, block + block_memory(d), block + block_frame(d, cursor & 1), block + block_frame(d, ~cursor & 1),
              scratch_size(d) <= LOCAL_SCRATCH ? local : (real *)batch->scratch, batch->atol);
  const real number = block[BLOCK_STEP];
  const span s = {number * batch->step, (number + 1) * batch->step, number,
                  block[BLOCK_SIGN],    to_bits(block[BLOCK_KEY]),  batch->step};
  block[BLOCK_STEP] = number + 1;
  const real *normals = block + BLOCK_NORMALS + cursor * d->noises, scale = s.sign * root_step;
  for (int j = 0; j < d->noises; j++) ws.increments[j] = normals[j] * scale;

  d->flow(s.start, ws.now, ws.m, NULL, ws.drift, ws.work);
  explicit_step(d, &ws, &s, batch->heun);
  look(d, &ws, s.end, ws.next);
  switch_list list = {batch->switches, 0};
  const mask quiet = plain_outcome(d, &ws, &s, batch->heun, 1, lt(s.end, block[BLOCK_DUE]), &list);
  for (int k = 0; k < d->peaks; k++) raise_record(d, &ws, &s, k, quiet, 1);
  keep_roots(d, ws.m, quiet);
  return mask_bits(mask_not(quiet));
}

static unsigned advance_lanes(lane_batch *shared) {
  const dynamics *d = &model_dynamics;
  const lane_batch batch = *shared;
  const double root_step = sqrt(batch.step);
  real *const blocks = batch.blocks;
  unsigned attention = 0;
  int cursor = batch.cursor;
  for (int round = 0; round < batch.rounds && !attention; round++) {
    if (cursor == round_steps(d)) {
      cursor = 0;
      for (int b = 0; b < batch.block_count; b++) {
        real *block = blocks + (size_t)b * block_size(d);
        normal_source source;
        memcpy(&source, block + BLOCK_SOURCE, sizeof source);
        normals_fill(&source, block + BLOCK_NORMALS, round_steps(d) * d->noises);
        memcpy(block + BLOCK_SOURCE, &source, sizeof source);
      }
    }
    /* Blocks take turns, so that the processor overlaps one's arithmetic with the next one's. */
    for (; cursor < round_steps(d) && !attention; cursor++) {
      for (int b = 0; b < batch.block_count; b++)
        attention |= step_block(d, &batch, blocks + (size_t)b * block_size(d), cursor, root_step) << b * HYB_LANES;
      attention &= batch.live;
    }
  }
  shared->cursor = cursor;
  return attention;
}

static void seed_lane(void *stored, int lane, uint64_t key) {
  normal_source source;
  memcpy(&source, stored, sizeof source);
  normals_seed(&source, lane, key);
  memcpy(stored, &source, sizeof source);
}

const lane_code hyb_lanes = {HYB_LANES, advance_lanes, seed_lane};
