/* Damped Newton for algebraic loops, in lanes. Each solve starts from the guesses, so its result depends on the point
 * alone and not on what was looked at before. A block that is not solved leaves NaN roots. */
#ifndef HYB_NEWTON_H
#define HYB_NEWTON_H

#include "../batch.h"

/* From too high a voltage, a diode's exponential costs one iteration for each 26 mV. */
#define NEWTON_ITERATIONS 800
#define NEWTON_RESTARTS 8

/* Relative lengths of Newton's step: converged, good enough once rounding stops the descent, and lost in rounding. */
#define NEWTON_CONVERGED 1e-8
#define NEWTON_ACCEPTABLE 1e-5
#define NEWTON_COLLAPSED 1e-12

/* One iteration on one block. `best` is the residual at `base`, the last point that improved. Gives the open lanes. */
static inline mask iterate_block(int size, real *z, const real *step, real norm, real *base, real *best, mask open,
                                 int iteration, double atol) {
  mask small = is_finite(norm), fair = small, regular = small, collapsed = is_finite(*best);
  for (int i = 0; i < size; i++) {
    const real length = r_abs(step[i]), scale = r_abs(z[i]);
    small = mask_and(small, le(length, NEWTON_CONVERGED * scale + 1e-3 * atol));
    fair = mask_and(fair, le(length, NEWTON_ACCEPTABLE * scale + 1e3 * atol));
    regular = mask_and(regular, is_finite(length));
    collapsed = mask_and(collapsed, le(r_abs(z[i] - base[i]), NEWTON_COLLAPSED * scale + 1e-6 * atol));
  }
  const mask better = lt(norm, *best), forward = mask_and(better, regular);
  const mask back = mask_and(mask_not(better), is_finite(*best));
  /* Rounding in the residual can stop the descent just short of the tolerance. */
  const mask stalled = mask_and(back, collapsed);
  const mask solved = mask_or(mask_or(small, eq(norm, splat(0))), mask_and(stalled, fair));
  const mask lost = mask_not(mask_or(forward, back));
  const mask hopeless = iteration == NEWTON_ITERATIONS ? mask_all()
                        : iteration < NEWTON_RESTARTS  ? stalled
                                                       : mask_or(stalled, lost);
  const mask moving = mask_and(open, mask_not(solved));
  for (int i = 0; i < size; i++) {
    const real restart = 1.1 * z[i] + 0.3 * (1 + 0.1 * (i % 7));
    const real moved = pick(forward, z[i] - step[i], pick(back, 0.5 * (z[i] + base[i]), restart));
    base[i] = pick(forward, z[i], base[i]);
    z[i] = pick(moving, pick(hopeless, splat(NAN), moved), z[i]);
  }
  *best = pick(forward, norm, pick(back, *best, splat(INFINITY)));
  return mask_and(moving, mask_not(hopeless));
}

/* The same for a block of one root. `bracket` holds the latest points whose residuals were below and above zero. Where
 * Newton's method gives up, as in a hollow of the residual, bisection goes on between them, and `best` is negated. */
static inline mask iterate_root(real *z, const real *step, real signed_norm, real *base, real *best, real *bracket,
                                mask open, int iteration, double atol) {
  const real tried = *z, norm = r_abs(signed_norm), hollow = r_abs(*best);
  bracket[0] = pick(lt(signed_norm, splat(0)), tried, bracket[0]);
  bracket[1] = pick(lt(splat(0), signed_norm), tried, bracket[1]);
  const mask bisecting = mask_and(open, lt(*best, splat(0)));
  const mask left = iterate_block(1, z, step, norm, base, best, open, iteration, atol);
  /* Newton's step is small beside a pole too, but the residual is not. */
  const mask unsolved = mask_and(bisecting, mask_or(left, mask_not(lt(norm, hollow))));
  const mask halves = mask_or(unsolved, mask_and(open, mask_not(is_finite(*z))));
  if (!any(halves)) return left;
  const real middle = 0.5 * (bracket[0] + bracket[1]);
  const mask goes_on =
      mask_and(is_finite(middle), mask_and(ne(middle, tried), lt(splat(iteration), splat(NEWTON_ITERATIONS))));
  *z = pick(halves, pick(goes_on, middle, splat(NAN)), *z);
  *base = pick(halves, tried, *base), *best = pick(halves, -hollow, *best);
  return mask_or(mask_and(halves, goes_on), mask_and(left, mask_not(halves)));
}

/* Writes the roots of the point `x` in `lanes`. `u` holds the draws that the start's equations read. */
static HYB_NOINLINE void solve_levels(batch *b, const loop_system *loops, real t, real *x, const real *u,
                                      lane_bits lanes) {
  const double atol = b->settings->atol;
  for (int k = 0; k < loops->level_count; k++) {
    const loop_level *level = &loops->levels[k];
    const int *starts = loops->block_starts + level->first_block, blocks = level->end_block - level->first_block;
    const int count = starts[blocks] - starts[0];
    real *z = x + loops->roots + starts[0];
    real *step = b->newton, *norm = step + count, *base = norm + blocks, *best = base + count, *open = best + blocks;
    real *brackets = open + blocks;
    for (int i = 0; i < count; i++) {
      put(&z[i], lanes, b->m[loops->guesses + starts[0] + i]);
      base[i] = z[i];
    }
    fill(best, INFINITY, blocks);
    fill(brackets, NAN, 2 * blocks);
    for (int j = 0; j < blocks; j++) open[j] = pack_mask(mask_of(lanes));
    for (int iteration = 0, busy = 1; busy; iteration++) {
      level->newton(t, x, b->m, u, step, b->work);
      busy = 0;
      for (int j = 0; j < blocks; j++) {
        const int at = starts[j] - starts[0], size = starts[j + 1] - starts[j];
        const mask was_open = unpack_mask(open[j]);
        const mask left =
            size == 1 ? iterate_root(z + at, step + at, norm[j], base + at, best + j, brackets + 2 * j, was_open,
                                     iteration, atol)
                      : iterate_block(size, z + at, step + at, norm[j], base + at, best + j, was_open, iteration, atol);
        open[j] = pack_mask(left);
        busy |= any(left);
      }
    }
  }
}

HYB_INLINE void solve_loops(batch *b, real t, real *x, lane_bits lanes) {
  if (SIZE(roots) && MODEL->loops.count && lanes) solve_levels(b, &MODEL->loops, t, x, NULL, lanes);
}

/* Makes the roots of an accepted point the guesses for later ones. */
HYB_INLINE void keep_guesses(batch *b, const real *x, lane_bits lanes) {
  for (int i = 0; i < MODEL->loops.count; i++) {
    const real root = x[MODEL->loops.roots + i];
    put(&b->m[MODEL->loops.guesses + i], lanes & ~not_finite(root), root);
  }
}

#endif
