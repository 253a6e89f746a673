/* Keeps up to date the values that change only at jumps: parts of equations, long sums, rates and conditions.
 *
 * Each is a function of the memory alone, so it is recomputed in all lanes with no mask. Sums are recomputed from their
 * terms and never adjusted by differences, so rounding cannot build up. */
#ifndef HYB_DERIVED_H
#define HYB_DERIVED_H

#include "../batch.h"

HYB_INLINE lane_bits condition_holds(const batch *b, int condition) {
  return mask_bits(ne(b->m[MODEL->condition_slots + condition], splat(0)));
}

/* Event iteration examines only the conditions that are awake, in a model that tracks them. */
HYB_INLINE void wake(batch *b, int condition) {
  if (MODEL->local) b->awake[condition / 64] |= UINT64_C(1) << condition % 64;
}

HYB_INLINE void wake_all(batch *b) {
  for (int k = 0; k <= MODEL->conditions / 64 && MODEL->local; k++)
    b->awake[k] = k < MODEL->conditions / 64 ? UINT64_MAX : (UINT64_C(1) << MODEL->conditions % 64) - 1;
}

/* Recomputes the sums above a node that has changed. */
HYB_INLINE void sum_upwards(real *nodes, unsigned node) {
  for (real sum = nodes[node]; node > 1; node /= 2) nodes[node / 2] = sum += nodes[node ^ 1];
}

/* Runs a block whose targets are derived values. In place of a diagnostic, each of its updates names the tree that must
 * be summed from there, or -1. */
HYB_INLINE void recompute(batch *b, int index) {
  const update_block *block = &MODEL->block[index];
  if (!block->run) return;
  block->run(b->t, now(b), b->m, NULL, b->out, b->work, block->at, block->c);
  for (int k = block->first_update; k < block->end_update; k++) {
    const int target = MODEL->update[k].target, tree = MODEL->update[k].diagnostic;
    b->m[target] = b->out[k - block->first_update];
    if (tree >= 0) sum_upwards(b->m + MODEL->tree[tree].slot, (unsigned)(target - MODEL->tree[tree].slot));
    else if ((unsigned)(target - MODEL->condition_slots) < (unsigned)MODEL->conditions) wake(b, target - MODEL->condition_slots);
  }
}

static HYB_NOINLINE void sum_trees(batch *b) {
  for (const sum_tree *tree = MODEL->tree; tree < MODEL->tree + MODEL->trees; tree++) {
    real *nodes = b->m + tree->slot;
    for (int k = tree->leaves - 1; k > 0; k--) nodes[k] = nodes[2 * k] + nodes[2 * k + 1];
  }
  recompute(b, MODEL->totals);
}

/* After any change of the memory. The conditions wait until they are asked for. */
HYB_INLINE void refresh(batch *b) {
  MODEL->refresh(splat(0), now(b), b->m, NULL, b->m + MODEL->derived_slots, b->work);
  if (MODEL->trees) sum_trees(b);
  if (MODEL->local) b->conditions_stale = 1;
}

HYB_INLINE void test_conditions(batch *b) {
  if (!MODEL->conditions || (MODEL->local && !b->conditions_stale)) return;
  MODEL->test(b->t, now(b), b->m, NULL, b->m + MODEL->condition_slots, b->work);
  if (MODEL->local) b->conditions_stale = 0, wake_all(b);
}

#endif
