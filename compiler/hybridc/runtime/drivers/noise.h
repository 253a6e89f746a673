/* The random numbers of fixed steps, which are drawn for all lanes at once and a round of steps ahead. */
#ifndef HYB_NOISE_H
#define HYB_NOISE_H

#include "../events/bridge.h"

HYB_INLINE int round_is_spent(const batch *b) { return b->cursor == ROUND_STEPS(MODEL->noises); }
HYB_INLINE const real *step_increments(const batch *b, int cursor) { return b->normals + cursor * MODEL->noises; }

/* Gives a lane's path its streams of random numbers. */
static inline void take_key(batch *b, int lane, uint64_t key) {
  b->keys[lane] = key;
  if (MODEL->rates) bits_set(&b->hazard_key, lane, stream_key(b, lane, STREAM_HAZARD));
  if (!MODEL->noises) return;
  const uint64_t bridge_key = stream_key(b, lane, STREAM_BRIDGE);
  bits_set(&b->bridge_key, lane, bridge_key), bits_set(&b->split_key, lane, bridge_key), bits_set(&b->observer_key, lane, bridge_key);
  normals_seed(&b->source, lane, stream_key(b, lane, STREAM_NOISE));
}

/* Each step takes the increments that a run with half the step would take in two. */
static HYB_COLD void draw_merged_increments(batch *b) {
  const int n = MODEL->noises, count = ROUND_NORMALS(n), steps = ROUND_STEPS(n);
  for (int half = 0; half < 2; half++) normals_fill(&b->source, b->fine_normals + half * count, count, b->mirror * sqrt(b->settings->step / 2));
  for (int k = 0; k < steps; k++) {
    const real *first = b->fine_normals + 2 * k / steps * count + 2 * k % steps * n;
    const real *second = b->fine_normals + (2 * k + 1) / steps * count + (2 * k + 1) % steps * n;
    for (int j = 0; j < n; j++) b->normals[k * n + j] = first[j] + second[j];
  }
}

/* Draws the noises' increments, and the leading bytes of the bridges' uniform numbers. */
static HYB_NOINLINE void draw_round(batch *b) {
  if (!MODEL->noises) return;
  const mask mirrored = lt(b->mirror, splat(0));
  const real_bits counter = to_bits(b->step_number + 0x1p52);
  EACH(k, 0, word_count(b)) {
    const int own = words_in_group(b) ? words_in_group(b) : 1;
    const real_bits word = word_at(b->bridge_key, counter + (uint64_t)(k % own), bridge_stream(k / own, BRIDGE_BYTES));
    b->words[1 + k] = to_bits(pick(mirrored, from_bits(~word), from_bits(word)));
  }
  if (b->settings->merged) draw_merged_increments(b);
  else normals_fill(&b->source, b->normals, ROUND_NORMALS(MODEL->noises), b->mirror * sqrt(b->settings->step));
}

#endif
