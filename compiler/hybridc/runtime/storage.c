/* A path's memory: one block, of which the first part is its state and the rest scratch. */
#include <stdlib.h>

#include "engine.h"

typedef struct {
  char *base;
  size_t used;
} arena;

static void *carve(arena *a, size_t count, size_t size) {
  const size_t start = a->used;
  a->used += (count * size + 7) / 8 * 8;
  return a->base ? a->base + start : NULL;
}

static int most_of(int a, int b) { return a > b ? a : b; }
static int entries_of(const sparse_pattern *pattern) { return pattern->size ? pattern->column_start[pattern->size] : 0; }

/* Gives the size of the block. With no base it only measures. */
static size_t lay_out_path(path *p, char *base) {
  const model *model = p->model;
  const dynamics *d = p->d;
  const constraint_system *c = &model->constraints;
  const size_t n = (size_t)d->states, frame = (size_t)frame_size(d);
  arena a = {base, 0};
#define CARVE(field, count) p->field = carve(&a, (size_t)(count), sizeof *p->field)
  /* Slots count through the memory and on into the states. */
  double *m = carve(&a, (size_t)d->memory + 2 * frame + (size_t)scratch_size(d), sizeof *m);
  if (base) p->ws = lay_out(d, m, m + d->memory, m + d->memory + frame, m + d->memory + 2 * frame, p->settings->atol);
  CARVE(rest, d->noises), CARVE(part, d->noises), CARVE(end_drift, n), CARVE(polynomial, POLYNOMIAL_DEGREE * n);
  CARVE(dues, model->timer_count), CARVE(next_rows, model->series_count), CARVE(rows, model->series_count);
  CARVE(draw_counts, model->program_count), CARVE(atoms, d->atoms), CARVE(events, model->event_count);
  CARVE(switches, d->lights ? d->noisy_atoms : 0), CARVE(walls, p->wall_count);
  p->saved_bytes = a.used;

  const int leads = (d->atoms + model->timer_count) * model->shift_count;
  CARVE(out, most_of(most_of(model->largest_program, model->output_count), most_of(model->rate_count + model->mode_set_count + model->result_count, leads)));
  CARVE(held_starts, model->program_count + 1);
  CARVE(weights, model->rate_count);
  CARVE(u, model->draw_count), CARVE(conditions, 2 * model->event_count), CARVE(spare_codes, d->atoms);
  CARVE(spare_frame, frame), CARVE(probe, frame), CARVE(velocity, n + 1), CARVE(failed_states, n);
  CARVE(offsets, d->noises), CARVE(heading, d->noises), CARVE(stages, STAGES * n);
  CARVE(start_newton, newton_size(&model->start_loops));
  CARVE(jacobian, entries_of(&model->pattern)), CARVE(matrix, entries_of(&model->pattern));
  if (c->count) {
    CARVE(residuals, 2 * c->count + c->entries), CARVE(earlier_residuals, c->count);
    CARVE(projection, entries_of(&c->pattern) + c->pattern.size);
    CARVE(was_set, d->memory + d->states), CARVE(freed, c->columns + c->count);
  }
  CARVE(samples, SPLIT_SAMPLES + SCAN_DEPTH);
  p->factors = carve(&a, model->pattern.size ? lu_bytes(&model->pattern) : 0, 1);
  if (c->count) p->projection_factors = carve(&a, lu_bytes(&c->pattern), 1);
  for (int k = 0; k < SPLIT_SAMPLES + SCAN_DEPTH; k++) {
    double *values = carve(&a, (size_t)(watched_count(d) + d->atoms + d->peaks), sizeof *values);
    if (base) p->samples[k] = (sample){0, values, values + watched_count(d)};
  }
#undef CARVE
  return a.used;
}

/* The settings may change from one path to the next. */
static void adopt_settings(path *p) {
  const int method = p->settings->method;
  p->fixed = p->d->noises || method == METHOD_EULER || method == METHOD_HEUN || method == METHOD_IMPLICIT;
  p->ws.atol = p->settings->atol;
}

HYB_INTERNAL path *path_create(const run_settings *settings) {
  path shape = {.settings = settings, .model = settings->model, .d = settings->model->dynamics};
  for (int e = 0; e < shape.model->event_count; e++)
    if (shape.model->events[e].flags & EVENT_REPELS) shape.wall_count = shape.d->noisy_atoms;
  path *p = malloc(sizeof shape + lay_out_path(&shape, NULL));
  if (!p) return NULL;
  *p = shape;
  lay_out_path(p, (char *)(p + 1));
  /* Factors and the samples' values are most of the block. They are written before they are read, and little is needed. */
  memset(p + 1, 0, (size_t)((char *)p->samples - (char *)(p + 1)));
  for (int k = 0; k < p->model->program_count; k++) p->held_starts[k + 1] = p->held_starts[k] + held_draws(p->model, k);
  return p;
}

HYB_INTERNAL void path_destroy(path *p) { free(p); }
HYB_INTERNAL size_t path_bytes(const path *p) { return sizeof p->s + p->saved_bytes; }

HYB_INTERNAL void path_save(const path *p, void *bytes) {
  memcpy(bytes, &p->s, sizeof p->s);
  memcpy((char *)bytes + sizeof p->s, p->ws.m, p->saved_bytes);
}

HYB_INTERNAL void path_load(path *p, const void *bytes) {
  adopt_settings(p);
  memcpy(&p->s, bytes, sizeof p->s);
  memcpy(p->ws.m, (const char *)bytes + sizeof p->s, p->saved_bytes);
}
