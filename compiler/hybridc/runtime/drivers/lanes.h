/* The specialised build of the engine. A model's generated `lanes.c` includes it after its own description, and gets the
 * `lane_engine` called `hyb_lanes`. */
#include <stdlib.h>

#include "../algebra/sparse_lu.c"
#include "../simd/random.c"
#include "loop.h"

#define ALIGNMENT 64
#define MOST_TABULATED_VALUES (1 << 20)

lane_engine hyb_lanes;

int hyb_lanes(const run_settings *settings, int64_t first, int64_t count, double *results, ensemble_report *report) {
  const int terms = SIZE_point - described_model.time_terms;
  const size_t steps = terms ? (size_t)min_of(settings->until / settings->step + 1, MOST_TABULATED_VALUES / (terms + !terms)) : 0;
  char *memory = calloc(1, ALIGNMENT + sizeof(batch) + steps * (size_t)terms * sizeof(double));
  if (!memory) return RUN_NO_MEMORY;
  batch *b = (batch *)(memory + (ALIGNMENT - (uintptr_t)memory % ALIGNMENT) % ALIGNMENT);
  b->settings = settings, b->time_table = (double *)(b + 1), b->table_room = (int64_t)steps;
  const int status = run_paths(b, first, count, results, report);
  free(memory);
  return status;
}
