/* Runs many paths. Plain steps go in the model's lanes; a lane whose step is not plain hands its path to the scalar
 * code for that one step, and a lane whose path has ended takes the next. */
#include <stdlib.h>

#include "engine.h"
#include "runs.h"

#define MOST_LANES 8
#define ALIGNMENT 64

typedef struct {
  const run_settings *settings;
  const dynamics *d;
  lane_batch batch;
  int width, lane_count;
  path *paths[MOST_LANES];
  double *increments, *results;
  int64_t first, next, end;
  fault *failure;
  int status;
} ensemble;

static double *lane_item(const ensemble *e, int lane, int item) {
  return (double *)e->batch.block + (size_t)item * (size_t)e->width + lane;
}

static void to_lane(const ensemble *e, int lane, int item, const double *values, int count) {
  double *at = lane_item(e, lane, item);
  for (size_t k = 0; k < (size_t)count; k++) at[k * (size_t)e->width] = values[k];
}

static void from_lane(const ensemble *e, int lane, int item, double *values, int count) {
  const double *at = lane_item(e, lane, item);
  for (size_t k = 0; k < (size_t)count; k++) values[k] = at[k * (size_t)e->width];
}

static void enter_lane(ensemble *e, int lane, const path *p) {
  *lane_item(e, lane, BLOCK_STEP) = p->s.step_number;
  *lane_item(e, lane, BLOCK_DUE) = p->s.unsettled ? -INFINITY : p->s.due - 2 * grid_slack(p, p->s.due);
  to_lane(e, lane, block_memory(e->d), p->ws.m, e->d->memory);
  to_lane(e, lane, block_frame(e->d, e->batch.current), p->ws.now, frame_size(e->d));
}

/* Takes the results of a path that has ended, or its failure. Only paths below a failed one still matter. */
static void conclude(ensemble *e, path *p) {
  if (!p->s.status) {
    path_results(p, e->results + (p->s.number - e->first) * p->model->result_count);
  } else if (p->s.number < e->end) {
    e->status = p->s.status;
    e->end = p->s.status == RUN_FAILED ? p->s.number : e->first;
    *e->failure = p->s.fault;
    for (int lane = 0; lane < e->lane_count; lane++)
      if (e->paths[lane]->s.number >= e->end) e->batch.live &= ~(1u << lane);
  }
}

static void fill_lane(ensemble *e, int lane) {
  path *p = e->paths[lane];
  while (e->next < e->end) {
    if (path_start(p, e->next++) || p->s.ended) {
      conclude(e, p);
      continue;
    }
    const uint64_t key = stream_key(p, STREAM_BRIDGE);
    memcpy(lane_item(e, lane, BLOCK_KEY), &key, sizeof key);
    *lane_item(e, lane, BLOCK_SIGN) = p->s.sign;
    p->model->lanes->seed(lane_item(e, 0, BLOCK_SOURCE), lane, stream_key(p, STREAM_NOISE));
    restore_roots(p);
    enter_lane(e, lane, p);
    for (int slot = 0; slot < e->d->slow && !e->batch.live; slot++) lane_item(e, 0, block_memory(e->d))[-1 - slot] = p->ws.m[slot];
    e->batch.live |= 1u << lane;
    return;
  }
}

/* Runs a path again from its start, all in scalar code, to meet a fault that its lane ran past. */
static void retrace(path *p) {
  const double *increments = p->given_increments;
  p->given_increments = NULL;
  path_start(p, p->s.number);
  path_finish(p);
  p->given_increments = increments;
}

/* Takes the lane's last step again, in scalar code. */
static void attend(ensemble *e, int lane) {
  path *p = e->paths[lane];
  const int step = e->batch.cursor - 1;
  const double number = *lane_item(e, lane, BLOCK_STEP) - 1;
  if (number != p->s.step_number) p->s.t = number * e->batch.step;
  p->s.step_number = number;
  from_lane(e, lane, block_memory(e->d), p->ws.m, e->d->memory);
  from_lane(e, lane, block_frame(e->d, !e->batch.current), p->ws.now, frame_size(e->d));
  from_lane(e, lane, BLOCK_NORMALS + step * e->d->noises, e->increments, e->d->noises);
  if (!all_finite(p->ws.now, e->d->states)) retrace(p);
  while (!path_commit(p) && p->s.mid_step && !p->s.ended) {}
  if (p->s.status || p->s.ended) {
    e->batch.live &= ~(1u << lane);
    conclude(e, p);
  } else {
    restore_roots(p);
    enter_lane(e, lane, p);
  }
}

static void drive_lanes(ensemble *e) {
  lane_batch *batch = &e->batch;
  const unsigned all = (unsigned)((UINT64_C(1) << e->lane_count) - 1);
  const int rounds = 1 + 50000 / block_size(e->d);
  for (batch->cursor = round_steps(e->d);;) {
    if (cancelled(e->settings)) {
      e->status = RUN_CANCELLED;
      return;
    }
    const int waiting = batch->live != all && e->next < e->end;
    if (waiting && batch->cursor == round_steps(e->d)) {
      for (int lane = 0; lane < e->lane_count; lane++)
        if (!(batch->live >> lane & 1)) fill_lane(e, lane);
      continue;
    }
    if (!batch->live && !waiting) return;
    batch->rounds = waiting ? 1 : rounds;
    const unsigned attention = batch->live ? e->settings->model->lanes->advance(batch) : (batch->cursor = round_steps(e->d), 0u);
    for (int lane = 0; lane < e->lane_count; lane++)
      if ((attention & batch->live) >> lane & 1) attend(e, lane);
  }
}

static int run_in_lanes(ensemble *e) {
  const dynamics *d = e->d;
  e->width = e->settings->model->lanes->width;
  const size_t item = (size_t)e->width * sizeof(double), block_bytes = item * (size_t)block_size(d);
  const size_t scratch_bytes = item * (size_t)scratch_size(d);
  const size_t switch_bytes = (size_t)(e->width * d->noisy_atoms) * sizeof(switch_made);
  const size_t list_bytes = switch_bytes + (size_t)(d->noisy_atoms / 8 + 1) * sizeof(suspects);
  char *memory = calloc(1, ALIGNMENT + block_bytes + scratch_bytes + list_bytes + (size_t)d->noises * sizeof(double));
  if (!memory) return RUN_NO_MEMORY;
  char *aligned = memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT, *scratch = aligned + block_bytes;
  e->batch = (lane_batch){.block = aligned, .scratch = scratch, .switches = scratch + scratch_bytes,
                          .suspects = scratch + scratch_bytes + switch_bytes,
                          .heun = e->settings->method != METHOD_EULER, .step = e->settings->step,
                          .root_step = sqrt(e->settings->step), .atol = e->settings->atol};
  e->increments = (double *)(scratch + scratch_bytes + list_bytes);
  while (e->lane_count < e->width && (e->paths[e->lane_count] = path_create(e->settings)))
    e->paths[e->lane_count++]->given_increments = e->increments;
  if (e->lane_count == e->width) drive_lanes(e);
  else e->status = RUN_NO_MEMORY;
  for (int lane = 0; lane < e->lane_count; lane++) path_destroy(e->paths[lane]);
  free(memory);
  return e->status;
}

HYB_INTERNAL int run_ensemble(const run_settings *settings, int64_t first, int64_t count, double *results,
                              fault *failure) {
  ensemble e = {.settings = settings, .d = settings->model->dynamics, .results = results, .first = first, .next = first,
                .end = first + count, .failure = failure};
  if (settings->model->lanes && settings->method != METHOD_IMPLICIT && !settings->merged && count > 1)
    return run_in_lanes(&e);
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
