/* Random jumps, by Gillespie's direct method (1976) with rates that may move.
 *
 * All rates share one hazard, which is integrated like a state until it reaches an exponential threshold. One of the
 * events is then chosen by its rate. Many steady rates stand in a tree of partial sums (Gibson and Bruck 2000), so that
 * both choosing one and changing one take logarithmic time. */
#ifndef HYB_RATES_H
#define HYB_RATES_H

#include "../evaluation.h"

/* A uniform on (0, 1) from the 32 bits that stand where a number's leading ones do. */
HYB_INLINE real uniform_of(real_bits word) {
  return from_bits((word & (uint64_t)UINT32_MAX << 20) | to_bits(splat(1))) - (1 - 0x1p-33);
}

/* Draws the next threshold, and the number that will choose its event. */
HYB_INLINE void renew_hazard(batch *b, lane_bits lanes) {
  if (MODEL->hazard < 0) return;
  const word_source advanced = advanced_words(&b->hazard_source);
  UNROLLED for (int k = 0; k < 2; k++) put_bits(&b->hazard_source.state[k], lanes, advanced.state[k]);
  /* Other lanes get the numbers that they have already. */
  const real_bits word = current_word(&b->hazard_source) ^ b->mirror_bits;
  b->threshold = -log_of_uniform(uniform_of(word >> 12));
  b->choice = uniform_of(word << 20);
  put(&now(b)[MODEL->hazard], lanes, splat(0));
}

/* The position of the rate that `b->choice` falls in, given that none is negative. Where all are zero it is the
 * last. */
HYB_INLINE real choose_in_list(const batch *b, real *rates) {
  real chosen = splat(0);
  EACH(k, 1, MODEL->rates) rates[k] += rates[k - 1];
  const real target = b->choice * rates[MODEL->rates - 1];
  EACH(k, 1, MODEL->rates) chosen += mask_real(le(rates[k - 1], target));
  return chosen;
}

/* Each lane descends to its own leaf, with no branch, since none could be predicted. */
HYB_INLINE real choose_in_tree(const batch *b) {
  const sum_tree *tree = &MODEL->tree[MODEL->rate_tree];
  const real *nodes = b->m + tree->slot;
  size_t node[HYB_LANES];
  real left = b->choice * nodes[1], chosen = splat(0);
  UNROLLED for (int lane = 0; lane < HYB_LANES; lane++) node[lane] = 1;
  UNROLLED for (int width = 1; width < tree->leaves; width *= 2) {
    real first = splat(0);
    UNROLLED for (int lane = 0; lane < HYB_LANES; lane++) lane_set(&first, lane, lane_get(nodes[2 * node[lane]], lane));
    const mask passes = le(first, left);
    left -= pick(passes, first, splat(0));
    UNROLLED for (int lane = 0; lane < HYB_LANES; lane++) node[lane] =
        2 * node[lane] + (size_t)has_lane(mask_bits(passes), lane);
  }
  /* Rounding can lead to a rate of zero, and then nothing fires. */
  UNROLLED for (int lane = 0; lane < HYB_LANES; lane++)
      lane_set(&chosen, lane, lane_get(nodes[node[lane]], lane) > 0 ? (double)((int)node[lane] - tree->leaves) : NAN);
  return chosen;
}

/* Adds a share of the rates at a complete point, with none below zero. */
HYB_INLINE void add_rates(batch *b, real t, const real *x, double share, real *weights) {
  MODEL->intensities(t, x, b->m, NULL, b->out, b->work);
  for (int k = 0; k < MODEL->rates; k++) weights[k] += share * larger(b->out[k], splat(0));
}

/* Chooses the rate that the hazard fires in a span, or NaN for none. `end_share` is the weight of the span's end in
 * the hazard's slope at that time, so that each event gets its share. */
static inline real choose_rate(batch *b, const span *s, double end_share) {
  if (SIZE(rate_tree) >= 0) return choose_in_tree(b);
  if (SIZE(steady_rates)) {
    SCRATCH(rates, SIZE(rates), b->weights);
    MODEL->intensities(s->start, s->from, b->m, NULL, rates, b->work);
    return choose_in_list(b, rates);
  }
  fill(b->weights, 0, MODEL->rates);
  if (end_share < 1) add_rates(b, s->start, s->from, 1 - end_share, b->weights);
  if (end_share > 0) add_rates(b, s->end, s->to, end_share, b->weights);
  const real chosen = choose_by_weight(b->weights, MODEL->rates, b->choice);
  if (end_share < 1 || !any(ne(chosen, chosen))) return chosen;
  /* The rates may just have fallen to zero. */
  add_rates(b, s->start, s->from, 1, b->weights);
  return pick(eq(chosen, chosen), chosen, choose_by_weight(b->weights, MODEL->rates, b->choice));
}

#endif
