/* The lane code of a model with noise. It is included after `model_dynamics` and `model_strides`, whose sizes and kernels fold into it. */
#include "lane_batch.h"
#include "plain_step.h"
#include "random.c"

/* A model this small takes its steps with its frames and scratch in registers. */
#define LOCAL_SCRATCH 128
#define LOCAL_FRAME 64
#define FEW_ATOMS 8

HYB_INLINE int is_small(const dynamics *d) {
  return scratch_size(d) <= LOCAL_SCRATCH && frame_size(d) <= LOCAL_FRAME && d->noisy_atoms <= FEW_ATOMS && !d->loops.count;
}

HYB_INLINE span span_of(const lane_batch *batch, const real *block, real number) {
  return (span){number * batch->step, (number + 1) * batch->step, number,
                block[BLOCK_SIGN],    to_bits(block[BLOCK_KEY]),  batch->step};
}

HYB_INLINE void take_step(real *normals, int cursor, int heun, workspace *ws, const span *s) {
  const dynamics *d = &model_dynamics;
  ws->increments = normals + cursor * d->noises;
  if (heun ? model_strides.heun : model_strides.euler) {
    real *last_drift = heun ? ws->later_drift : ws->drift;
    last_drift[d->states] = splat(s->length), last_drift[d->states + 1] = s->end;
    if (heun) model_strides.heun(s->start, ws->now, ws->m, ws->increments, ws->next, last_drift);
    else model_strides.euler(s->start, ws->now, ws->m, ws->increments, ws->next, last_drift);
    return;
  }
  d->flow(s->start, ws->now, ws->m, NULL, ws->drift, ws->work);
  explicit_step(d, ws, s, heun);
  look(d, ws, s->end, ws->next);
}

HYB_INLINE void raise_records(const workspace *ws, const span *s, mask quiet) {
  for (int k = 0; k < model_dynamics.peaks; k++) raise_record(&model_dynamics, ws, s, k, quiet, 1);
}

/* Takes one step, and gives the lanes in which it is not plain. */
static HYB_NOINLINE unsigned step_carefully(lane_batch *batch, real *restrict block, int cursor) {
  const dynamics *d = &model_dynamics;
  real local[LOCAL_SCRATCH];
  real *now = block + block_frame(d, batch->current), *next = block + block_frame(d, batch->current ^= 1);
  workspace ws = lay_out(d, block + block_memory(d), now, next, is_small(d) ? local : batch->scratch, batch->atol);
  /* A large model's speed is that of the cache, so short-lived values borrow the room that `look` fills later. */
  if (!is_small(d) && !d->curved && d->states <= watched_count(d)) ws.kick = ws.next + d->states;
  const span s = span_of(batch, block, block[BLOCK_STEP]);
  for (int i = 0; i < d->loops.count; i++) ws.m[d->loops.roots + i] = ws.m[d->loops.seeds + i];
  take_step(block + block_normals(d, batch->round), cursor, batch->heun, &ws, &s);
  switch_list list = {.made = batch->switches, .suspects = batch->suspects, .correction = model_strides.correction};
  /* A state that is not finite stays so. A fleet leaves it to be found when the lane is next attended to. */
  const mask early = lt(s.end, block[BLOCK_DUE]), fit = model_strides.euler ? early : mask_and(early, finite_states(d, next));
  const mask quiet = plain_outcome(d, &ws, &s, batch->heun, 1, fit, block + block_words(d, batch->round), &list);
  raise_records(&ws, &s, quiet);
  keep_roots(d, ws.m, quiet);
  block[BLOCK_STEP] = s.counter + 1;
  return mask_bits(mask_not(quiet));
}

/* Takes the round's steps for as long as clearly nothing happens in any live lane. Gives the new cursor. */
HYB_INLINE int sprint(const lane_batch *batch, real *restrict block, const lane_batch *place, const int first, int heun) {
  const dynamics *d = &model_dynamics;
  if (!is_small(d)) return first;
  real scratch[LOCAL_SCRATCH], now[LOCAL_FRAME], next[LOCAL_FRAME], number = block[BLOCK_STEP];
  workspace ws = lay_out(d, block + block_memory(d), now, next, scratch, batch->atol);
  real *frame = block + block_frame(d, place->current), *normals = block + block_normals(d, place->round);
  EACH(i, 0, frame_size(d)) now[i] = frame[i];
  /* While it does not cross, an atom with a constant diffusion keeps its direction. */
  const int keep_directions = d->spread_slots || all_alone(d);
  real_bits bytes[FEW_ATOMS];
  EACH(a, 0, d->noisy_atoms) {
    const span s = span_of(batch, block, number);
    const real *words = block + block_words(d, place->round);
    bytes[a] = round_steps(d) == 1 ? step_bytes(d, &s, words, a) : to_bits(words[group_of(d, a)]) >> 8 * first;
    if (keep_directions && !all_alone(d)) bytes[a] = oriented(bytes[a], zero_is_forward(d, &ws, &s, a));
  }
  int cursor = first;
  for (real start = number * batch->step; cursor < round_steps(d); cursor++, number += 1) {
    span s = span_of(batch, block, number);
    s.start = start, start = s.end;
    take_step(normals, cursor, heun, &ws, &s);
    mask quiet = smooth_sailing(d, &ws, &s, lt(s.end, block[BLOCK_DUE]));
    EACH(a, 0, d->noisy_atoms) {
      const real_bits own = keep_directions ? bytes[a] : oriented(bytes[a], zero_is_forward(d, &ws, &s, a));
      quiet = mask_and(quiet, mask_not(may_have_crossed(d, &ws, next, &s, a, own)));
      bytes[a] >>= 8;
    }
    /* A state that is not finite stays so. It can be found afterwards, unless a record has to be spared. */
    if (d->peaks) quiet = mask_and(quiet, finite_states(d, next));
    if (HYB_RARELY(~mask_bits(quiet) & batch->live)) break;
    raise_records(&ws, &s, quiet);
    EACH(i, 0, frame_size(d)) now[i] = next[i];
  }
  if (HYB_RARELY(~mask_bits(finite_states(d, now)) & batch->live)) return first;
  EACH(i, 0, frame_size(d)) frame[i] = now[i];
  block[BLOCK_STEP] = number;
  return cursor;
}

HYB_INLINE void draw_rounds(const lane_batch *batch, real *block, normal_source *source, int count) {
  const dynamics *d = &model_dynamics;
  EACH(round, 0, count) {
    const span s = span_of(batch, block, block[BLOCK_STEP] + round * round_steps(d));
    for (int k = 0; k < word_count(d) && d->noisy_atoms; k++) {
      const real_bits word = round_word(d, &s, k);
      block[block_words(d, round) + k] = from_bits(all_alone(d) ? oriented(word, heads_forward(d, &s, s.sign)) : word);
    }
  }
  normals_fill(source, block + BLOCK_ROUNDS, count * round_normals(d), block[BLOCK_SIGN] * batch->root_step);
}

static unsigned advance_lanes(lane_batch *shared) {
  const dynamics *d = &model_dynamics;
  const lane_batch batch = *shared;
  real *block = batch.block;
  unsigned attention = 0;
  int cursor = batch.cursor;
  for (int round = 0; round < batch.rounds && !attention; round++) {
    if (cursor == round_steps(d)) {
      cursor = 0, shared->round = (shared->round + 1) % rounds_at_once(d);
      if (!shared->round) draw_rounds(&batch, block, (normal_source *)(block + BLOCK_SOURCE), rounds_at_once(d));
    }
    while (cursor < round_steps(d) && !attention) {
      cursor = batch.heun ? sprint(&batch, block, shared, cursor, 1) : sprint(&batch, block, shared, cursor, 0);
      if (cursor < round_steps(d)) attention = step_carefully(shared, block, cursor++) & batch.live;
    }
  }
  shared->cursor = cursor;
  return attention;
}

static void seed_lane(lane_batch *batch, int lane, uint64_t key) {
  const dynamics *d = &model_dynamics;
  real *block = batch->block;
  normal_source *source = (normal_source *)(block + BLOCK_SOURCE);
  normals_seed(source, lane, key);
  if (batch->round + 1 == rounds_at_once(d)) return;
  /* The other lanes have their numbers for the next round. This one's are made in the room of the spent ones. */
  normal_source moved = *source;
  const mask own = only_lane(lane);
  draw_rounds(batch, block, &moved, 1);
  for (real *at = block + block_normals(d, 1); at < block + block_normals(d, 2); at++) *at = pick(own, at[-round_normals(d)], *at);
  for (real *at = block + block_words(d, 1); at < block + block_words(d, 2); at++) *at = pick(own, at[-word_count(d)], *at);
  for (int k = 0; k < 4; k++) bits_set(&source->state[k], lane, bits_get(moved.state[k], lane));
}

const lane_code hyb_lanes = {HYB_LANES, advance_lanes, seed_lane};
