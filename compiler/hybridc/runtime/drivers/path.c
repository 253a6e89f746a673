/* One path at a time, in the general build: the stepping loop, paused wherever the caller wants to look. */
#include "loop.h"

#define DETAIL_LEVELS 14
#define DETAIL_TRIALS 8

static int path_status(const batch *b) { return b->cancelled ? RUN_CANCELLED : b->failed ? RUN_FAILED : RUN_OK; }

static int scored(batch *b) {
  if (!path_status(b) && lineage_of(b)) follow_lineage(b);
  return path_status(b);
}

static void clear_path(batch *b, int64_t number) {
  memset(b, 0, SAVED_FIELDS);
  memset(b->firing_serials, 0, (size_t)MODEL->events * sizeof *b->firing_serials);
  b->numbers[0] = number;
  b->best[0] = b->best[1] = -INFINITY;
}

HYB_INTERNAL int path_start(path *b, int64_t number) {
  clear_path(b, number);
  start_paths(b, ALL_LANES);
  finish_turn(b, NULL);
  return scored(b);
}

/* Gives whether there is a planned segment. */
static HYB_NOINLINE int path_plan(batch *b) {
  while (b->running && !b->planned) {
    heed_cancellation(b);
    if (b->running) plan(b);
  }
  return b->running != 0;
}

static void commit_planned(batch *b, const disturbance *outside) {
  commit(b);
  finish_turn(b, outside);
}

/* Goes to the end of the next segment. */
static int path_commit(batch *b) {
  if (!path_plan(b)) return path_status(b);
  commit_planned(b, NULL);
  return scored(b);
}

HYB_INTERNAL int path_finish(path *b) {
  while (b->running) path_commit(b);
  return path_status(b);
}

static int is_reached(double reached, double time) { return reached <= time + SAME_CROSSING * time; }

/* Plans no further than it must, so that a failure beyond `time` does not hide the values at it. */
static int commit_until(batch *b, double time) {
  while (b->running && (b->planned || !is_reached(time, b->t) || is_reached(b->due, time))) {
    if (!path_plan(b) || !is_reached(arrival_time(b), time)) break;
    path_commit(b);
  }
  return path_status(b);
}

/* Builds the point at a time of a planned fixed step. Lévy's construction makes the bridge a function of the time
 * alone, so it does not matter which other times are asked for. It shrinks where it would pass a guard. */
static void build_detail(batch *b, double t) {
  const span *s = &b->segment;
  const uint64_t key = random_key(stream_key(b, 0, STREAM_DETAIL), to_bits(b->t));
  double f = min_of((t - s->start) / (s->end - s->start), 1), node = 1, height = sqrt(s->end - s->start);
  fill(b->offsets, 0, MODEL->noises);
  for (int level = 0; level < DETAIL_LEVELS && MODEL->noises; level++, height *= sqrt(0.5)) {
    for (int j = 0; j < MODEL->noises; j++)
      b->offsets[j] += height * min_of(f, 1 - f) * b->mirror * normal_quantile(uniform_at(key, node, (uint32_t)j));
    node = 2 * node + (f >= 0.5);
    f = 2 * f - (f >= 0.5);
  }
  for (int trial = 0, possible = 0; trial < DETAIL_TRIALS && !possible; trial++) {
    for (int j = 0; j < MODEL->noises && trial; j++) b->offsets[j] *= trial < DETAIL_TRIALS - 1 ? 0.5 : 0;
    build_point(b, s, t, 0);
    possible = !unhealthy(b, t, b->probe, ALL_LANES);
    for (int g = 0; g < MODEL->family[DYNAMICS].smooth; g++)
      possible &= b->guards[g].paused || !(value_in(b, b->probe, g) * value_in(b, s->from, g) < 0);
  }
  if (MODEL->constraints.count) project(b, t, b->probe, 0, ALL_LANES);
}

/* Ends the planned segment early, with nothing happening there. */
static void shorten_segment(batch *b, double t) {
  const span *s = &b->segment;
  b->hit[DYNAMICS].lanes = b->hazard_fires = b->needs_instant[DYNAMICS] = b->blurred = 0;
  if (!TAKES_FIXED_STEPS) {
    end_segment_at(b, t, ALL_LANES);
    return;
  }
  while (b->switch_count && switch_time(b, &b->switches[b->switch_count - 1]) > t) b->switch_count--;
  for (int k = 0; k < b->switch_count; k++) b->switches[k].fraction *= (s->end - s->start) / (t - s->start);
  build_detail(b, t);
  cut_segment(b, t, 0);
}

/* The outputs at a time that deferred switches come before. A copy of the path goes there. */
static void look_past_switches(batch *b, double time, double *outputs) {
  jump_listener *listener = b->listener;
  path_save(b, b->spare_state);
  b->listener = NULL;
  shorten_segment(b, time);
  commit_planned(b, NULL);
  copy(b->probe, now(b), MODEL->states);
  write_outputs(b, time, b->probe, outputs);
  path_load(b, b->spare_state);
  b->listener = listener;
}

HYB_INTERNAL int path_reach(path *b, double time, double *outputs) {
  if (commit_until(b, time) || !outputs) return path_status(b);
  if (!b->running || is_reached(time, b->t)) {
    const int moved = put_on_time_levels(b, ALL_LANES);
    copy(b->probe, now(b), MODEL->states);
    write_outputs(b, b->t, b->probe, outputs);
    if (moved) restore_arrival_signs(b);
  } else if (b->switch_count && switch_time(b, b->switches) <= time) {
    look_past_switches(b, time, outputs);
  } else {
    if (TAKES_FIXED_STEPS) build_detail(b, time);
    else states_at(b, &b->segment, time, b->probe, NULL);
    write_outputs(b, time, b->probe, outputs);
  }
  return RUN_OK;
}

HYB_INTERNAL int path_disturb(path *b, double time, int count, const int *slots, const double *values) {
  const disturbance outside = {count, slots, values};
  int changes = 0;
  if (commit_until(b, time)) return path_status(b);
  for (int k = 0; k < count; k++) changes |= b->m[slots[k]] != values[k];
  if (!b->running || !changes) return RUN_OK;
  if (is_reached(time, b->t)) {
    b->planned = b->hit[DYNAMICS].lanes = b->hazard_fires = b->needs_instant[DYNAMICS] = b->blurred = 0;
    b->switch_count = 0;
    finish_turn(b, &outside);
  } else {
    shorten_segment(b, time);
    commit_planned(b, &outside);
  }
  return path_status(b);
}

HYB_INTERNAL void path_listen(path *b, jump_listener *listener, void *context) {
  b->listener = listener, b->context = context;
}
HYB_INTERNAL int path_ended(const path *b) { return !b->running && !path_status(b); }
HYB_INTERNAL const fault *path_fault(const path *b) { return &b->fault; }
HYB_INTERNAL void path_results(path *b, double *results) { write_results(b, ALL_LANES, results, b->numbers[0]); }

HYB_INTERNAL int run_constants(const run_settings *settings, double *values, fault *failure) {
  batch *b = path_create(settings);
  if (!b) return RUN_NO_MEMORY;
  set_parameters(b, ALL_LANES);
  const int status = path_status(b);
  *failure = b->fault;
  copy(values, b->m, MODEL->parameters);
  MODEL->defaults(0, now(b), b->m, NULL, values + MODEL->parameters, b->work);
  path_destroy(b);
  return status;
}

HYB_INTERNAL int run_ensemble(const run_settings *settings, int64_t first, int64_t count, double *results,
                              fault *failure, ensemble_report *report) {
  ensemble_report own = {HYB_LANES, 0, first};
  int status = settings->lanes ? settings->lanes(settings, first, count, results, &own) : RUN_FAILED;
  if (status == RUN_FAILED) {
    /* With no lanes this runs all the paths, and otherwise it finds out why the one failed. */
    batch *b = path_create(settings);
    if (!b) return RUN_NO_MEMORY;
    status = RUN_OK;
    for (int64_t number = own.failed_path; number < first + count && !status; number++) {
      for (path_start(b, number); b->running; own.passes++) path_commit(b);
      if (!(status = path_status(b))) path_results(b, results + (number - first) * MODEL->results);
      HYB_ASSERT(status || !settings->lanes);
    }
    *failure = b->fault;
    path_destroy(b);
  }
  if (report) *report = own;
  return status;
}
