/* Holds the states on the constraints that index reduction differentiated away. */
#include "engine.h"

#define PROJECTION_ITERATIONS 50

/* Writes the residuals and their Jacobian, and then how large each residual may be at the run's tolerances. */
static double *measure_residuals(path *p, double t, const double *x) {
  const constraint_system *c = &p->model->constraints;
  double *gradient = p->residuals + c->count, *allowed = gradient + c->entries;
  solve_loops(p->d, &p->ws, t, x);
  c->evaluate(t, x, p->ws.m, NULL, p->residuals, p->ws.work);
  memset(allowed, 0, (size_t)c->count * sizeof *allowed);
  for (int k = 0; k < c->entries; k++) {
    if (c->entry_columns[k] >= c->movable) continue;
    const double size = fabs(x[c->slots[c->entry_columns[k]] - p->d->memory]);
    allowed[c->entry_rows[k]] += fabs(gradient[k]) * (p->settings->atol + p->settings->rtol * size);
  }
  return allowed;
}

/* One Newton step, the shortest that the movable states allow. With `tied` those are the freed ones. */
static int projection_step(path *p, double *x, int tied) {
  const constraint_system *c = &p->model->constraints;
  const double *gradient = p->residuals + c->count;
  double *values = p->projection, *right = values + c->pattern.column_start[c->pattern.size];
  for (int k = 0; k < c->pattern.size; k++) values[c->diagonal[k]] = 1, right[k] = 0;
  for (int k = 0; k < c->entries; k++) {
    const int row = c->entry_rows[k], column = c->entry_columns[k];
    if (column >= c->movable) continue;
    const int moves = tied ? p->freed[column] && !p->was_set[c->slots[column]]
                           : c->dependents[row] < 0 || c->dependents[row] == column;
    values[c->lower[k]] = gradient[k];
    values[c->upper[k]] = moves ? gradient[k] : 0;
    if (!moves || gradient[k] == 0) continue;
    values[c->diagonal[c->movable + row]] = 0;
    right[c->movable + row] = p->residuals[row];
  }
  int status = lu_factor(&c->pattern, values, p->projection_factors);
  if (status == LU_SINGULAR) {
    /* More constraints than freed states: a least-squares step, which is exact if they agree. */
    for (int k = 0; k < c->entries; k++)
      if (c->entry_columns[k] < c->movable)
        values[c->diagonal[c->movable + c->entry_rows[k]]] -= 1e-10 * values[c->upper[k]] * gradient[k];
    status = lu_factor(&c->pattern, values, p->projection_factors);
  }
  if (status != LU_OK) return 0;
  lu_solve(&c->pattern, p->projection_factors, right);
  if (!all_finite(right, c->movable)) return 0;
  for (int column = 0; column < c->movable; column++) x[c->slots[column] - p->d->memory] -= right[column];
  return 1;
}

/* Gives whether the states moved. */
static int project(path *p, double t, double *x, int tied) {
  double before = INFINITY;
  for (int iteration = 0; iteration < PROJECTION_ITERATIONS; iteration++) {
    const double *allowed = measure_residuals(p, t, x);
    double worst = 0;
    for (int row = 0; row < p->model->constraints.count; row++)
      if (allowed[row] > 0) worst = later_of(worst, fabs(p->residuals[row]) / allowed[row]);
    if (worst <= 1e-3 || (worst <= 1 && worst >= before) || !projection_step(p, x, tied)) return iteration > 0;
    before = worst;
  }
  return 1;
}

/* Before a jump: what the steps have left over is no contradiction. */
static void note_residuals(path *p) {
  const int count = p->model->constraints.count;
  if (!count) return;
  if (!p->s.starting) measure_residuals(p, p->s.t, p->ws.now);
  for (int row = 0; row < count; row++) p->earlier_residuals[row] = p->s.starting ? 0 : fabs(p->residuals[row]);
  memset(p->was_set, 0, (size_t)(p->d->memory + p->d->states));
}

static void note_targets(path *p, int index) {
  if (!p->model->constraints.count) return;
  const program *code = &p->model->programs[index];
  for (int k = code->first_update; k < code->end_update; k++)
    if (p->model->targets[k] >= 0) p->was_set[p->model->targets[k]] = 1;
}

static int contradicted_row(path *p) {
  const double *allowed = measure_residuals(p, p->s.t, p->ws.now);
  for (int row = 0; row < p->model->constraints.count; row++)
    if (fabs(p->residuals[row]) > 10 * allowed[row] + p->settings->atol + 2 * p->earlier_residuals[row]) return row;
  return -1;
}

/* Frees the states that constraints in force link to something that the jump set. */
static void free_tied_states(path *p) {
  const constraint_system *c = &p->model->constraints;
  const double *gradient = p->residuals + c->count;
  char *reached = p->freed + c->columns;
  memset(reached, 0, (size_t)c->count);
  for (int column = 0; column < c->columns; column++) p->freed[column] = p->was_set[c->slots[column]];
  for (int spreading = 1; spreading;) {
    spreading = 0;
    for (int k = 0; k < c->entries; k++) {
      const int row = c->entry_rows[k], column = c->entry_columns[k];
      if (gradient[k] == 0 && p->residuals[row] == 0) continue;
      if (p->freed[column] && !reached[row]) reached[row] = 1, spreading = 1;
      if (reached[row] && !p->freed[column] && column < c->movable) p->freed[column] = 1, spreading = 1;
    }
  }
}

/* After a jump: moves the states that are tied to what it set, and fails the path if others would have to move. */
static int honour_constraints(path *p, int event_site) {
  const constraint_system *c = &p->model->constraints;
  if (!c->count || contradicted_row(p) < 0) return RUN_OK;
  free_tied_states(p);
  project(p, p->s.t, p->ws.now, 1);
  p->s.smooth_tangents = 0;
  const int row = contradicted_row(p);
  if (row < 0) return reassess(p);
  fail(p, SITE_CONTRADICTION, p->s.t);
  blame(p, c->sites[row]);
  blame(p, event_site);
  for (int k = 0; k < c->entries; k++)
    if (c->entry_rows[k] == row) blame(p, c->column_sites[c->entry_columns[k]]);
  return RUN_FAILED;
}
