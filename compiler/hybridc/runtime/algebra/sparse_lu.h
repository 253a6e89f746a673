/* LU factorisation of a square matrix in compressed columns, in the caller's memory. */
#ifndef HYB_SPARSE_LU_H
#define HYB_SPARSE_LU_H

#include "../simd/real.h"

typedef struct {
  int size;
  const int *column_start, *row; /* No entry may appear twice. */
  const int *order;              /* order[k] is the column to eliminate at step k. */
  int capacity;                  /* Room for the entries of both factors. */
} sparse_pattern;

enum { LU_OK, LU_SINGULAR, LU_OUT_OF_ROOM };

/* The size of `memory` below, in doubles. It need not be cleared. */
#define LU_DOUBLES(size, capacity) ((capacity) + 3 * (size) + ((capacity) + 8 * (size)) / 2 + 2)

/* A matrix counts as singular if a pivot is zero or an entry is not finite. Its condition is not estimated. */
HYB_INTERNAL int lu_factor(const sparse_pattern *pattern, const double *values, void *memory);

/* Replaces the right-hand side by the solution, after a factorisation that succeeded. */
HYB_INTERNAL void lu_solve(const sparse_pattern *pattern, void *memory, double *right);

#endif
