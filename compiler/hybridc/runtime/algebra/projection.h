/* Holds the states on the constraints that index reduction differentiated away, by coordinate projection (Hairer and
 * Wanner, Solving Ordinary Differential Equations II, VII.2). */
#ifndef HYB_PROJECTION_H
#define HYB_PROJECTION_H

#include "linear.h"
#include "newton.h"

#define PROJECTION_ITERATIONS 50
/* In units of what the tolerances allow: a residual that needs no projection, and one that a jump may not leave. */
#define NEGLIGIBLE_RESIDUAL 1e-3
#define CONTRADICTING_RESIDUAL 10
#define LEAST_SQUARES_DAMPING 1e-10

/* `b->residuals` holds the residuals, their Jacobian's entries, and then these. */
HYB_INLINE real *allowed_residuals(batch *b) {
  return b->residuals + MODEL->constraints.count + MODEL->constraints.entries;
}
HYB_INLINE real *earlier_residuals(batch *b) { return allowed_residuals(b) + MODEL->constraints.count; }

/* `b->freed` holds, for each column, the lanes in which it may move, then those in which the jump has set it. */
HYB_INLINE lane_bits *set_columns(batch *b) { return b->freed + MODEL->constraints.columns; }
HYB_INLINE int state_of_column(const batch *b, int column) {
  return MODEL->constraints.targets[column] - MODEL->memory;
}

static HYB_NOINLINE void measure_residuals(batch *b, real t, real *x, lane_bits lanes) {
  const constraint_system *c = &MODEL->constraints;
  real *gradient = b->residuals + c->count, *allowed = allowed_residuals(b);
  solve_loops(b, t, x, lanes);
  c->evaluate(t, x, b->m, NULL, b->residuals, b->work);
  fill(allowed, 0, c->count);
  for (int k = 0; k < c->entries; k++) {
    if (c->entry_columns[k] >= c->movable) continue;
    const real size = r_abs(x[state_of_column(b, c->entry_columns[k])]);
    allowed[c->entry_rows[k]] += r_abs(gradient[k]) * (b->settings->atol + b->settings->rtol * size);
  }
}

/* One Newton step, the shortest that the movable states allow. With `tied` those are the freed ones. Gives the lanes
 * that took it. */
static inline lane_bits projection_step(batch *b, real *x, int tied, lane_bits lanes) {
  const constraint_system *c = &MODEL->constraints;
  const real *gradient = b->residuals + c->count;
  real *values = b->projection, *right = values + MODEL->projection_entries;
  for (int k = 0; k < c->pattern.size; k++) {
    values[c->diagonal[k]] = splat(1);
    right[k] = splat(0);
  }
  for (int k = 0; k < c->entries; k++) {
    const int row = c->entry_rows[k], column = c->entry_columns[k];
    if (column >= c->movable) continue;
    const int is_dependent = c->dependents[row] < 0 || c->dependents[row] == column;
    const lane_bits moves = tied ? b->freed[column] & ~set_columns(b)[column] : is_dependent ? ALL_LANES : 0;
    const lane_bits binds = moves & mask_bits(ne(gradient[k], splat(0)));
    values[c->lower[k]] = gradient[k];
    values[c->upper[k]] = pick(mask_of(moves), gradient[k], splat(0));
    put(&values[c->diagonal[c->movable + row]], binds, splat(0));
    put(&right[c->movable + row], binds, b->residuals[row]);
  }
  lane_bits regular = 0;
  for (int damped = 0; damped < 2 && regular != lanes; damped++) {
    /* With more constraints than freed states: a least-squares step, which is exact if they agree. */
    for (int k = 0; k < c->entries && damped; k++) {
      if (c->entry_columns[k] >= c->movable) continue;
      real *diagonal = &values[c->diagonal[c->movable + c->entry_rows[k]]];
      put(diagonal, lanes & ~regular, *diagonal - LEAST_SQUARES_DAMPING * values[c->upper[k]] * gradient[k]);
    }
    regular = factorise(&c->pattern, values, b->projection_factors, lanes);
  }
  solve_factorised(&c->pattern, b->projection_factors, right, regular);
  regular &= ~any_not_finite(right, c->movable);
  for (int column = 0; column < c->movable; column++) {
    real *state = &x[state_of_column(b, column)];
    put(state, regular, *state - right[column]);
  }
  return regular;
}

/* Moves the states of the point `x` onto the constraints. Gives the lanes in which they moved. */
static HYB_NOINLINE lane_bits project(batch *b, real t, real *x, int tied, lane_bits lanes) {
  real before = splat(INFINITY);
  lane_bits moved = 0;
  for (int iteration = 0; iteration < PROJECTION_ITERATIONS && lanes; iteration++) {
    measure_residuals(b, t, x, lanes);
    real worst = splat(0);
    for (int row = 0; row < MODEL->constraints.count; row++) {
      const real allowed = allowed_residuals(b)[row];
      worst = pick(lt(splat(0), allowed), larger(worst, r_abs(b->residuals[row]) / allowed), worst);
    }
    const mask stalled = mask_and(le(worst, splat(1)), le(before, worst));
    lanes &= ~mask_bits(mask_or(le(worst, splat(NEGLIGIBLE_RESIDUAL)), stalled));
    if (lanes) moved |= lanes = projection_step(b, x, tied, lanes);
    before = worst;
  }
  return moved;
}

/* Before a jump: what the steps have left over is no contradiction. */
HYB_INLINE void note_residuals(batch *b, lane_bits lanes) {
  const constraint_system *c = &MODEL->constraints;
  if (!c->count) return;
  measure_residuals(b, b->t, now(b), 0);
  for (int row = 0; row < c->count; row++)
    earlier_residuals(b)[row] = pick(mask_of(lanes & ~b->starting), r_abs(b->residuals[row]), splat(0));
  memset(set_columns(b), 0, (size_t)c->columns * sizeof *b->freed);
}

HYB_INLINE void note_targets(batch *b, int index, lane_bits lanes) {
  const constraint_system *c = &MODEL->constraints;
  for (int column = 0; column < c->columns; column++)
    for (int k = MODEL->block[index].first_update; k < MODEL->block[index].end_update; k++)
      if (MODEL->update[k].target == c->targets[column]) set_columns(b)[column] |= lanes;
}

/* Gives the lanes in which a constraint does not hold, and in `row` the first such. */
static inline lane_bits find_contradiction(batch *b, lane_bits lanes, int *row) {
  lane_bits found = 0;
  measure_residuals(b, b->t, now(b), lanes);
  for (int k = MODEL->constraints.count - 1; k >= 0; k--) {
    const real most =
        CONTRADICTING_RESIDUAL * allowed_residuals(b)[k] + b->settings->atol + 2 * earlier_residuals(b)[k];
    const lane_bits own = lanes & mask_bits(lt(most, r_abs(b->residuals[k])));
    if (own) {
      found |= own;
      *row = k;
    }
  }
  return found;
}

/* Frees the states that constraints in force link to something that the jump set. */
static inline void free_tied_states(batch *b) {
  const constraint_system *c = &MODEL->constraints;
  const real *gradient = b->residuals + c->count;
  lane_bits *reached = set_columns(b) + c->columns;
  memset(reached, 0, (size_t)c->count * sizeof *reached);
  memcpy(b->freed, set_columns(b), (size_t)c->columns * sizeof *b->freed);
  for (lane_bits spreading = 1; spreading;) {
    spreading = 0;
    for (int k = 0; k < c->entries; k++) {
      const int row = c->entry_rows[k], column = c->entry_columns[k];
      const lane_bits in_force = mask_bits(mask_or(ne(gradient[k], splat(0)), ne(b->residuals[row], splat(0))));
      const lane_bits rows = in_force & b->freed[column] & ~reached[row];
      reached[row] |= rows;
      const lane_bits columns = column < c->movable ? in_force & reached[row] & ~b->freed[column] : 0;
      b->freed[column] |= columns;
      spreading |= rows | columns;
    }
  }
}

/* After a jump: moves the states that are tied to what it set, and fails the path if others would have to move. `cause`
 * is the jump's diagnostic. Gives the lanes in which states moved. */
static HYB_NOINLINE lane_bits move_tied_states(batch *b, lane_bits lanes, int cause) {
  const constraint_system *c = &MODEL->constraints;
  int row = 0;
  if (!(lanes = find_contradiction(b, lanes, &row))) return 0;
  free_tied_states(b);
  project(b, b->t, now(b), 1, lanes);
  b->differentiable &= ~lanes;
  const lane_bits contradicted = find_contradiction(b, lanes, &row);
  if (contradicted) {
    fail(b, contradicted, DIAGNOSTIC_CONTRADICTION, b->t);
    blame(b, c->diagnostics[row]);
    blame(b, cause);
    for (int k = 0; k < c->entries; k++)
      if (c->entry_rows[k] == row) blame(b, c->column_diagnostics[c->entry_columns[k]]);
  }
  return lanes & ~contradicted;
}

#endif
