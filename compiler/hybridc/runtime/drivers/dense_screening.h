/* Cheap tests that spare most adaptive steps the search for roots and for tops. */
#ifndef HYB_DENSE_SCREENING_H
#define HYB_DENSE_SCREENING_H

#include "../observers/maxima.h"

/* Bounds watched functions that are affine, and so polynomials along the dense output, over the whole step. Writes the
 * least values to `b->slopes`, and the greatest after them. */
HYB_INLINE void bound_on_dense_output(batch *b, watched_range range) {
  /* The greatest value of f - f^(power + 1) between 0 and 1, rounded up. */
  static const double sag[DENSE_DEGREE] = {0, 0.25, 0.385, 0.473};
  real *least = b->slopes, *most = least + MODEL->watched;
  SCRATCH(direction, SIZE(states) + 1, b->velocity);
  SCRATCH(terms, SIZE(watched), b->out);
  EACH(k, range.first, range.end) least[k] = most[k] = splat(0);
  /* Until the end these hold each function's change, and the most by which it leaves its chord. */
  UNROLLED for (int power = 0; power < DENSE_DEGREE; power++) {
    EACH(i, 0, MODEL->states) direction[i] = b->dense[power * MODEL->states + i];
    direction[MODEL->states] = power ? splat(0) : b->dense_length;
    MODEL->slopes(b->t, now(b), b->m, direction, terms, b->work);
    EACH(k, range.first, range.end) {
      least[k] += terms[k];
      most[k] += sag[power] * r_abs(terms[k]);
    }
  }
  EACH(k, range.first, range.end) {
    const real middle = value_in(b, now(b), k) + 0.5 * least[k], reach = 0.5 * r_abs(least[k]) + most[k];
    least[k] = middle - reach;
    most[k] = middle + reach;
  }
}

/* Those of `lanes` in which a guard may leave its bounds in the step. */
HYB_INLINE lane_bits may_have_root(batch *b, lane_bits lanes) {
  const watched_range range = MODEL->family[DYNAMICS];
  lane_bits suspect = 0;
  if (range.curved || MODEL->constant_drift) return lanes;
  bound_on_dense_output(b, range);
  EACH(g, range.first, range.end) {
    const mask inside = mask_and(lt(b->low[g], b->slopes[g]), lt(b->slopes[MODEL->watched + g], b->high[g]));
    suspect |= ~mask_bits(inside) | b->guards[g].loose | outside_bounds(b, next(b), g);
  }
  return lanes & suspect;
}

/* Those of `lanes` in which a running maximum may rise in the step. */
HYB_INLINE lane_bits may_raise_maximum(batch *b, lane_bits lanes) {
  lane_bits suspect = 0;
  if (MODEL->maxima.curved || FOLLOWS_CHORD) return lanes;
  bound_on_dense_output(b, MODEL->maxima);
  EACH(k, MODEL->maxima.first, MODEL->maxima.end)
    suspect |= ~mask_bits(lt(b->slopes[MODEL->watched + k], *running_maximum(b, k)));
  return lanes & suspect;
}

#endif
