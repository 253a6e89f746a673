/* Whole runs, as a host program calls them. Each gives a RUN_ status, and fills `failure` if that is RUN_FAILED.
 * Any number may run at once on different threads. */
#ifndef HYB_RUNS_H
#define HYB_RUNS_H

#include "path.h"

/* The value of each parameter on path 0, then the model's defaults for until, step, rtol, atol and paths, which are
 * NaN where it names none. Of the settings it reads only `model`, `parameters` and `seed`. */
HYB_INTERNAL int run_constants(const run_settings *settings, double *values, fault *failure);

/* Settles `method` and `step`, which may come as AUTO and 0, from trial paths that do not depend on the seed.
 * An adaptive `step` may stay 0.
 * `fastest` becomes the largest rate of change seen in the drift, in 1/time, or 0 for an adaptive method.
 * An explicit step is inaccurate as step*fastest nears 1, and unstable beyond 2. */
HYB_INTERNAL int run_pilot(run_settings *settings, double *fastest);

/* Writes a row of path_results for each of `count` paths. Of several failures, the lowest path's is reported. */
HYB_INTERNAL int run_ensemble(const run_settings *settings, int64_t first, int64_t count, double *results,
                              fault *failure);

typedef struct {
  const double *times; /* Rising, from 0 to `until`. */
  const int *columns;  /* Which of the model's outputs to keep. */
  int64_t time_count;
  int column_count, log_jumps;
  double *values; /* (time, column). Times beyond the path's end, or its failure, are left as they are. */

  /* Filled in, also after a failure. The caller frees `jumps` with recording_free. A row of it holds the time, the
   * event, the modes before and after (or -1), then the columns before, then the columns after. */
  double end;
  double *jumps;
  int64_t jump_count, jump_capacity;
} recording;

HYB_INTERNAL int run_recorded(const run_settings *settings, int64_t number, recording *record, double *results,
                              fault *failure);
HYB_INTERNAL void recording_free(recording *record);

#define MOST_LEVELS 200

typedef struct {
  int measure, importance, timed; /* As in a lineage. */
  int particles;
  int level_count; /* 0 asks for the levels to be chosen on the way, which biases this run's probability. */
  double levels[MOST_LEVELS][2];
  int64_t budget; /* The most segments that passing one level may take. */

  /* Filled in. `passed` falls short of `level_count` if the budget or the levels ran out. */
  int passed;
  double probability;
  int64_t segments, trials;
  uint64_t keys[MOST_LEVELS + 1]; /* With `held`, which has room for run_held_count, a path that reaches the event. */
  double *held;
} splitting;

HYB_INTERNAL int run_held_count(const run_settings *settings);
HYB_INTERNAL int run_splitting(const run_settings *settings, int64_t replicate, splitting *job, fault *failure);

#endif
