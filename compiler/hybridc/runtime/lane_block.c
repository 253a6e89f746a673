/* Many paths, and the block of lanes that holds a few of them at a time. */
#include "engine.h"

#define MOST_LANES 8

typedef struct {
  const run_settings *settings;
  const dynamics *d;
  lane_batch batch;
  int width;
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

/* Takes the results of a path that has ended, or its failure. Only paths below a failed one still matter. */
static void conclude(ensemble *e, path *p) {
  if (!p->s.status) {
    path_results(p, e->results + (p->s.number - e->first) * p->model->result_count);
  } else if (p->s.number < e->end) {
    e->status = p->s.status;
    e->end = p->s.status == RUN_FAILED ? p->s.number : e->first;
    *e->failure = p->s.fault;
    for (int lane = 0; lane < e->width; lane++)
      if (e->paths[lane]->s.number >= e->end) e->batch.live &= ~(1u << lane);
  }
}

