/* A model's lane code. It is included after the model's `model_dynamics`, whose sizes and kernels fold into it. */
#include "lane_batch.h"
#include "plain_step.h"
#include "random.c"

/* A model this small first tries each step with its scratch in registers, and with a single branch. */
#define LOCAL_SCRATCH 128

HYB_INLINE workspace workspace_of(const lane_batch *batch, real *block, int cursor, real *scratch) {
  const dynamics *d = &model_dynamics;
  real *now = block + block_frame(d, cursor & 1), *next = block + block_frame(d, ~cursor & 1);
  return lay_out(d, block + block_memory(d), now, next, scratch, batch->atol);
}

HYB_INLINE span span_of(const lane_batch *batch, const real *block) {
  const real number = block[BLOCK_STEP];
  return (span){number * batch->step, (number + 1) * batch->step, number,
                block[BLOCK_SIGN],    to_bits(block[BLOCK_KEY]),  batch->step};
}

HYB_INLINE void take_step(const lane_batch *batch, const real *block, int cursor, const workspace *ws, const span *s) {
  const dynamics *d = &model_dynamics;
  const real *normals = block + BLOCK_NORMALS + cursor * d->noises, scale = s->sign * batch->root_step;
  EACH(j, 0, d->noises) ws->increments[j] = normals[j] * scale;
  d->flow(s->start, ws->now, ws->m, NULL, ws->drift, ws->work);
  explicit_step(d, ws, s, batch->heun);
  look(d, ws, s->end, ws->next);
}

HYB_INLINE void accept_step(real *block, const workspace *ws, const span *s, mask quiet) {
  for (int k = 0; k < model_dynamics.peaks; k++) raise_record(&model_dynamics, ws, s, k, quiet, 1);
  keep_roots(&model_dynamics, ws->m, quiet);
  block[BLOCK_STEP] = s->counter + 1;
}

/* Gives the lanes whose step is not plain. */
static HYB_NOINLINE unsigned step_block(const lane_batch *batch, real *block, int cursor) {
  const dynamics *d = &model_dynamics;
  workspace ws = workspace_of(batch, block, cursor, batch->scratch);
  /* A large model's speed is that of the cache, so short-lived values borrow the room that `look` fills later. */
  if (!d->curved && d->states <= watched_count(d) && d->kicked + d->noises <= watched_count(d))
    ws.kick = ws.next + d->states, ws.increments = ws.kick + d->kicked;
  const span s = span_of(batch, block);
  for (int i = 0; i < d->loops.count; i++) ws.m[d->loops.roots + i] = ws.m[d->loops.seeds + i];
  take_step(batch, block, cursor, &ws, &s);
  switch_list list = {batch->switches, batch->suspects, 0};
  const mask quiet = plain_outcome(d, &ws, &s, batch->heun, 1, lt(s.end, block[BLOCK_DUE]), &list);
  accept_step(block, &ws, &s, quiet);
  return mask_bits(mask_not(quiet));
}

/* Takes the step if clearly nothing happens in any live lane, and gives whether it did. */
HYB_INLINE int step_quickly(const lane_batch *batch, real *block, int cursor, unsigned live) {
  const dynamics *d = &model_dynamics;
  if (scratch_size(d) > LOCAL_SCRATCH || d->noisy_atoms > FEW_ATOMS || d->loops.count) return 0;
  real local[LOCAL_SCRATCH];
  const workspace ws = workspace_of(batch, block, cursor, local);
  const span s = span_of(batch, block);
  take_step(batch, block, cursor, &ws, &s);
  mask quiet = smooth_sailing(d, &ws, &s, lt(s.end, block[BLOCK_DUE]));
  EACH(a, 0, d->noisy_atoms) {
    if (!any(is_near(d, &ws, ws.next, &s, a))) continue;
    const real_bits byte = to_bits(block[block_words(d) + d->groups[a]]) >> 8 * cursor;
    quiet = mask_and(quiet, mask_not(may_have_crossed(d, &ws, ws.next, &s, a, byte)));
  }
  if (HYB_RARELY(mask_bits(mask_not(quiet)) & live)) return 0;
  accept_step(block, &ws, &s, quiet);
  return 1;
}

static unsigned advance_lanes(lane_batch *shared) {
  const dynamics *d = &model_dynamics;
  const lane_batch batch = *shared;
  real *const blocks = batch.blocks;
  unsigned attention = 0;
  int cursor = batch.cursor;
  for (int round = 0; round < batch.rounds && !attention; round++) {
    if (cursor == round_steps(d)) {
      cursor = 0;
      for (int b = 0; b < batch.block_count; b++) {
        real *block = blocks + (size_t)b * block_size(d);
        const span s = span_of(&batch, block);
        normals_fill((normal_source *)(block + BLOCK_SOURCE), block + BLOCK_NORMALS, round_steps(d) * d->noises);
        EACH(a, 0, d->noisy_atoms <= FEW_ATOMS ? d->noisy_atoms : 0) {
          block[block_words(d) + d->groups[a]] = from_bits(round_word(d, &s, a));
        }
      }
    }
    /* Blocks take turns, so that the processor overlaps one's arithmetic with the next one's. */
    for (; cursor < round_steps(d) && !attention; cursor++) {
      for (int b = 0; b < batch.block_count; b++) {
        real *block = blocks + (size_t)b * block_size(d);
        if (HYB_RARELY(!step_quickly(&batch, block, cursor, batch.live >> b * HYB_LANES)))
          attention |= step_block(shared, block, cursor) << b * HYB_LANES & batch.live;
      }
    }
  }
  shared->cursor = cursor;
  return attention;
}

static void seed_lane(void *source, int lane, uint64_t key) { normals_seed(source, lane, key); }

const lane_code hyb_lanes = {HYB_LANES, advance_lanes, seed_lane};
