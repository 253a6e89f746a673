/* Runs many paths: in the model's lanes if they suit the method, and otherwise one by one. */
#include <stdlib.h>

#include "engine.h"
#include "runs.h"

#define ALIGNMENT 64

static int run_in_lanes(ensemble *e) {
  const dynamics *d = e->d;
  const run_settings *settings = e->settings;
  e->width = settings->model->lanes->width;
  const size_t item = (size_t)e->width * sizeof(double), block_bytes = item * (size_t)(d->noises ? block_size(d) : pair_block_size(d));
  const size_t scratch_bytes = item * (size_t)(d->noises ? scratch_size(d) : pair_scratch_size(d));
  const size_t switch_bytes = (size_t)(e->width * d->noisy_atoms) * sizeof(switch_made);
  const size_t list_bytes = switch_bytes + (size_t)(d->noisy_atoms / 8 + 1) * sizeof(suspects);
  char *memory = calloc(1, ALIGNMENT + block_bytes + scratch_bytes + list_bytes + (size_t)d->noises * sizeof(double));
  if (!memory) return RUN_NO_MEMORY;
  char *aligned = memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT, *scratch = aligned + block_bytes;
  e->batch = (lane_batch){.block = aligned, .scratch = scratch, .switches = scratch + scratch_bytes,
                          .suspects = scratch + scratch_bytes + switch_bytes,
                          .heun = settings->method != METHOD_EULER, .step = settings->step,
                          .root_step = sqrt(settings->step), .rtol = settings->rtol, .atol = settings->atol};
  e->increments = (double *)(scratch + scratch_bytes + list_bytes);
  int made = 0;
  while (made < e->width && (e->paths[made] = path_create(settings))) e->paths[made++]->given_increments = e->increments;
  if (made < e->width) e->status = RUN_NO_MEMORY;
  else if (d->noises) drive_fixed_lanes(e);
  else drive_adaptive_lanes(e);
  while (made) path_destroy(e->paths[--made]);
  free(memory);
  return e->status;
}

static int lanes_suit(const run_settings *settings) {
  if (!settings->model->lanes) return 0;
  if (settings->model->dynamics->noises) return settings->method != METHOD_IMPLICIT && !settings->merged;
  return settings->method == METHOD_AUTO || settings->method == METHOD_RK;
}

HYB_INTERNAL int run_ensemble(const run_settings *settings, int64_t first, int64_t count, double *results,
                              fault *failure) {
  ensemble e = {.settings = settings, .d = settings->model->dynamics, .results = results, .first = first, .next = first,
                .end = first + count, .failure = failure};
  if (count > 1 && lanes_suit(settings)) return run_in_lanes(&e);
  path *p = path_create(settings);
  if (!p) return RUN_NO_MEMORY;
  while (e.next < e.end) {
    path_start(p, e.next++);
    path_finish(p);
    conclude(&e, p);
  }
  path_destroy(p);
  return e.status;
}

HYB_INTERNAL int run_constants(const run_settings *settings, double *values, fault *failure) {
  path *p = path_create(settings);
  if (!p) return RUN_NO_MEMORY;
  const int status = set_parameters(p, 0);
  *failure = p->s.fault;
  copy(values, p->ws.m, p->model->parameter_count);
  p->model->defaults(0, p->ws.now, p->ws.m, NULL, values + p->model->parameter_count, p->ws.work);
  path_destroy(p);
  return status;
}
