/* Linear systems in lanes. A small one is factorised densely in all lanes at once, and a large one lane by lane. */
#ifndef HYB_LINEAR_H
#define HYB_LINEAR_H

#include "../batch.h"

HYB_INLINE void exchange(mask which, real *a, real *b) {
  const real first = *a;
  *a = pick(which, *b, first), *b = pick(which, first, *b);
}

/* Gaussian elimination with scaled partial pivoting, so that the units of an equation do not pick pivots. `a` gets the
 * factors by rows, with the pivots' reciprocals on the diagonal, and then the row that each step exchanged. */
static inline lane_bits factor_dense(const sparse_pattern *pattern, const real *values, real *a) {
  const int n = pattern->size;
  real *exchanged = a + n * n, *scale = exchanged + n;
  mask regular = mask_all();
  fill(a, 0, n * n + 2 * n);
  for (int j = 0; j < n; j++)
    for (int k = pattern->column_start[j]; k < pattern->column_start[j + 1]; k++) {
      const int i = pattern->row[k];
      a[i * n + j] = values[k];
      scale[i] = larger(r_abs(values[k]), scale[i]);
      regular = mask_and(regular, is_finite(values[k]));
    }
  for (int i = 0; i < n && n > 1; i++) scale[i] = 1 / scale[i];
  for (int k = 0; k < n; k++) {
    real *top = a + k * n, largest = r_abs(top[k]) * scale[k], best = splat(k);
    for (int i = k + 1; i < n; i++) {
      const real size = r_abs(a[i * n + k]) * scale[i];
      best = pick(lt(largest, size), splat(i), best);
      largest = larger(size, largest);
    }
    exchanged[k] = best;
    for (int i = k + 1; i < n; i++) {
      const mask chosen = eq(best, splat(i));
      if (!any(chosen)) continue;
      exchange(chosen, &scale[k], &scale[i]);
      for (int j = k; j < n; j++) exchange(chosen, &top[j], &a[i * n + j]);
    }
    regular = mask_and(regular, is_positive_normal(r_abs(top[k])));
    for (real *row = top + n; row < a + n * n; row += n) {
      /* A product with the reciprocal would leave a rounding error where two equal rows should cancel. */
      const mask filled = ne(row[k], splat(0));
      if (!any(filled)) continue;
      const real factor = row[k] = pick(filled, row[k] / top[k], row[k]);
      for (int j = k + 1; j < n; j++) row[j] = pick(filled, row[j] - factor * top[j], row[j]);
    }
    top[k] = 1 / top[k];
  }
  return mask_bits(regular);
}

static inline void solve_dense(int n, const real *a, real *right) {
  const real *exchanged = a + n * n;
  for (int k = 0; k < n; k++) {
    for (int i = k + 1; i < n && any(ne(exchanged[k], splat(k))); i++)
      exchange(eq(exchanged[k], splat(i)), &right[k], &right[i]);
    for (int i = k + 1; i < n; i++) right[i] -= a[i * n + k] * right[k];
  }
  for (int i = n - 1; i >= 0; i--) {
    real sum = right[i];
    for (int j = n - 1; j > i; j--) sum -= a[i * n + j] * right[j];
    right[i] = sum * a[i * n + i];
  }
}

/* One lane's room: for a copy of the matrix or of a right-hand side, and then for its sparse factors. */
static inline double *lane_room(const sparse_pattern *pattern, real *factors, int lane, double **own_factors) {
  const int entries = pattern->column_start[pattern->size];
  double *room = (double *)factors + (size_t)lane * (size_t)FACTOR_ROOM(pattern->size, entries, pattern->capacity);
  *own_factors = room + entries + pattern->size;
  return room;
}

/* Factorises the matrix with these `values` into `factors`, which has FACTOR_ROOM. Gives those of `lanes` in which it
 * is regular. */
static inline lane_bits factorise(const sparse_pattern *pattern, const real *values, real *factors, lane_bits lanes) {
  if (pattern->size <= DENSE_LIMIT) return lanes & factor_dense(pattern, values, factors);
  FOR_LANES(lane, lanes) {
    double *own, *matrix = lane_room(pattern, factors, lane, &own);
    for (int k = 0; k < pattern->column_start[pattern->size]; k++) matrix[k] = lane_get(values[k], lane);
    if (lu_factor(pattern, matrix, own) != LU_OK) lanes &= ~(1u << lane);
  }
  return lanes;
}

/* Replaces the right-hand side by the solution, in lanes that were factorised. Other lanes may come to hold
 * anything. */
static inline void solve_factorised(const sparse_pattern *pattern, real *factors, real *right, lane_bits lanes) {
  if (pattern->size <= DENSE_LIMIT) {
    solve_dense(pattern->size, factors, right);
    return;
  }
  FOR_LANES(lane, lanes) {
    double *own, *column = lane_room(pattern, factors, lane, &own);
    for (int i = 0; i < pattern->size; i++) column[i] = lane_get(right[i], lane);
    lu_solve(pattern, own, column);
    for (int i = 0; i < pattern->size; i++) lane_set(&right[i], lane, column[i]);
  }
}

#endif
