/* The specialised build of the engine. A model's generated `lanes.c` includes it after its own description, and gets
 * the `lane_engine` called `hyb_lanes`. */
#include <stdlib.h>

#include "../algebra/sparse_lu.c"
#include "../simd/random.c"
#include "loop.h"

#define ALIGNMENT 64
#define MOST_TABULATED_VALUES (1 << 20)

/* The paths that are still to be run, and the lanes that hold one. */
typedef struct {
  int64_t first, following, end;
  double *results;
  lane_bits occupied;
} ensemble;

/* Takes the results of the paths that have ended. Only paths below a failed one still matter. */
static HYB_NOINLINE void collect(batch *b, ensemble *e) {
  const lane_bits ended = e->occupied & ~b->running;
  write_results(b, ended & ~b->failed, e->results, e->first);
  FOR_LANES(lane, ended & b->failed) e->end = b->numbers[lane] < e->end ? b->numbers[lane] : e->end;
  FOR_LANES(lane, b->running)
    if (b->numbers[lane] >= e->end) b->running &= ~(1u << lane);
  e->occupied = b->running;
  if (b->unfinished && !(b->unfinished &= b->running)) count_steps(b, 1);
}

static inline void refill(batch *b, ensemble *e) {
  lane_bits fresh = 0;
  FOR_LANES(lane, ALL_LANES & ~e->occupied)
    if (e->following < e->end) {
      b->numbers[lane] = e->following++;
      fresh |= 1u << lane;
    }
  start_paths(b, fresh);
  for (int k = 0; k < MODEL->derived_slots && MODEL->fused.euler && !e->occupied; k++)
    ((double *)(b->m + MODEL->memory))[k] = lane_get(b->m[k], lowest_lane((int)fresh));
  e->occupied |= fresh;
}

/* Each lane takes the next path when its own has ended. */
static HYB_NOINLINE void run_paths(batch *b, ensemble *e) {
  while (!is_cancelled(b->settings)) {
    int waiting = 0;
    if (HYB_RARELY(b->running != ALL_LANES)) {
      if (e->occupied != b->running) collect(b, e);
      waiting = e->following < e->end;
      if (!waiting && !b->running) return;
    }
    if (waiting && can_start(b)) refill(b, e);
    else advance(b, waiting);
    finish_turn(b, NULL);
  }
}

lane_engine hyb_lanes;

int hyb_lanes(const run_settings *settings, int64_t first, int64_t count, double *results, ensemble_report *report) {
  const int terms = SIZE_point - described_model.time_terms;
  const size_t steps =
      terms ? (size_t)min_of(settings->until / settings->step + 1, MOST_TABULATED_VALUES / (terms + !terms)) : 0;
  char *memory = calloc(1, ALIGNMENT + sizeof(batch) + steps * (size_t)terms * sizeof(double));
  if (!memory) return RUN_NO_MEMORY;
  batch *b = (batch *)(memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT);
  b->settings = settings;
  b->time_table = (double *)(b + 1);
  b->table_room = (int64_t)steps;
  ensemble e = {first, first, first + count, results, 0};
  run_paths(b, &e);
  *report = (ensemble_report){HYB_LANES, b->passes, e.end};
  free(memory);
  return is_cancelled(settings) ? RUN_CANCELLED : e.end < first + count ? RUN_FAILED : RUN_OK;
}
