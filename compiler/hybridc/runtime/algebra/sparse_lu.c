/* Rows are compared by their size relative to their largest entry, so the units of an equation do not pick pivots. */
#include "sparse_lu.h"

static int lu_usable_pivot(double pivot) { return fabs(pivot) >= DBL_MIN && fabs(pivot) <= DBL_MAX; }

/* The reciprocal of each row's largest entry. Fails if a row is empty or an entry is not finite. */
static int lu_weigh_rows(const sparse_pattern *pattern, const double *values, double *weight) {
  const int entries = pattern->column_start[pattern->size];
  int fine = 1;
  for (int i = 0; i < pattern->size; i++) weight[i] = 0;
  for (int p = 0; p < entries; p++) {
    const double size = fabs(values[p]), largest = weight[pattern->row[p]];
    weight[pattern->row[p]] = size > largest ? size : largest;
    fine &= size <= DBL_MAX;
  }
  for (int i = 0; i < pattern->size; i++) {
    fine &= weight[i] >= DBL_MIN;
    weight[i] = 1 / weight[i];
  }
  return fine;
}

/* Step k owns the entries from upper[k] to lower[k] (its column of U) and from there to upper[k + 1] (of L).
 * Entries keep the matrix's own row numbers. */
typedef struct {
  double *value, *inverse_pivot, *weight, *column;
  int *row, *upper, *lower, *pivot_row, *step_of_row, *seen_at, *reached, *stack, *resume;
} lu_factors;

static lu_factors lu_lay_out(const sparse_pattern *pattern, double *memory) {
  const size_t n = (size_t)pattern->size;
  double *vectors = memory + pattern->capacity;
  int *row = (int *)(vectors + 3 * n), *upper = row + pattern->capacity, *rest = upper + n + 1;
  return (lu_factors){memory,   vectors,      vectors + n,  vectors + 2 * n, row,          upper,       rest,
                      rest + n, rest + 2 * n, rest + 3 * n, rest + 4 * n,    rest + 5 * n, rest + 6 * n};
}

static void lu_visit(const lu_factors *f, int step, int depth, int row) {
  f->seen_at[row] = step;
  f->column[row] = 0;
  f->stack[depth] = row;
  f->resume[depth] = f->step_of_row[row] < 0 ? 0 : f->lower[f->step_of_row[row]];
}

/* Prepends to reached[first..] the rows that an entry in `start` fills, each before those it changes. */
static int lu_reach(const lu_factors *f, int step, int start, int first) {
  lu_visit(f, step, 0, start);
  for (int depth = 0; depth >= 0;) {
    const int row = f->stack[depth], end = f->upper[f->step_of_row[row] + 1];
    int p = f->resume[depth];
    while (p < end && f->seen_at[f->row[p]] == step) p++;
    if (p < end) {
      f->resume[depth++] = p + 1;
      lu_visit(f, step, depth, f->row[p]);
    } else {
      f->reached[--first] = row;
      depth--;
    }
  }
  return first;
}

/* Gilbert and Peierls's left-looking method (1988), whose time is in proportion to its arithmetic. The diagonal is the
 * pivot unless it is less than `threshold` times the best on offer. */
static int lu_factor_sparse(const sparse_pattern *pattern, const double *values, const lu_factors *f,
                            double threshold) {
  const int n = pattern->size;
  int used = f->upper[0] = 0;
  for (int i = 0; i < n; i++) f->step_of_row[i] = f->seen_at[i] = -1;
  for (int k = 0; k < n; k++) {
    const int j = pattern->order[k];
    int first = n, best = -1;
    for (int p = pattern->column_start[j]; p < pattern->column_start[j + 1]; p++) {
      if (f->seen_at[pattern->row[p]] != k) first = lu_reach(f, k, pattern->row[p], first);
      f->column[pattern->row[p]] = values[p];
    }
    if (n - first - 1 > pattern->capacity - used) return LU_OUT_OF_ROOM;

    double largest = 0;
    for (int q = first; q < n; q++) {
      const int i = f->reached[q], earlier = f->step_of_row[i];
      const double entry = f->column[i];
      if (earlier >= 0) {
        f->row[used] = i;
        f->value[used++] = entry;
        for (int p = f->lower[earlier]; p < f->upper[earlier + 1]; p++) f->column[f->row[p]] -= f->value[p] * entry;
      } else if (fabs(entry) * f->weight[i] > largest) {
        largest = fabs(entry) * f->weight[i];
        best = i;
      }
    }
    if (best < 0) return LU_SINGULAR;
    if (f->seen_at[j] == k && f->step_of_row[j] < 0 && fabs(f->column[j]) * f->weight[j] >= threshold * largest)
      best = j;
    const double pivot = f->column[best];
    if (!lu_usable_pivot(pivot)) return LU_SINGULAR;

    f->pivot_row[k] = best;
    f->step_of_row[best] = k;
    f->inverse_pivot[k] = 1 / pivot;
    f->lower[k] = used;
    for (int q = first; q < n; q++) {
      const int i = f->reached[q];
      if (f->step_of_row[i] < 0) {
        f->row[used] = i;
        f->value[used++] = f->column[i] / pivot;
      }
    }
    f->upper[k + 1] = used;
  }
  return LU_OK;
}

HYB_INTERNAL int lu_factor(const sparse_pattern *pattern, const double *values, void *memory) {
  const lu_factors factors = lu_lay_out(pattern, memory);
  if (!lu_weigh_rows(pattern, values, factors.weight)) return LU_SINGULAR;
  /* Pivots off the diagonal spoil the order. Where they overfill the factors, give up some stability for room. */
  static const double thresholds[] = {0.1, 1e-3, 1e-6};
  int status = LU_OUT_OF_ROOM;
  for (int k = 0; k < 3 && status == LU_OUT_OF_ROOM; k++)
    status = lu_factor_sparse(pattern, values, &factors, thresholds[k]);
  return status;
}

HYB_INTERNAL void lu_solve(const sparse_pattern *pattern, void *memory, double *right) {
  const int n = pattern->size;
  const lu_factors f = lu_lay_out(pattern, memory);
  double *y = memcpy(f.column, right, sizeof(double) * (size_t)n);
  for (int k = 0; k < n; k++) {
    const double known = y[f.pivot_row[k]];
    for (int p = f.lower[k]; p < f.upper[k + 1]; p++) y[f.row[p]] -= f.value[p] * known;
  }
  for (int k = n - 1; k >= 0; k--) {
    const double known = right[pattern->order[k]] = y[f.pivot_row[k]] * f.inverse_pivot[k];
    for (int p = f.upper[k]; p < f.lower[k]; p++) y[f.row[p]] -= f.value[p] * known;
  }
}
