/* The random numbers of fixed steps, which are drawn for all lanes at once and a round of steps ahead. */
#ifndef HYB_NOISE_H
#define HYB_NOISE_H

#include "../events/bridge.h"

HYB_INLINE int round_is_spent(const batch *b) { return b->cursor == ROUND_STEPS(MODEL->noises); }
HYB_INLINE const real *step_increments(const batch *b, long cursor) { return b->normals + cursor * MODEL->noises; }

/* Gives a lane's path its streams of random numbers. */
static inline void take_key(batch *b, int lane, uint64_t key) {
  b->keys[lane] = key;
  if (MODEL->draws) bits_set(&b->draw_key, lane, stream_key(b, lane, STREAM_BLOCKS));
  if (MODEL->rates) words_seed(&b->hazard_source, lane, stream_key(b, lane, STREAM_HAZARD));
  if (!MODEL->noises) return;
  const uint64_t bridge_key = stream_key(b, lane, STREAM_BRIDGE);
  bits_set(&b->bridge_key, lane, bridge_key);
  bits_set(&b->split_key, lane, bridge_key);
  bits_set(&b->observer_key, lane, bridge_key);
  for (int k = 0; k < word_sources(b); k++) words_seed(&b->word_sources[k], lane, random_key(bridge_key, (uint64_t)k));
  normals_seed(&b->source, lane, stream_key(b, lane, STREAM_NOISE));
}

static HYB_NOINLINE void draw_increments(batch *b, real *increments, double root_length) {
  normals_fill(&b->source, increments, ROUND_NORMALS(MODEL->noises), b->mirror * root_length);
}

/* Each step takes the increments that a run with half the step would take in two. */
static HYB_COLD void draw_merged_increments(batch *b) {
  const int n = MODEL->noises, count = ROUND_NORMALS(n), steps = ROUND_STEPS(n);
  for (int half = 0; half < 2; half++) draw_increments(b, b->fine_normals + half * count, sqrt(b->settings->step / 2));
  for (int k = 0; k < steps; k++) {
    const real *first = b->fine_normals + 2 * k / steps * count + 2 * k % steps * n;
    const real *second = b->fine_normals + (2 * k + 1) / steps * count + (2 * k + 1) % steps * n;
    for (int j = 0; j < n; j++) b->normals[k * n + j] = first[j] + second[j];
  }
}

/* Draws the noises' increments, and the leading bytes of the bridges' uniform numbers. */
static HYB_NOINLINE void draw_round(batch *b) {
  if (!SIZE(noises)) return;
  const int words = words_in_group(b) ? words_in_group(b) : 1;
  real_bits *word = b->words + 1;
  for (word_source *source = b->word_sources; source < b->word_sources + word_sources(b); source++) {
    word_source own = *source;
    UNROLLED for (int k = 0; k < words; k++) {
      *word++ = current_word(&own) ^ b->mirror_bits;
      own = advanced_words(&own);
    }
    *source = own;
  }
  if (b->settings->merged) draw_merged_increments(b);
  else draw_increments(b, b->normals, b->root_step);
}

#endif
