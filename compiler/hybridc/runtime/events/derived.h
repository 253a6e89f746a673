/* Keeps up to date the values that change only at jumps: parts of equations, long sums, rates and conditions.
 *
 * Each is a function of the memory alone, so it is recomputed in all lanes with no mask. Sums are recomputed from their
 * terms, unless adjusting them is exact, so rounding cannot build up. */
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

/* Sets a term of a tree, and recomputes the sums above it. */
HYB_INLINE void set_term(batch *b, const sum_tree *tree, int slot, real term) {
  real *nodes = b->m + tree->slot;
  if (tree->is_whole) nodes[1] += term - b->m[slot];
  b->m[slot] = term;
  if (tree->is_whole) return;
  size_t place = (size_t)(slot - tree->slot) * sizeof(real);
  while (place >= 2 * sizeof(real)) {
    term += *(real *)((char *)nodes + (place ^ sizeof(real)));
    place = place / 2 & -sizeof(real);
    *(real *)((char *)nodes + place) = term;
  }
}

/* Runs a block whose targets are derived values. In place of a diagnostic, each of its updates names the tree that must
 * be summed from there, or -1. */
HYB_INLINE void recompute(batch *b, int index) {
  const update_block *block = &MODEL->block[index];
  if (!block->run) return;
  block->run(b->t, now(b), b->m, NULL, b->out, b->work, block->at, block->c);
  const real *value = b->out;
  for (const update *each = MODEL->update + block->first_update, *end = MODEL->update + block->end_update; each < end;
       each++) {
    if (MODEL->trees && each->diagnostic >= 0) {
      set_term(b, &MODEL->tree[each->diagnostic], each->target, *value++);
      continue;
    }
    b->m[each->target] = *value++;
    if ((unsigned)(each->target - MODEL->condition_slots) < (unsigned)MODEL->conditions)
      wake(b, each->target - MODEL->condition_slots);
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
  if (SIZE(trees)) sum_trees(b);
  if (MODEL->local) b->conditions_stale = 1;
}

HYB_INLINE void test_conditions(batch *b) {
  if (!MODEL->conditions || (MODEL->local && !b->conditions_stale)) return;
  MODEL->test(b->t, now(b), b->m, NULL, b->m + MODEL->condition_slots, b->work);
  if (MODEL->local) {
    b->conditions_stale = 0;
    wake_all(b);
  }
}

#endif
